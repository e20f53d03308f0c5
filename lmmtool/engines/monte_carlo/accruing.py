"""How the rates that are compounding move with a simulation's steps.

Such a rate's move is the integral of a kernel k(s) dW(s), where k falls to zero over its period. A step's normals are
integrals of dW too. So the move is its regression on those normals, plus what the Brownian bridge within the steps
adds, which is independent of every step. That takes one more normal a period, and is exact where k is not random.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lmmtool.dates.accruing import Windows
from lmmtool.numerics.arrays import Array, gauss_legendre

_NODES, _WEIGHTS = gauss_legendre(6)
_HIGHEST_CORRELATION = 0.99
_VARIANCE_TO_COVARIANCE = 2 / 3  # of a rate's move within its period, the second with the short rate's


class Steps(NamedTuple):
    period: Array
    start: Array
    length: Array


def steps_between(events: Array, counts: Array, first_date: int, last_date: int) -> Steps:
    """`counts` has the number of steps in each of the grid's periods."""
    periods = np.repeat(np.arange(first_date, last_date), counts[first_date:last_date])
    within = np.arange(len(periods)) - np.searchsorted(periods, periods)
    lengths = np.diff(events)[periods] / counts[periods]
    return Steps(periods, events[periods] + within * lengths, lengths)


def accruing_at_once(windows: Windows) -> int:
    return int(np.max(windows.known - np.arange(len(windows.known)), initial=0))


Kernel = Callable[[Array, Array], Array]  # from periods and times to the loadings on each Brownian motion, a last axis


class Accruing(NamedTuple):
    """Rate k of a step is that of k periods before the step's own. Only a decision with long notice makes a second."""

    rates: Array  # [step, k]: the period, or zero if that has stopped
    along: Array  # [step, k, stream]: the loadings on the step's normals
    across: Array  # [step, k, k]: and on the bridge's, which the first step of each period has

    def _totals(self, loadings: Array, count: int) -> Array:
        return np.asarray(np.bincount(self.rates.ravel(), np.sum(loadings**2, axis=2).ravel(), count) + 1e-300)

    def variances(self, count: int) -> Array:
        """Of each of so many rates, within its period."""
        return np.asarray(self._totals(self.along, count) + self._totals(self.across, count))

    def with_variances(self, wanted: Array) -> "Accruing":
        """What that adds or takes away is, in a model that is fitted to each rate's whole variance, missing from its
        variance before the period. Later rates share all of that, so their covariance with it changes by as much."""
        shared, own = (self._totals(part, len(wanted)) for part in (self.along, self.across))
        along = 1 + (wanted / (shared + own) - 1) * _VARIANCE_TO_COVARIANCE
        along = np.minimum(along, _HIGHEST_CORRELATION * np.sqrt(wanted / shared))
        across = np.sqrt((wanted - along**2 * shared) / own)
        return Accruing(self.rates, self.along * along[self.rates, None], self.across * across[self.rates, None])


def _nodes(starts: Array, ends: Array, knots: Array) -> tuple[Array, Array]:
    """[step, node]: times and weights that integrate over each step, piece by piece between its knots."""
    edges = np.sort(np.column_stack([starts, np.clip(knots, starts[:, None], ends[:, None]), ends]), axis=1)
    lengths = np.diff(edges)[:, :, None]
    shape = len(starts), (edges.shape[1] - 1) * len(_NODES)
    return (edges[:, :-1, None] + lengths * _NODES).reshape(shape), (lengths * _WEIGHTS).reshape(shape)


def _root(covariances: Array) -> Array:
    """Cholesky's, of [step, k, k] matrices that may be singular."""
    root = np.zeros_like(covariances)
    for k in range(root.shape[1]):
        left = covariances[:, k:, k] - np.einsum("sij,sj->si", root[:, k:], root[:, k])
        is_there = left[:, :1] > 1e-12 * covariances[:, k, k, None]
        root[:, k:, k] = is_there * left / np.sqrt(np.where(is_there, left[:, :1], 1.0))
    return root


def accruing(
    windows: Windows, steps: Steps, kernel: Kernel, shocks: Callable[[Array], Array] | None = None
) -> Accruing:
    """`shocks` gives the kernels [step, node, stream, Brownian motion] of the steps' normals, at times [step, node].
    Without it, each step's one normal is the increment of the one Brownian motion."""
    rates = steps.period[:, None] - np.arange(accruing_at_once(windows))
    moves = (rates >= 0) & (windows.known[np.maximum(rates, 0)] > steps.period[:, None])
    rates, ends = rates * moves, steps.start + steps.length
    knots = np.hstack([windows.first[rates], windows.last[rates]])

    def loaded(times: Array) -> Array:
        """[step, k, node, Brownian motion]"""
        return np.asarray(kernel(rates[:, :, None], times[:, None]) * moves[:, :, None, None])

    times, weights = _nodes(steps.start, ends, knots)
    loadings = loaded(times)
    normals = shocks(times) if shocks else np.ones((*times.shape, 1, 1)) / np.sqrt(steps.length)[:, None, None, None]
    along = np.einsum("sn,sknb,snzb->skz", weights, loadings, normals)
    left = np.einsum("sn,sknb,slnb->skl", weights, loadings, loadings) - along @ along.swapaxes(1, 2)
    # The day or two that a rate has left at the date at which it counts as known.
    times, weights = _nodes(ends, np.maximum(knots.max(axis=1, initial=0.0), ends), knots)
    stops = (windows.known[rates] == steps.period[:, None] + 1) & (np.diff(steps.period, append=-1) != 0)[:, None]
    left += np.einsum("sn,sknb,sk,kl->skl", weights, loaded(times) ** 2, stops, np.eye(rates.shape[1]))
    by_period = np.zeros_like(left)
    np.add.at(by_period, np.searchsorted(steps.period, steps.period), left)
    return Accruing(rates, along, _root(by_period))


def linear_kernel(windows: Windows) -> Kernel:
    """Of a rate whose whole vol is one."""
    return lambda periods, times: windows.shares(periods, times)[..., None]
