"""A table of text, how its numbers are written, and how a long one is cut."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from lmmtool.analytics.totals import MARKED
from lmmtool.readers.trade_row import TOTAL

Column = tuple[str, str, Callable[[Any], str] | None]  # name, header, format; without a format it is text

MOST_ROWS = 5000  # beyond which a browser is slow, and the CSV file serves better
FEW_TRADES = 12
_SCREEN_ROWS = 25
_LARGEST = 10
_MOST_DECIMALS = 12
SUBTOTAL = "subtotal"
ERRORS = ("std_error", "numerical_error")


@dataclass(frozen=True)
class View:
    title: str
    headers: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    source: str
    note: str = ""  # what was left out
    pinned: int = 0  # leading rows, the totals, that sorting leaves in place
    sums: tuple[int, ...] = ()  # other rows that stand out


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Plain values, with None where a cell does not apply."""
    cells = table.astype(object).where(table.notna(), None)
    return [dict(zip(table.columns, row)) for row in cells.to_numpy().tolist()]


def amount(value: float, digits: int = 6) -> str:
    if value == 0 or not 1e-5 <= abs(value) < 1e15:
        return f"{value:.3g}"
    return f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"


def medium(value: float) -> str:
    return amount(value, 4)


def rate(value: float) -> str:
    return f"{100 * value:.4f}%"


def vol(value: float) -> str:
    """Normal vols read best in bp, and lognormal ones are never so small."""
    return f"{1e4 * value:.2f}bp" if abs(value) < 0.03 else f"{100 * value:.3f}%"


def text(*names: str) -> list[Column]:
    return [(name, name.replace("_", " "), None) for name in names]


def cash(value: float) -> str:
    """The format of a column of money. In a table, all such columns get the same decimals."""
    return cash_format([abs(value)])(value)


def cash_format(peaks: Sequence[float]) -> Callable[[float], str]:
    return f"{{:z,.{_decimals(peaks)}f}}".format


def _decimals(peaks: Sequence[float]) -> int:
    """From the largest of each column: six digits of a small amount, and cents where some column needs them."""
    largest = max(peaks, default=0.0)
    if largest < 100:
        return min(5 - math.floor(math.log10(largest)), _MOST_DECIMALS) if largest >= 10.0**-_MOST_DECIMALS else 0
    return 2 if largest < 10_000 or any(0.005 <= peak < 10 for peak in peaks) else 0


def money(*names: str) -> list[Column]:
    return [(name, name.replace("_", " "), cash) for name in names]


def is_total(table: pd.DataFrame) -> pd.Series:
    """The book's rows, and those of its groups, which are named as in `TOTAL desk=rates`."""
    return table["product"].astype(str).str.fullmatch(f"{TOTAL}( .+=.*)?")


def largest(table: pd.DataFrame, column: str, count: int) -> pd.DataFrame:
    return table.sort_values(column, key=lambda values: -values.abs(), kind="stable").head(count)


def with_subtotals(table: pd.DataFrame) -> pd.DataFrame:
    """Only the whole book is shown as TOTAL. A group is a part of it, and so is one model of a marked book."""
    if "product" not in table or not (sums := is_total(table)).any():
        return table
    models = next((table[key] for key in ("model", "priced_by") if key in table), pd.Series(MARKED, table.index))
    is_part = (table["product"] != TOTAL) | ((models != MARKED) & (models == MARKED).any())
    return table.assign(product=table["product"].mask(sums & is_part, SUBTOTAL + table["product"].str[len(TOTAL) :]))


def part_names(models: Sequence[str]) -> dict[str, str]:
    """For their sums, where those stand beside the marked book's."""
    return {model: f"{model} ({SUBTOTAL})" if MARKED in models and model != MARKED else model for model in models}


def view_of(title: str, table: pd.DataFrame, source: str, columns: Sequence[Column]) -> View:
    """Columns with nothing in them are left out. Rows of several currencies say which."""
    if "currency" in table and table["currency"].nunique() > 1:
        first = next((n for n, (_, _, form) in enumerate(columns) if form), len(columns))
        columns = [*columns[:first], ("currency", "ccy", None), *columns[first:]]
    rows = records(with_subtotals(table).head(MOST_ROWS)[list(dict.fromkeys(name for name, _, _ in columns))])
    shown = [column for column in columns if any(row[column[0]] is not None for row in rows)]
    amounts = (name for name, _, form in shown if form is cash and not name.endswith("error"))
    in_cash = cash_format([max(abs(row[name] or 0) for row in rows) for name in amounts])
    forms = [(name, in_cash if form is cash else form or str) for name, _, form in shown]
    cells = [["" if row[name] is None else form(row[name]) for name, form in forms] for row in rows]
    headers, numeric = [header for _, header, _ in shown], [form is not None for _, _, form in shown]
    note = f"The first {MOST_ROWS:,} of {len(table):,} rows." * (len(table) > MOST_ROWS)
    return View(title, headers, cells, numeric, source and f"{source}.csv", note)


def trade_view(
    title: str, table: pd.DataFrame, source: str, columns: Sequence[Column], by: str, everything: bool
) -> View:
    """A book's totals come first. Where not all its rows fit, those that are largest in the column `by` are kept."""
    is_book = table["product"].nunique() > FEW_TRADES and len(table) > _SCREEN_ROWS
    if not is_book and len(table) <= MOST_ROWS:
        return view_of(title, table, source, columns)
    sums = is_total(table)
    totals, trades = table[sums].head(MOST_ROWS // 2), table[~sums]
    room, note = MOST_ROWS - len(totals) if everything else _LARGEST, ""
    if len(trades) > room:
        note = f"Of the trades' {len(trades):,} rows, the {room:,} largest in {by.replace('_', ' ')}."
        trades = largest(trades, by, room)
    view = view_of(title, pd.concat([totals, trades]), source, columns)
    return replace(view, note=note, pinned=len(totals) if len(totals) <= _LARGEST else 0)
