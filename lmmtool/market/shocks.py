"""A user's shock to a market, which may be large, and may fail."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.market.curves.curve import Curve
from lmmtool.market.factors import Factor, curve_factors, level, outright
from lmmtool.market.market import Market
from lmmtool.market.moves import moved, with_moved_quotes
from lmmtool.market.quotes import VolQuote
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.black import VolType
from lmmtool.spec.scenarios import ShockSpec, knots_of

Knots = tuple[tuple[float, float], ...]  # years and sizes: linear between them, and flat beyond
_WEEK = 7 / 365


@dataclass(frozen=True)
class Shock:
    curve: Knots = ()
    zero_rates: Knots = ()
    vols: float = 0.0
    relative_vols: float = 0.0
    skew: float = 0.0

    @staticmethod
    def of(spec: ShockSpec) -> "Shock":
        vols = (size or 0.0 for size in (spec.vols, spec.relative_vols, spec.skew))
        return Shock(knots_of(spec.curve), knots_of(spec.zero_rates), *vols)

    def __bool__(self) -> bool:
        return any(size for _, size in self.curve + self.zero_rates) or self.moves_vols

    @property
    def moves_vols(self) -> bool:
        return bool(self.vols or self.relative_vols or self.skew)


def _sizes(knots: Knots, times: Array) -> Array:
    return np.asarray(np.interp(times, *np.array(knots or [(0.0, 0.0)]).T))


def has_smiles(market: Market) -> bool:
    return any(not quote.at_the_money for table in market.vol_quotes.values() for quote in table.quotes)


def require_shockable(market: Market, shock: Shock) -> None:
    if len({size for _, size in shock.curve}) > 1 and market.curve_source.quotes[0].instrument == "flat_forward":
        raise InputError("a flat curve cannot twist. Give one shift, or a curve with pillars.")
    if shock.moves_vols and not market.vol_quotes:
        raise InputError("the market has no vol quotes to shock. Add some, or use `set` on the model's own vols.")
    if shock.skew and not has_smiles(market):
        raise InputError("the market has no smiles to skew. Add quotes by strike, or remove skew.")


def _require_positive(name: str, key: str, kind: VolType, vol: float, size: float) -> None:
    if vol + size <= 0:
        raise InputError(
            f"the shock takes the vol of {name} in market.{key} from {kind.show(vol)} to {kind.show(vol + size)}, "
            "which is zero or below. Make it smaller."
        )


def _moneyness(market: Market, key: str, quote: VolQuote) -> float:
    """A cap's forward is its swap's rate."""
    if quote.relative:
        return quote.strike
    if key != "caps":
        return quote.strike - market.forwards(key)(quote)
    grid = market.quote_grid(key)
    caplets = grid.caplets().take(np.flatnonzero(grid.schedule.nominal[1:] < quote.expiry + _WEEK))
    first = min(market.timeline.first_caplet, len(caplets) - 1)
    return quote.strike - float(np.average(caplets.forward[first:], weights=caplets.annuity[first:]))


def _with_shocked_vols(market: Market, shock: Shock) -> Market:
    for key, table in market.vol_quotes.items() if shock.moves_vols else ():
        sizes = {
            quote: shock.relative_vols * quote.value
            + shock.vols * (not table.are_spreads)
            + (100 * shock.skew * _moneyness(market, key, quote) if shock.skew else 0.0)
            for quote in table.quotes
        }
        if not table.are_spreads:
            lowest = min(table.quotes, key=lambda quote: quote.value + sizes[quote])
            name = "every expiry" if table.is_flat else lowest.label
            _require_positive(name, key, table.kind, lowest.value, sizes[lowest])
        market = with_moved_quotes(market, key, sizes.__getitem__)
    return market


def _require_positive_vols(market: Market, sizes: Mapping[Factor, float]) -> None:
    for factor, size in sizes.items():
        if factor.kind and size < 0:
            surface = market.surface(factor.kind)
            key = surface.smile_key if factor.quote or surface.name not in market.vol_quotes else surface.name
            table = market.vol_quotes[key]
            vol = level(market, factor)
            if factor.kind == "caplet" and not (factor.quote or table.is_flat):
                vol = min(quote.value for quote in table.quotes if quote.node[0] == round(factor.expiry or 0, 6))
            if not table.are_spreads:
                _require_positive(factor.name, key, table.kind, vol, size)


def _with_shifted_zeros(knots: Knots, curve: Curve) -> Curve:
    """Sampled by the week, unless the shift is parallel."""
    if len({size for _, size in knots}) == 1:
        return replace(curve, log_discounts=curve.log_discounts - knots[0][1] * curve.times)
    marks = [*(time for time, _ in knots), *(time for turn in curve.turns for time in turn[:2])]
    times = np.union1d(np.round([*curve.times, *marks], 9), np.round(np.arange(_WEEK, curve.times[-1], _WEEK), 9))
    times = times[(times > 0) & (times < curve.times[-1] + 1e-8)]
    return Curve(curve.name, times, curve.log_discount(times) - _sizes(knots, times) * times)


def shocked(
    market: Market, shock: Shock, quotes: Mapping[Factor, float] | None = None, as_sabr: bool = False
) -> Market:
    """The moves of single `quotes` come on top of the shock. The vols move first, on today's forwards."""
    require_shockable(market, shock)
    market, sizes = _with_shocked_vols(market, shock), dict(quotes or {})
    _require_positive_vols(market, sizes)
    on_curve = _sizes(shock.curve, market.curve_source.times)
    sizes |= {factor: sizes.get(factor, 0.0) + on_curve[factor.number] for factor in outright(curve_factors(market))}
    market = moved(market, {factor: size for factor, size in sizes.items() if factor.is_on_curve})
    if shock.zero_rates:
        market = replace(market, curves=market.curves.mapped(partial(_with_shifted_zeros, shock.zero_rates)))
    return moved(market, {factor: size for factor, size in sizes.items() if not factor.is_on_curve}, as_sabr)
