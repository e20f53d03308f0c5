"""How models are calibrated and simulated, and how risk is taken."""

import re
from typing import Annotated, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from lmmtool.base import limits
from lmmtool.base.units import parse_period
from lmmtool.spec.values import (
    AS_LIST,
    BY_WORD,
    LOWER,
    ONE,
    WORD,
    Count,
    Name,
    NonNegative,
    Number,
    Period,
    Rate,
    Spec,
    Time,
    within,
)

Target = Literal["caplets", "swaptions", "coterminals", "correlation", "prices"]


class SimulationSpec(Spec):
    paths: Annotated[Count, within(256, limits.PATHS)] = 65_536
    training_paths: Annotated[Count, within(256, limits.TRAINING_PATHS)] = 32_768
    seed: Annotated[Count, within(0, 2**63)] = 1
    steps_per_period: Annotated[Count, within(1, limits.STEPS_PER_PERIOD)] | None = None
    """Default: what the model needs."""
    measure: Annotated[Annotated[Literal["spot", "terminal"], WORD] | Annotated[Time, ONE], BY_WORD] = "spot"
    """A time on the tenor grid gives its forward measure."""
    scheme: Literal["predictor_corrector", "log_euler"] = "predictor_corrector"
    long_jumps: bool = False
    """Update the drift only at the dates that the products observe."""
    control_variates: bool = True
    upper_bound: bool = False
    outer_paths: Annotated[Count, within(64, 2**20)] = 512
    inner_paths: Annotated[Count, within(64, 2**16)] = 256
    bias_tolerance: NonNegative | None = None
    """The share of its vol by which a simulated calibration instrument may miss its formula, beyond noise."""


class SwapCorrelation(Spec):
    """Of two swap rates that fix at one expiry."""

    expiry: Period
    tenors: list[Period]
    value: Annotated[Number, within(-1, 1)]
    weight: NonNegative = 1.0

    @model_validator(mode="after")
    def _of_two(self) -> Self:
        if not len(self.tenors) == len(set(self.tenors)) == 2:
            raise ValueError("a correlation is of two rates. Give two different tenors, as in [10Y, 2Y]")
        return self


def quote_terms(name: str) -> tuple[str, float, float | None]:
    """The kind, expiry and tenor of `swaption 5Yx10Y` or `caplet 5Y`."""
    if not (match := re.fullmatch(r"swaption (\S+?) ?x ?(\S+)|caplet (\S+)", " ".join(name.split()), re.IGNORECASE)):
        cause = f"'{name}' is neither a target nor a quote"
        raise ValueError(f"{cause}. Write {', '.join(get_args(Target)[:-1])}, swaption 5Yx10Y or caplet 5Y")
    if match[3]:
        return "caplet", parse_period(match[3]), None
    return "swaption", parse_period(match[1]), parse_period(match[2])


class CalibrateSpec(Spec):
    to: Annotated[
        list[Target], Field(min_length=1), BeforeValidator(AS_LIST.func, json_schema_input_type=Target | list[Target])
    ]
    strike: Annotated[Annotated[Literal["atm", "deal", "smile"], LOWER, WORD] | Annotated[Rate, ONE], BY_WORD] = "atm"
    strike_range: Annotated[list[Rate], Field(min_length=2, max_length=2)] | None = None
    """The lowest and highest strike of a smile to fit, as its table labels them: rates, or offsets."""
    tolerance: NonNegative | None = None
    """The largest vol error allowed on any quote, in the quotes' own type."""
    correlation_tolerance: NonNegative | None = None
    price_tolerance: Annotated[Number, within(0, 1, ", as in 5bp")] | None = None
    """The largest error allowed on a quoted price, beyond its spread, as a share of its notional."""
    expiries: list[Period] | None = None
    """The rows of the swaption matrix to use. Default: all that fit the grid."""
    tenors: list[Period] | None = None
    weights: Annotated[dict[str, NonNegative], Field(max_length=limits.QUOTE_WEIGHTS)] = Field(default_factory=dict)
    """On the squared errors: of a target, or of one quote, named as `swaption 5Yx10Y` or `caplet 5Y`."""
    swap_correlations: Annotated[list[SwapCorrelation], Field(max_length=limits.SWAP_CORRELATIONS)] | None = None
    """Of an `lmm`: correlations between swap rates, to fit beside the vols."""
    errors: Literal["absolute", "relative"] = "absolute"
    power: Annotated[Number, within(1, 8)] = 2.0
    bid_offer: bool = False
    """Count no error between a quote's bid and ask."""
    smoothness: NonNegative | None = None
    exact: Literal["caplets", "coterminals", "none"] | None = None
    """What a last rescaling fits exactly. Default: the only target, if it is one of these."""
    exact_by: Literal["coterminal_scales", "multipliers"] | None = None
    """Of an `lmm`: whether exact co-terminals rescale the swap rates' vols or the forwards'. Default: the latter with
    a smile."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.expiries or self.tenors) and "swaptions" not in self.to:
            raise ValueError("expiries and tenors pick from the swaption matrix. Add swaptions to `to`, or remove them")
        if self.strike_range and (self.strike != "smile" or self.strike_range[0] >= self.strike_range[1]):
            raise ValueError("strike_range picks from a smile, from low to high. Set strike: smile, and order it")
        if "prices" in self.weights:
            raise ValueError("prices are fitted apart from the vols, each by its bid and ask. Remove their weight")
        if self.price_tolerance is not None and "prices" not in self.to:
            raise ValueError("price_tolerance is of quoted prices. Add prices to `to`, or remove it")
        named = [*(name for name in self.weights if name in get_args(Target)), self.exact]
        if unused := [kind for kind in named if kind not in (*self.to, None, "none")]:
            raise ValueError(f"'{unused[0]}' is not among the targets. Add it to `to`")
        quotes = [terms for terms, _ in self.quote_weights]
        if len(set(quotes)) < len(quotes):
            raise ValueError("two of its weights name the same quote. Keep one of them")
        for kind in {kind for kind, *_ in quotes}:
            if not {*self.to} & ({"caplets"} if kind == "caplet" else {"swaptions", "coterminals"}):
                raise ValueError(f"a {kind} has a weight, and none is fitted. Add {kind}s to `to`, or remove it")
        return self

    @property
    def quote_weights(self) -> list[tuple[tuple[str, float, float | None], float]]:
        return [(quote_terms(name), value) for name, value in self.weights.items() if name not in get_args(Target)]


class RiskSpec(Spec):
    method: Literal["fast", "bump"] = "fast"
    smile_move: Literal["parallel", "sabr"] = "parallel"
    quoted_prices: Literal["held", "follow"] = "held"
    """What `market.prices` do in a Greek or a scenario: they stay, or follow the model with its parameters held."""
    by_strike: bool = False
    """Also give the vega to each single quote of a smile."""
    smoothing: Annotated[Number, within(1e-6, 0.05)] = 0.001
    """The half-width over which a simulated barrier or digital is smoothed, for its derivative only."""
    group_by: Annotated[list[Name], AS_LIST] = Field(default_factory=list)
    """The portfolio columns, or labels, by which totals are given. Default: `book` and `desk`, if there."""
    hedge_penalty: Annotated[Number, within(0, 10)] = 0.001
    """The weight, in a book's hedge, of the risk that each instrument brings against that of the risk that is left."""
    horizon: Annotated[Count, within(1, 520)] = 1
    """The business days of `theta`."""
    reserve_confidence: Annotated[Number, within(0.5, 1, ", as in 90%")] = 0.9
