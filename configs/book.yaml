# A desk's SOFR book as it was booked: seasoned, broken-dated and mixed. The trades and the quotes are made up.
version: 1
market:
  asof: 2026-03-17
  conventions: USD-SOFR
  curve: {quotes: ../market_data/illustrative-desk/curve.csv}
  caps:
    file: [../market_data/illustrative-desk/caps.csv, ../market_data/illustrative-desk/cap_wings.csv]
    type: normal
    unit: bp
  swaptions: {file: ../market_data/illustrative-desk/swaptions.csv, type: normal, unit: bp}
  swaption_smiles:
    file: [../market_data/illustrative-desk/smiles.csv, ../market_data/illustrative-desk/smile_wings.csv]
    type: normal
    unit: bp
  fixings: ../market_data/illustrative-desk/fixings.csv
  prices: ../market_data/illustrative-desk/prices.csv
models:
  auto: {type: auto}  # the marks. `compare` and `reserve` set the others beside it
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
risk: {quoted_prices: follow}
validation:
  accepted:
    - {test: fit, subject: caplets out of sample, models: [markov], reason: It is not fitted to caplets.}
    - test: stress
      subject: vols up
      models: [markov]
      reason: The fit for the 20-year steepener then misses its co-terminals by 0.06 bp, where 0.05 is allowed.
    - test: stress
      subject: steeper
      models: [lmm]
      reason: The fit for the 20-year steepener then misses one co-terminal, whose 49 years lie beyond the quotes.
