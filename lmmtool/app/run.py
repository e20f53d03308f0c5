"""One run of some measures over a book. They share one evaluation of it."""

from dataclasses import dataclass
from functools import cached_property

from lmmtool.analytics.compare import benchmark_of
from lmmtool.analytics.events import horizon
from lmmtool.analytics.greeks import principal_directions
from lmmtool.analytics.history import history_of
from lmmtool.analytics.scenarios import Scenario, scenarios_of
from lmmtool.analytics.totals import Aggregator
from lmmtool.analytics.value_at_risk import history_sizes
from lmmtool.base.errors import InputError
from lmmtool.base.notes import Notes
from lmmtool.pricing.book import Book
from lmmtool.pricing.job import Direction, Measures
from lmmtool.pricing.runner import BookResult, value_book


@dataclass(eq=False)
class Run:
    book: Book
    measures: frozenset[str]
    notes: Notes  # collects this run's
    previous: Book | None = None
    previous_notes: Notes | None = None  # what the same measures warn of on the previous book
    along: tuple[Direction, ...] | None = None  # if given, the Greeks are taken to second order along these

    @cached_property
    def sums(self) -> Aggregator:
        return Aggregator.of(self.book)

    @cached_property
    def scenarios(self) -> list[Scenario]:
        return scenarios_of(self.book)

    @cached_property
    def history(self) -> list[Scenario]:
        return history_of(self.book)

    @cached_property
    def benchmark(self) -> str:
        return benchmark_of(self.book)

    @cached_property
    def directions(self) -> tuple[Direction, ...] | None:
        if self.along is None and "var" in self.measures and self.book.config.var.method == "greeks":
            return principal_directions(history_sizes(self.book, self.history))
        return self.along

    @property
    def wanted(self) -> Measures:
        """What the measures need of each trade."""
        measures, profile = self.measures, self.book.config.compare.profile
        both = "hedge" in measures or self.directions is not None
        compared = "compare" in measures
        bucketed = both or "vega" in measures or (compared and profile)
        return Measures(
            price="price" in measures,
            delta=both or "delta" in measures,
            gamma="gamma" in measures,
            vega="buckets" if bucketed else None if not compared else "cheap_buckets" if profile is None else "total",
            parameters="vega" in measures,
            directions=self.directions or (),
            samplings=bool(measures & {"theta", "scenarios", "var"})
            or self.along is not None
            or ("gamma" in measures and bool(self.book.market.prices)),
            decisions=horizon(self.book) if "events" in measures else None,
        )

    @cached_property
    def _attempted(self) -> BookResult:
        return value_book(self.book, self.wanted, refuse="price" in self.measures and "compare" not in self.measures)

    @property
    def has_no_sound_trade(self) -> bool:
        """Whether every trade is a portfolio's, and is rejected as it is read."""
        return "price" in self.measures and not self.book.positions and bool(self.book.booking_notes.rejections)

    @property
    def is_all_rejected(self) -> bool:
        """Then, or by its models."""
        if self.has_no_sound_trade or "price" not in self.measures:
            return self.has_no_sound_trade
        return not self._attempted.jobs and bool(self._attempted.rejected)

    @cached_property
    def valued(self) -> BookResult:
        valued = self._attempted
        if not valued.jobs and (
            faults := [each.reason for each in valued.rejected] or [each.reason for each in valued.refused]
        ):
            cause = f"no model can price any product; for the first, {faults[0]}"
            raise InputError(f"{cause}. Add a model that can.", ("products",))
        if not valued.jobs:
            raise InputError("the chosen products list other `models` than the chosen ones. Choose one of theirs.")
        return valued
