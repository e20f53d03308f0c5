"""Where a table's header is, and which column plays which role."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from lmmtool.base.errors import nearest
from lmmtool.base.units import date_readings, parse_period
from lmmtool.readers.tables.account import Row
from lmmtool.readers.tables.headers import header_key, header_role
from lmmtool.readers.tables.words import is_label, is_number, is_time, parses, pointed, two_periods

_FIGURES = ("quote", "vol", "bid", "ask", "strike", "offset", "discount_factor", "zero_rate", "convexity", "spread")
# These are common in titles and beside any table, so two of them do not make a header.
_INCIDENTAL = ("currency", "asof", "contract", "forward")


def width(row: Row) -> int:
    return max((n + 1 for n, cell in enumerate(row.cells) if cell), default=0)


def _starts_with_time(row: Row) -> bool:
    return width(row) > 1 and (is_time(row.cells[0]) or bool(two_periods(row.cells[0])))


def _role(cell: str) -> str:
    return meaning[0] if cell and (meaning := header_role(cell)) else ""


def find_header(rows: list[Row], mapped: Collection[str]) -> int | None:
    keys, top = set(map(header_key, mapped)), rows[:100]
    for number, row in enumerate(top):
        roles = [_role(cell) for cell in row.cells]
        known = sum(role not in ("", *_INCIDENTAL) or header_key(cell) in keys for role, cell in zip(roles, row.cells))
        if known >= 2 or (known and "contract" in roles):
            return number
        if _starts_with_time(row):
            if "expiry" in roles:
                return number  # a matrix whose expiries are not its first column
            break
    body = next((n for n, row in enumerate(top) if _starts_with_time(row)), len(top))
    # Titles are narrower than the header; of rows as wide, a matrix's header comes first, a plain one last.
    widest = max(map(width, top[:body]), default=0)
    wide = [n for n in range(body) if width(top[n]) == widest > 1]
    labelled = [n for n in wide if all(is_label(cell) for cell in top[n].cells[1:] if cell)]
    return labelled[0] if labelled else wide[-1] if wide else None


@dataclass
class Roles:
    columns: dict[str, int] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)  # by role: an error, if a reader asks for it
    fillers: dict[int, list[int]] = field(default_factory=dict)  # columns that hold a figure just where this has none


def assign_roles(header: Row, rows: list[Row], mapped: Mapping[str, str], unwanted: Collection[str]) -> Roles:
    """Columns whose keys are `unwanted` get their role only if no other can."""
    keys, chosen = [header_key(cell) for cell in header.cells], {}
    for role, name in mapped.items():
        exact = [n for n, cell in enumerate(header.cells) if cell.lower() == name.lower()]
        if not exact and header_key(name) not in keys:
            raise ValueError(f"there is no column '{name}'. {nearest(name, header.cells)}")
        chosen[role] = exact[0] if exact else keys.index(header_key(name))
    found = sorted(
        (meaning[0], (keys[n] in unwanted, meaning[1][0]), meaning[1][1], n)
        for n, cell in enumerate(header.cells)
        if (meaning := header_role(cell)) and n not in chosen.values() and meaning[0] not in chosen
    )
    roles, tiers = Roles(chosen), {}
    for role, tier, _, column in found:
        first = roles.columns.setdefault(role, column)
        if first == column:
            tiers[role] = tier
            continue
        pairs = {(row.cell(first), row.cell(column)) for row in rows}
        names = header.cells[first], header.cells[column]
        if keys[column] == keys[first] and role not in _INCIDENTAL:
            roles.doubts[role] = f"two columns are headed '{names[1]}'. Rename one, or pick it with `columns`."
        elif role == "quote" and not any(map(all, pairs)):
            roles.fillers.setdefault(first, []).append(column)
        elif tier == tiers[role] and any(_differ(role, *pair) for pair in pairs):
            remedy = f"Say which, as in columns: {{{role}: {names[0]}}}."
            roles.doubts[role] = f"both '{names[0]}' and '{names[1]}' could be the {role}, and they differ. {remedy}"
    return roles


def _differ(role: str, one: str, other: str) -> bool:
    if role in _FIGURES:
        return is_number(one) and is_number(other) and _figure(one) != _figure(other)
    # A period beside its date, or beside a count in some other unit, is no contradiction.
    if role in ("expiry", "tenor", "maturity") and all(map(_is_period, (one, other))):
        return abs(parse_period(pointed(one)) - parse_period(pointed(other))) > 0.01
    return False


def _figure(cell: str) -> str:
    return pointed(cell).rstrip("0") if "." in pointed(cell) else cell + "."


def _is_period(cell: str) -> bool:
    return cell[-1:].isalpha() and parses(parse_period, cell) and not date_readings(cell)
