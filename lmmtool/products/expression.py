"""A formula as a coupon's payoff, with the meaning that it has in Python."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.numerics.arrays import Value
from lmmtool.numerics.black import TIE
from lmmtool.numerics.tape import plain, where
from lmmtool.products.payoff import Step, sharp
from lmmtool.spec.formula import Node, number

_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_BRANCHING = ("min", "max", "abs", "above")
_MOST_BRANCHES = 32  # a lattice subdivides its cells at each
_RATES = ("fixing", "cms")
_ROUNDING = 1e-14
_EXPLODED, _LARGEST = 1e6, 1e100  # of a model's rate; of a coupon whose square is still a number
_BY_ZERO = "it divides by zero. Keep the divisor from zero, as in max(x, 1bp), or guard the division with a condition."
_OVERFLOW = "the result is too large for a number. Scale it down, or cap what it is made of."


class FormulaError(InputError):
    """The fault is the formula's, whichever model brought it to light."""


class Evaluation:
    """Of a formula on arrays. Every branch is worked out everywhere, but only one that is reached can be at fault.

    A faulty operation gives a finite stand-in, so that nothing leaks from a branch into values or adjoints.
    """

    def __init__(self, known: Mapping[Node, Value], step: Step = sharp, keeps_switches: bool = False) -> None:
        self._known, self._step, self._keeps_switches = known, step, keeps_switches
        self.faults: list[tuple[str, Any]] = []  # each message, with where it applies
        self.divisors: list[tuple[Node, Value]] = []
        self.switches: list[Value] = []  # the formula is smooth where none is near zero. Inner ones come first

    def of(self, tree: Node, reached: Any = True) -> Value:
        with np.errstate(all="ignore"):
            value = self._value(tree, reached)
            if np.any(huge := np.abs(plain(value)) > _LARGEST):
                value = where(self._overflow(tree, huge, reached), 0.0, value)
        return value

    def _fault(self, node: Node, cause: str, faulty: Any) -> None:
        if np.any(faulty):
            self.faults.append((f"{node.place or 'in the formula'}, {cause}", faulty))

    def _overflow(self, node: Node, faulty: Any, reached: Any) -> Any:
        """Where it is the formula's doing, and not that of a model whose rates explode."""
        for name, value in self._known.items():
            faulty = faulty & (np.abs(plain(value)) < (_EXPLODED if name.kind in _RATES else np.inf))
        self._fault(node, _OVERFLOW, faulty & reached)
        return faulty

    def _value(self, node: Node, reached: Any) -> Value:
        if not node.parts:
            return np.float64(node.value) if node.kind == "number" else self._known[node]
        a = self._value(node.parts[0], reached)
        if node.kind == "if":
            holds = np.not_equal(plain(a), 0)
            return where(
                holds, self._value(node.parts[1], reached & holds), self._value(node.parts[2], reached & ~holds)
            )
        if node.kind == "above":
            self.switches += [a - TIE] if self._keeps_switches else []
            return self._step(a)
        b = -a if node.kind == "abs" else self._value(node.parts[1], reached)
        if node.kind in _ARITHMETIC:
            return self._arithmetic(node, a, b, reached)
        x, y = plain(a), plain(b)
        if self._keeps_switches:  # just off the tie, so that two sides that differ only by rounding make no switch
            self.switches.append(a - b - _ROUNDING * (np.abs(x) + np.abs(y) + 0.1))
        return where((x < y if node.kind == "min" else x > y) | np.isnan(x), a, b)

    def _arithmetic(self, node: Node, a: Value, b: Value, reached: Any) -> Value:
        if node.kind == "/":
            self.divisors.append((node, b))
            self.switches.append(b)
            if np.any(is_zero := np.equal(plain(b), 0)):
                self._fault(node, _BY_ZERO, is_zero & reached)
                b = where(is_zero, 1.0, b)
        result: Value = _ARITHMETIC[node.kind](a, b)
        if not (is_finite := np.isfinite(plain(result))).all():
            faulty = self._overflow(node, ~is_finite, reached)
            result = _ARITHMETIC[node.kind](where(faulty, 0.0, a), where(faulty, 1.0, b))
        return result


