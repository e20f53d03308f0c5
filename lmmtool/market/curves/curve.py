"""Discount curves: log-linear between pillars unless told otherwise, with a flat forward beyond the last."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.base.units import label
from lmmtool.market.curves.interpolation import Interpolation
from lmmtool.numerics.arrays import Array

_FAR = 512.0  # years: beyond any date
_LAGS = 14 / 365  # how far spot lag, holidays and payment lag can put a trade past the pillar of its own tenor


def pillar_weights(pillars: Array, times: Array) -> Array:
    """The [time, pillar] matrix that turns log discount factors at the pillars into those at these times."""
    knots = np.concatenate([[0.0], pillars])
    upper = np.clip(np.searchsorted(knots, times), 1, len(pillars))
    share = (np.maximum(times, 0) - knots[upper - 1]) / (knots[upper] - knots[upper - 1])
    weights = np.zeros((len(times), len(knots)))
    weights[np.arange(len(times)), upper] = share
    weights[np.arange(len(times)), upper - 1] = 1 - share
    return weights[:, 1:]


class Turn(NamedTuple):
    """A spread on the forward between two times, such as the turn of the year."""

    start: float
    end: float
    growth: float  # what it adds to the log growth over that time


def turn_logs(turns: Sequence[Turn], times: Array) -> Array:
    """What they add to the log discount factors."""
    return sum((np.interp(times, turn[:2], [0.0, -turn.growth]) for turn in turns), np.zeros(np.shape(times)))


@dataclass(frozen=True, eq=False)
class Curve:
    name: str
    times: Array
    log_discounts: Array
    dates: tuple[date, ...] | None = None
    interpolation: Interpolation | None = None  # None for plain log-linear
    turns: tuple[Turn, ...] = ()  # the pillars include them, and what is interpolated does not

    @cached_property
    def _smooth(self) -> "Curve":
        return replace(self, log_discounts=self.log_discounts - turn_logs(self.turns, self.times), turns=())

    @cached_property
    def _function(self) -> Any:
        return self.interpolation and self.interpolation.through(self.log_discounts)

    @cached_property
    def _knots(self) -> tuple[Array, Array]:
        far = self.log_discounts[-1] - _FAR * self.forwards[-1]
        return np.concatenate([[0.0], self.times, [self.times[-1] + _FAR]]), np.r_[0.0, self.log_discounts, far]

    def log_discount(self, times: Array) -> Array:
        """Zero for times in the past."""
        if self.turns:
            return np.asarray(self._smooth.log_discount(times) + turn_logs(self.turns, times))
        if self.interpolation:
            return np.asarray(self._function(np.maximum(times, 0.0)))
        return np.asarray(np.interp(times, *self._knots))

    def discount(self, times: Array) -> Array:
        return np.asarray(np.exp(self.log_discount(times)))

    @property
    def forwards(self) -> Array:
        """Continuously compounded, from the pillar before to each."""
        return np.asarray(-np.diff(self.log_discounts, prepend=0) / np.diff(self.times, prepend=0))

    def warn_beyond(self, time: float) -> None:
        if time > self.times[-1] + _LAGS:
            end = label(self.dates[-1] if self.dates else float(self.times[-1]))
            notes.warn(
                "curve_extrapolated",
                f"the curve '{self.name}' ends at {end}; beyond that its last forward rate is held flat.",
                "Add a longer quote.",
            )


@dataclass(frozen=True, eq=False)
class Curves:
    every: tuple[Curve, ...]
    discount: Curve
    projection: Curve
    by_tenor: Mapping[float, Curve] = field(default_factory=dict)  # of the term rates that the market has
    by_index: Mapping[str, Curve] = field(default_factory=dict)  # those that are named after one

    def mapped(self, change: Callable[[Curve], Curve]) -> "Curves":
        new = {curve: change(curve) for curve in self.every}
        by_tenor = {tenor: new[curve] for tenor, curve in self.by_tenor.items()}
        by_index = {name: new[curve] for name, curve in self.by_index.items()}
        return Curves(tuple(new.values()), new[self.discount], new[self.projection], by_tenor, by_index)

    def shifted(self, size: float) -> "Curves":
        """In every continuous zero rate."""
        return self.mapped(lambda curve: replace(curve, log_discounts=curve.log_discounts - size * curve.times))

    def projecting(self, tenor: float | str | None) -> Curve:
        """Of a term of the market's index, or of another index. With one curve, that serves every term."""
        if isinstance(tenor, str):
            if tenor not in self.by_index:
                raise InputError(f"it pays {tenor}, and the market has no curve of that name. Add its quotes.")
            return self.by_index[tenor]
        if tenor is None or len(self.every) == 1:
            return self.projection
        if (curve := self.by_tenor.get(round(tenor, 6))) is None:
            cause = f"it pays a {label(tenor)} rate, and the market has no curve for one"
            raise InputError(f"{cause}. Add its quotes, on a curve whose name ends in {label(tenor)}.")
        return curve
