"""The derivatives of the simulation (process.py), with the path of z held.

With u = max(1 + slope x, 0) for the capped x, and d = vol u sqrt(gain z), one step is

    (1)  l <- l - g (x + g y / 2),     x <- decay (x + g y) + d Z,     y <- decay^2 y + d^2

where l is the log of the deflator's random part. An observation is a sum of amounts times deflated bonds,

    (2)  b_k = exp(l - G_k (x + G_k y / 2)),     and for a bond that has paid, b_date times the growth since.

A compounded period's growth is the ratio of its two bonds as it begins, times exp(q S + q^2 D), where q = u sqrt(z) is
held over the period, and S and D are the sums of process_paths.py's loadings times the normals, and of its drifts.

v_bar is the derivative to v. A path's derivative to the vol of vol has next to no finite variance, so that is left to
engines/monte_carlo/wide_bumps.py.
"""

from typing import NamedTuple

import numpy as np

from lmmtool.engines.monte_carlo.paths import Requests
from lmmtool.engines.monte_carlo.process_paths import ProcessPaths
from lmmtool.models.quasi_gaussian.dynamics import X_CAP, Dynamics
from lmmtool.models.quasi_gaussian.process import LEAST_LOG_BOND, StateProcess
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.compiler.jit import lean_kernel
from lmmtool.numerics.sobol import TILE, Tiles


@lean_kernel
def _pull_steps(tape: Array, terms: Array, state_bars: Array, term_bars: Array) -> None:
    """(1) backwards through one period, for several sums at once. `state_bars` is [sum, (x, y, l), path]."""
    vol, slope, decay, g, root_gain = terms[0], terms[1], terms[2], terms[3], np.sqrt(terms[4])
    for n in range(len(state_bars)):
        x_bar, y_bar, l_bar = state_bars[n, 0], state_bars[n, 1], state_bars[n, 2]
        vol_bar = slope_bar = decay_bar = g_bar = 0.0
        for step in range(len(tape) - 1, -1, -1):
            x, y, root_z, normal = tape[step, 0], tape[step, 1], tape[step, 2], tape[step, 3]
            for p in range(len(x)):
                capped, size = min(max(x[p], -X_CAP), X_CAP), root_gain * root_z[p]
                u, drifted = max(1 + slope * capped, 0.0), x[p] + g * y[p]
                d_bar = x_bar[p] * normal[p] + 2 * y_bar[p] * vol * u * size
                u_bar = d_bar * vol * size if u > 0 else 0.0
                vol_bar += d_bar * u * size
                slope_bar += u_bar * capped
                decay_bar += x_bar[p] * drifted + 2 * y_bar[p] * decay * y[p]
                g_bar += x_bar[p] * decay * y[p] - l_bar[p] * drifted
                y_bar[p] = decay * (decay * y_bar[p] + g * x_bar[p]) - l_bar[p] * g * g / 2
                x_bar[p] = decay * x_bar[p] - l_bar[p] * g + (u_bar * slope if capped == x[p] else 0.0)
        term_bars[n, 0], term_bars[n, 1], term_bars[n, 2], term_bars[n, 3] = vol_bar, slope_bar, decay_bar, g_bar
        term_bars[n, 4] = vol_bar * vol / (2 * terms[4])


def _bonds(state: Array, responses: Array) -> Array:
    """(2), [bond, path]"""
    logs = np.column_stack([-responses, -(responses**2) / 2, np.ones(len(responses))]) @ state[:3]
    return np.asarray(np.exp(np.maximum(logs, LEAST_LOG_BOND, out=logs), out=logs))


def _pull_bonds(state: Array, responses: Array, log_bars: Array, state_bar: Array) -> Array:
    """From the derivatives to the bonds' logs: adds those to the state, and returns those to each G."""
    state_bar += np.array([-responses, -(responses**2) / 2, np.ones(len(responses))]) @ log_bars
    return np.asarray(-(log_bars @ state[0]) - responses * (log_bars @ state[1]))


class Inputs(NamedTuple):
    """All that the paths read but the vol of vol; or the derivatives to it."""

    terms: Array  # [period, term]: vol, slope, decay, g and gain
    responses: Array  # [date, bond]: G
    amounts: Array  # [row, bond]: the weight, times today's price if the bond has yet to pay
    log_discounts: Array
    loadings: Array  # of `Growth`, as is the next. Both are empty if nothing compounds
    drifts: Array


