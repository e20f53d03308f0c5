# Pietersz's Deal 2, on the 2015 market: a spread option under more and more factors, with each model fitted to the
# caplets and to the swaptions on the two rates. Prices are in bp.
version: 1
market:
  curve: {discount_factors: ../market_data/2015-03-11/discount_factors.csv}
  swaptions: {file: ../market_data/2015-03-11/swaption_atm.csv, type: lognormal, unit: percent}
  caplets: {file: ../market_data/2015-03-11/caplet_smiles.csv, type: lognormal, unit: percent}
tenor: {period: 1Y, end: 13Y}
models:
  one: &lmm
    type: lmm
    volatility: {type: constant}
    correlation: {type: exponential}
    factors: 1
    calibrate: {to: [caplets, swaptions], expiries: [2Y], tenors: [1Y, 10Y], exact: caplets}
  two: {<<: *lmm, factors: 2}
  three: {<<: *lmm, factors: 3}
  five: {<<: *lmm, factors: 5}
  full: {<<: *lmm, factors: full}
products:
  spread: {type: cms_spread_option, expiry: 2Y, long_tenor: 10Y, short_tenor: 1Y, strike: 1%, notional: 10_000}
compare: {benchmark: full}
