"""The rule of a formula that reads the coupons before, or ends the deal."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lmmtool.numerics.arrays import Value
from lmmtool.numerics.tape import plain
from lmmtool.products.expression import UNLIMITED, Evaluation, Limits, apart, evaluate, require_sound
from lmmtool.products.payoff import Step
from lmmtool.products.rules import Paid, State
from lmmtool.spec.formula import Node

PREVIOUS, PAID, _COUPON = Node("previous"), Node("paid"), Node("coupon")
_NEAR_ZERO = 0.01  # of a divisor's usual size


@dataclass(frozen=True)
class Memory:
    """Its state holds only what it uses."""

    rates: tuple[Node, ...]
    formulas: tuple[Node, ...]  # by period, as are the next two
    endings: tuple[Node, ...]
    accruals: tuple[float, ...]
    remembered: tuple[tuple[Node, float], ...]  # each name with its first value
    limits: Limits = UNLIMITED

    @property
    def start(self) -> State:
        return (*(value for _, value in self.remembered), *[1.0] * bool(self.endings))

    def step(self, period: int, state: State, fixing: Value, rate: Value, step: Step) -> Paid:
        paid, evaluations = self.attempt(period, state, fixing, step)
        for evaluation in evaluations:
            require_sound(evaluation)
        # One rate beyond the limits need not take a sum of coupons to its pole.
        if self.limits.message and any(_nears_zero(plain(divisor)) for _, divisor in evaluations[0].divisors):
            self.limits.require(apart(fixing))
        return paid

    def attempt(
        self, period: int, state: State, fixing: Value, step: Step, is_exact: bool = False
    ) -> tuple[Paid, list[Evaluation]]:
        """A step that leaves its faults to the caller. If it `is_exact`, the rates are fixings and not stand-ins."""
        known = dict(zip(self.rates, apart(fixing))) | {name: value for (name, _), value in zip(self.remembered, state)}
        alive, evaluations = state[-1] if self.endings else 1.0, []

        def value_of(tree: Node) -> Value:
            reached = np.not_equal(plain(alive), 0)
            if is_exact:
                value = (evaluation := Evaluation(known, step)).of(tree, reached)
            else:
                value, evaluation = evaluate(tree, known, step, reached)
            evaluations.append(evaluation)
            return value

        known[_COUPON] = rate = value_of(self.formulas[period])
        if PAID in known:
            known[PAID] = known[PAID] + rate * self.accruals[period]
        kept = tuple(rate if name == PREVIOUS else known[name] for name, _ in self.remembered)
        if not self.endings:
            return Paid(rate, 1.0, kept), evaluations
        return Paid(rate * alive, alive, (*kept, alive * (1 - value_of(self.endings[period])))), evaluations


def _nears_zero(divisor: Any) -> bool:
    return bool(np.min(divisor) < 0 < np.max(divisor) or np.min(abs(divisor)) < _NEAR_ZERO * np.median(abs(divisor)))
