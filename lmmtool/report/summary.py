"""What the report opens with: the value, the day's P&L and its causes, the largest risks, and what is new."""

import math
from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from lmmtool.analytics.totals import MARKED
from lmmtool.app.results import Results
from lmmtool.app.tables.columns import LAYOUTS
from lmmtool.readers.trade_row import TOTAL
from lmmtool.report.currencies import named_with
from lmmtool.report.life_views import decision_view
from lmmtool.report.table import (
    ERRORS,
    Column,
    View,
    cash,
    cash_format,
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
    ("daily_pnl", "pnl", "P&L"),
    ("explain", "unexplained", "unexplained change"),
    ("var", "value_at_risk", "value at risk"),
    ("var", "expected_shortfall", "expected shortfall"),
    ("reserve", "price", "marked price"),
    ("reserve", "reserve", "reserve"),
)
_PNL_OF = {"new": "new", "amended": "amended", "removed": "ended", "matured": "ended"}
_PNL_OF |= dict.fromkeys(("exercised", "not_exercised"), "exercise")
_SUMS = ("market", "pnl", "total")
_CAUSES = {
    "time": "time, with the cash received",
    "fixings": "fixings",
    "curve": "curves",
    "vol": "vols",
    "prices": "quoted prices",
    "model": "models and marks",
    "market": "from time and the market",
    "fx": "FX spots, on the old value",
    "exercise": "exercises missed or ill-judged",
    "new": "new trades, less their premiums",
    "amended": "amended trades",
    "ended": "trades that left the book",
    "pnl": "P&L",
    "cash": "less the cash received",
    "total": "change in value",
}


def _book_sums(results: Results, measure: str) -> pd.DataFrame:
    """Its rows of totals.csv for the whole book, by model."""
    table = results.tables.get("totals", pd.DataFrame(columns=LAYOUTS["totals"].columns))
    return table[(table["measure"] == measure) & table["by"].isna() & table["scenario"].isna()].set_index("model")


def _whole_error(table: pd.DataFrame) -> pd.Series:
    return table.reindex(columns=ERRORS).sum(axis=1, min_count=1)


def _measures(results: Results) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each one's name, and its `value` for each model and product."""
    has_marks = not results.chosen["models"] and any(terms.model for terms in results.desk.products.values())
    for source, column, name in _MEASURES:
        if len(table := results.tables.get(source, pd.DataFrame())):
            for key in {"instrument", "part"} & set(table.columns):
                table = table[table[key] == "total"]
            figures = table[["model", "product", "currency"]].assign(
                model=table["model"].fillna(MARKED), value=table[column], error=_whole_error(table)
            )
            if (
                has_marks
                and MARKED not in set(figures["model"])
                and MARKED in (sums := _book_sums(results, column)).index
            ):
                # `compare` priced every trade under every model, and none of its totals is the marked book's.
                figures = figures[~is_total(figures)].reset_index(drop=True)
                figures.loc[len(figures)] = [
                    MARKED,
                    TOTAL,
                    *sums.loc[MARKED, ["currency", "value"]],
                    _whole_error(sums)[MARKED],
                ]
            yield name.format(unit=results.vega_unit), figures.dropna(subset="value")


def _under(table: pd.DataFrame, results: Results) -> str:
    """Which model speaks for the book, where that is not plain."""
    model = next(iter(table["model"]), MARKED)
    return f", under {model}" * (model != MARKED and len(results.desk.config.models) > 1)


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
            wide = wide.assign(currency=wide["product"].map(results.desk.currencies))
            yield trade_view("The trades", wide[~is_total(wide)], "", columns, next(iter(measures)), everything=True)
        return
    book = book.sort_values("model", key=lambda models: models != MARKED, kind="stable")
    # Models may price different trades, and their totals then do not compare.
    if len(counts := _book_sums(results, "price")["trades"]):
        book = book.assign(trades=book["model"].map(counts).astype("Int64"))
        columns = [("trades", "trades", "{:,}".format), *columns]
    book = book.assign(model=book["model"].map(part_names(list(book["model"]))))
    yield view_of("The book", book.drop(columns="product"), "", [*text("model"), *columns])


def _causes(results: Results) -> pd.DataFrame | None:
    """The parts of the book's P&L, and from that its change in value."""
    table, split = results.tables.get("explain"), results.tables.get("daily_pnl")
    if table is None or split is None or not len(table := _leading(table[table["product"] == TOTAL])):
        return None
    parts = table.set_index("part")[["amount", *ERRORS, "predicted", "unexplained"]]
    book = _leading(split[split["product"] == TOTAL]).iloc[0]
    for name in ("market", "exercise", "new", "amended", "ended", "pnl"):
        error, left = book[f"{name}_std_error".removeprefix("pnl_")], parts["unexplained"]["total"] * (name in _SUMS)
        other = book["numerical_error"] if name in ("market", "pnl") else math.nan
        parts.loc[name] = [book[name], error, other, book[name] - left, left]
    causes = {name: cause for name, cause in _CAUSES.items() if name in parts.index}
    return parts.loc[list(causes)].assign(cause=list(causes.values()))


def pnl(results: Results) -> Iterator[View]:
    if (causes := _causes(results)) is not None:
        columns = [*text("cause"), *money("amount", *ERRORS, "predicted", "unexplained")]
        view = view_of(f"P&L since {results.previous_day}, by cause", causes, "explain", columns)
        yield replace(view, sums=tuple(list(causes.index).index(part) for part in _SUMS))


