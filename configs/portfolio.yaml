# A book from a trade file. The trades and the quotes are illustrative: made up, not from any market.
version: 1
market:
  asof: 2026-03-17
  conventions: USD-SOFR
  curve: {quotes: ../market_data/illustrative-sofr/curve.csv}
  caps: {file: ../market_data/illustrative-sofr/caps.csv, type: normal, unit: bp}
  swaptions: {file: ../market_data/illustrative-sofr/swaptions.csv, type: normal, unit: bp}
  swaption_smiles: {file: ../market_data/illustrative-sofr/swaption_smiles.csv, type: normal, unit: bp}
  fixings: ../market_data/illustrative-sofr/fixings.csv
models:
  hull_white: {type: quasi_gaussian, mean_reversion: 3%, skew: 0, calibrate: {to: [coterminals], strike: deal}}
portfolio: trades.csv
