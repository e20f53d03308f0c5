# The payer Bermudan of Guo's Table 5.11, on the market of 11 March 2015. Every model fits the same 30 co-terminals.
version: 1
market:
  curve: {discount_factors: ../market_data/2015-03-11/discount_factors.csv}
  swaptions: {file: ../market_data/2015-03-11/swaption_atm.csv, type: lognormal, unit: percent}
tenor: {period: 1Y, end: 31Y}
models:
  mr5: &markov
    type: markov_functional
    rates: swap
    driver: {type: mean_reversion, a: 5%}
    marginals: {type: lognormal}
    calibrate: {to: [coterminals], strike: atm}
  mr1: {<<: *markov, driver: {type: mean_reversion, a: 1%}}
  hw5: {<<: *markov, driver: {type: hull_white, a: 5%}}
  one_step: {<<: *markov, driver: {type: one_step_covariance}}
  lmm3:
    type: lmm
    volatility: {type: piecewise}
    correlation: {type: exponential, beta: 0.05}
    factors: 3
    calibrate: {to: [swaptions, coterminals], exact: coterminals, strike: atm}
simulation: {paths: 131072, training_paths: 32768, seed: 1}
products:
  k2: &bermudan {type: bermudan_swaption, side: payer, strike: 2%, start: 1Y, end: 31Y, notional: 100_000_000}
  k3: {<<: *bermudan, strike: 3%}
  k4: {<<: *bermudan, strike: 4%}
compare: {benchmark: mr5}
warnings:
  acknowledge:
    # At 5% mean reversion, one factor that fits the co-terminals overprices the short-tenor swaptions: see unfitted.csv.
    # What that does to the Bermudan's price is the subject of this comparison.
    unfitted_quotes_missed: [k2, k3, k4]
validation:
  accepted:
    - test: fit
      subject: swaptions out of sample
      models: [mr5]
      reason: One factor that is fitted to the co-terminals alone misses the vols of the short tenors.
