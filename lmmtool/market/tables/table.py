"""A table's header, rows and cells, with errors that name file and line."""

import re
from collections.abc import Callable, Hashable, Iterable
from typing import Protocol, TypeVar

from lmmtool.base import notes
from lmmtool.base.errors import InputError, listing, nearest
from lmmtool.base.units import DateOrder, Time, date_readings, parse_time, scaled, split_number
from lmmtool.market.tables.cells import Files, Row, read_rows, transposed
from lmmtool.market.tables.headers import ROLES, header_key, header_role, header_unit
from lmmtool.spec.market import Duplicates, TableOptions

T = TypeVar("T")
_MISSING = {"na", "n/a", "n.a.", "#n/a", "#n/a n/a", "nan", "null", "none", "-", "--", "\\n", "."}


def pointed(cell: str) -> str:
    """A number with a decimal point for its decimal comma, and a minus sign for an accountant's brackets."""
    cell = re.sub(r"^\(([\d.,]+\s*%?)\)$|^([\d.,]+)-$", r"-\1\2", cell)
    return cell.replace(",", ".") if cell.count(",") == 1 and "." not in cell else cell


def parses(parse: Callable[[str], object], cell: str) -> bool:
    try:
        parse(pointed(cell))
    except ValueError:
        return False
    return True


def is_time(cell: str) -> bool:
    return bool(date_readings(cell)) or parses(parse_time, cell)


def is_label(cell: str) -> bool:
    """Whether a cell can head a column of a matrix: a tenor or a strike."""
    return cell.lower().startswith("atm") or parses(split_number, cell) or (is_time(cell) and not date_readings(cell))


