"""A formula as a coupon's payoff: on paths, piece by piece on a lattice, and as a plain `Payoff` where it is one."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product
from typing import cast

import numpy as np

from lmmtool.numerics.arrays import Array, Value
from lmmtool.numerics.black import TIE
from lmmtool.numerics.tape import plain
from lmmtool.products.payoff import Payoff, Step, positive, sharp
from lmmtool.spec.formula import Node, number

_BRANCHING = ("min", "max", "abs", "above")
_MOST_BRANCHES = 6  # each doubles a lattice's work


def evaluate(
    node: Node, known: Mapping[Node, Value], step: Step = sharp, ramp: Callable[[Value], Value] = positive
) -> Value:
    if not node.parts:
        return np.float64(node.value) if node.kind == "number" else known[node]
    a, b, c = [*(evaluate(part, known, step, ramp) for part in node.parts), 0.0, 0.0][:3]
    operations: dict[str, Callable[[Value, Value], Value]] = {
        "+": lambda a, b: a + b,
        "-": lambda a, b: a - b,
        "*": lambda a, b: a * b,
        "/": lambda a, b: a / b,
        "max": lambda a, b: b + ramp(a - b),
        "min": lambda a, b: b - ramp(b - a),
        "abs": lambda a, _: 2 * ramp(a) - a,
        "above": lambda a, _: step(a),
        "if": lambda a, b: a * b + (1 - a) * c,
    }
    return operations[node.kind](a, b)


def given(node: Node, constants: Mapping[str, float]) -> Node:
    """With these names as numbers, and all that is then known worked out."""
    if node.kind in constants:
        return number(constants[node.kind])
    node = node._replace(parts=tuple(given(part, constants) for part in node.parts))
    if node.kind == "if" and node.parts[0].kind == "number":
        return node.parts[1 if node.parts[0].value else 2]
    if node.parts and all(part.kind == "number" for part in node.parts):
        with np.errstate(all="ignore"):
            return number(float(plain(evaluate(node, {}))))
    return node


def rates_in(*trees: Node) -> tuple[Node, ...]:
    """The index first, and then the swap rates from long to short."""
    found = {node for tree in trees for node in tree.walk() if node.kind in ("fixing", "cms")}
    return tuple(sorted(found, key=lambda node: (node.kind == "cms", -node.value)))


def together(rates: Sequence[Value]) -> Value:
    """A formula's rates pass through the engines and the rules in the place of one fixing. Only `apart` reads them."""
    return cast(Value, tuple(rates))


def apart(fixing: Value) -> tuple[Value, ...]:
    return fixing if isinstance(fixing, tuple) else (fixing,)


@dataclass(frozen=True)
class Expression:
    """A payoff of several rates, each of which it reads by itself."""

    tree: Node
    rates: tuple[Node, ...]

    def reads(self, terms: Sequence[tuple[float, Value]]) -> Value:
        return together([rate for _, rate in terms])

    def __call__(self, rates: Value, step: Step = sharp) -> Value:
        return evaluate(self.tree, dict(zip(self.rates, apart(rates))), step)

    @cached_property
    def _branches(self) -> int:
        return sum(node.kind in _BRANCHING for node in self.tree.walk())

    @property
    def suits_lattice(self) -> bool:
        return self._branches <= _MOST_BRANCHES

    def pieces_at(self, rates: Sequence[Value]) -> Iterator[tuple[Value, list[Value]]]:
        """Each smooth piece's value, and what must be positive for that piece to apply."""
        return (self._piece(rates, sides) for sides in product((0.0, 1.0), repeat=self._branches))

    def _piece(self, rates: Sequence[Value], sides: Sequence[float]) -> tuple[Value, list[Value]]:
        bounds: list[Value] = []

        def side(x: Value) -> float:
            chosen = sides[len(bounds)]
            bounds.append(x - TIE if chosen else TIE - x)
            return chosen

        return evaluate(self.tree, dict(zip(self.rates, rates)), side, lambda x: x * side(x)), bounds


