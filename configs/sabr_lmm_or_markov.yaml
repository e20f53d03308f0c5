# Guo expects the separable SABR LMM to resemble the Markov-functional model with the same SABR driver, but does not
# test it. Both are fitted here to the ATM caplets of 17 October 2007. No curve is printed: a flat 5% is assumed.
version: 1
market:
  curve: {flat_forward: 5%}
  caplets: {file: ../market_data/2007-10-17/caplet_atm.csv, type: lognormal, unit: percent}
tenor: {period: 1Y, end: 16Y}
models:
  lmm:
    type: lmm
    smile: {type: sabr, beta: 0.5, nu: 0.3, rho: -0.3, drift: 0}
    calibrate: {to: [caplets]}
  markov:
    type: markov_functional
    rates: libor
    driver: {type: sabr, beta: 0.5, nu: 0.3, rho: -0.3, sigma0: 0.025, drift: 0}
    marginals: {type: sabr}
    calibrate: {to: [caplets]}
products:
  k4: &bermudan {type: bermudan_swaption, side: payer, strike: 4%, start: 1Y, end: 16Y, notional: 10_000}
  k5: {<<: *bermudan, strike: 5%}
  k6: {<<: *bermudan, strike: 6%}
