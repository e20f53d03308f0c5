"""A diffusion step along a lattice's first axis that is of second order and L-stable, so that kinks do not ring.

With S the inverse of 1 - GAMMA dt L, for the generator L, the step is ONCE S + (1 - ONCE) S S.
"""

from typing import NamedTuple

import numpy as np

from lmmtool.numerics.arrays import Array
from lmmtool.numerics.compiler.jit import leaf

GAMMA = 1 - np.sqrt(0.5)
ONCE = (2 * GAMMA - 1) / GAMMA
_NOTHING = 1e-200  # a smaller mass is dropped, before it becomes one of the slow denormal numbers


class Factors(NamedTuple):
    """The LU factors of S's inverse, each [node, column]."""

    below: Array
    above: Array
    pivots: Array


@leaf
def _solve(factors: Factors, values: Array, transpose: bool) -> None:
    (size, width), (below, above, pivots) = values.shape, factors
    if transpose:
        for j in range(1, size):
            for k in range(width):
                values[j, k] += above[j - 1, k] * values[j - 1, k]
        for j in range(size - 2, -1, -1):
            for k in range(width):
                values[j, k] += below[j + 1, k] * values[j + 1, k]
        for j in range(size):
            for k in range(width):
                values[j, k] = values[j, k] * pivots[j, k] if abs(values[j, k]) > _NOTHING else 0.0
    else:
        for k in range(width):
            values[0, k] *= pivots[0, k]
        for j in range(1, size):
            for k in range(width):
                values[j, k] = values[j, k] * pivots[j, k] + below[j, k] * values[j - 1, k]
        for j in range(size - 2, -1, -1):
            for k in range(width):
                values[j, k] += above[j, k] * values[j + 1, k]


@leaf
def diffuse(factors: Factors, once: float, source: Array, target: Array, transpose: bool) -> None:
    """`once` is the weight of the first solve. `source` is overwritten."""
    _solve(factors, source, transpose)
    for j in range(source.shape[0]):
        for k in range(source.shape[1]):
            target[j, k] = source[j, k]
    _solve(factors, target, transpose)
    for j in range(source.shape[0]):
        for k in range(source.shape[1]):
            target[j, k] += once * (source[j, k] - target[j, k])
