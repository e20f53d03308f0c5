"""Business days, day counts and schedules. QuantLib's global date is never touched."""

from calendar import monthrange
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cache, cached_property, lru_cache
from typing import Any

from lmmtool.base.units import Time, whole_months
from lmmtool.dates.conventions import Conventions
from lmmtool.dates.holidays import (
    FIRST_DAY,
    closed_days,
    from_quantlib,
    quantlib,
    quantlib_calendar,
    require_covered,
    to_quantlib,
)

_FIRST = FIRST_DAY.toordinal()
DAYS_A_YEAR = {"ACT/360": 360, "ACT/365F": 365}
NEAR = timedelta(days=7)  # a stub shorter than this joins its neighbour


@lru_cache(200_000)
def _shifted(name: str, extra: tuple[date, ...], day: date, business_days: int) -> date:
    require_covered(day)
    closed, at, step = closed_days(name, extra), day.toordinal() - _FIRST, -1 if business_days < 0 else 1
    for _ in range(abs(business_days) or 1):
        at += step if business_days else 0
        while 0 <= at < len(closed) and closed[at]:
            at += step
    require_covered(day := date.fromordinal(at + _FIRST))
    return day


@lru_cache(200_000)
def _adjusted(name: str, extra: tuple[date, ...], day: date, roll: str) -> date:
    following = _shifted(name, extra, day, 0)
    if following == day or roll == "unadjusted":
        return day
    preceding = _shifted(name, extra, day, -1)
    usual, other = (following, preceding) if roll.endswith("following") else (preceding, following)
    return other if roll.startswith("modified") and usual.month != day.month else usual


@cache
def _day_count(name: str) -> Any:
    ql = quantlib()
    return {
        "ACT/ACT": ql.ActualActual(ql.ActualActual.ISDA),
        "30/360": ql.Thirty360(ql.Thirty360.BondBasis), "30E/360": ql.Thirty360(ql.Thirty360.European),
        "30U/360": ql.Thirty360(ql.Thirty360.USA),
    }[name]  # fmt: skip


@lru_cache(100_000)
def accrual(day_count: str, start: date, end: date) -> float:
    if days := DAYS_A_YEAR.get(day_count):
        return (end - start).days / days
    return float(_day_count(day_count).yearFraction(to_quantlib(start), to_quantlib(end)))


@lru_cache(200_000)
def add_months(day: date, months: int) -> date:
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    return date(year, month + 1, day.day if day.day < 29 else min(day.day, monthrange(year, month + 1)[1]))


@lru_cache(200_000)
def _day(asof: date, time: float) -> date:
    return date.fromordinal(asof.toordinal() + round(365 * time))


def day_of_month(day: date, roll_day: int | str) -> date:
    """That day of the same month, or its last; `imm` is the third Wednesday."""
    if isinstance(roll_day, str):
        return day.replace(day=15 + (2 - day.replace(day=15).weekday()) % 7)
    return day.replace(day=min(roll_day, monthrange(day.year, day.month)[1]))


