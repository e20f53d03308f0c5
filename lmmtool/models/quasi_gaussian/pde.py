"""The local-vol quasi-Gaussian model's PDE in x and y, in the risk-neutral measure.

A time step is Strang's splitting. y has no diffusion, so it is carried along its characteristics and interpolated by
cubics. x takes an L-stable step of second order, made of two implicit solves, so that kinks do not ring. The grid is
the same for all parameters, which keeps calibration and bumps smooth.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from lmmtool.base import limits
from lmmtool.models.quasi_gaussian.dynamics import X_CAP, Dynamics
from lmmtool.numerics.arrays import Array, Value, decay_integral
from lmmtool.numerics.jit import kernel, leaf

_GAMMA = 1 - np.sqrt(0.5)
_ONCE = (2 * _GAMMA - 1) / _GAMMA  # the step is this times one solve, plus the rest times two


class _Period(NamedTuple):
    steps: int
    firsts: Array  # [half or whole step, x, y]: the first node of the stencil in y
    weights: Array  # [half or whole step, x, y, 4]
    below: Array  # the LU factors of the implicit solve, [x, y]
    above: Array
    pivots: Array


@kernel
def _prepare(
    x: Array, y: Array, variances: Array, kappa: float, dt: float, decays: Array, gains: Array
) -> tuple[Array, ...]:
    nx, ny = len(x), len(y)
    firsts, weights = np.empty((2, nx, ny), np.uint32), np.ones((2, nx, ny, 4))
    below, above, pivots = np.zeros((nx, ny)), np.zeros((nx, ny)), np.zeros((nx, ny))
    for j in range(nx):
        for whole in range(2):
            first = 0
            for k in range(ny):
                target = min(y[k] * decays[whole] + variances[j] * gains[whole], y[ny - 1])
                while first < ny - 4 and y[first + 2] < target:
                    first += 1
                firsts[whole, j, k] = first
                for a in range(4):
                    top = bottom = 1.0
                    for b in range(4):
                        if a != b:
                            top, bottom = top * (target - y[first + b]), bottom * (y[first + a] - y[first + b])
                    weights[whole, j, k, a] = top / bottom
        left, right = x[max(j, 1)] - x[max(j, 1) - 1], x[min(j, nx - 2) + 1] - x[min(j, nx - 2)]
        for k in range(ny):
            drift = y[k] - kappa * x[j]
            # Where the vol vanishes, just enough diffusion is added to keep the rates non-negative.
            variance = max(variances[j] if 0 < j < nx - 1 else 0.0, drift * right, -drift * left)
            down = _GAMMA * dt * (variance - drift * right) / (left * (left + right)) * (j > 0)
            up = _GAMMA * dt * (variance + drift * left) / (right * (left + right)) * (j < nx - 1)
            pivot = 1 / (1 + _GAMMA * dt * x[j] + up + down * (1 - above[max(j - 1, 0), k]))
            below[j, k], above[j, k], pivots[j, k] = down * pivot, up * pivot, pivot
    return firsts, weights, below, above, pivots


@leaf
def _carry(period: _Period, whole: int, source: Array, target: Array, transpose: bool) -> None:
    firsts, weights = period.firsts, period.weights
    for j in range(source.shape[0]):
        for k in range(source.shape[1]):
            target[j, k] = 0.0
        for k in range(source.shape[1]):
            first, value = firsts[whole, j, k], 0.0
            for a in range(4):
                if transpose:
                    target[j, np.uint32(first + a)] += weights[whole, j, k, a] * source[j, k]
                else:
                    value += weights[whole, j, k, a] * source[j, np.uint32(first + a)]
            if not transpose:
                target[j, k] = value


@leaf
def _solve(period: _Period, values: Array, transpose: bool) -> None:
    (nx, ny), below, above, pivots = values.shape, period.below, period.above, period.pivots
    for j in range(nx):
        before = max(j - 1, 0)
        for k in range(ny):
            if transpose:
                values[j, k] += above[before, k] * values[before, k] * (j > 0)
            else:
                values[j, k] = values[j, k] * pivots[j, k] + below[j, k] * values[before, k]
    for j in range(nx - 2, -1, -1):
        for k in range(ny):
            values[j, k] += (below[j + 1, k] if transpose else above[j, k]) * values[j + 1, k]
    for j in range(nx if transpose else 0):
        for k in range(ny):
            # Denormal numbers are slow, and a mass this small is nothing.
            values[j, k] = values[j, k] * pivots[j, k] if abs(values[j, k]) > 1e-100 else 0.0


@kernel
def _roll(period: _Period, start: Array, transpose: bool) -> Array:
    values, once = start.copy(), np.empty_like(start)
    for step in range(period.steps + 1):
        _carry(period, 1 if 0 < step < period.steps else 0, values, once, transpose)
        if step == period.steps:
            break
        _solve(period, once, transpose)
        for j in range(values.shape[0]):
            for k in range(values.shape[1]):
                values[j, k] = once[j, k]
        _solve(period, values, transpose)
        for j in range(values.shape[0]):
            for k in range(values.shape[1]):
                values[j, k] += _ONCE * (once[j, k] - values[j, k])
    return once


class PdeLattice:
    order = 4
    curve_tolerance = 1e-5
    rolls_bonds = False

    def __init__(self, model: Dynamics) -> None:
        self._model, self.grid, self.period_vol = model, model.grid, model.period_vol
        spacing = 0.02 / model.refinement
        self._origin = round(4.4 / spacing)
        self.x = 0.01 * np.sinh(spacing * np.arange(-self._origin, round(4.8 / spacing) + 1))
        self.y = 1e-4 * np.sinh(np.linspace(0, 7.6, round(27 * model.refinement) + 1))
        limits.require_memory(14 * self.x.size * self.y.size * model.grid.periods, "the lattice", "Lower refinement.")
        self._masses: list[Value] = [1.0]

    @cached_property
    def _periods(self) -> list[_Period]:
        model, events, made = self._model, self.grid.events, []
        for date, (vol, slope) in enumerate(zip(model.vols, model.slopes)):
            length, kappa = events[date + 1] - events[date], float(model.reversion.speeds[date])
            steps = int(np.ceil(model.refinement * max(12 * length, 24 * length / events[date + 1], 2) - 0.05))
            variances = (vol * np.maximum(1 + slope * np.clip(self.x, -X_CAP, X_CAP), 0)) ** 2
            times = np.array([0.5, 1.0]) * length / steps
            parts = _prepare(
                self.x, self.y, variances, kappa, times[1], np.exp(-2 * kappa * times), decay_integral(2 * kappa, times)
            )
            made.append(_Period(steps, *parts))
        return made

    def bonds(self, date: int, weights: Array) -> Value:
        if date == 0:
            return float(weights @ self.grid.discounts)
        held = np.flatnonzero(weights)
        responses = self._model.reversion.responses(date)[held]
        along = np.exp(-self.x[:, None] * responses) * (weights * self.grid.discounts)[held]
        return along @ np.exp(-(responses[:, None] ** 2) * self.y / 2)

    def roll_back(self, date: int, values: Value) -> Value:
        rolled = _roll(self._periods[date], values + np.zeros((len(self.x), len(self.y))), False)
        return rolled if date else float(rolled[self._origin, 0])

    def roll_forward(self, date: int, masses: Value) -> Array:
        if date == 0:
            start = np.zeros((len(self.x), len(self.y)))
            start[self._origin, 0] = masses
            masses = start
        return _roll(self._periods[date], masses, True)

    def masses(self, date: int) -> Value:
        while len(self._masses) <= date:
            self._masses.append(self.roll_forward(len(self._masses) - 1, self._masses[-1]))
        return self._masses[date]
