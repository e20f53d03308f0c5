"""The one-factor quasi-Gaussian (Cheyette) model, Guo chapter 6.

    r = f(0, t) + x,     dx = (y - kappa x) dt + s dW,     dy = (s^2 - 2 kappa y) dt,
    s = sqrt(z) volatility(t) (1 + skew(t) x / skew_scale),     dz = speed (1 - z) dt + vol_of_vol(t) sqrt(z) dZ

with Z independent of W, and P(t, T) = P(0, T) / P(0, t) exp(-G x - G^2 y / 2). With no skew and no z it is Hull-White.
Under CEV the bracket is ((r + shift) / (f(0, t) + shift))^beta(t), with f at its mean over each period. Guo's 6.2.2
prints x^beta, with which x would never leave zero.

Approximations: in s, x is held within 10% of zero and the bracket above zero, since the model explodes otherwise.
CEV's ratio is held above 0.001, so that a small beta is near Hull-White and no cliff.
A rate that compounds in arrears is the integral of r, with the bracket and z held where they are as its period begins.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from lmmtool.market.grid import Grid, Options
from lmmtool.models.quasi_gaussian.reversion import Reversion
from lmmtool.models.short_rate import period_vol
from lmmtool.numerics.arrays import Array

X_CAP = 0.1  # of x in the local vol, beyond which the model explodes
_LEAST_RATIO = 1e-3


@dataclass(frozen=True, eq=False)
class Dynamics:
    """Arrays have an entry for each period up to the last fixing."""

    grid: Grid
    reversion: Reversion
    vols: Array
    slopes: Array  # of the bracket at x = 0: skew over its scale
    powers: Array | None  # beta, under CEV
    vols_of_vol: Array | None
    speed: float
    refinement: float
    at_mean_vol: bool  # whether a compounded rate's variance within its period is at the vol that it had before

    @property
    def has_vol_state(self) -> bool:
        return self.vols_of_vol is not None

    @property
    def is_hull_white(self) -> bool:
        return not self.has_vol_state and not np.count_nonzero(self.slopes)

    @cached_property
    def variances(self) -> Array:
        """Of x over its decay factor, at each date after today, if there were no skew."""
        return np.asarray((self.vols**2 * self.reversion.variance_weights).cumsum())

    def local_factor(self, date: int, x: Array) -> Array:
        """The bracket in s."""
        period = min(date, len(self.vols) - 1)
        moves = self.slopes[period] * np.clip(x, -X_CAP, X_CAP)
        if self.powers is None or not (power := self.powers[period]):
            return np.asarray(np.maximum(1 + moves, 0))
        return np.asarray(np.maximum(1 + moves / power, _LEAST_RATIO) ** power)

    def growth_kernel(self, first: Array, last: Array, times: Array) -> Array:
        """The loadings of the short rate's integral from `first` to `last` on the shocks at these times, at x = 0."""
        vols = self.vols[self.reversion.vol_periods(times)]
        return np.asarray(vols[..., None] * self.reversion.growth_kernel(first, last, times))

    def rate_responses(self, options: Options) -> tuple[Array, Array]:
        """Each rate's first derivative to x / h, and its second over the square of the first."""
        moments = (self.grid.discounts * self.reversion.bond_tails ** np.arange(3)[:, None]).T
        floating, fixed = (options.floating @ moments).T, (options.fixed @ moments).T
        _, first, second = (floating - floating[0] / fixed[0] * fixed) / fixed[0]
        return first, (second - 2 * first * fixed[1] / fixed[0]) / first**2

    @cached_property
    def mean_vols(self) -> Array:
        """Of each period's rate up to its start."""
        rates = self.grid.caplets(in_advance=True).take(np.arange(1, self.grid.periods))
        means = self.rate_responses(rates)[0] * np.sqrt(self.variances / rates.time)
        return np.concatenate([means[:1], means])

    def period_vol(self, date: int, end: int) -> float:
        """Of a compounded rate within its period, at x = 0."""
        if self.at_mean_vol:
            return float(self.mean_vols[date])
        return period_vol(partial(self.reversion.growth_variance, self.vols), self.grid, date, end)

    def accruing_variances(self, options: Options) -> Array:
        """What each option's rate gains within its period."""
        variances = np.zeros(len(options))
        for date in np.unique(options.first[options.in_arrears]).tolist():
            variances[options.first == date] = self.period_vol(date, date + 1) ** 2 * self.grid.tails[date]
        return np.asarray(variances * options.in_arrears)
