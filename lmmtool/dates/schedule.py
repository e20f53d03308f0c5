"""The dates of a tenor grid.

    index:      0          1          2               n
    times:      T0 ------- T1 ------- T2 --- ... ---- Tn      accrual dates
    periods:        F0         F1          ...  F(n-1)        forward j accrues from T_j to T_(j+1)
    events:   t0 = 0      t1         t2              tn       t_j <= T_j: when F_j fixes, and when one may exercise

Models are observed at the events. Bond k pays at T_k; a payment that lags it is scaled by today's forward discount.
The first period is the current one, so T0 may lie in the past.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lmmtool.base.errors import InputError, listing
from lmmtool.base.units import SAME_TIME, Time, label
from lmmtool.dates.calendar import DAYS_A_YEAR, Calendar, accrual
from lmmtool.numerics.arrays import Array


class Spans(NamedTuple):
    """What options on rates between dates of a grid owe to those dates alone."""

    first: Array
    last: Array
    time: Array
    expiry: Array
    tenor: Array
    known: Array


@dataclass(frozen=True, eq=False)
class SwapLayout:
    """Quoted swaps between dates of a grid."""

    spans: Spans
    owners: Array  # by floating period, as are the next two
    starts: Array
    ends: Array
    accruals: Array  # [swap, date], of the fixed coupon that ends then


@dataclass(frozen=True, eq=False)
class Schedule:
    nominal: Array  # years as quoted: from spot, and free of holidays
    expiries: Array  # the quoted expiry of an option that is exercised at each event
    times: Array
    events: Array
    pay_times: Array
    accruals: Array
    option_times: Array  # of each period's caplet: later than its event if the rate compounds in arrears
    rolls: Array  # each date's number among the regular ones; NaN for a date that a trade put between them
    stated: bool  # whether the config gave the grid
    fixed_step: int = 1  # regular periods in a coupon of the quoted swaps' fixed leg
    float_step: int = 1
    calendar: Calendar | None = None
    dates: tuple[date, ...] = ()
    period: float = 0.0  # between a dated grid's regular dates
    reach: float = np.inf  # how far a dated grid was asked to go, in quoted years. It ends up to a period later
    _layouts: dict[tuple[tuple[int, int], ...], SwapLayout] = field(default_factory=dict)

    @property
    def periods(self) -> int:
        return len(self.accruals)

    @property
    def compounded(self) -> bool:
        return self.calendar is not None and self.calendar.conventions.overnight

    def spans(self, first: Array, last: Array) -> Spans:
        tenors = (self.nominal[last] - self.nominal[first]).round(9)
        return Spans(first, last, self.events[first], self.expiries[first], tenors, first)

    @cached_property
    def caplet_expiries(self) -> Array:
        """By period. A compounded caplet is quoted by its own start, however long before it a decision is taken."""
        if self.calendar is None or not self.compounded:
            return self.expiries[:-1]
        calendar, expiries = self.calendar, self.expiries[:-1]
        usual = np.array(
            [calendar.time(calendar.shift(day, -calendar.conventions.spot_lag)) for day in self.dates[:-1]]
        )
        return np.where(usual > 0, np.maximum(expiries, 0) + (usual - self.events[:-1]) * 365 / 365.25, expiries)

    def boundaries(self, first: int, last: int, step: int) -> list[int]:
        """Where a quoted swap's coupons begin and end, counted back from its end."""
        return [*self._coupons(np.array([first]), np.array([last]), step)[1].tolist(), last]

    def _coupons(self, first: Array, last: Array, step: int) -> tuple[Array, Array, Array]:
        """Of the quoted swaps between these dates: each coupon's swap, start and end. They count back from the end."""
        dates, phases = np.arange(self.periods + 1), self.rolls % step
        is_inner = (phases == np.fmax(phases[last, None], 0)) & (first[:, None] < dates) & (dates < last[:, None])
        owners, starts = (is_inner | (dates == first[:, None])).nonzero()
        return owners, starts, (is_inner | (dates == last[:, None])).nonzero()[1]

    def _fixed_accruals(self, starts: Array, ends: Array) -> Array:
        lengths = self.times[ends] - self.times[starts]
        if self.calendar is None:
            return np.asarray(lengths)
        day_count, size = self.calendar.conventions.fixed_day_count, self.periods + 1
        if days := DAYS_A_YEAR.get(day_count):
            return np.asarray(np.rint(365 * lengths) / days)
        pairs, which = np.unique(starts * size + ends, return_inverse=True)
        accruals = np.array([accrual(day_count, self.dates[n // size], self.dates[n % size]) for n in pairs.tolist()])
        # On an American's close dates, months of 30 days would make the stubs' vols jump about.
        irregular = np.concatenate([[False], np.isnan(self.rolls), [False]])
        is_close = irregular[1:-1] & (irregular[:-2] | irregular[2:]) & day_count.startswith("30")
        return np.where(is_close[starts], lengths, accruals[which])

    @cached_property
    def coterminals(self) -> SwapLayout:
        return self.layout(tuple((first, self.periods) for first in range(1, self.periods)))

    def layout(self, spans: tuple[tuple[int, int], ...]) -> SwapLayout:
        """Kept, as it is the same on every bumped curve."""
        if spans not in self._layouts:
            first, last = np.array(spans, int).reshape(-1, 2).T
            floating = self._coupons(first, last, self.float_step)
            owners, starts, ends = (
                floating if self.fixed_step == self.float_step else self._coupons(first, last, self.fixed_step)
            )
            accruals = np.zeros((len(spans), self.periods + 1))
            accruals[owners, ends] = self._fixed_accruals(starts, ends)
            self._layouts[spans] = SwapLayout(self.spans(first, last), *floating, accruals)
        return self._layouts[spans]

    def find(self, nominal: float) -> int | None:
        index = int(np.argmin(np.abs(self.nominal - nominal)))
        return index if abs(self.nominal[index] - nominal) < SAME_TIME else None

    def date_at(self, time: float) -> int:
        """The last date at or before this time, or the first."""
        return max(int(self.times.searchsorted(time + 1e-9)) - 1, 0)

    def event_at(self, time: float) -> int:
        """The last event at or before this time, or today."""
        return max(int(self.events.searchsorted(time + 1e-9)) - 1, 0)

    def index(self, time: Time, what: str) -> int:
        if isinstance(time, date):
            if self.calendar is None:
                raise InputError(
                    f"{what} is a date, which needs a dated market. Add asof and conventions, or write 5Y."
                )
            for times in (self.times, self.events):
                if len(found := np.flatnonzero(times == self.calendar.time(self.calendar.adjust(time)))):
                    return int(found[0])
            order = np.argsort([abs((day - time).days) for day in self.dates])
        elif (index := self.find(time)) is not None:
            return index
        else:
            order = np.argsort(np.abs(self.nominal - time))
        near = listing(self.label(int(k)) for k in sorted(order[:2]))
        raise InputError(
            f"{what} {label(time)} is not on the tenor grid (nearest: {near}). Move it, or change `tenor`."
        )

    def label(self, index: int) -> str:
        return label(self.dates[index] if self.dates else float(self.nominal[index]))


def compounding_time(calendar: Calendar, start: date, end: date) -> float:
    """The variance time of a rate that compounds in arrears: its vol decays linearly from first fixing to last."""
    first, last = calendar.time(start), calendar.time(calendar.shift(end, -1))
    left = max(last, 0.0) - max(first, 0.0)
    return max(first, 0.0) + left**3 / (3 * max(last - first, 1e-9) ** 2)


def paper_schedule(times: Array, rolls: Array, stated: bool) -> Schedule:
    return Schedule(times, times, times, times, times[1:], np.diff(times), times[:-1], 1.0 * rolls, stated)


def dated_schedule(
    calendar: Calendar,
    dates: Sequence[date],
    events: Sequence[date],
    nominal: Array,
    expiries: Array,
    rolls: Array,
    period: float,
    stated: bool,
    reach: float,
) -> Schedule:
    conventions = calendar.conventions
    event_times = np.maximum([calendar.time(day) for day in events], 0)
    option_times = event_times[:-1]
    if conventions.overnight:
        option_times = np.array([compounding_time(calendar, start, end) for start, end in pairwise(dates)])
    return Schedule(
        nominal,
        expiries,
        np.array([calendar.time(day) for day in dates]),
        event_times,
        np.array([calendar.time(calendar.shift(day, conventions.payment_lag)) for day in dates[1:]]),
        np.array([accrual(conventions.float_day_count, start, end) for start, end in pairwise(dates)]),
        option_times,
        1.0 * rolls,
        stated,
        max(round(conventions.fixed_period / period), 1),
        max(round(conventions.float_period / period), 1),
        calendar,
        tuple(dates),
        period,
        reach,
    )
