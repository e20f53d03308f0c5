"""A loaded config, and one command's run over it."""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from lmmtool.app.calibrated import calibrated_config
from lmmtool.app.commands import COMMANDS, Command
from lmmtool.app.results import Results, store
from lmmtool.app.run import Run
from lmmtool.app.steps import feasible, run_steps
from lmmtool.base import limits, notes
from lmmtool.base.digest import reviewed
from lmmtool.base.errors import InputError
from lmmtool.base.workers import Workers, all_cores, working_on
from lmmtool.config.load import Source, warn_of_names
from lmmtool.pricing.book import Book
from lmmtool.pricing.desk import Desk, DeskResult
from lmmtool.pricing.loading import load_desk
from lmmtool.readers.tables.cells import Files


@dataclass(frozen=True, eq=False)
class Loaded:
    desk: Desk
    notes: notes.Notes  # of its reading
    chosen: dict[str, list[str]]
    threads: int
    cluster: str | None

    @staticmethod
    def of(
        source: Source,
        models: Sequence[str] = (),
        products: Sequence[str] = (),
        threads: int | None = None,
        cluster: str | None = None,
        files: Files | None = None,
    ) -> "Loaded":
        if threads is not None and not 1 <= threads <= limits.THREADS:
            raise InputError(f"--threads {threads}: give a number from 1 to {limits.THREADS}.")
        models, products = ([names] if isinstance(names, str) else list(names) for names in (models, products))
        with source.origin.placing(), notes.collect() as made, working_on(Workers()):
            warn_of_names(source.config)
            desk = load_desk(source, files, models, products)
        return Loaded(desk, made, {"models": models, "products": products}, threads or all_cores(), cluster)


def execute(loaded: Loaded, command: Command, old: Loaded | None = None, strict: bool = False) -> Results:
    """If `strict`, a finding of `check` is a miss."""
    start, desk = time.perf_counter(), loaded.desk if command.uses_marks else loaded.desk.without_marks()
    book = desk.first
    with book.source.origin.placing(), notes.collect() as made, _working(loaded):
        notes.forward(loaded.notes)
        if old:
            notes.forward(old.notes, notes.OLD_CONFIG)
        measures = command.measures_of(book.config, old is not None)
        measures = measures if command.measures else feasible(measures, book, old is not None)
        run = Run(desk, measures, made, old.desk.mapped(partial(_as_chosen, loaded)) if old else None)
        tables = run_steps(run, is_night=not command.measures)
        if strict and (found := len(tables.get("check", ()))):
            notes.miss(f"--strict allows no findings, and check.csv has {found}.")
        stored = store(tables, _promised(command, measures), run.long_tables)
        measures = frozenset() if run.is_all_rejected else measures
        valued = run.valued if measures & {"price", "calibration"} else None
        configs, copies = dict[str, dict[str, Any]](), dict[str, bytes]()
        if valued:
            configs["calibrated"], copies = calibrated_config(valued)
        if "estimate" in measures:
            from lmmtool.app.estimated import estimated_config

            configs["estimated"], copies = estimated_config(desk, run.estimates)
        benchmark = run.benchmark if "compare" in measures else None
    is_booked = not measures & {"market", "estimate"} and (book.source.states_models or "check" not in measures)
    return Results(
        command=command,
        desk=desk,
        stored=stored,
        notes=reviewed(made, book.config.warnings.acknowledge, run.previous_notes),
        threads=loaded.threads,
        chosen=loaded.chosen,
        hashes=book.files.hashes(),
        old_hashes=old.desk.first.files.hashes() if old else {},
        timings=({"models": _seconds(valued)} if valued else {}) | {"total": time.perf_counter() - start},
        configs=configs,
        config_files=copies,
        benchmark=benchmark,
        contracts=desk.contracts if is_booked else {},
        previous_day=str(old.desk.config.asof or "the old config") if old else None,
    )


def _as_chosen(new: Loaded, old: Book) -> Book:
    """With the models and products that were chosen by name for the new day, as far as it has them."""
    if new.chosen["models"]:
        old = replace(old, models=[name for name in old.models if name in new.desk.first.models], uses_marks=False)
    wanted = set(new.chosen["products"])
    return replace(old, chosen=[name for name in old.chosen if name in wanted]) if wanted else old


@contextmanager
def _working(loaded: Loaded) -> Iterator[None]:
    with ExitStack() as stack:
        workers = Workers(loaded.threads)
        if loaded.cluster is not None:
            from lmmtool.app.cluster import connected

            workers = stack.enter_context(connected(loaded.cluster, loaded.threads))
        with working_on(workers):
            yield


def _promised(command: Command, measures: frozenset[str]) -> list[str]:
    """The tables that are written even without rows. Those of `run` are its measures' commands'."""
    commands = [command] if command.measures else [COMMANDS[name] for name in measures & COMMANDS.keys()]
    return [table for each in commands for table in each.tables.split()]


def _seconds(valued: DeskResult) -> dict[str, dict[str, float]]:
    seconds: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for job, result in valued.jobs:
        for step, taken in result.seconds.items():
            seconds[job.model][step] += taken
    return seconds
