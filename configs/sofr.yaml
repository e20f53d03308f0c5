# A 10-year Bermudan on SOFR. The quotes are illustrative: made up, not from any market.
version: 1
market:
  asof: 2026-03-17
  conventions: USD-SOFR
  curve: {quotes: ../market_data/illustrative-sofr/curve.csv}
  caps: {file: ../market_data/illustrative-sofr/caps.csv, type: normal, unit: bp}
  swaptions: {file: ../market_data/illustrative-sofr/swaptions.csv, type: normal, unit: bp}
  swaption_smiles: {file: ../market_data/illustrative-sofr/swaption_smiles.csv, type: normal, unit: bp}
models:
  hull_white: {type: quasi_gaussian, mean_reversion: 3%, skew: 0, calibrate: {to: [coterminals], strike: deal}}
  markov:
    type: markov_functional
    driver: {type: mean_reversion, a: 3%}
    marginals: {type: smile}
    calibrate: {to: [coterminals], strike: smile}
  lmm:
    type: lmm
    volatility: {type: piecewise}
    correlation: {type: exponential, beta: 0.05}
    factors: 3
    displacement: 10%
    calibrate: {to: [swaptions, coterminals], exact: coterminals, strike: deal}
products:
  bermudan: {type: bermudan_swaption, side: payer, strike: 4%, start: 1Y, end: 10Y, notional: 10_000_000}
scenarios:
  up: {curve: 50bp}
  steeper: {curve: {short: -25bp, long: 25bp}}
  calm: {vols: -10bp}
sweeps:
  models.hull_white.mean_reversion: [0%, 6%]
  models.lmm.factors: [1, full]
