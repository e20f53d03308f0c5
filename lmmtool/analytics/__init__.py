"""What a desk asks of a book's prices and Greeks."""
