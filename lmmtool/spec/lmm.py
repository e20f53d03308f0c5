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
    """One vol for all forwards and times."""

    type: Literal["constant"]
    sigma: Parameter | None = None
    """The lognormal vol of the displaced forward."""


class ExponentialVol(Spec):
    """The vol is `a` exp(-`b` u), where u is the time to fixing."""

    type: Literal["exponential"]
    a: Parameter | None = None
    """The vol at the fixing."""
    b: Parameter | None = None
    """The rate at which the vol decays with the time to fixing."""


class AbcdVol(Spec):
    """The vol is (`a` + `b` u) exp(-`c` u) + `d`, where u is the time to fixing."""

    type: Literal["abcd"]
    a: Parameter | None = None
    """The vol at the fixing, less `d`."""
    b: Parameter | None = None
    """The slope that makes the hump."""
    c: Parameter | None = None
    """The rate at which the hump decays."""
    d: Parameter | None = None
    """The vol long before the fixing."""


class TableVol(Spec):
    """`time_homogeneous` has a vol for each number of periods to fixing. `piecewise` has one for each forward and
    period."""

    type: Literal["time_homogeneous", "piecewise"]
    sigma: Parameters | None = None
    """The table's vols as a list, or one value for all."""


class LoadingsVol(Spec):
    """A vol for each factor, by time to fixing. The loadings set the correlations too."""

    type: Literal["loadings"]
    loadings: Annotated[list[_Row], Field(min_length=1, max_length=limits.FORWARDS)]
    """Row k, from 0, holds the vols of the forward that fixes k periods after the current period's end."""
    period: Period | None = None
    """The time from one row to the next. Default: `tenor.period`, or else the market's floating period."""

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
    """The correlation is `long_term` + (1 - `long_term`) exp(-`beta` d), for fixings d years apart."""

    type: Literal["exponential"]
    beta: Parameter | None = None
    """The rate at which correlation decays with distance."""
    long_term: Parameter = 0.0
    """The correlation of forwards that are far apart."""


class SchoenmakersCoffey(CorrelationForm):
    """Schoenmakers and Coffey's two-parameter form."""

    type: Literal["schoenmakers_coffey"]
    long_term: Parameter | None = None
    """The correlation of the first forward with the last."""
    eta: Parameter | None = None
    """How much more closely late neighbours are correlated than early ones. It is at most -ln `long_term`."""


class RandomField(CorrelationForm):
    """A Gaussian random field in maturity, with correlation exp(-`rho` d) at a distance of d years."""

    type: Literal["random_field"]
    rho: Parameter | None = None
    """The rate at which correlation decays with distance."""
    density: Literal["constant", "varying"] = "constant"
    """Whether the vol density varies inside an accrual period."""


class MarketCorrelation(CorrelationForm):
    """The matrix in `market.correlation`."""

    type: Literal["market"]
    long_term: Parameter = 0.0
    """Moves each correlation this share of its way to one."""


class AngleCorrelation(Spec):
    """Each row's loadings are a point on the unit sphere, given by one angle fewer than the model has `factors`."""

    type: Literal["angles"]
    angles: (
        Annotated[
            list[Annotated[Number, within(-100, 100, ", in radians")]],
            Field(max_length=limits.ANGLES),
            BeforeValidator(flattened, json_schema_input_type=list[Any]),
        ]
        | None
    ) = None
    """The angles in radians, row by row. Default: fitted."""
    start_beta: Annotated[Number, within(1e-3, 10)] = 0.1
    """The fit starts from the principal components of exp(-`start_beta` x distance)."""
    indexed_by: Literal["forward", "time_to_fixing", "forward_and_period"] = "forward"
    """Whether there is a row for each forward, for each time to fixing, or for each forward and period."""


ParametricCorrelation = ExponentialCorrelation | SchoenmakersCoffey | RandomField | MarketCorrelation
ParametricCorrelationSpec = Annotated[ParametricCorrelation, Field(discriminator="type")]
AnyCorrelation = ParametricCorrelation | AngleCorrelation
CorrelationSpec = Annotated[AnyCorrelation, Field(discriminator="type")]