class _NotLinearError(Exception):
    """The formula is no piecewise-linear function of one weighted sum of rates."""


_Piece = tuple[float, float, float]  # from a lower end on: level and slope


class _Reduction:
    def __init__(self, rates: tuple[Node, ...]) -> None:
        self.rates, self.weights = rates, np.zeros(len(rates))

    def _affine(self, node: Node) -> Array | None:
        """Its level, and its weight on each rate."""
        if not node.parts:
            return np.array([node.value * (node.kind == "number"), *(node == rate for rate in self.rates)], float)
        parts = [self._affine(part) for part in node.parts]
        if len(parts) != 2 or (a := parts[0]) is None or (b := parts[1]) is None:
            return None
        if node.kind in "+-":
            return np.asarray(a + b if node.kind == "+" else a - b)
        if node.kind == "*" and not a[1:].any():
            return np.asarray(a[0] * b)
        if node.kind in "*/" and not b[1:].any():
            return np.asarray(a * b[0] if node.kind == "*" else a / b[0])
        return None

    def pieces(self, node: Node) -> list[_Piece]:
        if (affine := self._affine(node)) is not None:
            level, weights = affine[0], affine[1:]
            slope = weights[np.argmax(weights != 0)]
            self.weights = weights / slope if slope and not self.weights.any() else self.weights
            if not np.allclose(weights, slope * self.weights, 1e-14, 0):
                raise _NotLinearError
            return [(-np.inf, float(level), float(slope))]
        parts = [self.pieces(part) for part in node.parts]
        edges = sorted({lower for part in parts for lower, _, _ in part})
        found: list[_Piece] = []
        for lower, upper in zip(edges, [*edges[1:], np.inf]):
            lines = [next(piece[1:] for piece in reversed(part) if piece[0] <= lower) for part in parts]
            found += self._combined(node.kind, lines, lower, upper)
        return found

    def _combined(self, kind: str, lines: list[tuple[float, float]], lower: float, upper: float) -> list[_Piece]:
        (a, da), (b, db) = [*lines, (0.0, 0.0)][:2]
        if (kind == "*" and da and db) or (kind == "/" and (db or not b)):
            raise _NotLinearError
        smooth = {
            "+": (a + b, da + db),
            "-": (a - b, da - db),
            "*": (a * b, a * db + da * b),
            "/": (a / (b or 1.0), da / (b or 1.0)),
            "if": (b, db) if a else lines[-1],
        }
        if kind in smooth:
            return [(lower, *smooth[kind])]
        above, below = {
            "max": ((a, da), (b, db)),
            "min": ((b, db), (a, da)),
            "abs": ((a, da), (-a, -da)),
            "above": ((1.0, 0.0), (0.0, 0.0)),
        }[kind]
        level, slope = a - b, da - db
        if not slope:
            return [(lower, *(above if level > TIE else below))]
        # A payoff's jump counts from its place on, so a strict inequality starts just beyond it.
        crossing = -level / slope + 2 * TIE * (kind == "above" and slope > 0)
        left, right = (below, above) if slope > 0 else (above, below)
        return [*[(lower, *left)] * (crossing > lower), *[(max(crossing, lower), *right)] * (crossing < upper)]


def as_payoff(tree: Node, rates: tuple[Node, ...]) -> tuple[tuple[float, ...], Payoff] | None:
    """The weights of the one sum of rates that it reads, and its payoff; None if it is not that simple."""
    reduction = _Reduction(rates)
    try:
        pieces = reduction.pieces(tree)
    except _NotLinearError:
        return None
    breaks = []
    for (_, level, slope), (at, next_level, next_slope) in pairwise(pieces):
        jump = next_level - level + (next_slope - slope) * at
        if abs(jump) > TIE or next_slope != slope:
            breaks.append((at, jump * (abs(jump) > TIE), next_slope - slope))
    return tuple(reduction.weights.tolist()), Payoff(*pieces[0][1:], tuple(breaks))
