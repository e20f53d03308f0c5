"""Integrals of a piecewise constant mean reversion. h(t) is exp of minus its integral. No curve enters them."""

from dataclasses import dataclass, field
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from lmmtool.dates.schedule import Schedule
from lmmtool.models.short_rate import growth_parts
from lmmtool.numerics.arrays import Array, decay_integral, tail_sums


@dataclass(frozen=True, eq=False)
class Reversion:
    events: Array
    maturities: Array  # of the grid's bonds
    speeds: Array  # by period; the last goes on beyond the last event
    _growth_parts: dict[tuple[int, int], tuple[Array, Array]] = field(default_factory=dict, init=False)

    def _period(self, times: Array) -> Array:
        return np.asarray(self.events[1:-1].searchsorted(times, "right"))

    def decay(self, times: Array) -> Array:
        events, period = self.events, self._period(times)
        integrals = np.concatenate([[0.0], np.cumsum(self.speeds * np.diff(events))])
        return np.asarray(np.exp(-integrals[period] - self.speeds[period] * (times - events[period])))

    def integral(self, times: Array) -> Array:
        """Of h, from today."""
        events, decays, period = self.events, self.event_decays, self._period(times)
        wholes = np.concatenate([[0.0], np.cumsum(decays[:-1] * decay_integral(self.speeds, np.diff(events)))])
        return np.asarray(wholes[period] + decays[period] * decay_integral(self.speeds[period], times - events[period]))

    @cached_property
    def _tails(self) -> tuple[Array, Array]:
        events, times = self.events, np.maximum(self.maturities, 0)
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
        return self.decay(self.events)

    @cached_property
    def variance_weights(self) -> Array:
        """The integral of 1 / h^2 over each period up to the last fixing."""
        return np.asarray((decay_integral(-2 * self.speeds, np.diff(self.events)) / self.event_decays[:-1] ** 2)[:-1])

    def weights_until(self, times: Array) -> Array:
        """[time, period]: the same up to each time. The last of these periods goes on beyond the last fixing."""
        events = self.events[:-2]
        lengths = np.clip(times[:, None] - events, 0, np.append(np.diff(events), np.inf))
        return np.asarray(decay_integral(-2 * self.speeds[:-1], lengths) / self.event_decays[:-2] ** 2)

    def vol_periods(self, times: Array) -> Array:
        """Whose vol holds at these times."""
        return np.asarray(self.events[1:-2].searchsorted(times, "right"))

    def growth_kernel(self, first: Array, last: Array, times: Array) -> Array:
        """The loadings of the short rate's integral from `first` to `last` on shocks at these times, per unit vol."""
        starts, ends = (self.integral(np.maximum(edge, times)) for edge in (first, last))
        return np.asarray(((ends - starts) / self.decay(times))[..., None])

    def growth_variance(self, vols: Array, date: int, end: int) -> float:
        """Of the log of the growth from one date to another, given the state at the first one's event."""
        if (date, end) not in self._growth_parts:
            first, last = self.maturities[[date, end]]
            starts, parts = growth_parts(self.growth_kernel, self.events, first, last, self.events[date])
            self._growth_parts[date, end] = self.vol_periods(starts), parts
        periods, parts = self._growth_parts[date, end]
        return float(vols[periods] ** 2 @ parts)


_latest: WeakKeyDictionary[Schedule, Reversion] = WeakKeyDictionary()


def reversion_on(schedule: Schedule, speeds: Array) -> Reversion:
    """Bumped and shocked markets have the same dates and speeds, and so share the integrals."""
    if (found := _latest.get(schedule)) is None or found.speeds.tobytes() != speeds.tobytes():
        found = _latest[schedule] = Reversion(schedule.events, schedule.times, speeds)
    return found
