"""The reserve of a book that not every model can price."""

import pytest
import QuantLib as ql

from tests.helpers import MARKET, config, flat_market, hull_white, prices, run, swap


@pytest.mark.parametrize("confidence", [1, 0.75])
def test_a_model_that_cannot_price_a_trade_leaves_it_at_its_mark(confidence):
    """Hull-White is fitted at the money, so it values a low receiver above its lognormal quote."""
    products = {"bermudan": swap(), "european": swap("swaption", 0.035, 2, 5, "receiver")}
    source = config(flat_market(), {"mark": hull_white(), "quotes": MARKET}, products)
    marks = prices(source, models=["mark"]).price
    black = ql.blackFormula(ql.Option.Put, 0.035, 0.05, 0.2 * 2**0.5, sum(1.05**-year for year in (3, 4, 5)))
    table = run(source | {"risk": {"reserve_confidence": confidence}}, "reserve").tables["reserve"].set_index("product")
    assert list(table.candidates) == [1, 2, 2]
    assert (table.low["TOTAL"], table.high["TOTAL"]) == pytest.approx((marks["bermudan"] + black, marks.sum()))
    assert (table.lowest["TOTAL"], table.highest["TOTAL"]) == ("quotes", "mark")
    # Between two candidates the prudent price is linear in the confidence.
    reserve = confidence * (marks["european"] - black)
    assert list(table.reserve) == pytest.approx([0, reserve, reserve])


def test_a_mark_below_every_other_candidate_needs_no_reserve():
    products = {"european": swap("swaption", 0.035, 2, 5, "receiver")}
    source = config(flat_market(), {"quotes": MARKET, "dearer": hull_white()}, products)
    table = run(source | {"risk": {"reserve_confidence": 0.75}}, "reserve").tables["reserve"]
    assert (table.high > 1.1 * table.price).all()
    assert list(table.reserve) == [0, 0]
