# Pietersz's Deal 1, on the 2015 market since his is not printed: the swaption formula against simulation, with
# time-homogeneous vols bootstrapped from the caplets and two factors. Prices are in bp.
version: 1
market:
  curve: {discount_factors: ../market_data/2015-03-11/discount_factors.csv}
  caplets: {file: ../market_data/2015-03-11/caplet_smiles.csv, type: lognormal, unit: percent}
tenor: {period: 1Y, end: 6Y}
models:
  lmm:
    type: lmm
    volatility: {type: time_homogeneous}
    correlation: {type: exponential, beta: 0.85}
    factors: 2
    calibrate: {to: [caplets]}
simulation: {paths: 131072, steps_per_period: 4}
products:
  formula_1x1: &s1x1 {type: swaption, side: payer, strike: atm, expiry: 1Y, tenor: 1Y, notional: 10_000, method: analytic}
  paths_1x1: {<<: *s1x1, method: monte_carlo}
  formula_1x4: &s1x4 {type: swaption, side: payer, strike: atm, expiry: 1Y, tenor: 4Y, notional: 10_000, method: analytic}
  paths_1x4: {<<: *s1x4, method: monte_carlo}
  formula_2x3: &s2x3 {type: swaption, side: payer, strike: atm, expiry: 2Y, tenor: 3Y, notional: 10_000, method: analytic}
  paths_2x3: {<<: *s2x3, method: monte_carlo}
  formula_3x2: &s3x2 {type: swaption, side: payer, strike: atm, expiry: 3Y, tenor: 2Y, notional: 10_000, method: analytic}
  paths_3x2: {<<: *s3x2, method: monte_carlo}
  formula_4x1: &s4x1 {type: swaption, side: payer, strike: atm, expiry: 4Y, tenor: 1Y, notional: 10_000, method: analytic}
  paths_4x1: {<<: *s4x1, method: monte_carlo}
