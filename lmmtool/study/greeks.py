"""A book's Greeks by risk factor, and the change in value that they predict.

All second derivatives would take a price for each pair of quotes. So they are taken along the few directions in which
the moves at hand lie: for one day, its move of the curve and its move of the vols, which loses nothing.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from lmmtool.market.factors import Factor
from lmmtool.numerics.arrays import Array
from lmmtool.risk.curvature import Direction
from lmmtool.study.market_tables import Rows

Sizes = Mapping[Factor, float]  # in decimals
_MOST_DIRECTIONS = {True: 4, False: 2}  # of the curve, and of the vols; n in all cost n (n + 1) prices
_LEFT_OUT = 1e-3  # the share of the squared moves that needs no direction


def principal_directions(days: Sequence[Sizes]) -> tuple[Direction, ...]:
    """Orthonormal: the curve's, and then the vols'."""
    found: list[Direction] = []
    for on_curve, most in _MOST_DIRECTIONS.items():
        moving = (f for day in days for f, size in day.items() if size and (f.kind is None) == on_curve)
        if factors := list(dict.fromkeys(moving)):
            moves = np.array([[day.get(f, 0.0) / f.unit for f in factors] for day in days])
            _, lengths, axes = np.linalg.svd(moves, full_matrices=False)
            rest = np.cumsum(lengths[::-1] ** 2)[::-1]
            found += [dict(zip(factors, axis.tolist())) for axis in axes[rest > _LEFT_OUT * rest[0]][:most]]
    return tuple(found)


class Change:
    """One move of the market, as the Greeks see it."""

    def __init__(self, sizes: Sizes, directions: Sequence[Direction]) -> None:
        self.units = {factor: size / factor.unit for factor, size in sizes.items()}
        self.whole = np.array([sum(w * self.units.get(f, 0.0) for f, w in own.items()) for own in directions])
        self.of_curve = self.whole * [next(iter(own)).kind is None for own in directions]


@dataclass
class Greeks:
    """Of one trade under one model: slopes per unit of each factor, and second derivatives along the directions."""

    slopes: dict[Factor, float] = field(default_factory=dict)
    curvature: Array | None = None

    def _second_order(self, along: Array) -> float:
        return 0.0 if self.curvature is None else float(along @ self.curvature @ along) / 2

    def on_curve(self, change: Change) -> float:
        """Delta and gamma."""
        first = sum(slope * change.units.get(f, 0.0) for f, slope in self.slopes.items() if f.kind is None)
        return first + self._second_order(change.of_curve)

    def on_vols(self, change: Change) -> float:
        """Vega, volga and vanna."""
        first = sum(slope * change.units.get(f, 0.0) for f, slope in self.slopes.items() if f.kind)
        return first + self._second_order(change.whole) - self._second_order(change.of_curve)


def greeks_of(tables: Mapping[str, Rows]) -> dict[tuple[str, str], Greeks]:
    found: dict[tuple[str, str], Greeks] = defaultdict(Greeks)
    for column in ("delta", "vega"):
        for row in tables.get(column, ()):
            if row.get("_factor") and row[column]:
                found[row["model"], row["product"]].slopes[row["_factor"]] = row[column]
    for row in tables.get("prices", ()):
        if "_curvature" in row:
            found[row["model"], row["product"]].curvature = row["_curvature"]
    return found
