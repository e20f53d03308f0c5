"""The swaption matrix's quotes, as options on a trade's grid.

On a dated market a quote keeps its own expiry and swap. Its bonds are weighted pairs of the grid's, and a
model's formulas take its variance up to that expiry. For a model of the grid's forwards, the bonds
of one that expires before the first event are extrapolated from those after it.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.base.units import SAME_TIME, label
from lmmtool.calibration.weights import Vols, within_reach
from lmmtool.dates.timeline import DatedTimeline
from lmmtool.market.grid import Grid, Options, no_bonds
from lmmtool.market.market import Market
from lmmtool.market.standard_swaps import StandardSwaps, SwapRate
from lmmtool.numerics.arrays import Array
from lmmtool.spec.settings import CalibrateSpec

_EARLY = 1 / 3  # of a quote's life
_Pairs = list[tuple[float, float]]


def _chosen(pairs: _Pairs, spec: CalibrateSpec) -> _Pairs:
    for wanted, axis, word in ((spec.expiries, 0, "expiry"), (spec.tenors, 1, "tenor")):
        for time in wanted or ():
            if not any(abs(pair[axis] - time) < SAME_TIME for pair in pairs):
                raise InputError(f"the swaption matrix has no {word} {label(time)}. Name only those that are quoted.")
        pairs = [pair for pair in pairs if not wanted or np.abs(np.array(wanted) - pair[axis]).min() < SAME_TIME]
    return pairs


def _quoted(market: Market) -> _Pairs:
    """Empty for a flat vol."""
    nodes = market.surface("swaption").nodes
    return list(zip(nodes.expiries.tolist(), nodes.tenors.tolist())) if nodes.expiries.any() else []


def can_do_without(spec: CalibrateSpec) -> bool:
    """Whether a fit stands on a grid that is too short for any quote."""
    return "coterminals" in spec.to and not (spec.expiries or spec.tenors)


def shortest_quote(market: Market, spec: CalibrateSpec, period: float) -> float:
    """How far a grid must reach to hold one of the quotes that are to be fitted."""
    if not (pairs := _quoted(market)):
        year = market.timeline.calendar.conventions.fixed_period if market.timeline.calendar else period
        return max(spec.expiries or [year]) + max(spec.tenors or [year])
    ends = [(expiry < period - SAME_TIME, expiry + tenor) for expiry, tenor in _chosen(pairs, spec)]
    return min(ends, default=(False, 0.0))[1]


@lru_cache(8)
def _laid_out(timeline: DatedTimeline, pairs: tuple[tuple[float, float], ...]) -> tuple[Array, StandardSwaps]:
    calendar = timeline.calendar
    days = [calendar.time(calendar.advance(calendar.asof, expiry)) for expiry, _ in pairs]
    starts = [timeline.shift(day, calendar.conventions.spot_lag) for day in days]
    swaps = [SwapRate(day, start, start, tenor) for day, start, (_, tenor) in zip(days, starts, pairs)]
    return np.array(days), StandardSwaps(timeline, swaps)


def _between_dates(timeline: DatedTimeline, grid: Grid, expiries: Array, tenors: Array, vols: Vols) -> Options:
    times, swaps = _laid_out(timeline, tuple(zip(expiries.tolist(), tenors.tolist())))
    first = np.minimum(np.searchsorted(grid.events, times, "right") - 1, grid.periods - 1)
    of_forwards = vols in (Vols.STEPPED, Vols.BY_PERIOD)
    if not of_forwards:  # the first bond, if it has matured, is today's cash
        grid = replace(grid, schedule=replace(grid.schedule, times=np.maximum(grid.schedule.times, 0)))
    else:
        first = np.maximum(first, 1)
    floating, fixed = swaps.weights(grid, first)
    if of_forwards and grid.periods > 2:
        # Once the first date has gone, a quote in the period after it is extrapolated. It comes to that by degrees.
        gone = ((first == 1) * np.maximum(1 - grid.events[1] / (_EARLY * times), 0))[:, None]
        floating, fixed = (leg + gone * (grid.seen_from(leg, np.maximum(first, 2)) - leg) for leg in (floating, fixed))
    last = grid.periods - np.argmax(fixed[:, ::-1] != 0, axis=1)
    annuity = fixed @ grid.discounts
    forward = floating @ grid.discounts / annuity
    terms = first, last, floating, fixed, forward, annuity, times, expiries, tenors, forward, first
    return Options("swaption", *terms, swaps.bonds(grid.curves) if vols is Vols.CONTINUOUS else no_bonds(len(first)))


def swaptions_at(market: Market, grid: Grid, expiries: Array, tenors: Array, vols: Vols) -> Options:
    """The market's own swaps, in this order. Without dates they must lie on the grid."""
    if isinstance(market.timeline, DatedTimeline):
        return _between_dates(market.timeline, grid, expiries, tenors, vols)
    index = grid.schedule.index
    return grid.swaptions([(index(e, "the expiry"), index(e + t, "the swap's end")) for e, t in zip(expiries, tenors)])


