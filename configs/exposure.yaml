# The exposure of book.yaml's trades to four made-up counterparties: `lmmtool exposure`. The quotes are made up too.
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
models:
  hull_white: {type: quasi_gaussian, mean_reversion: 3%, skew: 0, calibrate: {to: [coterminals]}}
  lmm:
    type: lmm
    volatility: {type: piecewise}
    correlation: {type: exponential, beta: 0.05}
    factors: 3
    displacement: 10%
    calibrate: {to: [swaptions, coterminals], exact: coterminals}
  smile:
    type: quasi_gaussian
    mean_reversion: 3%
    skew: 0.1
    stochastic_vol: {vol_of_vol: 60%, speed: 0.2}
    calibrate: {to: [coterminals]}
simulation: {paths: 16384}
portfolio: book.csv
exposure:
  counterparties:
    CORPORATE: {spread: 180bp}
    INSURER:
      cds: ../market_data/illustrative-desk/cds.csv
      collateral: {threshold: 5_000_000}
    NOTE_ISSUER:
      cds: ../market_data/illustrative-desk/cds.csv
      collateral: {their_threshold: infinite}  # only we post
    DEALER:
      hazard_rate: 0.8%
      collateral: {threshold: 0, margin_period: 10}
  own: {spread: 60bp}
  funding: {borrowing: 50bp, lending: 20bp}
validation:
  accepted:
    - test: stress
      subject: steeper
      models: [lmm]
      reason: The fit for the 20-year steepener then misses one co-terminal, whose 49 years lie beyond the quotes.
