"""A daily coupon on a grid, without a date for each day.

Days are taken in slices. A slice's rate is its own forward, plus the move of that rate at the nearest event t, times
sqrt(the slice's mean time / t). That gives each day its own mean and variance, and the model's shape of smile. Days lie
on both sides of an event, so the error is of second order in the grid's period. An overnight rate's move is the slope
of a parabola through three bonds.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lmmtool.dates.schedule import Schedule
from lmmtool.engines.deal import Rate
from lmmtool.market.grid import Grid
from lmmtool.market.index import IndexRate
from lmmtool.market.market import Market
from lmmtool.products.contract import Flow
from lmmtool.products.daily import index_over, moved
from lmmtool.products.payoff import Payoff

_FURTHEST = 1.5  # times its event's time: a later day goes to the next event, or an exercise would foresee too much
_WIDEST = 1.6  # the ratio of the times within a slice, for the days far before their event


class Slice(NamedTuple):
    flow: Flow  # its share of the coupon, on the rate as it fixes at the event
    days: Flow  # on the rate of its own days
    date: int
    scale: float


def slices(flow: Flow, schedule: Schedule, market: Market) -> list[Slice]:
    daily = flow.daily
    assert daily is not None
    low, high = (int(np.clip(schedule.date_at(time), 1, schedule.periods - 1)) for time in (flow.start, flow.end))
    dates = low + np.argmin(np.abs(daily.days[:, None] - schedule.events[low : high + 1]), axis=1)
    dates = np.minimum(dates + (daily.days > _FURTHEST * schedule.events[dates]), high)
    ratios = np.maximum(daily.days / schedule.events[dates], 1e-12)
    bands = np.trunc(np.log(ratios) / np.log(_WIDEST))
    found: list[Slice] = []
    for part in np.split(np.arange(len(dates)), 1 + np.flatnonzero(np.diff(dates) + np.abs(np.diff(bands)))):
        date, first, last = int(dates[part[0]]), daily.days[part[0]], daily.days[part[-1]]
        event, start = float(schedule.events[date]), float(schedule.times[date])
        index = tuple((weight, moved(rate, event, start)) for weight, rate in flow.index if rate.day is not None)
        payoff = daily.payoff.times(len(part)) + (Payoff() if found else daily.known)
        days = replace(flow, index=index_over(flow.index, first, last, market), payoff=Payoff(), daily=None)
        share = replace(flow, index=index, payoff=payoff, daily=None)
        found.append(Slice(share, days, date, float(np.sqrt(ratios[part].mean()))))
    return found


def _overnight(piece: Slice, forward: float, grid: Grid, market: Market) -> Rate:
    (_, window), date = piece.days.index[0], piece.date
    assert isinstance(window, IndexRate) and market.timeline.calendar is not None
    accrual = market.timeline.accrual(market.timeline.calendar.conventions.float_day_count, window.start, window.end)
    forward = float(np.log1p(forward * accrual) / accrual)  # the days' mean, and not what they compound to
    times = grid.schedule.times[date : date + 3] - grid.schedule.times[date]
    slopes = np.linalg.inv(np.vander(times, increasing=True))[1]
    moves, fixed = np.zeros((2, grid.periods + 1))
    moves[date : date + 3], fixed[date] = -slopes * (window.end - window.start) / accrual, 1.0
    return Rate(
        date, (forward * fixed + piece.scale * moves) / grid.discounts, fixed / grid.discounts, date, 0.0, forward
    )


def rescaled(
    piece: Slice, index: Sequence[tuple[float, Rate]], forward: float, grid: Grid, market: Market
) -> tuple[tuple[float, Rate], ...]:
    """From the rates at the event to those of the slice, whose weighted sum has this forward."""
    if not index:
        return ((1.0, _overnight(piece, forward, grid, market)),)
    shift = (forward - piece.scale * sum(weight * rate.forward for weight, rate in index)) / index[0][0]
    return tuple(
        (weight, replace(rate, floating=piece.scale * rate.floating + add * rate.annuity, tenor=0.0))
        for (weight, rate), add in zip(index, [shift, 0.0])
    )
