# Pietersz's Deal 1 (Tables 1 to 4): the swaption formula against simulation, with time-homogeneous vols and loadings.
# His curves are not printed, so they are flat at the levels that he states. Prices are in bp, and `scenarios` gives
# the corners of his Table 3.
version: 1
market:
  curve: {flat_forward: 5%}
  caplets: {flat: 15%, type: lognormal}
tenor: {period: 6M, end: 5.5Y}
models:
  lmm:
    type: lmm
    volatility: {type: time_homogeneous}
    correlation: {type: exponential, beta: 0.85, indexed_by: time_to_fixing}
    factors: 2
    calibrate: {to: [caplets]}
simulation: {paths: 131072, steps_per_period: 4}
products:
  formula_1x1: &formula {type: swaption, side: payer, strike: 5%, expiry: 1Y, tenor: 1Y, notional: 10_000, method: analytic}
  paths_1x1: &paths {<<: *formula, method: monte_carlo}
  formula_1x2: {<<: *formula, expiry: 1Y, tenor: 2Y}
  paths_1x2: {<<: *paths, expiry: 1Y, tenor: 2Y}
  formula_1x3: {<<: *formula, expiry: 1Y, tenor: 3Y}
  paths_1x3: {<<: *paths, expiry: 1Y, tenor: 3Y}
  formula_1x4: {<<: *formula, expiry: 1Y, tenor: 4Y}
  paths_1x4: {<<: *paths, expiry: 1Y, tenor: 4Y}
  formula_2x1: {<<: *formula, expiry: 2Y, tenor: 1Y}
  paths_2x1: {<<: *paths, expiry: 2Y, tenor: 1Y}
  formula_2x2: {<<: *formula, expiry: 2Y, tenor: 2Y}
  paths_2x2: {<<: *paths, expiry: 2Y, tenor: 2Y}
  formula_2x3: {<<: *formula, expiry: 2Y, tenor: 3Y}
  paths_2x3: {<<: *paths, expiry: 2Y, tenor: 3Y}
  formula_3x1: {<<: *formula, expiry: 3Y, tenor: 1Y}
  paths_3x1: {<<: *paths, expiry: 3Y, tenor: 1Y}
  formula_3x2: {<<: *formula, expiry: 3Y, tenor: 2Y}
  paths_3x2: {<<: *paths, expiry: 3Y, tenor: 2Y}
  formula_4x1: {<<: *formula, expiry: 4Y, tenor: 1Y}
  paths_4x1: {<<: *paths, expiry: 4Y, tenor: 1Y}
scenarios:
  rates_1_vols_15: {set: {market.curve.flat_forward: 1%, products.*.strike: 1%}}
  rates_1_vols_60: {set: {market.curve.flat_forward: 1%, products.*.strike: 1%, market.caplets.flat: 60%}}
  rates_5_vols_30: {set: {market.caplets.flat: 30%}}
  rates_5_vols_60: {set: {market.caplets.flat: 60%}}
  rates_10_vols_15: {set: {market.curve.flat_forward: 10%}}
  rates_10_vols_60: {set: {market.curve.flat_forward: 10%, market.caplets.flat: 60%}}
