"""A market some days on: the fixings that it has passed, and its forward-implied curves."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from lmmtool.dates.calendar import Calendar
from lmmtool.dates.timeline import Timeline
from lmmtool.market.curves.curve import Curve
from lmmtool.market.index import TENORS, IndexRate, IndexRates
from lmmtool.market.index_names import index_calendar, is_own_family
from lmmtool.market.market import Market
from lmmtool.market.standard_swaps import StandardSwaps, SwapRate

_WEEKS = np.arange(1, 5300) * 7 / 365  # where a smooth curve is sampled


def _implied(
    market: Market, calendar: Calendar, days: list[date], tenor: float | None, index: str | None = None
) -> list[float]:
    """`calendar` is that of the index."""
    time, conventions = calendar.time, calendar.conventions
    if conventions.overnight and tenor is None:
        rates = [IndexRate(time(day), time(calendar.shift(day, 1)), None) for day in days]
    else:
        starts = [calendar.of_index.shift(day, conventions.spot_lag) for day in days]
        ends = [calendar.advance(start, tenor or conventions.float_period) for start in starts]
        curve = tenor if tenor in market.curves.by_tenor else None
        rates = [IndexRate(time(a), time(b), time(day), tenor=curve) for day, a, b in zip(days, starts, ends)]
    return list(IndexRates(calendar, [rate._replace(other=index) for rate in rates], {}).on(market.curves)[0].tolist())


def fixed_before(market: Market, source: Market, day: date, overnight_day: date | None = None) -> Market:
    """With those of the source's fixings that are earlier than that day. Overnight rates may have their own day."""

    def early(series: Mapping[date, float], calendar: Calendar | None = None) -> dict[date, float]:
        end = overnight_day if overnight_day and calendar and calendar.conventions.overnight else day
        return {when: rate for when, rate in series.items() if when < end}

    own = source.timeline.calendar
    return replace(
        market,
        fixings=early(source.fixings, own),
        swap_fixings={key: early(series) for key, series in source.swap_fixings.items()},
        term_fixings={key: early(series) for key, series in source.term_fixings.items()},
        other_fixings={
            key: early(each, own and index_calendar(own, key)) for key, each in source.other_fixings.items()
        },
    )


def with_implied_fixings(later: Market, earlier: Market, swap_tenors: Collection[float]) -> Market:
    """Each fixing between the two days that `later` lacks, at its forward on `earlier`."""
    calendar, then = earlier.timeline.calendar, later.timeline.calendar
    if calendar is None or then is None:
        return later
    passed = [calendar.asof + timedelta(n) for n in range((then.asof - calendar.asof).days)]
    later = _with_others(later, earlier, lambda own: {day: day for day in passed if own.adjust(day) == day})
    return _filled(later, earlier, {day: day for day in passed if calendar.of_index.adjust(day) == day}, swap_tenors)


def with_assumed_fixings(market: Market, swap_tenors: Collection[float]) -> Market:
    """For an estimate: each fixing of the last two months that it lacks, at today's level."""
    if (calendar := market.timeline.calendar) is None:
        return market

    def recent(own: Calendar) -> dict[date, date]:
        return {own.asof - timedelta(n): own.shift(own.asof, 0) for n in range(1, 62)}

    return _filled(_with_others(market, market, recent), market, recent(calendar.of_index), swap_tenors)


def _with_others(later: Market, earlier: Market, sources_on: Callable[[Calendar], Mapping[date, date]]) -> Market:
    """As `_filled`, for the other indices that have a curve. Each fixes on its own days."""
    calendar, known = earlier.timeline.calendar, dict(later.other_fixings)
    assert calendar is not None
    for name in (name for name in earlier.curves.by_index if not is_own_family(name, calendar.conventions)):
        if (own := index_calendar(calendar, name)) and (sources := sources_on(own.of_index)):
            implied = _implied(earlier, own, list(sources.values()), None, name)
            known[name] = {**dict(zip(sources, implied)), **known.get(name, {})}
    return replace(later, other_fixings=known)


def _filled(later: Market, earlier: Market, sources: Mapping[date, date], swap_tenors: Collection[float]) -> Market:
    """`sources` has the day whose forward each fixing takes."""
    calendar, days = earlier.timeline.calendar, list(sources.values())
    if calendar is None or not days:
        return later

    def swap_rates(tenor: float) -> dict[date, float]:
        starts = [calendar.time(calendar.shift(day, calendar.conventions.spot_lag)) for day in days]
        swaps = [SwapRate(calendar.time(day), start, start, tenor) for day, start in zip(days, starts)]
        return dict(zip(sources, StandardSwaps(earlier.timeline, swaps).rates(earlier.curves).tolist()))

    def index_rates(tenor: float | None) -> dict[date, float]:
        return dict(zip(sources, _implied(earlier, calendar, days, tenor)))

    def filled(
        known: Mapping[float, Mapping[date, float]], more: dict[float, dict[date, float]]
    ) -> Mapping[float, Mapping[date, float]]:
        return {**known, **{tenor: {**implied, **known.get(tenor, {})} for tenor, implied in more.items()}}

    # A stub may read any tenor. The past of one that the fixings do not name stays the market's own.
    own = round(calendar.conventions.float_period, 6)
    terms = {tenor: later.fixings for tenor in TENORS if tenor != own and not calendar.conventions.overnight}
    terms |= later.term_fixings
    return replace(
        later,
        fixings={**index_rates(None), **later.fixings},
        swap_fixings=filled(later.swap_fixings, {tenor: swap_rates(tenor) for tenor in swap_tenors}),
        term_fixings=filled(terms, {tenor: index_rates(tenor) for tenor in terms}),
    )


def _forward_curve(curve: Curve, gap: float) -> Curve:
    times = np.union1d(curve.times, [time for turn in curve.turns for time in turn[:2]])
    times = np.append(times, times[-1] + gap + 1)
    times = np.union1d(times, _WEEKS[times[-1] > _WEEKS]) if curve.interpolation else times
    times = times[times > gap + 1e-9]
    return Curve(curve.name, times - gap, curve.log_discount(times) - curve.log_discount(np.array(gap)))


def at_forwards(market: Market, timeline: Timeline) -> Market:
    """On the later timeline, with today's forward-implied curves and the same vol quotes."""
    assert market.timeline.calendar is not None and timeline.calendar is not None
    gap = market.timeline.calendar.time(timeline.calendar.asof)
    return replace(market, timeline=timeline, curves=market.curves.mapped(lambda curve: _forward_curve(curve, gap)))