@dataclass(frozen=True)
class Calendar:
    asof: date
    conventions: Conventions
    booked: date | None = None  # of the trade whose terms are being read, if that was on an earlier day

    @cached_property
    def at_booking(self) -> "Calendar":
        """A term sheet's periods count from this one's day and spot, and so stand for the same dates on every day."""
        return self if self.booked in (None, self.asof) else Calendar(self.booked or self.asof, self.conventions)

    @cached_property
    def spot(self) -> date:
        """The lag counts the index's own days, which for USD LIBOR are London's alone."""
        return self.shift(self.of_index.shift(self.of_index.shift(self.asof, 0), self.conventions.spot_lag), 0)

    @cached_property
    def first_business_day(self) -> date:
        return self.shift(self.asof, 0)

    def time(self, day: date) -> float:
        return (day - self.asof).days / 365

    def day(self, time: float) -> date:
        return _day(self.asof, time)

    def nominal(self, day: date, origin: date) -> float:
        """Years from the origin as they would be quoted: whole months, if the date is within a few days of one."""
        months = round((day - origin).days / 30.4375)
        close = months != 0 and abs(add_months(origin, months) - day) <= timedelta(days=4)
        return months / 12 if close else (day - origin).days / 365.25

    def shift(self, day: date, business_days: int) -> date:
        """With no days to move, the next business day on or after this one."""
        return _shifted(self.conventions.calendar, self.conventions.holidays, day, business_days)

    def business_days(self, first: date, last: date) -> list[date]:
        require_covered(first)
        require_covered(last)
        closed = closed_days(self.conventions.calendar, self.conventions.holidays)
        return [date.fromordinal(n) for n in range(first.toordinal(), last.toordinal() + 1) if not closed[n - _FIRST]]

    def with_terms(self, calendar: str | None, roll: str | None, end_of_month: bool | None = None) -> "Calendar":
        """A trade's own, which has the market's conventions where it states none."""
        if not calendar and not roll and end_of_month is None:
            return self
        usual = self.conventions
        month_end = usual.end_of_month if end_of_month is None else end_of_month
        stated = replace(usual, calendar=calendar or usual.calendar, roll=roll or usual.roll, end_of_month=month_end)
        return self if stated == usual else replace(self, conventions=stated)

    @cached_property
    def of_index(self) -> "Calendar":
        """The days on which the index fixes."""
        name = self.conventions.fixing_calendar
        return Calendar(self.asof, replace(self.conventions, calendar=name, holidays=())) if name else self

    def fixing_day(self, start: date, lag: int | None = None) -> date:
        """Of the term rate for a period that starts then."""
        lag = self.conventions.spot_lag if lag is None else lag
        return self.of_index.shift(start, -lag) if lag else self.of_index.adjust(start, "preceding")

    def adjust(self, day: date, roll: str | None = None) -> date:
        return _adjusted(self.conventions.calendar, self.conventions.holidays, day, roll or self.conventions.roll)

    def roll(self, anchor: date, months: int) -> date:
        day = add_months(anchor, months)
        if self.conventions.end_of_month and anchor >= self.adjust(day_of_month(anchor, 31), "preceding"):
            return self.adjust(day_of_month(day, 31), None if self.conventions.roll == "unadjusted" else "preceding")
        return self.adjust(day)

    def advance(self, origin: date, time: Time) -> date:
        """The business day that a period, counted from the origin, or a date stands for."""
        if isinstance(time, date):
            return self.adjust(time)
        if (months := whole_months(time)) is not None:
            return self.roll(origin, months)
        days = round(365 * time)
        return self.shift(origin, days) if days < 7 else self.adjust(origin + timedelta(days=days))

    def leg(self, start: date, end: Time, period: float) -> list[date]:
        """The dates of a leg, rolled back from its end, with any short period first. A tenor counts from spot."""
        months = None if isinstance(end, date) else whole_months(end)
        anchor = self.spot if months else end if isinstance(end, date) else self.advance(self.spot, end)
        months = months or 0
        dates = [self.roll(anchor, months)]
        while (day := self.roll(anchor, months := months - round(12 * period))) >= start + NEAR:
            dates.append(day)
        return [start, *reversed(dates)]

    def schedule(
        self, start: date, end: date, tenor: str, rule: str, last_roll: str, stubs: tuple[date | None, date | None]
    ) -> list[date]:
        """QuantLib's dates by one of its rules, with every stub kept. `stubs` are the first and last regular dates."""
        ql, conventions = quantlib(), self.conventions
        rolls = (getattr(ql, roll.title().replace("_", "")) for roll in (conventions.roll, last_roll))
        days = quantlib_calendar(conventions.calendar, conventions.holidays)
        terms = (ql.Period(tenor), days, *rolls, getattr(ql.DateGeneration, rule), conventions.end_of_month)
        try:
            regular = (to_quantlib(day) if day else ql.Date() for day in stubs)
            return [from_quantlib(day) for day in ql.Schedule(to_quantlib(start), to_quantlib(end), *terms, *regular)]
        except RuntimeError as error:
            raise ValueError(" ".join(str(error).split())) from None

    def future_period(self, month: date) -> tuple[date, date]:
        """From the third Wednesday of a month to that of three months later."""
        return day_of_month(month, "imm"), day_of_month(add_months(month, 3), "imm")
