"""Log discount factors between pillars, as a piecewise polynomial. Beyond the last, the forward there is held.

Not QuantLib's: the bootstrap needs each scheme's slopes in all pillars at once, and engines ask for arrays of times.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lmmtool.numerics.arrays import Array

# What a jump of the forward costs at a step, against one elsewhere. Above zero, so that steps which no quote tells
# apart share a move, and a pillar just after a step cannot swing the forward far.
_STEP_COST = 3e-3


@dataclass(frozen=True, eq=False)
class Interpolation:
    """Up to the last of the `steps` the forward is flat, and jumps elsewhere only as far as the quotes force it to."""

    scheme: str
    pillars: Array
    steps: tuple[float, ...] = ()

    @property
    def is_linear(self) -> bool:
        """In the log discount factors at the pillars."""
        return self.scheme != "monotone_convex"

    @cached_property
    def _steps(self) -> Array:
        return np.array([time for time in self.steps if 0 < time < self.pillars[-1]])

    @cached_property
    def _knots(self) -> Array:
        return np.unique(np.round(np.concatenate([[0.0], self.pillars, self._steps]), 12))

    @cached_property
    def _to_knots(self) -> Array:
        """The [knot, pillar] matrix whose values at the steps make the forward's jumps least."""
        knots = self._knots
        given = np.searchsorted(knots, np.round(self.pillars, 12))
        free = np.setdiff1d(np.arange(1, len(knots)), given)
        jumps = np.diff(np.diff(np.eye(len(knots)), axis=0) / np.diff(knots)[:, None], axis=0)
        is_free = np.isin(knots[1:-1], np.round(self._steps, 12)) | (knots[1:-1] > self._steps.max())
        jumps *= np.where(is_free, _STEP_COST, 1.0)[:, None]
        matrix = np.zeros((len(knots), len(given)))
        matrix[given, np.arange(len(given))] = 1
        matrix[free] = -np.linalg.lstsq(jumps[:, free], jumps[:, given], rcond=None)[0]
        return matrix

    def through(self, logs: Array) -> Any:
        """The function of time, from 0, that takes these values at the pillars."""
        from scipy.interpolate import PPoly  # on first use: the default scheme does without

        if len(self._steps):
            knots, values = self._knots, self._to_knots @ logs
            cut = int(np.searchsorted(knots, round(float(self._steps.max()), 12)))
        else:
            knots, values, cut = np.r_[0.0, self.pillars], np.r_[0.0, logs], 0
        flat = _log_linear(knots[: cut + 1], values[: cut + 1])
        smooth = _SCHEMES[self.scheme](knots[cut:], values[cut:])
        starts, pieces = np.r_[flat[0], smooth[0]], np.hstack([flat[1], smooth[1]])
        slope = np.polyval(np.polyder(pieces[:, -1]), knots[-1] - starts[-1])
        return PPoly.construct_fast(
            np.ascontiguousarray(np.c_[pieces, [0, 0, slope, values[-1]]]), np.r_[starts, knots[-1], knots[-1] + 1]
        )

    def weights(self, times: Array, logs: Array) -> Array:
        """The [time, pillar] slopes of the curve through these values."""
        times, units = np.maximum(times, 0), np.eye(len(logs))
        if self.is_linear:
            return np.array([self.through(unit)(times) for unit in units]).T
        base = self.through(logs)(times)
        return np.array([(self.through(logs + 1e-10 * unit)(times) - base) / 1e-10 for unit in units]).T


Pieces = tuple[Array, Array]  # their starts, and [4, piece] coefficients from the cube down


def _log_linear(knots: Array, values: Array) -> Pieces:
    zeros = np.zeros(len(knots) - 1)
    return knots[:-1], np.array([zeros, zeros, np.diff(values) / np.diff(knots), values[:-1]])


def _linear_zero(knots: Array, values: Array) -> Pieces:
    """The zero rate is flat up to the first pillar."""
    rates = values[1:] / knots[1:]
    rates = np.r_[values[0] / knots[0] if knots[0] else rates[0], rates]
    slopes = np.diff(rates) / np.diff(knots)
    return knots[:-1], np.array([0 * slopes, slopes, rates[:-1] + slopes * knots[:-1], values[:-1]])


def _natural_cubic(knots: Array, values: Array) -> Pieces:
    from scipy.interpolate import CubicSpline

    return knots[:-1], CubicSpline(knots, values, bc_type="natural").c


def _monotone_convex(knots: Array, values: Array) -> Pieces:
    """Hagan and West's scheme, without its floor at zero, since rates may be negative."""
    if len(knots) == 2:
        return _log_linear(knots, values)
    widths = np.diff(knots)
    means = np.diff(values) / widths
    inner = (widths[:-1] * means[1:] + widths[1:] * means[:-1]) / (widths[:-1] + widths[1:])
    edges = np.r_[1.5 * means[0] - inner[0] / 2, inner, 1.5 * means[-1] - inner[-1] / 2]
    pieces = []
    columns = (knots, widths, values, means, edges[:-1] - means, edges[1:] - means)
    for start, width, value, mean, left, right in zip(*(column.tolist() for column in columns)):
        for offset, length, (square, linear, constant) in _departures(left, right):
            cubic = [square / width**2 / 3, linear / width / 2, mean + constant, value]
            pieces.append([start + offset * width, *cubic])
            span = length * width
            value += ((cubic[0] * span + cubic[1]) * span + cubic[2]) * span
    table = np.array(pieces).T
    return table[0], table[1:]


def _departures(left: float, right: float) -> list[tuple[float, float, tuple[float, float, float]]]:
    """The forward less its mean, on an interval of length 1 at whose ends it is this: start, length and parabola."""
    if left * right < 0 and 0.5 <= -right / left <= 2:
        return [(0.0, 1.0, (3 * (left + right), -4 * left - 2 * right, left))]
    if left * right == 0:
        return [(0.0, 1.0, (0.0, 0.0, 0.0))]
    # Two parabolas with a common vertex, where the forward is `level`.
    if left * right > 0:
        vertex, level = right / (left + right), -left * right / (left + right)
    elif abs(right) > abs(left):
        vertex, level = (right + 2 * left) / (right - left), left
    else:
        vertex, level = 3 * right / (right - left), right
    pieces, vertex = [], vertex if vertex > 1e-12 else 0.0
    if vertex:
        pieces.append((0.0, vertex, ((left - level) / vertex**2, -2 * (left - level) / vertex, left)))
    if vertex < 1 - 1e-12:
        pieces.append((vertex, 1 - vertex, ((right - level) / (1 - vertex) ** 2, 0.0, level)))
    return pieces


_SCHEMES = {
    "log_linear": _log_linear,
    "linear_zero": _linear_zero,
    "natural_cubic": _natural_cubic,
    "monotone_convex": _monotone_convex,
}
