"""Prices from a model's formulas, and the implied vol of any price."""

from typing import NamedTuple, Protocol

import numpy as np

from lmmtool.engines.deal import Deal, Vanilla
from lmmtool.market.grid import Grid, Options
from lmmtool.market.market import Market
from lmmtool.market.vols.stripping import flat_vols
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.black import TIE, intrinsic


class Measured(NamedTuple):
    """Time values per unit annuity, and their standard errors: zero for those that were not simulated."""

    values: Array
    errors: Array


class Formulas(Protocol):
    def time_values(self, options: Options) -> Array:
        """Per unit annuity, the price of the option that is out of the money."""

    def digitals(self, options: Options) -> Array:
        """The probability of ending at or above the strike."""

    def is_exact(self, options: Options) -> bool:
        """Whether the formula for these is no approximation."""


def digitals_by_spread(model: Formulas, options: Options) -> Array:
    gap = 1e-6
    low, high = (options.at(options.strike + side * gap) for side in (-1, 1))
    calls = [model.time_values(each) + intrinsic(each.forward, each.strike, 1) for each in (low, high)]
    return np.asarray((calls[0] - calls[1]) / (2 * gap))


def vanilla_values(model: Formulas, vanilla: Vanilla) -> Array:
    options = vanilla.options
    running = np.flatnonzero(options.time > 0)
    if vanilla.digital:
        values = 1.0 * (options.forward >= options.strike - TIE)
        values[running] = model.digitals(options.take(running)) if len(running) else ()
        values = np.where(vanilla.signs > 0, values, 1 - values)
    else:
        values = intrinsic(options.forward, options.strike, vanilla.signs)
        values[running] += model.time_values(options.take(running)) if len(running) else ()
    return np.asarray(vanilla.notionals * options.annuity * values)


def implied_vol(deal: Deal, price: float, market: Market, grid: Grid) -> float | None:
    """In the market's quote type; flat over a cap's caplets. None if no vol gives the price."""
    vanilla = deal.vanilla
    if vanilla is None or vanilla.digital or np.ptp(vanilla.notionals) > 1e-9 * abs(vanilla.notionals[0]):
        return None
    options = vanilla.options
    kind = market.vol_type(options.kind)
    if not vanilla.notionals[0] or not kind.admits(options.forward).all():
        return None
    inside = options.annuity @ intrinsic(options.forward, options.strike, vanilla.signs)
    value = (price * deal.position - deal.flows @ grid.discounts) / vanilla.notionals[0] - inside
    # A time value lost in the rounding of the intrinsic value says nothing of the vol.
    if value <= 1e-11 * inside:
        return None
    times = options.time * market.quote_scale(options, grid) ** 2
    if len(options) == 1:
        vol = kind.implied(options.forward, options.strike, times, value / options.annuity)[0]
    else:
        vol = flat_vols(kind, options, options.strike[None], times, np.array([value]))[0]
    return float(vol) if vol > 0 else None
