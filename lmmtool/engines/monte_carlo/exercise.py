"""Longstaff and Schwartz's exercise rule, and a control variate that goes with it. training.py fits both.

The advantage of holding is regressed on a polynomial in the exercise value, four bond prices and any vol state.
With structured coupons the exercise value is not known, and an estimate of it takes its place, beside the coupons' own
rates and the leg's state. Few paths get fewer terms. The control is a hedge in the next co-terminal swap, held from
each exercise date to the next until exercise. Its gains have mean zero whatever the hedge ratio.
"""

from typing import NamedTuple, TypeVar

import numpy as np

from lmmtool.engines.monte_carlo.coupon_rows import TINY
from lmmtool.engines.monte_carlo.payoffs import Role
from lmmtool.numerics.arrays import Array, aligned
from lmmtool.numerics.compiler.jit import inline, leaf, lean_kernel, unsigned
from lmmtool.numerics.compiler.lanes import LANES, load, store
from lmmtool.numerics.compiler.traced import Traced, traced

Real = TypeVar("Real", float, Array)
_DEFLATOR, _SWAP, _NEXT_SWAP, _NEXT_BOND, _COUPONS, _FEATURES = map(int, Role)
_EDGE = 4.0  # beyond this many deviations a variable is held constant, so that no polynomial runs away
_CHUNK = 8 * LANES  # paths whose exercise is decided at once, in the first-level cache


class Policy(NamedTuple):
    centres: Array  # [exercise, feature]
    scales: Array
    holding: Array  # [exercise, term]
    hedges: Array  # [exercise, power]
    first_hedge: float
    structured: bool  # otherwise the exercise value is known, and nobody exercises out of the money


# A Bermudan falls short of the American in proportion to the gap between its dates. So an American has a second policy,
# which exercises half as often, and its value is extrapolated from the two on the same paths.
Policies = tuple[Policy, ...]


def weighted(policies: Policies) -> list[tuple[float, Policy]]:
    return list(zip((2.0, -1.0) if len(policies) > 1 else (1.0,), policies))


@traced
def _within_edge(x: Traced) -> Traced:
    return x.at_least(-_EDGE).at_most(_EDGE)


@leaf
def fill_basis(values: Array, rows: Array, policy: Policy, k: int, paths: Array, size: int, basis: Array) -> None:
    """[term, path], for the first so many of these paths. The columns up to the next whole lanes mean nothing."""
    count = policy.centres.shape[1]
    for f in range(-1, count):
        source, target = values[rows[k, _FEATURES + f] if f >= 0 else rows[k, _DEFLATOR]], basis[1 + f]
        for n in range(size):
            target[n] = source[unsigned(paths[n])]
    for n in range(0, size, LANES):
        numeraire, term = 1.0 / (load(basis, 0, n) + TINY), 1 + count
        store(basis, 0, n, 1.0)
        for f in range(count):
            x = _within_edge((load(basis, 1 + f, n) * numeraire - policy.centres[k, f]) * policy.scales[k, f])
            store(basis, 1 + f, n, x)
            for g in range(f):
                store(basis, term + g, n, x * load(basis, 1 + g, n))
            store(basis, term + f, n, x * x)
            store(basis, term + f + 1, n, x * x * x)
            term += f + 2
        first = load(basis, 1, n)
        fourth = first * first * first * first
        store(basis, term, n, fourth)
        store(basis, term + 1, n, fourth * first)


@leaf
def keep_exercising(values: Array, rows: Array, policy: Policy, k: int, paths: Array, count: int, basis: Array) -> int:
    """Of the first so many `paths`, move those that exercise at exercise k to the front, and count them."""
    advantages, holding, chosen = basis[0], policy.holding[k], 0
    for start in range(0, count, _CHUNK):
        size = min(count - start, _CHUNK)
        fill_basis(values, rows, policy, k, paths[start:], size, basis)
        for n in range(0, size, LANES):
            total = holding[0] * load(basis, 0, n)
            for term in range(1, len(holding)):
                total += holding[term] * load(basis, term, n)
            store(basis, 0, n, total)
        for n in range(size):
            paths[chosen] = paths[start + n]
            chosen += advantages[n] < 0
    return chosen


