"""ORE's legs as those of a `multi_leg` product."""

from dataclasses import replace
from itertools import pairwise

from lmmtool.dates.calendar import Calendar
from lmmtool.readers.ore import cms, values
from lmmtool.readers.ore.floating import by_gearing, floating_legs, index_leg, options_on, require_positive_gearing
from lmmtool.readers.ore.indices import require_currency
from lmmtool.readers.ore.periods import ICMA, Leg, Payment, accruals, fixed_rates, opposite, read_periods, sign_of
from lmmtool.readers.ore.schedules import advance, days_of
from lmmtool.readers.ore.tree import Element

_EXCHANGES = ("NotionalInitialExchange", "NotionalAmortizingExchange", "NotionalFinalExchange")
COUPONS = ("Fixed", "Floating", *cms.KINDS, *cms.DIGITALS)


def _with_rates(leg: Leg, data: Element) -> Leg:
    return replace(leg, by_period=leg.by_period | {"rate": fixed_rates(leg, data)})


def _zero_coupon(leg: Leg, data: Element) -> Leg:
    """Each date pays all the interest since the leg's start. That is known, so a simple rate can stand for it."""
    compounded = data.get("Compounding", lambda node: node.choice({"Compounded": True, "Simple": False}), True)
    repaid = not data.get("SubtractNotional", values.flag, True)
    lengths = accruals(leg.terms["day_count"], leg.dates)
    notionals, rates = [], []
    for n, (notional, rate) in enumerate(zip(leg.by_period["notional"], leg.by_period["rate"])):
        if not lengths[n] or rate == -1:
            data.reject(f"gives no interest for the period from {leg.dates[n]}", "Correct its dates or its rate")
        growth = 1.0
        for length in lengths[: n + 1]:
            growth *= (1 + rate) ** length if compounded else 1 + rate * length
        simple = (growth - 1 + repaid) / lengths[n]
        scale = max(abs(simple), 1.0)  # a leg's rate is at most 100%
        notionals.append(notional * scale)
        rates.append(simple / scale)
    return replace(leg, by_period={"notional": notionals, "rate": rates})


def cap_floor_legs(trade: Element, market: Calendar) -> list[Leg]:
    """As their buyer has them, whatever <Payer> says. A collar is a cap bought and a floor sold."""
    data = trade.need("LegData")
    kind = data.need("LegType").choice({kind: kind for kind in ("Floating", *cms.KINDS)})
    require_currency(data.need("Currency"), market.conventions)
    rates = data.need(f"{kind}LegData")
    rates.ignore("NakedOption")
    for own in filter(None, map(rates.find, ("Caps", "Floors"))):
        own.reject("is in the leg, where ORE takes none for a <CapFloor>", "Move it to <CapFloorData>")
    data.need("Notionals").ignore("Exchanges")  # as ORE does
    leg = index_leg(data, market, has_options=True)[0] if kind == "Floating" else cms.swap_rate_leg(data, rates, market)
    require_positive_gearing(leg, rates)
    options = options_on(replace(leg, sign=1), trade)
    if not options:
        trade.reject("has no strike", "Add <Caps> with a <Cap>, or <Floors> with a <Floor>")
    return list(by_gearing([options[0], *map(opposite, options[1:])]))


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
    leg = read_periods(data, market, "fixed")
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


def _cash_flows(data: Element, market: Calendar) -> list[Payment]:
    """ORE moves a date only if both a calendar and a convention are given."""
    data.ignore("DayCounter", "Notionals")
    name, roll = (
        data.get("PaymentCalendar", values.calendar_name, "none"),
        data.get("PaymentConvention", values.roll, ""),
    )
    days = days_of(market, name, roll or "unadjusted")
    return [
        Payment(
            days.adjust(values.day(item.attribute("date") or item.reject("has no date", "Add the attribute"))),
            sign_of(data) * values.number(item),
        )
        for item in data.need("CashflowData").items("Cashflow", "Amount")
    ]


def coupon_legs(data: Element, kind: str, market: Calendar, is_option: bool) -> list[Leg]:
    """The first is the coupon itself, unless that is a naked option."""
    if kind == "Floating":
        return floating_legs(data, market, is_option)
    if kind not in ("Fixed", "ZeroCouponFixed"):
        return cms.cms_legs(data, kind, market)
    leg = _with_rates(read_periods(data, market, "fixed"), details := data.need(f"{kind}LegData"))
    if kind == "Fixed":
        return [leg]
    if repayments := data.find("Amortizations"):
        repayments.reject("is on a zero-coupon leg, where ORE ignores it", "Remove it, or list the <Notionals>")
    if leg.terms["day_count"] == ICMA:
        data.need("DayCounter").refuse_value("which is not supported on a zero-coupon leg", "Book it under `products`")
    return [_zero_coupon(leg, details)]


def read_legs(trade: Element, market: Calendar, is_option: bool) -> tuple[list[Leg], list[Payment]]:
    kinds = COUPONS if is_option else (*COUPONS, "ZeroCouponFixed", "Cashflow")
    legs: list[Leg] = []
    payments: list[Payment] = []
    for data in trade.every("LegData"):
        if (kind := data.need("LegType")).text not in kinds:
            kind.refuse_value("which cannot be priced", f"Keep to {', '.join(kinds)}")
        require_currency(data.need("Currency"), market.conventions)
        if kind.text == "Cashflow":
            payments += _cash_flows(data, market)
        else:
            legs += coupon_legs(data, kind.text, market, is_option)
            payments += _exchanges(data, market, not is_option)
    if not legs and not payments:
        trade.reject("has no <LegData>", "Add its legs")
    return legs, payments
