"""Every model type: where its calibration lives, and by which methods it prices a deal."""

from collections.abc import Callable
from pkgutil import resolve_name
from statistics import fmean
from typing import Any, Generic, NamedTuple, TypeVar

from lmmtool.base import limits
from lmmtool.base.errors import InputError
from lmmtool.calibration.fit import Fit, Setting
from lmmtool.engines.deal import Deal
from lmmtool.models.checks import warn_of_idle_targets
from lmmtool.spec.lmm import LoadingsVol, MixtureSmile
from lmmtool.spec.markov_functional import BlackMarginals, DisplacedMarginals
from lmmtool.spec.models import AnyModel, G2Spec, LmmSpec, MarketModelSpec, MarkovFunctionalSpec, QuasiGaussianSpec

QUOTES = MarketModelSpec(type="market")  # it also prices a swap under any model


def _market_methods(spec: AnyModel, deal: Deal) -> list[str]:
    is_european = deal.call is not None and not (deal.needs_policy or deal.coupons)
    return ["analytic"] if deal.vanilla or deal.on_index or is_european or (deal.is_strip and not deal.call) else []


def _lmm_methods(spec: LmmSpec, deal: Deal) -> list[str]:
    if deal.vanilla is None or not deal.vanilla.on_grid:
        return ["monte_carlo"]
    smile = spec.smile
    exact_smile = (
        smile is None or smile.type == "local_vol" or (isinstance(smile, MixtureSmile) and smile.formula == "exact")
    )
    exact = spec.rates == "libor" and exact_smile and deal.vanilla.options.kind == "caplet"
    return ["analytic", "monte_carlo"] if exact else ["monte_carlo", "analytic"]


def _fixes_out_of_turn(deal: Deal) -> bool:
    """Whether a coupon begins to fix before an exercise that affects it, or before a coupon that this leaves alone."""
    dates, call = [coupon.date for coupon in deal.coupons], deal.call
    return call is not None and any(
        min(dates[first:]) < max([date, *dates[:first]])
        for date, first in zip(call.dates, call.firsts)
        if dates[first:]
    )


def _lattice_methods(spec: AnyModel, deal: Deal) -> list[str]:
    return ["monte_carlo"] if deal.is_path_dependent or _fixes_out_of_turn(deal) else ["lattice", "monte_carlo"]


def _quasi_gaussian_methods(spec: QuasiGaussianSpec, deal: Deal) -> list[str]:
    formula = ["analytic"] if deal.vanilla and deal.vanilla.on_grid else []
    if spec.stochastic_vol:
        return ["monte_carlo", *formula]
    return [*_lattice_methods(spec, deal), *formula]


def _g2_methods(spec: G2Spec, deal: Deal) -> list[str]:
    # The lattice finds a strike along the level of rates, and a spread hardly moves with that.
    numerical = ["monte_carlo"] if deal.is_spread else _lattice_methods(spec, deal)
    return ["analytic", *numerical] if deal.vanilla and deal.vanilla.on_grid else numerical


S = TypeVar("S", bound=AnyModel)


class _Family(NamedTuple, Generic[S]):
    calibration: str  # its class, imported on first use, so that a run loads and compiles only its models
    methods: Callable[[S, Deal], list[str]]  # the first is what `auto` takes
    engines: Callable[[S], list[str]]  # what else can price flows that the curve prices exactly


_FAMILIES: dict[str, _Family[Any]] = {  # each with the class of spec that its name stands for
    "market": _Family("market_model:MarketCalibration", _market_methods, lambda spec: []),
    "lmm": _Family("lmm.calibration:LmmCalibration", _lmm_methods, lambda spec: ["monte_carlo"]),
    "markov_functional": _Family(
        "markov_functional.calibration:MarkovCalibration", _lattice_methods, lambda spec: ["lattice", "monte_carlo"]
    ),
    "quasi_gaussian": _Family(
        "quasi_gaussian.calibration:QuasiGaussianCalibration",
        _quasi_gaussian_methods,
        lambda spec: ["monte_carlo"] if spec.stochastic_vol else ["lattice", "monte_carlo"],
    ),
    "g2": _Family("g2.calibration:G2Calibration", _g2_methods, lambda spec: ["lattice", "monte_carlo"]),
}


