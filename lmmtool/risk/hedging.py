"""The co-terminal swaptions that flatten a trade's vega, and the par instruments that then flatten the delta."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lmmtool.base import notes
from lmmtool.market.bootstrap import par_and_annuity
from lmmtool.market.market import Market
from lmmtool.market.shocks import Bucket, bump_bucket
from lmmtool.models.market_model import MarketModel
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.black import intrinsic
from lmmtool.risk.sensitivities import BASIS_POINT, curve_move
from lmmtool.risk.valuation import Valuation

_SIZE = 0.01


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


def hedge(valuation: Valuation, n: int, buckets: Sequence[Bucket], vega: Array, delta: Array) -> Hedges:
    market, schedule, grid = valuation.job.market, valuation.job.schedule, valuation.grid
    last, nominal = max(valuation.deal(n).last, 1), grid.schedule.nominal
    curve_moves = [move for k in range(len(delta)) if (move := curve_move(valuation, k).apply)]
    dates = grid.schedule.boundaries(0, last, grid.schedule.fixed_step)
    hedges: list[Hedge] = []
    if market.quotes("swaption") and vega.any() and len(dates) > 2:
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
        moves = [lambda size, bucket=bucket: bump_bucket(market, bucket, size, sabr) for bucket in buckets]
        notionals, vega = _flatten(_slopes(swaptions, moves), vega)
        delta = delta + _slopes(swaptions, curve_moves) @ notionals
        for k, notional in enumerate(notionals.tolist()):
            terms = float(options.expiry[k]), float(options.tenor[k]), float(options.strike[k])
            hedges.append(Hedge("swaption", None, options.label(k).split()[0], *terms, notional))

    source = market.curve_source
    if source.bootstrap:
        # A curve's own instrument at par has a delta to its own quote only.
        curves = {curve.name: curve for curve in market.curves.every}
        for quote, made, risk in zip(source.quotes, source.bootstrap.instruments, delta.tolist()):
            notional = -risk / (BASIS_POINT * par_and_annuity(made, curves, market.curves.discount)[1])
            hedges.append(
                Hedge(quote.instrument, quote.curve, quote.tenor, None, source.years(quote), quote.value, notional)
            )
        return Hedges(hedges, vega, 0 * delta)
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
