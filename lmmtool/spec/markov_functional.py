"""The parts of a `markov_functional` model: driver and marginals."""

from typing import Annotated, Literal

from pydantic import Field

from lmmtool.spec.values import Number, Numbers, Parameter, Reversion, Shift, Spec, within

FixedReversion = Annotated[Number, within(-0.5, 3, ", as in 0.05 or 5%")]


class OneStepTargets(Spec):
    """Where one-step correlations come from: a list, those of a mean reversion, or else the swaption matrix."""

    correlations: Numbers | None = None
    correlations_of: FixedReversion | None = None
    """Take the correlations that this mean reversion gives."""
    libor_decorrelation: Annotated[Number, within(0, 2)] = 0.005
    """In the estimate, forwards u years apart have terminal correlation exp(-this x u)."""


class RevertingDriver(Spec):
    type: Literal["mean_reversion", "hull_white"]
    a: Reversion | None = None


class CovarianceDriver(OneStepTargets):
    type: Literal["one_step_covariance"]


class TwoFactorDriver(Spec):
    """Two Gaussian factors with mean reversions a1 and a2; the second has `vol_ratio` times the first's vol."""

    type: Literal["gaussian_2f"]
    a1: FixedReversion = 0.03
    a2: FixedReversion = 0.3
    vol_ratio: Annotated[Number, within(0.01, 10)] = 1.0
    rho: Annotated[Number, within(-0.95, 0.95)] = -0.5


class SabrShape(Spec):
    beta: Parameter | None = None
    """Default: 0.5."""
    nu: Parameter | None = None
    rho: Parameter | None = None
    shift: Shift | None = None


class SabrDriver(SabrShape, OneStepTargets):
    type: Literal["sabr"]
    sigma0: Annotated[Number, within(1e-6, 5)] | None = None
    """Default: 30% of the shifted start value, in proportional terms."""
    f0: Annotated[Number, within(-1, 1)] | None = None
    """Default: the first rate."""
    drift: Numbers | None = None
    """The drift of the vol in each period. Left out, it is fitted to the one-step correlations."""
    drift_fit: Literal["lattice", "formula"] = "lattice"


AnyDriver = RevertingDriver | CovarianceDriver | TwoFactorDriver | SabrDriver
DriverSpec = Annotated[AnyDriver, Field(discriminator="type")]


class BlackMarginals(Spec):
    type: Literal["lognormal", "normal"]
    vols: Numbers | None = None


class DisplacedMarginals(Spec):
    type: Literal["displaced"]
    shift: Parameter | None = None
    """Left out, it is fitted to the smiles."""
    vols: Numbers | None = None


class SabrMarginals(SabrShape):
    """Under a SABR driver, what is left out is the driver's."""

    type: Literal["sabr"]
    vols: Numbers | None = None
    cutoff: Annotated[Number, within(30, 1e6)] = 10_000.0
    """Each shifted rate is absorbed at so many times its forward."""


class SmileMarginals(Spec):
    type: Literal["smile"]


AnyMarginals = BlackMarginals | DisplacedMarginals | SabrMarginals | SmileMarginals
MarginalsSpec = Annotated[AnyMarginals, Field(discriminator="type")]
