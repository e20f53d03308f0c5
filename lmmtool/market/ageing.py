"""A market some days on: the fixings that it has passed, and its forward-implied curves."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from lmmtool.dates.calendar import Calendar
from lmmtool.dates.timeline import Timeline
from lmmtool.market.curves.curve import Curve, Curves
from lmmtool.market.index import IndexRate, IndexRates
from lmmtool.market.market import Market
from lmmtool.market.standard_swaps import StandardSwaps, SwapRate

_WEEKS = np.arange(1, 5300) * 7 / 365  # where a smooth curve is sampled


def _implied(market: Market, calendar: Calendar, days: list[date], tenor: float | None) -> dict[date, float]:
    time, conventions = calendar.time, calendar.conventions
    if conventions.overnight and tenor is None:
        rates = [IndexRate(time(day), time(calendar.shift(day, 1)), None) for day in days]
    else:
        starts = [calendar.of_index.shift(day, conventions.spot_lag) for day in days]
        ends = [calendar.advance(start, tenor or conventions.float_period) for start in starts]
        rates = [IndexRate(time(a), time(b), time(day), tenor=tenor) for day, a, b in zip(days, starts, ends)]
    return dict(zip(days, IndexRates(calendar, rates, {}).on(market.curves)[0].tolist()))


def with_implied_fixings(later: Market, earlier: Market, swap_tenors: Collection[float]) -> Market:
    """Each fixing between the two days that `later` lacks, at its forward on `earlier`."""
    calendar, then = earlier.timeline.calendar, later.timeline.calendar
    if calendar is None or then is None:
        return later
    passed = (calendar.asof + timedelta(n) for n in range((then.asof - calendar.asof).days))
    if not (days := [day for day in passed if calendar.of_index.adjust(day) == day]):
        return later

    def swap_rates(tenor: float) -> dict[date, float]:
        starts = [calendar.time(calendar.shift(day, calendar.conventions.spot_lag)) for day in days]
        swaps = [SwapRate(calendar.time(day), start, start, tenor) for day, start in zip(days, starts)]
        return dict(zip(days, StandardSwaps(earlier.timeline, swaps).rates(earlier.curves).tolist()))

    def filled(
        known: Mapping[float, Mapping[date, float]], more: dict[float, dict[date, float]]
    ) -> Mapping[float, Mapping[date, float]]:
        return {**known, **{tenor: {**implied, **known.get(tenor, {})} for tenor, implied in more.items()}}

    terms = [tenor for tenor in later.term_fixings if tenor in earlier.curves.by_tenor]
    return replace(
        later,
        fixings={**_implied(earlier, calendar, days, None), **later.fixings},
        swap_fixings=filled(later.swap_fixings, {tenor: swap_rates(tenor) for tenor in swap_tenors}),
        term_fixings=filled(later.term_fixings, {tenor: _implied(earlier, calendar, days, tenor) for tenor in terms}),
    )


def _forward_curve(curve: Curve, gap: float) -> Curve:
    times = np.append(curve.times, curve.times[-1] + gap + 1)
    times = np.union1d(times, _WEEKS[times[-1] > _WEEKS]) if curve.interpolation else times
    times = times[times > gap + 1e-9]
    return Curve(curve.name, times - gap, curve.log_discount(times) - curve.log_discount(np.array(gap)))


def at_forwards(market: Market, timeline: Timeline) -> Market:
    """On the later timeline, with today's forward-implied curves and the same vol quotes."""
    assert market.timeline.calendar is not None and timeline.calendar is not None
    gap, curves = market.timeline.calendar.time(timeline.calendar.asof), market.curves
    aged = {curve: _forward_curve(curve, gap) for curve in curves.every}
    by_tenor = {tenor: aged[curve] for tenor, curve in curves.by_tenor.items()}
    later = Curves(tuple(aged.values()), aged[curves.discount], aged[curves.projection], by_tenor)
    return replace(market, timeline=timeline, curves=later)
