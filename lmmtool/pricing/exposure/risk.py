"""The CVA's delta and vega: each quote is bumped and the fit responds, as for a price."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from lmmtool.base import notes
from lmmtool.base.workers import current_workers
from lmmtool.calibration.fit import Refit
from lmmtool.engines.model import required
from lmmtool.engines.monte_carlo.wide_bumps import RoughModel
from lmmtool.market.factors import curve_factors, outright, vol_factors
from lmmtool.numerics.arrays import Array
from lmmtool.pricing.estimates import Estimate
from lmmtool.pricing.exposure.adjoint import CvaAdjoint
from lmmtool.pricing.exposure.measures import Risk
from lmmtool.pricing.exposure.netting import NettingSet, losses
from lmmtool.pricing.exposure.simulation import Ready, Simulator, Training
from lmmtool.pricing.exposure.sums import EPE, Sums, simulate
from lmmtool.pricing.plan import curve_bump
from lmmtool.pricing.sensitivities import Bump, bump_of
from lmmtool.pricing.valuation import Valuation

# As multiples of a bump's scale. A whole run's must take enough paths across their exercise boundaries.
_ADJOINT, _WHOLE_RUN = 5e-5, 0.5
_Values = Callable[[Valuation], list[Array]]  # each netting set's CVA, up to a constant


def obstacle(valuation: Valuation, own: NettingSet) -> str:
    """What keeps a netting set from the adjoint, if anything."""
    model, deals = valuation.model.path_adjoint, [trade.on_curves for trade in own.trades]
    reasons = {
        "risk.method is bump": valuation.job.risk.method == "bump",
        "the model's simulation has no adjoint": model is None,
        "the model's vol of vol is fitted": isinstance(model, RoughModel) and bool(model.rough_bumps()),
        "a minimum transfer makes its collateral jump": bool(own.agreement and own.agreement.minimum_transfer),
        "a trade's value jumps at a barrier or a target": any(deal.rule and deal.has_jumps for deal in deals),
        "a trade's formula moves too abruptly": any(deal.has_rough_formula for deal in deals),
    }
    return next((reason for reason, applies in reasons.items() if applies), "")


def _bumps(valuation: Valuation) -> Iterator[tuple[str, str, Bump | None]]:
    market = valuation.job.market
    for kind, factors in (
        ("delta", curve_factors(market)),
        ("vega", vol_factors(market, valuation.job.risk.by_strike)),
    ):
        yield from ((kind, factor.name, bump_of(valuation, [factor])) for factor in factors)
        yield from [(kind, "total", bump_of(valuation, outright(factors)))] if factors else []


def _by_adjoint(training: Training, sets: Sequence[tuple[Ready, Sums]]) -> _Values:
    paths, market = training.simulator.paths, training.valuation.market
    reverse = paths.with_adjoint(required(training.valuation.model.path_adjoint))
    adjoints, inputs = [CvaAdjoint(training, reverse, ready) for ready, _ in sets], reverse.inputs()

    def values(other: Valuation) -> list[Array]:
        nearby = paths.with_adjoint(required(other.model.path_adjoint))
        moves = [new - old for new, old in zip(nearby.inputs(), inputs)]
        changes = [adjoint.change(other, moves) for adjoint in adjoints]
        for change, (ready, sums) in zip(changes, sets) if other.market.curves is not market.curves else ():
            # The curve discounts the CDS from which the chances of default come.
            moved = losses(ready.own.credit, ready.own.edges, other.market) - ready.losses
            change += sums.cells[:, EPE].mean(axis=0) @ moved
        return changes

    return values


def _by_whole_runs(like: Simulator, end: float, sets: Sequence[NettingSet], other: Valuation) -> list[Array]:
    training = Training(other, end, like)
    ready = [training.ready(own, with_dates=False) for own in sets]
    return [sums.cells[:, EPE] @ each.losses for each, (sums, _) in zip(ready, simulate(training.simulator, ready))]


def _slopes(valuation: Valuation, values: _Values, is_adjoint: bool, bump: Bump) -> list[Array]:
    on_curve = bump.factors[0].is_on_curve
    size, refit = (
        (_ADJOINT * bump.scale, Refit.FIRST_ORDER) if is_adjoint else (_WHOLE_RUN * bump.scale, Refit.WARM_START)
    )
    size = curve_bump(valuation, size) if on_curve and not is_adjoint else size
    with notes.collect():  # a bumped market would only repeat the warnings
        ups = values(bump.of(valuation, size, refit))
        if is_adjoint and not (on_curve and valuation.fit.stages.has_local_minima):
            return [up / size for up in ups]
        return [(up - down) / (2 * size) for up, down in zip(ups, values(bump.of(valuation, -size, refit)))]


def _ladder(valuation: Valuation, values: _Values, reasons: Mapping[NettingSet, str]) -> dict[NettingSet, list[Risk]]:
    every, is_adjoint = list(_bumps(valuation)), not any(reasons.values())
    read = [bump for _, _, bump in every if bump]
    found = current_workers().map_bumps(partial(_slopes, valuation, values, is_adjoint), read)
    slopes = iter(list(notes.progress(found, "CVA risk", len(read))))
    rows = [(kind, name, next(slopes) if bump else [np.zeros(1)] * len(reasons)) for kind, name, bump in every]
    method = "adjoint" if is_adjoint else "bump"
    return {
        own: [Risk(kind, name, Estimate(each[n]), method, reason) for kind, name, each in rows]
        for n, (own, reason) in enumerate(reasons.items())
    }


def cva_risks(training: Training, end: float, sets: Sequence[tuple[Ready, Sums]]) -> dict[NettingSet, list[Risk]]:
    """Of those that have a CVA."""
    valuation, found = training.valuation, dict[NettingSet, list[Risk]]()
    sets = [(ready, sums) for ready, sums in sets if ready.own.credit and not ready.own.is_increment]
    reasons = {ready.own: obstacle(valuation, ready.own) for ready, _ in sets}
    if taped := [(ready, sums) for ready, sums in sets if not reasons[ready.own]]:
        found |= _ladder(valuation, _by_adjoint(training, taped), {ready.own: "" for ready, _ in taped})
    if bumped := {own: reason for own, reason in reasons.items() if reason}:
        found |= _ladder(valuation, partial(_by_whole_runs, training.simulator, end, list(bumped)), bumped)
    return found
