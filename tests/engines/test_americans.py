"""A simulated American, against a tree of the Gaussian short rate with a step and an exercise on each day."""

import math
from datetime import date
from functools import cache

import numpy as np
import pytest
from scipy.optimize import brentq

from tests.helpers import config, hull_white, run, swap, write

ASOF, START, END = date(2026, 3, 17), date(2026, 6, 17), date(2027, 6, 17)
RATE, STRIKE, VOL, NOTIONAL = 0.04, 0.05, 0.01, 1e6
# Into the rest of one period. On its monthly dates alone it is worth 5% less, which is many standard errors.
TERMS = {"style": "american", "entry": "stub", "exercise_every": "1M", "notice": 0, "payment_lag": 0}
AMERICAN = swap(strike=STRIKE, start=str(START), end=str(END), notional=NOTIONAL, method="monte_carlo", **TERMS)


@cache
def tree(rate=RATE, vol=VOL, passed=0):
    """With no mean reversion. The state moves as a Brownian motion in the measure of the bond that pays at the end."""
    first, last = (START - ASOF).days - passed, (END - ASOF).days - passed
    x = vol * math.sqrt(3 / 365) * np.arange(-150, 151)
    values = np.zeros(len(x))
    for day in range(last - 1, -1, -1):
        values[1:-1] = (values[:-2] + 4 * values[1:-1] + values[2:]) / 6
        if day >= first:
            left = (last - day) / 365
            growth = np.exp(left * (rate + x) - (vol * left) ** 2 * day / 730)
            values = np.maximum(values, growth - 1 - STRIKE * (last - day) / 360)
    return NOTIONAL * values[150] * math.exp(-rate * last / 365)


def tables(folder, command, **more):
    curve = {"zero_rates": write(folder / "zeros.csv", f"time,zero_rate\n1,{RATE}\n5,{RATE}\n")}
    market = {"asof": str(ASOF), "conventions": "USD-SOFR", "curve": curve}
    model = hull_white(mean_reversion=0, volatility=VOL, calibrate=None)
    return run(config(market, {"m": model}, {"a": AMERICAN}, paths=16_384, **more), command).tables


def test_its_price_and_upper_bound(tmp_path):
    row = tables(tmp_path, "price", simulation={"upper_bound": True, "outer_paths": 256})["prices"].iloc[0]
    assert row.price == pytest.approx(tree(), abs=4 * row.std_error + 1e-3 * tree())
    assert tree() - 4 * row.upper_bound_std_error < row.upper_bound < 1.02 * tree()


@pytest.mark.parametrize("method", ["fast", "bump"])
def test_its_delta(tmp_path, method):
    row = tables(tmp_path, "delta", risk={"method": method})["delta"].iloc[-1]
    assert row.delta == pytest.approx((tree(RATE + 5e-4) - tree(RATE - 5e-4)) / 10, abs=4 * row.std_error)


def test_its_theta_and_a_scenario(tmp_path):
    row = tables(tmp_path, "theta")["theta"].iloc[0]
    assert row.theta == pytest.approx(tree(passed=1) - tree(), abs=4 * row.std_error)
    row = tables(tmp_path, "scenarios", scenarios={"up": {"curve": "100bp"}})["scenarios"].iloc[-1]
    assert row.change == pytest.approx(tree(RATE + 0.01) - tree(), abs=4 * row.change_std_error)


def gain_from_exercise_today(rate):
    """Of one that is open for a year from today. A day has several steps, to resolve the boundary."""
    last, steps = 365, 9
    x = VOL * math.sqrt(3 / 365 / steps) * np.arange(-300, 301)
    held = exercised = np.zeros(len(x))
    for day in range(last - 1, -1, -1):
        held, left = np.maximum(held, exercised), (last - day) / 365
        for _ in range(steps):
            held[1:-1] = (held[:-2] + 4 * held[1:-1] + held[2:]) / 6
        exercised = np.exp(left * (rate + x) - (VOL * left) ** 2 * day / 730) - 1 - STRIKE * (last - day) / 360
    return exercised[300] - held[300]


def test_its_break_even_rate_is_that_of_a_decision_each_day():
    """Were exercise possible at any moment, it would be 3 bp higher."""
    market = {"asof": str(ASOF), "conventions": "USD-SOFR", "curve": {"zero_rates": f"time,zero_rate\n5,{RATE}\n"}}
    model = hull_white(mean_reversion=0, volatility=VOL, calibrate=None)
    trade = AMERICAN | {"start": str(ASOF), "end": "2027-03-17", "method": "lattice"}
    row = run(config(market, {"m": model}, {"a": trade}), "events").tables["events"].iloc[0]
    zero = brentq(gain_from_exercise_today, 0.04, 0.07, xtol=1e-6)
    assert row.break_even_rate == pytest.approx(math.expm1(zero) * 360 / 365, abs=1e-4)
