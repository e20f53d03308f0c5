"""ORE's legs on an index, and the caps and floors in any leg that fixes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from itertools import groupby, pairwise
from typing import Any

from lmmtool.base import notes
from lmmtool.base.units import parse_period
from lmmtool.dates.calendar import NEAR, Calendar, add_months
from lmmtool.readers.ore import values
from lmmtool.readers.ore.indices import Index, index_of
from lmmtool.readers.ore.periods import ICMA, Leg, accruals, opposite, read_periods
from lmmtool.readers.ore.schedules import stepped
from lmmtool.readers.ore.tree import Element

_OVERNIGHT_ONLY = ("Lookback", "RateCutoff", "LocalCapFloor", "ObservationShift")
_ONE_TERM = 1.2  # adjusted dates make a period at most so many times its index's term
_OF_THE_MARKETS_INDEX = {
    "in_arrears": "rate that is not paid at its own end",
    "daily_floor": "daily floor",
    "stub_rate": "stub between two tenors",
}
_NEIGHBOURS = {("1W", "1M"), ("1M", "3M"), ("3M", "6M"), ("6M", "12M"), ("6M", "1Y")}  # between which a stub may lie


def _overnight_terms(data: Element, leg: Leg, has_options: bool) -> dict[str, Any]:
    data.ignore("HasSubPeriods")
    averaged, included = (data.get(tag, values.flag, False) for tag in ("IsAveraged", "IncludeSpread"))
    compounds = included and not averaged and any(leg.by_period["spread"])
    if compounds and has_options:
        data.need("IncludeSpread").refuse_value("and a cap or floor on that cannot be priced", "Set it to false")
    # By default ORE's Lookback moves the days' weights too. Its FixingDays move only the rates.
    back, lag, lockout = (data.get(tag, values.business_days, 0) for tag in ("Lookback", "FixingDays", "RateCutoff"))
    if back and lag:
        data.need("Lookback").reject("comes on top of <FixingDays>, which cannot be priced", "Set one of them to 0")
    shifted = data.get("ObservationShift", values.flag, True) and back > 0
    terms: dict[str, Any] = {"lookback": back or lag, "observation_shift": shifted, "lockout": lockout}
    terms |= {"averaging": averaged and "continuous", "compound_spread": compounds}
    terms = {key: value for key, value in terms.items() if value}
    if not data.get("IsInArrears", values.flag, True):
        if shifted or not leg.months:
            cause = "which cannot be priced with an observation shift, or without a <Tenor> in months"
            data.need("IsInArrears").refuse_value(cause, "Book the trade under `products`")
        terms |= {"in_arrears": False, "period": f"{leg.months}M"}
    return terms


def _daily_floor(data: Element, leg: Leg) -> float:
    """Of a leg with <LocalCapFloor>. Ours is on the rate alone."""
    floors = stepped(data.items("Floors", "Floor"), leg.starts, values.rate)
    if data.get("IncludeSpread", values.flag, False):
        floors = [floor - spread for floor, spread in zip(floors, leg.by_period["spread"])]
    if len(set(floors)) != 1 or data.find("Caps") or data.get("NakedOption", values.flag, False):
        data.need("LocalCapFloor").refuse_value("which is supported for one floor within a coupon", "Set it to false")
    return floors[0]


def _stub_terms(data: Element, leg: Leg, months: int) -> dict[str, Any]:
    """Ours is for every stub of a leg, between the published tenors next to it."""
    ends = {"Front": leg.dates[:2], "Back": leg.dates[-2:]} if len(leg.dates) > 2 else {"Front": leg.dates}
    stated = {end: stub for end in ends if (stub := data.find(f"{end}StubInterpolation"))}
    for end, (first, last) in ends.items() if stated else ():
        if (end in stated) == (abs(add_months(first, months) - last) < NEAR):
            cause = "is supported if all the leg's stubs, and only those, have one"
            next(iter(stated.values())).reject(cause, "Book the stub as a leg of its own")
        if stub := stated.get(end):
            tenors = tuple(stub.need(tag).text.rpartition("-")[2] for tag in ("ShortIndex", "LongIndex"))
            if tenors not in _NEIGHBOURS or not parse_period(tenors[0]) <= (last - first).days / 365 <= parse_period(
                tenors[1]
            ):
                stub.reject("is not between the published tenors next to the stub's length", "Correct its indices")
    return {"stub_rate": "interpolated"} if stated else {}


def _term_rate_terms(data: Element, leg: Leg, index: Index, months: int) -> dict[str, Any]:
    data.ignore(*_OVERNIGHT_ONLY)
    lag, own = data.get("FixingDays", values.business_days, None), index.days.conventions
    if data.get("HasSubPeriods", values.flag, False):
        values.require_flag(data, "IsInArrears", False, "sub-periods that fix in arrears")
        if (
            lag not in (None, own.spot_lag)
            or leg.terms["payment_lag"]
            or any(index.days.adjust(d) != d for d in leg.dates)
        ):
            cause = "for which ORE ignores <FixingDays> and <PaymentLag>, and moves dates on the index's holidays"
            data.need("HasSubPeriods").refuse_value(cause, "Remove those, and adjust the schedule")
        averaged, included = (data.get(tag, values.flag, False) for tag in ("IsAveraged", "IncludeSpread"))
        counts = [(end - start).days * 12 / 365.25 / months for start, end in pairwise(leg.dates)]
        if max(counts) > _ONE_TERM:
            if any(abs(count - round(count)) > _ONE_TERM - 1 for count in counts[1:]):
                cause = "on a leg with a back stub, whose resets ORE counts from its end"
                data.need("HasSubPeriods").refuse_value(cause, "Book the stub as a leg of its own")
            period = leg.months if leg.months and leg.months > months else max(12, 2 * months)
            parts = {"period": f"{period}M", "reset_period": f"{months}M", "averaging": averaged}
            days = {"calendar": own.calendar, "roll": "modified_following"}
            return parts | days | {"compound_spread": included and not averaged}
    data.every("IncludeSpread")  # it counts with sub-periods alone
    data.ignore("IsAveraged")
    if leg.terms["day_count"] == ICMA and leg.months != months:
        data.need("Index").refuse_value("and under ActActISMA it must have the schedule's tenor", "Correct one of them")
    terms = {"period": f"{months}M"} | ({} if lag is None else {"fixing_lag": lag})
    return (
        terms
        | ({"in_arrears": True} if data.get("IsInArrears", values.flag, False) else {})
        | _stub_terms(data, leg, months)
    )


def geared(leg: Leg, data: Element) -> Leg:
    starts = leg.starts
    spreads = stepped(data.items("Spreads", "Spread"), starts, values.rate) or [0.0] * len(starts.dates)
    gearings = stepped(data.items("Gearings", "Gearing"), starts, values.number) or [1.0] * len(starts.dates)
    return replace(leg, by_period=leg.by_period | {"spread": spreads, "gearing": gearings})


def _own_fixings(data: Element, asof: date) -> dict[str, float]:
    """ORE takes none of today, or of a later day."""
    fixings: dict[str, float] = {}
    for item in data.items("HistoricalFixings", "Fixing"):
        day = values.day(item.attribute("fixingDate") or item.reject("has no fixingDate", "Add the attribute"))
        fixings |= {day.isoformat(): values.rate(item)} if day < asof else {}
    return fixings


def _with_included_spread(data: Element, leg: Leg, terms: dict[str, Any], index: Index) -> Leg:
    """ORE gears a spread that it includes in its sub-periods."""
    spreads, gearings = leg.by_period["spread"], leg.by_period["gearing"]
    if terms.get("compound_spread"):
        if set(gearings) != {1}:
            data.need("Gearings").reject("gears a spread that is compounded, which cannot be priced", "Remove it")
    elif index.months and all(data.get(tag, values.flag, False) for tag in ("HasSubPeriods", "IncludeSpread")):
        return replace(leg, by_period=leg.by_period | {"spread": [a * b for a, b in zip(spreads, gearings)]})
    return leg


def index_leg(data: Element, market: Calendar, has_options: bool = False) -> tuple[Leg, Index]:
    """Without its caps and floors. It `has_options` if they are stated outside it."""
    floating = data.need("FloatingLegData")
    index = index_of(floating.need("Index"), market)
    days, has_options = index.days, has_options or bool(floating.find("Caps") or floating.find("Floors"))
    leg = geared(read_periods(data, market, "floating", None if index.months else days.conventions.calendar), floating)
    if index.months:
        terms = _term_rate_terms(floating, leg, index, index.months)
    elif floating.get("LocalCapFloor", values.flag, False) and has_options:
        terms = _overnight_terms(floating, leg, False) | {"daily_floor": _daily_floor(floating, leg)}
    else:
        terms = _overnight_terms(floating, leg, has_options)
    leg = _with_included_spread(floating, leg, terms, index)
    for key in (key for key in _OF_THE_MARKETS_INDEX if key in terms and index.other):
        cause = f"and a {_OF_THE_MARKETS_INDEX[key]} is priced on the market's index alone"
        floating.need("Index").refuse_value(cause, "Price the trade in a book of that index")
    is_daily = any(tenor.text == "1D" for tenor in data.within("Tenor")) and not index.months
    if is_daily and leg.dates != days.business_days(leg.dates[0], leg.dates[-1]):
        data.need("ScheduleData").reject("is daily, for which ORE takes the index's calendar", "Give it that calendar")
    for day in (day for day in leg.dates if terms.get("observation_shift") and days.adjust(day) != day):
        floating.need("Lookback").reject(
            f"shifts a period from {day}, a holiday of the index, where ORE's accrual cannot be matched",
            "Adjust the schedule on the index's calendar",
        )
    terms |= {"index": index.other} if index.other else {}
    terms |= {"fixings": fixings} if (fixings := _own_fixings(floating, market.asof)) else {}
    return replace(leg, terms=leg.terms | terms), index


def by_gearing(legs: Sequence[Leg]) -> Iterator[Leg]:
    """One of our legs has one gearing."""
    for leg in legs:
        gearings = leg.by_period["gearing"]
        for _, run in groupby(range(len(gearings)), gearings.__getitem__):
            numbers = list(run)
            yield leg.part(numbers[0], numbers[-1] + 1)


def options_on(leg: Leg, data: Element) -> list[Leg]:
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


def require_positive_gearing(leg: Leg, data: Element) -> None:
    if min(leg.by_period["gearing"]) <= 0:
        data.need("Gearings").reject(
            "is not positive, for which ORE turns a bought cap or floor into a sold one",
            "Book the option on the rate itself: a floor for a cap, and a cap for a floor",
        )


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
        for observed, accrual in zip(accruals(day_count, shifted), accruals(day_count, leg.dates))
    ]
    notionals = [notional * scale for notional, scale in zip(leg.by_period["notional"], scales)]
    spreads = [spread / scale for spread, scale in zip(leg.by_period["spread"], scales)]
    return replace(leg, by_period=leg.by_period | {"notional": notionals, "spread": spreads})


def with_options(leg: Leg, data: Element) -> list[Leg]:
    """A coupon is its rate, less its cap, plus its floor. A naked option lacks the rate, and alone it is bought."""
    options, naked = options_on(leg, data), data.get("NakedOption", values.flag, False)
    if naked and len(options) == 1:
        require_positive_gearing(leg, data)
        return list(by_gearing(options))
    embedded = [opposite(option) if option.kind == "cap" else option for option in options]
    return list(by_gearing(embedded if naked and options else [leg, *embedded]))


def floating_legs(data: Element, market: Calendar, is_option: bool) -> list[Leg]:
    (leg, index), floating = index_leg(data, market), data.need("FloatingLegData")
    limits = [each for tag in ("Caps", "Floors") if (each := floating.find(tag))]
    if limits and is_option and not index.months:
        limits[0].reject(
            "limits an overnight rate under an option, where ORE's value cannot be matched",
            "Book the trade under `products` as a multi_leg",
        )
    if limits and "reset_period" in leg.terms:
        limits[0].reject("limits a coupon of several term rates, which cannot be priced", "Leave the trade out")
    caps, floors = (
        [item.attributes.get("startDate") for item in floating.items(f"{tag}s", tag)] for tag in ("Cap", "Floor")
    )
    if not index.months and len(floors) > 1 and any(caps + floors) and caps != floors:
        cause = "has other steps than <Caps>, whose dates ORE uses for both on an overnight rate"
        floating.need("Floors").reject(cause, "List a floor and a cap for each period, without dates")
    if leg.terms.get("observation_shift") and not limits and not is_option:
        if leg.terms.get("compound_spread") or leg.terms["day_count"] == ICMA:
            cause = "comes with a compounded spread or ActActISMA, where ORE's accrual cannot be matched"
            floating.need("Lookback").reject(cause, "Set <ObservationShift> to false")
        leg = _on_observed_days(leg, index.days)
    return list(by_gearing([leg])) if "daily_floor" in leg.terms else with_options(leg, floating)
