"""The tables and the chart of a validation."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from lmmtool.report.panels import Chart, Panel, Series, short
from lmmtool.report.table import FEW_TRADES, Column, View, amount, medium, text, view_of
from lmmtool.spec.validation import TESTS

_MOST_PANELS = 9
_FIGURES: list[Column] = [("value", "value", medium), ("std_error", "std error", medium), ("limit", "limit", medium)]
_TITLES = {
    "paths": "Convergence in paths",
    "steps": "Convergence in time steps",
    "nodes": "Convergence in lattice nodes",
    "bounds": "Lower and upper bounds",
    "greeks": "Fast against bumped Greeks",
    "engines": "One engine against another",
    "martingale": "Martingales",
    "parity": "Parity",
    "fit": "The fit, in and out of sample",
    "moves": "Stability under small moves",
    "days": "Stability over the next days",
    "stress": "Stressed markets",
}


def _verdict(verdicts: pd.Series) -> str:
    words = {"fail": "FAIL", "accepted": "accepted", "pass": "pass"}
    counts = ((word, (verdicts == verdict).sum()) for verdict, word in words.items())
    return ", ".join(f"{word} {count:,}" for word, count in counts if count) or "-"


def _summary(table: pd.DataFrame) -> View:
    verdicts = table.groupby(["model", "test"], sort=False)["verdict"].agg(_verdict).unstack(sort=False)
    tests = [test for test in TESTS if test in verdicts]
    title = f"Verdicts: {_verdict(table['verdict'])}"
    if len(verdicts) > 4:
        return view_of(title, verdicts.reset_index(), "validation", text("model", *tests))
    # Models' names cannot then be taken for the first column's.
    rows = [[_TITLES[test], *verdicts[test].fillna("-")] for test in tests]
    return View(title, ["test", *verdicts.index], rows, [False] * (len(verdicts) + 1), "validation.csv")


def validation_views(tables: dict[str, pd.DataFrame], everything: bool) -> Iterator[View]:
    if not len(table := tables["validation"]):
        return
    yield _summary(table)
    for verdict, title, why in (("fail", "Failed tests", "detail"), ("accepted", "Accepted limitations", "reason")):
        rows, who = table[table["verdict"] == verdict], text("model", "products", "test", "subject")
        shown = rows if everything else rows.head(2 * FEW_TRADES)
        view = view_of(title, shown, "validation", [*who, *_FIGURES, *text(why, *["criterion"] * everything)])
        yield replace(view, note=f"The first {len(shown)} of {len(rows):,}.") if len(shown) < len(rows) else view
    for test in TESTS if everything else ():
        columns = [*text("model", "products", "subject", "verdict"), *_FIGURES, *text("criterion", "detail")]
        yield view_of(_TITLES[test], table[table["test"] == test], "validation", columns)
    if everything and "convergence" in tables:
        columns = [*text("model", "product", "test"), ("size", "size", "{:,g}".format), ("price", "price", amount)]
        columns += [("std_error", "std error", medium), ("order", "observed order", "{:.2f}".format)]
        yield view_of("The prices at each level", tables["convergence"], "convergence", columns)


def convergence_chart(table: pd.DataFrame, colour: Callable[[str], str]) -> Chart:
    ladders, panels = list(table.groupby(["product", "test"], sort=False)), []
    for (product, test), rows in ladders[:_MOST_PANELS]:
        series = [
            Series(
                np.log2(own["size"].to_numpy(float)),
                own["price"].to_numpy(float) - own["price"].iloc[-1],
                colour(str(model)),
            )
            for model, own in rows.groupby("model", sort=False)
        ]
        panels.append(
            Panel(short(str(product)), f"log2 of the {'refinement' if test == 'nodes' else test}", "", series)
        )
    more = f" The first {_MOST_PANELS} of {len(ladders):,} are shown." * (len(ladders) > _MOST_PANELS)
    legend = [(short(model), colour(model)) for model in table["model"].unique()]
    return Chart("convergence", f"Each price, less that at the finest level.{more}", panels, legend)
