"""Moving quotes: one bucket for a vega, or all of them for a scenario."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.market.grid import Kind
from lmmtool.market.market import Market
from lmmtool.market.tables.quotes import VolQuote

KINDS: tuple[Kind, ...] = ("swaption", "caplet")


@dataclass(frozen=True)
class Bucket:
    """An ATM swaption with its smile, one expiry's caplets, one maturity's caps, or a single quote of a smile."""

    instrument: str
    kind: Kind
    expiry: float | None = None
    tenor: float | None = None
    node: int | None = None
    quote: VolQuote | None = None


def vol_buckets(market: Market, by_strike: bool) -> list[Bucket]:
    buckets, singles = [], []
    for kind in filter(market.quotes, KINDS):
        surface = market.surface(kind)
        instrument = surface.name.removesuffix("s")
        for node, (expiry, tenor) in enumerate(zip(surface.nodes.expiries.tolist(), surface.nodes.tenors.tolist())):
            tenor = {"swaption": tenor, "cap": expiry, "caplet": market.timeline.cap_period}[instrument]
            buckets.append(Bucket(instrument, kind, expiry or None, tenor if expiry else None, node))
        key = surface.smile_key
        if by_strike and key in market.vol_quotes and not market.vol_quotes[key].is_flat:
            singles += [
                Bucket(f"{instrument}_strike", kind, quote.expiry, quote.tenor or None, quote=quote)
                for quote in market.vol_quotes[key].quotes
            ]
    return buckets + singles


def bump_bucket(market: Market, bucket: Bucket, points: float, sabr_move: bool) -> Market:
    """`points` are vol points, or bp of normal vol. A bucket without a node or quote is the whole surface."""
    surface = market.surface(bucket.kind)
    size = points * surface.kind.point
    key = surface.smile_key
    if bucket.quote is not None:
        return _with_moved_quotes(market, key, size, lambda quote: quote == bucket.quote)
    if key == "caps" and not market.vol_quotes[key].is_flat:
        maturity = bucket.expiry
        moved = _with_moved_quotes(market, key, size, lambda quote: maturity in (None, quote.node[0]))
        return market.with_surfaces({"caplet": moved.surface("caplet")})
    moves = size * (
        np.ones(len(surface.levels)) if bucket.node is None else np.arange(len(surface.levels)) == bucket.node
    )
    origin = surface.levels if sabr_move else None
    return market.with_surfaces({bucket.kind: replace(surface, levels=surface.levels + moves, sabr_moves_from=origin)})


def _with_moved_quotes(market: Market, key: str, size: float, chosen: Callable[[VolQuote], bool]) -> Market:
    source = market.vol_quotes[key]
    quotes = tuple(replace(quote, value=quote.value + size) if chosen(quote) else quote for quote in source.quotes)
    return market.with_quotes(**{key: replace(source, quotes=quotes)})


def shock(market: Market, short: float, long: float, vols: float) -> Market:
    """Curve quotes move by `short` today and `long` from 30 years on; basis spreads stay."""
    source = market.curve_source
    if short or long:
        if short != long and source.quotes[0].instrument == "flat_forward":
            raise InputError("a flat curve cannot twist. Give one shift, or a curve with pillars.")
        outright = np.array([quote.instrument != "basis" for quote in source.quotes])
        market = market.with_curves(source.rates + outright * np.interp(source.times, [0, 30], [short, long]))
    if vols and not market.vol_quotes:
        raise InputError("the market has no vol quotes to shock. Add some, or use `set` on the model's own vols.")
    for key, quotes in market.vol_quotes.items() if vols else ():
        if not quotes.are_spreads:
            if min(quote.value for quote in quotes.quotes) + vols <= 0:
                raise InputError(f"the shock takes a vol of market.{key} to zero or below. Make it smaller.")
            market = _with_moved_quotes(market, key, vols, lambda _: True)
    return market
