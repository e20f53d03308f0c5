# `lmmtool estimate` and `var` read the two years up to asof, and `backtest` the year after. All quotes are made up.
version: 1
market:
  asof: 2026-03-17
  conventions: USD-SOFR
  curve: {quotes: ../market_data/illustrative-sofr/curve.csv}
  swaptions: {file: ../market_data/illustrative-sofr/swaptions.csv, type: normal, unit: bp}
models:
  hull_white: {type: quasi_gaussian, mean_reversion: 3%, skew: 0, calibrate: {to: [coterminals], strike: deal}}
  fast_reversion: {type: quasi_gaussian, mean_reversion: 15%, skew: 0, calibrate: {to: [coterminals], strike: deal}}
products:
  bermudan: {type: bermudan_swaption, side: receiver, strike: 3.5%, start: 6M, end: 66M, notional: 10_000_000}
hedge:
  bid_offer: {curve: 0.2bp, swaption: 0.5bp}
estimate:
  history: {file: ../market_data/illustrative-sofr/history.csv, values: levels}
  sabr_beta: 0
backtest:
  history: {file: ../market_data/illustrative-sofr/later_days.csv, values: levels}
var:
  history: {file: ../market_data/illustrative-sofr/history.csv, values: levels}
  missing: interpolate
