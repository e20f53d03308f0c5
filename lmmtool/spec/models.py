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
    type: Literal["market"]
    mean_reversion: Annotated[Number, within(-0.2, 0.5)] = 0.0
    """Of the curve's moves, for the convexity of a CMS coupon."""
    calibrate: CalibrateSpec | None = None
    """Only to prices, which fit `mean_reversion`."""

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
    has_dynamics: ClassVar[bool] = True

    calibrate: CalibrateSpec | None = None
    simulation: SimulationSpec | None = None
    tenor: GridSpec | None = None
    """Overrides the config's `tenor` for this model's grid. The trades' terms and the market stay as they are."""
    adjusters: bool = False
    """Give `adjusters` to every trade that can have them."""
    by_product: list[ProductModel] | None = None
    """Other parameter values for some products. `calibrated.yaml` has this if deals were calibrated apart."""

    @model_validator(mode="after")
    def _own_keys(self) -> Self:
        stated = self.calibrate.model_fields_set & {"swap_correlations", "exact_by"} if self.calibrate else set()
        if stated and not isinstance(self, LmmSpec):
            raise ValueError(f"calibrate.{min(stated)} is for a model of type lmm. Remove it")
        return self


class LmmSpec(DynamicModelSpec):
    type: Literal["lmm"]
    rates: Literal["libor", "swap"] = "libor"
    """With `swap` it is the swap market model: the vols and correlations are those of the co-terminal swap rates."""
    volatility: ForwardVolSpec | None = None
    correlation: CorrelationSpec | None = None
    factors: Annotated[Annotated[Literal["full"], WORD] | Annotated[Count, within(1, 1000), ONE], BY_WORD] = "full"
    rank_reduction: Literal["pca", "spherical"] = "pca"
    spacing: Literal["index", "time"] | None = None
    """Whether a dated grid's forwards count alike, or by the time they have left. Default: `time` if calibrated."""
    displacement: Parameter = 0.0
    multipliers: Parameters | None = None
    """A factor on each forward's vol. Fitted if left out; 1 turns them off."""
    period_scales: Numbers | None = None
    """A factor on all vols during each period."""
    coterminal_scales: Numbers | None = None
    """A factor on each co-terminal swap rate's vol."""
    smile: SmileSpec | None = None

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
    type: Literal["markov_functional"]
    rates: Literal["swap", "libor"] = "swap"
    driver: DriverSpec
    marginals: MarginalsSpec
    accruing_vol: AccruingVol | None = None
    """Of a compounded rate within its period. Default: `mean` with `rates: libor`, else `instantaneous`."""
    refinement: Refinement = 1.0
    """Multiplies the lattice's nodes and steps."""
    estimate_error: bool = False
    """Price again at twice the refinement, for each lattice price's `grid_error`."""


class CirVol(Spec):
    vol_of_vol: Parameters | None = None
    speed: Annotated[Number, within(1e-3, 10)] = 0.2


class CevVol(Spec):
    """The short rate's vol is in proportion to (r + shift)^beta."""

    beta: Parameters | None = None
    shift: Shift = 0.0


class QuasiGaussianSpec(DynamicModelSpec, OneStepTargets):
    type: Literal["quasi_gaussian"]
    mean_reversion: Reversions | None = None
    volatility: Parameters | None = None
    skew: Parameters | None = None
    skew_scale: Annotated[Number, within(0.005, 1)] = 0.03
    """The short rate's vol is volatility x (1 + skew x / this)."""
    cev: CevVol | None = None
    """In place of the skew."""
    stochastic_vol: CirVol | None = None
    accruing_vol: AccruingVol | None = None
    """Of a compounded rate within its period. Default: `mean` if it is fitted to caplets, else `instantaneous`."""
    refinement: Refinement = 1.0
    estimate_error: bool = False

    @model_validator(mode="after")
    def _one_local_vol(self) -> Self:
        if self.cev and (others := self.model_fields_set & {"skew", "skew_scale", "stochastic_vol"}):
            raise ValueError(f"cev sets the short rate's vol by itself. Remove it, or {min(others)}")
        return self


class G2Spec(DynamicModelSpec):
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
    estimate_error: bool = False


class AutoSpec(Spec):
    """Gives each trade the model and the calibration that suit it."""

    type: Literal["auto"]
    mean_reversion: Reversion | None = None
    """Of callables on one rate. Default: fitted to those in `market.prices`, or else 3%."""
    correlation: ParametricCorrelationSpec | None = None
    """Of the forwards. Default: fitted to the spread options in `market.prices`, or else `market.correlation`."""
    simulation: SimulationSpec | None = None
    tenor: GridSpec | None = None
    by_product: list[ProductModel] | None = None
    """Models for some products, in place of its choice."""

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
    products: list[Name]
    model: Annotated[ModelSpec, WithJsonSchema({})]  # which would recur; config/schema.py fills it in
