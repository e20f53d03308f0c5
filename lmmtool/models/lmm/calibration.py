"""Calibrating an LMM: the shape by least squares, the levels exactly, and both corrected by the simulation."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from importlib import import_module
from typing import NamedTuple

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.base.units import percent
from lmmtool.calibration.fit import Corrections, Fit
from lmmtool.calibration.other_quotes import other_quotes, short_guide
from lmmtool.calibration.parameters import Parameters
from lmmtool.calibration.responses import Calibration
from lmmtool.calibration.targets import Target
from lmmtool.calibration.weights import Vols, shortness
from lmmtool.engines.analytic import Measured
from lmmtool.engines.monte_carlo.instruments import measure
from lmmtool.engines.monte_carlo.paths import PathModel
from lmmtool.market.vols.reads import VolRead
from lmmtool.models.lmm.angles import ANGLES
from lmmtool.models.lmm.builder import NEEDS_DISPLACEMENT, SMOOTHNESS, Builder, shape_names
from lmmtool.models.lmm.correlation import market_correlation, within_domain
from lmmtool.models.lmm.correlation_targets import CorrelationTargets
from lmmtool.models.lmm.fitting import Fitter
from lmmtool.models.lmm.model import Lmm
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.black import VolType
from lmmtool.spec.models import LmmSpec
from lmmtool.spec.settings import CalibrateSpec

_FAR_FROM_ONE = 1.5  # a rescaling beyond this factor is warned of
_OUT_OF_SCALE = 2.0  # a stated vol shape that is off by this factor is scaled before its smile is fitted
_ABSURD_PEAK = 3.0  # times the largest quoted vol
_ROUNDS = 4  # of simulation; each takes out some nine tenths of what is left
_AIM = "levels"  # beside the targets' names
_FEW_PATHS = 4096
_MOST_CORRECTED = (0.7, 1.4)  # the factor on a vol
_SETTLED = 2e-4  # of a vol
_DENSE = 60  # options; more lie so close that their simulated vols differ by little but noise
_BLUR = 0.025  # of their number: the width over which their corrections are then averaged
_TRUSTED = 0.005  # a simulated vol whose standard error is this share of it counts as much as the formula's
# The weight of the market's other quotes, beside one for a target. Co-terminals say almost nothing of a vol shape;
# caplets say most of it.
_GUIDE_WEIGHTS = {"coterminals": 1.0, "caplets": 0.03}


class _Kept(NamedTuple):
    """The corrections that the simulation found, which a moved market keeps."""

    shape_factors: list[Array]
    factors: Array
    levelling: Array | None


class LmmCalibration(Calibration[LmmSpec]):
    kept: _Kept

    def run(self) -> Fit:
        self._declare()
        if self.spec.calibrate is not None:
            return self._fit(self.spec.calibrate)
        _warn_of_negative_vols(self.builder, self.start)
        return replace(self.fitted(self.builder.build(self.start).parts), frozen=self.builder.frozen)

    def _declare(self) -> None:
        spec, setting = self.spec, self.setting
        builder: Builder = Builder(spec, setting)
        if spec.smile:
            builder = import_module(f"lmmtool.models.lmm.smiles.{spec.smile.type}").SmileBuilder(spec, setting)
        self.builder = builder
        self._offsets: list[Measured] = []
        self._first: PathModel | None = None
        how, grid, stages = spec.calibrate, setting.grid, self.stages
        unbumped = self.base.targets if self.base else ()
        vols = Vols.BY_PERIOD if builder.shape.spec.type == "piecewise" else Vols.STEPPED
        targets = self.targets_of(how, unbumped, vols) if how else []
        self.targets: list[Target] = targets
        self.start = parameters = self.parameters
        lowest = stages.keep("lowest", lambda: min([grid.forwards.min(), *(t.options.strike.min() for t in targets)]))
        builder.declare_displacement(parameters, float(lowest))
        self.level = stages.keep("level", lambda: float(np.median(self.quoted)))

        self.exact = exact = _exact_target(how, spec, targets)
        self.by_periods = exact == "coterminals" and setting.basket is not None
        usual = (
            "multipliers"
            if spec.rates == "swap" or (spec.smile and spec.coterminal_scales is None)
            else "coterminal_scales"
        )
        chosen = how.exact_by if how and how.exact_by else usual
        self.by_scales = exact == "coterminals" and chosen == "coterminal_scales" and not self.by_periods
        if how and how.exact_by and exact != "coterminals":
            raise InputError("exact_by says how co-terminals are made exact. Set exact: coterminals, or remove it.")
        is_table = spec.volatility is not None and builder.shape.is_table
        jointly = exact is None and bool(targets) and not (is_table or spec.smile or (how and how.exact == "none"))
        self.bootstraps = (
            exact == "caplets"
            and is_table
            and builder.shape.spec.type == "time_homogeneous"
            and not (how and how.exact)
            and not grid.schedule.calendar  # after a short first period each vol would overcorrect the one before it
        )
        by_forwards = exact is not None and not (self.by_scales or self.by_periods or self.bootstraps)
        builder.declare(parameters, self.level, jointly or by_forwards)
        if spec.coterminal_scales is not None or self.by_scales:
            parameters.declare("coterminal_scales", spec.coterminal_scales, 1.0, (0.0, 100.0), grid.periods - 1)
        if self.by_scales:
            by_period = parameters.is_free("coterminal_scales") and bool(parameters.free("volatility"))
        else:
            by_period = exact == "coterminals" and parameters.is_free("multipliers")
        if spec.period_scales is not None or self.by_periods or (by_period and builder.period_shares.any()):
            bounds = (0.2, 5.0) if self.by_periods else (0.5, 2.0)
            parameters.declare("period_scales", spec.period_scales, 1.0, bounds, grid.periods - 1, valid=(0, 100))
        scales = "period_scales" if self.by_periods else "coterminal_scales" if self.by_scales else "multipliers"
        self.rescaled = exact if parameters.is_free(scales) else None
        self.reads += builder.reads(parameters)

    @cached_property
    def quoted(self) -> Array:
        """The targets' levels, as vols of the displaced rates."""
        kind = VolType(shift=self.start.number("displacement"))
        return np.concatenate([t.anchor.vols_as(kind, NEEDS_DISPLACEMENT) for t in self.targets] or [np.array([0.2])])

    def _fit(self, how: CalibrateSpec) -> Fit:
        builder, setting, targets = self.builder, self.setting, self.targets
        forwards = market_correlation(setting.market, builder.forwards) if "correlation" in how.to else None
        weight, swaps = how.weights.get("correlation", 1.0), how.swap_correlations or ()
        correlations = CorrelationTargets(setting.market, self.grid, builder.first, forwards, weight, swaps)
        _require_identified(self.start, targets, how, self.spec)
        self.smoothness = how.smoothness if how.smoothness is not None else 0.0 if self.bootstraps else SMOOTHNESS
        guide, weight = self._guide(how)
        self.fitter = Fitter(builder, how, self.stages, self.level, correlations, guide and self._level(guide), weight)
        self.reads += [VolRead(guide.options)] if guide else []
        measured: list[Measured] = []
        corrections = None
        if self.base:
            shape_factors, factors, levelling = self.base.kept
            shaped = self._shaped(shape_factors)
            start = shaped if levelling is None else shaped.updated({"multipliers": shaped["multipliers"] * levelling})
            parameters = self._levelled(shaped, factors, start)
        elif setting.corrections:
            parameters, measured = self._with_earlier(setting.corrections)
        else:
            parameters, measured, corrections = self._corrected()
        self.parameters = parameters = builder.finish(within_domain(parameters))

        model = builder.build(parameters)
        if self.base is None:
            _warn_of_negative_vols(builder, parameters)
            _warn_of_extremes(model, parameters, self.quoted)
        bootstrapped = self.bootstraps and parameters.free("volatility") and not self.smoothness
        promised = self.rescaled or (self.exact if bootstrapped else None)
        targets = [t.exact() if t.name == promised and not t.has_smile else t for t in targets]
        rows = [] if self.base else correlations.rows(model)
        fit = replace(self.fitted(model.parts, targets), correlations=rows, measured=measured, corrections=corrections)
        return replace(fit, frozen=builder.frozen)

    def _guide(self, how: CalibrateSpec) -> tuple[Target | None, float]:
        """One strip of options leaves a vol shape open, and so do the few quotes that a short grid holds. The market's
        other quotes settle it."""
        if not self.targets or self.bootstraps:
            return None, 0.0
        if len(self.start.vector(self.start.free("volatility", "correlation", "smile.components"))) < 2:
            return None, 0.0
        market, grid = self.setting.market, self.setting.grid
        if len(self.targets) > 1 or "swaptions" in how.to:
            return short_guide(how, market, grid)
        if (name := self.targets[0].name) == "caplets":
            return None if self.spec.smile else other_quotes(market, grid, "swaption"), _GUIDE_WEIGHTS[name]
        guide = other_quotes(market, grid, "swaption")
        if guide is None or (guide.options.last == grid.periods).all():
            guide = other_quotes(market, grid, "caplet")
        return guide, _GUIDE_WEIGHTS[name]

    def _level(self, target: Target) -> Target:
        """Without the rise of the vols with expiry, where a short grid leaves that to `period_scales`. A shape that
        took it would give the forwards a mean reversion of any size, and a Bermudan any switch value."""
        schedule, shape = self.grid.schedule, self.builder.shape.spec.type
        if not (schedule.calendar and self.start.is_free("period_scales")) or shape == "piecewise" or self.spec.smile:
            return target
        exact = next(each.anchor for each in self.targets if each.name == self.rescaled)
        rises = np.interp(target.options.time, exact.options.time, exact.vols / exact.usual_vol)
        return replace(target, vols=target.vols / rises ** shortness(schedule))

    def _shaped(self, factors: Sequence[Array]) -> Parameters:
        """Least squares, against the quotes times these factors."""
        fitter, parameters, targets = self.fitter, self.start, self.targets
        targets = [replace(target, vols=target.vols * factor) for target, factor in zip(targets, factors)] or targets
        targets = list(map(self._level, targets))
        if self.spec.smile:
            if (scale := self.stages.keep("scale", self._scale_of_shape)) is not None:
                parameters = parameters.updated({"multipliers": scale * parameters["multipliers"]})
            return self.builder.fit(fitter, parameters, targets, self.rescaled)
        names = shape_names(parameters)
        if "displacement" in names:
            return fitter.smile(parameters, names, targets, self.rescaled)
        if self.rescaled == "caplets" and ANGLES in names:
            # As in Pietersz's 8.2. Caplets set the vols whatever the angles, which then meet the other targets.
            parameters = fitter.plain(parameters, [name for name in names if name != ANGLES], targets, self.smoothness)
            return fitter.plain(self._levelled(parameters, np.ones(1)), [ANGLES], targets, self.smoothness)
        parameters = fitter.plain(parameters, names, targets, self.smoothness)
        if self.rescaled is None and parameters.is_free("multipliers"):
            parameters = fitter.plain(parameters, [*names, "multipliers"], targets, self.smoothness)
        return parameters

    def _scale_of_shape(self) -> float | None:
        """What a stated vol shape lacks, if it has no level of its own. A smile cannot be fitted at a far wrong one."""
        if not (self.spec.volatility and self.start.is_free("multipliers")) or self.start.free("volatility"):
            return None
        options = self.targets[0].anchor.options
        scale = self.level / float(np.median(np.sqrt(self.builder.plain(self.start).variances(options) / options.time)))
        return None if 1 / _OUT_OF_SCALE < scale < _OUT_OF_SCALE else scale

    def _aim(self, parameters: Parameters) -> Target | None:
        """One option for each level. A fit by columns has chosen its levels, which then only need to hold."""
        anchor = next((target.anchor for target in self.targets if target.name == self.rescaled), None)
        if anchor is None or not self.builder.fitted_levels:
            return anchor
        return replace(anchor, vols=anchor.implied(self.builder.build(parameters).time_values(anchor.options)))

    def _levelled(self, shaped: Parameters, factors: Array, start: Parameters | None = None) -> Parameters:
        if (aim := self._aim(shaped)) is None:
            return shaped
        rescale = self.fitter.rescale_coterminals if self.by_scales else self.fitter.rescale_multipliers
        rescale = self.fitter.rescale_periods if self.by_periods else rescale
        return rescale(start or shaped, replace(aim, vols=aim.vols * factors))

    def _measure(self, parameters: Parameters, aim: Target | None) -> list[Measured]:
        """The targets and then the aim, in the engine that prices them. All its paths run once. After that a few of
        them follow the changes, with their error on that first model taken out."""
        model = self.builder.build(parameters)
        groups = [target.options for target in (*self.targets, *filter(None, [aim]))]
        # That error carries over only on the same steps, with the same random numbers for each.
        few = measure(model.simulated, model, groups, self.setting.simulation, _FEW_PATHS, like=self._first)
        self._first = self._first or model.simulated
        if not self._offsets:
            every = measure(model.simulated, model, groups, self.setting.simulation)
            self._offsets = [Measured(whole.values - part.values, whole.errors) for whole, part in zip(every, few)]
        return [Measured(np.maximum(part.values + by.values, 0), by.errors) for part, by in zip(few, self._offsets)]

    def _with_earlier(self, earlier: Corrections) -> tuple[Parameters, list[Measured]]:
        shape_factors = []
        if any(target.name in earlier.by_target for target in self.targets):
            shape_factors = [earlier.of(target.name, target.options) for target in self.targets]
            self.stages.start_from(earlier.optima)
        shaped = self._shaped(shape_factors)
        factors = np.ones(1) if (aim := self._aim(shaped)) is None else earlier.of(_AIM, aim.options)
        self.kept = _Kept(shape_factors, factors, None)
        parameters = self._levelled(shaped, factors)
        model, groups = self.builder.build(parameters), [target.options for target in self.targets]
        # Its residuals have the noise of two simulations: that day's and this one.
        found = measure(model.simulated, model, groups, self.setting.simulation)
        return parameters, [Measured(values, 2**0.5 * errors) for values, errors in found]

    def _corrected(self) -> tuple[Parameters, list[Measured], Corrections | None]:
        shaped = self._shaped([])
        parameters, aim = self._levelled(shaped, np.ones(1)), self._aim(shaped)
        measured, shape_factors, factors = self._measure(parameters, aim), [], np.ones(1)
        loose = [
            t for t, in_engine in zip(self.targets, measured) if t.name != self.rescaled and in_engine.errors.any()
        ]
        if loose and not self.spec.smile and self.stages.solutions:
            model = self.builder.build(parameters)
            is_plain = not parameters.is_free("displacement")
            for target, engine_values in zip(self.targets, measured):
                formula = model.frozen_values(target.options) if is_plain else model.time_values(target.options)
                vols, skewed = target.implied(formula), target.implied(model.time_values(target.options))
                shape_factors.append(np.where(vols > 0, vols / _trusted(target, engine_values, skewed), 1.0))
            self.stages.start_from(self.stages.optima)
            shaped = self._shaped(shape_factors)
            if aim is not None:
                factors = np.clip(_gaps(aim, measured[-1]), *_MOST_CORRECTED)
            parameters = self._levelled(shaped, factors)
            measured = self._measure(parameters, aim)
        for _ in range(_ROUNDS if aim is not None and measured[-1].errors.any() else 0):
            assert aim is not None
            gaps = _gaps(aim, measured[-1])
            if np.abs(gaps - 1).max() < _SETTLED:
                break
            next_factors = np.clip(factors * gaps, *_MOST_CORRECTED)
            trial = self._levelled(shaped, next_factors, parameters)
            found = self._measure(trial, aim)
            if np.linalg.norm(_gaps(aim, found[-1]) - 1) > np.linalg.norm(gaps - 1):
                break
            factors, parameters, measured = next_factors, trial, found
        # Where the smile's fit chooses the levels, a bump starts from what the corrections did to them.
        is_levelled = aim is not None and self.builder.fitted_levels
        levelling = parameters["multipliers"] / shaped["multipliers"] if is_levelled else None
        self.kept = _Kept(shape_factors, factors, levelling)
        parts = {t.name: (t, each) for t, each in zip(self.targets, shape_factors)} | (
            {_AIM: (aim, factors)} if aim else {}
        )
        return parameters, measured[: len(self.targets)], _corrections(parts, measured, self.stages.optima)


