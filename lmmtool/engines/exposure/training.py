"""Fitting a trade's value and its exercise rule on paths of their own, from its last stretch back to today.

The targets are what each path goes on to realise. The right's is that of a holder who has not yet exercised, so every
path serves every date. Paths whose rule has knocked out, or in, or used its exercises, are classes with fits of their
own.
"""

from dataclasses import dataclass

import numpy as np

from lmmtool.engines.exposure.basis import Basis, Fits, Uses, fitted
from lmmtool.engines.exposure.fixed import Fixed
from lmmtool.engines.exposure.regression import StretchFit, transform_of
from lmmtool.numerics.arrays import Array, Value
from lmmtool.numerics.rows import plus_rows, row_of, rows_of, single, stacked
from lmmtool.numerics.tape import plain, record, total, where

_NEAR, _NEAR_OF_FEWER = 0.1, 0.25  # of all paths, and of the usual margin on the boundary's rarer side
_MARGIN_PATHS = 2048
_BOTH_ENDS = np.arange(2)


def classes_of(state: list[Value], bits: Array, paths: int) -> Array:
    """A number for each path, from the parts of the rule's state that are zero or one."""
    return np.asarray(sum((bit * plain(part) for bit, part in zip(bits, state) if bit), np.zeros(paths)))


@dataclass(frozen=True, eq=False)
class Regressions:
    basis: Basis
    fits: Fits
    firsts: Array  # [stretch + 1]: its first fit, which is of its largest class
    classes: Array  # by fit
    bits: Array  # [stretch, part of the state]
    widths: Array  # by exercise: of the margins that count as near its boundary


