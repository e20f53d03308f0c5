"""G2++, the two-factor Gaussian short-rate model, in Brigo and Mercurio's letters.

    r = x + y + phi(t),     dx = -a x dt + sigma dW,     dy = -b y dt + eta dZ,     dW dZ = rho dt

phi fits today's curve, and is never needed: each bond is written relative to its price today.

Approximations: the formulas and the simulation's steps are exact, with the integral of the short rate too. On the
lattice, what a compounded rate has left to move at the start of its period is normal, and not lognormal.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmmtool.dates.accruing import Windows
from lmmtool.engines.analytic import digitals_by_spread
from lmmtool.engines.lattice import lattice_time_values
from lmmtool.engines.model import Model
from lmmtool.engines.monte_carlo.paths import Paths, Requests
from lmmtool.market.grid import Grid, Options
from lmmtool.models.g2.factors import Factors
from lmmtool.models.g2.formulas import compounded_caplet_values, swaption_values
from lmmtool.models.g2.lattice import G2Lattice
from lmmtool.models.short_rate import continuous_windows
from lmmtool.numerics.arrays import Array
from lmmtool.spec.settings import SimulationSpec


def time_values(factors: Factors, grid: Grid, options: Options) -> Array:
    values = np.zeros(len(options))
    for formula, applies in ((swaption_values, ~options.in_arrears), (compounded_caplet_values, options.in_arrears)):
        if applies.any():
            values[applies] = formula(factors, grid, options.where(applies))
    return values


@dataclass(frozen=True, eq=False)
class G2:
    grid: Grid
    factors: Factors
    spacings: Array  # of the lattice's two axes

    is_one_factor = moves_in_period = on_swaps = has_vol_state = has_rough_paths = False
    bias = 0.002

    @property
    def parts(self) -> Model:
        return Model(dynamics=self, formulas=self, lattice=self, paths=self)

    @cached_property
    def lattice(self) -> G2Lattice:
        return G2Lattice(self.factors, self.grid, self.spacings)

    def time_values(self, options: Options) -> Array:
        return time_values(self.factors, self.grid, options)

    def digitals(self, options: Options) -> Array:
        return digitals_by_spread(self, options)

    def is_exact(self, options: Options) -> bool:
        return True

    @property
    def windows(self) -> Windows:
        return continuous_windows(self.grid)

    def instrument_values(self, options: Options) -> Array:
        values = self.time_values(options)
        if len(on_lattice := np.flatnonzero(self.grid.at_events(options) & ~options.in_arrears)):
            values[on_lattice] = lattice_time_values(self.lattice, options.take(on_lattice))
        return values

    def paths(
        self, requests: Requests, settings: SimulationSpec, first_date: int = 0, like: Paths | None = None
    ) -> Paths:
        from lmmtool.engines.monte_carlo.process_paths import ProcessPaths
        from lmmtool.models.g2.process import G2Process

        return ProcessPaths(G2Process(self.factors, self.grid), requests, first_date)
