"""The study: one method for each command."""

from __future__ import annotations

import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from lmmtool.base import limits, notes
from lmmtool.base.digest import reviewed, warning_lines
from lmmtool.base.errors import InputError, ToleranceWarning
from lmmtool.base.workers import Workers, all_cores, working_on
from lmmtool.config.load import Source, warn_of_names
from lmmtool.readers.tables.cells import Files
from lmmtool.study.book import Book
from lmmtool.study.commands import Command
from lmmtool.study.explain import Earlier
from lmmtool.study.results import Results, main_table

if TYPE_CHECKING:
    import pandas as pd


class Study:
    """Each method does the earlier steps that it needs, and returns its command's main table.

    Afterwards `tables` holds all of that command's tables by file name, and `warnings` and `misses` its notes.
    """

    def __init__(
        self, source: Source, models: Sequence[str], products: Sequence[str], threads: int | None, cluster: str | None
    ) -> None:
        if threads is not None and not 1 <= threads <= limits.THREADS:
            raise InputError(f"--threads {threads}: give a number from 1 to {limits.THREADS}.")
        self._chosen = [[names] if isinstance(names, str) else list(names) for names in (models, products)]
        self._source, self._files = source, Files(source.folder)
        self._threads, self._cluster = threads or all_cores(), cluster
        self._results = Results("load", source)
        with (
            source.origin.placing(),
            notes.collect() as self._results.notes,
            working_on(Workers()),
        ):
            warn_of_names(source.config)
            self._unused: Book | None = Book(source, self._files, *self._chosen)
        self._load_notes = self._results.notes
        self._results.notes = reviewed(self._load_notes, source.config.warnings.acknowledge)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return self._results.tables

    @property
    def warnings(self) -> list[str]:
        """One line for each kind, the gravest first."""
        return warning_lines(self._results.notes)

    @property
    def all_warnings(self) -> list[str]:
        """Every warning in full, as run.json has them."""
        return self._results.notes.warnings

    @property
    def misses(self) -> list[str]:
        return self._results.notes.misses

    def bootstrap(self) -> pd.DataFrame:
        """The curves at their pillars."""
        return self._main_table("bootstrap")

    def check(self) -> pd.DataFrame:
        """Arbitrage, outliers and unusable quotes in the market. Wrong input raises, as for any command."""
        return self._main_table("check")

    def cashflows(self) -> pd.DataFrame:
        """Each unpaid flow of each product, on today's curves."""
        return self._main_table("cashflows")

    def calibrate(self) -> pd.DataFrame:
        """Each model's residual on each of its quotes."""
        return self._main_table("calibrate")

    def price(self) -> pd.DataFrame:
        return self._main_table("price")

    def vega(self) -> pd.DataFrame:
        return self._main_table("vega")

    def delta(self) -> pd.DataFrame:
        return self._main_table("delta")

    def hedge(self) -> pd.DataFrame:
        return self._main_table("hedge")

    def compare(self) -> pd.DataFrame:
        return self._main_table("compare")

    def scenarios(self) -> pd.DataFrame:
        return self._main_table("scenarios")

    def theta(self) -> pd.DataFrame:
        return self._main_table("theta")

    def var(self) -> pd.DataFrame:
        """Value at risk and expected shortfall."""
        return self._main_table("var")

    def reserve(self) -> pd.DataFrame:
        """The range of prices over the models that fit, and a reserve against it."""
        return self._main_table("reserve")

    def explain(self, old: Study) -> pd.DataFrame:
        """The change in value from that study to this one, by cause."""
        return self._main_table("explain", old)

    def solve(self) -> pd.DataFrame:
        """The value of `solve.unknown` at which each product has `solve.price`."""
        return self._main_table("solve")

    def _main_table(self, command: str, old: Study | None = None) -> pd.DataFrame:
        for text in self._run(command, old).notes.misses:
            warnings.warn(text, ToleranceWarning, stacklevel=3)
        return self.tables[main_table(command)]

    def _run(self, command: str, old: Study | None = None) -> Results:
        start, results = time.perf_counter(), Results(command, self._source, threads=self._threads)
        with (
            self._source.origin.placing(),
            notes.collect() as results.notes,
            self._working(),
        ):
            notes.forward(self._load_notes)
            # A book remembers what it has warned of, so each command has a fresh one; the files are not read again.
            book, self._unused = self._unused or Book(self._source, self._files, *self._chosen), None
            earlier = old._earlier(book) if old else None
            results.store(Command(book, self._files, results, self._chosen[1], earlier).run())
        results.notes = reviewed(results.notes, self._source.config.warnings.acknowledge)
        results.hashes, results.chosen = self._files.hashes(), dict(zip(("models", "products"), self._chosen))
        results.hashes |= {f"old: {name}": digest for name, digest in old._files.hashes().items()} if old else {}
        results.timings["total"] = time.perf_counter() - start
        self._results = results
        return results

    def _earlier(self, later: Book) -> Earlier:
        """With the models and products that were chosen for the later study, as far as it has them."""
        with self._source.origin.placing(), notes.prefixed("in the old config"):
            book = Book(self._source, self._files, *self._chosen)
            book.choose_as(later)
        return Earlier(book, self._files, self._source)

    @contextmanager
    def _working(self) -> Iterator[None]:
        with ExitStack() as stack:
            workers = Workers(self._threads)
            if self._cluster is not None:
                from lmmtool.app.cluster import connected

                workers = stack.enter_context(connected(self._cluster, self._threads))
            with working_on(workers):
                yield


def run_command(study: Study, command: str, old: Study | None = None) -> Results:
    """For the command line, which reports misses by its exit code."""
    return study._run(command, old)
