"""Tables of Greeks and hedges."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

from lmmtool.app.results import Results
from lmmtool.base.errors import listing
from lmmtool.base.units import label
from lmmtool.readers.trade_row import TOTAL
from lmmtool.report.table import (
    ERRORS,
    FEW_TRADES,
    Column,
    View,
    cash,
    is_total,
    money,
    part_names,
    rate,
    records,
    text,
    trade_view,
    view_of,
)

_MOST_LADDERS = 6


def _ladders(
    title: str,
    table: pd.DataFrame,
    totals: pd.DataFrame,
    column: str,
    name: Callable[[Any], str],
    source: str,
    across: int,
) -> Iterator[View]:
    """One table for each product, with the models across, and without the rows that are zero under all."""
    products = list(dict.fromkeys(totals["product"]))
    if len(products) > _MOST_LADDERS:
        products = [TOTAL] if TOTAL in products else products[:_MOST_LADDERS]
    for product in products:
        models = list(totals.loc[totals["product"] == product, "model"])
        headers = part_names(models) if product == TOTAL else dict(zip(models, models))
        cells: dict[str, dict[str, float]] = {}
        own = table[table["product"] == product]
        is_mixed, currency = (
            own["quote_currency"].nunique() > 1,
            totals["currency"][totals["product"] == product].iloc[0],
        )
        for row in records(own):
            cells.setdefault(f"{row['quote_currency']} " * is_mixed + name(row), {})[row["model"]] = row[column]
        sums = records(totals[totals["product"] == product])
        cells["total"] = {row["model"]: row[column] for row in sums}
        for error in ERRORS:
            cells[error.replace("_", " ")] = {row["model"]: row[error] for row in sums if row[error] is not None}
        largest = max(abs(value) for row in cells.values() for value in row.values())
        decimals = max(3 - math.floor(math.log10(largest)), 0) if largest > 1e-12 else 0
        for first in range(0, len(models), across):
            some = models[first : first + across]
            rows = [
                [key, *(f"{round(row[model], decimals) + 0.0:,.{decimals}f}" if model in row else "" for model in some)]
                for key, row in cells.items()
                if key == "total" or any(round(row.get(model, 0), decimals) for model in some)
            ]
            yield View(
                f"{title}: {product}" + f", in {currency}" * (totals["currency"].nunique() > 1),
                ["", *map(headers.__getitem__, some)],
                rows,
                [False] + [True] * len(some),
                f"{source}.csv",
            )


def vega_views(results: Results, across: int, everything: bool) -> Iterator[View]:
    vega = results.tables["vega"]

    def name(row: dict[str, Any]) -> str:
        return f"{row['instrument']} {label(row['expiry']) if row['expiry'] else 'flat'}"

    rows, totals = results.tables.get("vega_by_expiry", vega[:0]), vega[vega["instrument"] == "total"]
    yield from _ladders(
        f"Vega by expiry, per {results.vega_unit}", rows, totals, "vega", name, "vega_by_expiry", across
    )
    yield from _by_trade(results, "vega", everything)


def delta_views(results: Results, across: int, everything: bool) -> Iterator[View]:
    delta = results.tables["delta"]
    whole = delta["instrument"] == "total"
    several = delta["curve"].nunique() > 1

    def name(row: dict[str, Any]) -> str:
        return " ".join(filter(None, (row["curve"] if several else None, row["instrument"], row["label"])))

    yield from _ladders("Delta per bp", delta[~whole], delta[whole], "delta", name, "delta", across)
    yield from _by_trade(results, "delta", everything)
    if "fx_delta" in results.tables:
        columns = [*text("model", "product", "pair"), ("fx_delta", "delta", cash), *money("std_error")]
        title = f"FX delta in {results.desk.fx.reporting}, per 1% rise of the spot"
        yield trade_view(title, results.tables["fx_delta"], "fx_delta", columns, "fx_delta", everything)
    if "gamma" in results.tables:
        columns = [*text("model", "product"), *money("gamma", "std_error"), ("bump_bp", "bump (bp)", "{:g}".format)]
        title = "Parallel gamma, per bp squared"
        yield trade_view(title, results.tables["gamma"], "gamma", columns, "gamma", everything)


def plan_view(table: pd.DataFrame) -> View:
    """A row for each way in which a Greek was taken, with its trades."""
    table = table.assign(
        bump=[f"{bump:g} {unit}" if bump > 0 else None for bump, unit in zip(table["bump"], table["unit"])]
    )
    keys = ["greek", "model", "method", "bump", "sides", "refit", "reason"]
    ways = table.groupby(keys, sort=False, dropna=False)["product"].agg(trades="size", products=listing).reset_index()
    columns = [*text(*keys), ("trades", "trades", "{:,}".format), *text("products")]
    return view_of("How each Greek was computed", ways, "risk_plans", columns)


def _by_trade(results: Results, name: str, everything: bool) -> Iterator[View]:
    """The vegas or deltas of a book, whose trades are too many for a ladder each."""
    table = results.tables[name]
    if table["product"].nunique() <= _MOST_LADDERS:
        return
    whole, who, sizes = table["instrument"] == "total", text("model", "product"), money(name, *ERRORS)
    yield trade_view(f"Total {name} by trade", table[whole], name, [*who, *sizes, *text("method")], name, everything)
    if everything:
        quotes = _without_dust(table[~whole & ~is_total(table)], name)
        columns = [*who, *text("factor"), *sizes]
        yield trade_view(f"{name.title()} by trade and quote", quotes, name, columns, name, everything)


def _without_dust(table: pd.DataFrame, column: str) -> pd.DataFrame:
    sizes = table[column].abs()
    return table[sizes > 1e-4 * sizes.groupby([table["model"], table["product"]]).transform("max")]


def hedge_views(tables: dict[str, pd.DataFrame], everything: bool) -> Iterator[View]:
    ticket: list[Column] = [("strike", "strike", rate), ("notional", "notional (pay +)", cash)]
    if "book_hedge" in tables:
        columns = [*text("name", *["type", "start", "end"] * everything), *ticket]
        yield view_of("Hedge of the book", tables["book_hedge"], "book_hedge", columns)
    if "hedge_frontier" in tables:
        columns = [("trades", "trades", "{:g}".format), ("risk", "a day's P&L (sd)", cash)]
        columns += [("variance_share", "variance left", "{:.1%}".format), ("cost", "cost", cash)]
        yield view_of("Risk left against cost", tables["hedge_frontier"], "hedge_frontier", columns)
    if "hedge_residuals" in tables:
        columns = [*text("model", "product", "risk"), ("before", "gross before", cash), ("after", "gross after", cash)]
        left = tables["hedge_residuals"]
        yield trade_view("What the hedge leaves", left, "hedge_residuals", columns, "after", everything)
    if not everything and "book_hedge" in tables:
        return
    hedges, columns = _without_dust(tables["hedge"], "notional"), [*text("instrument", "curve", "label"), *ticket]
    groups = hedges.groupby(["model", "product"], sort=False)
    if groups.ngroups > FEW_TRADES:
        columns = [*text("model", "product"), *columns]
        yield trade_view("Hedge of each trade", hedges, "hedge", columns, "notional", everything)
    else:
        yield from (view_of(f"Hedge of {name} under {model}", rows, "hedge", columns) for (model, name), rows in groups)