def _corrections(
    parts: Mapping[str, tuple[Target, Array]], measured: Sequence[Measured], optima: tuple[Array, ...]
) -> Corrections | None:
    by_target = {name: (Corrections.places(t.options), each + 0 * t.vols) for name, (t, each) in parts.items()}
    simulated = [in_engine for in_engine in measured if in_engine.errors.any()]
    if not (simulated and by_target):
        return None
    # Near the money a time value errs by the same share as its vol.
    values, errors = simulated[-1]
    return Corrections(by_target, float(np.median((errors / np.maximum(values, errors + 1e-300))[errors > 0])), optima)


def _gaps(aim: Target, measured: Measured) -> Array:
    """The factors that would take the simulated vols to the aim's."""
    gaps = np.asarray(aim.vols / _trusted(aim, measured, aim.vols))
    if aim.name != "coterminals" or len(gaps) <= _DENSE:
        return gaps
    # Period vols are differences of co-terminals' variances, and would swing to follow that noise.
    places = np.linspace(0, 1, len(gaps))
    weights = np.exp(-(((places[:, None] - places) / _BLUR) ** 2) / 2)
    return np.asarray(weights @ gaps / weights.sum(axis=1))


def _trusted(target: Target, measured: Measured, otherwise: Array) -> Array:
    """The simulated vols, which give way to these others as their noise grows."""
    vols = target.implied(measured.values)
    noise = target.implied(measured.values + measured.errors) / np.maximum(vols, 1e-300) - 1
    shares = np.where(vols > 0, 1 / (1 + np.minimum(noise / _TRUSTED, 1e6) ** 4), 0.0)
    return np.asarray(np.maximum(otherwise + shares * (vols - otherwise), 1e-12))


