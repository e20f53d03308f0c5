"""Path dependence: a leg steps through its periods, and carries a state from each to the next.

A step takes the period's fixing and the rate that its coupon would pay. It gives the rate that is paid, the share of
the period's funding that is still owed, and the new state. The same step serves prices, the exercise rule and adjoints.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from lmmtool.numerics.arrays import Value
from lmmtool.numerics.tape import plain
from lmmtool.products.payoff import positive, step

State = tuple[Value, ...]


class Paid(NamedTuple):
    rate: Value
    alive: Value
    state: State


class Rule(Protocol):
    @property
    def start(self) -> State: ...

    def step(self, period: int, state: State, fixing: Value, rate: Value, smoothing: float) -> Paid: ...


def run(rule: Rule | None, fixings: Sequence[Value], rates: Sequence[Value], smoothing: float) -> Iterator[Paid]:
    state = rule.start if rule else ()
    for period, (fixing, rate) in enumerate(zip(fixings, rates)):
        paid = rule.step(period, state, fixing, rate, smoothing) if rule else Paid(rate, 1.0, ())
        state = paid.state
        yield paid


@dataclass(frozen=True)
class Knock:
    """A fixing at or beyond the barrier knocks, and does so before its own period pays."""

    barrier: float
    down: bool
    out: bool

    start = (1.0,)  # untouched

    def step(self, period: int, state: State, fixing: Value, rate: Value, smoothing: float) -> Paid:
        untouched = state[0] * step(fixing - self.barrier if self.down else self.barrier - fixing, smoothing)
        alive = untouched if self.out else 1 - untouched
        return Paid(rate * alive, alive, (untouched,))


@dataclass(frozen=True)
class Ratchet:
    margin: float

    start = ()  # and then the fixing before

    def step(self, period: int, state: State, fixing: Value, rate: Value, smoothing: float) -> Paid:
        return Paid(positive(fixing - state[0] - self.margin) if state else rate, 1.0, (fixing,))


@dataclass(frozen=True)
class FirstExercises:
    exercises: int
    strikes: tuple[float, ...]

    # Entry n is one on the paths that have exercised n times; as a product of steps it can be differentiated.
    start = (1.0,)

    def step(self, period: int, state: State, fixing: Value, rate: Value, smoothing: float) -> Paid:
        hit = step(fixing - self.strikes[period], smoothing)
        used = [stay * (1 - hit) + move * hit for stay, move in zip([*state, 0.0], [0.0, *state])]
        return Paid(rate * sum(state), 1.0, tuple(used[: self.exercises]))


@dataclass(frozen=True)
class TargetRedemption:
    target: float
    accruals: tuple[float, ...]
    capped: bool
    make_whole: bool

    @property
    def start(self) -> State:
        """What is left of the target, and whether the deal is alive."""
        return self.target, 1.0

    def step(self, period: int, state: State, fixing: Value, rate: Value, smoothing: float) -> Paid:
        (left, alive), accrual = state, self.accruals[period]
        paid = rate * accrual
        if self.capped:
            paid = paid - positive(paid - left)
        if self.make_whole and period + 1 == len(self.accruals):
            paid = paid + positive(left - paid)
        left = left - rate * accrual
        # Only a period that pays can reach the target; otherwise one crossing would be smoothed many times.
        pays = plain(rate) > 0
        return Paid(paid * alive / accrual, alive, (left, alive * (1 - pays * (1 - step(left - 1e-12, smoothing)))))
