"""A table's header, rows and cells, with errors that name file and line, and an account of what was read."""

import re
from collections.abc import Callable, Collection
from datetime import date
from functools import cached_property
from typing import TypeVar

from lmmtool.base import notes
from lmmtool.base.errors import InputError, listing, nearest
from lmmtool.base.units import DateOrder, Time, date_readings, parse_period, parse_time, scaled, split_number
from lmmtool.dates.calendar import Calendar
from lmmtool.readers.tables.account import LEFT_OUT, Row, line_list
from lmmtool.readers.tables.cells import Files, read_cells
from lmmtool.readers.tables.headers import (
    ROLES,
    TIME_WORD,
    header_key,
    header_role,
    header_time_unit,
    header_unit,
    unit_word,
)
from lmmtool.readers.tables.layout import assign_roles, find_header, width
from lmmtool.readers.tables.words import (
    date_order_of,
    is_dead,
    is_label,
    is_number,
    is_time,
    pointed,
    require_one_period,
)
from lmmtool.spec.market import TableOptions

T = TypeVar("T")
_REMARK = re.compile(r"(\d+ )?[^\W\d]{3}")  # in a row of one cell, as in: 12 pillars
_NOTE = re.compile(r"[^\W\d]{3,}:\D*$")
# Columns that would change what the figures mean, where we take that from the config.
_TERMS = ("daycount", "daycounter", "dcc", "compounding", "frequency", "freq", "shift", "displacement", "voltype")


