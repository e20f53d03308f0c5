"""Vol shapes. Each gives a [period, forward] matrix: the root-mean-square vol of that forward in that period."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lmmtool.calibration.parameters import Parameters
from lmmtool.calibration.weights import ripeness
from lmmtool.market.grid import Grid
from lmmtool.numerics.arrays import Array, gauss_legendre
from lmmtool.spec.lmm import AbcdVol, AnyVol, ConstantVol, ExponentialVol, LoadingsVol, TableVol

_NODES, _WEIGHTS = gauss_legendre(6)
_LEAST_VOL = 0.3  # of the typical vol: below this a fitted abcd form is pushed back up
_FIRMNESS = 30.0
_FINEST_TABLE = 40  # a piecewise table on more forwards than this is constant on blocks of them
_WITHIN_BLOCK = 20.0  # times the usual tie: enough to hold a block level


@dataclass(frozen=True, eq=False)
class VolShape:
    spec: AnyVol | LoadingsVol
    grid: Grid
    prefix: str = "volatility"
    from_end: bool = False  # whether a table's blocks count back from the grid's end, and so keep their dates

    @property
    def is_table(self) -> bool:
        return isinstance(self.spec, TableVol)

    def declare(self, parameters: Parameters, level: float) -> None:
        """`level` is a typical vol, to start from."""
        spec, name, valid = self.spec, self.prefix, (0.0, 10.0)
        if isinstance(spec, ConstantVol | TableVol):
            size = int(self._cells.max()) + 1 if self.is_table else None
            parameters.declare(f"{name}.sigma", spec.sigma, level, (0.01 * level, 10 * level), size, valid=valid)
        elif isinstance(spec, ExponentialVol):
            parameters.declare(f"{name}.a", spec.a, level, (1e-4 * level, 20 * level), valid=valid)
            parameters.declare(f"{name}.b", spec.b, 0.05, (-0.2, 5.0), scale=0.1, valid=(-1, 20))
        elif isinstance(spec, AbcdVol):
            parameters.declare(f"{name}.a", spec.a, 0.1 * level, (-3 * level, 5 * level), scale=level, valid=(-10, 10))
            parameters.declare(f"{name}.b", spec.b, 0.3 * level, (-5 * level, 10 * level), scale=level, valid=(-10, 10))
            parameters.declare(f"{name}.c", spec.c, 0.5, (0.01, 5.0), valid=(0, 50))
            parameters.declare(f"{name}.d", spec.d, 0.8 * level, (0.01 * level, 5 * level), valid=valid)

    def _width_for(self, forwards: int) -> int:
        """Of a piecewise table's blocks. Those that keep their dates are halved as the grid shrinks."""
        sigma, width = getattr(self.spec, "sigma", None), -(-forwards // 32)
        if forwards <= _FINEST_TABLE or (isinstance(sigma, list) and len(sigma) == forwards * (forwards + 1) // 2):
            return 1
        return 1 << (width - 1).bit_length() if self.from_end else width

    def _cells_at(self, width: int) -> Array:
        """Which entry of a table serves each period and forward. An accruing rate keeps its last vol."""
        n = self.grid.periods
        forward = np.maximum(np.arange(n), 1)
        period = np.minimum(np.arange(n)[:, None], forward - 1)
        if self.spec.type == "time_homogeneous":
            return np.asarray(forward - 1 - period)
        gone = -(n - 1) % width * self.from_end
        row = (forward - 1 + gone) // width
        return np.asarray(row * (row + 1) // 2 + (period + gone) // width)

    @cached_property
    def _cells(self) -> Array:
        return self._cells_at(self._width_for(self.grid.periods - 1))

    @cached_property
    def _to_fixing(self) -> Array:
        """[node, period, forward]"""
        events = self.grid.events
        times = events[:-1] + _NODES[:, None] * np.diff(events)
        return np.asarray(np.maximum(events[:-1] - times[:, :, None], 0))

    def _curve(self, parameters: Parameters, u: Array) -> tuple[Array, dict[str, Any]]:
        """A parametric vol at times u to fixing, and its derivative to each parameter."""

        def get(key: str) -> float:
            return parameters.number(f"{self.prefix}.{key}")

        if isinstance(self.spec, AbcdVol):
            decay = np.exp(-get("c") * u)
            hump = (get("a") + get("b") * u) * decay
            return hump + get("d"), {"a": decay, "b": u * decay, "c": -u * hump, "d": 1.0}
        if isinstance(self.spec, ExponentialVol):
            decay = np.exp(-get("b") * u)
            return get("a") * decay, {"a": decay, "b": -u * get("a") * decay}
        return np.full(u.shape, get("sigma")), {"sigma": 1.0}

    def vols(self, parameters: Parameters, further: Array | float = 0.0) -> Array:
        """`further` adds to each forward's time to fixing, for points inside its accrual period."""
        if self.is_table:
            return np.asarray(parameters[f"{self.prefix}.sigma"][self._cells])
        return np.asarray(
            np.sqrt(np.tensordot(_WEIGHTS, self._curve(parameters, self._to_fixing + further)[0] ** 2, 1))
        )

    @cached_property
    def _every_time(self) -> Array:
        """To fixing, densest where the hump is."""
        return np.asarray(np.linspace(0, 1, 40) ** 2 * self.grid.events[-2])

    def humps(self, parameters: Parameters) -> Array:
        """The abcd form across all times to fixing; empty for the shapes that cannot turn negative."""
        return self._curve(parameters, self._every_time)[0] if isinstance(self.spec, AbcdVol) else np.zeros(0)

    def dips(self, parameters: Parameters, level: float) -> tuple[Array, dict[str, Array]]:
        """Residuals that keep a fitted abcd form positive, and their derivatives to its parameters."""
        if not isinstance(self.spec, AbcdVol):
            return np.zeros(0), {}
        curve, slopes = self._curve(parameters, self._every_time)
        depths = np.maximum(_LEAST_VOL - curve / level, 0)
        return _FIRMNESS * depths**2, {
            f"{self.prefix}.{key}": -2 * _FIRMNESS * depths * slope / level for key, slope in slopes.items()
        }

    @cached_property
    def blocks(self) -> tuple[Array, Array]:
        """The periods and the forwards at which blocks begin, within which the vol is one number."""
        if not self.is_table:
            return np.arange(self.grid.periods), np.arange(self.grid.periods)
        periods, forwards = (np.diff(cells, axis=0, prepend=-1).any(axis=1) for cells in (self._cells, self._cells.T))
        return np.flatnonzero(periods), np.flatnonzero(forwards)

    @cached_property
    def _blocks_by_entry(self) -> tuple[Array, Array]:
        """Their order, and where each entry's begin in it. A forward has no slope once its own period is over."""
        periods, forwards = self.blocks
        cells = self._cells[np.ix_(periods, forwards)].ravel()
        alive = np.flatnonzero(periods[:, None] < np.append(forwards[1:], self.grid.periods))
        order = alive[np.argsort(cells[alive], kind="stable")]
        return order, np.flatnonzero(np.diff(cells[order], prepend=-1))

    def pull_back(self, parameters: Parameters, gradient: Array) -> dict[str, Array]:
        """From derivatives to the vols of the `blocks`, to derivatives [option, entry] to each parameter."""
        flat = gradient.reshape(len(gradient), -1)
        if self.is_table:
            order, starts = self._blocks_by_entry
            return {f"{self.prefix}.sigma": np.add.reduceat(flat.take(order, axis=1), starts, axis=1)}
        curve, slopes = self._curve(parameters, self._to_fixing)
        vols = np.maximum(self.vols(parameters), 1e-12)
        return {
            f"{self.prefix}.{key}": flat @ (np.tensordot(_WEIGHTS, curve * slope, 1) / vols).reshape(-1, 1)
            for key, slope in slopes.items()
        }

    def neighbours(self) -> tuple[Array, Array]:
        """Pairs of table entries that a smooth, time-homogeneous vol keeps close, and how firmly.

        As the first period runs out, its own entries are held ever closer to the next period's, and hold each other
        ever less. Nothing then changes on the day that they go. Blocks that were halved on that day part gradually.
        """
        width, wider = (self._width_for(self.grid.periods - gone) for gone in (1, 0))
        cells, pairs, ties = self._cells, [], []
        ripe = ripeness(self.grid.schedule, self.grid.events[1:])
        across = -1.0 if self.spec.type == "time_homogeneous" else 0.5
        along = -0.5 if width == 1 else 0.5  # a block has two neighbours there, and must not bind them together
        for one, other, power in ((cells[:, :-1], cells[:, 1:], across), (cells[:-1, :-1], cells[1:, 1:], along)):
            alive = np.triu(np.ones(one.shape, bool), 1) & (one != other)
            found, which = np.unique(np.column_stack([one[alive], other[alive]]), axis=0, return_inverse=True)
            ripest = np.zeros(len(found))
            np.maximum.at(ripest, which.ravel(), ripe[alive.nonzero()[0]])
            pairs.append(found)
            ties.append(ripest**power)
            if self.from_end and self.spec.type == "piecewise" and wider > width:
                ties[-1] *= self._ties_of_blocks(found, wider) ** ripe[0]
        return np.concatenate(pairs), np.concatenate(ties)

    def _ties_of_blocks(self, pairs: Array, width: int) -> Array:
        """With these factors on its ties, the table is fitted as one of wider blocks is."""
        block_of = np.zeros(self._cells.max() + 1, int)
        block_of[self._cells] = self._cells_at(width)
        blocks = block_of[pairs]
        _, which, counts = np.unique(blocks, axis=0, return_inverse=True, return_counts=True)
        return np.where(blocks[:, 0] == blocks[:, 1], _WITHIN_BLOCK, counts[which.ravel()] ** -0.5)
