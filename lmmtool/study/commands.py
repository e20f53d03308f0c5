"""What each command does with a book."""

from collections import defaultdict
from collections.abc import Sequence

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.market.grid import KINDS
from lmmtool.readers.tables.cells import Files
from lmmtool.risk.curvature import Direction
from lmmtool.study import runner
from lmmtool.study.book import Book
from lmmtool.study.book_hedge import hedge_tables
from lmmtool.study.calibrated import calibrated_config
from lmmtool.study.cash_flows import cash_flows
from lmmtool.study.explain import Earlier, explain_tables
from lmmtool.study.job_tables import GREEKS
from lmmtool.study.market_tables import curve_tables, factor_table, findings, vol_tables
from lmmtool.study.plausibility import warn_of_large_rates, warn_of_mean_reversion, warn_of_outliers
from lmmtool.study.reserve import reserve_tables
from lmmtool.study.results import Results
from lmmtool.study.runner import Tables
from lmmtool.study.scenarios import Revaluer, Scenario, scenario_tables, scenarios_of, within
from lmmtool.study.summaries import comparison
from lmmtool.study.theta import theta_tables
from lmmtool.study.totals import add_totals
from lmmtool.study.value_at_risk import directions_of, read_history, var_tables


class Command:
    def __init__(
        self, book: Book, files: Files, results: Results, products: Sequence[str], earlier: Earlier | None = None
    ) -> None:
        self.book, self.files, self.results, self.earlier = book, files, results, earlier
        self.name, self.revaluer = results.command, Revaluer(book, results.source, files, products)
        book.uses_marks &= self.name not in ("compare", "reserve")
        results.book = book

    def run(self) -> Tables:
        book, name = self.book, self.name
        horizon = book.horizon
        for model in book.models:
            warn_of_mean_reversion(model, book.config.models[model])
        tables = curve_tables(book.market, horizon)
        if name == "bootstrap":
            return tables | vol_tables(book.market, horizon) | {"factors": factor_table(book.market)}
        if name == "check":
            if book.models and book.products:
                book.jobs(refuse=True)
                self.results.contracts = book.contracts
            self._note_rejections()
            tables["reading"] = [entry._asdict() for entry in self.files.account.entries()]
            return tables | {"check": findings(book.market, self.results.notes.warnings), "rejected": book.rejected}
        if name == "cashflows":
            tables["cashflows"] = cash_flows(book)
        else:
            warn_of_outliers(book.market)
            self._note_units()
            if name == "solve":
                from lmmtool.study.solve import solve  # scipy's root finder takes a quarter of a second to load

                tables["solve"] = solve(book, self.results.source)
            else:
                tables |= reserve_tables(self.revaluer) if name == "reserve" else self._priced()
        self._note_rejections()
        self.results.contracts = book.contracts
        return tables | {"rejected": book.rejected}

    def _priced(self) -> Tables:
        """The commands that start from each trade's price."""
        book, name, said = self.book, self.name, self.results.notes
        scenarios = (
            self._scenarios() if name == "scenarios" else read_history(book, self.files) if name == "var" else []
        )
        if name == "theta" and book.timeline.calendar is None:
            raise InputError("theta needs dates. Add asof and conventions.", ("market",))
        benchmark = self._benchmark() if name == "compare" else None
        by_greeks = name == "var" and book.config.var.method == "greeks"
        tables = self._run_jobs(GREEKS, directions_of(book, scenarios)) if by_greeks else self._run_jobs(name)
        prices, more = list(tables["prices"]), Tables()
        if name == "scenarios":
            priced = ((own, runner.gather(done)["prices"]) for own, done in self.revaluer.finished(scenarios, said))
            more = scenario_tables(book, prices, priced)
        elif name == "var":
            more = var_tables(self.revaluer, tables, scenarios, said)
        elif name == "theta":
            more = theta_tables(book, self.files, prices)
        elif name == "hedge" and book.has_total:
            more = hedge_tables(book, tables)
        elif self.earlier is not None:
            more = explain_tables(self.earlier, book, runner.in_order(book, prices))
        add_totals(book, tables)
        if benchmark is not None:
            tables["compare"] = comparison(tables, book.refused, benchmark, set(book.members))
        ordered = {
            k: runner.in_order(book, rows) if rows and "product" in rows[0] else rows for k, rows in tables.items()
        }
        for table, rows in more.items():
            ordered[table] = [
                *ordered.get(table, ()),
                *(runner.in_order(book, rows) if table in ("theta", "var") else rows),
            ]
        return ordered

    def _run_jobs(self, command: str, directions: tuple[Direction, ...] = ()) -> Tables:
        book = self.book
        jobs = book.jobs(refuse=command not in ("calibrate", "compare"), lone_models=command == "calibrate")
        finished = runner.finish(book, runner.start(book, runner.along(jobs, directions), command), command)
        if not finished and (book.refused or book.rejected):
            first = book.rejected[0]["reason"] if book.rejected else book.refused[0][2]
            raise InputError(
                f"no model can price any product; for the first, {first}. Add a model that can.", ("products",)
            )
        if not finished:
            raise InputError("the chosen products list other `models` than the chosen ones. Choose one of theirs.")
        self.results.calibrated, self.results.calibrated_files = calibrated_config(
            book, self.files, [(job, result.frozen) for job, result in finished]
        )
        seconds: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        self.results.timings["models"] = seconds
        for job, result in finished:
            for step, taken in result.seconds.items():
                seconds[job.name][step] += taken
        return runner.gather(finished)

    def _scenarios(self) -> list[Scenario]:
        """Checked before any work is done."""
        scenarios = list(scenarios_of(self.book.config))
        for scenario in (scenario for scenario in scenarios if scenario.overrides):
            with within(scenario):
                self.results.source.overridden(scenario.overrides)
        for label, shock in self.book.config.scenarios.items():
            warn_of_large_rates(f"the scenario '{label}'", shock)
        return scenarios

    def _benchmark(self) -> str:
        stated, models = self.book.config.compare.benchmark, self.book.models
        if stated is not None and stated not in models:
            notes.warn(
                "benchmark_not_chosen",
                f"the benchmark '{stated}' is not among the chosen models; '{models[0]}' takes its place.",
                "Add it with --model.",
            )
        self.results.benchmark = stated if stated in models else models[0]
        assert self.results.benchmark is not None
        return self.results.benchmark

    def _note_units(self) -> None:
        market = self.book.market
        units = {"bp" if market.vol_type(kind).normal else "vol point" for kind in KINDS}
        self.results.vega_unit = " or ".join(sorted(units))
        if len(units) > 1 and self.name in ("vega", "compare", "hedge"):
            notes.warn(
                "mixed_vol_types",
                "some vols are normal and some lognormal: a total vega moves the former by 1 bp, the latter by 1 "
                "point.",
                "Read the vega by quote.",
            )

    def _note_rejections(self) -> None:
        if rejected := self.book.rejected:
            rejected.sort(key=lambda row: int(str(row["place"]).rpartition(" ")[2]))
            count = len({(row["product"], row["place"]) for row in rejected})
            notes.miss(
                f"{count} of the trades cannot be priced, and totals leave "
                f"them out (see rejected.csv). The first: {rejected[0]['place']}: {rejected[0]['reason']}"
            )
