"""Pricing several deals on the same paths, block by block."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from functools import cache, partial
from threading import Event

import numpy as np

from lmmtool.base import limits, notes
from lmmtool.base.workers import current_workers
from lmmtool.engines.deal import Deal
from lmmtool.engines.monte_carlo.exercise import Policies, follow, weighted
from lmmtool.engines.monte_carlo.paths import PRICING, TRAINING, PathModel, Paths, Requests, Sample
from lmmtool.engines.monte_carlo.payoffs import Plan
from lmmtool.engines.monte_carlo.self_check import CheckRow, Known, SelfCheck
from lmmtool.engines.monte_carlo.training import BLOCK, PATHS_PER_TERM, train
from lmmtool.numerics.arrays import Array, standard_error
from lmmtool.numerics.sobol import Layout, Tiles
from lmmtool.numerics.tape import summed
from lmmtool.spec.settings import SimulationSpec

_BATCH_ROWS = 2048
_ROWS_PER_DATE = 8  # of a typical deal
_TRAINING_NUMBERS = 2**24
_AHEAD_NUMBERS = 2**23  # of the paths that price, held while the exercise rules are fitted
_Block = tuple[int, int, int]
_Chores = Mapping[_Block, Callable[[], Array]]


@dataclass(frozen=True)
class Simulated:
    replicates: Array  # the price on each scramble, without linear flows that the curve prices
    paths: int
    policies: Policies  # none if it needs no rule
    exercise_probabilities: Array | None
    layout: Layout | None = None
    stops: Array | None = None  # if asked for, [policy, path]: the exercise at which it stops
    bias: float = 0.0  # as a share of the vols, by the self-check
    has_failed: bool = False  # whether its exercise rule did worse than never exercising, beyond noise


def plan_deals(model: PathModel, deals: Sequence[Deal]) -> tuple[Requests, list[Plan]]:
    requests = Requests(model.grid.periods + 1)
    # Paths always span the grid, so that a deal's random numbers do not depend on what is priced with it.
    requests.bond(model.grid.periods, model.grid.periods)
    return requests, [Plan(deal, requests, model.grid.events, model.has_vol_state) for deal in deals]


def _batches(model: PathModel, deals: Sequence[Deal], most_rows: int) -> Iterator[list[int]]:
    """Runs of deals whose observations fit in memory together. Every batch sees the same paths."""
    batch: list[int] = []
    rows = 0
    for n, deal in enumerate(deals):
        needed = len(plan_deals(model, [deal])[0].dates) if len(deals) > 1 else 0
        if batch and rows + needed > most_rows:
            yield batch
            batch, rows = [], 0
        batch.append(n)
        rows += needed
    if batch:
        yield batch


def _training_batches(model: PathModel, deals: Sequence[Deal], most_rows: int) -> Iterator[list[int]]:
    """Of the deals that need a rule. Those that call structured coupons train apart."""
    for structured in (True, False):
        callables = [n for n, deal in enumerate(deals) if deal.needs_policy and deal.is_structured == structured]
        for batch in _batches(model, [deals[n] for n in callables], most_rows):
            yield [callables[n] for n in batch]


def _values(paths: Paths, block: Tiles, single: bool = True) -> Array:
    return paths.run(block, single=single).values


def _training_values(paths: Paths, sample: Sample, structured: bool) -> list[Array]:
    """Structured coupons give nearly collinear variables. Their rule would follow single precision's rounding, and a
    small scenario's change would be several times as noisy."""
    blocks, work = sample.joined(BLOCK), partial(_values, paths, single=not structured)
    return list(notes.progress(current_workers().map_blocks(work, blocks), "Training", len(blocks)))


def _simulations(paths: Callable[[], Paths], sample: Sample, blocks: Sequence[_Block]) -> _Chores:
    return {block: partial(_values, paths(), sample.tiles(block)) for block in blocks}


def _policies(values: Sequence[Array], hedged: bool, stop: Event, plan: Plan) -> Policies:
    extended, (rows, *_) = zip(*map(plan.extended, values))
    call = plan.deal.call
    assert call is not None
    fit = partial(train, extended, rows, plan.deal.is_structured, hedged, stop, call.sides)
    return (fit(), fit(call.between)) if any(call.between) and not all(call.between) else (fit(),)


