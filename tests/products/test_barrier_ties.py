"""A past fixing that lies exactly on a barrier or a strike."""

import math

import pytest

from tests.helpers import agree, config, hull_white, prices, write

PERIOD = {"start": "2026-01-15", "end": "2026-07-15"}
ACCRUAL, DISCOUNT = 181 / 360, math.exp(-0.04 * 120 / 365)
KNOCKS = ["up_and_in", "down_and_in", "up_and_out", "down_and_out"]


def priced(tmp_path, fixing, product):
    market = {
        "asof": "2026-03-17",
        "conventions": "EUR-EURIBOR-6M",
        "curve": {"zero_rates": write(tmp_path / "zeros.csv", "tenor,zero_rate\n30Y,4%\n")},
        "fixings": write(tmp_path / "fixings.csv", f"date,rate\n2026-01-13,{fixing}\n"),
    }
    model = hull_white(volatility=0.01, calibrate=None)
    return prices(config(market, {"m": model}, {"p": product}, end=1, period="6M", paths=1024)).loc["p"]


def assert_knocks(tmp_path, level, knock):
    product = {"type": "barrier_cap", "strike": -0.01, "barrier": level, "knock": knock, **PERIOD}
    agree(priced(tmp_path, level, product), (level + 0.01) * ACCRUAL * DISCOUNT * knock.endswith("in"))


def assert_counts_as_above(tmp_path, level, method):
    for kind, paid in (("digital_caplet", DISCOUNT), ("digital_floorlet", 0.0)):
        product = {"type": kind, "expiry": "2026-01-13", "strike": level, "method": method}
        agree(priced(tmp_path, level, product), paid)


@pytest.mark.parametrize("knock", KNOCKS)
def test_a_fixing_on_the_barrier_knocks(tmp_path, knock):
    assert_knocks(tmp_path, 0.0, knock)


@pytest.mark.parametrize("method", ["analytic", "lattice", "monte_carlo"])
def test_a_fixing_on_the_strike_of_a_digital_counts_as_above_it(tmp_path, method):
    assert_counts_as_above(tmp_path, 0.0, method)


@pytest.mark.parametrize("level", [0.02, 0.03])
def test_rounding_does_not_decide_a_tie(tmp_path, level):
    for knock in KNOCKS:
        assert_knocks(tmp_path, level, knock)
    for method in ("analytic", "lattice", "monte_carlo"):
        assert_counts_as_above(tmp_path, level, method)
