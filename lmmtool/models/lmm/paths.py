"""From a model and what is to be observed, to the simulator's arrays."""

import math
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike

from lmmtool.base import limits
from lmmtool.base.errors import InputError
from lmmtool.dates.accruing import windows_of
from lmmtool.engines.monte_carlo.accruing import Accruing, Steps, accruing, linear_kernel
from lmmtool.engines.monte_carlo.paths import Block, Requests, fill_own_normals
from lmmtool.market.grid import Grid
from lmmtool.models.lmm.adjoint import pull_back
from lmmtool.models.lmm.drivers import Driver, Extension
from lmmtool.models.lmm.evolve import evolve
from lmmtool.models.lmm.scheme import Gradient, Reads, Scheme, Tape, Tile, steps_of, variance_times
from lmmtool.numerics.arrays import Array, aligned
from lmmtool.numerics.sobol import TILE, Bridge, Layout, Tiles, bridge_after
from lmmtool.spec.settings import SimulationSpec

_LEAST_SINGLE_VOL = 0.03  # RMS, of ln(F + d). Below it, rounding is large enough for the exercise rule to regress on


class Dynamics(Protocol):
    """What the simulator asks of a model."""

    @property
    def grid(self) -> Grid: ...

    @property
    def displacement(self) -> float: ...

    @property
    def rank(self) -> int: ...

    @property
    def factors(self) -> Array | None: ...

    def default_steps(self) -> Array: ...

    def period_loadings(self) -> Array: ...

    def extension(self, steps: Steps, like: Extension | None) -> Extension | None: ...


def _across_paths(*shapes: tuple[int, ...], precision: DTypeLike = float) -> list[Array]:
    """Zeros of each shape, with a last axis of TILE paths that starts on a cache line."""
    sizes = [math.prod(shape) * TILE for shape in shapes]
    flat, start, arrays = aligned(sum(sizes)).view(precision), 0, []
    for shape, size in zip(shapes, sizes):
        arrays.append(flat[start : start + size].reshape(*shape, TILE))
        start += size
    return arrays


def _numeraire(grid: Grid, settings: SimulationSpec) -> int:
    if isinstance(settings.measure, str):
        return 0 if settings.measure == "spot" else grid.periods
    return grid.schedule.index(settings.measure, "the measure's maturity")


def _accruing(grid: Grid, steps: Steps) -> Accruing:
    windows = windows_of(grid.schedule)
    return accruing(windows, steps, linear_kernel(windows))


def _loadings(by_period: Array, steps: Steps, moves: Accruing) -> Array:
    """[step, forward, factor], from those per root of time: the model's factors, and then the bridge's."""
    (count, rank), rows = by_period.shape[1:], np.arange(len(steps.period))
    width, ahead = rank + moves.rates.shape[1], np.arange(count) > steps.period[:, None]
    loadings = np.zeros((len(rows), count, width + -width % 3))
    np.multiply(
        by_period[steps.period], (ahead * np.sqrt(steps.length)[:, None])[:, :, None], out=loadings[:, :, :rank]
    )
    own = by_period[np.arange(count), np.arange(count)]
    vols = np.linalg.norm(own, axis=1)
    # An accruing rate keeps its own period's vol. After that period it moves with the next rate.
    directions = (own / np.maximum(vols, 1e-300)[:, None])[steps.period]
    for rates, along, across in zip(moves.rates.T, moves.along.swapaxes(0, 1), moves.across.swapaxes(0, 1)):
        loadings[rows, rates, :width] += vols[rates, None] * np.hstack([along * directions, across])
    return loadings


