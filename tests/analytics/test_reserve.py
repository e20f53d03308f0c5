"""The reserve of a book that not every model can price."""

import pytest

from tests.helpers import MARKET, config, flat_market, hull_white, prices, run, swap

NORMAL = flat_market() | {"swaptions": {"flat": 0.01, "type": "normal"}}
CMS = {"type": "cms_cap", "cms_tenor": 2, "strike": 0.05, "start": 1, "end": 4}
FITTED = hull_white(mean_reversion=-0.01)  # so that its short rates have a little less vol than the quotes


@pytest.mark.parametrize("confidence", [1, 0.75])
def test_a_model_that_cannot_price_a_trade_leaves_it_at_its_mark(confidence):
    source = config(NORMAL, {"mark": FITTED, "quotes": MARKET}, {"bermudan": swap(), "cms": CMS | {"notional": -1}})
    marks, quoted = (
        prices(source, models=["mark"]).price,
        prices(source, models=["quotes"], products=["cms"]).price["cms"],
    )
    table = run(source | {"risk": {"reserve_confidence": confidence}}, "reserve").tables["reserve"].set_index("product")
    assert list(table.candidates) == [1, 2, 2]
    assert (table.low["TOTAL"], table.high["TOTAL"]) == pytest.approx((marks["bermudan"] + quoted, marks.sum()))
    assert (table.lowest["TOTAL"], table.highest["TOTAL"]) == ("quotes", "mark")
    # Between two candidates the prudent price is linear in the confidence.
    reserve = confidence * (marks["cms"] - quoted)
    assert list(table.reserve) == pytest.approx([0, reserve, reserve])


def test_a_mark_below_every_other_candidate_needs_no_reserve():
    source = config(NORMAL, {"mark": FITTED, "dearer": MARKET}, {"cms": CMS})
    table = run(source | {"risk": {"reserve_confidence": 0.75}}, "reserve").tables["reserve"]
    assert (table.high > 1.002 * table.price).all()
    assert list(table.reserve) == [0, 0]


def test_a_model_that_misses_a_vanilla_is_left_out():
    """Hull-White is fitted at the money, so it values a low receiver above its lognormal quote."""
    products = {"european": swap("swaption", 0.035, 2, 5, "receiver")}
    table = run(config(flat_market(), {"quotes": MARKET, "dearer": hull_white()}, products), "reserve").tables[
        "reserve"
    ]
    assert (table.left_out[0], table.high[0]) == ("dearer", table.price[0])
