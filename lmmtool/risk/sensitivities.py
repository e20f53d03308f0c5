"""Derivatives to market quotes, through the bootstrap and the calibration.

The fast way differentiates the price once, to everything the engine reads, by an adjoint pass. Each quote then needs
only the calibration's first-order response, and no pricing. Where a model has no adjoint, each quote is bumped and the
trade repriced, with the same random numbers and exercise dates: one way if the price is smooth, and otherwise, or on
request, both ways.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from lmmtool.base import notes
from lmmtool.base.workers import current_workers
from lmmtool.calibration.stages import Stages
from lmmtool.market.factors import BASIS_POINT, Factor, bumped, first_moved
from lmmtool.market.grid import KINDS
from lmmtool.market.market import Market
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.tape import Var, adjoint, backpropagate
from lmmtool.risk.leftovers import leftover_weights
from lmmtool.risk.valuation import Price, Valuation

# In units of the move: vol points, or bp. A bump must rise above the error of an iterative
# calibration, and where a simulated payoff jumps it must take enough paths across.
_SIZES = {"formula": 0.005, "exact": 0.002, "bump": 0.01, "simulated": 0.1, "rough": 0.1, "jumping": 1.0}
_ON_PATHS = ("simulated", "rough", "jumping")
# The fast method bumps one way, and the calibration follows to first order. The error is of the order of the bump.
_ONE_SIDED = {"adjoint": 5e-5, "bump": 0.002, "simulated": 0.002}
_VALLEY_DELTA = 2e-4  # a late quote moves its forward many times as far, and one Newton step then leaves a bent valley
_AMPLE_ROOM = 0.05  # between the rates and their floor, from which a bump has its usual size
_TAUT = 50.0  # a fit's slack up to which such a bump errs by 0.1% of the largest bucket. Beyond it the fit is redone
_LOOSE = 1e4  # the slack beyond which a fit is redone even for a bump both ways


class Move(NamedTuple):
    """`apply(size)` is the market with some quotes moved by so many units; None where nothing reads them."""

    apply: Callable[[float], Market] | None
    on_curve: bool = False
    scale: float = 1.0  # of the bump


_STILL = Move(None)
# From a market that is bumped up (0) or down (1) to the trades' values, up to a constant.
_Revaluer = Callable[[Market, int], list[Array]]


@dataclass(frozen=True)
class Sensitivity:
    method: str
    replicates: Array  # [move, replicate]


def bump_scale(factor: Factor) -> float:
    """In its units, a move as large as a vol point is for a lognormal vol."""
    return 10.0 if factor.kind is None else 5.0 if factor.unit == BASIS_POINT else 1.0


def _is_read(valuation: Valuation, factor: Factor, with_others: bool) -> bool:
    if factor.kind is None:
        return with_others or first_moved(valuation.job.market, factor) < valuation.curve_horizon
    used = valuation.nodes_read[factor.kind]
    return bool(used) and bool(with_others or factor.number in used or factor.parent or factor.instrument == "cap")


def move_of(valuation: Valuation, factors: Sequence[Factor]) -> Move:
    """These together, each by one of its units. Vol quotes that the valuation has not read are left alone."""
    if not (read := tuple(factor for factor in factors if _is_read(valuation, factor, len(factors) > 1))):
        return _STILL
    market, as_sabr = valuation.job.market, valuation.job.risk.smile_move == "sabr"
    return Move(lambda size: bumped(market, read, size, as_sabr), read[0].kind is None, bump_scale(read[0]))


def fast_method(valuation: Valuation, n: int, on_curve: bool = False) -> str:
    job, deal = valuation.job, valuation.deal(n)
    if job.risk.method == "bump":
        return "bump"
    if job.methods[n] == "analytic":
        return "formula"
    if job.methods[n] == "monte_carlo":
        return "adjoint" if valuation.model.has_adjoint else "bump"
    moves_with_model = (deal.call and deal.call.adjusters) or any(coupon.known > coupon.date for coupon in deal.coupons)
    if moves_with_model or deal.is_linear or not valuation.model.has_taped_lattice:
        return "bump"
    # A par-yield payoff holds a strike that the curve can move.
    by_par_yield = any(getattr(coupon.payoff, "annuity", ()) for coupon in deal.coupons)
    return "bump" if on_curve and (by_par_yield or not valuation.model.has_lattice_delta) else "adjoint"


def _first_order(valuation: Valuation, n: int, price: Price, on_curve: bool) -> Callable[[Valuation], Array]:
    """By how much a nearby valuation changes the trade's value."""
    job, deal = valuation.job, valuation.deal(n)
    if job.methods[n] == "monte_carlo":
        from lmmtool.engines.monte_carlo.pathwise import Pathwise

        model = valuation.model
        pathwise = Pathwise(model, deal, price.policy, job.simulation, job.risk.smoothing, model.has_rough_paths)
        certain = valuation.certain(n)
        return lambda other: deal.position * (pathwise.change(other.model, other.deal(n)) + other.certain(n) - certain)
    from lmmtool.engines.lattice import lattice_price

    lattice = valuation.model.taped_lattice()
    claims = [Var(weights) for weights in deal.claims] if on_curve else []
    backpropagate(lattice_price(lattice, deal.with_claims(claims) if on_curve else deal).value)
    if not on_curve:
        return lambda other: np.array([deal.position * lattice.change(other.model)])
    slopes = np.array(list(map(adjoint, claims))) / valuation.grid.discounts

    projection = job.trades[n].projection
    response = None if deal.coupons or projection.coupons else projection.response(valuation.grid, slopes)

    def through_amounts(own: Valuation) -> float:
        if response:
            return response(own.market.curves)
        return float(np.vdot(slopes, np.array(own.deal(n).claims) * own.grid.discounts)) + own.certain(n)

    base = through_amounts(valuation)
    return lambda other: np.array([deal.position * (lattice.change(other.model) + through_amounts(other) - base)])


