"""The one-factor quasi-Gaussian (Cheyette) model, Guo chapter 6.

    r = f(0, t) + x,     dx = (y - kappa x) dt + s dW,     dy = (s^2 - 2 kappa y) dt,
    s = sqrt(z) volatility(t) (1 + skew(t) x / skew_scale),     dz = speed (1 - z) dt + vol_of_vol(t) sqrt(z) dZ

with Z independent of W, and P(t, T) = P(0, T) / P(0, t) exp(-G x - G^2 y / 2). With no skew and no z it is Hull-White.

Approximations: in s, x is held within 10% of zero and the bracket above zero, since the model explodes otherwise.
A rate that compounds in arrears is its value at the start of its period plus independent normal noise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmmtool.market.grid import Grid
from lmmtool.models.quasi_gaussian.reversion import Reversion
from lmmtool.numerics.arrays import Array

X_CAP = 0.1  # of x in the local vol, beyond which the model explodes


@dataclass(frozen=True, eq=False)
class Dynamics:
    """Arrays have an entry for each period up to the last fixing."""

    grid: Grid
    reversion: Reversion
    vols: Array
    slopes: Array  # skew over its scale
    vols_of_vol: Array | None
    speed: float
    refinement: float
    stepped: bool  # whether each period has a vol of its own

    @property
    def has_vol_state(self) -> bool:
        return self.vols_of_vol is not None

    @property
    def is_hull_white(self) -> bool:
        return not self.has_vol_state and not self.slopes.any()

    @cached_property
    def variances(self) -> Array:
        """Of x over its decay factor, at each date after today, if there were no skew."""
        return np.asarray((self.vols**2 * self.reversion.variance_weights).cumsum())

    @cached_property
    def period_vols(self) -> Array:
        """Of each compounded rate within its period. A stepped vol is there the next caplet's, so the mean is used."""
        if not self.stepped:
            return np.full(self.grid.periods, self.vols[0])
        rates = self.grid.caplets(in_advance=True).take(np.arange(1, self.grid.periods))
        means = self.reversion.rate_responses(rates.floating, rates.fixed)[0] * np.sqrt(self.variances / rates.time)
        return np.concatenate([means[:1], means])

    def period_vol(self, date: int) -> float:
        return float(self.period_vols[date])
