"""A leg's dates, from its term sheet.

QuantLib's schedules are not used here because they take both ends as dates and keep every stub. A term sheet may give
either end as a tenor, or in its holiday-adjusted form. The tests hold these against QuantLib's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise

import numpy as np

from lmmtool.base import limits, notes
from lmmtool.base.errors import InputError
from lmmtool.base.units import SAME_TIME, Time, label, whole_months
from lmmtool.dates.calendar import NEAR, Calendar, add_months, day_of_month
from lmmtool.dates.timeline import PaperTimeline, Timeline
from lmmtool.spec.legs import DateTerms

_MID_IMM = 18  # every third Wednesday is within three days of it


@dataclass(frozen=True)
class Span:
    """When a leg runs: from `start`, or `notice` days after `expiry`; to `end`, or for `tenor`."""

    start: Time | None = None
    end: Time | None = None
    expiry: Time | None = None
    tenor: float | None = None
    notice: int | None = None


@dataclass(frozen=True)
class Cycle:
    """Regular dates lie `months`, and any whole number of periods, from the anchor."""

    anchor: date
    nominal: float  # of the anchor: years from spot, as they would be quoted
    months: int = 0


@dataclass(frozen=True)
class LegDates:
    times: tuple[float, ...]  # each period's start, and the last one's end
    unadjusted: tuple[float, ...]
    pays: tuple[float, ...]
    cycle: Cycle | None = None
    regular: tuple[float, ...] = ()  # the roll dates as if there were no stubs, from before the start to beyond the end
    period: float = 0.0  # between those


def leg_dates(timeline: Timeline, span: Span, period: float | None, terms: DateTerms, unit: float = 0.0) -> LegDates:
    """`unit` is the shortest period of the trade's legs, so that all of them take its ends for the same roll day."""
    if isinstance(timeline, PaperTimeline):
        return _paper_dates(timeline, span, period, terms)
    step = _months(period or timeline.period, "period")
    market = timeline.calendar
    calendar = market.with_terms(terms.calendar, terms.roll, terms.end_of_month)
    start, end, cycle = _ends(market, calendar, span, step, terms, round(12 * unit) or step)
    if (end - market.asof).days > 366 * limits.YEARS or (market.asof - start).days > 366 * limits.YEARS:
        raise InputError(f"it runs beyond the limit of {limits.YEARS} years. Check its dates.")
    if end <= start:
        raise InputError(f"it does not end after its start on {start} (its end is {end}). Correct its dates.")

    reach = [round((day - cycle.anchor).days / 30.4375 - cycle.months) // step for day in (start, end)]
    offsets = [cycle.months + k * step for k in range(reach[0] - 1, reach[1] + 2)]
    regular = {_roll(calendar, cycle.anchor, months, terms): months for months in offsets}
    least = timedelta(days=1) if terms.stub else NEAR
    inner = [day for day in regular if start + least <= day <= end - least]
    if terms.stub == "long_front" and start not in regular:
        inner = inner[1:]
    if terms.stub == "long_back" and end not in regular:
        inner = inner[:-1]
    if joined := [day for day in regular if start < day < end and day not in inner and not terms.stub]:
        notes.warn(
            "stub_joined",
            f"it rolls on {joined[0]}, under a week from its {'start' if joined[0] - start < NEAR else 'end'}, and "
            "that stub joins the period beside it.",
            "To keep the stub set stub: front; to roll otherwise, roll_day.",
        )
    dates = [start, *inner, end]
    on_anchor = terms.roll_day is None and not calendar.conventions.end_of_month
    unadjusted = [add_months(cycle.anchor, regular[day]) if on_anchor and day in regular else day for day in dates]
    if terms.roll_day is not None:
        anchor = day_of_month(cycle.anchor, _MID_IMM if terms.roll_day == "imm" else terms.roll_day)
        cycle = Cycle(anchor, cycle.nominal + (anchor - cycle.anchor).days / 365.25, cycle.months)
    return _dated(market, dates, unadjusted, terms, cycle, sorted(regular), step)


def listed_dates(timeline: Timeline, listed: Sequence[Time], terms: DateTerms, period: float | None) -> LegDates:
    """A leg whose term sheet gives every date."""
    if isinstance(timeline, PaperTimeline):
        _require_no_calendar(terms)
        times = tuple(map(timeline.time_of, listed))
        made = LegDates(times, times, times[1:])
    else:
        market = timeline.calendar
        calendar = market.with_terms(terms.calendar, terms.roll)
        dates = [calendar.advance(market.at_booking.spot, when) for when in listed]
        # The last date of a leg that ends in a stub is not among its regular ones.
        lengths = [(b - a).days for a, b in pairwise(dates)]
        anchor = dates[-1 if abs(lengths[-1] - np.median(lengths)) < NEAR.days else -2]
        step = max(round(12 * (period or float(np.median(lengths)) / 365)), 1)
        cycle, regular = Cycle(anchor, market.nominal(anchor, market.spot)), _without_stubs(calendar, dates, step)
        made = _dated(market, dates, dates, terms, cycle, regular, step)
    if any(later <= earlier for earlier, later in pairwise(made.times)):
        raise InputError("its dates do not rise. Sort them, and remove repeats.")
    if max(map(abs, made.times)) > limits.YEARS + 1:
        raise InputError(f"it runs beyond the limit of {limits.YEARS} years. Check its dates.")
    return made


def _without_stubs(calendar: Calendar, dates: Sequence[date], step: int) -> list[date]:
    """Listed dates, with regular ones in place of the two ends, and beyond them."""
    inner = list(dates[1:-1] or dates[1:])
    for side, end in ((-1, dates[0]), (1, dates[-1])):
        anchor = inner[0 if side < 0 else -1]
        count = abs(end - anchor).days // (28 * step) + 2
        rolls = (calendar.adjust(add_months(anchor, side * k * step)) for k in range(1, count))
        inner = sorted([*inner, *(end if abs(day - end) < NEAR else day for day in rolls)])
    return inner


def cycle_at(timeline: Timeline, when: Time) -> Cycle | None:
    """For a single date, which counts from spot."""
    return _cycle_at(timeline.calendar, when) if timeline.calendar else None


def _cycle_at(market: Calendar, when: Time) -> Cycle:
    if isinstance(when, date):
        return Cycle(when, market.nominal(when, market.spot))
    months, spot = whole_months(when), market.at_booking.spot
    day = market.advance(spot, when) if months is None else add_months(spot, months)
    years = when if market.at_booking is market else market.nominal(day, market.spot)
    return Cycle(day, years) if months is None else Cycle(spot, years - when, months)


def expiry_of(timeline: Timeline, expiry: Time, terms: DateTerms) -> tuple[float, float | None]:
    """An expiry, which counts from today: its time, and on the day of booking the period that it is written as."""
    if isinstance(timeline, PaperTimeline):
        return timeline.time_of(expiry), timeline.time_of(expiry)
    calendar = timeline.calendar
    day, quoted = _expiry(calendar, expiry, terms)
    return calendar.time(day), None if isinstance(expiry, date) or calendar.at_booking is not calendar else quoted


def _expiry(market: Calendar, expiry: Time, terms: DateTerms) -> tuple[date, float]:
    day = market.with_terms(terms.calendar, None).advance(market.at_booking.asof, expiry)
    if isinstance(expiry, date):
        return day, market.nominal(expiry, market.asof)
    return day, expiry if market.at_booking is market else market.nominal(day, market.asof)


def _months(years: float, what: str) -> int:
    if not (months := whole_months(years)):
        raise InputError(f"the {what} {label(years)} is no whole number of months. Round it, or give dates.")
    return months


def _roll(calendar: Calendar, anchor: date, months: int, terms: DateTerms) -> date:
    if terms.roll_day is None:
        return calendar.roll(anchor, months)
    return calendar.adjust(day_of_month(add_months(anchor, months), terms.roll_day))


def _ends(
    market: Calendar, calendar: Calendar, span: Span, step: int, terms: DateTerms, unit: int
) -> tuple[date, date, Cycle]:
    spot, back = market.at_booking.spot, terms.stub in ("back", "long_back")
    if span.start is None and span.expiry is not None:
        day, quoted = _expiry(market, span.expiry, terms)
        notice = market.conventions.spot_lag if span.notice is None else span.notice
        start = market.with_terms(terms.calendar, None).shift(day, notice)
        first = Cycle(start, quoted)
    else:
        start, first = calendar.advance(spot, span.start or 0.0), _cycle_at(market, span.start or 0.0)

    if isinstance(span.end, date):
        written, last = add_months(first.anchor, first.months), _cycle_at(market, span.end)
        months = round((span.end - written).days / 30.4375)

        def is_form_of(day: date, anchor: date, offset: int) -> bool:
            return months % unit == 0 and day in (
                add_months(anchor, offset),
                calendar.adjust(add_months(anchor, offset)),
            )

        if is_form_of(span.end, first.anchor, first.months + months):
            last = Cycle(first.anchor, last.nominal - (first.months + months) / 12, first.months + months)
            first = Cycle(last.anchor, last.nominal, first.months)
        elif is_form_of(written, span.end, -months):
            first = Cycle(span.end, last.nominal, -months)
        return start, calendar.adjust(span.end), first if back else last
    if span.end is None:
        last = Cycle(first.anchor, first.nominal, first.months + (_months(span.tenor, "tenor") if span.tenor else step))
    else:
        last = _cycle_at(market, span.end)
    return start, _roll(calendar, last.anchor, last.months, terms), first if back else last


def paying_calendar(market: Calendar, terms: DateTerms) -> Calendar:
    roll = terms.payment_roll or (None if terms.roll == "unadjusted" else terms.roll)
    return market.with_terms(terms.payment_calendar or terms.calendar, roll)


def _dated(
    market: Calendar,
    dates: list[date],
    unadjusted: list[date],
    terms: DateTerms,
    cycle: Cycle,
    regular: list[date],
    step: int,
) -> LegDates:
    lag = market.conventions.payment_lag if terms.payment_lag is None else terms.payment_lag
    paying = paying_calendar(market, terms)
    pays = [paying.shift(day, lag) if lag else paying.adjust(day) for day in dates[1:]]
    times, plain, paid, rolls = (tuple(map(market.time, days)) for days in (dates, unadjusted, pays, regular))
    return LegDates(times, plain, paid, cycle, rolls, step / 12)


def _require_no_calendar(terms: DateTerms) -> None:
    if stated := [key for key in DateTerms.model_fields if key != "stub" and getattr(terms, key)]:
        raise InputError(f"{stated[0]} needs a dated market. Add asof and conventions, or remove it.")


def _paper_dates(timeline: PaperTimeline, span: Span, period: float | None, terms: DateTerms) -> LegDates:
    """Without a period of its own, a leg runs on the market's grid."""
    _require_no_calendar(terms)
    start = timeline.shift(timeline.time_of(span.start if span.start is not None else span.expiry or 0.0), span.notice)
    if span.end is None and span.tenor is None:
        on_grid = period is None and start in timeline.points(start)
        end = timeline.points(start + 2 * SAME_TIME)[-1] if on_grid else start + (period or timeline.period)
    else:
        end = timeline.time_of(span.end) if span.end is not None else start + (span.tenor or 0.0)
    if end > limits.YEARS:
        raise InputError(f"it runs beyond the limit of {limits.YEARS} years. Check its dates.")
    if (end := timeline.time_of(float(end))) <= start:
        raise InputError("it does not end after it starts. Correct its dates.")
    if period is None and timeline.times:
        regular = timeline.points(end)
    else:
        steps = (period or timeline.period) * np.arange(np.ceil((end - start) / (period or timeline.period)) + 1)
        regular = start + steps if terms.stub in ("back", "long_back") else end - steps[::-1]
    inner = [timeline.time_of(float(time)) for time in regular if start + SAME_TIME < time < end - SAME_TIME]
    if terms.stub == "long_front" and np.abs(regular - start).min() > SAME_TIME:
        inner = inner[1:]
    if terms.stub == "long_back" and np.abs(regular - end).min() > SAME_TIME:
        inner = inner[:-1]
    times = (start, *inner, end)
    return LegDates(times, times, times[1:])
