# G2++ fitted to the SOFR swaption matrix, beside Hull-White: a Bermudan, and an option on the curve's slope.
version: 1
market:
  asof: 2026-03-17
  conventions: USD-SOFR
  curve: {quotes: ../market_data/illustrative-sofr/curve.csv}
  swaptions: {file: ../market_data/illustrative-sofr/swaptions.csv, type: normal, unit: bp}
models:
  g2:
    type: g2
    calibrate: {to: [swaptions], expiries: [1Y, 2Y, 3Y, 5Y, 7Y], tenors: [1Y, 2Y, 5Y, 7Y]}
  hull_white: {type: quasi_gaussian, mean_reversion: 3%, skew: 0, calibrate: {to: [coterminals]}}
products:
  bermudan: {type: bermudan_swaption, side: payer, strike: 3.75%, start: 1Y, end: 10Y, notional: 100_000_000}
  steepener: {type: cms_spread_option, expiry: 3Y, long_tenor: 7Y, short_tenor: 2Y, strike: atm, notional: 100_000_000}
