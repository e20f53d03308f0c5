"""The whole config."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from lmmtool.spec.market import MarketSpec, Portfolio, TenorSpec
from lmmtool.spec.models import ModelSpec
from lmmtool.spec.products import ProductSpec
from lmmtool.spec.settings import RiskSpec, SimulationSpec
from lmmtool.spec.values import BY_SHAPE, MAP, ONE, Amount, Name, Number, Rate, Spec


class CompareSpec(Spec):
    benchmark: Name | None = None
    profile: bool | None = None
    """Whether to give vega by expiry. Default: for the models whose vegas need no repricing."""


class Twist(Spec):
    """A curve shock that runs linearly from `short` today to `long` at 30 years."""

    short: Rate
    long: Rate


class ScenarioSpec(Spec):
    curve: Annotated[Annotated[Rate, ONE] | Annotated[Twist, MAP], BY_SHAPE] | None = None
    """Added to every curve quote."""
    vols: Rate | None = None
    """Added to every vol quote, in its own type."""
    set: dict[str, Any] = Field(default_factory=dict)


class SolveSpec(Spec):
    unknown: str | None = None
    """A product's key, such as `strike` or `coupon.rate`; a model's, such as `mean_reversion`; or `vols`."""
    price: Amount | None = None
    """What each product is to be worth. Default: nothing."""
    clean_price: Number | None = None
    """For a bond, in place of `price`: a share of its notional."""


class Config(Spec):
    version: Annotated[Literal[1], BeforeValidator(lambda value: 1 if value == "1" else value)]
    market: MarketSpec
    tenor: TenorSpec | None = None
    models: dict[Name, ModelSpec] = Field(default_factory=dict)
    products: dict[Name, ProductSpec] = Field(default_factory=dict)
    portfolio: Portfolio | None = None
    """A table of trades, a row each, with product keys as headers; or an ORE portfolio XML file."""
    simulation: SimulationSpec = Field(default_factory=SimulationSpec)
    risk: RiskSpec = Field(default_factory=RiskSpec)
    compare: CompareSpec = Field(default_factory=CompareSpec)
    solve: SolveSpec = Field(default_factory=SolveSpec)
    scenarios: dict[Name, ScenarioSpec] = Field(default_factory=dict)
    sweeps: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(default_factory=dict)
    """A dotted config key -> the values to price it at."""
