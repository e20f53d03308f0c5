# Guo's Figures 5.1 and 5.2, for `lmmtool compare`: where the vega of the plain and the range Bermudan lies. The one-step
# correlations are estimated from the swaption matrix, so that model has vega away from the co-terminals.
version: 1
market:
  curve: {discount_factors: ../market_data/2015-03-11/discount_factors.csv}
  swaptions: {file: ../market_data/2015-03-11/swaption_atm.csv, type: lognormal, unit: percent}
  caplets: {file: ../market_data/2015-03-11/caplet_smiles.csv, type: lognormal, unit: percent}
tenor: {period: 1Y, end: 31Y}
models:
  mr5: &markov
    type: markov_functional
    driver: {type: mean_reversion, a: 5%}
    marginals: {type: lognormal}
    calibrate: {to: [coterminals], strike: deal}
  hw6: {<<: *markov, driver: {type: hull_white, a: 6%}}
  local_vol: {<<: *markov, driver: {type: hull_white, a: 6%}, marginals: {type: sabr, beta: 0.5, nu: 0.3, rho: -0.7}}
  one_step: {<<: *markov, driver: {type: one_step_covariance}}
products:
  k3: &plain {type: bermudan_swaption, side: payer, strike: 3%, start: 1Y, end: 31Y, notional: 100_000_000}
  range3: {<<: *plain, type: bermudan_range_swaption, lower: 0, upper: 5%, adjusters: true, effective_strikes: true,
           models: [mr5, hw6, one_step]}
compare: {benchmark: one_step}
validation:
  accepted:
    - test: fit
      subject: swaptions out of sample
      models: [mr5, hw6, local_vol]
      reason: One factor that is fitted to the co-terminals alone misses the vols of the short tenors.
