# A Bermudan, hedged for eighteen months along the paths of G2++: `lmmtool backtest`. The quotes are made up.
version: 1
market:
  asof: 2026-03-17
  conventions: USD-SOFR
  curve: {quotes: ../market_data/illustrative-sofr/curve.csv}
  swaptions: {file: ../market_data/illustrative-sofr/swaptions.csv, type: normal, unit: bp}
models:
  hull_white: {type: quasi_gaussian, mean_reversion: 3%, skew: 0, calibrate: {to: [coterminals], strike: deal}}
  g2: {type: g2, a: 50%, sigma: 90bp, b: 4%, eta: 120bp, rho: -0.6}
products:
  bermudan: {type: bermudan_swaption, side: payer, strike: 3.5%, start: 1Y, end: 6Y, notional: 10_000_000}
hedge:
  bid_offer: {curve: 0.2bp, swaption: 0.5bp}
backtest: {world: g2, models: [hull_white], end: 18M, rebalance: 10, paths: 16}
