"""How far a rate moves over one step of a lattice, from each node. Everything here may be on the adjoint's tape."""

from typing import NamedTuple, Protocol

import numpy as np

from lmmtool.numerics.arrays import Value
from lmmtool.numerics.tape import plain, record, total
from lmmtool.products.payoff import positive

_LEAST_VARIANCE = 1e-24


class Stepping(Protocol):
    def roll_back(self, date: int, values: Value) -> Value:
        """From date + 1 to date."""

    def masses(self, date: int) -> Value: ...


class Move(NamedTuple):
    mean: Value  # of the rate at the step's end
    deviation: Value
    weights: Value  # of the nodes, in the same measure. They sum to one


def move_over(lattice: Stepping, date: int, rate: Value, numeraire: Value) -> Move:
    """`rate` and `numeraire` are over the nodes of date + 1."""
    sign = -1.0 if np.sum(plain(numeraire) * plain(lattice.masses(date + 1))) < 0 else 1.0
    whole, first, second = (sign * lattice.roll_back(date, numeraire * power) for power in (1.0, rate, rate * rate))
    # Interpolation at a lattice's far edge can leave a bond without value.
    is_sound = 1.0 * (plain(whole) > 1e-200)
    whole = whole * is_sound + (1 - is_sound) * 1e-200
    mean = first * is_sound / whole
    variance = positive(second * is_sound / whole - mean * mean) + _LEAST_VARIANCE
    root, weights = np.sqrt(plain(variance)), lattice.masses(date) * whole
    return Move(mean, record(root, (variance, lambda bar: bar / (2 * root))), weights / total(weights))


def continued(move: Move, rate: Value) -> Value:
    """The deviation of one more such step, from nodes with this rate: the line that fits the last step's best."""
    centre, level = total(move.weights * move.mean), total(move.weights * move.deviation)
    gaps = move.mean - centre
    slope = total(move.weights * gaps * move.deviation) / (total(move.weights * gaps * gaps) + _LEAST_VARIANCE**0.5)
    return along_line(level, slope, rate - centre)


def along_line(level: Value, slope: Value, gap: Value) -> Value:
    """A deviation that is linear in its rate, down to a tenth of its usual level."""
    return level / 10 + positive(0.9 * level + slope * gap)
