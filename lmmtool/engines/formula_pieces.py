"""A user's formula on the nodes of a lattice."""

from collections.abc import Sequence

import numpy as np

from lmmtool.numerics.arrays import Value
from lmmtool.numerics.region import region
from lmmtool.numerics.special import ndtri
from lmmtool.numerics.tape import plain
from lmmtool.products.expression import Expression, together

Piece = tuple[Value, list[Value]]  # a value on a stretch where it is smooth, and the conditions that bound the stretch
_HERMITE_POINTS, _QUANTILES = 7, 1024


def over_nodes(pieces: Sequence[Piece], order: int) -> Value:
    return sum(value * region(bounds, order) if bounds else value for value, bounds in pieces)


def formula_pieces(
    formula: Expression, rates: Sequence[Value], deviation: Value | None, is_early: bool, order: int
) -> list[Piece]:
    """The first rate may compound in arrears, and then has normal noise of this `deviation`, by node, still to come.

    If it `is_early`, that noise is not small beside the spread of the nodes.
    """
    if deviation is None:
        return list(formula.pieces_at(rates))
    if not is_early:
        scores, weights = np.polynomial.hermite_e.hermegauss(_HERMITE_POINTS)
        means = (over_nodes(list(formula.pieces_at([rates[0] + deviation * z, *rates[1:]])), order) for z in scores)
        return [(sum(weight / weights.sum() * mean for weight, mean in zip(weights, means)), [])]
    # The nodes do not spread far enough to smooth the jumps between so few points.
    scores = ndtri((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
    spread, first, *others = (np.asarray(part)[..., None] for part in (deviation, *rates))
    return [(np.asarray(plain(formula(together([first + spread * scores / scores.std(), *others]))).mean(axis=-1)), [])]
