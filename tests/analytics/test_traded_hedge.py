"""A book's hedge in a few liquid instruments, with its cost."""

from itertools import combinations

import numpy as np
import pytest

from lmmtool import InputError
from lmmtool.analytics.hedge.sizing import best_sets
from tests.helpers import MARKET, config, dated_market, run, swap

QUOTED = {
    "s": swap("swap", "atm", 0, 10, "receiver", notional=5e7, model="m"),
    "o": {"type": "swaption", "side": "payer", "strike": "atm", "expiry": 5, "tenor": 5, "notional": -2e7},
}


def hedged(**hedge):
    return run(
        config(dated_market("sofr"), {"m": MARKET}, QUOTED, hedge=hedge, risk={"hedge_penalty": 0}), "run"
    ).tables


def test_a_book_of_quoted_instruments_is_hedged_by_their_opposites_at_half_their_spreads():
    tables = hedged(max_trades=6, lot=1e6, bid_offer={"curve": "1bp", "10Y": "0.4bp", "vols": "2bp"})
    assert dict(tables["book_hedge"][["name", "notional"]].values) == {
        "hedge swaption 5Yx5Y": 2e7,
        "hedge SOFR ois 10Y": 5e7,
    }
    delta, vega = (tables[g].query("instrument == 'total'").set_index("product")[g] for g in ("delta", "vega"))
    frontier = tables["hedge_frontier"]
    assert (frontier.trades.tolist(), frontier.cost[0], frontier.variance_share[0]) == ([0, 1, 2], 0, 1)
    assert frontier.cost[2] == pytest.approx(0.2 * abs(delta["s"]) + abs(vega["o"]), rel=1e-3)
    assert frontier.variance_share[2] < 1e-9


@pytest.mark.parametrize("most", [{}, {"max_trades": 3}])
def test_only_the_listed_instruments_are_traded(most):
    tables = hedged(instruments=["5Y", "swaption 5Yx10Y", "30Y"], lot=5e6, **most)
    assert set(tables["book_hedge"].name) == {"hedge SOFR ois 5Y", "hedge SOFR ois 30Y", "hedge swaption 5Yx10Y"}
    assert (tables["book_hedge"].notional % 5e6 == 0).all() and tables["hedge_frontier"].cost.isna().all()


def test_the_search_is_near_the_best_of_all_sets():
    generator = np.random.default_rng(3)
    matrix, risk = generator.standard_normal((8, 12)) + generator.standard_normal((8, 1)), generator.standard_normal(8)

    def left(chosen):
        return np.linalg.lstsq(matrix[:, list(chosen)], risk, rcond=None)[1][0]

    for chosen in best_sets(matrix, risk, 0.0, 4):
        assert left(chosen) <= np.quantile([left(each) for each in combinations(range(12), len(chosen))], 0.02) + 1e-12


def test_an_unknown_instrument_is_refused():
    with pytest.raises(InputError, match=r"hedge\.instruments: the market has no quote 'swaption 8Yx8Y'"):
        run(config(dated_market("sofr"), {"m": MARKET}, QUOTED, hedge={"instruments": "swaption 8Yx8Y"}), "hedge")


def test_no_option_is_traded_for_its_delta():
    swaps = {"a": swap("swap", 0.04, 1, 8, notional=1e8, model="m"), "b": swap("swap", 0.04, 0, 3, notional=-2e8)}
    limits = {"instruments": ["2Y", "5Y", "10Y", "swaption"], "max_trades": 4}
    hedge = run(config(dated_market("sofr"), {"m": MARKET}, swaps, hedge=limits), "hedge").tables["book_hedge"]
    assert hedge["type"].tolist() == ["swap"] * 3


@pytest.mark.parametrize(("products", "lot"), [(QUOTED, 1e10), ({"o": QUOTED["o"]}, 1e6)], ids=["lot", "no book"])
def test_limits_that_leave_no_hedge_are_said(products, lot):
    study = run(config(dated_market("sofr"), {"m": MARKET}, products, hedge={"lot": lot}), "hedge")
    assert "hedge_left_out" in {each["code"] for each in study.warning_details}
