"""A product, its contract, and the grid on which one model prices it."""

from dataclasses import dataclass

from lmmtool.dates.schedule import Schedule
from lmmtool.engines.deal import Deal
from lmmtool.engines.grid.placement import Shape
from lmmtool.engines.grid.projection import Projection
from lmmtool.market.curves.curve import Curves
from lmmtool.market.market import Market
from lmmtool.products.contract import Contract
from lmmtool.spec.products import AnyProduct


@dataclass(frozen=True, eq=False)
class Trade:
    name: str
    product: AnyProduct
    shape: Shape
    projection: Projection
    curves: Curves
    on_curves: Deal  # as it is on those, which are the book's

    @property
    def contract(self) -> Contract:
        return self.projection.contract

    @property
    def schedule(self) -> Schedule:
        return self.projection.schedule

    def deal(self, market: Market) -> Deal:
        return self.on_curves if market.curves is self.curves else self.projection.deal(market)