class Table:
    """A reader asks for columns by role, reads or leaves out each row, and then calls `finish`."""

    def __init__(
        self,
        files: Files,
        name: str,
        options: TableOptions,
        unwanted: Collection[str] = (),
        header_of: Callable[[list[Row], Collection[str]], int | None] = find_header,
    ) -> None:
        self.name, self.options, self._account = name, options, files.account
        self._word = "column" if options.transpose else "line"
        self._left: dict[tuple[str, bool], list[Row]] = {}
        self._uses: dict[int, str] = {}
        self._units: dict[int, dict[str, None]] = {}  # by column: those in which its cells were read
        self._dead: dict[int, str] = {}  # by line
        self._order: DateOrder | None = options.date_order
        for role in options.columns.keys() - ROLES.keys():
            raise InputError(f"`columns` has the unknown name '{role}'. {nearest(role, ROLES)}")
        rows, disabled, apart = read_cells(files, name, options)
        files.account.leave_out(name, disabled, "commented out", warn=True)
        start = header_of(rows, options.columns.values())
        self.header = rows[start] if start is not None else Row(rows[0].line, [])
        self._titles = rows[: start or 0]
        for row in self._titles:
            is_data = is_time(row.cells[0]) and any(map(is_number, row.cells[1:]))
            self.leave_out(row, "above the header", warn=is_data)
        rows = rows if start is None else rows[start + 1 :]
        self.rows = self._body(self._without_notes(rows) if width(self.header) in apart else rows)
        if not self.rows:
            raise self.fail(self.header, "no rows follow the header. Add the quotes, or check `sheet` and `range`.")
        try:
            self._roles = assign_roles(self.header, self.rows, options.columns, unwanted)
        except ValueError as error:
            raise self.fail(self.header, str(error)) from None
        self._unit_columns: dict[int | None, int] = {}  # by the column that each serves; None for all but strikes
        self._read_unit_columns()

    def _without_notes(self, rows: list[Row]) -> list[Row]:
        """Cells that stand beyond an empty column, and under no header."""
        columns = width(self.header)
        if beside := [Row(row.line, row.cells[columns:]) for row in rows if width(row) > columns]:
            self._account.leave_out(self.name, beside, "notes beside the table", warn=True)
        return [Row(row.line, row.cells[:columns]) for row in rows if any(row.cells[:columns])]

    def _body(self, rows: list[Row]) -> list[Row]:
        body: list[Row] = []
        header, columns = self.header.cells, width(self.header)
        for row in rows:
            filled = [cell for cell in row.cells if cell]
            text = " ".join(filled)
            if header and not body and all(unit_word(cell) or TIME_WORD.fullmatch(cell.strip("()")) for cell in filled):
                units = (f" ({cell.strip('()[]')})" if cell else "" for cell in row.cells)
                self.header = Row(self.header.line, [name + unit for name, unit in zip(header, units)])
            elif row.cells == header or not re.search(r"\w", text):
                self.leave_out(row, "a rule, or the header again", warn=False)
            elif (_REMARK if len(filled) == 1 else _NOTE).match(text) and not is_time(filled[0]):
                self.leave_out(row, "read as a remark, not as a quote", warn=bool(body or header))
                self._titles.append(row)
            elif header and width(row) > columns:
                cause = f"it has {width(row)} cells, but the header has {columns}"
                raise self.fail(row, f"{cause}. Remove the extra ones; with decimal commas, separate by semicolons.")
            else:
                body.append(row)
        return body

    def _read_unit_columns(self) -> None:
        """Columns of units are told by their cells. One of times is joined to its numbers, as in 3, MO."""
        for column in range(len(self.rows[0].cells)):
            if (first := next(filter(None, (row.cell(column) for row in self.rows)), ""))[:1].isdigit() or not first:
                continue
            words = {row.cell(column) for row in self.rows} - {""}
            is_headed = header_key(self.header.cell(column)).endswith(("unit", "units"))
            if all(map(TIME_WORD.fullmatch, words)) and (is_headed or self._gives_units(column, words)):
                self._join(column)
            elif any(map(unit_word, words)) and all(unit_word(word) or word.lower() == "price" for word in words):
                self._unit_columns[self._served_by(column)] = column
                self.use(column, "unit")
            elif is_headed:
                odd = next(
                    (word for word in sorted(words) if not (unit_word(word) or TIME_WORD.fullmatch(word))), first
                )
                remedy = "Write D, W, M or Y for times and %, bp or decimal for figures, or remove the column."
                raise self.fail(self.header, f"the column '{self.header.cell(column)}' has the unit '{odd}'. {remedy}")

    def _gives_units(self, column: int, words: set[str]) -> bool:
        """Away from the times, a column that says M throughout may mean anything."""
        times = self.has("tenor", "maturity", "time", "expiry")
        has_counts = times is not None and self._is_count(times) and len("".join(words)) > 1
        return self.key(column) not in _TERMS and (has_counts or self._is_count(column - 1))

    def _is_count(self, column: int) -> bool:
        role = (header_role(self.header.cell(column)) or ("tenor",))[0]
        is_of_times = column >= 0 and role in ("tenor", "expiry", "maturity", "time")
        return is_of_times and (column == 0 or self.has(role) == column) and is_number(self.rows[-1].cell(column))

    def _served_by(self, column: int) -> int | None:
        """The column that a column of units is named after, as Strike Unit is, or the strikes that it follows."""
        stem = header_role(re.sub(r"units?$", "", self.key(column)))
        named = self.has(stem[0]) if stem else None
        return column - 1 if named is None and column - 1 in (self.has("strike"), self.has("offset")) else named

    def _join(self, column: int) -> None:
        beside = column - 1 if self._is_count(column - 1) else self.has("tenor", "maturity", "time", "expiry")
        target = beside if (named := self._served_by(column)) is None else named
        if target is None:
            raise self.fail(self.header, "a column of time units has no tenors. Put it just after them.")
        for row in self.rows:
            if is_number(row.cell(target)) and row.cell(column).lower() != "actdate":
                if not row.cell(column):
                    raise self.fail(row, f"'{row.cell(target)}' has no unit. Give D, W, M or Y.")
                row.cells[target] += row.cell(column)
        self.use(column, f"unit of '{self.header.cell(target) or target + 1}'")

    def place(self, row: Row) -> str:
        return f"{self.name}, {self._word} {row.line}"

    def fail(self, row: Row, message: str) -> InputError:
        return InputError(f"{self.place(row)}: {message}")

    def has(self, *roles: str) -> int | None:
        """The column of the first of these roles that the table has. One named in `columns` comes first."""
        role = self._first(roles)
        return None if role is None else self._roles.columns[role]

    def _first(self, roles: tuple[str, ...]) -> str | None:
        present = [role for role in roles if role in self._roles.columns]
        return next((role for role in present if role in self.options.columns), present[0] if present else None)

    def column(self, *roles: str) -> int | None:
        """As `has`, for a column that is then read."""
        if (role := self._first(roles)) is None:
            return None
        if role in self._roles.doubts:
            raise self.fail(self.header, self._roles.doubts[role])
        return self.use(self._roles.columns[role], role)

    def use(self, column: int, role: str) -> int:
        self._uses.setdefault(column, role)
        return column

    def key(self, column: int | None) -> str:
        return header_key(self.header.cell(column))

    def required(self, position: int, *roles: str) -> int:
        """As `column`. A table of two columns needs no known headers: its columns go by position."""
        column = self.column(*roles)
        free = [n for n in range(len(self.rows[0].cells)) if not self._uses.get(n, "").startswith("unit")]
        named = [
            column for role, column in self._roles.columns.items() if role not in ("spread", "forward", "contract")
        ]
        if column is None and len(free) == 2 and free[position] not in named:
            if position and is_number(self.header.cell(free[1])):
                self.leave_out(self.header, "read as the header")
            return self.use(free[position], roles[0])
        if column is None:
            cause = f"no column is headed '{roles[0]}' (found: {listing(filter(None, self.header.cells)) or 'none'})"
            raise self.fail(self.header, f"{cause}. Rename one, or map it as in columns: {{{roles[0]}: HEADER}}.")
        return column

    def leave_out(self, row: Row, reason: str, warn: bool = True) -> None:
        self._left.setdefault((reason, warn), []).append(row)

    def reshape(self, header: list[str], rows: list[Row]) -> None:
        """Go on with other rows, which are made from the file's."""
        self.header, self.rows = Row(self.header.line, header), rows
        self._roles, self._uses, self._unit_columns = assign_roles(self.header, rows, {}, ()), {}, {}
        vars(self).pop("_header_units", None)

    def with_stated_unit(self, row: Row, column: int) -> str:
        """A plain number with the unit that its header gives it."""
        cell, unit = row.cell(column), self._header_units.get(column)
        return cell + {"percent": "%", "bp": "bp"}.get(unit or "", "") * (is_number(cell) and cell[-1].isdigit())

    def keep_market(self, calendar: Calendar | None, roles: tuple[str, ...] = ("currency", "asof")) -> None:
        """Of a file that has several currencies or dates, keep the market's."""
        if calendar is None:
            return
        wanted: dict[str, object] = {"currency": calendar.conventions.currency.upper(), "asof": calendar.asof}
        for role, expected in ((role, wanted[role]) for role in roles):
            if (column := self.column(role)) is None:
                continue
            found = [self._market_of(row, column, role) or expected for row in self.rows]
            if expected in found:
                for row in (row for row, each in zip(self.rows, found) if each != expected):
                    self.leave_out(row, f"its {role} is not {expected}", warn=False)
                self.rows = [row for row, each in zip(self.rows, found) if each == expected]
            elif len(set(found)) == 1:
                notes.warn(
                    "other_market",
                    f"{self.name}: its {role} is {found[0]}, but the market's is {expected}.",
                    "Check that it is meant.",
                )
            else:
                raise self.fail(
                    self.header, f"no row has the {role} {expected} (found: {listing(found)}). Check the file."
                )

    def _market_of(self, row: Row, column: int, role: str) -> str | date | None:
        cell = row.cell(column)
        if role == "currency":
            return cell.upper() if re.fullmatch(r"[A-Za-z]{3}", cell) else None
        days = set(date_readings(cell).values())
        return days.pop() if len(days) == 1 else date_readings(cell).get(self._order or self._found_order or "dmy")

    def parse(self, row: Row, cell: str, parse: Callable[[str], T]) -> T:
        try:
            return parse(pointed(cell))
        except ValueError as error:
            raise self.fail(
                row, f"{error}." if cell else "a label is missing. Fill it in, or remove the row."
            ) from None

    def has_unit(self, row: Row, column: int) -> bool:
        written_unit = is_number(row.cell(column)) and split_number(pointed(row.cell(column)))[1]
        return bool(written_unit or self._stated_unit(row, column))

    def _stated_unit(self, row: Row, column: int) -> str | None:
        beside = self._unit_columns.get(column, self._unit_columns.get(None))
        return unit_word(row.cell(beside)) or self._header_units.get(column) or self.options.unit

    def strike_unit(self, row: Row, column: int | None) -> str | None:
        beside = None if column is None else self._unit_columns.get(column)
        return unit_word(row.cell(beside)) or header_unit(self.header.cell(column))

    @cached_property
    def _header_units(self) -> dict[int, str | None]:
        """The unit in a label such as +50bp is the strike's."""
        headers = enumerate(self.header.cells)
        return {n: header_unit(cell) for n, cell in headers if not (is_label(cell) and re.search(r"\d", cell))}

    def number(self, row: Row, column: int | None, unit: str | None = None) -> float | None:
        """A cell as a decimal, or None where it holds no quote. `unit` replaces the table's and the column's own."""
        cell = row.cell(column)
        if column is None or not cell:
            return None
        if is_dead(cell):
            self._dead[row.line] = cell
            return None
        number, written_unit = self.parse(row, cell, split_number)
        unit = written_unit or unit or self._stated_unit(row, column)
        self._units.setdefault(column, {})[unit or "decimal, by default"] = None
        return scaled(number, unit or "decimal")

    def mid(self, row: Row, column: int | None, unit: str | None = None) -> tuple[float, float] | None:
        """A quote and half its spread: from the column, from a bid/ask pair in it, or from bid and ask columns."""
        if column is not None and not row.cell(column):
            others = (self.use(filler, "quote") for filler in self._roles.fillers.get(column, ()) if row.cell(filler))
            column = next(others, column)
        pair = re.fullmatch(r"([^/]*\d[^/]*)/([^/]*\d[^/]*)", row.cell(column))
        if pair and column is not None and not is_dead(pair[0]):
            suffix = re.sub(r".*\d", "", pair[2]) if pair[1].strip()[-1].isdigit() else ""
            texts = (pair[1] + suffix, pair[2])
            sides = (Row(row.line, [*row.cells[:column], text.strip(), *row.cells[column + 1 :]]) for text in texts)
            value, (bid, ask) = None, (self.number(side, column, unit) for side in sides)
        else:
            value = self.number(row, column, unit)
            bid, ask = (self.number(row, self.column(side), unit) for side in ("bid", "ask"))
        if bid is not None and ask is not None:
            mid, spread = (bid + ask) / 2, abs(ask - bid)
            if abs(mid - (mid if value is None else value)) > max(2 * spread, 0.05 * abs(mid), 1e-4):
                cause = f"'{self.header.cell(column)}' is {row.cell(column)}, far outside its bid and ask"
                raise self.fail(row, f"{cause}. Correct it, or if that column is not the quote, rename it.")
            if bid * ask == 0 and spread > 0.002:
                raise self.fail(row, "its bid or its ask is 0, which would halve the mid. Give both, or a mid.")
            return mid if value is None else value, spread / 2
        if value is None and (bid, ask) != (None, None) and row.line not in self._dead:
            raise self.fail(row, "it has only one of bid and ask. Give both, or a mid.")
        return None if value is None else (value, 0.0)

    def with_unit(self, row: Row, column: int) -> str:
        """A time, with the unit that its header gives to plain numbers."""
        cell, unit = row.cell(column), header_time_unit(self.header.cell(column))
        return cell + unit if unit not in ("", "Y") and is_number(cell) and not re.fullmatch(r"\d{8}", cell) else cell

    def period(self, row: Row, column: int) -> float:
        self.parse(row, row.cell(column), require_one_period)
        return self.parse(row, self.with_unit(row, column), parse_period)

    @cached_property
    def _found_order(self) -> DateOrder | None:
        return date_order_of(cell for row in self.rows for cell in row.cells)

    def time(self, row: Row, column: int) -> Time:
        cell = self.with_unit(row, column)
        self.parse(row, cell, require_one_period)
        readings = date_readings(cell)
        if len(set(readings.values())) > 1 and self._order is None:
            self._order = date_order_of(other.cell(column) for other in self.rows) or self._found_order
            if self._order is None:
                raise self.fail(row, f"'{cell}' could have the day or the month first. Set date_order: dmy or mdy.")
        return self.parse(row, cell, lambda text: parse_time(cell if readings else text, self._order))

    def finish(self) -> None:
        """Enter in the account what became of each column and row, and warn of data that was left out."""
        account, name = self._account, self.name
        for column in range(len(self.rows[0].cells)):
            header = self.header.cell(column) or f"number {column + 1}"
            if use := self._uses.get(column):
                time_unit = header_time_unit(header) if use in ROLES else ""
                account.add(name, "column", header, use, listing(self._units.get(column, time_unit)))
                continue
            role = header_role(header)
            account.add(name, "column", header, LEFT_OUT, f"not needed as the {role[0]}" if role else "unknown header")
            if self.key(column) in _TERMS and (cells := listing(filter(None, (r.cell(column) for r in self.rows)), 3)):
                notes.warn(
                    "column_left_out",
                    f"{name}: left out the column '{header}' ({cells}).",
                    "Check that the config says the same.",
                )
        gone = {row.line for rows in self._left.values() for row in rows}
        read = [row.line for row in self.rows if row.line not in gone]
        order = {None: "", "dmy": "dates have the day first", "mdy": "dates have the month first"}[self._order]
        if read:
            account.add(name, "rows", line_list(read, self._word), "read", order)
        for (reason, warn), rows in self._left.items():
            account.leave_out(name, rows, reason, warn, self._word)
        if dead := {line: cell for line, cell in self._dead.items() if line not in gone}:
            lines, cells = line_list(dead, self._word), listing((f"'{cell[:30]}'" for cell in dead.values()), 3)
            account.add(name, "cells", lines, LEFT_OUT, f"no quote ({cells})")
            notes.warn(
                "cells_without_quote",
                f"{name}, {lines}: read {cells} as no quote.",
                "Fill them in if there are quotes.",
            )
        titled = next((row for row in self._titles if header_unit(" ".join(row.cells))), None)
        if titled and any("decimal, by default" in units for units in self._units.values()):
            notes.warn(
                "unit_in_title",
                f"{self.place(titled)}: '{titled.text}' names a unit, but decimals are read.",
                "Set `unit`.",
            )
