"""The whole config."""

from datetime import date
from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, BeforeValidator, Field

from lmmtool.base import limits
from lmmtool.base.codes import CODES
from lmmtool.base.errors import nearest
from lmmtool.spec.backtest import BacktestSpec
from lmmtool.spec.bonds import CleanPrice
from lmmtool.spec.currencies import Currency, Spots
from lmmtool.spec.dynamics import DynamicsSpec
from lmmtool.spec.estimate import EstimateSpec
from lmmtool.spec.exposure import ExposureSpec
from lmmtool.spec.market import Histories, MarketSpec, Portfolio, PortfolioFile, TenorSpec
from lmmtool.spec.models import StatedSpec
from lmmtool.spec.products import ProductSpec
from lmmtool.spec.scenarios import ScenarioSpec
from lmmtool.spec.settings import RiskSpec, SimulationSpec
from lmmtool.spec.validation import ValidationSpec
from lmmtool.spec.values import (
    AS_LIST,
    BY_COUNT,
    BY_SHAPE,
    LIST,
    MAP,
    ONE,
    Amount,
    Count,
    Name,
    Number,
    Spec,
    within,
)


class CompareSpec(Spec):
    benchmark: Name | None = None
    profile: bool | None = None
    """Whether to give vega by expiry. Default: for the models whose vegas need no repricing."""


class SolveSpec(Spec):
    unknown: str | None = None
    """A product's key, such as `strike` or `coupon.rate`; a model's, such as `mean_reversion`; or `vols`."""
    price: Amount | None = None
    """What each product is to be worth, unless it has a `price` of its own. Default: nothing."""
    clean_price: CleanPrice | None = None
    """For a bond, in place of `price`: a share of its notional."""


_Lot = Annotated[Amount, within(1e-9, 1e12)]
_FEW = Field(max_length=limits.CURRENCIES)


class HedgeSpec(Spec):
    """What a book's hedge may trade. Quotes are named as under a scenario's `quotes`."""

    instruments: Annotated[list[Name], Field(min_length=1, max_length=limits.HEDGE_QUOTES), AS_LIST] | None = None
    """The liquid quotes. Default: all."""
    bid_offer: Annotated[
        dict[Name, Annotated[Number, within(0, 0.2, ", as in 0.5bp")]], Field(max_length=limits.HEDGE_QUOTES)
    ] = Field(default_factory=dict)
    """The whole width, as a rate or in the vol's own type, as in {curve: 0.3bp, swaption: 1bp}."""
    lot: Annotated[Annotated[_Lot, ONE] | Annotated[dict[Currency, _Lot], _FEW, MAP], BY_SHAPE] | None = None
    """Every notional is a multiple of this; or of its currency's, as in {USD: 1e6, JPY: 1e8}."""
    max_trades: Annotated[Count, within(1, limits.HEDGE_TRADES)] | None = None

    def lot_in(self, currency: str) -> float | None:
        return self.lot.get(currency) if isinstance(self.lot, dict) else self.lot


class VarSpec(Spec):
    history: Histories | None = None
    """A row for each day, and a column for each quote; or a list of such files, which are joined by date."""
    missing: Literal["interpolate", "hold"] | None = None
    """Whether a quote that the history lacks moves with its neighbours. Default: it does, with a warning."""
    confidence: Annotated[Number, within(0.5, 0.9999, ", as in 99%")] = 0.99
    method: Literal["revaluation", "greeks"] = "revaluation"


Measure = Literal[
    "price",
    "delta",
    "gamma",
    "vega",
    "theta",
    "hedge",
    "var",
    "explain",
    "events",
    "scenarios",
    "reserve",
    "cashflows",
    "dynamics",
    "exposure",
]


class EventsSpec(Spec):
    days: Annotated[Count, within(0, 366)] = 10
    """Calendar days after `asof`, which is itself included."""


