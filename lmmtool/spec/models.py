"""The `models` section."""

from __future__ import annotations

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import WithJsonSchema, model_validator

from lmmtool.base import limits
from lmmtool.spec.lmm import CorrelationSpec, ForwardVolSpec, ParametricCorrelationSpec, SmileSpec
from lmmtool.spec.market import GridSpec
from lmmtool.spec.markov_functional import DriverSpec, MarginalsSpec, OneStepTargets
from lmmtool.spec.settings import CalibrateSpec, SimulationSpec
from lmmtool.spec.values import (
    BY_WORD,
    ONE,
    WORD,
    ByType,
    Count,
    Name,
    Number,
    Numbers,
    Parameter,
    Parameters,
    Reversion,
    Reversions,
    Shift,
    Spec,
    within,
)

Refinement = Annotated[Number, within(0.25, limits.REFINEMENT)]


class MarketModelSpec(Spec):
    """Black's or Bachelier's formula at the quoted vols, and replication for coupons on one rate."""

    type: Literal["market"]
    mean_reversion: Annotated[Number, within(-0.2, 0.5)] = 0.0
    """The mean reversion of the curve's moves, for the convexity of a CMS coupon."""
    calibrate: CalibrateSpec | None = None
    """Only `{to: [prices]}`, which fits `mean_reversion` to `market.prices`."""

    has_dynamics: ClassVar[bool] = False
    simulation: ClassVar[None] = None
    tenor: ClassVar[None] = None
    by_product: ClassVar[None] = None
    adjusters: ClassVar[bool] = False

    @model_validator(mode="after")
    def _to_prices(self) -> Self:
        if self.calibrate and self.calibrate.to != ["prices"]:
            raise ValueError("it takes the vols as they are quoted. Remove calibrate, or set to: [prices]")
        return self


AccruingVol = Literal["instantaneous", "mean"]


class DynamicModelSpec(Spec):
    """The keys of `lmm`, `markov_functional`, `quasi_gaussian` and `g2`."""

    has_dynamics: ClassVar[bool] = True

    calibrate: CalibrateSpec | None = None
    """The instruments to which the model is fitted."""
    simulation: SimulationSpec | None = None
    """Overrides the config's `simulation` for this model, key by key."""
    tenor: GridSpec | None = None
    """Overrides the config's `tenor` for this model's grid. The trades' terms and the market stay as they are."""
    adjusters: bool = False
    """Whether every trade that can have `adjusters` gets them, unless it says `adjusters: false`."""
    by_product: list[ProductModel] | None = None
    """Other parameter values for some trades. `calibrated.yaml` has this key if trades were calibrated separately."""

    @model_validator(mode="after")
    def _own_keys(self) -> Self:
        stated = self.calibrate.model_fields_set & {"swap_correlations", "exact_by"} if self.calibrate else set()
        if stated and not isinstance(self, LmmSpec):
            raise ValueError(f"calibrate.{min(stated)} is for a model of type lmm. Remove it")
        return self