def _revaluer(valuation: Valuation, prices: dict[int, Price], way: str, on_curve: bool, linear: bool) -> _Revaluer:
    if way == "adjoint":
        changes = [_first_order(valuation, n, price, on_curve) for n, price in prices.items()]
    if way in _ON_PATHS:
        from lmmtool.engines.monte_carlo.frozen import FrozenExercise

        deals, rules = list(map(valuation.deal, prices)), [price.policy for price in prices.values()]
        frozen = FrozenExercise(valuation.model, deals, rules, valuation.job.simulation, hedged=way == "rough")
    if by_halves := way == "rough" and valuation.job.risk.method == "fast":
        with notes.collect():
            refitted = valuation.bumped(valuation.job.market, linear)
            frozen.count_from(refitted.model, deals)
    weights = leftover_weights(valuation, list(prices)) if linear and way == "bump" and valuation.fit.leftover else None

    def values(market: Market, side: int) -> list[Array]:
        other = valuation.bumped(market, linear)
        if way == "adjoint":
            return [change(other) for change in changes]
        if way in _ON_PATHS:
            simulated = frozen.changes(other.model, list(map(other.deal, prices)), side if by_halves else None)
            return [other.deal(n).position * (own + other.certain(n)) for n, own in zip(prices, simulated)]
        found = [price.replicates for price in other.prices(list(prices))]
        if weights is None or other.fit.leftover is None:
            return found
        return [own + gain for own, gain in zip(found, weights @ other.fit.leftover.residuals)]

    return values


def _way(valuation: Valuation, n: int, method: str) -> str:
    engine = valuation.job.methods[n]
    if method != "bump" or engine == "analytic":
        return method
    if engine == "monte_carlo":
        return "jumping" if valuation.deal(n).has_jumps else "rough" if valuation.model.has_rough_paths else "simulated"
    return "exact" if valuation.model.has_taped_lattice else method


