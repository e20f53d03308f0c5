"""What can be known of a formula before any model prices it: its faults, its poles and its likely slips."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.base.units import percent
from lmmtool.market.market import Market
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.subdivision import FINEST, subdivide
from lmmtool.numerics.tape import plain
from lmmtool.products.contract import Flow
from lmmtool.products.expression import UNLIMITED, Evaluation, Expression, Limits, require_sound, together
from lmmtool.products.ledger import Ledger
from lmmtool.products.memory import Memory
from lmmtool.products.payoff import sharp
from lmmtool.spec.coupons import FormulaCoupon
from lmmtool.spec.formula import Node, parse
from lmmtool.spec.formula_units import bare_rates

_COMMON = (1e-9, 0.5)  # the rates that every model reaches
_LOWEST = -0.5  # and one that none does
_CELLS, _MOST_CUT = 200, 300  # of a sweep
_DISTANCES = FINEST * np.array([4, 400, 40_000])[:, None]  # from a divisor's zero
_STEEP = 1e3  # a factor that makes a jump of a ramp
_LARGE = 0.2  # as for a fixed rate
_USUAL_RATES = np.array([0.01, 0.025, 0.04, 0.06, 0.09])
_UNBOUNDED = (
    "the divisor can reach zero, and the coupon then has no bound and no expectation. "
    "Keep the divisor from zero, as in max(x, 1bp), or give the coupon a floor and a cap."
)


class Survey(NamedTuple):
    limits: Limits = UNLIMITED
    is_rough: bool = False
    divides: bool = False  # by something that may be zero


class _Period(NamedTuple):
    coupon: Array
    evaluations: list[Evaluation]
    lowest: Array  # of the rates that it depends on
    highest: Array


def _sweeps(rule: Memory) -> int:
    """Several rates have more ways to lie. Memory makes each sweep dear, but gives every period another chance."""
    return 6 if rule.start else 64 if len(rule.rates) > 1 else 2


def _swept(rule: Memory, cells: Array, positions: Array) -> Iterator[_Period]:
    """Each sweep takes all rates from far below zero to far above, and they wind about each other on the way."""
    sweeps, state = cells // _CELLS, rule.start
    along = (cells % _CELLS + positions) / _CELLS * 10 - 3.6
    level, phases = 0.03 * np.sinh(along), np.random.default_rng(0)
    lowest, highest = np.full(along.shape, np.inf), np.full(along.shape, -np.inf)
    for period in range(len(rule.formulas)):
        turns = phases.uniform(0, 2 * np.pi, (len(rule.rates), 2, _sweeps(rule)))[..., None, sweeps]
        rates = level * (1 + 0.7 * np.sin(2 * along + turns[:, 0])) + 0.002 * np.cos(turns[:, 1])
        low, high = rates.min(axis=0), rates.max(axis=0)
        lowest, highest = (np.minimum(lowest, low), np.maximum(highest, high)) if state else (low, high)
        paid, evaluations = rule.attempt(period, state, together(list(rates)), sharp)
        state = paid.state
        yield _Period(plain(paid.rate) + np.zeros(along.shape), evaluations, lowest, highest)


def _narrowed(limits: Limits, message: str, period: _Period, faulty: Array) -> Limits:
    """A fault at common rates is refused now. One at others is left for a model to reach."""
    faulty = faulty & (period.lowest > _LOWEST)
    lowest, highest = period.lowest[faulty], period.highest[faulty]
    is_low = lowest < _COMMON[0]
    if np.any(~is_low & (highest < _COMMON[1])):
        raise InputError(message)
    if not faulty.any():
        return limits
    lower, upper = min(lowest[is_low].max(initial=limits.lower), 0.0), highest[~is_low].min(initial=limits.upper)
    return Limits(float(lower), float(upper), limits.message or message)


@lru_cache(256)
def surveyed(rule: Memory) -> Survey:
    """It follows each divisor to its zeros, and sees whether the coupon grows without bound beside them."""
    nodes = [node for tree in {*rule.formulas, *rule.endings} for node in tree.walk()]
    divisors = [node.parts[1] for node in nodes if node.kind == "/"]
    factors = [part.value for node in nodes if node.kind == "*" for part in node.parts if part.kind == "number"]
    factors += [1 / divisor.value for divisor in divisors if divisor.kind == "number" and divisor.value]
    is_steep = any(abs(factor) > _STEEP for factor in factors)
    if all(divisor.kind == "number" and divisor.value for divisor in divisors):
        return Survey(is_rough=is_steep)
    if not rule.start:
        rule = replace(rule, formulas=tuple(dict.fromkeys(rule.formulas)))
    limits, causes = UNLIMITED, list[Node]()

    def switches(cells: Array, positions: Array) -> list[Array]:
        nonlocal limits, causes
        found = []
        for period in _swept(rule, cells, positions):
            for evaluation in period.evaluations:
                found += evaluation.divisors
                for message, faulty in evaluation.faults:
                    limits = _narrowed(limits, message, period, faulty)
        causes = [node for node, _ in found]
        return [plain(divisor) for _, divisor in found]

    _, zeros, numbers = subdivide(switches, _sweeps(rule) * _CELLS, _sweeps(rule) * _MOST_CUT)
    for side in (-1, 1) if len(numbers) else ():
        beside = zip(
            _swept(rule, zeros.cells, zeros.starts + side * _DISTANCES), _swept(rule, zeros.cells, zeros.points)
        )
        for (coupon, *_), period in beside:
            near, further = np.abs(np.diff(coupon, axis=0))
            grows = (near > 1) & (near > 10 * further)
            for n in np.unique(numbers[grows]):
                limits = _narrowed(limits, f"{causes[n].place}, {_UNBOUNDED}", period, grows & (numbers == n))
    # A pathwise derivative misses the jump at a pole, and takes that of a condition by running a branch beyond it.
    has_zeros = any((period.lowest > _LOWEST).any() for period in _swept(rule, zeros.cells, zeros.points))
    return Survey(limits, is_steep or has_zeros or any(node.kind == "above" for node in nodes), True)


def require_fixed_coupons(rule: Memory, flows: Sequence[Flow], market: Market) -> None:
    """A past fixing may lie on the very zero of a divisor."""
    ledger = Ledger(market, flows, looks_back=bool(rule.start))
    state = rule.start
    for n, read in ledger.on(market.curves).read.items():
        payoff = flows[n].payoff
        if not all(ledger.is_known(rate) for _, rate in flows[n].index):
            return
        if isinstance(payoff, Expression):
            paid, evaluations = replace(rule, rates=payoff.rates).attempt(n, state, read, sharp, is_exact=True)
            state = paid.state
            for evaluation in evaluations:
                require_sound(evaluation)


def warn_of_slips(coupon: FormulaCoupon, rule: Memory) -> None:
    trees = [parse(coupon.rate), *([parse(coupon.ends_when, True)] if coupon.ends_when else [])]
    for tree in trees:
        # A sum of coupons may well be that large.
        is_of_sum = any(node.kind == "paid" for node in tree.walk())
        for term, size in bare_rates(tree):
            if size >= _LARGE and not is_of_sum:
                written = abs(term.value)
                cause = f"{term.place}, {written:g} stands for a rate of {percent(written)}."
                notes.warn("large_rate", cause, f"If {written:g}% is meant, write the % sign.")
                return
    rates = together([_USUAL_RATES / (1 + n / 10) for n in range(len(rule.rates))])
    sizes = np.abs(np.ravel(plain(rule.attempt(0, rule.start, rates, sharp)[0].rate))) if rule.formulas else np.zeros(0)
    if sizes.any() and (least := sizes[sizes > 0].min()) >= _LARGE:
        cause = f"at usual rates its formula's first coupon is {percent(least)} or more."
        notes.warn("large_rate", cause, "Check that each rate in it has its % sign.")
