# A desk's SOFR book as it was booked: seasoned, broken-dated and mixed. The trades and the quotes are made up.
version: 1
market:
  asof: 2026-03-17
  conventions: USD-SOFR
  curve: {quotes: ../market_data/illustrative-desk/curve.csv}
  caps: {file: ../market_data/illustrative-desk/caps.csv, type: normal, unit: bp}
  swaptions: {file: ../market_data/illustrative-desk/swaptions.csv, type: normal, unit: bp}
  swaption_smiles: {file: ../market_data/illustrative-desk/smiles.csv, type: normal, unit: bp}
  fixings: ../market_data/illustrative-desk/fixings.csv
models:
  hull_white: {type: quasi_gaussian, mean_reversion: 3%, skew: 0, calibrate: {to: [coterminals], strike: deal}}
  markov:
    type: markov_functional
    driver: {type: mean_reversion, a: 3%}
    marginals: {type: normal}
    calibrate: {to: [coterminals], strike: deal}
  lmm:
    type: lmm
    volatility: {type: piecewise}
    correlation: {type: exponential, beta: 0.05}
    factors: 3
    displacement: 10%
    calibrate: {to: [swaptions, coterminals], exact: coterminals, strike: deal}
simulation: {paths: 16384, training_paths: 8192}
portfolio: book.csv
warnings:
  acknowledge:  # known, and the same each night
    smile_extrapolated: all
    quotes_beyond_grid: all
    unfitted_quotes_missed: all
    vols_extrapolated: [steep_20nc2_Q]
    exercise_redundant: &off_cycle [berm_10nc1_S, berm_30nc5_S, berm_7nc1_Q, berm_10nc1_Q, canc_5nc1_Q]
    exercise_after_last_period: *off_cycle
    no_deal_strike: [steep_15nc1_A, steep_20nc2_Q, steep_10nc1_new, cra_10nc1, cra_10nc1_daily, cra_7nc1_cms10_daily]
