"""The quoted swaption that best stands for what each exercise enters.

Along the one-factor moves of a curve with a given mean reversion, a standard swap is given the same value, delta and
gamma as the flows, by its notional, strike and tenor. Beyond the longest quoted tenor only value and delta are matched.
The option that results is the swaption to the market, which gives it its vol, and the deal's own flows to a model.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lmmtool.base import limits
from lmmtool.engines.deal import Call, Deal
from lmmtool.market.grid import Grid, Options, no_bonds
from lmmtool.market.market import Market
from lmmtool.numerics.arrays import Array, decay_integral

_SLIGHT = 1e-3  # of the largest exercise's delta: a smaller one is not worth a swaption of its own
_CANCELLING = 0.02  # a delta below this share of its flows' own is that of a basis or a curve trade
_NEAR_FLOOR = 0.1  # of the forward's distance from a lognormal vol's floor


class Basket(NamedTuple):
    options: Options
    notionals: Array  # negative for a receiver


def _moments(call: Call, which: Sequence[int], grid: Grid, mean_reversion: float) -> tuple[Array, Array]:
    """[power, exercise] of the bonds' responses, weighted by the flows' values; and the deltas without netting."""
    times, values = grid.schedule.times, call.flows[list(which)] * grid.discounts
    lives = np.maximum(times - times[[call.dates[k] for k in which], None], 0)
    responses = decay_integral(mean_reversion, lives)
    return np.array([(values * responses**power).sum(axis=1) for power in range(3)]), np.abs(values * responses).sum(1)


def represented(deal: Deal, grid: Grid) -> tuple[int, ...]:
    """The exercises that get a swaption: one on each date to come. None do, unless they all move as a swap does."""
    if (call := deal.call) is None:
        return ()
    which = list({date: k for k, date in enumerate(call.dates) if 0 < date < grid.periods}.values())
    (_, deltas, gammas), gross = _moments(call, which, grid, 0.0)
    kept = np.abs(deltas) > _SLIGHT * np.abs(deltas).max(initial=0.0)
    is_sound = (np.abs(deltas) > _CANCELLING * gross) & (deltas * gammas > 0)
    return tuple(np.array(which, int)[kept].tolist()) if is_sound[kept].all() else ()


def _up_to_each_month(amounts: Array, step: int) -> Array:
    """[..., month]: the whole periods before each month, and the last one, which `amounts` has as if it ended there."""
    whole = np.cumsum(amounts[..., step - 1 :: step], axis=-1)
    before = np.concatenate([np.zeros((*amounts.shape[:-1], 1)), whole], axis=-1)
    return np.asarray(amounts + before[..., np.arange(amounts.shape[-1]) // step])


def _standard_legs(starts: Array, months: int, grid: Grid, mean_reversion: float) -> tuple[Array, Array]:
    """[power, start, tenor]: the moments of the floating legs and of the annuities, for tenors of one month and on."""
    schedule, curves, lives = grid.schedule, grid.curves, np.arange(months + 1) / 12
    fixed_step = float_step = max(round(12 * float(schedule.times[-1] - schedule.times[-2])), 1)
    scale = 1.0
    if calendar := schedule.calendar:
        conventions = calendar.conventions
        fixed_step, float_step = round(12 * conventions.fixed_period), round(12 * conventions.float_period)
        scale = 365.25 / (360 if conventions.fixed_day_count == "ACT/360" else 365.25)
    times = starts[:, None] + lives * (365.25 / 365 if calendar else 1)
    discounts, logs = (
        f(times.ravel()).reshape(times.shape) for f in (curves.discount.discount, curves.projection.log_discount)
    )
    powers = decay_integral(mean_reversion, times - starts[:, None]) ** np.arange(3)[:, None, None]
    ends, begins = np.arange(1, months + 1), np.arange(months) // float_step * float_step
    grown = np.exp(logs[:, begins] - logs[:, ends])
    floating = discounts[:, ends] * (grown * powers[..., begins] - powers[..., ends])
    annuities = discounts[:, ends] * powers[..., ends] * scale * (np.arange(months) % fixed_step + 1) / 12
    return _up_to_each_month(floating, float_step), _up_to_each_month(annuities, fixed_step)


def _longest(market: Market) -> float:
    tenors = market.surface("swaption").nodes.tenors
    return float(tenors.max()) if tenors.any() else limits.YEARS


def _matched(floating: Array, annuities: Array, wanted: Array) -> tuple[float, float, float, float, float]:
    """The tenor, forward, annuity, strike and notional. The legs' moments are [power, tenor]."""
    # With value and delta matched, by Cramer's rule, gamma over delta rises with the tenor.
    determinants = floating[1] * annuities[0] - floating[0] * annuities[1]
    notionals = (wanted[1] * annuities[0] - wanted[0] * annuities[1]) / determinants
    coupons = (wanted[1] * floating[0] - wanted[0] * floating[1]) / determinants
    gaps = np.append((notionals * floating[2] - coupons * annuities[2] - wanted[2]) / wanted[1], np.inf)
    above = int(np.argmax(gaps > 0))
    place = above - 1 + gaps[above - 1] / (gaps[above - 1] - gaps[above]) if above else 0.0
    value, annuity, notional = (
        float(np.interp(place, np.arange(len(part)), part)) for part in (floating[0], annuities[0], notionals)
    )
    return (place + 1) / 12, value / annuity, annuity, (value - wanted[0] / notional) / annuity, notional


