"""What a right's holder should do on a decision day, and whether a decision that has passed was worth taking.

Each choice is the same deal with its call changed, so it has the price's calibration and paths.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.base.units import money
from lmmtool.calibration.fit import Refit
from lmmtool.engines.deal import Deal
from lmmtool.engines.model import required
from lmmtool.market.ageing import with_assumed_fixings
from lmmtool.market.factors import BASIS_POINT, curve_factors, outright
from lmmtool.market.moves import moved
from lmmtool.pricing.estimates import Estimate
from lmmtool.pricing.valuation import Valuation
from lmmtool.products.contract import Exercise
from lmmtool.products.ledger import forward_value, present_value

_FIRST_STEP, _LONGEST_STEP, _PRECISION = 20 * BASIS_POINT, 0.02, 0.02 * BASIS_POINT
_TRIALS = 30
Choices = tuple[Estimate, Estimate, float]
_DUST = 1e-9  # of the notional


class Decision(NamedTuple):
    """The values are today's, of the whole trade, and to us."""

    exercise: Exercise
    is_ours: bool
    exercised: Estimate
    continued: Estimate
    rate: float  # of the quoted swap from the exercise to the trade's end
    should_exercise: bool
    break_even: "BreakEven | None"


class BreakEven(NamedTuple):
    rate: float
    error: float


def value_of(valuation: Valuation, n: int, deal: Deal) -> Estimate:
    if deal.is_linear:
        return Estimate.exact(deal.position * float(deal.flows @ valuation.grid.discounts) + 0.0)
    return valuation.with_deal(n, deal).values([n])[0]


def _without_call(deal: Deal) -> Deal:
    return replace(deal, call=None, vanilla=None, coupons=deal.coupons if deal.call and deal.call.cancels else ())


def _certain(deal: Deal, k: int) -> Deal:
    """With exercise k made for sure."""
    call = required(deal.call)
    coupons = deal.coupons[: call.firsts[k]] if call.cancels else deal.coupons[call.firsts[k] :]
    return replace(_without_call(deal), flows=deal.flows + call.flows[k], coupons=coupons)


def with_only(deal: Deal, kept: Sequence[int], is_daily: bool = False) -> Deal:
    if not kept:
        return _without_call(deal)
    call = required(deal.call).take(kept)
    call = call if is_daily else replace(call, between=(False,) * len(kept))
    gone = 0 if call.cancels else call.firsts[0]  # the coupons before its next date can no longer be had
    return replace(deal, coupons=deal.coupons[gone:], call=replace(call, firsts=tuple(n - gone for n in call.firsts)))


def _choices(valuation: Valuation, n: int, exercise: Exercise, k: int, later: Sequence[int]) -> Choices:
    """With it made for sure, and with only the later ones left; and the rate of its swap."""
    deal, grid = valuation.deal(n), valuation.grid
    entry = min(max(grid.schedule.date_at(exercise.effective), grid.schedule.event_at(exercise.day)), deal.last - 1)
    rate = float(grid.swaptions([(max(entry, 0), max(deal.last, 1))]).forward[0])
    if deal.call:
        return value_of(valuation, n, _certain(deal, k)), value_of(valuation, n, with_only(deal, later)), rate
    never, worth = value_of(valuation, n, _without_call(deal)), 0.0
    if vanilla := deal.vanilla:  # it settles by par yield
        options = vanilla.options
        worth = float(vanilla.notionals * vanilla.signs * options.annuity @ (options.forward - options.strike))
    return never + Estimate.exact(deal.position * worth), never, rate


def _break_even(valuation: Valuation, choices: Callable[[Valuation], Choices], today: Choices) -> BreakEven | None:
    """By secant steps in a parallel shift of the curve's quotes, kept within a bracket once there is one."""
    market, gap = valuation.market, (today[0] - today[1]).mean
    last, shift, by_sign = (0.0, gap, today[2]), _FIRST_STEP, {gap > 0: 0.0}
    for _ in range(_TRIALS):
        try:
            other = moved(market, dict.fromkeys(outright(curve_factors(market)), shift))
            made, continued, rate = choices(valuation.bumped(other, Refit.WARM_START))
        except InputError:  # the model does not reach so far
            break
        gap, noise = (made - continued).mean, (made - continued).noise
        if not (slope := (gap - last[1]) / (shift - last[0])):
            break
        step, by_sign[gap > 0] = -gap / slope, shift
        if abs(step) < max(_PRECISION, noise / abs(slope) / 2):
            return BreakEven(rate + step * (rate - last[2]) / (shift - last[0]), noise / abs(slope))
        is_slow = abs(gap) > abs(last[1]) / 2
        last, shift = (shift, gap, rate), shift + float(np.clip(step, -_LONGEST_STEP, _LONGEST_STEP))
        if len(by_sign) == 2 and (is_slow or not min(by_sign.values()) < shift < max(by_sign.values())):
            shift = sum(by_sign.values()) / 2
    return None


