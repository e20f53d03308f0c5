"""Integrals of a piecewise constant mean reversion. h(t) is exp of minus its integral."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmmtool.market.grid import Grid
from lmmtool.numerics.arrays import Array, decay_integral, tail_sums


@dataclass(frozen=True, eq=False)
class Reversion:
    grid: Grid
    speeds: Array  # by period; the last goes on beyond the last event

    def on(self, grid: Grid) -> "Reversion":
        """For the same dates on another curve. It keeps the integrals that it has worked out."""
        moved = Reversion(grid, self.speeds)
        vars(moved).update(vars(self) | {"grid": grid})
        return moved

    def _period(self, times: Array) -> Array:
        return np.asarray(self.grid.events[1:-1].searchsorted(times, "right"))

    def decay(self, times: Array) -> Array:
        events, period = self.grid.events, self._period(times)
        integrals = np.concatenate([[0.0], np.cumsum(self.speeds * np.diff(events))])
        return np.asarray(np.exp(-integrals[period] - self.speeds[period] * (times - events[period])))

    def integral(self, times: Array) -> Array:
        """Of h, from today."""
        events, decays, period = self.grid.events, self.event_decays, self._period(times)
        wholes = np.concatenate([[0.0], np.cumsum(decays[:-1] * decay_integral(self.speeds, np.diff(events)))])
        return np.asarray(wholes[period] + decays[period] * decay_integral(self.speeds[period], times - events[period]))

    @cached_property
    def _tails(self) -> tuple[Array, Array]:
        events, times = self.grid.events, np.maximum(self.grid.schedule.times, 0)
        knots = np.sort(np.concatenate([events, times]))
        parts = self.decay(knots[:-1]) * decay_integral(self.speeds[self._period(knots[:-1])], np.diff(knots))
        tails = np.append(tail_sums(parts), 0.0)
        return tails[np.searchsorted(knots, events)], tails[np.searchsorted(knots, times)]

    @property
    def bond_tails(self) -> Array:
        """The integral of h from each bond's maturity to the last."""
        return self._tails[1]

    def responses(self, date: int) -> Array:
        """G from this date's event to each bond; zero for those that have matured."""
        return np.asarray(np.maximum(self._tails[0][date] - self.bond_tails, 0) / self.event_decays[date])

    @cached_property
    def event_decays(self) -> Array:
        return self.decay(self.grid.events)

    @cached_property
    def variance_weights(self) -> Array:
        """The integral of 1 / h^2 over each period up to the last fixing."""
        return np.asarray(
            (decay_integral(-2 * self.speeds, np.diff(self.grid.events)) / self.event_decays[:-1] ** 2)[:-1]
        )

    def weights_until(self, times: Array) -> Array:
        """[time, period]: the same up to each time. The last of these periods goes on beyond the last fixing."""
        events = self.grid.events[:-2]
        lengths = np.clip(times[:, None] - events, 0, np.append(np.diff(events), np.inf))
        return np.asarray(decay_integral(-2 * self.speeds[:-1], lengths) / self.event_decays[:-2] ** 2)

    def rate_responses(self, floating: Array, fixed: Array) -> tuple[Array, Array]:
        """Each rate's first derivative to x / h, and its second over the square of the first."""
        discounts, tails = self.grid.discounts, self.bond_tails
        annuities = fixed @ discounts
        net = (floating - (floating @ discounts / annuities)[:, None] * fixed) * discounts / annuities[:, None]
        first = net @ tails
        return first, (net @ tails**2 - 2 * first * (fixed * discounts @ tails) / annuities) / first**2
