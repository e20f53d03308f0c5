"""Sums over k of amounts[k] exp(loads[k] z - loads[k]^2 / 2), on evenly spaced nodes z.

Each term is a geometric series along the nodes, so it takes three exponentials however many nodes there are.
"""

import math

import numpy as np

from lmmtool.numerics.arrays import Array
from lmmtool.numerics.compiler.jit import lean_kernel, tile_loop

_STRIDE = 16  # nodes that are worked out side by side, each from the one a stride before it


@tile_loop
def _fill(amount: float, load: float, nodes: Array, term: Array) -> None:
    rise = load * (nodes[-1] - nodes[0]) / (len(nodes) - 1)
    value, step, stride = amount * math.exp(load * (nodes[0] - load / 2)), math.exp(rise), math.exp(_STRIDE * rise)
    for j in range(min(_STRIDE, len(nodes))):
        term[j] = value
        value *= step
    for j in range(len(nodes) - _STRIDE):
        term[j + _STRIDE] = term[j] * stride


@lean_kernel
def _add_terms(amounts: Array, loads: Array, nodes: Array, sums: Array) -> None:
    """`sums` has a row for each row of the amounts and loads, and one more to work in."""
    term = sums[len(amounts)]
    for row in range(len(amounts)):
        total = sums[row]
        for k in range(amounts.shape[1]):
            if amounts[row, k] != 0:
                _fill(amounts[row, k], loads[row, k], nodes, term)
                for j in range(len(nodes)):
                    total[j] += term[j]


@lean_kernel
def _weigh_terms(weights: Array, loads: Array, nodes: Array, term: Array, out: Array) -> None:
    for k in range(len(loads)):
        _fill(1.0, loads[k], nodes, term)
        whole = moment = 0.0
        for j in range(len(nodes)):
            whole += weights[j] * term[j]
            moment += weights[j] * term[j] * nodes[j]
        out[0, k], out[1, k] = whole, moment - loads[k] * whole


def lognormal_sums(amounts: Array, loads: Array, nodes: Array) -> Array:
    """[row, node], from amounts and loads that are [row, k]."""
    sums = np.zeros((len(amounts) + 1, len(nodes)))
    _add_terms(amounts, loads, nodes, sums)
    return sums[:-1]


def lognormal_slopes(weights: Array, loads: Array, nodes: Array) -> Array:
    """[2, k]: the derivatives of the sums' weighted total to each amount, and to each load for an amount of one."""
    out = np.empty((2, len(loads)))
    _weigh_terms(np.ascontiguousarray(weights), loads, nodes, np.empty(len(nodes)), out)
    return out
