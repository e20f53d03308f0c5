"""One run of some measures over a desk. They share one evaluation of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from lmmtool.analytics.compare import benchmark_of
from lmmtool.analytics.events import horizon
from lmmtool.analytics.greeks import principal_directions
from lmmtool.analytics.history.scenarios import history_of
from lmmtool.analytics.scenarios import DeskScenario, scenarios_of
from lmmtool.analytics.totals import Aggregator
from lmmtool.analytics.value_at_risk import history_sizes
from lmmtool.app.results import LongTable
from lmmtool.base.errors import InputError
from lmmtool.base.notes import Notes
from lmmtool.pricing.book import Book
from lmmtool.pricing.desk import Desk, DeskResult
from lmmtool.pricing.job import Direction, Measures
from lmmtool.pricing.runner import value_book

if TYPE_CHECKING:
    from lmmtool.analytics.estimate.run import Estimates
    from lmmtool.analytics.exposure.sets import Parties


@dataclass(eq=False)
class Run:
    desk: Desk
    measures: frozenset[str]
    notes: Notes  # collects this run's
    previous: Desk | None = None
    previous_notes: Notes | None = None  # what the same measures warn of on the previous day
    along: Mapping[str, tuple[Direction, ...]] | None = None  # by currency: for the Greeks to second order
    long_tables: list[LongTable] = field(default_factory=list)  # beside those that its steps give as rows

    @cached_property
    def sums(self) -> Aggregator:
        return Aggregator.of(self.desk)

    @cached_property
    def scenarios(self) -> list[DeskScenario]:
        return scenarios_of(self.desk)

    @cached_property
    def history(self) -> list[DeskScenario]:
        return history_of(self.desk)

    @cached_property
    def parties(self) -> "dict[str, Parties]":
        from lmmtool.analytics.exposure.sets import parties_of  # which loads the simulation

        return parties_of(self.desk)

    @cached_property
    def estimates(self) -> "dict[str, Estimates]":
        from lmmtool.analytics.estimate.run import estimates_of  # which loads scipy's optimisers

        return estimates_of(self.desk)

    @cached_property
    def benchmark(self) -> str:
        return benchmark_of(self.desk.first)

    @cached_property
    def directions(self) -> Mapping[str, tuple[Direction, ...]] | None:
        def of_history(book: Book) -> tuple[Direction, ...]:
            return principal_directions(history_sizes(book, [day.by_currency[book.currency] for day in self.history]))

        if self.along is None and "var" in self.measures and self.desk.config.var.method == "greeks" and self.history:
            return self.desk.each(of_history, self.desk.traded)
        return self.along

    def wanted(self, book: Book) -> Measures:
        """What the measures need of each trade."""
        measures, profile = self.measures, book.config.compare.profile
        both = "hedge" in measures or self.directions is not None
        compared = "compare" in measures
        bucketed = both or "vega" in measures or (compared and profile)
        return Measures(
            price="price" in measures,
            delta=both or "delta" in measures,
            gamma="gamma" in measures,
            vega="buckets" if bucketed else None if not compared else "cheap_buckets" if profile is None else "total",
            parameters="vega" in measures,
            directions=(self.directions or {}).get(book.currency, ()),
            samplings=bool(measures & {"theta", "scenarios", "var", "validation"})
            or self.along is not None
            or ("gamma" in measures and bool(book.market.prices)),
            decisions=horizon(book) if "events" in measures else None,
        )

    @cached_property
    def _attempted(self) -> DeskResult:
        refuse = "price" in self.measures and "compare" not in self.measures
        if "price" in self.measures and not any(book.chosen for book in self.desk.traded):
            self.desk.first.require_products()
        parts = self.desk.each(lambda book: value_book(book, self.wanted(book), refuse, resumes=True), self.desk.traded)
        return DeskResult(self.desk, parts)

    @property
    def has_no_sound_trade(self) -> bool:
        """Whether every trade is a portfolio's, and is rejected as it is read."""
        books = self.desk.traded if "price" in self.measures else []
        return not any(book.positions for book in books) and any(book.booking_notes.rejections for book in books)

    @property
    def is_all_rejected(self) -> bool:
        """Then, or by its models."""
        if self.has_no_sound_trade or "price" not in self.measures:
            return self.has_no_sound_trade
        return not self._attempted.jobs and bool(self._attempted.rejected)

    @cached_property
    def valued(self) -> DeskResult:
        valued = self._attempted
        if not valued.jobs and (
            faults := [each.reason for each in valued.rejected] or [each.reason for each in valued.refused]
        ):
            cause = f"no model can price any product; for the first, {faults[0]}"
            raise InputError(f"{cause}. Add a model that can.", ("products",))
        if not valued.jobs:
            raise InputError("the chosen products list other `models` than the chosen ones. Choose one of theirs.")
        return valued
