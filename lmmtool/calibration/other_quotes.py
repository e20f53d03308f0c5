"""A spread of the market's quotes within a grid: to settle what a fit leaves open, and to test a fit out of sample."""

from dataclasses import replace

import numpy as np

from lmmtool.base import notes
from lmmtool.base.units import SAME_TIME
from lmmtool.calibration.targets import Target, moving_caplets, target_on
from lmmtool.calibration.weights import ripeness, shortness
from lmmtool.dates.schedule import Schedule
from lmmtool.market.grid import Grid, Kind, Options
from lmmtool.market.market import Market
from lmmtool.numerics.arrays import Array, bracket
from lmmtool.spec.settings import CalibrateSpec

_YEARS = np.array([0.25, 0.5, 0.75, 1.0, 2.0, 5.0, 10.0, 20.0, 30.0])  # of expiry and of tenor
_Spread = tuple[Options, Array, Array]  # with each one's weight, and the expiry that it stands for


def _around(dates: Array, weights: Array) -> tuple[Array, Array]:
    """Of each date: its weight, and the expiry that it stands for. One between two dates is shared by them."""
    lower, upper, share = bracket(dates, _YEARS)
    shares = np.eye(len(dates))[lower] * (1 - share[:, None]) + np.eye(len(dates))[upper] * share[:, None]
    shares *= weights[:, None] * (shares > SAME_TIME)
    return np.minimum(shares.sum(axis=0), 1.0), np.clip(_YEARS, dates[0], dates[-1])[shares.argmax(axis=0)]


def _swaptions(grid: Grid) -> _Spread:
    schedule = grid.schedule
    regular = np.flatnonzero(~np.isnan(schedule.rolls[1:])) + 1
    if len(regular) < 2:
        return grid.swaptions([]), np.zeros(0), np.zeros(0)
    years, wanted = schedule.nominal[regular], np.where(_YEARS < 1, shortness(schedule), 1.0)
    starts, expiries = _around(schedule.expiries[regular[:-1]], wanted)
    weights = np.zeros((len(regular), len(regular)))  # [start, end]
    for start in np.flatnonzero(starts):
        ends = start + 1 + np.abs(years[start + 1 :] - years[start] - _YEARS[:, None]).argmin(axis=1)
        np.maximum.at(weights[start], ends, starts[start] * wanted)
    first, last = weights.nonzero()
    options = grid.swaptions(list(zip(regular[first].tolist(), regular[last].tolist())))
    return options, weights[first, last], expiries[first]


def _caplets(grid: Grid, period: float, in_advance: bool) -> _Spread:
    caplets = moving_caplets(grid, in_advance)
    caplets = caplets.where((np.abs(caplets.tenor - period) < SAME_TIME) & (caplets.first > 0))
    if not len(caplets):
        return caplets, np.zeros(0), np.zeros(0)
    return caplets, *_around(caplets.expiry, 1.0 * ~np.isin(_YEARS, (0.25, 0.75)))


def other_quotes(market: Market, grid: Grid, kind: Kind, in_advance: bool = False) -> Target | None:
    """At the money, on the grid's dates around 1, 2, 5, 10, 20 and 30 years, as far as the quotes reach. A short grid
    has the first year's quarters too."""
    if not market.quotes(kind):
        return None
    options, weights, expiries = (
        _swaptions(grid) if kind == "swaption" else _caplets(grid, market.timeline.cap_period, in_advance)
    )
    if not len(options):
        return None
    surface = market.surface(kind)
    outside = surface.nodes.stencil(expiries, options.tenor).outside
    inside = (weights > 0) & ~outside & surface.kind.admits(options.forward)
    if not inside.any():
        return None
    with notes.collect():
        target = target_on(f"{kind}s", options.where(inside), "atm", market, grid, None)
    fade = ripeness(grid.schedule, target.options.time) ** 2
    return replace(target, weights=weights[inside] * fade * _kept(grid.schedule, target.options))


def short_guide(spec: CalibrateSpec, market: Market, grid: Grid) -> tuple[Target | None, float]:
    """For a fit to the whole matrix, of which a short grid holds little: its own swaptions, and their weight."""
    is_whole = "swaptions" in spec.to and not (spec.expiries or spec.tenors)
    weight = shortness(grid.schedule) if is_whole and grid.schedule.calendar else 0.0
    return other_quotes(market, grid, "swaption") if weight else None, weight


def _kept(schedule: Schedule, options: Options) -> Array:
    """A grid that reaches beyond its trade gains a last date now and then, which must come with no weight."""
    if schedule.calendar is None:
        return np.ones(len(options))
    return np.asarray(np.clip(1 - (schedule.nominal[options.last] - schedule.reach) / schedule.period, 1e-9, 1))
