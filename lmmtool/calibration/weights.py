"""What each option weighs in a fit. On a dated market quotes and grid dates come and go, and must do so gradually."""

from enum import Enum, auto

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.base.units import SAME_TIME, label
from lmmtool.dates.schedule import Schedule
from lmmtool.market.grid import Grid, Options
from lmmtool.market.market import Market
from lmmtool.numerics.arrays import Array
from lmmtool.spec.settings import CalibrateSpec

SLACK = 0.03  # in years: holidays and lags move a grid's end this far from the quote that it matches
OVERHANG = 0.5  # in years: a quote that ends so long after the grid has faded out
_SHORT = (1.5, 3.0)  # in years: a grid of the first holds too few quotes to settle a vol shape; of the second, enough


class Vols(Enum):
    """How a model's vols follow the passing of time, which decides what it can make of a short option."""

    CONTINUOUS = auto()  # a short rate's, from day to day
    SHORT_RATE = auto()  # a short rate's, of which each period has its own
    STEPPED = auto()  # the forwards', constant within a period; all periods share their parameters
    BY_PERIOD = auto()  # the forwards', of which each period has its own


def ripeness(schedule: Schedule, times: Array) -> Array:
    """From nothing today to one after a period."""
    if schedule.calendar is None:
        return np.ones(len(times))
    return np.asarray(np.minimum(times / max(min(0.97 * schedule.period, schedule.events[-2]), 1e-9), 1.0))


def within_reach(schedule: Schedule, ends: Array) -> Array:
    """One for a quote that ends within the grid. As days pass it comes to end later, and fades."""
    if schedule.calendar is None:
        return np.ones(len(ends))
    return np.asarray(np.clip(1 - (ends - schedule.reach - SLACK) / (OVERHANG - SLACK), 0, 1) ** 2)


def shortness(schedule: Schedule) -> float:
    """One for a grid that holds hardly a quote, and nothing for one that holds enough."""
    return float(np.interp(min(schedule.reach, schedule.nominal[-1]), _SHORT, (1, 0)))


def weights_of(name: str, options: Options, schedule: Schedule, vols: Vols) -> Array:
    """Factors on the errors.

    An option on the grid fades as its date comes near, since that date is about to go. A quote that expires early in
    a period says little of a vol that holds for all of it.
    """
    weights = ripeness(schedule, options.time) ** 2
    if name != "swaptions":
        return weights
    if vols is Vols.CONTINUOUS:
        weights = np.ones(len(options))
    elif vols is not Vols.STEPPED:
        ratios = options.time / schedule.events[1]
        weights = np.maximum(weights, np.minimum(ratios, 1 / ratios) ** 3)
    return np.asarray(weights * within_reach(schedule, options.expiry + options.tenor))


def _shares(options: Options, expiry: float, tenor: float | None) -> Array:
    """How much of a named quote's weight each option takes. The caplets on a dated grid drift past the quoted
    expiries, so the two on either side share it."""
    gaps = np.abs(options.expiry - expiry)
    if tenor is None:
        return np.asarray(np.maximum(1 - gaps / options.tenor, 0))
    return np.asarray((np.abs(options.tenor - tenor) < SAME_TIME) * (gaps < SAME_TIME) * 1.0)


def stated_weights(spec: CalibrateSpec, options: Options) -> Array:
    """What `calibrate.weights` gives each single quote."""
    weights = np.ones(len(options))
    for (kind, expiry, tenor), weight in spec.quote_weights:
        if kind == options.kind:
            weights += (weight - 1) * _shares(options, expiry, tenor)
    return np.asarray(np.maximum(weights, 0))


def require_quoted(spec: CalibrateSpec, market: Market, grid: Grid) -> None:
    """A weight that names no fitted option would pass unnoticed. One beyond this grid may serve another trade's."""
    for (kind, expiry, tenor), _ in spec.quote_weights:
        is_beyond = expiry + (tenor or 0.0) > grid.schedule.nominal[-1 if tenor else -2] + SAME_TIME
        nodes = market.surface("swaption" if tenor else "caplet").nodes
        if tenor is None:
            is_there = market.timeline.calendar is not None or np.abs(grid.schedule.expiries - expiry).min() < SAME_TIME
            is_there = expiry < (nodes.expiries.max() or np.inf) + SLACK if is_beyond else is_there
        else:
            is_quoted = (np.abs(nodes.expiries - expiry) + np.abs(nodes.tenors - tenor) < SAME_TIME).any()
            is_there = "swaptions" in spec.to and (is_quoted or not nodes.expiries.any())
            is_there |= "coterminals" in spec.to and (is_beyond or _shares(grid.coterminals(), expiry, tenor).any())
        if not is_there:
            name = f"{kind} {label(expiry)}" + (f"x{label(tenor)}" if tenor else "")
            raise InputError(f"calibrate.weights names the {name}, which is not among those fitted. Remove it.")
