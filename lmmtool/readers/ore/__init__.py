"""The market data and the portfolio XML of the Open Source Risk Engine."""