def _exact_target(how: CalibrateSpec | None, spec: LmmSpec, targets: Sequence[Target]) -> str | None:
    if how is None or how.exact == "none" or (spec.smile and spec.smile.type == "local_vol"):
        return None
    only = targets[0].name if len(targets) == 1 and "swaptions" not in how.to and not how.bid_offer else None
    return how.exact or only


def _require_identified(parameters: Parameters, targets: Sequence[Target], how: CalibrateSpec, spec: LmmSpec) -> None:
    """A parameter that no target depends on would keep its start value, and pass for fitted."""
    if spec.smile and spec.smile.type == "local_vol":
        others = [target.name for target in targets if target.name != "caplets"]
        if others and (how.exact in others or not parameters.free("correlation")):
            raise InputError(
                f"local vol takes every vol from the caplet smiles, so {others[0]} can fit its correlation and nothing "
                f"else. Leave a correlation parameter out and remove `exact`, or set to: [caplets]."
            )
    if how.to == ["caplets"] and not how.swap_correlations and (idle := parameters.free("correlation")):
        if idle != ["correlation.rho"]:
            raise InputError(
                f"caplets say nothing about {idle[0]}. Give it a value, or also calibrate to swaptions or correlation."
            )
        notes.warn(
            "rho_undetermined",
            "caplets hardly tell the random field's rho from the level of the vol.",
            "Give it, or add swaptions.",
        )
    if not targets and (idle := [name for name in parameters.free() if not name.startswith("correlation")]):
        raise InputError(
            f"correlations say nothing about {idle[0]}. Give it a value, or also calibrate to caplets or swaptions."
        )
    smiling = [name for name in parameters.free("smile", "displacement") if not name.startswith("smile.components")]
    smiling += parameters.free("smile.components")[1:] and ["the mixture's components"]
    if smiling and not any(target.has_smile for target in targets):
        raise InputError(
            f"one strike says nothing about {smiling[0]}. Give values, or fit quoted smiles with strike: smile."
        )


