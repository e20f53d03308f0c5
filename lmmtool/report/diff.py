"""What moved between two runs."""

import csv
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from lmmtool.app.tables.columns import LAYOUTS, Layout
from lmmtool.base.errors import InputError
from lmmtool.report.folder import is_unfinished, read_record

RESULTS = (
    *("prices", "compare", "vega", "delta", "gamma", "hedge", "scenarios"),
    *("theta", "explain", "var", "pnl", "reserve", "reserve_prices", "solve"),
    *("exposure", "xva", "xva_increments", "cva_risk", "estimates", "forward_vols", "backtest"),
)
# Earlier releases did not write these, and their runs must still compare.
_IF_IN_BOTH = ("totals", "fx_delta", "book_hedge", "bonds", "events", "daily_pnl")
# The keys that buckets share.
_BUCKETED = {"vega": 2, "delta": 2, "hedge": 2, "explain": 2, "pnl": 0, "book_hedge": 0, "exposure": 2, "cva_risk": 3}
Key = tuple[str, ...]


class Change(NamedTuple):
    file: str
    row: str
    column: str
    before: float | None
    after: float | None
    relative: float | None  # None where a number exists in one run only
    too_much: bool


def _tables(folder: Path) -> list[str]:
    record = read_record(folder)
    if not record or is_unfinished(folder):
        raise InputError(f"{folder} holds no finished run (it has no run.json of lmmtool's). Name a folder of results.")
    return [name for name in LAYOUTS if f"{name}.csv" in record["files"] and LAYOUTS[name].values]


def _read(path: Path, layout: Layout) -> dict[tuple[Key, str], float]:
    cells: dict[tuple[Key, str], float] = {}
    seen: Counter[Key] = Counter()
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            for row in csv.DictReader(file):
                key = tuple(row[column] for column in layout.keys.split())
                seen[key] += 1
                key = (*key, f"#{seen[key]}" * (seen[key] > 1))
                cells |= {(key, column): float(row[column]) for column in layout.values.split() if row[column]}
    except (OSError, KeyError, ValueError, TypeError, csv.Error) as error:
        raise InputError(f"{path} is missing or has been edited ({error}). Run its command again.") from None
    return cells


def _currency_of_totals(folder: Path) -> str:
    """Empty if the run has none, or is of a release that named none."""
    with (
        suppress(OSError, ValueError, csv.Error),
        (folder / "prices.csv").open(newline="", encoding="utf-8-sig") as file,
    ):
        return next((row.get("currency") or "" for row in csv.DictReader(file) if row.get("product") == "TOTAL"), "")
    return ""


def changes(first: Path, second: Path, tolerance: float, absolute: float) -> tuple[int, list[Change]]:
    """How many numbers were compared, and those that differ, the worst first.

    Prices and risks are judged. Curves and calibrations are judged only if the runs have nothing else.
    """
    ours, theirs = _tables(first), _tables(second)
    one, other = map(_currency_of_totals, (first, second))
    if one and other and one != other:
        raise InputError(f"{first} has its totals in {one}, and {second} in {other}. Give both one report_currency.")
    names = [name for name in LAYOUTS if name in (*ours, *theirs)]
    shared = [name for name in _IF_IN_BOTH if name in ours and name in theirs]
    judged = [name for name in names if name in RESULTS or name in shared] or names
    count = 0
    found: list[Change] = []
    for name in judged:
        if name in ours and name in theirs:
            before, after = (_read(folder / f"{name}.csv", LAYOUTS[name]) for folder in (first, second))
            if name == "totals":  # a measure that one run lacks shows by its own file, or is new in this release
                both = {key[0] for key, _ in before} & {key[0] for key, _ in after}
                before, after = ({k: v for k, v in each.items() if k[0][0] in both} for each in (before, after))
            count += len(before | after)
            found += _differences(name, before, after, tolerance, absolute)
        else:
            count += 1
            found.append(
                Change(f"{name}.csv", f"only in {first if name in ours else second}", "", None, None, None, True)
            )
    return count, sorted(found, key=lambda change: (not change.too_much, -(change.relative or float("inf"))))


def _differences(
    name: str,
    before: dict[tuple[Key, str], float],
    after: dict[tuple[Key, str], float],
    tolerance: float,
    absolute: float,
) -> Iterator[Change]:
    # A bucket is measured against its trade's largest, so that dust in an empty one does not count.
    sizes: dict[tuple[Key, str], float] = defaultdict(float)
    depth = _BUCKETED.get(name)
    for (key, column), value in (*before.items(), *after.items()):
        sizes[key[:depth], column] = max(sizes[key[:depth], column], abs(value))
    for key, column in before | after:
        old, new = before.get((key, column)), after.get((key, column))
        if old != new:
            relative = None if old is None or new is None else abs(new - old) / sizes[key[:depth], column]
            too_much = relative is None or not (relative <= tolerance or abs((new or 0) - (old or 0)) <= absolute)
            yield Change(f"{name}.csv", " ".join(filter(None, key)), column, old, new, relative, too_much)
