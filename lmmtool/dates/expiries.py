"""The expiry at which an option reads the vol quotes.

It is the years to its day, so that it rolls down the quotes evenly. But weekends and holidays move a quoted option's
day, so around that day the years are bent to pass through the quote's own label.
"""

from datetime import date
from functools import lru_cache

import numpy as np

from lmmtool.base.units import whole_months
from lmmtool.dates.calendar import Calendar

_BEND = 12  # days on either side, which is more than any holiday moves a date


def _quoted_days(calendar: Calendar, expiry: float) -> list[date]:
    """An option's expiry counts from today. A quoted cap's dates roll from spot, and may fix a little apart from it."""
    if (months := whole_months(expiry)) is None:
        return [calendar.advance(calendar.asof, expiry)]
    start = calendar.roll(calendar.spot, months)
    return [calendar.roll(calendar.asof, months), calendar.shift(start, -calendar.conventions.spot_lag)]


@lru_cache(64)
def _knots(calendar: Calendar, quoted: tuple[float, ...]) -> tuple[list[int], list[float]]:
    """Days from today, and their expiries. Both rise."""
    days, expiries = [0], [0.0]
    for expiry in quoted:
        own = sorted({(day - calendar.asof).days for day in _quoted_days(calendar, expiry)})
        if own[0] - days[-1] > 2 * _BEND:
            straight = [days[-1] + _BEND, own[0] - _BEND]
            days, expiries = [*days, *straight], [*expiries, *(day / 365.25 for day in straight)]
        own = [day for day in own if day > days[-1]]
        days, expiries = [*days, *own], [*expiries, *[expiry] * len(own)]
    return days, expiries


def quoted_expiries(calendar: Calendar, days: list[date], quoted: tuple[float, ...], period: float) -> list[float]:
    """Of options that expire on these days. The `quoted` expiries, and multiples of `period`, keep their labels."""
    counts = np.array([(day - calendar.asof).days for day in days])
    step, last = round(12 * period), int(counts.max() / 30.4375) + 2
    months = {whole_months(expiry) or 0 for expiry in quoted} | set(range(step, last + step, step))
    # Under a year days and weeks are quoted too. Any other odd expiry is a date's own years.
    odd = [e for e in quoted if e < 1 and whole_months(e) is None and abs(365 * e - round(365 * e)) < 1e-6]
    knots = _knots(calendar, tuple(sorted([*odd, *(m / 12 for m in months if 0 < m < last + step)])))
    return list(np.where(counts < 0, counts / 365.25, np.interp(counts, *knots)).round(9).tolist())
