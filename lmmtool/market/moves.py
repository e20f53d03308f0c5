"""The one way in which each risk factor moves, for Greeks, hedges, scenarios and value at risk."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from random import Random
from weakref import WeakKeyDictionary

import numpy as np

from lmmtool.base import limits
from lmmtool.market.factors import Factor
from lmmtool.market.grid import KINDS, Kind
from lmmtool.market.market import Market
from lmmtool.market.quotes import VolQuote
from lmmtool.market.vols.nodes import Nodes
from lmmtool.market.vols.source import VolQuotes

_PROBE = 0.1  # bp
_UNMOVED = 1e-13  # in a log discount factor: a little above the bootstrap's rounding
_MOST_KEPT = 400  # bumped markets, for the next calibration that needs the same
# What a book's trades share, by market.
_bumps: WeakKeyDictionary[Market, dict[object, Market]] = WeakKeyDictionary()
_lots = Random(0)
_first_moves: WeakKeyDictionary[Market, dict[int, float]] = WeakKeyDictionary()


def with_moved_quotes(market: Market, key: str, move: Callable[[VolQuote], float]) -> Market:
    source = market.vol_quotes[key]
    quotes = tuple(replace(quote, value=quote.value + move(quote)) for quote in source.quotes)
    return market.with_quotes(**{key: replace(source, quotes=quotes)})


def _with_moved_vols(market: Market, kind: Kind, sizes: Mapping[Factor, float], as_sabr: bool) -> Market:
    key = "swaption_smiles" if kind == "swaption" else "caps" if "caps" in market.vol_quotes else "caplets"
    singles = {factor.quote: size for factor, size in sizes.items() if factor.quote}
    nodes = {factor: size for factor, size in sizes.items() if not factor.quote}
    quoted = market
    if key == "caps" and not market.vol_quotes[key].is_flat:
        by_maturity = {round(factor.expiry or 0.0, 6): size for factor, size in nodes.items()}
        quoted = with_moved_quotes(market, key, lambda q: by_maturity.get(q.node[0], 0.0) + singles.get(q, 0.0))
        nodes = {}
    elif singles:
        quoted = with_moved_quotes(market, key, lambda quote: singles.get(quote, 0.0))
    if not nodes:
        return market.with_surface(kind, quoted)  # caps are then stripped only for a model that reads them
    surface = quoted.surface(kind)
    levels = surface.levels + np.bincount([f.number for f in nodes], list(nodes.values()), len(surface.levels))
    surface = replace(surface, levels=levels, sabr_moves_from=surface.levels if as_sabr else None)
    return market.with_surface(kind, surface)


def moved(market: Market, sizes: Mapping[Factor, float], as_sabr: bool = False) -> Market:
    """Sizes are decimals. With `as_sabr`, a smile follows its level as SABR's would."""
    if on_curve := {factor.number: size for factor, size in sizes.items() if factor.is_on_curve and size}:
        rates = market.curve_source.rates
        market = market.with_curves(rates + np.bincount(list(on_curve), list(on_curve.values()), len(rates)))
    for kind in KINDS:
        if on_surface := {factor: size for factor, size in sizes.items() if factor.kind == kind and size}:
            market = _with_moved_vols(market, kind, on_surface, as_sabr)
    if on_prices := {factor.number: size for factor, size in sizes.items() if factor.is_price and size}:
        market = replace(market, prices=tuple(q.moved(on_prices.get(n, 0.0)) for n, q in enumerate(market.prices)))
    return market


def requoted_vols(market: Market, sizes: Mapping[Factor, float]) -> dict[str, VolQuotes]:
    """The tables of a market that quotes these moves. Unlike a moved surface, they serve any day, and move again."""
    tables, singles = {}, {factor.quote: size for factor, size in sizes.items() if factor.quote}
    for key, table in market.vol_quotes.items():
        kind: Kind = "swaption" if key.startswith("swaption") else "caplet"
        nodes = market.surface(kind).nodes
        shifts = np.zeros(len(nodes))
        for factor, size in sizes.items():
            if factor.kind == kind and not (factor.quote or table.are_spreads):
                shifts[factor.number] += size
        # Caps' nodes serve caplets by a rule of their own, which their quotes do not follow.
        places = np.array([quote.node for quote in table.quotes]).T
        stencil = Nodes(nodes.expiries, nodes.tenors).stencil(*places)
        moves = np.sum(shifts[stencil.nodes] * stencil.weights, axis=0).tolist()
        quotes = (replace(q, value=q.value + move + singles.get(q, 0.0)) for q, move in zip(table.quotes, moves))
        tables[key] = replace(table, quotes=tuple(quotes))
    return tables


def _kept(market: Market, key: object, make: Callable[[], Market]) -> Market:
    """A book's trades share the bumped curves and surfaces."""
    kept = _bumps.setdefault(market, {})
    if (made := kept.get(key)) is None:
        if len(kept) >= _MOST_KEPT:
            # One goes at random: each trade asks for them in the same order, so the oldest is the next one wanted.
            kept.pop(_lots.choice(list(kept)), None)
        made = kept[key] = make()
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
