"""A spread of the market's quotes within a grid: to settle what a fit leaves open, and to test a fit out of sample."""

import numpy as np

from lmmtool.base import notes
from lmmtool.base.units import SAME_TIME
from lmmtool.calibration.targets import Target, moving_caplets, target_on
from lmmtool.market.grid import Grid, Kind, Options
from lmmtool.market.market import Market
from lmmtool.numerics.arrays import Array

_YEARS = np.array([0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 30.0])  # of expiry and of tenor


def _nearest(choices: Array, wanted: Array) -> list[int]:
    return sorted(set(np.abs(choices[:, None] - wanted).argmin(axis=0).tolist()))


def _swaptions(grid: Grid) -> Options:
    schedule = grid.schedule
    regular = np.flatnonzero(~np.isnan(schedule.rolls[1:])) + 1
    if len(regular) < 2:
        return grid.swaptions([])
    years = schedule.nominal[regular]
    starts = _nearest(years[:-1], _YEARS[1:])
    misses = np.abs(years - (years[starts, None] + _YEARS[1:])[:, :, None])  # [start, tenor, end]
    ends = np.where(regular > regular[starts, None, None], misses, np.inf).argmin(axis=2)
    rows = zip(regular[starts].tolist(), regular[ends].tolist())
    return grid.swaptions([(first, last) for first, lasts in rows for last in sorted(set(lasts))])


def _caplets(grid: Grid, period: float, in_advance: bool) -> Options:
    caplets = moving_caplets(grid, in_advance)
    caplets = caplets.where((np.abs(caplets.tenor - period) < SAME_TIME) & (caplets.first > 0))
    return caplets.take(_nearest(caplets.expiry, _YEARS)) if len(caplets) else caplets


def other_quotes(market: Market, grid: Grid, kind: Kind, in_advance: bool = False) -> Target | None:
    """At the money, on the grid's dates nearest 1, 2, 5, 10, 20 and 30 years, as far as the quotes reach."""
    if not market.quotes(kind):
        return None
    options = _swaptions(grid) if kind == "swaption" else _caplets(grid, market.timeline.cap_period, in_advance)
    if not len(options):
        return None
    surface = market.surface(kind)
    inside = ~surface.nodes.stencil(options.expiry, options.tenor).outside & surface.kind.admits(options.forward)
    if not inside.any():
        return None
    with notes.collect():
        return target_on(f"{kind}s", options.where(inside), "atm", market, grid, None)
