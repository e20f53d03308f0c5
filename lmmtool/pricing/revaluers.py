"""The ways of telling how trades' values change under a bumped valuation: by an adjoint, on held paths, or whole."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from lmmtool.base import notes
from lmmtool.base.workers import current_workers
from lmmtool.calibration.fit import HeldUnknowns, Refit
from lmmtool.engines.model import required
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.tape import Var, adjoint, backpropagate
from lmmtool.pricing.valuation import Price, Valuation

Change = Callable[[Valuation], Array]
# From a valuation that is bumped up (0) or down (1) to the trades' values, up to a constant.
Revaluer = Callable[[Valuation, int], list[Array]]
_UNKNOWN_STEP = 1e-4


def adjoint_change(valuation: Valuation, n: int, price: Price, with_curve: bool) -> Change:
    """One adjoint pass, which then gives the trade's change under any nearby valuation."""
    job, deal = valuation.job, valuation.deal(n)
    if job.methods[n] == "lattice":
        return _lattice_change(valuation, n, with_curve)
    from lmmtool.engines.monte_carlo.pathwise import Pathwise

    model, linear = required(valuation.model.path_adjoint), valuation.linear_value(n)
    pathwise = Pathwise(model, deal, price.policies, job.simulation, job.risk.smoothing, model.has_rough_paths)

    def change(other: Valuation) -> Array:
        on_paths = pathwise.change(required(other.model.path_adjoint), other.deal(n))
        return deal.position * (on_paths + other.linear_value(n) - linear)

    return change


def _lattice_change(valuation: Valuation, n: int, with_curve: bool) -> Change:
    from lmmtool.engines.lattice import lattice_price

    deal, projection = valuation.deal(n), valuation.job.trades[n].projection
    lattice, gradient = required(valuation.model.lattice_adjoint).taped_lattice()
    claims = [Var(weights) for weights in deal.claims] if with_curve else []
    backpropagate(lattice_price(lattice, deal.with_claims(claims) if with_curve else deal).value)
    slopes = np.array(list(map(adjoint, claims))) / valuation.grid.discounts if with_curve else np.zeros(0)
    is_plain = with_curve and not (deal.coupons or projection.coupons)
    response = projection.response(valuation.grid, slopes) if is_plain else None

    def through_amounts(other: Valuation) -> float:
        if response:
            return response(other.market.curves)
        return float(np.vdot(slopes, np.array(other.deal(n).claims) * other.grid.discounts)) + other.linear_value(n)

    base = through_amounts(valuation) if with_curve else 0.0

    def change(other: Valuation) -> Array:
        moved = gradient.change(required(other.model.lattice_adjoint))
        if other.market.curves is not valuation.market.curves:
            moved = moved + through_amounts(other) - base
        return np.array([deal.position * moved])

    return change


def on_held_paths(
    valuation: Valuation, prices: Mapping[int, Price], control_variate: bool, split_from: Valuation | None = None
) -> Revaluer:
    """With the same random numbers and exercise dates. With `split_from`, each side has half of the paths."""
    from lmmtool.engines.monte_carlo.frozen import FrozenExercise

    deals, rules = list(map(valuation.deal, prices)), [price.policies for price in prices.values()]
    frozen = FrozenExercise(required(valuation.model.paths), deals, rules, valuation.job.simulation, control_variate)
    if split_from:
        with notes.collect():
            frozen.count_from(required(split_from.model.paths), deals)

    def values(other: Valuation, side: int) -> list[Array]:
        changes = frozen.changes(
            required(other.model.paths), list(map(other.deal, prices)), side if split_from else None
        )
        return [other.deal(n).position * (change + other.linear_value(n)) for n, change in zip(prices, changes)]

    return values


def repricing(valuation: Valuation, trades: Sequence[int], held: HeldUnknowns | None) -> Revaluer:
    """With what solving for any unknowns that the bumped fits hold would add."""
    weights = _held_weights(valuation, trades, held) if held else None

    def values(other: Valuation, side: int) -> list[Array]:
        found = [value.replicates for value in other.values(trades)]
        if weights is None or other.fit.held is None:
            return found
        return [value + gain for value, gain in zip(found, weights @ other.fit.held.residuals)]

    return values


def _residuals_and_prices(valuation: Valuation, trades: Sequence[int], held: HeldUnknowns, moves: Array) -> Array:
    with notes.collect():
        model, residuals = held.shifted(moves)
        other = valuation.bumped(valuation.market, Refit.FIRST_ORDER, model)
        return np.concatenate([residuals, *(value.replicates for value in other.values(trades))])


def _held_weights(valuation: Valuation, trades: Sequence[int], held: HeldUnknowns) -> Array:
    """[trade, residual], by the implicit function theorem, from moving each unknown in turn. A coarser lattice will
    not do for that: the correction can exceed the vega."""
    count = len(held.residuals)
    moves = list(_UNKNOWN_STEP * np.eye(count + 1, count, -1))
    found = current_workers().map_bumps(partial(_residuals_and_prices, valuation, trades, held), moves)
    middle, *moved = notes.progress(found, "The fit's response", len(moves))
    changes = np.reshape(moved, (count, len(middle))) - middle
    return np.asarray(-np.linalg.solve(changes[:, :count], changes[:, count:]).T)
