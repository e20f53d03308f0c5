"""A Greek's buckets add up to its total, or the run says that they do not."""

import pytest

from lmmtool.pricing import plan
from tests.helpers import MARKET, config, dated_market, run, swap


def loose(study):
    return [text for text in study.warnings if "buckets add up" in text]


@pytest.mark.parametrize("greek", ["vega", "delta"])
def test_spreads_and_single_strikes_are_not_counted(greek):
    trades = {"s": swap("swaption", 0.005, 3, 8), "swap": swap("swap", "atm", 3, 8)}
    assert not loose(run(config(dated_market("eur"), {"m": MARKET}, trades, risk={"by_strike": True}), greek))


def test_a_payoff_that_bends_within_its_bump_is_warned_of(monkeypatch):
    monkeypatch.setattr(plan, "_FORMULA", 2.0)
    study = run(config(dated_market("sofr"), {"m": MARKET}, {"s": swap("swaption", 0.05, 1, 6)}), "delta")
    *buckets, total = study.tables["delta"]["delta"]
    (text,) = loose(study)
    assert f"add up to {sum(buckets):.4g}, and not to its total of {total:.4g}" in text
