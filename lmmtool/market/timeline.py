"""From a product's dates to its tenor grid: in the papers' setting, or on a calendar."""

from dataclasses import dataclass, field
from datetime import date
from itertools import count, pairwise

import numpy as np

from lmmtool.base import limits
from lmmtool.base.errors import InputError
from lmmtool.base.units import SAME_TIME, Time, label, whole_months
from lmmtool.market.calendar import NEAR, Calendar, accrual
from lmmtool.market.schedule import Schedule
from lmmtool.numerics.arrays import Array


@dataclass(frozen=True)
class Span:
    """When a product runs: from `start` or `expiry`, to `end` or for `tenor`."""

    start: Time | None = None
    end: Time | None = None
    expiry: Time | None = None
    tenor: float | None = None
    notice: int | None = None
    beyond: float = 0.0  # how far past its end the rates that it observes run


@dataclass(frozen=True)
class Placement:
    schedule: Schedule
    first: int
    last: int


def _require_size(periods: float) -> None:
    if periods > limits.FORWARDS:
        cause = f"the tenor grid would have {periods:.0f} forwards, above the limit of {limits.FORWARDS}"
        raise InputError(f"{cause}. Use a longer period or an earlier end.")


@dataclass(frozen=True, eq=False)
class PaperTimeline:
    """Plain year fractions, with both legs of a swap on the grid."""

    period: float
    times: tuple[float, ...] = ()  # an uneven grid, from 0; beyond it `period` goes on
    calendar: None = None
    first_caplet = 1
    _schedules: dict[int, Schedule] = field(default_factory=dict)

    @property
    def cap_period(self) -> float:
        return self.period

    def points(self, until: float) -> Array:
        """Grid times up to the first one at or after `until`."""
        given = np.array(self.times or (0.0,))
        more = given[-1] + self.period * np.arange(1, np.ceil((until - given[-1]) / self.period) + 2)
        points = np.round(np.concatenate([given, more]), 12)
        return points[: max(int(np.searchsorted(points, until - SAME_TIME)), 1) + 1]

    def standard(self, period: float, until: float) -> Schedule:
        times = self.points(until)
        made = Schedule(times, times, times, times[1:], np.diff(times), times[:-1])
        return self._schedules.setdefault(len(times), made)

    def reach(self, span: Span) -> float:
        start, end = self._ends(span)
        return max(end + span.beyond, start)

    def _ends(self, span: Span) -> tuple[float, float]:
        start = span.start if span.start is not None else span.expiry or 0.0
        if isinstance(start, date) or isinstance(span.end, date) or span.notice:
            raise InputError("dates and notice days need a dated market. Add asof and conventions, or write 5Y.")
        if span.end is None and span.tenor is None:
            return start, float(self.points(start + 2 * SAME_TIME)[-1])
        return start, span.end if span.end is not None else start + (span.tenor or 0.0)

    def place(self, span: Span, until: float) -> Placement:
        schedule = self.standard(self.period, until)
        _require_size(schedule.periods)
        start, end = self._ends(span)
        first = schedule.index(start, "start" if span.expiry is None else "expiry")
        return Placement(schedule, first, schedule.index(end, "end"))


@dataclass(frozen=True)
class _Frame:
    """Roll dates are `months` and any number of periods away from the anchor; the last of the product's is `months`."""

    anchor: date
    nominal: float  # of the anchor
    months: int
    start: date
    expiry: date | None


