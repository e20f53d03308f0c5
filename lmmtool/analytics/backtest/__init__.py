"""`backtest`: trades that are held, hedged and exercised over a run of markets."""
