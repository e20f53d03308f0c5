"""A schedule's dates, and the values that step along them."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple, TypeVar

from lmmtool.dates.calendar import Calendar, add_months
from lmmtool.readers.ore import values
from lmmtool.readers.ore.tree import Element
from lmmtool.readers.ore.values import NO_PERIOD, Period

T = TypeVar("T")
_RULES = ("Forward", "Backward", "Zero", "ThirdWednesday", "Twentieth", "TwentiethIMM")
_USUAL_ROLL = "modified_following"
_MOST_DATES = 5_000  # a few lines of rules must not ask for unbounded work


class Schedule(NamedTuple):
    dates: list[date]  # adjusted
    calendar: str
    roll: str | None = None  # where the file states one
    months: int | None = None  # its tenor, likewise


def days_of(market: Calendar, name: str, roll: str = "unadjusted", end_of_month: bool = False) -> Calendar:
    calendar = market.with_terms(name, roll, end_of_month)
    return Calendar(calendar.asof, replace(calendar.conventions, holidays=())) if name == "none" else calendar


def plus(day: date, period: Period, sign: int = 1) -> date:
    if period.unit == "M":
        return add_months(day, sign * period.length)
    return day + timedelta(days=sign * period.length * (7 if period.unit == "W" else 1))


def advance(days: Calendar, day: date, period: Period, sign: int = 1) -> date:
    """Days are business days. Longer periods are counted on the calendar, and then adjusted."""
    if period.unit == "D" and period.length:
        return days.shift(day, sign * period.length)
    return days.adjust(plus(day, period, sign))


def _months(tenor: Period) -> int | None:
    return (tenor.length or None) if tenor.unit == "M" else None


def _by_rules(rules: Element, market: Calendar) -> Schedule:
    start, end = values.day(rules.need("StartDate")), values.day(rules.need("EndDate"))
    if rules.get("AdjustEndDateToPreviousMonthEnd", values.flag, False):
        end = (end + timedelta(days=1)).replace(day=1) - timedelta(days=1)
    if end <= start:
        rules.need("EndDate").refuse_value(f"which is not after the start on {start}", "Correct it")
    tenor = NO_PERIOD if rules.need("Tenor").text == "1T" else values.period(rules.need("Tenor"))
    if tenor.length and tenor.unit != "M" and (end - start) / (plus(start, tenor) - start) > _MOST_DATES:
        rules.need("Tenor").refuse_value(f"which gives more than the limit of {_MOST_DATES:,} dates", "Lengthen it")
    name = rules.get("Calendar", values.calendar_name, "none")
    roll = (stated := rules.get("Convention", values.roll, None)) or _USUAL_ROLL
    days = days_of(market, name, roll, rules.get("EndOfMonth", values.flag, False))
    if not days.conventions.end_of_month:
        rules.ignore("EndOfMonthConvention")
    rule = rules.get("Rule", lambda node: node.choice({rule: rule for rule in _RULES}), "Forward")
    stubs = rules.get("FirstDate", values.day, None), rules.get("LastDate", values.day, None)
    try:
        dates = days.schedule(start, end, str(tenor), rule, rules.get("TermConvention", values.roll, roll), stubs)
    except ValueError as error:
        rules.reject(f"gives no schedule: {error}", "Correct its dates, or list them under <Dates>")
    first, last = (rules.get(tag, values.flag, False) for tag in ("RemoveFirstDate", "RemoveLastDate"))
    return Schedule(dates[first : len(dates) - last], name, stated, None if rule == "Zero" else _months(tenor))


def _by_dates(listed: Element, market: Calendar) -> Schedule:
    name = listed.get("Calendar", values.calendar_name, "none")
    days = days_of(market, name, (stated := listed.get("Convention", values.roll, None)) or _USUAL_ROLL)
    listed.ignore("EndOfMonth", "EndOfMonthConvention")
    tenor = NO_PERIOD if listed.text_of("Tenor") == "1T" else listed.get("Tenor", values.period, NO_PERIOD)
    values.require_flag(listed, "IncludeDuplicateDates", False, "a period without length")
    dates = sorted({days.adjust(values.day(item)) for item in listed.items("Dates", "Date")})
    return Schedule(dates, name, stated, _months(tenor))


def read_schedule(data: Element, market: Calendar) -> Schedule:
    parts: list[Schedule] = []
    for tag, read in (("Rules", _by_rules), ("Dates", _by_dates)):
        for node in (part for part in data.every(tag) if not part.is_blank):
            parts.append(read(node, market))
            if sum(len(part.dates) for part in parts) > _MOST_DATES:
                data.reject(f"has more than the limit of {_MOST_DATES:,} dates", "Check its <Tenor>")
    data.require_all_read()
    if not parts or not all(part.dates for part in parts):
        data.reject("gives no dates", "Add <Rules>, or <Dates>")
    parts.sort(key=lambda part: part.dates)
    for earlier, later in pairwise(parts):
        if later.dates[0] < earlier.dates[-1]:
            data.reject(f"has parts that overlap from {later.dates[0]}", "Start each where the one before ends")
    if len(parts) == 1:
        return parts[0]._replace(roll=parts[0].roll or _USUAL_ROLL)
    names, rolls = {part.calendar for part in parts} - {"none"}, {part.roll for part in parts} - {None}
    dates, tenors = sorted({day for part in parts for day in part.dates}), {part.months for part in parts}
    name, roll = names.pop() if len(names) == 1 else "none", rolls.pop() if len(rolls) == 1 else "unadjusted"
    return Schedule(dates, name, roll, tenors.pop() if len(tenors) == 1 else None)


class Starts(NamedTuple):
    """Of a leg's periods, or an option's exercises."""

    dates: Sequence[date]
    days: Calendar  # on which a step's `startDate` is adjusted


def stepped(items: Sequence[Element], periods: Starts, read: Callable[[Element], T]) -> list[T]:
    """One value for each start: the last is repeated, or each holds from its `startDate` on. Empty without items."""
    starts = periods.dates
    given, dated = [read(item) for item in items], [item.attribute("startDate") for item in items]
    if not any(dated):
        if len(given) > len(starts):
            items[len(starts)].reject(f"is entry {len(starts) + 1}, and there are only {len(starts)}", "Remove it")
        return given + given[-1:] * (len(starts) - len(given))
    if dated[0]:
        dated[0].refuse_value("but the first entry holds from the start", "Remove its startDate")
    steps: list[date] = []
    for item, dated_item in zip(items[1:], dated[1:]):
        step = values.day(
            dated_item or item.reject("has no startDate, and others have", "Date every entry but the first")
        )
        if steps and step < steps[-1]:
            item.reject("starts before the entry above it", "Sort them by startDate")
        steps.append(step)
    steps = list(map(periods.days.adjust, steps))
    return [given[bisect_right(steps, start)] for start in starts]
