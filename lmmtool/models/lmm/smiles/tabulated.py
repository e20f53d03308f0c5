"""What the local-vol and mixture smiles share: a vol that depends on the forward's own level, from a table."""

from collections.abc import Callable

import numpy as np

from lmmtool.base import limits
from lmmtool.market.grid import Grid
from lmmtool.models.lmm.paths import variance_times
from lmmtool.models.lmm.scheme import Extension, LocalVol, Steps
from lmmtool.numerics.arrays import Array

_NODES = 161


def state_dependent_steps(grid: Grid, per_expiry: int = 48, per_year: int = 8) -> Array:
    """Euler's error in a smile falls with the number of steps before expiry, so early periods take more."""
    lengths = np.diff(grid.events)
    return np.asarray(np.ceil(np.maximum(per_expiry * lengths / grid.events[1:], per_year * lengths) - 0.05), int).clip(
        1
    )


def tabulate(
    grid: Grid,
    steps: Steps,
    origins: Array,
    widths: Callable[[int, Array], Array],
    scale: Callable[[int, Array, Array, Array], Array],
    like: Extension | None,
) -> Extension:
    """`scale(forward, steps, times, x)` is the factor at x = ln((F + d) / origin), given for [step, node].

    Times count the forward's variance time up to the middle of each step; `widths` is the table's reach by then.
    """
    count, n = len(steps.period), grid.periods
    limits.require_memory(count * n * _NODES, "the local-vol table", "Lower steps_per_period.")
    lengths = variance_times(grid, steps)
    before = steps.start[0] if count else 0.0
    middles = before + np.cumsum(lengths, axis=0) - lengths / 2
    values, lows, densities = np.ones((count, n, _NODES)), np.zeros((count, n)), np.ones((count, n))
    for i in range(n):
        if len(own := np.flatnonzero(lengths[:, i] > 0)):
            if like and like.local_vol:
                lows[own, i], densities[own, i] = like.local_vol.lows[own, i], like.local_vol.densities[own, i]
            else:
                reach = widths(i, middles[own, i])
                lows[own, i], densities[own, i] = np.log(origins[i]) - reach, (_NODES - 1) / (2 * reach)
            x = lows[own, i, None] - np.log(origins[i]) + np.arange(_NODES) / densities[own, i, None]
            values[own, i] = scale(i, own, middles[own, i], x)
    return Extension(LocalVol(values, lows, densities))