class StatePaths(ProcessPaths):
    def __init__(self, model: Dynamics, steps_per_period: int | None, requests: Requests, first_date: int) -> None:
        self._model, self._stepper = model, StateProcess(model, steps_per_period)
        super().__init__(self._stepper, requests, first_date)

    def inputs(self) -> list[Array]:
        grid, periods = self._model.grid, range(self._last)
        has_paid = np.arange(grid.periods + 1) < self._dates[:, None]
        return [
            np.array([self._stepper.terms(date) for date in periods]).reshape(-1, 5),
            np.array([self._model.reversion.responses(date) for date in range(self._last + 1)]),
            self._weights * np.where(has_paid, 1.0, grid.discounts),
            np.log(grid.discounts),
            *(self._growth if self._compounds else [np.zeros(0)] * 2),
        ]

    def _taped(self, block: Tiles) -> tuple[list[Array], list[Array], dict[int, Array]]:
        """The state at each date, each period's tape, and its normals."""
        z, states = self._normals(block), [np.repeat(self._stepper.origin[:, None], TILE * len(block.seeds), axis=1)]
        tapes = [np.empty((len(shocks), 4, shocks.shape[2])) for shocks in z.values()]
        for date, tape in enumerate(tapes):
            states.append(self._stepper.advance(date, states[-1], z[date], tape))
        return states, tapes, z

    def _pull_compounded(self, date: int, state: Array, z: Array, log_bars: Array, bar: Inputs, x_bar: Array) -> None:
        (shocks, drifts), scale = self._log_moves(date, z), self._stepper.local_scale(date, state)
        span, count = self._span(date, date + 1), len(shocks)
        bar.loadings[span, :count] = np.einsum("kp,szp->skz", log_bars * scale, z)
        bar.drifts[span, :count] = log_bars @ scale**2
        u_bar = np.sum(log_bars * (shocks + 2 * scale * drifts), axis=0) * self._stepper.vol_state(state) * (scale > 0)
        bar.terms[date, 1] += u_bar @ np.clip(state[0], -X_CAP, X_CAP)
        x_bar += u_bar * self._stepper.terms(date)[1] * (np.abs(state[0]) < X_CAP)

    def adjoint(self, block: Tiles, seeds: Array, single: bool = False) -> list[Array]:
        given, (states, tapes, z) = Inputs(*self.inputs()), self._taped(block)
        bar, state_bar = Inputs(*map(np.zeros_like, given)), np.zeros((1, 3, seeds.shape[1]))
        growths, factors = np.ones((self._last, seeds.shape[1])), []
        for date in range(self._last):
            now, following = _bonds(states[date], given.responses[date, date : date + 2])
            growths[date] = now / following * np.exp(given.log_discounts[date] - given.log_discounts[date + 1])
            if self._compounds:
                factors.append(self._compounded(date, states[date], z[date]))
                growths[date - np.arange(len(factors[date]))] *= factors[date]
        log_growth_bars = np.zeros_like(growths)
        for date in range(self._last, -1, -1):
            (rows, _, behind), state, responses = self._reads[date], states[date], given.responses[date, date:]
            seeded = seeds[rows]
            seeded[np.isin(rows, self._signals)] *= self._stepper.vol_state(state)
            bonds = _bonds(state, responses)
            bar.amounts[rows, date:] = seeded @ bonds.T
            log_bars = given.amounts[rows, date:].T @ seeded * bonds
            near_bars = np.zeros_like(bonds[:2])  # of the logs of this date's bond and the next, with their prices
            if date < self._last:
                _pull_steps(tapes[date], given.terms[date], state_bar, bar.terms[date : date + 1])
                near_bars += np.outer([1, -1], log_growth_bars[date])
                if self._compounds:
                    moved = date - np.arange(len(factors[date]))
                    self._pull_compounded(date, state, z[date], log_growth_bars[moved], bar, state_bar[0, 0])
                    growths[moved] /= factors[date]
            for row, bond, weight in behind:
                carried = seeds[row] * bonds[0] * np.exp(given.log_discounts[date]) * growths[bond:date].prod(axis=0)
                bar.amounts[row, bond] = carried.sum()
                near_bars[0] += weight * carried
                log_growth_bars[bond:date] += weight * carried
            log_bars[:2] += near_bars
            bar.log_discounts[date : date + 2] += near_bars.sum(axis=1)
            bar.responses[date, date:] = _pull_bonds(state, responses, log_bars, state_bar[0])
        return list(bar)

    def row_adjoints(self, block: Tiles, seeds: Array) -> tuple[Array, Array, Array]:
        """The same for each row apart, on one pass forward: [row, period, term], and [row, bond] for its own date's
        responses and its own amounts. The rows rise by date, and hold no bond that has paid and no signal."""
        given, (states, tapes, _) = Inputs(*self.inputs()), self._taped(block)
        term_bars, state_bars = np.zeros((self._last, len(seeds), 5)), np.zeros((len(seeds), 3, seeds.shape[1]))
        response_bars, amount_bars = np.zeros((2, *given.amounts.shape))
        for date in range(self._last, -1, -1):
            if date < self._last:
                later = self._dates.searchsorted(date, "right")
                _pull_steps(tapes[date], given.terms[date], state_bars[later:], term_bars[date, later:])
            for row in self._reads[date].rows:
                responses = given.responses[date, date:]
                seeded = _bonds(states[date], responses) * seeds[row]
                amount_bars[row, date:], log_bars = seeded.sum(axis=1), given.amounts[row, date:, None] * seeded
                response_bars[row, date:] = _pull_bonds(states[date], responses, log_bars, state_bars[row])
        return term_bars.swapaxes(0, 1), response_bars, amount_bars
