"""Fitting the exercise rule and its hedge (exercise.py) by least squares, from the last exercise back to the first.

The paths come in the blocks in which they were simulated. Threads would gain little by sharing them, since they would
have to meet at every exercise; pricing.py gives the other threads other deals, or the paths that will price.
"""

import math
from collections.abc import Sequence
from concurrent.futures import CancelledError
from threading import Event

import numpy as np

from lmmtool.engines.monte_carlo.coupon_rows import TINY
from lmmtool.engines.monte_carlo.exercise import Policy, fill_basis, hedge_gains, keep_exercising, moneyness_of_path
from lmmtool.engines.monte_carlo.payoffs import Role
from lmmtool.numerics.arrays import Array, aligned
from lmmtool.numerics.compiler.jit import leaf, lean_kernel, unsigned
from lmmtool.numerics.compiler.lanes import LANES

PATHS_PER_TERM = 10
BLOCK = 4096  # paths. The first block is enough for the hedge's four coefficients
_DEFLATOR, _SWAP, _NEXT_SWAP, _, _COUPONS, _FEATURES = map(int, Role)
_CHUNK = 15 * LANES  # paths whose basis is held at once. Rows of a power of two would evict each other from the cache
_SCALING_PATHS = 1024
_DOUBTFUL, _SOUND = 3.0, 6.0  # F statistics: what a fit explains, over what it would explain of mere noise


