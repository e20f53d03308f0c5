"""Quadrature weights for the part of a lattice where some conditions hold.

Summing a smooth function over the nodes with these weights integrates it up to the exact boundary, wherever that
falls between nodes. Kinks and jumps then cost no accuracy, and prices move smoothly with the boundary.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from lmmtool.numerics.arrays import Array, Value
from lmmtool.numerics.jit import inline, kernel
from lmmtool.numerics.tape import plain, record


@cache
def _rule(order: int) -> tuple[Array, Array]:
    """Power coefficients in the cut's position: of each stencil node's Lagrange polynomial, and of its correction."""
    nodes = np.arange(order) - (order // 2 - 1)
    basis = np.linalg.inv(np.vander(nodes, increasing=True)).T
    integrals = basis / np.arange(1, order + 1)
    whole = np.cumsum(integrals.sum(axis=1)) - (nodes > 0)
    return np.ascontiguousarray(basis), np.column_stack([whole, -integrals])


@cache
def cut_at_node(order: int) -> Array:
    """Corrections, centred on a node, that turn the sum over later nodes into the integral from that node."""
    return np.concatenate([[0.0], _rule(order)[1][:, 0]])[1:-1]


@inline
def _evaluate(coefficients: Array, x: float) -> tuple[float, float]:
    value = slope = 0.0
    for k in range(len(coefficients) - 1, -1, -1):
        slope = slope * x + value
        value = value * x + coefficients[k]
    return value, slope


@kernel
def _root(values: Array, basis: Array) -> tuple[float, float]:
    """Where the interpolant of a stencil's values crosses zero in its middle cell, and its slope there."""
    order = len(values)
    coefficients = np.zeros(order)
    for k in range(order):
        for power in range(order):
            coefficients[power] += values[k] * basis[k, power]
    left, right = values[order // 2 - 1], values[order // 2]
    low, high, x, slope = 0.0, 1.0, left / (left - right), right - left
    for _ in range(50):
        value, slope = _evaluate(coefficients, x)
        if not abs(value) > 1e-13 * abs(right - left):
            break
        low, high = (x, high) if (value > 0) == (left > 0) else (low, x)
        x -= value / slope
        if not low < x < high:
            x = (low + high) / 2
    return x, slope


@kernel
def _weights(conditions: Array, rules: tuple[tuple[Array, Array], ...], bar: Array, adjoint: Array) -> Array:
    """[node, column] weights. If `bar` is not empty, its pullback to the conditions is added to `adjoint`."""
    count, nodes, columns = conditions.shape
    weights = np.ones((nodes, columns))
    for j in range(nodes):
        for m in range(count):
            for c in range(columns):
                weights[j, c] = weights[j, c] if conditions[m, j, c] > 0 else 0.0
    cuts, slopes, causes = np.zeros(2), np.zeros(2), np.zeros(2, np.int64)  # where the region begins, and ends
    order = len(rules[0][0])
    for j in range(nodes - 1):
        basis, corrections = rules[0 if order // 2 - 1 <= j < nodes - order // 2 else 1]
        size = len(basis)
        first = j - (size // 2 - 1)
        for c in range(columns):
            crossed, excluded = False, False
            for m in range(count):
                left, right = conditions[m, j, c] > 0, conditions[m, j + 1, c] > 0
                crossed, excluded = crossed or left != right, excluded or not (left or right)
            if excluded or not crossed:
                continue
            cuts[0], cuts[1], causes[0], causes[1] = -1.0, 2.0, -1, -1
            for m in range(count):
                if (conditions[m, j, c] > 0) != (conditions[m, j + 1, c] > 0):
                    x, slope = _root(conditions[m, first : first + size, c], basis)
                    side = 1 if conditions[m, j, c] > 0 else 0
                    if (x < cuts[1]) if side else (x > cuts[0]):
                        cuts[side], slopes[side], causes[side] = x, slope, m
            for side in range(2):
                if causes[side] < 0 or cuts[0] >= cuts[1]:
                    continue
                pull = 0.0
                for k in range(size):
                    value, slope = _evaluate(corrections[k], cuts[side])
                    weights[first + k, c] += (1 - 2 * side) * value
                    if bar.size:
                        pull += (1 - 2 * side) * slope * bar[first + k, c]
                if bar.size and slopes[side] != 0:
                    for k in range(size):
                        adjoint[causes[side], first + k, c] -= pull * _evaluate(basis[k], cuts[side])[0] / slopes[side]
    return weights


def region(conditions: Sequence[Value], order: int) -> Value:
    """Weights for where every condition is positive. Boundaries are located along the first axis."""
    values = [plain(condition) for condition in conditions]
    stacked = np.array(values if len(values) == 1 else np.broadcast_arrays(*values), float)
    shape = stacked.shape[1:]
    if not shape:
        return float(np.all(stacked > 0))
    stacked = stacked.reshape(len(values), shape[0], -1)
    rules = (_rule(order), _rule(2))

    def pullback(bar: Array, which: int) -> Array:
        adjoint = np.zeros_like(stacked)
        _weights(stacked, rules, np.array(bar).reshape(shape[0], -1), adjoint)
        return np.reshape(adjoint[which], shape)

    weights = _weights(stacked, rules, np.zeros((0, 0)), stacked).reshape(shape)
    sources = [(condition, lambda bar, m=m: pullback(bar, m)) for m, condition in enumerate(conditions)]
    return record(weights, *sources)
