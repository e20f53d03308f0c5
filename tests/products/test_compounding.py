"""Caplets on an overnight rate, which goes on moving while it compounds, against closed forms."""

import math
from datetime import date

import pytest
from scipy.stats import norm

from tests.helpers import MARKET, agree, config, hull_white, lmm, prices, write

ASOF, START, END = date(2026, 3, 17), date(2026, 6, 17), date(2026, 9, 17)
RATE, VOL, STRIKE = 0.04, 0.01, 0.041
CAPLET = {"type": "cap", "start": str(START), "end": str(END), "strike": STRIKE}

# SONIA has no lags, and accrues ACT/365F as the curve does.
BEGINS, ENDS = ((day - ASOF).days / 365 for day in (START, END))
LAST_FIXING, ACCRUAL = ENDS - 1 / 365, ENDS - BEGINS
FORWARD, DISCOUNT = math.expm1(RATE * ACCRUAL) / ACCRUAL, math.exp(-RATE * ENDS)
# A vol that decays linearly to zero leaves a third of the period's variance.
DECAYING = BEGINS + (LAST_FIXING - BEGINS) / 3


def priced(tmp_path, model, product, **conventions):
    market = {
        "asof": str(ASOF),
        "conventions": {"preset": "GBP-SONIA", **conventions},
        "curve": {"zero_rates": write(tmp_path / "zeros.csv", f"tenor,zero_rate\n30Y,{RATE}\n")},
        "caplets": {"flat": VOL, "type": "normal"},
    }
    return prices(config(market, {"m": model}, {"p": product}, end="6M", period="3M", paths=32_768)).loc["p"]


def bachelier(time):
    deviation = VOL * math.sqrt(time)
    d = (FORWARD - STRIKE) / deviation
    return DISCOUNT * ACCRUAL * deviation * (d * norm.cdf(d) + norm.pdf(d))


def ho_lee():
    """The period's growth is lognormal, with the variance of the short rate's integral."""
    deviation = VOL * ACCRUAL * math.sqrt(BEGINS + ACCRUAL / 3)
    growth, strike = 1 + ACCRUAL * FORWARD, 1 + ACCRUAL * STRIKE
    d = math.log(growth / strike) / deviation + deviation / 2
    return DISCOUNT * (growth * norm.cdf(d) - strike * norm.cdf(d - deviation))


def test_a_compounded_caplet_gains_a_third_of_the_variance_of_its_period(tmp_path):
    assert priced(tmp_path, MARKET, CAPLET).price == pytest.approx(bachelier(DECAYING), rel=1e-9)


@pytest.mark.parametrize("model", [MARKET, lmm({"type": "constant"}, calibrate={"to": ["caplets"], "strike": "deal"})])
def test_a_vol_quoted_to_the_last_fixing_runs_undecayed_until_then(tmp_path, model):
    row = priced(tmp_path, model, CAPLET, cap_vol_time="last_fixing")
    assert row.price == pytest.approx(bachelier(LAST_FIXING), rel=1e-8)
    assert row.implied_vol == pytest.approx(VOL, rel=1e-8)


@pytest.mark.parametrize(("quoted", "time"), [("decaying", DECAYING), ("last_fixing", LAST_FIXING)])
def test_a_compounded_digital_has_the_variance_of_the_caplet(tmp_path, quoted, time):
    digital = {"type": "digital_caplet", "expiry": str(START), "strike": STRIKE}
    expected = DISCOUNT * norm.cdf((FORWARD - STRIKE) / (VOL * math.sqrt(time)))
    assert priced(tmp_path, MARKET, digital, cap_vol_time=quoted).price == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("method", ["lattice", "monte_carlo"])
def test_a_short_rate_model_keeps_a_compounded_rate_moving_through_its_period(tmp_path, method):
    model = hull_white(mean_reversion=0, volatility=VOL, calibrate=None)
    # The model stops a day sooner and its noise is normal, which costs 0.5%. A rate frozen at the start loses 16%.
    agree(priced(tmp_path, model, CAPLET | {"method": method}), ho_lee(), bias=0.01 * ho_lee())
