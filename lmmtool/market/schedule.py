"""The dates of a tenor grid.

    index:      0          1          2               n
    times:      T0 ------- T1 ------- T2 --- ... ---- Tn      accrual dates
    periods:        F0         F1          ...  F(n-1)        forward j accrues from T_j to T_(j+1)
    events:   t0 = 0      t1         t2              tn       t_j <= T_j: when F_j fixes, and when one may exercise

Models are observed at the events. Bond k pays at T_k; a payment that lags it is scaled by today's forward discount.
"""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from itertools import pairwise

import numpy as np

from lmmtool.base.errors import InputError, listing
from lmmtool.base.units import SAME_TIME, Time, label
from lmmtool.market.calendar import Calendar, accrual
from lmmtool.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Schedule:
    nominal: Array  # years as quoted: from spot, and free of holidays
    times: Array
    events: Array
    pay_times: Array
    accruals: Array
    option_times: Array  # of each period's caplet: later than its event if the rate compounds in arrears
    fixed_step: int = 1  # periods in a coupon of the fixed leg
    float_step: int = 1
    calendar: Calendar | None = None
    dates: tuple[date, ...] = ()
    event_dates: tuple[date, ...] = ()
    today: int = 0  # the last event that is not in the future; above 0 for a seasoned deal
    own_notice: bool = False  # whether the events are not the usual spot lag before the dates

    @property
    def periods(self) -> int:
        return len(self.accruals)

    @property
    def compounded(self) -> bool:
        return self.calendar is not None and self.calendar.conventions.overnight

    @cached_property
    def expiries(self) -> Array:
        """The quoted expiry of an option that is exercised at each event."""
        if not (self.own_notice and self.calendar):
            return self.nominal
        return np.array([self.calendar.nominal(day, self.calendar.asof) for day in self.event_dates])

    def live(self) -> "Schedule":
        """Without the periods before the current one."""
        arrays = ("nominal", "times", "events", "pay_times", "accruals", "option_times", "dates", "event_dates")
        return replace(self, today=0, **{name: getattr(self, name)[self.today :] for name in arrays})

    def boundaries(self, first: int, last: int, step: int) -> list[int]:
        """Where a leg's coupons begin and end, counted back from its end."""
        return [first, *range(last - (last - first - 1) // step * step, last + 1, step)]

    def fixed_accruals(self, boundaries: list[int]) -> Array:
        if self.calendar is None:
            return np.diff(self.times[boundaries])
        day_count = self.calendar.conventions.fixed_day_count
        return np.array([accrual(day_count, self.dates[a], self.dates[b]) for a, b in pairwise(boundaries)])

    def find(self, nominal: float) -> int | None:
        index = int(np.argmin(np.abs(self.nominal - nominal)))
        return index if abs(self.nominal[index] - nominal) < SAME_TIME else None

    def index(self, time: Time, what: str) -> int:
        """A date may be a period's start, or the day on which one exercises into it."""
        if isinstance(time, date):
            if self.calendar is None:
                raise InputError(
                    f"{what} is a date, which needs a dated market. Add asof and conventions, or write 5Y."
                )
            for days in (self.dates, self.event_dates):
                if self.calendar.adjust(time) in days:
                    return days.index(self.calendar.adjust(time))
            order = np.argsort([abs((day - time).days) for day in self.dates])
        elif (index := self.find(time)) is not None:
            return index
        else:
            order = np.argsort(np.abs(self.nominal - time))
        near = listing(self.label(int(k)) for k in sorted(order[:2]))
        remedy = "give its lead as `notice`" if isinstance(time, date) and "exercise" in what else "change `tenor`"
        raise InputError(f"{what} {label(time)} is not on the tenor grid (nearest: {near}). Move it, or {remedy}.")

    def label(self, index: int) -> str:
        return label(self.dates[index] if self.dates else float(self.nominal[index]))
