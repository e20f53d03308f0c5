"""Curve quotes, discount factors, zero rates and correlations, from their tables."""

import re
from dataclasses import replace
from datetime import date

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError, nearest
from lmmtool.base.units import Time, date_readings, parse_period, percent
from lmmtool.dates.calendar import Calendar, add_months
from lmmtool.market.curves.futures import contract_of, month_period, whole_month
from lmmtool.market.index_names import index_name
from lmmtool.market.quotes import CurveQuote
from lmmtool.numerics.arrays import Array
from lmmtool.readers.market.curve_day import curve_table
from lmmtool.readers.market.labels import INSTRUMENTS, Label, label_of
from lmmtool.readers.ore.curves import OreCurves
from lmmtool.readers.ore.market_data import is_ore
from lmmtool.readers.tables.account import Row
from lmmtool.readers.tables.cells import Files
from lmmtool.readers.tables.headers import header_time_unit
from lmmtool.readers.tables.table import Table
from lmmtool.readers.tables.words import SHORT_DATES, is_number
from lmmtool.spec.market import CurveFile, TableFile

_FRA = re.compile(r"(\d[\w.]*?)\s*[x\u00d7*/-]\s*(\d[\w.]*)")
_LABELS = ("tenor", "maturity", "date", "time", "expiry", "count", "contract")
IMPLAUSIBLE_RATE = 0.3
_PRICES = (70, 110)  # of futures
_USUAL_RATES = (-0.02, 0.15)  # of the presets' currencies


def read_curve_quotes(files: Files, source: CurveFile, calendar: Calendar | None) -> list[CurveQuote]:
    if is_ore(files.read(source.file), source.file):
        return OreCurves(files, source.file, calendar).quotes(source)
    if source.futures_month:
        raise InputError(f"{source.file} is a table, and futures_month applies to ORE's format. Remove it.")
    table = curve_table(files, source, calendar)
    reader = _QuoteTable(table, source, calendar)
    quotes = [quote for row in table.rows if (quote := reader.quote(row))]
    table.finish()
    if not quotes:
        raise InputError(f"{source.file}: no row has a quote. Refresh the file, or check `columns`.")
    return quotes


