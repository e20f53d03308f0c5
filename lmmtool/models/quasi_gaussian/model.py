"""The one-factor quasi-Gaussian (Cheyette) model, Guo chapter 6.

    r = f(0, t) + x,     dx = (y - kappa x) dt + s dW,     dy = (s^2 - 2 kappa y) dt,
    s = sqrt(z) volatility(t) (1 + skew(t) x / skew_scale),     dz = speed (1 - z) dt + vol_of_vol(t) sqrt(z) dZ

with Z independent of W, and P(t, T) = P(0, T) / P(0, t) exp(-G x - G^2 y / 2). With no skew and no z it is Hull-White.

Approximations: in s, x is held within 10% of zero and the bracket above zero, since the model explodes otherwise.
A rate that compounds in arrears is its value at the start of its period plus independent normal noise.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lmmtool.engines.analytic import Measured, digitals_by_spread
from lmmtool.engines.lattice import lattice_time_values
from lmmtool.engines.monte_carlo.instruments import measure
from lmmtool.engines.monte_carlo.paths import Paths, Requests
from lmmtool.market.grid import Grid, Options
from lmmtool.models.quasi_gaussian import formulas
from lmmtool.models.quasi_gaussian.reversion import Reversion
from lmmtool.numerics.arrays import Array
from lmmtool.spec.settings import SimulationSpec

X_CAP = 0.1


@dataclass(frozen=True, eq=False)
class QuasiGaussian:
    """Arrays have an entry for each period up to the last fixing."""

    grid: Grid
    reversion: Reversion
    vols: Array
    slopes: Array  # skew over its scale
    vols_of_vol: Array | None
    speed: float
    refinement: float
    stepped: bool  # whether each period has a vol of its own

    is_one_factor = True
    has_lattice_delta = True

    @property
    def has_vol_state(self) -> bool:
        return self.vols_of_vol is not None

    @property
    def is_hull_white(self) -> bool:
        return not self.has_vol_state and not self.slopes.any()

    @property
    def bias(self) -> float:
        return 0.002 if self.is_hull_white else 0.025

    @cached_property
    def variances(self) -> Array:
        """Of x over its decay factor, at each date after today, if there were no skew."""
        return np.cumsum(self.vols**2 * self.reversion.variance_weights)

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

    @cached_property
    def lattice(self) -> Any:
        if self.is_hull_white:
            return self.taped_lattice(False)
        from lmmtool.models.quasi_gaussian.pde import PdeLattice

        return PdeLattice(self)

    @property
    def has_taped_lattice(self) -> bool:
        return self.is_hull_white

    def taped_lattice(self, taped: bool = True) -> Any:
        from lmmtool.models.quasi_gaussian.hull_white import HullWhiteLattice

        return HullWhiteLattice(self, taped)

    def time_values(self, options: Options) -> Array:
        if self.is_hull_white and not options.in_arrears.any():
            variances = self.reversion.weights_until(options.time) @ self.vols**2
            return formulas.hull_white_values(self.reversion, options, np.sqrt(variances))[0]
        return formulas.averaged_values(self, options)

    def digitals(self, options: Options) -> Array:
        return digitals_by_spread(self, options)

    def is_exact(self, options: Options) -> bool:
        return self.is_hull_white

    def measured(self, options: Options) -> Measured:
        if self.has_vol_state:
            return measure(self, [options], SimulationSpec(paths=32_768))[0]
        own = self.grid.at_events(options) & ~options.in_arrears
        values = np.zeros(len(options)) if own.all() else self.time_values(options)
        if own.any():
            values[own] = lattice_time_values(self.lattice, options.take(np.flatnonzero(own)))
        return Measured(values, np.zeros(len(options)))

    def instrument_values(self, options: Options) -> Array:
        return self.measured(options).values

    def has_adjoint(self, settings: SimulationSpec) -> bool:
        return False

    def paths(
        self, requests: Requests, settings: SimulationSpec, first_date: int = 0, like: Paths | None = None
    ) -> Paths:
        from lmmtool.engines.monte_carlo.process_paths import ProcessPaths
        from lmmtool.models.quasi_gaussian.process import StateProcess

        return ProcessPaths(StateProcess(self, settings.steps_per_period), requests, first_date)
