# Joshi and Rebonato's Table XII: GBP co-terminals of February 2001, fitted exactly with and without stochastic vol.
# The paper prints no curve: a flat 6.3% is assumed.
version: 1
market:
  curve: {flat_forward: 6.3%}
  swaptions: {file: ../market_data/2001-02-gbp/coterminal_atm.csv, type: lognormal, unit: percent, maturity: 9Y}
tenor: {period: 6M, end: 9Y}
models:
  abcd:
    type: lmm
    volatility: {type: abcd, a: -0.02, b: 0.108, c: 0.8, d: 0.114}
    correlation: {type: exponential, beta: 0.1}
    factors: 3
    calibrate: {to: [coterminals]}
  stochastic:
    type: lmm
    volatility: {type: abcd, a: -0.02, b: 0.108, c: 0.8, d: 0.114}
    correlation: {type: exponential, beta: 0.1}
    factors: 3
    displacement: 2.05%
    smile:
      type: stochastic_abcd
      a: {vol: 0.05, speed: 0.5}
      b: {vol: 0.1, speed: 0.3}
      c: {vol: 0.1, speed: 0.5}
      d: {vol: 0.2, speed: 0.426}
    calibrate: {to: [coterminals], exact_by: coterminal_scales}
products:
  bermudan: {type: bermudan_swaption, side: payer, strike: 6.3%, start: 1Y, end: 9Y, notional: 10_000}
