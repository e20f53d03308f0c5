"""Target correlations between each rate at its date and the next rate at the next date."""

from typing import Any

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.calibration.fit import CorrelationRow, Setting
from lmmtool.calibration.responses import Calibration
from lmmtool.market.grid import Grid
from lmmtool.market.vols.reads import VolRead
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.compiler.jit import kernel
from lmmtool.spec.markov_functional import OneStepTargets

HIGHEST = 0.9999


def reverting_variances(times: Array, a: float) -> Array:
    """The integral of exp(2 a t), over its value at the last time."""
    if abs(a) < 1e-10:
        return np.asarray(times / times[-1])
    return np.asarray(np.exp(2 * a * (times - times[-1])) * np.expm1(-2 * a * times) / np.expm1(-2 * a * times[-1]))


def correlations_from(variances: Array) -> Array:
    return np.asarray(np.sqrt(variances[:-1] / variances[1:]))


def reachable(correlations: Array, grid: Grid, source: str) -> Array:
    """A driver's variance must grow, so a correlation of one or more cannot be had."""
    if (beyond := np.flatnonzero(correlations > HIGHEST + 1e-12)).size:
        notes.miss(
            f"{source} gives a one-step correlation of {correlations[beyond[0]]:.4f} at "
            f"{grid.schedule.label(int(beyond[0]) + 1)} ({len(beyond)} in all are out of reach); {HIGHEST} is used."
        )
    return np.asarray(np.minimum(correlations, HIGHEST))


def one_step_targets(spec: OneStepTargets, work: Calibration[Any], libor: bool) -> Array:
    grid = work.grid
    count = grid.periods - 2
    if spec.correlations is not None:
        if spec.correlations_of is not None:
            raise InputError("correlations and correlations_of both set the correlations. Keep one of them.")
        if isinstance(spec.correlations, list) and len(spec.correlations) != count:
            cause = f"correlations has {len(spec.correlations)} values, for {count} steps between fixings"
            raise InputError(f"{cause}. Give that many, or one.")
        given = np.zeros(count) + spec.correlations
        if not np.all((given > 0) & (given < 1)):
            raise InputError("a one-step correlation is not strictly between 0 and 1. Correct it.")
        return np.asarray(given)
    if spec.correlations_of is not None:
        implied = correlations_from(reverting_variances(grid.events[1:-1], spec.correlations_of))
        # Under a negative mean reversion the variance levels off, and in time its growth is lost in rounding.
        return implied if np.all(implied < 1) else reachable(implied, grid, "correlations_of")
    work.reads.append(VolRead(grid.triangle))
    estimates = _estimated(work.setting, spec.libor_decorrelation, libor)
    if not np.all(estimates > 0):
        where = grid.schedule.label(int(np.argmin(estimates > 0)) + 1)
        raise InputError(
            f"the swaption row at {where} implies no forward vols. Lower libor_decorrelation, or give correlations."
        )
    return reachable(estimates, grid, "the swaption matrix")


def _estimated(setting: Setting, decorrelation: float, libor: bool) -> Array:
    grid, n = setting.grid, setting.grid.periods
    swaptions = grid.triangle
    surface = setting.market.surface("swaption")
    deviations = np.zeros((n, n))
    sizes = surface.kind.scale(swaptions.forward) * np.sqrt(swaptions.time) * swaptions.annuity
    deviations[swaptions.first, swaptions.last - 1] = surface.vols(swaptions) * sizes
    links = np.exp(-decorrelation * np.diff(grid.schedule.times)[:-1])
    return _row_by_row(deviations, links, libor)


@kernel
def _row_by_row(swaps: Array, links: Array, libor: bool) -> Array:
    """Each row of the matrix gives the deviation of every forward up to that expiry, one more with each tenor.

    `swaps[i, j]` is the deviation at date i of the swap over periods i to j, in money; `links[j]` is the terminal
    correlation of forwards j and j + 1.
    """
    n = len(swaps)
    estimates = np.empty(n - 2)
    for i in range(1, n - 1):
        first = newest = second = swaps[i, i]
        shared, with_first, reach = 0.0, first, 1.0
        for j in range(i + 1, n):
            shared = links[j - 1] * (shared + newest)
            newest = np.sqrt(shared * shared + swaps[i, j] ** 2 - swaps[i, j - 1] ** 2) - shared
            reach *= links[j - 1]
            with_first += reach * newest
            second = newest if j == i + 1 else second
        whole = swaps[i, n - 1]
        if libor:
            estimates[i - 1] = links[i] * second / swaps[i + 1, i + 1]
        else:
            estimates[i - 1] = (whole * whole - first * with_first) / (whole * swaps[i + 1, n - 1])
    return estimates


def correlation_rows(
    grid: Grid, targets: Array | None, achieved: Array, absorbed: Array | None = None
) -> list[CorrelationRow]:
    times = grid.schedule.nominal.tolist()
    return [
        CorrelationRow(
            "one_step",
            times[n + 1],
            times[n + 2],
            None if targets is None else float(targets[n]),
            value,
            None if absorbed is None else float(absorbed[n]),
        )
        for n, value in enumerate(achieved.tolist())
    ]
