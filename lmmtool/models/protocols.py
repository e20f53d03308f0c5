"""What a model offers the engines. For type checking only, so that a run imports no engine that it does not use."""

from typing import Protocol

from lmmtool.engines.analytic import Formulas
from lmmtool.engines.lattice import Lattice
from lmmtool.engines.monte_carlo.paths import PathModel
from lmmtool.market.grid import Options
from lmmtool.numerics.arrays import Array


class TapedLattice(Lattice, Protocol):
    def change(self, nearby: "Model") -> float:
        """After `backpropagate`: the first-order change in value under a nearby model."""


class Model(Formulas, PathModel, Protocol):
    """A model has those parts that the registry says it prices by, and is asked for no others."""

    @property
    def bias(self) -> float:
        """The share of its vol by which a simulated option may differ from `instrument_values`, beyond noise."""

    @property
    def is_one_factor(self) -> bool: ...

    @property
    def has_rough_paths(self) -> bool:
        """Whether some paths move so steeply with a parameter that a tiny bump, or an adjoint, would be noisy."""

    def instrument_values(self, options: Options) -> Array:
        """The time values of calibration instruments, as the model's own lattice or formula has them."""

    def is_exact(self, options: Options) -> bool:
        """Whether its formula for these is no approximation."""

    @property
    def has_adjoint(self) -> bool:
        """Whether its paths can be differentiated."""

    @property
    def lattice(self) -> Lattice: ...

    @property
    def has_taped_lattice(self) -> bool: ...

    @property
    def has_lattice_delta(self) -> bool:
        """Whether its taped lattice takes a deal's weights on the tape, and reads the curve through them alone."""

    def taped_lattice(self) -> TapedLattice: ...
