"""A right to exercise, from its terms: each date's fee, and which dates are still to come."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError, listing
from lmmtool.dates.timeline import WEEK
from lmmtool.products.contract import Contract, Exercise, Flow, Right
from lmmtool.products.exercise_dates import ExerciseDates
from lmmtool.products.floating import needs_vols
from lmmtool.products.legs import Booking
from lmmtool.products.past_exercise import after_exercise, expired_worthless, recorded
from lmmtool.spec.bonds import Schedule
from lmmtool.spec.legs import DateTerms
from lmmtool.spec.trade import ExerciseTerms, OptionTerms

RECENT = 31 / 365  # for so long after a decision, it is asked whether the right was used


class Redemption(NamedTuple):
    """A bond's prices, in place of fees."""

    key: str
    prices: Schedule
    side: float = 1.0


class Offer:
    """One party's exercises."""

    def __init__(
        self,
        contract: Contract,
        terms: OptionTerms,
        days: DateTerms,
        booking: Booking,
        cancels: bool,
        at: Redemption | None = None,
    ) -> None:
        self.contract, self.terms, self.redemption = contract, terms, at
        self.dates = ExerciseDates(terms, days, contract.legs, booking.timeline, cancels)
        self._steps = sorted(at.prices.items()) if at and isinstance(at.prices, dict) else []

    def exercises(self, usual: Sequence[float], expiry: float | None) -> list[Exercise]:
        """`usual` are the coupon dates on which it may be exercised by default. `expiry` decides the first."""
        dates, terms, start, show = self.dates, self.terms, self.contract.start, self.dates.timeline.label
        if isinstance(terms, ExerciseTerms):
            exercises = dates.scheduled(terms, usual, [day for day, _ in self._steps])
            if expiry is not None and (at_start := [each for each in exercises if each.effective <= usual[0]]):
                if expiry > start:
                    cause = f"its expiry, {show(expiry)}, is after its start, {show(start)}"
                    raise InputError(f"{cause}. For a first exercise within its life, give first_exercise.")
                exercises[exercises.index(at_start[0])] = replace(at_start[0], day=expiry)
        elif expiry is not None and expiry <= start:
            exercises = [replace(dates.exercise(usual[0]), day=expiry)]
        else:
            exercises = [dates.exercise(usual[0]) if expiry is None else dates.decided_on(expiry)]
        exercises = self.with_fees(exercises)
        if idle := [exercise for exercise in exercises if not exercise.flows]:
            if len(idle) == len(exercises):
                raise InputError(f"no period starts on or after its exercise on {show(idle[0].day)}. Correct it.")
            notes.warn(
                "exercise_after_last_period",
                f"no period starts after the exercise on {listing(show(exercise.day) for exercise in idle)}.",
                "Set last_exercise before it, or entry: accrued.",
            )
        return list({exercise.day: exercise for exercise in exercises if exercise.flows}.values())

    def with_fees(self, exercises: list[Exercise]) -> list[Exercise]:
        """Without those that come before a bond's first price."""
        if (at := self.redemption) is None:
            if self.terms.fee is None and self.terms.fee_amount is None:
                return exercises
            shares, sums = (
                self._each(key, getattr(self.terms, key) or 0.0, exercises) for key in ("fee", "fee_amount")
            )
            return [
                replace(exercise, fee=amount + share * abs(exercise.flows[0].notional)) if exercise.flows else exercise
                for exercise, share, amount in zip(exercises, shares, sums)
            ]
        if isinstance(at.prices, dict):
            exercises, prices = self._by_date(exercises, at.key)
        else:
            prices = self._each(at.key, at.prices, exercises)
        return [
            replace(exercise, fee=_redeemed(exercise.flows, price), side=at.side) if exercise.flows else exercise
            for exercise, price in zip(exercises, prices)
        ]

    def _each(self, key: str, given: float | list[float], exercises: Sequence[Exercise]) -> list[float]:
        if isinstance(given, list) and (len(given) != len(exercises) or any(each.between for each in exercises)):
            remedy = "Give one for all" + ", or {date: price}" * bool(self.redemption)
            raise InputError(f"{key} has {len(given)} entries, for {len(exercises)} exercise dates. {remedy}.")
        return given if isinstance(given, list) else [given] * len(exercises)

    def _by_date(self, exercises: list[Exercise], key: str) -> tuple[list[Exercise], list[float]]:
        dates, (first, _) = self.dates, self._steps[0]
        begins = [dates.adjust(dates.time_of(day)) for day, _ in self._steps]
        steps = np.searchsorted(begins, [dates.adjust(exercise.effective) for exercise in exercises], "right") - 1
        if len(steps) and steps.max() < 0:
            raise InputError(f"{key} begins on {first}, after its last exercise date. Correct one of them.")
        priced = [(exercise, self._steps[step][1]) for exercise, step in zip(exercises, steps.tolist()) if step >= 0]
        return [exercise for exercise, _ in priced], [price for _, price in priced]


