"""A Markov-functional model (Hunt, Kennedy and Pelsser; Guo 3.2).

Every bond is a function of a driver that is Markov in the terminal measure. The functions are chosen so that each
co-terminal swap rate, or each Libor, has a given law at its own date. The model has no SDE for rates: the driver's
module states the driver's.

Approximations: within its period, a rate that compounds in arrears moves as short_rate.py says.
Bonds that a normal rate would turn negative are floored, and the probability of that is reported.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from lmmtool.dates.accruing import Windows, windows_of
from lmmtool.engines.lattice import lattice_time_values
from lmmtool.engines.model import Gradient, Model
from lmmtool.engines.monte_carlo.paths import Paths, Requests
from lmmtool.engines.monte_carlo.process_paths import ProcessPaths
from lmmtool.market.grid import Grid, Options
from lmmtool.models.markov_functional.driver import Driver
from lmmtool.models.markov_functional.marginals import Marginals, SabrMarginals
from lmmtool.models.markov_functional.process import DriverProcess
from lmmtool.models.markov_functional.sweep import SweptLattice
from lmmtool.models.markov_functional.taped_sweep import Laws, TapedSweep
from lmmtool.numerics.arrays import Array
from lmmtool.spec.settings import SimulationSpec

_MOST_HELD = 2**25  # numbers


@dataclass(frozen=True, eq=False)
class MarkovFunctional:
    grid: Grid
    rates: Options
    marginals: Marginals
    driver: Callable[[bool], Driver]  # builds it, on the adjoint tape or not
    at_mean_vol: bool
    correlations: Array | None = None  # of a one-factor Gaussian driver
    has_vol_state: bool = False
    swept: SweptLattice | None = field(default=None, repr=False)  # if the calibration has already made it

    has_rough_paths = moves_in_period = on_swaps = False

    @property
    def parts(self) -> Model:
        is_taped = not self.has_vol_state and not isinstance(self.marginals, SabrMarginals)
        return Model(dynamics=self, lattice=self, paths=self, lattice_adjoint=self if is_taped else None)

    @property
    def tapes_curve(self) -> bool:
        """It holds every bond at every date, which only a one-factor lattice has room for."""
        return self.correlations is not None and self.grid.periods**2 * self.lattice.chain.masses(1).size < _MOST_HELD

    @property
    def bias(self) -> float:
        return 0.05 if self.has_vol_state else 0.005

    @property
    def is_one_factor(self) -> bool:
        return self.correlations is not None or self.has_vol_state

    @cached_property
    def lattice(self) -> SweptLattice:
        return self.swept or SweptLattice(self.grid, self.driver(False), self.marginals, self.rates, self.at_mean_vol)

    def taped_lattice(self) -> tuple[SweptLattice, Gradient[Laws]]:
        lattice = TapedSweep(self.grid, self.driver(True), self.marginals, self.rates)
        return lattice, lattice

    @property
    def windows(self) -> Windows:
        return windows_of(self.grid.schedule)

    def instrument_values(self, options: Options) -> Array:
        return lattice_time_values(self.lattice, options)

    def paths(
        self, requests: Requests, settings: SimulationSpec, first_date: int = 0, like: Paths | None = None
    ) -> Paths:
        return ProcessPaths(DriverProcess(self.lattice), requests, first_date)
