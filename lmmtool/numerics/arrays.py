"""Array types, and small array tools."""

import math
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
CACHE_LINE = 64  # bytes
_STEP_SLACK = 0.05  # of a step
_GROUPS, _CROWDING = 24, 2.5  # of `condensed`: the power crowds the groups at the top, where a smile's wings are made


class Value(Protocol):
    """A float, an array, or either one on the adjoint tape: all that the three have in common is arithmetic."""

    def __add__(self, other: Any, /) -> "Value": ...
    def __radd__(self, other: Any, /) -> "Value": ...
    def __sub__(self, other: Any, /) -> "Value": ...
    def __rsub__(self, other: Any, /) -> "Value": ...
    def __mul__(self, other: Any, /) -> "Value": ...
    def __rmul__(self, other: Any, /) -> "Value": ...
    def __truediv__(self, other: Any, /) -> "Value": ...
    def __rtruediv__(self, other: Any, /) -> "Value": ...
    def __neg__(self) -> "Value": ...


def aligned(*shape: int, zeroed: bool = True) -> Array:
    """An array that starts on a cache line. A vector that straddles two takes twice as long to load or store."""
    size = math.prod(shape)
    flat = (np.zeros if zeroed else np.empty)(size + CACHE_LINE // 8)
    start = -flat.ctypes.data % CACHE_LINE // 8
    return flat[start : start + size].reshape(shape)


def gauss_legendre(points: int) -> tuple[Array, Array]:
    """Nodes on (0, 1), and weights that sum to one."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return (nodes + 1) / 2, weights / 2


def tail_sums(values: Array, axis: int = 0) -> Array:
    """Entry k is the sum of entries k and later."""
    return np.flip(np.cumsum(np.flip(values, axis), axis), axis)


def standard_error(replicates: Array) -> Array:
    return np.asarray(np.std(replicates, axis=0, ddof=1) / np.sqrt(len(replicates)))


def bracket(nodes: Array, points: Array) -> tuple[Array, Array, Array]:
    """The nodes on either side of each point, and the upper one's weight. Flat beyond the ends."""
    position = np.interp(points, nodes, np.arange(len(nodes)))
    nearest = np.rint(position)
    position = np.where(np.abs(position - nearest) < 1e-7, nearest, position)
    lower = position.astype(np.int64)
    return lower, np.ceil(position).astype(np.int64), position - lower


def lagrange_stencil(positions: Array, size: int, order: int) -> tuple[Array, Array]:
    """Indices and weights, each [order, ...], that interpolate at fractional node numbers. Flat beyond the ends."""
    positions = np.clip(positions, 0, size - 1)
    first = np.clip(positions.astype(np.int64) - (order // 2 - 1), 0, size - order)
    local = positions - first
    weights = np.ones((order, *positions.shape))
    for k in range(order):
        for j in range(order):
            if j != k:
                weights[k] *= (local - j) / (k - j)
    return np.add.outer(np.arange(order), first), weights


def condensed(samples: Array) -> tuple[Array, Array]:
    """For each row of equally likely samples, a few points and masses that average a smooth function nearly as well.

    The sorted samples fall into groups, smaller toward the top, and two points keep each group's mean and variance.
    """
    ordered, size = np.sort(samples, axis=1), samples.shape[1]
    starts = np.unique(
        np.rint(size * (1 - np.linspace(1, 0, _GROUPS, False) ** _CROWDING)).astype(int).clip(0, size - 1)
    )
    counts = np.diff(starts, append=size)
    means = np.add.reduceat(ordered, starts, axis=1) / counts
    spreads = np.sqrt(np.add.reduceat((ordered - np.repeat(means, counts, axis=1)) ** 2, starts, axis=1) / counts)
    points = np.hstack([np.maximum(means - spreads, 0), means + spreads])
    return points, np.broadcast_to(np.tile(counts / size / 2, 2), points.shape)


def stencil_product(rows: tuple[Array, Array], columns: tuple[Array, Array], width: int) -> tuple[Array, Array]:
    """Two stencils as one, on a flattened array of this width."""
    size = rows[0].shape[-1]
    return (rows[0][:, None] * width + columns[0]).reshape(-1, size), (rows[1][:, None] * columns[1]).reshape(-1, size)


def decay_integral(rate: Array | float, time: Array | float) -> Array:
    """The integral of exp(-rate s) up to a time."""
    safe = np.where(np.abs(rate) < 1e-12, 1e-12, rate)
    return np.asarray(-np.expm1(-safe * time) / safe)


def step_count(wanted: Array | float) -> Array:
    """At least one. A period that is a few days longer than its neighbours gets no extra step."""
    return np.asarray(np.maximum(np.ceil(wanted - _STEP_SLACK), 1), int)
