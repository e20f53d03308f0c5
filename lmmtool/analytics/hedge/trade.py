"""The co-terminal swaptions that flatten a trade's vega, and the par instruments that then flatten the delta."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from lmmtool.base import notes
from lmmtool.base.workers import current_workers
from lmmtool.engines.model import required
from lmmtool.market.curves.bootstrap import par_and_annuity
from lmmtool.market.factors import BASIS_POINT, curve_factors, vol_factors
from lmmtool.market.market import Market
from lmmtool.market.moves import bumped
from lmmtool.models.market_model import MarketModel
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.black import intrinsic
from lmmtool.pricing.job import Job
from lmmtool.pricing.results import JobResult, Pair, TradeResult
from lmmtool.pricing.runner import BookResult

_Move = Callable[[float], Market]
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


class Residual(NamedTuple):
    """A risk by quote, without the hedge and with it."""

    risk: str
    before: Array
    after: Array


class Hedges(NamedTuple):
    instruments: list[Hedge]
    residuals: tuple[Residual, Residual]


def _slopes(value: Callable[[Market], Array], moves: Sequence[_Move]) -> Array:
    """[move, instrument]"""
    with notes.collect():
        return np.array([(value(move(_SIZE)) - value(move(-_SIZE))) / (2 * _SIZE) for move in moves])


def _flatten(slopes: Array, risk: Array) -> tuple[Array, Array]:
    notionals = np.linalg.lstsq(slopes, -risk, rcond=1e-6)[0]
    return notionals, risk + slopes @ notionals


def _swaptions(
    job: Job, last: int, vega: Array, curve_moves: Sequence[_Move]
) -> tuple[list[Hedge], Array, Array | float]:
    """With the vega that they leave, and the delta that they bring."""
    market, grid = job.market, job.market.grid(job.schedule)
    spans = [(first, last) for first in job.schedule.boundaries(0, last, job.schedule.fixed_step)[1:-1]]
    if vega.any() and not market.quotes("swaption"):
        text = "its own hedge leaves all its vega: that hedge is in swaptions, and the market quotes none."
        notes.warn("vega_unhedged", text, "Add market.swaptions, or use the book's hedge.")
    if not (vega.any() and spans and market.quotes("swaption")):
        return [], vega, 0.0
    options = grid.swaptions(spans)

    def values(moved: Market) -> Array:
        live = moved.grid(job.schedule)
        struck = live.swaptions(spans).at(options.strike)
        return np.asarray(
            struck.annuity
            * (MarketModel(moved, live).time_values(struck) + intrinsic(struck.forward, struck.strike, 1))
        )

    values(market)  # for its warnings
    moves = [
        partial(bumped, market, (factor,), as_sabr=job.risk.smile_move == "sabr") for factor in vol_factors(market)
    ]
    notionals, left = _flatten(_slopes(values, moves), vega)
    terms = np.column_stack([options.expiry, options.tenor, options.strike, notionals]).tolist()
    hedges = [Hedge("swaption", None, options.label(k).split()[0], *row) for k, row in enumerate(terms)]
    return hedges, left, _slopes(values, curve_moves) @ notionals


def _quoted_instruments(market: Market, delta: Array, curve_moves: Sequence[_Move]) -> tuple[list[Hedge], Array]:
    """A curve's instrument at par has a delta to its own quote only."""
    source = market.curve_source

    def legs(moved: Market) -> Array:
        curves, instruments = (
            {curve.name: curve for curve in moved.curves.every},
            required(source.bootstrap).instruments,
        )
        return np.array([par_and_annuity(made, curves, moved.curves.discount) for made in instruments]).T

    def values(moved: Market) -> Array:
        pars, annuities = legs(moved)
        return np.asarray(annuities * (pars - source.rates))

    notionals = -delta / (BASIS_POINT * legs(market)[1])
    if market not in _par_deltas:
        _par_deltas[market] = _slopes(values, curve_moves)
    hedges = [
        Hedge(q.instrument, q.curve, q.tenor, None, source.years(q), q.value, size)
        for q, size in zip(source.quotes, notionals.tolist())
    ]
    return hedges, delta + _par_deltas[market] @ notionals


def _par_swaps(job: Job, last: int, delta: Array, curve_moves: Sequence[_Move]) -> tuple[list[Hedge], Array]:
    schedule, curve = job.schedule, job.market.curves.projection.name
    ends = schedule.boundaries(0, schedule.periods, schedule.fixed_step)[1:] if len(delta) > 1 else [last]
    spans = [(0, end) for end in ends]
    rates = job.market.grid(schedule).swaptions(spans).forward

    def values(moved: Market) -> Array:
        swaps = moved.grid(schedule).swaptions(spans)
        return np.asarray(swaps.annuity * (swaps.forward - rates))

    notionals, left = _flatten(_slopes(values, curve_moves), delta)
    terms = np.column_stack([schedule.nominal[ends], rates, notionals]).tolist()
    return [Hedge("swap", curve, schedule.label(end), None, *row) for end, row in zip(ends, terms)], left


def _hedge(job: Job, last: int, trade: TradeResult) -> Hedges:
    market = job.market
    vega, delta = required(trade.vega).means[: len(vol_factors(market))], required(trade.delta).means
    curve_moves = [partial(bumped, market, (factor,)) for factor in curve_factors(market)]
    options, vega_left, brought = _swaptions(job, last, vega, curve_moves)
    flatten = partial(_quoted_instruments, market) if market.curve_source.bootstrap else partial(_par_swaps, job, last)
    swaps, delta_left = flatten(delta + brought, curve_moves)
    return Hedges(options + swaps, (Residual("vega", vega, vega_left), Residual("delta", delta, delta_left)))


def _hedges_of(evaluated: tuple[Job, JobResult]) -> tuple[dict[Pair, Hedges], notes.Notes]:
    (job, result), found = evaluated, {}
    with notes.collect() as made, notes.prefixed(notes.model(job.model)):
        for trade, priced in zip(job.trades, result.trades):
            with notes.prefixed(notes.product(trade.name)):
                found[priced.pair] = _hedge(job, max(trade.on_curves.last, 1), priced)
    return found, made


def trade_hedges(valued: BookResult) -> dict[Pair, Hedges]:
    found: dict[Pair, Hedges] = {}
    for hedges, made in notes.progress(current_workers().map_jobs(_hedges_of, valued.jobs), "Hedges", len(valued.jobs)):
        notes.forward(made)
        found |= hedges
    return valued.book.in_order(found)
