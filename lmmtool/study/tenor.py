"""The tenor grid's period and end: from the `tenor` section, or else from the conventions and the products."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from lmmtool.base import limits, notes
from lmmtool.base.errors import InputError, at
from lmmtool.base.units import SAME_TIME, Time, label, whole_months
from lmmtool.market.calendar import Calendar
from lmmtool.market.conventions import conventions_of
from lmmtool.market.timeline import DatedTimeline, PaperTimeline, Timeline
from lmmtool.products.catalogue import observes_fixings
from lmmtool.spec.config import Config
from lmmtool.spec.market import TenorSpec
from lmmtool.spec.products import AnyProduct


def timeline_of(config: Config, products: Sequence[AnyProduct]) -> Timeline:
    tenor, market = config.tenor or TenorSpec(), config.market
    if market.conventions is None:
        with at("tenor"):
            return _paper(tenor, bool(products))
    assert market.asof is not None
    with at("market", "conventions"):
        if not 1950 <= market.asof.year <= 2090:
            raise InputError(f"asof is {market.asof}. Give a date from 1950 to 2090.", ("market", "asof"))
        calendar = Calendar(market.asof, conventions_of(market.conventions))
        conventions = calendar.conventions
        if not _divides(conventions.float_period, conventions.fixed_period):
            raise InputError("fixed_period is no multiple of float_period. Make it one.")
    if calendar.shift(market.asof, 0) != market.asof:
        notes.warn(f"{market.asof} is not a business day; spot counts from {calendar.shift(market.asof, 0)}.")
    on_fixings = any(map(observes_fixings, products)) or any(
        (how := getattr(model, "calibrate", None)) and "caplets" in how.to for model in config.models.values()
    )
    period = tenor.period or (conventions.cap_period if on_fixings else conventions.float_period)
    with at("tenor"):
        if tenor.times:
            steps = np.diff(np.union1d([0.0], [_years(time, calendar) for time in tenor.times]))
            if not len(steps) or np.ptp(steps) > SAME_TIME:
                raise InputError("on a dated market the grid is regular, and rolls from spot. Give period and end.")
            period = float(steps[0])
        if not conventions.overnight and abs(period - conventions.float_period) > SAME_TIME:
            raise InputError(
                f"the forwards are the index's, so the period is {label(conventions.float_period)}. Remove it."
            )
        if not whole_months(period) or not _divides(period, conventions.float_period):
            raise InputError(f"{label(period)} does not divide the floating period in whole months. Use 3M, say.")
    return DatedTimeline(calendar, round(12 * period) / 12)


def _divides(part: float, whole: float) -> bool:
    return abs(whole / part - round(whole / part)) < SAME_TIME and whole / part > 0.5


def _years(time: Time, calendar: Calendar | None) -> float:
    if not isinstance(time, date):
        return time
    if calendar is None:
        raise InputError("a date needs a dated market. Add asof and conventions, or write 5Y.")
    return calendar.nominal(time, calendar.spot)


def _paper(tenor: TenorSpec, has_products: bool) -> PaperTimeline:
    if tenor.times:
        times = [_years(time, None) for time in tenor.times]
        times = times if times[0] == 0 else [0.0, *times]
        if len(times) < 2 or min(np.diff(times)) < 1 / 366:
            raise InputError("times must rise, by a day at least. Sort them, and remove repeats.")
        return PaperTimeline(times[-1] - times[-2], tuple(times))
    if tenor.period is None and has_products:
        notes.warn("there is no tenor.period and there are no conventions, so every period is one year.")
    period = tenor.period or 1.0
    return PaperTimeline(months / 12 if (months := whole_months(period)) else period)


def grid_end(tenor: TenorSpec | None, timeline: Timeline, reaches: Sequence[float]) -> float | None:
    end = None if tenor is None else tenor.times[-1] if tenor.times else tenor.end
    if isinstance(end, str):
        return None
    if end is None:
        if not reaches:
            raise InputError("there is no product to tell where the tenor grid ends. Add tenor: {end: 10Y}.")
        return max(*reaches, 2 * timeline.period)
    years = _years(end, timeline.calendar)
    if not 0 < years <= limits.YEARS:
        raise InputError(f"the grid ends at {label(years)}. Give an end within {limits.YEARS} years from today.")
    if isinstance(timeline, PaperTimeline) and abs(timeline.points(years)[-1] - years) > SAME_TIME:
        raise InputError(
            f"the end, {label(years)}, is no whole number of periods of {label(timeline.period)}. Change one of them."
        )
    return years
