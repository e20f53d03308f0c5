# Pietersz's Deal 2 (Tables 5 and 6): a spread option with ten payments, under more and more factors. Constant vols meet
# the caplets, and free angles meet the two swaptions and their rates' correlation. Only those two vols are printed: the
# curve, the caplets and the correlation are illustrative. Prices are in bp.
version: 1
market:
  curve: {zero_rates: ../market_data/illustrative-2001/zero_rates.csv}
  caplets: {file: ../market_data/illustrative-2001/caplet_atm.csv, type: lognormal, unit: percent}
  swaptions: {file: ../market_data/illustrative-2001/swaptions.csv, type: lognormal, unit: percent}
tenor: {period: 6M, end: 13Y}
models:
  one: {type: lmm, volatility: {type: constant}, factors: 1, calibrate: {to: [caplets]}}
  two: &lmm
    type: lmm
    volatility: {type: constant}
    correlation: {type: angles}
    factors: 2
    calibrate:
      to: [caplets, swaptions]
      exact: caplets
      swap_correlations: [{expiry: 2Y, tenors: [10Y, 1Y], value: 0.8}]
  three: {<<: *lmm, factors: 3}
  four: {<<: *lmm, factors: 4}
  five: {<<: *lmm, factors: 5}
  seven: {<<: *lmm, factors: 7}
  ten: {<<: *lmm, factors: 10}
simulation: {paths: 131072, steps_per_period: 4}
products:
  spread: {type: cms_spread_option, expiry: 2Y, long_tenor: 10Y, short_tenor: 1Y, strike: 1%, payments: 10,
           payment_period: 1Y, notional: 10_000}
compare: {benchmark: ten}
validation:
  accepted:
    - {test: fit, subject: swaptions out of sample, models: [one], reason: One factor overprices the swaptions.}
