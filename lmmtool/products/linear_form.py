"""A formula as a plain `Payoff`, where it is piecewise linear in one weighted sum of rates."""

from itertools import pairwise

import numpy as np

from lmmtool.numerics.arrays import Array
from lmmtool.numerics.black import TIE
from lmmtool.products.payoff import Payoff
from lmmtool.spec.formula import Node

_LARGEST = 1e4  # level or slope. A `Payoff` adds its pieces up, so larger ones would round the others away
_FAR = 1e3  # no rate is further from zero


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
        if node.kind in "*/" and not b[1:].any() and (b[0] or node.kind == "*"):
            return np.asarray(a * b[0] if node.kind == "*" else a / b[0])
        return None

    def pieces(self, node: Node) -> list[_Piece]:
        found = self._pieces(node)
        if not np.isfinite([piece[1:] for piece in found]).all():
            raise _NotLinearError
        return found

    def _pieces(self, node: Node) -> list[_Piece]:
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
            return [(lower, *(above if level > TIE * (kind == "above") else below))]
        # A payoff's jump counts from its place on, so a strict inequality starts just beyond it.
        crossing = -level / slope + 2 * TIE * (kind == "above" and slope > 0)
        left, right = (below, above) if slope > 0 else (above, below)
        return [*[(lower, *left)] * (crossing > lower), *[(max(crossing, lower), *right)] * (crossing < upper)]


def as_payoff(tree: Node, rates: tuple[Node, ...]) -> tuple[tuple[float, ...], Payoff] | None:
    """The weights of the one sum of rates that it reads, and its payoff; None if it is not that simple."""
    reduction = _Reduction(rates)
    try:
        with np.errstate(all="ignore"):
            pieces = reduction.pieces(tree)
    except _NotLinearError:
        return None
    pieces = [piece for piece, after in zip(pieces, [*pieces[1:], (np.inf,)]) if piece[0] < _FAR and after[0] > -_FAR]
    if np.abs([piece[1:] for piece in pieces]).max() > _LARGEST or np.abs(reduction.weights).max() > _LARGEST:
        return None
    breaks = []
    for (_, level, slope), (at, next_level, next_slope) in pairwise(pieces):
        jump = next_level - level + (next_slope - slope) * at
        if abs(jump) > TIE or next_slope != slope:
            breaks.append((at, jump * (abs(jump) > TIE), next_slope - slope))
    return tuple(reduction.weights.tolist()), Payoff(*pieces[0][1:], tuple(breaks))
