"""The `market` model: Black or Bachelier straight from the quotes. It has no dynamics, so it prices only what
those imply: vanillas, coupons on one rate, and an irregular European as the quoted swaption that stands for it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.calibration.basket import basket_of, represented
from lmmtool.calibration.fit import Fit
from lmmtool.calibration.responses import Calibration
from lmmtool.engines.analytic import vanilla_values
from lmmtool.engines.deal import Coupon, Deal, Vanilla
from lmmtool.engines.model import Model
from lmmtool.engines.replication import on_swap_rates, replicated, smiles_read
from lmmtool.market.grid import Grid, Options
from lmmtool.market.market import Market
from lmmtool.market.vols.reads import VolRead
from lmmtool.numerics.arrays import Array
from lmmtool.spec.models import MarketModelSpec


@dataclass(frozen=True, eq=False)
class MarketModel:
    market: Market
    grid: Grid
    mean_reversion: float = 0.0

    def time_values(self, options: Options) -> Array:
        vols = self.market.vols(options, self.grid)
        return self.market.vol_type(options.kind).time_value(options.forward, options.strike, options.time, vols)

    def digitals(self, options: Options) -> Array:
        return self.market.calls_and_digitals(options, self.grid)[1]

    def is_exact(self, options: Options) -> bool:
        return True

    def _vanilla(self, deal: Deal) -> Vanilla | None:
        """None for an irregular European whose payoff is known."""
        if deal.vanilla or deal.call is None or not deal.call.dates[0] or not deal.call.flows.any():
            return deal.vanilla
        if not (which := represented(deal, self.grid)):
            raise InputError("no quoted swaption moves as its flows do. Price it under a dynamic model.")
        options, notionals = basket_of(deal, which, self.grid, self.market, self.mean_reversion)
        return Vanilla(options, np.sign(notionals), np.abs(notionals))

    def parts(self, deal: Deal) -> Array:
        """The values of its options, or of its coupons."""
        if vanilla := self._vanilla(deal):
            return vanilla_values(self, vanilla)
        if deal.call:
            return np.asarray(np.maximum(deal.call.flows @ self.grid.discounts, 0))
        on_index = deal.on_index.values(self.market, self.grid) if deal.on_index else np.zeros(0)
        return np.append(on_index, replicated(_by_smile(deal), self.market, self.grid, self.mean_reversion))

    def value(self, deal: Deal) -> float:
        return float(self.parts(deal).sum())

    def reads(self, deal: Deal) -> list[VolRead]:
        if vanilla := self._vanilla(deal):
            return [VolRead(vanilla.options.where(vanilla.options.time > 0), vanilla.digital)]
        on_index = deal.on_index.reads(self.market, self.grid) if deal.on_index else []
        return smiles_read(_by_smile(deal), self.grid) + on_index


def _by_smile(deal: Deal) -> Sequence[Coupon]:
    return on_swap_rates(deal) if deal.on_index else deal.coupons


class MarketCalibration(Calibration[MarketModelSpec]):
    def run(self) -> Fit:
        model = MarketModel(self.setting.market, self.grid, self.spec.mean_reversion)
        return self.fitted(Model(quotes=model, formulas=model))
