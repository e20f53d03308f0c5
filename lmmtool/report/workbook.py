"""`results.xlsx`: every table as a sheet, and the warnings and misses on another."""

from io import BytesIO
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from lmmtool.app.results import Results
from lmmtool.app.tables.columns import LAYOUTS
from lmmtool.base.text import visible

NAME = "results.xlsx"
MOST_ROWS = 1_000_000  # of a sheet; a longer table goes on in the next
_WIDTHS = 14, 60  # of a column, in characters
_UNWRITABLE = dict.fromkeys([*range(0xD800, 0xE000), 0xFFFE, 0xFFFF], "?")  # in XML


def _add_sheet(book: Workbook, title: str, columns: dict[str, list[Any]]) -> None:
    sheet = book.create_sheet(title)
    sheet.freeze_panes = "A2"

    def text(value: str, is_header: bool = False) -> Any:
        cell = WriteOnlyCell(sheet, visible(value).translate(_UNWRITABLE))
        cell.data_type = "s"  # or a name that starts with = would be a formula
        if is_header:
            cell.font = Font(bold=True)
        return cell

    for n, (name, values) in enumerate(columns.items(), 1):
        longest = max(len(value) for value in (name, *values[:1000]) if isinstance(value, str))
        sheet.column_dimensions[get_column_letter(n)].width = min(max(longest + 2, _WIDTHS[0]), _WIDTHS[1])
    sheet.append([text(name, True) for name in columns])
    for row in zip(*columns.values()):
        sheet.append([text(value) if isinstance(value, str) else value for value in row])


def workbook_bytes(results: Results) -> bytes:
    book, first = Workbook(write_only=True), results.command.main_table
    for name in sorted(filter(results.stored.__contains__, LAYOUTS), key=lambda name: name != first):
        table = results.stored[name]
        for n, start in enumerate(range(0, len(next(iter(table.values())).values) or 1, MOST_ROWS), 1):
            part = {key: column.values[start : start + MOST_ROWS] for key, column in table.items()}
            _add_sheet(book, name if n == 1 else f"{name} {n}", part)
    misses, warnings = results.notes.misses, results.notes.warnings
    kinds = ["missed"] * len(misses) + ["warning"] * len(warnings)
    _add_sheet(book, "warnings", {"kind": kinds, "message": [*misses, *warnings]})
    book.save(data := BytesIO())
    return data.getvalue()
