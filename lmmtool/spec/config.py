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
    """The settings of `lmmtool compare`."""

    benchmark: Name | None = None
    """The model from which differences are taken. Default: the first model."""
    profile: bool | None = None
    """Whether to give vega by expiry. Default: only for models whose vegas need no repricing."""


class SolveSpec(Spec):
    """What `lmmtool solve` looks for."""

    unknown: str | None = None
    """What to solve for: a product's key (`strike`, `coupon.rate`), a model's key (`mean_reversion`, `driver.a`), or
    `vols` for a parallel shift of all vol quotes."""
    price: Amount | None = None
    """The target price, in money, of each trade that has no `price` of its own. Default: 0."""
    clean_price: CleanPrice | None = None
    """In place of `price`: a bond's target clean price at settlement, as a share of its notional."""


_Lot = Annotated[Amount, within(1e-9, 1e12)]
_FEW = Field(max_length=limits.CURRENCIES)


class HedgeSpec(Spec):
    """What a book's hedge may trade. Quotes are named as under a scenario's `quotes`."""

    instruments: Annotated[list[Name], Field(min_length=1, max_length=limits.HEDGE_QUOTES), AS_LIST] | None = None
    """The liquid quotes, whose instruments the hedge may trade. Default: all."""
    bid_offer: Annotated[
        dict[Name, Annotated[Number, within(0, 0.2, ", as in 0.5bp")]], Field(max_length=limits.HEDGE_QUOTES)
    ] = Field(default_factory=dict)
    """The full bid-offer spread by quote, as a rate or in the vol's own type, as in `{curve: 0.3bp, swaption: 1bp}`."""
    lot: Annotated[Annotated[_Lot, ONE] | Annotated[dict[Currency, _Lot], _FEW, MAP], BY_SHAPE] | None = None
    """Each hedge notional is a multiple of this lot size. It may be given by currency, as in `{USD: 1e6, JPY: 1e8}`."""
    max_trades: Annotated[Count, within(1, limits.HEDGE_TRADES)] | None = None
    """The largest number of trades in each currency's hedge. Default: no limit."""

    def lot_in(self, currency: str) -> float | None:
        return self.lot.get(currency) if isinstance(self.lot, dict) else self.lot


class VarSpec(Spec):
    """The settings of the historical value at risk."""

    history: Histories | None = None
    """A table with a row for each day and a column for each quote. Several files are joined by date."""
    missing: Literal["interpolate", "hold"] | None = None
    """Whether a quote that has no column moves with its neighbours or stays still. Default: `interpolate`, with a
    warning."""
    confidence: Annotated[Number, within(0.5, 0.9999, ", as in 99%")] = 0.99
    """The confidence level of the value at risk and the expected shortfall."""
    method: Literal["revaluation", "greeks"] = "revaluation"
    """Whether each day's P&L comes from a full revaluation or from the Greeks."""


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
    """The settings of `lmmtool events`."""

    days: Annotated[Count, within(0, 366)] = 10
    """How many calendar days after `asof` are listed. `asof` itself is included too."""


class RunSpec(Spec):
    """The settings of `lmmtool run`."""

    measures: (
        Annotated[
            list[Measure],
            Field(min_length=1, max_length=len(get_args(Measure))),
            BeforeValidator(AS_LIST.func, json_schema_input_type=Measure | list[Measure]),
        ]
        | None
    ) = None
    """What `run` computes beside the prices. Default: delta, gamma, vega, theta, hedge and events, and var if there is
    a history."""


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
    """Warnings that are known and accepted."""

    acknowledge: Annotated[dict[str, _Trades], AfterValidator(_known_codes)] = Field(default_factory=dict)
    """For a warning's code, `all` or a list of trades. Those warnings are counted but not printed."""


class Config(Spec):
    """A config needs `version`, and either `market` or `markets`."""

    version: Annotated[Literal[1], BeforeValidator(lambda value: 1 if value == "1" else value)]
    """The version of the config format."""
    market: MarketSpec | None = None
    """The valuation date, the conventions and the quotes."""
    markets: Annotated[dict[Currency, MarketSpec], Field(min_length=1, max_length=limits.CURRENCIES)] | None = None
    """In place of `market`: a market for each currency, all of the same date."""
    fx: Spots = Field(default_factory=dict)
    """FX spot rates by currency pair, as in `{EURUSD: 1.08}`."""
    report_currency: Currency | None = None
    """The currency in which totals are given. Default: the first market's."""
    tenor: TenorSpec | None = None
    """The grid of forward rates on which the models are built. Default: a grid for each trade and model."""
    models: dict[Name, StatedSpec] = Field(default_factory=dict)
    """The models, each under a name of your choice. Default: one model of type `auto`, named `auto`."""
    products: dict[Name, ProductSpec] = Field(default_factory=dict)
    """The trades, each under a name of your choice."""
    portfolio: Annotated[Annotated[Portfolio, ONE] | Annotated[list[Portfolio], LIST], BY_COUNT] | None = None
    """A file of trades: a table with a row for each trade, or an ORE portfolio in XML."""
    simulation: SimulationSpec = Field(default_factory=SimulationSpec)
    """The Monte Carlo settings of all models."""
    risk: RiskSpec = Field(default_factory=RiskSpec)
    """How Greeks, hedges, theta and reserves are computed."""
    compare: CompareSpec = Field(default_factory=CompareSpec)
    """The benchmark of the model comparison."""
    solve: SolveSpec = Field(default_factory=SolveSpec)
    """The unknown and the target price of `solve`."""
    var: VarSpec = Field(default_factory=VarSpec)
    """The history and the method of the value at risk."""
    hedge: HedgeSpec = Field(default_factory=HedgeSpec)
    """The instruments that a book's hedge may trade."""
    events: EventsSpec = Field(default_factory=EventsSpec)
    """How far ahead exercises, fixings and payments are listed."""
    exposure: ExposureSpec = Field(default_factory=lambda: ExposureSpec.model_construct())
    """The dates, credit and collateral of exposure and XVA."""
    dynamics: DynamicsSpec = Field(default_factory=DynamicsSpec)
    """Which future vols and smiles `dynamics` shows."""
    estimate: EstimateSpec = Field(default_factory=EstimateSpec)
    """The history from which `estimate` takes vols and correlations."""
    backtest: BacktestSpec = Field(default_factory=BacktestSpec)
    """The markets and hedges of `backtest`."""
    validation: ValidationSpec = Field(default_factory=ValidationSpec)
    """The tests and tolerances of `validate`."""
    run: RunSpec = Field(default_factory=RunSpec)
    """The measures that `run` computes."""
    warnings: WarningsSpec = Field(default_factory=WarningsSpec)
    """The warnings that are acknowledged."""
    scenarios: dict[Name, ScenarioSpec] = Field(default_factory=dict)
    """Market shocks, each under a name of your choice."""
    sweeps: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(default_factory=dict)
    """For a dotted config key, the values at which `scenarios` prices the trades."""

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