class LmmPaths:
    def __init__(
        self, model: Dynamics, requests: Requests, settings: SimulationSpec, first_date: int, like: "LmmPaths | None"
    ) -> None:
        self._grid = grid = model.grid
        dates = np.array(requests.dates, int)
        self._last: int = max(int(dates.max(initial=0)), first_date)
        stated = None if settings.steps_per_period is None else np.full(grid.periods, settings.steps_per_period)
        self._counts: Array = like._counts if like else model.default_steps() if stated is None else stated
        is_alike = like is not None and (like._scheme.dates[0], like._last) == (first_date, self._last)
        self._like = like if is_alike else None
        self._steps: Steps = self._like._steps if self._like else steps_of(grid, self._counts, first_date, self._last)
        steps = self._steps
        # Held at once: two arrays by step, one by period, and at full rank each period's principal components.
        layers = 2 * len(steps.period) + grid.periods * (2 if model.factors is None else 1)
        limits.require_memory(layers * grid.periods * (model.rank + 3), "the loadings", "Use fewer factors or steps.")
        self._accruing: Accruing = self._like._accruing if self._like else _accruing(grid, steps)
        by_period = model.period_loadings()
        loadings = _loadings(by_period, steps, self._accruing)
        self._extension: Extension = (
            model.extension(steps, self._like._extension if self._like else None) or Extension()
        )
        numeraire = _numeraire(grid, settings)

        reached = np.where(np.diff(steps.period, append=-1) != 0, steps.period + 1, -1)
        if settings.long_jumps and self._extension.follows_rates:
            raise InputError(
                "this smile's vols depend on the path at every step, so it cannot jump. Remove long_jumps."
            )
        if settings.long_jumps:
            ends = np.isin(reached, dates)
        elif self._extension.driver and not self._extension.follows_rates:
            ends = reached >= 0  # the steps within a period serve only the vol's path
        else:
            ends = np.ones(len(reached), bool)
        used = np.ones(grid.periods) @ np.abs(loadings) > 0
        accruals, threes = grid.schedule.accruals, loadings.reshape(*loadings.shape[:2], loadings.shape[2] // 3, 3)
        self._scheme: Scheme = Scheme(
            grid.forwards + model.displacement,
            accruals,
            1 - accruals * model.displacement,
            loadings,
            np.ascontiguousarray(np.einsum("sitf,sitf->sti", threes, threes)) / 2,
            np.max(used * np.arange(1, used.shape[1] + 1), axis=1, initial=0),
            windows_of(grid.schedule).known.searchsorted(steps.period, "right"),
            np.where(3 * np.arange(threes.shape[2]) < by_period.shape[2], grid.periods, steps.period[:, None] + 1),
            np.concatenate([[0], np.flatnonzero(ends) + 1]),
            np.concatenate([[first_date], reached[ends]]),
            numeraire,
            settings.scheme == "predictor_corrector",
            steps.period + 1,
            np.zeros((0, 0)) if self._extension.mixing is None else self._extension.mixing,
        )
        self._dates, self._signals = dates, requests.signals
        self._own = requests.normals
        # The kernel's bonds are products of the index's discounts; this makes each start at its price today.
        self._weights = requests.matrix() * (grid.discounts * grid.growth / grid.growth[numeraire])

    @cached_property
    def _reads(self) -> Reads:
        rows = np.argsort(self._dates, kind="stable")
        held = self._weights[rows] != 0
        lows, highs = np.argmax(held, axis=1), (held.shape[1] - np.argmax(held[:, ::-1], axis=1)) * held.any(axis=1)
        by_date = np.searchsorted(self._dates[rows], np.arange(self._last + 2))
        vol_state = np.full((self._weights.shape[1], 2), len(self._scheme.start)) + self._extension.vol_state
        return Reads(by_date, rows, lows, highs, np.isin(rows, self._signals), self._weights, vol_state)

    @cached_property
    def _bridge(self) -> Bridge:
        if self._like:
            # Its own plan might rank the Sobol dimensions otherwise, and the random numbers would not be common.
            return self._like._bridge
        return bridge_after(self.layout, self._grid.layout)

    @cached_property
    def layout(self) -> Layout:
        importance = np.sum(self._scheme.loadings**2, axis=1) / self._steps.length[:, None]
        if (streams := self._extension.streams) is not None:
            importance = np.column_stack([importance, streams * importance.max(initial=0.0)])
        return Layout(np.rint(365 * self._grid.events[self._steps.period + 1]), self._steps.length, importance)

    @property
    def _start(self) -> Array:
        return np.concatenate([self._scheme.start, self._extension.origin])

    @cached_property
    def _single_scheme(self) -> Scheme:
        """It stays in double under a smile, whose vol can feed on the rates' rounding, and at a low vol."""
        scheme = self._scheme
        if self._extension.driver or 2 * scheme.half_squares.sum() <= _LEAST_SINGLE_VOL**2 * np.sum(
            variance_times(self._grid, self._steps)
        ):
            return scheme
        # The accruals take up the rounding of today's forwards, so that every path starts on the exact curve.
        rounded = scheme.start.astype(np.float32)
        accruals = scheme.accruals * np.divide(scheme.start, rounded, out=np.ones(len(rounded)), where=rounded != 0)
        loadings, half_squares = scheme.loadings.astype(np.float32), scheme.half_squares.astype(np.float32)
        return scheme._replace(accruals=accruals, loadings=loadings, half_squares=half_squares)

    def run(self, block: Tiles, start: Array | None = None, keep_states: bool = False, single: bool = False) -> Block:
        scheme = self._single_scheme if single else self._scheme
        size, tile = TILE * len(block.seeds), self._tile(scheme)
        if start is None:
            start = np.repeat(self._start[:, None], len(block.seeds), axis=1)
        out = aligned(len(self._dates), size, zeroed=bool(scheme.dates[0]))
        result = Block(out, np.zeros(((self._last + 1) * keep_states, len(start), size)))
        evolve(scheme, self._bridge, self._reads, block, np.ascontiguousarray(start), result, tile, *self._drivers)
        fill_own_normals(self._own, block, out)
        return result

    @property
    def _drivers(self) -> tuple[Driver | None, Driver | None]:
        """The one that scales the forwards' vols, and the one that sets the factors' variances."""
        driver = self._extension.driver
        return (None, driver) if self._extension.scales_factors else (driver, None)

    def _tile(self, scheme: Scheme) -> Tile:
        """Each call has its own, since threads share this object."""
        extension, n = self._extension, len(scheme.start)
        scaled_steps = int(np.diff(scheme.jumps).max(initial=1)) if extension.driver else 0
        z, state, shares, moves = _across_paths(
            (len(self._bridge.links) + 1,), (n + len(extension.origin),), (n,), (n,), precision=scheme.loadings.dtype
        )
        bonds, deflators, work, scales, variances, scaled_shares, unscaled_moves = _across_paths(
            (n + 1,), (2,), (3,), (scaled_steps, n), (scheme.loadings.shape[2],), (n,), (n,)
        )
        bonds[0] = variances[:] = 1.0
        smile = scales, variances, scaled_shares, unscaled_moves
        return Tile(self._bridge.rows, z, state, shares, moves, bonds, deflators, (work[0], work[1], work[2]), *smile)

    def inputs(self) -> list[Array]:
        """A change of the displacement's offsets is the same as one of the start and the weights: scaling F + d and the
        offset alike leaves h as it is, and only scales the later bonds."""
        scheme, driver, start = self._scheme, self._extension.driver, self._start
        ratios = (self._like or self)._scheme.offsets / scheme.offsets
        start[: len(ratios)] *= ratios
        bonds = np.concatenate([[1.0], ratios.cumprod()])
        weights = self._weights * (bonds / bonds[scheme.numeraire])
        return [start, scheme.loadings, weights, driver.values if driver else np.zeros((0, 0, 0)), scheme.mixing]

    def adjoint(self, block: Tiles, seeds: Array, single: bool = False) -> list[Array]:
        scheme = self._single_scheme if single else self._scheme
        gradient = Gradient(*(np.zeros(part.shape) for part in self.inputs()))
        (steps, n), start, tile = scheme.loadings.shape[:2], self._start, self._tile(scheme)
        by_step, by_jump, by_factor = (steps, len(start)), (len(scheme.jumps), n), tile.variances.shape[:1]
        tape = Tape(
            *_across_paths(by_step, by_jump, start.shape, (n,), (n,), precision=tile.state.dtype),
            *_across_paths(tile.scales.shape[:2], (n,), (n,), (n + 1,), *[by_factor] * 3, start.shape),
        )
        pull_back(scheme, self._bridge, self._reads, block, start, seeds, gradient, tile, tape, *self._drivers)
        return list(gradient)
