"""Discount curves: log-linear between pillars, with a flat forward beyond the last."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from lmmtool.base import notes
from lmmtool.base.units import label
from lmmtool.numerics.arrays import Array


def pillar_weights(pillars: Array, times: Array) -> Array:
    """The [time, pillar] matrix that turns log discount factors at the pillars into those at these times."""
    knots = np.concatenate([[0.0], pillars])
    upper = np.clip(np.searchsorted(knots, times), 1, len(pillars))
    share = (np.maximum(times, 0) - knots[upper - 1]) / (knots[upper] - knots[upper - 1])
    weights = np.zeros((len(times), len(knots)))
    weights[np.arange(len(times)), upper] = share
    weights[np.arange(len(times)), upper - 1] = 1 - share
    return weights[:, 1:]


@dataclass(frozen=True, eq=False)
class Curve:
    name: str
    times: Array
    log_discounts: Array
    dates: tuple[date, ...] | None = None

    def discount(self, times: Array) -> Array:
        """One for times in the past."""
        return np.asarray(np.exp(pillar_weights(self.times, times) @ self.log_discounts))

    @property
    def forwards(self) -> Array:
        """Continuously compounded, from the pillar before to each."""
        return np.asarray(-np.diff(self.log_discounts, prepend=0) / np.diff(self.times, prepend=0))

    def warn_beyond(self, time: float) -> None:
        if time > self.times[-1] + 1e-9:
            end = label(self.dates[-1] if self.dates else float(self.times[-1]))
            notes.warn(f"the curve '{self.name}' ends at {end}; beyond that its last forward rate is held flat.")


@dataclass(frozen=True, eq=False)
class Curves:
    every: tuple[Curve, ...]
    discount: Curve
    projection: Curve
