"""Backward induction on any model's lattice.

Values at a date are arrays over its nodes, deflated so that today's price is their sum against the node masses.
Today itself has one node, and its values are floats.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Protocol

import numpy as np

from lmmtool.market.grid import Grid, Options
from lmmtool.numerics.arrays import Array, Value
from lmmtool.numerics.region import region
from lmmtool.numerics.tape import plain
from lmmtool.products.deal import Coupon, Deal

# So that a rate that equals a barrier, as at an atom, falls on its upper side and on no other.
_TIE = 1e-13


class Lattice(Protocol):
    grid: Grid
    order: int  # of the interpolation that locates kinks and jumps
    curve_tolerance: float

    def bonds(self, date: int, weights: Array) -> Value:
        """A portfolio of the bonds that pay at this date or later."""

    def roll_back(self, date: int, values: Value) -> Value:
        """From date + 1 to date."""

    def roll_forward(self, date: int, masses: Value) -> Array:
        """From date to date + 1: the transpose of `roll_back`."""

    def masses(self, date: int) -> Value: ...

    def period_vol(self, date: int) -> float:
        """The normal vol with which a compounded rate goes on moving after this date."""


@dataclass(frozen=True)
class LatticePrice:
    value: Value  # without the deal's linear flows
    exercised: list[Value]  # by exercise date, the weights of the nodes that exercise


def _pieces(lattice: Lattice, coupon: Coupon) -> Iterator[tuple[Value, list[Value]]]:
    """The coupon's value on each stretch where it is smooth, and the conditions that bound the stretch."""
    date = coupon.date
    index: Value = sum(
        w * lattice.bonds(date, rate.floating) / lattice.bonds(date, rate.fixed) for w, rate in coupon.index
    )
    payment = lattice.bonds(date, coupon.payment)
    if coupon.known > date and (tail := lattice.grid.tails[date]) > 0:
        yield payment * coupon.payoff.blurred(index, lattice.period_vol(date) * np.sqrt(tail)), []
        return
    for lower, upper, level, slope in coupon.payoff.pieces():
        bounds = [index - (lower - _TIE)] if np.isfinite(lower) else []
        bounds += [(upper - _TIE) - index] if np.isfinite(upper) else []
        yield payment * (level + slope * index), bounds


def _total(lattice: Lattice, coupons: Sequence[Coupon]) -> Value:
    pieces = [piece for coupon in coupons for piece in _pieces(lattice, coupon)]
    return sum(value * region(bounds, lattice.order) if bounds else value for value, bounds in pieces)


def _by_date(coupons: Sequence[Coupon]) -> dict[int, list[Coupon]]:
    dated = defaultdict(list)
    for coupon in coupons:
        dated[coupon.date].append(coupon)
    return dated


def lattice_price(lattice: Lattice, deal: Deal) -> LatticePrice:
    call = deal.call
    held_at, entered_at = _by_date(deal.coupons), _by_date(call.coupons if call else ())
    flows_at = dict(zip(call.dates, call.flows)) if call else {}
    held: Value = 0
    underlying: Value = 0
    option: Value = 0
    exercised = []
    for date in range(max([*held_at, *entered_at, *flows_at], default=0), -1, -1):
        held, underlying, option = (
            values if isinstance(values, int) else lattice.roll_back(date, values)
            for values in (held, underlying, option)
        )
        if date in flows_at:
            gain, weights = lattice.bonds(date, flows_at[date]) + underlying - option, 0
            # A coupon that fixes today may jump, so the exercise boundary is found on each of its pieces.
            for parts in product(*(_pieces(lattice, coupon) for coupon in entered_at[date])):
                whole = sum((value for value, _ in parts), gain)
                inside = region([whole, *(bound for _, bounds in parts for bound in bounds)], lattice.order)
                option, weights = option + whole * inside, weights + plain(inside)
            exercised.append(weights)
        if entered_at[date]:
            underlying = underlying + _total(lattice, entered_at[date])
        if held_at[date]:
            held = held + _total(lattice, held_at[date])
        if not flows_at or date <= min(flows_at):
            held, underlying, option = held + option, 0, 0
    return LatticePrice(held, exercised[::-1])


def linear_price(lattice: Lattice, flows: Array) -> float:
    """Each bond at its last date before payment, rolled back: the lattice's own view of the curve."""
    units = np.eye(len(flows))
    return sum(
        float(np.sum(lattice.masses(max(k - 1, 0)) * lattice.bonds(max(k - 1, 0), flows[k] * units[k])))
        for k in map(int, np.flatnonzero(flows))
    )


def exercise_probabilities(lattice: Lattice, dates: Sequence[int], exercised: Sequence[Value]) -> Array:
    """In the measure whose numeraire rolls from one exercise date to the next."""
    units = np.eye(lattice.grid.periods + 1)
    probabilities, alive, now = [], 1.0, 0
    for date, weights in zip(dates, exercised):
        masses: Value = alive / lattice.bonds(now, units[date])
        for step in range(now, date):
            masses = lattice.roll_forward(step, masses)
        masses = masses * lattice.bonds(date, units[date])
        probabilities.append(np.sum(masses * weights))
        alive, now = masses * (1 - weights), date
    return np.asarray(np.clip(probabilities, 0, 1))


def lattice_time_values(lattice: Lattice, options: Options) -> Array:
    """The lattice's own prices of calibration instruments, per unit annuity."""
    values = []
    for n, date in enumerate(options.first.tolist()):
        sign = 1 if options.strike[n] >= options.forward[n] else -1
        floating, annuity = lattice.bonds(date, options.floating[n]), lattice.bonds(date, options.fixed[n])
        values.append(
            option_value(lattice.masses(date), sign * (floating - options.strike[n] * annuity), lattice.order)
        )
    return np.asarray(np.maximum(values, 0) / options.annuity)


def option_value(masses: Value, gain: Array, order: int) -> float:
    return float(np.sum(masses * gain * region([gain], order)))
