"""Backward induction on any model's lattice.

Values at a date are arrays over its nodes, deflated so that today's price is their sum against the node masses.
Today itself has one node, and its values are floats.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, product
from typing import Protocol

import numpy as np

from lmmtool.dates.timeline import WEEK
from lmmtool.engines.blur import blurred
from lmmtool.engines.deal import Call, Coupon, Deal, Index, Step
from lmmtool.engines.formula_pieces import Fixed, Piece, exercise, formula_pieces, over_nodes
from lmmtool.engines.lattice_steps import continued, move_over
from lmmtool.market.grid import Grid, Options
from lmmtool.numerics.arrays import Array, Value
from lmmtool.numerics.black import TIE
from lmmtool.numerics.region import region
from lmmtool.numerics.tape import plain, summed
from lmmtool.products.expression import Expression, apart

_NODES_AT_ONCE = 2**14


class Lattice(Protocol):
    grid: Grid
    order: int  # of the interpolation that locates kinks and jumps
    curve_tolerance: float
    rolls_bonds: bool  # whether it has neither a formula for them nor a table

    def bonds(self, date: int, weights: Array) -> Value:
        """A portfolio of the bonds that pay at this date or later."""

    def bond_rows(self, dates: Sequence[int], weights: Array) -> Iterable[Value]:
        """The same for each date, with its row of weights. A lattice may have a faster way than one by one."""
        return map(self.bonds, dates, weights)

    def roll_back(self, date: int, values: Value) -> Value:
        """From date + 1 to date."""

    def roll_forward(self, date: int, masses: Value) -> Array:
        """From date to date + 1: the transpose of `roll_back`."""

    def masses(self, date: int) -> Value: ...

    def period_vol(self, date: int, end: int) -> Value:
        """By node: the normal vol with which the rate that compounds from this date to that goes on moving."""


@dataclass(frozen=True)
class LatticePrice:
    value: Value  # without the deal's linear flows
    exercised: list[Value]  # by exercise date, the weights of the nodes that exercise


def _terms(lattice: Lattice, date: int, index: Index) -> list[tuple[float, Value]]:
    return [(w, lattice.bonds(date, rate.floating) / lattice.bonds(date, rate.annuity)) for w, rate in index]


def _within_step(lattice: Lattice, step: Step, payment: Array) -> tuple[Value, Value]:
    """By node: the drift of a daily rate in its payment's measure, and its normal vol."""
    at, events = step.measured_at, lattice.grid.events
    then, now = (sum(w * rate for w, rate in _terms(lattice, date, step.index)) for date in (at, at - 1))
    move, length = move_over(lattice, at - 1, then, lattice.bonds(at, payment)), events[at] - events[at - 1]
    if at > step.date:
        return (move.mean - now) / length, move.deviation / np.sqrt(length)
    return 0.0, continued(move, then) / np.sqrt(length)


def _delay(coupon: Coupon, grid: Grid) -> float:
    """How far a compounded rate that is paid after its end drifts down while it fixes, for a vol of one."""
    rate, times, values = coupon.index[0][1], grid.schedule.times, np.abs(plain(coupon.payment)) * grid.discounts
    lag = values @ np.maximum(times - times[rate.end], 0) / (values.sum() or 1.0)
    now, start, end = grid.events[rate.date], times[rate.date], times[rate.end]
    shared = max(start - now, 0) + (end - max(start, now)) ** 2 / (2 * (end - start))
    return float(lag * shared / (1 + (end - start) * rate.forward)) if lag > WEEK else 0.0


def fixing_and_noise(
    lattice: Lattice, coupon: Coupon, steps: dict[Step, tuple[Value, Value]]
) -> tuple[Value, Value | None]:
    """By node: what a coupon reads, and the deviation of any normal noise that is still to come. `steps` is a cache."""
    date, first = coupon.date, coupon.index[0][1]
    terms = _terms(lattice, date, coupon.index)
    if coupon.step:
        if coupon.step not in steps:
            steps[coupon.step] = _within_step(lattice, coupon.step, coupon.payment)
        drift, vol = steps[coupon.step]
        return coupon.payoff.reads(terms) + drift * first.tail, vol * np.sqrt(first.tail)
    deviation = lattice.period_vol(date, first.end) * np.sqrt(first.tail) if first.tail else None
    if deviation is not None and (delay := _delay(coupon, lattice.grid)):
        drift = deviation * deviation * (-delay / first.tail)
        terms = [(w, value + drift if rate.tail else value) for (w, value), (_, rate) in zip(terms, coupon.index)]
    return coupon.payoff.reads(terms), deviation


