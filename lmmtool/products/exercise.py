"""Exercise rights: their dates, what each date enters or cancels, and what a past exercise has left."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from itertools import chain, count, pairwise

import numpy as np

from lmmtool.base import limits, notes
from lmmtool.base.errors import InputError, listing
from lmmtool.base.units import SAME_TIME, Time, whole_months
from lmmtool.dates.calendar import add_months
from lmmtool.dates.timeline import WEEK, Timeline
from lmmtool.products.contract import Contract, Exercise, Flow, Leg, Right, payment
from lmmtool.products.legs import after, before
from lmmtool.spec.legs import DateTerms
from lmmtool.spec.products import ExerciseTerms, OptionTerms

_AMERICAN_DATES = 120  # about so many stand for an American's every day, but none closer than a week


class _Dates:
    """From a date in the term sheet to the day of the decision and the time at which it takes effect."""

    def __init__(
        self, terms: OptionTerms, days: DateTerms, legs: Sequence[Leg], timeline: Timeline, redeems: float
    ) -> None:
        self.terms, self._every_leg, self.timeline, self.redeems = terms, legs, timeline, redeems
        self.legs = legs = [leg for leg in legs if leg.period]  # a principal has no periods to enter
        self._adjusted: dict[float, float] = {}
        self.at_once = terms.entry in ("accrued", "stub")
        market = timeline.calendar
        self.calendar = market and market.with_terms(days.calendar, None if days.roll == "unadjusted" else days.roll)
        self.notice = terms.notice if terms.notice is not None else market.conventions.spot_lag if market else 0
        # A structured coupon cannot be split, so where there is one only its periods can be entered.
        whole = [leg for leg in legs if leg.is_structured and terms.entry is None] or legs
        starts = set(map(self.adjust, {start for leg in whole for start in leg.starts}))
        self.starts: dict[float, float] = {}  # each start's business day -> its earliest form on any leg
        for start in sorted({start for leg in legs for start in leg.starts}, reverse=True):
            if (day := self.adjust(start)) in starts:
                self.starts[day] = start
        self._decisions = {start: self.shift(start, -self.notice) for start in self.starts}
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
        if self.terms.entry is None and any(leg.is_structured for leg in self.legs):
            effective = min((start for start in self.starts.values() if start >= effective), default=np.inf)
            return self._made(day, effective, "stub")
        return self._made(day, effective, self.terms.entry or "next_period")

    def entry_at(self, exercise: Exercise) -> str:
        return self.terms.entry or ("stub" if exercise.effective in self.starts.values() else "next_period")

    def _made(self, day: float, effective: float, entry: str) -> Exercise:
        flows = tuple(chain.from_iterable(after(leg, effective, entry, self.timeline) for leg in self._every_leg))
        return Exercise(day, effective, flows)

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

    def scheduled(self, terms: ExerciseTerms, usual: Sequence[float]) -> list[Exercise]:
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
            made = self._american(first, last, terms.exercise_every)
        elif terms.exercise_every:
            anchor = terms.first_exercise
            if anchor is None:
                anchor = self.calendar.day(begins) if self.calendar else begins
            skip = terms.first_exercise is None and (not usual or self.adjust(usual[0]) > begins)
            made = [self.exercise(time) for time in self.stepped(anchor, terms.exercise_every, last)[skip:]]
        else:
            coupons = sorted({*map(self.adjust, usual if terms.first_exercise is None else (begins, *usual))})
            first, last = self.adjust(first), self.adjust(last)
            made = [self.exercise(time) for time in coupons if first <= time <= last]
        return [exercise for exercise in made if exercise.flows]

    def _american(self, first: float, last: float, every: float | None) -> list[Exercise]:
        first, last = self.adjust(first), self.adjust(last)
        starts = [start for start in sorted(self.starts) if first <= start <= last]
        if not self.at_once:
            # Waiting is free, so only the last day for each period counts.
            closing = [self.decided_on(last)] if last not in starts else []
            return [*map(self.exercise, starts), *closing]
        now = self.shift(self.shift(0.0, 0), self.notice)
        if last < now:
            return [self.exercise(last)]
        first = max(first, now)
        step = every or max((last - first) / _AMERICAN_DATES, 7 / 365)
        made = [self.exercise(first)]
        for begins, ends in pairwise(sorted({first, last, *(start for start in starts if start > first)})):
            parts = 2 * round((ends - begins) / step / 2) or 1 + (ends - begins > 2 * WEEK)
            for n in range(1, parts + 1):
                time = ends if n == parts else self.adjust(begins + (ends - begins) * n / parts)
                made.append(replace(self.exercise(time), between=n % 2 == 1 and n < parts))
        return made


def with_right(
    contract: Contract,
    terms: OptionTerms,
    days: DateTerms,
    timeline: Timeline,
    usual: Sequence[float],
    right: Right,
    expiry: float | None = None,
    settlement: str = "physical",
) -> Contract:
    """`usual` are the coupon dates on which it may be exercised by default; `expiry` is the first one's decision."""
    dates = _Dates(terms, days, contract.legs, timeline, right.redeems)
    if isinstance(terms, ExerciseTerms):
        exercises = dates.scheduled(terms, usual)
        if expiry is not None and (at_start := [exercise for exercise in exercises if exercise.effective <= usual[0]]):
            if expiry > contract.start:
                cause = f"its expiry, {timeline.label(expiry)}, is after its start, {timeline.label(contract.start)}"
                raise InputError(f"{cause}. For a first exercise within its life, give first_exercise.")
            exercises[exercises.index(at_start[0])] = replace(at_start[0], day=expiry)
    elif expiry is not None and expiry <= contract.start:
        exercises = [replace(dates.exercise(usual[0]), day=expiry)]
    else:
        exercises = [dates.exercise(usual[0]) if expiry is None else dates.decided_on(expiry)]
    exercises = _with_fees(exercises, dates)
    if idle := [exercise for exercise in exercises if not exercise.flows]:
        if len(idle) == len(exercises):
            raise InputError(f"no period starts on or after its exercise on {timeline.label(idle[0].day)}. Correct it.")
        notes.warn(
            "exercise_after_last_period",
            f"no period starts after the exercise on {listing(timeline.label(exercise.day) for exercise in idle)}.",
            "Set last_exercise before it, or entry: accrued.",
        )
    exercises = sorted(
        {exercise.day: exercise for exercise in exercises if exercise.flows}.values(), key=lambda exercise: exercise.day
    )
    if not exercises and (not right.cancels or getattr(terms, "first_exercise", None) is not None):
        raise InputError("it has no exercise date. Check first_exercise and last_exercise against its dates.")

    if terms.settlement_amount is not None and (settlement == "physical" or terms.exercised in (None, "no")):
        raise InputError("settlement_amount is what an exercise settled in cash came to, and there is none. Remove it.")
    if terms.exercised not in (None, "no"):
        return _exercised(contract, dates, _recorded(dates, exercises), right.cancels, settlement)
    if live := tuple(exercise for exercise in exercises if exercise.day >= 0):
        right = replace(right, exercises=live, notice=terms.notice, par_yield=settlement == "par_yield")
        _warn_of_entries(dates, right)
        return replace(contract, right=right)
    if right.cancels:
        return contract
    if terms.exercised is None and contract.last_payment >= 0:
        raise InputError(
            f"its last exercise date, {timeline.label(exercises[-1].day)}, has passed. If it was exercised, set "
            f"exercised: {timeline.label(exercises[-1].day)} or the date that applies; if it lapsed, exercised: false."
        )
    return contract if contract.last_payment < 0 else replace(contract, legs=(), strikes=())


