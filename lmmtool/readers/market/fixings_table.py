"""Past fixings of one index or of several: a row for each, or a column for each index."""

from collections.abc import Iterator
from datetime import date

from lmmtool.base import notes
from lmmtool.base.errors import listing
from lmmtool.base.units import date_readings
from lmmtool.dates.conventions import Conventions
from lmmtool.market.index_names import (
    family_and_term,
    index_conventions,
    index_name,
    is_index,
    is_own_family,
    swap_tenor,
)
from lmmtool.market.quotes import Fixing
from lmmtool.readers.market.curve_table import IMPLAUSIBLE_RATE, require_plausible
from lmmtool.readers.tables.account import Row
from lmmtool.readers.tables.cells import Files
from lmmtool.readers.tables.table import Table
from lmmtool.readers.tables.words import is_number
from lmmtool.spec.market import TableFile


def read_fixings(files: Files, source: TableFile, conventions: Conventions) -> list[Fixing]:
    """Of the market's own index, of its other terms, of swap rates, and of its currency's other indices."""
    table, index = Table(files, source.file, source), index_name(conventions.index, conventions.currency)
    days, cells = _layout(table, conventions)
    named = [(row, column, index_name(name, conventions.currency) or index) for row, column, name in cells]
    names = list(dict.fromkeys(name for _, _, name in named if not swap_tenor(name)))
    # A file of one series, under a name that we cannot tell, is what the user says it is.
    alias = names[0] if len(names) == 1 and not is_index(names[0]) and "-" not in names[0] else index
    family = family_and_term(index)[0]
    fixings = []
    skipped: dict[int, tuple[str, bool]] = {}  # by line: the reason, and whether to warn
    for row, column, name in named:
        name = index if name == alias else name
        is_other = not is_own_family(name, conventions) and index_conventions(name, conventions.currency) is not None
        if not (is_other or swap_tenor(name) or is_own_family(name, conventions)):
            # With a figure, and a name like the market's, it may be one of its own that is misspelt.
            is_near = family in name and "-" not in name and not is_index(name) and bool(row.cell(column))
            skipped.setdefault(row.line, (f"its index is not {index}", is_near))
            continue
        # A day without a figure is mostly a holiday; a trade that needs it says so.
        skipped[row.line] = "no quote", row.cell(column) not in ("", ".", "ND")
        if is_other and not (date_readings(row.cell(days)) and is_number(row.cell(column))):
            skipped[row.line] = "no quote", False
            continue
        day, value = table.time(row, days), table.number(row, table.use(column, "fixings"))
        if not isinstance(day, date):
            raise table.fail(row, f"'{row.cell(days)}' is not a date. Write it as 2024-03-19.")
        if value is not None and name != index and abs(value) > IMPLAUSIBLE_RATE:
            skipped[row.line] = "it is no plausible rate", not is_other
        elif value is not None:
            require_plausible(table, row, column, value)
            fixings.append(Fixing(day, value, table.place(row), name, table.has_unit(row, column)))
    read = {fixing.place for fixing in fixings}
    for row in (row for row in table.rows if table.place(row) not in read):
        table.leave_out(row, *skipped[row.line])
    table.finish()
    for name in dict.fromkeys(fixing.index for fixing in fixings):
        dates = [fixing.day for fixing in fixings if fixing.index == name]
        files.account.add(source.file, "index", name, "fixings", f"{len(dates)}, from {min(dates)} to {max(dates)}")
    if set(names) - {alias} and not any(fixing.index == index for fixing in fixings):
        remedy = f"If one of those is meant, name it {index}."
        notes.warn(
            "fixings_left_out", f"{source.file} has no {index} fixings; left out those of {listing(names)}.", remedy
        )
    return fixings


def _layout(table: Table, conventions: Conventions) -> tuple[int, Iterator[tuple[Row, int, str]]]:
    """The column of dates; and each figure's row and column, with the index that the file names for it."""
    first, currency = table.rows[0].cells, conventions.currency
    if not table.header.cells and len(first) == 3 and not is_number(first[1]):  # as ORE has them
        table.use(1, "index")
        return table.use(0, "date"), ((row, 2, row.cell(1)) for row in table.rows)
    headed = [n for n, cell in enumerate(table.header.cells) if is_index(index_name(cell.split("(")[0], currency))]
    if headed and table.has("quote", "expiry") is None:
        days = table.column("date", "start") or table.use(0, "date")
        return days, ((row, n, table.header.cells[n].split("(")[0]) for row in table.rows for n in headed)
    days, values = table.required(0, "date"), table.required(1, "quote", "expiry")
    # The New York Fed heads the index Rate Type.
    names, terms = table.column("curve"), table.column("index_tenor", "tenor")
    for role in ("instrument", "contract") if names is None else ():
        if any(is_index(index_name(row.cell(table.has(role)), currency)) for row in table.rows):
            names = table.column(role)
    currencies = table.column("currency")

    def name(row: Row) -> str:
        index = index_name(row.cell(names), currency)
        if row.cell(terms) and not is_index(index) and (index or not conventions.overnight):
            index = (index or family_and_term(conventions.index)[0]) + row.cell(terms)
        return row.cell(currencies) + (index or conventions.index) if "-" not in index else index

    return days, ((row, values, name(row)) for row in table.rows)
