"""Reading the portfolio XML of the Open Source Risk Engine."""
