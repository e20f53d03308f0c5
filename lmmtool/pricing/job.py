"""One calibration with the trades that share it, and what is to be measured of them."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal, NamedTuple

from lmmtool.calibration.fit import Corrections
from lmmtool.dates.schedule import Schedule
from lmmtool.engines.grid.placement import Shape
from lmmtool.engines.grid.trade import Trade
from lmmtool.market.factors import Factor
from lmmtool.market.market import Market
from lmmtool.models.auto import Choice
from lmmtool.models.open_parameters import Knob
from lmmtool.numerics.arrays import Array
from lmmtool.pricing.marks import Marks
from lmmtool.products.contract import Contract
from lmmtool.spec.dynamics import DynamicsSpec
from lmmtool.spec.models import AnyModel
from lmmtool.spec.settings import RiskSpec, SimulationSpec

if TYPE_CHECKING:
    from lmmtool.engines.monte_carlo.exercise import Policies
    from lmmtool.numerics.sobol import Layout

_NEAR = 10  # times the days that pass
Direction = Mapping[Factor, float]  # of curve quotes alone or of vol quotes alone, in each one's units


class Sampling(NamedTuple):
    """What a price owes to random numbers, for the same trade on a later day or under a shock.

    The regression itself is not handed on: its variables are nearly collinear, and another curve leaves their span.
    """

    corrections: Corrections | None  # of its calibration
    layout: "Layout | None" = None
    policies: "Policies" = ()  # for its control variate
    stops: Array | None = None  # each path's exercise, under each policy
    days: tuple[int, ...] = ()  # of the decisions
    residuals: Array | None = None  # of the calibration: while a shock leaves them within noise, the corrections hold

    def shocked(self) -> "Sampling | None":
        """A model whose fit has no corrections may still simulate for it, on numbers that a layout would change."""
        return self.corrections and Sampling(self.corrections, self.layout, residuals=self.residuals)

    def later(self, gap: float, same_rule: bool) -> "Sampling":
        """Close to a decision the days that pass change what is known at it, so the rule is then fitted again."""
        days, layout = round(365 * gap), self.layout
        stops = self.stops if same_rule and min(self.days, default=0) > _NEAR * days else None
        layout = layout and layout._replace(days=layout.days - days, keeps_increments=stops is not None)
        return self._replace(layout=layout, stops=stops, residuals=None, days=tuple(day - days for day in self.days))

    @property
    def key(self) -> Hashable:
        """Trades share a job only if they share this."""
        paths = self.layout and (self.layout.importance.tobytes(), self.layout.keeps_increments)
        return paths, self.corrections and self.corrections.factors.tobytes()


def decision_days(contract: Contract) -> tuple[int, ...]:
    return tuple(round(365 * each.day) for each in (contract.right.useful if contract.right else ()))


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs: it reads no file."""

    model: str
    spec: AnyModel
    market: Market
    shape: Shape
    schedule: Schedule
    simulation: SimulationSpec
    risk: RiskSpec
    strikes: Array | None = None
    basket: tuple[int, ...] = ()  # the exercises of its one trade whose own swaptions it is fitted to
    trades: tuple[Trade, ...] = ()
    methods: tuple[str, ...] = ()
    on_curves: bool = False  # whether `spec` stands in for the model's, since the curves price every trade
    samplings: Mapping[str, Sampling] = field(default_factory=dict)  # by trade; they have one `key`
    marks: Marks | None = None  # the fit to quoted prices that gave `spec` some of its values
    knobs: tuple[Knob, ...] = ()  # the parameters to which it has a risk
    choices: Mapping[str, Choice] = field(default_factory=dict)  # by trade, under `type: auto`

    def without(self, names: list[str]) -> "Job":
        kept = [n for n, trade in enumerate(self.trades) if trade.name not in names]
        return replace(self, trades=tuple(self.trades[n] for n in kept), methods=tuple(self.methods[n] for n in kept))

    @property
    def modelled(self) -> list[str]:
        """The trades whose prices depend on the model."""
        pairs = zip(self.trades, self.methods)
        return [trade.name for trade, method in pairs if method != "analytic" or not trade.projection.is_linear]


@dataclass(frozen=True)
class Measures:
    price: bool = True
    checks: bool = True  # the price's details, and its warnings beyond the calibration's
    delta: bool = False
    gamma: bool = False
    vega: Literal["total", "buckets", "cheap_buckets"] | None = None  # cheap ones are those that need no repricing
    parameters: bool = False  # whether the risk to mean reversion and correlation is wanted
    directions: tuple[Direction, ...] = ()  # along which second derivatives are wanted
    decisions: float | None = None  # the time up to which exercises are weighed
    break_evens: bool = True  # of those exercises
    samplings: bool = False  # whether a later day or a shock is to be priced on the same paths
    dynamics: DynamicsSpec | None = None  # if the vols of later days are wanted


REPRICE = Measures(checks=False)
