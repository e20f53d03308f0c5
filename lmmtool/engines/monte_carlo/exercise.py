"""Longstaff and Schwartz's exercise rule, and a control variate that is fitted along with it.

The advantage of holding is regressed on a polynomial in the exercise value, four bond prices and any vol state.
With structured coupons the exercise value is not known, and an estimate of it takes its place, beside the coupons' own
rates and the leg's state. Few paths get fewer terms. The control is a hedge in the next co-terminal swap, held from
each exercise date to the next until exercise. Its gains have mean zero whatever the hedge ratio.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lmmtool.engines.monte_carlo.payoffs import TINY, Role
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.jit import kernel, leaf

_DEFLATOR, _SWAP, _NEXT_SWAP, _NEXT_BOND, _COUPONS, _FEATURES = map(int, Role)
_EDGE = 4.0  # beyond this many deviations a variable is held constant, so that no polynomial runs away
PATHS_PER_TERM = 10
_HEDGE_PATHS = 4096
_PARTS = 4
_CHUNK = 128  # paths whose basis is built at once, in the first-level cache


class Policy(NamedTuple):
    centres: Array  # [exercise, feature]
    scales: Array
    holding: Array  # [exercise, term]
    hedges: Array  # [exercise, power]
    first_hedge: float
    structured: bool  # otherwise the exercise value is known, and nobody exercises out of the money


def _terms(features: int) -> int:
    return 3 + 2 * features + features * (features + 1) // 2


@leaf
def _fill_basis(values: Array, rows: Array, policy: Policy, k: int, paths: Array, basis: Array) -> None:
    """[term, path] for up to a chunk of paths; the columns beyond them are zero."""
    count, size = policy.centres.shape[1], len(paths)
    one, first, last = basis[0], basis[1], basis[len(basis) - 1]
    for f in range(-1, count):
        source, target = values[rows[k, _FEATURES + f] if f >= 0 else rows[k, _DEFLATOR]], basis[1 + f]
        for n in range(size):
            target[n] = source[np.uint64(paths[n])]
    for n in range(_CHUNK):
        last[n], one[n] = 1 / (one[n] + TINY), 1.0 if n < size else 0.0
    term = 1 + count
    for f in range(count):
        x, centre, scale = basis[1 + f], policy.centres[k, f], policy.scales[k, f]
        for n in range(_CHUNK):
            x[n] = min(max((x[n] * last[n] - centre) * scale, -_EDGE), _EDGE) if n < size else 0.0
        for g in range(f + 2):
            other, target = basis[1 + g if g <= f else term - 1], basis[term]
            for n in range(_CHUNK):
                target[n] = x[n] * other[n]
            term += 1
    fourth = basis[term]
    for n in range(_CHUNK):
        square = first[n] * first[n]
        fourth[n], last[n] = square * square, square * square * first[n]


@kernel
def _normal_equations(
    values: Array, rows: Array, policy: Policy, k: int, paths: Array, target: Array
) -> tuple[Array, Array]:
    terms = policy.holding.shape[1]
    gram, moments, basis = np.zeros((terms, terms)), np.zeros(terms), np.zeros((terms, _CHUNK))
    for start in range(0, len(paths), _CHUNK):
        _fill_basis(values, rows, policy, k, paths[start : start + _CHUNK], basis)
        own = target[start : start + _CHUNK]
        for a in range(terms):
            total = 0.0
            for n in range(len(own)):
                total += basis[a, n] * own[n]
            moments[a] += total
            for b in range(a + 1):
                total = 0.0
                for n in range(_CHUNK):
                    total += basis[a, n] * basis[b, n]
                gram[a, b] = gram[b, a] = gram[a, b] + total
    return gram, moments


@kernel
def exercising(values: Array, rows: Array, policy: Policy, k: int, undecided: Array) -> Array:
    """The indices of the undecided paths that exercise at exercise k."""
    paths, count, swap = np.empty(values.shape[1] + 1, np.int64), 0, values[rows[k, _SWAP]]
    for p in range(values.shape[1]):
        paths[count] = p
        count += undecided[p] & (policy.structured | (swap[p] > 0))
    basis, advantages, chosen = np.zeros((policy.holding.shape[1], _CHUNK)), np.empty(_CHUNK), 0
    for start in range(0, count, _CHUNK):
        end = min(start + _CHUNK, count)
        _fill_basis(values, rows, policy, k, paths[start:end], basis)
        for n in range(_CHUNK):
            advantages[n] = 0.0
        for term in range(len(basis)):
            coefficient = policy.holding[k, term]
            for n in range(_CHUNK):
                advantages[n] += coefficient * basis[term, n]
        for n in range(end - start):
            paths[chosen] = paths[start + n]
            chosen += advantages[n] < 0
    return paths[:chosen]


@kernel
def _hedge_terms(values: Array, rows: Array, policy: Policy, k: int) -> tuple[Array, Array]:
    """The hedge's gain to the next exercise date, and the bounded moneyness that its ratio depends on."""
    gains, moneyness = np.empty(values.shape[1]), np.empty(values.shape[1])
    swap, deflator, now, then = rows[k, _FEATURES], rows[k, _DEFLATOR], rows[k, _NEXT_SWAP], rows[k + 1, _SWAP]
    centre, scale = policy.centres[k, 0], policy.scales[k, 0]
    for p in range(values.shape[1]):
        x = (values[swap, p] / (values[deflator, p] + TINY) - centre) * scale
        gains[p], moneyness[p] = values[then, p] - values[now, p], x / np.sqrt(2 + x * x)
    return gains, moneyness


