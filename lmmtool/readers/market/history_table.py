"""A history of quotes, as levels or as moves: a row for each day, or for each day and quote."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import date
from functools import partial
from itertools import compress
from operator import not_
from typing import NamedTuple

import numpy as np

from lmmtool.base import limits, notes
from lmmtool.base.errors import InputError, listing
from lmmtool.base.units import date_readings
from lmmtool.numerics.arrays import Array
from lmmtool.readers.tables.account import Row
from lmmtool.readers.tables.cells import Files
from lmmtool.readers.tables.headers import header_role, header_unit
from lmmtool.readers.tables.table import Table
from lmmtool.spec.currencies import pair_of
from lmmtool.spec.market import HistoryFile

_SUMMARY = re.compile(r"(grand |sub)?totals?|sum|mean|average|median|min|max|(std|st)\.? ?dev\w*", re.IGNORECASE)
_STRIKE = re.compile(r" [+-]?[\d.]+(bp|%)(?= |$)")
_FEWEST = 8  # days, from which levels can be told from moves
_LIKE_LEVELS, _LIKE_UNDATED_LEVELS, _LIKE_MOVES = 0.3, 0.1, 0.8  # in roughness
_NEAR_ZERO = 0.002  # between levels larger than this, a zero is no level


class Day(NamedTuple):
    name: str
    place: str
    day: date | None
    values: Array  # [column]: NaN where the file has none


class History(NamedTuple):
    place: str  # of its header
    headers: list[str]
    days: list[Day]  # in order, if they are levels
    are_levels: bool


def _header_of(names_a_quote: Callable[[str], bool], rows: list[Row], _: Collection[str]) -> int:
    def is_header(row: Row) -> bool:
        is_long = {"date", "quote"} <= {role[0] for cell in row.cells if (role := header_role(cell))}
        return is_long or (not date_readings(row.cell(0)) and any(map(names_a_quote, filter(None, row.cells[1:]))))

    return next((n for n, row in enumerate(rows[:100]) if is_header(row)), 0)


def _unit(header: str, source: HistoryFile) -> str | None:
    """The unit of a strike in a header is not its cells'. Moves that state no other have had it since release 1.1."""
    if (rest := _STRIKE.sub("", header)) == header:
        return None
    return header_unit(rest) or source.unit or ("decimal" if source.values == "levels" else None)


def _figures(table: Table, row: Row, units: Mapping[int, str | None]) -> Array:
    return np.array([table.number(row, column, unit) for column, unit in units.items()], float)


def _day(table: Table, row: Row, column: int, values: Array) -> Day:
    day = table.time(row, column) if date_readings(row.cell(column)) else None
    return Day(row.cell(column) or f"line {row.line}", table.place(row), day if isinstance(day, date) else None, values)


def _rows_of_days(table: Table, column: int) -> list[Row]:
    is_dated = 2 * sum(bool(date_readings(row.cell(column))) for row in table.rows) > len(table.rows)
    rows = []
    for row in table.rows:
        if _SUMMARY.fullmatch(name := row.cell(column).rstrip(":")) or (is_dated and not re.search(r"\d", name)):
            table.leave_out(row, "it is not a day")
        elif is_dated and not date_readings(name):
            raise table.fail(row, f"'{name}' is not a date, and the other days are. Write it as 2026-03-19.")
        else:
            rows.append(row)
    return rows


def _currencies(table: Table, wanted: Sequence[str]) -> list[str]:
    """Of each row that is kept, where the table says."""
    if not any(wanted) or (column := table.column("currency")) is None:
        return [""] * len(table.rows)
    found = [row.cell(column).upper() for row in table.rows]
    is_kept = [not each or each in wanted or bool(pair_of(each)) for each in found]
    if not any(is_kept):
        raise table.fail(table.header, f"no row is in {listing(wanted)} (found: {listing(found)}). Check the file.")
    for row in compress(table.rows, map(not_, is_kept)):
        table.leave_out(row, f"its currency is not {listing(wanted)}", warn=False)
    table.rows = list(compress(table.rows, is_kept))
    return list(compress(found, is_kept))


def _long_name(currency: str, curve: str, label: str) -> str:
    return next(filter(pair_of, (label, curve, currency)), " ".join(filter(None, (currency, curve, label))))