def quoted_swaptions(market: Market, grid: Grid, spec: CalibrateSpec, vols: Vols) -> Options:
    """Those that end within the grid, or soon after. A stated grid that rolls from spot takes only those on it."""
    schedule, timeline, nominal = grid.schedule, market.timeline, grid.schedule.nominal
    if not (pairs := _quoted(market)):
        dates = schedule.boundaries(0, grid.periods, schedule.fixed_step)[1:]
        pairs = [(nominal[a], nominal[b] - nominal[a]) for a in dates for b in dates if a < b]
        if (spec.expiries or spec.tenors) and schedule.calendar:
            years = np.arange(1, nominal[-1]).tolist()
            pairs = [(expiry, tenor) for expiry in spec.expiries or years for tenor in spec.tenors or years]
    expiries, tenors = np.array(sorted(_chosen(pairs, spec))).reshape(-1, 2).T
    first = np.argmin(np.abs(nominal[:, None] - expiries), axis=0)
    last = np.argmin(np.abs(nominal[:, None] - expiries - tenors), axis=0)
    on_grid = (first > 0) & (np.abs([nominal[first] - expiries, nominal[last] - expiries - tenors]) < SAME_TIME).all(0)
    between = np.full(len(expiries), False)
    from_spot = np.abs(nominal - np.arange(len(nominal)) * nominal[1]).max() < SAME_TIME
    if isinstance(timeline, DatedTimeline) and not (schedule.stated and from_spot):
        # Even one that expires on an event: the grid's swap from there is another, and the fit would step that day.
        on_grid, between = between, within_reach(schedule, expiries + tenors) > 0
    if not (fits := on_grid | between).any() and not (schedule.calendar and can_do_without(spec)):
        raise InputError("no quoted swaption starts and ends on the tenor grid. Extend or refine `tenor`.")
    inside = ~fits & (expiries + tenors < min(nominal[-1], schedule.reach) + SAME_TIME)
    if inside.any():
        notes.warn(
            "quotes_off_grid",
            f"{inside.sum()} of {len(fits)} swaption quotes lie off the tenor grid, and are not fitted.",
            "To fit them, choose a tenor.period that divides their terms.",
        )
    # A trade's own grid ends with the trade by design, so only a grid or quotes that the config chose are worth a word.
    if (~fits & ~inside).any() and (schedule.stated or spec.expiries or spec.tenors):
        notes.warn(
            "quotes_beyond_grid",
            "swaption quotes that end after the tenor grid are not fitted.",
            "To fit them, extend tenor.end.",
        )
    options = grid.swaptions(list(zip(first[on_grid].tolist(), last[on_grid].tolist())))
    if isinstance(timeline, DatedTimeline) and between.any():
        options = options.joined(_between_dates(timeline, grid, expiries[between], tenors[between], vols))
    return options.take(np.lexsort((options.tenor, options.expiry)))
