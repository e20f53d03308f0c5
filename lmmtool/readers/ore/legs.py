"""ORE's legs as those of a `multi_leg` product."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import groupby, pairwise
from typing import Any, NamedTuple

from lmmtool.base import notes
from lmmtool.dates.calendar import Calendar, accrual
from lmmtool.readers.ore import values
from lmmtool.readers.ore.indices import index_months, require_currency
from lmmtool.readers.ore.notionals import read_notionals
from lmmtool.readers.ore.schedules import Starts, advance, days_of, read_schedule, stepped
from lmmtool.readers.ore.tree import Element

_OVERNIGHT_ONLY = ("IsAveraged", "IncludeSpread", "Lookback", "RateCutoff", "LocalCapFloor", "ObservationShift")
_EXCHANGES = ("NotionalInitialExchange", "NotionalAmortizingExchange", "NotionalFinalExchange")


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

    @property
    def starts(self) -> Starts:
        assert self.days is not None
        return Starts(self.dates[:-1], self.days)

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


def _periods(data: Element, market: Calendar, kind: str) -> Leg:
    """A leg's dates and notionals, as yet without rates."""
    schedule = read_schedule(data.need("ScheduleData"), market)
    if len(schedule.dates) < 2:
        data.need("ScheduleData").reject("has only one date", "Give the end of the period too")
    day_count = values.day_count(data.need("DayCounter"))
    if (last := data.find("LastPeriodDayCounter")) and values.day_count(last) != day_count:
        last.refuse_value("and a leg has one day count", "Make the last period a leg of its own")
    on_index_days = kind == "floating" and market.conventions.overnight
    terms = _payment_terms(data, market.conventions.calendar if on_index_days else schedule.calendar)
    days = days_of(market, schedule.calendar, schedule.roll or "unadjusted")
    leg = Leg(kind, _sign(data), schedule.dates, {"day_count": day_count, **terms}, days=days)
    rates = _rates(leg, fixed) if (fixed := data.find("FixedLegData") if kind == "fixed" else None) else []
    coupons = [rate * length for rate, length in zip(rates, _accruals(day_count, leg.dates))]
    return replace(leg, by_period={"notional": read_notionals(data, leg.starts, coupons)})


def _sign(data: Element) -> int:
    return -1 if values.flag(data.need("Payer")) else 1


def _accruals(day_count: str, dates: Sequence[date]) -> list[float]:
    return [accrual(day_count, start, end) for start, end in pairwise(dates)]


def _rates(leg: Leg, data: Element) -> list[float]:
    return stepped(data.items("Rates", "Rate"), leg.starts, values.rate) or data.reject("has no <Rate>", "Add one")


def _with_rates(leg: Leg, data: Element) -> Leg:
    return replace(leg, by_period=leg.by_period | {"rate": _rates(leg, data)})


def _zero_coupon(leg: Leg, data: Element) -> Leg:
    """Each date pays all the interest since the leg's start. That is known, so a simple rate can stand for it."""
    compounded = data.get("Compounding", lambda node: node.choice({"Compounded": True, "Simple": False}), True)
    repaid = not data.get("SubtractNotional", values.flag, True)
    accruals = _accruals(leg.terms["day_count"], leg.dates)
    notionals, rates = [], []
    for n, (notional, rate) in enumerate(zip(leg.by_period["notional"], leg.by_period["rate"])):
        if not accruals[n] or rate == -1:
            data.reject(f"gives no interest for the period from {leg.dates[n]}", "Correct its dates or its rate")
        growth = 1.0
        for length in accruals[: n + 1]:
            growth *= (1 + rate) ** length if compounded else 1 + rate * length
        simple = (growth - 1 + repaid) / accruals[n]
        scale = max(abs(simple), 1.0)  # a leg's rate is at most 100%
        notionals.append(notional * scale)
        rates.append(simple / scale)
    return replace(leg, by_period={"notional": notionals, "rate": rates})


def _overnight_terms(data: Element, has_spread: bool) -> dict[str, Any]:
    values.require_flag(data, "IsInArrears", True, "an overnight rate that is set in advance")
    values.require_flag(data, "LocalCapFloor", False, "a cap or floor on each day's rate")
    data.ignore("HasSubPeriods")
    averaged = data.get("IsAveraged", values.flag, False)
    if averaged or not has_spread:
        data.ignore("IncludeSpread")
    values.require_flag(data, "IncludeSpread", False, "a spread that is compounded")
    # By default ORE's Lookback moves the days' weights too. Its FixingDays move only the rates.
    back, lag, lockout = (data.get(tag, values.business_days, 0) for tag in ("Lookback", "FixingDays", "RateCutoff"))
    if back and lag:
        data.need("Lookback").reject("comes on top of <FixingDays>, which cannot be priced", "Set one of them to 0")
    shifted = data.get("ObservationShift", values.flag, True) and back > 0
    terms: dict[str, Any] = {"lookback": back or lag, "observation_shift": shifted, "lockout": lockout}
    terms |= {"averaging": "continuous"} if averaged else {}
    return {key: value for key, value in terms.items() if value}


