"""Figures that may be simulated. Trades share their scrambles, so sums and differences go scramble by scramble."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from lmmtool.numerics.arrays import Array, standard_error


def add_replicates(parts: Iterable[Array]) -> Array:
    """Replicates lie along the last axis."""
    by_count: dict[int, Array] = {}
    for part in parts:
        by_count[part.shape[-1]] = by_count.get(part.shape[-1], 0.0) + part
    simulated = [part for count, part in by_count.items() if count > 1]
    if len(simulated) < 2:
        return np.zeros(1) + sum(by_count.values())
    # Unlike counts of scrambles cannot be paired. Two replicates then carry the mean and the sum of the errors.
    mean = sum(part.mean(axis=-1) for part in by_count.values())
    error = sum(standard_error(part.T) for part in simulated)
    return np.stack([mean - error, mean + error], axis=-1)


@dataclass(frozen=True, eq=False, slots=True)
class Estimate:
    replicates: Array  # one value, or one for each independent scramble
    numerical_error: float = 0.0  # the size of the errors that their spread does not show. These never net

    @staticmethod
    def exact(value: float) -> "Estimate":
        return Estimate(np.array([value], float))

    @staticmethod
    def total(parts: "Iterable[Estimate]") -> "Estimate":
        parts = list(parts)
        return Estimate(add_replicates(part.replicates for part in parts), sum(part.numerical_error for part in parts))

    @property
    def mean(self) -> float:
        return float(self.replicates.mean() if len(self.replicates) > 1 else self.replicates[0])

    @property
    def std_error(self) -> float | None:
        return float(standard_error(self.replicates)) if len(self.replicates) > 1 else None

    @property
    def noise(self) -> float:
        return self.std_error or 0.0

    def off_by(self, error: float) -> "Estimate":
        return Estimate(self.replicates, self.numerical_error + error)

    def __add__(self, other: "Estimate") -> "Estimate":
        return Estimate.total([self, other])

    def __sub__(self, other: "Estimate") -> "Estimate":
        return self + Estimate(-other.replicates, other.numerical_error)

    def __mul__(self, factor: float) -> "Estimate":
        return Estimate(self.replicates * factor, self.numerical_error * abs(factor))

    def __truediv__(self, divisor: float) -> "Estimate":
        return Estimate(self.replicates / divisor, self.numerical_error / abs(divisor))


ZERO = Estimate.exact(0.0)