@dataclass(frozen=True, eq=False)
class DatedTimeline:
    """Products that roll on the same days share a grid. Any other gets a grid through its own dates."""

    calendar: Calendar
    period: float
    _schedules: dict[object, Schedule] = field(default_factory=dict)
    _placements: dict[object, Placement] = field(default_factory=dict)

    @property
    def first_caplet(self) -> int:
        # A term rate's first period has already fixed.
        return 0 if self.calendar.conventions.overnight else 1

    @property
    def cap_period(self) -> float:
        return self.calendar.conventions.cap_period

    def standard(self, period: float, until: float) -> Schedule:
        """The grid that rolls from spot."""
        months = round(12 * period) * np.arange(max(np.ceil(until / period - SAME_TIME), 1) + 1, dtype=int)
        dates = [self.calendar.roll(self.calendar.spot, int(m)) for m in months]
        return self._schedule(dates, (months / 12).tolist(), period, None, {})

    def _frame(self, span: Span) -> _Frame:
        calendar, spot = self.calendar, self.calendar.spot
        expiry = None if span.expiry is None else calendar.advance(calendar.asof, span.expiry)
        if expiry is not None:
            start = calendar.shift(expiry, calendar.conventions.spot_lag if span.notice is None else span.notice)
        else:
            start = calendar.advance(spot, span.start or 0.0)
        if isinstance(span.end, date):
            return _Frame(span.end, calendar.nominal(span.end, spot), 0, start, expiry)
        if span.end is not None:
            if (months := whole_months(span.end)) is None:
                return _Frame(calendar.advance(spot, span.end), span.end, 0, start, expiry)
            return _Frame(spot, 0.0, months, start, expiry)
        months = whole_months(span.tenor or self.period)
        if not months:
            raise InputError(
                f"the tenor {label(span.tenor or 0.0)} is no whole number of months. Round it, or give end."
            )
        begins = span.start or 0.0 if span.expiry is None else span.expiry
        if isinstance(begins, date):
            nominal = calendar.nominal(begins, spot if expiry is None else calendar.asof)
            return _Frame(begins if expiry is None else start, nominal, months, start, expiry)
        if expiry is None and (offset := whole_months(begins)) is not None:
            return _Frame(spot, 0.0, offset + months, start, None)
        return _Frame(start, begins, months, start, expiry)

    def reach(self, span: Span) -> float:
        frame = self._frame(span)
        return frame.nominal + frame.months / 12 + span.beyond

    def place(self, span: Span, until: float) -> Placement:
        if (span, until) not in self._placements:
            self._placements[span, until] = self._place(span, until)
        return self._placements[span, until]

    def _place(self, span: Span, until: float) -> Placement:
        calendar, frame, step = self.calendar, self._frame(span), round(12 * self.period)
        _require_size(until / self.period)
        end = calendar.roll(frame.anchor, frame.months)
        if end <= max(frame.start, calendar.asof):
            cause = "has already ended" if end <= calendar.asof else f"does not end after its start on {frame.start}"
            raise InputError(f"it {cause} (its end is {end}). Correct its dates, or remove it.")
        if frame.expiry and frame.expiry > calendar.asof and frame.start <= calendar.spot:
            cause = f"it expires on {frame.expiry} into a swap that starts by spot, where the tenor grid begins"
            raise InputError(f"{cause}. Give a later expiry, or remove notice.")
        extra = max(int(np.ceil((until - frame.nominal - frame.months / 12) / self.period - SAME_TIME)), 0)
        origin = min(frame.start, calendar.spot)
        points = {calendar.spot: 0.0} if frame.start >= calendar.spot else {}
        points[frame.start] = calendar.nominal(frame.start, calendar.spot)
        for months in count(frame.months + extra * step, -step):
            day, nominal = calendar.roll(frame.anchor, months), round(frame.nominal + months / 12, 9)
            if months < frame.months and abs(day - frame.start) < NEAR:
                points[frame.start] = nominal
            elif months >= frame.months or day >= origin + NEAR:
                points[day] = nominal
            else:
                break
        dates = sorted(points)
        moved = {frame.start: frame.expiry} if frame.expiry else {}
        schedule = self._schedule(dates, [points[day] for day in dates], self.period, span.notice, moved)
        return Placement(schedule, dates.index(frame.start), dates.index(end))

    def _schedule(
        self, dates: list[date], nominal: list[float], period: float, notice: int | None, moved: dict[date, date]
    ) -> Schedule:
        calendar, conventions = self.calendar, self.calendar.conventions
        lag = conventions.spot_lag if notice is None else notice
        events = [moved.get(day) or calendar.shift(day, -lag) for day in dates]
        if dates[0] == calendar.spot:
            events[0] = min(events[0], calendar.asof)
        key = (tuple(dates), tuple(events), tuple(nominal), period)
        if key in self._schedules:
            return self._schedules[key]
        times, event_times = (np.array([calendar.time(day) for day in days]) for days in (dates, events))
        option_times = np.maximum(event_times[:-1], 0)
        if conventions.overnight:
            # The vol of a compounded rate decays linearly from its first fixing to its last.
            first, last = times[:-1], np.array([calendar.time(calendar.shift(day, -1)) for day in dates[1:]])
            left = np.maximum(last, 0) - np.maximum(first, 0)
            option_times = np.maximum(first, 0) + left**3 / (3 * np.maximum(last - first, 1e-9) ** 2)
        self._schedules[key] = Schedule(
            np.array(nominal),
            times,
            np.maximum(event_times, 0),
            np.array([calendar.time(calendar.shift(day, conventions.payment_lag)) for day in dates[1:]]),
            np.array([accrual(conventions.float_day_count, a, b) for a, b in pairwise(dates)]),
            option_times,
            max(round(conventions.fixed_period / period), 1),
            max(round(conventions.float_period / period), 1),
            calendar,
            tuple(dates),
            tuple(events),
            min(max(int(np.sum(event_times <= 0)) - 1, 0), len(dates) - 2),
            lag != conventions.spot_lag,
        )
        return self._schedules[key]


Timeline = PaperTimeline | DatedTimeline
