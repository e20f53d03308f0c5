"""What each command does with a book."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.base.workers import current_workers
from lmmtool.market.shocks import KINDS
from lmmtool.market.tables.cells import Files
from lmmtool.risk.valuation import Job
from lmmtool.study.book import Book
from lmmtool.study.calibrated import calibrated_config
from lmmtool.study.cash_flows import cash_flows
from lmmtool.study.job_tables import JobResult, Task, run_task
from lmmtool.study.market_tables import Rows, curve_tables, findings, vol_tables
from lmmtool.study.plausibility import warn_of_large_rates, warn_of_mean_reversion, warn_of_outliers
from lmmtool.study.results import Results
from lmmtool.study.scenarios import BASE, Scenario, book_for, scenarios_of
from lmmtool.study.solve import solve
from lmmtool.study.summaries import add_totals, comparison, fit_quality

_SCENARIOS_AT_ONCE = 16
Finished = list[tuple[Job, JobResult]]


class Command:
    def __init__(self, book: Book, files: Files, results: Results, products: Sequence[str]) -> None:
        self.book, self.files, self.results, self.products = book, files, results, products
        self.name = results.command

    def run(self) -> dict[str, Rows]:
        book, name = self.book, self.name
        horizon = book.horizon
        tables = curve_tables(book.market, horizon)
        if name == "bootstrap":
            return tables | vol_tables(book.market, horizon)
        for model in book.models:
            warn_of_mean_reversion(model, book.config.models[model])
        if name == "check":
            if book.models and book.products:
                book.jobs(refuse=True)
            self._note_rejections(book)
            tables["reading"] = [entry._asdict() for entry in self.files.account.entries()]
            return tables | {"check": findings(book.market, self.results.notes.warnings), "rejected": book.rejected}
        if name == "cashflows":
            flows = cash_flows(book)
            self._note_rejections(book)
            return tables | {"cashflows": flows, "rejected": book.rejected}
        if name == "solve":
            solved = solve(book, self.results.source)
            self._note_rejections(book)
            return tables | {"solve": solved, "rejected": book.rejected}
        scenarios = list(scenarios_of(book.config)) if name == "scenarios" else []
        for scenario in scenarios:
            with _within(scenario):
                self.results.source.overridden(scenario.overrides)
        for label, shock in book.config.scenarios.items() if scenarios else ():
            warn_of_large_rates(f"the scenario '{label}'", shock)
        warn_of_outliers(book.market)
        self._note_units()
        jobs = book.jobs(refuse=name not in ("calibrate", "compare"), lone_models=name == "calibrate")
        benchmark = self._benchmark() if name == "compare" else None
        finished = self._finish(book, self._start(jobs, name))
        if not finished and (book.refused or book.rejected):
            first = book.rejected[0]["reason"] if book.rejected else book.refused[0][2]
            raise InputError(
                f"no model can price any product; for the first, {first}. Add a model that can.", ("products",)
            )
        if not finished:
            raise InputError("the chosen products list other `models` than the chosen ones. Choose one of theirs.")
        tables |= self._gather(book, finished)
        self.results.calibrated, self.results.calibrated_files = calibrated_config(
            book, self.files, [(job, result.frozen) for job, result in finished]
        )
        seconds: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        self.results.timings["models"] = seconds
        for job, result in finished:
            for step, taken in result.seconds.items():
                seconds[job.name][step] += taken
        if benchmark is not None:
            tables["compare"] = self._in_order(comparison(tables, book.refused, benchmark))
        if scenarios:
            tables["scenarios"] = self._scenarios(scenarios, tables["prices"])
        self._note_rejections(book)
        return tables | {"rejected": book.rejected}

    def _benchmark(self) -> str:
        stated, models = self.book.config.compare.benchmark, self.book.models
        if stated is not None and stated not in models:
            notes.warn(f"the benchmark '{stated}' is not among the chosen models; '{models[0]}' takes its place.")
        self.results.benchmark = stated if stated in models else models[0]
        assert self.results.benchmark is not None
        return self.results.benchmark

    def _note_units(self) -> None:
        market = self.book.market
        units = {"bp" if market.vol_type(kind).normal else "vol point" for kind in KINDS}
        self.results.vega_unit = " or ".join(sorted(units))
        if len(units) > 1 and self.name in ("vega", "compare", "hedge"):
            notes.warn(
                "some vols are normal and some lognormal: a total vega moves the former by 1 bp, the latter by 1 point."
            )

    def _note_rejections(self, book: Book) -> None:
        if book.rejected:
            book.rejected.sort(key=lambda row: int(str(row["place"]).rpartition(" ")[2]))
            first = book.rejected[0]
            count = len({(row["product"], row["place"]) for row in book.rejected})
            notes.miss(
                f"{count} of the trades cannot be priced, and totals leave "
                f"them out (see rejected.csv). The first: {first['place']}: {first['reason']}"
            )

    def _start(self, jobs: Sequence[Job], command: str) -> Finished:
        tasks = [Task(job, command, self.book.config.compare.profile) for job in jobs]
        return list(zip(jobs, notes.progress(current_workers().map_jobs(run_task, tasks), "Models", len(tasks))))

    def _finish(self, book: Book, finished: Finished, prefix: str = "") -> Finished:
        """Pass on the jobs' notes. Where the fault is a portfolio trade's, run the job again without it."""
        done: Finished = []
        for job, result in finished:
            error = result.error
            if error is None:
                notes.forward(result.notes, notes.model(job.name))
                done.append((job, result))
                continue
            names = [trade.name for trade in job.trades]
            # A calibration at the deal's strike that fails is that deal's fault.
            blamed = [str(error.key[1])] if error.key[:1] == ("products",) else names if job.strikes is not None else []
            if not blamed or not set(blamed) <= set(book.rows):
                raise error
            for name in blamed:
                book.reject(name, book.rows[name], job.name, prefix + str(error))
            if rest := [n for n, name in enumerate(names) if name not in blamed]:
                smaller = replace(
                    job, trades=tuple(job.trades[n] for n in rest), methods=tuple(job.methods[n] for n in rest)
                )
                done += self._finish(book, self._start([smaller], "price" if prefix else self.name), prefix)
        return done

    def _gather(self, book: Book, finished: Finished) -> dict[str, Rows]:
        tables: dict[str, Rows] = defaultdict(list)
        for _, result in finished:
            quality = fit_quality(result.tables["calibration"])
            for row in result.tables["prices"]:
                row["_fit"] = quality
            for name, rows in result.tables.items():
                tables[name] += rows
        add_totals(tables, book.rows)
        return {name: self._in_order(rows) if rows and "product" in rows[0] else rows for name, rows in tables.items()}

    def _in_order(self, rows: Rows) -> Rows:
        models, products = (
            {name: n for n, name in enumerate(names)} for names in (self.book.models, self.book.products)
        )
        return sorted(rows, key=lambda row: (models.get(row["model"], 0), products.get(row["product"], len(products))))

    def _scenarios(self, scenarios: Sequence[Scenario], base: Rows) -> Rows:
        before = {(row["model"], row["product"]): row["price"] for row in base}

        def tidy(name: str, key: str | None, value: str | None, prices: Rows) -> Iterator[dict[str, Any]]:
            for row in prices:
                start = before.get((row["model"], row["product"]))
                own = {column: row[column] for column in ("model", "product", "price", "std_error")}
                yield {
                    "scenario": name,
                    "key": key,
                    "value": value,
                    "change": None if start is None else row["price"] - start,
                } | own

        rows = list(tidy(BASE, None, None, base))
        for first in notes.progress(
            range(0, len(scenarios), _SCENARIOS_AT_ONCE), "Scenarios", -(-len(scenarios) // _SCENARIOS_AT_ONCE)
        ):
            planned = []
            for scenario in scenarios[first : first + _SCENARIOS_AT_ONCE]:
                with _within(scenario):
                    if book := book_for(scenario, self.results.source, self.files, self.book, self.products):
                        planned.append((scenario, book, book.jobs(refuse=True)))
            finished = iter(self._start([job for _, _, jobs in planned for job in jobs], "price"))
            for scenario, book, jobs in planned:
                with _within(scenario), notes.collect() as made, notes.prefixed(notes.scenario(scenario.name)):
                    done = self._finish(book, [next(finished) for _ in jobs], f"scenario '{scenario.name}', ")
                # Warnings that the base case has already given would only be repeated.
                notes.forward(made.beyond(self.results.notes))
                self.book.rejected += [row for row in book.rejected if row not in self.book.rejected]
                rows += tidy(scenario.name, scenario.key, scenario.value, self._gather(book, done).get("prices", []))
        return rows


@contextmanager
def _within(scenario: Scenario) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        where = ".".join(map(str, error.key))
        raise InputError(
            f"in the scenario '{scenario.name}', {where}{': ' * bool(where)}{error}", scenario.place
        ) from None
