"""What every leg of ORE's has: its periods, payment dates and notionals."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from itertools import pairwise
from typing import Any, NamedTuple

from lmmtool.dates.calendar import Calendar, accrual
from lmmtool.readers.ore import values
from lmmtool.readers.ore.notionals import read_notionals
from lmmtool.readers.ore.schedules import Schedule, Starts, advance, days_of, read_schedule, stepped
from lmmtool.readers.ore.tree import Element

ICMA = "ACT/ACT ICMA"


class Payment(NamedTuple):
    day: date
    amount: float  # positive if received


@dataclass(frozen=True)
class Leg:
    kind: str
    sign: int  # 1 if received
    dates: list[date]
    terms: dict[str, Any]
    by_period: dict[str, list[float]] = field(default_factory=dict)
    days: Calendar | None = None  # its schedule's
    months: int | None = None  # its schedule's tenor

    @property
    def starts(self) -> Starts:
        assert self.days is not None
        return Starts(self.dates[:-1], self.days)

    @property
    def pays(self) -> list[date]:
        assert self.days is not None
        terms: dict[str, Any] = {"payment_calendar": "none", "roll": "unadjusted"} | self.terms
        days = days_of(self.days, terms["payment_calendar"], terms.get("payment_roll", terms["roll"]))
        return [advance(days, day, values.Period(terms["payment_lag"], "D")) for day in self.dates[1:]]

    def part(self, first: int, stop: int | None = None) -> "Leg":
        dates = self.dates[first : None if stop is None else stop + 1]
        return replace(self, dates=dates, by_period={key: values[first:stop] for key, values in self.by_period.items()})

    def plain(self) -> dict[str, Any]:
        """The dates are adjusted already. Without a calendar of their own, exercise dates stay as given too."""
        stated = {key: values for key, values in self.by_period.items() if key != "spread" or any(values)}
        return {
            "type": self.kind,
            "side": "receive" if self.sign > 0 else "pay",
            "dates": [day.isoformat() for day in self.dates],
            "calendar": "none",
            "roll": "unadjusted",
            **self.terms,
            **{key: values[0] if len(set(values)) == 1 else values for key, values in stated.items()},
        }


def _payment_terms(data: Element, usual_calendar: str) -> dict[str, Any]:
    name = data.get("PaymentCalendar", values.calendar_name, usual_calendar)
    lag, roll = data.get("PaymentLag", values.business_days, 0), data.get("PaymentConvention", values.roll, "following")
    if lag:
        return {"payment_lag": lag, "payment_calendar": name}
    if roll == "unadjusted":
        return {"payment_lag": 0}
    # `payment_roll` has no modified_preceding, but follows `roll`, which moves no date on the leg's empty calendar.
    return {
        "payment_lag": 0,
        "payment_calendar": name,
        "roll" if roll == "modified_preceding" else "payment_roll": roll,
    }


def _is_simple(start: date, end: date) -> bool:
    """Whether 30/360 gives what Simple does, which counts whole months to a month's last day and from it."""
    if start.day == end.day or (min(start, end, key=lambda day: day.day) + timedelta(days=1)).day != 1:
        return True
    return abs(12 * accrual("30/360", start, end) - 12 * (end.year - start.year) - end.month + start.month) < 1e-9


def _day_count(element: Element, schedule: Schedule) -> str:
    if element.text == "Simple" and all(_is_simple(*period) for period in pairwise(schedule.dates)):
        return "30/360"
    if (name := values.day_count(element)) == ICMA and not schedule.months:
        element.refuse_value("which needs regular periods", "Give the schedule one <Tenor> of whole months")
    return name


def read_periods(data: Element, market: Calendar, kind: str, paying: str | None = None) -> Leg:
    """A leg's dates and notionals, as yet without rates. By default it pays on its schedule's calendar."""
    schedule = read_schedule(data.need("ScheduleData"), market)
    if len(schedule.dates) < 2:
        data.need("ScheduleData").reject("has only one date", "Give the end of the period too")
    day_count = _day_count(data.need("DayCounter"), schedule)
    if (last := data.find("LastPeriodDayCounter")) and _day_count(last, schedule) != day_count:
        last.refuse_value("and a leg has one day count", "Make the last period a leg of its own")
    terms = {"day_count": day_count, **_payment_terms(data, paying or schedule.calendar)}
    terms |= {"period": f"{schedule.months}M"} if day_count == ICMA else {}
    days = days_of(market, schedule.calendar, schedule.roll or "unadjusted")
    leg = Leg(kind, sign_of(data), schedule.dates, terms, days=days, months=schedule.months)
    rates = fixed_rates(leg, fixed) if (fixed := data.find("FixedLegData") if kind == "fixed" else None) else []
    coupons = (
        [rate * length for rate, length in zip(rates, accruals(day_count, leg.dates))] if day_count != ICMA else []
    )
    return replace(leg, by_period={"notional": read_notionals(data, leg.starts, coupons)})


def sign_of(data: Element) -> int:
    return -1 if values.flag(data.need("Payer")) else 1


def accruals(day_count: str, dates: Sequence[date]) -> list[float]:
    return [accrual(day_count, start, end) for start, end in pairwise(dates)]


def fixed_rates(leg: Leg, data: Element) -> list[float]:
    return stepped(data.items("Rates", "Rate"), leg.starts, values.rate) or data.reject("has no <Rate>", "Add one")


def opposite(leg: Leg) -> Leg:
    return replace(leg, sign=-leg.sign)
