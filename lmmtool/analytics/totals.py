"""Sums over a desk's trades: by model, across the models that mark them, and by group. Only here is money converted."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lmmtool.market.fx import FX_UNIT, Fx
from lmmtool.pricing.desk import Desk
from lmmtool.pricing.estimates import Estimate, add_replicates
from lmmtool.pricing.results import Pair
from lmmtool.pricing.sensitivities import Sensitivities
from lmmtool.readers.trade_row import TOTAL

T = TypeVar("T")
MARKED = "marked"  # stands for the model in a sum of each trade under its mark
OWN_CURRENCY = "own_currency"  # the grouping whose sums are not converted


class Group(NamedTuple):
    model: str
    by: str | None  # None for the whole book
    group: str | None
    currency: str | None

    @property
    def name(self) -> str:
        return f"{TOTAL} {self.by}={self.group}" if self.by else TOTAL


def scaled(money: Any, rate: float) -> Any:
    """An amount, or a record of amounts."""
    if rate == 1:
        return money
    if isinstance(money, dict):
        return {key: scaled(each, rate) for key, each in money.items()}
    return type(money)(*(scaled(each, rate) for each in money)) if isinstance(money, tuple) else money * rate


@dataclass(frozen=True)
class Aggregator:
    labels: Mapping[str, Mapping[str, str]]  # of each trade that counts
    marks: frozenset[Pair]
    currencies: Mapping[str, str]  # of every trade
    fx: Fx
    groupings: Sequence[str]
    is_marked: bool
    has_total: bool
    has_several_models: bool
    converts: bool

    @staticmethod
    def of(desk: Desk) -> "Aggregator":
        labels = {name: book.products[name].groups for book in desk.books.values() for name in book.members}
        marks, book = frozenset((desk.mark(name), name) for name in labels), desk.first
        flags = book.is_marked, book.has_total, len(book.models) > 1, desk.converts
        return Aggregator(labels, marks, desk.currencies, desk.fx, book.groupings, *flags)

    def rate(self, name: str, fx: Fx | None = None) -> float:
        return (fx or self.fx).rate(self.currencies[name]) if self.converts else 1.0

    def change_since(self, earlier: Fx, start: Mapping[Pair, Estimate], pair: Pair, change: Estimate) -> Estimate:
        """A trade's change in its own currency, as the change in what it is worth in the reporting one."""
        return change * self.rate(pair[1]) + start[pair] * (self.rate(pair[1]) - self.rate(pair[1], earlier))

    def groups(
        self,
        values: Mapping[Pair, T],
        marked: bool,
        by_label: bool = True,
        convert: Callable[[Pair, T], T] | None = None,
    ) -> Iterator[tuple[Group, dict[Pair, T]]]:
        """The trades under each model and, if `marked`, under their marks: all of them, and then by each label.

        They come in the reporting currency: at today's spots, unless `convert` gives them so.
        """
        by_model: dict[str, dict[Pair, T]] = {}
        for pair, value in ((pair, value) for pair, value in values.items() if pair[1] in self.labels):
            if self.converts:
                value = convert(pair, value) if convert else scaled(value, self.rate(pair[1]))
            by_model.setdefault(pair[0], {})[pair] = value
        every = {pair: value for trades in by_model.values() for pair, value in trades.items()}
        if marked and (under_marks := {pair: every[pair] for pair in values if pair in self.marks}):
            by_model[MARKED] = under_marks
        reporting = self.fx.reporting or None
        for model, trades in by_model.items():
            yield Group(model, None, None, reporting), trades
            for by in self.groupings if by_label else ():
                for label, group in split(trades, {name: self.labels[name].get(by, "") for _, name in trades}).items():
                    yield Group(model, by, label, reporting), group
            for currency, group in split(trades, self.currencies).items() if by_label and self.converts else ():
                yield Group(model, OWN_CURRENCY, currency, currency), {pair: values[pair] for pair in group}

    def with_totals(
        self, values: Mapping[Pair, T], add: Callable[[list[T]], T], convert: Callable[[Pair, T], T] | None = None
    ) -> dict[Pair, T]:
        groups = self.groups(values, self.is_marked, False, convert) if self.has_total else ()
        return {**values, **{(group.model, TOTAL): add(list(trades.values())) for group, trades in groups}}

    def fx_deltas(self, prices: Mapping[Pair, Estimate]) -> Iterator[tuple[str, dict[Pair, Estimate]]]:
        """To each spot, of the trades whose value in the reporting currency moves with it, in their own."""
        for spot in self.fx.spots if self.converts else ():
            powers = {pair: self.fx.powers[self.currencies[pair[1]]].get(spot, 0) for pair in prices}
            yield spot, {pair: prices[pair] * (FX_UNIT * power) for pair, power in powers.items() if power}


def split(values: Mapping[Pair, T], labels: Mapping[str, str]) -> dict[str, dict[Pair, T]]:
    """By a label of each product."""
    groups: dict[str, dict[Pair, T]] = {}
    for pair, value in values.items():
        groups.setdefault(labels[pair[1]], {})[pair] = value
    return groups


def add_sensitivities(parts: Sequence[Sensitivities]) -> Sensitivities:
    """Of one market. Some may have only their total."""
    factors = max((part.factors for part in parts), key=len)
    whole = [part for part in parts if len(part.factors) == len(factors)]
    buckets, errors = add_replicates(part.buckets for part in whole), np.sum([part.bucket_errors for part in whole], 0)
    return Sensitivities(factors, buckets, Estimate.total(part.total for part in parts), None, errors)