def _width(margins: Array) -> float:
    margins = margins[:_MARGIN_PATHS]
    fewer = min(margins[margins > 0], -margins[margins < 0], key=len)
    if not len(fewer):
        return 0.0
    sizes, fewer = np.sort(np.abs(margins)), np.sort(fewer)
    return float(min(sizes[int(_NEAR * len(sizes))], _NEAR_OF_FEWER * fewer[len(fewer) // 2]))


class _Walk:
    """Back through the stretches. With the derivatives to the coefficients, it also sums what they make of each
    path."""

    def __init__(self, fixed: Fixed, earlier: tuple[Regressions, Array] | None) -> None:
        self.fixed, self.layout, self.paths, self._earlier = fixed, fixed.layout, fixed.block.paths, earlier
        layout, claims = self.layout, self.layout.claims
        self.basis, self._features = layout.features.basis(fixed.state_size)
        self._moments, self._segments = fixed.block.moments(layout.knots), layout.segments(layout.knots)
        regressed = np.flatnonzero(claims.is_regressed)
        self._cash = fixed.as_they_fix(regressed - claims.linear)
        self._fix_at, self._counts = claims.starts[regressed], claims.weighed[:, regressed]
        self._cash_signs = 1.0 * (plain(self._cash) >= 0).all(axis=1) - (plain(self._cash) <= 0).all(axis=1)
        self._is_paying = plain(self._cash).any(axis=1)
        self._gains = fixed.bundles(layout.gains, fixed.moments, layout.decided_at)
        self._realised: Value = self._zeros()  # [target, path]
        self._expected = self._zeros()
        self._index: Array | None = None
        self.widths, self.weighted = np.zeros(len(claims.days)), list[Value]()
        self.stretches: list[tuple[Array, list[tuple[float, Array, Array, Array]]]] = []
        for knot in range(len(layout.knots) - 1, 0, -1):
            self._decide(layout.knots[knot])
            self._fit(knot - 1, self._carry(knot))

    def _zeros(self, rows: int = 0) -> Array:
        return np.zeros((rows or self.layout.target_count, self.paths), np.float32)

    def _decide(self, time: float) -> None:
        layout, claims = self.layout, self.layout.claims
        for k in np.flatnonzero(claims.days == time)[::-1].tolist():
            rows, targets, signs = layout.regressed.rows(layout.gains[k : k + 1])
            expected = plain(self._gains)[k] + single(signs) @ self._expected[targets]
            gain = plus_rows(row_of(self._gains, k), rows, self._realised, targets, signs)
            margins = np.float32(claims.sides[k]) * (expected - self._expected[0])
            is_taken = np.zeros((layout.target_count, self.paths), bool)
            is_taken[0], self.widths[k] = margins > 0, _width(margins)
            self._expected, self._realised = (
                np.where(is_taken, expected, self._expected),
                where(is_taken, gain, self._realised),
            )
            self._index = plain(gain)[0]

    def _carry(self, knot: int) -> Array:
        """Into the stretch that ends here, with the claims that fix at its end. Returns each target's sign."""
        layout, time = self.layout, self.layout.knots[knot]
        signs = np.zeros(layout.target_count)
        signs[0] = bool(len(layout.claims.days)) and not layout.is_game
        if not layout.features.is_structured:
            return signs
        before, after = layout.targets[self._segments[knot - 1 : knot + 1]]
        # The last state that has a target stands for it, as one that is still to come has that of none.
        targets, from_last = np.unique(before[::-1], return_index=True)
        states = len(before) - 1 - from_last
        targets, states, rights = targets[targets >= 0], states[targets >= 0], [0] * bool(len(layout.claims.days))
        going_on = after[states] >= 0
        sources, kept = (np.array([*rights, *each[going_on]], int) for each in (after[states], targets))
        carried = plus_rows(self._zeros(), kept, self._realised, sources, np.ones(len(kept)))
        counts = self._counts[states] * self._is_paying
        rows, claims = np.nonzero(counts * (self._fix_at == time))
        self._realised = plus_rows(carried, targets[rows], self._cash, claims, counts[rows, claims])
        for target, own in zip(targets.tolist(), counts * (self._fix_at >= time)):
            each = np.sign(own[own != 0]) * self._cash_signs[own != 0]
            signs[target] = each[0] if len(set(each.tolist())) == 1 else 0.0
        return signs

    def _fit(self, stretch: int, signs: Array) -> None:
        features, basis, fixed = self.layout.features, self.basis, self.fixed
        seen = fixed.seen(np.array([stretch] * 2), self._moments, stretch + _BOTH_ENDS)
        ends, targets = plain(seen).reshape(-1, 2, self.paths), plain(self._realised)
        hedges = self._hedge_gains(seen) * float(features.is_hedged[stretch])
        state = [plain(part) for part in fixed.state(stretch)]
        bits = np.array([2.0**n * bool(np.all((x == 0) | (x == 1))) for n, x in enumerate(state)])
        classes = classes_of(state, bits, self.paths) if bits.any() else np.zeros(1)
        numbers, sizes = np.unique(classes, return_counts=True)
        index = (targets[-1] + targets[0] if self._index is None else self._index) if features.is_structured else None
        variables = features.variables(stretch, len(basis.tops))
        hedged, expected, found = self._realised, self._zeros(), []
        for n, number in enumerate(numbers[np.argsort(-sizes, kind="stable")].tolist()):
            mask = classes == number if len(numbers) > 1 else None
            own = slice(None) if mask is None else mask
            transform = transform_of(
                basis, self._features, ends[:, 1, own], variables, None if index is None else index[own]
            )
            fit = StretchFit(basis, transform, ends, plain(hedges), targets, signs, mask)
            hedged = hedged - record(fit.gains, (hedges, fit.hedge_bars))
            expected += fit.values
            found.append((number, transform, fit.coefficients, signs))
            if self._earlier:
                self._weigh(fit, self._earlier[0].firsts[stretch] + n, seen, hedged)
        self._realised, self._expected = hedged, expected
        self.stretches.append((bits, found))

    def _hedge_gains(self, seen: Value) -> Value:
        """[hedge, path]: of each, bought with the numeraire."""
        rows = 2 * self.layout.features.hedges
        bought, numeraire = rows_of(seen, rows), row_of(seen, 0)
        units: Array = plain(bought) / plain(numeraire)
        return rows_of(seen, rows + 1) - bought - (row_of(seen, 1) - numeraire) * units

    def _weigh(self, fit: StretchFit, number: int, seen: Value, hedged: Value) -> None:
        """A fit moves as the fit of its residuals' moves."""
        assert self._earlier is not None
        regressions, bars = self._earlier
        uses = Uses(np.array([number] * 2), _BOTH_ENDS, 1.0 * _BOTH_ENDS, 2)
        residuals = stacked([hedged, self._realised], self.paths) - fitted(self.basis, regressions.fits, uses, seen)
        self.weighted.append(total(residuals * fit.influences(bars[number]).reshape(-1, self.paths)))


def train(fixed: Fixed) -> Regressions | None:
    """None for a trade that needs none."""
    if len(fixed.layout.knots) < 2:
        return None
    walk = _Walk(fixed, None)
    bits, by_stretch = zip(*reversed(walk.stretches))
    classes, *parts = zip(*(fit for some in by_stretch for fit in some))
    fits, firsts = Fits(*(single(np.array(part)) for part in parts)), np.cumsum([0, *map(len, by_stretch)])
    return Regressions(walk.basis, fits, firsts, np.array(classes), np.array(bits), walk.widths)


def through_training(fixed: Fixed, regressions: Regressions, coefficient_bars: Array) -> Value:
    """On taped training paths: a sum whose derivatives are those that the coefficients pass on. The paths' exercises
    are held, as a value does not depend on them to first order."""
    return sum(_Walk(fixed, (regressions, coefficient_bars)).weighted)
