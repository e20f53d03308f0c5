"""A book on a later day: each position is advanced, and each right that is passed is used as is best for its holder."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta

from lmmtool.analytics.changes import Value
from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.engines.model import required
from lmmtool.market.ageing import at_forwards, fixed_before, with_implied_fixings
from lmmtool.market.market import Market
from lmmtool.pricing.book import Book
from lmmtool.pricing.estimates import Estimate
from lmmtool.pricing.job import REPRICE, Sampling
from lmmtool.pricing.results import Pair
from lmmtool.pricing.runner import BookResult, value_book
from lmmtool.pricing.tenor import timeline_of
from lmmtool.products.contract import Exercise, Lifecycle
from lmmtool.products.ledger import forward_value
from lmmtool.products.position import Advanced, Position, advance, exercising
from lmmtool.readers.market.curves import read_curves

_TIE = 1e-7  # of the notional. On its own day a right is worth its exercise, up to a simulation's rounding
Choice = tuple[Exercise, Value]


def forward_market(book: Book, day: date) -> Market:
    """With the forward-implied curves and fixings, and today's vol quotes."""
    with notes.collect():  # they would repeat those of the first day
        timeline = timeline_of(book.config, book.spec.changed(asof=day))
        # The file may hold later fixings. Today's term rate can be known, but today's overnight rate cannot.
        today = required(book.timeline.calendar).asof
        later = fixed_before(at_forwards(book.market, timeline), book.market, today + timedelta(1), today)
        return with_implied_fixings(later, book.market, book.swap_tenors)


def unchanged_market(book: Book, forward: Market, day: date) -> Market:
    """That day with today's curve quotes."""
    spec = book.spec
    with notes.collect():
        try:
            past = forward.fixings, forward.other_fixings
            source = read_curves(book.files, spec.curve, forward.timeline, day, spec.duplicates, *past)
            return replace(forward, curve_source=source, curves=source.curves(source.rates))
        except InputError as error:
            text = f"the curve's quotes cannot be kept until {day}, so its forwards are taken instead: {error}"
    notes.warn("quotes_not_kept", text, "Use a shorter risk.horizon, or quotes that are given by tenor.")
    return forward


