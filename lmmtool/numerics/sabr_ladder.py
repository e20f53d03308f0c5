"""The law of a SABR rate over its forward, at every date and any vol level, without simulation or expansion.

The chain runs once for each rung of a ladder of levels, and each run serves all dates. The rate is absorbed at zero
and at a cut-off, so many times its forward.
"""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from lmmtool.numerics.arrays import Array, lagrange_stencil, tail_sums
from lmmtool.numerics.black import LOGNORMAL
from lmmtool.numerics.sabr_chain import SabrChain, sinh_ends, sinh_nodes, yearly_steps

VANILLA_CUTOFF = 30.0  # an option on one rate does not feel it, as the rate stays a martingale
LEVELS = (1e-4, 20.0)
_CELLS, _DENSE_WITHIN = 200, 0.15  # up to the vanilla cut-off; and the share of the forward in which they are even
_VOL_REACH = (4.5, 4.5)  # standard deviations of B: a single rate's law needs less of its tail than a lattice does
_RUNG_RATIO = 1.25  # Black vols are cubic in the log of the level between rungs


@dataclass(frozen=True)
class Law:
    """Masses spread evenly over their cells, with atoms at both ends; listed from the top."""

    edges: Array
    above: Array  # the probability above each edge

    @cached_property
    def _mean_above(self) -> Array:
        return np.concatenate([[0.0], np.cumsum(np.diff(self.above) * (self.edges[1:] + self.edges[:-1]) / 2)])

    def bucket_means(self, masses: Array) -> Array:
        """The mean within each of a row of buckets, lowest first, that hold these probabilities."""
        bounds = np.append(tail_sums(masses), 0.0)
        cell = np.clip(np.searchsorted(self.above, bounds) - 1, 0, len(self.above) - 2)
        quantiles = np.interp(bounds, self.above, self.edges)
        integrals = self._mean_above[cell] + (bounds - self.above[cell]) * (self.edges[cell] + quantiles) / 2
        means = -np.diff(integrals) / np.maximum(masses, 1e-300)
        return np.asarray(np.clip(means, quantiles[:-1], quantiles[1:]))


@dataclass(frozen=True)
class Ladder:
    """dx = level x shape(t) x exp(nu B) x^beta dW, with x = 1 at the start."""

    times: tuple[float, ...]
    shape: tuple[float, ...]
    beta: float
    nu: float
    rho: float
    refinement: float
    cutoff: float
    ratio: float  # of one rung's level to the next lower
    _runs: dict[int, list[Array]] = field(default_factory=dict, compare=False, hash=False)
    _chains: dict[int, tuple[SabrChain, Array]] = field(default_factory=dict, compare=False, hash=False)

    @cached_property
    def _grid(self) -> tuple[Array, int]:
        spans = [np.ptp(sinh_ends(self.beta, _DENSE_WITHIN, 0.0, cutoff)) for cutoff in (self.cutoff, VANILLA_CUTOFF)]
        return sinh_nodes(
            self.beta, _DENSE_WITHIN, 0.0, self.cutoff, round(_CELLS * self.refinement * spans[0] / spans[1]) + 1
        )

    def beyond(self, level: float, date: int, multiple: float) -> float:
        """The share of the mean that lies above so many times the forward."""
        x = self._grid[0]
        return float(self._masses(int(np.ceil(self.position(level))), date) @ (x * (x > multiple)))

    def _masses(self, rung: int, date: int) -> Array:
        if rung not in self._runs:
            levels = self.ratio**rung * np.array(self.shape)
            steps = yearly_steps(self.times[-1], self.refinement)
            chain = SabrChain(
                *self._grid, np.array(self.times), levels, self.beta, self.nu, self.rho, steps, _VOL_REACH
            )
            self._chains[rung] = chain, chain.origin()
            self._runs[rung] = [chain.origin()[:, 0]]
        run = self._runs[rung]
        while len(run) <= date:
            chain, joint = self._chains[rung]
            joint = chain.forward(len(run) - 1, joint, chain.plan(len(run) - 1))
            self._chains[rung] = chain, joint
            run.append(np.maximum(joint.sum(axis=1), 0))
        return run[date]

    def position(self, level: float) -> float:
        return float(np.log(level) / np.log(self.ratio))

    def law(self, rung: int, date: int) -> Law:
        x, masses = self._grid[0], self._masses(rung, date)
        edges = np.concatenate([x[:1], x[:1], (x[1:-2] + x[2:-1]) / 2, x[-1:], x[-1:]])
        mean = masses @ (edges[1:] + edges[:-1]) / 2 / masses.sum()
        return Law(edges[::-1] / mean, np.concatenate([[0.0], np.cumsum(masses[::-1])]) / masses.sum())

    def time_values(self, date: int, level: float, moneyness: Array) -> Array:
        """Option values over the forward, at strikes over the forward; Black vols are interpolated between rungs."""
        position = self.position(float(np.clip(level, *LEVELS)))
        rung = int(np.floor(position)) - 1
        _, weights = lagrange_stencil(np.array(position - rung), 4, 4)
        x, k = self._grid[0], np.maximum(moneyness, 1e-6)
        values = []
        for step in range(4):
            masses = self._masses(rung + step, date)
            # Exact at the nodes; between them a cubic takes out the kinks of a discrete law.
            puts = x * np.cumsum(masses) - np.cumsum(masses * x)
            calls = tail_sums(masses * x) - x * tail_sums(masses)
            nodes, shares = lagrange_stencil(np.interp(k, x, np.arange(len(x))), len(x), 2)
            values.append(np.sum(shares * np.where(k < 1, puts[nodes], calls[nodes]), axis=0))
        vols = LOGNORMAL.implied(1.0, k, 1.0, np.clip(values, 1e-200, np.minimum(k, 1) * (1 - 1e-9)))
        return LOGNORMAL.time_value(1.0, moneyness, 1.0, np.exp(weights @ np.log(vols)))


@lru_cache(48)
def ladder(
    times: tuple[float, ...],
    shape: tuple[float, ...],
    beta: float,
    nu: float,
    rho: float,
    fine: float,
    cutoff: float = VANILLA_CUTOFF,
    ratio: float = _RUNG_RATIO,
) -> Ladder:
    """Shared, so that a bumped calibration reuses the runs."""
    return Ladder(times, shape, beta, nu, rho, fine, cutoff, ratio)


def drifting_shape(times: Array, drifts: Array, nu: float) -> Array:
    """g in each period, such that g exp(nu B) has the variance of a vol with d sigma / sigma = drift dt + nu dB."""
    dts = np.diff(times)
    starts = np.concatenate([[0.0], np.cumsum((2 * drifts - nu**2) * dts)[:-1]])
    return np.asarray(
        np.sqrt(np.exp(starts) * _mean_growth((2 * drifts + nu**2) * dts) / _mean_growth(2 * nu**2 * dts))
    )


def shape_variances(times: Array, shape: Array, nu: float) -> Array:
    """The expected integral of (g exp(nu B))^2 over each period."""
    dts = np.diff(times)
    return np.asarray(shape**2 * np.exp(2 * nu**2 * times[:-1]) * _mean_growth(2 * nu**2 * dts) * dts)


def _mean_growth(exponent: Array) -> Array:
    safe = np.where(np.abs(exponent) < 1e-12, 1e-12, exponent)
    return np.asarray(np.expm1(safe) / safe)