def _term_rate_terms(data: Element, months: int) -> dict[str, Any]:
    values.require_flag(data, "IsInArrears", False, "a term rate that is set in arrears")
    values.require_flag(data, "HasSubPeriods", False, "a coupon of several term rates")
    data.ignore(*_OVERNIGHT_ONLY)
    lag = data.get("FixingDays", values.business_days, None)
    return {"period": f"{months}M"} | ({} if lag is None else {"fixing_lag": lag})


def _floating(leg: Leg, data: Element, market: Calendar) -> Leg:
    starts, months = leg.starts, index_months(data.need("Index"), market.conventions)
    spreads = stepped(data.items("Spreads", "Spread"), starts, values.rate) or [0.0] * len(starts.dates)
    gearings = stepped(data.items("Gearings", "Gearing"), starts, values.number) or [1.0] * len(starts.dates)
    terms = _overnight_terms(data, any(spreads)) if months is None else _term_rate_terms(data, months)
    for day in (day for day in leg.dates if terms.get("observation_shift") and market.adjust(day) != day):
        data.need("Lookback").reject(
            f"shifts a period from {day}, a holiday of the index, where ORE's accrual cannot be matched",
            "Adjust the schedule on the index's calendar",
        )
    return replace(leg, terms=leg.terms | terms, by_period=leg.by_period | {"spread": spreads, "gearing": gearings})


def _by_gearing(legs: Sequence[Leg]) -> Iterator[Leg]:
    """One of our legs has one gearing."""
    for leg in legs:
        gearings = leg.by_period["gearing"]
        for _, run in groupby(range(len(gearings)), gearings.__getitem__):
            numbers = list(run)
            yield leg.part(numbers[0], numbers[-1] + 1)


def _options(leg: Leg, data: Element) -> list[Leg]:
    """The cap and the floor that an element lists, on the side of the floating leg."""
    strikes = {
        kind: stepped(data.items(f"{kind.title()}s", kind.title()), leg.starts, values.rate)
        for kind in ("cap", "floor")
    }
    if any(cap < floor for cap, floor in zip(strikes["cap"], strikes["floor"])):
        data.need("Caps").reject("lies below <Floors>", "Correct one of them")
    return [
        replace(leg, kind=kind, by_period=leg.by_period | {"rate": rates}) for kind, rates in strikes.items() if rates
    ]


def _require_positive_gearing(leg: Leg, data: Element) -> None:
    if min(leg.by_period["gearing"]) <= 0:
        data.need("Gearings").reject(
            "is not positive, for which ORE turns a bought cap or floor into a sold one",
            "Book the option on the rate itself: a floor for a cap, and a cap for a floor",
        )


def opposite(leg: Leg) -> Leg:
    return replace(leg, sign=-leg.sign)


def _on_observed_days(leg: Leg, market: Calendar) -> Leg:
    """ORE's swaps accrue a shifted rate over the days that it observes, and only the spread over the period's own."""
    notes.warn(
        "ore_observation_shift",
        "as in ORE, its rate accrues over the shifted period's days. Its notionals are scaled to that end.",
        "Check that against the term sheet.",
    )
    day_count, shifted = leg.terms["day_count"], [market.shift(day, -leg.terms["lookback"]) for day in leg.dates]
    scales = [
        observed / accrual if observed and accrual else 1.0
        for observed, accrual in zip(_accruals(day_count, shifted), _accruals(day_count, leg.dates))
    ]
    notionals = [notional * scale for notional, scale in zip(leg.by_period["notional"], scales)]
    spreads = [spread / scale for spread, scale in zip(leg.by_period["spread"], scales)]
    return replace(leg, by_period=leg.by_period | {"notional": notionals, "spread": spreads})


def _floating_legs(data: Element, market: Calendar, is_option: bool) -> list[Leg]:
    floating = data.need("FloatingLegData")
    leg = _floating(_periods(data, market, "floating"), floating, market)
    options, naked = _options(leg, floating), floating.get("NakedOption", values.flag, False)
    if options and is_option and market.conventions.overnight:
        floating.need(f"{options[0].kind.title()}s").reject(
            "limits an overnight rate under an option, where ORE's value cannot be matched",
            "Book the trade under `products` as a multi_leg",
        )
    caps, floors = (
        [item.attributes.get("startDate") for item in floating.items(f"{tag}s", tag)] for tag in ("Cap", "Floor")
    )
    if market.conventions.overnight and len(floors) > 1 and any(caps + floors) and caps != floors:
        cause = "has other steps than <Caps>, whose dates ORE uses for both on an overnight rate"
        floating.need("Floors").reject(cause, "List a floor and a cap for each period, without dates")
    if leg.terms.get("observation_shift") and not options and not is_option:
        leg = _on_observed_days(leg, market)
    if naked and len(options) == 1:
        _require_positive_gearing(leg, floating)
        return list(_by_gearing(options))
    embedded = [opposite(option) if option.kind == "cap" else option for option in options]
    return list(_by_gearing(embedded if naked and options else [leg, *embedded]))


