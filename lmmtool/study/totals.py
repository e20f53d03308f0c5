"""Sums over a book's trades: by model, across the models that mark them, and by group."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from lmmtool.readers.trade_row import TOTAL
from lmmtool.study.book import Book
from lmmtool.study.job_tables import estimate
from lmmtool.study.market_tables import Rows

MARKED = "marked"  # stands for the model in a sum of each trade under its own
_SUMMED = {"prices": "price", "vega": "vega", "vega_by_expiry": "vega", "delta": "delta", "gamma": "gamma"}
_PLACE = ("curve", "instrument", "expiry", "tenor", "label", "strike", "strike_offset", "factor")


def summed(column: str, rows: Rows) -> dict[str, Any]:
    """Trades share their scrambles, so they are added scramble by scramble."""
    by_count: dict[int, Any] = {}
    for row in rows:
        by_count[len(row["_replicates"])] = by_count.get(len(row["_replicates"]), 0.0) + row["_replicates"]
    simulated = [replicates for count, replicates in by_count.items() if count > 1]
    if len(simulated) < 2:
        return estimate(column, np.zeros(1) + sum(by_count.values()))
    # Unlike counts of scrambles cannot be paired. Two replicates then carry the mean and the sum of the errors.
    mean = sum(replicates.mean() for replicates in by_count.values())
    error = sum(estimate(column, replicates)["std_error"] for replicates in simulated)
    return estimate(column, np.array([mean - error, mean + error]))


def by_model(book: Book, rows: Rows, marked: bool) -> dict[str, Rows]:
    """The rows of the book's trades under each model, and if `marked` under each trade's own."""
    members, groups = set(book.members), dict[str, Rows]()
    for row in (row for row in rows if row["product"] in members):
        groups.setdefault(row["model"], []).append(row)
    if marked:
        every = [row for own in groups.values() for row in own]
        groups[MARKED] = [row for row in every if book.mark(row["product"]) == row["model"] or row.get("_was_mark")]
    return {model: own for model, own in groups.items() if own}


def total_rows(book: Book, rows: Rows, column: str) -> Iterator[dict[str, Any]]:
    for model, own in by_model(book, rows, book.is_marked).items():
        places: dict[tuple[Any, ...], Rows] = {}
        for row in own:
            places.setdefault(tuple(map(row.get, _PLACE)), []).append(row)
        for alike in places.values():
            place = {key: value if key in _PLACE else None for key, value in alike[0].items()}
            yield place | {"model": model, "product": TOTAL} | summed(column, alike)


def by_group(book: Book, rows: Rows, column: str, measure: str, scenario: str | None = None) -> Rows:
    """Rows of totals.csv."""
    found: Rows = []
    for model, own in by_model(book, rows, len(book.models) > 1).items():
        for by in (None, *book.groupings):
            groups: dict[str | None, Rows] = {}
            for row in own:
                groups.setdefault(by and book.products[row["product"]].labels.get(by, ""), []).append(row)
            for group, alike in groups.items():
                place = {"measure": measure, "scenario": scenario, "model": model, "by": by, "group": group}
                found.append(place | {"trades": len({row["product"] for row in alike})} | summed("value", alike))
    return found


def add_totals(book: Book, tables: dict[str, Rows]) -> None:
    if not (book.has_total or book.groupings):
        return
    for table, column in _SUMMED.items():
        rows = list(tables.get(table, ()))
        whole = [row for row in rows if row.get("instrument", "total") == "total"]
        tables.setdefault("totals", []).extend(by_group(book, whole, column, column))
        if rows and book.has_total:
            tables[table] += total_rows(book, rows, column)
