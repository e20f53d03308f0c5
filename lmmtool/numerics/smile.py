"""A smile that is free of arbitrage by construction.

The rate's law is a mixture of narrow normal, or shifted lognormal, laws with positive weights and the forward as its
mean. The log-weights are fitted to the quotes with a penalty on their curvature, so quotes that hold an arbitrage are
smoothed, the wings decay like a normal (or lognormal) law's, and the fit moves smoothly with the quotes.
"""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from lmmtool.numerics.arrays import Array
from lmmtool.numerics.black import VolType, intrinsic
from lmmtool.numerics.least_squares import Problem, Solution, minimise
from lmmtool.numerics.special import ndtr, ndtri

_COMPONENTS = 61
_STIFFNESS = 2e-3  # of the log-weights' curvature against a vol error: a sound smile moves by under 0.01 points
_ITERATIONS = 400  # the 2015 smiles, which hold arbitrage, take up to 75
_STRAINED = 3e-4  # the cost of a fit that moves its quotes by about 0.5% of the vol, or bends as much
_Quotes = tuple[VolType, float, float, tuple[float, ...], tuple[float, ...]]
_GAUGE = 1e-3  # on the log-weights' level and slope, which the weights' sum and mean leave without effect
_WING_TURN = 1.5  # deviations of the prior's passage to a wing's vol, by the last quote: it is then 87% there


@dataclass(frozen=True, eq=False)
class Smile:
    kind: VolType
    forward: float
    time: float
    weights: Array
    means: Array
    deviations: Array  # of the rate, or of its shifted log
    # What it was fitted to, which quotes were in reach, and the optimum: for a first-order move of the quotes.
    origin: tuple[_Quotes, bytes, Solution] | None = field(default=None, repr=False)

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"origin": None}  # its closures cannot be sent to a worker

    @property
    def is_settled(self) -> bool:
        return self.origin is None or self.origin[2].converged

    @cached_property
    def is_strained(self) -> bool:
        """Whether its quotes hold so much arbitrage that the fit may have several optima."""
        if self.origin is None:
            return False
        residuals = self.origin[2].problem.residuals(self.origin[2].x)
        return bool(residuals @ residuals > _STRAINED)

    def time_value(self, strikes: Array) -> Array:
        return np.asarray(
            _component_values(self.kind, self.forward, strikes, self.means, self.deviations) @ self.weights
        )

    def vols(self, strikes: Array) -> Array:
        return self.kind.implied(self.forward, strikes, self.time, self.time_value(strikes))

    @cached_property
    def _centres(self) -> Array:
        return self.means if self.kind.normal else np.log(self.means + self.kind.shift) - self.deviations**2 / 2

    def _standardised(self, coordinates: Array) -> Array:
        return np.asarray((coordinates[:, None] - self._centres) / self.deviations)

    def probability_above(self, strikes: Array) -> Array:
        coordinates = strikes if self.kind.normal else np.log(np.maximum(strikes + self.kind.shift, 1e-300))
        return np.asarray(ndtr(-self._standardised(coordinates)) @ self.weights)

    def log_density(self, coordinates: Array) -> Array:
        """The log density of the rate (normal), or of the log of the shifted rate."""
        scales = self.weights / self.deviations / np.sqrt(2 * np.pi)
        with np.errstate(divide="ignore"):
            return np.asarray(np.logaddexp.reduce(np.log(scales) - self._standardised(coordinates) ** 2 / 2, axis=1))

    @cached_property
    def _quantile_table(self) -> tuple[Array, Array]:
        edges = np.concatenate([self._centres[:1] - 9 * self.deviations[0], self._centres])
        edges = np.append(edges, self._centres[-1] + 9 * self.deviations[-1])
        coordinates = np.interp(np.linspace(0, len(edges) - 1, 16 * len(edges)), np.arange(len(edges)), edges)
        z = self._standardised(coordinates)
        # No weight is so small that these sums underflow, so they need no logs.
        tails = ndtr(-np.abs(z))
        below, above = (np.where(side * z < 0, tails, 1 - tails) @ self.weights for side in (1, -1))
        scores = ndtri(np.minimum(below, above)) * np.where(below < above, 1, -1)
        return np.maximum.accumulate(scores), coordinates

    def quantile(self, scores: Array) -> Array:
        """The rate below which lies as much probability as below these normal scores."""
        coordinates = np.interp(scores, *self._quantile_table)
        return np.asarray(coordinates if self.kind.normal else np.exp(coordinates) - self.kind.shift)


class NearSmile(NamedTuple):
    """The fit to nearby quotes. If `linear`, they are so close that one step of Newton's can replace the search."""

    smile: Smile
    linear: bool


def _component_values(kind: VolType, forward: float, strikes: Array, means: Array, deviations: Array) -> Array:
    """[strike, component] prices of the option that is out of the money at the forward."""
    k = strikes[:, None]
    return kind.time_value(means, k, 1.0, deviations) + intrinsic(means, k, np.where(k >= forward, 1.0, -1.0))


def fit_smile(
    kind: VolType, forward: float, time: float, strikes: Array, vols: Array, near: NearSmile | None = None
) -> Smile:
    """The arbitrage-free smile nearest to these quotes, which are sorted by strike. It follows `near`'s optimum."""
    quotes = kind, float(forward), float(time), tuple(strikes.tolist()), tuple(vols.tolist())
    if near is None or near.smile.origin is None:
        return _fit(quotes)
    return near.smile if near.smile.origin[0] == quotes else _fitted(quotes, near)


@lru_cache(1024)
def _fit(quotes: _Quotes) -> Smile:
    return _fitted(quotes, None)


