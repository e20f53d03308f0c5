"""A tenor grid for one trade: regular dates on its roll day, and between them any others that it needs."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import count

import numpy as np

from lmmtool.base import limits, notes
from lmmtool.base.errors import InputError
from lmmtool.base.units import SAME_TIME, label
from lmmtool.dates.calendar import NEAR, Calendar
from lmmtool.dates.expiries import quoted_expiries
from lmmtool.dates.rolls import Cycle
from lmmtool.dates.schedule import Schedule, dated_schedule, paper_schedule
from lmmtool.dates.timeline import DatedTimeline, PaperTimeline, Timeline
from lmmtool.numerics.arrays import Array

_DAY = timedelta(days=1)
# An exercise this near its swap's start is an option on that swap. One further off gets a date of its own.
_LONGEST_LEAD = timedelta(days=45)


@dataclass(frozen=True)
class Needs:
    """What a trade asks of its grid."""

    cycle: Cycle | None
    start: float
    end: float
    dates: tuple[float, ...] = ()  # which must be the grid's own
    large: tuple[float, ...] = ()  # where a notional changes hands: a grid date should be within days
    fixings: tuple[tuple[float, float], ...] = ()  # a date, and the fixing that must be its event
    decisions: tuple[tuple[float, float], ...] = ()  # an exercise day, and the first date that it enters
    swaps: tuple[tuple[float, float], ...] = ()  # start and tenor of rates that may run beyond the end
    notice: int | None = None
    expiry: float | None = None  # of a European that is booked today, if its terms give it as a period


@dataclass(frozen=True)
class Shape:
    """The grid that is asked for. It ends at `until`, or with the trade if that is later."""

    period: float
    until: float = 0.0
    stated: bool = False
    quoted: tuple[float, ...] = ()  # the expiries that the market has vols for


def reach(timeline: Timeline, needs: Needs) -> float:
    """How far a trade needs its grid, in years as they would be quoted."""

    def nominal(time: float) -> float:
        if timeline.calendar is None or needs.cycle is None:
            return time
        return _nominal(timeline.calendar, needs.cycle, timeline.calendar.day(time), NEAR)

    return max([nominal(needs.end), *(nominal(start) + tenor for start, tenor in needs.swaps)])


def place(timeline: Timeline, needs: Needs, shape: Shape) -> Schedule:
    until = max(shape.until, reach(timeline, needs))
    _require_size(until / shape.period)
    if isinstance(timeline, PaperTimeline):
        schedule = _on_paper(timeline, needs, shape, until)
    else:
        schedule = _DatedGrid(timeline, needs, shape, until).schedule()
    _require_size(schedule.periods)
    parts = (schedule.times, schedule.events, schedule.nominal, schedule.expiries, schedule.rolls)
    key = (*(part.tobytes() for part in parts), shape.period, shape.stated, round(schedule.reach, 6))
    return timeline.schedules.setdefault(key, schedule)


def _require_size(periods: float) -> None:
    if periods > limits.FORWARDS + SAME_TIME:
        cause = f"the tenor grid would have {periods:.0f} forwards, above the limit of {limits.FORWARDS}"
        raise InputError(f"{cause}. Use a longer period or an earlier end.")


def _nominal(calendar: Calendar, cycle: Cycle, day: date, within: timedelta) -> float:
    months = round((day - cycle.anchor).days / 30.4375)
    if abs(calendar.roll(cycle.anchor, months) - day) < within:
        return round(cycle.nominal + months / 12, 9)
    return calendar.nominal(day, calendar.spot)


def _on_paper(timeline: PaperTimeline, needs: Needs, shape: Shape, until: float) -> Schedule:
    grid_timeline = timeline if shape.period == timeline.period else PaperTimeline(shape.period)
    events = {
        "start": [needs.start],
        "end": [needs.end],
        "the exercise time": [day for day, _ in needs.decisions],
        "the fixing time": [day for _, day in needs.fixings],
        "the date": needs.dates,
        "the end of its swap rate,": [grid_timeline.time_of(start + tenor) for start, tenor in needs.swaps],
    }
    if shape.stated:
        points = grid_timeline.points(until)
        schedule = paper_schedule(points, np.arange(len(points)), True)
        # A zero bond, alone of all trades, may end between the dates of a grid that the config gives.
        for what, wanted in events.items() if needs.end > needs.start or needs.dates else ():
            for time in wanted:
                schedule.index(time, what)
        return schedule
    end = grid_timeline.time_of(until)
    regular = [
        grid_timeline.time_of(float(time)) for time in end - np.arange(0, end - SAME_TIME, grid_timeline.period)[::-1]
    ]
    times = np.unique([0.0, *regular, *needs.large, *(time for wanted in events.values() for time in wanted)])
    times = times[np.diff(times, prepend=-1) > SAME_TIME]
    while len(times) < 3:
        regular.append(float(times[-1]) + grid_timeline.period)
        times = np.append(times, regular[-1])
    rolls = [next((n for n, point in enumerate(regular) if abs(point - time) < SAME_TIME), np.nan) for time in times]
    return paper_schedule(times, np.array(rolls), False)


def _twin(day: date, in_order: list[date]) -> date | None:
    """The nearest, if it is less than a week away."""
    near = in_order[bisect_right(in_order, day - NEAR) : bisect_left(in_order, day + NEAR)]
    return min(near, key=lambda other: abs(other - day), default=None)


class _DatedGrid:
    def __init__(self, timeline: DatedTimeline, needs: Needs, shape: Shape, until: float) -> None:
        assert needs.cycle is not None
        self.calendar = calendar = timeline.calendar
        self.needs, self.cycle, self.shape, self.until = needs, needs.cycle, shape, until
        self.lag = calendar.conventions.spot_lag if needs.notice is None else needs.notice
        self.start, self.end = calendar.day(needs.start), calendar.day(needs.end)
        self.regular: dict[date, int] = {}  # by its number of periods along the cycle
        self.dates = self._dates()
        self.events = {calendar.day(start): calendar.day(day) for start, day in needs.fixings}
        for day, entry in sorted(needs.decisions, reverse=True):
            self._decide(calendar.day(day), calendar.day(entry))

    def _nominal_of(self, number: int) -> float:
        return round(self.cycle.nominal + (self.cycle.months + number * round(12 * self.shape.period)) / 12, 9)

    def _ahead(self) -> int:
        """Of the latest dates so far, those whose event is still to come. A model needs two."""
        latest = {self.start, self.end, *list(self.regular)[-2:]}
        return sum(self._usual_event(day) > self.calendar.asof for day in latest)

    def _dates(self) -> set[date]:
        calendar, cycle, step = self.calendar, self.cycle, round(12 * self.shape.period)
        exact = {self.start, self.end, *map(calendar.day, self.needs.dates)}
        exact_in_order, large = sorted(exact), sorted(set(map(calendar.day, self.needs.large)))
        origin, spot = min(self.start, calendar.spot), calendar.spot
        ends_at = _nominal(calendar, cycle, self.end, NEAR)
        for number in count((round((origin - cycle.anchor).days / 30.4375) - cycle.months) // step - 1):
            day = calendar.roll(cycle.anchor, cycle.months + number * step)
            nearest = day if day in exact else _twin(day, exact_in_order) or _twin(day, large) or day
            if (
                nearest > self.end
                and self._ahead() >= 2
                and max(ends_at, self._nominal_of(number - 1)) > self.until - SAME_TIME
            ):
                break
            if nearest in exact or day >= origin + NEAR:
                self.regular[nearest] = number
        dates = exact | set(self.regular) | ({spot} if self.start >= spot else set())
        for day in sorted(set(large) - dates):
            if min(abs(day - other) for other in dates) >= NEAR:
                dates.add(day)
        return dates

    def _usual_event(self, day: date) -> date:
        event = self.calendar.shift(day, -self.lag) if self.lag else day
        return min(event, self.calendar.asof) if day == self.calendar.spot <= self.start else event

    def _decide(self, day: date, entry: date) -> None:
        """Make this day the event of some date that is not after the entry."""
        if day <= self.calendar.asof or day in self.events.values():
            return
        if self.events.get(entry, day) < day:
            notes.warn(
                "fixing_before_exercise",
                "its coupons fix before the day on which one exercises into them. Exercise is priced as if decided "
                "at the fixing, which leaves out those days' time value.",
                "Check its notice and its fixing lag.",
            )
            return
        before = max(filter(entry.__gt__, self.dates), default=None)
        is_free = entry not in self.events and (
            before is None or self.events.get(before, self._usual_event(before)) < day
        )
        if is_free and self._usual_event(entry) - day <= _LONGEST_LEAD:
            self.events[entry] = day
            return
        natural = min(self.calendar.shift(day, self.lag), entry - _DAY)
        free = [
            other for other in self.dates - set(self.events) if day <= other <= entry and abs(other - natural) < NEAR
        ]
        chosen = min(free, key=lambda other: (abs(other - natural), other), default=natural)
        while chosen in self.events:
            chosen -= _DAY
        self.dates.add(chosen)
        self.events[chosen] = day

    def _nominals(self, dates: list[date]) -> list[float]:
        """A date between regular ones has its own years, unless that would put it level with a neighbour."""
        calendar, known = self.calendar, {day: self._nominal_of(number) for day, number in self.regular.items()}
        known |= {day: calendar.nominal(day, calendar.spot) for day in (calendar.spot,) if day not in known}
        found: list[float] = []
        for n, day in enumerate(dates):
            if day in known:
                found.append(known[day])
                continue
            nominal = _nominal(calendar, self.cycle, day, timedelta(days=0 if day == self.start else 4))
            later = next((other for other in dates[n:] if other in known), None)
            if later and nominal > known[later] - SAME_TIME:
                nominal = known[later] - (later - day).days / 365.25
            if found and nominal < found[-1] + SAME_TIME:
                nominal = found[-1] + (day - dates[n - 1]).days / 365.25
            found.append(nominal)
        return found

    def _expiries(self, events: list[date], nominal: Array) -> Array:
        calendar, needs = self.calendar, self.needs
        expiries = np.array(quoted_expiries(calendar, events, self.shape.quoted, self.shape.period))
        # A label that is the date's own is taken from there, to the last digit.
        expiries = np.where(np.abs(expiries - nominal) < 1e-8, nominal, expiries)
        if needs.expiry is not None:
            expiries[np.array(events) == calendar.day(needs.decisions[0][0])] = needs.expiry
        return expiries

    def schedule(self) -> Schedule:
        calendar, dates = self.calendar, sorted(self.dates)
        events = [self.events.get(day) or self._usual_event(day) for day in dates]
        if events[0] > calendar.asof:
            dates, events = [min(calendar.asof, dates[0] - _DAY), *dates], [calendar.asof, *events]
        for n in range(len(dates) - 1, 0, -1):
            if calendar.asof < events[n] <= events[n - 1]:
                if dates[n - 1] in self.events:
                    cause = f"its fixing and exercise dates around {label(events[n])} come in an order that no grid has"
                    raise InputError(f"{cause}. Shorten its notice, or move those exercise dates.")
                events[n - 1] = events[n] - _DAY
        today = min(sum(event <= calendar.asof for event in events) - 1, len(dates) - 2)
        nominal = np.array(self._nominals(dates)[today:])
        dates, events = dates[today:], events[today:]
        expiries = self._expiries(events, nominal)
        rolls = np.array([self.regular.get(day, np.nan) for day in dates])
        phase = 0 if np.isnan(rolls[-1]) else rolls[-1]  # so that trades that end alike share their grid
        return dated_schedule(
            calendar, dates, events, nominal, expiries, rolls - phase, self.shape.period, self.shape.stated, self.until
        )