def _decision(
    valuation: Valuation, n: int, exercise: Exercise, k: int, later: Sequence[int], break_evens: bool = True
) -> Decision:
    choices = partial(_choices, n=n, exercise=exercise, k=k, later=later)
    made, continued, rate = today = choices(valuation)
    party, is_redundant = valuation.deal(n).position * exercise.side, k in later
    should = party * (made - continued).mean > 0 and not is_redundant
    break_even = _break_even(valuation, choices, today) if break_evens and not is_redundant else None
    return Decision(exercise, party > 0, made, continued, rate, should, break_even)


def _daily(valuation: Valuation, n: int, spaced: Decision, k: int, useful: Sequence[Exercise]) -> Decision:
    """An American's dates are weeks apart, and its next chance is a day off.

    The break-even rate moves with the root of that wait, so two spacings give it.
    """
    deal, exercise, fine = valuation.deal(n), spaced.exercise, spaced.break_even
    later = [m for m in range(k + 1, len(useful)) if useful[m].side == exercise.side]

    def held(decision: Decision) -> Decision:
        """A right that is kept has the trade's own price, which is for daily exercise."""
        return decision._replace(
            continued=value_of(valuation, n, with_only(deal, range(k, len(useful)), is_daily=True))
        )

    if not (coarse := [m for m in later if not useful[m].between]) or coarse[0] == later[0]:
        return spaced if spaced.should_exercise or not coarse else held(spaced)
    wait, longer = (365 * (useful[m].day - exercise.day) for m in (later[0], coarse[0]))
    kept = [m for m in range(k + 1, len(useful)) if not useful[m].between]
    if fine and (rough := _decision(valuation, n, exercise, k, kept).break_even):
        weight = (wait**0.5 - 1) / (longer**0.5 - wait**0.5)
        rate = fine.rate + weight * (fine.rate - rough.rate)
        is_beyond = spaced.should_exercise and (spaced.rate - rate) * (spaced.rate - fine.rate) > 0
        error = (1 + weight) * fine.error + weight * rough.error
        spaced = spaced._replace(should_exercise=is_beyond, break_even=BreakEven(rate, error))
    if not spaced.should_exercise:
        return held(spaced)
    cost = value_of(valuation, n, _certain(deal, later[0])) - spaced.exercised
    return spaced._replace(continued=spaced.exercised + cost / wait)


def decisions(valuation: Valuation, n: int, horizon: float, break_evens: bool) -> Iterator[Decision]:
    """Up to that time. Of an American, each party's first, which always needs its break-even rate."""
    if (right := valuation.job.trades[n].contract.right) is None:
        return
    due, useful = [exercise for exercise in right.exercises if exercise.day <= horizon], right.useful
    for exercise in {each.side: each for each in reversed(due)}.values() if right.is_daily else due:
        # An exercise that a later one makes redundant has that one's flows.
        k = next(k for k, each in enumerate(useful) if each is exercise or each.day > exercise.day)
        with notes.collect():  # they would only repeat the price's
            later = range(k + (useful[k] is exercise), len(useful))
            found = _decision(valuation, n, exercise, k, later, break_evens or right.is_daily)
            found = _daily(valuation, n, found, k, useful) if right.is_daily else found
        yield found


def warn_of_unrecorded(valuation: Valuation, n: int, price: Estimate) -> None:
    """Of a recent exercise that is in the money. That day's market is not known, so today's stands for it."""
    contract = valuation.job.trades[n].contract
    if not contract.unrecorded:
        return
    market, deal = with_assumed_fixings(valuation.market, contract.swap_tenors), valuation.deal(n)
    sign = -1.0 if contract.right is None or contract.right.cancels else 1.0
    with notes.collect():
        never = value_of(valuation, n, _without_call(deal)).mean if contract.right else price.mean
        held, found = forward_value(contract, market), []
        for exercise in contract.unrecorded:
            flows, fees = (present_value(contract, some, market) for some in (exercise.flows, exercise.fees))
            made = held + sign * flows + fees
            party = contract.position * exercise.side
            if party * (made - never) > _DUST * abs(exercise.flows[0].notional):
                found.append((party * (made - price.mean), made, party, market.timeline.label(exercise.day)))
    if found:
        gain, made, party, day = max(found)
        advice = "exercise was" if gain > 0 else "holding may have been"
        notes.warn(
            "exercise_unrecorded",
            f"{'our' if party > 0 else 'their'} option was in the money on {day}, and nothing says whether "
            f"it was exercised. On today's market {advice} the better choice. If exercised, the trade and "
            f"its cash since are worth {money(made)}. It is priced as unexercised, at {money(price.mean)}.",
            f"Set exercised: {day}, or else unexercised_until: {day}.",
            amount=gain,
        )
