"""Each of ORE's trade types as the keys of a product."""

from collections.abc import Callable
from datetime import timedelta
from typing import Any

from lmmtool.dates.calendar import Calendar
from lmmtool.readers.ore import values
from lmmtool.readers.ore.indices import index_months, require_currency
from lmmtool.readers.ore.legs import Leg, cap_floor_legs, opposite, read_legs
from lmmtool.readers.ore.options import Holding, premiums, read_option
from lmmtool.readers.ore.tree import Element

Product = dict[str, Any]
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
    months = index_months(data.need("Index"), market.conventions)
    start, end = values.day(data.need("StartDate")), values.day(data.need("EndDate"))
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


_READERS: dict[str, Callable[[Element, Calendar], Product]] = {
    "Swap": _swap,
    "Swaption": _swaption,
    "CallableSwap": _callable_swap,
    "CapFloor": _cap_floor,
    "ForwardRateAgreement": _fra,
}


def product_of(trade: Element, market: Calendar) -> Product:
    kind = trade.need("TradeType")
    if kind.text not in _READERS:
        kind.refuse_value("which cannot be priced", f"Keep to {', '.join(_READERS)}")
    for envelope in trade.every("Envelope"):
        for field in (field for tag in _PRICED_FIELDS for field in envelope.items("AdditionalFields", tag)):
            if field.text:
                field.refuse_value("and every trade is discounted on the market's curve", "Remove it")
    trade.ignore("Envelope", "TradeActions")
    product = _READERS[kind.text](trade.need(f"{kind.text}Data"), market)
    trade.require_all_read()
    return product
