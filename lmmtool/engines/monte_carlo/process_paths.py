"""Paths of a model with a small Markov state, from which every bond can be read."""

from collections.abc import Callable
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple, Protocol

import numpy as np

from lmmtool.engines.monte_carlo.paths import Block, Requests
from lmmtool.market.grid import Grid
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.sobol import TILE, Bridge, Layout, Tiles, bridge_after, normals


class Process(Protocol):
    """A state is a [variable, path] array."""

    grid: Grid
    origin: Array
    importance: Array  # of each Brownian stream

    def substeps(self, date: int) -> int: ...

    def advance(self, date: int, state: Array, z: Array) -> Array:
        """From date to date + 1, given normals [substep, stream, path]."""

    def reader(self, date: int, weights: Array) -> Callable[[Array], Array]:
        """From a state to the deflated values, [portfolio, path], of portfolios of bonds."""

    def vol_state(self, state: Array) -> Array: ...

    def period_vol(self, date: int) -> float: ...


class _Read(NamedTuple):
    """What is observed at one date."""

    rows: Array
    ahead: Callable[[Array], Array]  # their bonds that are still to pay; then this date's bond, and the next
    behind: list[tuple[int, int, float]]  # the row, bond and weight of each that has paid


class ProcessPaths:
    """A compounded rate is its value at the start of its period, plus independent normal noise."""

    def __init__(self, process: Process, requests: Requests, first_date: int) -> None:
        grid = process.grid
        self._process, self._first, self._signals = process, first_date, requests.signals
        self._dates, self._weights = np.array(requests.dates, int), requests.matrix()
        self._last = int(self._dates.max(initial=0))
        self._noise = {
            date: process.period_vol(date) * np.sqrt(grid.tails[date]) * grid.schedule.accruals[date]
            for date in range(first_date, self._last)
            if grid.tails[date]
        }

    @cached_property
    def _reads(self) -> dict[int, _Read]:
        weights, bonds, reads = self._weights, np.arange(self._process.grid.periods + 1), {}
        for date in range(self._first, self._last + 1):
            rows = np.flatnonzero(self._dates == date)
            held = np.vstack([weights[rows] * (bonds >= date), bonds == date, bonds == min(date + 1, bonds[-1])])
            behind = [(int(rows[n]), int(k), weights[rows[n], k]) for n, k in np.argwhere(weights[rows, :date])]
            reads[date] = _Read(rows, self._process.reader(date, held), behind)
        return reads

    @cached_property
    def _steps(self) -> dict[int, slice]:
        """Those of each period."""
        periods = range(self._first, self._last)
        edges = accumulate(map(self._process.substeps, periods), initial=0)
        return {date: slice(*ends) for date, ends in zip(periods, pairwise(edges))}

    @cached_property
    def layout(self) -> Layout:
        process, counts = self._process, np.array([span.stop - span.start for span in self._steps.values()], int)
        dts = np.repeat(np.diff(process.grid.events)[self._first : self._last] / counts, counts)
        importance = np.tile([*process.importance, 0.0], (len(dts), 1))
        importance[[self._steps[date].start for date in self._noise], -1] = 1e-3
        return Layout(
            np.repeat(np.rint(365 * process.grid.events[self._first + 1 : self._last + 1]), counts), dts, importance
        )

    @cached_property
    def _bridge(self) -> Bridge:
        return bridge_after(self.layout, self._process.grid.layout)

    def _normals(self, block: Tiles) -> dict[int, Array]:
        """By period, [substep, stream, path]. The last stream is the compounded rate's noise."""
        z = normals(self._bridge, block)
        return {date: z[span] for date, span in self._steps.items()}

    def run(self, block: Tiles, start: Array | None = None, keep_states: bool = False, single: bool = False) -> Block:
        process, size = self._process, TILE * len(block.seeds)
        # The state that is kept also has each past period's growth, at which bonds that have paid were reinvested.
        whole = np.concatenate([process.origin, np.ones(process.grid.periods)])[:, None]
        whole = np.repeat(whole, size, axis=1) if start is None else np.repeat(start, TILE, axis=1)
        state, growths = np.split(whole, [len(process.origin)])
        z = self._normals(block)
        values, states = np.zeros((len(self._dates), size)), np.zeros(((self._last + 1) * keep_states, *whole.shape))
        for date, (rows, read, behind) in self._reads.items():
            *_, now, following = observed = read(state)
            values[rows] = observed[:-2]
            for row, bond, weight in behind:
                values[row] += weight * now * growths[bond:date].prod(axis=0)
            values[np.intersect1d(rows, self._signals).astype(int)] *= process.vol_state(state)
            if keep_states:
                states[date] = np.concatenate([state, growths])
            if date < self._last:
                growths[date] = now / following + self._noise.get(date, 0.0) * z[date][0, -1]
                state = process.advance(date, state, z[date][:, :-1])
        return Block(values, states)
