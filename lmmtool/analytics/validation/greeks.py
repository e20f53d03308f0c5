"""Fast Greeks against bumped ones: the total, and the largest buckets."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from lmmtool.analytics.validation.subject import NOISE, Finding, Subject
from lmmtool.calibration.fit import Refit
from lmmtool.engines.model import required
from lmmtool.market.factors import Factor, curve_factors, outright, vol_factors
from lmmtool.pricing.estimates import Estimate
from lmmtool.pricing.plan import plan_for
from lmmtool.pricing.revaluers import on_held_paths
from lmmtool.pricing.sensitivities import Ladder, Sensitivities, bump_of, sensitivities
from lmmtool.pricing.valuation import Valuation

_BUCKETS = 3
_DUST = 1e-8  # of the notional, per unit of a quote
_NARROW = 0.1  # of a wide bump
_CRITERION = "fast and bumped are within the tolerance of the total or the largest bucket"


def _narrowly(subject: Subject, valuation: Valuation, n: int, factors: Sequence[Factor]) -> Estimate:
    """A simulated payoff that jumps takes a wide bump, within which the fit may bend. This one is noisier."""
    bump, values = required(bump_of(valuation, factors)), on_held_paths(valuation, {n: subject.prices[n]}, False)
    size = _NARROW * bump.scale
    up, down = (values(bump.of(valuation, sign * size, Refit.WARM_START), side)[0] for side, sign in enumerate((1, -1)))
    return Estimate(up - down) / (2 * size)


def _compared(subject: Subject, n: int, greek: str, factors: Sequence[Factor]) -> Iterator[Finding]:
    job = subject.job
    fast, slow = (subject.valuation.with_job(replace(job, risk=job.risk.changed(method=m))) for m in ("fast", "bump"))
    if (parallel := bump_of(fast, outright(factors))) is None:
        yield subject.inapplicable(n, "greeks", greek, "its price depends on no such quote")
        return
    quick, bumped = (plan_for(each, n, parallel.scale, greek == "delta") for each in (fast, slow))
    if quick._replace(reason="") == bumped._replace(reason=""):
        yield subject.inapplicable(n, "greeks", greek, f"it has no faster way than the bump, since {quick.reason}")
        return

    def taken(valuation: Valuation, buckets: Sequence[Factor]) -> Sensitivities:
        return sensitivities(valuation, {n: subject.prices[n]}, [Ladder(greek, factors, buckets, [n])])[0][n]

    # Where even the fast way is a simulation for each quote, the total stands for the buckets.
    is_simulated = job.methods[n] == "monte_carlo"
    own = taken(fast, [] if is_simulated and quick.method == "bump" else factors)
    largest = [k for k in np.argsort(-np.abs(own.means), kind="stable")[:_BUCKETS].tolist() if own.means[k]]
    other = taken(slow, [factors[k] for k in largest])
    pairs = {f"total {greek}": (outright(factors), own.total, other.total)}
    for k, bucket in zip(largest, other.buckets):
        pairs[f"{greek} to {factors[k].name}"] = [factors[k]], Estimate(own.buckets[k]), Estimate(bucket)
    size = max(abs(each.mean) for _, _, each in pairs.values())
    limit = subject.spec.greek_tolerance * size + _DUST * job.trades[n].contract.notional
    for name, (moved, found, wanted) in pairs.items():
        gap, detail = found - wanted, f"by {quick.method} {found.mean:.6g}, and bumped {wanted.mean:.6g}"
        if abs(gap.mean) > limit + NOISE * gap.noise and is_simulated and slow.deal(n).has_jumps:
            narrow = _narrowly(subject, slow, n, moved)
            gap, detail = found - narrow, f"{detail}; the test is against a bump a tenth as wide, {narrow.mean:.6g}"
        yield subject.within(n, "greeks", name, _CRITERION, gap.mean, gap.noise, limit, detail)


def greeks(subject: Subject) -> Iterator[Finding]:
    for n in subject.options:
        yield from _compared(subject, n, "delta", curve_factors(subject.job.market))
        yield from _compared(subject, n, "vega", vol_factors(subject.job.market))
