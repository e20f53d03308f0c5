# Guo's Tables 4.3 and 4.4, for `lmmtool calibrate`: the SABR driver's drift is fitted to the one-step correlations of 5%
# mean reversion. Add drift_fit: formula for the thesis's own way. No curve is printed: a flat 5% is assumed.
version: 1
market:
  curve: {flat_forward: 5%}
  caplets: {file: ../market_data/2007-10-17/caplet_atm.csv, type: lognormal, unit: percent}
tenor: {period: 1Y, end: 31Y}
models:
  markov_1: &markov
    type: markov_functional
    rates: libor
    driver: &sabr {type: sabr, nu: 0.1, sigma0: 0.02, beta: 0.9, rho: -0.8, correlations_of: 5%}
    marginals: {type: sabr}
    calibrate: {to: [caplets]}
  markov_2: {<<: *markov, driver: {<<: *sabr, nu: 0.2, sigma0: 0.04, beta: 0.7, rho: -0.4}}
  markov_3: {<<: *markov, driver: {<<: *sabr, nu: 0.3, sigma0: 0.06, beta: 0.5, rho: 0}}
  markov_4: {<<: *markov, driver: {<<: *sabr, nu: 0.4, sigma0: 0.08, beta: 0.3, rho: 0.4}}
  markov_5: {<<: *markov, driver: {<<: *sabr, nu: 0.5, sigma0: 0.1, beta: 0.1, rho: 0.8}}