def _train_policies(
    model: PathModel, deals: Sequence[Deal], settings: SimulationSpec, chores: Callable[[], _Chores]
) -> tuple[list[Policies], dict[_Block, Future[Array]]]:
    """On paths of their own, so that the price that follows is a lower bound. Threads that the last regressions leave
    idle begin the chores."""
    begun: dict[_Block, Future[Array]] = {}
    policies: list[Policies] = [()] * len(deals)
    sample = Sample.of(settings.training_paths, settings.seed, TRAINING, scrambles=1)
    sample = (
        sample
        if sample.paths == settings.training_paths
        else Sample.of(settings.training_paths, settings.seed, TRAINING)
    )
    batches = list(_training_batches(model, deals, _TRAINING_NUMBERS // sample.paths))
    for batch in batches:
        requests, plans = plan_deals(model, [deals[n] for n in batch])
        limits.require_memory(len(requests.dates) * sample.paths, "training the exercise rule", "Lower training_paths.")
        values, stop = _training_values(model.paths(requests, settings), sample, deals[batch[0]].is_structured), Event()
        fit, is_last = partial(_policies, values, settings.control_variates, stop), batch is batches[-1]
        try:
            fitted, begun = current_workers().map_beside(fit, plans, chores() if is_last else {})
        finally:
            stop.set()
        for n, policy in zip(batch, fitted):
            policies[n] = policy
    return policies, begun


@dataclass(frozen=True)
class BlockPricer:
    paths: Paths
    sample: Sample
    plans: list[Plan]
    policies: list[Policies]
    check: SelfCheck | None
    discounts: Array
    keeps_stops: bool
    begun: dict[_Block, Future[Array]] = field(default_factory=dict)  # values that other threads are making

    def __call__(self, block: _Block) -> tuple[list[Array], list[Array]]:
        """For each deal, the sums of its payoff, of its call's and of its exercise weights, and then the checks' sums.
        And each deal's stops, if those are kept."""
        ahead = self.begun.pop(block, None)
        values = ahead.result() if ahead else _values(self.paths, self.sample.tiles(block))
        sums, kept = [], []
        for plan, policies in zip(self.plans, self.policies):
            total = summed(plan.unconditional(paid := plan.paid(values.__getitem__)))
            called, stopped, stops = 0.0, np.zeros(0), list[Array]()
            if policies:
                seen, first_gains = plan.extended(values, paid), plan.first_swap_gains(values, self.discounts)
                for share, policy in weighted(policies):
                    payoffs, own, weights = follow(*seen, policy, 0, False)
                    called += share * (payoffs.sum() - policy.first_hedge * first_gains)
                    stopped = stopped if stops else np.asarray(np.bincount(own, weights, len(plan.rows) + 1), float)
                    stops.append(own)
            sums.append(np.concatenate([[total, called], stopped]))
            kept += [np.array(stops, np.min_scalar_type(len(plan.rows)))] if self.keeps_stops else []
        return [*sums, self.check.sums(values) if self.check else np.zeros(0)], kept


def _result(means: Array, deal: Deal, policies: Policies, paths: int, settings: SimulationSpec) -> Simulated:
    held, called, stopped = means[:, 0], means[:, 1], means[:, 2:].sum(axis=0)
    if not policies:
        return Simulated(held, paths, (), None)
    policy = policies[0]
    if settings.training_paths < (needed := PATHS_PER_TERM * policy.holding.shape[1]):
        notes.warn(
            "few_training_paths",
            f"{settings.training_paths} training_paths fit only a crude exercise rule, so callables are too cheap.",
            f"Give at least {needed}.",
        )
    if called.mean() < 0 and not deal.is_game:
        # Never to exercise is a rule too, and the better one here.
        never = np.zeros_like(policy.holding)
        never[:, 0] = 1.0
        idle = policy._replace(holding=never, hedges=0 * policy.hedges, first_hedge=0.0)
        has_failed = bool(called.mean() < -3 * standard_error(called))
        return Simulated(held, paths, (idle,), 0 * stopped[:-1], has_failed=has_failed)
    return Simulated(held + called, paths, policies, stopped[:-1] / stopped.sum())


def simulate(
    model: PathModel,
    deals: Sequence[Deal],
    settings: SimulationSpec,
    known: Sequence[Known] | None = None,
    keep_stops: bool = False,
) -> tuple[list[Simulated], list[CheckRow]]:
    """With `known`, the simulation also checks itself."""
    sample = Sample.of(settings.paths, settings.seed, PRICING)
    if sample.paths != settings.paths:
        notes.warn(
            "paths_rounded",
            f"{settings.paths:,} paths are rounded up to {sample.paths:,}, a multiple of a power of two.",
            "Give a power of two to have the count as written.",
        )
    results: list[Simulated] = []
    checks: list[CheckRow] = []
    policies: list[Policies] = []
    bias = 0.0
    # With long jumps the dates that are observed shape the paths, so each deal has its own.
    for batch in _batches(model, deals, 0 if settings.long_jumps else _BATCH_ROWS):
        requests, plans = plan_deals(model, [deals[n] for n in batch])
        check = None
        if known is not None and (not results or settings.long_jumps):
            check = SelfCheck(model.grid, known, requests, set(requests.dates) if settings.long_jumps else None)
        paths = cache(partial(model.paths, requests, settings))  # not held beside the training's, as both can be large
        # The blocks follow from the grid alone, so that a deal's sums are the same whatever is priced with it.
        blocks = sample.blocks(_ROWS_PER_DATE * requests.bonds)
        begun: dict[_Block, Future[Array]] = {}
        if not results:
            first = blocks[: _AHEAD_NUMBERS // (len(requests.dates) * blocks[0][2])]
            policies, begun = _train_policies(model, deals, settings, partial(_simulations, paths, sample, first))
        rules = [policies[n] for n in batch]
        pricer = BlockPricer(paths(), sample, plans, rules, check, model.grid.discounts, keep_stops, begun)
        means: list[Array] = []
        stops: list[list[Array]] = []
        priced = notes.progress(current_workers().map_blocks(pricer, blocks), "Simulating", len(blocks))
        for (sums, kept), (scramble, _, _) in zip(priced, blocks):
            stops.append(kept)
            means = means or [np.zeros((sample.scrambles, len(part))) for part in sums]
            for mean, part in zip(means, sums):
                mean[scramble] += part / sample.points
        if check:
            rows, bias = check.report(means[-1], sample.paths)
            checks += rows
        for k, (n, mean) in enumerate(zip(batch, means)):
            result = _result(mean, deals[n], policies[n], sample.paths, settings)
            is_followed = keep_stops and result.policies and result.policies is policies[n]
            taken = np.concatenate([block[k] for block in stops], axis=1) if is_followed else None
            results.append(replace(result, layout=paths().layout, stops=taken, bias=bias))
    return results, checks
