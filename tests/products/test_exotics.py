"""Identities that hold path by path, and payoffs worked out by hand on a curve that hardly moves."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.catalogue import products
from tests.helpers import agree, config, flat_market, lmm, markov, prices, swap, write

CAP = {"type": "cap", "end": 5, "strike": 0.05, "method": "monte_carlo"}
FLOATER = {"type": "inverse_floater", "strike": 0.1}


def under_lmm(products, **more):
    return prices(config(flat_market(), {"m": lmm()}, products, end=8, **more))


def test_knock_in_and_knock_out_add_up_to_the_plain_product():
    for kind in ("cap", "floor"):
        for side, barrier in (("down", 0.04), ("up", 0.06)):
            both = {
                end: CAP | {"type": f"barrier_{kind}", "barrier": barrier, "knock": f"{side}_and_{end}"}
                for end in ("in", "out")
            }
            price = under_lmm(both | {"plain": CAP | {"type": kind}}).price
            assert price["in"] + price["out"] == pytest.approx(price["plain"], rel=1e-12)
            assert 0 < price["in"] < price["plain"]


def test_limits_in_which_an_exotic_is_a_vanilla():
    table = under_lmm(
        {
            "cap": CAP,
            "flexi": CAP | {"type": "flexi_cap", "exercises": 4},
            "cms": CAP | {"type": "cms_cap", "cms_tenor": 1},
            "swap": swap("swap", 0.04),
            "trigger": swap("trigger_swap", 0.04, barrier=0.99, knock="up_and_out"),
            "tarn": {
                "type": "tarn",
                "side": "payer",
                "start": 1,
                "end": 5,
                "coupon": {"type": "fixed", "rate": 0.04},
                "target": 1,
            },
        }
    )
    assert list(table.price[["flexi", "cms"]]) == pytest.approx([table.price["cap"]] * 2, rel=1e-12)
    agree(table.loc["trigger"], table.loc["swap"])
    agree(table.loc["tarn"], table.loc["swap"])


def test_payoffs_on_a_curve_that_does_not_move(tmp_path):
    rates = np.array([0.03, 0.05, 0.04, 0.07, 0.02, 0.06, 0.05])
    bonds = np.concatenate([[1], np.cumprod(1 / (1 + rates))])
    curve = write(tmp_path / "d.csv", "".join(f"{n},{float(bond)!r}\n" for n, bond in enumerate(bonds)))
    strip, paid = {"end": 6, "strike": 0.035}, bonds[2:7]

    def two_year(n):
        return (bonds[n] - bonds[n + 2]) / bonds[n + 1 : n + 3].sum()

    spread = {"long_tenor": 2, "short_tenor": 1, "strike": -0.02}
    tarn = {"type": "tarn", "side": "receiver", "start": 1, "end": 6, "coupon": FLOATER, "target": 0.12}
    wanted = {
        "ratchet": ({"type": "ratchet_cap", "margin": 0.01, **strip}, paid @ [0.015, 0, 0.02, 0, 0.03]),
        "flexi": ({"type": "flexi_cap", "exercises": 2, **strip}, paid @ [0.015, 0.005, 0, 0, 0]),
        "barrier": (
            {"type": "barrier_cap", "barrier": 0.06, "knock": "up_and_out", **strip},
            paid @ [0.015, 0.005, 0, 0, 0],
        ),
        "trigger": (
            swap("trigger_swap", 0.03, end=6, barrier=0.06, knock="up_and_in"),
            paid @ [0, 0, 0.04, -0.01, 0.03],
        ),
        "tarn": (tarn, paid @ [0, 0.02, 0.01 - 0.07, 0, 0]),
        "full": (tarn | {"final_coupon": "full"}, paid @ [0, 0.02, 0.03 - 0.07, 0, 0]),
        "whole": (tarn | {"target": 0.3, "make_whole": True}, paid @ [0, 0.02, -0.04, 0.06, 0.08 - 0.06]),
        "spread": ({"type": "cms_spread_option", "expiry": 2, **spread}, bonds[2] * (two_year(2) - 0.04 + 0.02)),
        "lagged": (
            {"type": "cms_spread_option", "expiry": 2, "short_expiry": 1, **spread},
            bonds[2] * (two_year(2) - 0.05 + 0.02),
        ),
        "cms": (
            {"type": "cms_cap", "cms_tenor": 2, **strip},
            paid @ [max(two_year(n) - 0.035, 0) for n in range(1, 6)],
        ),
        "digital": ({"type": "digital_caplet", "expiry": 3, "strike": 0.05}, bonds[4]),
    }
    model = lmm({"type": "constant", "sigma": 1e-7})
    table = prices(
        config(
            {"curve": {"discount_factors": curve}},
            {"m": model},
            {name: own for name, (own, _) in wanted.items()},
            paths=1024,
        )
    )
    assert dict(table.price) == pytest.approx({name: value for name, (_, value) in wanted.items()}, abs=1e-8)


def test_a_cancellable_swap_is_a_swap_and_the_opposite_bermudan():
    cancellable = {
        "type": "cancellable_swap",
        "side": "payer",
        "start": 1,
        "end": 5,
        "coupon": {"type": "fixed", "rate": 0.05},
    }
    collar = {"type": "inverse_floater", "strike": 0.9, "leverage": 1e-6, "cap": 0.05}
    parts = {
        "swap": swap("swap"),
        "option": swap(side="receiver", start=2),
        "fixed": cancellable,
        "short": cancellable | {"notional": -1},
    }
    price = prices(config(flat_market(), {"m": markov()}, parts | {"capped": cancellable | {"coupon": collar}})).price
    assert price["fixed"] == -price["short"] == pytest.approx(price["swap"] + price["option"], rel=1e-12)
    assert price["capped"] == pytest.approx(price["fixed"], rel=1e-7)


@pytest.mark.parametrize("coupon", [FLOATER, {"type": "range_accrual", "rate": 0.07, "lower": 0.035, "upper": 0.06}])
def test_regression_on_structured_coupons_brackets_the_lattice(coupon):
    deal = {"type": "cancellable_swap", "side": "payer", "start": 1, "end": 6, "coupon": coupon}
    simulation = {"upper_bound": True, "outer_paths": 128}
    table = prices(
        config(
            flat_market(),
            {"m": markov()},
            {"lattice": deal, "paths": deal | {"method": "monte_carlo"}},
            paths=32_768,
            simulation=simulation,
        )
    )
    exact, paths = table.price["lattice"], table.loc["paths"]
    assert paths.price - 4 * paths.std_error < exact < paths.upper_bound + 4 * paths.upper_bound_std_error
    assert paths.upper_bound - paths.price < 0.002


@settings(max_examples=12)
@given(
    st.sampled_from(sorted(set(products(0.05, 0.01)) - {"bermudan_range_swaption with adjusters"})),
    st.floats(1e-3, 1e10),
    st.sampled_from([1, -1]),
)
def test_a_price_is_proportional_to_its_notional(name, size, sign):
    product = products(0.05, 0.01)[name]
    price = under_lmm({"one": product, "many": product | {"notional": sign * size}}, paths=2048).price
    assert price["many"] == pytest.approx(sign * size * price["one"], rel=1e-6, abs=1e-15 * size)
