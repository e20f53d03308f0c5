"""From a model and what is to be observed, to the simulator's arrays."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from lmmtool.base import limits
from lmmtool.base.errors import InputError
from lmmtool.engines.monte_carlo.paths import Block, Requests
from lmmtool.market.grid import Grid
from lmmtool.models.lmm.evolve import evolve
from lmmtool.models.lmm.scheme import Extension, Reads, Scheme, Steps
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.sobol import TILE, Bridge, Tiles, bridge
from lmmtool.spec.settings import SimulationSpec

if TYPE_CHECKING:
    from lmmtool.models.lmm.model import Lmm


def steps_of(grid: Grid, counts: Array, first_date: int, last_date: int) -> Steps:
    periods = np.repeat(np.arange(first_date, last_date), counts[first_date:last_date])
    within = np.arange(len(periods)) - np.searchsorted(periods, periods)
    lengths = np.diff(grid.events)[periods] / counts[periods]
    return Steps(periods, grid.events[periods] + within * lengths, lengths)


def variance_times(grid: Grid, steps: Steps) -> Array:
    """[step, forward]: a step's length for a forward still to fix, its share of the tail for one that is accruing."""
    periods = steps.period
    left = np.maximum(grid.events[periods + 1] - steps.start, 0) / np.diff(grid.events)[periods]
    after = np.maximum(left - steps.length / np.diff(grid.events)[periods], 0)
    forwards = np.arange(grid.periods)
    tails = grid.tails[periods] * (left**3 - after**3)
    return np.asarray(
        steps.length[:, None] * (forwards > periods[:, None]) + tails[:, None] * (forwards == periods[:, None])
    )


def _numeraire(grid: Grid, settings: SimulationSpec) -> int:
    if isinstance(settings.measure, str):
        return 0 if settings.measure == "spot" else grid.periods
    return grid.schedule.index(settings.measure, "the measure's maturity")


class LmmPaths:
    def __init__(
        self, model: "Lmm", requests: Requests, settings: SimulationSpec, first_date: int, like: "LmmPaths | None"
    ) -> None:
        grid = model.grid
        dates = np.array(requests.dates, int)
        self._last = max(int(dates.max(initial=0)), first_date)
        stated = None if settings.steps_per_period is None else np.full(grid.periods, settings.steps_per_period)
        self._counts: Array = like._counts if like else model.default_steps() if stated is None else stated
        steps = self._steps = steps_of(grid, self._counts, first_date, self._last)
        # Held at once: two arrays by step, one by period, and at full rank each period's principal components.
        layers = 2 * len(steps.period) + grid.periods * (2 if model.factors is None else 1)
        limits.require_memory(layers * grid.periods * (model.rank + 3), "the loadings", "Use fewer factors or steps.")
        loadings = model.period_loadings()[steps.period] * np.sqrt(variance_times(grid, steps))[:, :, None]
        loadings = np.pad(loadings, ((0, 0), (0, 0), (0, -loadings.shape[2] % 3)))
        self._like = like if like and len(like._steps.period) == len(steps.period) else None
        self._extension: Extension = model.extension(steps, self._like and self._like._extension) or Extension()
        numeraire = _numeraire(grid, settings)

        reached = np.where(np.diff(steps.period, append=-1) != 0, steps.period + 1, -1)
        follows_state = self._extension.local_vol or self._extension.cir or self._extension.sabr
        if settings.long_jumps and follows_state:
            raise InputError(
                "this smile's vols depend on the path at every step, so it cannot jump. Remove long_jumps."
            )
        ends = (
            np.isin(reached, dates) if settings.long_jumps else reached >= 0 if self._extension.abcd else reached > -2
        )
        used = (loadings != 0).any(axis=1)
        accruals = grid.schedule.accruals
        self._scheme = Scheme(
            grid.forwards + model.displacement,
            accruals,
            1 - accruals * model.displacement,
            loadings,
            np.max(used * np.arange(1, used.shape[1] + 1), axis=1, initial=0),
            steps.period + (grid.tails[steps.period] == 0),
            np.concatenate([[0], np.flatnonzero(ends) + 1]),
            np.concatenate([[first_date], reached[ends]]),
            numeraire,
            settings.scheme == "predictor_corrector",
        )
        self._dates, self._signals = dates, requests.signals
        # The kernel's bonds are products of the index's discounts; this makes each start at its price today.
        self._weights = requests.matrix() * (grid.discounts * grid.growth / grid.growth[numeraire])

    @cached_property
    def _reads(self) -> Reads:
        rows = np.argsort(self._dates, kind="stable")
        held = self._weights[rows] != 0
        lows, highs = np.argmax(held, axis=1), (held.shape[1] - np.argmax(held[:, ::-1], axis=1)) * held.any(axis=1)
        by_date = np.searchsorted(self._dates[rows], np.arange(self._last + 2))
        return Reads(by_date, rows, lows, highs, np.isin(rows, self._signals), self._weights)

    @cached_property
    def _bridge(self) -> Bridge:
        if self._like:
            # Its own plan might rank the Sobol dimensions otherwise, and the random numbers would not be common.
            return self._like._bridge
        importance = np.sum(self._scheme.loadings**2, axis=1) / self._steps.length[:, None]
        if (streams := self._extension.streams) is not None:
            importance = np.column_stack([importance, streams * importance.max(initial=0.0)])
        return bridge(self._steps.length, importance)

    def run(self, block: Tiles, start: Array | None = None, keep_states: bool = False) -> Block:
        scheme, extension, size = self._scheme, self._extension, TILE * len(block.seeds)
        if start is None:
            start = np.repeat(np.concatenate([scheme.start, extension.origin])[:, None], len(block.seeds), axis=1)
        allocate = np.zeros if scheme.dates[0] else np.empty
        out, kept = allocate((len(self._dates), size)), np.zeros(((self._last + 1) * keep_states, len(start), size))
        scaled = extension.local_vol or extension.abcd or extension.sabr
        scales = np.empty((np.diff(scheme.jumps).max(initial=1), len(scheme.start), TILE)) if scaled else None
        levels = np.ones((scheme.loadings.shape[2], TILE)) if extension.cir else None
        evolve(
            scheme,
            self._bridge,
            self._reads,
            *block,
            np.ascontiguousarray(start),
            out,
            kept,
            scales,
            extension.local_vol,
            extension.abcd,
            extension.cir,
            levels,
            extension.sabr,
        )
        return Block(out, kept)

    def inputs(self) -> list[Array]:
        table = self._extension.local_vol
        return [
            self._scheme.start,
            self._scheme.loadings,
            self._weights,
            table.values if table else np.zeros((0, 0, 0)),
        ]

    def adjoint(self, block: Tiles, seeds: Array) -> list[Array]:
        from lmmtool.models.lmm.adjoint import pull_back

        table = self._extension.local_vol
        start, loadings, weights, values = bars = [np.zeros(part.shape) for part in self.inputs()]
        scales = np.empty((len(start), TILE)) if table else None
        pull_back(
            self._scheme, self._bridge, self._reads, *block, seeds, start, loadings, weights, values, table, scales
        )
        return bars
