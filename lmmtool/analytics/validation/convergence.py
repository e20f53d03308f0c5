"""Convergence in paths, time steps and lattice nodes: a few levels each, with the order that they show."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np

from lmmtool.analytics.validation.subject import Finding, Subject
from lmmtool.base import limits
from lmmtool.base.errors import InputError
from lmmtool.models import registry
from lmmtool.pricing.estimates import Estimate
from lmmtool.pricing.job import Job
from lmmtool.spec.validation import Test

_FEWEST_PATHS, _STEPS_A_YEAR = 1024, 4
_DUST = 1e-8  # of the notional


class Level(NamedTuple):
    product: str
    test: Test
    size: float
    price: float
    std_error: float | None
    order: float | None  # on the last level, if they show one


def _by_paths(job: Job) -> dict[float, Job]:
    """The paths that train the exercise rule grow alike."""
    paths, training = job.simulation.paths, job.simulation.training_paths
    factors = (1, 4, 16) if paths < 4 * _FEWEST_PATHS else (0.25, 1, 4)
    sizes = [(round(f * paths), min(max(round(f * training), 256), limits.TRAINING_PATHS)) for f in factors]
    return {n: replace(job, simulation=job.simulation.changed(paths=n, training_paths=m)) for n, m in sizes}


def _by_steps(job: Job) -> dict[float, Job]:
    usual = max(round(_STEPS_A_YEAR * float(np.median(np.diff(job.schedule.times)))), 1)
    first = min(job.simulation.steps_per_period or usual, limits.STEPS_PER_PERIOD // 4)
    return {
        n: replace(job, simulation=job.simulation.changed(steps_per_period=n)) for n in (first, 2 * first, 4 * first)
    }


def _by_nodes(job: Job) -> dict[float, Job]:
    return {size: replace(job, spec=spec) for size, spec in registry.refinements(job.spec).items()}


def _order(test: Test, prices: Sequence[Estimate], dust: float) -> float | None:
    """Of the standard error in the paths; else of the price's last two changes that stand out from noise."""
    if test == "paths":
        return math.log(prices[0].noise / prices[2].noise, 16) if min(each.noise for each in prices) > dust else None
    changes = (finer - coarser for coarser, finer in pairwise(prices))
    sizes = [abs(each.mean) for each in takewhile(lambda each: abs(each.mean) > 2 * each.noise + dust, changes)]
    return math.log2(sizes[-2] / sizes[-1]) if len(sizes) > 1 else None


_LADDERS = {
    "paths": (_by_paths, "monte_carlo", "{:,} paths"),
    "steps": (_by_steps, "monte_carlo", "{} steps a period"),
    "nodes": (_by_nodes, "lattice", "refinement {:g}"),
}


def _level(subject: Subject, job: Job, which: Sequence[int]) -> dict[int, Estimate]:
    """Where more training paths would pass the limit on memory, the config's own serve."""
    try:
        return subject.repriced(job, which)
    except InputError:
        if job.simulation.training_paths <= (own := subject.job.simulation.training_paths):
            raise
    return subject.repriced(replace(job, simulation=job.simulation.changed(training_paths=own)), which)


def convergence(subject: Subject, test: Test, levels: list[Level]) -> Iterator[Finding]:
    """Adds each level's prices to `levels`."""
    ladder, method, words = _LADDERS[test]
    if not (which := subject.priced_by(method)):
        yield subject.inapplicable(None, test, "", f"no trade is priced by {method}")
        return
    found: Mapping[float, dict[int, Estimate]] = {
        size: _level(subject, job, which) for size, job in ladder(subject.job).items()
    }
    # A lattice has a least size, which the coarsest levels may share.
    means = {size: [each.mean for each in prices.values()] for size, prices in found.items()}
    found = {size: prices for size, prices in found.items() if test != "nodes" or means[size] != means.get(2 * size)}
    for n in which:
        prices, own = [each[n] for each in found.values()], subject.prices[n].value
        order = _order(test, prices, _DUST * subject.job.trades[n].contract.notional)
        for size, price in zip(found, prices):
            levels.append(
                Level(subject.name(n), test, size, price.mean, price.std_error, order if price is prices[-1] else None)
            )
        detail = "the changes are too small to show an order" if order is None else f"observed order {order:.2f}"
        gap, noise = own.mean - prices[-1].mean, math.hypot(own.noise, prices[-1].noise)
        criterion = "the price is within the tolerance of that at the finest level"
        yield subject.within(n, test, words.format(max(found)), criterion, gap, noise, subject.tolerance(n), detail)
