"""From one or several histories to each day's moves."""

from collections.abc import Sequence
from datetime import date
from itertools import pairwise

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError, listing
from lmmtool.numerics.arrays import Array
from lmmtool.readers.market.history_table import Day, History
from lmmtool.readers.tables.account import LEFT_OUT, Account
from lmmtool.spec.currencies import pair_of

_DAILY = 4  # days between levels
_BRIDGED = 6  # days between two levels, which span any holidays. In a weekly history, so many more than a week
_HOLIDAYS = 0.15  # the share of days on which one market or another may be closed


def joined(histories: Sequence[History]) -> History:
    """Side by side, by date."""
    if len(histories) == 1:
        return histories[0]
    if len({each.are_levels for each in histories}) > 1:
        raise InputError("some of its files have levels, and some moves. Give them all the same `values`.")
    for day in (day for each in histories for day in each.days if day.day is None):
        raise InputError(f"{day.place}: several files are joined by their dates. Write this day as 2026-03-19.")
    by_date = [{day.day or date.min: day for day in each.days} for each in histories]
    days = []
    for when in sorted({when for each in by_date for when in each}):
        parts = (own[when].values if when in own else [np.nan] * len(h.headers) for own, h in zip(by_date, histories))
        days.append(next(own[when] for own in by_date if when in own)._replace(values=np.concatenate(list(parts))))
    return histories[0]._replace(headers=[header for each in histories for header in each.headers], days=days)


def _when_all_are_open(account: Account, name: str, levels: Sequence[Day], owners: Sequence[str]) -> list[Day]:
    """One market's holiday then lies within a move of all, which keeps them in step."""
    columns = [np.array(owners) == owner for owner in dict.fromkeys(owners) if len(set(owners)) > 1]
    kept = [day for day in levels if not any(np.isnan(day.values[own]).all() for own in columns)]
    if closed := sorted({day.name for day in levels} - {day.name for day in kept}):
        account.add(name, "days", listing(closed), LEFT_OUT, "a currency or a spot has no figure, as on its holiday")
    if len(kept) < (1 - _HOLIDAYS) * len(levels):
        text = f"{name}: only {len(kept):,} of its {len(levels):,} days have figures of every currency and spot."
        notes.warn("history_gaps", f"{text} The others are left out.", "Give each the same span of dates.")
    return kept


def _move(earlier: Day, later: Day, is_spot: Array) -> Day:
    if (np.fmin(earlier.values, later.values)[is_spot] <= 0).any():
        day = earlier if (earlier.values[is_spot] <= 0).any() else later
        raise InputError(f"{day.place}: an FX spot is not above zero. Correct it, or leave the cell blank.")
    return later._replace(values=(later.values - earlier.values) / np.where(is_spot, earlier.values, 1.0))


def moves_of(account: Account, name: str, history: History, owners: Sequence[str]) -> list[Day]:
    """`owners` has each column's currency or FX pair. A move is named after its later day, and a spot's is a share."""
    if not history.are_levels:
        return history.days
    levels, is_spot = (
        _when_all_are_open(account, name, history.days, owners),
        np.array([bool(pair_of(n)) for n in owners]),
    )
    gaps = np.diff([(each.day or date.min).toordinal() for each in levels])
    if not len(gaps):
        raise InputError(f"{name} has no two days with figures of every currency and spot. Check their dates.")
    is_near = gaps < _BRIDGED + np.median(gaps)
    if np.median(gaps) > _DAILY:
        text = f"{name}: its dates are {np.median(gaps):g} days apart, so the value at risk is over so many days."
        notes.warn("history_gaps", text, "For that of one day, give daily levels.")
    if far := [later.name for later, near in zip(levels[1:], is_near) if not near]:
        notes.warn(
            "history_gaps",
            f"{name}: the moves up to {listing(far, 3)} span a gap in its dates, and are left out.",
            "Add the missing days.",
        )
    return [_move(*pair, is_spot) for pair, near in zip(pairwise(levels), is_near) if near]
