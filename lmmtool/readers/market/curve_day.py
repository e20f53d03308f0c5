"""One day's curve from a history of curves."""

from datetime import date

from lmmtool.base.units import date_readings
from lmmtool.dates.calendar import Calendar
from lmmtool.readers.market.labels import label_of
from lmmtool.readers.tables.account import Row
from lmmtool.readers.tables.cells import Files
from lmmtool.readers.tables.table import Table
from lmmtool.readers.tables.words import is_time
from lmmtool.spec.market import CurveFile


def _keep_day(table: Table, column: int, asof: date) -> None:
    days = [table.time(row, column) if date_readings(row.cell(column)) else None for row in table.rows]
    if asof not in days:
        dates = [day for day in days if isinstance(day, date)]
        cause = f"no row is of {asof} (its dates run from {min(dates)} to {max(dates)})"
        raise table.fail(table.header, f"{cause}. Check asof, or add that day.")
    for row in (row for row, day in zip(table.rows, days) if day != asof):
        table.leave_out(row, f"its date is not {asof}", warn=False)
    table.rows = [row for row, day in zip(table.rows, days) if day == asof]
    table.use(column, "day")


def _is_long_history(table: Table) -> bool:
    """Its tenors come round again, under other dates."""
    days, labels = table.has("date"), table.has("tenor", "contract")
    if days is None or labels is None or not all(date_readings(row.cell(days)) for row in table.rows):
        return False
    quotes = {
        tuple(row.cell(table.has(role)) for role in ("tenor", "contract", "curve", "instrument")) for row in table.rows
    }
    return 2 * len(quotes) <= len(table.rows) and len({row.cell(days) for row in table.rows}) > 1


def curve_table(files: Files, source: CurveFile, calendar: Calendar | None) -> Table:
    """With a row for each quote of the market's day and currency."""
    table = Table(files, source.file, source)
    labels = [cell.partition("(")[0].strip() for cell in table.header.cells[1:]]
    is_wide = bool(labels) and all(label_of(cell) or (is_time(cell) and not date_readings(cell)) for cell in labels)
    if calendar and is_wide and date_readings(table.rows[0].cell(0)):
        _keep_day(table, 0, calendar.asof)
        figures = [(row, n) for row in table.rows for n in range(1, len(labels) + 1)]
        table.reshape(
            ["tenor", "quote"], [Row(row.line, [labels[n - 1], table.with_stated_unit(row, n)]) for row, n in figures]
        )
    elif calendar and _is_long_history(table):
        _keep_day(table, table.required(0, "date"), calendar.asof)
    table.keep_market(calendar)
    return table