class Aged:
    """A valued book's trades, on markets of one later day.

    A decision of the first day is taken once, on that day's forwards. A later one is taken on each market, as the best
    of the values that its choices then have.
    """

    def __init__(self, valued: BookResult, day: date | None, positions: Mapping[str, Position] | None = None) -> None:
        """`positions` stand in for the book's own."""
        self.valued, self.book, calendar = valued, valued.book, valued.book.timeline.calendar
        priced = {name for _, name in valued.trades}
        self.positions = positions or {name: each for name, each in self.book.positions.items() if name in priced}
        self.gap = calendar.time(day) if calendar and day else 0.0
        self.forward = forward_market(self.book, day) if day and self.gap else self.book.market
        self._first_day: dict[Pair, Exercise | None] = {}
        if due := {name: each for name, each in self.positions.items() if any(e.day == 0 for e in self.passed(each))}:
            with notes.collect():
                _, made = self._decided(self.book, self.forward, due, {}, self._samplings(same_rule=True))
            self._first_day = {pair: each if each and each.day == 0 else None for pair, each in made.items()}

    def passed(self, position: Position) -> list[Exercise]:
        right = position.contract.right
        return [each for each in right.exercises if each.day <= self.gap] if right and self.gap else []

    def values(
        self,
        market: Market,
        settings: Book | None = None,
        recorded: Mapping[str, Lifecycle] | None = None,
        same_paths: bool = True,
        same_rule: bool = True,
        only: Sequence[str] | None = None,
    ) -> dict[Pair, Value]:
        """`settings` is the book whose models price. A `recorded` lifecycle says what a trade's holder did."""
        positions = self.positions if only is None else {name: self.positions[name] for name in only}
        samplings = self._samplings(same_rule) if same_paths else {}
        with notes.collect() as made:
            values, used = self._decided(settings or self.book, market, positions, recorded or {}, samplings)
        notes.forward(made.without_warnings())  # they would repeat the first day's
        return {pair: value._replace(exercise=used.get(pair)) for pair, value in values.items()}

    def _samplings(self, same_rule: bool) -> dict[Pair, Sampling]:
        return {pair: sampling.later(self.gap, same_rule) for pair, sampling in self.valued.samplings.items()}

    def _decided(
        self,
        book: Book,
        market: Market,
        positions: Mapping[str, Position],
        recorded: Mapping[str, Lifecycle],
        samplings: Mapping[Pair, Sampling],
    ) -> tuple[dict[Pair, Value], dict[Pair, Exercise | None]]:
        held = {}
        for name, position in positions.items():
            with book.about(name):
                held[name] = advance(position, self.book.market, market, recorded.get(name))
        values, used = self._priced(book, market, held, samplings), dict[Pair, Exercise | None]()
        for name in (name for name in held if name not in recorded and self.passed(positions[name])):
            choices = list(self._exercised(book, market, name, held[name].position))
            for pair in (pair for pair in values if pair[1] == name):
                offered = [(exercise, found[pair]) for exercise, found in choices if pair in found]
                used[pair], values[pair] = self._best(pair, values[pair], offered)
        return values, used

    def _exercised(
        self, book: Book, market: Market, name: str, later: Position
    ) -> Iterator[tuple[Exercise, dict[Pair, Value]]]:
        """Each exercise between the two days, with what it leaves. Those of the later day are read on that day."""
        position, before, right = self.positions[name], self.book.market, later.contract.right
        choices = [(each, exercising(position, each, before)) for each in self.passed(position) if each.day < self.gap]
        for each in (each for each in (right.exercises if right else ()) if each.day == 0):
            choices.append((replace(each, day=self.gap), exercising(later, each, market)))
        for exercise, lifecycle in choices:
            with notes.collect(), suppress(InputError):
                yield (
                    exercise,
                    self._priced(book, market, {name: advance(position, before, market, lifecycle)}, {}, True),
                )

    def _best(self, pair: Pair, kept: Value, offered: Sequence[Choice]) -> tuple[Exercise | None, Value]:
        """From the last decision back to the first."""
        made, best = None, kept
        for exercise, value in reversed(offered):
            party = self.positions[pair[1]].contract.position * exercise.side
            gain = party * (value.price.mean + value.cash.invested - best.price.mean - best.cash.invested)
            takes = gain > -_TIE * abs(exercise.flows[0].notional) * (exercise.day == self.gap)
            if exercise.day == 0 and pair in self._first_day:
                takes = self._first_day[pair] is exercise
            made, best = (exercise, value) if takes else (made, best)
        return made, best

    def _priced(
        self,
        book: Book,
        market: Market,
        advanced: Mapping[str, Advanced],
        samplings: Mapping[Pair, Sampling],
        is_trial: bool = False,
    ) -> dict[Pair, Value]:
        """A trade that has ended needs no model, and nor does a trial that the curves price."""
        contracts = {name: each.position.contract for name, each in advanced.items()}
        plain = {
            name: forward_value(contract, market)
            for name, contract in contracts.items()
            if not contract.right and (contract.last_payment <= 0 or (is_trial and not contract.has_optional_flows))
        }
        values = {
            (model, name): Value(Estimate.exact(price), advanced[name].cash)
            for name, price in plain.items()
            for model in book.models
            if book.prices_with(name, model)
        }
        if chosen := [name for name in advanced if name not in plain]:
            positions = {name: each.position for name, each in advanced.items()}
            later = replace(book, market=market, chosen=chosen, unreadable=(), advanced=positions, samplings=samplings)
            # Quoted prices are of their own day, so the parameters that they gave are held.
            trades = value_book(replace(later, marked_on=book.marked_on or self.book.market), REPRICE).trades
            values |= {pair: Value.of(trade, advanced[pair[1]].cash) for pair, trade in trades.items()}
        return values


def warn_of_assumed(values: Mapping[Pair, Value]) -> None:
    for (_, name), value in values.items():
        if value.exercise:
            with notes.prefixed(notes.product(name)):
                text = "its value on a later day (for theta, P&L or a scenario) assumes an exercise by that day."
                notes.warn("exercise_assumed", text, "Once it is decided, set `exercised` or `unexercised_until`.")
