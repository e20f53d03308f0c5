"""A Greek's numerical error: how far it is from its buckets' sum, from cold-start calibrations, and from new rules.

A bump follows the optimum that the fit has found. A smile's fit can have several local minima, nearly as good as each
other, and a cold start on moved quotes may end in another. Or the optimum is so flat that the Greek holds only for
small moves. Any fit can do likewise if its search stopped short, or its errors have corners. No derivative shows these,
so they are measured. The simulation's corrections, random numbers and exercise dates are kept, or their noise would
hide the gap.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.calibration.fit import Refit
from lmmtool.engines.model import required
from lmmtool.market.factors import outright
from lmmtool.market.market import Market
from lmmtool.numerics.arrays import Array, standard_error
from lmmtool.pricing.estimates import Estimate
from lmmtool.pricing.job import decision_days
from lmmtool.pricing.revaluers import on_held_paths
from lmmtool.pricing.sensitivities import Bump, Ladder, Sensitivities, batches, bump_of
from lmmtool.pricing.valuation import Price, Valuation

_TOLERANCE = 0.02
_SIZE = 0.5  # times the bump's scale: half a vol point, 2.5 bp of normal vol, or 5 bp of the curve
_SMALL = 0.1  # the same for a second look, which tells a bend from a wrong Greek
_NOISY = 0.1  # a bucket's standard error, over the largest bucket
_LOOSE_SUM = 1e-3  # of the total or the largest bucket: what a one-sided bump may leave
# Of a total that holds each path's exercise, without a vol state and with one: what that cost long Bermudans' Greeks.
_HELD_EXERCISE = {False: 0.02, True: 0.04}
_UNSTEADY = 3.0  # times that: for a single bucket, and for a total whose first decision turns on the rule's noise
_SOON = 31  # days


def checked_ladder(
    valuation: Valuation,
    prices: Mapping[int, Price],
    ladder: Ladder,
    found: Mapping[int, Sensitivities],
    slopes: Mapping[int, Estimate],
) -> dict[int, Sensitivities]:
    """With their numerical errors. `slopes` are the same totals from whole prices, where those are at hand."""
    options = {n: prices[n] for n in found if not valuation.deal(n).is_linear}
    parallel, gaps, checked = bump_of(valuation, outright(ladder.factors)), {}, {}
    if parallel is None and options and valuation.model.dynamics:
        text = "the model is not calibrated to any vol quote, so its vega is zero."
        notes.warn("no_vega", text, "To have one, add `calibrate` to the model.")
    if parallel and options and _may_jump(valuation):
        gaps = _off_cold_starts(valuation, options, parallel, {n: found[n].total for n in options}, ladder.greek)
    rows = [row for row, bucket in enumerate(ladder.buckets) if outright([bucket])]
    for n, each in found.items():
        each = each.off_by(gaps.get(n, 0.0), "its gap to two cold-start calibrations")
        if prices[n].policies:
            each = _with_held_exercise(valuation, n, each, slopes.get(n))
            each = replace(each, errors=np.maximum(each.bucket_errors, bucket_errors(valuation, prices[n], each)))
        if rows and not ladder.incidental:
            with notes.prefixed(notes.product(valuation.job.trades[n].name)):
                warn_of_noise(each, ladder.greek)
        if rows:
            each = each.off_by(_off_buckets(each, rows, prices[n]), "its gap to the sum of its buckets")
        checked[n] = each
    return checked


def _with_held_exercise(valuation: Valuation, n: int, found: Sensitivities, slope: Estimate | None) -> Sensitivities:
    usual = _HELD_EXERCISE[required(valuation.model.paths).has_vol_state]
    if slope:
        found = found.off_by(abs(found.total.mean - slope.mean), "its gap to prices with new exercise rules")
    else:
        share = usual * (_UNSTEADY if min(decision_days(valuation.job.trades[n].contract)) <= _SOON else 1)
        found = found.off_by(share * abs(found.total.mean), f"{share:.0%} for holding each path's exercise")
    return found


def bucket_errors(valuation: Valuation, price: Price, found: Sensitivities) -> Array:
    """For holding each path's exercise."""
    share = _UNSTEADY * _HELD_EXERCISE[required(valuation.model.paths).has_vol_state] if price.policies else 0.0
    return np.asarray(share * np.abs(found.means))


