"""Longstaff and Schwartz's exercise rule, and a control variate that is fitted along with it.

The advantage of holding is regressed on a polynomial in the exercise value, four bond prices and any vol state.
With structured coupons the exercise value is not known, and an estimate of it takes its place, beside the coupons' own
rates and the leg's state. Few paths get fewer terms. The control is a hedge in the next co-terminal swap, held from
each exercise date to the next until exercise. Its gains have mean zero whatever the hedge ratio.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lmmtool.engines.monte_carlo.payoffs import TINY, Role
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.jit import inline, leaf, lean_kernel

Real = TypeVar("Real", float, Array)
_DEFLATOR, _SWAP, _NEXT_SWAP, _NEXT_BOND, _COUPONS, _FEATURES = map(int, Role)
_EDGE = 4.0  # beyond this many deviations a variable is held constant, so that no polynomial runs away
PATHS_PER_TERM = 10
_HEDGE_PATHS = 4096
_PART = 4000  # paths in one thread's share of a regression, whose basis fits the second-level cache
_CHUNK = 128  # paths whose exercise is decided at once, in the first-level cache


class Policy(NamedTuple):
    centres: Array  # [exercise, feature]
    scales: Array
    holding: Array  # [exercise, term]
    hedges: Array  # [exercise, power]
    first_hedge: float
    structured: bool  # otherwise the exercise value is known, and nobody exercises out of the money


def _terms(features: int) -> int:
    return 3 + 2 * features + features * (features + 1) // 2


@lean_kernel
def _fill_basis(values: Array, rows: Array, policy: Policy, k: int, paths: Array, size: int, basis: Array) -> None:
    """[term, path], for the first so many of these paths."""
    count, one, first, last = policy.centres.shape[1], basis[0], basis[1], basis[len(basis) - 1]
    for f in range(-1, count):
        source, target = values[rows[k, _FEATURES + f] if f >= 0 else rows[k, _DEFLATOR]], basis[1 + f]
        for n in range(size):
            target[n] = source[np.uint64(paths[n])]
    for n in range(size):
        last[n], one[n] = 1 / (one[n] + TINY), 1.0
    term = 1 + count
    for f in range(count):
        x, centre, scale = basis[1 + f], policy.centres[k, f], policy.scales[k, f]
        for n in range(size):
            x[n] = min(max((x[n] * last[n] - centre) * scale, -_EDGE), _EDGE)
        for g in range(f + 2):
            other, target = basis[1 + g if g <= f else term - 1], basis[term]
            for n in range(size):
                target[n] = x[n] * other[n]
            term += 1
    fourth = basis[term]
    for n in range(size):
        square = first[n] * first[n]
        fourth[n], last[n] = square * square, square * square * first[n]


@leaf
def _keep_exercising(values: Array, rows: Array, policy: Policy, k: int, paths: Array, count: int, basis: Array) -> int:
    """Of the first so many `paths`, move those that exercise at exercise k to the front, and count them."""
    advantages, chosen = basis[0], 0
    for start in range(0, count, _CHUNK):
        size = min(count - start, _CHUNK)
        _fill_basis(values, rows, policy, k, paths[start:], size, basis)
        for n in range(_CHUNK):
            advantages[n] = policy.holding[k, 0]
        for term in range(1, len(basis)):
            coefficient = policy.holding[k, term]
            for n in range(_CHUNK):
                advantages[n] += coefficient * basis[term, n]
        for n in range(size):
            paths[chosen] = paths[start + n]
            chosen += advantages[n] < 0
    return chosen


def _moneyness(swap: Real, deflator: Real, centre: float, scale: float) -> Real:
    """Bounded. The hedge ratio is a cubic in it."""
    x = (swap / (deflator + TINY) - centre) * scale
    moneyness: Real = x / np.sqrt(2 + x * x)
    return moneyness


_moneyness_of_path = inline(_moneyness)


@lean_kernel
def _hedge_gains(values: Array, rows: Array, policy: Policy, k: int, gains: Array) -> None:
    """From exercise k to the next."""
    swap, deflator, now, then = rows[k, _FEATURES], rows[k, _DEFLATOR], rows[k, _NEXT_SWAP], rows[k + 1, _SWAP]
    centre, scale, ratio = policy.centres[k, 0], policy.scales[k, 0], policy.hedges
    a, b, c, d = ratio[k, 0], ratio[k, 1], ratio[k, 2], ratio[k, 3]
    for p in range(len(gains)):
        x = _moneyness_of_path(values[swap, p], values[deflator, p], centre, scale)
        gains[p] = (values[then, p] - values[now, p]) * (a + x * (b + x * (c + x * d)))


@lean_kernel
def _follow(
    values: Array, rows: Array, policy: Policy, first: int, hold_first: bool, out: Array, whole: Array, basis: Array
) -> None:
    """`out` has the payoffs, the weights and a spare row; `whole` has the stops and a spare row."""
    payoffs, weights, gains, stops, paths, count = out[0], out[1], out[2], whole[0], whole[1], len(rows)
    for k in range(first, count):
        swap, undecided = values[rows[k, _SWAP]], 0
        for p in range(len(stops) if k > first or not hold_first else 0):
            paths[undecided] = p
            undecided += (stops[p] == count) & (policy.structured | (swap[p] > 0))
        for n in range(_keep_exercising(values, rows, policy, k, paths, undecided, basis)):
            p = paths[n]
            stops[p] = k
            payoffs[p] += swap[p] + (values[rows[k, _COUPONS], p] if policy.structured else 0.0)
        if k + 1 < count:
            _hedge_gains(values, rows, policy, k, gains)
            bought, repaid = rows[k, _NEXT_BOND], rows[k + 1, _DEFLATOR]
            for p in range(len(stops)):
                payoffs[p] -= gains[p] if stops[p] == count else 0.0
                weights[p] *= values[repaid, p] / (values[bought, p] + TINY) if stops[p] == count else 1.0


def follow(values: Array, rows: Array, policy: Policy, first: int, hold_first: bool) -> tuple[Array, Array, Array]:
    """From exercise `first` on: each path's hedged payoff, its exercise (one past the last for none), and its weight
    in the measure that rolls from one exercise date to the next."""
    out, whole = np.zeros((3, values.shape[1])), np.full((2, values.shape[1]), len(rows))
    out[1] = values[rows[first, _DEFLATOR]]
    _follow(values, rows, policy, first, hold_first, out, whole, np.zeros((policy.holding.shape[1], _CHUNK)))
    return out[0], whole[0], out[1]


def _normal_equations(
    values: Array, rows: Array, policy: Policy, k: int, target: Array, paths: Array, room: Array
) -> tuple[Array, Array]:
    """The basis on these paths; and its Gram matrix, with the target as one more term."""
    terms = room[: (policy.holding.shape[1] + 1) * len(paths)].reshape(-1, len(paths))
    _fill_basis(values, rows, policy, k, paths, len(paths), terms[:-1])
    terms[-1] = target[paths]
    return terms[:-1], terms @ terms.T


def _solve(gram: Array, moments: Array) -> Array:
    # Bond prices are nearly collinear; the ridge settles the directions that the paths do not.
    return np.linalg.solve(gram + np.diag(1e-11 * (gram[0, 0] + gram.diagonal())), moments)


def _standardise(values: Array, rows: Array, policy: Policy, k: int, paths: Array) -> None:
    some = paths[:1024]
    raw = values[rows[k, _FEATURES:, None], some] / (values[rows[k, _DEFLATOR], some] + TINY)
    centres, deviations = raw.mean(axis=1), raw.std(axis=1)
    varies = deviations > 1e-10 * np.abs(centres)
    policy.centres[k], policy.scales[k] = centres, varies / np.where(varies, deviations, 1.0)


def _fit_hedge(values: Array, rows: Array, policy: Policy, k: int, realised: Array) -> None:
    """On the first few paths, which are enough for its four coefficients."""
    own = values[:, :_HEDGE_PATHS]
    deflator = own[rows[k, _DEFLATOR]] + TINY
    x = _moneyness(own[rows[k, _FEATURES]], own[rows[k, _DEFLATOR]], policy.centres[k, 0], policy.scales[k, 0])
    moves = (own[rows[k + 1, _SWAP]] - own[rows[k, _NEXT_SWAP]]) / deflator
    size, powers = np.sqrt(moves @ moves / len(moves)) or 1.0, np.array([np.ones(len(x)), x, x * x, x * x * x])
    design = np.concatenate([powers, powers * (moves / size)])
    policy.hedges[k] = _solve(design @ design.T, design @ (realised[:_HEDGE_PATHS] / deflator))[4:] / size


def train(
    values: Array, rows: Array, structured: bool, hedged: bool, spread: Callable[..., Iterator[Any]] = map
) -> Policy:
    """`spread` is a map that may use threads. The parts that it is given do not depend on how many."""
    count, features, paths = len(rows), rows.shape[1] - _FEATURES, values.shape[1]
    shape = (count, features)
    policy = Policy(
        np.zeros(shape), np.zeros(shape), np.zeros((count, _terms(features))), np.zeros((count, 4)), 0.0, structured
    )
    realised, gains = np.zeros(paths), np.empty(paths)
    rooms = np.empty((paths // _PART + 1, (_terms(features) + 1) * _PART))  # fresh memory is slow
    for k in range(count - 1, -1, -1):
        payoff = values[rows[k, _SWAP]] + values[rows[k, _COUPONS]] if structured else values[rows[k, _SWAP]]
        candidates = np.arange(paths) if structured else np.flatnonzero(payoff > 0)
        plenty = len(candidates) >= PATHS_PER_TERM * policy.holding.shape[1]
        _standardise(values, rows, policy, k, candidates if plenty else np.arange(paths))
        if hedged and k + 1 < count:
            _fit_hedge(values, rows, policy, k, realised)
            _hedge_gains(values, rows, policy, k, gains)
            realised -= gains
        if len(candidates) < 4 or (k + 1 == count and not structured):
            policy.holding[k, 0], exercise = -1.0, candidates
        else:
            advantages = (realised - payoff) / (values[rows[k, _DEFLATOR]] + TINY)
            parts = [candidates[first : first + _PART] for first in range(0, len(candidates), _PART)]
            bases, grams = zip(*spread(partial(_normal_equations, values, rows, policy, k, advantages), parts, rooms))
            gram = np.sum(grams, axis=0)
            # Failing that, the terms in the first variable alone: itself, and on structured coupons its square.
            used = np.arange(len(gram) - 1) if plenty else np.array([0, 1, 1 + features][: 2 + structured])
            policy.holding[k, used] = _solve(gram[used][:, used], gram[-1, used])
            exercise = candidates[np.concatenate([policy.holding[k] @ basis < 0 for basis in bases])]
        realised[exercise] = payoff[exercise]
    swap = values[rows[0, _SWAP]] - values[rows[0, _SWAP]].mean()
    varies = hedged and swap.std() > 1e-10 * abs(values[rows[0, _SWAP], 0])
    return policy._replace(first_hedge=float(swap @ realised / (swap @ swap)) if varies else 0.0)