@kernel
def _hedge_gains(values: Array, rows: Array, policy: Policy, k: int) -> Array:
    gains, moneyness = _hedge_terms(values, rows, policy, k)
    a, b, c, d = policy.hedges[k]
    for p in range(len(gains)):
        x = moneyness[p]
        gains[p] *= a + x * (b + x * (c + x * d))
    return gains


@kernel
def follow(values: Array, rows: Array, policy: Policy, first: int, hold_first: bool) -> tuple[Array, Array, Array]:
    """From exercise `first` on: each path's hedged payoff, its exercise (one past the last for none), and its weight
    in the measure that rolls from one exercise date to the next."""
    count, paths = len(rows), values.shape[1]
    payoffs, stops, weights = np.zeros(paths), np.full(paths, count), values[rows[first, _DEFLATOR]].copy()
    alive = np.ones(paths, np.bool_)
    for k in range(first, count):
        if k > first or not hold_first:
            for p in exercising(values, rows, policy, k, alive):
                alive[p], stops[p] = False, k
                payoffs[p] += values[rows[k, _SWAP], p] + (values[rows[k, _COUPONS], p] if policy.structured else 0.0)
        if k + 1 < count:
            gains = _hedge_gains(values, rows, policy, k)
            bought, repaid = rows[k, _NEXT_BOND], rows[k + 1, _DEFLATOR]
            for p in range(paths):
                payoffs[p] -= gains[p] if alive[p] else 0.0
                weights[p] *= values[repaid, p] / (values[bought, p] + TINY) if alive[p] else 1.0
    return payoffs, stops, weights


def _solve(gram: Array, moments: Array) -> Array:
    # Bond prices are nearly collinear; the ridge settles the directions that the paths do not.
    return np.linalg.solve(gram + np.diag(1e-11 * (gram[0, 0] + gram.diagonal())), moments)


def _standardise(values: Array, rows: Array, policy: Policy, k: int, paths: Array) -> None:
    some = paths[:1024]
    raw = values[rows[k, _FEATURES:, None], some] / (values[rows[k, _DEFLATOR], some] + TINY)
    centres, deviations = raw.mean(axis=1), raw.std(axis=1)
    varies = deviations > 1e-10 * np.abs(centres)
    policy.centres[k], policy.scales[k] = centres, varies / np.where(varies, deviations, 1.0)


def train(
    values: Array, rows: Array, structured: bool, hedged: bool, spread: Callable[..., Iterator[Any]] = map
) -> Policy:
    """`spread` is a map that may use threads. The parts that it is given do not depend on how many."""
    count, features, paths = len(rows), rows.shape[1] - _FEATURES, values.shape[1]
    shape = (count, features)
    policy = Policy(
        np.zeros(shape), np.zeros(shape), np.zeros((count, _terms(features))), np.zeros((count, 4)), 0.0, structured
    )
    realised, everyone = np.zeros(paths), np.ones(paths, bool)
    for k in range(count - 1, -1, -1):
        deflator = values[rows[k, _DEFLATOR]] + TINY
        payoff = values[rows[k, _SWAP]] + values[rows[k, _COUPONS]] if structured else values[rows[k, _SWAP]]
        candidates = np.arange(paths) if structured else np.flatnonzero(payoff > 0)
        plenty = len(candidates) >= PATHS_PER_TERM * policy.holding.shape[1]
        _standardise(values, rows, policy, k, candidates if plenty else np.arange(paths))
        if hedged and k + 1 < count:
            gains, x = (part[:_HEDGE_PATHS] for part in _hedge_terms(values, rows, policy, k))
            moves = gains / deflator[:_HEDGE_PATHS]
            size, powers = np.sqrt(moves @ moves / len(moves)) or 1.0, np.array([np.ones(len(x)), x, x * x, x * x * x])
            design = np.concatenate([powers, powers * (moves / size)])
            policy.hedges[k] = (
                _solve(design @ design.T, design @ (realised[:_HEDGE_PATHS] / deflator[:_HEDGE_PATHS]))[4:] / size
            )
            realised -= _hedge_gains(values, rows, policy, k)
        if len(candidates) < 4 or (k + 1 == count and not structured):
            policy.holding[k, 0] = -1.0
        else:
            parts = [
                np.array_split(whole, _PARTS) for whole in (candidates, ((realised - payoff) / deflator)[candidates])
            ]
            sums = spread(partial(_normal_equations, values, rows, policy, k), *parts)
            gram, moments = (np.sum(own, axis=0) for own in zip(*sums))
            # Failing that, the terms in the first variable alone: itself, and on structured coupons its square.
            used = np.arange(len(gram)) if plenty else np.array([0, 1, 1 + features][: 2 + structured])
            policy.holding[k, used] = _solve(gram[np.ix_(used, used)], moments[used])
        exercise = exercising(values, rows, policy, k, everyone)
        realised[exercise] = payoff[exercise]
    swap = values[rows[0, _SWAP]] - values[rows[0, _SWAP]].mean()
    varies = hedged and swap.std() > 1e-10 * abs(values[rows[0, _SWAP], 0])
    return policy._replace(first_hedge=float(swap @ realised / (swap @ swap)) if varies else 0.0)
