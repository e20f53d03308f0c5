"""The `market` model: Black or Bachelier straight from the quotes. It has no dynamics, so it prices vanillas only."""

from dataclasses import dataclass

from lmmtool.calibration.fit import Fit, Near, Setting
from lmmtool.market.grid import Grid, Options
from lmmtool.market.market import Market
from lmmtool.numerics.arrays import Array
from lmmtool.spec.models import MarketModelSpec


@dataclass(frozen=True, eq=False)
class MarketModel:
    market: Market
    grid: Grid

    def time_values(self, options: Options) -> Array:
        vols = self.market.vols(options, self.grid)
        return self.market.vol_type(options.kind).time_value(options.forward, options.strike, options.time, vols)

    def digitals(self, options: Options) -> Array:
        return self.market.calls_and_digitals(options, self.grid)[1]


def calibrate(spec: MarketModelSpec, setting: Setting, near: Near | None) -> Fit:
    return Fit(MarketModel(setting.market, setting.grid))
