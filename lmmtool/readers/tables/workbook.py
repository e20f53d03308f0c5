"""One sheet of an Excel workbook as text cells, with what Excel shows but does not store in them.

openpyxl and xlrd, not python-calamine: that gives no number formats, and 5% must not be read as 0.05 percent.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import islice
from typing import Any

from lmmtool.base import limits
from lmmtool.base.errors import InputError, nearest
from lmmtool.readers.tables.text import too_large

XLSX, XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
Block = tuple[int, int, int, int]  # top, bottom, left and right, from 0, with the ends left out


@dataclass
class Sheet:
    title: str
    titles: list[str]  # of all the workbook's sheets
    cells: list[list[str]]
    merged: list[Block]
    hidden_lines: set[int]
    uncalculated: list[tuple[int, int]] = field(default_factory=list)  # line, and column from 0
    doubt: str = ""  # why the stored results of its formulas may be wrong


def read_sheet(data: bytes, name: str, title: str | None) -> Sheet:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            sheet = (_xls if data.startswith(XLS) else _xlsx)(data, name, title)
    except InputError:
        raise
    except Exception as error:  # neither library has one error type for a damaged file
        kind = "xls file, or is encrypted" if data.startswith(XLS) else "xlsx file"
        raise InputError(f"{name} is not a readable {kind} ({error}). Save it again as xlsx or CSV.") from None
    for block in sheet.merged:
        _fill(sheet.cells, block)
    return sheet


def _fill(cells: list[list[str]], block: Block) -> None:
    """A merged cell's value stands for each cell that it covers. A title or heading does so only downwards."""
    top, bottom, left, right = block
    if top >= len(cells) or left >= len(cells[top]) or not (value := cells[top][left]):
        return
    if not re.match(r"[-+(]?\d", value) or sum(map(bool, cells[top])) == 1:
        right = left + 1
    right = min(right, left + 256)
    for row in cells[top:bottom]:
        if any(row):
            row += [""] * (right - len(row))
            row[left:right] = [value] * (right - left)


def _widest(rows: Iterable[Sequence[object]]) -> int:
    """0 for an empty sheet, 1 for one of notes, and 2 for one with a table."""
    widest = 0
    for row in rows:
        if (widest := max(widest, sum(cell not in (None, "") for cell in row))) > 1:
            return 2
    return widest


def _chosen(name: str, title: str | None, titles: list[str], widths: dict[str, int]) -> str:
    filled = [sheet for sheet, width in widths.items() if width == max(*widths.values(), 1)]
    if title is None and len(filled) > 1:
        raise InputError(f"{name} has several sheets ({', '.join(filled)}). Say which, as in sheet: {filled[0]}.")
    if title is not None and title not in titles:
        raise InputError(f"{name} has no sheet '{title}'. {nearest(title, titles)}")
    return title or (filled or titles)[0]


def _text(value: object, number_format: str | None) -> str:
    if isinstance(value, date):
        return value.isoformat()[:10]
    if isinstance(value, int | float) and "%" in re.sub(r'"[^"]*"|[\\_*].|\[[^]]*]', "", number_format or ""):
        return f"{100 * value:.15g}%"
    return "" if value is None else str(value)


