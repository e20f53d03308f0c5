"""What the local-vol and mixture smiles share: a vol that depends on the forward's own level, from a table."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lmmtool.base import limits
from lmmtool.engines.monte_carlo.accruing import Steps
from lmmtool.market.grid import Grid
from lmmtool.models.lmm.drivers import Extension
from lmmtool.models.lmm.scheme import Gradient, Scheme, Tape, Tile, variance_times
from lmmtool.numerics.arrays import Array, step_count
from lmmtool.numerics.compiler.jit import tile_loop
from lmmtool.numerics.sobol import TILE
from lmmtool.numerics.vector_math import log

_NODES = 161  # ten to a standard deviation, over a reach of eight each way
_INSIDE = 1e-6  # of a cell: a position stays this far below the last node, so that it has a node on its right


class LocalVol(NamedTuple):
    """The scale s(t, F) of each forward's vol: linear between nodes in ln(F + d), and flat beyond."""

    values: Array  # [step, forward, node]
    lows: Array  # [step, forward]: ln(F + d) at the first node
    densities: Array  # nodes per unit
    log_offsets: Array  # [forward]: of 1 - tau d, with which the nodes move when the displacement is bumped

    @tile_loop
    def advance(self, scheme: Scheme, step: int, tile: Tile, scales: Array) -> None:
        values, state, positions = self.values, tile.state, tile.work[0]
        for i in range(scheme.alive[step], values.shape[1]):
            low, density = self.lows[step, i], self.densities[step, i]
            for p in range(TILE):
                positions[p] = min(max((log(state[i, p]) - low) * density, 0.0), _NODES - 1 - _INSIDE)
            for p in range(TILE):
                node = np.uint32(np.int32(positions[p]))
                left = values[step, i, node]
                scales[i, p] = left + (positions[p] - node) * (values[step, i, np.uint32(node + 1)] - left)

    @tile_loop
    def pull_back(self, scheme: Scheme, step: int, within: int, tile: Tile, tape: Tape, out: Gradient) -> None:
        values, state, own_bar = self.values, tile.state, out.driver
        scale_bar, log_bar = tape.scale_bar[within], tape.log_bar
        for i in range(scheme.alive[step], values.shape[1]):
            low, density = self.lows[step, i], self.densities[step, i]
            for p in range(TILE):
                unbounded = (log(state[i, p]) - low) * density
                position = min(max(unbounded, 0.0), _NODES - 1 - _INSIDE)
                node, bar = int(position), scale_bar[i, p]
                own_bar[step, i, node] += bar * (1 - position + node)
                own_bar[step, i, node + 1] += bar * (position - node)
                slope = density * (values[step, i, node + 1] - values[step, i, node]) * (position == unbounded)
                log_bar[i, p] += bar * slope
                scale_bar[i, p] = 0.0


def state_dependent_steps(grid: Grid, per_expiry: int = 48, per_year: int = 8) -> Array:
    """Euler's error in a smile falls with the number of steps before expiry, so early periods take more."""
    lengths = np.diff(grid.events)
    wanted = np.maximum(per_expiry * lengths / grid.events[1:], per_year * lengths)
    return step_count(wanted)


def tabulate(
    grid: Grid,
    steps: Steps,
    displacement: float,
    widths: Callable[[int, Array], Array],
    scale: Callable[[int, Array, Array, Array], Array],
    like: Extension | None,
) -> Extension:
    """`scale(forward, steps, times, x)` is the factor at x = ln((F + d) / its start), given for [step, node].

    Times count the forward's variance time up to the middle of each step; `widths` is the table's reach by then.
    """
    count, n = len(steps.period), grid.periods
    limits.require_memory(count * n * _NODES, "the local-vol table", "Lower steps_per_period.")
    lengths = variance_times(grid, steps)
    before = steps.start[0] if count else 0.0
    middles = before + np.cumsum(lengths, axis=0) - lengths / 2
    values, lows, densities = np.ones((count, n, _NODES)), np.zeros((count, n)), np.ones((count, n))
    log_offsets = np.log1p(-grid.schedule.accruals * displacement)
    base = like.driver if like and isinstance(like.driver, LocalVol) else None
    origins, shifts = (
        grid.forwards + displacement,
        log_offsets - (base.log_offsets if base else 0),
    )
    for i in range(n):
        if len(alive := np.flatnonzero(lengths[:, i] > 0)):
            if base:
                lows[alive, i], densities[alive, i] = base.lows[alive, i] + shifts[i], base.densities[alive, i]
            else:
                reach = widths(i, middles[alive, i])
                lows[alive, i], densities[alive, i] = np.log(origins[i]) - reach, (_NODES - 1) / (2 * reach)
            x = lows[alive, i, None] - np.log(origins[i]) + np.arange(_NODES) / densities[alive, i, None]
            values[alive, i] = scale(i, alive, middles[alive, i], x)
    return Extension(LocalVol(values, lows, densities, log_offsets), follows_rates=True)
