"""A book's values under many scenarios, streamed from the workers.

The work is cut into pieces, each of one scenario and some of the trades. A worker gets the book once. It then books,
plans and prices each piece, and answers with numbers and notes, which is also what a checkpoint keeps. The cuts follow
from the book and the scenarios alone, so neither results nor checkpoints depend on the number of workers.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property, partial
from itertools import islice
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from lmmtool.analytics.changes import Value, values_of
from lmmtool.analytics.scenarios import (
    BASE,
    DeskScenario,
    Scenario,
    ScenarioPrices,
    later_day,
    read_files_of,
    shocked_samplings,
    values_on,
    values_under,
)
from lmmtool.base import notes
from lmmtool.base.checkpoint import resumed
from lmmtool.base.digest import shortened
from lmmtool.base.workers import current_workers
from lmmtool.numerics.arrays import Array
from lmmtool.pricing.book import Book
from lmmtool.pricing.desk import DeskResult
from lmmtool.pricing.estimates import Estimate
from lmmtool.pricing.job import Sampling
from lmmtool.pricing.results import Pair
from lmmtool.pricing.runner import BookResult, inputs_of
from lmmtool.products.position import Cash

_MOST_PRICES = 250  # in a piece, unless more than that share one calibration
_FEWEST_PIECES = 64  # if the book has the jobs for it, so that a few scenarios keep many workers busy
_BRIEF_SECONDS = 1.0
_MOST_NOTES, _FEWEST_NOTES = 10_000, 10  # of one code: over all the scenarios, and yet in each


class Values(NamedTuple):
    """Of some trades in one scenario, in arrays: a `Value` for each would take ten times the memory."""

    pairs: Sequence[Pair]
    counts: Array  # of each one's replicates
    replicates: Array  # one trade's after another's
    errors: Array
    cash: Sequence[Cash]  # none but on a later day

    @staticmethod
    def of(values: Mapping[Pair, Value], has_cash: bool) -> "Values":
        prices = [value.price.replicates for value in values.values()]
        errors = np.array([value.numerical_error for value in values.values()])
        cash = [value.cash for value in values.values()] if has_cash else []
        return Values(list(values), np.array(list(map(len, prices))), np.concatenate([[], *prices]), errors, cash)

    def items(self) -> Iterator[tuple[Pair, Value]]:
        first, cash = 0, self.cash or [Cash()] * len(self.pairs)
        for pair, count, error, paid in zip(self.pairs, self.counts.tolist(), self.errors.tolist(), cash):
            yield pair, Value(Estimate(self.replicates[first : first + count]), paid, None, error)
            first += count


class Revalued(NamedTuple):
    day: date | None  # if that is a later one
    parts: Sequence[Values]

    def values(self) -> dict[Pair, Value]:
        return dict(each for part in self.parts for each in part.items())


class _Part(NamedTuple):
    models: Sequence[str]
    products: Sequence[str]


class _Piece(NamedTuple):
    scenario: Scenario
    part: int | None  # its number, or None for the whole book
    day: date | None = None


class _Answer(NamedTuple):
    values: Values | None  # None if the scenario is left out
    notes: notes.Notes


@dataclass(eq=False)
class _Work:
    base: BookResult
    samplings: Mapping[Pair, Sampling]
    parts: Sequence[_Part]
    pieces_need_jobs: bool

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker books for itself, and needs today's results only for a later day."""
        base = BookResult(replace(self.base.book), self.base.jobs if self.pieces_need_jobs else [])
        return _Work, (base, self.samplings, self.parts, self.pieces_need_jobs)

    @cached_property
    def _books(self) -> list[Book]:
        book = self.base.book
        return [replace(book, models=part.models, chosen=part.products, part_of=book) for part in self.parts]

    def __call__(self, piece: _Piece) -> _Answer:
        book = self.base.book if piece.part is None else self._books[piece.part]
        with notes.collect() as made:
            if piece.day:
                values = values_on(self.base, piece.scenario, piece.day)
            else:
                values = values_under(book, piece.scenario, self.samplings)
        return _Answer(None if values is None else Values.of(values, bool(piece.day)), made)


