"""One model's paths, and a netting set's trades made ready to be valued on them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from lmmtool.base import limits, notes
from lmmtool.base.errors import InputError
from lmmtool.base.workers import current_workers
from lmmtool.engines.exposure.block import Block
from lmmtool.engines.exposure.bonds import BondPaths
from lmmtool.engines.exposure.bridge import Bridge, Moments
from lmmtool.engines.exposure.fixed import Fixed
from lmmtool.engines.exposure.layout import Layout
from lmmtool.engines.exposure.training import Regressions, train
from lmmtool.engines.exposure.values import TradePaths
from lmmtool.engines.model import required
from lmmtool.engines.monte_carlo.paths import PRICING, TRAINING, Sample
from lmmtool.market.market import Market
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.tape import plain
from lmmtool.pricing.exposure.days import Days, days_of
from lmmtool.pricing.exposure.netting import NettingSet, losses
from lmmtool.pricing.valuation import Valuation
from lmmtool.products.expression import FormulaError
from lmmtool.spec.settings import SimulationSpec

_TRAINING_PATHS = 16_384  # unless the config gives them, or fewer paths
_BLOCK_NUMBERS = 2**22
Place = tuple[int, int, int]  # of a block: its scramble, first point and size


@contextmanager
def blaming(name: str) -> Iterator[None]:
    try:
        yield
    except FormulaError as error:
        raise InputError(error.message, ("products", name)) from None


class Trained(NamedTuple):
    layout: Layout
    regressions: Regressions | None

    def on(self, block: Block) -> TradePaths:
        with blaming(self.layout.name):
            return TradePaths(Fixed(self.layout, block), self.regressions)


class Ready(NamedTuple):
    """All that a block needs of a netting set."""

    own: NettingSet
    trades: Sequence[Trained]
    days: Sequence[Days]  # by scramble
    losses: Array

    def values(self, block: Block, days: Days, moments: Moments) -> Array:
        """[time, path]: the sum over its trades, deflated."""
        values = np.zeros((len(days.times), block.paths))
        for trade in self.trades:
            own = plain((paths := trade.on(block)).table(days.times, moments).after(paths.stops))
            values[: len(own)] += own
        return values


@dataclass(frozen=True, eq=False)
class Simulator:
    """It reads no file, and so runs on any worker."""

    market: Market
    paths: BondPaths
    bridge: Bridge
    sample: Sample

    @property
    def places(self) -> list[Place]:
        """They follow from the grid alone, so that a netting set's sums are the same whatever is valued with it."""
        size = 2 ** int(np.log2(max(_BLOCK_NUMBERS / (self.paths.grid.periods + 1) ** 2, 1)))
        size, sample = min(int(np.clip(size, 512, 2048)), self.sample.points), self.sample
        return [(n, first, size) for n in range(sample.scrambles) for first in range(0, sample.points, size)]

    def block(self, place: Place) -> Block:
        return Block(self.paths.run(self.sample.tiles(place)), self.bridge)


def _training_sample(settings: SimulationSpec) -> Sample:
    is_stated = "training_paths" in settings.model_fields_set
    paths = settings.training_paths if is_stated else min(settings.paths, _TRAINING_PATHS)
    return Sample.of(paths, settings.seed, TRAINING, 1 if paths & (paths - 1) == 0 else 16)


def _trained(block: Block, layouts: Sequence[Layout], n: int) -> Regressions | None:
    with blaming(layouts[n].name):
        return train(Fixed(layouts[n], block))


class Training:
    def __init__(self, valuation: Valuation, end: float, like: "Simulator | None" = None) -> None:
        """Up to the time `end`. `like` is a nearby model's, whose random numbers are to be kept."""
        self.valuation, grid = valuation, valuation.grid
        settings = valuation.job.simulation.changed(measure="spot", long_jumps=False)
        self._is_one_factor = required(valuation.model.dynamics).is_one_factor
        last = int(np.clip(grid.events.searchsorted(end), 1, grid.periods))
        paths = BondPaths(required(valuation.model.paths), settings, last, like.paths.paths if like else None)
        sample = _training_sample(settings)
        limits.require_memory(paths.numbers_a_path * sample.paths / 2, "the regressions", "Lower training_paths.")
        bonds = paths.run(sample.joined(sample.paths)[0])
        if not np.isfinite(bonds.values[:, -1]).all():
            raise InputError("its rates explode. Check the model's vols and their unit.")
        bridge = Bridge.of(bonds, grid.events, like.bridge.rank if like else 1 if self._is_one_factor else None)
        self.block = Block(bonds, bridge)
        self.simulator = Simulator(valuation.market, paths, bridge, Sample.of(settings.paths, settings.seed, PRICING))

    def ready(self, own: NettingSet, with_dates: bool = True) -> Ready:
        market, grid = self.valuation.market, self.valuation.grid
        layouts = [Layout(trade, market, grid, self.block, self._is_one_factor) for trade in own.trades]
        fitted = current_workers().map_bumps(partial(_trained, self.block, layouts), range(len(layouts)))
        trades = list(map(Trained, layouts, notes.progress(fitted, "Training", len(layouts))))
        return Ready(own, trades, self.days(own, with_dates), losses(own.credit, own.edges, market))

    def days(self, own: NettingSet, with_dates: bool) -> list[Days]:
        timeline, dates = self.valuation.market.timeline, own.dates if with_dates else None
        return days_of(timeline, dates, own.edges, own.agreement, self.simulator.sample.scrambles)
