"""The `market` model: Black or Bachelier straight from the quotes. It has no dynamics, so it prices vanillas only."""

from dataclasses import dataclass

from lmmtool.calibration.fit import Fit
from lmmtool.calibration.responses import Calibration
from lmmtool.engines.analytic import vanilla_values
from lmmtool.engines.deal import Deal
from lmmtool.engines.model import Model
from lmmtool.engines.replication import observed_swaption, on_swap_rates, replicated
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

    def value(self, deal: Deal) -> float:
        if deal.is_replicable or deal.on_index:
            on_index = float(deal.on_index.values(self.market, self.grid).sum()) if deal.on_index else 0.0
            return on_index + replicated(deal, self.market, self.grid, self.mean_reversion)
        return float(vanilla_values(self, deal.vanilla).sum()) if deal.vanilla else 0.0

    def reads(self, deal: Deal) -> list[VolRead]:
        if deal.is_replicable or deal.on_index:
            reads = [VolRead(observed_swaption(coupon, self.grid), as_smiles=True) for coupon in on_swap_rates(deal)]
            return reads + (deal.on_index.reads(self.market, self.grid) if deal.on_index else [])
        vanilla = deal.vanilla
        return [VolRead(vanilla.options.where(vanilla.options.time > 0), vanilla.digital)] if vanilla else []


class MarketCalibration(Calibration[MarketModelSpec]):
    def run(self) -> Fit:
        model = MarketModel(self.setting.market, self.grid, self.spec.mean_reversion)
        return self.fitted(Model(quotes=model, formulas=model))