def _with_fees(exercises: list[Exercise], dates: _Dates) -> list[Exercise]:
    def each(key: str) -> list[float]:
        given: float | list[float] = getattr(dates.terms, key) or 0.0
        if isinstance(given, list) and (
            len(given) != len(exercises) or any(exercise.between for exercise in exercises)
        ):
            name = {1.0: "call_price", -1.0: "put_price"}.get(dates.redeems, key)
            raise InputError(f"{name} has {len(given)} entries, for {len(exercises)} exercise dates. Give one for all.")
        return given if isinstance(given, list) else [given] * len(exercises)

    def fee(flows: Sequence[Flow], share: float) -> float:
        if not dates.redeems:
            return share * abs(flows[0].notional)
        # The interest accreted changes hands as a flow of its own, so only a premium on it is due here.
        accreted = sum(flow.notional for flow in flows if flow.start == flow.end < flows[0].end) * flows[0].compounds
        return -share * flows[0].notional + (share - 1) * accreted

    return [
        replace(exercise, fee=due) if exercise.flows and (due := amount + fee(exercise.flows, share)) else exercise
        for exercise, share, amount in zip(exercises, each("fee"), each("fee_amount"))
    ]


def _warn_of_entries(dates: _Dates, right: Right) -> None:
    """Terms that are valid, but seldom what a term sheet means."""
    terms, show = dates.terms, dates.timeline.label
    if terms.entry is None and (idle := [exercise for exercise in right.exercises if exercise not in right.useful]):
        notes.warn(
            "exercise_redundant",
            f"exercise on {listing((show(exercise.day) for exercise in idle), 2)} enters the same periods as a later "
            "date, and so adds nothing.",
            "To start at once, set entry: accrued; or state the legs' own fixed_period.",
        )
    for useful in right.useful if terms.entry is None else ():
        if dates.entry_at(useful) != "next_period":
            continue
        firsts = [
            min((start for start in leg.starts if start >= useful.effective), default=np.inf) for leg in dates.legs
        ]
        if not max(firsts) - min(firsts) < WEEK:
            notes.warn(
                "legs_enter_apart",
                f"exercise on {show(useful.day)} enters one leg from {show(min(firsts))} and another only later, as "
                "each enters its next whole period.",
                "To start them together, set entry: stub, or give coupon dates.",
            )
            break
    restarts = (flow for exercise in right.exercises for flow in exercise.flows if flow.start == exercise.effective)
    whole = {flow for leg in dates.legs for flow in leg.flows}
    # A stub that is entered has its own fixing; one that is cancelled has that of its period.
    keeps_fixing = terms.entry == "accrued" or (terms.entry == "stub" and right.cancels)
    if keeps_fixing and any(f not in whole and rate.day is not None for f in restarts for _, rate in f.index):
        notes.warn(
            "rate_refixed",
            "on exercise within a period its term rate is taken to fix again, not to keep that period's fixing.",
            "If the term sheet keeps that fixing, exercise on coupon dates only.",
        )


