"""The study: one method for each command."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

from lmmtool.app.commands import COMMANDS, OPTION_KEYS
from lmmtool.app.execution import Loaded, execute
from lmmtool.app.results import Results
from lmmtool.base.checkpoint import checkpoints_in
from lmmtool.base.digest import reviewed, warning_details, warning_lines
from lmmtool.base.errors import InputError, ToleranceWarning, nearest
from lmmtool.base.files import noting_inputs
from lmmtool.base.notes import Notes
from lmmtool.readers.tables.cells import Files

if TYPE_CHECKING:
    import pandas as pd


class Options(TypedDict, total=False):
    """Those of every command. The first five replace or, for `overrides`, add to what `load` was given."""

    models: Sequence[str]
    products: Sequence[str]
    overrides: Mapping[str, Any]
    threads: int
    cluster: str
    out: str | os.PathLike[str]  # without it, nothing is written
    report: bool
    xlsx: bool


class Study:
    """Each method does the earlier steps that it needs, and returns its command's main table.

    Its keywords are its command's options, and hold for that call alone. Afterwards `tables` holds all of that
    command's tables by file name, and `warnings` and `misses` its notes.
    """

    def __init__(self, loaded: Loaded, paths: Sequence[Path]) -> None:
        """`paths` are the files that it has read."""
        self._loaded, self._paths = loaded, paths
        self._results: Results | None = None

    @property
    def _notes(self) -> Notes:
        loaded = self._loaded
        return self._results.notes if self._results else reviewed(loaded.notes, loaded.desk.config.warnings.acknowledge)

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

    def run(
        self, previous: Study | None = None, *, method: str | None = None, **options: Unpack[Options]
    ) -> pd.DataFrame:
        """The prices. `tables` then has the config's other measures, and with `previous` the explain against it."""
        return self._main_table("run", options, previous, method=method)

    def bootstrap(self, **options: Unpack[Options]) -> pd.DataFrame:
        """The curves at their pillars."""
        return self._main_table("bootstrap", options)

    def check(self, *, strict: bool = False, **options: Unpack[Options]) -> pd.DataFrame:
        """Arbitrage, outliers and unusable quotes in the market. Wrong input raises, as for any command."""
        return self._main_table("check", options, strict=strict)

    def cashflows(self, **options: Unpack[Options]) -> pd.DataFrame:
        """Each unpaid flow of each product, on today's curves."""
        return self._main_table("cashflows", options)

    def calibrate(self, **options: Unpack[Options]) -> pd.DataFrame:
        """Each model's residual on each of its quotes."""
        return self._main_table("calibrate", options)

    def price(self, **options: Unpack[Options]) -> pd.DataFrame:
        return self._main_table("price", options)

    def vega(self, *, method: str | None = None, **options: Unpack[Options]) -> pd.DataFrame:
        return self._main_table("vega", options, method=method)

    def delta(self, *, method: str | None = None, **options: Unpack[Options]) -> pd.DataFrame:
        return self._main_table("delta", options, method=method)

    def hedge(self, *, method: str | None = None, **options: Unpack[Options]) -> pd.DataFrame:
        return self._main_table("hedge", options, method=method)

    def compare(self, *, method: str | None = None, **options: Unpack[Options]) -> pd.DataFrame:
        return self._main_table("compare", options, method=method)

    def scenarios(self, **options: Unpack[Options]) -> pd.DataFrame:
        return self._main_table("scenarios", options)

    def theta(self, **options: Unpack[Options]) -> pd.DataFrame:
        return self._main_table("theta", options)

    def events(self, *, days: int | None = None, **options: Unpack[Options]) -> pd.DataFrame:
        """The decisions, fixings and payments of the next `events.days`."""
        return self._main_table("events", options, days=days)

    def var(self, **options: Unpack[Options]) -> pd.DataFrame:
        """Value at risk and expected shortfall."""
        return self._main_table("var", options)

    def reserve(self, **options: Unpack[Options]) -> pd.DataFrame:
        """The range of prices over the models that fit, and a reserve against it."""
        return self._main_table("reserve", options)

    def dynamics(self, **options: Unpack[Options]) -> pd.DataFrame:
        """Quantiles of later days' ATM vols. `tables` also has their smiles, and paths of one rate's vol."""
        return self._main_table("dynamics", options)

    def exposure(self, *, method: str | None = None, **options: Unpack[Options]) -> pd.DataFrame:
        """Each netting set's profile. `tables` also has its adjustments, their risks and each trade's share."""
        return self._main_table("exposure", options, method=method)

    def estimate(self, **options: Unpack[Options]) -> pd.DataFrame:
        """The models' parameters. `tables` also has the forward rates' vols, correlations and components."""
        return self._main_table("estimate", options)

    def backtest(self, *, method: str | None = None, **options: Unpack[Options]) -> pd.DataFrame:
        """The P&L of each model and hedge. `tables` also has each day's, the exercises, and the fitted parameters."""
        return self._main_table("backtest", options, method=method)

    def validate(self, **options: Unpack[Options]) -> pd.DataFrame:
        """Each test of each model, with its criterion and its verdict. A failure issues a `ToleranceWarning`."""
        return self._main_table("validate", options)

    def explain(self, old: Study, **options: Unpack[Options]) -> pd.DataFrame:
        """The change in value from that study to this one, by cause."""
        return self._main_table("explain", options, old)

    def solve(
        self, *, unknown: str | None = None, price: float | str | None = None, **options: Unpack[Options]
    ) -> pd.DataFrame:
        """The value of `solve.unknown` at which each product has `solve.price`."""
        return self._main_table("solve", options, unknown=unknown, price=price)

    def _with(self, options: Options, overrides: Mapping[str, Any]) -> Loaded:
        loaded, book = self._loaded, self._loaded.desk.first
        if not (overrides or options.keys() & {"models", "products", "threads", "cluster"}):
            return loaded
        return Loaded.of(
            book.source.overridden(overrides),
            options.get("models", loaded.chosen["models"]),
            options.get("products", loaded.chosen["products"]),
            options.get("threads", loaded.threads),
            options.get("cluster", loaded.cluster),
            Files(book.files.folder, dict(book.files.contents)),
        )

    def _main_table(
        self, name: str, options: Options, old: Study | None = None, strict: bool = False, **own: Any
    ) -> pd.DataFrame:
        if not isinstance(old, Study | None):
            raise InputError(f"{name} needs the earlier day as a study. Pass lmmtool.load(...) of its config.")
        for key in options.keys() - Options.__annotations__.keys():
            raise TypeError(f"{name}() has no option '{key}'. {nearest(key, [*own, *Options.__annotations__])}")
        overrides = {OPTION_KEYS[key]: value for key, value in own.items() if value is not None}
        overrides = {**options.get("overrides", {}), **overrides}
        if (out := Path(options["out"]) if options.get("out") else None) is None and options.get("xlsx"):
            raise InputError("xlsx needs a folder for the workbook. Add out.")
        with noting_inputs([*self._paths, *(old._paths if old else ())]):
            loaded, earlier = self._with(options, overrides), old._with({}, overrides) if old else None
            if out:
                from lmmtool.report import folder, output

                folder.require_usable(out)
                folder.require_inputs_safe(out)
            with checkpoints_in(out and folder.checkpoint_folder(out), name):
                self._results = results = execute(loaded, COMMANDS[name], earlier, strict)
                if out:
                    output.write_results(results, out, options.get("report", True), options.get("xlsx", False))
        for text in results.notes.misses:
            warnings.warn(text, ToleranceWarning, stacklevel=3)
        return results.tables[results.command.main_table]
