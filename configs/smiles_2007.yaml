# The smile extensions on the caplet smiles of 14 August 2007, the data of Belomestny, Mathew and Schoenmakers.
# Their paper prints no curve: a flat 4.5% is assumed. Prices are in bp.
version: 1
market:
  curve: {flat_forward: 4.5%}
  caplets: {file: ../market_data/2007-08-14/caplet_smiles.csv, type: lognormal, unit: percent}
tenor: {period: 6M, end: 9.5Y}
models:
  local_vol: &lmm
    type: lmm
    correlation: {type: exponential, beta: 0.1}
    factors: 3
    smile: {type: local_vol}
    calibrate: {to: [caplets], strike: smile, errors: relative}
  random_field:
    <<: *lmm
    correlation: {type: random_field, rho: 0.1, density: varying}
    displacement: {start: 2%}
    smile: &mixture
      type: mixture
      components: [{volatility: {type: exponential}}, {volatility: {type: exponential}}]
  mixture: {<<: *lmm, displacement: {start: 2%}, smile: *mixture}
  stochastic_abcd: {<<: *lmm, volatility: {type: abcd}, displacement: {start: 2%}, smile: {type: stochastic_abcd}}
  stochastic_d: {<<: *lmm, volatility: {type: abcd}, displacement: {start: 2%}, smile: {type: stochastic_abcd, d: {}}}
  multi_cir: {<<: *lmm, volatility: {type: constant}, factors: full, smile: {type: multi_cir}}
  sabr: {<<: *lmm, factors: 1, smile: {type: sabr, beta: {start: 0.5}}}
products:
  floor: {type: floor, end: 9.5Y, strike: 3%, notional: 10_000}
