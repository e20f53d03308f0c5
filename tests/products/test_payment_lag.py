"""Coupons are discounted from the day on which they are paid: by hand, on a flat SOFR curve."""

from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import pytest
from scipy.stats import norm

from tests.helpers import MARKET, agree, config, hull_white, prices, swap, write

ASOF, RATE, VOL, STRIKE = date(2026, 3, 17), 0.04, 0.01, 0.03
DATES = [date(2027, 4, 20), date(2028, 4, 20), date(2029, 4, 20)]
PAID = [date(2028, 4, 24), date(2029, 4, 24)]  # two business days on, each over a weekend
SPAN = {"start": str(DATES[0]), "end": str(DATES[-1])}
STILL = hull_white(volatility=1e-6, calibrate=None)


def years(day):
    return (day - ASOF).days / 365


ACCRUALS = np.array([(end - start).days / 360 for start, end in pairwise(DATES)])
FORWARDS = np.expm1(RATE * ACCRUALS * 360 / 365) / ACCRUALS
ANNUITIES = ACCRUALS * np.exp([-RATE * years(day) for day in PAID])


def priced(tmp_path, model, product):
    market = {
        "asof": str(ASOF),
        "conventions": {"preset": "USD-SOFR", "cap_period": "1Y"},
        "curve": {"zero_rates": write(tmp_path / "zeros.csv", f"tenor,zero_rate\n30Y,{RATE}\n")},
    }
    vols = {key: {"flat": VOL, "type": "normal"} for key in ("caplets", "swaptions")}
    return prices(config(market | vols, {"m": model}, {"p": product}, period="1Y")).loc["p"]


def bachelier(forward, time):
    deviation = VOL * np.sqrt(time)
    d = (forward - STRIKE) / deviation
    return deviation * (d * norm.cdf(d) + norm.pdf(d))


@pytest.mark.parametrize(
    ("model", "terms"),
    [(MARKET, {"kind": "swap"}), (STILL, {"kind": "trigger_swap", "barrier": 0.5, "knock": "up_and_out"})],
    ids=["swap", "trigger_swap"],
)
def test_both_legs_of_a_swap_are_paid_after_the_lag(tmp_path, model, terms):
    row = priced(tmp_path, model, swap(strike=STRIKE, spread=0.002, **SPAN, **terms))
    agree(row, ANNUITIES @ (FORWARDS + 0.002 - STRIKE), bias=1e-10)


def test_the_annuity_of_a_swaption_is_paid_after_the_lag(tmp_path):
    annuity, expiry = ANNUITIES.sum(), date(2027, 4, 16)
    expected = annuity * bachelier(ANNUITIES @ FORWARDS / annuity, years(expiry))
    assert priced(tmp_path, MARKET, swap("swaption", STRIKE, **SPAN)).price == pytest.approx(expected, rel=1e-9)


def test_caplets_are_paid_after_the_lag(tmp_path):
    times = [years(start) + (end - timedelta(1) - start).days / 365 / 3 for start, end in pairwise(DATES)]
    row = priced(tmp_path, MARKET, {"type": "cap", "strike": STRIKE, **SPAN})
    assert row.price == pytest.approx(ANNUITIES @ bachelier(FORWARDS, times), rel=1e-9)


@pytest.mark.parametrize("method", ["lattice", "monte_carlo"])
def test_a_model_pays_caplets_after_the_lag(tmp_path, method):
    row = priced(tmp_path, STILL, {"type": "cap", "strike": STRIKE, "method": method, **SPAN})
    agree(row, ANNUITIES @ (FORWARDS - STRIKE), bias=1e-10)


@pytest.mark.parametrize(
    "terms", [{"type": "tarn", "target": 1}, {"type": "cancellable_swap"}], ids=lambda t: t["type"]
)
def test_a_structured_coupon_and_its_funding_are_paid_after_the_lag(tmp_path, terms):
    # Every period is in the holder's favour, so the swap runs to its end.
    product = terms | SPAN | {"side": "payer", "coupon": {"type": "inverse_floater", "strike": 0.07}}
    agree(priced(tmp_path, STILL, product), ANNUITIES @ (FORWARDS - (0.07 - FORWARDS)), bias=1e-10)
