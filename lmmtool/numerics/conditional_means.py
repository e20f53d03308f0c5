"""A step on a two-factor Gaussian lattice: the values at each node's conditional mean, by cubic interpolation."""

import numpy as np

from lmmtool.numerics.arrays import Array
from lmmtool.numerics.compiler.jit import inline, kernel

RESOLVED = 1.1  # nodes per deviation of a step, from which the trapezoid rule integrates a Gaussian to 1e-9
_CUBIC_WITHIN = 4.5


@inline
def _cubic(position: float, size: int, linear: bool, weights: Array) -> int:
    position = min(max(position, 0.0), size - 1.0)
    first = min(max(int(position) - 1, 0), size - 4)
    t = position - first
    for k in range(4):
        a, b, c = (k + 1) % 4, (k + 2) % 4, (k + 3) % 4
        cubic = (t - a) * (t - b) * (t - c) / ((k - a) * (k - b) * (k - c))
        weights[k] = max(1 - abs(t - k), 0.0) if linear else cubic
    return first


@kernel
def at_means(values: Array, u: Array, v: Array, mean: Array, transpose: bool) -> Array:
    """Linear in the far tails, where values grow so fast that a cubic could turn negative."""
    result, along, across = np.zeros_like(values), np.empty(4), np.empty(4)
    for j in range(len(u)):
        for k in range(len(v)):
            x, y = mean[0, 0] * u[j] + mean[0, 1] * v[k], mean[1, 0] * u[j] + mean[1, 1] * v[k]
            far = max(abs(x), abs(y)) > _CUBIC_WITHIN
            row = _cubic((x - u[0]) / (u[1] - u[0]), len(u), far, along)
            column = _cubic((y - v[0]) / (v[1] - v[0]), len(v), far, across)
            for a in range(4):
                for b in range(4):
                    if transpose:
                        result[row + a, column + b] += along[a] * across[b] * values[j, k]
                    else:
                        result[j, k] += along[a] * across[b] * values[row + a, column + b]
    return result
