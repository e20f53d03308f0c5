"""What trades are worth on later days, path by path, and what of that a netting set leaves uncovered."""
