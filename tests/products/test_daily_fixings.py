"""The days of a daily range accrual that have fixed, counted one by one."""

from datetime import date, timedelta

import pytest
import QuantLib as ql

from tests.helpers import config, hull_white, prices
from tests.products.quantlib_market import ASOF, curve, fixings, market, theirs

START = date(2025, 12, 16)  # Christmas and the New Year follow
CALENDARS = {"USD-SOFR": ql.UnitedStates(ql.UnitedStates.SOFR), "EUR-EURIBOR-6M": ql.TARGET()}


@pytest.mark.parametrize("conventions", CALENDARS)
@pytest.mark.parametrize(
    ("end", "lower", "upper", "earns_later"),
    [
        (date(2026, 3, 16), 0.035, 0.045, False),
        (date(2026, 6, 16), 0.036, 0.047, True),
        (date(2026, 6, 16), 0.043, 0.06, False),
    ],
    ids=["all fixed", "forwards in the range", "forwards below it"],
)
def test_a_holiday_repeats_the_fixing_before_it(tmp_path, conventions, end, lower, upper, earns_later):
    calendar = CALENDARS[conventions]

    def earns(day):
        if day >= ASOF:
            return earns_later  # the forwards are near 4%, and do not move
        return lower <= fixings()[calendar.adjust(theirs(day), ql.Preceding).to_date()] < upper

    coupon = {"type": "range_accrual", "observation": "daily", "rate": 0.06, "lower": lower, "upper": upper}
    note = {"type": "structured_swap", "side": "receiver", "start": str(START), "end": str(end), "coupon": coupon}
    note |= {"fixed_period": "6M", "fixed_day_count": "ACT/360", "payment_lag": 2, "gearing": 0}
    model = hull_white(volatility=1e-6, calibrate=None)
    price = prices(config(market(tmp_path, conventions), {"m": model}, {"n": note})).price["n"]
    days = sum(earns(START + timedelta(n)) for n in range((end - START).days))
    paid = calendar.advance(theirs(end), 2, ql.Days)
    assert price == pytest.approx(0.06 * days / 360 * curve().discount(paid), rel=1e-8)
