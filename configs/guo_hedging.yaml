# Guo's chapter 5 says that a driver that is parameterised by time hedges a Bermudan better than one by expiry. This tries
# it with `lmmtool backtest`, in a world whose vols move; `--set backtest.world=two_factor` gives one whose curve twists.
# The quotes are made up.
version: 1
market:
  asof: 2026-03-17
  conventions: USD-SOFR
  curve: {quotes: ../market_data/illustrative-sofr/curve.csv}
  swaptions: {file: ../market_data/illustrative-sofr/swaptions.csv, type: normal, unit: bp}
models:
  by_expiry: &markov
    type: markov_functional
    driver: {type: mean_reversion, a: 5%}
    marginals: {type: normal}
    calibrate: {to: [coterminals]}
  by_time: {<<: *markov, driver: {type: hull_white, a: 5%}}
  moving_vols:
    type: quasi_gaussian
    mean_reversion: 5%
    skew: 0
    stochastic_vol: {vol_of_vol: 80%, speed: 0.5}
    calibrate: {to: [coterminals]}
  two_factor: {type: g2, a: 50%, sigma: 90bp, b: 4%, eta: 120bp, rho: -0.6}
products:
  bermudan: {type: bermudan_swaption, side: payer, strike: 3.6%, start: 1Y, end: 7Y, notional: 10_000_000}
backtest: {world: moving_vols, models: [by_expiry, by_time], end: 1Y, rebalance: 21, paths: 64}