def _shortcuts(valuation: Valuation, way: str, on_curve: bool) -> tuple[bool, bool]:
    """Whether a bump may go one way only, and whether the calibration may follow it to first order."""
    fit = valuation.fit
    if way == "adjoint":
        # A late zero rate moves a smile's fit so far that even a tiny bump has a second order.
        return not (on_curve and fit.has_valleys), True
    slack = fit.state.slack if isinstance(fit.state, Stages) else 0.0
    if valuation.job.risk.method == "bump" or slack > _LOOSE or (fit.leftover and way in _ON_PATHS):
        return False, False
    if way in _ONE_SIDED:
        return slack < _TAUT, slack < _TAUT
    # Both ways, the second order cancels.
    return False, way == "formula" or (way == "rough" and not fit.has_valleys)


def _size(valuation: Valuation, way: str, one_sided: bool, on_curve: bool) -> float:
    if way == "formula" and on_curve and (valuation.fit.has_valleys or valuation.smiles.strained):
        return _VALLEY_DELTA
    return (_ONE_SIDED if one_sided or way == "adjoint" else _SIZES)[way]


def _slopes(values: _Revaluer, middle: list[Array], bump: tuple[Move, float]) -> list[Array]:
    """From the unbumped values, or without those from a bump the other way."""
    (apply, _, _), size = bump
    assert apply is not None
    with notes.collect():  # a bumped market would only repeat the warnings
        ups, downs = values(apply(size), 0), middle or values(apply(-size), 1)
    return [(up - down) / (size if middle else 2 * size) for up, down in zip(ups, downs)]


def sensitivities(
    valuation: Valuation, prices: dict[int, Price], moves: Sequence[Move], label: str
) -> dict[int, Sensitivity]:
    """For each priced trade, the derivative along each move."""
    active = {k: move for k, move in enumerate(moves) if move.apply}
    on_curve = any(move.on_curve for move in moves)
    methods = {n: fast_method(valuation, n, on_curve) for n in prices}
    found: dict[int, dict[int, Array]] = {n: {} for n in prices}
    for way in _ONE_SIDED | _SIZES if active else ():
        trades = [n for n in prices if _way(valuation, n, methods[n]) == way]
        one_sided, linear = _shortcuts(valuation, way, on_curve) if trades else (False, False)
        # Adjoints and observations are large, so only a few trades' are held at a time.
        each = 16 if way in ("adjoint", *_ON_PATHS) else len(prices)
        for batch in (trades[first : first + each] for first in range(0, len(trades), each)):
            values = _revaluer(valuation, {n: prices[n] for n in batch}, way, on_curve, linear)
            middle = [np.zeros(1)] * len(batch) if way == "adjoint" and one_sided else []
            if one_sided and not middle:
                with notes.collect():  # by the same steps as a bump's, so that what they leave unsettled cancels
                    middle = values(valuation.job.market, 0)
            sizes = [_size(valuation, way, one_sided, on_curve) * move.scale for move in active.values()]
            sizes = [curve_bump(valuation, size) for size in sizes] if way == "jumping" and on_curve else sizes
            bumps = list(zip(active.values(), sizes))
            slopes = current_workers().map_bumps(partial(_slopes, values, middle), bumps)
            for own, k in zip(notes.progress(slopes, label, len(active)), active):
                for n, slope in zip(batch, own):
                    found[n][k] = slope
    results = {}
    for n, columns in found.items():
        width = len(next(iter(columns.values()), prices[n].replicates))
        results[n] = Sensitivity(methods[n], np.zeros((len(moves), width)))
        for k, column in columns.items():
            results[n].replicates[k] += column
    return results


def curve_bump(valuation: Valuation, usual: float) -> float:
    """Where rates are lognormal above a floor, the bump shrinks with their distance from it, once that is under 5%."""
    market = valuation.job.market
    shifts = [kind.shift for kind in map(market.vol_type, filter(market.quotes, KINDS)) if not kind.normal]
    shifts += [p.values[0] for p in valuation.fit.parameters if p.name == "displacement"]
    room = valuation.grid.forwards + min(shifts, default=1.0)
    room = room[room > 0]
    size = min(usual, usual * room.mean() / _AMPLE_ROOM, room.min() / BASIS_POINT / 2) if len(room) else usual
    return float(f"{size:.2g}")
