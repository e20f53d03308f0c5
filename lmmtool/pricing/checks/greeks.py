"""Whether a Greek is more than noise, adds up, and is what two cold-start calibrations give.

A bump follows the optimum that the fit has found. A smile's fit can have several local minima, nearly as good as each
other, and a cold start on moved quotes may end in another. Or the optimum is so flat that the Greek holds only for
small moves. Any fit can do likewise if its search stopped short, or its errors have corners. No derivative shows these,
so they are measured. The simulation's corrections, random numbers and exercise dates are kept, or their noise would
hide the gap.
"""

import math
from collections.abc import Mapping

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.calibration.fit import Refit
from lmmtool.engines.model import required
from lmmtool.market.factors import outright
from lmmtool.market.market import Market
from lmmtool.numerics.arrays import standard_error
from lmmtool.pricing.curvature import Gamma
from lmmtool.pricing.estimates import Estimate
from lmmtool.pricing.revaluers import on_held_paths
from lmmtool.pricing.sensitivities import Bump, Ladder, Sensitivities, batches, bump_of
from lmmtool.pricing.valuation import Price, Valuation

_TOLERANCE = 0.02
_SIZE = 0.5  # times the bump's scale: half a vol point, 2.5 bp of normal vol, or 5 bp of the curve
_SMALL = 0.1  # the same for a second look, which tells a bend from a wrong Greek
_NOISY = 0.1  # a bucket's standard error, over the largest bucket
_LOOSE_SUM = 0.003  # of the total or the largest bucket
_USUAL_VOL_BP = 100.0


def check_ladder(
    valuation: Valuation, prices: Mapping[int, Price], ladder: Ladder, found: Mapping[int, Sensitivities]
) -> None:
    options = {n: prices[n] for n in found if not valuation.deal(n).is_linear}
    parallel = bump_of(valuation, outright(ladder.factors))
    if parallel is None and options and valuation.model.dynamics:
        text = "the model is not calibrated to any vol quote, so its vega is zero."
        notes.warn("no_vega", text, "To have one, add `calibrate` to the model.")
    if parallel and options and _may_jump(valuation):
        _check_total(valuation, options, parallel, {n: found[n].total for n in options}, ladder.greek)
    rows = [row for row, bucket in enumerate(ladder.buckets) if outright([bucket])]
    for n, sensitivities in found.items() if rows else ():
        with notes.prefixed(notes.product(valuation.job.trades[n].name)):
            warn_of_noise(sensitivities, ladder.greek)
            _warn_of_loose_sum(sensitivities, rows, prices[n], ladder.greek)


def warn_of_noise(found: Sensitivities, greek: str) -> None:
    """The terminal shows only the total's error."""
    if found.buckets.shape[1] < 2:
        return
    noise, size = float(standard_error(found.buckets.T).max()), float(np.abs(found.means).max())
    if noise > _NOISY * size:
        text = f"its {greek} buckets are noisy, with standard errors up to {noise:.2g} on values up to {size:.2g}."
        notes.warn("buckets_noisy", text, f"See {greek}.csv, and raise simulation.paths.", amount=noise)


def _warn_of_loose_sum(found: Sensitivities, rows: list[int], price: Price, greek: str) -> None:
    """`rows` are the buckets that the total moves together."""
    gap, total = Estimate(found.buckets[rows].sum(axis=0) - found.total.replicates), found.total.mean
    size = max(float(np.abs(found.means[rows]).max()), abs(total))
    if abs(gap.mean) > _LOOSE_SUM * size + 4 * gap.noise + 1e-10 * abs(price.value.mean):
        notes.warn(
            "buckets_miss_total",
            f"its {greek} buckets add up to {total + gap.mean:.4g}, and not to its total of {total:.4g}, since its fit "
            "or its payoff bends within a bump.",
            "Check those that matter with a scenario's `quotes`.",
            amount=gap.mean,
        )


