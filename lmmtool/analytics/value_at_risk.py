"""`var`: value at risk and expected shortfall, from a file of historical moves."""

from collections.abc import Sequence

import numpy as np

from lmmtool.analytics.changes import Value, values_of
from lmmtool.analytics.greeks import Prediction, Sizes
from lmmtool.analytics.history import KEY
from lmmtool.analytics.scenarios import Scenario, revalue, sizes_of
from lmmtool.base.errors import InputError
from lmmtool.market.factors import all_factors
from lmmtool.numerics.arrays import Array
from lmmtool.pricing.book import Book
from lmmtool.pricing.job import Direction
from lmmtool.pricing.results import Pair
from lmmtool.pricing.runner import BookResult


def history_sizes(book: Book, history: Sequence[Scenario]) -> list[Sizes]:
    """For the Greeks to predict."""
    factors = all_factors(book.market)
    days: list[Sizes] = [sizes_of(day.quotes, factors) for day in history]
    if not book.config.risk.by_strike and any(factor.parent for factor in days[0]):
        raise InputError("it moves single strikes, to which there are no vegas. Set risk.by_strike: true.", KEY)
    if any(factor.is_price for factor in days[0]):
        raise InputError("it moves quoted prices, to which there is no second order. Use method: revaluation.", KEY)
    return days


def tail(changes_in_value: Array, confidence: float) -> tuple[float, float]:
    """The loss that the worst share 1 - confidence of the days reach, and their mean loss."""
    losses, count = np.sort(-changes_in_value)[::-1], round((1 - confidence) * len(changes_in_value), 9)
    shares = np.clip(count - np.arange(len(losses)), 0, 1)
    return float(losses[int(np.ceil(count)) - 1]) + 0.0, float(shares @ losses / count) + 0.0


def _by_revaluation(base: BookResult, history: Sequence[Scenario]) -> tuple[list[str], dict[Pair, Array]]:
    days = [(day.name, values_of(valued)) for day, valued in revalue(base.book, history, samplings=base.samplings)]
    if not days:
        raise InputError("no day's moves can be applied to this market. Check their unit, and the vols' type.", KEY)
    changes = {}
    # A trade that fails on some day is left out of all, or the days would not be of one book.
    for pair in (pair for pair in base.trades if all(pair in values for _, values in days)):
        start = Value.of(base.trades[pair])
        changes[pair] = np.array([(values[pair].price - start.price).mean for _, values in days])
    return [name for name, _ in days], changes


def value_at_risk(
    base: BookResult, history: Sequence[Scenario], directions: Sequence[Direction] | None
) -> tuple[list[str], dict[Pair, Array]]:
    """The days, and each trade's change on them: by its Greeks if those have `directions`, or else by revaluation."""
    if directions is None:
        return _by_revaluation(base, history)
    days = [Prediction(base.book, sizes, directions) for sizes in history_sizes(base.book, history)]
    changes = {
        pair: np.array([day.on_curve(trade) + day.on_vols(trade) for day in days])
        for pair, trade in base.trades.items()
    }
    return [day.name for day in history], changes
