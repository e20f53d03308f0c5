"""Curve quotes, discount factors, zero rates, fixings and correlations, from their tables."""

import re
from datetime import date

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError, nearest
from lmmtool.base.units import Time, date_readings, month_number, parse_period, percent
from lmmtool.market.calendar import Calendar
from lmmtool.market.tables.cells import Files, Row
from lmmtool.market.tables.ore import OreFile, is_ore
from lmmtool.market.tables.quotes import CurveQuote, Fixing
from lmmtool.market.tables.table import Table
from lmmtool.numerics.arrays import Array
from lmmtool.spec.market import CurveFile, TableFile

_INSTRUMENTS = {
    "deposit": "deposit deposits depo dep cash mm",
    "fra": "fra fras",
    "future": "future futures fut",
    "ois": "ois",
    "swap": "swap swaps irs par",
    "basis": "basis basisswap tenorbasis",
}
_SYNONYMS = {word: name for name, words in _INSTRUMENTS.items() for word in words.split()}
_FRA = re.compile(r"(\d[\w.]*?)\s*[x\u00d7*/-]\s*(\d[\w.]*)")
_IMPLAUSIBLE_RATE = 0.3


def read_curve_quotes(files: Files, source: CurveFile, calendar: Calendar | None) -> list[CurveQuote]:
    if is_ore(files.read(source.file), source.file):
        return OreFile(files.read(source.file), source.file, calendar).curve_quotes()
    table = Table(files, source.file, source)
    labels = table.required(0, "tenor", "maturity", "date", "time", "expiry")
    values = None if table.column("bid") is not None and table.column("quote") is None else table.required(1, "quote")
    quotes = []
    for row in table.rows:
        instrument = _instrument(table, row, row.cell(labels), source)
        mid = table.mid(row, values, "decimal" if instrument == "future" else None)
        if mid is None:
            notes.warn(f"{table.place(row)}: left out {instrument} {row.cell(labels)}, which has no quote.")
            continue
        start, end = _dates(table, row, labels, instrument, calendar)
        value = mid[0]
        if instrument == "future":
            if not 70 < value < 110:
                raise table.fail(row, f"{value:g} is no futures price. Quote it as 100 minus the rate, as in 96.25.")
            value = 1 - value / 100 - (table.number(row, table.column("convexity")) or 0.0)
        _require_plausible(table, row, values if values is not None else table.required(1, "bid"), value)
        term = row.cell(table.column("index_tenor"))
        quotes.append(
            CurveQuote(
                row.cell(table.column("curve")) or source.curve or _default_curve(instrument, calendar),
                instrument,
                start,
                end,
                value,
                table.place(row),
                table.parse(row, term, parse_period) if term else source.index_tenor,
                row.cell(table.column("against")) or source.against,
            )
        )
    return quotes


def _default_curve(instrument: str, calendar: Calendar | None) -> str:
    if calendar is None:
        return "discount"
    return calendar.conventions.overnight_index if instrument == "ois" else calendar.conventions.index


def _instrument(table: Table, row: Row, label: str, source: CurveFile) -> str:
    word = re.sub(r"[\W_]", "", row.cell(table.column("instrument")).lower())
    if word and word not in _SYNONYMS:
        raise table.fail(row, f"unknown instrument '{word}'. {nearest(word, _INSTRUMENTS)}")
    if not (word or source.instrument or _FRA.fullmatch(label.lower())):
        raise table.fail(row, "it names no instrument. Add that column, or set it as in {file: ..., instrument: swap}.")
    return _SYNONYMS.get(word) or source.instrument or "fra"


def _dates(table: Table, row: Row, column: int, instrument: str, calendar: Calendar | None) -> tuple[Time, Time]:
    label = row.cell(column).lower()
    start: Time = 0.0
    if instrument == "future":
        if calendar is None:
            raise table.fail(row, "futures need a dated market. Add asof and conventions.")
        day = table.time(row, column) if date_readings(label) else table.parse(row, label, _contract_month)
        assert isinstance(day, date)
        start, end = calendar.future_period(day)
        if start < calendar.asof:
            raise table.fail(row, f"this future began to accrue on {start}. Remove it, and use a deposit or OIS.")
        return start, end
    if instrument == "fra":
        if not (match := _FRA.fullmatch(label)):
            raise table.fail(row, f"'{label}' is no FRA. Write start and end, as in 3x9 or 3M-9M.")
        start, last = (table.parse(row, part + "m" * part.isdigit(), parse_period) for part in match.groups())
        if last <= start:
            raise table.fail(row, f"the FRA '{label}' does not end after it starts. Write start and end, as in 3x9.")
        return start, last
    maturity, begins = _maturity(table, row, column), table.column("start")
    if begins is not None and row.cell(begins):
        return _forward_start(table, row, table.time(row, begins), maturity, calendar)
    return start, maturity


