"""Each of ORE's trade types as the keys of a product."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import timedelta
from typing import Any

from lmmtool.dates.calendar import Calendar
from lmmtool.readers.ore import bonds, values
from lmmtool.readers.ore.indices import index_of, market_of, require_currency
from lmmtool.readers.ore.legs import cap_floor_legs, read_legs
from lmmtool.readers.ore.options import Holding, premiums, read_option
from lmmtool.readers.ore.periods import Leg, opposite
from lmmtool.readers.ore.tree import Element

Product = dict[str, Any]
_PARTIES = {"counterparty": "CounterParty", "netting_set": "NettingSetId"}
_PRICED_FIELDS = ("discount_curve", "security_spread")  # ORE's engines look these up among a trade's labels


def _multi_leg(holding: Holding, is_long: bool, market: Calendar) -> Product:
    # A product needs a leg, so one that pays nothing stands in where only known amounts are left.
    idle = Leg("fixed", 1, [market.asof, market.asof + timedelta(days=365)], {"notional": 0.0, "rate": 0.0})
    payments = [
        {"date": payment.day.isoformat(), "amount": payment.amount} for payment in holding.payments if payment.amount
    ]
    return {
        "type": "multi_leg",
        "legs": [leg.plain() for leg in holding.legs or [idle]],
        **({"payments": payments} if payments else {}),
        **holding.terms,
        **({} if is_long else {"notional": -1}),
    }


def _swap(data: Element, market: Calendar) -> Product:
    data.ignore("Settlement")  # it matters only between two currencies
    values.require_flag(data, "RoundNettedFloatingLegs", False, "a rounded rate")
    data.ignore("NettingPrecision")
    return _multi_leg(Holding(*read_legs(data, market, is_option=False), {}), True, market)


def _swaption(data: Element, market: Calendar) -> Product:
    """Long or short, ORE writes the legs as the holder would have them."""
    option, (legs, _) = data.need("OptionData"), read_legs(data, market, is_option=True)
    return _multi_leg(read_option(option, legs, False, market), values.is_long(option.need("LongShort")), market)


def _callable_swap(data: Element, market: Calendar) -> Product:
    """Long or short, ORE writes the legs as we have them."""
    option, (legs, _) = data.need("OptionData"), read_legs(data, market, is_option=True)
    is_long = values.is_long(option.need("LongShort"))
    if any(leg.terms.get("observation_shift") for leg in legs):
        data.reject(
            "has a <Lookback> with an observation shift, which ORE accrues differently in the swap and in its option",
            "Book it under `products` as a cancellable_swap, or set <ObservationShift> to false",
        )
    holders = legs if is_long else [opposite(leg) for leg in legs]
    return _multi_leg(read_option(option, holders, True, market), is_long, market)


def _cap_floor(data: Element, market: Calendar) -> Product:
    holding = Holding(cap_floor_legs(data, market), premiums(data, market), {})
    return _multi_leg(holding, values.is_long(data.need("LongShort")), market)


def _fra(data: Element, market: Calendar) -> Product:
    require_currency(data.need("Currency"), market.conventions)
    _, months, other = index_of(data.need("Index"), market)
    if other:
        data.need("Index").refuse_value(
            f"and an FRA is on the market's index, {market.conventions.index}", "Book a Swap"
        )
    start, end = values.day(data.need("StartDate")), values.day(data.need("EndDate"))
    end = market.adjust(end) if months else end  # the one date that ORE adjusts
    for tag, day in (("StartDate", start), ("EndDate", end)):
        if (moved := market.adjust(day)) != day:
            data.need(tag).refuse_value("which is no business day", f"Write the adjusted date, {moved}")
    if months and abs((end - start).days - 365 * months / 12) >= 7:
        data.need("Index").refuse_value(f"and {start} to {end} is not its term", "Correct the dates or the index")
    return {
        "type": "fra",
        "side": "payer" if values.is_long(data.need("LongShort")) else "receiver",
        "start": start.isoformat(),
        "end": end.isoformat(),
        "strike": values.rate(data.need("Strike")),
        "notional": values.number(data.need("Notional")),
    }


def _bond(data: Element, market: Calendar, has_spread: bool) -> Product:
    holding, size = bonds.bond_holding(data, market, has_spread)
    terms, rights = bonds.regular_terms(data, holding, size, market), bonds.right_terms(data, market)
    if terms:
        return {"type": "bond"} | terms | rights
    if rights:
        data.reject(
            "has calls or puts, which are supported on one fixed leg with a regular schedule",
            "Book it under `products`",
        )
    return _multi_leg(holding, True, market) | {"notional": size}


_READERS: dict[str, Callable[[Element, Calendar], Product]] = {
    "Swap": _swap,
    "Swaption": _swaption,
    "CallableSwap": _callable_swap,
    "CapFloor": _cap_floor,
    "ForwardRateAgreement": _fra,
}


def terms_of(trade: Element, references: Mapping[str, Element]) -> Element:
    kind = trade.need("TradeType")
    if kind.text not in (known := (*_READERS, *bonds.KINDS)):
        kind.refuse_value("which cannot be priced", f"Keep to {', '.join(known)}")
    return bonds.completed(trade, references) if kind.text in bonds.KINDS else trade.need(f"{kind.text}Data")


def product_of(
    trade: Element, markets: Mapping[str, Calendar], references: Mapping[str, Element], has_spread: bool
) -> Product:
    """`references` are bonds' terms by security. A bond that `has_spread` has been given one for ORE's own curves."""
    data, kind = terms_of(trade, references), trade.need("TradeType").text
    for envelope in trade.every("Envelope"):
        for field in (field for tag in _PRICED_FIELDS for field in envelope.items("AdditionalFields", tag)):
            if field.text:
                field.refuse_value("and every trade is discounted on the market's curve", "Remove it")
    parties = {
        key: each.text for key, tag in _PARTIES.items() for own in trade.every("Envelope") for each in own.within(tag)
    }
    trade.ignore("Envelope", "TradeActions")
    market = market_of(data, markets)
    product = _bond(data, market, has_spread) if kind in bonds.KINDS else _READERS[kind](data, market)
    data.require_all_read()
    replace(trade, children=[each for each in trade.children if each.tag != data.tag]).require_all_read()
    return product | parties | {"currency": market.conventions.currency}
