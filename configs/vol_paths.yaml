# Joshi and Rebonato's Tables III to VII and XI, for `lmmtool scenarios`: ATM swaptions by the formula with more and more
# vol paths, and by simulation. The paper prints no curve: a flat 5% is assumed.
version: 1
market:
  curve: {flat_forward: 5%}
tenor: {period: 6M, end: 20Y}
models:
  stochastic:
    type: lmm
    volatility: {type: abcd, a: -0.02, b: 0.108, c: 0.8, d: 0.114}
    correlation: {type: exponential, beta: 0.1}
    displacement: 2.05%
    smile:
      type: stochastic_abcd
      a: {vol: 0.05, speed: 0.5}
      b: {vol: 0.1, speed: 0.3}
      c: {vol: 0.1, speed: 0.5}
      d: {vol: 0.2, speed: 0.426}
      vol_paths: 2048
simulation: {paths: 16384}
products:
  1x1: &formula {type: swaption, side: payer, strike: atm, expiry: 1Y, tenor: 1Y, method: analytic}
  5x5: {<<: *formula, expiry: 5Y, tenor: 5Y}
  10x1: {<<: *formula, expiry: 10Y}
  10x10: &longest {<<: *formula, expiry: 10Y, tenor: 10Y}
  10x10_simulated: {<<: *longest, method: monte_carlo}
  caplet: {type: caplet, expiry: 10Y, strike: 5%, method: monte_carlo}
  floorlet: {type: floorlet, expiry: 10Y, strike: 5%, method: monte_carlo}
scenarios:
  long_jump_10.5: {set: {simulation.long_jumps: true, simulation.measure: 10.5}}
  long_jump_20: {set: {simulation.long_jumps: true, simulation.measure: terminal}}
sweeps:
  models.stochastic.smile.vol_paths: [16, 64, 256]
  models.stochastic.smile.vol_steps: [1, 8]
