"""The table of risk factors, which every risk measure and scenario reads."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from weakref import WeakKeyDictionary

import numpy as np

from lmmtool.base.errors import InputError, listing, nearest
from lmmtool.base.units import label
from lmmtool.market.grid import KINDS, Kind
from lmmtool.market.market import Market
from lmmtool.market.quotes import VolQuote

BASIS_POINT = 1e-4


class UnknownQuote(InputError):
    """This market has no quote of that name, though another currency's may."""


@dataclass(frozen=True)
class Factor:
    """A curve quote; an ATM swaption with its smile, one expiry's caplets or one maturity's caps; or, with one of
    those as its parent, a single quote of a smile; or a quoted price, as a share of its trade's notional."""

    name: str
    instrument: str
    unit: float  # per which its risk is given: a basis point, or a vol point
    number: int  # among the curve's quotes, or its surface's nodes
    kind: Kind | None = None  # of its surface; None for a curve quote
    curve: str | None = None
    label: str | None = None
    expiry: float | None = None
    tenor: float | None = None
    is_spread: bool = False
    is_dated: bool = False  # whether it keeps its dates from day to day, as a future does
    parent: str | None = None
    quote: VolQuote | None = None

    @property
    def is_price(self) -> bool:
        return self.instrument == "price"

    @property
    def is_on_curve(self) -> bool:
        return self.kind is None and not self.is_price


# What a book's trades share, by market.
_tables: WeakKeyDictionary[Market, dict[object, list[Factor]]] = WeakKeyDictionary()


def curve_factors(market: Market) -> list[Factor]:
    tables = _tables.setdefault(market, {})
    return tables.get("curve") or tables.setdefault("curve", _curve_factors(market))


def vol_factors(market: Market, by_strike: bool = False) -> list[Factor]:
    tables = _tables.setdefault(market, {})
    return tables.get(by_strike) or tables.setdefault(by_strike, _vol_factors(market, by_strike))


def price_factors(market: Market) -> list[Factor]:
    return [Factor(f"price {quote.name}", "price", BASIS_POINT, n) for n, quote in enumerate(market.prices)]


def all_factors(market: Market) -> list[Factor]:
    return [*curve_factors(market), *vol_factors(market, by_strike=True), *price_factors(market)]


def _curve_factors(market: Market) -> list[Factor]:
    source = market.curve_source
    return [
        Factor(
            quote.label if quote.end else f"{quote.curve} {quote.instrument}",
            quote.instrument,
            BASIS_POINT,
            number,
            curve=quote.curve,
            label=quote.tenor if quote.end else None,
            tenor=source.years(quote) or None,
            is_spread=quote.is_spread,
            is_dated=isinstance(quote.end, date),
        )
        for number, quote in enumerate(source.quotes)
    ]


def _node_name(instrument: str, expiry: float, tenor: float) -> str:
    term = f"x{label(tenor)}" if instrument == "swaption" else ""
    return f"{instrument} {label(expiry)}{term}" if expiry else f"{instrument} flat"


def _vol_factors(market: Market, by_strike: bool) -> list[Factor]:
    nodes, singles = [], []
    for kind in filter(market.quotes, KINDS):
        surface = market.surface(kind)
        instrument, unit = surface.name.removesuffix("s"), surface.kind.point
        for number, (expiry, tenor) in enumerate(zip(surface.nodes.expiries.tolist(), surface.nodes.tenors.tolist())):
            term = {"swaption": tenor, "cap": expiry, "caplet": market.timeline.cap_period}[instrument]
            node = Factor(_node_name(instrument, expiry, tenor), instrument, unit, number, kind)
            nodes.append(replace(node, expiry=expiry, tenor=term) if expiry else node)
        smiles = market.vol_quotes.get(surface.smile_key)
        for quote in smiles.quotes if by_strike and smiles and not smiles.is_flat else ():
            single = Factor(f"{instrument} {quote.label}", f"{instrument}_strike", unit, -1, kind, quote=quote)
            single = replace(single, is_spread=bool(smiles and smiles.are_spreads))
            parent = _node_name(instrument, quote.expiry, quote.tenor)
            singles.append(replace(single, expiry=quote.expiry, tenor=quote.tenor or None, parent=parent))
    return nodes + singles


def outright(factors: Sequence[Factor]) -> list[Factor]:
    """Those that a parallel move takes along. A spread and a price stay, and a smile's quote moves with its parent."""
    return [factor for factor in factors if not (factor.is_spread or factor.is_price) and factor.parent is None]


def level(market: Market, factor: Factor) -> float:
    """That of one maturity's caps, or of one expiry's caplets, is the mean of their quotes."""
    if factor.is_price:
        return market.prices[factor.number].price / market.prices[factor.number].notional
    if factor.kind is None:
        return float(market.curve_source.rates[factor.number])
    if factor.quote:
        return factor.quote.value
    surface = market.surface(factor.kind)
    if factor.kind == "caplet" and not (table := market.vol_quotes[surface.smile_key]).is_flat:
        return float(np.mean([quote.value for quote in table.quotes if quote.node[0] == round(factor.expiry or 0, 6)]))
    return float(surface.levels[factor.number])


def named(factors: Sequence[Factor], text: str) -> list[Factor]:
    """By its name, or as much of that as tells it from the others. A curve's name or `swaption` is all of theirs."""
    words = set(text.lower().split())
    whole = {"curve": [f for f in factors if f.kind is None], "vols": [f for f in factors if f.kind]}
    if len(words) == 1 and (every := whole.get(text.lower().strip())):
        return outright(every)
    found = [factor for factor in factors if words <= set(factor.name.lower().split())]
    if words and found and not any(factor.name.lower().split()[-1] in words for factor in found):
        return outright(found) or found
    found = [f for f in found if f.parent is None] or found
    found = [f for f in found if f.is_on_curve] or [f for f in found if not f.is_price] or found
    if len(found) > 1:
        raise InputError(f"'{text}' could be {listing((factor.name for factor in found), 4)}. Give the whole name.")
    if not found:
        hint = nearest(text, [factor.name for factor in factors])
        raise UnknownQuote(f"the market has no quote '{text}'. {hint} `lmmtool bootstrap` lists them in factors.csv.")
    return found