def _pieces(lattice: Lattice, coupon: Coupon, steps: dict[Step, tuple[Value, Value]]) -> Iterator[Piece]:
    """The coupon's value on each stretch where it is smooth, and the conditions that bound the stretch."""
    date, (index, deviation) = coupon.date, fixing_and_noise(lattice, coupon, steps)
    payment = lattice.bonds(date, coupon.payment)
    if isinstance(coupon.payoff, Expression):
        is_early = coupon.index[0][1].tail >= lattice.grid.events[date] / 2
        pieces = formula_pieces(coupon.payoff, apart(index), deviation, is_early, lattice.order, lattice.masses(date))
        yield from ((payment * value, bounds) for value, bounds in pieces)
        return
    payment = payment * coupon.payoff.scale(index) if coupon.payoff.annuity else payment
    if deviation is not None:
        yield payment * blurred(coupon.payoff, index, deviation), []
        return
    for lower, upper, level, slope in coupon.payoff.pieces():
        bounds = [index - (lower - TIE)] if np.isfinite(lower) else []
        bounds += [(upper - TIE) - index] if np.isfinite(upper) else []
        yield payment * (level + slope * index), bounds


def _fixed_formula(lattice: Lattice, coupon: Coupon, sign: float) -> Fixed | None:
    if not isinstance(coupon.payoff, Expression) or coupon.index[0][1].tail:
        return None
    rates = [rate for _, rate in _terms(lattice, coupon.date, coupon.index)]
    return Fixed(coupon.payoff, rates, sign * lattice.bonds(coupon.date, coupon.payment))


def lattice_price(lattice: Lattice, deal: Deal) -> LatticePrice:
    price, call = _induct(lattice, deal, deal.call), deal.call
    if call is None or not any(call.between) or all(call.between):
        return price
    # A Bermudan falls short of the American in proportion to the gap between its dates.
    coarse = call.take([k for k, between in enumerate(call.between) if not between])
    return LatticePrice(2 * price.value - _induct(lattice, deal, coarse).value, price.exercised)


def _induct(lattice: Lattice, deal: Deal, call: Call | None) -> LatticePrice:
    by_date: dict[int, list[int]] = defaultdict(list)
    for n, coupon in enumerate(deal.coupons):
        by_date[coupon.date].append(n)
    exercises_at: dict[int, list[int]] = defaultdict(list)
    for k, date in enumerate(call.dates if call else ()):
        exercises_at[date].insert(0, k)
    coupons: Value = 0  # all those after this date
    option: Value = 0
    # With long notice, coupons fix between an exercise and the first that it affects. It then has a sum of its own.
    affected: dict[int, Value] = {}
    exercised: list[Value] = []

    def rolled(date: int, values: Value) -> Value:
        return values if isinstance(values, int) else lattice.roll_back(date, values)

    for date in range(max([*by_date, *exercises_at], default=0), -1, -1):
        coupons, option = rolled(date, coupons), rolled(date, option)
        affected = {k: rolled(date, values) for k, values in affected.items()}
        steps: dict[Step, tuple[Value, Value]] = {}
        pieces = {n: list(_pieces(lattice, deal.coupons[n], steps)) for n in by_date[date]}
        for k in exercises_at.get(date, ()):
            assert call is not None
            later = affected.pop(k, coupons)
            gain, weights = lattice.bonds(date, call.flows[k]) - option, 0
            gain = gain if isinstance(later, int) else gain + call.sign * later
            # A coupon that fixes today may jump, so the exercise boundary is found on each of its pieces.
            today = {n: _fixed_formula(lattice, deal.coupons[n], call.sign) for n in pieces if n >= call.firsts[k]}
            formulas = [fixed for fixed in today.values() if fixed]
            for parts in product(*[pieces[n] for n, fixed in today.items() if not fixed]):
                edges: list[Value] = []
                whole = gain
                for value, bounds in parts:
                    whole, edges = whole + call.sign * value, edges + bounds
                taken, inside = exercise(whole, edges, formulas, call.sides[k], lattice.order)
                option, weights = option + taken, weights + plain(inside)
            exercised.append(weights)
        waiting = (
            [k for k, at in enumerate(call.dates) if at < date and call.firsts[k] > by_date[date][0]]
            if call and pieces
            else []
        )
        for n in reversed(pieces):
            for k in waiting:
                if call and call.firsts[k] > n:
                    affected.setdefault(k, coupons)
            coupons = coupons + over_nodes(pieces[n], lattice.order)
        if call and date == call.dates[0]:
            coupons, option = (coupons + option if deal.holds_coupons else option), 0
    return LatticePrice(coupons, exercised[::-1])