def _recorded(dates: _Dates, exercises: Sequence[Exercise]) -> Exercise:
    when, show = dates.terms.exercised, dates.timeline.label
    if isinstance(when, date):
        if dates.calendar is None:
            raise InputError("exercised is a date, which needs a dated market. Add asof and conventions.")
        time, terms = dates.calendar.time(when), dates.terms
        found = [
            exercise
            for exercise in exercises
            if time in (exercise.day, exercise.effective) or dates.adjust(time) == exercise.effective
        ]
        if isinstance(terms, ExerciseTerms) and terms.style == "american" and (dates.at_once or not found):
            opens = min(dates.starts) if terms.first_exercise is None else dates.time_of(terms.first_exercise)
            closes = np.inf if terms.last_exercise is None else dates.time_of(terms.last_exercise)
            if dates.shift(opens, -dates.notice) <= time <= closes:
                found = _with_fees([dates.exercise(time)], dates)
        if not found:
            near = sorted(exercises, key=lambda exercise: abs(exercise.day - time))[:2]
            raise InputError(
                f"it has no exercise on {when}. Its nearest are {listing(show(exercise.day) for exercise in near)}."
            )
    else:
        found = [exercise for exercise in exercises if exercise.day <= 0] or list(exercises[:1])
        if len(found) != 1 or getattr(dates.terms, "style", None) == "american":
            raise InputError("exercised does not say on which of its dates. Give that date.")
    if found[0].day > 0:
        raise InputError(f"its exercise on {show(found[0].day)} is still to come. Remove exercised, or correct it.")
    return found[0]


def _exercised(contract: Contract, dates: _Dates, exercise: Exercise, cancels: bool, settlement: str) -> Contract:
    timeline, amount = dates.timeline, dates.terms.settlement_amount
    payments = (*contract.payments, *[payment(exercise.effective, -exercise.fee)] * bool(exercise.fee))
    if settlement != "physical":
        settles = max(min(flow.start for flow in exercise.flows), exercise.effective)
        if amount is None and not timeline.is_paid(settles):
            cause = f"it settles in cash on {timeline.label(settles)}, for an amount that was fixed on exercise"
            raise InputError(f"{cause}. Give that as settlement_amount.")
        return replace(contract, legs=(), payments=(*payments, payment(settles, amount or 0.0)), strikes=())
    part, entry = before if cancels else after, dates.entry_at(exercise)
    legs = [replace(leg, flows=tuple(part(leg, exercise.effective, entry, timeline))) for leg in contract.legs]
    if funding := contract.funding:
        funding = replace(funding, flows=tuple(before(funding, exercise.effective, "stub", timeline)))
    return replace(contract, legs=tuple(leg for leg in legs if leg.flows), funding=funding, payments=payments)
