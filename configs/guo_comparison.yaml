# Guo's Tables 5.11 to 5.14: eleven Markov-functional models, three strikes, the plain and the range Bermudan.
# The printed table applies the ATM vol at the deal's strike, so no smile is given. Its one-step correlations are not
# printed; those of 5% mean reversion reproduce its row. docs/validation.md explains the differences that remain.
version: 1
market:
  curve: {discount_factors: ../market_data/2015-03-11/discount_factors.csv}
  swaptions: {file: ../market_data/2015-03-11/swaption_atm.csv, type: lognormal, unit: percent}
  caplets: {file: ../market_data/2015-03-11/caplet_smiles.csv, type: lognormal, unit: percent}
tenor: {period: 1Y, end: 31Y}
models:
  mr1: &markov
    type: markov_functional
    driver: {type: mean_reversion, a: 1%}
    marginals: {type: lognormal}
    calibrate: {to: [coterminals], strike: atm}
  mr5: {<<: *markov, driver: {type: mean_reversion, a: 5%}}
  mr10: {<<: *markov, driver: {type: mean_reversion, a: 10%}}
  hw1: {<<: *markov, driver: {type: hull_white, a: 1%}}
  hw5: {<<: *markov, driver: {type: hull_white, a: 5%}}
  hw10: {<<: *markov, driver: {type: hull_white, a: 10%}}
  one_step: {<<: *markov, driver: {type: one_step_covariance, correlations_of: 5%}}
  local_vol: &smile
    type: markov_functional
    driver: {type: hull_white, a: 5%}
    marginals: {type: sabr, beta: 0.5, nu: 0.3, rho: -0.7}
    calibrate: {to: [coterminals], strike: deal}
  sv1:
    <<: *smile
    driver: &sabr {type: sabr, nu: 0.3, sigma0: 0.05, beta: 0.5, rho: -0.7, correlations_of: 5%}
    marginals: {type: sabr}
  # The thesis prints beta = -0.7 and rho = 0.8 here; they are taken to be swapped.
  sv2: {<<: *smile, driver: {<<: *sabr, nu: 0.1, sigma0: 0.03, beta: 0.8, rho: -0.7}, marginals: {type: sabr}}
  sv3: {<<: *smile, driver: {<<: *sabr, nu: 0.5, sigma0: 0.1, beta: 0, rho: -0.2}, marginals: {type: sabr}}
products:
  k2: &plain {type: bermudan_swaption, side: payer, strike: 2%, start: 1Y, end: 31Y, notional: 100_000_000}
  k3: {<<: *plain, strike: 3%}
  k4: {<<: *plain, strike: 4%}
  range2: &range {<<: *plain, type: bermudan_range_swaption, lower: 0, upper: 5%, adjusters: true}
  range3: {<<: *range, strike: 3%}
  range4: {<<: *range, strike: 4%}
compare: {benchmark: sv1}
validation:
  accepted:
    - test: fit
      subject: swaptions out of sample
      reason: One factor that is fitted to the co-terminals alone misses the vols of the short tenors.
    - test: martingale
      subject: bonds on the paths
      models: [sv3]
      reason: At this vol of vol the simulation misses a long bond. The lattice, which prices these trades, does not.
