"""A Greek's buckets add up to its total, or the gap is in its numerical error."""

import pytest

from lmmtool.pricing import plan
from tests.helpers import MARKET, config, dated_market, run, swap


@pytest.mark.slow
@pytest.mark.parametrize("greek", ["vega", "delta"])
def test_spreads_and_single_strikes_are_not_counted(greek):
    trades = {"s": swap("swaption", 0.005, 3, 8), "swap": swap("swap", "atm", 3, 8)}
    table = run(config(dated_market("eur"), {"m": MARKET}, trades, risk={"by_strike": True}), greek).tables[greek]
    assert table["numerical_error"].isna().all()


def test_a_payoff_that_bends_within_its_bump_has_the_gap_as_its_error(monkeypatch):
    monkeypatch.setattr(plan, "_FORMULA", 2.0)
    study = run(config(dated_market("sofr"), {"m": MARKET}, {"s": swap("swaption", 0.05, 1, 6)}), "delta")
    *buckets, total = study.tables["delta"]["delta"]
    *errors, error = study.tables["delta"]["numerical_error"].fillna(0)
    assert error == pytest.approx(abs(sum(buckets) - total)) == pytest.approx(sum(errors))
    assert "the sum of its buckets" in study.tables["risk_plans"]["reason"][0]
