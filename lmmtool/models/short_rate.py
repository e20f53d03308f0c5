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


def growth_parts(kernel: GrowthKernel, events: Array, first: Array, last: Array, since: float) -> tuple[Array, Array]:
    """The start of each stretch between events, and what it adds to the variance of the log growth over a period."""
    edges = np.unique(np.clip([since, first, last, *events], since, last))
    lengths = np.diff(edges)[:, None]
    squares = np.sum(kernel(first, last, edges[:-1, None] + lengths * _NODES) ** 2, -1)
    return edges[:-1], np.sum(lengths * _WEIGHTS * squares, axis=1)


def growth_variance(kernel: GrowthKernel, grid: Grid, date: int, end: int, since: float) -> float:
    """Of the log of the growth from one date to another, given the state at an earlier time."""
    first, last = grid.schedule.times[[date, end]]
    return float(growth_parts(kernel, grid.events, first, last, since)[1].sum())


def period_vol(variance: Callable[[int, int], float], grid: Grid, date: int, end: int) -> float:
    """The normal vol that, over the variance time which the quotes give that rate, has the model's variance.

    `variance` is the `growth_variance` between two dates, from the first one's event.
    """
    end = max(end, date + 1)
    time = windows_of(grid.schedule).joined(date, end).variance_time(np.zeros(1, int), grid.events[date : date + 1])[0]
    slope = grid.growth[end] / grid.growth[date] / grid.schedule.accruals[date:end].sum()
    return float(slope * np.sqrt(variance(date, end) / time)) if time else 0.0


def relative_growth(lattice: Lattice, date: int, end: int) -> Value:
    """By node, over today's. A compounded rate's normal vol is in proportion to it."""
    grid = lattice.grid
    first, last = (np.eye(1, grid.periods + 1, bond)[0] / grid.discounts for bond in (date, max(end, date + 1)))
    return lattice.bonds(date, first) / lattice.bonds(date, last)
