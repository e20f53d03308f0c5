"""What an evaluation returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from lmmtool.base.notes import Notes
from lmmtool.models.open_parameters import Knob
from lmmtool.numerics.arrays import Array
from lmmtool.pricing.bonds import BondResult
from lmmtool.pricing.checks.calibration import FitReport
from lmmtool.pricing.checks.prices import PriceDetails
from lmmtool.pricing.curvature import Gamma
from lmmtool.pricing.decisions import Decision
from lmmtool.pricing.estimates import Estimate
from lmmtool.pricing.job import Sampling
from lmmtool.pricing.sensitivities import Sensitivities

if TYPE_CHECKING:
    from lmmtool.engines.monte_carlo.self_check import CheckRow

Pair = tuple[str, str]  # a model and a product


@dataclass(frozen=True, eq=False, kw_only=True)
class TradeResult:
    model: str
    product: str
    method: str
    price: Estimate
    details: PriceDetails
    exercise: Sequence[tuple[float, float]]  # each exercise's time and probability
    vega: Sensitivities | None
    delta: Sensitivities | None
    gamma: Gamma | None
    parameters: Mapping[Knob, Estimate]  # per unit of each
    curvature: Array | None  # along each pair of the directions
    sampling: Sampling | None
    bond: BondResult | None
    decisions: Sequence[Decision]

    @property
    def pair(self) -> Pair:
        return self.model, self.product


class FutureVol(NamedTuple):
    """One quantile of an option's implied vol on a later day, beside the vol of the same option today."""

    time: float
    instrument: str
    tenor: float
    expiry: float  # from that day
    moneyness: float
    strike_offset: float  # the median
    quantile: float
    vol: float | None
    std_error: float | None
    today_vol: float | None
    today_std_error: float | None
    market_vol: float | None
    vol_type: str


class PathVol(NamedTuple):
    """A rate's vol over one period of one path."""

    instrument: str
    tenor: float
    expiry: float
    path: int
    time: float
    until: float
    rate: float
    vol: float | None
    std_error: float | None
    vol_type: str


class FutureVols(NamedTuple):
    quantiles: Sequence[FutureVol] = ()
    paths: Sequence[PathVol] = ()


@dataclass(frozen=True, eq=False)
class JobResult:
    fit: FitReport
    trades: Sequence[TradeResult] = ()
    self_checks: "Sequence[CheckRow]" = ()
    future: FutureVols = field(default_factory=FutureVols)
    notes: Notes = field(default_factory=Notes)
    seconds: dict[str, float] = field(default_factory=dict)
