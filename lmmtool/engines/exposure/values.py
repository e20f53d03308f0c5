"""A trade's exercise, its values and its payments on the paths of one block."""

from typing import NamedTuple

import numpy as np

from lmmtool.engines.exposure.basis import Uses, fitted
from lmmtool.engines.exposure.bridge import Moments
from lmmtool.engines.exposure.fixed import Fixed
from lmmtool.engines.exposure.training import Regressions, classes_of
from lmmtool.numerics.arrays import Array, Value
from lmmtool.numerics.rows import picked, picked_on, plus_rows, ragged, rows_of, single, stacked
from lmmtool.numerics.tape import plain, where


class Table(NamedTuple):
    """A trade's deflated values at its first so many times, whatever is exercised."""

    values: Value  # [row, path]
    rows: Array  # [time, state]
    scales: Array  # [time, 1]: from the holder's value to ours

    def after(self, stops: Array) -> Value:
        """[time, path]"""
        values = picked(self.values, self.rows, stops)
        return values if (self.scales == 1).all() else values * self.scales

    def on(self, paths: Array, stops: Array) -> Array:
        return np.asarray(picked_on(plain(self.values), self.rows, stops, paths) * self.scales)


class Switches(NamedTuple):
    """Decisions that paths come to, and that are close."""

    exercises: Array
    paths: Array
    stops: Array  # had each gone the other way
    densities: Array  # of its margin at zero; negative if the other way is not to exercise


class TradePaths:
    def __init__(self, fixed: Fixed, regressions: Regressions | None, coefficient_bars: Array | None = None) -> None:
        self._fixed, self._regressions, self._bars = fixed, regressions, coefficient_bars
        self.layout = layout = fixed.layout
        claims, self._paths = layout.claims, fixed.block.paths
        self.stops = np.zeros(self._paths, int)  # each path's state
        if count := len(claims.days):
            bundles, at = np.concatenate([layout.gains, layout.rights]), np.tile(layout.decided_at, 2)
            both, every = self._bundles(bundles, layout.times, fixed.moments, at), np.arange(count)
            gains, rights, sides = rows_of(both, every), rows_of(both, count + every), single(claims.sides[:, None])
            if (is_twin := np.diff(claims.days, append=np.inf) == 0).any():
                # The other party may exercise later on the same day.
                later, is_taken = np.minimum(every + 1, count - 1), sides * (plain(gains) - plain(rights)) > 0
                rights = where(is_twin[:, None] & is_taken[later], rows_of(gains, later), rights)
            self.margins = (gains - rights) * sides  # [exercise, path]: what exercising gains for whoever decides
            self._is_taken = np.concatenate([plain(self.margins) > 0, np.ones((1, self._paths), bool)])
            self.stops = self._is_taken.argmax(axis=0)
            if len(claims.settlements):
                fixed.settle(gains)

    def _bundles(self, bundles: Array, times: Array, moments: Moments, at: Array) -> Value:
        values = self._fixed.bundles(bundles, moments, at)
        rows, targets, signs = self.layout.regressed.rows(bundles)
        if not len(rows):
            return values
        read, places = np.unique(at[rows], return_inverse=True)
        fits = self._fitted(times[read], moments, read)
        return plus_rows(values, rows, fits, places * self.layout.target_count + targets, signs)

    def _fitted(self, times: Array, moments: Moments, at: Array) -> Value:
        """[time * target, path]"""
        regressions, knots, count = self._regressions, self.layout.knots, self.layout.target_count
        assert regressions is not None
        stretches = knots.searchsorted(times, "right") - 1
        shares = (times - knots[stretches]) / (knots[stretches + 1] - knots[stretches])
        owners, fits = ragged(regressions.firsts, stretches)
        seen, uses = self._fixed.seen(stretches, moments, at), Uses(fits, owners, shares[owners], len(times))
        values = fitted(regressions.basis, regressions.fits, uses, seen, self._bars)
        if len(fits) == len(times):
            return values
        masks = np.concatenate(list(map({s: self._masks(s) for s in set(stretches.tolist())}.get, stretches.tolist())))
        rows = (count * owners[:, None] + np.arange(count)).ravel()
        whole, masked = np.zeros((count * len(times), self._paths), np.float32), values * masks.repeat(count, axis=0)
        return plus_rows(whole, rows, masked, np.arange(len(rows)), np.ones(len(rows)))

    def _masks(self, stretch: int) -> Array:
        """[fit, path]. A class that training never met has the fit of the largest."""
        regressions = self._regressions
        assert regressions is not None
        known = regressions.classes[slice(*regressions.firsts[stretch : stretch + 2])]
        masks = classes_of(self._fixed.state(stretch), regressions.bits[stretch], self._paths) == known[:, None]
        masks[0] |= ~masks.any(axis=0)
        return np.asarray(masks)

    def table(self, times: Array, moments: Moments) -> Table:
        """Of the rising times before its end."""
        layout = self.layout
        times = times[: times.searchsorted(layout.claims.last)]
        segments = layout.segments(times)
        at, bundles = ragged(layout.first_bundles, segments)
        order = np.argsort(bundles, kind="stable")  # so that those in one step share their sums
        # The last row is for a state that holds nothing.
        empty, places = layout.empty, np.append(np.argsort(order), len(order))
        values = self._bundles(np.append(bundles[order], empty), times, moments, np.append(at[order], 0))
        numbers, firsts = layout.bundles[segments], at.searchsorted(np.arange(len(times)))
        rows = places[np.where(numbers < 0, len(order), firsts[:, None] + numbers)]
        return Table(values, rows, single(layout.position * np.exp(layout.spread * times))[:, None])

    def payments(self) -> tuple[Array, Array]:
        """The times of our payments, and their deflated values' sums over the paths."""
        layout, claims, block = self.layout, self.layout.claims, self._fixed.block
        times = claims.ends[layout.paid_claims]
        linear = block.observe(layout.portfolios, layout.payments, block.moments(times, False), np.arange(len(times)))
        later = np.flatnonzero(claims.is_paid[claims.linear :])
        values = stacked([linear, self._fixed.as_they_fix(later)], self._paths) if len(later) else linear
        which = np.concatenate([layout.paid_claims, claims.linear + later])
        counts = single(claims.held[:, which].T).take(self.stops, axis=1)
        return claims.ends[which], layout.position * np.einsum("cp,cp->c", counts, plain(values)).astype(float)

    def switches(self) -> Switches | None:
        if self._regressions is None or not len(widths := self._regressions.widths[:, None]):
            return None
        distances, every = np.abs(plain(self.margins)), np.arange(len(widths))[:, None]
        exercises, paths = np.nonzero((distances < widths) & (every <= self.stops))
        is_taken, width = exercises == self.stops[paths], widths[exercises, 0]
        later = (self._is_taken[:, paths] & (np.arange(len(widths) + 1)[:, None] > exercises)).argmax(axis=0)
        densities = (1 - distances[exercises, paths] / width) / width * np.where(is_taken, -1, 1)
        return Switches(exercises, paths, np.where(is_taken, later, exercises), densities)
