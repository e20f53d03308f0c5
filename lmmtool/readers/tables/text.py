"""Delimited text as rows of cells."""

import csv
import re
from collections.abc import Iterator
from typing import Any

from lmmtool.base import limits
from lmmtool.base.errors import InputError
from lmmtool.readers.tables.account import Row

ERROR_CELL = re.compile(r"#(N/?A\b|(REF|VALUE|DIV/0|NUM|NULL|SPILL|CALC|BUSY)!|NAME\?|GETTING_DATA)", re.IGNORECASE)


def too_large(name: str) -> InputError:
    return InputError(f"{name} has more than the limit of {limits.TABLE_CELLS:,} cells. Cut it down.")


def is_comment(cell: str) -> bool:
    return cell.startswith(("#", "//")) and not ERROR_CELL.match(cell)


def text_rows(text: str, name: str) -> tuple[list[Row], list[Row]]:
    """The rows, and apart from them the lines that are commented out."""
    head = text[:2_000_000].split("\n", 500)[:500]
    declared = re.fullmatch(r'"?sep=([^"])"?[,; ]*', head[0], re.IGNORECASE)
    separator = declared[1] if declared else _separator([line for line in head if not is_comment(line.lstrip())])
    _require_within_limit(text, separator, name)
    lines = text.split("\n")
    if declared:
        lines[0] = ""
    if separator == " ":
        lines = [re.sub(r"\s+", " ", line.strip()) for line in lines]
    comments = []
    for n, line in enumerate(lines):
        if is_comment(line.lstrip()):
            # Each is split alone, since a remark may hold a lone quotation mark.
            comments.append(Row(n + 1, next(_reader([line.strip()[:100_000]], separator))))
            lines[n] = ""
    return list(_records(lines, separator, name)), comments


def _separator(lines: list[str]) -> str:
    bare = [re.sub(r'"[^"]*"', "x", line).strip() for line in lines]
    counts = {mark: sum(mark in line for line in bare) for mark in "\t;|,"}
    # Commas come last, because they may be decimal commas.
    least = max(0.6 * max(counts.values()), 0.3 * sum(map(bool, bare)), 1)
    mark = next((mark for mark, count in counts.items() if count >= least), " ")
    return "," if mark in ";|" and _only_in_lists(mark, bare) else mark


def _only_in_lists(mark: str, lines: list[str]) -> bool:
    """Whether the lines with this mark stand under a header that has commas and none of it."""
    marked = [line for line in lines if mark in line]
    header = max((line.count(",") for line in lines[: lines.index(marked[0])]), default=0)
    return header > 0 and all(line.count(",") <= header and re.search(r"\D,|,\D", line) for line in marked)


def _require_within_limit(text: str, separator: str, name: str) -> None:
    """Counted in the text, since as rows the cells would take a hundred times the memory."""
    if text.count("\n") + sum(map(text.count, ",;\t|")) > 2 * limits.TABLE_CELLS:
        raise too_large(name)
    if text.count("\n") + text.count(separator) >= limits.TABLE_CELLS:
        mark = re.escape(separator)
        filled = re.sub(rf"\n[{mark}\n]*\n" if separator != " " else r"\s{2,}", "\n", text).strip()
        if filled.count("\n") + filled.count(separator) >= limits.TABLE_CELLS:
            raise too_large(name)


def _reader(lines: list[str], separator: str) -> Any:
    return csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)


def _records(lines: list[str], separator: str, name: str) -> Iterator[Row]:
    # The blank line that is added ends up in a record only if a quotation mark is never closed.
    reader, line, width = _reader([*lines, ""], separator), 1, 2
    try:
        for cells in reader:
            if reader.line_num > line:
                unclosed, width = reader.line_num > len(lines), max(width, len(cells))
                if any("\n" in cell.strip() and (unclosed or cell.count(separator) >= width - 1) for cell in cells):
                    cause = "a quotation mark is left open, and takes in the lines after it"
                    raise InputError(f"{name}, line {line}: {cause}. Close it, or remove it.")
            yield Row(line, cells)
            line, width = reader.line_num + 1, max(width, len(cells))
    except (csv.Error, ValueError) as error:
        raise InputError(f"{name}, line {line}: {error}. Look for a quotation mark left open.") from None
