"""From a CSV, TSV or xlsx file to rows of text cells."""

import csv
import hashlib
import io
import re
import warnings
import zipfile
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

from lmmtool.base import limits
from lmmtool.base.errors import InputError, nearest
from lmmtool.base.files import decode, read_bytes
from lmmtool.base.units import tidy
from lmmtool.spec.market import TableOptions


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]

    def cell(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""


@dataclass
class Files:
    """A config's input files. Each is read once, so a run and its record agree even if the file then changes."""

    folder: Path
    contents: dict[str, bytes] = field(default_factory=dict)

    def read(self, name: str) -> bytes:
        if name not in self.contents:
            path = self.folder / name.replace("\\", "/")
            home = Path(name).expanduser() if name.startswith("~/") else path
            self.contents[name] = read_bytes(home, limits.TABLE_BYTES)
        return self.contents[name]

    def hashes(self) -> dict[str, str]:
        return {name: hashlib.sha256(data).hexdigest() for name, data in self.contents.items()}


def read_rows(files: Files, name: str, options: TableOptions) -> list[Row]:
    """The rows that hold something, without comments and without columns that are empty throughout."""
    data = files.read(name)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or encrypted Excel file. Save it as xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        rows = _sheet_rows(data, name, options.sheet)
    elif options.sheet:
        raise InputError(f"{name} is a text file and has no sheets. Remove `sheet`.")
    else:
        rows = _text_rows(decode(data, name), name)
    if options.range:
        rows = _cut(rows, options.range)
    rows = [Row(row.line, [_unwrap(cell) for cell in row.cells]) for row in rows]
    rows = [row for row in rows if any(row.cells) and not _is_comment(next(filter(None, row.cells)))]
    if not rows:
        raise InputError(f"{name} holds no table. Check the file, and its `sheet` and `range`.")
    if len(rows) * max(len(row.cells) for row in rows) > limits.TABLE_CELLS:
        raise _too_large(name)
    used = sorted({column for row in rows for column, cell in enumerate(row.cells) if cell})
    return [Row(row.line, [row.cell(column) for column in used]) for row in rows]


def transposed(rows: list[Row]) -> list[Row]:
    """Columns as rows. Titles and footers, which fill one cell, are left out."""
    body = [row for row in rows if sum(map(bool, row.cells)) > 1] or rows
    return [Row(column + 1, list(cells)) for column, cells in enumerate(zip(*(row.cells for row in body)))]


def _too_large(name: str) -> InputError:
    return InputError(f"{name} has more than the limit of {limits.TABLE_CELLS:,} cells. Cut it down.")


def _is_comment(cell: str) -> bool:
    return cell.startswith(("#", "//")) and not re.match(r"#(N/A|REF!|VALUE!|DIV/0!|NUM!|NAME\?)", cell)


def _unwrap(cell: str) -> str:
    """Without the wrappers that keep a spreadsheet from reformatting a cell."""
    cell = tidy(cell)
    if cell[:1] in "='" and (match := re.fullmatch(r'="(.*)"|\'(.*)\'|\'([-+\d].*)', cell)):
        return next(group for group in match.groups() if group is not None).strip()
    return cell


def _text_rows(text: str, name: str) -> list[Row]:
    lines = text.split("\n")
    if len(lines) + sum(map(text.count, ",;\t|")) > 2 * limits.TABLE_CELLS:
        raise _too_large(name)
    lines = ["" if _is_comment(line.lstrip()) else line for line in lines]
    if declared := re.fullmatch(r'"?sep=(.)"?[,; ]*', lines[0], re.IGNORECASE):
        lines[0], separator = "", declared[1]
    else:
        bare = [re.sub(r'"[^"]*"', "x", line).strip() for line in lines[:500]]
        counts = {mark: sum(mark in line for line in bare) for mark in "\t;|,"}
        # Commas come last, because they may be decimal commas.
        least = max(0.6 * max(counts.values()), 0.3 * sum(map(bool, bare)), 1)
        separator = next((mark for mark, count in counts.items() if count >= least), " ")
    if separator == " ":
        lines = [re.sub(r"\s+", " ", line.strip()) for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    try:
        return [Row(reader.line_num, cells) for cells in reader]
    except (csv.Error, ValueError) as error:
        raise InputError(f"{name}, line {reader.line_num}: {error}. Look for a quotation mark left open.") from None


def _sheet_rows(data: bytes, name: str, sheet: str | None) -> list[Row]:
    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > 5 * limits.TABLE_BYTES:
            raise _too_large(name)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            values, formulas = (_cells(data, name, sheet, computed) for computed in (True, False))
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error type of its own for a damaged file
        raise InputError(f"{name} is not a readable xlsx file ({error}). Save it again as xlsx or CSV.") from None
    for line, (shown, written) in enumerate(zip(values, formulas), 1):
        if any(formula.startswith("=") and value is None for value, formula in zip(shown, map(str, written))):
            raise InputError(f"{name}, line {line}: a formula has no stored result. Open the file and save it again.")
    return [Row(line, [cell or "" for cell in cells]) for line, cells in enumerate(values, 1)]


def _cells(data: bytes, name: str, sheet: str | None, computed: bool) -> list[list[str | None]]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
    if sheet is None:
        visible = [page for page in book.worksheets if page.sheet_state == "visible"]
        filled = [page.title for page in visible if any(any(row) for row in page.iter_rows(values_only=True))]
        if len(filled) > 1:
            raise InputError(f"{name} has several sheets ({', '.join(filled)}). Say which, as in sheet: {filled[0]}.")
        sheet = (filled or book.sheetnames)[0]
    if sheet not in book.sheetnames:
        raise InputError(f"{name} has no sheet '{sheet}'. {nearest(sheet, book.sheetnames)}")
    page = book[sheet]
    page.reset_dimensions()  # some programs store a wrong size, which would cut the table short
    rows, size = [], 0
    for row in page.iter_rows():
        if (size := size + len(row) + 1) > limits.TABLE_CELLS:
            raise _too_large(name)
        rows.append([_cell_text(cell) for cell in row])
    return rows


def _cell_text(cell: Any) -> str | None:
    value = cell.value
    if value is None:
        # A formula whose result is the empty string does have a stored result.
        return "" if cell.data_type in ("s", "str", "inlineStr") else None
    if isinstance(value, date):
        return value.isoformat()[:10]
    if isinstance(value, int | float) and "%" in re.sub(r'"[^"]*"|[\\_*].|\[[^]]*]', "", cell.number_format or ""):
        return f"{100 * value:.15g}%"
    return str(value)


def _cut(rows: list[Row], cells: str) -> list[Row]:
    match = re.fullmatch(r"([A-Z]{1,3})(\d{0,8}):([A-Z]{1,3})(\d{0,8})", cells.upper().replace("$", ""))
    if not match:
        raise InputError(f"'{cells}' is not a range of cells. Write it as B3:M20.")
    left, right = (sum((ord(c) - 64) * 26**n for n, c in enumerate(reversed(match[k]))) for k in (1, 3))
    top, bottom = int(match[2] or 1), int(match[4] or 10**9)
    return [Row(row.line, row.cells[left - 1 : right]) for row in rows if top <= row.line <= bottom]
