"""The valuation core: from a book to jobs, and from each job to its trades' prices and Greeks."""
