"""What the report opens with: the value, the day's P&L and its causes, the largest risks, and what is new."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from lmmtool.analytics.totals import MARKED
from lmmtool.app.results import Results
from lmmtool.readers.trade_row import TOTAL
from lmmtool.report.table import (
    Column,
    View,
    cash,
    decimals_for,
    is_total,
    largest,
    money,
    part_names,
    text,
    trade_view,
    view_of,
)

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
_CAUSES = {
    "time": "time, with the cash received",
    "fixings": "fixings",
    "curve": "curves",
    "vol": "vols",
    "model": "models and marks",
    "held": "P&L of the trades held",
    "trades": "new, amended and removed trades",
    "cash": "less the cash received",
    "total": "change in value",
}


def _measures(results: Results) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each one's name, and its `value` for each model and product."""
    for source, column, name in _MEASURES:
        if len(table := results.tables.get(source, pd.DataFrame())):
            for key in {"instrument", "part"} & set(table.columns):
                table = table[table[key] == "total"]
            figures = table[["model", "product"]].assign(model=table["model"].fillna(MARKED), value=table[column])
            figures = figures.assign(error=table.get("std_error"))
            yield name.format(unit=results.vega_unit), figures.dropna(subset="value")


def _leading(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of the model that speaks for the book."""
    models = list(table["model"].unique())
    return table[table["model"] == (MARKED if MARKED in models or not models else models[0])]


def totals(results: Results) -> Iterator[View]:
    """The book under each model, or without a total each trade, with the measures across."""
    measures = {name: table.set_index(["model", "product"])["value"] for name, table in _measures(results)}
    if not measures:
        return
    wide, columns = pd.concat(measures, axis=1, sort=False).reset_index(), money(*measures)
    if not len(book := wide[wide["product"] == TOTAL]):
        if len(measures) > 1:
            columns = [*text("model", "product"), *columns]
            yield trade_view("The trades", wide[~is_total(wide)], "", columns, next(iter(measures)), everything=True)
        return
    book = book.sort_values("model", key=lambda models: models != MARKED, kind="stable")
    # Models may price different trades, and their totals then do not compare.
    if "prices" in results.tables:
        priced = results.tables["prices"]
        counts = priced.loc[priced["product"].isin(results.book.members), "model"].value_counts()
        book = book.assign(trades=[counts.get(model, counts.sum()) for model in book["model"]])
        columns = [("trades", "trades", "{:,}".format), *columns]
    book = book.assign(model=book["model"].map(part_names(list(book["model"]))))
    yield view_of("The book", book.drop(columns="product"), "", [*text("model"), *columns])


def _causes(results: Results) -> pd.DataFrame | None:
    """The parts of the book's change in value, with the P&L after those that make it up."""
    table = results.tables.get("explain")
    if table is None or not len(table := _leading(table[table["product"] == TOTAL])):
        return None
    parts = table.set_index("part")[["amount", "std_error", "predicted", "unexplained"]]
    parts.loc["held"] = parts.loc[list(_CAUSES)[:5]].sum()
    # It is the total less the trades and the cash, so this is exact unless a simulated trade has changed.
    parts.loc["held", "std_error"] = parts["std_error"][["total", "trades"]].sum(min_count=1)
    return parts.loc[list(_CAUSES)].assign(cause=list(_CAUSES.values()))


def pnl(results: Results) -> Iterator[View]:
    if (causes := _causes(results)) is not None:
        columns = [*text("cause"), *money("amount", "std_error", "predicted", "unexplained")]
        view = view_of(f"P&L since {results.previous_day}, by cause", causes, "explain", columns)
        yield replace(view, sums=tuple(list(_CAUSES).index(part) for part in ("held", "total")))


def headlines(results: Results) -> list[tuple[str, str, str]]:
    """The book's figures under the model that speaks for it: each one's name, amount and any standard error."""
    figures = {}
    for name, table in _measures(results):
        if "change" not in name and len(book := _leading(table[table["product"] == TOTAL])):
            figures["value" if name == "price" else name] = book["value"].iloc[0], book["error"].iloc[0]
        if name == "price" and (causes := _causes(results)) is not None:
            figures[f"P&L since {results.previous_day}"] = causes["amount"]["held"], causes["std_error"]["held"]
    form = f"{{:z,.{decimals_for([max((abs(value) for value, _ in figures.values()), default=0.0)])}f}}".format
    return [(name, form(value), "" if pd.isna(error) else form(error)) for name, (value, error) in figures.items()]


def trade_changes(results: Results) -> Iterator[View]:
    if not len(table := results.tables.get("trade_changes", pd.DataFrame())):
        return
    parts = results.tables.get("explain", pd.DataFrame(columns=["model", "product", "part", "amount"]))
    traded = _under_marks(results, parts[parts["part"] == "trades"]).groupby("product")["amount"].first()
    table = table.assign(amount=table["product"].map(traded).astype(float))
    columns = [*text("product", "change", "keys"), ("amount", "change in value from it", cash)]
    yield view_of("Trades that came, went or changed", table, "trade_changes", columns)


def _under_marks(results: Results, table: pd.DataFrame) -> pd.DataFrame:
    """A trade that has left the book has no mark, and still counts in a change."""
    marks = {name: results.book.mark(name) for name in results.contracts}
    return table[(table["product"].map(marks).fillna(table["model"]) == table["model"]) & ~is_total(table)]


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
        held = base.sort_values("measure", key=lambda names: names != "price")  # a change counts removed trades too
        wide = wide.assign(trades=held.groupby(keys)["trades"].first()).reset_index()
        columns: list[Column] = [*text(*keys), ("trades", "trades", "{:,}".format), *money(*base["measure"].unique())]
        yield view_of("Totals by group", wide, "totals", columns)
    if len(moved):
        columns = [*text("scenario", "model", "by", "group"), ("value", "change", cash), *money("std_error")]
        yield view_of("Scenarios by group", moved, "totals", columns)


def largest_risks(results: Results) -> Iterator[View]:
    """The quotes and scenarios that move the book most."""
    tables = results.tables
    for name, unit in (("delta", "bp"), ("vega", results.vega_unit)):
        if name in tables:
            table = tables[name]
            book = _leading(table[(table["product"] == TOTAL) & (table["instrument"] != "total") & (table[name] != 0)])
            columns = [("factor", "quote", None), *money(name)]
            yield view_of(
                f"Quotes by {name} per {unit}", largest(book, name, _TOP).drop(columns="product"), "", columns
            )
    for name, title in (("scenarios", "Worst scenarios"), ("pnl", "Worst days")):
        if name in tables:
            table = tables[name]
            book = _leading(table[table["product"] == TOTAL] if "product" in table else table)
            yield view_of(
                title, book[book["change"] < 0].nsmallest(_TOP, "change"), "", [*text("scenario"), *money("change")]
            )


def largest_trades(results: Results) -> Iterator[View]:
    """Each under the model that marks it."""
    for name, table in _measures(results) if len(results.contracts) > _TOP else ():
        marked = _under_marks(results, table[table["value"] != 0])
        columns = [*text("product"), ("value", name.partition(" per ")[0], cash)]
        yield view_of(f"Trades by {name}", largest(marked, "value", _TOP), "", columns)