class _QuoteTable:
    def __init__(self, table: Table, source: CurveFile, calendar: Calendar | None) -> None:
        self.table, self.source, self.calendar = table, source, calendar
        self.labels = table.required(0, *_LABELS)
        self.starts = table.column("start")
        dates = table.has("date")
        # An effective date that is the same in every row is the day of the quotes, or spot.
        is_effective = dates != self.labels and table.key(dates) == "effectivedate"
        if self.starts is None and dates is not None and is_effective and len({r.cell(dates) for r in table.rows}) > 1:
            self.starts = table.use(dates, "start")
        self.has_warned = False

    def quote(self, row: Row) -> CurveQuote | None:
        table, source = self.table, self.source
        written, labels = row, self._label_column(row)
        if named := label_of(row.cell(labels)):
            row = _with_tenor(row, labels, named)
        elif (tickers := table.has("contract")) is not None and (named := label_of(row.cell(tickers))):
            table.use(tickers, "instrument")
        instrument = self._instrument(row, row.cell(labels), named)
        is_future, values = instrument.startswith("future"), self._value_column(row, instrument)
        mid = table.mid(row, values, "decimal" if is_future else None)
        if mid is not None and is_future and mid[0] == 0:
            raise table.fail(row, "0 is no futures price. Fill it in, or remove the row.")
        if mid is None:
            table.leave_out(written, "it has no quote")
            return None
        term = row.cell(table.column("index_tenor"))
        quote = CurveQuote(
            row.cell(table.column("curve")) or source.curve or self._curve(row, instrument, named),
            instrument,
            0.0,
            0.0,
            mid[0],
            table.place(row),
            table.parse(row, term, parse_period) if term else source.index_tenor,
            row.cell(table.column("against")) or source.against,
            as_two_swaps=source.basis_as == "two_swaps",
        )
        if is_future:
            is_rate = not _PRICES[0] < mid[0] < _PRICES[1]
            rate = self._futures_rate(row, values, mid[0]) if is_rate else 1 - mid[0] / 100
            return self._future(row, labels, replace(quote, value=rate), is_rate)
        values = values if values is not None else table.required(1, "bid")
        require_plausible(table, row, values, quote.value)
        is_usual = _USUAL_RATES[0] < quote.value < _USUAL_RATES[1]
        if self.calendar and not (is_usual or self.has_warned or table.has_unit(row, values)):
            self.has_warned = True
            notes.warn(
                "large_quote",
                f"{quote.place}: this reads as {percent(quote.value)}.",
                "If it is in percent, set unit: percent.",
            )
        return self._dated(row, labels, quote)

    def _curve(self, row: Row, instrument: str, named: Label | None) -> str:
        usual = _default_curve(instrument, self.calendar)
        if named and named.rate and self.calendar:
            currency = self.calendar.conventions.currency
            if index_name(named.rate, currency) != index_name(usual, currency):
                cause = f"its ticker is of {named.rate}, and the market's index is {currency}-{usual}"
                raise self.table.fail(row, f"{cause}. Check the conventions, or name its curve in a `curve` column.")
        return usual

    def _label_column(self, row: Row) -> int:
        """A row without a tenor may have a maturity or a contract in its place."""
        filled = (role for role in ("maturity", "contract") if row.cell(self.table.has(role)))
        other = None if row.cell(self.labels) else self.table.column(*filled)
        return self.labels if other is None else other

    def _value_column(self, row: Row, instrument: str) -> int | None:
        """None where bid and ask give the quote. A spread is the quote of a basis swap alone."""
        table = self.table
        has_own = any(row.cell(table.has(role)) for role in ("quote", "bid"))
        if table.has("spread") is not None and not has_own:
            figures = [cell for n, cell in enumerate(row.cells) if n != self.labels and is_number(cell)]
            is_alone = table.has("quote", "bid") is None and len(figures) <= 1
            if instrument in ("basis", "zero_spread") or is_alone or "spread" in table.options.columns:
                return table.column("spread")
        return None if table.has("bid") is not None and table.has("quote") is None else table.required(1, "quote")

    def _instrument(self, row: Row, label: str, named: Label | None) -> str:
        table, stated = self.table, named.instrument if named else self.source.instrument
        column = table.column("instrument")
        word = re.sub(r"[\W_]", "", row.cell(column).lower())
        # Bloomberg calls an OIS or a basis swap a swap.
        if (
            stated
            and (table.key(column) in ("insttype", "ratetype") or (named and named.rate))
            and INSTRUMENTS.get(word, "swap") == "swap"
        ):
            return stated
        if word and word not in INSTRUMENTS:
            raise table.fail(row, f"unknown instrument '{word}'. {nearest(word, dict.fromkeys(INSTRUMENTS.values()))}")
        if not (word or stated or (_FRA.fullmatch(label.lower()) and not date_readings(label))):
            remedy = "Add that column, or set it as in {file: ..., instrument: swap}."
            raise table.fail(row, f"it names no instrument. {remedy}")
        return INSTRUMENTS.get(word) or stated or "fra"

    def _dated(self, row: Row, labels: int, quote: CurveQuote) -> CurveQuote:
        table, label = self.table, row.cell(labels).lower()
        if name := SHORT_DATES.get(label.replace(" ", "")):
            calendar = self._calendar(row, f"{name} needs")
            first = calendar.spot if name == "SN" else calendar.shift(calendar.first_business_day, 1)
            return replace(quote, instrument="deposit", start=first, end=calendar.shift(first, 1), name=name)
        if label in ("on", "o/n", "overnight") and self.calendar and quote.instrument in ("deposit", "ois"):
            return replace(quote, instrument="deposit", end=1 / 365)
        match = None if date_readings(label) else _FRA.fullmatch(label)
        if quote.instrument == "fra" and match:
            start, last = (table.parse(row, part + "m" * part.isdigit(), parse_period) for part in match.groups())
            if last <= start:
                raise table.fail(row, f"the FRA '{label}' does not end after it starts. Write it as 3x9.")
            return replace(quote, start=start, end=last)
        if self.starts is None or not row.cell(self.starts):
            if quote.instrument == "fra":
                raise table.fail(row, f"'{label}' is no FRA. Write it as 3x9 or 3M-9M, or add a `start` column.")
            return replace(quote, end=_maturity(table, row, labels))
        calendar, begins = self._calendar(row, "a start needs"), self._date(row, self.starts)
        if begins < calendar.asof:
            raise table.fail(row, f"it began to accrue on {begins}, before asof. Remove it.")
        end = _maturity(table, row, labels)
        # A deposit of a few days runs from today, unless it is dated.
        is_short = quote.instrument == "deposit" and isinstance(end, float) and end < 6 / 365
        if begins == calendar.spot and quote.instrument != "fra" and not is_short:
            return replace(quote, end=end)
        return replace(quote, start=begins, end=calendar.advance(begins, end))

    def _futures_rate(self, row: Row, column: int | None, price: float) -> float:
        """Some vendors give 100 less the price."""
        if (mid := self.table.mid(row, column)) is None or not _USUAL_RATES[0] < mid[0] < _USUAL_RATES[1]:
            remedy = "Quote it as 100 minus the rate, as in 96.25, or as a rate with its unit."
            raise self.table.fail(row, f"{price:g} is no futures price. {remedy}")
        return mid[0]

    def _future(self, row: Row, labels: int, quote: CurveQuote, is_rate: bool) -> CurveQuote:
        table, calendar = self.table, self._calendar(row, "futures need")
        convexity = table.number(row, table.column("convexity"))
        if abs(convexity or 0.0) > 0.01:
            raise table.fail(row, f"this reads as a convexity of {percent(convexity or 0)}. Write it as 0.5bp.")
        is_monthly = quote.instrument == "future_1m"
        ends = labels if date_readings(row.cell(labels)) else table.has("maturity")
        if self.starts is not None and row.cell(self.starts) and ends is not None and date_readings(row.cell(ends)):
            period = self._date(row, self.starts), self._date(row, table.use(ends, "maturity"))
            if month := whole_month(*period, calendar):
                period, is_monthly = month, True
        else:
            month_of, coded_monthly = self._contract(row, labels, calendar, is_rate and not is_monthly)
            is_monthly = is_monthly or coded_monthly
            period = month_period(month_of) if is_monthly else calendar.future_period(month_of)
        return replace(
            quote,
            instrument="future",
            start=period[0],
            end=period[1],
            value=quote.value - (convexity or 0.0),
            averaged=is_monthly,
            is_adjusted=convexity is not None,
        )

    def _contract(self, row: Row, labels: int, calendar: Calendar, is_by_end: bool) -> tuple[date, bool]:
        """Its month, and whether its code is that of a one-month contract. A table of rates dates each by its end."""
        table = self.table
        for column in (table.has("contract"), labels):
            if column is not None and (found := contract_of(row.cell(column), calendar.asof)):
                table.use(column, "contract")
                return found
        if self.starts is not None and row.cell(self.starts):
            return self._date(row, self.starts), False
        if not date_readings(row.cell(labels)):
            remedy = "Write the month in which it starts, as 2025-06, Jun25, M25 or SR3M5."
            raise table.fail(row, f"'{row.cell(labels)}' is no contract month. {remedy}")
        if is_by_end or labels == table.has("maturity"):
            end, other = ("ends", "start") if is_by_end else ("starts", "end")
            notes.warn(
                "future_date_assumed",
                f"{table.name}: a future's date under '{table.header.cell(labels)}' is read as the month in which it "
                f"{end}.",
                f"If it is the {other}, add a `start` column.",
            )
        return add_months(self._date(row, labels), -3 * is_by_end), False

    def _calendar(self, row: Row, what: str) -> Calendar:
        if self.calendar is None:
            raise self.table.fail(row, f"{what} a dated market. Add asof and conventions.")
        return self.calendar

    def _date(self, row: Row, column: int) -> date:
        if not isinstance(day := self.table.time(row, column), date):
            raise self.table.fail(row, f"'{row.cell(column)}' must be a date. Write it as 2026-03-19, or leave it out.")
        return day


