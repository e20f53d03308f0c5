"""ORE's bonds: as ours where they have one fixed leg on a regular schedule, and else leg by leg."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from itertools import pairwise, product
from typing import Any, NamedTuple

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.dates.calendar import Calendar
from lmmtool.dates.rolls import Span, leg_dates
from lmmtool.dates.timeline import DatedTimeline
from lmmtool.readers.ore import values
from lmmtool.readers.ore.indices import our_name, require_currency
from lmmtool.readers.ore.legs import COUPONS, coupon_legs
from lmmtool.readers.ore.options import Holding
from lmmtool.readers.ore.periods import Leg, Payment, read_periods
from lmmtool.readers.ore.schedules import Starts, days_of, read_schedule, stepped
from lmmtool.readers.ore.tree import Element
from lmmtool.spec.legs import DateTerms

KINDS = ("Bond", "CallableBond")
_IDLE = (
    "SubType",
    "IssuerId",
    "CreditGroup",
    "IncomeCurveId",
    "VolatilityCurveId",
    "Calendar",
    "IssueDate",
    "PriceQuoteMethod",
    "PriceQuoteBaseValue",
    "PriceType",
    "CreditRisk",
)


def completed(trade: Element, references: Mapping[str, Element]) -> Element:
    """The trade's <BondData> with its <CallData> and <PutData>, and what they lack from its security's reference."""

    def flat(node: Element) -> list[Element]:
        nested = (flat(each) if each.tag in ("BondData", "CallableBondData") else [each] for each in node.children)
        return [each for some in nested for each in some if not each.is_blank]

    data = trade.need(f"{trade.need('TradeType').text}Data")
    own = replace(data, children=flat(data))
    if reference := references.get(own.need("SecurityId").text):
        own.children += [each for each in flat(reference) if each.tag not in {child.tag for child in own.children}]
    return own


def _warn_of_curves(data: Element, market: Calendar) -> None:
    reference, credit = data.text_of("ReferenceCurveId"), data.text_of("CreditCurveId")
    others = [reference] * (our_name(reference) != market.conventions.overnight_index) + [credit]
    if named := " and ".join(filter(None, others)):
        text = f"ORE discounts it on {named}, and here it is on the market's curve, without default risk."
        notes.warn("ore_bond_curves", text, "Give it a discount_spread under the portfolio's `terms`, or use import.")


def bond_holding(data: Element, market: Calendar, has_spread: bool) -> tuple[Holding, float]:
    """Its coupons and repayments, per unit of <BondNotional>, and that."""
    if not (written := data.every("LegData")):
        cause = "and neither the trade nor the reference data has its <LegData>"
        data.need("SecurityId").refuse_value(cause, "Give the portfolio ORE's file of that, as reference_data")
    if not has_spread:
        _warn_of_curves(data, market)
    legs: list[Leg] = []
    lent: list[tuple[date, float]] = []
    for each in written:
        kind = each.need("LegType").choice({kind: kind for kind in COUPONS})
        require_currency(each.need("Currency"), market.conventions)
        each.need("Notionals").ignore("Exchanges")  # a bond repays its notional whatever they say
        legs += (coupons := coupon_legs(each, kind, market, is_option=False))
        periods = replace(
            read_periods(each, market, "fixed" if kind == "Fixed" else "floating"), terms=coupons[0].terms
        )
        lent += zip(periods.pays, (periods.sign * notional for notional in periods.by_period["notional"]))
    if any(later <= earlier for (earlier, _), (later, _) in pairwise(lent)):
        written[-1].reject(
            "does not start where the leg before it ends", "List a bond's legs in order, without overlap"
        )
    repaid = [Payment(day, before - after) for (day, before), (_, after) in pairwise([*lent, (date.max, 0.0)])]
    data.ignore(*_IDLE, "SecurityId", "ReferenceCurveId", "CreditCurveId")
    return Holding(legs, repaid, {}), data.get("BondNotional", values.number, 1.0)


def regular_terms(data: Element, holding: Holding, size: float, market: Calendar) -> dict[str, Any] | None:
    """Those of a `bond`, if some give its very dates."""
    leg, lag = holding.legs[0], data.get("SettlementDays", values.business_days, 0)
    if len(holding.legs) > 1 or leg.kind != "fixed" or not leg.months or not leg.days or "roll" in leg.terms:
        return None
    own, time = leg.days.conventions, market.time
    paying = {"payment_calendar": "none"} | {key: value for key, value in leg.terms.items() if "payment" in key}
    written = [
        values.day(each)
        for tag in ("StartDate", "EndDate")
        for each in data.need("LegData").need("ScheduleData").within(tag)
    ]
    start, end = written if len(written) == 2 else (leg.dates[0], leg.dates[-1])
    wanted = tuple(map(time, leg.dates)), tuple(map(time, leg.pays))
    rolls: list[dict[str, Any]] = [{"end_of_month": False}, {"end_of_month": True}]
    rolls += [{"end_of_month": False, "roll_day": day.day} for day in (start, end)]
    for rolling, stub in product(rolls, ("front", "back", "long_front", "long_back")):
        terms: dict[str, Any] = {
            "calendar": own.calendar,
            "roll": own.roll,
            "stub": stub,
            **rolling,
            **paying,
        }
        try:
            found = leg_dates(DatedTimeline(market, 1.0), Span(start, end), leg.months / 12, DateTerms(**terms))
        except InputError:
            return None
        if (found.times, found.pays) == wanted:
            notionals = [leg.sign * size * notional for notional in leg.by_period["notional"]]
            return terms | {
                "start": start.isoformat(),
                "end": end.isoformat(),
                "fixed_period": f"{leg.months}M",
                "fixed_day_count": leg.terms["day_count"],
                "coupon": {"type": "fixed", "rate": leg.plain()["rate"]},
                "notional": notionals if len(set(notionals)) > 1 else notionals[0],
                "settlement_lag": lag,
            }
    return None


class _Right(NamedTuple):
    dates: Sequence[str]
    prices: dict[str, float]
    is_american: bool


def _right(data: Element, market: Calendar) -> _Right:
    dates = read_schedule(data.need("ScheduleData"), market).dates
    starts = Starts(dates, days_of(market, "none"))
    for plural, tag, usual in (("PriceTypes", "PriceType", {"Clean"}), ("IncludeAccruals", "IncludeAccrual", None)):
        for item in data.items(plural, tag):
            item.attribute("startDate")
            if not (item.text in usual if usual else values.flag(item)):
                item.refuse_value(
                    "and only a clean price with its accrued interest is supported", "Leave the trade out"
                )
    styles = stepped(
        data.items("Styles", "Style"), starts, lambda each: each.choice({"Bermudan": False, "American": True})
    )
    if len(set(styles[:-1])) > 1:
        data.need("Styles").reject("mixes Bermudan and American dates, which cannot be priced", "Keep to one style")
    prices = stepped(data.items("Prices", "Price"), starts, values.number) or [1.0] * len(dates)
    is_american = any(styles[:-1])
    live = {day.isoformat(): price for day, price in zip(dates, prices) if is_american or day > market.asof}
    return _Right(list(live), live, is_american)


def right_terms(data: Element, market: Calendar) -> dict[str, Any]:
    """Those of a `callable_bond`, if a call or a put is still to come."""
    stated = {key: _right(each, market) for key in ("call", "put") if (each := data.find(f"{key.title()}Data"))}
    rights = {key: right for key, right in stated.items() if max(right.dates, default="") > market.asof.isoformat()}
    if not rights:
        return {}
    first, last = next(iter(rights.values())), list(rights.values())[-1]
    terms: dict[str, Any] = {f"{key}_price": right.prices for key, right in rights.items()}
    if first.is_american:
        terms |= {"style": "american", "first_exercise": first.dates[0], "last_exercise": first.dates[-1]}
    else:
        terms["exercise"] = first.dates
    if (first.is_american, first.dates) != (last.is_american, last.dates):
        if last.is_american:
            data.need("PutData").reject("is American on other dates than the call", "Make it a Bermudan")
        terms["put_exercise"] = last.dates
    return terms | {"type": "callable_bond", "notice": 0, "unexercised_until": market.asof.isoformat()}
