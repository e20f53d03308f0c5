"""`var`: value at risk and expected shortfall, from a file of historical moves."""

from collections import ChainMap
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lmmtool.analytics.changes import values_of
from lmmtool.analytics.greeks import Prediction, Sizes
from lmmtool.analytics.history.scenarios import KEY
from lmmtool.analytics.scenarios import DeskScenario, Scenario, revalue, sizes_of
from lmmtool.base.errors import InputError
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


def _by_revaluation(base: BookResult, history: Sequence[Scenario]) -> list[dict[Pair, float] | None]:
    start, found = values_of(base), {}
    for day, valued in revalue(base.book, history, samplings=base.samplings):
        found[id(day)] = {
            p: (value.price - start[p].price).mean for p, value in values_of(valued).items() if p in start
        }
    return [found.get(id(day)) for day in history]


def _by_greeks(
    base: BookResult, history: Sequence[Scenario], directions: Sequence[Direction]
) -> list[dict[Pair, float] | None]:
    days = (Prediction(base.book, sizes, directions) for sizes in history_sizes(base.book, history))
    return [{pair: day.on_curve(trade) + day.on_vols(trade) for pair, trade in base.trades.items()} for day in days]


def value_at_risk(
    base: DeskResult, history: Sequence[DeskScenario], directions: Mapping[str, Sequence[Direction]] | None
) -> DailyChanges:
    """By the trades' Greeks if those have `directions`, or else by revaluation."""

    def changes(part: BookResult) -> list[dict[Pair, float] | None]:
        days = [day.by_currency[part.book.currency] for day in history]
        return _by_greeks(part, days, directions[part.book.currency]) if directions else _by_revaluation(part, days)

    days = [(day, ChainMap(*parts)) for day, *parts in zip(history, *base.each(changes).values()) if None not in parts]
    if not days:
        raise InputError("no day's moves can be applied to this market. Check their unit, and the vols' type.", KEY)
    # A trade that fails on some day is left out of all, or the days would not be of one book.
    kept = (pair for pair in base.trades if all(pair in values for _, values in days))
    return DailyChanges([day for day, _ in days], {pair: np.array([each[pair] for _, each in days]) for pair in kept})
