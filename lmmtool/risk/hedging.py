"""The co-terminal swaptions that flatten a trade's vega, and the par instruments that then flatten the delta."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from lmmtool.base import notes
from lmmtool.market.curves.bootstrap import par_and_annuity
from lmmtool.market.factors import BASIS_POINT, Factor, bumped, curve_factors
from lmmtool.market.market import Market
from lmmtool.models.market_model import MarketModel
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.black import intrinsic
from lmmtool.risk.valuation import Valuation

_SIZE = 0.01
_par_deltas: WeakKeyDictionary[Market, Array] = WeakKeyDictionary()  # the same for every trade


class Hedge(NamedTuple):
    """A positive notional buys a payer swaption, or pays the fixed rate."""

    instrument: str
    curve: str | None
    label: str
    expiry: float | None
    tenor: float
    strike: float
    notional: float


class Hedges(NamedTuple):
    instruments: list[Hedge]
    vega_left: Array
    delta_left: Array


def _slopes(value: Callable[[Market], Array], moves: Sequence[Callable[[float], Market]]) -> Array:
    """[move, instrument]"""
    with notes.collect():
        return np.array([(value(move(_SIZE)) - value(move(-_SIZE))) / (2 * _SIZE) for move in moves])


def _flatten(slopes: Array, risk: Array) -> tuple[Array, Array]:
    notionals = np.linalg.lstsq(slopes, -risk, rcond=1e-6)[0]
    return notionals, risk + slopes @ notionals


def hedge(valuation: Valuation, n: int, factors: Sequence[Factor], vega: Array, delta: Array) -> Hedges:
    market, schedule, grid = valuation.job.market, valuation.job.schedule, valuation.grid
    last, nominal = max(valuation.deal(n).last, 1), grid.schedule.nominal
    curve_moves = [partial(bumped, market, (factor,)) for factor in curve_factors(market)]
    dates = grid.schedule.boundaries(0, last, grid.schedule.fixed_step)
    hedges: list[Hedge] = []
    if vega.any() and not market.quotes("swaption"):
        notes.warn(
            "vega_unhedged",
            "its own hedge leaves all its vega: that hedge is in swaptions, and the market quotes none.",
            "Add market.swaptions, or use the book's hedge.",
        )
    elif vega.any() and len(dates) > 2:
        spans = [(first, last) for first in dates[1:-1]]
        options = grid.swaptions(spans)

        def swaptions(moved: Market) -> Array:
            live = moved.grid(schedule)
            own = live.swaptions(spans).at(options.strike)
            return np.asarray(
                own.annuity * (MarketModel(moved, live).time_values(own) + intrinsic(own.forward, own.strike, 1))
            )

        swaptions(market)  # for its warnings
        sabr = valuation.job.risk.smile_move == "sabr"
        moves = [partial(bumped, market, (factor,), as_sabr=sabr) for factor in factors]
        notionals, vega = _flatten(_slopes(swaptions, moves), vega)
        delta = delta + _slopes(swaptions, curve_moves) @ notionals
        for k, notional in enumerate(notionals.tolist()):
            terms = float(options.expiry[k]), float(options.tenor[k]), float(options.strike[k])
            hedges.append(Hedge("swaption", None, options.label(k).split()[0], *terms, notional))

    source = market.curve_source
    if source.bootstrap:
        # A curve's own instrument at par has a delta to its own quote only.
        instruments = source.bootstrap.instruments

        def legs(moved: Market) -> Array:
            curves = {curve.name: curve for curve in moved.curves.every}
            return np.array([par_and_annuity(made, curves, moved.curves.discount) for made in instruments]).T

        def values(moved: Market) -> Array:
            pars, annuities = legs(moved)
            return np.asarray(annuities * (pars - source.rates))

        notionals = -delta / (BASIS_POINT * legs(market)[1])
        for quote, notional in zip(source.quotes, notionals.tolist()):
            hedges.append(
                Hedge(quote.instrument, quote.curve, quote.tenor, None, source.years(quote), quote.value, notional)
            )
        if market not in _par_deltas:
            _par_deltas[market] = _slopes(values, curve_moves)
        return Hedges(hedges, vega, delta + _par_deltas[market] @ notionals)
    ends = grid.schedule.boundaries(0, grid.periods, grid.schedule.fixed_step)[1:] if len(delta) > 1 else [last]
    swaps = [(0, end) for end in ends]
    rates = grid.swaptions(swaps).forward

    def par_swaps(moved: Market) -> Array:
        own = moved.grid(schedule).swaptions(swaps)
        return np.asarray(own.annuity * (own.forward - rates))

    notionals, delta = _flatten(_slopes(par_swaps, curve_moves), delta)
    for end, rate, notional in zip(ends, rates.tolist(), notionals.tolist()):
        hedges.append(
            Hedge(
                "swap",
                market.curves.projection.name,
                grid.schedule.label(end),
                None,
                float(nominal[end]),
                rate,
                notional,
            )
        )
    return Hedges(hedges, vega, delta)