def _redeemed(flows: Sequence[Flow], price: float) -> float:
    # The interest accreted changes hands as a flow of its own, so only a premium on it is due here.
    accreted = sum(flow.notional for flow in flows if flow.start == flow.end < flows[0].end) * flows[0].compounds
    return -price * flows[0].notional + (price - 1) * accreted


def _is_open(exercise: Exercise, terms: OptionTerms, booking: Booking) -> bool:
    """Whether it may have been made. It was not before the trade was done."""
    if (calendar := booking.timeline.calendar) is None:
        return True
    traded, until = getattr(terms, "trade_date", None), terms.unexercised_until
    return not (traded and exercise.day < calendar.time(traded)) and not (
        until and exercise.day <= calendar.time(until)
    )


def with_right(
    offers: Sequence[Offer], booking: Booking, usual: Sequence[float], right: Right, expiry: float | None = None
) -> Contract:
    """On a day on which both parties may exercise, the later offer comes first."""
    contract, terms, life, show = offers[0].contract, offers[0].terms, booking.lifecycle, booking.timeline.label
    offered = {offer: offer.exercises(usual, expiry) for offer in reversed(offers)}
    exercises = sorted((exercise for some in offered.values() for exercise in some), key=lambda each: each.day)
    if not exercises and (not right.cancels or getattr(terms, "first_exercise", None) is not None):
        raise InputError("it has no exercise date. Check first_exercise and last_exercise against its dates.")
    if not exercises:
        notes.warn(
            "no_exercise_date", "it has one period only, and so no date to be called on.", "List its `exercise`."
        )
    if right.settlement != "physical" and any(needs_vols(leg) for leg in contract.legs):
        cause = "its floating leg's value depends on vols, so the curves cannot fix a cash settlement"
        raise InputError(f"{cause}. Use settlement: physical, which has the collateralised price.")
    if life.settlement_amount is not None and (right.settlement == "physical" or life.exercised in (None, "no")):
        raise InputError("settlement_amount is what an exercise settled in cash came to, and there is none. Remove it.")
    if life.exercised not in (None, "no"):
        found = {offer.dates: (some, offer.with_fees) for offer, some in offered.items()}
        return after_exercise(contract, recorded(life, found), right, booking)
    unknown = [each for each in exercises if each.day < 0 and life.exercised is None and _is_open(each, terms, booking)]
    contract = replace(contract, unrecorded=tuple(each for each in unknown if each.day >= -RECENT))
    if live := tuple(exercise for exercise in exercises if exercise.day >= 0):
        right = replace(right, exercises=live, notice=terms.notice, is_daily=offers[0].dates.is_daily)
        _warn_of_entries(offers[0].dates, right)
        return replace(contract, right=right)
    if right.cancels or contract.last_payment < booking.since:
        return contract
    if (traded := getattr(terms, "trade_date", None)) and show(exercises[-1].day) < str(traded):
        raise InputError(f"its last exercise date, {show(exercises[-1].day)}, is before its trade_date. Correct one.")
    if unknown and not (len(exercises) == 1 and expired_worthless(contract, exercises[0], booking)):
        raise InputError(
            f"its last exercise date, {show(exercises[-1].day)}, has passed. If it was exercised, set "
            f"exercised: {show(exercises[-1].day)} or the date that applies; if it lapsed, exercised: false."
        )
    return replace(contract, legs=(), strikes=(), unrecorded=())


def _warn_of_entries(dates: ExerciseDates, right: Right) -> None:
    """Terms that are valid, but seldom what a term sheet means."""
    terms, show = dates.terms, dates.timeline.label
    if terms.entry is None and (idle := [exercise for exercise in right.exercises if exercise not in right.useful]):
        notes.warn(
            "exercise_redundant",
            f"exercise on {listing((show(exercise.day) for exercise in idle), 2)} enters the same periods as a later "
            "date, and so adds nothing.",
            "To start at once, set entry: accrued; or state the legs' own fixed_period.",
        )
    is_stepped = isinstance(terms, ExerciseTerms) and terms.exercise_every and terms.first_exercise is None
    off = [exercise.day for exercise in right.useful if exercise.day not in dates.by_decision]
    if off and is_stepped and terms.entry is None and getattr(terms, "style", None) != "american":
        notes.warn(
            "exercise_off_coupons",
            f"exercise_every counts from the start, and gives dates between the coupon dates: "
            f"{listing(map(show, off), 2)}. An exercise on such a date takes effect only from the next period.",
            "To exercise on coupon dates, set first_exercise to one, or leave exercise_every out. If the coupons "
            "roll from the start, set stub: back.",
        )
    for useful in right.useful if terms.entry is None else ():
        if useful.cut.entry != "next_period":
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
