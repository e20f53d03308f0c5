"""What a single cell says: a number, a time, a label, or that it has no quote."""

import re
from collections.abc import Callable, Iterable

from lmmtool.base.units import DateOrder, date_readings, parse_period, parse_time, split_number
from lmmtool.readers.tables.text import ERROR_CELL

_MISSING = {"na", "n/a", "n.a.", "n.a", "nan", "null", "none", "-", "--", "---", "\\n", ".", "nd", "n/q"}
# What vendors' spreadsheet functions leave where they have no figure.
_DEAD = re.compile(
    r"\bno (record|data|quote|value|price)|\bnot (found|available|applicable|permissioned|entitled)|access denied"
    r"|\binvalid \w|\bunable to|could not be|\b(requesting|retrieving|loading)\b|^#+$",
    re.IGNORECASE,
)
_PERIOD = r"\d[\d.]*\s*[a-z]*"
_PAIR = re.compile(rf"((?:{_PERIOD}){{1,2}}?)\s*(?:[x\u00d7*/_-]|into)\s*({_PERIOD})", re.IGNORECASE)
_JOINED = re.compile(r"(\d+\s*[dwmy][a-z]*)\s*(\d+\s*[my][a-z]*)", re.IGNORECASE)
SHORT_DATES = {"tn": "TN", "t/n": "TN", "tomnext": "TN", "tom/next": "TN", "sn": "SN", "s/n": "SN", "spotnext": "SN"}


def is_dead(cell: str) -> bool:
    return not cell[:1].isdigit() and bool(cell.lower() in _MISSING or ERROR_CELL.match(cell) or _DEAD.search(cell))


def signed(cell: str) -> str:
    """With a minus sign for an accountant's brackets, or for one that trails."""
    return re.sub(r"^\(([\d.,' ]+%?)\)$|^([\d.,]+)-$", r"-\1\2", cell)


def pointed(cell: str) -> str:
    """A number with its sign in front, and a decimal point for its decimal comma."""
    cell = signed(cell)
    return cell.replace(",", ".") if cell.count(",") == 1 and "." not in cell else cell


def parses(parse: Callable[[str], object], cell: str) -> bool:
    try:
        parse(pointed(cell))
    except ValueError:
        return False
    return True


def is_number(cell: str) -> bool:
    return parses(split_number, cell)


def is_time(cell: str) -> bool:
    return bool(date_readings(cell)) or parses(parse_time, cell) or cell.lower() in SHORT_DATES


def is_label(cell: str) -> bool:
    """Whether a cell can head a column of a matrix: a tenor or a strike."""
    return cell.lower().startswith("atm") or is_number(cell) or (is_time(cell) and not date_readings(cell))


def two_periods(cell: str, joined: bool = False) -> tuple[str, str] | None:
    """The halves of 1Yr X 5Yr, or if they may be `joined`, of 1Y5Y."""
    match = len(cell) < 40 and (_PAIR.fullmatch(cell) or (joined and _JOINED.fullmatch(cell)))
    halves = (match[1], match[2]) if match else None
    return halves if halves and all(parses(parse_period, half) for half in halves) else None


def require_one_period(cell: str) -> None:
    """1Y6M is a length, but 5Y5Y and 6M2Y are a start and a length, which must not be added."""
    if (match := _JOINED.fullmatch(cell)) and len(units := re.findall(r"\d\s*([dwmy])", cell.lower())) == 2:
        first, second = map("dwmy".index, units)
        if first <= second:
            raise ValueError(f"'{cell}' is two periods, {match[1]} and {match[2]}. Give each its own column")


def date_order_of(cells: Iterable[str]) -> DateOrder | None:
    """One date that reads only one way settles the order of all, unless another says the opposite."""
    readings = map(date_readings, {cell for cell in cells if cell[:1].isdigit() and len(cell) > 5})
    orders = {next(iter(reading)) for reading in readings if len(reading) == 1}
    return orders.pop() if len(orders) == 1 else None
