"""A shocked book keeps its contracts and grids, and is still priced as if it were booked on the shocked quotes."""

from dataclasses import replace

import pandas as pd
import pytest

from lmmtool.config.load import read_config
from lmmtool.market.shocks import Shock, shocked
from lmmtool.pricing.jobs import jobs_of
from lmmtool.pricing.loading import load_book
from tests.helpers import config, desk_market, hull_white, run, swap

MODELS = {"m": hull_white(calibrate={"to": ["coterminals"], "strike": "deal"})}
DAILY = {"type": "range_accrual", "rate": 0.06, "lower": 0.0, "upper": 0.05, "observation": "daily"}
TRADES = {
    "plain": swap(strike=0.04, start="2025-04-23", end="2031-04-23"),
    "daily": {"type": "cancellable_swap", "side": "payer", "start": "2025-06-09", "end": "2029-06-09", "coupon": DAILY},
    "swap": swap("swap", 0.04, spread=0.002),
    # Its strike for the calibration is the rate less the spread's annuity, which moves with the curve.
    "spread": swap(strike=0.06, start=1, end=9, spread=0.02, float_period="3M"),
}


def test_a_shock_prices_as_the_shocked_quotes_do(tmp_path):
    market, path = desk_market(), tmp_path / "curve.csv"
    quotes = pd.read_csv(market["curve"]["quotes"], comment="#")
    quotes.assign(quote=[f"{float(text[:-1]) + 2:.4f}%" for text in quotes.quote]).to_csv(path, index=False)
    afresh = run(config(market | {"curve": {"quotes": str(path)}}, MODELS, TRADES)).tables["prices"]
    rows = run(config(market, MODELS, TRADES, scenarios={"up": {"curve": 0.02}}), "scenarios").tables["scenarios"]
    assert rows[rows.scenario == "up"].price.tolist() == pytest.approx(afresh.price.tolist(), rel=1e-9)


def projections(book):
    return {trade.name: trade.projection for job in jobs_of(book).jobs for trade in job.trades}


def test_only_a_trade_that_reads_quotes_is_booked_again():
    book = load_book(read_config(config(desk_market(), MODELS, TRADES), {}))
    before, after = projections(book), projections(book.varied(shocked(book.market, Shock(((0.0, 0.01),)))))
    assert [name for name in TRADES if after[name] is not before[name]] == ["spread"]


def test_other_fixings_or_terms_are_booked_again():
    book = load_book(read_config(config(desk_market(), MODELS, TRADES), {}))
    before, market = projections(book), book.market
    assert projections(book.varied(products={"plain": book.products["daily"]}))["plain"].coupons
    higher = replace(market, fixings={day: rate + 0.03 for day, rate in market.fixings.items()})
    assert projections(book.varied(higher))["daily"].value(market.curves) != before["daily"].value(market.curves)
