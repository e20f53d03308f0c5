"""The parts of an `lmm` model: volatility, correlation and smile."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from lmmtool.base import limits
from lmmtool.spec.values import Count, Number, Parameter, Parameters, Period, Rates, Spec, flattened, within

_Row = Annotated[
    list[Annotated[Number, within(-10, 10, " (write 20% as 20% or 0.2)")]],
    Field(min_length=1, max_length=limits.FACTORS),
]


class ConstantVol(Spec):
    type: Literal["constant"]
    sigma: Parameter | None = None


class ExponentialVol(Spec):
    """a exp(-b u), with u the time to fixing."""

    type: Literal["exponential"]
    a: Parameter | None = None
    b: Parameter | None = None


class AbcdVol(Spec):
    """(a + b u) exp(-c u) + d, with u the time to fixing."""

    type: Literal["abcd"]
    a: Parameter | None = None
    b: Parameter | None = None
    c: Parameter | None = None
    d: Parameter | None = None


class TableVol(Spec):
    """`time_homogeneous`: a vol for each number of periods to fixing. `piecewise`: one for each forward and period."""

    type: Literal["time_homogeneous", "piecewise"]
    sigma: Parameters | None = None


class LoadingsVol(Spec):
    """A vector of vols, one for each factor, that depends on the time to fixing. It sets the correlations too."""

    type: Literal["loadings"]
    loadings: Annotated[list[_Row], Field(min_length=1, max_length=limits.FORWARDS)]
    """Row k, from 0, is of the forward that fixes k periods after the current period's end."""
    period: Period | None = None
    """Of the rows. Default: `tenor.period`, or else that of the market's floating legs."""

    @model_validator(mode="after")
    def _even(self) -> Self:
        if odd := [n for n, row in enumerate(self.loadings) if len(row) != len(self.loadings[0])]:
            raise ValueError(f"row {odd[0]} is not as long as row 0. Give each row one loading for each factor")
        return self


AnyVol = ConstantVol | ExponentialVol | AbcdVol | TableVol
VolSpec = Annotated[AnyVol, Field(discriminator="type")]
ForwardVolSpec = Annotated[AnyVol | LoadingsVol, Field(discriminator="type")]


class CorrelationForm(Spec):
    indexed_by: Literal["forward", "time_to_fixing"] = "forward"
    """Whether a forward keeps its row of the matrix, or moves up the rows as its fixing comes near."""


class ExponentialCorrelation(CorrelationForm):
    type: Literal["exponential"]
    beta: Parameter | None = None
    long_term: Parameter = 0.0


class SchoenmakersCoffey(CorrelationForm):
    type: Literal["schoenmakers_coffey"]
    long_term: Parameter | None = None
    eta: Parameter | None = None


class RandomField(CorrelationForm):
    type: Literal["random_field"]
    rho: Parameter | None = None
    density: Literal["constant", "varying"] = "constant"
    """Whether the vol density varies inside an accrual period."""


class MarketCorrelation(CorrelationForm):
    type: Literal["market"]
    long_term: Parameter = 0.0
    """Takes each correlation this share of its way to one."""


class AngleCorrelation(Spec):
    """Each row's loadings are a point on the unit sphere, with one angle fewer than there are factors."""

    type: Literal["angles"]
    angles: (
        Annotated[
            list[Annotated[Number, within(-100, 100, ", in radians")]],
            Field(max_length=limits.ANGLES),
            BeforeValidator(flattened, json_schema_input_type=list[Any]),
        ]
        | None
    ) = None
    """In radians, row by row. Fitted if left out."""
    start_beta: Annotated[Number, within(1e-3, 10)] = 0.1
    """A fit starts from the principal components of exp(-this x distance), and leaves them only as the quotes ask."""
    indexed_by: Literal["forward", "time_to_fixing", "forward_and_period"] = "forward"


ParametricCorrelation = ExponentialCorrelation | SchoenmakersCoffey | RandomField | MarketCorrelation
ParametricCorrelationSpec = Annotated[ParametricCorrelation, Field(discriminator="type")]
AnyCorrelation = ParametricCorrelation | AngleCorrelation
CorrelationSpec = Annotated[AnyCorrelation, Field(discriminator="type")]


class LocalVolSmile(Spec):
    type: Literal["local_vol"]


class Component(Spec):
    weight: Parameter | None = None
    volatility: VolSpec


class MixtureSmile(Spec):
    type: Literal["mixture"]
    components: Annotated[list[Component], Field(min_length=1, max_length=8)]
    formula: Literal["exact", "expansion"] = "exact"


class Diffusion(Spec):
    vol: Parameter | None = None
    speed: Parameter | None = None
    level: Number | None = None
    """The value it reverts to. Default: its start."""


class StochasticAbcdSmile(Spec):
    """Coefficients left out stay constant; if all are, all four are stochastic and fitted."""

    type: Literal["stochastic_abcd"]
    a: Diffusion | None = None
    b: Diffusion | None = None
    c: Diffusion | None = None
    d: Diffusion | None = None
    vol_paths: Annotated[Count, within(16, limits.VOL_PATHS)] = 1024
    """Over which the formula averages. A power of two is best."""
    vol_steps: Annotated[Count, within(1, limits.STEPS_PER_PERIOD)] | None = None
    """Of those paths, in a period. Default: two a year, and 16 before each expiry."""


class MultiCirSmile(Spec):
    type: Literal["multi_cir"]
    r: Parameters | None = None
    """The share of each forward's vol that is stochastic: one for all, or a list."""
    r_by_forward: bool = False
    """Fit an `r` for each forward."""
    factors: Annotated[Count, within(1, limits.FORWARDS)] | None = None
    """The number of CIR variances, each on a principal component. Default: one for each forward."""
    kappa: Parameters | None = None
    sigma: Parameters | None = None
    rho: Parameters | None = None
    covariance: Literal["terminal", "average"] = "terminal"
    """The rule for the constant loadings: the paper's (14), which keeps caplet variances, or its (13)."""

    @model_validator(mode="after")
    def _fitted(self) -> Self:
        if self.r_by_forward and isinstance(self.r, float | list):
            raise ValueError("r_by_forward fits r, which has a value. Remove one of them")
        return self


class SabrSmile(Spec):
    type: Literal["sabr"]
    beta: Parameter = 0.5
    nu: Parameter | None = None
    rho: Parameter | None = None
    drift: Rates = 0.0
    """Of the vol: one value, or one for each period up to the last fixing."""


AnySmile = LocalVolSmile | MixtureSmile | StochasticAbcdSmile | MultiCirSmile | SabrSmile
SmileSpec = Annotated[AnySmile, Field(discriminator="type")]
