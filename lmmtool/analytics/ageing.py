"""A book on a later day."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from lmmtool.analytics.changes import Value
from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.market.ageing import at_forwards, with_implied_fixings
from lmmtool.market.market import Market
from lmmtool.pricing.book import Book
from lmmtool.pricing.job import REPRICE
from lmmtool.pricing.results import Pair
from lmmtool.pricing.runner import value_book
from lmmtool.pricing.tenor import timeline_of
from lmmtool.products.ageing import cash_paid, with_dates
from lmmtool.readers.market.curves import read_curves
from lmmtool.spec.products import AnyProduct


def later_markets(book: Book, day: date) -> tuple[Market, Market]:
    """With the forward-implied curves, and with today's quotes."""
    market, spec = book.market, book.config.market.changed(asof=day)
    with notes.collect():  # they would repeat those of the first day
        timeline = timeline_of(book.config.changed(market=spec))
        forward = with_implied_fixings(at_forwards(market, timeline), market, book.swap_tenors)
        try:
            source = read_curves(book.files, spec.curve, timeline, day, spec.duplicates, forward.fixings)
            return forward, replace(forward, curve_source=source, curves=source.curves(source.rates))
        except InputError as error:
            text = f"the curve's quotes cannot be kept until {day}, so its forwards are taken instead: {error}"
    notes.warn("quotes_not_kept", text, "Use a shorter risk.horizon, or quotes that are given by tenor.")
    return forward, forward


class Aged:
    """A book's trades with their dates held, to be valued on markets of a later day."""

    def __init__(self, book: Book, pairs: Sequence[Pair], market: Market, then: Book | None = None) -> None:
        """`then` is the book as it stands on the later day, where that is known."""
        self.book, self.pairs, self.since = book, pairs, 0.0
        self.products = {name: book.products[name] for _, name in pairs}
        calendar, later = book.timeline.calendar, market.timeline.calendar
        if calendar and later and later.asof != calendar.asof:
            self.since = later.time(calendar.asof)
            for name, product in self.products.items():
                self.products[name] = with_dates(product, calendar, calendar.day(book.contracts[name].start))
            for name in self.products:
                self._decide(name, market, then)

    def _decide(self, name: str, market: Market, then: Book | None) -> None:
        """A right whose date has passed was used as the later book says, or else as was best for its holder."""
        contract, calendar = self.book.contracts[name], self.book.timeline.calendar
        passed = [each for each in (contract.right.exercises if contract.right else ()) if each.day < -self.since]
        if not passed or calendar is None:
            return
        product = self.products[name]
        if then and name in then.contracts and type(then.products[name]) is type(product):
            self.products[name] = product.changed(exercised=getattr(then.products[name], "exercised", None) or "no")
            return
        physical = {"settlement": "physical"} if hasattr(product, "settlement") else {}
        is_american = getattr(product, "style", "") == "american"
        days = (calendar.day(each.effective if is_american else each.day) for each in passed[-3:])
        choices = [product.changed(exercised="no"), *(product.changed(exercised=day, **physical) for day in days)]
        pair = next(pair for pair in self.pairs if pair[1] == name)
        with notes.collect():
            found = [self.values(market, {name: choice}).get(pair) for choice in choices]
        worth = [-np.inf if value is None else contract.position * value.with_cash.mean for value in found]
        self.products[name] = choices[best := int(np.argmax(worth))]
        if best:
            with notes.prefixed(notes.product(name)):
                remedy = "To record what happened, set `exercised` in the later book."
                notes.warn("exercise_assumed", "it passes an exercise date, and is taken to be exercised.", remedy)

    def values(
        self, market: Market, products: Mapping[str, AnyProduct] | None = None, settings: Book | None = None
    ) -> dict[Pair, Value]:
        """`settings` is the book whose models price. Its warnings are dropped, as they would repeat the first day's."""
        products, cash = products or self.products, {}
        atm = {name: self.book.contracts[name].atm for name in products}
        book = replace((settings or self.book).varied(market, products), since=self.since, atm=atm)
        with notes.collect() as made:
            notes.forward(book.booking_notes)
            for name, contract in book.contracts.items():
                with book.about(name):
                    cash[name] = cash_paid(contract, market, self.since)
            trades = value_book(book, REPRICE).trades if book.live else {}
        notes.forward(made.without_warnings())
        ended = {pair: Value(cash=cash[pair[1]]) for pair in self.pairs if pair[1] in cash and pair[1] not in book.live}
        return ended | {pair: Value.of(trade, cash[pair[1]]) for pair, trade in trades.items() if pair[1] in cash}