class LmmSpec(DynamicModelSpec):
    """The LIBOR market model, on term or compounded forward rates."""

    type: Literal["lmm"]
    rates: Literal["libor", "swap"] = "libor"
    """`swap` gives the swap market model, whose vols and correlations are those of the co-terminal swap rates."""
    volatility: ForwardVolSpec | None = None
    """The form of the forwards' instantaneous vols. It is required, except with a `local_vol`, `mixture` or `sabr`
    smile."""
    correlation: CorrelationSpec | None = None
    """The form of their instantaneous correlations. It is required, except with one factor, `loadings` or a `sabr`
    smile."""
    factors: Annotated[Annotated[Literal["full"], WORD] | Annotated[Count, within(1, 1000), ONE], BY_WORD] = "full"
    """The number of Brownian motions. `full` gives one for each forward."""
    rank_reduction: Literal["pca", "spherical"] = "pca"
    """How the correlation matrix is reduced to that rank: by principal components, or by a fit on the unit sphere."""
    spacing: Literal["index", "time"] | None = None
    """On a dated market, whether forwards count alike or by the time that they have left. Default: `time` if the model
    is calibrated and no `piecewise` table is given, else `index`."""
    displacement: Parameter = 0.0
    """Each forward plus this shift is lognormal. Negative rates need one."""
    multipliers: Parameters | None = None
    """A factor on each forward's vol. A value of 1 turns them off."""
    period_scales: Numbers | None = None
    """A factor on all vols during each period. An exact calibration may fit these."""
    coterminal_scales: Numbers | None = None
    """A factor on each co-terminal swap rate's vol. An exact calibration may fit these."""
    smile: SmileSpec | None = None
    """Local or stochastic vol, on top of the displacement."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        smile = self.smile.type if self.smile else None
        shape = self.volatility.type if self.volatility else None
        if smile in ("local_vol", "mixture"):
            if shape:
                raise ValueError(f"a {smile} smile sets the volatility itself. Remove volatility")
        elif smile == "sabr":
            if shape not in (None, "constant"):
                raise ValueError("the SABR model is separable. Use volatility: {type: constant}")
        elif smile == "stochastic_abcd" and shape != "abcd":
            raise ValueError("a stochastic_abcd smile moves the abcd form. Use volatility: {type: abcd}")
        elif not shape:
            raise ValueError("volatility is missing. Add it, as in volatility: {type: abcd}")
        self._require_correlation(shape == "loadings", smile == "sabr")
        is_mixed = self.coterminal_scales is not None or getattr(self.calibrate, "exact_by", "") == "coterminal_scales"
        if self.rates == "swap" and (is_mixed or smile not in (None, "sabr")):
            cause = (
                "its multipliers scale the swap rates already" if is_mixed else f"it has no {smile} smile, only sabr"
            )
            raise ValueError(f"with rates: swap {cause}. Remove {'coterminal_scales' if is_mixed else 'the smile'}")
        if is_mixed and smile not in (None, "stochastic_abcd"):
            raise ValueError("coterminal_scales apply without a smile, or with stochastic_abcd. Use multipliers")
        if smile == "local_vol" and self.period_scales is not None:
            raise ValueError("a local_vol smile sets every vol itself. Remove period_scales")
        return self

    def _require_correlation(self, has_loadings: bool, is_separable: bool) -> None:
        if has_loadings:
            if idle := self.model_fields_set & {"correlation", "factors", "rank_reduction"}:
                raise ValueError(f"the loadings set the factors and their correlations. Remove {min(idle)}")
        elif self.correlation is None:
            if self.factors != 1 and not is_separable:
                remedy = "Add correlation: {type: exponential, beta: 0.1}, or factors: 1"
                raise ValueError(f"correlation is missing. {remedy}")
        elif self.correlation.type == "angles":
            if self.factors == "full" or self.factors > limits.FACTORS:
                raise ValueError(f"angles need a number of factors, up to {limits.FACTORS}. Add it, as in factors: 3")
            if "rank_reduction" in self.model_fields_set:
                raise ValueError("angles have their rank already. Remove rank_reduction")


class MarkovFunctionalSpec(DynamicModelSpec):
    """A Markov-functional model: each rate is a function of a driver, chosen to give the rate its marginal
    distribution."""

    type: Literal["markov_functional"]
    rates: Literal["swap", "libor"] = "swap"
    """Whether the marginals are those of the co-terminal swap rates or of the forward rates."""
    driver: DriverSpec
    """The Markov process, which sets how the rates of different dates move together."""
    marginals: MarginalsSpec
    """The distribution of each rate at its fixing."""
    accruing_vol: AccruingVol | None = None
    """The vol of a compounded rate within its period: the model's own, or the rate's mean vol up to then. Default:
    `mean` with `rates: libor`, else `instantaneous`."""
    refinement: Refinement = 1.0
    """A factor on the lattice's numbers of nodes and steps."""
    estimate_error: bool = False
    """Whether to price again at twice the refinement, which gives each lattice price a `grid_error`."""


class CirVol(Spec):
    """A CIR variance that starts at one and reverts to one."""

    vol_of_vol: Parameters | None = None
    """The variance's vol, or a list with one for each period."""
    speed: Annotated[Number, within(1e-3, 10)] = 0.2
    """The speed of its mean reversion."""


class CevVol(Spec):
    """The short rate's vol is proportional to (r + `shift`)^`beta`."""

    beta: Parameters | None = None
    """The CEV exponent, from 0 to 1, or a list with one for each period."""
    shift: Shift = 0.0
    """Added to the short rate, so that it may be negative."""


