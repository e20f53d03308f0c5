"""What the report opens with: the book's totals, and its largest risks."""

from collections.abc import Iterator

import pandas as pd

from lmmtool.analytics.totals import MARKED
from lmmtool.app.results import Results
from lmmtool.readers.trade_row import TOTAL
from lmmtool.report.table import Column, View, amount, is_total, largest, money, text, view_of

_TOP = 5
# The table and column of each figure that a trade has one of, and its name.
_MEASURES = (
    ("prices", "price", "price"),
    ("delta", "delta", "delta per bp"),
    ("gamma", "gamma", "gamma per bp squared"),
    ("vega", "vega", "vega per {unit}"),
    ("theta", "theta", "theta"),
    ("explain", "amount", "change in value"),
    ("explain", "unexplained", "unexplained change"),
    ("var", "value_at_risk", "value at risk"),
    ("var", "expected_shortfall", "expected shortfall"),
    ("reserve", "price", "marked price"),
    ("reserve", "reserve", "reserve"),
)


def _measures(results: Results) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each one's name, and its `value` for each model and product."""
    for source, column, name in _MEASURES:
        if len(table := results.tables.get(source, pd.DataFrame())):
            for key in {"instrument", "part"} & set(table.columns):
                table = table[table[key] == "total"]
            own = table[["model", "product"]].assign(model=table["model"].fillna(MARKED), value=table[column])
            yield name.format(unit=results.vega_unit), own.dropna(subset="value")


def _leading(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of the model that speaks for the book."""
    models = list(table["model"].unique())
    return table[table["model"] == (MARKED if MARKED in models or not models else models[0])]


def totals(results: Results) -> Iterator[View]:
    cells: dict[str, dict[str, str]] = {}
    for name, table in _measures(results):
        for model, _, value in table[table["product"] == TOTAL].itertuples(index=False):
            cells.setdefault(model, {})[name] = amount(value)
    if cells:
        # Models may price different trades, and their totals then do not compare.
        if "prices" in results.tables:
            priced = results.tables["prices"]
            counts = priced.loc[priced["product"].isin(results.book.members), "model"].value_counts()
            cells = {model: {"trades": f"{counts.get(model, counts.sum()):,}"} | own for model, own in cells.items()}
        names = list(dict.fromkeys(name for own in cells.values() for name in own))
        models = sorted(cells, key=lambda model: model != MARKED)
        rows = [[model, *(cells[model].get(name, "") for name in names)] for model in models]
        yield View("The book", ["model", *names], rows, [False] + [True] * len(names), "")
    yield from group_totals(results)


def group_totals(results: Results) -> Iterator[View]:
    """A row for each group, with the measures across."""
    if "totals" not in results.tables:
        return
    table = results.tables["totals"].dropna(subset="by")
    table = table.assign(group=table["group"].fillna(""))
    base, moved = _leading(table[table["scenario"].isna()]), _leading(table.dropna(subset="scenario"))
    if len(base):
        keys = ["model", "by", "group"]
        wide = base.pivot(index=keys, columns="measure", values="value")
        wide = wide.assign(trades=base.groupby(keys)["trades"].max()).reset_index()
        columns: list[Column] = [*text(*keys), ("trades", "trades", "{:,}".format), *money(*base["measure"].unique())]
        yield view_of("Totals by group", wide, "totals", columns)
    if len(moved):
        columns = [*text("scenario", "model", "by", "group"), ("value", "change", amount), *money("std_error")]
        yield view_of("Scenarios by group", moved, "totals", columns)


def largest_risks(results: Results) -> Iterator[View]:
    """The quotes and scenarios that move the book most, and then the trades, each under the model that marks it."""
    tables, book = results.tables, results.book
    for name, unit in (("delta", "bp"), ("vega", results.vega_unit)):
        if name in tables:
            table = tables[name]
            own = _leading(table[(table["product"] == TOTAL) & (table["instrument"] != "total") & (table[name] != 0)])
            columns = [("factor", "quote", None), *money(name)]
            yield view_of(f"Quotes by {name} per {unit}", largest(own, name, _TOP), "", columns)
    for name, title in (("scenarios", "Worst scenarios"), ("pnl", "Worst days")):
        if name in tables:
            table = tables[name]
            own = _leading(table[table["product"] == TOTAL] if "product" in table else table)
            yield view_of(
                title, own[own["change"] < 0].nsmallest(_TOP, "change"), "", [*text("scenario"), *money("change")]
            )
    if len(results.contracts) <= _TOP:
        return
    marks = {name: book.mark(name) for name in results.contracts}
    for name, table in _measures(results):
        # A trade that has left the book has no mark, and still counts in a change.
        marked = table["product"].map(marks).fillna(table["model"]) == table["model"]
        own = table[marked & ~is_total(table) & (table["value"] != 0)]
        columns = [*text("product"), ("value", name.partition(" per ")[0], amount)]
        yield view_of(f"Trades by {name}", largest(own, "value", _TOP), "", columns)
