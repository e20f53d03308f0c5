# portfolio.yaml one day later, for `explain` and `run --previous`. The trades and the quotes are made up.
version: 1
market:
  asof: 2026-03-18
  conventions: USD-SOFR
  curve: {quotes: ../market_data/illustrative-sofr/next_day_curve.csv}
  caps: {file: ../market_data/illustrative-sofr/caps.csv, type: normal, unit: bp}
  swaptions: {file: ../market_data/illustrative-sofr/swaptions.csv, type: normal, unit: bp}
  swaption_smiles: {file: ../market_data/illustrative-sofr/swaption_smiles.csv, type: normal, unit: bp}
  fixings: ../market_data/illustrative-sofr/next_day_fixings.csv
models:
  hull_white: {type: quasi_gaussian, mean_reversion: 3%, skew: 0, calibrate: {to: [coterminals], strike: deal}}
portfolio: trades.csv