def _parts(base: BookResult, shocks: Sequence[Scenario]) -> list[_Part]:
    """Trades that share a calibration today stay together. None if the whole book is to be one piece."""
    book, count = base.book, len(base.trades)
    # Each piece would repeat a scenario's fit to the quoted prices.
    refits = bool(base.marks) and any(each.holds_prices or each.quotes for each in shocks)
    most = _MOST_PRICES if refits else min(ceil(count * len(shocks) / _FEWEST_PIECES), _MOST_PRICES)
    parts = []
    for model in book.models if shocks and count > most else ():
        groups = [[trade.name for trade in job.trades] for job, _ in base.jobs if job.model == model]
        # A trade that has no price today may have one in a scenario.
        groups += [[n] for n in book.contracts if book.prices_with(n, model) and (model, n) not in base.trades]
        size = sum(map(len, groups))
        cuts: list[list[str]] = [[] for _ in range(min(ceil(size / most), len(groups)))]
        for group in groups:  # in turn, since a portfolio often lists its costly trades together
            min(cuts, key=len).extend(group)
        order = {name: n for n, name in enumerate(book.contracts)}
        parts += [_Part([model], sorted(cut, key=order.__getitem__)) for cut in cuts]
    return parts


def revalued(base: BookResult, scenarios: Sequence[Scenario], label: str) -> Iterator[tuple[int, Revalued]]:
    """Each scenario's number and values, the shocks first. One that fails or touches nothing is not among them."""
    book = base.book
    # A scenario that sets keys may hold other trades than today's, so it is not cut.
    shocks, others = ([n for n, each in enumerate(scenarios) if bool(each.overrides) == sets] for sets in (False, True))
    for n in others:
        read_files_of(book, scenarios[n])
    own = {pair: pair for pair in base.trades}
    most_notes = max(_MOST_NOTES // max(len(scenarios), 1), _FEWEST_NOTES)
    for numbers, parts in ((shocks, _parts(base, [scenarios[n] for n in shocks])), (others, [])):
        answers = _answers(base, [scenarios[n] for n in numbers], parts, label)
        for n, (day, some) in zip(numbers, answers, strict=True):
            failed, made = [each for each in some if each.values is None], notes.Notes()
            for each in failed[:1] or some:
                made.add(each.notes)
            new = shortened(notes.not_yet_given(made), most_notes, book.config.warnings.acknowledge)
            notes.forward(new, notes.scenario(scenarios[n].name))
            if not failed:
                found = (each.values for each in some if each.values is not None)
                # The scenarios share one copy of the names.
                yield n, Revalued(day, [each._replace(pairs=[own.get(p, p) for p in each.pairs]) for each in found])


def _answers(
    base: BookResult, scenarios: Sequence[Scenario], parts: Sequence[_Part], label: str
) -> Iterator[tuple[date | None, list[_Answer]]]:
    """Of each scenario in turn."""
    if not scenarios:
        return
    days, cuts = [later_day(base.book, each) for each in scenarios], range(len(parts)) or [None]
    pieces = [_Piece(scenario, part, day) for scenario, day in zip(scenarios, days) for part in cuts]
    work = _Work(base, shocked_samplings(base.samplings), parts, any(days))

    def inputs() -> object:
        return [inputs_of(base.book), list(map(repr, scenarios)), parts]

    def size(piece: _Piece) -> int:
        return len(base.trades) if piece.part is None else len(parts[piece.part].products)

    run = partial(current_workers().map_pieces, work, jobs_each=ceil(len(base.jobs) / len(cuts)))
    answers = resumed(label, inputs, run, pieces, size, _BRIEF_SECONDS)
    for day in days:
        yield day, list(islice(answers, len(cuts)))
    next(answers, None)  # which ends its progress bar


def scenario_prices(base: DeskResult, scenarios: Sequence[DeskScenario]) -> Iterator[ScenarioPrices]:
    """A shock that fails in one currency is left out in all, or its total would be of a part."""

    def moved(part: BookResult) -> dict[int, Revalued]:
        own = [each.by_currency[part.book.currency] for each in scenarios if part.book.currency in each.by_currency]
        return {id(own[n]): each for n, each in revalued(part, own, "Scenario prices")}

    start, found = base.merged(values_of), base.each(moved)
    today = base.each(lambda part: Revalued(None, [Values.of(values_of(part), False)]))
    every = [DeskScenario(Scenario(BASE, ()), {}, base.desk.fx), *scenarios]
    for scenario, by_currency, fx in notes.progress(every, "Scenario totals", len(every)):
        parts = [found[c].pop(id(by_currency[c]), None) if c in by_currency else today[c] for c in found]
        if not (all if scenario.is_shock else any)(parts):
            continue
        values = base.desk.in_order({p: value for part in filter(None, parts) for p, value in part.values().items()})
        is_later = any(part.day for part in filter(None, parts))
        yield ScenarioPrices(
            scenario,
            fx,
            {pair: value.price.off_by(start.get(pair, value).numerical_error) for pair, value in values.items()},
            {pair: value.price - start[pair].price for pair, value in values.items() if pair in start},
            {pair: value.cash.amount for pair, value in values.items()} if is_later else {},
        )
