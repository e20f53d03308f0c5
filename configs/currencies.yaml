# One book in dollars, euros and sterling, with its totals in dollars. The trades and the quotes are made up.
version: 1
markets:
  USD:
    asof: 2026-03-17
    conventions: USD-SOFR
    curve: {quotes: ../market_data/illustrative-desk/curve.csv}
    swaptions: {file: ../market_data/illustrative-desk/swaptions.csv, type: normal, unit: bp}
  EUR:
    asof: 2026-03-17
    conventions: EUR-EURIBOR-6M
    curve: {quotes: ../market_data/illustrative-desk/eur_curve.csv}
    swaptions: {file: ../market_data/illustrative-desk/eur_swaptions.csv, type: normal, unit: bp}
  GBP:
    asof: 2026-03-17
    conventions: GBP-SONIA
    curve: {quotes: ../market_data/illustrative-desk/gbp_curve.csv}
    swaptions: {file: ../market_data/illustrative-desk/gbp_swaptions.csv, type: normal, unit: bp}
fx: {EURUSD: 1.08, GBPUSD: 1.27}
report_currency: USD
models:
  auto: {type: auto, mean_reversion: 3%}
portfolio: currencies.csv
scenarios:
  rates_up: {curve: 50bp}
  euro_crisis: {currencies: [EUR], curve: -40bp, vols: 15bp, fx: {EURUSD: -10%}}
  gilt_sell_off: {quotes: {GBP 10Y: 30bp, GBP 15Y: 45bp}, fx: {GBPUSD: -5%}}
