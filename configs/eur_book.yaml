# A small Euribor book at negative rates, with no `models`: each trade gets the one that suits it. All of it is made up.
version: 1
market:
  asof: 2021-03-16
  conventions: EUR-EURIBOR-6M
  curve: {quotes: ../market_data/illustrative-eur/curve.csv}
  caps: {file: ../market_data/illustrative-eur/caps.csv, type: normal, unit: bp}
  swaptions: {file: ../market_data/illustrative-eur/swaptions.csv, type: normal, unit: bp}
  swaption_smiles: {file: ../market_data/illustrative-eur/swaption_smiles.csv, type: normal, unit: bp}
  prices: ../market_data/illustrative-eur/prices.csv
risk: {quoted_prices: follow}
products:
  bermudan: {type: bermudan_swaption, side: receiver, strike: 0.2%, start: 2022-06-15, end: 2036-06-15, notional: 25_000_000}
  amortiser:
    type: bermudan_swaption
    side: payer
    strike: 0%
    start: 2023-01-30
    end: 2029-01-30
    notional: [30_000_000, 25_000_000, 20_000_000, 15_000_000, 10_000_000, 5_000_000]
  zero_callable:
    type: cancellable_swap
    side: payer
    coupon: {type: zero_coupon, rate: 0.6%}
    start: 2021-04-08
    end: 2041-04-08
    first_exercise: 2026-04-08
    notional: 10_000_000
  callable_range:
    type: cancellable_swap
    side: payer
    coupon: {type: range_accrual, rate: 0.3%, upper: 0.5%}
    start: 2021-05-10
    end: 2029-05-10
    first_exercise: 2022-05-10
    notional: 20_000_000
  steepener:
    type: cancellable_swap
    side: payer
    coupon: {type: cms_spread, long_tenor: 10Y, short_tenor: 2Y, leverage: 1, floor: 0%, cap: 2%}
    start: 2021-06-21
    end: 2029-06-21
    first_exercise: 2023-06-21
    notional: 15_000_000
  cms_floor: {type: cms_floor, cms_tenor: 10Y, strike: 0%, start: 1Y, end: 8Y, notional: -20_000_000}
  floor: {type: floor, strike: -0.5%, end: 6Y, notional: 50_000_000}
  swaption: {type: swaption, side: payer, strike: 0.5%, expiry: 5Y, tenor: 10Y, notional: -30_000_000}
  swap: {type: swap, side: payer, strike: 0.05%, start: 2021-03-18, end: 2033-03-18, notional: 40_000_000}
