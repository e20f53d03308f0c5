# Exotics on 6M Euribor, discounted on ESTR, with negative rates. The quotes are illustrative: made up, not from any market.
version: 1
market:
  asof: 2021-03-16
  conventions: EUR-EURIBOR-6M
  curve: {quotes: ../market_data/illustrative-eur/curve.csv}
  caps: {file: ../market_data/illustrative-eur/caps.csv, type: normal, unit: bp}
  swaptions: {file: ../market_data/illustrative-eur/swaptions.csv, type: normal, unit: bp}
  swaption_smiles: {file: ../market_data/illustrative-eur/swaption_smiles.csv, type: normal, unit: bp}
models:
  lmm:
    type: lmm
    volatility: {type: abcd}
    correlation: {type: exponential, beta: 0.04}
    factors: 4
    displacement: 5%
    calibrate: {to: [caplets, swaptions], tenors: [2Y, 5Y, 10Y]}
  two_factor:
    type: markov_functional
    driver: {type: gaussian_2f}
    marginals: {type: normal}
    calibrate: {to: [coterminals]}
products:
  amortising:
    type: bermudan_swaption
    side: receiver
    start: 5Y
    end: 10Y
    strike: [0.5%, 0.6%, 0.7%, 0.8%, 0.9%]
    notional: [10_000_000, 8_000_000, 6_000_000, 4_000_000, 2_000_000]
  cms_floor: {type: cms_floor, end: 10Y, cms_tenor: 5Y, strike: 0%, notional: 10_000_000}
  steepener:
    type: cancellable_swap
    side: payer
    end: 10Y
    coupon: {type: cms_spread, long_tenor: 10Y, short_tenor: 2Y, leverage: 1, floor: 0%, cap: 2%}
    notional: 10_000_000
  tarn:
    type: tarn
    side: receiver
    end: 10Y
    coupon: {type: inverse_floater, strike: 0.8%}
    target: 5%
    notional: 10_000_000
validation:
  accepted:
    - test: fit
      models: [two_factor]
      subject: swaptions out of sample
      reason: It is fitted to the co-terminals alone, and misses the vols of the short tenors.
    - {test: fit, models: [two_factor], subject: caplets out of sample, reason: It is not fitted to caplets.}
