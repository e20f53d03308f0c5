"""Formulas that read the coupons before, by hand on periods of unequal length."""

import math
from datetime import date
from itertools import pairwise

import numpy as np
import pytest

from tests.helpers import agree, config, hull_white, prices, write

ASOF, RATE = date(2026, 3, 17), 0.04
DATES = [date(2026, 7, 20), date(2026, 10, 20), date(2027, 10, 20), date(2028, 10, 20)]  # with a stub in front
ACCRUALS = np.array([(end - start).days / 360 for start, end in pairwise(DATES)])
DISCOUNTS = np.array([math.exp(-RATE * (day - ASOF).days / 365) for day in DATES[1:]])
STUB, YEAR, LEAP_YEAR = ACCRUALS


@pytest.mark.parametrize(
    ("coupon", "rates"),
    [
        ({"rate": "5% * (1 + paid)"}, [0.05, 0.05 * (1 + 0.05 * STUB), 0.05 * (1 + 0.05 * STUB) * (1 + 0.05 * YEAR)]),
        ({"rate": "min(5%, (8% - paid) / accrual)"}, [0.05, 0.05, (0.08 - 0.05 * (STUB + YEAR)) / LEAP_YEAR]),
        ({"rate": "5%", "ends_when": "paid >= 4%"}, [0.05, 0.05, 0]),
        (
            {"rate": "previous + paid", "initial": 0.02},
            [0.02, 0.02 * (1 + STUB), 0.02 * (1 + 2 * STUB + YEAR + STUB * YEAR)],
        ),
        ({"rate": "previous + 1% * period", "initial": 0.02, "ends_when": "coupon > 4%"}, [0.03, 0.05, 0]),
    ],
    ids=["interest on interest", "a target", "an end by the sum", "both memories", "an end by the coupon"],
)
def test_each_coupon_counts_with_its_own_accrual(tmp_path, coupon, rates):
    curve = {"zero_rates": write(tmp_path / "zeros.csv", f"tenor,zero_rate\n30Y,{RATE}\n")}
    note = {"type": "structured_swap", "side": "receiver", "start": str(DATES[0]), "end": str(DATES[-1])}
    note |= {
        "fixed_period": "1Y",
        "stub": "front",
        "payment_lag": 0,
        "gearing": 0,
        "coupon": {"type": "formula", **coupon},
    }
    market = {"asof": str(ASOF), "conventions": "USD-SOFR", "curve": curve}
    table = prices(config(market, {"m": hull_white(volatility=1e-6, calibrate=None)}, {"n": note}, paths=1024))
    agree(table.loc["n"], DISCOUNTS @ (ACCRUALS * rates), bias=1e-10)
