# Pietersz's Deals 3 and 4, on the 2015 caplet smiles: local vol gives back the smile by simulation, and changes the
# price of a down-and-out cap. Prices are in bp.
version: 1
market:
  curve: {discount_factors: ../market_data/2015-03-11/discount_factors.csv}
  caplets: {file: ../market_data/2015-03-11/caplet_smiles.csv, type: lognormal, unit: percent}
tenor: {period: 1Y, end: 6Y}
models:
  plain:
    type: lmm
    volatility: {type: constant}
    correlation: {type: exponential, beta: 0.85}
    factors: 3
    calibrate: {to: [caplets]}
  local_vol:
    type: lmm
    correlation: {type: exponential, beta: 0.85}
    factors: 3
    smile: {type: local_vol}
    calibrate: {to: [caplets], strike: smile}
products:
  low: {type: floorlet, expiry: 5Y, strike: 1.5%, notional: 10_000, method: monte_carlo}
  high: {type: caplet, expiry: 5Y, strike: 4%, notional: 10_000, method: monte_carlo}
  barrier: {type: barrier_cap, end: 6Y, strike: 2.5%, barrier: 1.2%, knock: down_and_out, notional: 10_000}
