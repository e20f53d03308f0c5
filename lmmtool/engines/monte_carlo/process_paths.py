"""Paths of a model with a small Markov state, from which every bond can be read."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from lmmtool.engines.monte_carlo.paths import Block, Requests
from lmmtool.market.grid import Grid
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.sobol import TILE, Tiles, bridge, normals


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


class ProcessPaths:
    """A compounded rate is its value at the start of its period, plus independent normal noise."""

    def __init__(self, process: Process, requests: Requests, first_date: int) -> None:
        grid = process.grid
        self._process, self._first, self._signals = process, first_date, requests.signals
        dates = np.array(requests.dates, int)
        weights = requests.matrix()
        self._last, self._count = int(dates.max(initial=0)), len(dates)
        self._reads = {}
        for date in range(first_date, self._last + 1):
            rows = np.flatnonzero(dates == date)
            ahead = weights[rows] * (np.arange(grid.periods + 1) >= date)
            near = np.eye(grid.periods + 1)[[date, min(date + 1, grid.periods)]]
            behind = [(int(rows[n]), int(k), weights[rows[n], k]) for n, k in np.argwhere(weights[rows, :date])]
            self._reads[date] = rows, process.reader(date, np.concatenate([ahead, near])), behind
        periods = range(first_date, self._last)
        self._noise = {
            date: process.period_vol(date) * np.sqrt(grid.tails[date]) * grid.schedule.accruals[date]
            for date in periods
            if grid.tails[date]
        }
        counts = [process.substeps(date) for date in periods]
        self._steps = dict(zip(periods, np.cumsum([0, *counts])))
        dts = np.repeat(np.diff(grid.events)[first_date : self._last] / np.array(counts), counts)
        importance = np.tile([*process.importance, 0.0], (len(dts), 1))
        importance[[self._steps[date] for date in self._noise], -1] = 1e-3
        self._bridge = bridge(dts, importance)

    def run(self, block: Tiles, start: Array | None = None, keep_states: bool = False, single: bool = False) -> Block:
        process, size = self._process, TILE * len(block.seeds)
        # The state that is kept also has each past period's growth, at which bonds that have paid were reinvested.
        whole = np.concatenate([process.origin, np.ones(process.grid.periods)])[:, None]
        whole = np.repeat(whole, size, axis=1) if start is None else np.repeat(start, TILE, axis=1)
        state, growths = np.split(whole, [len(process.origin)])
        z = normals(self._bridge, block)
        values, states = np.zeros((self._count, size)), np.zeros(((self._last + 1) * keep_states, *whole.shape))
        for date, (rows, read, behind) in self._reads.items():
            *_, now, following = observed = read(state)
            values[rows] = observed[:-2]
            for row, bond, weight in behind:
                values[row] += weight * now * growths[bond:date].prod(axis=0)
            values[np.intersect1d(rows, self._signals).astype(int)] *= process.vol_state(state)
            if keep_states:
                states[date] = np.concatenate([state, growths])
            if date < self._last:
                own = z[self._steps[date] : self._steps[date] + process.substeps(date)]
                growths[date] = now / following + self._noise.get(date, 0.0) * own[0, -1]
                state = process.advance(date, state, own[:, :-1])
        return Block(values, states)
