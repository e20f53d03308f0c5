"""A Markov-functional model by simulation, in the spot measure.

The driver is given in the terminal measure, whose deflator D has so heavy a tail that paths seldom go where its mean
is made. In the spot measure a step's law is the terminal one weighted by the next D. Each step is drawn from a normal
law with that one's mean and variance, which the lattice gives, and the path carries the ratio of the two densities.
That is exact for any such law, and D times the ratio is the spot measure's deflator up to a small noise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmmtool.dates.accruing import windows_of
from lmmtool.engines.monte_carlo.accruing import Accruing, Steps, accruing, linear_kernel
from lmmtool.models.markov_functional.driver import Driver
from lmmtool.models.markov_functional.sweep import SweptLattice
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.tape import plain

_WIDEST = 1.5  # times a step's own deviation


def _read(tables: Array, stencil: tuple[Array, Array]) -> Array:
    return np.asarray(sum(tables[:, nodes] * weights for nodes, weights in zip(*stencil)))


@dataclass(frozen=True)
class _Reader:
    """D can grow tenfold from node to node, so it is interpolated in logs, and each portfolio as a multiple of it."""

    driver: Driver
    date: int
    tables: Array  # [portfolio, node], and last log D; one column where nothing is random

    def __call__(self, state: Array) -> Array:
        is_certain = self.tables.shape[1] == 1
        read = self.tables if is_certain else _read(self.tables, self.driver.stencil(self.date, state[:-1]))
        return np.asarray(read[:-1] * np.exp(read[-1] + state[-1]))


class DriverProcess:
    """The state is the driver's, and last the log of the ratio of densities."""

    def __init__(self, lattice: SweptLattice) -> None:
        self._lattice, self._driver = lattice, lattice.driver
        self.grid, self.importance = lattice.grid, self._driver.importance
        self.origin = np.append(self._driver.origin, 0.0)

    def _deflator(self, date: int) -> Array:
        return np.asarray(self._lattice.bonds(date, np.eye(1, self.grid.periods + 1, date)[0]))

    @cached_property
    def _tilts(self) -> list[Array]:
        """By date, [stream + 1, node]: each stream's mean step in the spot measure, and the first's deviation."""
        lattice, tilts = self._lattice, []
        for date in range(self.grid.periods - 1):
            deflator = self._deflator(date + 1)

            def mean(values: Array | float, date: int = date, deflator: Array = deflator) -> Array:
                weighted, whole = (lattice.roll_back(date, payoff * deflator) for payoff in (values, 1.0))
                return np.asarray(weighted / np.maximum(plain(whole), 1e-300))

            means, deviation = self._driver.innovations(date, mean)
            parts = np.broadcast_arrays(*means, np.clip(deviation, 1.0, _WIDEST))
            tilts.append(np.nan_to_num(np.reshape(parts, (len(parts), -1))))
        return tilts

    def substeps(self, date: int) -> int:
        return int(self._driver.substeps(date)) if date + 1 < self.grid.periods else 1

    def advance(self, date: int, state: Array, z: Array) -> Array:
        if date + 1 >= self.grid.periods:
            return state
        tilt = self._tilts[date]
        tilt = _read(tilt, self._driver.stencil(date, state[:-1])) if date else tilt
        drawn = z.copy()
        drawn[:, 0] *= tilt[-1]
        drawn += tilt[:-1] / np.sqrt(len(z))
        ratio = np.sum(z * z - drawn * drawn, axis=(0, 1)) / 2 + len(z) * np.log(tilt[-1])
        return np.vstack([self._driver.advance(date, state[:-1], drawn), state[-1] + ratio])

    def reader(self, date: int, weights: Array) -> _Reader:
        deflator = np.maximum(self._deflator(date), 1e-300)
        values = np.broadcast_arrays(
            *(plain(self._lattice.bonds(date, row)) / deflator for row in weights), np.log(deflator)
        )
        return _Reader(self._driver, date, np.reshape(values, (len(weights) + 1, -1)))

    def vol_state(self, state: Array) -> Array:
        return np.asarray(state[-2])

    def accruing(self, steps: Steps) -> tuple[Accruing, Array]:
        """The normals have no mean in the measure of the next date's bond, since each step is drawn in that."""
        windows, short_rate = windows_of(self.grid.schedule), self._lattice.short_rate
        moves, count = accruing(windows, steps, linear_kernel(windows)), self.grid.periods
        if short_rate.at_mean_vol:
            moves = moves.with_variances(moves.variances(count) * list(map(short_rate.variance_ratio, range(count))))
        directions = np.array([self._driver.short_end(min(date, count - 2)) for date in range(count)])[steps.period]
        # A rate that outlasts its period has the next one's scale, which is for another accrual.
        accruals = self.grid.schedule.accruals
        ratios = (accruals[moves.rates] / accruals[steps.period, None])[:, :, None]
        return Accruing(moves.rates, ratios * moves.along * directions[:, None], ratios * moves.across), 0 * directions

    @cached_property
    def _log_vols(self) -> list[Array]:
        return [self._lattice.short_rate.log_vols(date).reshape(1, -1) for date in range(self.grid.periods)]

    def local_scale(self, date: int, state: Array) -> Array:
        table = self._log_vols[date]
        return np.asarray((_read(table, self._driver.stencil(date, state[:-1])) if date else table)[0])