@leaf
def _add_products(terms: Array, size: int, gram: Array) -> None:
    """To the lower triangle, three rows by three. On so few rows BLAS takes over twice as long."""
    for i in range(0, len(terms), 3):
        for j in range(0, i + 1, 3):
            aa = ab = ac = ba = bb = bc = ca = cb = cc = 0.0
            for n in range(size):
                a, b, c = terms[i, n], terms[i + 1, n], terms[i + 2, n]
                x, y, z = terms[j, n], terms[j + 1, n], terms[j + 2, n]
                aa, ab, ac = aa + a * x, ab + a * y, ac + a * z
                ba, bb, bc = ba + b * x, bb + b * y, bc + b * z
                ca, cb, cc = ca + c * x, cb + c * y, cc + c * z
            sums = aa, ab, ac, ba, bb, bc, ca, cb, cc
            for k in range(9):
                gram[i + k // 3, j + k % 3] += sums[k]


@leaf
def _candidates(values: Array, rows: Array, policy: Policy, k: int, paths: Array) -> int:
    swap, count = values[rows[k, _SWAP]], unsigned(0)
    for p in range(len(swap)):
        paths[count] = p
        count += unsigned(policy.structured | (swap[p] > 0))
    return int(np.int64(count))


@lean_kernel
def _step_back(
    values: Array, rows: Array, policy: Policy, k: int, out: Array, paths: Array, terms: Array, gram: Array
) -> None:
    """Apply the rule of exercise k + 1 to the realised values, which are the first row of `out`. Unless `gram` is
    empty, then hedge them from exercise k, and add up its normal equations, with the target as one more term."""
    realised, gains, target = out[0], out[1], terms[policy.holding.shape[1]]
    if k + 1 < len(rows):
        swap, coupons = values[rows[k + 1, _SWAP]], values[rows[k + 1, _COUPONS] if policy.structured else 0]
        count = _candidates(values, rows, policy, k + 1, paths)
        for n in range(keep_exercising(values, rows, policy, k + 1, paths, count, terms)):
            realised[paths[n]] = swap[paths[n]] + (coupons[paths[n]] if policy.structured else 0.0)
    if not len(gram):
        return
    if k + 1 < len(rows):
        hedge_gains(values, rows, policy, k, gains)
        for p in range(len(realised)):
            realised[p] -= gains[p]
    swap, coupons = values[rows[k, _SWAP]], values[rows[k, _COUPONS] if policy.structured else 0]
    deflator, advantages = values[rows[k, _DEFLATOR]], gains
    for p in range(len(realised)):
        advantages[p] = (realised[p] - swap[p] - (coupons[p] if policy.structured else 0.0)) / (deflator[p] + TINY)
    count = _candidates(values, rows, policy, k, paths)
    for start in range(0, count, _CHUNK):
        size = min(count - start, _CHUNK)
        fill_basis(values, rows, policy, k, paths[start:], size, terms)
        for n in range(size):
            target[n] = advantages[paths[start + n]]
        _add_products(terms, size, gram)


class _Block:
    """Some paths, with what following the rule from the current exercise on has realised on each."""

    def __init__(self, values: Array, rows: Array, policy: Policy) -> None:
        self.values, self._rows, self._policy = values, rows, policy
        self._out, self._paths = aligned(2, values.shape[1]), np.zeros(values.shape[1], int)
        self._terms = aligned(3 * (policy.holding.shape[1] // 3 + 1), _CHUNK)
        self.realised = self._out[0]

    def _step(self, k: int, size: int) -> Array:
        gram = np.zeros((size, size))
        _step_back(self.values, self._rows, self._policy, k, self._out, self._paths, self._terms, gram)
        return gram

    def exercise(self, k: int) -> None:
        """To do it twice is harmless."""
        self._step(k - 1, 0)

    def normal_equations(self, k: int) -> Array:
        return self._step(k, len(self._terms))


@lean_kernel
def _solve(gram: Array, out: Array) -> None:
    """Normal equations in a lower triangle, which this uses up. The target is the term after those of `out`."""
    size, paths = len(out), gram[0, 0]
    for i in range(size):
        # Bond prices are nearly collinear; the ridge settles the directions that the paths do not.
        gram[i, i] += 1e-11 * (paths + gram[i, i])
    for k in range(size):
        for i in range(k + 1, size + 1):
            share = gram[i, k] / gram[k, k]
            for j in range(k + 1, min(i + 1, size)):
                gram[i, j] -= share * gram[j, k]
    for k in range(size - 1, -1, -1):
        rest = gram[size, k]
        for i in range(k + 1, size):
            rest -= gram[i, k] * out[i]
        out[k] = rest / gram[k, k]


def _regression(gram: Array, terms: int) -> Array:
    """Days before a decision the paths have hardly parted, and a polynomial would fit their later noise. It would then
    decide wrongly on many paths, however plain the case. So a fit that explains little gives way to a straight line."""
    paths, products, squares, of_line = gram[0, 0], gram[terms, :terms].copy(), gram[terms, terms], [0, 1, terms]
    line, full, used = np.zeros(terms), np.empty(terms), np.count_nonzero(gram.diagonal()[:terms])
    small = gram[np.ix_(of_line, of_line)]
    _solve(gram, full)
    fitted = full @ products
    signal, noise = (fitted - products[0] ** 2 / paths) * (paths - used), (squares - fitted) * (used - 1)
    if signal >= _SOUND * noise or noise <= 0:
        return full
    _solve(small, line[:2])
    return np.asarray(line + max(signal / noise - _DOUBTFUL, 0) / (_SOUND - _DOUBTFUL) * (full - line))


def _first_paths(blocks: Sequence[Array], roles: Array, wanted: int, in_the_money: bool) -> Array:
    """[feature, path] on so many paths, or on all if there are fewer."""
    found = []
    for values in blocks:
        paths = (np.flatnonzero(values[roles[_SWAP]] > 0) if in_the_money else np.arange(values.shape[1]))[:wanted]
        found.append(values[roles[_FEATURES:]].take(paths, axis=1) / (values[roles[_DEFLATOR]].take(paths) + TINY))
        if not (wanted := wanted - len(paths)):
            break
    return np.concatenate(found, axis=1)


def _standardise(blocks: Sequence[Array], rows: Array, policy: Policy, k: int) -> int:
    """Returns the number of paths that might exercise, as far as that decides which terms are fitted."""
    plenty = PATHS_PER_TERM * policy.holding.shape[1]
    raw = _first_paths(blocks, rows[k], max(plenty, _SCALING_PATHS), not policy.structured)
    count = len(raw.T)
    raw = raw[:, :_SCALING_PATHS] if count >= plenty else _first_paths(blocks, rows[k], _SCALING_PATHS, False)
    centres, deviations = raw.mean(axis=1), raw.std(axis=1)
    varies = deviations > 1e-10 * np.abs(centres)
    policy.centres[k], policy.scales[k] = centres, varies / np.where(varies, deviations, 1.0)
    return count


@lean_kernel
def _hedge_terms(values: Array, rows: Array, policy: Policy, k: int, realised: Array, terms: Array) -> float:
    """A cubic in the moneyness, the same times the next swap's move, and the target. Returns that move's scale."""
    swap, deflator, now, then = rows[k, _FEATURES], rows[k, _DEFLATOR], rows[k, _NEXT_SWAP], rows[k + 1, _SWAP]
    centre, scale, squares = policy.centres[k, 0], policy.scales[k, 0], 0.0
    for p in range(len(realised)):
        terms[4, p] = (values[then, p] - values[now, p]) / (values[deflator, p] + TINY)
        squares += terms[4, p] ** 2
    size = math.sqrt(squares / len(realised)) or 1.0
    for p in range(len(realised)):
        terms[1, p] = moneyness_of_path(values[swap, p], values[deflator, p], centre, scale)
    for p in range(len(realised)):
        terms[0, p], terms[4, p], terms[8, p] = 1.0, terms[4, p] / size, realised[p] / (values[deflator, p] + TINY)
    for row in (2, 3, 5, 6, 7):
        for p in range(len(realised)):
            terms[row, p] = terms[row - 1, p] * terms[1, p]
    return size


def _fit_hedge(block: _Block, rows: Array, policy: Policy, k: int) -> None:
    terms, coefficients = np.empty((9, len(block.realised))), np.empty(8)
    size = _hedge_terms(block.values, rows, policy, k, block.realised, terms)
    _solve(terms @ terms[:-1].T, coefficients)
    policy.hedges[k] = coefficients[4:] / size


def blank_policy(rows: Array, structured: bool) -> Policy:
    count, features = len(rows), rows.shape[1] - _FEATURES
    shape, terms = (count, features), 3 + 2 * features + features * (features + 1) // 2
    return Policy(np.zeros(shape), np.zeros(shape), np.zeros((count, terms)), np.zeros((count, 4)), 0.0, structured)


def train(
    values: Sequence[Array],
    rows: Array,
    structured: bool,
    hedged: bool,
    stop: Event | None = None,
    sides: Sequence[float] = (),
    barred: Sequence[bool] = (),
) -> Policy:
    """`values` has a [row, path] array for each block. Ctrl-C reaches only the main thread, which then sets `stop`.

    Where its side is -1 the other party decides, who exercises if holding is better for the first.
    Nobody exercises where it is `barred`.
    """
    policy = blank_policy(rows, structured)
    (count, terms), features = policy.holding.shape, policy.centres.shape[1]
    blocks = [_Block(block, rows, policy) for block in values]
    counts = [_standardise(values, rows, policy, k) for k in range(count)]
    for k in range(count - 1, -1, -1):
        if stop and stop.is_set():
            raise CancelledError
        if hedged and k + 1 < count:
            blocks[0].exercise(k + 1)
            _fit_hedge(blocks[0], rows, policy, k)
        gram = np.add.reduce([block.normal_equations(k) for block in blocks])
        if barred and barred[k]:
            policy.holding[k, 0] = 1.0
            continue
        if counts[k] < 4 or (k + 1 == count and not structured):
            policy.holding[k, 0] = -1.0
            continue
        if counts[k] < PATHS_PER_TERM * terms:
            # With few paths, the terms in the first variable alone: itself, and on structured coupons its square.
            unused = np.setdiff1d(np.arange(terms), [0, 1, 1 + features][: 2 + structured])
            gram[unused] = gram[:, unused] = 0.0
        policy.holding[k] = _regression(gram, terms)
        policy.holding[k] *= sides[k] if sides else 1.0
    for block in blocks:
        block.exercise(0)
    first_swap = np.concatenate([block[rows[0, _SWAP]] for block in values])
    swap, realised = first_swap - first_swap.mean(), np.concatenate([block.realised for block in blocks])
    varies = hedged and swap.std() > 1e-10 * abs(first_swap[0])
    return policy._replace(first_hedge=float(swap @ realised / (swap @ swap)) if varies else 0.0)