class LocalVolSmile(Spec):
    """Dupire's local vol for each caplet's smile. The model then takes no `volatility`."""

    type: Literal["local_vol"]


class Component(Spec):
    """One lognormal component of a mixture."""

    weight: Parameter | None = None
    """The component's probability."""
    volatility: VolSpec
    """The component's vol, in any form but `loadings`."""


class MixtureSmile(Spec):
    """The local vol of a mixture of lognormal distributions. The model then takes no `volatility`."""

    type: Literal["mixture"]
    components: Annotated[list[Component], Field(min_length=1, max_length=8)]
    """The mixture's components."""
    formula: Literal["exact", "expansion"] = "exact"
    """Whether vanillas are weighted Black prices, or come from an expansion in log-moneyness."""


class Diffusion(Spec):
    """The mean-reverting process of one abcd coefficient. `c` and `d` move in logarithms."""

    vol: Parameter | None = None
    """The process's vol."""
    speed: Parameter | None = None
    """The speed of its mean reversion."""
    level: Number | None = None
    """The value to which the coefficient reverts. Default: its starting value."""


class StochasticAbcdSmile(Spec):
    """Joshi and Rebonato's stochastic abcd vol. A coefficient that is left out stays constant. If all four are left
    out, all are stochastic and fitted."""

    type: Literal["stochastic_abcd"]
    a: Diffusion | None = None
    """The process of `a`."""
    b: Diffusion | None = None
    """The process of `b`."""
    c: Diffusion | None = None
    """The process of `c`."""
    d: Diffusion | None = None
    """The process of `d`."""
    vol_paths: Annotated[Count, within(16, limits.VOL_PATHS)] = 1024
    """The number of vol paths over which the formula for vanillas averages. A power of two is best."""
    vol_steps: Annotated[Count, within(1, limits.STEPS_PER_PERIOD)] | None = None
    """The steps of those paths in each period. Default: two a year, and 16 before each expiry."""


class MultiCirSmile(Spec):
    """Belomestny, Mathew and Schoenmakers's stochastic vol, with several CIR variances."""

    type: Literal["multi_cir"]
    r: Parameters | None = None
    """The share of each forward's vol that is stochastic: one for all forwards, or a list."""
    r_by_forward: bool = False
    """Whether to fit an `r` for each forward."""
    factors: Annotated[Count, within(1, limits.FORWARDS)] | None = None
    """The number of CIR variances, each on a principal component. Default: one for each forward."""
    kappa: Parameters | None = None
    """The variances' speeds of mean reversion."""
    sigma: Parameters | None = None
    """The variances' vols of vol."""
    rho: Parameters | None = None
    """The correlation of each variance with the rates' factor that it scales."""
    covariance: Literal["terminal", "average"] = "terminal"
    """The rule for the constant loadings. `terminal` is the paper's (14), which keeps caplet variances, and `average`
    its (13)."""

    @model_validator(mode="after")
    def _fitted(self) -> Self:
        if self.r_by_forward and isinstance(self.r, float | list):
            raise ValueError("r_by_forward fits r, which has a value. Remove one of them")
        return self


class SabrSmile(Spec):
    """The SABR market model, in which all forwards share one lognormal stochastic vol."""

    type: Literal["sabr"]
    beta: Parameter = 0.5
    """The CEV exponent."""
    nu: Parameter | None = None
    """The vol of vol."""
    rho: Parameter | None = None
    """The correlation of the vol with the rates' first factor."""
    drift: Rates = 0.0
    """The drift of the vol: one value, or one for each period up to the last fixing."""


AnySmile = LocalVolSmile | MixtureSmile | StochasticAbcdSmile | MultiCirSmile | SabrSmile
SmileSpec = Annotated[AnySmile, Field(discriminator="type")]
