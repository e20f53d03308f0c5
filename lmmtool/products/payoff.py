"""Piecewise-linear functions of a rate: the payoff of most coupons."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from lmmtool.numerics.arrays import Array, Value
from lmmtool.numerics.black import TIE
from lmmtool.numerics.tape import plain, record

Step = Callable[[Value], Value]  # one where its argument is positive; a simulation's adjoint passes its own


def sharp(x: Value) -> Array:
    steps: Array = 1.0 * (plain(x) > TIE)
    return steps


def positive(x: Value) -> Value:
    array = plain(x)
    return record(np.maximum(array, 0.0), (x, lambda bar: bar * (array > 0)))


@dataclass(frozen=True)
class Payoff:
    """level + slope x, plus for each (at, jump, kink): jump + kink (x - at) wherever x >= at.

    With the accruals of an `annuity`, all that is multiplied by the annuity at the flat yield x.
    """

    level: float = 0.0
    slope: float = 0.0
    breaks: tuple[tuple[float, float, float], ...] = ()
    annuity: tuple[float, ...] = ()

    @staticmethod
    def option(strike: float, sign: float) -> "Payoff":
        return Payoff(0.0, 0.0, ((strike, 0.0, 1.0),)) if sign > 0 else Payoff(strike, -1.0, ((strike, 0.0, 1.0),))

    @staticmethod
    def in_range(level: float, slope: float, lower: float | None, upper: float | None) -> "Payoff":
        """level + slope x where lower <= x < upper, and nothing elsewhere."""
        ends = ((at, side) for at, side in ((lower, 1), (upper, -1)) if at is not None)
        breaks = tuple((at, side * (level + slope * at), side * slope) for at, side in ends)
        return Payoff(level, slope, breaks) if lower is None else Payoff(0.0, 0.0, breaks)

    @staticmethod
    def collared(level: float, slope: float, floor: float | None, cap: float | None) -> "Payoff":
        """level + slope x, held between a floor and a cap."""
        if abs(slope) < TIE:
            level = level if floor is None else max(level, floor)
            return Payoff(level if cap is None else min(level, cap))
        left, right = (floor, cap) if slope > 0 else (cap, floor)
        ends = ((bound, side) for bound, side in ((left, 1), (right, -1)) if bound is not None)
        breaks = tuple(((bound - level) / slope, 0.0, side * slope) for bound, side in ends)
        return Payoff(level, slope, breaks) if left is None else Payoff(left, 0.0, breaks)

    def __add__(self, other: "Payoff") -> "Payoff":
        return Payoff(self.level + other.level, self.slope + other.slope, self.breaks + other.breaks)

    def times(self, factor: float) -> "Payoff":
        breaks = tuple((at, factor * jump, factor * kink) for at, jump, kink in self.breaks)
        return Payoff(factor * self.level, factor * self.slope, breaks)

    def reads(self, terms: Sequence[tuple[float, Value]]) -> Value:
        """What it is a function of, given each rate with its weight."""
        return sum(weight * rate for weight, rate in terms)

    def __call__(self, x: Value, step: Step = sharp) -> Value:
        value = self.level + self.slope * x
        for at, jump, kink in self.breaks:
            if kink:
                value = value + kink * positive(x - at)
            if jump:
                value = value + jump * (1 - step(at - x))
        return value * self.scale(x) if self.annuity else value

    def scale(self, x: Value) -> Value:
        if not self.annuity:
            return 1.0
        total: Value = 0.0
        for accrual in reversed(self.annuity):
            # A lattice's far nodes can have a yield below -100%.
            total = (total + accrual) / (0.5 + positive(0.5 + accrual * x))
        return total

    def pieces(self) -> Iterator[tuple[float, float, float, float]]:
        """(lower, upper, level, slope) of each linear piece, before any `scale`."""
        lower, level, slope = -np.inf, self.level, self.slope
        for at, jump, kink in sorted(self.breaks):
            if at > lower:
                yield lower, at, level, slope
            lower, level, slope = at, level + jump - kink * at, slope + kink
        yield lower, np.inf, level, slope
