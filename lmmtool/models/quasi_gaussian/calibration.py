"""Calibrating the quasi-Gaussian model: mean reversion, then the smile by formula, then levels against the engine."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.base.units import percent
from lmmtool.calibration.fit import Fit, Move, Refit
from lmmtool.calibration.other_quotes import short_guide
from lmmtool.calibration.parameters import Given, Parameters
from lmmtool.calibration.responses import Calibration
from lmmtool.calibration.targets import ErrorMeasure, Target, target_on
from lmmtool.calibration.weights import Vols
from lmmtool.engines.model import required
from lmmtool.market.vols.reads import VolRead
from lmmtool.models.one_step import correlation_rows, correlations_from, one_step_targets
from lmmtool.models.quasi_gaussian.blocks import Blocks
from lmmtool.models.quasi_gaussian.bootstrap import Bootstrap, in_advance
from lmmtool.models.quasi_gaussian.formulas import gaussian_variances
from lmmtool.models.quasi_gaussian.jamshidian import hull_white_variances
from lmmtool.models.quasi_gaussian.levels import Levels, log_deviations
from lmmtool.models.quasi_gaussian.model import QuasiGaussian
from lmmtool.models.quasi_gaussian.reversion import reversion_on
from lmmtool.numerics.arrays import Array
from lmmtool.spec.models import QuasiGaussianSpec

_VOL_OF_VOL = "stochastic_vol.vol_of_vol"
_LEAST_RATE = 1e-4  # above the floor of CEV
_SMILE = ("skew", "cev.beta", _VOL_OF_VOL)
_KNOTS = 4  # a fitted skew, beta or vol of vol is linear between this many times
_ROUNDS, _SETTLED = 15, 1e-6  # of refining the variances on the engine
# One path that crosses a strike changes the control variate, and can keep the rounds oscillating by more than _SETTLED.
_NEARLY_SETTLED = 1e-4
# Against the errors in correlation and in relative vol: the weights of a step from one period's parameter to the next.
_REVERSION_SMOOTHNESS, _SMOOTHNESS = 0.02, 0.1


class QuasiGaussianCalibration(Calibration[QuasiGaussianSpec]):
    bootstrap: Bootstrap | None = None
    levels: Levels | None = None
    quoted: Sequence[Target] = ()  # the targets, still with any caplet that has begun
    _asked: Array | None = None  # the variances that Hull-White's options last asked for

    def response(self, move: Move) -> Fit:
        if self.bootstrap and move.refit is Refit.FIRST_ORDER and move.spec is self.spec:
            return Fit(self.bootstrap.moved_to(move.setting).parts, self.response, self.stages)
        return super().response(move)

    def _declare(self) -> None:
        spec, base = self.spec, self.base
        how, periods = spec.calibrate, self.grid.periods
        if how:
            self.quoted = self.targets_of(how, base.quoted if base else (), Vols.SHORT_RATE)
        self.targets = [in_advance(target, self.grid) for target in self.quoted]
        fits_compounded = any(target.options.in_arrears.any() for target in self.quoted)
        self.accruing_vol = spec.accruing_vol or ("mean" if fits_compounded else "instantaneous")
        if how and not self.targets:
            raise InputError("correlations alone do not give the vol. Add coterminals to calibrate.to.")
        self.by_correlation = how is not None and "correlation" in how.to
        only = self.targets[0].name if len(self.targets) == 1 and how and "swaptions" not in how.to else None
        exact = next((t for t in self.targets if how and t.name == (how.exact or only)), None)
        parameters = self.parameters

        def size(given: Given, count: int, by_period: bool) -> int | None:
            return count if isinstance(given, list) or (by_period and not isinstance(given, float)) else None

        kappa = spec.mean_reversion
        parameters.declare(
            "mean_reversion", kappa, 0.03, (-0.2, 1.0), size(kappa, periods, self.by_correlation), valid=(-0.5, 2)
        )
        parameters.declare("volatility", spec.volatility, 0.008, (1e-6, 0.2), size(spec.volatility, periods - 1, True))
        if spec.cev:
            parameters.declare("cev.beta", spec.cev.beta, 0.5, (0.0, 1.0), size(spec.cev.beta, periods - 1, True), 1.0)
        else:
            count = size(spec.skew, periods - 1, True)
            parameters.declare("skew", spec.skew, 0.3, (-0.5, 1.5), count, 1.0, valid=(-3, 3))
        if spec.stochastic_vol:
            given = spec.stochastic_vol.vol_of_vol
            parameters.declare(_VOL_OF_VOL, given, 0.8, (0.02, 3.0), size(given, periods - 1, True), valid=(0, 10))
        self.exact = exact if parameters.is_free("volatility") else None
        self.anchors = self.exact and self.exact.anchor
        self._knot_parts: Sequence[Array] = ()

    @cached_property
    def _shifted_rates(self) -> Array:
        """Today's forward short rate in each period, plus CEV's shift."""
        events, shift = self.grid.events[:-1], required(self.spec.cev).shift
        rates = -np.diff(self.grid.curves.discount.log_discount(events)) / np.diff(events)
        if rates.min() + shift < _LEAST_RATE:
            cause = f"a forward short rate is {percent(rates.min())}, at or near minus cev.shift"
            raise InputError(f"{cause}. Give a larger shift, as in cev: {{shift: 3%}}.")
        return np.asarray(rates + shift)

    def build(self, parameters: Parameters) -> QuasiGaussian:
        spec, count = self.spec, self.grid.periods - 1
        speeds = np.zeros(count + 1) + parameters["mean_reversion"]
        powers = np.zeros(count) + parameters["cev.beta"] if spec.cev else None
        return QuasiGaussian(
            self.grid,
            reversion_on(self.grid.schedule, speeds),
            np.zeros(count) + parameters["volatility"],
            np.zeros(count) + parameters["skew"] / spec.skew_scale if powers is None else powers / self._shifted_rates,
            powers,
            np.zeros(count) + parameters[_VOL_OF_VOL] if spec.stochastic_vol else None,
            spec.stochastic_vol.speed if spec.stochastic_vol else 0.0,
            spec.refinement,
            self.accruing_vol == "mean",
            self._knot_parts,
        )

    def run(self) -> Fit:
        self._declare()
        if self.spec.calibrate is None:
            return self.fitted(self.build(self.parameters).parts)
        wanted = one_step_targets(self.spec, self, self.targets[0].name == "caplets") if self.by_correlation else None
        if wanted is not None:
            self._fit_reversion(wanted)
        elif self.parameters.is_free("mean_reversion") and {*self.spec.calibrate.to} in ({"coterminals"}, {"caplets"}):
            raise InputError(
                "these options say little about mean_reversion. Fix it, or add correlation or swaptions to `to`."
            )
        shape = self.parameters.free(*_SMILE)
        if shape and not any(target.has_smile for target in self.targets):
            raise InputError(
                f"one strike says nothing about {shape[0]}. Give it a value, or calibrate with strike: smile."
            )
        loose = [name for name in self.parameters.free() if name != ("volatility" if self.exact else "")]
        loose = [name for name in loose if name != "mean_reversion" or wanted is None]
        corrections = [np.zeros(len(target.vols)) for target in self.targets]
        if loose and self.stages.earlier:
            self.stages.skip()  # the first turn only finds the corrections, which a bump keeps
        for turn in range(bool(self.stages.earlier), 2 if loose else 0):
            corrections = self.stages.keep("corrections", self._corrections) if turn else corrections
            self._fit_formula(loose, corrections)
        model = self._refine_levels() if self.anchors else self.build(self.parameters)
        tolerance = 0.01 if not model.has_vol_state else 0.02
        targets = [t.exact(tolerance) if t is self.exact and not t.has_smile else t for t in self.targets]
        rows = [] if self.base else correlation_rows(self.grid, wanted, correlations_from(model.variances))
        measured = [] if self.base else [model.measured(target.options) for target in targets]
        frozen = {"accruing_vol": "mean"} if model.at_mean_vol else {}
        fit = replace(self.fitted(model.parts, targets), correlations=rows, measured=measured, frozen=frozen)
        if model.is_hull_white and self.anchors and len(targets) == 1 and self.parameters.free() == ["volatility"]:
            entry, how = self.parameters.entries["volatility"], self.spec.calibrate
            is_inside = (entry.values > 100 * entry.lower) & (entry.values < 0.99 * entry.upper)
            if how and is_inside.all() and self.anchors.time_values.min() > 1e-100:
                at_forwards = isinstance(how.strike, str) and (how.strike != "deal" or self.setting.strikes is None)
                deviations = np.sqrt(required(self._asked))
                self.bootstrap = Bootstrap(
                    how, self._blocks(model), model, deviations, at_forwards, self.setting.market
                )
        return fit

    def _blocks(self, model: QuasiGaussian) -> Blocks:
        assert self.anchors is not None
        return Blocks(self.anchors, model.reversion.variance_weights)

    def _reached(self, model: QuasiGaussian) -> Array:
        """The variances up to the anchors' dates."""
        return np.asarray(model.variances[self._blocks(model).ends])

    def _with_variances(self, parameters: Parameters, variances: Array) -> Parameters:
        entry = parameters.entries["volatility"]
        vols = self._blocks(self.build(parameters)).vols(variances, entry.lower, entry.upper)
        return parameters.updated({"volatility": vols})

    def _first_levels(self, parameters: Parameters, rounds: int) -> Parameters:
        assert self.anchors is not None
        model, options, values = self.build(parameters), self.anchors.options, self.anchors.time_values
        if model.is_hull_white:
            self._asked = hull_white_variances(model, options, values)
            return self._with_variances(parameters, self._asked)
        wanted = variances = gaussian_variances(model, options, values)
        for _ in range(rounds):
            trial = self.build(self._with_variances(parameters, variances))
            got = gaussian_variances(model, options, trial.time_values(options))
            variances = self._reached(trial) * wanted / got
        return self._with_variances(parameters, variances)

    def _fit_reversion(self, wanted: Array) -> None:
        """The correlations are those of the model fitted to the options, not those of a constant vol."""
        rates = self.anchors
        if rates and rates.is_basket:
            rates = target_on(rates.name, self.grid.coterminals(), "atm", self.setting.market, self.grid, None)
            self.reads.append(VolRead(rates.options))

        def residuals(trial: Parameters) -> Array:
            model = self.build(trial)
            variances = (
                model.variances if rates is None else gaussian_variances(model, rates.options, rates.time_values)
            )
            return np.concatenate(
                [correlations_from(variances) - wanted, _REVERSION_SMOOTHNESS * np.diff(trial["mean_reversion"])]
            )

        self.parameters = self.stages.solve(self.parameters, self.parameters.free("mean_reversion"), residuals)

    def _fit_formula(self, names: Sequence[str], corrections: Sequence[Array]) -> None:
        how = self.spec.calibrate
        assert how is not None
        guide, weight = short_guide(how, self.setting.market, self.grid)
        self.reads += [VolRead(guide.options)] if guide else []
        measure, base = ErrorMeasure(how, self.targets, guide, weight), self.parameters
        middles = np.sqrt((self.grid.events[:-2] + self.grid.events[1:-1]) / 2)
        knots = np.linspace(middles[0], middles[-1], min(_KNOTS, len(middles)))
        shaped = [name for name in names if name in _SMILE]
        smoothness = _SMOOTHNESS if how.smoothness is None else how.smoothness
        start = self.stages.keep(
            f"start{len(self.stages.solutions)}",
            lambda: base.updated({n: np.interp(knots, middles, base[n]) for n in shaped}),
        )

        def spread(trial: Parameters) -> Parameters:
            full = trial.updated({name: np.interp(middles, knots, trial[name]) for name in shaped})
            return self._first_levels(full, 2) if self.anchors else full

        def residuals(trial: Parameters) -> Array:
            model = self.build(spread(trial))
            errors = [
                t.implied(model.time_values(t.options)) + fix - t.vols for t, fix in zip(self.targets, corrections)
            ]
            errors += [guide.implied(model.time_values(guide.options)) - guide.vols] if guide else []
            rough = [smoothness * np.diff(trial[name]) / trial.entries[name].scale for name in names]
            return np.concatenate([measure(np.concatenate(errors))[0], *rough])

        start = base.updated({name: start[name] for name in names})
        # The formula averages over paths of z, and a few of those move steeply with the vol of vol.
        solved = self.stages.solve(start, names, residuals, iterations=30, tolerance=1e-6, rough=[_VOL_OF_VOL])
        self.parameters = spread(solved)
        if _VOL_OF_VOL in names:
            self._knot_parts = [np.interp(middles, knots, knot_values) for knot_values in np.diag(solved[_VOL_OF_VOL])]

    def _corrections(self) -> list[Array]:
        """By how much the engine's vols exceed the formula's. Where a simulation sees no option, by nothing."""
        model = self.build(self.parameters)
        engine = [target.implied(model.instrument_values(target.options)) for target in self.targets]
        return [(vols > 0) * (vols - t.implied(model.time_values(t.options))) for t, vols in zip(self.targets, engine)]

    def _refine_levels(self) -> QuasiGaussian:
        assert self.anchors is not None
        options, values, earlier = self.anchors.options, self.anchors.time_values, self.stages.earlier
        if self.base and self.base.levels and self.stages.first_order:
            vols = self.base.levels.followed(self.build(self.parameters), self.anchors)
            self.parameters = self.parameters.updated({"volatility": vols})
            return self.build(self.parameters)
        self.parameters = self._first_levels(self.parameters, 3)
        model = self.build(self.parameters)
        if model.is_hull_white:
            return model
        wanted, first = log_deviations(options, values), self._reached(model)
        if earlier:
            # A bumped calibration starts from the correction that the unbumped one found.
            model = self._moved(first * self.stages.keep("levels", lambda: np.ones(len(wanted))))
        for _ in notes.progress(range(_ROUNDS), "Refining on the engine", _ROUNDS):
            errors = np.clip(wanted - log_deviations(options, model.instrument_values(options)), -0.3, 0.3)
            moved = self._moved(self._reached(model) * np.exp(2 * errors))
            # A small bump takes every round, as the unbumped value that it is compared with does.
            if (
                last_move := np.abs(moved.variances / model.variances - 1).max()
            ) < _SETTLED and not self.stages.first_order:
                break
            model = moved
        self.parameters = self.parameters.updated({"volatility": model.vols})
        if earlier:
            return model
        self.stages.keep("levels", lambda: self._reached(model) / first)
        if not last_move < _NEARLY_SETTLED:
            return replace(model, is_settled=False)
        entry = self.parameters.entries["volatility"]
        is_free = (entry.values > (1 + _SETTLED) * entry.lower) & (entry.values < (1 - _SETTLED) * entry.upper)
        blocks = self._blocks(model)
        self.levels = Levels(model, blocks, is_free[blocks.ends])
        return model

    def _moved(self, variances: Array) -> QuasiGaussian:
        return self.build(self._with_variances(self.parameters, variances))
