"""What a simulation observes for each coupon, and the fixings and rates that follow on all the paths of a block."""

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import starmap
from operator import add
from typing import NamedTuple

import numpy as np

from lmmtool.engines import deal
from lmmtool.engines.blur import blurred
from lmmtool.engines.deal import Coupon, Index, Part, Rate
from lmmtool.engines.lattice_steps import along_line
from lmmtool.engines.monte_carlo.paths import Requests
from lmmtool.numerics.arrays import Value
from lmmtool.products.payoff import Payoff, Step

Observed = Callable[[int], Value]
TINY = 1e-300  # keeps a ratio finite on a path whose rates have exploded
_MOST_SLICES = 64  # in a step; it spaces the names of their normals


class IndexRows(NamedTuple):
    rates: list[tuple[float, list[tuple[float, int, int]]]]  # each one's weight; and its parts', with their legs' rows

    @staticmethod
    def of(requests: Requests, index: Index, date: int | None = None) -> "IndexRows":
        """As a date sees it; by default, each rate when it is known."""

        def rows(rate: Rate) -> list[tuple[float, int, int]]:
            whole = Part(1.0, rate.known if date is None else date, rate.floating, rate.annuity)
            parts = rate.parts if rate.parts and date is None else [whole]
            return [(share, requests.add(at, top), requests.add(at, bottom)) for share, at, top, bottom in parts]

        return IndexRows([(weight, rows(rate)) for weight, rate in index])

    def terms(self, observed: Observed) -> list[tuple[float, Value]]:
        def rate(share: float, top: int, bottom: int) -> Value:
            ratio = observed(top) / (observed(bottom) + TINY)
            return ratio if share == 1 else share * ratio

        return [(weight, reduce(add, starmap(rate, parts))) for weight, parts in self.rates]

    def value(self, observed: Observed) -> Value:
        return sum(weight * rate for weight, rate in self.terms(observed))


class _StepRows:
    """What the slices of a daily coupon in one step share."""

    def __init__(self, requests: Requests, coupon: Coupon) -> None:
        step, bridge = coupon.step, coupon.bridge
        assert step is not None and bridge is not None
        date = step.date
        self.payment = requests.add(date + 1, coupon.payment)
        self._start = IndexRows.of(requests, step.index, date)
        self._end = IndexRows.of(requests, step.index) if step.measured_at > date else None
        # Named from the grid's end, so that a later day has the same ones.
        names = _MOST_SLICES * (requests.bonds - date) + np.arange(len(bridge.loadings))
        self._normals = [requests.normal(date + 1, name) for name in names.tolist()]
        # As amounts of a bond they are inputs of the paths, so the adjoint follows them.
        bond = np.eye(1, requests.bonds, date)[0]
        self._size = [requests.add(date, amount * bond) for amount in (1.0, *step.size)] if step.size else []

    def read(self, observed: Observed) -> tuple[Value, Value, list[Value]]:
        """The step's move, the normal vol within it, and its own normals."""
        start = self._start.value(observed)
        move = self._end.value(observed) - start if self._end else 0.0
        if not self._size:
            return move, 0.0, []
        level, slope, centre = (observed(row) / (observed(self._size[0]) + TINY) for row in self._size[1:])
        return move, along_line(level, slope, start - centre), list(map(observed, self._normals))


class CouponRows(NamedTuple):
    coupon: Coupon
    rates: IndexRows
    payment: int
    funding: int | None
    step: _StepRows | None = None

    def fixing(self, observed: Observed) -> Value:
        return self.coupon.payoff.reads(self.rates.terms(observed))


def coupon_rows(requests: Requests, coupons: Sequence[Coupon]) -> list[CouponRows]:
    steps: dict[deal.Step, _StepRows] = {}
    found = []
    for coupon in coupons:
        if coupon.step and coupon.step not in steps:
            steps[coupon.step] = _StepRows(requests, coupon)
        step, rates = steps[coupon.step] if coupon.step else None, IndexRows.of(requests, coupon.index)
        funding = None if coupon.funding is None else requests.add(coupon.known, coupon.funding)
        payment = step.payment if step else requests.add(coupon.known, coupon.payment)
        found.append(CouponRows(coupon, rates, payment, funding, step))
    return found


def fixings_and_noise(coupons: Sequence[CouponRows], observed: Observed) -> list[tuple[Value, Value | None]]:
    """What each coupon reads, and the deviation of any noise over which its payoff is averaged."""
    found = []
    moves = {rows: rows.read(observed) for rows in dict.fromkeys(each.step for each in coupons) if rows}
    for rows in coupons:
        fixing, bridge, deviation = rows.fixing(observed), rows.coupon.bridge, None
        if rows.step and bridge:
            move, vol, normals = moves[rows.step]
            fixing = fixing + bridge.share * move
            if bridge.loadings:
                fixing = fixing + vol * sum(load * z for load, z in zip(bridge.loadings, normals) if load)
            deviation = vol * np.sqrt(bridge.rest) if bridge.rest else None
        found.append((fixing, deviation))
    return found


def fixings_and_rates(coupons: Sequence[CouponRows], observed: Observed, step: Step) -> tuple[list[Value], list[Value]]:
    """What each coupon reads, and what it would pay without a rule."""
    found = fixings_and_noise(coupons, observed)
    rates = [
        blurred(payoff, fixing, deviation)
        if isinstance(payoff := rows.coupon.payoff, Payoff) and deviation is not None
        else payoff(fixing, step)
        for rows, (fixing, deviation) in zip(coupons, found)
    ]
    return [fixing for fixing, _ in found], rates
