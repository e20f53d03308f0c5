"""`exposure`: a desk's netting sets under each model."""