def _warn_of_negative_vols(builder: Builder, parameters: Parameters) -> None:
    for shape in builder.shapes:
        if (lowest := float(shape.humps(parameters).min(initial=0.0))) < 0:
            notes.warn(
                "negative_vol_shape",
                f"its {shape.prefix} falls to {percent(lowest)}; the size of that counts, and not the sign.",
                "Give the shape other values, or bounds that keep it positive.",
            )


def _warn_of_extremes(model: Lmm, parameters: Parameters, quoted: Array) -> None:
    for name in filter(parameters.is_free, ("multipliers", "coterminal_scales")):
        low, high = parameters[name].min(), parameters[name].max()
        if low < 1 / _FAR_FROM_ONE or high > _FAR_FROM_ONE:
            notes.warn(
                "large_rescaling",
                f"its {name} run from {low:.2f} to {high:.2f}: far from 1, so the vol shape suits the quotes badly.",
                "Try volatility: {type: piecewise}, or free more of the shape.",
            )
    vols = model.vols if model.mixing is None else np.linalg.norm(model.forward_loadings(), axis=2)
    if (peak := float(np.triu(vols, 1).max())) > _ABSURD_PEAK * quoted.max():
        notes.warn(
            "vol_peak",
            f"a forward's vol peaks at {percent(peak)}, against at most {percent(quoted.max())} in the quotes.",
            "Raise calibrate.smoothness, or fit more quotes.",
        )
