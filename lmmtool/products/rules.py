"""Path dependence: how past fixings change what a strip of coupons pays.

A rule takes each period's fixing and the rate its coupon would pay. It yields the rate that is paid, and the share of
that period's funding that is still owed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from lmmtool.numerics.arrays import Value
from lmmtool.numerics.tape import plain
from lmmtool.products.payoff import positive, step

Paid = Iterator[tuple[Value, Value]]


@dataclass(frozen=True)
class Knock:
    """A fixing at or beyond the barrier knocks, and does so before its own period pays."""

    barrier: float
    down: bool
    out: bool

    def apply(self, fixings: Sequence[Value], rates: Sequence[Value], smoothing: float) -> Paid:
        untouched: Value = 1.0
        for fixing, rate in zip(fixings, rates):
            untouched = untouched * step(fixing - self.barrier if self.down else self.barrier - fixing, smoothing)
            alive = untouched if self.out else 1 - untouched
            yield rate * alive, alive


@dataclass(frozen=True)
class Ratchet:
    margin: float

    def apply(self, fixings: Sequence[Value], rates: Sequence[Value], smoothing: float) -> Paid:
        yield rates[0], 1.0
        for before, fixing in pairwise(fixings):
            yield positive(fixing - before - self.margin), 1.0


@dataclass(frozen=True)
class FirstExercises:
    exercises: int
    strikes: tuple[float, ...]

    def apply(self, fixings: Sequence[Value], rates: Sequence[Value], smoothing: float) -> Paid:
        # used[n] is one on the paths that have exercised n times; as a product of steps it can be differentiated.
        used: list[Value] = [1.0]
        for fixing, rate, strike in zip(fixings, rates, self.strikes):
            yield rate * sum(used), 1.0
            hit = step(fixing - strike, smoothing)
            used = [stay * (1 - hit) + move * hit for stay, move in zip([*used, 0.0], [0.0, *used])][: self.exercises]


@dataclass(frozen=True)
class TargetRedemption:
    target: float
    accruals: tuple[float, ...]
    capped: bool
    make_whole: bool

    def apply(self, fixings: Sequence[Value], rates: Sequence[Value], smoothing: float) -> Paid:
        left: Value = self.target
        alive: Value = 1.0
        for number, (rate, accrual) in enumerate(zip(rates, self.accruals), 1):
            paid = rate * accrual
            if self.capped:
                paid = paid - positive(paid - left)
            if self.make_whole and number == len(rates):
                paid = paid + positive(left - paid)
            yield paid * alive / accrual, alive
            left = left - rate * accrual
            # Only a period that pays can reach the target; otherwise one crossing would be smoothed many times.
            pays = plain(rate) > 0
            alive = alive * (1 - pays * (1 - step(left - 1e-12, smoothing)))


Rule = Knock | Ratchet | FirstExercises | TargetRedemption
