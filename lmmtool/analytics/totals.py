"""Sums over a book's trades: by model, across the models that mark them, and by group."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from lmmtool.pricing.book import Book
from lmmtool.pricing.estimates import Estimate, add_replicates
from lmmtool.pricing.results import Pair
from lmmtool.pricing.sensitivities import Sensitivities
from lmmtool.readers.trade_row import TOTAL

T = TypeVar("T")
MARKED = "marked"  # stands for the model in a sum of each trade under its mark


class Group(NamedTuple):
    model: str
    by: str | None  # None for the whole book
    group: str | None


@dataclass(frozen=True)
class Aggregator:
    labels: Mapping[str, Mapping[str, str]]  # of each trade that counts
    marks: frozenset[Pair]
    groupings: Sequence[str]
    is_marked: bool
    has_total: bool
    has_several_models: bool

    @staticmethod
    def of(book: Book) -> "Aggregator":
        labels = {name: book.products[name].labels for name in book.members}
        marks = frozenset((book.mark(name), name) for name in labels)
        return Aggregator(labels, marks, book.groupings, book.is_marked, book.has_total, len(book.models) > 1)

    def groups(
        self, values: Mapping[Pair, T], marked: bool, by_label: bool = True
    ) -> Iterator[tuple[Group, dict[Pair, T]]]:
        """The trades under each model and, if `marked`, under their marks: all of them, and then by each label."""
        by_model: dict[str, dict[Pair, T]] = {}
        for pair in (pair for pair in values if pair[1] in self.labels):
            by_model.setdefault(pair[0], {})[pair] = values[pair]
        if marked and (under_marks := {pair: value for pair, value in values.items() if pair in self.marks}):
            by_model[MARKED] = under_marks
        for model, trades in by_model.items():
            yield Group(model, None, None), trades
            for by in self.groupings if by_label else ():
                labelled: dict[str, dict[Pair, T]] = {}
                for pair, value in trades.items():
                    labelled.setdefault(self.labels[pair[1]].get(by, ""), {})[pair] = value
                yield from ((Group(model, by, label), group) for label, group in labelled.items())

    def with_totals(self, values: Mapping[Pair, T], add: Callable[[list[T]], T]) -> dict[Pair, T]:
        groups = self.groups(values, self.is_marked, by_label=False) if self.has_total else ()
        return {**values, **{(group.model, TOTAL): add(list(trades.values())) for group, trades in groups}}


def add_sensitivities(parts: Sequence[Sensitivities]) -> Sensitivities:
    """Some may have only their total."""
    factors = max((part.factors for part in parts), key=len)
    whole = [part for part in parts if len(part.factors) == len(factors)]
    buckets, errors = add_replicates(part.buckets for part in whole), np.sum([part.bucket_errors for part in whole], 0)
    return Sensitivities(factors, buckets, Estimate.total(part.total for part in parts), None, errors)
