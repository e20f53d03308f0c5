"""How a market counts time: in the papers' plain year fractions, or on a calendar.

Everything above this layer speaks in times: years from today, which on a calendar are whole days over 365.
"""

from dataclasses import dataclass, field, replace
from datetime import date
from functools import lru_cache

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.base.units import SAME_TIME, Time, label
from lmmtool.dates.calendar import DAYS_A_YEAR, Calendar, accrual
from lmmtool.dates.schedule import Schedule, dated_schedule, paper_schedule
from lmmtool.numerics.arrays import Array

WEEK = 6.5 / 365  # two dates closer than this are one roll date, moved by holidays


@lru_cache(256)
def _paper_points(given: tuple[float, ...], period: float, until: float) -> Array:
    more = given[-1] + period * np.arange(1, np.ceil((until - given[-1]) / period) + 2)
    points = np.round(np.concatenate([given, more]), 12)
    return points[: max(int(np.searchsorted(points, until - SAME_TIME)), 1) + 1]


class _SharingSchedules:
    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"schedules": {}}  # a job that is sent to a worker must not take every trade's along


@dataclass(frozen=True, eq=False)
class PaperTimeline(_SharingSchedules):
    """Plain year fractions, with both legs of a swap on the grid."""

    period: float
    times: tuple[float, ...] = ()  # an uneven grid, from 0; beyond it `period` goes on
    calendar: None = None
    first_caplet = 1
    schedules: dict[object, Schedule] = field(default_factory=dict)

    @property
    def cap_period(self) -> float:
        return self.period

    def points(self, until: float) -> Array:
        """Grid times up to the first one at or after `until`."""
        return _paper_points(self.times or (0.0,), self.period, float(until)).copy()

    def standard(self, period: float, until: float) -> Schedule:
        times = self.points(until)
        return self.schedules.setdefault(len(times), paper_schedule(times, np.arange(len(times)), True))

    def time_of(self, when: Time) -> float:
        """A time that is written as 0.0833 is the grid's one month."""
        if isinstance(when, date):
            raise InputError("dates and notice days need a dated market. Add asof and conventions, or write 5Y.")
        points = self.points(when)
        nearest = float(points[np.argmin(np.abs(points - when))])
        return nearest if abs(nearest - when) < SAME_TIME else round(when, 12)

    def shift(self, time: float, business_days: int | None) -> float:
        if business_days:
            raise InputError("dates and notice days need a dated market. Add asof and conventions, or write 5Y.")
        return time

    def accrual(self, day_count: str, start: float, end: float) -> float:
        return end - start

    def is_paid(self, time: float) -> bool:
        return time < 0

    def label(self, time: float) -> str:
        return label(time)


@dataclass(frozen=True, eq=False)
class DatedTimeline(_SharingSchedules):
    calendar: Calendar
    period: float
    schedules: dict[object, Schedule] = field(default_factory=dict)  # so that trades on the same dates share a grid

    @property
    def first_caplet(self) -> int:
        # A term rate's first period has already fixed.
        return 0 if self.calendar.conventions.overnight else 1

    @property
    def cap_period(self) -> float:
        return self.calendar.conventions.cap_period

    def standard(self, period: float, until: float) -> Schedule:
        """The grid that rolls from spot."""
        count, calendar = max(int(np.ceil(until / period - SAME_TIME)), 1), self.calendar
        if (period, count) not in self.schedules:
            months = round(12 * period) * np.arange(count + 1)
            dates = [calendar.roll(calendar.spot, int(m)) for m in months]
            events = [calendar.asof, *(calendar.shift(day, -calendar.conventions.spot_lag) for day in dates[1:])]
            self.schedules[period, count] = dated_schedule(
                calendar, dates, events, months / 12, months / 12, np.arange(count + 1), period, True, count * period
            )
        return self.schedules[period, count]

    def time_of(self, when: Time) -> float:
        """A period counts from spot."""
        return self.calendar.time(self.calendar.advance(self.calendar.at_booking.spot, when))

    def shift(self, time: float, business_days: int) -> float:
        return self.calendar.time(self.calendar.shift(self.calendar.day(time), business_days))

    def accrual(self, day_count: str, start: float, end: float) -> float:
        if days := DAYS_A_YEAR.get(day_count):
            return (round(365 * end) - round(365 * start)) / days
        return accrual(day_count, self.calendar.day(start), self.calendar.day(end))

    def booked_on(self, day: date) -> "DatedTimeline":
        return self if day == self.calendar.asof else replace(self, calendar=replace(self.calendar, booked=day))

    def is_paid(self, time: float) -> bool:
        """Today's payments are made, and no part of today's value."""
        return time <= 0

    def label(self, time: float) -> str:
        return self.calendar.day(time).isoformat()


Timeline = PaperTimeline | DatedTimeline
