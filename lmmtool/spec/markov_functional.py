"""The parts of a `markov_functional` model: driver and marginals."""

from typing import Annotated, Literal

from pydantic import Field

from lmmtool.spec.values import Number, Numbers, Parameter, Reversion, Shift, Spec, within

FixedReversion = Annotated[Number, within(-0.5, 3, ", as in 0.05 or 5%")]


class OneStepTargets(Spec):
    """The targets for the correlation of each date's rate with the next date's. Without `correlations` or
    `correlations_of`, they are estimated from the swaption matrix."""

    correlations: Numbers | None = None
    """The target correlations, or one for all dates."""
    correlations_of: FixedReversion | None = None
    """Take the correlations that this mean reversion gives."""
    libor_decorrelation: Annotated[Number, within(0, 2)] = 0.005
    """The estimate assumes that forwards u years apart have a terminal correlation of exp(-this x u)."""


class RevertingDriver(Spec):
    """A Gaussian driver. `mean_reversion` is dx = exp(`a` t) dW. `hull_white` has the variances of a Hull-White model
    that is fitted to the same options."""

    type: Literal["mean_reversion", "hull_white"]
    a: Reversion | None = None
    """The mean reversion."""


class CovarianceDriver(OneStepTargets):
    """A Gaussian driver that has the target one-step correlations."""

    type: Literal["one_step_covariance"]


class TwoFactorDriver(Spec):
    """Two mean-reverting Gaussian factors."""

    type: Literal["gaussian_2f"]
    a1: FixedReversion = 0.03
    """The first factor's mean reversion."""
    a2: FixedReversion = 0.3
    """The second factor's mean reversion."""
    vol_ratio: Annotated[Number, within(0.01, 10)] = 1.0
    """The second factor's vol over the first's."""
    rho: Annotated[Number, within(-0.95, 0.95)] = -0.5
    """The correlation of the two factors."""


class SabrShape(Spec):
    beta: Parameter | None = None
    """The CEV exponent. Default: 0.5."""
    nu: Parameter | None = None
    """The vol of vol."""
    rho: Parameter | None = None
    """The correlation of the rate with its vol."""
    shift: Shift | None = None
    """Added to the rate, so that it may be negative. Default: 0, unless the driver or the marginals give one."""


class SabrDriver(SabrShape, OneStepTargets):
    """A SABR process, whose vol has a drift that gives the one-step correlations."""

    type: Literal["sabr"]
    sigma0: Annotated[Number, within(1e-6, 5)] | None = None
    """The driver's starting vol. Default: the equivalent of a lognormal vol of 30% at the shifted starting value."""
    f0: Annotated[Number, within(-1, 1)] | None = None
    """The driver's starting value. Default: the first rate's forward."""
    drift: Numbers | None = None
    """The drift of the vol in each period. Default: fitted to the one-step correlations."""
    drift_fit: Literal["lattice", "formula"] = "lattice"
    """Whether the drift is corrected on the lattice, or taken from Guo's formula."""


AnyDriver = RevertingDriver | CovarianceDriver | TwoFactorDriver | SabrDriver
DriverSpec = Annotated[AnyDriver, Field(discriminator="type")]


class BlackMarginals(Spec):
    """Each rate is lognormal, or normal."""

    type: Literal["lognormal", "normal"]
    vols: Numbers | None = None
    """The rates' vols: one for all, or a list. Default: calibrated."""


class DisplacedMarginals(Spec):
    """Each rate plus a shift is lognormal."""

    type: Literal["displaced"]
    shift: Parameter | None = None
    """The displacement. Default: fitted to the smiles, which needs `strike: smile`."""
    vols: Numbers | None = None
    """The displaced rates' vols: one for all, or a list. Default: calibrated."""


class SabrMarginals(SabrShape):
    """Each rate has a SABR distribution. Under a SABR driver, a parameter that is left out is the driver's."""

    type: Literal["sabr"]
    vols: Numbers | None = None
    """The levels of the rates' vols: one for all, or a list. Default: calibrated."""
    cutoff: Annotated[Number, within(30, 1e6)] = 10_000.0
    """Each shifted rate is absorbed at this many times its forward."""


class SmileMarginals(Spec):
    """Each rate has the distribution of the market's own smile, made free of arbitrage."""

    type: Literal["smile"]


AnyMarginals = BlackMarginals | DisplacedMarginals | SabrMarginals | SmileMarginals
MarginalsSpec = Annotated[AnyMarginals, Field(discriminator="type")]
