"""When the rates of a grid's periods stop moving.

A rate that compounds in arrears has its whole vol until its first fixing, and loses it linearly until its last. That is
a day or two after the next event, or weeks after it if that event is a decision with long notice.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from lmmtool.dates.schedule import Schedule
from lmmtool.numerics.arrays import Array

# Fixings this soon after an event count as known at it. They have under 0.02% of its period's variance.
SLACK = 4.5 / 365


class Windows(NamedTuple):
    """By period."""

    first: Array  # the time of its first fixing
    last: Array
    known: Array  # the date at which its rate has stopped

    def joined(self, date: int, end: int) -> "Windows":
        """Of the one rate that compounds over the periods between these dates."""
        return Windows(self.first[date : date + 1], self.last[end - 1 : end], self.known[end - 1 : end])

    def shares(self, periods: Array, times: Array) -> Array:
        """Of its whole vol, that each of these periods' rates has at these times."""
        first, last = self.first[periods], self.last[periods]
        return np.asarray(np.clip((last - times) / np.maximum(last - first, 1e-9), 0, 1))

    def variance_time(self, periods: Array, times: Array) -> Array:
        """The integral of the squared shares from these times on."""
        first, last = self.first[periods], self.last[periods]
        return np.asarray(np.maximum(first - times, 0) + (last - first) * self.shares(periods, times) ** 3 / 3)


class FixingDays(NamedTuple):
    """One rate's fixings that are still to come."""

    times: Array  # rising
    shares: Array  # of the rate: the weight of each and of those after it
    weight: float = 1.0  # with which they take the place of its model's window

    @property
    def variance_time(self) -> float:
        return float(self.shares**2 @ np.diff(self.times, prepend=0.0))

    def exposure(self, since: float, until: float) -> float:
        """The integral of the share."""
        return float(self.shares @ np.diff(np.clip(self.times, since, until), prepend=since))


_windows: WeakKeyDictionary[Schedule, Windows] = WeakKeyDictionary()


def windows_of(schedule: Schedule) -> Windows:
    if schedule not in _windows:
        events, known, calendar = schedule.events[:-1], np.arange(schedule.periods), schedule.calendar
        first = last = events
        if calendar and schedule.compounded:
            first = schedule.times[:-1]
            last = np.maximum([calendar.time(calendar.shift(day, -1)) for day in schedule.dates[1:]], first)
            stops = np.clip(schedule.events.searchsorted(last - SLACK), known + 1, schedule.periods)
            known = np.where(last > events, stops, known)
        _windows[schedule] = Windows(first, last, known)
    return _windows[schedule]
