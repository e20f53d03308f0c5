"""Rate futures: their codes and dates, the days that have fixed, and their convexity."""

import re
from collections.abc import Iterator, Mapping
from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lmmtool.base.units import month_number
from lmmtool.dates.calendar import Calendar, accrual, add_months, day_of_month

_MONTH_CODES = "fghjkmnquvxz"
# The roots of exchanges, Bloomberg and Refinitiv.
_ONE_MONTH = ("sr1", "ser", "s1r", "zq", "ff", "soa")
_THREE_MONTHS = ("", "sr3", "sfr", "sra", "so3", "sfi", "son3", "er", "fei", "i", "ed", "ge", "l", "esr", "er3", "sa3")


def contract_of(label: str, asof: date) -> tuple[date, bool] | None:
    """The month in which it starts, and whether it runs for one month only: from 2025-06, Jun25, M25 or SR1M5."""
    word = re.sub(r"\s+comdty$", "", label.lower())
    if match := re.fullmatch(r"((?:19|20|21)\d\d)[-/]?(0[1-9]|1[0-2])", word):
        return date(int(match[1]), int(match[2]), 1), False
    match = re.fullmatch(r"([a-z]+)[\s-]*(?:20)?(\d\d)", word)
    if match and (month := month_number("jul" if match[1] == "jly" else match[1])):
        return date(2000 + int(match[2]), month, 1), False
    match = re.fullmatch(rf"(\w*?)\s*([{_MONTH_CODES}])[\s-]*(?:20)?(\d\d?)", word)
    if not match or match[1] not in (*_ONE_MONTH, *_THREE_MONTHS):
        return None
    # A year of one digit is the first such that may still be trading.
    earliest = add_months(asof, -3).year
    year = 2000 + int(match[3]) if len(match[3]) == 2 else earliest + (int(match[3]) - earliest) % 10
    return date(year, _MONTH_CODES.index(match[2]) + 1, 1), match[1] in _ONE_MONTH


def month_period(month: date) -> tuple[date, date]:
    return month.replace(day=1), add_months(month.replace(day=1), 1)


def whole_month(start: date, end: date, calendar: Calendar) -> tuple[date, date] | None:
    """The calendar month that these dates stand for, if they are its ends or the business days next to those."""
    first, last = month_period(start)
    is_month = start <= calendar.shift(first, 0) and calendar.shift(last, -1) <= end <= calendar.shift(last, 0)
    return (first, last) if is_month else None


def imm_date(spot: date, count: int) -> date:
    """The third Wednesday of a quarter's last month: the first after spot, the second, and so on."""
    month = add_months(spot.replace(day=1), -spot.month % 3)
    return day_of_month(add_months(month, 3 * (count - (day_of_month(month, "imm") > spot))), "imm")


class Night(NamedTuple):
    day: date
    following: date
    weight: float  # the time for which its rate counts in the contract


def nights(calendar: Calendar, start: date, end: date) -> Iterator[Night]:
    """A holiday takes the rate of the business day before it."""
    days = calendar.business_days(calendar.adjust(start, "preceding"), calendar.shift(end, 0))
    for day, following in pairwise(days):
        yield Night(day, following, accrual(calendar.conventions.float_day_count, max(day, start), min(following, end)))


def missing_fixing(calendar: Calendar, start: date, fixings: Mapping[date, float]) -> date | None:
    """The first that a future which began then needs, and lacks."""
    days = calendar.business_days(calendar.adjust(start, "preceding"), calendar.asof - timedelta(days=1))
    return next((day for day in days if day not in fixings), None)


def forward_rate(
    rate: float, start: float, end: float, length: float, kind: str, vol: float, reversion: float
) -> float:
    """A futures rate less its convexity under Hull-White, for a `term`, `compounded` or `averaged` rate.

    With dx = -a x dt + vol dW, B(t) = (1 - exp(-a t)) / a and V(t) the variance of the integral of x up to t, the
    expected growth over the period exceeds the curve's by exp(c):

        term         c = B(e - s)^2 Var x(s) + B(e - s) vol^2 B(s)^2 / 2
        compounded   c = (V(e) - V(s) + B(e - s)^2 Var x(s) + V(e - s)) / 2

    and the expected sum of averaged rates exceeds the curve's by (V(e) - V(s)) / 2.
    """

    def decayed(time: float, speed: float = reversion) -> float:
        return float(-np.expm1(-speed * time) / speed) if speed else time

    def variance(time: float) -> float:
        # By quadrature, since the closed form cancels badly for a small mean reversion.
        points, weights = np.polynomial.legendre.leggauss(16)
        return float(vol**2 * time / 2 * weights @ [decayed(time * (point + 1) / 2) ** 2 for point in points])

    start = max(start, 0.0)
    drift = (variance(end) - variance(start)) / 2
    if kind == "averaged":
        return rate - drift / length
    spread = decayed(end - start) ** 2 * vol**2 * decayed(start, 2 * reversion)
    if kind == "term":
        excess = spread + decayed(end - start) * vol**2 * decayed(start) ** 2 / 2
    else:
        excess = drift + (spread + variance(end - start)) / 2
    return float(rate + (rate + 1 / length) * np.expm1(-excess))
