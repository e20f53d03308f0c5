# The quasi-Gaussian model of Guo's chapter 6, from Hull-White up to stochastic vol, beside the Markov-functional model
# that takes the market's own smiles.
version: 1
market:
  curve: {discount_factors: ../market_data/2015-03-11/discount_factors.csv}
  swaptions: {file: ../market_data/2015-03-11/swaption_atm.csv, type: lognormal, unit: percent}
  swaption_smiles: {file: ../market_data/2015-03-11/coterminal_smiles.csv, type: lognormal, unit: percent, maturity: 31Y}
tenor: {period: 1Y, end: 31Y}
models:
  smile_mf:
    type: markov_functional
    driver: {type: mean_reversion, a: 3%}
    marginals: {type: smile}
    calibrate: {to: [coterminals], strike: smile}
  hull_white: {type: quasi_gaussian, mean_reversion: 3%, skew: 0, calibrate: {to: [coterminals], strike: deal}}
  skewed: {type: quasi_gaussian, mean_reversion: 3%, calibrate: {to: [coterminals], strike: smile}}
  cev: {type: quasi_gaussian, mean_reversion: 3%, cev: {shift: 2%}, calibrate: {to: [coterminals], strike: smile}}
  stochastic: {type: quasi_gaussian, mean_reversion: 3%, stochastic_vol: {}, calibrate: {to: [coterminals], strike: smile}}
  # Guo's 6.3.2: the same skews and one-step correlations, in two copulas.
  correlated: {type: quasi_gaussian, correlations_of: 3%, calibrate: {to: [coterminals, correlation], strike: smile}}
  displaced_mf:
    type: markov_functional
    driver: {type: one_step_covariance, correlations_of: 3%}
    marginals: {type: displaced}
    calibrate: {to: [coterminals], strike: smile}
products:
  k3: {type: bermudan_swaption, side: payer, strike: 3%, start: 1Y, end: 31Y, notional: 100_000_000}
validation:
  accepted:
    - test: fit
      subject: swaptions out of sample
      models: [hull_white, skewed, cev, stochastic]
      reason: One factor that is fitted to the co-terminals alone misses the vols of the short tenors.
    - test: stress
      subject: steeper
      models: [hull_white]
      reason: The last co-terminal's vol is then lower than this mean reversion can reach.