def moneyness(swap: Real, deflator: Real, centre: float | Real, scale: float | Real) -> Real:
    """Bounded. The hedge ratio is a cubic in it."""
    x = (swap / (deflator + TINY) - centre) * scale
    bounded: Real = x / np.sqrt(2 + x * x)
    return bounded


moneyness_of_path = inline(moneyness)


def hedge_ratios(values: Array, rows: Array, policy: Policy) -> Array:
    """[exercise but the last, path]: how much of the next swap is held."""
    swaps, deflators = values[rows[:-1, _FEATURES]], values[rows[:-1, _DEFLATOR]]
    x = moneyness(swaps, deflators, policy.centres[:-1, :1], policy.scales[:-1, :1])
    a, b, c, d = policy.hedges[: len(x)].T[:, :, None]
    return np.asarray(a + x * (b + x * (c + x * d)))


@leaf
def hedge_gains(values: Array, rows: Array, policy: Policy, k: int, gains: Array) -> None:
    """From exercise k to the next."""
    swap, deflator, now, then = rows[k, _FEATURES], rows[k, _DEFLATOR], rows[k, _NEXT_SWAP], rows[k + 1, _SWAP]
    centre, scale, ratio = policy.centres[k, 0], policy.scales[k, 0], policy.hedges
    a, b, c, d = ratio[k, 0], ratio[k, 1], ratio[k, 2], ratio[k, 3]
    for p in range(len(gains)):
        x = moneyness_of_path(values[swap, p], values[deflator, p], centre, scale)
        gains[p] = (values[then, p] - values[now, p]) * (a + x * (b + x * (c + x * d)))


@lean_kernel
def _follow(
    values: Array, rows: Array, policy: Policy, first: int, hold_first: bool, out: Array, whole: Array, basis: Array
) -> None:
    """`out` has the payoffs, the weights and a spare row; `whole` has the stops and a spare row."""
    payoffs, weights, gains, stops, paths, count = out[0], out[1], out[2], whole[0], whole[1], len(rows)
    for k in range(first, count):
        swap, undecided = values[rows[k, _SWAP]], np.int64(0)  # a literal would compile its callees twice
        for p in range(len(stops) if k > first or not hold_first else 0):
            paths[undecided] = p
            undecided += (stops[p] == count) & (policy.structured | (swap[p] > 0))
        for n in range(keep_exercising(values, rows, policy, k, paths, int(undecided), basis)):
            p = paths[n]
            stops[p] = k
            payoffs[p] += swap[p] + (values[rows[k, _COUPONS], p] if policy.structured else 0.0)
        if k + 1 < count:
            hedge_gains(values, rows, policy, k, gains)
            bought, repaid = rows[k, _NEXT_BOND], rows[k + 1, _DEFLATOR]
            for p in range(len(stops)):
                payoffs[p] -= gains[p] if stops[p] == count else 0.0
                weights[p] *= values[repaid, p] / (values[bought, p] + TINY) if stops[p] == count else 1.0


def follow(values: Array, rows: Array, policy: Policy, first: int, hold_first: bool) -> tuple[Array, Array, Array]:
    """From exercise `first` on: each path's hedged payoff, its exercise (one past the last for none), and its weight
    in the measure that rolls from one exercise date to the next."""
    out, whole = aligned(3, values.shape[1]), np.full((2, values.shape[1]), len(rows))
    out[1] = values[rows[first, _DEFLATOR]]
    _follow(values, rows, policy, first, hold_first, out, whole, aligned(policy.holding.shape[1], _CHUNK))
    return out[0], whole[0], out[1]


@lean_kernel
def _gains_until(values: Array, rows: Array, policy: Policy, stops: Array, gains: Array) -> float:
    total = 0.0
    for k in range(len(rows) - 1):
        hedge_gains(values, rows, policy, k, gains)
        for p in range(len(stops)):
            total += gains[p] if stops[p] > k else 0.0
    return total


def gains_until(values: Array, rows: Array, policy: Policy, stops: Array) -> float:
    """The sum over paths of the hedge's gains from the first exercise to each path's own."""
    return _gains_until(values, rows, policy, stops, aligned(len(stops)))
