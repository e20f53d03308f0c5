"""A party's credit, from its keys or from a table of CDS spreads."""

from collections.abc import Collection

from lmmtool.base import limits, notes
from lmmtool.base.errors import InputError, listing
from lmmtool.base.units import label, percent
from lmmtool.dates.calendar import Calendar
from lmmtool.market.credit import CdsQuote, Credit, cds_maturity
from lmmtool.readers.tables.cells import Files
from lmmtool.readers.tables.duplicates import distinct
from lmmtool.readers.tables.headers import header_unit
from lmmtool.readers.tables.table import Table
from lmmtool.readers.tables.words import is_number, is_time
from lmmtool.spec.exposure import CreditSpec
from lmmtool.spec.market import Duplicates

_FLAT_TENOR, _MOST_RECOVERED = 5.0, 0.99
_IMPLAUSIBLE = 0.2  # as a plain number
_PARTIES = ("counterparty", "cpty", "party")
_NAMES = (*_PARTIES, "name", "entity", "referenceentity", "issuer", "ticker", "curve")


def _keep_party(table: Table, name: str) -> None:
    """A file of one name, which need not be ours for it, is taken whole unless its header says that it is a party."""
    columns = {
        n: [row.cell(n).casefold() for row in table.rows]
        for n in range(len(table.header.cells))
        if table.key(n) in _NAMES
    }
    if (column := next((n for n, cells in columns.items() if name.casefold() in cells), None)) is None:
        for n in (n for n, cells in columns.items() if len(set(cells)) > 1 or table.key(n) in _PARTIES):
            found = listing(filter(None, (row.cell(n) for row in table.rows)))
            raise table.fail(table.header, f"no row is of '{name}' (found: {found}). Name them alike.")
        return
    table.use(column, "party")
    for row, cell in zip(table.rows, columns[column]):
        if not cell:
            raise table.fail(row, f"its {table.header.cell(column)} is blank. Fill it in.")
        if cell != name.casefold():
            table.leave_out(row, f"it is not of {name}", warn=False)
    table.rows = [row for row, cell in zip(table.rows, columns[column]) if cell == name.casefold()]


def _recovery(table: Table, spec: CreditSpec) -> float:
    column = next((n for n in range(len(table.header.cells)) if table.key(n).startswith("recovery")), None)
    found = {table.number(row, column, header_unit(table.header.cell(column)) or "decimal") for row in table.rows} - {
        None
    }
    found |= {spec.recovery} if "recovery" in spec.model_fields_set or not found else set()
    if len(found) > 1 or not 0 <= (recovery := found.pop() or 0.0) <= _MOST_RECOVERED:
        raise table.fail(
            table.header, "its recoveries and the config's are not one share below 100%. Make them so, as in 40%."
        )
    if column is not None:
        table.use(column, "recovery")
    return recovery


def _warn_of_other_columns(table: Table, read: Collection[int | None]) -> None:
    """Such a column may tell two curves apart."""
    for n, header in enumerate(table.header.cells):
        cells = {row.cell(n) for row in table.rows}
        if n not in read and len(cells) > 1 and not any(is_number(cell) or is_time(cell) for cell in cells):
            text = f"{table.name} is read as one curve, though its column '{header}' has {listing(sorted(cells), 3)}."
            notes.warn("column_left_out", text, "If that names the party, head it counterparty.")


def _from_table(table: Table, spec: CreditSpec, name: str, calendar: Calendar | None, rule: Duplicates) -> Credit:
    _keep_party(table, name)
    table.keep_market(calendar, ("asof",))  # a spread in one currency serves trades in any
    if len(table.rows) > limits.CDS_QUOTES:
        raise table.fail(table.header, f"it has more than the limit of {limits.CDS_QUOTES} quotes. Keep one party's.")
    labels, quotes = table.required(0, "maturity", "tenor", "time", "date"), []
    has_sides = table.has("spread", "quote") is None and table.has("bid") is not None
    if not has_sides and table.header.cells and table.has("spread", "quote") is None:
        cause = f"no column is headed 'spread' (found: {listing(table.header.cells)})"
        raise table.fail(
            table.header, f"{cause}. Give par spreads, and head or map them so: columns: {{spread: HEADER}}."
        )
    spreads, recovery = None if has_sides else table.required(1, "spread", "quote"), _recovery(table, spec)
    _warn_of_other_columns(table, (labels, spreads))
    for row in table.rows:
        when, mid = table.time(row, labels), table.mid(row, spreads)
        if mid is None:
            table.leave_out(row, "it has no spread")
            continue
        has_unit = table.has_unit(row, (table.has("bid") or 0) if spreads is None else spreads)
        if not 0 <= mid[0] <= (1 if has_unit else _IMPLAUSIBLE):
            remedy = "Correct it, or set unit: bp or unit: percent beside the file's name."
            raise table.fail(row, f"this reads as a spread of {percent(mid[0])}. {remedy}")
        try:
            maturity = cds_maturity(calendar, when)
        except InputError as error:
            raise table.fail(row, str(error)) from None
        if not 0 < maturity <= limits.YEARS:
            raise table.fail(
                row, f"it {'has matured' if maturity <= 0 else f'is over {limits.YEARS} years long'}. Remove it."
            )
        quotes.append(CdsQuote(label(when), maturity, mid[0], table.place(row)))
    table.finish()
    if not quotes:
        raise InputError(f"{table.name} has no spread. Add the quotes.")
    quotes = distinct(quotes, lambda each: each.maturity, table.options.duplicates or rule)
    return Credit(name, recovery, quotes=sorted(quotes, key=lambda each: each.maturity))


def read_credit(files: Files, spec: CreditSpec, name: str, calendar: Calendar | None, rule: Duplicates) -> Credit:
    if spec.cds:
        return _from_table(Table(files, spec.cds.file, spec.cds), spec, name, calendar, rule)
    if spec.spread is not None:
        flat = CdsQuote(label(_FLAT_TENOR), cds_maturity(calendar, _FLAT_TENOR), spec.spread, "spread")
        return Credit(name, spec.recovery, quotes=[flat])
    return Credit(name, spec.recovery, spec.hazard_rate or 0.0)
