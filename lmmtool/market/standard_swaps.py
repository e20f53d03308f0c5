"""The market's own swaps from any date: what a CMS coupon observes, and what a swaption quote is on."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.base.units import SAME_TIME, label, whole_months
from lmmtool.dates.timeline import PaperTimeline, Timeline
from lmmtool.market.curves.curve import Curves
from lmmtool.market.grid import Grid, no_bonds
from lmmtool.numerics.arrays import Array


@dataclass(frozen=True)
class SwapRate:
    day: float  # when it fixes
    start: float
    unadjusted: float  # the start before any holiday moved it, from which its dates roll
    tenor: float


def standard_leg(timeline: Timeline, swap: SwapRate, fixed: bool) -> tuple[list[float], list[float], list[float]]:
    """Its dates, accruals and payment times."""
    if isinstance(timeline, PaperTimeline):
        end = timeline.time_of(swap.start + swap.tenor)
        steps = timeline.points(end) if timeline.times else end - np.arange(0, swap.tenor, timeline.period)[::-1]
        inner = [timeline.time_of(float(t)) for t in steps if swap.start + SAME_TIME < t < end - SAME_TIME]
        times = [swap.start, *inner, end]
        return times, np.diff(times).tolist(), times[1:]
    calendar, conventions = timeline.calendar, timeline.calendar.conventions
    if not (months := whole_months(swap.tenor)):
        raise InputError(f"a swap rate's tenor, {label(swap.tenor)}, is no whole number of months. Round it.")
    step = round(12 * (conventions.fixed_period if fixed else conventions.float_period))
    offsets = range(months, 0, -step)[::-1]
    times = [swap.start, *(calendar.time(calendar.roll(calendar.day(swap.unadjusted), m)) for m in offsets)]
    accruals = [timeline.accrual(conventions.fixed_day_count, a, b) for a, b in pairwise(times) if fixed]
    return times, accruals, [timeline.shift(time, conventions.payment_lag) for time in times[1:]]


class StandardSwaps:
    def __init__(self, timeline: Timeline, swaps: Sequence[SwapRate]) -> None:
        self._count = len(swaps)
        floating: list[tuple[float, ...]] = []
        fixed: list[tuple[float, ...]] = []
        for n, swap in enumerate(swaps):
            times, _, pays = standard_leg(timeline, swap, False)
            floating += [(n, *period) for period in zip(times, times[1:], pays)]
            times, accruals, pays = standard_leg(timeline, swap, True)
            fixed += [(n, *period) for period in zip(accruals, times[1:], pays)]
        self._floating, self._fixed = np.array(floating).reshape(-1, 4).T, np.array(fixed).reshape(-1, 4).T

    def _legs(self, curves: Curves) -> list[tuple[Array, Array, Array]]:
        """Of the floating leg and the annuity: which swap, the maturity of a bond, and today's value held in it."""
        owners, starts, ends, pays = self._floating
        paid = curves.discount.discount(pays)
        grown = paid * np.exp(curves.projection.log_discount(starts) - curves.projection.log_discount(ends))
        floating = np.tile(owners.astype(int), 2), np.concatenate([starts, ends]), np.concatenate([grown, -paid])
        owners, accruals, ends, pays = self._fixed
        return [floating, (owners.astype(int), ends, accruals * curves.discount.discount(pays))]

    def rates(self, curves: Curves) -> Array:
        floating, fixed = (np.bincount(owners, values, self._count) for owners, _, values in self._legs(curves))
        return np.asarray(floating / fixed)

    def bonds(self, curves: Curves) -> Array:
        """For each swap, `Options.own_bonds`."""
        floating, fixed = self._legs(curves)
        owners, times, values = map(np.concatenate, zip(floating, fixed))
        is_fixed, found = np.arange(len(owners)) >= len(floating[0]), no_bonds(self._count)
        for n in range(self._count):
            maturities, places = np.unique(times[owners == n], return_inverse=True)
            legs = (np.bincount(places, (values * (is_fixed == leg))[owners == n]) for leg in (False, True))
            found[n] = np.array([maturities, *legs])
        return found

    def weights(self, grid: Grid, dates: Array) -> tuple[Array, Array]:
        """[swap, bond] for the floating leg and the annuity, each as seen from its own date."""
        floating, fixed = (grid.seen_from(grid.holdings(*leg, self._count), dates) for leg in self._legs(grid.curves))
        return floating, fixed
