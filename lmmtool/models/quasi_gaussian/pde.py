"""The local-vol quasi-Gaussian model's PDE in x and y, in the risk-neutral measure.

A time step is Strang's splitting. y has no diffusion, so it is carried along its characteristics and interpolated by
cubics. x takes an L-stable step of second order, made of two implicit solves, so that kinks do not ring. The grid is
the same for all parameters, which keeps calibration and bumps smooth.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from lmmtool.base import limits
from lmmtool.engines.lattice import Lattice
from lmmtool.models.quasi_gaussian.dynamics import Dynamics
from lmmtool.models.short_rate import relative_growth
from lmmtool.numerics.arrays import Array, Value, decay_integral, step_count
from lmmtool.numerics.compiler.jit import kernel, leaf
from lmmtool.numerics.implicit_step import GAMMA, ONCE, Factors, diffuse
from lmmtool.numerics.tape import plain

# x and y are a scale times sinh(u), on an even grid of u: dense where the paths are, and far-reaching.
_X_SCALE, _X_STEP, _X_BELOW, _X_ABOVE = 0.01, 0.02, 4.4, 4.8  # nodes 2 bp apart at zero, from -41% to 61%
_Y_SCALE, _Y_CELLS, _Y_END = 1e-4, 27, 7.6  # up to 0.1. y has no diffusion, and a few cubics follow it
_STEPS_A_YEAR, _STEPS_TO_EXPIRY = 12, 24  # the second keeps the error of a short expiry like that of a long one


class _Period(NamedTuple):
    steps: int
    firsts: Array  # [half or whole step, x, y]: the first node of the stencil in y
    weights: Array  # [half or whole step, x, y, 4]
    factors: Factors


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
            down = GAMMA * dt * (variance - drift * right) / (left * (left + right)) * (j > 0)
            up = GAMMA * dt * (variance + drift * left) / (right * (left + right)) * (j < nx - 1)
            pivot = 1 / (1 + GAMMA * dt * x[j] + up + down * (1 - above[max(j - 1, 0), k]))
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


@kernel
def _roll(period: _Period, start: Array, transpose: bool) -> Array:
    values, once = start.copy(), np.empty_like(start)
    for step in range(period.steps + 1):
        _carry(period, 1 if 0 < step < period.steps else 0, values, once, transpose)
        if step == period.steps:
            break
        diffuse(period.factors, ONCE, once, values, transpose)
    return once


class PdeLattice(Lattice):
    order = 4
    curve_tolerance = 1e-5
    rolls_bonds = False

    def __init__(self, model: Dynamics) -> None:
        self._model, self.grid = model, model.grid
        spacing = _X_STEP / model.refinement
        self._origin = round(_X_BELOW / spacing)
        self.x = _X_SCALE * np.sinh(spacing * np.arange(-self._origin, round(_X_ABOVE / spacing) + 1))
        self.y = _Y_SCALE * np.sinh(np.linspace(0, _Y_END, round(_Y_CELLS * model.refinement) + 1))
        limits.require_memory(14 * self.x.size * self.y.size * model.grid.periods, "the lattice", "Lower refinement.")
        self._masses: list[Value] = [1.0]

    @cached_property
    def _periods(self) -> list[_Period]:
        model, events, made = self._model, self.grid.events, []
        for date, vol in enumerate(model.vols):
            length, kappa = events[date + 1] - events[date], float(model.reversion.speeds[date])
            wanted = length * max(_STEPS_A_YEAR, _STEPS_TO_EXPIRY / events[date + 1])
            steps = int(step_count(model.refinement * max(wanted, 2)))
            variances = (vol * model.local_factor(date, self.x)) ** 2
            times = np.array([0.5, 1.0]) * length / steps
            parts = _prepare(
                self.x, self.y, variances, kappa, times[1], np.exp(-2 * kappa * times), decay_integral(2 * kappa, times)
            )
            made.append(_Period(steps, parts[0], parts[1], Factors(*parts[2:])))
        return made

    def period_vol(self, date: int, end: int) -> Value:
        vol = self._model.period_vol(date, end) * relative_growth(self, date, end)
        return vol * self._model.local_factor(date, self.x)[:, None] if date else vol

    def bonds(self, date: int, weights: Array) -> Value:
        if date == 0:
            return float(weights @ self.grid.discounts)
        held = np.flatnonzero(weights)
        responses = self._model.reversion.responses(date)[held]
        along = np.exp(-self.x[:, None] * responses) * (weights * self.grid.discounts)[held]
        return np.asarray(along @ np.exp(-(responses[:, None] ** 2) * self.y / 2))

    def roll_back(self, date: int, values: Value) -> Value:
        rolled = _roll(self._periods[date], plain(values) + np.zeros((len(self.x), len(self.y))), False)
        return rolled if date else float(rolled[self._origin, 0])

    def roll_forward(self, date: int, masses: Value) -> Array:
        if date == 0:
            start = np.zeros((len(self.x), len(self.y)))
            start[self._origin, 0] = plain(masses)
            masses = start
        return _roll(self._periods[date], plain(masses), True)

    def masses(self, date: int) -> Value:
        while len(self._masses) <= date:
            self._masses.append(self.roll_forward(len(self._masses) - 1, self._masses[-1]))
        return self._masses[date]
