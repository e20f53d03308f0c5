"""From a text file or a workbook to rows of text cells."""

import hashlib
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from lmmtool.base import limits, notes
from lmmtool.base.errors import InputError, listing
from lmmtool.base.files import decode, read_bytes
from lmmtool.base.text import printable
from lmmtool.base.units import tidy
from lmmtool.readers.tables.account import LEFT_OUT, Account, Row, line_list
from lmmtool.readers.tables.headers import header_role
from lmmtool.readers.tables.text import is_comment, text_rows, too_large
from lmmtool.readers.tables.workbook import XLS, XLSX, read_sheet
from lmmtool.spec.market import TableOptions

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


@dataclass
class Files:
    """A config's input files. Each is read once, so a run and its record agree even if the file then changes."""

    folder: Path
    contents: dict[str, bytes] = field(default_factory=dict)
    account: Account = field(default_factory=Account)

    def read(self, name: str) -> bytes:
        if name not in self.contents:
            path = self.folder / name.replace("\\", "/")
            home = Path(name).expanduser() if name.startswith("~/") else path
            self.contents[name] = read_bytes(home, limits.TABLE_BYTES)
        return self.contents[name]

    def hashes(self) -> dict[str, str]:
        return {name: hashlib.sha256(data).hexdigest() for name, data in self.contents.items()}


class Cells(NamedTuple):
    rows: list[Row]
    disabled: list[Row]  # commented out, yet shaped like the other rows; the caller must account for them
    apart: frozenset[int] = frozenset()  # the columns that an empty one stood before


class _Range(NamedTuple):
    top: int
    bottom: int
    left: int  # from 0
    right: int

    def cut(self, rows: list[Row]) -> list[Row]:
        return [Row(row.line, row.cells[self.left : self.right]) for row in rows if self.top <= row.line <= self.bottom]


def read_cells(files: Files, name: str, options: TableOptions, hash_is_data: bool = False) -> Cells:
    """The rows that hold something, without columns that are empty throughout, and transposed if asked.

    With `hash_is_data`, a full row whose first cell starts with # is a comment only as a bare line of text.
    """
    data, account, within = files.read(name), files.account, _range(options.range)
    comments: list[Row] = []
    if data.startswith((XLSX, XLS)):
        rows = _sheet_rows(files, name, options.sheet, within)
    elif options.sheet:
        raise InputError(f"{name} is a text file and has no sheets. Remove `sheet`.")
    else:
        rows, comments = text_rows(decode(data, name), name)
    if options.range:
        _account_for_range(account, name, rows, within)
        rows, comments = within.cut(rows), within.cut(comments)
    kept: list[Row] = []
    comments = [row for row in map(_tidied, comments) if any(row.cells)]
    for row in map(_tidied, rows):
        if first := next(filter(None, row.cells), ""):
            is_name = hash_is_data and _filled(row) > 2 and re.match(r"#\S", first)
            (comments if is_comment(first) and not is_name else kept).append(row)
    if not kept:
        raise InputError(f"{name} holds no table. Check the file, and its `sheet` and `range`.")
    if len(kept) * max(len(row.cells) for row in kept) > limits.TABLE_CELLS:
        raise too_large(name)
    if header := _commented_header(kept[0], comments):
        kept, comments = [header, *kept], [row for row in comments if row.line != header.line]
    used = sorted({column for row in kept for column, cell in enumerate(row.cells) if cell})
    shaped = {row.line for row in comments if _is_shaped(row, len(used), row.line > kept[0].line)}
    disabled, remarks = ([row for row in comments if (row.line in shaped) == wanted] for wanted in (True, False))
    account.leave_out(name, remarks, "a comment", warn=False)
    kept, disabled = (
        [Row(row.line, [row.cell(column) for column in used]) for row in rows] for rows in (kept, disabled)
    )
    if options.transpose:
        return Cells(_transposed(account, name, kept), disabled)
    return Cells(kept, disabled, frozenset(n for n in range(1, len(used)) if used[n] > used[n - 1] + 1))


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _is_shaped(comment: Row, columns: int, is_in_body: bool) -> bool:
    """Whether a comment looks like a row of the table."""
    cells = [cell for cell in (comment.cells[0].lstrip("#/ "), *comment.cells[1:]) if cell]
    has_figure = any(re.match(r"[-+(]?\.?\d", cell) for cell in cells[1:])
    return has_figure and len(cells) <= columns and (is_in_body or cells[0][0].isdigit())


