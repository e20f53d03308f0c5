# Guo's benchmark for the swap Markov-functional model, the swap market model, beside two more ways to fit the same
# co-terminals of 11 March 2015: by a model of forwards, and with a shift fitted to the smiles. Prices are in bp.
version: 1
market:
  curve: {discount_factors: ../market_data/2015-03-11/discount_factors.csv}
  swaptions: {file: ../market_data/2015-03-11/swaption_atm.csv, type: lognormal, unit: percent}
  swaption_smiles: {file: ../market_data/2015-03-11/coterminal_smiles.csv, type: lognormal, unit: percent, maturity: 31Y}
tenor: {period: 1Y, end: 31Y}
models:
  markov: &markov
    type: markov_functional
    driver: {type: mean_reversion, a: 5%}
    marginals: {type: lognormal}
    calibrate: {to: [coterminals]}
  swap_market:
    type: lmm
    rates: swap
    volatility: {type: exponential, b: 5%}
    factors: 1
    calibrate: {to: [coterminals]}
  markov_libor: {<<: *markov, rates: libor, marginals: {type: normal}}
  fitted_shift: {<<: *markov, marginals: {type: displaced}, calibrate: {to: [coterminals], strike: smile}}
products:
  bermudan: {type: bermudan_swaption, side: payer, strike: 3%, start: 1Y, end: 31Y, notional: 10_000}
  digital: {type: digital_swaption, side: payer, strike: 3%, expiry: 10Y, tenor: 21Y, notional: 100}
compare: {benchmark: swap_market}
validation:
  accepted:
    - test: fit
      subject: swaptions out of sample
      reason: One factor that is fitted to the co-terminals alone misses the vols of the short tenors.
