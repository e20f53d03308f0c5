"""Paths of a model with a small Markov state, from which every bond can be read."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from lmmtool.dates.accruing import windows_of
from lmmtool.engines.monte_carlo.accruing import Accruing, Steps, accruing_at_once, steps_between
from lmmtool.engines.monte_carlo.paths import Block, Requests, fill_own_normals
from lmmtool.market.grid import Grid
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.sobol import TILE, Bridge, Layout, Tiles, bridge_after, normals

_BRIDGE_IMPORTANCE = 1e-3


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

    def accruing(self, steps: Steps) -> tuple[Accruing, Array]:
        """How the log of each compounding rate's growth moves over all the grid's steps; and [step, stream], the mean
        that the normals have in the measure of the period's payment, with its sign changed."""

    def local_scale(self, date: int, state: Array) -> Array | float:
        """The factor on those loadings and means, which is held over the period."""


class _Read(NamedTuple):
    """What is observed at one date."""

    rows: Array
    ahead: Callable[[Array], Array]  # their bonds that are still to pay; then this date's bond, and the next
    behind: list[tuple[int, int, float]]  # the row, bond and weight of each that has paid


class Growth(NamedTuple):
    """With q the local scale, each step adds q (loadings . z) + q^2 drift to the log of rate k's growth."""

    loadings: Array  # [step, k, stream]
    drifts: Array  # [step, k]


class ProcessPaths:
    """A bond that has paid is reinvested at the index. A compounded period's growth goes on moving with the steps."""

    def __init__(self, process: Process, requests: Requests, first_date: int) -> None:
        grid = process.grid
        self._process, self._first, self._signals = process, first_date, requests.signals
        self._dates, self._weights, self._own = np.array(requests.dates, int), requests.matrix(), requests.normals
        self._last = int(self._dates.max(initial=0))
        self._windows = windows_of(grid.schedule)
        reinvests = self._weights[np.arange(grid.periods + 1) < self._dates[:, None]].any()
        self._compounds = bool(reinvests and accruing_at_once(self._windows))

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
    def _steps(self) -> Steps:
        """All the grid's."""
        grid = self._process.grid
        return steps_between(
            grid.events, np.array([*map(self._process.substeps, range(grid.periods))]), 0, grid.periods
        )

    def _span(self, first: int, last: int) -> slice:
        """The steps from one date to another."""
        return slice(*self._steps.period.searchsorted([first, last]).tolist())

    @cached_property
    def _growth(self) -> Growth:
        accruing, lags = self._process.accruing(self._steps)
        loadings = np.concatenate([accruing.along, accruing.across], axis=2)
        return Growth(loadings, np.einsum("skz,sz->sk", accruing.along, lags) - np.sum(loadings**2, axis=2) / 2)

    @cached_property
    def layout(self) -> Layout:
        """The last streams are those of the bridge within a period."""
        process, span = self._process, self._span(self._first, self._last)
        periods, dts = self._steps.period[span], self._steps.length[span]
        # The bridge has a normal for each rate from the earliest that is still moving.
        moving = periods + 1 - self._windows.known.searchsorted(periods, "right")
        is_first = np.diff(periods, prepend=-1) != 0
        bridge = np.arange(accruing_at_once(self._windows)) < (moving * is_first)[:, None]
        importance = np.hstack([np.tile(process.importance, (len(dts), 1)), _BRIDGE_IMPORTANCE * bridge])
        return Layout(np.rint(365 * process.grid.events[periods + 1]), dts, importance)

    @cached_property
    def _bridge(self) -> Bridge:
        return bridge_after(self.layout, self._process.grid.layout)

    def _normals(self, block: Tiles) -> dict[int, Array]:
        """By period, [substep, stream, path]."""
        edges = self._steps.period[self._span(self._first, self._last)].searchsorted(range(self._first + 1, self._last))
        return dict(zip(range(self._first, self._last), np.split(normals(self._bridge, block), edges)))

    def _log_moves(self, date: int, z: Array) -> tuple[Array, Array]:
        """[k, path]: what the period adds to the log of rate k's growth, in the first and second power of the scale."""
        span, growth = self._span(date, date + 1), self._growth
        loadings, drifts = growth.loadings[span, : date + 1], growth.drifts[span, : date + 1]
        return np.einsum("skz,szp->kp", loadings, z), drifts.sum(axis=0)[:, None]

    def _compounded(self, date: int, state: Array, z: Array) -> Array:
        """[k, path]: the factor by which the period moves that growth."""
        (shocks, drifts), scale = self._log_moves(date, z), self._process.local_scale(date, state)
        return np.asarray(np.exp(scale * (shocks + scale * drifts)))

    def run(self, block: Tiles, start: Array | None = None, keep_states: bool = False, single: bool = False) -> Block:
        process, size = self._process, TILE * len(block.seeds)
        # The state that is kept also has each past period's growth.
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
            if date == self._last:
                break
            growths[date] = now / following
            if self._compounds:
                factors = self._compounded(date, state, z[date])
                growths[date - np.arange(len(factors))] *= factors
            state = process.advance(date, state, z[date][:, : len(process.importance)])
        fill_own_normals(self._own, block, values)
        return Block(values, states)
