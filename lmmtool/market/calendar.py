"""Business days, day counts and schedules. The only user of QuantLib, whose global date it never touches."""

from calendar import monthrange
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache, cached_property, lru_cache
from typing import Any

from lmmtool.base.units import Time, whole_months
from lmmtool.market.conventions import Conventions

_SERIAL_ZERO = date(1899, 12, 30).toordinal()
NEAR = timedelta(days=7)  # a stub shorter than this joins its neighbour


@cache
def _quantlib() -> Any:
    import QuantLib  # on first use: the papers' markets need no dates

    return QuantLib


def _ql_date(day: date) -> Any:
    return _quantlib().Date(day.toordinal() - _SERIAL_ZERO)


def _date(day: Any) -> date:
    return date.fromordinal(day.serialNumber() + _SERIAL_ZERO)


@cache
def _holidays(name: str, extra: tuple[date, ...]) -> Any:
    ql = _quantlib()
    us, uk = ql.UnitedStates(ql.UnitedStates.Settlement), ql.UnitedKingdom(ql.UnitedKingdom.Settlement)
    known = {
        "TARGET": ql.TARGET(),
        "US-SOFR": ql.UnitedStates(ql.UnitedStates.SOFR),
        "US": us,
        "UK": uk,
        "US+UK": ql.JointCalendar(us, uk),
        "CH": ql.Switzerland(),
        "JP": ql.Japan(),
        "weekends": ql.WeekendsOnly(),
    }
    if not extra:
        return known[name]
    # Adding them to the named calendar would change it for the whole process.
    own = ql.BespokeCalendar("extra")
    for day in extra:
        own.addHoliday(_ql_date(day))
    return ql.JointCalendar(known[name], own)


@cache
def _day_count(name: str) -> Any:
    ql = _quantlib()
    return {
        "ACT/360": ql.Actual360(), "ACT/365F": ql.Actual365Fixed(), "ACT/ACT": ql.ActualActual(ql.ActualActual.ISDA),
        "30/360": ql.Thirty360(ql.Thirty360.BondBasis), "30E/360": ql.Thirty360(ql.Thirty360.European),
    }[name]  # fmt: skip


@lru_cache(100_000)
def accrual(day_count: str, start: date, end: date) -> float:
    return float(_day_count(day_count).yearFraction(_ql_date(start), _ql_date(end)))


def add_months(day: date, months: int) -> date:
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    return date(year, month + 1, min(day.day, monthrange(year, month + 1)[1]))


@dataclass(frozen=True)
class Calendar:
    asof: date
    conventions: Conventions

    @property
    def _days(self) -> Any:
        return _holidays(self.conventions.calendar, self.conventions.holidays)

    @cached_property
    def spot(self) -> date:
        return self.shift(self.shift(self.asof, 0), self.conventions.spot_lag)

    def time(self, day: date) -> float:
        return (day - self.asof).days / 365

    def nominal(self, day: date, origin: date) -> float:
        """Years from the origin as they would be quoted: whole months, if the date is within a few days of one."""
        months = round((day - origin).days / 30.4375)
        close = months != 0 and abs(add_months(origin, months) - day) <= timedelta(days=4)
        return months / 12 if close else (day - origin).days / 365.25

    def shift(self, day: date, business_days: int) -> date:
        """With no days to move, the next business day on or after this one."""
        return _date(self._days.advance(_ql_date(day), business_days, _quantlib().Days))

    def fixing_day(self, start: date) -> date:
        """Of the term rate for a period that starts then."""
        own = self.conventions.fixing_calendar
        days = _holidays(own, ()) if own else self._days
        return _date(days.advance(_ql_date(start), -self.conventions.spot_lag, _quantlib().Days))

    def adjust(self, day: date) -> date:
        ql = _quantlib()
        rules = {"modified_following": ql.ModifiedFollowing, "following": ql.Following, "preceding": ql.Preceding}
        return _date(self._days.adjust(_ql_date(day), rules[self.conventions.roll]))

    def roll(self, anchor: date, months: int) -> date:
        day = add_months(anchor, months)
        if self.conventions.end_of_month and self._days.isEndOfMonth(_ql_date(anchor)):
            return _date(self._days.endOfMonth(_ql_date(day)))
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

    def future_period(self, month: date) -> tuple[date, date]:
        """From the third Wednesday of a month to that of three months later."""
        ql = _quantlib()
        start, end = (
            _date(ql.Date.nthWeekday(3, ql.Wednesday, day.month, day.year)) for day in (month, add_months(month, 3))
        )
        return start, end
