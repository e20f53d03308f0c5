"""Cells cut into intervals on which a function is smooth, however narrow or steep its pieces."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lmmtool.numerics.arrays import Array

# Lobatto's rule on the unit interval. Its ends show what lies between two intervals' inner points.
POINTS = (1 + np.array([-1, -((3 / 7) ** 0.5), 0, (3 / 7) ** 0.5, 1])) / 2
WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180
_PARTS, _LEVELS = 8, 9
FINEST = float(_PARTS) ** -_LEVELS


class Intervals(NamedTuple):
    cells: Array
    starts: Array  # within the cell, whose width is one
    widths: Array

    @property
    def points(self) -> Array:
        """[point, interval]"""
        return np.asarray(self.starts + self.widths * POINTS[:, None])

    def take(self, chosen: Array) -> "Intervals":
        return Intervals(*(part[chosen] for part in self))


def subdivide(
    switches: Callable[[Array, Array], Sequence[Array]], count: int, most: int
) -> tuple[Intervals, Intervals, Array]:
    """The smooth intervals of so many cells, the `FINEST` ones that are not, and the first switch near zero in each.

    `switches` takes cells and [point, interval] positions in them. An interval is cut while some switch is nearer to
    zero than it varies there. That finds a crossing, and a dip between two points, and it grades the intervals towards
    a pole. No more than `most` are cut at once, lest a switch that is all rounding be followed everywhere.
    """
    live, smooth = Intervals(np.arange(count), np.zeros(count), np.ones(count)), []
    for level in range(_LEVELS + 1):
        causes = np.full(len(live.cells), -1)
        for n, switch in reversed(list(enumerate(switches(live.cells, live.points)))):
            if np.ndim(switch):
                low, high = switch.min(axis=0), switch.max(axis=0)
                with np.errstate(invalid="ignore", over="ignore"):
                    causes[np.maximum(low, -high) < high - low] = n
        causes[np.flatnonzero(causes >= 0)[most:]] = -1
        smooth.append(live.take(causes < 0))
        live = live.take(causes >= 0)
        if level == _LEVELS or not len(live.cells):
            break
        starts = live.starts[:, None] + live.widths[:, None] * np.arange(_PARTS) / _PARTS
        live = Intervals(live.cells.repeat(_PARTS), starts.ravel(), live.widths.repeat(_PARTS) / _PARTS)
    return Intervals(*map(np.concatenate, zip(*smooth))), live, causes[causes >= 0]
