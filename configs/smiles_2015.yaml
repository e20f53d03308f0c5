# The six smile extensions of the LMM, each fitted to the caplet smiles of 11 March 2015. Prices are in bp.
version: 1
market:
  curve: {discount_factors: ../market_data/2015-03-11/discount_factors.csv}
  caplets: {file: ../market_data/2015-03-11/caplet_smiles.csv, type: lognormal, unit: percent}
tenor: {period: 1Y, end: 31Y}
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
  multi_cir: {<<: *lmm, volatility: {type: constant}, factors: full, smile: {type: multi_cir}}
  sabr: {<<: *lmm, factors: 1, smile: {type: sabr, beta: {start: 0.5}}}
products:
  cap: {type: cap, end: 10Y, strike: 3%, notional: 10_000}
  barrier: {type: barrier_cap, end: 10Y, strike: 3%, barrier: 1%, knock: down_and_out, notional: 10_000}
validation:
  accepted:
    - test: stress
      subject: rates down
      models: [mixture, random_field]
      reason: Two components fit these smiles to 8% of their vols today, and with lower rates miss the limit of 10%.
