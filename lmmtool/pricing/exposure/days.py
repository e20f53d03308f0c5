"""The days on which a netting set is valued: those that are reported, and those that its integrals over time read.

An integral is a sum over cells, which end at the larger payments. Each scramble reads each cell on another day, so the
scrambles together cover it evenly. That leaves no bias, and what error is left shows in their spread.
"""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from lmmtool.base import limits
from lmmtool.base.errors import InputError
from lmmtool.base.units import Time
from lmmtool.dates.timeline import Timeline
from lmmtool.engines.exposure.claims import DIGITS
from lmmtool.engines.exposure.collateral import Agreement
from lmmtool.numerics.arrays import Array
from lmmtool.products.contract import Contract

_FIRST_CELLS, _CELL = 12, 0.5  # in the first year, and years from then on
_USUAL_RATE = 0.02
# The share of all its payments from which one has cells of its own. Under collateral each is followed by a brief peak.
_LARGE, _LARGE_UNDER_COLLATERAL = 1 / 50, 1 / 250


def shifted(timeline: Timeline, times: Array, business_days: int) -> Array:
    """Never before today. Without a calendar, five business days are a week."""
    if timeline.calendar is None or not business_days:
        return np.asarray(np.round(np.maximum(times + 1.4 * business_days / 365, 0), DIGITS))
    return np.asarray(np.round(np.maximum([timeline.shift(time, business_days) for time in times.tolist()], 0), DIGITS))


def _time(timeline: Timeline, when: Time) -> float:
    if (calendar := timeline.calendar) is None:
        return timeline.time_of(when)
    return calendar.time(when if isinstance(when, date) else calendar.advance(calendar.asof, when)) if when else 0.0


def stated_times(timeline: Timeline, dates: Sequence[Time]) -> Array:
    times = np.array([_time(timeline, when) for when in dates])
    for when in (when for when, time in zip(dates, times) if not 0 <= time <= limits.YEARS + 1):
        cause = "is before market.asof" if _time(timeline, when) < 0 else f"is over {limits.YEARS} years ahead"
        raise InputError(f"{when} {cause}. Remove it.")
    return np.unique(times.round(DIGITS))


def usual_times(timeline: Timeline, end: float) -> Array:
    """Until the end has passed. A set that ends within three months has each week."""
    weeks = [7 * n / 365 for n in range(15)] * (end < 0.25)
    months = [*range(12), *range(12, 12 * int(end) + 16, 3)]
    times = np.unique(np.round([_time(timeline, each) for each in weeks or [n / 12 for n in months]], DIGITS))
    return times[: times.searchsorted(end - 1e-9) + 1]


def _payments(contract: Contract) -> Iterator[tuple[float, float]]:
    """Each time, with a rough size."""
    flows = [*contract.payments, *(flow for leg in contract.every_leg for flow in leg.flows)]
    for each in contract.right.useful if contract.right else ():
        flows += each.fees
        if contract.right and contract.right.settlement != "physical":
            yield each.settles, _USUAL_RATE * sum(abs(flow.notional * flow.accrual) for flow in each.flows) / 4
    yield from ((flow.due, abs(flow.notional * flow.accrual) * max(abs(flow.rate), _USUAL_RATE)) for flow in flows)


def cell_edges(timeline: Timeline, contracts: Iterable[Contract], end: float, margin_period: int | None) -> Array:
    times, sizes = np.array([(0.0, 0.0), *(each for contract in contracts for each in _payments(contract))]).T
    times, places = np.unique(times.round(DIGITS), return_inverse=True)
    sizes = np.bincount(places, sizes) * (times > 0)
    large = times[sizes > sizes.sum() * (_LARGE if margin_period is None else _LARGE_UNDER_COLLATERAL)]
    regular = np.concatenate([np.linspace(0, min(end, 1.0), _FIRST_CELLS + 1), np.arange(1.0, end, _CELL), [end]])
    edges = np.concatenate([regular, large, shifted(timeline, large, margin_period or 0)])
    edges = np.unique(np.round(np.rint(365 * edges) / 365 if timeline.calendar else edges, DIGITS))
    return np.asarray(edges[edges <= end + 1e-9])


class Days(NamedTuple):
    """Of one scramble. All but the times are places among those."""

    times: Array  # rising from today
    dates: Array  # today, and those that are reported
    cells: Array
    first_year: Array  # on and just before each edge, where exposure has its peaks
    walked: Array  # the same over its whole life, if each call for collateral depends on those before
    calls: Array  # for every time: the last call for collateral that was met by then


def days_of(
    timeline: Timeline, dates: Array | None, edges: Array, agreement: Agreement | None, scrambles: int
) -> list[Days]:
    """Without `dates`, only what the integrals need."""
    # Each cell has its own order, so that a pattern in the payments does not line up with one scramble.
    orders = np.random.default_rng(0).random((len(edges) - 1, scrambles)).argsort(axis=1).T
    within = edges[:-1] + np.diff(edges) * (orders + 0.5) / scrambles
    found, year, dates = [], float(dates is not None), np.append(0.0, () if dates is None else dates)
    around = np.unique(np.round(np.maximum(np.concatenate([edges, edges - 1 / 365]), 0), DIGITS))
    first_year, walked = (
        around[around <= year + 1e-9],
        around[: len(around) * bool(agreement and agreement.minimum_transfer)],
    )
    for cells in np.round(np.floor(365 * within + 1e-6) / 365 if timeline.calendar else within, DIGITS):
        closes = np.unique(np.concatenate([dates, cells, first_year]))
        calls = shifted(timeline, closes, -agreement.margin_period if agreement else 0)
        times = np.unique(np.concatenate([closes, calls, walked]))
        places = np.zeros(len(times), int)
        places[times.searchsorted(closes)] = times.searchsorted(calls)
        at = times.searchsorted
        found.append(Days(times, at(dates), at(cells), at(first_year), at(walked), places))
    return found
