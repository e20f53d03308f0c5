"""What a calibration works from, and what it returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from lmmtool.calibration.basket import Basket
from lmmtool.calibration.parameters import Parameter
from lmmtool.calibration.stages import Stages
from lmmtool.calibration.targets import Target
from lmmtool.engines.analytic import Measured
from lmmtool.engines.model import Model
from lmmtool.market.grid import Grid, Options
from lmmtool.market.market import Market
from lmmtool.market.vols.reads import VolRead
from lmmtool.numerics.arrays import Array
from lmmtool.spec.models import AnyModel
from lmmtool.spec.settings import SimulationSpec


@dataclass(frozen=True, eq=False)
class Setting:
    """What a calibration works from."""

    market: Market
    grid: Grid
    strikes: Array | None  # by date, for `strike: deal`
    simulation: SimulationSpec
    corrections: "Corrections | None" = None  # of an earlier day, to be held: new ones would have other noise
    basket: Basket | None = None  # in place of the co-terminals, for `strike: deal` on irregular terms


class Refit(StrEnum):
    """How a fit follows a move of the market. Each way keeps the corrections that a simulation found for it."""

    FIRST_ORDER = "first_order"  # by the implicit function theorem
    WARM_START = "warm_start"  # by a search from its optimum
    COLD_START = "cold_start"  # by a search from the usual start values


class Move(NamedTuple):
    setting: Setting  # with the moved market
    refit: Refit
    spec: AnyModel  # which has moved too, for the risk to a parameter


class CorrelationRow(NamedTuple):
    kind: str  # one_step, forward, or swaps with their two tenors
    time: float
    other_time: float
    target: float | None
    achieved: float
    absorbed_mass: float | None = None

    @property
    def is_of_swaps(self) -> bool:
        return self.kind.startswith("swaps")

    @property
    def error(self) -> float | None:
        return None if self.target is None else self.achieved - self.target


class Corrections(NamedTuple):
    """The factors by which a simulation corrected the vols that a formula was fitted to."""

    by_target: Mapping[str, tuple[Array, Array]]  # each option's expiry, tenor and moneyness; and its factor
    noise: float  # the usual standard error of one
    optima: tuple[Array, ...]  # of the searches on the corrected vols, from which those on nearby quotes start

    @staticmethod
    def places(options: Options) -> Array:
        """A year counts as much as a percent of strike."""
        return np.column_stack([options.expiry, options.tenor, 100 * (options.strike - options.forward)])

    @property
    def factors(self) -> Array:
        return np.concatenate([factors for _, factors in self.by_target.values()])

    def of(self, name: str, options: Options) -> Array:
        """Each takes that of the nearest."""
        if name not in self.by_target:
            return np.ones(len(options))
        known, factors = self.by_target[name]
        return np.array([factors[np.abs(known - place).sum(axis=1).argmin()] for place in self.places(options)])


class HeldUnknowns(NamedTuple):
    """Unknowns that are too dear to solve for in each bump, so that a first-order response holds them. What solving
    would add to a price is linear in their conditions' residuals."""

    residuals: Array
    shifted: Callable[[Array], tuple[Model, Array]]  # the model and the residuals, with the unknowns moved by so much


@dataclass(frozen=True, eq=False)
class Fit:
    model: Model
    response: Callable[[Move], "Fit"]  # the same calibration on a moved market
    stages: Stages = field(default_factory=Stages)
    parameters: Sequence[Parameter] = ()
    targets: Sequence[Target] = ()
    reads: Sequence[VolRead] = ()  # every vol that it depends on
    correlations: Sequence[CorrelationRow] = ()
    frozen: Mapping[str, Any] = field(default_factory=dict)  # config keys that `calibrated.yaml` replaces whole
    promises_correlations: bool = False  # whether missing a target correlation is a miss, or only a residual
    measured: Sequence[Measured] = ()  # the targets in the engine, if the calibration has priced them there
    later_cutoff: AnyModel | None = None  # if its rates have weight where they are cut off: it, cut off further out
    is_stepwise: bool = False  # whether prices take small steps as quotes move, which a second difference magnifies
    corrections: Corrections | None = None
    held: HeldUnknowns | None = None
