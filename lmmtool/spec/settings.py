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
    """The Monte Carlo settings."""

    paths: Annotated[Count, within(256, limits.PATHS)] = 65_536
    """The number of pricing paths. They come in independently scrambled Sobol sets, whose spread gives the standard
    error."""
    training_paths: Annotated[Count, within(256, limits.TRAINING_PATHS)] = 32_768
    """The number of separate paths on which Longstaff-Schwartz exercise rules are fitted."""
    seed: Annotated[Count, within(0, 2**63)] = 1
    """The seed of the random numbers. The same seed gives the same results."""
    steps_per_period: Annotated[Count, within(1, limits.STEPS_PER_PERIOD)] | None = None
    """The number of time steps in each period of the grid. Default: what the model needs."""
    measure: Annotated[Annotated[Literal["spot", "terminal"], WORD] | Annotated[Time, ONE], BY_WORD] = "spot"
    """The LMM's pricing measure. A time on the tenor grid gives that time's forward measure."""
    scheme: Literal["predictor_corrector", "log_euler"] = "predictor_corrector"
    """How a time step approximates the LMM's drift."""
    long_jumps: bool = False
    """Whether the LMM's drift is updated only on the dates that the trades observe."""
    control_variates: bool = True
    """Whether a callable's price uses control variates."""
    upper_bound: bool = False
    """Whether a callable also gets the Andersen-Broadie upper bound."""
    outer_paths: Annotated[Count, within(64, 2**20)] = 512
    """The number of outer paths of that upper bound."""
    inner_paths: Annotated[Count, within(64, 2**16)] = 256
    """The number of inner paths in each of its nested simulations."""
    bias_tolerance: NonNegative | None = None
    """The share of its vol by which a simulated calibration instrument may miss its calibrated value, beyond noise.
    Default: the model's own."""


class SwapCorrelation(Spec):
    """A calibration target: the correlation of two swap rates that fix at one expiry."""

    expiry: Period
    """When both rates fix."""
    tenors: list[Period]
    """The two rates' tenors, as in `[10Y, 2Y]`."""
    value: Annotated[Number, within(-1, 1)]
    """The target correlation."""
    weight: NonNegative = 1.0
    """The weight on its squared error."""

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
    """What a model is fitted to, and how closely."""

    to: Annotated[
        list[Target], Field(min_length=1), BeforeValidator(AS_LIST.func, json_schema_input_type=Target | list[Target])
    ]
    """The calibration targets. `swaptions` is the matrix, and `prices` is `market.prices`."""
    strike: Annotated[Annotated[Literal["atm", "deal", "smile"], LOWER, WORD] | Annotated[Rate, ONE], BY_WORD] = "atm"
    """The instruments' strike. `deal` calibrates each trade at its own strike or to its own basket. `smile` takes every
    quoted strike."""
    strike_range: Annotated[list[Rate], Field(min_length=2, max_length=2)] | None = None
    """With `strike: smile`, the lowest and highest strike to fit, as the table labels them: rates or offsets. Default:
    all."""
    tolerance: NonNegative | None = None
    """The largest vol error allowed on any quote, in the quotes' own type. Default: 0.01 vol points (0.05 bp if normal)
    in an exact fit; else an RMS of 10% of the vols."""
    correlation_tolerance: NonNegative | None = None
    """The largest error allowed on a correlation. Default: 0.005 for the SABR driver's lattice fit, 0.01 for
    `swap_correlations`, else none."""
    price_tolerance: Annotated[Number, within(0, 1, ", as in 5bp")] | None = None
    """The largest error allowed on a quoted price, beyond its bid-offer, as a share of its notional. Default: a tenth
    of the price, held between 2 and 50 bp."""
    expiries: list[Period] | None = None
    """The rows of the swaption matrix to use. Default: all that end within the grid."""
    tenors: list[Period] | None = None
    """The columns of the swaption matrix to use. Default: all that end within the grid."""
    weights: Annotated[dict[str, NonNegative], Field(max_length=limits.QUOTE_WEIGHTS)] = Field(default_factory=dict)
    """Weights on the squared errors, by target or by quote, as in `{caplets: 2, swaption 5Yx10Y: 10, caplet 1Y: 0}`.
    Default: 1."""
    swap_correlations: Annotated[list[SwapCorrelation], Field(max_length=limits.SWAP_CORRELATIONS)] | None = None
    """For an `lmm`: correlations of swap rates, to fit beside the vols."""
    errors: Literal["absolute", "relative"] = "absolute"
    """Whether the fit minimises vol errors, or vol errors relative to the quotes."""
    power: Annotated[Number, within(1, 8)] = 2.0
    """The power to which the errors are raised."""
    bid_offer: bool = False
    """Whether a vol between a quote's bid and ask counts as no error."""
    smoothness: NonNegative | None = None
    """The weight of a penalty on differences between neighbouring parameters. Default: the model's own."""
    exact: Literal["caplets", "coterminals", "none"] | None = None
    """The instruments that a final rescaling of the vols fits exactly. Default: the only target, if it is one of
    these."""
    exact_by: Literal["coterminal_scales", "multipliers"] | None = None
    """For an `lmm`: whether exact co-terminals rescale the swap rates' vols or the forwards'. The only smile that takes
    the former is `stochastic_abcd`. Default: `coterminal_scales`; with a smile, `multipliers`."""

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
    """How risk is computed."""

    method: Literal["fast", "bump"] = "fast"
    """`fast` uses an adjoint where the model has one. `bump` moves each quote both ways, recalibrates and reprices."""
    smile_move: Literal["parallel", "sabr"] = "parallel"
    """Whether a smile moves in parallel with its ATM vol, or as SABR's does when only its level changes."""
    quoted_prices: Literal["held", "follow"] = "held"
    """In a Greek or a scenario, `market.prices` are held and the parameters fitted again, or they follow the model with
    its parameters held."""
    by_strike: bool = False
    """Whether to give the vega to each single quote of a smile too."""
    smoothing: Annotated[Number, within(1e-6, 0.05)] = 0.001
    """The half-width over which a simulated barrier or digital is smoothed, for its Greeks only."""
    group_by: Annotated[list[Name], AS_LIST] = Field(default_factory=list)
    """The portfolio columns or labels by which totals are given. Default: `book` and `desk`, if present."""
    hedge_penalty: Annotated[Number, within(0, 10)] = 0.001
    """In a book's hedge, the weight on each instrument's squared risk, against the squared risk that is left."""
    horizon: Annotated[Count, within(1, 520)] = 1
    """The number of business days over which theta is taken."""
    reserve_confidence: Annotated[Number, within(0.5, 1, ", as in 90%")] = 0.9
    """The reserve is the marked price less the price that this share of the candidate models reach or exceed."""
