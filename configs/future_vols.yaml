# For `lmmtool dynamics`. Joshi and Rebonato's Table I, for their Figures 5 to 11: each coefficient of the abcd shape is
# stochastic alone, and then all are. No curve is printed: a flat 5% is assumed.
version: 1
market:
  curve: {flat_forward: 5%}
tenor: {period: 6M, end: 12Y}
models:
  deterministic: &lmm
    type: lmm
    volatility: {type: abcd, a: 0.02, b: 0.1, c: 1, d: 0.14}
    correlation: {type: exponential, beta: 0.1}
    factors: 2
  a: {<<: *lmm, smile: {type: stochastic_abcd, a: &a {vol: 0.008, speed: 0.1}}}
  b: {<<: *lmm, smile: {type: stochastic_abcd, b: &b {vol: 0.016, speed: 0.1}}}
  c: {<<: *lmm, smile: {type: stochastic_abcd, c: &c {vol: 0.12, speed: 0.1}}}
  d: {<<: *lmm, smile: {type: stochastic_abcd, d: &d {vol: 0.1, speed: 0.1}}}
  all: {<<: *lmm, smile: {type: stochastic_abcd, a: *a, b: *b, c: *c, d: *d}}
dynamics: {times: [1Y, 5Y], tenors: [], path_expiry: 7Y, vol_type: lognormal}
products:
  caplet: {type: caplet, expiry: 7Y, strike: 5%, notional: 10_000}