def evaluate(
    tree: Node, known: Mapping[Node, Value], step: Step = sharp, reached: Any = True, keeps_switches: bool = False
) -> tuple[Value, Evaluation]:
    """A forward or a node may fall on the very zero of a divisor, which a fixing has no chance to do. It then takes
    the value just beside it, so the faults that remain are those of a whole range of rates."""
    evaluation = Evaluation(known, step, keeps_switches)
    value = evaluation.of(tree, reached)
    if evaluation.faults:
        moved = {name: known[name] + _ROUNDING * n**0.5 for n, name in enumerate(known, 1) if name.kind in _RATES}
        beside = Evaluation({**known, **moved})
        other, faulty = beside.of(tree, reached), sum(where for _, where in evaluation.faults) > 0
        value = where(faulty, other, value)
        evaluation.faults = [(message, at & faulty) for message, at in beside.faults if np.any(at & faulty)]
    return value, evaluation


def require_sound(evaluation: Evaluation) -> None:
    if evaluation.faults:
        raise FormulaError(evaluation.faults[0][0])


def given(node: Node, constants: Mapping[str, float]) -> Node:
    """With these names as numbers, and all that is then known worked out. A fault stays, as it may not be reached."""
    if node.kind in constants:
        return number(constants[node.kind])
    node = node._replace(parts=tuple(given(part, constants) for part in node.parts))
    if node.kind == "if" and node.parts[0].kind == "number":
        return node.parts[1 if node.parts[0].value else 2]
    if node.parts and all(part.kind == "number" for part in node.parts):
        value = (evaluation := Evaluation({})).of(node)
        return node if evaluation.faults else number(float(plain(value)))
    return node


def rates_in(*trees: Node) -> tuple[Node, ...]:
    """The index first, and then the swap rates from long to short."""
    found = {node for tree in trees for node in tree.walk() if node.kind in _RATES}
    return tuple(sorted(found, key=lambda node: (node.kind == "cms", -node.value)))


def together(rates: Sequence[Value]) -> Value:
    """A formula's rates pass through the engines and the rules in the place of one fixing. Only `apart` reads them."""
    return cast(Value, tuple(rates))


def apart(fixing: Value) -> tuple[Value, ...]:
    return fixing if isinstance(fixing, tuple) else (fixing,)


class Limits(NamedTuple):
    """The rates between which a formula has an expectation. Whether they are passed depends on the model."""

    lower: float = -np.inf
    upper: float = np.inf
    message: str = ""

    def passed(self, rates: Sequence[Value]) -> Any:
        return sum((plain(rate) <= self.lower) | (plain(rate) >= self.upper) for rate in rates) > 0

    def require(self, rates: Sequence[Value]) -> None:
        if self.message and np.any(self.passed(rates)):
            raise FormulaError(self.message)


UNLIMITED = Limits()


@dataclass(frozen=True)
class Expression:
    """A payoff of several rates, each of which it reads by itself."""

    tree: Node
    rates: tuple[Node, ...]
    limits: Limits = UNLIMITED
    is_rough: bool = False  # whether it moves too abruptly for derivatives path by path

    def reads(self, terms: Sequence[tuple[float, Value]]) -> Value:
        return together([rate for _, rate in terms])

    def __call__(self, rates: Value, step: Step = sharp) -> Value:
        self.limits.require(apart(rates))
        value, evaluation = evaluate(self.tree, dict(zip(self.rates, apart(rates))), step)
        require_sound(evaluation)
        return value

    @property
    def suits_lattice(self) -> bool:
        return sum(node.kind in _BRANCHING for node in self.tree.walk()) <= _MOST_BRANCHES
