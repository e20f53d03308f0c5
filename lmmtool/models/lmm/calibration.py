"""Calibrating an LMM: which stages run, in what order, and what deserves a warning."""

from collections.abc import Sequence
from importlib import import_module

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.base.units import percent
from lmmtool.models.fit import CorrelationRow, Fit, Near, Setting
from lmmtool.models.lmm.builder import NEEDS_DISPLACEMENT, Builder
from lmmtool.models.lmm.correlation import market_correlation, within_domain
from lmmtool.models.lmm.fitting import Fitter
from lmmtool.models.lmm.model import Lmm
from lmmtool.models.parameters import Parameters
from lmmtool.models.stages import Stages
from lmmtool.models.targets import Target, targets_of
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.black import VolType
from lmmtool.spec.models import LmmSpec
from lmmtool.spec.settings import CalibrateSpec

_SMOOTHNESS = 0.03
_FAR_FROM_ONE = 1.5
_ABSURD_PEAK = 3.0  # times the largest quoted vol


def calibrate(spec: LmmSpec, setting: Setting, near: Near | None) -> Fit:
    builder: Builder = Builder(spec, setting)
    if spec.smile:
        builder = import_module(f"lmmtool.models.lmm.smiles.{spec.smile.type}").SmileBuilder(spec, setting)
    how, stages, grid = spec.calibrate, Stages(near), setting.grid
    targets = targets_of(how, setting.market, grid, setting.strikes) if how else []
    parameters = Parameters(can_fit=how is not None)
    lowest = stages.keep("lowest", lambda: min([grid.forwards.min(), *(t.options.strike.min() for t in targets)]))
    builder.declare_displacement(parameters, float(lowest))
    kind = VolType(shift=parameters.number("displacement"))
    anchors = [target.take(target.anchors()) for target in targets]
    quoted = np.concatenate([target.vols_as(kind, NEEDS_DISPLACEMENT) for target in anchors] or [np.array([0.2])])
    level = stages.keep("level", lambda: float(np.median(quoted)))

    exact = _exact_target(how, spec, targets)
    by_scales = exact == "coterminals" and not spec.smile
    is_table = spec.volatility is not None and builder.shape.is_table
    jointly = (
        exact is None and len(targets) > 0 and not is_table and not spec.smile and not (how and how.exact == "none")
    )
    bootstraps = (
        exact == "caplets" and is_table and builder.shape.spec.type == "time_homogeneous" and not (how and how.exact)
    )
    builder.declare(parameters, level, jointly or (exact is not None and not by_scales and not bootstraps))
    if spec.coterminal_scales is not None or by_scales:
        parameters.declare("coterminal_scales", spec.coterminal_scales, 1.0, (0.0, 100.0), grid.periods - 1)
    if how is None:
        return Fit(builder.build(parameters), parameters.listed())

    correlations = market_correlation(setting.market, grid, builder.first) if "correlation" in how.to else None
    _require_identified(parameters, targets, how)
    fitter = Fitter(builder, how, stages, level, correlations)
    smoothness = how.smoothness if how.smoothness is not None else 0.0 if bootstraps else _SMOOTHNESS
    rescaled = exact if parameters.is_free("coterminal_scales" if by_scales else "multipliers") else None
    if spec.smile:
        parameters = builder.fit(fitter, parameters, targets, rescaled)
    else:
        names = [name for name in parameters.free() if name not in ("multipliers", "coterminal_scales")]
        if "displacement" in names:
            parameters = fitter.smile(parameters, names, targets, rescaled)
        else:
            parameters = fitter.plain(parameters, names, targets, smoothness)
            if rescaled is None and parameters.is_free("multipliers"):
                parameters = fitter.plain(parameters, [*names, "multipliers"], targets, smoothness)
    for target in (target for target in anchors if target.name == rescaled and not builder.fitted_levels):
        parameters = (fitter.rescale_coterminals if by_scales else fitter.rescale_multipliers)(parameters, target)
    parameters = builder.finish(within_domain(parameters))

    model = builder.build(parameters)
    if near is None:
        _warn_of_extremes(model, parameters, quoted)
    promised = rescaled or (exact if bootstraps and parameters.free("volatility") and not smoothness else None)
    targets = [t.exact() if t.name == promised and len(t.anchors()) == len(t.vols) else t for t in targets]
    rows = [] if near or correlations is None else _correlation_rows(model, correlations, builder.first)
    return Fit(model, parameters.listed(), targets, rows, state=stages, held=stages.held)


def _exact_target(how: CalibrateSpec | None, spec: LmmSpec, targets: Sequence[Target]) -> str | None:
    if how is None or how.exact == "none" or (spec.smile and spec.smile.type == "local_vol"):
        return None
    only = targets[0].name if len(targets) == 1 and targets[0].name != "swaptions" and not how.bid_offer else None
    return how.exact or only


def _require_identified(parameters: Parameters, targets: Sequence[Target], how: CalibrateSpec) -> None:
    """A parameter that no target depends on would keep its start value, and pass for fitted."""
    if how.to == ["caplets"] and (idle := parameters.free("correlation")):
        if idle != ["correlation.rho"]:
            raise InputError(
                f"caplets say nothing about {idle[0]}. Give it a value, or also calibrate to swaptions or correlation."
            )
        notes.warn("caplets hardly tell the random field's rho from the level of the vol; give it, or add swaptions.")
    if not targets and (idle := [name for name in parameters.free() if not name.startswith("correlation")]):
        raise InputError(
            f"correlations say nothing about {idle[0]}. Give it a value, or also calibrate to caplets or swaptions."
        )
    smiling = [name for name in parameters.free("smile", "displacement") if not name.startswith("smile.components")]
    smiling += parameters.free("smile.components")[1:] and ["the mixture's components"]
    if smiling and all(len(target.anchors()) == len(target.vols) for target in targets):
        raise InputError(
            f"one strike says nothing about {smiling[0]}. Give values, or fit quoted smiles with strike: smile."
        )


def _warn_of_extremes(model: Lmm, parameters: Parameters, quoted: Array) -> None:
    for name in filter(parameters.is_free, ("multipliers", "coterminal_scales")):
        low, high = parameters[name].min(), parameters[name].max()
        if low < 1 / _FAR_FROM_ONE or high > _FAR_FROM_ONE:
            notes.warn(
                f"its {name} run from {low:.2f} to {high:.2f}: far from 1, so the vol shape suits the quotes badly."
            )
    vols = model.vols if model.mixing is None else np.linalg.norm(model.period_loadings(), axis=2)
    if (peak := float(np.triu(vols, 1).max())) > _ABSURD_PEAK * quoted.max():
        notes.warn(f"a forward's vol peaks at {percent(peak)}, against at most {percent(quoted.max())} in the quotes.")


def _correlation_rows(model: Lmm, targets: Array, first: int) -> list[CorrelationRow]:
    times = model.grid.schedule.nominal.tolist()
    pairs = [(i, j) for i in range(first, len(targets)) for j in range(i + 1, len(targets))]
    return [
        CorrelationRow("forward", times[i], times[j], float(targets[i, j]), float(model.correlation[0, i, j]))
        for i, j in pairs
    ]