class QuasiGaussianSpec(DynamicModelSpec, OneStepTargets):
    """The one-factor quasi-Gaussian (Cheyette) model. With `skew: 0` it is Hull-White."""

    type: Literal["quasi_gaussian"]
    mean_reversion: Reversions | None = None
    """The short rate's mean reversion: one value, a list by period, or a table."""
    volatility: Parameters | None = None
    """The short rate's normal vol: one value, or a list by period."""
    skew: Parameters | None = None
    """The slope of the vol in the rate: one value, or a list by period. A fit needs `strike: smile` or quoted
    prices."""
    skew_scale: Annotated[Number, within(0.005, 1)] = 0.03
    """The vol is `volatility` x (1 + `skew` x d / `skew_scale`), where d is the short rate less today's forward."""
    cev: CevVol | None = None
    """In place of the skew: a CEV vol."""
    stochastic_vol: CirVol | None = None
    """A stochastic variance that scales the vol."""
    accruing_vol: AccruingVol | None = None
    """The vol of a compounded rate within its period: the model's own, or the rate's mean vol up to then. Default:
    `mean` if the model is fitted to caplets, else `instantaneous`."""
    refinement: Refinement = 1.0
    """A factor on the lattice's numbers of nodes and steps."""
    estimate_error: bool = False
    """Whether to price again at twice the refinement, which gives each lattice price a `grid_error`."""

    @model_validator(mode="after")
    def _one_local_vol(self) -> Self:
        if self.cev and (others := self.model_fields_set & {"skew", "skew_scale", "stochastic_vol"}):
            raise ValueError(f"cev sets the short rate's vol by itself. Remove it, or {min(others)}")
        return self


class G2Spec(DynamicModelSpec):
    """G2++: the short rate is the sum of two Gaussian factors, with QuantLib's names for the parameters."""

    type: Literal["g2"]
    a: Parameter | None = None
    """The first factor's mean reversion."""
    sigma: Parameter | None = None
    """The first factor's normal vol."""
    b: Parameter | None = None
    """The second factor's mean reversion."""
    eta: Parameter | None = None
    """The second factor's normal vol."""
    rho: Parameter | None = None
    """The correlation of the two factors."""
    refinement: Refinement = 1.0
    """A factor on the lattice's numbers of nodes and steps."""
    estimate_error: bool = False
    """Whether to price again at twice the refinement, which gives each lattice price a `grid_error`."""


class AutoSpec(Spec):
    """Gives each trade the model and the calibration that suit it."""

    type: Literal["auto"]
    mean_reversion: Reversion | None = None
    """The mean reversion for callables on one rate. Default: fitted to the callables in `market.prices`, or else 3%."""
    correlation: ParametricCorrelationSpec | None = None
    """The LMM's correlation, in any form but `angles`. Default: fitted to the spread options in `market.prices`, or
    else `market.correlation`, or else exponential with `beta: 0.05`."""
    simulation: SimulationSpec | None = None
    """Overrides the config's `simulation`, key by key."""
    tenor: GridSpec | None = None
    """Overrides the config's `tenor`."""
    by_product: list[ProductModel] | None = None
    """Models for some trades, in place of the automatic choice."""

    has_dynamics: ClassVar[bool] = True
    calibrate: ClassVar[None] = None


def hull_white(mean_reversion: float) -> dict[str, Any]:
    """As a config has it, but for its vol."""
    return {"type": "quasi_gaussian", "mean_reversion": mean_reversion, "skew": 0}


AnyModel = MarketModelSpec | LmmSpec | MarkovFunctionalSpec | QuasiGaussianSpec | G2Spec
ModelSpec = Annotated[AnyModel, ByType(AnyModel)]
StatedModel = AnyModel | AutoSpec
StatedSpec = Annotated[StatedModel, ByType(StatedModel)]


class ProductModel(Spec):
    """One entry of a model's `by_product`."""

    products: list[Name]
    """The names of the trades."""
    model: Annotated[ModelSpec, WithJsonSchema({})]  # which would recur; config/schema.py fills it in
    """The model for those trades, of any type but `auto`."""
