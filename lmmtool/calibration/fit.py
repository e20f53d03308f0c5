"""What a calibration works from, and what it returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from lmmtool.calibration.parameters import Parameter
from lmmtool.calibration.targets import Target
from lmmtool.engines.analytic import Measured
from lmmtool.market.grid import Grid
from lmmtool.market.market import Market
from lmmtool.numerics.arrays import Array
from lmmtool.spec.settings import SimulationSpec


@dataclass(frozen=True, eq=False)
class Setting:
    """What a calibration works from."""

    market: Market
    grid: Grid
    strikes: Array | None  # by date, for `strike: deal`
    simulation: SimulationSpec


class OnGrid(Protocol):
    @property
    def grid(self) -> Grid: ...


class CorrelationRow(NamedTuple):
    kind: str  # one_step or forward
    time: float
    other_time: float
    target: float | None
    achieved: float
    absorbed_mass: float | None = None


class Corrections(NamedTuple):
    """The factors by which a simulation corrected the vols that a formula was fitted to."""

    factors: Array
    noise: float  # the usual standard error of one


@dataclass(frozen=True, eq=False)
class Fit:
    model: OnGrid  # protocols.py has what else it may offer
    parameters: Sequence[Parameter] = ()
    targets: Sequence[Target] = ()
    correlations: Sequence[CorrelationRow] = ()
    frozen: Mapping[str, Any] = field(default_factory=dict)  # config keys that `calibrated.yaml` replaces whole
    state: object = None  # whatever lets a nearby calibration start from this one
    promises_correlations: bool = False  # whether missing a target correlation is a miss, or only a residual
    measured: Sequence[Measured] = ()  # the targets in the engine, if the calibration has priced them there
    feels_cutoff: bool = False  # whether SABR marginals have weight where they are cut off
    has_steps: bool = False  # whether prices take small steps as the quotes move, which a second difference magnifies
    has_valleys: bool = False  # whether a fresh search on moved quotes may end in another optimum than a bump does
    corrections: Corrections | None = None
    leftover: "Leftover | None" = None


class Leftover(NamedTuple):
    """Conditions that are too dear to solve again for each bump. A first-order refit keeps their unknowns as they are,
    and risk/leftovers.py adds what solving them would do to a price."""

    residuals: Array
    moved: Callable[[Array], tuple[Fit, Array]]  # the fit and its residuals, with those unknowns moved by so much


class Near(NamedTuple):
    """A calibration to a nearby market. If `linear`, the move is so small that first order is enough."""

    fit: Fit
    linear: bool
    afresh: bool = False  # search as if from nothing, and keep only the corrections that a simulation found
