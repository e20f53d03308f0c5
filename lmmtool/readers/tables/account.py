"""The record of how each file was read: every row, column and key is used, or left out for a reason."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

from lmmtool.base import notes
from lmmtool.base.errors import listing

LEFT_OUT = "left out"


class Entry(NamedTuple):
    file: str
    part: str  # file, column, rows or keys
    name: str
    use: str
    detail: str = ""


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]

    def cell(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""

    @property
    def text(self) -> str:
        return " ".join(filter(None, self.cells))[:40]


def line_list(lines: Iterable[int], word: str = "line") -> str:
    """As in: lines 2-5, 9."""
    ordered = sorted(set(lines))
    runs = [[line for _, line in run] for _, run in groupby(enumerate(ordered), lambda pair: pair[1] - pair[0])]
    spans = (f"{run[0]}-{run[-1]}" if len(run) > 1 else run[0] for run in runs)
    return f"{word}{'s' * (len(ordered) > 1)} {listing(spans)}"


@dataclass
class Account:
    _entries: dict[Entry, None] = field(default_factory=dict)
    # Several sections may read one file of keys, so a key's fate is known only when all have.
    _keys: dict[tuple[str, int], Entry] = field(default_factory=dict)

    def add(self, file: str, part: str, name: str, use: str, detail: str = "") -> None:
        self._entries[Entry(file, part, name, use, detail)] = None

    def leave_out(self, file: str, rows: Sequence[Row], reason: str, warn: bool, word: str = "line") -> None:
        """`warn` is for rows that look like data."""
        if rows:
            lines, first = line_list((row.line for row in rows), word), f"'{rows[0].text}'{', ...' * (len(rows) > 1)}"
            self.add(file, "rows", lines, LEFT_OUT, f"{reason} ({first})")
            if warn:
                notes.warn(
                    "rows_left_out",
                    f"{file}, {lines}: left out {first}: {reason}.",
                    "Remove those lines, or correct them.",
                )

    def key(self, file: str, line: int, family: str, use: str, detail: str = "", weak: bool = False) -> None:
        """A use outranks a reason to leave out, and that outranks a `weak` one."""
        known = self._keys.get((file, line))
        if known is None or (known.use == LEFT_OUT and not weak):
            self._keys[file, line] = Entry(file, "keys", family, use, detail)

    def entries(self) -> list[Entry]:
        lines: dict[Entry, list[int]] = {}
        for (_, line), entry in self._keys.items():
            lines.setdefault(entry, []).append(line)
        keys = [entry._replace(name=f"{entry.name}, {line_list(numbers)}") for entry, numbers in lines.items()]
        every = [*self._entries, *keys]
        order = {file: n for n, file in enumerate(dict.fromkeys(entry.file for entry in every))}
        return sorted(every, key=lambda entry: (order[entry.file], entry.use == LEFT_OUT))
