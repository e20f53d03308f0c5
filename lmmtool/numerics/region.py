"""Quadrature weights for the part of a lattice where some conditions hold.

Summing a smooth function over the nodes with these weights integrates it up to the exact boundary, wherever that
falls between nodes. Kinks and jumps then cost no accuracy, and prices move smoothly with the boundary.
"""

from collections.abc import Sequence
from functools import cache, partial
from operator import is_

import numpy as np

from lmmtool.numerics.arrays import Array, Value
from lmmtool.numerics.compiler.jit import leaf, lean_kernel
from lmmtool.numerics.tape import plain, record

# Not plain ints, for each of which numba would compile a helper anew.
_LAGRANGE, _CORRECTION = np.arange(2)
_NO_ADJOINT = np.zeros((0, 0, 0))


@cache
def _rule(order: int) -> Array:
    """[part, stencil node, power]: polynomials in the cut's position. Part 0 is Lagrange's, and 1 the correction."""
    nodes = np.arange(order) - (order // 2 - 1)
    basis = np.linalg.inv(np.vander(nodes, increasing=True)).T
    integrals = basis / np.arange(1, order + 1)
    whole = np.cumsum(integrals.sum(axis=1)) - (nodes > 0)
    return np.array([np.pad(basis, ((0, 0), (0, 1))), np.column_stack([whole, -integrals])], order="C")


@cache
def cut_at_node(order: int) -> Array:
    """Corrections, centred on a node, that turn the sum over later nodes into the integral from that node."""
    return np.concatenate([[0.0], _rule(order)[1, :, 0]])[1:-1]


@leaf
def _evaluate(rule: Array, part: np.integer, k: int, x: float) -> tuple[float, float]:
    value = slope = 0.0
    for power in range(rule.shape[2]):
        slope = slope * x + value
        value = value * x + rule[part, k, rule.shape[2] - 1 - power]
    return value, slope


@leaf
def _root(conditions: Array, m: int, j: int, c: int, rule: Array) -> tuple[float, float]:
    """Where a condition's interpolant crosses zero between node j and the next, and its slope there."""
    left, right, first = conditions[m, j, c], conditions[m, j + 1, c], j + 1 - rule.shape[1] // 2
    low, high, x, slope = 0.0, 1.0, left / (left - right), right - left
    for _ in range(50):
        value = slope = 0.0
        for k in range(rule.shape[1]):
            share, rise = _evaluate(rule, _LAGRANGE, k, x)
            value, slope = value + share * conditions[m, first + k, c], slope + rise * conditions[m, first + k, c]
        if not abs(value) > 1e-13 * abs(right - left):
            break
        low, high = (x, high) if (value > 0) == (left > 0) else (low, x)
        x -= value / slope
        if not low < x < high:
            x = (low + high) / 2
    return x, slope


@lean_kernel
def _weigh(conditions: Array, inner: Array, outer: Array, weights: Array, adjoint: Array) -> None:
    """Set the [node, column] weights. If `adjoint` is not empty, pull `weights` back to the conditions instead.

    `inner` is the rule for cells far enough from the lattice's ends, and `outer` that for the others.
    """
    (count, nodes, columns), half = conditions.shape, inner.shape[1] // 2
    for j in range(0 if len(adjoint) else nodes):
        for c in range(columns):
            weights[j, c] = 1.0
            for m in range(count):
                weights[j, c] = weights[j, c] if conditions[m, j, c] > 0 else 0.0
    for j in range(nodes - 1):
        for c in range(columns):
            crossed, excluded = False, False
            for m in range(count):
                left, right = conditions[m, j, c] > 0, conditions[m, j + 1, c] > 0
                crossed, excluded = crossed or left != right, excluded or not (left or right)
            if excluded or not crossed:
                continue
            rule = inner if half - 1 <= j < nodes - half else outer
            # Where in the cell the region begins and ends: the position, the condition's slope, and its number.
            begins, ends, first = (-1.0, 0.0, count), (2.0, 0.0, count), j + 1 - rule.shape[1] // 2
            for m in range(count):
                if (conditions[m, j, c] > 0) != (conditions[m, j + 1, c] > 0):
                    x, slope = _root(conditions, m, j, c, rule)
                    if conditions[m, j, c] > 0:
                        ends = (x, slope, m) if x < ends[0] else ends
                    elif x > begins[0]:
                        begins = (x, slope, m)
            for side in range(2 if begins[0] < ends[0] else 0):
                (x, slope, m), sign, pull = ends if side else begins, 1 - 2 * side, 0.0
                for k in range(rule.shape[1] if m < count else 0):
                    correction, rise = _evaluate(rule, _CORRECTION, k, x)
                    if len(adjoint):
                        pull += sign * rise * weights[first + k, c]
                    else:
                        weights[first + k, c] += sign * correction
                for k in range(rule.shape[1] if pull != 0 and slope != 0 else 0):
                    adjoint[m, first + k, c] -= pull * _evaluate(rule, _LAGRANGE, k, x)[0] / slope


def region(conditions: Sequence[Value], order: int) -> Value:
    """Weights for where every condition is positive. Boundaries are located along the first axis."""
    if len(conditions) == 1 and isinstance(only := conditions[0], np.ndarray) and only.ndim == 1:
        # The usual case, in which the steps below would take longer than the kernel.
        weights = np.empty(len(only))
        _weigh(np.ascontiguousarray(only, float)[None, :, None], _rule(order), _rule(2), weights[:, None], _NO_ADJOINT)
        return weights
    values = list(map(plain, conditions))
    stacked = np.array(
        values if len(set(map(np.shape, values))) == 1 else np.broadcast_arrays(*values), float, order="C"
    )
    shape = stacked.shape[1:]
    if not shape:
        return float(np.all(stacked > 0))
    stacked = stacked.reshape(len(values), shape[0], -1)
    weights = np.empty(stacked.shape[1:])
    _weigh(stacked, _rule(order), _rule(2), weights, _NO_ADJOINT)
    if all(map(is_, values, conditions)):
        return weights.reshape(shape)

    def pullback(which: int, bar: Array) -> Array:
        adjoint = np.zeros(stacked.shape)
        _weigh(stacked, _rule(order), _rule(2), np.array(bar, order="C").reshape(shape[0], -1), adjoint)
        return np.reshape(adjoint[which], shape)

    sources = [
        (condition, partial(pullback, m)) for m, condition in enumerate(conditions) if condition is not values[m]
    ]
    return record(weights.reshape(shape), *sources)
