"""One stretch's least squares: the fit at its end, and then that at its start, with a hedge between the two.

Paths count by their numeraire, so a fit keeps its target's mean. The start's fit is the end's plus a correction, which
gives it a shape where its own paths have not yet spread. Where the targets are mostly noise, the penalties keep both
fits simple. The hedge's gains have no mean. They are taken out of the targets, which is what keeps the noise of all
earlier fits low.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from lmmtool.engines.exposure.basis import HEDGE_TERMS, SPLINES, Basis, design
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.rows import single

_SCALING_PATHS, _TAIL = 2048, 0.001
_LEAST_CHANGE = 1e-5  # of a variable, over its size: below it there is only rounding
_LEAST_VARIANCE = 1e-3  # of a direction among standardised variables
_ALIKE = 0.98  # a squared correlation
_USUAL_PATHS = 8192
# Penalties, as so many of those paths: on the splines' bends and slopes, and on the size of the other terms.
_AT_END, _AT_START = (0.1, 0.002, 0.05), (1.0, 0.3, 1.0)
_FOR_NOISE = (30.0, 0.0, 10.0)  # as so many paths more, times the ratio of noise to signal
_MOST_NOISE = 100.0


def _range(values: Array) -> tuple[Array, Array]:
    """Of nearly all of each row."""
    ordered = np.sort(values[:, :_SCALING_PATHS], axis=1)
    tail = int(_TAIL * ordered.shape[1])
    return ordered[:, tail], ordered[:, -1 - tail]


def _directions(variables: Array, index: Array | None, splined: int, features: int) -> Array:
    """[feature, variable]. The first is the best line for the `index`, or else the first variable. What the splined
    ones leave of the others goes into principal components."""
    centred = variables - variables.mean(axis=1, keepdims=True)
    deviations = centred.std(axis=1)
    scales = (deviations > _LEAST_CHANGE * np.abs(variables).mean(axis=1)) / np.maximum(deviations, 1e-30)
    standard = centred * scales[:, None]
    covariance, directions = standard @ standard.T / standard.shape[1], np.eye(features, len(variables))
    if index is not None and index.any():
        line = np.linalg.solve(covariance + _LEAST_VARIANCE * np.eye(len(scales)), standard @ index)
        directions[0] = line / np.sqrt(line @ covariance @ line + 1e-300)
    if splined > 1 and (directions[0] @ covariance[1]) ** 2 > _ALIKE:
        # Two splines of nearly one variable would fit the rounding between them, with large and opposite terms.
        directions[0], directions[1] = directions[1], 0.0
    shared = directions[:splined] @ covariance
    left = np.eye(len(scales)) - shared.T @ np.linalg.solve(
        shared @ directions[:splined].T + _LEAST_VARIANCE * np.eye(splined), directions[:splined]
    )
    variances, others = np.linalg.eigh(left @ covariance @ left.T)
    others = ((others * (variances > 3 * _LEAST_VARIANCE)).T @ left)[::-1][: features - splined]
    directions[splined:] = 0.0
    directions[splined : splined + len(others)] = others
    return np.asarray(directions * scales)


def transform_of(basis: Basis, features: int, seen: Array, variables: Array, index: Array | None) -> Array:
    """[feature, ratio + 1], from some paths' [slot, path] at a stretch's end. The `index` is deflated."""
    seen = seen if index is not None else seen[:, :_SCALING_PATHS]
    ratios = seen[basis.tops] / np.where(basis.bottoms[:, None] < 0, np.float32(1), seen[basis.bottoms] + 1e-30)
    lines = variables
    if len(variables) > 1:
        # A path whose rates have exploded would decide every direction.
        values = np.clip((values := variables @ ratios).T, *_range(values)).T
        lines = _directions(values, None if index is None else index.astype(float), basis.splined, features) @ variables
    low, high = _range(lines @ ratios[:, :_SCALING_PATHS])
    varies = high - low > _LEAST_CHANGE * (np.abs(high) + np.abs(low))
    scales = 2 * varies / np.where(varies, high - low, 1.0)
    return single(np.column_stack([lines * scales[:, None], -scales * (high + low) / 2]))


@cache
def _penalty(splined: int, terms: int, weights: tuple[float, float, float]) -> Array:
    bends, slopes = (np.diff(np.eye(SPLINES), order, axis=0) for order in (2, 1))
    penalty = weights[2] * np.diag(1.0 * (np.arange(terms) >= SPLINES))
    for first in range(0, splined * SPLINES, SPLINES):
        own = slice(first, first + SPLINES)
        penalty[own, own] += weights[0] * bends.T @ bends + weights[1] * slopes.T @ slopes
    return np.asarray(penalty + 1e-9 * np.eye(terms))


class _End(NamedTuple):
    """Its rows are times the root of the numeraire, and its targets over it."""

    design: Array  # [term, path]
    gram: Array
    penalty: Array
    products: Array  # [term, target]
    squares: float  # of the targets

    def with_noise(self, ratio: float, splined: int) -> "_End":
        return self._replace(penalty=self.penalty + ratio * _penalty(splined, len(self.gram), _FOR_NOISE))

    @property
    def noise(self) -> float:
        """The variance that a fit leaves, over what it explains. The first splines add up to one."""
        fitted = float(np.vdot(np.linalg.solve(self.gram + self.penalty, self.products), self.products))
        level = float(np.sum(self.products[:SPLINES].sum(axis=0) ** 2) / self.gram[:SPLINES, :SPLINES].sum())
        left = max(self.squares - fitted, 0.0)
        return left / max(fitted - level, left / _MOST_NOISE, 1e-300)


def _end(basis: Basis, transform: Array, seen: Array, factors: Array, targets: Array, is_start: bool) -> _End:
    rows = design(basis, transform, seen, factors, len(targets))
    count = len(rows) - len(targets)
    rows[count:] = targets
    gram, weight = (rows @ rows.T).astype(float), max(seen.shape[1] / _USUAL_PATHS, 1.0)
    penalty = weight * _penalty(basis.splined, count, _AT_START if is_start else _AT_END)
    return _End(rows[:count], gram[:count, :count], penalty, gram[:count, count:], float(gram[count:, count:].trace()))


class StretchFit:
    def __init__(
        self,
        basis: Basis,
        transform: Array,
        seen: Array,
        hedges: Array,
        targets: Array,
        signs: Array,
        paths: Array | None,
    ) -> None:
        """`seen` is [slot, end, path]. The hedges' gains and the targets are deflated. It is of the `paths` alone."""
        self._terms, self._signs, self._given = basis.terms, signs, (basis, transform, seen[:, 0])
        self._roots = np.sqrt(seen[0]) if paths is None else np.sqrt(seen[0]) * paths
        self._inverses = self._roots / seen[0]
        hedges = hedges * self._inverses[0]
        self._sizes = 1 / (np.sqrt(np.einsum("hp,hp->h", hedges, hedges) / hedges.shape[1]) + np.float32(1e-18))
        factors = np.concatenate([self._roots[:1], hedges * self._sizes[:, None]])
        start = _end(basis, transform, seen[:, 0], factors, targets * self._inverses[0], True)
        last = _end(basis, transform, seen[:, 1], self._roots[1:], targets * self._inverses[1], False)
        noise = last.noise
        self._start, self._last = start, last = (
            start.with_noise(noise, basis.splined),
            last.with_noise(noise, basis.splined),
        )
        at_end = np.linalg.solve(last.gram + last.penalty, last.products)
        whole = np.linalg.solve(start.gram + start.penalty, start.products + start.penalty[:, : len(at_end)] @ at_end)
        self._hedge = single(whole[len(at_end) :].T)
        self.gains = self._hedge @ start.design[len(at_end) :] * self._roots[0]  # [target, path]
        ends = [self._kept_mean(whole[: len(at_end)].T, 0), self._kept_mean(at_end.T, 1)]
        self.coefficients, self.values = np.array([each for each, _ in ends]), ends[0][1]

    def _kept_mean(self, coefficients: Array, end: int) -> tuple[Array, Array]:
        """Where a fit has the wrong sign it counts as zero. It is scaled to keep its mean. Also the deflated values."""
        values = single(coefficients) @ (self._start, self._last)[end].design[: self._terms] * self._roots[end]
        for target in np.flatnonzero(self._signs).tolist():
            row, sign = values[target], self._signs[target]
            mean = sign * row.sum(dtype=float)
            (np.maximum if sign > 0 else np.minimum)(row, 0, out=row)
            scale = max(mean, 0.0) / (sign * row.sum(dtype=float) + 1e-300)
            row *= np.float32(scale)
            coefficients[target] *= scale
        return coefficients, values

    def hedge_bars(self, gain_bars: Array) -> Array:
        """[hedge, path]: from the derivatives to the `gains`, those to what each hedge gains. Its ratio is held."""
        basis, transform, seen = self._given
        # With gains of one, the hedge's terms are the powers of the first feature.
        powers = design(basis, transform, seen, np.array([self._roots[0] > 0] * 2), 0)[-HEDGE_TERMS:]
        by_term = (self._hedge.T @ single(gain_bars)).reshape(len(self._sizes), HEDGE_TERMS, -1)
        return np.asarray(np.einsum("hkp,kp,h->hp", by_term, powers, self._sizes))

    def influences(self, coefficient_bars: Array) -> Array:
        """[end, target, path]: from the derivatives to the coefficients, those to each path's deflated residual."""
        start, last, terms = self._start, self._last, self._terms
        bars = np.zeros((len(start.gram), len(self._signs)))
        bars[:terms] = coefficient_bars[0].T
        at_start = np.linalg.solve(start.gram + start.penalty, bars)
        at_end = np.linalg.solve(last.gram + last.penalty, coefficient_bars[1].T + (start.penalty @ at_start)[:terms])
        return np.array(
            [single(at_start.T) @ start.design * self._inverses[0], single(at_end.T) @ last.design * self._inverses[1]]
        )
