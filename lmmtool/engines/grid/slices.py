"""A daily coupon on a grid, without a date for each day.

Days are taken in slices. A slice's rate is its own forward as the last event before it sees that, plus a move that is
still to come. That is a part of the step to the next event, over which a like rate is observed. So a decision knows
nothing of the days after it. After the last event at which a model has rates, the step before gives the move its size.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lmmtool.dates.accruing import SLACK
from lmmtool.dates.schedule import Schedule
from lmmtool.engines.deal import Bridge, Rate
from lmmtool.market.grid import Grid
from lmmtool.market.market import Market
from lmmtool.numerics.arrays import Array
from lmmtool.products.contract import Flow
from lmmtool.products.daily import fixing_times, index_over, moved
from lmmtool.products.payoff import Payoff

_LONGEST = 16  # days in a slice, of a step of up to a quarter
_WIDEST = 1.6  # the ratio of the times within a slice, which the first weeks need


class Stretch(NamedTuple):
    """The days of a coupon that lie in one step."""

    date: int
    measure: Flow  # on the rates whose move stands for theirs; on none for an overnight rate
    measured_at: int
    slices: list[Flow]  # each with its share of the coupon
    elapsed: list[float]  # the mean time of each since the event
    bridges: list[Bridge]


def _parts(days: Array, step: float) -> list[Array]:
    """Positions in `days`. A longer step has longer slices."""
    count = int(np.ceil(len(days) / (_LONGEST * max(4 * step, 1.0))))
    bands = np.floor(np.log(np.maximum(days / (days[-1] or 1.0), 1e-9)) / np.log(_WIDEST) + 1 - 1e-9)
    pieces = np.split(np.arange(len(days)), 1 + np.flatnonzero(np.diff(bands)))
    return [part for piece in pieces for part in np.array_split(piece, -(-count * len(piece) // len(days)))]


def _bridges(elapsed: Array, parts: list[Array], step: float, has_memory: bool) -> list[Bridge]:
    """`elapsed` has each day's time since the event. `step` is zero if its move is not observed."""
    means = np.array([elapsed[part].mean() for part in parts])
    if not has_memory:
        # Only each slice's own law counts, and a part of the step's own move keeps the model's smile in that.
        return [Bridge(np.sqrt(mean / step), (), 0.0) if step else Bridge(0.0, (), mean) for mean in means.tolist()]
    averages = np.zeros((len(parts), len(elapsed)))
    for row, part in zip(averages, parts):
        row[part] = 1 / len(part)
    covariance, shared = (
        averages @ np.minimum.outer(elapsed, elapsed) @ averages.T,
        averages @ np.minimum(elapsed, step),
    )
    shares = shared / (step or 1.0)
    root = np.linalg.cholesky(covariance - np.outer(shares, shared) + 1e-12 * np.eye(len(parts)))
    rests = np.maximum(means - covariance.diagonal(), 0)
    return [Bridge(share, tuple(row), rest) for share, row, rest in zip(shares.tolist(), root.tolist(), rests.tolist())]


def stretches(flow: Flow, schedule: Schedule, market: Market, has_memory: bool) -> list[Stretch]:
    daily, events, found = flow.daily, schedule.events, list[Stretch]()
    assert daily is not None
    last = min(max(schedule.event_at(daily.days[0]), schedule.event_at(daily.days[-1] - SLACK)), schedule.periods - 1)
    dates = np.clip(events.searchsorted(daily.days + 1e-9) - 1, 0, last)
    fixed_at = fixing_times(daily.days, market)
    for date in np.unique(dates).tolist():
        days, step = daily.days[dates == date], float(events[date + 1] - events[date])
        parts, elapsed = _parts(days, step), np.maximum(fixed_at[dates == date] - events[date], 0)
        payoffs = [daily.payoff.times(len(part)) for part in parts]
        payoffs[0] += Payoff() if found else daily.known
        slices = [
            replace(
                flow, index=index_over(flow.index, days[part[0]], days[part[-1]], market), payoff=payoff, daily=None
            )
            for part, payoff in zip(parts, payoffs)
        ]
        at = max(min(date + 1, schedule.periods - 1), 1)
        event, start = float(events[at]), float(schedule.times[at])
        index = tuple((weight, moved(rate, event, start)) for weight, rate in flow.index if rate.day is not None)
        measure = replace(flow, index=index, payoff=Payoff(), daily=None)
        bridges = _bridges(elapsed, parts, step * (at > date), has_memory)
        found.append(Stretch(date, measure, at, slices, [float(elapsed[part].mean()) for part in parts], bridges))
    return found


def _parabola(date: int, grid: Grid) -> Array:
    """[power, bond]: the overnight rate's move from its forward is minus the slope of a parabola through three bonds.
    This has that parabola's coefficients in the time from the date, over the index's accrual of a year."""
    schedule, coefficients = grid.schedule, np.zeros((3, grid.periods + 1))
    times = schedule.times[date : date + 3] - schedule.times[date]
    if len(times) > 1:
        inverse = np.linalg.inv(np.vander(times, increasing=True))
        coefficients[: len(times), date : date + 3] = inverse * times[1] / schedule.accruals[date]
    return np.asarray(coefficients / grid.discounts)


def overnight_move(date: int, grid: Grid) -> Rate:
    """Of the overnight rate at a date, from its forward."""
    return Rate(date, -_parabola(date, grid)[1], np.eye(1, grid.periods + 1, date)[0] / grid.discounts, date, 0.0, 0.0)


def along_parabolas(rates: Sequence[Rate], grid: Grid) -> Iterator[Rate]:
    """Slices' overnight rates. Bonds that are linear between dates would give each the move of its period's middle."""
    times, events = grid.schedule.times.tolist(), grid.events.tolist()
    bends = {date: _parabola(date, grid)[2] for date in {rate.date for rate in rates}}
    for rate in rates:
        time, middle = events[rate.date] + rate.tail, (times[rate.date] + times[min(rate.date + 1, grid.periods)]) / 2
        yield replace(rate, floating=rate.floating - 2 * (time - middle) * bends[rate.date])
