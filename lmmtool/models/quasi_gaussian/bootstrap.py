"""How a Hull-White fit follows a small move of the market, where each variance matches one option and nothing else is
free. By the implicit function theorem, each deviation shifts by its option's change in residual over its vega.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmmtool.calibration.fit import Setting
from lmmtool.calibration.targets import Target, targets_of
from lmmtool.market.grid import Grid
from lmmtool.market.market import Market
from lmmtool.models.quasi_gaussian.blocks import Blocks
from lmmtool.models.quasi_gaussian.jamshidian import hull_white_hedges, hull_white_values
from lmmtool.models.quasi_gaussian.model import QuasiGaussian
from lmmtool.numerics.arrays import Array
from lmmtool.spec.settings import CalibrateSpec


def in_advance(target: Target, grid: Grid) -> Target:
    """A compounded caplet's quote is applied to the rate as it stands when its period begins."""
    if not target.options.in_arrears.any():
        return target
    target = target.take(np.flatnonzero(target.options.first > 0))
    options = grid.caplets(in_advance=True).take(target.options.first).at(target.options.strike)
    return replace(target, options=options, at_the_money=target.at_the_money and in_advance(target.anchor, grid))


@dataclass(frozen=True)
class Bootstrap:
    how: CalibrateSpec
    blocks: Blocks
    model: QuasiGaussian
    deviations: Array
    follows_forwards: bool  # whether the strikes do
    market: Market  # that it was fitted to

    @property
    def anchor(self) -> Target:
        return self.blocks.anchors

    @cached_property
    def _base(self) -> tuple[Array, Array]:
        return hull_white_values(self.model, self.anchor.options, self.deviations)

    @cached_property
    def _quoted_vegas(self) -> Array:
        anchor = self.anchor
        return anchor.kind.vega(anchor.options.forward, anchor.options.strike, anchor.options.time, anchor.vols)

    @cached_property
    def _to_curves(self) -> tuple[Array, Array]:
        """The slopes of each co-terminal's quoted less its modelled price in the grid's `logs`; and those logs."""
        anchor, options, grid = self.anchor, self.anchor.options, self.model.grid
        hedges = hull_white_hedges(self.model, options, self.deviations)
        to_forward, to_strike = anchor.kind.deltas(options.forward, options.strike, options.time, anchor.vols)
        if self.follows_forwards:
            to_forward = to_forward + to_strike + (hedges * options.fixed) @ grid.discounts / options.annuity
        to_fixed = (anchor.time_values - to_forward * options.forward)[:, None] + options.strike[:, None] * hedges
        return grid.coterminal_slopes(to_forward[:, None] - hedges, to_fixed) / options.annuity[:, None], grid.logs

    def _moved_anchor(self, setting: Setting) -> Target:
        (target,) = targets_of(self.how, setting.market, setting.grid, setting.strikes, basket=setting.basket)
        return in_advance(target, setting.grid).anchor

    def _gaps(self, setting: Setting) -> Array:
        anchor, grid, values = self.anchor, setting.grid, self._base[0]
        if anchor.name != "coterminals" or anchor.is_basket:
            moved = self._moved_anchor(setting)
            modelled = hull_white_values(replace(self.model, grid=grid), moved.options, self.deviations)[0]
            # As a ratio, since far from the money both prices move by much more than their gap.
            return np.asarray(values * (moved.time_values / modelled - anchor.time_values / values))
        surface, is_on_curve = setting.market.surface("swaption"), grid.curves is not self.model.grid.curves
        if is_on_curve and surface.slices:
            vols = self._moved_anchor(setting).vols
        else:
            vols = (
                anchor.vols if surface is self.market.surface("swaption") else surface.vols(anchor.options, quiet=True)
            )
        gaps: Array = self._quoted_vegas * (vols - anchor.vols)
        if is_on_curve:
            slopes, logs = self._to_curves
            gaps += slopes.dot(grid.logs - logs)
        return gaps

    def moved_to(self, setting: Setting) -> QuasiGaussian:
        vols = self.blocks.vols((self.deviations + self._gaps(setting) / self._base[1]) ** 2)
        return replace(self.model, grid=setting.grid, vols=vols)