def _may_jump(valuation: Valuation) -> bool:
    stages, how = valuation.fit.stages, valuation.job.spec.calibrate
    has_corners = bool(how and stages.solutions and (how.power < 2 or how.bid_offer))
    return stages.has_local_minima or has_corners or not all(search.converged for search in stages.solutions)


def _cold_start(valuation: Valuation, market: Market) -> Valuation:
    return valuation.bumped(market, Refit.COLD_START)


def _differ(found: Estimate, wanted: Estimate, price: Price, standard_errors: float) -> bool:
    noise = standard_errors * math.hypot(found.noise, wanted.noise)
    return abs(found.mean - wanted.mean) > _TOLERANCE * abs(wanted.mean) + noise + 1e-10 * abs(price.value.mean)


def _disagreeing(
    valuation: Valuation, prices: Mapping[int, Price], bump: Bump, totals: Mapping[int, Estimate], size: float
) -> dict[int, float]:
    """What two cold starts give, for the trades whose totals are not near that."""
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
    return {n: slope.mean for n, slope in cold.items() if _differ(totals[n], slope, prices[n], 4)}


def _check_total(
    valuation: Valuation, prices: Mapping[int, Price], bump: Bump, totals: Mapping[int, Estimate], greek: str
) -> None:
    try:
        far = _disagreeing(valuation, prices, bump, totals, _SIZE * bump.scale)
        near = far and _disagreeing(valuation, {n: prices[n] for n in far}, bump, totals, _SMALL * bump.scale)
    except InputError:
        text = f"its total {greek} is not checked against fresh calibrations, which fail on the moved quotes."
        notes.warn("greek_unchecked", text, "Check it with a small scenario.")
        return
    move = f"{_SIZE * bump.scale:g} {'vol points' if bump.scale == 1 else 'bp'}"
    for n, wanted in (far | near).items():
        total = totals[n].mean
        with notes.prefixed(notes.product(valuation.job.trades[n].name)):
            if n in near:
                notes.warn(
                    "greek_off_refit",
                    f"its total {greek} is {total:.4g}, but two fresh calibrations give {wanted:.4g}, "
                    f"{abs(total - wanted) / max(abs(total), abs(wanted)):.1%} apart. Its fit does not move smoothly "
                    "with the quotes.",
                    "Give more of its parameters values, or fit plain squared errors.",
                    amount=total - wanted,
                )
            else:
                notes.warn(
                    "greek_local",
                    f"its total {greek} of {total:.4g} holds for small moves only: over {move} each way it is "
                    f"{wanted:.4g}, as the fit's parameters move far.",
                    "Use scenarios for those.",
                    amount=total - wanted,
                )


def check_gamma(valuation: Valuation, n: int, price: Price, gamma: Gamma, delta: Sensitivities | None) -> None:
    """A delta holds each path's exercise date, which is free only under the best rule. Gamma's prices refit it."""
    call, bump = valuation.deal(n).call, required(gamma.plan.bump)
    with notes.prefixed(notes.product(valuation.job.trades[n].name)):
        if call and not any(call.between) and bump > _USUAL_VOL_BP * valuation.grid.events[call.dates[0]] ** 0.5:
            notes.warn(
                "gamma_wide_bump",
                f"its gamma is a mean over {bump:g} bp each way, which is more than rates usually move before its next "
                "exercise, so gamma at today's rates can be far from it.",
                "Scenarios with smaller shifts show that one.",
            )
        if delta is None or not price.policies:
            return
        total, wanted = delta.total.mean, gamma.slope.mean
        if abs(total - wanted) > max(_TOLERANCE * abs(wanted), 4 * math.hypot(delta.total.noise, gamma.slope.noise)):
            notes.warn(
                "greek_holds_exercise",
                f"its total delta of {total:.4g} holds each path's exercise date. With the exercise rule fitted anew, "
                f"over {bump:g} bp each way, it is {wanted:.4g}. Its other Greeks may be as far from scenarios.",
                "Raise training_paths, or use scenarios.",
                amount=total - wanted,
            )
