# Joshi and Rebonato's Table IX: GBP caplets of February 2001, fitted exactly by rescaling an abcd shape.
# The paper prints no curve: a flat 6.3% is assumed. The stochastic model has the parameters of its Table VIII.
version: 1
market:
  curve: {flat_forward: 6.3%}
  caplets: {file: ../market_data/2001-02-gbp/caplet_atm.csv, type: lognormal, unit: percent}
tenor: {period: 3M, end: 14.75Y}
models:
  abcd:
    type: lmm
    volatility: {type: abcd}
    correlation: {type: exponential, beta: 0.1}
    factors: 3
    calibrate: {to: [caplets]}
  stochastic:
    type: lmm
    volatility: {type: abcd, a: -0.02, b: 0.108, c: 0.8, d: 0.114}
    correlation: {type: exponential, beta: 0.1}
    factors: 3
    displacement: 2.05%
    smile:
      type: stochastic_abcd
      a: {vol: 0.05, speed: 0.5}
      b: {vol: 0.1, speed: 0.3}
      c: {vol: 0.1, speed: 0.5}
      d: {vol: 0.2, speed: 0.426}
    calibrate: {to: [caplets]}
products:
  cap: {type: cap, end: 10Y, strike: 8%, notional: 10_000}
  ratchet: {type: ratchet_cap, end: 10Y, strike: 6.3%, margin: 25bp, notional: 10_000}
