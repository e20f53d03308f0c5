"""What the engine asks of a model's paths, and how paths are split into scrambles and blocks."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from lmmtool.market.grid import Grid
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.sobol import BITS, TILE, Layout, Tiles, hashed_normals, join, tiles
from lmmtool.spec.settings import SimulationSpec

PRICING, TRAINING, OUTER, INNER, CALIBRATION = range(5)  # each has its own independent scrambles
_SCRAMBLES = 16
_BLOCK_NUMBERS = 2**20


@dataclass
class Requests:
    """What to observe on every path: at a date, a portfolio of bonds over the numeraire, in today's money."""

    bonds: int
    dates: list[int] = field(default_factory=list)
    weights: list[Array] = field(default_factory=list)
    signals: list[int] = field(default_factory=list)  # rows that are also scaled by the model's vol state
    normals: dict[int, int] = field(default_factory=dict)  # rows that are normals of their own, each with its name

    def add(self, date: int, weights: Array) -> int:
        self.dates.append(date)
        self.weights.append(weights)
        return len(self.dates) - 1

    def bond(self, date: int, maturity: int) -> int:
        weights = np.zeros(self.bonds)
        weights[maturity] = 1.0
        return self.add(date, weights)

    def matrix(self) -> Array:
        return np.array(self.weights).reshape(len(self.dates), self.bonds)

    def signal(self, date: int) -> int:
        self.signals.append(self.bond(date, date))
        return self.signals[-1]

    def normal(self, date: int, name: int) -> int:
        """Independent of the model's paths, and known at this date."""
        row = self.add(date, np.zeros(self.bonds))
        self.normals[row] = name
        return row


def fill_own_normals(names: Mapping[int, int], block: Tiles, values: Array) -> None:
    """They follow from the path and their name alone, whatever else is observed."""
    for row, name in names.items():
        values[row] = hashed_normals(block, name)


class Block(NamedTuple):
    values: Array  # [request, path]
    states: Array  # [date, variable, path], if asked for


class Paths(Protocol):
    @property
    def layout(self) -> Layout: ...

    def run(self, block: Tiles, start: Array | None = None, keep_states: bool = False, single: bool = False) -> Block:
        """`start[variable, tile]` is the state at the date that these paths were prepared from.

        With `single` the state may move in single precision. That suits all but the differences of small bumps.
        """


class AdjointPaths(Paths, Protocol):
    def inputs(self) -> list[Array]: ...

    def adjoint(self, block: Tiles, seeds: Array, single: bool = False) -> list[Array]:
        """The derivative, to each input, of the sum of `seeds` times the values."""


class PathModel(Protocol):
    @property
    def grid(self) -> Grid: ...

    @property
    def has_vol_state(self) -> bool: ...

    @property
    def has_rough_paths(self) -> bool:
        """Whether some paths move so steeply with a parameter that a tiny bump would be noisy."""

    def paths(
        self, requests: Requests, settings: SimulationSpec, first_date: int = 0, like: Paths | None = None
    ) -> Paths:
        """`like` are the paths of a nearby model, whose layout is to be kept."""


class AdjointModel(PathModel, Protocol):
    def paths(
        self, requests: Requests, settings: SimulationSpec, first_date: int = 0, like: Paths | None = None
    ) -> AdjointPaths: ...


@dataclass(frozen=True)
class Sample:
    """Independent scrambles of the same Sobol points. Their spread gives the standard error."""

    seed: int
    purpose: int
    scrambles: int
    points: int

    @staticmethod
    def of(paths: int, seed: int, purpose: int, scrambles: int = _SCRAMBLES) -> "Sample":
        """Sobol points are balanced only in powers of two, so the count may be rounded up."""
        points = int(np.clip(2 ** int(np.log2(max(paths // scrambles, 1))), TILE, 2**BITS))
        return Sample(seed, purpose, -(-paths // points), points)

    @property
    def paths(self) -> int:
        return self.scrambles * self.points

    def blocks(self, rows: int, parts: int = 1) -> list[tuple[int, int, int]]:
        """(scramble, first point, points), small enough that a block's observations stay near the cache.

        Each scramble has at least so many `parts`, if it has the tiles for them.
        """
        size = int(np.clip(2 ** int(np.log2(max(_BLOCK_NUMBERS // max(rows, 1), 1))), 512, 4096))
        size = min(size, max(self.points // parts, TILE))
        return [(scramble, first, size) for scramble in range(self.scrambles) for first in range(0, self.points, size)]

    def tiles(self, block: tuple[int, int, int]) -> Tiles:
        return tiles(self.seed, self.purpose, *block)

    def joined(self, size: int) -> list[Tiles]:
        """Every path, in blocks of this size that may span scrambles. The last may be shorter."""
        seeds, offsets = join([self.tiles((scramble, 0, self.points)) for scramble in range(self.scrambles)])
        step = size // TILE
        return [Tiles(seeds[n : n + step], offsets[n : n + step]) for n in range(0, len(seeds), step)]
