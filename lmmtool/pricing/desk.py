"""A config brought to life: a book for each currency, and the FX spots between them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.market.factors import UnknownQuote
from lmmtool.market.fx import Fx
from lmmtool.market.grid import KINDS
from lmmtool.pricing.book import Book, in_order
from lmmtool.pricing.job import Job
from lmmtool.pricing.planner import Refusal
from lmmtool.pricing.results import JobResult, Pair, TradeResult
from lmmtool.pricing.runner import BookResult
from lmmtool.products.contract import Contract
from lmmtool.spec.config import Config
from lmmtool.spec.products import AnyProduct

T = TypeVar("T")


@contextmanager
def in_market(config: Config, currency: str | None) -> Iterator[None]:
    """Under `markets`, the notes and errors made inside say which they are about, if a currency is given."""
    if not (config.markets and currency):
        yield
        return
    try:
        with notes.in_market(currency):
            yield
    except InputError as error:
        if error.key[:1] == ("market",):
            raise InputError(error.message, ("markets", currency, *error.key[1:])) from None
        raise InputError(f"in {currency}, {error}", error.key) from None


@dataclass(frozen=True, eq=False)
class Desk:
    books: Mapping[str, Book]
    fx: Fx
    order: Sequence[str]  # of the products, as they are written

    @property
    def first(self) -> Book:
        """It speaks for what all share: the source, the files, the day, the models and the groupings."""
        return next(iter(self.books.values()))

    @property
    def config(self) -> Config:
        return self.first.config

    @property
    def traded(self) -> list[Book]:
        """Those with a chosen trade; failing that, all."""
        return [book for book in self.books.values() if book.chosen] or list(self.books.values())

    @property
    def converts(self) -> bool:
        return set(self.books) != {self.fx.reporting}

    @property
    def are_vols_normal(self) -> set[bool]:
        quoted = [book.market for book in self.traded if book.market.vol_quotes] or [self.first.market]
        return {market.vol_type(kind).normal for market in quoted for kind in KINDS}

    @cached_property
    def currencies(self) -> dict[str, str]:
        """Of each product."""
        return {name: currency for currency, book in self.books.items() for name in book.products}

    def book_of(self, name: str) -> Book:
        return self.books[self.currencies[name]]

    @cached_property
    def products(self) -> dict[str, AnyProduct]:
        return {name: self.book_of(name).products[name] for name in self.order if name in self.currencies}

    @cached_property
    def contracts(self) -> dict[str, Contract]:
        every = {name: contract for book in self.books.values() for name, contract in book.contracts.items()}
        return {name: every[name] for name in self.order if name in every}

    def mark(self, name: str) -> str:
        return self.book_of(name).mark(name)

    def in_order(self, values: Mapping[Pair, T]) -> dict[Pair, T]:
        return in_order(values, self.first.models, self.order)

    def mapped(self, change: Callable[[Book], Book]) -> "Desk":
        return replace(self, books={currency: change(book) for currency, book in self.books.items()})

    def without_marks(self) -> "Desk":
        return self.mapped(lambda book: replace(book, uses_marks=False)) if self.first.uses_marks else self

    def each(self, work: Callable[[Book], T], books: Sequence[Book] | None = None) -> dict[str, T]:
        done = {}
        for book in self.books.values() if books is None else books:
            with in_market(self.config, book.currency):
                done[book.currency] = work(book)
        return done

    def markets_of(self, text: str, find: Callable[[Book, str], object]) -> dict[str, str]:
        """The markets that have a quote of this name, and its name there. A currency before it picks one."""
        if not self.config.markets:
            return {self.first.currency: text}
        currency, _, rest = text.strip().partition(" ")
        if currency.upper() in self.books and rest:
            return {currency.upper(): rest.strip()}
        found, faults = dict[str, str](), []
        for currency, book in self.books.items():
            try:
                found |= {currency: text} if find(book, text) else {}
            except UnknownQuote as error:
                faults.append(error)
        if not found:
            first = f"In {next(iter(self.books))}, {faults[0]}" if faults else "Remove it."
            raise UnknownQuote(f"no market has the quote '{text}'. {first}")
        return found


@dataclass(frozen=True, eq=False)
class DeskResult:
    desk: Desk
    parts: Mapping[str, BookResult]

    @cached_property
    def trades(self) -> dict[Pair, TradeResult]:
        return self.desk.in_order({pair: each for part in self.parts.values() for pair, each in part.trades.items()})

    @property
    def jobs(self) -> list[tuple[Job, JobResult]]:
        return [each for part in self.parts.values() for each in part.jobs]

    @property
    def refused(self) -> list[Refusal]:
        return [each for part in self.parts.values() for each in part.refused]

    @property
    def rejected(self) -> list[notes.Rejection]:
        return [each for part in self.parts.values() for each in part.rejected]

    def each(self, work: Callable[[BookResult], T]) -> dict[str, T]:
        """For each currency that has a job."""
        books = [part.book for part in self.parts.values() if part.jobs]
        return self.desk.each(lambda book: work(self.parts[book.currency]), books)

    def merged(self, work: Callable[[BookResult], Mapping[Pair, T]]) -> dict[Pair, T]:
        return self.desk.in_order({pair: each for part in self.each(work).values() for pair, each in part.items()})
