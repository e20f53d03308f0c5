"""One calibration with the trades that share it, and what is to be measured of them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

from lmmtool.dates.schedule import Schedule
from lmmtool.engines.grid.placement import Shape
from lmmtool.engines.grid.trade import Trade
from lmmtool.market.factors import Factor
from lmmtool.market.market import Market
from lmmtool.numerics.arrays import Array
from lmmtool.spec.models import AnyModel
from lmmtool.spec.settings import RiskSpec, SimulationSpec

Direction = Mapping[Factor, float]  # of curve quotes alone or of vol quotes alone, in each one's units


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs: it reads no file."""

    model: str
    spec: AnyModel
    market: Market
    shape: Shape
    schedule: Schedule
    simulation: SimulationSpec
    risk: RiskSpec
    strikes: Array | None = None
    trades: tuple[Trade, ...] = ()
    methods: tuple[str, ...] = ()
    on_curves: bool = False  # whether `spec` stands in for the model's, since the curves price every trade

    def without(self, names: list[str]) -> "Job":
        kept = [n for n, trade in enumerate(self.trades) if trade.name not in names]
        return replace(self, trades=tuple(self.trades[n] for n in kept), methods=tuple(self.methods[n] for n in kept))

    @property
    def modelled(self) -> list[str]:
        """The trades whose prices depend on the model."""
        pairs = zip(self.trades, self.methods)
        return [trade.name for trade, method in pairs if method != "analytic" or not trade.projection.is_linear]


@dataclass(frozen=True)
class Measures:
    price: bool = True
    checks: bool = True  # the price's details, and its warnings beyond the calibration's
    delta: bool = False
    gamma: bool = False
    vega: Literal["total", "buckets", "cheap_buckets"] | None = None  # cheap ones are those that need no repricing
    directions: tuple[Direction, ...] = ()  # along which second derivatives are wanted


REPRICE = Measures(checks=False)
