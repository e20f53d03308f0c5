"""ORE's market-data text: lines of `date key value`, for many currencies and asset classes at once."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import TypeVar

from lmmtool.base import notes
from lmmtool.base.errors import InputError, listing
from lmmtool.base.files import decode
from lmmtool.base.text import printable
from lmmtool.base.units import parse_date, parse_rate
from lmmtool.dates.calendar import Calendar
from lmmtool.market.index_names import index_name
from lmmtool.readers.tables.account import LEFT_OUT, line_list
from lmmtool.readers.tables.cells import Files
from lmmtool.readers.tables.workbook import XLS, XLSX
from lmmtool.spec.market import Duplicates

_LINE = re.compile(r"^\W*\d[\d/.:-]+[\"\s,;]+[A-Z_]+/[A-Z_]+/\S", re.MULTILINE)
_DATED = re.compile(r"\W*\d[\d/.:-]+[\"\s,;]+[A-Z][\w:&]*[/-]\S")
T = TypeVar("T")


def is_ore(data: bytes, name: str) -> bool:
    return not data.startswith((XLSX, XLS)) and bool(_LINE.search(decode(data, name)[:20_000]))


def usual_duplicates(files: Files, name: object) -> Duplicates:
    """ORE takes the first of a repeated key, and its files hold some."""
    return "first" if isinstance(name, str) and is_ore(files.read(name), name) else "fail"


@dataclass(frozen=True)
class Line:
    number: int
    key: str
    kind: str  # the key's first two parts, as in IR_SWAP/RATE
    tag: str  # the index or curve that the key names, if any
    parts: tuple[str, ...]  # the others, but for the currency
    value: float
    place: str

    @property
    def family(self) -> str:
        return f"{self.kind} {self.tag}".strip()


def _split(key: str, currency: str) -> tuple[str, str, tuple[str, ...]] | None:
    """Kind, tag and other parts; None for a key of another currency, or of none."""
    parts = key.split("/")
    kind = "/".join(parts[:2])
    if parts[0] == "BASIS_SWAP":
        # Its two index terms come before the currency.
        is_own = len(parts) > 5 and parts[4] == currency
        return (kind, "/".join(parts[5:-1]), (*parts[2:4], parts[-1])) if is_own else None
    if len(parts) < 4 or parts[2] != currency:
        return None
    named = parts[3][:1].isalpha() or parts[0] in ("ZERO", "DISCOUNT")
    return kind, parts[3] if named else "", tuple(parts[3 + named :])


def records(data: bytes, name: str, others: Counter[str]) -> Iterator[tuple[int, date, str, str]]:
    """Each line's number, date, key and value, as in a file of quotes or of fixings. `others` counts the rest."""
    days: dict[str, date] = {}
    for number, text in enumerate(decode(data, name).split("\n"), 1):
        if not (fields := re.findall(r'[^\s,;"]+', text)):
            continue
        # Titles and headers hold no key.
        if fields[0].startswith("#") or not (days or _DATED.match(text)):
            others["comments and titles"] += 1
            continue
        if len(fields) != 3:
            remedy = "Give date, key and value, with a decimal point."
            raise InputError(f"{name}, line {number}: it has {len(fields)} fields. {remedy}")
        if fields[0] not in days:
            days[fields[0]] = parsed(lambda text: parse_date(text, "dmy"), fields[0], f"{name}, line {number}")
        yield number, days[fields[0]], printable(fields[1]), fields[2]


def parsed(parse: Callable[[str], T], text: str, place: str) -> T:
    try:
        return parse(text)
    except ValueError as error:
        raise InputError(f"{place}: {error}.") from None


@lru_cache(2)
def _lines(data: bytes, name: str, asof: date, currency: str) -> tuple[list[Line], Counter[str]]:
    """The lines of this date and currency, and a count of the others by reason."""
    lines, days, others = list[Line](), set(), Counter[str]()
    for number, day, key, value in records(data, name, others):
        days.add(day)
        if day != asof:
            others[f"not of {asof}"] += 1
        elif split := _split(key, currency):
            place = f"{name}, line {number}"
            lines.append(Line(number, key, *split, parsed(parse_rate, value, place), place))
        else:
            others[f"not of {currency}"] += 1
    if not lines:
        dates = listing(sorted(days))
        raise InputError(
            f"{name} has no {currency} quotes for {asof} (its dates: {dates}). Check asof and conventions."
        )
    return lines, others


class OreFile:
    def __init__(self, files: Files, name: str, calendar: Calendar | None) -> None:
        if calendar is None:
            raise InputError(f"{name} is in ORE's format, which needs a dated market. Add asof and conventions.")
        self.name, self.calendar, self.conventions, self._account = name, calendar, calendar.conventions, files.account
        self.lines, others = _lines(files.read(name), name, calendar.asof, self.conventions.currency)
        for reason, count in others.items():
            self._account.add(name, "keys", f"{count:,} line{'s' * (count > 1)}", LEFT_OUT, reason)
        for line in self.lines:
            self._account.key(name, line.number, line.family, LEFT_OUT, "no section reads them", weak=True)

    def index(self, name: str) -> str:
        return index_name(name, self.conventions.currency)

    def use(self, line: Line, use: str) -> None:
        self._account.key(self.name, line.number, line.family, use)

    def leave_out(self, lines: Iterable[Line], reason: str, warn: bool = False) -> None:
        """`warn` is for quotes of the very curve or surface that is being read."""
        lines = list(lines)
        for line in lines:
            self._account.key(self.name, line.number, line.family, LEFT_OUT, reason)
        if warn and lines:
            where = f"{self.name}, {line_list(line.number for line in lines)}"
            notes.warn(
                "rows_left_out",
                f"{where}: left out {lines[0].key}{', ...' * (len(lines) > 1)}: {reason}.",
                "Remove those lines, or correct them.",
            )

    def of_index(self, lines: list[Line], *names: str) -> list[Line]:
        """Those that name the index. Those that name none join them, unless they repeat a kind that does name it."""
        tags = set(map(self.index, names))
        named = [line for line in lines if line.tag and self.index(line.tag) in tags]
        plain = [line for line in lines if not line.tag]
        if {line.kind for line in named} & {line.kind for line in plain}:
            # Some kinds of key have no place for an index.
            plain = [line for line in plain if line.kind.startswith(("FRA", "IMM_FRA", "OI_FUTURE", "MM_FUTURE"))]
        kept = {line.number for line in (*named, *plain)}
        self.leave_out((line for line in lines if line.number not in kept), f"of another index than {names[0]}")
        return [line for line in lines if line.number in kept]
