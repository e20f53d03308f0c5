"""Fast Greeks against bumped ones: the total, and the largest buckets."""

from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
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
_Pair = tuple[Sequence[Factor], Estimate, Estimate]  # the quotes that move, and the Greek fast and bumped


def _narrowly(subject: Subject, valuation: Valuation, n: int, factors: Sequence[Factor]) -> Estimate:
    """A simulated payoff that jumps takes a wide bump, within which the fit may bend. This one is noisier."""
    bump, values = required(bump_of(valuation, factors)), on_held_paths(valuation, {n: subject.prices[n]}, False)
    size = _NARROW * bump.scale
    up, down = (values(bump.of(valuation, sign * size, Refit.WARM_START), side)[0] for side, sign in enumerate((1, -1)))
    return Estimate(up - down) / (2 * size)


def _taken(
    subject: Subject,
    valuation: Valuation,
    greek: str,
    factors: Sequence[Factor],
    buckets: Mapping[int, Sequence[Factor]],
) -> dict[int, Sensitivities]:
    """Trades that want the same buckets share each bumped fit."""
    groups: dict[tuple[Factor, ...], list[int]] = {}
    for n, own in buckets.items():
        groups.setdefault(tuple(own), []).append(n)
    ladders = [Ladder(greek, factors, own, trades) for own, trades in groups.items()]
    return dict(ChainMap(*sensitivities(valuation, {n: subject.prices[n] for n in buckets}, ladders)))


def _findings(subject: Subject, slow: Valuation, n: int, method: str, pairs: Mapping[str, _Pair]) -> Iterator[Finding]:
    size = max(abs(each.mean) for _, _, each in pairs.values())
    limit = subject.spec.greek_tolerance * size + _DUST * subject.job.trades[n].contract.notional
    for name, (moved, found, wanted) in pairs.items():
        gap, detail = found - wanted, f"by {method} {found.mean:.6g}, and bumped {wanted.mean:.6g}"
        if abs(gap.mean) > limit + NOISE * gap.noise and subject.prices[n].paths and slow.deal(n).has_jumps:
            narrow = _narrowly(subject, slow, n, moved)
            gap, detail = found - narrow, f"{detail}; the test is against a bump a tenth as wide, {narrow.mean:.6g}"
        yield subject.within(n, "greeks", name, _CRITERION, gap.mean, gap.noise, limit, detail)


def _compared(subject: Subject, greek: str, factors: Sequence[Factor]) -> Iterator[Finding]:
    job, methods = subject.job, {}
    fast, slow = (subject.valuation.with_job(replace(job, risk=job.risk.changed(method=m))) for m in ("fast", "bump"))
    if (parallel := bump_of(fast, outright(factors))) is None:
        yield subject.inapplicable(None, "greeks", greek, "it reads no such quote")
        return
    for n in subject.options:
        quick, bumped = (plan_for(each, n, parallel.scale, greek == "delta") for each in (fast, slow))
        if quick._replace(reason="") == bumped._replace(reason=""):
            yield subject.inapplicable(n, "greeks", greek, f"it has no faster way than the bump, since {quick.reason}")
        else:
            methods[n] = quick.method
    # Where even the fast way is a price for each quote, the total stands for the buckets.
    own = _taken(subject, fast, greek, factors, {n: () if way == "bump" else factors for n, way in methods.items()})
    orders = {n: np.argsort(-np.abs(each.means), kind="stable")[:_BUCKETS].tolist() for n, each in own.items()}
    largest = {n: sorted(k for k in order if own[n].means[k]) for n, order in orders.items()}
    other = _taken(subject, slow, greek, factors, {n: [factors[k] for k in some] for n, some in largest.items()})
    for n, method in methods.items():
        pairs: dict[str, _Pair] = {f"total {greek}": (outright(factors), own[n].total, other[n].total)}
        for k, bucket in zip(largest[n], other[n].buckets):
            pairs[f"{greek} to {factors[k].name}"] = [factors[k]], Estimate(own[n].buckets[k]), Estimate(bucket)
        yield from _findings(subject, slow, n, method, pairs)


def greeks(subject: Subject) -> Iterator[Finding]:
    yield from _compared(subject, "delta", curve_factors(subject.job.market))
    yield from _compared(subject, "vega", vol_factors(subject.job.market))