def _read(table: Table, source: HistoryFile, currencies: Sequence[str]) -> tuple[list[str], list[Day]]:
    if table.has("tenor", "contract") is not None and table.has("quote") is not None:
        days, labels, values = table.required(0, "date"), table.column("tenor", "contract"), table.required(2, "quote")
        found = _currencies(table, currencies)
        owners = {
            row.line: each * (len(currencies) > 1 or each not in currencies) for row, each in zip(table.rows, found)
        }
        rows, curves = _rows_of_days(table, days), table.column("curve")
        names = [_long_name(owners[row.line], row.cell(curves), row.cell(labels)) for row in rows]
        headers = np.array(list(dict.fromkeys(names)))
        if len(rows) * len(headers) > 10 * limits.TABLE_CELLS:
            raise table.fail(table.header, "it has too many quotes. Give a row for each day, and a column for each.")
        spread = (np.where(headers == n, _figures(table, row, {values: None}), np.nan) for row, n in zip(rows, names))
        return headers.tolist(), [_day(table, row, days, each) for row, each in zip(rows, spread)]
    days = table.use(table.has("date") or 0, "day")
    columns = [table.use(n, "history") for n in range(len(table.header.cells)) if n != days]
    titles = [table.header.cells[n] for n in columns]
    units = {column: _unit(title, source) for column, title in zip(columns, titles)}
    return titles, [_day(table, row, days, _figures(table, row, units)) for row in _rows_of_days(table, days)]


def _merged(days: list[Day], rule: str) -> list[Day]:
    """One for each date. Repeats that agree are one day."""
    kept: dict[object, Day] = {}
    for each in days:
        first = kept.setdefault(each.day or each.place, each)
        if (np.abs(first.values - each.values) > 1e-12).any():
            cause = f"{each.place}: {each.name} has other figures than on {first.place.rpartition(', ')[2]}"
            if rule == "fail":
                raise InputError(f"{cause}. Remove one, or set duplicates: first or last beside the file's name.")
            notes.warn("duplicate_quote", f"{cause}; the {rule} is used.", "Remove one of them.")
        winner, other = (each.values, first.values) if rule == "last" else (first.values, each.values)
        kept[each.day or each.place] = first._replace(values=np.where(np.isnan(winner), other, winner))
    return list(kept.values())


def _roughness(column: Array) -> float:
    """A series' steps over its size. That is 1.4 for independent moves, and near nothing for levels."""
    if len(known := column[~np.isnan(column)]) < _FEWEST or not np.ptp(known):
        return np.nan
    return float(np.sqrt(np.mean(np.diff(known) ** 2) / np.mean(known**2)))


def _require_moves(name: str, headers: list[str], days: list[Day]) -> None:
    for header, column in zip(headers, np.array([each.values for each in days]).T):
        has_one_sign = not (column <= 0).any() or not (column >= 0).any()
        if _roughness(column) < (_LIKE_LEVELS if days[0].day else _LIKE_UNDATED_LEVELS * has_one_sign):
            cause = f"{name}: '{header}' changes so little from row to row that it looks like a level, not a move"
            raise InputError(f"{cause}. Set values: levels or values: moves beside the file's name.")


def _as_levels(name: str, days: list[Day]) -> list[Day]:
    """In order, and without the zeros that stand for no figure."""
    if undated := [each for each in days if each.day is None]:
        raise InputError(f"{undated[0].place}: levels need their dates, to be put in order. Write it as 2026-03-19.")
    days = sorted(days, key=lambda each: each.day or date.min)
    table = np.array([each.values for each in days])
    for column in table.T:
        if len(known := np.flatnonzero(np.nan_to_num(column))):
            around = np.interp(np.arange(len(column)), known, np.abs(column[known]))
            column[(column == 0) & (around > _NEAR_ZERO)] = np.nan
    if all(_roughness(column) > _LIKE_MOVES for column in table.T):
        raise InputError(f"{name}: its figures look like moves, not levels. Set values: moves, or check the file.")
    return [each._replace(values=values) for each, values in zip(days, table)]


def read_history(
    files: Files, source: HistoryFile, currencies: Sequence[str], names_a_quote: Callable[[str], bool]
) -> History:
    table = Table(files, source.file, source, header_of=partial(_header_of, names_a_quote))
    headers, days = _read(table, source, currencies)
    table.finish()
    days = _merged(days, source.duplicates or "fail")
    if closed := [each.name for each in days if np.isnan(each.values).all()]:
        files.account.add(source.file, "days", listing(closed), "left out", "without any figure, as on a holiday")
    days = [each for each in days if not np.isnan(each.values).all()]
    are_levels = source.values == "levels"
    if not 1 <= len(days) - are_levels <= limits.SCENARIOS:
        raise InputError(
            f"{source.file} needs a header of risk factors, and from 1 to {limits.SCENARIOS:,} days' moves."
        )
    if source.values is None:
        _require_moves(source.file, headers, days)
    return History(
        table.place(table.header), headers, _as_levels(source.file, days) if are_levels else days, are_levels
    )