def _is_too_long(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> bool:
    """Whether a sheet has too many cells and rows, or the workbook's list of texts too many entries."""
    if part.file_size <= len(b"<c/>") * limits.TABLE_CELLS:
        return False
    xml = archive.read(part)
    root = re.search(rb"<(\w+:|)(worksheet|sst)[\s>]", xml[:10_000])
    if root is None:
        return False
    tags = (b"c", b"row") if root[2] == b"worksheet" else (b"si",)
    return sum(xml.count(b"<" + root[1] + tag + end) for tag in tags for end in (b" ", b">", b"/")) > limits.TABLE_CELLS


def _xlsx(data: bytes, name: str, title: str | None) -> Sheet:
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(part.file_size for part in archive.infolist()) > 5 * limits.TABLE_BYTES:
        raise too_large(name)
    # To open a workbook, openpyxl reads all its texts, and the whole of any sheet that does not state its size.
    too_long = {part.filename for part in archive.infolist() if _is_too_long(archive, part)}
    sheets = {path for path in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]+", path)}
    if too_long and not (title and too_long < sheets):
        raise too_large(name)
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    for page in book.worksheets:
        page.reset_dimensions()  # some programs store a wrong size, which would cut the table short or pad it
    visible = [page for page in book.worksheets if page.sheet_state == "visible" and title is None]
    widths = {page.title: _widest(islice(page.values, limits.TABLE_CELLS)) for page in visible}
    page = book[_chosen(name, title, book.sheetnames, widths)]
    if page._worksheet_path in too_long:
        raise too_large(name)
    # Read-only mode, which bounds the memory, tells nothing of merged cells, hidden rows or formulas.
    xml = archive.read(page._worksheet_path)
    blocks = map(openpyxl.utils.range_boundaries, map(bytes.decode, re.findall(rb'mergeCell\s+ref="(\w+:\w+)"', xml)))
    hidden = re.findall(rb'<(?:\w+:)?row\s(?=[^>]*\bhidden="(?:1|true)")[^>]*?\br="(\d+)"', xml)
    merged = [(top - 1, bottom, left - 1, right) for left, top, right, bottom in blocks]
    sheet, unset, size = Sheet(page.title, book.sheetnames, [], merged, set(map(int, hidden))), set(), 0
    for line, row in enumerate(page.iter_rows(), 1):
        if (size := size + len(row) + 1) > limits.TABLE_CELLS:
            raise too_large(name)
        sheet.cells.append([_text(cell.value, cell.number_format) for cell in row])
        # A formula whose result is the empty string does have a stored result.
        unset |= {(line, n) for n, cell in enumerate(row) if cell.value is None and cell.data_type == "n"}
    if re.search(rb"<(?:\w+:)?f[\s>/]", xml):
        written = openpyxl.load_workbook(io.BytesIO(data), read_only=True)[page.title]
        settings = archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""
        _judge_formulas(sheet, written, unset, settings)
    return sheet


def _judge_formulas(sheet: Sheet, written: Any, unset: set[tuple[int, int]], settings: bytes) -> None:
    """A program that writes formulas without calculating them stores nothing, or stores 0 and asks Excel to do it."""
    written.reset_dimensions()
    rows = enumerate(written.iter_rows(), 1)
    formulas = [(line, n) for line, row in rows for n, cell in enumerate(row) if cell.data_type == "f"]
    zeros = {(line, n) for line, n in formulas if sheet.cells[line - 1][n] in ("0", "0.0", "0%", "00:00:00")}
    never_calculated = bool(re.search(rb'fullCalcOnLoad="(1|true)"', settings))
    sheet.uncalculated = [place for place in formulas if place in unset or (never_calculated and place in zeros)]
    if formulas and len(zeros) == len(formulas):
        sheet.doubt = "every formula's stored result is 0"
    elif b'calcMode="manual"' in settings:
        sheet.doubt = "it is set to calculate by hand, so its formulas' stored results may be stale"


def _xls(data: bytes, name: str, title: str | None) -> Sheet:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO())
    visible = [page for page in book.sheets() if not page.visibility]
    widths = {page.name: _widest(map(page.row_values, range(page.nrows))) for page in visible}
    page = book.sheet_by_name(_chosen(name, title, book.sheet_names(), widths))
    if page.nrows * page.ncols > limits.TABLE_CELLS:
        raise too_large(name)

    def text(cell: Any) -> str:
        value = cell.value
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[value])
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return str(bool(value))
        if cell.ctype == xlrd.XL_CELL_DATE:
            value = xlrd.xldate_as_datetime(value, book.datemode)
        elif cell.ctype == xlrd.XL_CELL_NUMBER and value.is_integer():
            value = int(value)
        return _text(value, book.format_map[book.xf_list[cell.xf_index].format_key].format_str)

    cells = [[text(cell) for cell in row] for row in page.get_rows()]
    return Sheet(
        page.name,
        book.sheet_names(),
        cells,
        page.merged_cells,
        {n + 1 for n, row in page.rowinfo_map.items() if row.hidden},
    )
