"""The quasi-Gaussian model by simulation. The vol is held over each step, which is then free of arbitrage."""

from dataclasses import dataclass

import numpy as np

from lmmtool.engines.monte_carlo.accruing import Accruing, Steps, accruing
from lmmtool.models.quasi_gaussian.dynamics import X_CAP, Dynamics
from lmmtool.models.short_rate import continuous_windows
from lmmtool.numerics.arrays import Array, decay_integral, step_count
from lmmtool.numerics.compiler.jit import kernel
from lmmtool.numerics.vector_math import cir_moments, cir_step, exp

_STEPS_A_YEAR, _STEPS_TO_EXPIRY = 6, 24  # with a skew or a stochastic vol. The self-check reports the bias that is left
LEAST_LOG_BOND = -500.0


@kernel
def variance_step(z: Array, shocks: Array, speed: float, vol: float, dt: float) -> Array:
    """Move z in place, and return its mean over the step."""
    means, decay = np.empty(len(z)), np.exp(-speed * dt)
    for p in range(len(z)):
        mean, variance = cir_moments(z[p], speed, vol, decay)
        means[p] = cir_step(mean, variance, shocks[p])
    for p in range(len(z)):
        z[p], means[p] = means[p], (z[p] + means[p]) / 2
    return means


@kernel
def _rate_step(
    state: Array, shocks: Array, levels: Array, vol: float, slope: float, decay: float, g: float, gain: float
) -> None:
    x, y, log_deflator = state[0], state[1], state[2]
    for p in range(len(x)):
        local = vol * max(1 + slope * min(max(x[p], -X_CAP), X_CAP), 0.0)
        variance = local * local * levels[p] * gain
        log_deflator[p] -= g * (x[p] + g * y[p] / 2)
        x[p] = decay * (x[p] + g * y[p]) + np.sqrt(variance) * shocks[p]
        y[p] = decay * decay * y[p] + variance


@kernel
def _deflated(state: Array, responses: Array, amounts: Array) -> Array:
    """Each portfolio is summed by itself: a matrix product's rounding would depend on the others."""
    bond, values = np.empty(state.shape[1]), np.zeros((len(amounts), state.shape[1]))
    for k in range(len(responses)):
        g = responses[k]
        for p in range(state.shape[1]):
            bond[p] = exp(max(state[2, p] - g * (state[0, p] + g * state[1, p] / 2), LEAST_LOG_BOND))
        for row in range(len(amounts)):
            amount = amounts[row, k]
            for p in range(state.shape[1] if amount else 0):
                values[row, p] += amount * bond[p]
    return values


@dataclass(frozen=True)
class _Reader:
    amounts: Array
    responses: Array

    def __call__(self, state: Array) -> Array:
        return _deflated(state, self.responses, self.amounts)


class StateProcess:
    """The state is x, y, the log of the deflator's random part, and z."""

    origin = np.array([0.0, 0.0, 0.0, 1.0])

    def __init__(self, model: Dynamics, steps_per_period: int | None) -> None:
        self._model, self._steps, self.grid = model, steps_per_period, model.grid
        self.importance = np.array([1.0, 0.2] if model.has_vol_state else [1.0])

    def substeps(self, date: int) -> int:
        start, end = self.grid.events[date : date + 2]
        if self._steps or self._model.is_hull_white:
            return self._steps or 1
        return int(step_count((end - start) * max(_STEPS_A_YEAR, _STEPS_TO_EXPIRY / end)))

    def terms(self, date: int) -> tuple[float, ...]:
        """Those of `_rate_step`, for each step of this period."""
        model, period = self._model, min(date, len(self._model.vols) - 1)
        dt, kappa = self._step_length(date), model.reversion.speeds[date]
        integrals = float(decay_integral(kappa, dt)), float(decay_integral(2 * kappa, dt))
        return model.vols[period], model.slopes[period], np.exp(-kappa * dt), *integrals

    def _step_length(self, date: int) -> float:
        return float(self.grid.events[date + 1] - self.grid.events[date]) / self.substeps(date)

    def advance(self, date: int, state: Array, z: Array, tape: Array | None = None) -> Array:
        """A `tape` gets, for each step, x and y at its start, the root of the mean of z, and its normal."""
        model, state, period = self._model, state.copy(), min(date, len(self._model.vols) - 1)
        dt, terms = self._step_length(date), self.terms(date)
        for step, shocks in enumerate(z):
            levels = (
                state[3]
                if model.vols_of_vol is None
                else variance_step(state[3], shocks[1], model.speed, model.vols_of_vol[period], dt)
            )
            if tape is not None:
                tape[step] = state[0], state[1], np.sqrt(levels), shocks[0]
            if model.powers is None:
                _rate_step(state, shocks[0], levels, *terms)
            else:
                _rate_step(state, shocks[0], model.local_factor(date, state[0]) ** 2, terms[0], 0.0, *terms[2:])
        return state

    def reader(self, date: int, weights: Array) -> _Reader:
        held = np.flatnonzero(weights.any(axis=0))
        return _Reader(
            np.ascontiguousarray((weights * self.grid.discounts)[:, held]), self._model.reversion.responses(date)[held]
        )

    def vol_state(self, state: Array) -> Array:
        return np.asarray(np.sqrt(state[3]))

    def accruing(self, steps: Steps) -> tuple[Accruing, Array]:
        model, windows, ends = self._model, continuous_windows(self.grid), steps.start + steps.length
        reversion, speeds = model.reversion, model.reversion.speeds[steps.period]
        roots = np.sqrt(decay_integral(2 * speeds, steps.length))

        def shocks(times: Array) -> Array:
            return np.asarray(np.exp(speeds[:, None] * (times - ends[:, None])) / roots[:, None])[..., None, None]

        def kernel(periods: Array, times: Array) -> Array:
            return model.growth_kernel(windows.first[periods], windows.last[periods], times)

        moves, grid = accruing(windows, steps, kernel, shocks), self.grid
        if model.at_mean_vol:
            slopes = 1 / grid.schedule.accruals + grid.forwards
            moves = moves.with_variances((model.mean_vols / slopes) ** 2 * grid.tails)
        durations = (reversion.integral(windows.last[steps.period]) - reversion.integral(ends)) / reversion.decay(ends)
        lags = model.vols[np.minimum(steps.period, len(model.vols) - 1)] * roots * durations
        rate_stream = np.eye(1, len(self.importance))[0]
        return moves._replace(along=moves.along * rate_stream), lags[:, None] * rate_stream

    def local_scale(self, date: int, state: Array) -> Array:
        return np.asarray(self._model.local_factor(date, state[0]) * self.vol_state(state))