def warn_of_noise(found: Sensitivities, greek: str) -> None:
    """The terminal shows only the total's error."""
    if found.buckets.shape[1] < 2:
        return
    noise, size = float(standard_error(found.buckets.T).max()), float(np.abs(found.means).max())
    if noise > _NOISY * size:
        text = f"its {greek} buckets are noisy, with standard errors up to {noise:.2g} on values up to {size:.2g}."
        notes.warn("buckets_noisy", text, f"See {greek}.csv, and raise simulation.paths.", amount=noise)


def _off_buckets(found: Sensitivities, rows: list[int], price: Price) -> float:
    """`rows` are the buckets that the total moves together. A fit or a payoff may bend within a bump."""
    gap = Estimate(found.buckets[rows].sum(axis=0) - found.total.replicates)
    size = max(float(np.abs(found.means[rows]).max()), abs(found.total.mean))
    return abs(gap.mean) * (abs(gap.mean) > _LOOSE_SUM * size + 4 * gap.noise + 1e-10 * abs(price.value.mean))


def _may_jump(valuation: Valuation) -> bool:
    stages, how = valuation.fit.stages, valuation.job.spec.calibrate
    has_corners = bool(how and stages.solutions and (how.power < 2 or how.bid_offer))
    return stages.has_local_minima or has_corners or not all(search.converged for search in stages.solutions)


def _cold_start(valuation: Valuation, market: Market) -> Valuation:
    return valuation.bumped(market, Refit.COLD_START)


def _differ(found: Estimate, wanted: Estimate, price: Price, standard_errors: float) -> bool:
    noise = standard_errors * math.hypot(found.noise, wanted.noise)
    return abs(found.mean - wanted.mean) > _TOLERANCE * abs(wanted.mean) + noise + 1e-10 * abs(price.value.mean)


def _cold_slopes(
    valuation: Valuation, prices: Mapping[int, Price], bump: Bump, totals: Mapping[int, Estimate], size: float
) -> dict[int, Estimate]:
    simulated = [n for n in prices if valuation.job.methods[n] == "monte_carlo"]
    with notes.collect():  # a moved market would only repeat the warnings
        up, down = (_cold_start(valuation, bump.apply(side * size)) for side in (1, -1))

        def whole(trades: list[int]) -> dict[int, Estimate]:
            return {
                n: (high - low) / (2 * size) for n, high, low in zip(trades, up.values(trades), down.values(trades))
            }

        cold = whole([n for n in prices if n not in simulated])
        for batch in batches(simulated):
            values = on_held_paths(
                valuation, {n: prices[n] for n in batch}, required(valuation.model.paths).has_rough_paths
            )
            cold |= {
                n: Estimate(high - low) / (2 * size) for n, high, low in zip(batch, values(up, 0), values(down, 1))
            }
        # A fit in another minimum has other paths, which lose value by the old exercise dates. Whole prices show that.
        doubted = [n for n in simulated if prices[n].policies and _differ(totals[n], cold[n], prices[n], 4)]
        cold |= {n: slope for n, slope in whole(doubted).items() if _differ(cold[n], slope, prices[n], 2)}
    return cold


def _off_cold_starts(
    valuation: Valuation, prices: Mapping[int, Price], bump: Bump, totals: Mapping[int, Estimate], greek: str
) -> dict[int, float]:
    """Each total's gap, less what noise explains."""
    try:
        far = _cold_slopes(valuation, prices, bump, totals, _SIZE * bump.scale)
        doubted = {n: prices[n] for n in far if _differ(totals[n], far[n], prices[n], 4)}
        near = _cold_slopes(valuation, doubted, bump, totals, _SMALL * bump.scale) if doubted else {}
    except InputError:
        text = f"its total {greek} is not checked against fresh calibrations, which fail on the moved quotes."
        notes.warn("greek_unchecked", text, "Check it with a small scenario.")
        return {}
    move = f"{_SIZE * bump.scale:g} {'vol points' if bump.scale == 1 else 'bp'}"
    for n in (n for n in near if not _differ(totals[n], near[n], prices[n], 4)):
        with notes.prefixed(notes.product(valuation.job.trades[n].name)):
            notes.warn(
                "greek_local",
                f"its total {greek} of {totals[n].mean:.4g} holds for small moves only: over {move} each way it is "
                f"{far[n].mean:.4g}, as the fit's parameters move far.",
                "Use scenarios for those, or give more of the parameters values.",
                amount=totals[n].mean - far[n].mean,
            )
    return {
        n: max(abs(totals[n].mean - slope.mean) - 2 * math.hypot(totals[n].noise, slope.noise), 0.0)
        for n, slope in (far | near).items()
    }