def cap_floor_legs(trade: Element, market: Calendar) -> list[Leg]:
    """As their buyer has them, whatever <Payer> says. A collar is a cap bought and a floor sold."""
    data = trade.need("LegData")
    data.need("LegType").choice({"Floating": None})
    require_currency(data.need("Currency"), market.conventions)
    floating = data.need("FloatingLegData")
    floating.ignore("NakedOption")
    data.need("Notionals").ignore("Exchanges")  # as ORE does
    leg = _floating(_periods(data, market, "floating"), floating, market)
    _require_positive_gearing(leg, floating)
    options = _options(replace(leg, sign=1), trade)
    if not options:
        trade.reject("has no strike", "Add <Caps> with a <Cap>, or <Floors> with a <Floor>")
    return list(_by_gearing([options[0], *map(opposite, options[1:])]))


def _exchanges_wanted(data: Element, allowed: bool) -> list[bool]:
    """Within <Exchanges>, ORE takes an empty flag for true, and also a missing initial or final one."""
    notionals = data.need("Notionals")
    if not notionals.every("Exchanges"):
        return [False] * len(_EXCHANGES)
    exchanges = notionals.find("Exchanges") or notionals.every("Exchanges")[0]
    wanted = [
        exchanges.get(tag, values.flag, "Amortizing" not in tag or bool(exchanges.every(tag))) for tag in _EXCHANGES
    ]
    if any(wanted) and not allowed:
        exchanges.reject("exchanges notionals under an option, which cannot be priced", "Set its three flags to false")
    return wanted


def _exchanges(data: Element, market: Calendar, allowed: bool) -> list[Payment]:
    """The receiver of the coupons lends the notional."""
    initial, amortising, final = _exchanges_wanted(data, allowed)
    lag = values.Period(data.get("NotionalPaymentLag", values.business_days, 0), "D")
    if not (initial or amortising or final):
        return []
    leg = _periods(data, market, "fixed")
    if amortising and data.need("LegType").text == "ZeroCouponFixed" and len(set(leg.by_period["notional"])) > 1:
        cause = "has repayments on a zero-coupon leg, which ORE pays at the leg's start"
        data.need("Notionals").reject(cause, "Book them as a Cashflow leg")
    name = data.get("PaymentCalendar", values.calendar_name, "none")
    days = days_of(market, name, data.get("PaymentConvention", values.roll, "following"))
    lent = pairwise([0.0, *leg.by_period["notional"], 0.0])
    wanted = [initial, *[amortising] * (len(leg.dates) - 2), final]
    return [
        Payment(advance(days, day, lag), leg.sign * (before - after))
        for day, (before, after), is_wanted in zip(leg.dates, lent, wanted)
        if is_wanted and before != after
    ]


def _cash_flows(data: Element) -> list[Payment]:
    data.ignore("DayCounter", "Notionals")
    return [
        Payment(
            values.day(item.attribute("date") or item.reject("has no date", "Add the attribute")),
            _sign(data) * values.number(item),
        )
        for item in data.need("CashflowData").items("Cashflow", "Amount")
    ]


def read_legs(trade: Element, market: Calendar, is_option: bool) -> tuple[list[Leg], list[Payment]]:
    kinds = ("Fixed", "Floating") if is_option else ("Fixed", "Floating", "ZeroCouponFixed", "Cashflow")
    legs: list[Leg] = []
    payments: list[Payment] = []
    for data in trade.every("LegData"):
        kind = data.need("LegType").choice({kind: kind for kind in kinds})
        require_currency(data.need("Currency"), market.conventions)
        if kind == "Cashflow":
            payments += _cash_flows(data)
            continue
        if kind == "ZeroCouponFixed" and (repayments := data.find("Amortizations")):
            repayments.reject("is on a zero-coupon leg, where ORE ignores it", "Remove it, or list the <Notionals>")
        if kind == "Floating":
            legs += _floating_legs(data, market, is_option)
        else:
            leg = _with_rates(_periods(data, market, "fixed"), details := data.need(f"{kind}LegData"))
            legs.append(leg if kind == "Fixed" else _zero_coupon(leg, details))
        payments += _exchanges(data, market, not is_option)
    if not legs and not payments:
        trade.reject("has no <LegData>", "Add its legs")
    return legs, payments
