"""Compounded rates with a lookback, a lockout or few days left, against sums over their own fixings.

Without mean reversion each SONIA fixing is its forward plus a Brownian motion, so a period's rate is normal.
"""

import math
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import pytest
import QuantLib as ql
from scipy.special import ndtr

from tests.helpers import agree, config, hull_white, lmm, markov, prices, write

ASOF, RATE, VOL, CALENDAR = date(2026, 6, 9), 0.04, 0.009, ql.UnitedKingdom()
MODELS = {
    "hull-white": hull_white(mean_reversion=0, volatility=VOL, calibrate=None),
    "g2": {"type": "g2", "a": 0.0001, "sigma": VOL, "b": 0.5, "eta": 1e-6, "rho": 0},
    "markov": markov({"type": "mean_reversion", "a": 0}, calibrate=None)
    | {"marginals": {"type": "normal", "vols": VOL * 1.015}},
    "lmm": lmm({"type": "constant", "sigma": VOL * 1.01 / (1 + RATE)}, displacement=1, factors=1, calibrate=None),
}
ENGINES = [
    (name, method) for name in MODELS for method in ("lattice", "monte_carlo") if name != "lmm" or method[0] == "m"
]


def fixings(start, end, lookback=0, lockout=0):
    """Each one's time, which is zero for the past, and its weight."""
    days = [day.to_date() for day in CALENDAR.businessDayList(*map(ql.Date.from_date, (start, end)))]
    fixed = [CALENDAR.advance(ql.Date.from_date(day), -lookback, ql.Days).to_date() for day in days[:-1]]
    fixed = fixed[: len(fixed) - lockout] + [fixed[-1 - lockout]] * lockout
    weights = np.array([(later - day).days for day, later in pairwise(days)]) / (end - start).days
    return np.maximum([(day - ASOF).days / 365 for day in fixed], 0), weights


def deviation(times, weights):
    return VOL * 1.01 * math.sqrt(weights @ np.minimum.outer(times, times) @ weights)


def forward(start, end):
    return math.expm1(RATE * (end - start).days / 365) * 365 / (end - start).days


def paid(start, end):
    return (end - start).days / 365 * math.exp(-RATE * (end - ASOF).days / 365)


def priced(tmp_path, model, trade):
    days = [
        day for day in (ASOF - timedelta(n) for n in range(1, 200)) if CALENDAR.isBusinessDay(ql.Date.from_date(day))
    ]
    following = [CALENDAR.advance(ql.Date.from_date(day), 1, ql.Days).to_date() for day in days]
    past = "date,rate\n" + "".join(f"{day},{forward(day, later)}\n" for day, later in zip(days, following))
    market = {"asof": str(ASOF), "conventions": "GBP-SONIA", "fixings": write(tmp_path / "fixings.csv", past)}
    market["curve"] = {"zero_rates": write(tmp_path / "zeros.csv", f"tenor,zero_rate\n30Y,{RATE}\n")}
    terms = trade | {"float_period": "3M"}
    return prices(config(market, {"m": MODELS[model]}, {"t": terms}, paths=32_768)).loc["t"]


@pytest.mark.parametrize(("model", "method"), ENGINES)
@pytest.mark.parametrize("terms", [{"lookback": 10}, {"lookback": 35}, {"lockout": 40}], ids=str)
def test_a_caplet_has_the_variance_of_its_fixings(tmp_path, model, method, terms):
    """A simulation ignored the lookback, and gave 9% more at ten days. Every engine ignored the lockout."""
    start, end = date(2026, 8, 10), date(2026, 11, 10)
    cap = {"type": "cap", "start": str(start), "end": str(end), "strike": "atm", "method": method}
    expected = paid(start, end) * deviation(*fixings(start, end, **terms)) / math.sqrt(2 * math.pi)
    agree(priced(tmp_path, model, cap | terms), expected, 0.01 * expected)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("terms", [{"lookback": 5}, {"lookback": 20}, {"lockout": 20}], ids=str)
def test_a_ratchet_has_the_variance_of_the_change_between_them(tmp_path, model, terms):
    dates = [date(2026, 12, 10), date(2027, 3, 10), date(2027, 6, 10), date(2027, 9, 10)]
    expected = 0.0
    for before, (start, end) in zip(pairwise(dates), pairwise(dates[1:])):
        (early, less), (late, more) = (fixings(*period, **terms) for period in (before, (start, end)))
        expected += (
            paid(start, end) * deviation(np.append(early, late), np.append(-less, more)) / math.sqrt(2 * math.pi)
        )
    ratchet = {"type": "ratchet_cap", "start": str(dates[0]), "end": str(dates[-1]), "strike": 0.19}
    agree(priced(tmp_path, model, ratchet | terms), expected, 0.025 * expected)


@pytest.mark.parametrize(("model", "method"), ENGINES)
@pytest.mark.parametrize(
    ("start", "end", "lockout"),
    [
        (date(2026, 4, 9), date(2026, 7, 9), 0),
        (date(2026, 3, 16), date(2026, 6, 16), 0),
        (date(2026, 3, 16), date(2026, 6, 16), 5),
    ],
    ids=["a month left", "a week left", "locked out"],
)
def test_a_digital_in_its_last_weeks(tmp_path, model, method, start, end, lockout):
    """It was up to a fifth of its coupon off, and a rate that had wholly fixed still moved."""
    width = deviation(*fixings(start, end, lockout=lockout))
    coupon = {"type": "range_accrual", "rate": 0.08, "lower": forward(start, end) + (width or 2e-5)}
    note = {"type": "structured_swap", "side": "receiver", "start": str(start), "end": str(end), "coupon": coupon}
    note |= {"fixed_period": "3M", "gearing": 0, "lockout": lockout, "method": method}
    whole = 0.08 * paid(start, end)
    agree(priced(tmp_path, model, note), whole * ndtr(-1) * (width > 0), 0.006 * whole)