def _fitted(quotes: _Quotes, near: NearSmile | None) -> Smile:
    kind, forward, time, at, quoted = quotes
    strikes, vols = np.array(at), np.array(quoted)
    atm = float(np.interp(forward, strikes, vols))
    width = atm * np.sqrt(time)
    coordinate = strikes - forward if kind.normal else np.log((strikes + kind.shift) / (forward + kind.shift))
    # A quote more than seven of its own deviations out has no price to speak of. In a rate's last days, none may have.
    reached = np.abs(coordinate) < 7 * vols * np.sqrt(time)
    if np.ptp(vols) <= 1e-12 * atm or not reached.any():
        return Smile(kind, forward, time, np.ones(1), np.array([forward]), np.array([width]))
    reached[np.argmin(np.abs(coordinate))] = True
    strikes, vols, coordinate = strikes[reached], vols[reached], coordinate[reached]

    # Centres crowd at the money and reach as far as the wings' vols need.
    ends = np.arcsinh(np.array([-vols[0], vols[-1]]) / atm * 3 + np.array([-1, 1]) * 0.5)
    u = np.linspace(ends[0], ends[1], _COMPONENTS)
    z, gaps = 3 * np.sinh(u), 3 * np.cosh(u) * (u[1] - u[0])
    deviations = width * gaps
    offsets = width * z if kind.normal else (forward + kind.shift) * np.expm1(width * z)
    means = forward + offsets
    prior = np.log(gaps) - (z + (0 if kind.normal else width / 2)) ** 2 / 2 * _prior_precision(
        z, coordinate / width, vols / atm
    )
    values = _component_values(kind, forward, strikes, means, deviations)
    targets = kind.time_value(forward, strikes, time, vols)
    # A log-price error times this is a vol error, relative to the ATM vol.
    to_vol = targets / kind.vega(forward, strikes, time, vols) / atm
    steps = np.diff(z)
    bends = np.diff(np.diff(np.eye(_COMPONENTS), axis=0) / steps[:, None], axis=0) / np.sqrt(gaps[1:-1, None])
    penalty = np.vstack([_STIFFNESS * bends, np.full(_COMPONENTS, _GAUGE), _GAUGE * z])
    tilt = offsets / np.hypot(offsets, 3 * width * kind.scale(forward))
    sides = np.maximum([offsets, -offsets], 0)
    moments = np.vstack([sides, sides * tilt])

    def weights_of(x: Array) -> Array:
        return tilted(x.tobytes())

    @lru_cache(1)  # the residuals and their Jacobian are asked for at the same point
    def tilted(x: bytes) -> Array:
        """Positive, summing to one, and tilted to have the forward as their mean."""
        logs, low, high, amount = prior + np.frombuffer(x), -200.0, 200.0, 0.0
        for _ in range(100):
            exponents = logs + amount * tilt
            weights = np.exp(exponents - exponents.max()) + 1e-200
            up, down, up_slope, down_slope = moments @ weights
            excess = float(np.log(up / down))
            if abs(excess) < 1e-14:
                break
            low, high = (low, amount) if excess > 0 else (amount, high)
            amount -= excess / (up_slope / up - down_slope / down)
            amount = amount if low < amount < high else (low + high) / 2
        return np.asarray(weights / weights.sum())

    def residuals(x: Array) -> Array:
        return np.concatenate([np.log(values @ weights_of(x) / targets) * to_vol, penalty @ x])

    def jacobian(x: Array) -> Array:
        weights = weights_of(x)
        free = (values / (values @ weights)[:, None] - 1) * weights
        held = free - np.outer(free @ tilt, weights * offsets) / (weights * offsets @ tilt)
        return np.vstack([held * to_vol[:, None], penalty])

    def bending(x: Array, errors: Array) -> Array:
        """In the log-weights, a log price bends by its shares' covariance less the weights'; and the tilt bends too."""
        weights, sizes = weights_of(x), errors[: len(targets)] * to_vol
        shares, held = values * weights / (values @ weights)[:, None], weights * offsets / (weights * offsets @ tilt)
        slope = sizes @ (shares - weights)
        matrix = np.diag(slope - (slope @ tilt) * held) - shares.T * sizes @ shares
        matrix += sizes.sum() * np.outer(weights, weights)
        moves = np.eye(_COMPONENTS) - np.outer(tilt, held)
        return np.asarray(moves.T @ matrix @ moves)

    wide = np.full(_COMPONENTS, 500.0)
    problem = Problem(residuals, -wide, wide, np.ones(_COMPONENTS), jacobian, bending)
    before = near.smile.origin if near else None
    # A search that stopped short does not move as the optimum does.
    last = before[2] if before and before[1] == reached.tobytes() and before[2].converged else None
    if last and near and near.linear:
        solution = last.moved_to(problem)
    else:
        solution = minimise(problem, last.x if last else 0 * wide, _ITERATIONS, 1e-13, bent=True)
    return Smile(kind, forward, time, weights_of(solution.x), means, deviations, (quotes, reached.tobytes(), solution))


def _prior_precision(z: Array, quoted: Array, ratios: Array) -> Array:
    """One over the squared relative vol, passing smoothly from the lowest quote's to the highest's."""
    low, high = ndtr(-z / max(-quoted[0], 1.0) * _WING_TURN), ndtr(z / max(quoted[-1], 1.0) * _WING_TURN)
    rise = np.where(z < 0, (ratios[0] - 1) * (2 * low - 1) ** 2, (ratios[-1] - 1) * (2 * high - 1) ** 2)
    return np.asarray((1 + np.maximum(rise, 0)) ** -2.0)