def linear_price(lattice: Lattice, flows: Array) -> float:
    """Each bond at its last date before payment, rolled back: the lattice's own view of the curve."""
    units = np.eye(len(flows))
    return sum(
        summed(lattice.masses(max(k - 1, 0)) * lattice.bonds(max(k - 1, 0), flows[k] * units[k]))
        for k in map(int, np.flatnonzero(flows))
    )


def exercise_probabilities(lattice: Lattice, dates: Sequence[int], exercised: Sequence[Value]) -> Array:
    """In the measure whose numeraire rolls from one exercise date to the next."""
    units = np.eye(lattice.grid.periods + 1)
    probabilities, now = [], 0
    alive: Value = 1.0
    for date, weights in zip(dates, exercised):
        masses: Value = alive / lattice.bonds(now, units[date])
        for step in range(now, date):
            masses = lattice.roll_forward(step, masses)
        masses = masses * lattice.bonds(date, units[date])
        stopped = masses * weights
        probabilities.append(summed(stopped))
        alive, now = masses - stopped, date
    return np.asarray(np.clip(probabilities, 0, 1))


def lattice_time_values(lattice: Lattice, options: Options) -> Array:
    """The lattice's own prices of calibration instruments, per unit annuity."""
    dates, signs = options.first.tolist(), np.where(options.strike >= options.forward, 1, -1)
    if lattice.rolls_bonds and (options.last == lattice.grid.periods).all():
        # Co-terminals' legs end alike, and so share their rolls, which their swaps do not.
        legs = zip(dates, signs.tolist(), options.floating, options.strike.tolist(), options.fixed)
        gains = (sign * (lattice.bonds(at, up) - k * lattice.bonds(at, down)) for at, sign, up, k, down in legs)
    else:
        swaps = signs[:, None] * (options.floating - options.strike[:, None] * options.fixed)
        gains = (gain for gain in lattice.bond_rows(dates, swaps))
    values: list[float] = []
    at_once = max(_NODES_AT_ONCE // np.size(plain(lattice.masses(1))), 1)
    for first in range(0, len(dates), at_once):
        masses = [plain(lattice.masses(date)) for date in dates[first : first + at_once]]
        values += _option_values(masses, list(map(plain, islice(gains, at_once))), lattice.order)
    return np.asarray(np.maximum(values, 0) / options.annuity)


def _option_values(masses: list[Array], gains: list[Array], order: int) -> list[float]:
    """On one-factor lattices they go side by side, since a call takes longer than an option's sums."""
    if len(shapes := set(map(np.shape, [*masses, *gains]))) > 1 or len(shapes.pop()) != 1:
        return [option_value(mass, gain, order) for mass, gain in zip(masses, gains)]
    rows = np.array(gains)
    values: list[float] = (np.array(masses) * rows * plain(region([rows.T], order)).T).sum(axis=1).tolist()
    return values


def option_value(masses: Value, gain: Value, order: int) -> float:
    return float(np.vdot(plain(masses * gain), plain(region([gain], order))))