def headlines(results: Results) -> list[tuple[str, str, str]]:
    """The book's figures under the model that speaks for it: each one's name, amount and both errors together."""
    figures: dict[str, tuple[float, float]] = {}
    for name, table in _measures(results):
        if name not in ("P&L", "unexplained change") and len(book := _leading(table[table["product"] == TOTAL])):
            figures[("value" if name == "price" else name) + _under(book, results) * (not figures)] = (
                book["value"].iloc[0],
                book["error"].iloc[0],
            )
        if name == "price" and (causes := _causes(results)) is not None:
            figures[f"P&L since {results.previous_day}"] = causes["amount"]["pnl"], _whole_error(causes)["pnl"]
    form = cash_format([max((abs(value) for value, _ in figures.values()), default=0.0)])
    return [(name, form(value), "" if pd.isna(error) else form(error)) for name, (value, error) in figures.items()]


def todays_decisions(results: Results) -> Iterator[View]:
    if len(table := results.tables.get("events", pd.DataFrame())):
        today = table[table["date"] == str(results.desk.config.asof)]
        yield decision_view("To be decided today", _under_marks(results, today))


def trade_changes(results: Results) -> Iterator[View]:
    if not len(table := results.tables.get("trade_changes", pd.DataFrame())):
        return
    split = _under_marks(results, results.tables.get("daily_pnl", pd.DataFrame(columns=LAYOUTS["daily_pnl"].columns)))
    by_trade = split.groupby("product")[list(set(_PNL_OF.values()))].first().stack().to_dict()
    table = table.assign(
        amount=[by_trade.get((name, _PNL_OF[how])) for name, how in zip(table["product"], table["change"])]
    )
    columns = [*text("product", "change", "keys"), ("amount", "P&L from it", cash)]
    yield view_of("Trades that came, went or changed", table, "trade_changes", columns)


def _under_marks(results: Results, table: pd.DataFrame) -> pd.DataFrame:
    """A trade that has left the book has no mark, and still counts in a change."""
    marks = {name: results.desk.mark(name) for name in results.contracts}
    return table[(table["product"].map(marks).fillna(table["model"]) == table["model"]) & ~is_total(table)]


def group_totals(results: Results) -> Iterator[View]:
    """A row for each group, with the measures across."""
    if "totals" not in results.tables:
        return
    table = results.tables["totals"].dropna(subset="by")
    table = table.assign(group=table["group"].fillna(""))
    base, moved = _leading(table[table["scenario"].isna()]), _leading(table.dropna(subset="scenario"))
    if len(base):
        keys, base = (
            ["model", "by", "group", "currency"],
            base.assign(currency=base["currency"].astype(object).fillna("")),
        )
        wide = base.pivot(index=keys, columns="measure", values="value")
        held = base.sort_values("measure", key=lambda names: names != "price")  # a change counts removed trades too
        wide = wide.assign(trades=held.groupby(keys)["trades"].first()).reset_index()
        columns: list[Column] = [
            *text(*keys[:3]),
            ("trades", "trades", "{:,}".format),
            *money(*base["measure"].unique()),
        ]
        yield view_of("Totals by group", wide, "totals", columns)
    if len(moved):
        columns = [*text("scenario", "model", "by", "group"), ("value", "change", cash), *money(*ERRORS)]
        yield view_of("Scenarios by group", moved, "totals", columns)


def largest_risks(results: Results) -> Iterator[View]:
    """The quotes and scenarios that move the book most."""
    tables = results.tables
    for name, unit in (("delta", "bp"), ("vega", results.vega_unit)):
        if name in tables:
            table = tables[name]
            book = _leading(
                table[(table["product"] == TOTAL) & ~table["instrument"].isin(["total", "price"]) & (table[name] != 0)]
            )
            if len(results.desk.books) > 1:
                book = book.assign(factor=named_with(book, "factor", "quote_currency"))
            columns = [("factor", "quote", None), *money(name)]
            yield view_of(
                f"Quotes by {name} per {unit}{_under(book, results)}",
                largest(book, name, _TOP).drop(columns="product"),
                "",
                columns,
            )
    if "fx_delta" in tables:
        book = _leading(tables["fx_delta"][tables["fx_delta"]["product"] == TOTAL])
        columns = [*text("pair"), ("fx_delta", "delta", cash)]
        yield view_of("FX spots by delta per 1%", largest(book, "fx_delta", _TOP).drop(columns="product"), "", columns)
    for name, title in (("scenarios", "Worst scenarios"), ("pnl", "Worst days")):
        if name in tables:
            table = tables[name]
            book = _leading(table[table["product"] == TOTAL] if "product" in table else table)
            yield view_of(
                title, book[book["change"] < 0].nsmallest(_TOP, "change"), "", [*text("scenario"), *money("change")]
            )


def largest_trades(results: Results) -> Iterator[View]:
    """Each under the model that marks it, and ranked in the reporting currency."""
    rates = {currency: results.desk.fx.rate(currency) for currency in results.desk.books}
    for name, table in _measures(results) if len(results.contracts) > _TOP else ():
        marked = _under_marks(results, table[table["value"] != 0])
        marked = marked.assign(size=marked["value"] * marked["currency"].map(rates).fillna(1.0))
        columns = [*text("product"), ("value", name.partition(" per ")[0], cash)]
        yield view_of(f"Trades by {name}", largest(marked, "size", _TOP), "", columns)
