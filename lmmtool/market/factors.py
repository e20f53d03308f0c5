"""The table of risk factors, and the one way in which each moves. Every risk measure and scenario reads it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from lmmtool.base import limits
from lmmtool.base.errors import InputError, listing, nearest
from lmmtool.base.units import label
from lmmtool.market.grid import KINDS, Kind
from lmmtool.market.market import Market
from lmmtool.market.quotes import VolQuote

BASIS_POINT = 1e-4
_PROBE = 0.1  # bp
_UNMOVED = 1e-13  # in a log discount factor: a little above the bootstrap's rounding
_MOST_KEPT = 400  # bumped markets, for the next calibration that needs the same


@dataclass(frozen=True)
class Factor:
    """A curve quote; an ATM swaption with its smile, one expiry's caplets or one maturity's caps; or, with one of
    those as its parent, a single quote of a smile."""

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
    parent: str | None = None
    quote: VolQuote | None = None


# What a book's trades share, by market.
_bumps: WeakKeyDictionary[Market, dict[object, Market]] = WeakKeyDictionary()
_first_moves: WeakKeyDictionary[Market, dict[int, float]] = WeakKeyDictionary()
_tables: WeakKeyDictionary[Market, dict[object, list[Factor]]] = WeakKeyDictionary()


def curve_factors(market: Market) -> list[Factor]:
    tables = _tables.setdefault(market, {})
    return tables.get("curve") or tables.setdefault("curve", _curve_factors(market))


def vol_factors(market: Market, by_strike: bool = False) -> list[Factor]:
    tables = _tables.setdefault(market, {})
    return tables.get(by_strike) or tables.setdefault(by_strike, _vol_factors(market, by_strike))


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
            is_spread=quote.instrument == "basis",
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
            parent = _node_name(instrument, quote.expiry, quote.tenor)
            singles.append(replace(single, expiry=quote.expiry, tenor=quote.tenor or None, parent=parent))
    return nodes + singles


def outright(factors: Sequence[Factor]) -> list[Factor]:
    """Those that a parallel move takes along. A spread stays, and a smile's quote moves with its parent."""
    return [factor for factor in factors if not factor.is_spread and factor.parent is None]


def level(market: Market, factor: Factor) -> float:
    """That of one maturity's caps, or of one expiry's caplets, is the mean of their quotes."""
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
    found = [f for f in found if f.kind is None] or found
    if len(found) > 1:
        raise InputError(f"'{text}' could be {listing((factor.name for factor in found), 4)}. Give the whole name.")
    if not found:
        hint = nearest(text, [factor.name for factor in factors])
        raise InputError(f"the market has no quote '{text}'. {hint} `lmmtool bootstrap` lists them in factors.csv.")
    return found


def _with_moved_quotes(market: Market, key: str, move: Callable[[VolQuote], float]) -> Market:
    source = market.vol_quotes[key]
    quotes = tuple(replace(quote, value=quote.value + move(quote)) for quote in source.quotes)
    return market.with_quotes(**{key: replace(source, quotes=quotes)})


def _with_moved_vols(market: Market, kind: Kind, sizes: Mapping[Factor, float], as_sabr: bool) -> Market:
    key = market.surface(kind).smile_key
    singles = {factor.quote: size for factor, size in sizes.items() if factor.quote}
    nodes = {factor: size for factor, size in sizes.items() if not factor.quote}
    quoted = market
    if key == "caps" and not market.vol_quotes[key].is_flat:
        by_maturity = {round(factor.expiry or 0.0, 6): size for factor, size in nodes.items()}
        quoted = _with_moved_quotes(market, key, lambda q: by_maturity.get(q.node[0], 0.0) + singles.get(q, 0.0))
        nodes = {}
    elif singles:
        quoted = _with_moved_quotes(market, key, lambda quote: singles.get(quote, 0.0))
    surface = quoted.surface(kind)
    if nodes:
        levels = surface.levels + np.bincount([f.number for f in nodes], list(nodes.values()), len(surface.levels))
        surface = replace(surface, levels=levels, sabr_moves_from=surface.levels if as_sabr else None)
    return market.with_surfaces({kind: surface})


def moved(market: Market, sizes: Mapping[Factor, float], as_sabr: bool = False) -> Market:
    """Sizes are decimals. With `as_sabr`, a smile follows its level as SABR's would."""
    if on_curve := {factor.number: size for factor, size in sizes.items() if factor.kind is None and size}:
        rates = market.curve_source.rates
        market = market.with_curves(rates + np.bincount(list(on_curve), list(on_curve.values()), len(rates)))
    for kind in KINDS:
        if on_surface := {factor: size for factor, size in sizes.items() if factor.kind == kind and size}:
            market = _with_moved_vols(market, kind, on_surface, as_sabr)
    return market


def _kept(market: Market, key: object, make: Callable[[], Market]) -> Market:
    """A book's trades share the bumped curves and surfaces."""
    kept = _bumps.setdefault(market, {})
    if (made := kept.get(key)) is None:
        made = make()
        if len(kept) < _MOST_KEPT:
            kept[key] = made
    return made if made.curves is market.curves else made.without_grids()


def shared_move(market: Market, sizes: Mapping[Factor, float], as_sabr: bool = False) -> Market:
    """`moved`, for a move that many trades will ask for."""
    key = (tuple((factor.name, size) for factor, size in sizes.items()), as_sabr)
    return _kept(market, key, lambda: moved(market, sizes, as_sabr))


def bumped(market: Market, factors: tuple[Factor, ...], units: float, as_sabr: bool = False) -> Market:
    """Each factor by so many of its units."""
    key = (factors[0].name, len(factors), units, as_sabr)
    return _kept(market, key, lambda: moved(market, {factor: units * factor.unit for factor in factors}, as_sabr))


def first_moved(market: Market, factor: Factor) -> float:
    """The time up to which a curve quote leaves every curve as it is."""
    kept = _first_moves.setdefault(market, {})
    if factor.number not in kept:
        times = np.union1d(np.arange(0, limits.YEARS, 1 / 12), market.curve_source.times)
        pairs = zip(market.curves.every, bumped(market, (factor,), _PROBE).curves.every)
        gaps = np.max([np.abs(one.log_discount(times) - other.log_discount(times)) for one, other in pairs], axis=0)
        kept[factor.number] = float(times[max(int(np.argmax(gaps > _UNMOVED)) - 1, 0)])
    return kept[factor.number]


def shock(market: Market, short: float, long: float, vols: float) -> Market:
    """Curve quotes move by `short` today and `long` from 30 years on, and vol quotes by `vols`."""
    source = market.curve_source
    if short != long and source.quotes[0].instrument == "flat_forward":
        raise InputError("a flat curve cannot twist. Give one shift, or a curve with pillars.")
    sizes = np.interp(source.times, [0, 30], [short, long])
    market = moved(market, {factor: sizes[factor.number] for factor in outright(curve_factors(market))})
    if vols and not market.vol_quotes:
        raise InputError("the market has no vol quotes to shock. Add some, or use `set` on the model's own vols.")
    for key, quotes in market.vol_quotes.items() if vols else ():
        if not quotes.are_spreads:
            if min(quote.value for quote in quotes.quotes) + vols <= 0:
                raise InputError(f"the shock takes a vol of market.{key} to zero or below. Make it smaller.")
            market = _with_moved_quotes(market, key, lambda _: vols)
    return market
