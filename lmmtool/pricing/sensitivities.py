"""Derivatives to market quotes, through the bootstrap and the calibration.

Each quote is bumped, and the fit responds. A trade's `RiskPlan` says how far and how, and whether its change in value
then comes from its adjoint, which needs no pricing, or from a price.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from lmmtool.base import notes
from lmmtool.base.workers import current_workers
from lmmtool.calibration.fit import Refit
from lmmtool.engines.model import required
from lmmtool.market.factors import Factor, outright
from lmmtool.market.market import Market
from lmmtool.market.moves import bumped, first_moved
from lmmtool.models.open_parameters import Knob, room
from lmmtool.numerics.arrays import Array
from lmmtool.pricing.estimates import Estimate
from lmmtool.pricing.plan import RiskPlan, Sides, bump_scale, plan_for
from lmmtool.pricing.revaluers import Change, Revaluer, adjoint_change, on_held_paths, repricing
from lmmtool.pricing.valuation import Price, Valuation

_AT_ONCE = 16  # trades whose adjoints or observations are held, since those are large


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """Per unit of each factor."""

    factors: Sequence[Factor]
    buckets: Array  # [factor, replicate]
    total: Estimate  # to a parallel move
    plan: RiskPlan | None = None  # a sum over trades has none
    errors: Array | None = None  # each bucket's numerical error

    @property
    def bucket_errors(self) -> Array:
        return np.zeros(len(self.buckets)) if self.errors is None else self.errors

    def off_by(self, error: float, reason: str) -> "Sensitivities":
        """The buckets have the same share of their size in doubt as the total has of theirs."""
        if not error:
            return self
        sizes, plan = np.abs(self.means), required(self.plan)
        whole = sum(size for size, factor in zip(sizes, self.factors) if factor.parent is None)
        errors = self.bucket_errors + (error * sizes / whole if whole else 0.0)
        plan = plan._replace(reason=f"{plan.reason}; its numerical error counts {reason}")
        return replace(self, total=self.total.off_by(error), plan=plan, errors=errors)

    def __mul__(self, rate: float) -> "Sensitivities":
        return replace(self, buckets=self.buckets * rate, total=self.total * rate, errors=self.bucket_errors * rate)

    @property
    def means(self) -> Array:
        return np.asarray(self.buckets.mean(axis=1))


class Bump(NamedTuple):
    """Some quotes that move together, each by so many of its units."""

    factors: tuple[Factor, ...]
    apply: Callable[[float], Market]

    @property
    def scale(self) -> float:
        return bump_scale(self.factors[0])

    def ends(self, valuation: Valuation, size: float, one_sided: bool) -> tuple[float, float]:
        return size, 0.0 if one_sided else -size

    def of(self, valuation: Valuation, size: float, refit: Refit) -> Valuation:
        return valuation.bumped(self.apply(size), refit)


class Turn(NamedTuple):
    """A parameter that moves in place of a quote."""

    knob: Knob
    scale: float = 1.0

    def ends(self, valuation: Valuation, size: float, one_sided: bool) -> tuple[float, float]:
        """Next to a bound it moves away from that."""
        below, above = room(valuation.spec, self.knob)
        if one_sided:
            return size if above > size else -size, 0.0
        return min(size, above), -min(size, below)

    def of(self, valuation: Valuation, size: float, refit: Refit) -> Valuation:
        return valuation.turned(self.knob, size, refit)


class Ladder(NamedTuple):
    """A Greek that is wanted of some trades: to each bucket, and to a parallel move of all the factors."""

    greek: str
    factors: Sequence[Factor]
    buckets: Sequence[Factor]
    trades: Sequence[int]
    knobs: Sequence[Knob] = ()  # in place of the factors, for the risk to parameters
    incidental: bool = False  # the buckets were not asked for, and come free with the total


def _is_read(valuation: Valuation, factor: Factor, with_others: bool) -> bool:
    if factor.kind is None:
        return with_others or first_moved(valuation.market, factor) < valuation.curve_horizon
    used = valuation.nodes_read.get(factor.kind, ())
    return bool(used) and bool(with_others or factor.number in used or factor.parent or factor.instrument == "cap")


def bump_of(valuation: Valuation, factors: Sequence[Factor]) -> Bump | None:
    """Of those on which the prices depend."""
    read = tuple(factor for factor in factors if _is_read(valuation, factor, len(factors) > 1))
    return (
        Bump(read, partial(bumped, valuation.market, read, as_sabr=valuation.job.risk.smile_move == "sabr"))
        if read
        else None
    )


def batches(trades: Sequence[int]) -> Iterator[Sequence[int]]:
    return (trades[first : first + _AT_ONCE] for first in range(0, len(trades), _AT_ONCE))


class _Pass:
    """One ladder, with its bumps and each trade's plan."""

    def __init__(self, valuation: Valuation, ladder: Ladder) -> None:
        self.valuation, self.ladder = valuation, ladder
        every: list[Bump | Turn | None] = [*map(Turn, ladder.knobs), *(bump_of(valuation, [f]) for f in ladder.buckets)]
        every.append(bump_of(valuation, outright(ladder.factors)))
        self.rows, self.bumps = len(every), {row: bump for row, bump in enumerate(every) if bump}
        self.scale = self.bumps[max(self.bumps)].scale if self.bumps else None
        is_taped = not any(knob.kind.role == "smile" for knob in ladder.knobs)
        self.plans = {n: plan_for(valuation, n, self.scale, ladder.greek == "delta", is_taped) for n in ladder.trades}
        self.slopes: dict[int, list[Array]] = {}  # by trade, and then by bump

    def holds_much(self, n: int) -> bool:
        return n in self.plans and (self.plans[n].method == "adjoint" or self.valuation.job.methods[n] == "monte_carlo")

    def run(self, prices: Mapping[int, Price], adjoint: Callable[[int], Change]) -> None:
        """Trades that have the same plan share each bumped calibration."""
        groups: dict[tuple[RiskPlan, bool], dict[int, Price]] = {}
        for n in (n for n in prices if n in self.plans and self.bumps):
            on_paths = self.plans[n].method == "bump" and self.valuation.job.methods[n] == "monte_carlo"
            groups.setdefault((self.plans[n]._replace(reason=""), on_paths), {})[n] = prices[n]
        for (plan, on_paths), group in groups.items():
            values, refit = self._revaluer(plan, on_paths, group, adjoint), required(plan.refit)
            middle = [np.zeros(1)] * len(group) if plan.sides is Sides.ONE else []
            if middle and plan.method != "adjoint":
                with notes.collect():  # by the same steps as a bump's, so that what they leave unsettled cancels
                    middle = values(self.valuation.bumped(self.valuation.market, refit), 0)
            found = current_workers().map_bumps(partial(self._slopes, plan, values, middle), list(self.bumps.values()))
            self.slopes |= dict(
                zip(group, map(list, zip(*notes.progress(found, self.ladder.greek.title(), len(self.bumps)))))
            )

    def _revaluer(
        self, plan: RiskPlan, on_paths: bool, prices: dict[int, Price], adjoint: Callable[[int], Change]
    ) -> Revaluer:
        valuation = self.valuation
        if plan.method == "adjoint":
            changes = list(map(adjoint, prices))
            return lambda other, side: [change(other) for change in changes]
        if on_paths:
            refitted = valuation.bumped(valuation.market, required(plan.refit)) if plan.sides is Sides.SPLIT else None
            return on_held_paths(valuation, prices, plan.control_variate, refitted)
        is_held = plan.method == "bump" and plan.refit is Refit.FIRST_ORDER
        return repricing(valuation, list(prices), valuation.fit.held if is_held else None)

    def _slopes(self, plan: RiskPlan, values: Revaluer, middle: list[Array], bump: Bump | Turn) -> list[Array]:
        """From the unbumped values, or without those from a bump the other way."""
        size, refit = required(plan.bump) * (bump.scale / required(self.scale)), required(plan.refit)
        high, low = bump.ends(self.valuation, size, bool(middle))
        with notes.collect():  # a bumped market would only repeat the warnings
            ups = values(bump.of(self.valuation, high, refit), 0)
            downs = middle or values(bump.of(self.valuation, low, refit), 1)
        return [(up - down) / (high - low) for up, down in zip(ups, downs)]

    def result(self, n: int, price: Price) -> Sensitivities:
        slopes = self.slopes.get(n)
        rows = np.zeros((self.rows, len(slopes[0] if slopes else price.value.replicates)))
        if slopes:
            rows[list(self.bumps)] += slopes
        return Sensitivities(self.ladder.buckets, rows[:-1], Estimate(rows[-1]), self.plans[n])


def sensitivities(
    valuation: Valuation, prices: Mapping[int, Price], ladders: Sequence[Ladder]
) -> list[dict[int, Sensitivities]]:
    """For each ladder, by trade. A trade's one adjoint pass serves all of them."""
    passes = [_Pass(valuation, ladder) for ladder in ladders]
    deltas = (each.plans.items() for each in passes if each.ladder.greek == "delta")
    with_curve = {n for plans in deltas for n, plan in plans if plan.method == "adjoint"}
    large = [n for n in prices if any(each.holds_much(n) for each in passes)]
    for batch in (*batches(large), sorted(prices.keys() - set(large))):
        adjoint = cache(lambda n: adjoint_change(valuation, n, prices[n], n in with_curve))
        for each in passes:
            each.run({n: prices[n] for n in batch}, adjoint)
    return [{n: each.result(n, prices[n]) for n in each.plans} for each in passes]
