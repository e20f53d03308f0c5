"""One made-up market, as lmmtool reads it and as QuantLib holds it."""

import math
from datetime import date, timedelta
from functools import cache

import QuantLib as ql

from tests.helpers import write

ASOF = date(2026, 3, 17)
PILLARS = {date(2027, 3, 17): 0.04, date(2029, 3, 16): 0.035, date(2036, 3, 14): 0.038, date(2070, 3, 10): 0.04}
HULL_WHITE = {"type": "quasi_gaussian", "mean_reversion": 0.03, "skew": 0, "volatility": 0.01}
DAY_COUNTS = {
    "ACT/360": ql.Actual360(),
    "ACT/365F": ql.Actual365Fixed(),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30U/360": ql.Thirty360(ql.Thirty360.USA),
    "30E/360": ql.Thirty360(ql.Thirty360.European),
    "ACT/ACT": ql.ActualActual(ql.ActualActual.ISDA),
}


def theirs(day):
    return ql.Date(day.day, day.month, day.year)


@cache
def fixings():
    """A rate for every day, different from its neighbours', so that taking the wrong day shows."""
    return {ASOF - timedelta(n): round(0.04 + 0.01 * math.sin(n * n), 6) for n in range(1, 1500)}


def market(folder, conventions="USD-SOFR", **more):
    zeros = "date,zero_rate\n" + "".join(f"{day},{rate}\n" for day, rate in PILLARS.items())
    past = "date,rate\n" + "".join(f"{day},{rate}\n" for day, rate in fixings().items())
    files = {
        "curve": {"zero_rates": write(folder / "zeros.csv", zeros)},
        "fixings": write(folder / "fixings.csv", past),
    }
    return {"asof": str(ASOF), "conventions": conventions, **files, **more}


def curve():
    ql.Settings.instance().evaluationDate = theirs(ASOF)
    discounts = [math.exp(-rate * (day - ASOF).days / 365) for day, rate in PILLARS.items()]
    made = ql.DiscountCurve([theirs(day) for day in (ASOF, *PILLARS)], [1.0, *discounts], ql.Actual365Fixed())
    return ql.YieldTermStructureHandle(made)


def index(conventions, handle):
    ql.IndexManager.instance().clearHistories()
    made = ql.Sofr(handle) if conventions == "USD-SOFR" else ql.Euribor(ql.Period(conventions[-2:]), handle)
    days = [day for day in fixings() if made.isValidFixingDate(theirs(day))]
    made.addFixings([theirs(day) for day in days], [fixings()[day] for day in days])
    return made
