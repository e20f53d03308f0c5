"""A trade's value, as one end of a change."""

from typing import NamedTuple

from lmmtool.pricing.estimates import ZERO, Estimate
from lmmtool.pricing.results import Pair, TradeResult
from lmmtool.pricing.runner import BookResult
from lmmtool.products.contract import Exercise
from lmmtool.products.position import Cash


class Value(NamedTuple):
    price: Estimate = ZERO
    cash: Cash = Cash()  # since the first day
    exercise: Exercise | None = None  # that is taken to have been made since
    numerical_error: float = 0.0  # apart from the price, since it cancels in a change on the same random numbers

    @staticmethod
    def of(trade: TradeResult, cash: Cash = Cash()) -> "Value":  # noqa: B008
        return Value(Estimate(trade.price.replicates), cash, None, trade.price.numerical_error)

    @property
    def with_cash(self) -> Estimate:
        return Estimate(self.price.replicates + self.cash.amount)


def values_of(valued: BookResult) -> dict[Pair, Value]:
    return {pair: Value.of(trade) for pair, trade in valued.trades.items()}