class Table:
    def __init__(self, files: Files, name: str, options: TableOptions) -> None:
        self.name, self.options = name, options
        self._word = "column" if options.transpose else "line"
        rows = read_rows(files, name, options)
        rows = transposed(rows) if options.transpose else rows
        start = self._find_header(rows)
        self.header = rows[start] if start is not None else Row(rows[0].line, [])
        width = _width(self.header)
        self.rows: list[Row] = []
        for row in rows if start is None else rows[start + 1 :]:
            filled = [cell for cell in row.cells if cell]
            if row.cells == self.header.cells or not re.search(r"\w", "".join(filled)):
                continue
            text = " ".join(filled)
            if re.match(r"[^\W\d]{3}" if len(filled) == 1 else r"[^\W\d]{3,}:\D*$", text) and not is_time(filled[0]):
                if self.rows or start is not None:
                    notes.warn(f"{self.place(row)}: read '{text[:40]}' as a remark, not as a quote.")
            elif start is not None and _width(row) > width:
                cause = f"it has {_width(row)} cells, but the header has {width}"
                raise self.fail(row, f"{cause}. Remove the extra ones; with decimal commas, separate by semicolons.")
            else:
                self.rows.append(row)
        if not self.rows:
            raise self.fail(self.header, "no rows follow the header. Add the quotes, or check `sheet` and `range`.")
        self._roles = self._assign_roles()
        self._order: DateOrder | None = options.date_order

    def _find_header(self, rows: list[Row]) -> int | None:
        mapped = {header_key(header) for header in self.options.columns.values()}
        top = rows[:100]
        for number, row in enumerate(top):
            if sum(bool(header_role(cell)) or header_key(cell) in mapped for cell in row.cells if cell) >= 2:
                return number
            if is_time(row.cells[0]) and _width(row) > 1:
                if any((header_role(cell) or ("",))[0] == "expiry" for cell in row.cells):
                    return number  # a matrix whose expiries are not its first column
                break
        body = next((n for n, row in enumerate(top) if is_time(row.cells[0]) and _width(row) > 1), len(top))
        # Titles are narrower than the header; of rows as wide, a matrix's header comes first, a plain one last.
        widest = max(map(_width, top[:body]), default=0)
        wide = [n for n in range(body) if _width(top[n]) == widest > 1]
        labelled = [n for n in wide if all(is_label(cell) for cell in top[n].cells[1:] if cell)]
        return labelled[0] if labelled else wide[-1] if wide else None

    def _assign_roles(self) -> dict[str, int]:
        keys = [header_key(cell) for cell in self.header.cells]
        chosen: dict[str, int] = {}
        for role, header in self.options.columns.items():
            if role not in ROLES:
                raise InputError(f"`columns` has the unknown name '{role}'. {nearest(role, ROLES)}")
            exact = [n for n, cell in enumerate(self.header.cells) if cell.lower() == header.lower()]
            if not exact and header_key(header) not in keys:
                raise self.fail(self.header, f"there is no column '{header}'. {nearest(header, self.header.cells)}")
            chosen[role] = exact[0] if exact else keys.index(header_key(header))
        found = [(*meaning, n) for n, cell in enumerate(self.header.cells) if (meaning := header_role(cell))]
        roles: dict[str, int] = {}
        for name, _, column in sorted(found):
            if column in chosen.values() or name in chosen:
                continue
            if name in roles and keys[column] == keys[roles[name]]:
                cause = f"two columns are headed '{self.header.cells[column]}'"
                raise self.fail(self.header, f"{cause}. Rename one, or pick it with `columns`.")
            roles.setdefault(name, column)
        return roles | chosen

    def place(self, row: Row) -> str:
        return f"{self.name}, {self._word} {row.line}"

    def fail(self, row: Row, message: str) -> InputError:
        return InputError(f"{self.place(row)}: {message}")

    def column(self, *roles: str) -> int | None:
        """The column of the first of these roles that the table has. One named in `columns` comes first."""
        ranked = sorted(roles, key=lambda role: role not in self.options.columns)
        return next((self._roles[role] for role in ranked if role in self._roles), None)

    def required(self, position: int, *roles: str) -> int:
        """As `column`. A table of two columns needs no known headers: its columns go by position."""
        column = self.column(*roles)
        if column is None and len(self.rows[0].cells) == 2 and position not in self._roles.values():
            return position
        if column is None:
            cause = f"no column is headed '{roles[0]}' (found: {listing(filter(None, self.header.cells)) or 'none'})"
            raise self.fail(self.header, f"{cause}. Rename one, or map it as in columns: {{{roles[0]}: HEADER}}.")
        return column

    def parse(self, row: Row, cell: str, parse: Callable[[str], T]) -> T:
        try:
            return parse(pointed(cell))
        except ValueError as error:
            raise self.fail(
                row, f"{error}." if cell else "a label is missing. Fill it in, or remove the row."
            ) from None

    def has_unit(self, row: Row, column: int) -> bool:
        own = parses(split_number, row.cell(column)) and split_number(pointed(row.cell(column)))[1]
        return bool(own or self._column_unit(column) or self.options.unit)

    def _column_unit(self, column: int) -> str | None:
        header = self.header.cell(column)
        return None if is_label(header) and not header.lower().startswith("atm (") else header_unit(header)

    def number(self, row: Row, column: int | None, unit: str | None = None) -> float | None:
        """A cell as a decimal, or None where it holds no quote. `unit` replaces the table's own."""
        cell = row.cell(column)
        if column is None or not cell:
            return None
        if cell.lower() in _MISSING:
            notes.warn(f"{self.place(row)}: read '{cell}' as no quote.")
            return None
        number, own = self.parse(row, cell, split_number)
        return scaled(number, own or self._column_unit(column) or unit or self.options.unit or "decimal")

    def mid(self, row: Row, column: int | None, unit: str | None = None) -> tuple[float, float] | None:
        """A quote and half its spread: from the column, from a bid/ask pair in it, or from bid and ask columns."""
        pair = re.fullmatch(r"([^/]*\d[^/]*)/([^/]*\d[^/]*)", row.cell(column))
        if pair and column is not None:
            suffix = re.sub(r".*\d", "", pair[2]) if pair[1].strip()[-1].isdigit() else ""
            sides = (Row(row.line, [text.strip()] * (column + 1)) for text in (pair[1] + suffix, pair[2]))
            value, (bid, ask) = None, (self.number(side, column, unit) for side in sides)
        else:
            value = self.number(row, column, unit)
            bid, ask = (self.number(row, self.column(side), unit) for side in ("bid", "ask"))
        if bid is not None and ask is not None:
            return (bid + ask) / 2 if value is None else value, abs(ask - bid) / 2
        if value is None and (bid, ask) != (None, None):
            raise self.fail(row, "it has only one of bid and ask. Give both, or a mid.")
        return None if value is None else (value, 0.0)

    def time(self, row: Row, column: int) -> Time:
        cell = row.cell(column)
        readings = date_readings(cell)
        if len(set(readings.values())) > 1 and self._order is None:
            # One date that reads only one way settles the order of all.
            orders = {next(iter(r)) for other in self.rows if len(r := date_readings(other.cell(column))) == 1}
            if len(orders) != 1:
                raise self.fail(row, f"'{cell}' could have the day or the month first. Set date_order: dmy or mdy.")
            self._order = orders.pop()
        return self.parse(row, cell, lambda text: parse_time(cell if readings else text, self._order))


def _width(row: Row) -> int:
    return max((n + 1 for n, cell in enumerate(row.cells) if cell), default=0)


class Placed(Protocol):
    @property
    def value(self) -> float: ...
    @property
    def place(self) -> str: ...
    @property
    def label(self) -> str: ...


Q = TypeVar("Q", bound=Placed)


def distinct(quotes: Iterable[Q], key: Callable[[Q], Hashable], rule: Duplicates) -> list[Q]:
    """One quote for each key. Repeats that agree are merged; those that conflict follow the rule, and are reported."""
    kept: dict[Hashable, Q] = {}
    conflicts = []
    for quote in quotes:
        first = kept.setdefault(key(quote), quote)
        if abs(first.value - quote.value) > 1e-12:
            there = quote.place.removeprefix(first.place.rpartition(", ")[0] + ", ")
            conflicts.append(f"{first.label} is {first.value:g} ({first.place}) and {quote.value:g} ({there})")
            kept[key(quote)] = quote if rule == "last" else first
    if conflicts and rule == "fail":
        remedy = "Remove one of each, or say which wins with duplicates: first or duplicates: last."
        raise InputError(f"{len(conflicts)} conflicting duplicate quotes: {listing(conflicts, 3)}. {remedy}")
    for conflict in conflicts:
        notes.warn(f"conflicting duplicate: {conflict}; the {rule} is used.")
    return list(kept.values())