def _commented_header(first: Row, comments: list[Row]) -> Row | None:
    """ORE and numpy write the header as a comment; and # may head a column of row numbers."""
    above = max((row for row in comments if row.line < first.line), key=lambda row: row.line, default=None)
    if above is None or any(map(header_role, first.cells)) or not any(cell[:1].isdigit() for cell in first.cells):
        return None
    cells = [above.cells[0].lstrip("#/ ") or "#", *above.cells[1:]]
    cells = cells[1:] if cells[0] == "#" and len(cells) > len(first.cells) else cells
    is_header = len(cells) == len(first.cells) and sum(bool(header_role(cell)) for cell in cells) >= 2
    return Row(above.line, cells) if is_header else None


def _transposed(account: Account, name: str, rows: list[Row]) -> list[Row]:
    body = [row for row in rows if _filled(row) > 1] or rows
    if body is not rows:
        account.leave_out(name, [row for row in rows if _filled(row) == 1], "a title, or a row of one cell", warn=False)
    return [Row(column + 1, list(cells)) for column, cells in enumerate(zip(*(row.cells for row in body)))]


def _tidied(row: Row) -> Row:
    return Row(row.line, [_unwrap(cell) for cell in row.cells])


def _unwrap(cell: str) -> str:
    """Without control characters, or the wrappers that keep a spreadsheet from reformatting a cell."""
    cell = tidy(cell)
    if not cell.isprintable():
        cell = _CONTROL.sub("?", " ".join(cell.split()))
    if cell[:1] in "='" and (match := re.fullmatch(r'="(.*)"|\'(.*)\'|\'([-+\d].*)', cell)):
        return next(group for group in match.groups() if group is not None).strip()
    return cell


def _sheet_rows(files: Files, name: str, title: str | None, within: _Range) -> list[Row]:
    sheet = read_sheet(files.read(name), name, title)
    for line, column in sheet.uncalculated:
        if within.top <= line <= within.bottom and within.left <= column < within.right:
            remedy = "Open the file in a spreadsheet, recalculate it and save it again."
            raise InputError(f"{name}, line {line}: a formula has no stored result. {remedy}")
    if sheet.doubt:
        notes.warn("workbook_stale", f"{name}: {sheet.doubt}.", "Open it, recalculate it and save it again.")
    rows = [Row(line, cells) for line, cells in enumerate(sheet.cells, 1)]
    merged = "a merged cell stands for each that it covers" if sheet.merged else ""
    files.account.add(name, "file", f"sheet {printable(sheet.title)}", "read", merged)
    if title is None and (others := [printable(title) for title in sheet.titles if title != sheet.title]):
        files.account.add(name, "file", f"sheet {listing(others)}", LEFT_OUT, "hidden, or without a table")
    if hidden := [row.line for row in within.cut(rows) if row.line in sheet.hidden_lines and any(row.cells)]:
        files.account.add(name, "rows", line_list(hidden), "read", "hidden in the workbook")
        notes.warn(
            "hidden_rows_read",
            f"{name}, {line_list(hidden)}: hidden rows are read like the others.",
            "Delete any that should not be.",
        )
    return rows


def _range(cells: str | None) -> _Range:
    if not cells:
        return _Range(1, 10**9, 0, 10**9)
    match = re.fullmatch(r"([A-Z]{1,3})(\d{0,8}):([A-Z]{1,3})(\d{0,8})", cells.upper().replace("$", ""))
    if not match:
        raise InputError(f"'{cells}' is not a range of cells. Write it as B3:M20.")
    left, right = (sum((ord(c) - 64) * 26**n for n, c in enumerate(reversed(match[k]))) for k in (1, 3))
    return _Range(int(match[2] or 1), int(match[4] or 10**9), left - 1, right)


def _account_for_range(account: Account, name: str, rows: list[Row], within: _Range) -> None:
    outside = [_tidied(row) for row in rows if any(row.cells) and not within.top <= row.line <= within.bottom]
    account.leave_out(name, outside, "outside `range`", warn=False)
    if any(any(row.cells[: within.left] + row.cells[within.right :]) for row in rows):
        account.add(name, "column", "those outside `range`", LEFT_OUT)
    # A table that has grown past its range.
    below = within._replace(top=within.bottom + 1, bottom=within.bottom + 1).cut(outside)
    if below and len(below[0].cells) > 1 and all(re.search(r"\d", cell) for cell in below[0].cells[-2:]):
        notes.warn(
            "row_below_range",
            f"{name}, line {below[0].line}: left out '{below[0].text}', just below `range`.",
            "Check the range.",
        )
