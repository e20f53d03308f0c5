"""The parts of an `lmm` model: volatility, correlation and smile."""

from typing import Annotated, Literal

from pydantic import Field

from lmmtool.spec.values import Number, Parameter, Parameters, Spec, within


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


AnyVol = ConstantVol | ExponentialVol | AbcdVol | TableVol
VolSpec = Annotated[AnyVol, Field(discriminator="type")]


class ExponentialCorrelation(Spec):
    type: Literal["exponential"]
    beta: Parameter | None = None
    long_term: Parameter = 0.0


class SchoenmakersCoffey(Spec):
    type: Literal["schoenmakers_coffey"]
    long_term: Parameter | None = None
    eta: Parameter | None = None


class RandomField(Spec):
    type: Literal["random_field"]
    rho: Parameter | None = None
    density: Literal["constant", "varying"] = "constant"
    """Whether the vol density varies inside an accrual period."""


class MarketCorrelation(Spec):
    type: Literal["market"]
    long_term: Parameter = 0.0
    """Takes each correlation this share of its way to one."""


AnyCorrelation = ExponentialCorrelation | SchoenmakersCoffey | RandomField | MarketCorrelation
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


class MultiCirSmile(Spec):
    type: Literal["multi_cir"]
    r: Parameter | None = None
    kappa: Parameters | None = None
    sigma: Parameters | None = None
    rho: Parameters | None = None
    covariance: Literal["terminal", "average"] = "terminal"
    """The rule for the constant loadings: the paper's (14), which keeps caplet variances, or its (13)."""


class SabrSmile(Spec):
    type: Literal["sabr"]
    beta: Parameter = 0.5
    nu: Parameter | None = None
    rho: Parameter | None = None
    drift: Annotated[Number, within(-1, 1)] = 0.0


AnySmile = LocalVolSmile | MixtureSmile | StochasticAbcdSmile | MultiCirSmile | SabrSmile
SmileSpec = Annotated[AnySmile, Field(discriminator="type")]
