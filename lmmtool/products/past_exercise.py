"""What an exercise, or an expiry, has left of a contract."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from itertools import chain

import numpy as np

from lmmtool.base.errors import InputError, listing
from lmmtool.market.market import Market
from lmmtool.numerics.tape import plain
from lmmtool.products.contract import Contract, Cut, Exercise, Lifecycle, Right, payment
from lmmtool.products.cuts import after, before
from lmmtool.products.exercise_dates import ExerciseDates
from lmmtool.products.ledger import Ledger
from lmmtool.products.legs import Booking
from lmmtool.products.payoff import Payoff
from lmmtool.spec.trade import ExerciseTerms

WithFees = Callable[[list[Exercise]], list[Exercise]]
_BEYOND_DOUBT = 4 * 0.012  # four deviations of a swap rate over a year, at a high normal vol


def _on_day(when: date, dates: ExerciseDates, exercises: Sequence[Exercise], with_fees: WithFees) -> list[Exercise]:
    if dates.calendar is None:
        raise InputError("exercised is a date, which needs a dated market. Add asof and conventions.")
    time, terms = dates.calendar.time(when), dates.terms
    found = [each for each in exercises if time in (each.day, each.effective) or dates.adjust(time) == each.effective]
    if isinstance(terms, ExerciseTerms) and terms.style == "american" and (dates.at_once or not found):
        opens = min(dates.starts) if terms.first_exercise is None else dates.time_of(terms.first_exercise)
        closes = np.inf if terms.last_exercise is None else dates.adjust(dates.time_of(terms.last_exercise))
        if dates.shift(opens, -dates.notice) <= time <= closes:
            found = with_fees([dates.exercise(time)])
    return found[:1]


def recorded(life: Lifecycle, offered: Mapping[ExerciseDates, tuple[list[Exercise], WithFees]]) -> Exercise:
    """The exercise that `exercised` names."""
    exercises, when = [each for some, _ in offered.values() for each in some], life.exercised
    dates = next(iter(offered))
    show = dates.timeline.label
    if isinstance(when, date):
        found = [each for party, offer in offered.items() for each in _on_day(when, party, *offer)]
        if not (found := [each for each in found if each.flows and life.side in (None, each.side)]):
            near = sorted(exercises, key=lambda each: abs(each.day - dates.time_of(when)))[:2]
            raise InputError(f"it has no exercise on {when}. Its nearest are {listing(show(e.day) for e in near)}.")
    else:
        found = [each for each in exercises if each.day <= 0 and life.side in (None, each.side)] or exercises[:1]
        if len({each.day for each in found}) != 1 or getattr(dates.terms, "style", None) == "american":
            raise InputError("exercised does not say on which of its dates. Give that date.")
    if len({each.fee for each in found}) > 1:
        raise InputError("it could be both called and put on that date. Add exercised_as: call, or put.")
    if found[0].day > 0:
        raise InputError(f"its exercise on {show(found[0].day)} is still to come. Remove exercised, or correct it.")
    return found[0]


def settlement_amount(exercise: Exercise, right: Right, market: Market) -> float:
    """What its holder gets for an exercise of today or later that settles in cash, on this market's forwards."""
    flows = exercise.flows
    forecast = Ledger(market, flows, pending=set(flows)).on(market.curves)
    value = float(forecast.units @ forecast.rates)
    if not right.par_yield:
        return value / float(market.curves.discount.discount(np.array([exercise.settles]))[0])
    fixed, floating = [flow for flow in flows if not flow.index], np.array([bool(flow.index) for flow in flows])
    gearing = next(flow.index[0][0] for flow in flows if flow.index)
    annuity = float(forecast.units[~floating].sum())
    forward = -float(forecast.units[floating] @ forecast.fixings[floating]) / (annuity * gearing or 1.0)
    cash_annuity = plain(replace(Payoff(1.0), annuity=tuple(flow.accrual for flow in fixed)).scale(forward))
    return float(value / (annuity or 1.0) * fixed[0].notional * cash_annuity)


def after_exercise(contract: Contract, exercise: Exercise, right: Right, booking: Booking) -> Contract:
    timeline, amount = booking.timeline, booking.lifecycle.settlement_amount
    contract, payments = replace(contract, exercised=exercise), (*contract.payments, *exercise.fees)
    if right.settlement != "physical":
        settles = exercise.settles
        if amount is None and exercise.day == 0 and not any(flow.payoff for flow in exercise.flows):
            amount = settlement_amount(exercise, right, booking.market)
            booking.lifecycle = booking.lifecycle._replace(settlement_amount=amount)
        if amount is None and not timeline.is_paid(settles):
            cause = f"it settles in cash on {timeline.label(settles)}, for an amount that was fixed on exercise"
            raise InputError(f"{cause}. Give that as settlement_amount.")
        return replace(contract, legs=(), payments=(*payments, payment(settles, amount or 0.0)), strikes=())
    part = before if right.cancels else after
    legs = [replace(leg, flows=tuple(part(leg, exercise.cut, timeline))) for leg in contract.legs]
    if funding := contract.funding:
        funding = replace(funding, flows=tuple(before(funding, exercise.cut._replace(entry="stub"), timeline)))
    return replace(contract, legs=tuple(leg for leg in legs if leg.flows), funding=funding, payments=payments)


def expired_worthless(contract: Contract, exercise: Exercise, booking: Booking) -> bool:
    """Whether its swap is now so far out of the money that no move since its expiry could have taken it there."""
    timeline, market = booking.timeline, booking.market
    if contract.coupons or (calendar := timeline.calendar) is None or exercise.fee < 0:
        return False
    # From spot on, so that no past fixing is needed.
    spot = max(calendar.time(calendar.spot), exercise.effective)
    divisible = [leg for leg in contract.legs if not (leg.accreting or leg.indivisible)]
    legs = [after(leg, Cut(spot, "stub", spot, True), timeline) for leg in divisible]
    if len(legs) < len(contract.legs) or not all(legs):
        return False
    forecast = Ledger(market, list(chain(*legs))).on(market.curves)
    annuity = float(np.abs(forecast.units).sum()) / 2
    return bool(forecast.units @ forecast.rates < -_BEYOND_DOUBT * np.sqrt(-exercise.day) * annuity)