def _forward_start(table: Table, row: Row, start: Time, end: Time, calendar: Calendar | None) -> tuple[Time, Time]:
    if not isinstance(start, date) or calendar is None:
        raise table.fail(row, "a start must be a date, in a dated market. Write it as 2026-03-19, or leave it out.")
    if start < calendar.asof:
        raise table.fail(row, f"it began to accrue on {start}, before asof. Remove it.")
    return (0.0, end) if start == calendar.spot else (start, calendar.advance(start, end))


def _maturity(table: Table, row: Row, column: int) -> Time:
    time = table.time(row, column)
    if isinstance(time, float) and not 0 <= time <= 150:
        raise table.fail(row, f"'{row.cell(column)}' is not between 0 and 150 years. Give its unit, as in 360D.")
    return time


def _contract_month(label: str) -> date:
    """From 2025-06, Jun25 or M25."""
    if match := re.fullmatch(r"(\d{4})[-/]?(0[1-9]|1[0-2])", label):
        return date(int(match[1]), int(match[2]), 1)
    if match := re.fullmatch(r"([a-z]+)[\s-]*(?:20)?(\d\d)", label):
        code = "fghjkmnquvxz".find(match[1]) + 1 if len(match[1]) == 1 else month_number(match[1])
        if code:
            return date(2000 + int(match[2]), code, 1)
    raise ValueError(f"'{label}' is no contract month. Write the month in which it starts, as 2025-06, Jun25 or M25")


def _require_plausible(table: Table, row: Row, column: int, rate: float) -> None:
    if abs(rate) > (1 if table.has_unit(row, column) else _IMPLAUSIBLE_RATE):
        remedy = "If the figures are in percent or bp, set unit: percent or unit: bp beside the file's name."
        raise table.fail(row, f"this reads as a rate of {percent(rate)}. {remedy}")


def read_pillars(files: Files, source: CurveFile, kind: str, calendar: Calendar | None) -> list[CurveQuote]:
    """Discount factors or zero rates."""
    table = Table(files, source.file, source)
    labels = table.required(0, *(("date",) if calendar else ()), "maturity", "time", "tenor", "date", "expiry")
    values = table.required(1, kind, "quote")
    quotes = []
    for row in table.rows:
        time, value = _maturity(table, row, labels), table.number(row, values)
        if value is None:
            notes.warn(f"{table.place(row)}: left out {row.cell(labels)}, which has no value.")
            continue
        if kind == "zero_rate":
            _require_plausible(table, row, values, value)
        elif not 0 < value <= 3:
            raise table.fail(row, f"{value:g} is no discount factor. Give values like 0.97, or set unit: percent.")
        name = row.cell(table.column("curve")) or source.curve or _default_curve("", calendar)
        as_period = row.cell(labels)[-1].isalpha()
        quotes.append(CurveQuote(name, kind, 0.0, time, value, table.place(row), quoted_as_period=as_period))
    return quotes


def read_fixings(files: Files, source: TableFile) -> list[Fixing]:
    table = Table(files, source.file, source)
    days, values = table.required(0, "date"), table.required(1, "quote", "expiry")
    fixings = []
    for row in table.rows:
        day, value = table.time(row, days), table.number(row, values)
        if not isinstance(day, date):
            raise table.fail(row, f"'{row.cell(days)}' is not a date. Write it as 2024-03-19.")
        if value is not None:
            _require_plausible(table, row, values, value)
            fixings.append(Fixing(day, value, table.place(row), row.cell(table.column("curve"))))
    return fixings


def read_correlation(files: Files, source: TableFile) -> tuple[Array, Array]:
    """Fixing times, and the matrix. One triangle is enough."""
    table = Table(files, source.file, source)
    across = [table.parse(table.header, cell, parse_period) for cell in table.header.cells[1:]]
    down = [table.parse(row, row.cell(0), parse_period) for row in table.rows]
    if sorted(across) != sorted(set(down)) or len(down) != len(across):
        raise table.fail(table.header, "rows and columns differ. Label both with the same fixing times, once each.")
    cells = np.array([[table.number(row, n + 1) for n in range(len(across))] for row in table.rows], float)
    cells = cells[np.ix_(np.argsort(down), np.argsort(across))]
    matrix = np.where(np.isnan(cells), cells.T, cells)
    faults = {
        "a correlation is missing. Fill it in": np.isnan(matrix),
        "a correlation lies outside -1 to 1. If the figures are in percent, set unit: percent": np.abs(matrix) > 1,
        "the matrix is not symmetric. Correct it, or keep one triangle": np.abs(matrix - matrix.T) > 1e-6,
        "the diagonal is not 1. Give correlations, not covariances": np.diag(np.abs(np.diag(matrix) - 1) > 1e-6),
    }
    for message, where in faults.items():
        if where.any():
            raise InputError(f"{table.place(table.rows[np.argsort(down)[np.argwhere(where)[0, 0]]])}: {message}.")
    return np.sort(down), matrix