def _with_tenor(row: Row, column: int, named: Label | None) -> Row:
    return Row(row.line, [*row.cells[:column], named.tenor, *row.cells[column + 1 :]]) if named else row


def _default_curve(instrument: str, calendar: Calendar | None) -> str:
    if calendar is None:
        return "discount"
    return calendar.conventions.overnight_index if instrument == "ois" else calendar.conventions.index


def _maturity(table: Table, row: Row, column: int) -> Time:
    time = table.time(row, column)
    if isinstance(time, float) and not 0 <= time <= 150:
        raise table.fail(row, f"'{row.cell(column)}' is not between 0 and 150 years. Give its unit, as in 360D.")
    return time


def require_plausible(table: Table, row: Row, column: int, rate: float) -> None:
    if abs(rate) > IMPLAUSIBLE_RATE and (abs(rate) > 1 or not table.has_unit(row, column)):
        remedy = "If the figures are in percent or bp, set unit: percent or unit: bp beside the file's name."
        raise table.fail(row, f"this reads as a rate of {percent(rate)}. {remedy}")


def read_pillars(files: Files, source: CurveFile, kind: str, calendar: Calendar | None) -> list[CurveQuote]:
    """Discount factors or zero rates."""
    if is_ore(files.read(source.file), source.file):
        return OreCurves(files, source.file, calendar).pillars(kind, source.curve)
    table = curve_table(files, source, calendar)
    # A date that is the same in every row is the day of the curve.
    has_dates = len(table.rows) == 1 or len({row.cell(table.has("date")) for row in table.rows}) > 1
    first = ("date",) if calendar and has_dates else ()
    labels = table.required(0, *first, "maturity", "time", "tenor", "date", "expiry", "count")
    values = table.required(1, kind, "quote")
    quotes = []
    for written in table.rows:
        row = _with_tenor(written, labels, label_of(written.cell(labels)))
        time, value = _maturity(table, row, labels), table.number(row, values)
        if value is None:
            table.leave_out(written, "it has no quote")
            continue
        if kind == "zero_rate":
            require_plausible(table, row, values, value)
        elif not 0 < value <= 3:
            raise table.fail(row, f"{value:g} is no discount factor. Give values like 0.97, or set unit: percent.")
        name = row.cell(table.column("curve")) or source.curve or _default_curve("", calendar)
        as_period = row.cell(labels)[-1].isalpha() or header_time_unit(table.header.cell(labels)) in ("W", "M")
        quotes.append(CurveQuote(name, kind, 0.0, time, value, table.place(row), quoted_as_period=as_period))
    table.finish()
    return quotes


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
    for column in range(len(across) + 1):
        table.use(column, "correlations" if column else "fixing time")
    table.finish()
    return np.sort(down), matrix
