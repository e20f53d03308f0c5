# The LMM fitted to all 465 ATM swaptions of 11 March 2015.
version: 1
market:
  curve: {discount_factors: ../market_data/2015-03-11/discount_factors.csv}
  swaptions: {file: ../market_data/2015-03-11/swaption_atm.csv, type: lognormal, unit: percent}
tenor: {period: 1Y, end: 31Y}
models:
  piecewise: &lmm
    type: lmm
    volatility: {type: piecewise}
    correlation: {type: exponential, beta: 0.05}
    calibrate: {to: [swaptions]}
  abcd: {<<: *lmm, volatility: {type: abcd}, correlation: {type: exponential}}
products:
  k3: {type: bermudan_swaption, side: payer, strike: 3%, start: 1Y, end: 31Y, notional: 100_000_000}