def methods(spec: AnyModel, deal: Deal) -> list[str]:
    family = _FAMILIES[spec.type]
    if deal.is_linear:
        return ["analytic", *family.engines(spec)]
    is_adjusted = deal.has_adjusters and spec.has_dynamics  # a formula knows only the stated strikes
    return [method for method in family.methods(spec, deal) if not (is_adjusted and method == "analytic")]


def method_for(spec: AnyModel, deal: Deal, wanted: str) -> str:
    offered = methods(spec, deal)
    if offered and wanted in ("auto", *offered):
        return offered[0] if wanted == "auto" else wanted
    if offered:
        raise InputError(f"it has no {wanted} method for this product, only {' and '.join(offered)}")
    raise InputError(
        "it has no dynamics, and prices only what the quotes imply: caps, floating legs, European swaptions, and "
        "coupons on one rate that have no memory and cannot be called"
    )


def calibrate(spec: AnyModel, setting: Setting) -> Fit:
    if setting.grid.periods < 2 and spec.type != "market":
        raise InputError("the tenor grid has no forward that is still to fix. Extend tenor.end.")
    fit: Fit = resolve_name(f"lmmtool.models.{_FAMILIES[spec.type].calibration}")(spec, setting).run()
    warn_of_idle_targets(spec, fit)
    return fit


def takes_basket(spec: AnyModel) -> bool:
    """Whether a trade's own swaptions can take the place of its co-terminals."""
    if spec.calibrate is None or spec.calibrate.strike != "deal" or "coterminals" not in spec.calibrate.to:
        return False
    if isinstance(spec, MarkovFunctionalSpec):
        marginals = spec.marginals
        is_black = isinstance(marginals, BlackMarginals | DisplacedMarginals) and marginals.vols is None
        return is_black and spec.driver.type != "sabr"
    return not (isinstance(spec, LmmSpec) and spec.coterminal_scales is not None)


def thins_basket(spec: AnyModel) -> bool:
    """Whether close exercises would make its fit slow, or make it follow a simulation's noise."""
    return isinstance(spec, MarkovFunctionalSpec | LmmSpec)


def mean_reversion_of(spec: AnyModel) -> float:
    """Of the curve's moves by which a basket is matched. It is none unless the config gives it."""
    driver = getattr(spec, "driver", None)
    stated = (
        getattr(spec, "mean_reversion", None),
        getattr(driver, "a", None),
        getattr(driver, "correlations_of", None),
    )
    value = next((value for value in stated if isinstance(value, float | list)), 0.0)
    return fmean(value) if isinstance(value, list) else value


def is_one_factor(spec: AnyModel) -> bool:
    """As far as its config shows."""
    if isinstance(spec, LmmSpec):
        if isinstance(spec.volatility, LoadingsVol):
            return len(spec.volatility.loadings[0]) == 1
        return spec.factors == 1 or spec.correlation is None
    return isinstance(spec, QuasiGaussianSpec) or (
        isinstance(spec, MarkovFunctionalSpec) and spec.driver.type != "gaussian_2f"
    )


def has_vols_by_period(spec: AnyModel) -> bool:
    return not isinstance(spec, G2Spec)


def refinements(spec: AnyModel) -> dict[float, AnyModel]:
    """The model on lattices from a quarter of its own refinement to twice that, as far as the limits allow."""
    if not isinstance(spec, MarkovFunctionalSpec | QuasiGaussianSpec | G2Spec):
        return {}
    sizes = (spec.refinement * factor for factor in (0.25, 0.5, 1, 2))
    return {size: spec.changed(refinement=size) for size in sizes if 0.25 <= size <= limits.REFINEMENT}


def refined(spec: AnyModel) -> AnyModel | None:
    """The model on a lattice twice as fine, if it asks for an estimate of its lattice's error."""
    if not isinstance(spec, MarkovFunctionalSpec | QuasiGaussianSpec | G2Spec) or not spec.estimate_error:
        return None
    if 2 * spec.refinement > limits.REFINEMENT:
        raise InputError("estimate_error doubles the refinement, beyond its limit. Halve it.")
    return spec.changed(refinement=2 * spec.refinement)
