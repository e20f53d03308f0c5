"""What short-rate models share: they compound continuously, from the start of a period to its end."""

from collections.abc import Callable

import numpy as np

from lmmtool.dates.accruing import Windows, windows_of
from lmmtool.engines.lattice import Lattice
from lmmtool.market.grid import Grid
from lmmtool.numerics.arrays import Array, Value, gauss_legendre

_NODES, _WEIGHTS = gauss_legendre(8)
# From the two ends of a period, and times, to the loadings of the log of its growth on each Brownian motion.
GrowthKernel = Callable[[Array, Array, Array], Array]


def continuous_windows(grid: Grid) -> Windows:
    return Windows(grid.schedule.times[:-1], grid.schedule.times[1:], windows_of(grid.schedule).known)


def growth_variance(kernel: GrowthKernel, grid: Grid, date: int, end: int, since: float) -> float:
    """Of the log of the growth from one date to another, given the state at an earlier time."""
    first, last = grid.schedule.times[[date, end]]
    edges = np.unique(np.clip([since, first, last, *grid.events], since, last))
    lengths = np.diff(edges)[:, None]
    return float(np.sum(lengths * _WEIGHTS * np.sum(kernel(first, last, edges[:-1, None] + lengths * _NODES) ** 2, -1)))


def period_vol(kernel: GrowthKernel, grid: Grid, date: int, end: int) -> float:
    """The normal vol that, over the variance time which the quotes give that rate, has the model's variance."""
    end, event = max(end, date + 1), grid.events[date : date + 1]
    time = windows_of(grid.schedule).joined(date, end).variance_time(np.zeros(1, int), event)[0]
    slope = grid.growth[end] / grid.growth[date] / grid.schedule.accruals[date:end].sum()
    return float(slope * np.sqrt(growth_variance(kernel, grid, date, end, event[0]) / time)) if time else 0.0


def relative_growth(lattice: Lattice, date: int, end: int) -> Value:
    """By node, over today's. A compounded rate's normal vol is in proportion to it."""
    first, last = np.eye(lattice.grid.periods + 1)[[date, max(end, date + 1)]] / lattice.grid.discounts
    return lattice.bonds(date, first) / lattice.bonds(date, last)
