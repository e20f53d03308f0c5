"""A right's dates, and what each of them enters or cancels."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from itertools import chain, count, pairwise

import numpy as np

from lmmtool.base import limits
from lmmtool.base.units import SAME_TIME, Time, whole_months
from lmmtool.dates.calendar import add_months
from lmmtool.dates.rolls import paying_calendar
from lmmtool.dates.timeline import WEEK, Timeline
from lmmtool.products.contract import Cut, Exercise, Leg
from lmmtool.products.cuts import after
from lmmtool.spec.legs import DateTerms
from lmmtool.spec.trade import ExerciseTerms, OptionTerms

_AMERICAN_DATES = 120  # about so many stand for an American's every day, but none closer than a week


class ExerciseDates:
    """From a date in the term sheet to the day of the decision and the time at which it takes effect."""

    def __init__(
        self, terms: OptionTerms, days: DateTerms, legs: Sequence[Leg], timeline: Timeline, cancels: bool
    ) -> None:
        self._keeps_fixing = terms.entry == "accrued" or (terms.entry == "stub" and cancels)
        self.terms, self._every_leg, self.timeline = terms, legs, timeline
        self.legs = legs = [leg for leg in legs if leg.period]  # a principal has no periods to enter
        self._adjusted: dict[float, float] = {}
        self.at_once = terms.entry in ("accrued", "stub")
        market = timeline.calendar
        self.calendar = market and market.with_terms(days.calendar, None if days.roll == "unadjusted" else days.roll)
        self._paying = market and paying_calendar(market, days)
        self.is_daily = self.at_once and getattr(terms, "style", None) == "american"
        self.notice = terms.notice if terms.notice is not None else market.conventions.spot_lag if market else 0
        # A structured coupon cannot be split, so where there is one only its periods can be entered.
        whole = [leg for leg in legs if leg.sets_exercise_dates and terms.entry is None] or legs
        starts = set(map(self.adjust, {start for leg in whole for start in leg.starts}))
        self.starts: dict[float, float] = {}  # each start's business day -> its earliest form on any leg
        for start in sorted({start for leg in legs for start in leg.starts}, reverse=True):
            if (day := self.adjust(start)) in starts:
                self.starts[day] = start
        self._decisions = {start: self.shift(start, -self.notice) for start in self.starts}
        self._rolls = set(self.starts.values())
        self.by_decision = {day: start for start, day in self._decisions.items()}

    def adjust(self, time: float) -> float:
        if self.calendar and time not in self._adjusted:
            self._adjusted[time] = self.calendar.time(self.calendar.adjust(self.calendar.day(time)))
        return self._adjusted.get(time, time)

    def shift(self, time: float, days: int) -> float:
        if self.calendar is None or not days:
            return self.timeline.shift(time, days) if days else time
        return self.calendar.time(self.calendar.shift(self.calendar.day(time), days))

    def time_of(self, when: Time) -> float:
        """A period counts from spot, and stands for the coupon date that it nearly is."""
        if isinstance(when, date) and self.calendar:
            return self.calendar.time(when)
        return self.snapped(self.timeline.time_of(when))

    def snapped(self, time: float) -> float:
        nearest = min(self.starts, key=lambda start: abs(start - time))
        return nearest if abs(nearest - time) < (4.5 / 365 if self.calendar else SAME_TIME) else time

    def exercise(self, time: float) -> Exercise:
        """A coupon date means the decision that its notice calls for. Any other date is itself the decision."""
        day = self.adjust(time)
        if (start := day if day in self.starts else self.by_decision.get(day)) is not None:
            return self._made(self._decisions[start], self.starts[start], self.terms.entry or "stub")
        if self.at_once:
            return self._made(self.shift(day, -self.notice), day, self.terms.entry or "")
        return self.decided_on(time)

    def decided_on(self, day: float) -> Exercise:
        if (start := self.by_decision.get(day)) is not None:
            return self._made(day, self.starts[start], self.terms.entry or "stub")
        effective = self.shift(day, self.notice if self.at_once else self.terms.notice or 0)
        if self.terms.entry is None and any(leg.sets_exercise_dates for leg in self.legs):
            effective = min((start for start in self.starts.values() if start >= effective), default=np.inf)
            return self._made(day, effective, "stub")
        return self._made(day, effective, self.terms.entry or "next_period")

    def _made(self, day: float, effective: float, entry: str) -> Exercise:
        pays, paying = effective, self._paying
        if paying and effective < np.inf:
            pays = max(paying.time(paying.adjust(paying.day(effective))), day)
        cut = Cut(effective, entry, pays, effective in self._rolls, self._keeps_fixing)
        return Exercise(day, cut, tuple(chain.from_iterable(after(leg, cut, self.timeline) for leg in self._every_leg)))

    def stepped(self, first: Time, every: float, last: float) -> list[float]:
        times: list[float] = []
        for n in count():
            if self.calendar and (months := whole_months(every)):
                anchor = first if isinstance(first, date) else self.calendar.day(self.timeline.time_of(first))
                time = self.adjust(self.calendar.time(add_months(anchor, n * months)))
            else:
                time = self.adjust(self.time_of(first) + n * every)
            if min(time, self.snapped(time)) > last + SAME_TIME or n > 50 * limits.FORWARDS:
                break
            times.append(self.snapped(time))
        return times

    def scheduled(self, terms: ExerciseTerms, usual: Sequence[float], steps: Sequence[date] = ()) -> list[Exercise]:
        """`steps` are the days from which a new price holds."""
        if terms.exercise:
            return [self.exercise(self.time_of(when)) for when in terms.exercise]
        begins, ends = min(self.starts), max(flow.end for leg in self.legs for flow in leg.flows)
        opens = usual[0] if usual else begins if terms.style == "american" and self.at_once else ends
        first = opens if terms.first_exercise is None else self.time_of(terms.first_exercise)
        last = ends
        if terms.last_exercise is not None:
            day = self.adjust(self.time_of(terms.last_exercise))
            last = min(self.by_decision.get(day, day), ends)
        if terms.style == "american":
            made = self._american(first, last, terms.exercise_every, [self.adjust(self.time_of(day)) for day in steps])
        elif terms.exercise_every:
            anchor = terms.first_exercise
            if anchor is None:
                anchor = self.calendar.day(begins) if self.calendar else begins
            skip = terms.first_exercise is None and (not usual or self.adjust(usual[0]) > begins)
            made = [self.exercise(time) for time in self.stepped(anchor, terms.exercise_every, last)[skip:]]
        else:
            coupons = sorted({*map(self.adjust, usual if terms.first_exercise is None else (begins, *usual))})
            first, last = self.adjust(first), self.adjust(last)
            # A stated first date counts between the coupon dates too, if anything can start on it.
            starts = isinstance(terms.first_exercise, date) and (self.at_once or first in self.starts)
            coupons = sorted({*coupons, self.by_decision.get(first, first)}) if starts and first > begins else coupons
            made = [self.exercise(time) for time in coupons if first <= time <= last]
        return [exercise for exercise in made if exercise.flows]

    def _american(self, first: float, last: float, every: float | None, steps: Sequence[float]) -> list[Exercise]:
        first, last = self.adjust(first), self.adjust(last)
        starts = [start for start in sorted(self.starts) if first <= start <= last]
        if not self.at_once:
            # Waiting is free, so only the last day for each period counts.
            closing = [self.decided_on(last)] if last not in starts else []
            return [*map(self.exercise, starts), *closing]
        now = self.shift(self.shift(0.0, 0), self.notice)
        if last <= now:  # with no period left after its last day, the day before stands for the window
            final = self.exercise(last)
            return [final if final.flows else self.exercise(self.shift(last, -1))]
        yesterday = self.shift(now, -1) if self.calendar else -np.inf
        made, first = [self.exercise(yesterday)] if first <= yesterday else [], max(first, now)
        step = every or max((last - first) / _AMERICAN_DATES, 7 / 365)
        made.append(self.exercise(first))
        for begins, ends in pairwise(sorted({first, last, *(t for t in (*starts, *steps) if first < t < last)})):
            parts = 2 * round((ends - begins) / step / 2) or 1 + (ends - begins > 2 * WEEK)
            for n in range(1, parts + 1):
                time = ends if n == parts else self.adjust(begins + (ends - begins) * n / parts)
                made.append(replace(self.exercise(time), between=n % 2 == 1 and n < parts))
        return made
