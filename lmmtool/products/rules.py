"""Path dependence: a leg steps through its periods, and carries a state from each to the next.

A step takes the period's fixing and the rate that its coupon would pay. It gives the rate that is paid, the share of
the period's funding that is still owed, and the new state. The same step serves prices, the exercise rule and adjoints.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from lmmtool.numerics.arrays import Value
from lmmtool.products.payoff import Step, positive, sharp

State = tuple[Value, ...]


class Paid(NamedTuple):
    rate: Value
    alive: Value
    state: State


class Rule(Protocol):
    @property
    def start(self) -> State: ...

    def step(self, period: int, state: State, fixing: Value, rate: Value, step: Step) -> Paid: ...


def run(rule: Rule | None, fixings: Sequence[Value], rates: Sequence[Value], step: Step = sharp) -> Iterator[Paid]:
    state = rule.start if rule else ()
    for period, (fixing, rate) in enumerate(zip(fixings, rates)):
        paid = rule.step(period, state, fixing, rate, step) if rule else Paid(rate, 1.0, ())
        state = paid.state
        yield paid


@dataclass(frozen=True)
class Knock:
    """A fixing at or beyond the barrier knocks, and does so before its own period pays."""

    barrier: float
    down: bool
    out: bool
    by_period: tuple[float, ...] = ()  # where adjusters have moved the barrier

    start = (1.0,)  # untouched

    def step(self, period: int, state: State, fixing: Value, rate: Value, step: Step) -> Paid:
        barrier = self.by_period[period] if self.by_period else self.barrier
        untouched = state[0] * step(fixing - barrier if self.down else barrier - fixing)
        alive = untouched if self.out else 1 - untouched
        return Paid(rate * alive, alive, (untouched,))


@dataclass(frozen=True)
class Ratchet:
    margin: float

    start = ()  # and then the fixing before

    def step(self, period: int, state: State, fixing: Value, rate: Value, step: Step) -> Paid:
        return Paid(positive(fixing - state[0] - self.margin) if state else rate, 1.0, (fixing,))


@dataclass(frozen=True)
class FirstExercises:
    exercises: int
    strikes: tuple[float, ...]

    # Entry n is one on the paths that have exercised n times; as a product of steps it can be differentiated.
    start = (1.0,)

    def step(self, period: int, state: State, fixing: Value, rate: Value, step: Step) -> Paid:
        hit = step(fixing - self.strikes[period])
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

    def step(self, period: int, state: State, fixing: Value, rate: Value, step: Step) -> Paid:
        (left, alive), accrual = state, self.accruals[period]
        paid = rate * accrual
        if self.capped:
            paid = paid - positive(paid - left)
        if self.make_whole and period + 1 == len(self.accruals):
            paid = paid + positive(left - paid)
        left = left - rate * accrual
        return Paid(paid * alive / accrual, alive, (left, alive * step(left - 1e-12)))


@dataclass(frozen=True)
class Chain:
    """The second rule takes the rate that the first one sets."""

    first: Rule
    second: Rule

    @property
    def start(self) -> State:
        return *self.first.start, *self.second.start

    def step(self, period: int, state: State, fixing: Value, rate: Value, step: Step) -> Paid:
        size = len(self.first.start)
        before = self.first.step(period, state[:size], fixing, rate, step)
        after = self.second.step(period, state[size:], fixing, before.rate, step)
        return Paid(after.rate * before.alive, before.alive * after.alive, (*before.state, *after.state))


@dataclass(frozen=True)
class Gathered:
    """For coupons that come in slices: the rule steps once a period, at its last slice, on the sum of their rates."""

    rule: Rule
    periods: tuple[int | None, ...]  # by slice: the period that it completes

    @property
    def start(self) -> State:
        return 0.0, *self.rule.start

    def step(self, period: int, state: State, fixing: Value, rate: Value, step: Step) -> Paid:
        if (completed := self.periods[period]) is None:
            return Paid(0.0, 1.0, (state[0] + rate, *state[1:]))
        paid = self.rule.step(completed, state[1:], fixing, state[0] + rate, step)
        return paid._replace(state=(0.0, *paid.state))
