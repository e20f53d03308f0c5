"""`var`: value at risk and expected shortfall, from a file of historical moves."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lmmtool.analytics.changes import values_of
from lmmtool.analytics.greeks import Prediction, Sizes
from lmmtool.analytics.history.scenarios import KEY
from lmmtool.analytics.revaluation import revalued
from lmmtool.analytics.scenarios import DeskScenario, Scenario, sizes_of
from lmmtool.base.errors import InputError
from lmmtool.engines.model import required
from lmmtool.market.factors import all_factors
from lmmtool.numerics.arrays import Array
from lmmtool.pricing.book import Book
from lmmtool.pricing.desk import DeskResult
from lmmtool.pricing.job import Direction
from lmmtool.pricing.results import Pair
from lmmtool.pricing.runner import BookResult

_ROUNDING = 1e-9  # of the tail: a day with less of it lies outside


def history_sizes(book: Book, history: Sequence[Scenario]) -> list[Sizes]:
    """For the Greeks to predict."""
    factors = all_factors(book.market)
    days: list[Sizes] = [sizes_of(day.quotes, factors) for day in history]
    if not book.config.risk.by_strike and any(factor.parent for factor in days[0]):
        raise InputError("it moves single strikes, to which there are no vegas. Set risk.by_strike: true.", KEY)
    if any(factor.is_price for factor in days[0]):
        raise InputError("it moves quoted prices, to which there is no second order. Use method: revaluation.", KEY)
    return days


def tail(changes_in_value: Array, confidence: float, weights: Array | None = None) -> tuple[float, float]:
    """The loss that the worst share 1 - confidence of the days reach, and their mean loss."""
    order, count = np.argsort(changes_in_value), round((1 - confidence) * len(changes_in_value), 9)
    losses, days = -changes_in_value[order], np.ones(len(order)) if weights is None else weights[order] / weights.mean()
    shares = np.clip(count - (days.cumsum() - days), 0, days)
    return float(losses[shares > _ROUNDING * count][-1]) + 0.0, float(shares @ losses / count) + 0.0


class DailyChanges(NamedTuple):
    days: list[DeskScenario]
    changes: dict[Pair, Array]  # in each trade's own currency


def _by_revaluation(base: BookResult, history: Sequence[Scenario]) -> list[Array | None]:
    """Each day's changes, in the trades' order. A trade that fails has NaN."""
    start, found = values_of(base), {}
    for n, day in revalued(base, history, "Historical prices"):
        values = day.values()
        found[n] = np.array([(values[p].price - start[p].price).mean if p in values else np.nan for p in start])
    return [found.get(n) for n in range(len(history))]


def _by_greeks(base: BookResult, history: Sequence[Scenario], directions: Sequence[Direction]) -> list[Array | None]:
    days = (Prediction(base.book, sizes, directions) for sizes in history_sizes(base.book, history))
    return [np.array([day.on_curve(trade) + day.on_vols(trade) for trade in base.trades.values()]) for day in days]


def value_at_risk(
    base: DeskResult, history: Sequence[DeskScenario], directions: Mapping[str, Sequence[Direction]] | None
) -> DailyChanges:
    """By the trades' Greeks if those have `directions`, or else by revaluation."""

    def changes(part: BookResult) -> list[Array | None]:
        days = [day.by_currency[part.book.currency] for day in history]
        return _by_greeks(part, days, directions[part.book.currency]) if directions else _by_revaluation(part, days)

    parts = base.each(changes)
    days = [n for n in range(len(history)) if all(part[n] is not None for part in parts.values())]
    if not days:
        raise InputError("no day's moves can be applied to this market. Check their unit, and the vols' type.", KEY)
    series: dict[Pair, Array] = {}
    for currency, part in parts.items():
        series |= zip(base.parts[currency].trades, np.stack([required(part[n]) for n in days], axis=1))
    # A trade that fails on some day is left out of all, or the days would not be of one book.
    kept = (pair for pair in base.trades if not (directions is None and np.isnan(series[pair]).any()))
    return DailyChanges([history[n] for n in days], {pair: series[pair] for pair in kept})
