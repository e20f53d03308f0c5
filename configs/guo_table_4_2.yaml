# Guo's Table 4.2, for `lmmtool calibrate`: the SABR swap market model and the LIBOR Markov-functional model in five
# settings, fitted to the ATM co-terminals of 17 October 2007. No curve is printed: a flat 5% is assumed.
version: 1
market:
  curve: {flat_forward: 5%}
  swaptions: {file: ../market_data/2007-10-17/coterminal_atm.csv, type: lognormal, unit: percent, maturity: 31Y}
tenor: {period: 1Y, end: 31Y}
models:
  market_model_1: &lmm
    type: lmm
    rates: swap
    smile: &s1 {type: sabr, nu: 0.1, beta: 0.9, rho: -0.8, drift: 0}
    calibrate: {to: [coterminals]}
  market_model_2: {<<: *lmm, smile: &s2 {type: sabr, nu: 0.2, beta: 0.7, rho: -0.4, drift: 0.01}}
  market_model_3: {<<: *lmm, smile: &s3 {type: sabr, nu: 0.3, beta: 0.5, rho: 0, drift: 0.03}}
  market_model_4:
    <<: *lmm
    smile: &s4
      type: sabr
      nu: 0.4
      beta: 0.3
      rho: 0.4
      drift: [0, 0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.07, 0.08, 0.09, 0.1, 0.11, 0.12, 0.13, 0.14,
              0.15, 0.16, 0.17, 0.18, 0.19, 0.2, 0.21, 0.22, 0.23, 0.24, 0.25, 0.26, 0.27, 0.28, 0.29]
  market_model_5:
    <<: *lmm
    smile: &s5
      type: sabr
      nu: 0.5
      beta: 0.1
      rho: 0.8
      drift: [0.3, 0.29, 0.28, 0.27, 0.26, 0.25, 0.24, 0.23, 0.22, 0.21, 0.2, 0.19, 0.18, 0.17, 0.16,
              0.15, 0.14, 0.13, 0.12, 0.11, 0.1, 0.09, 0.08, 0.07, 0.06, 0.05, 0.04, 0.03, 0.02, 0.01]
  markov_1: &markov
    type: markov_functional
    rates: libor
    driver: {<<: *s1, sigma0: 0.02}
    marginals: {type: sabr}
    calibrate: {to: [coterminals]}
  markov_2: {<<: *markov, driver: {<<: *s2, sigma0: 0.04}}
  markov_3: {<<: *markov, driver: {<<: *s3, sigma0: 0.06}}
  markov_4: {<<: *markov, driver: {<<: *s4, sigma0: 0.08}}
  markov_5: {<<: *markov, driver: {<<: *s5, sigma0: 0.1}}
