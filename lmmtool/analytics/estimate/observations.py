"""The days of a history on which the whole curve was freshly quoted.

A day that fails this is passed over, and the next move spans it. Variances are summed and divided by the time that they
cover, so leaving days out loses precision but adds no bias.
"""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from lmmtool.analytics.history.levels import Levels
from lmmtool.analytics.history.stale import is_repeat, is_stale
from lmmtool.base import notes
from lmmtool.base.errors import InputError, listing
from lmmtool.dates.calendar import Calendar
from lmmtool.numerics.arrays import Array
from lmmtool.pricing.book import Book
from lmmtool.spec.estimate import FEWEST_MOVES

_UNRELIABLE = 0.25  # the share of days on which a column may be missing or stale
_GAP = 10  # business days
_SHORTEST = 0.2  # years


@dataclass(frozen=True, eq=False)
class Observations:
    curve: Levels  # the columns and the days that count
    vols: Levels  # on the same days, with NaN where a vol is missing or stale
    counts: Array  # of each day: the business days since the first
    left_out: dict[date, str]  # with the reason


def _business_days(calendar: Calendar | None, first: date, last: date) -> Array:
    """As ordinals."""
    days = calendar.business_days(first, last) if calendar else []
    every = np.arange(first.toordinal(), last.toordinal() + 1)
    return np.array([day.toordinal() for day in days], int) if calendar else every[(every - 1) % 7 < 5]


def _of_the_curve(levels: Levels, shortest: float) -> Levels:
    """Without the front end, which no forward reads. It is often fixed for weeks."""
    levels.require_curve()
    curve = levels.only(levels.are_on_curve & ~((levels.tenors > 0) & (levels.tenors < shortest)))
    if dated := [header for header, is_dated in zip(curve.headers, curve.are_dated) if is_dated]:
        text = (
            f"{levels.file}: {listing(dated, 3)} keep their dates, so their time to fixing changes. They are left out."
        )
        notes.warn("column_left_out", text, "Give rates of a constant tenor.")
    return curve.only(~curve.are_dated)


def _faults(curve: Levels) -> tuple[Levels, Array, Array]:
    """The columns that can be relied on; and of those, [day, column], where each is missing and where it is stale."""
    missing, stale = np.isnan(curve.offsets), is_stale(curve.offsets, curve.tenors)
    is_reliable = (missing | stale).mean(axis=0) <= _UNRELIABLE
    if unreliable := [header for header, is_kept in zip(curve.headers, is_reliable) if not is_kept]:
        text = f"{curve.file}: {listing(unreliable, 3)} are missing or stale on over a quarter of the days"
        notes.warn("column_left_out", f"{text}, and are left out.", "Fill them in, or set estimate.window.")
    return curve.only(is_reliable), missing[:, is_reliable], stale[:, is_reliable]


def observations_of(book: Book, levels: Levels) -> Observations:
    spec, asof = book.config.estimate, book.config.asof or date.max
    if not (past := [day for day in levels.days if day <= asof]):
        raise InputError(f"{levels.file} has no day up to market.asof, {asof}. Set asof to its last day, or later.")
    left_out = {day: "it is after market.asof" for day in levels.days if day > asof}
    business = _business_days(book.timeline.calendar, past[0], past[-1])
    business = business[-spec.window - 1 :] if spec.window else business
    open_days, first = set(business.tolist()), business[0] if spec.window else 0
    left_out |= {d: "it is no business day" for d in past if d.toordinal() >= first and d.toordinal() not in open_days}
    levels = levels.on(np.array([day.toordinal() in open_days for day in levels.days]))
    curve = _of_the_curve(levels, min([_SHORTEST, *(time - 0.01 for time in spec.times or ())]))
    is_fresh = np.asarray(~(is_repeat(curve.offsets) | np.isnan(curve.offsets)).all(axis=1))
    left_out |= {day: "no quote has moved, as on a holiday" for day, moved in zip(curve.days, is_fresh) if not moved}
    curve, missing, stale = _faults(curve.on(is_fresh))
    for fault, found in (("stale", stale), ("missing", missing)):
        for row in np.flatnonzero(found.any(axis=1)).tolist():
            left_out[curve.days[row]] = f"{fault}: {listing(np.array(curve.headers)[found[row]], 3)}"
    curve = curve.on(np.asarray(~(missing | stale).any(axis=1)))
    if not curve.columns or len(curve.days) <= FEWEST_MOVES:
        cause = f"{levels.file} has {len(curve.days) * bool(curve.columns)} days with a whole, fresh curve"
        raise InputError(f"{cause}, and {FEWEST_MOVES + 1} are needed. Add days, or fill in its gaps.")
    curve.require_small_moves()
    if faulty := [day for day, reason in left_out.items() if reason.startswith(("stale", "missing"))]:
        text = f"{levels.file}: on {len(faulty):,} days a quote is stale or missing, so the next move spans them."
        notes.warn("history_gaps", text, "See estimate_days.csv, and correct those that you can.")
    vols = levels.only(~levels.are_on_curve)
    vols = replace(vols, offsets=np.where(is_repeat(vols.offsets), np.nan, vols.offsets))
    counts = business.searchsorted([day.toordinal() for day in curve.days])
    if gaps := np.flatnonzero(np.diff(counts) > max(_GAP, 3 * np.median(np.diff(counts)))).tolist():
        spans = listing((f"{curve.days[n]} to {curve.days[n + 1]}" for n in gaps), 3)
        notes.warn(
            "history_gaps", f"{levels.file}: one move spans {spans}, and counts for less.", "Add the missing days."
        )
    return Observations(
        curve, vols.on(np.isin(np.array(vols.days), np.array(curve.days))), counts, dict(sorted(left_out.items()))
    )