def basket_of(deal: Deal, which: Sequence[int], grid: Grid, market: Market, mean_reversion: float) -> Basket:
    """The flows of a deal with structured coupons are its other legs, which give a tenor and no strike."""
    assert deal.call is not None
    schedule, flows, first = grid.schedule, deal.call.flows[list(which)], np.array([deal.call.dates[k] for k in which])
    times, wanted = schedule.times, _moments(deal.call, which, grid, mean_reversion)[0]
    reach = np.maximum(_longest(market), schedule.nominal[deal.last] - schedule.nominal[first])
    months = np.maximum(np.rint(12 * reach), 1).astype(int)
    legs = _standard_legs(times[first], int(months.max()), grid, mean_reversion)
    found = [_matched(legs[0][:, n, :count], legs[1][:, n, :count], wanted[:, n]) for n, count in enumerate(months)]
    tenor, forward, annuity, strike, notionals = np.array(found).T
    # Any annuity would give the same option. A model's formulas do best with the swaption's own.
    fixed = np.zeros(flows.shape)
    fixed[:, 1:] = np.diff(np.clip(times, times[first, None], (times[first] + tenor)[:, None]), axis=1)
    fixed *= (annuity / (fixed @ grid.discounts))[:, None]
    floating = flows / notionals[:, None] + strike[:, None] * fixed
    last = grid.periods - np.argmax((floating != 0)[:, ::-1] | (fixed != 0)[:, ::-1], axis=1)
    terms = first, last, floating, fixed, forward, annuity, grid.events[first], schedule.expiries[first], tenor
    options = Options("swaption", *terms, forward if deal.coupons else strike, first, no_bonds(len(first)))
    return Basket(options, notionals)


def worth_fitting(deal: Deal, grid: Grid, market: Market, mean_reversion: float, yearly: bool) -> tuple[int, ...]:
    """Of the `represented` exercises, those whose strikes have a vol. If `yearly`, one a year of those."""
    if not (which := represented(deal, grid)):
        return ()
    kind, kept = market.vol_type("swaption"), np.full(len(which), True)
    if not kind.normal:
        options = basket_of(deal, which, grid, market, mean_reversion).options
        kept = options.strike + kind.shift > _NEAR_FLOOR * (options.forward + kind.shift)
    if yearly:
        assert deal.call is not None
        first = np.array(deal.call.dates)[list(which)]
        years = np.floor(grid.schedule.nominal[deal.last] - grid.schedule.nominal[first[kept]] + 1e-3)
        kept[kept] = (np.diff(years, append=-1) != 0) | (np.arange(len(years)) == 0)
    return tuple(np.array(which)[kept].tolist())
