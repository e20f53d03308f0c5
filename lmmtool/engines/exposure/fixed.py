"""What a trade's fixings come to on the paths of one block, and what the claims that they settle are worth."""

from functools import cache

import numpy as np

from lmmtool.engines.exposure.block import Block
from lmmtool.engines.exposure.bridge import Moments
from lmmtool.engines.exposure.layout import Layout
from lmmtool.engines.monte_carlo.coupon_rows import Observed, fixings_and_rates
from lmmtool.numerics.arrays import Array, Value
from lmmtool.numerics.rows import plus_rows, rows_of, stacked
from lmmtool.numerics.sobol import hashed_normals
from lmmtool.numerics.tape import Var, plain, record
from lmmtool.products.payoff import Step, sharp
from lmmtool.products.rules import State, run

_WIDEST = 0.2  # of a condition's deviation across the paths


def smoothed(width: float) -> Step:
    """A sharp step whose derivative is a narrow tent."""

    def step(x: Value) -> Value:
        array = plain(x)
        if not (isinstance(x, Var) and (half := min(width, _WIDEST * float(np.std(array)))) > 1e-7):
            return sharp(x)
        return record(sharp(x), (x, lambda bar: bar * np.maximum(1 - np.abs(array) / half, 0) / half))

    return step


class Fixed:
    def __init__(self, layout: Layout, block: Block, step: Step = sharp) -> None:
        self.layout, self.block, self.moments = layout, block, block.moments(layout.times)
        claims, factors = layout.claims, list[Value]([np.float64(1.0)])
        self._states: list[State] = []
        if layout.coupons:
            paid = list(run(layout.rule, *fixings_and_rates(layout.coupons, self._observed(), step), step))
            factors += [sum(paid[n].rate for n in coupons) for coupons in claims.rate_sums]
            factors += [paid[n].alive for n in claims.gates]
            self._states = [layout.rule.start, *(each.state for each in paid)] if layout.rule else []
        if len(layout.tops):
            top, bottom = (self._observe(legs, self.moments, layout.fixed_at) for legs in (layout.tops, layout.bottoms))
            factors.append(top / bottom)
        self._factors = stacked(factors, block.paths)

    def _observe(self, which: Array, moments: Moments, at: Array) -> Value:
        return self.block.observe(self.layout.portfolios, which, moments, at)

    def _observed(self) -> Observed:
        """Each row has its own place on the tape."""
        layout, block = self.layout, self.block
        values = plain(self._observe(layout.observed, self.moments, layout.observed_at))

        @cache
        def observed(row: int) -> Value:
            if row in layout.normals:
                return hashed_normals(block.bonds.tiles, layout.normals[row])
            own, is_today = slice(row, row + 1), layout.times[layout.observed_at[row]] <= 0
            array = np.full(block.paths, layout.today[row]) if is_today else values[row].astype(float)
            return block.recorded(array, layout.portfolios, layout.observed[own], self.moments, layout.observed_at[own])

        return observed

    @property
    def state_size(self) -> int:
        return max(map(len, self._states), default=0)

    def state(self, stretch: int) -> list[Value]:
        """The rule's, after the coupons that have fixed."""
        state = self._states[self.layout.features.next_coupons[stretch]] if self._states else ()
        return [*state, *[np.float64(0.0)] * (self.state_size - len(state))]

    def settle(self, gains: Value) -> None:
        """From what each exercise gains, the amount that it fixes."""
        layout = self.layout
        bonds = self._observe(layout.claims.portfolios[-len(layout.decided_at) :], self.moments, layout.decided_at)
        self._factors = stacked([self._factors, gains / bonds], self.block.paths)

    def claims(self, which: Array, moments: Moments, at: Array) -> Value:
        """[claim, path], of some that are not linear."""
        claims, values = self.layout.claims, self._observe(self.layout.claims.portfolios[which], moments, at)
        for factors in (claims.gates_of[which], claims.moves_of[which]):
            values = values * rows_of(self._factors, factors) if factors.any() else values
        return values

    def as_they_fix(self, which: Array) -> Value:
        starts = self.layout.claims.starts[self.layout.claims.linear + which]
        return self.claims(which, self.moments, self.layout.times.searchsorted(starts))

    def bundles(self, bundles: Array, moments: Moments, at: Array) -> Value:
        """[bundle, path], without the regression's part."""
        values = self._observe(self.layout.first_bundle + bundles, moments, at)
        rows, which, counts = self.layout.items.rows(bundles)
        if not len(rows):
            return values
        return plus_rows(values, rows, self.claims(which, moments, at[rows]), np.arange(len(rows)), counts)

    def seen(self, stretches: Array, moments: Moments, at: Array) -> Value:
        """[slot * time, path]: what the regression reads."""
        layout, paths = self.layout, self.block.paths
        parts = [self._observe(layout.slots[stretches].T.ravel(), moments, np.tile(at, layout.slots.shape[1]))]
        if self.state_size:
            distinct, own = np.unique(stretches, return_inverse=True)
            states = stacked([each for stretch in distinct.tolist() for each in self.state(stretch)], paths)
            parts.append(rows_of(states, (self.state_size * own + np.arange(self.state_size)[:, None]).ravel()))
        if len(moments.vol_states):
            parts.append(moments.vol_states[at])
        return stacked(parts, paths) if len(parts) > 1 else parts[0]
