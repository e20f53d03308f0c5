"""The study: one method for each command."""

from __future__ import annotations

import time
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from lmmtool.app.calibrated import calibrated_config
from lmmtool.app.commands import COMMANDS, Command
from lmmtool.app.results import Results, store
from lmmtool.app.run import Run
from lmmtool.app.steps import feasible, run_steps
from lmmtool.base import limits, notes
from lmmtool.base.digest import reviewed, warning_details, warning_lines
from lmmtool.base.errors import InputError, ToleranceWarning
from lmmtool.base.workers import Workers, all_cores, working_on
from lmmtool.config.load import Source, warn_of_names
from lmmtool.pricing.book import Book
from lmmtool.pricing.loading import load_book
from lmmtool.pricing.runner import BookResult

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
        chosen = {"models": models, "products": products}
        self._chosen = {key: [names] if isinstance(names, str) else list(names) for key, names in chosen.items()}
        self._threads, self._cluster = threads or all_cores(), cluster
        with source.origin.placing(), notes.collect() as self._load_notes, working_on(Workers()):
            warn_of_names(source.config)
            self._book = load_book(source, None, *self._chosen.values())
        self._results: Results | None = None

    @property
    def _notes(self) -> notes.Notes:
        return (
            self._results.notes if self._results else reviewed(self._load_notes, self._book.config.warnings.acknowledge)
        )

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return self._results.tables if self._results else {}

    @property
    def warnings(self) -> list[str]:
        """One line for each code that is not acknowledged: new ones first, and then the gravest."""
        return warning_lines(self._notes)

    @property
    def all_warnings(self) -> list[str]:
        """Every warning in full, as run.json has them."""
        return self._notes.warnings

    @property
    def warning_details(self) -> list[dict[str, Any]]:
        """Each one's code, trades, remedy and size, as run.json has them."""
        return warning_details(self._notes)

    @property
    def misses(self) -> list[str]:
        return self._notes.misses

    def run(self, previous: Study | None = None) -> pd.DataFrame:
        """The prices. `tables` then has the config's other measures, and with `previous` the explain against it."""
        return self._main_table("run", previous)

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

    def events(self) -> pd.DataFrame:
        """The decisions, fixings and payments of the next `events.days`."""
        return self._main_table("events")

    def var(self) -> pd.DataFrame:
        """Value at risk and expected shortfall."""
        return self._main_table("var")

    def reserve(self) -> pd.DataFrame:
        """The range of prices over the models that fit, and a reserve against it."""
        return self._main_table("reserve")

    def dynamics(self) -> pd.DataFrame:
        """Quantiles of later days' ATM vols. `tables` also has their smiles, and paths of one rate's vol."""
        return self._main_table("dynamics")

    def explain(self, old: Study) -> pd.DataFrame:
        """The change in value from that study to this one, by cause."""
        return self._main_table("explain", old)

    def solve(self) -> pd.DataFrame:
        """The value of `solve.unknown` at which each product has `solve.price`."""
        return self._main_table("solve")

    def _main_table(self, name: str, old: Study | None = None) -> pd.DataFrame:
        if not isinstance(old, Study | None):
            raise InputError(f"{name} needs the earlier day as a study. Pass lmmtool.load(...) of its config.")
        results = run_command(self, name, old)
        for text in results.notes.misses:
            warnings.warn(text, ToleranceWarning, stacklevel=3)
        return results.tables[results.command.main_table]

    def _run(self, command: Command, old: Study | None) -> Results:
        start, book = time.perf_counter(), self._book if command.uses_marks else replace(self._book, uses_marks=False)
        with book.source.origin.placing(), notes.collect() as made, self._working():
            notes.forward(self._load_notes)
            if old:
                notes.forward(old._load_notes, notes.OLD_CONFIG)
            measures = command.measures_of(book.config, old is not None)
            measures = measures if command.measures else feasible(measures, book, old is not None)
            run = Run(book, measures, made, self._chosen_of(old._book) if old else None)
            stored = store(run_steps(run, is_night=not command.measures), _promised(command, measures))
            measures = frozenset() if run.is_all_rejected else measures
            valued = run.valued if measures & {"price", "calibration"} else None
            calibrated, copies = calibrated_config(valued) if valued else (None, {})
            benchmark = run.benchmark if "compare" in measures else None
        self._results = Results(
            command=command,
            book=book,
            stored=stored,
            notes=reviewed(made, book.config.warnings.acknowledge, run.previous_notes),
            threads=self._threads,
            chosen=self._chosen,
            hashes=book.files.hashes(),
            old_hashes=old._book.files.hashes() if old else {},
            timings=({"models": _seconds(valued)} if valued else {}) | {"total": time.perf_counter() - start},
            calibrated=calibrated,
            calibrated_files=copies,
            benchmark=benchmark,
            contracts=book.contracts
            if "market" not in measures and (book.source.states_models or "check" not in measures)
            else {},
            previous_day=str(old._book.config.market.asof or "the old config") if old else None,
        )
        return self._results

    def _chosen_of(self, old: Book) -> Book:
        """With the models and products that were chosen by name for this study, as far as it has them."""
        if self._chosen["models"]:
            old = replace(old, models=[name for name in old.models if name in self._book.models], uses_marks=False)
        wanted = set(self._chosen["products"])
        return replace(old, chosen=[name for name in old.chosen if name in wanted]) if wanted else old

    @contextmanager
    def _working(self) -> Iterator[None]:
        with ExitStack() as stack:
            workers = Workers(self._threads)
            if self._cluster is not None:
                from lmmtool.app.cluster import connected

                workers = stack.enter_context(connected(self._cluster, self._threads))
            with working_on(workers):
                yield


def _promised(command: Command, measures: frozenset[str]) -> list[str]:
    """The tables that are written even without rows. Those of `run` are its measures' commands'."""
    commands = [command] if command.measures else [COMMANDS[name] for name in measures & COMMANDS.keys()]
    return [table for each in commands for table in each.tables.split()]


def _seconds(valued: BookResult) -> dict[str, dict[str, float]]:
    seconds: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for job, result in valued.jobs:
        for step, taken in result.seconds.items():
            seconds[job.model][step] += taken
    return seconds


def run_command(study: Study, name: str, old: Study | None = None) -> Results:
    """For the command line, which reports misses by its exit code."""
    return study._run(COMMANDS[name], old)
