"""The quasi-Gaussian model with its engines: a lattice, a PDE, formulas and paths. `dynamics.py` has the SDE."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from lmmtool.dates.accruing import Windows, windows_of
from lmmtool.engines.analytic import Measured, digitals_by_spread
from lmmtool.engines.lattice import Lattice, lattice_time_values
from lmmtool.engines.model import Gradient, Model
from lmmtool.engines.monte_carlo.instruments import measure
from lmmtool.engines.monte_carlo.paths import Paths, Requests
from lmmtool.market.grid import Options
from lmmtool.models.quasi_gaussian import formulas
from lmmtool.models.quasi_gaussian.adjoint import StatePaths
from lmmtool.models.quasi_gaussian.dynamics import Dynamics
from lmmtool.models.quasi_gaussian.hull_white import HullWhiteLattice
from lmmtool.models.quasi_gaussian.jamshidian import hull_white_values
from lmmtool.models.quasi_gaussian.pde import PdeLattice
from lmmtool.models.short_rate import continuous_windows
from lmmtool.numerics.arrays import Array
from lmmtool.spec.settings import SimulationSpec

CALIBRATION_PATHS = 32_768
_WIDTH = 0.15  # of a bump of the vol of vol, as a share of it


@dataclass(frozen=True, eq=False)
class QuasiGaussian(Dynamics):
    knot_parts: Sequence[Array] = ()  # of a fitted vol of vol: what each of its knots adds to it
    is_settled: bool = True  # whether the vols follow a tiny move of the market, if they were refined on the engine

    is_one_factor = tapes_curve = True
    moves_in_period = on_swaps = False

    @property
    def parts(self) -> Model:
        # A skew alone has its vols from the PDE, which follows only a larger bump.
        has_adjoint = self.is_settled and (self.is_hull_white or self.has_vol_state)
        return Model(
            dynamics=self,
            formulas=self,
            lattice=None if self.has_vol_state else self,
            paths=self,
            lattice_adjoint=self if self.is_hull_white else None,
            path_adjoint=self if has_adjoint else None,
        )

    @property
    def bias(self) -> float:
        return 0.002 if self.is_hull_white else 0.025

    @property
    def has_rough_paths(self) -> bool:
        return self.has_vol_state  # where the variance's draw changes its form

    @property
    def rough_values(self) -> Array:
        return np.zeros(0) if self.vols_of_vol is None else self.vols_of_vol

    def rough_bumps(self) -> list[Array]:
        return [_WIDTH * part for part in self.knot_parts]

    def with_rough_values(self, values: Array) -> Self:
        return replace(self, vols_of_vol=values)

    @cached_property
    def lattice(self) -> Lattice:
        twin = copy(self)  # a lattice that held this model would lie on a cycle with it, and be freed late
        return HullWhiteLattice(twin, taped=False) if self.is_hull_white else PdeLattice(twin)

    def taped_lattice(self) -> tuple[Lattice, Gradient[Dynamics]]:
        lattice = HullWhiteLattice(self, taped=True)
        return lattice, lattice

    def time_values(self, options: Options) -> Array:
        if not self.is_hull_white:
            return formulas.averaged_values(self, options)
        reversion, arrears = self.reversion, options.in_arrears
        variances = (
            reversion.weights_until(np.where(arrears, self.grid.events[options.first], options.time)) @ self.vols**2
        )
        if arrears.any():
            variances += self.accruing_variances(options) / self.rate_responses(options)[0] ** 2
        return hull_white_values(self, options, np.sqrt(variances))[0]

    def digitals(self, options: Options) -> Array:
        return digitals_by_spread(self, options)

    def is_exact(self, options: Options) -> bool:
        return self.is_hull_white

    def measured(self, options: Options) -> Measured:
        if self.has_vol_state:
            return measure(self, self, [options], SimulationSpec(), CALIBRATION_PATHS)[0]
        on_lattice = self.grid.at_events(options) & ~options.in_arrears
        values = np.zeros(len(options)) if on_lattice.all() else self.time_values(options)
        if on_lattice.any():
            values[on_lattice] = lattice_time_values(self.lattice, options.where(on_lattice))
        return Measured(values, np.zeros(len(options)))

    @property
    def windows(self) -> Windows:
        return windows_of(self.grid.schedule) if self.at_mean_vol else continuous_windows(self.grid)

    def instrument_values(self, options: Options) -> Array:
        return self.measured(options).values

    def paths(
        self, requests: Requests, settings: SimulationSpec, first_date: int = 0, like: Paths | None = None
    ) -> StatePaths:
        return StatePaths(self, settings.steps_per_period, requests, first_date)
