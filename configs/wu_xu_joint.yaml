# Wu and Xu's joint fit to ATM caplets and swaptions, on the 2015 market since theirs is not printed: the ordinary
# LMM beside the random field.
version: 1
market:
  curve: {discount_factors: ../market_data/2015-03-11/discount_factors.csv}
  swaptions: {file: ../market_data/2015-03-11/swaption_atm.csv, type: lognormal, unit: percent}
  caplets: {file: ../market_data/2015-03-11/caplet_smiles.csv, type: lognormal, unit: percent}
tenor: {period: 1Y, end: 10Y}
models:
  ordinary: &lmm
    type: lmm
    volatility: {type: exponential}
    correlation: {type: exponential}
    multipliers: 1
    calibrate: {to: [caplets, swaptions], errors: relative}
  random_field: {<<: *lmm, correlation: {type: random_field, density: varying}}
products:
  swaption: {type: swaption, side: payer, strike: atm, expiry: 5Y, tenor: 5Y, notional: 10_000}
