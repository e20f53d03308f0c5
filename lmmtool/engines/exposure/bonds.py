"""Every bond of a regular grid at each of its events, from any model's paths.

A bond is deflated, and over its price today, so it is a martingale that starts at one. One that has paid is reinvested
at the index. Bond 0 is therefore the bank account, and its value is the path's weight in the risk-neutral measure.
"""

from typing import NamedTuple

import numpy as np

from lmmtool.engines.monte_carlo.paths import AdjointModel, AdjointPaths, PathModel, Paths, Requests
from lmmtool.market.grid import Grid
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.sobol import TILE, Tiles
from lmmtool.spec.settings import SimulationSpec

LEAST_BOND = 1e-18  # on a path whose rates have exploded. Its square is still a number in single precision
_AT_ONCE = 2**22  # numbers that the model gives in one run


class Bonds(NamedTuple):
    tiles: Tiles
    values: Array  # [tile, date, bond, path], in single precision
    vol_states: Array | None  # [date, path]

    @property
    def paths(self) -> int:
        return TILE * len(self.values)

    def at(self, date: int, tiles: int | None = None) -> Array:
        """[bond, path], on the first so many tiles."""
        return np.asarray(self.values[:tiles, date].swapaxes(0, 1).reshape(self.values.shape[2], -1))


class BondPaths:
    def __init__(self, model: PathModel, settings: SimulationSpec, last: int, like: Paths | None = None) -> None:
        """Up to the `last` date."""
        self.grid, self.last, self._settings = model.grid, last, settings
        every = np.arange(self.grid.periods + 1)
        self._dates, self._bonds = np.nonzero((every >= every[: last + 1, None]) | (every == 0))
        self._signal_dates = range(last + 1 if model.has_vol_state else 0)
        requests = self._requests(self.grid)
        self._signals, self._rows = requests.signals, len(requests.dates)
        self.paths = model.paths(requests, settings, like=like)

    def _requests(self, grid: Grid) -> Requests:
        requests = Requests(grid.periods + 1, self._dates.tolist(), list(np.diag(1 / grid.discounts)[self._bonds]))
        # Paths span the grid, so that their random numbers do not depend on the last date.
        requests.bond(grid.periods, grid.periods)
        for date in self._signal_dates:
            requests.signal(date)
        return requests

    def with_adjoint(self, model: AdjointModel) -> AdjointPaths:
        """On the same random numbers, under the same model or a nearby one."""
        return model.paths(self._requests(model.grid), self._settings, like=self.paths)

    @property
    def numbers_a_path(self) -> int:
        return (self.last + 1) * (self.grid.periods + 1)

    def parts(self, tiles: Tiles, within: slice = slice(None)) -> list[tuple[slice, Tiles]]:
        """Runs of tiles that the model can give at once."""
        step, (first, end, _) = max(_AT_ONCE // (TILE * self._rows), 1), within.indices(len(tiles.seeds))
        spans = (slice(start, min(start + step, end)) for start in range(first, end, step))
        return [(span, Tiles(tiles.seeds[span], tiles.offsets[span])) for span in spans]

    def run(self, tiles: Tiles) -> Bonds:
        values = np.empty((len(tiles.seeds), self.last + 1, self.grid.periods + 1, TILE), np.float32)
        vol_states, own = [], np.flatnonzero(self._dates == self._bonds)
        for span, some in self.parts(tiles):
            observed, out = self.paths.run(some, single=True).values, values[span]
            bonds = observed[: len(self._dates)].astype(np.float32)
            np.clip(bonds, LEAST_BOND, 1 / LEAST_BOND, out=bonds)
            out[:, self._dates, self._bonds] = bonds.reshape(len(bonds), -1, TILE).swapaxes(0, 1)
            paid = self._in_bank(out)
            for date in range(2, self.last + 1):
                np.multiply(out[:, date, :1], paid[:, 1:date], out=out[:, date, 1:date])
            if self._signals:
                vol_states.append(observed[self._signals] / (bonds[own] * self.grid.discounts[: len(own), None]))
        return Bonds(tiles, values, np.hstack(vol_states) if vol_states else None)

    def _in_bank(self, values: Array) -> Array:
        """[tile, bond, path]: the units of bond 0 that each buys when it pays."""
        dates = np.arange(self.last + 1)
        return np.asarray(values[:, dates, dates] / values[:, :, 0])

    def seeds(self, values: Array, bars: Array) -> Array:
        """From the derivatives to some tiles' bonds, which this uses up, to those to the model's observations."""
        paid, dates = self._in_bank(values), np.arange(self.last + 1)
        paid_bars = np.zeros_like(paid)
        for date in range(2, self.last + 1):
            bars[:, date, 0] += np.einsum("tkp,tkp->tp", bars[:, date, 1:date], paid[:, 1:date])
            paid_bars[:, 1:date] += bars[:, date, 1:date] * values[:, date, :1]
        paid_bars /= values[:, :, 0]
        bars[:, dates, dates] += paid_bars
        bars[:, :, 0] -= paid_bars * paid
        seeds = np.zeros((self._rows, len(values), TILE))
        seeds[: len(self._dates)] = bars[:, self._dates, self._bonds].swapaxes(0, 1)
        return seeds.reshape(self._rows, -1)
