"""ORE's legs on a swap rate, or on the spread between two, with their digitals."""

from dataclasses import replace
from typing import Any

from lmmtool.dates.calendar import Calendar
from lmmtool.readers.ore import values
from lmmtool.readers.ore.floating import by_gearing, geared, with_options
from lmmtool.readers.ore.indices import swap_tenor_of
from lmmtool.readers.ore.periods import Leg, opposite, read_periods
from lmmtool.readers.ore.schedules import stepped
from lmmtool.readers.ore.tree import Element

KINDS = ("CMS", "CMSSpread", "DurationAdjustedCMS")
DIGITALS = ("DigitalCMS", "DigitalCMSSpread")


def swap_rate_leg(data: Element, rates: Element, market: Calendar) -> Leg:
    """`rates` names them. Without its caps and floors."""
    if rates.get("Duration", values.number, 0.0) if rates.tag.startswith("Duration") else False:
        rates.need("Duration").refuse_value("and a rate times its own annuity cannot be priced", "Leave the trade out")
    tags = {"cms_tenor": "Index1", "short_tenor": "Index2"} if "Spread" in rates.tag else {"cms_tenor": "Index"}
    terms: dict[str, Any] = {key: swap_tenor_of(rates.need(tag), market.conventions) for key, tag in tags.items()}
    terms |= {"in_arrears": True} if rates.get("IsInArrears", values.flag, False) else {}
    if (lag := rates.get("FixingDays", values.business_days, None)) is not None:
        terms["fixing_lag"] = lag
    leg = geared(read_periods(data, market, "floating"), rates)
    return replace(leg, terms=leg.terms | terms)


def _digitals(leg: Leg, data: Element, side: str) -> list[Leg]:
    """Without payoffs of its own a digital pays the coupon's rate: its strike, and the option on the rest."""
    if not (strikes := stepped(data.items(f"{side}Strikes", "Strike"), leg.starts, values.rate)):
        data.ignore(f"{side}Position", f"{side}Payoffs", f"Is{side}ATMIncluded")
        return []
    data.ignore(f"Is{side}ATMIncluded")  # it matters only to a rate that has fixed exactly at the strike
    sign, kind = (
        leg.sign * (1 if values.is_long(data.need(f"{side}Position")) else -1),
        {"Call": "cap", "Put": "floor"}[side],
    )
    payoffs = stepped(data.items(f"{side}Payoffs", "Payoff"), leg.starts, values.rate)
    option = replace(leg, kind=kind, sign=sign, by_period=leg.by_period | {"rate": strikes})
    sizes = [notional * payoff for notional, payoff in zip(leg.by_period["notional"], payoffs or strikes)]
    digital = replace(option, kind=f"digital_{kind}", by_period=option.by_period | {"notional": sizes})
    return [digital] if payoffs else [digital, option if kind == "cap" else opposite(option)]


def cms_legs(data: Element, kind: str, market: Calendar) -> list[Leg]:
    details = data.need(f"{kind}LegData")
    if kind in KINDS:
        return with_options(swap_rate_leg(data, details, market), details)
    rates = details.need(f"{kind.removeprefix('Digital')}LegData")
    leg = swap_rate_leg(data, rates, market)
    if kind == "DigitalCMS" and leg.terms["payment_lag"]:
        data.need("PaymentLag").refuse_value("which ORE ignores on this leg", "Remove it")
    digitals = [*_digitals(leg, details, "Call"), *_digitals(leg, details, "Put")]
    return list(by_gearing(digitals if rates.get("NakedOption", values.flag, False) and digitals else [leg, *digitals]))
