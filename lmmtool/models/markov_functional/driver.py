"""What a Markov-functional model asks of its driver."""

from collections.abc import Callable
from typing import Protocol

from lmmtool.models.chain_lattice import Chain
from lmmtool.numerics.arrays import Array


class Driver(Chain, Protocol):
    """A chain for the lattice, and the same process step by step for a simulation."""

    @property
    def smooth(self) -> bool:
        """Whether its law has a density, so that a rate can be matched node by node."""

    @property
    def origin(self) -> Array: ...

    @property
    def importance(self) -> Array:
        """Of each Brownian stream."""

    def substeps(self, date: int) -> int: ...

    def short_end(self, date: int) -> Array:
        """The unit vector of the streams along which the shortest rates move."""

    def advance(self, date: int, state: Array, z: Array) -> Array: ...

    def innovations(self, date: int, mean: Callable[[Array], Array]) -> tuple[list[Array], Array]:
        """The means of the step's normals and the first's deviation, under the law that `mean` averages over."""

    def stencil(self, date: int, state: Array) -> tuple[Array, Array]:
        """The nodes and weights that interpolate at each path's state."""