class RunSpec(Spec):
    measures: (
        Annotated[
            list[Measure],
            Field(min_length=1, max_length=len(get_args(Measure))),
            BeforeValidator(AS_LIST.func, json_schema_input_type=Measure | list[Measure]),
        ]
        | None
    ) = None
    """What `run` takes beside the prices. Default: the Greeks, theta, hedge, events, and var if there is a history."""


def _known_codes(acknowledged: dict[str, Any]) -> dict[str, Any]:
    for code in acknowledged.keys() - CODES.keys():
        raise ValueError(f"no warning has the code '{code}'. {nearest(code, sorted(CODES))} The manual lists them all")
    return acknowledged


_Trades = Annotated[
    Annotated[Literal["all"], ONE] | Annotated[list[Name], Field(max_length=limits.TRADES), LIST],
    BY_COUNT,
    BeforeValidator(lambda value: value if value == "all" or isinstance(value, list) else [value]),
]


class WarningsSpec(Spec):
    acknowledge: Annotated[dict[str, _Trades], AfterValidator(_known_codes)] = Field(default_factory=dict)
    """A warning's code -> `all`, or the trades for which it is known. Such warnings are counted, and not printed."""


class Config(Spec):
    version: Annotated[Literal[1], BeforeValidator(lambda value: 1 if value == "1" else value)]
    market: MarketSpec | None = None
    markets: Annotated[dict[Currency, MarketSpec], Field(min_length=1, max_length=limits.CURRENCIES)] | None = None
    """In place of `market`: one for each currency, all of one day."""
    fx: Spots = Field(default_factory=dict)
    """Spots by pair, as in {EURUSD: 1.08}."""
    report_currency: Currency | None = None
    """That of the totals. Default: the first market's."""
    tenor: TenorSpec | None = None
    models: dict[Name, StatedSpec] = Field(default_factory=dict)
    """Default: one of type auto, named `auto`."""
    products: dict[Name, ProductSpec] = Field(default_factory=dict)
    portfolio: Annotated[Annotated[Portfolio, ONE] | Annotated[list[Portfolio], LIST], BY_COUNT] | None = None
    """A table of trades, a row each, with product keys as headers; or an ORE portfolio XML file; or a list of such."""
    simulation: SimulationSpec = Field(default_factory=SimulationSpec)
    risk: RiskSpec = Field(default_factory=RiskSpec)
    compare: CompareSpec = Field(default_factory=CompareSpec)
    solve: SolveSpec = Field(default_factory=SolveSpec)
    var: VarSpec = Field(default_factory=VarSpec)
    hedge: HedgeSpec = Field(default_factory=HedgeSpec)
    events: EventsSpec = Field(default_factory=EventsSpec)
    exposure: ExposureSpec = Field(default_factory=lambda: ExposureSpec.model_construct())
    dynamics: DynamicsSpec = Field(default_factory=DynamicsSpec)
    estimate: EstimateSpec = Field(default_factory=EstimateSpec)
    backtest: BacktestSpec = Field(default_factory=BacktestSpec)
    validation: ValidationSpec = Field(default_factory=ValidationSpec)
    run: RunSpec = Field(default_factory=RunSpec)
    warnings: WarningsSpec = Field(default_factory=WarningsSpec)
    scenarios: dict[Name, ScenarioSpec] = Field(default_factory=dict)
    sweeps: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(default_factory=dict)
    """A dotted config key -> the values to price it at."""

    @property
    def by_currency(self) -> dict[str, MarketSpec]:
        """A lone market without conventions has no currency."""
        return {self.market.currency: self.market} if self.market else self.markets or {}

    @property
    def reporting(self) -> str:
        return self.report_currency or next(iter(self.by_currency))

    @property
    def asof(self) -> date | None:
        return next(iter(self.by_currency.values())).asof

    @property
    def portfolios(self) -> list[PortfolioFile]:
        return self.portfolio if isinstance(self.portfolio, list) else list(filter(None, [self.portfolio]))
