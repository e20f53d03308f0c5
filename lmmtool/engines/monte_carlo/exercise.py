"""Longstaff and Schwartz's exercise rule, and a control variate that is fitted along with it.

The advantage of holding is regressed on a polynomial in the exercise value, four bond prices, and, where there are
such, the vol state and the coupon just fixed. The control is a hedge in the next co-terminal swap, held from each
exercise date to the next until exercise. Its gains have mean zero whatever the hedge ratio.
"""

from typing import NamedTuple

import numpy as np

from lmmtool.engines.monte_carlo.payoffs import TINY, Role
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.jit import inline, kernel

_DEFLATOR, _SWAP, _NEXT_SWAP, _NEXT_BOND, _COUPONS, _FEATURES = map(int, Role)
_EDGE = 4.0  # beyond this many deviations a variable is held constant, so that no polynomial runs away
_HEDGE_PATHS = 4096


class Policy(NamedTuple):
    centres: Array  # [exercise, feature]
    scales: Array
    holding: Array  # [exercise, term]
    hedges: Array  # [exercise, power]
    first_hedge: float
    structured: bool  # otherwise the exercise value is known, and nobody exercises out of the money


def _terms(features: int) -> int:
    return 3 + 2 * features + features * (features + 1) // 2


@inline
def _fill_basis(values: Array, rows: Array, centres: Array, scales: Array, k: int, p: int, basis: Array) -> None:
    count = centres.shape[1]
    inverse = 1 / (values[rows[k, _DEFLATOR], p] + TINY)
    basis[0] = 1.0
    for f in range(count):
        x = (values[rows[k, _FEATURES + f], p] * inverse - centres[k, f]) * scales[k, f]
        basis[1 + f] = min(max(x, -_EDGE), _EDGE)
    term = 1 + count
    for f in range(count):
        x = basis[1 + f]
        for g in range(f + 1):
            basis[term] = x * basis[1 + g]
            term += 1
        basis[term] = x * x * x
        term += 1
    basis[term] = basis[1] ** 4
    basis[term + 1] = basis[term] * basis[1]


@kernel
def _design(values: Array, rows: Array, policy: Policy, k: int, paths: Array) -> Array:
    centres, scales = policy.centres, policy.scales
    design, basis = np.empty((len(paths), policy.holding.shape[1])), np.empty(policy.holding.shape[1])
    for n in range(len(paths)):
        _fill_basis(values, rows, centres, scales, k, paths[n], basis)
        for term in range(len(basis)):
            design[n, term] = basis[term]
    return design


@kernel
def decide(values: Array, rows: Array, policy: Policy, k: int, undecided: Array) -> Array:
    """Which of the undecided paths exercise at exercise k."""
    centres, scales, holding = policy.centres, policy.scales, policy.holding
    exercise, basis = np.zeros(values.shape[1], np.bool_), np.empty(holding.shape[1])
    for p in range(values.shape[1]):
        if undecided[p] and (policy.structured or values[rows[k, _SWAP], p] > 0):
            _fill_basis(values, rows, centres, scales, k, p, basis)
            advantage = 0.0
            for term in range(len(basis)):
                advantage += holding[k, term] * basis[term]
            exercise[p] = advantage < 0
    return exercise


@kernel
def _hedge_terms(values: Array, rows: Array, policy: Policy, k: int) -> tuple[Array, Array]:
    """The hedge's gain to the next exercise date, and the bounded moneyness that its ratio depends on."""
    gains, moneyness = np.empty(values.shape[1]), np.empty(values.shape[1])
    swap, deflator, now, then = rows[k, _SWAP], rows[k, _DEFLATOR], rows[k, _NEXT_SWAP], rows[k + 1, _SWAP]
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
            exercise = decide(values, rows, policy, k, alive)
            for p in range(paths):
                if exercise[p]:
                    alive[p], stops[p] = False, k
                    payoffs[p] += values[rows[k, _SWAP], p]
                    payoffs[p] += values[rows[k, _COUPONS], p] if policy.structured else 0.0
        if k + 1 < count:
            gains = _hedge_gains(values, rows, policy, k)
            bought, repaid = rows[k, _NEXT_BOND], rows[k + 1, _DEFLATOR]
            for p in range(paths):
                payoffs[p] -= gains[p] if alive[p] else 0.0
                weights[p] *= values[repaid, p] / (values[bought, p] + TINY) if alive[p] else 1.0
    return payoffs, stops, weights


def _regress(design: Array, target: Array) -> Array:
    gram = design.T @ design
    # Bond prices are nearly collinear; the ridge settles the directions that the paths do not.
    gram[np.diag_indices_from(gram)] += 1e-11 * gram[0, 0] + 1e-11 * np.diag(gram)
    return np.linalg.solve(gram, target @ design)


def _standardise(values: Array, rows: Array, policy: Policy, k: int, paths: Array) -> None:
    some = paths[:1024]
    raw = values[rows[k, _FEATURES:, None], some] / (values[rows[k, _DEFLATOR], some] + TINY)
    centres, deviations = raw.mean(axis=1), raw.std(axis=1)
    varies = deviations > 1e-10 * np.abs(centres)
    policy.centres[k], policy.scales[k] = centres, varies / np.where(varies, deviations, 1.0)


def train(values: Array, rows: Array, structured: bool, hedged: bool) -> Policy:
    count, features, paths = len(rows), rows.shape[1] - _FEATURES, values.shape[1]
    shape = (count, features)
    policy = Policy(np.zeros(shape), np.zeros(shape), np.zeros((count, _terms(features))), np.zeros((count, 4)), 0.0, structured)
    realised = np.zeros(paths)
    for k in range(count - 1, -1, -1):
        deflator = values[rows[k, _DEFLATOR]] + TINY
        payoff = values[rows[k, _SWAP]] + values[rows[k, _COUPONS]] if structured else values[rows[k, _SWAP]]
        candidates = np.arange(paths) if structured else np.flatnonzero(payoff > 0)
        plenty = len(candidates) >= 10 * policy.holding.shape[1]
        _standardise(values, rows, policy, k, candidates if plenty else np.arange(paths))
        if hedged and k + 1 < count:
            gains, moneyness = (part[:_HEDGE_PATHS] for part in _hedge_terms(values, rows, policy, k))
            powers, local = np.vander(moneyness, 4, increasing=True), deflator[:_HEDGE_PATHS]
            size = np.sqrt(np.mean((gains / local) ** 2)) or 1.0
            design = np.column_stack([powers, powers * (gains / local / size)[:, None]])
            policy.hedges[k] = _regress(design, realised[:_HEDGE_PATHS] / local)[4:] / size
            realised -= _hedge_gains(values, rows, policy, k)
        design = _design(values, rows, policy, k, candidates)
        if len(candidates) < 4 or (k + 1 == count and not structured):
            policy.holding[k, 0] = -1.0
        else:
            used = design.shape[1] if plenty else 2
            policy.holding[k, :used] = _regress(design[:, :used], ((realised - payoff) / deflator)[candidates])
        exercise = candidates[design @ policy.holding[k] < 0]
        realised[exercise] = payoff[exercise]
    swap = values[rows[0, _SWAP]] - values[rows[0, _SWAP]].mean()
    varies = hedged and swap.std() > 1e-10 * abs(values[rows[0, _SWAP], 0])
    return policy._replace(first_hedge=float(swap @ realised / (swap @ swap)) if varies else 0.0)
