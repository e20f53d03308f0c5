"""Past fixings by index, and whether they fit the curve."""

from collections.abc import Sequence
from datetime import date
from statistics import median

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.base.units import percent
from lmmtool.market.curves.curve import Curve
from lmmtool.market.index_names import family_and_term
from lmmtool.market.quotes import Fixing
from lmmtool.readers.tables.duplicates import distinct
from lmmtool.spec.market import Duplicates

# How far a rate may lie from the curve: this much, and this much more for each year since it fixed.
_GAP, _GAP_A_YEAR = 0.0075, 0.06


def by_index(fixings: Sequence[Fixing]) -> dict[str, list[Fixing]]:
    series: dict[str, list[Fixing]] = {}
    for fixing in sorted(fixings, key=lambda fixing: fixing.day):
        series.setdefault(fixing.index, []).append(fixing)
    return series


def without_doubtful(fixings: Sequence[Fixing], index: str, rule: Duplicates) -> list[Fixing]:
    """One for each index and day. A conflict stops the run only if it is in the market's own index."""
    values: dict[tuple[str, date], set[float]] = {}
    for fixing in (fixing for fixing in fixings if fixing.index != index and rule == "fail"):
        values.setdefault((fixing.index, fixing.day), set()).add(round(fixing.value, 12))
    kept = []
    for fixing in fixings:
        if len(values.get((fixing.index, fixing.day), ())) < 2:
            kept.append(fixing)
        else:
            text = f"{fixing.place}: left out {fixing.label}, which is given with two values."
            notes.warn("fixings_left_out", text, "If a trade needs it, remove one of them.")
    return distinct(kept, lambda fixing: (fixing.index, fixing.day), rule)


def rates_of(fixings: Sequence[Fixing]) -> dict[date, float]:
    return {fixing.day: fixing.value for fixing in fixings}


def require_near_curve(fixings: Sequence[Fixing], curve: Curve, asof: date) -> None:
    """Of one index, by date. Where rates are low, 0.05 could be 5% or 0.05%, and only the curve can tell."""
    recent = [fixing for fixing in fixings if fixing.day <= asof][-3:]
    if not recent:
        return
    last, level = recent[-1], median(f.value for f in recent if (recent[-1].day - f.day).days < 10)
    term = family_and_term(last.index)[1] or 7 / 365
    today = float(-curve.log_discount(np.array([term]))[0] / term)
    gap, allowed = abs(level - today), _GAP + _GAP_A_YEAR * (asof - last.day).days / 365
    cause = f"{last.place}: {last.label} reads as {percent(last.value)}, but the curve has {percent(today)}"
    if not last.has_unit and gap > allowed and abs(level / 100 - today) < gap / 4:
        raise InputError(f"{cause}. Set unit: percent or unit: decimal beside the file's name.")
    if gap > 2 * allowed:
        notes.warn("fixing_off_curve", f"{cause}.", "Check the fixings' index and unit.")
