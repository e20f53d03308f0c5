"""A product, its contract, and the grid on which one model prices it."""

from dataclasses import dataclass

from lmmtool.engines.deal import Deal
from lmmtool.engines.projection import Projection
from lmmtool.market.curve import Curves
from lmmtool.market.market import Market
from lmmtool.market.placement import Shape
from lmmtool.market.schedule import Schedule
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
