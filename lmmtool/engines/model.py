"""What a calibrated model offers the engines: the parts that it has, and None for the others."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, Self, TypeVar

if TYPE_CHECKING:  # a run loads only the engines that it uses
    from lmmtool.dates.accruing import Windows
    from lmmtool.engines.analytic import Formulas
    from lmmtool.engines.deal import Deal
    from lmmtool.engines.lattice import Lattice
    from lmmtool.engines.monte_carlo.paths import AdjointModel, PathModel
    from lmmtool.market.grid import Options
    from lmmtool.market.vols.reads import VolRead
    from lmmtool.numerics.arrays import Array

Part = TypeVar("Part")
Nearby = TypeVar("Nearby", contravariant=True)


class Quotes(Protocol):
    """Prices that come straight from the market's vols."""

    def value(self, deal: Deal) -> float:
        """Without its linear flows."""

    def reads(self, deal: Deal) -> list[VolRead]: ...


class Dynamics(Protocol):
    @property
    def is_one_factor(self) -> bool: ...

    @property
    def moves_in_period(self) -> bool:
        """Whether a rate that compounds in arrears is part of its state until the period ends."""

    @property
    def on_swaps(self) -> bool:
        """Whether it knows co-terminal swaptions better than caplets."""

    @property
    def windows(self) -> Windows:
        """Over which its compounded rates lose their vol."""

    @property
    def bias(self) -> float:
        """The share of its vol by which a simulated option may differ from `instrument_values`, beyond noise."""

    def instrument_values(self, options: Options) -> Array:
        """The time values of calibration instruments, as the model's own lattice or formula has them."""


class LatticeModel(Protocol):
    @property
    def lattice(self) -> Lattice: ...


class Gradient(Protocol[Nearby]):
    def change(self, nearby: Nearby) -> float:
        """After `backpropagate`: the first-order change in value under a nearby model."""


class LatticeAdjoint(Protocol):
    @property
    def tapes_curve(self) -> bool:
        """Whether its taped lattice takes a deal's weights on the tape, and reads the curve through them alone."""

    def taped_lattice(self) -> tuple[Lattice, Gradient[Self]]: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    quotes: Quotes | None = None
    dynamics: Dynamics | None = None
    formulas: Formulas | None = None
    lattice: LatticeModel | None = None
    paths: PathModel | None = None
    lattice_adjoint: LatticeAdjoint | None = None
    path_adjoint: AdjointModel | None = None


def required(part: Part | None) -> Part:
    """For what the caller knows to be there, such as a part by which models/registry.py says that a model prices."""
    assert part is not None
    return part
