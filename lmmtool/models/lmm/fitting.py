"""The stages of an LMM calibration: least squares on the formulas, and the rescalings that fit exactly."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lmmtool.base import limits
from lmmtool.calibration.parameters import Parameters
from lmmtool.calibration.stages import PULL, Stages
from lmmtool.calibration.targets import ErrorMeasure, Target
from lmmtool.market.grid import Options
from lmmtool.models.lmm.angles import ANGLES
from lmmtool.models.lmm.builder import NEEDS_DISPLACEMENT, Builder
from lmmtool.models.lmm.correlation_targets import CorrelationTargets
from lmmtool.models.lmm.model import Lmm
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.black import VolType
from lmmtool.numerics.least_squares import Blocks, Penalty
from lmmtool.spec.settings import CalibrateSpec

# How much a parameter is held to its start. Both forms have long flat valleys, along which a fit would race.
_HUMP_PULL = 0.01
_SMILE_PULL = 0.02
_FAINT_PULL = PULL / 10  # without smoothness a table is meant to fit exactly
_NEAR = 0.25  # standard deviations from the money
_SKEW_ROUNDS = 3  # a fixed number, so that the result is smooth in the market
_BASKET_ROUNDS = 30
_LEVEL_WEIGHT = 0.3  # of an ATM error that a later rescaling will remove
_Slopes = dict[str, Array]
_Sloped = tuple[Lmm, Array, _Slopes]
_NEARLY_LEVEL = 1e-4  # of a vol: within this, the slope of a smile model's level in its multiplier is kept
_MOST_RELEVELLED = 10.0  # the factor by which a trial's level may be moved, so that a wild trial stays finite


@dataclass
class Fitter:
    builder: Builder
    spec: CalibrateSpec
    stages: Stages
    level: float
    correlations: CorrelationTargets
    guide: Target | None  # other quotes, which settle what the targets leave open
    guide_weight: float

    def _roughness(self, parameters: Parameters, names: Sequence[str], smoothness: float) -> Penalty:
        """A matrix on the parameters' vector: differences between neighbouring vols, multipliers or angles."""
        offsets = dict(zip(names, np.cumsum([0, *(len(parameters[name]) for name in names)])))
        rows = [np.zeros((0, len(parameters.vector(names))))]
        for name, offset in offsets.items():
            if name == "multipliers":
                count = len(parameters[name]) - 1
                pairs, sizes = np.arange(count)[:, None] + [0, 1], np.ones(count)
            elif name == "volatility.sigma" and self.builder.shape.is_table:
                pairs, ties = self.builder.shape.neighbours()
                sizes = ties / self.level
            elif name == ANGLES and self.builder.angles:
                pairs = self.builder.angles.neighbours()
                sizes = np.ones(len(pairs))
            else:
                continue
            block = np.zeros((len(pairs), rows[0].shape[1]))
            for side, columns in zip((1, -1), pairs.T):
                block[np.arange(len(pairs)), offset + columns] = side * smoothness * sizes
            rows.append(block)
        return Penalty(np.vstack(rows))

    def _variance_slopes(self, trial: Parameters, model: Lmm, groups: Sequence[Options]) -> tuple[Array, _Slopes]:
        """The formula's variances, and their derivatives [option, entry] to each vol parameter and to free angles."""
        builder, multipliers = self.builder, self.builder.multipliers(trial)
        terms = list(map(model.variance_terms, groups))
        factors = np.ravel(model.scales) * np.ones(len(multipliers)), multipliers * builder.field_factors(trial)
        gradient = np.concatenate([each.block_slopes(*builder.shape.blocks, *factors) for each in terms])
        slopes = builder.shape.pull_back(trial, gradient)
        if trial.is_free("multipliers"):
            by_forward = np.concatenate([each.by_forward for each in terms])
            slopes["multipliers"] = (2 * by_forward / multipliers)[:, builder.first :]
        if builder.angles and trial.is_free(ANGLES):
            numbers = len(gradient) * model.vols.size * model.rank
            limits.require_memory(numbers, "the fit of the angles", "Use fewer factors or quotes.")
            to_loadings = np.concatenate([model.loading_slopes(options) for options in groups])
            slopes[ANGLES] = to_loadings.reshape(len(gradient), -1) @ builder.angles.slopes(trial)
        return np.concatenate([each.total for each in terms]), slopes

    def _correlation_slopes(self, trial: Parameters, model: Lmm, names: Sequence[str]) -> _Slopes:
        aims, angles = self.correlations, self.builder.angles
        slopes = self._variance_slopes(trial, model, [aims.rates])[1] if aims.swaps else {}
        found = {}
        for name in names:
            size, today = len(trial[name]), None
            if name == ANGLES and angles:
                today = angles.slopes(trial)[: model.unit_loadings[0].size].toarray().reshape(-1, model.rank, size)
            found[name] = aims.slopes(model, slopes.get(name, np.zeros((0, size))), today)
        return found

    def plain(
        self, parameters: Parameters, names: Sequence[str], targets: Sequence[Target], smoothness: float
    ) -> Parameters:
        """The frozen-weight formula against the quotes. The vol parameters have analytic derivatives."""
        builder, kind = self.builder, VolType(shift=parameters.number("displacement"))
        measure = ErrorMeasure(self.spec, targets, self.guide, self.guide_weight)
        targets = [*targets, *filter(None, [self.guide])]
        # The quotes become displaced vols once; the ratio of vegas turns an error back into the quotes' own type.
        wanted = [target.vols_as(kind, NEEDS_DISPLACEMENT) for target in targets]
        ratios = np.concatenate(
            [np.zeros(0), *(_vega_ratio(target, kind, vols) for target, vols in zip(targets, wanted))]
        )
        roughness = self.stages.keep(f"roughness of {names}", lambda: self._roughness(parameters, names, smoothness))
        # Angles are smooth in their moves from the start, where they may turn fast.
        origin = np.concatenate([np.zeros(0), *(parameters[name] * (name == ANGLES) for name in names)])
        groups = [target.options for target in targets]
        times = np.concatenate([np.zeros(0), *(options.time for options in groups)])

        def errors(vols: Array) -> Array:
            return np.asarray((vols - np.concatenate([np.zeros(0), *wanted])) * ratios)

        def formula(variances: Array) -> Array:
            return np.asarray(np.sqrt(variances / times))

        def shared(trial: Parameters) -> _Sloped | None:
            known: _Sloped | None = self.stages.shared(trial, builder.grid)
            return known

        def with_slopes(trial: Parameters) -> _Sloped:
            """The formula's vols, and their derivatives [option, entry] to each vol parameter. No quote enters."""
            model = builder.plain(trial)
            variances, slopes = self._variance_slopes(trial, model, groups)
            factors = 1 / (2 * np.maximum(vols := formula(variances), 1e-12) * times)[:, None]
            return model, vols, {name: factors * each for name, each in slopes.items()}

        def residuals(trial: Parameters) -> Array:
            if known := shared(trial):
                model, vols, _ = known
            else:
                model = builder.plain(trial)
                vols = formula(np.concatenate([np.zeros(0), *map(model.variances, groups)]))
            misses, dips = measure(errors(vols))[0], builder.shape.dips(trial, self.level)[0]
            rough = roughness.matrix @ (trial.vector(names) - origin)
            return np.concatenate([misses, self.correlations.errors(model), rough, dips])

        def jacobian(trial: Parameters) -> Blocks:
            model, vols, slopes = shared(trial) or self.stages.share(trial, builder.grid, with_slopes(trial))
            weights = (measure(errors(vols))[1] * ratios)[:, None]
            rows = len(vols) + len(self.correlations.errors(model))
            matrix = np.zeros((rows, len(origin)))
            aimed = (
                self._correlation_slopes(trial, model, [n for n in names if n in slopes]) if rows > len(vols) else {}
            )
            for name, columns in zip(names, np.split(matrix, np.cumsum([len(trial[name]) for name in names]), axis=1)):
                if name in slopes:
                    np.multiply(weights, slopes[name], out=columns[: len(vols)])
                    columns[len(vols) :] = aimed.get(name, 0.0)
                else:  # a correlation parameter, which acts through the rank reduction
                    up, down = (residuals(trial.updated({name: trial[name] + side * 1e-5})) for side in (1, -1))
                    columns[:, 0] = ((up - down) / 2e-5)[:rows]
            dips, rises = builder.shape.dips(trial, self.level)
            lifts = [
                rises[name][:, None] if name in rises else np.zeros((len(dips), len(trial[name]))) for name in names
            ]
            return [matrix, roughness, np.hstack(lifts)]

        analytic = targets and not builder.varying
        pull = _HUMP_PULL if "volatility.c" in names else PULL if smoothness else _FAINT_PULL
        return self.stages.solve(parameters, names, residuals, jacobian if analytic else None, pull=pull)

    def smile(
        self,
        parameters: Parameters,
        names: Sequence[str],
        targets: Sequence[Target],
        rescaled: str | None,
        starts: Sequence[dict[str, Array]] = (),
    ) -> Parameters:
        """The smile model's own formula. A target that is to be rescaled counts mostly by the shape of its smiles."""
        guide = self.guide if any(name.startswith(("volatility", "smile.components")) for name in names) else None
        if noise := self.builder.price_noise:
            floors = (noise * (t.options.forward + parameters.number("displacement")) for t in targets)
            targets = [replace(t, floors=floor * t.has_smile) for t, floor in zip(targets, floors)]
            targets = [replace(t, vols=t.implied(t.time_values)) if t.has_smile else t for t in targets]
        measure = ErrorMeasure(self.spec, targets, guide, self.guide_weight)

        def residuals(trial: Parameters) -> Array:
            model, errors, levels = self.builder.build(trial), [np.zeros(0)], [np.zeros(0)]
            for target in (*targets, *filter(None, [guide])):
                if target.name == rescaled and target is not guide:
                    vols, misses = self._once_rescaled(trial, model, target)
                    levels.append(_LEVEL_WEIGHT * target.anchor.weights * misses / target.usual_vol)
                else:
                    vols = target.implied(model.time_values(target.options))
                errors.append(vols - target.vols)
            dips = (shape.dips(trial, self.level)[0] for shape in self.builder.shapes)
            misses = measure(np.concatenate(errors))[0]
            return np.concatenate([misses, *levels, self.correlations.errors(model), model.penalties(), *dips])

        return self.stages.solve(parameters, names, residuals, None, 120, 1e-10, _SMILE_PULL, starts, curved=True)

    def _once_rescaled(self, trial: Parameters, model: Lmm, target: Target) -> tuple[Array, Array]:
        """The smiles as the rescaling will leave them, and the levels' errors before it.

        A smile's shape depends on its level. Judged at another level, a search would buy shape with a wrong one.
        """
        anchor = target.anchor
        levels = np.maximum(anchor.implied(model.time_values(anchor.options)), 1e-12)
        if target.has_smile and trial.is_free("multipliers"):
            columns = anchor.options.first - self.builder.first
            factors = np.interp(np.arange(self.builder.moving), columns, anchor.vols / levels)
            factors = np.clip(factors, 1 / _MOST_RELEVELLED, _MOST_RELEVELLED)
            model = self.builder.build(trial.updated({"multipliers": trial["multipliers"] * factors}))
        return target.levelled(model.time_values), levels - anchor.vols

    def rescale_coterminals(self, parameters: Parameters, target: Target) -> Parameters:
        """Joshi and Rebonato's section 6: scale each swap rate's loadings, and map them back to the forwards."""
        options, scales = target.options, np.ones(len(target.vols))
        free = parameters.free("period_scales", "coterminal_scales")
        model = self.builder.build(parameters.updated(dict.fromkeys(free, scales)))
        wanted = target.vols_as(model.kind, NEEDS_DISPLACEMENT)
        terms = model.variance_terms(options)
        scales = wanted * np.sqrt(options.time / _floored(terms.total))
        # The skew is the unscaled model's. Uneven scales move it so much that far from the money they would run away.
        priced = model.pricer(options)
        for _ in range(_SKEW_ROUNDS):
            vols = model.kind.implied(options.forward, options.strike, options.time, priced(scales))
            scales = scales * np.where(vols > 0, wanted / np.where(vols > 0, vols, 1.0), 1.0)
        if "period_scales" not in free:
            # At the money the skew matters little, so there the scaled model's own can be followed.
            deviations = np.log((options.strike + model.kind.shift) / (options.forward + model.kind.shift))
            deviations = deviations / (wanted * np.sqrt(options.time))
            for _ in range(_SKEW_ROUNDS):
                values = self.builder.build(parameters.updated({"coterminal_scales": scales})).time_values(options)
                vols = model.kind.implied(options.forward, options.strike, options.time, values)
                scales = scales * (wanted / np.where(vols > 0, vols, wanted)) ** np.exp(-((deviations / _NEAR) ** 2))
            return parameters.updated({"coterminal_scales": scales})
        # Forwards are differences of swap rates, so on a fine grid slightly uneven scales make their vols wild.
        # Scaling each period instead moves every option of one expiry alike; the scales take only what is left.
        parts, entry = terms.by_period[:, :-1], parameters.entries["period_scales"]
        variances, squares = scales**2 * parts.sum(axis=1), np.ones(len(scales))
        for k, row in enumerate(parts):
            square = (variances[k] - row[:k] @ squares[:k]) / max(row[k], 1e-300)
            squares[k] = min(max(square, entry.lower**2), entry.upper**2) ** self.builder.period_shares[k]
        # Where the periods have taken it all, rounding must not leave a mixing to be solved for.
        left = np.sqrt(variances / _floored(parts @ squares)).round(14)
        return parameters.updated({"period_scales": np.sqrt(squares), "coterminal_scales": left})

    def rescale_periods(self, parameters: Parameters, target: Target) -> Parameters:
        """For a trade's own basket: one scale from each exercise to the next, of which the last goes on."""
        options, entry = target.options, parameters.entries["period_scales"]
        blocks = np.minimum(np.searchsorted(options.first - 1, np.arange(len(entry.values))), len(options) - 1)
        plain = self.builder.plain(parameters.updated({"period_scales": np.ones(len(blocks))}))
        parts = plain.variance_terms(options).by_period[:, :-1] @ np.eye(len(options))[blocks]
        wanted, squares = target.vols_as(plain.kind, NEEDS_DISPLACEMENT), np.ones(len(options))
        variances = wanted**2 * options.time
        for _ in range(_BASKET_ROUNDS):
            before = squares.copy()
            for k, row in enumerate(parts):
                square = (variances[k] - row[:k] @ squares[:k]) / max(row[k], 1e-300)
                squares[k] = min(max(square, entry.lower**2), entry.upper**2)
            parameters = parameters.updated({"period_scales": np.sqrt(squares)[blocks]})
            if np.abs(squares / before - 1).max() < 1e-11:
                break
            values = self.builder.build(parameters).time_values(options)
            vols = plain.kind.implied(options.forward, options.strike, options.time, values)
            variances = parts @ squares * np.clip(wanted / np.where(vols > 0, vols, wanted), 0.5, 2) ** 2
        return parameters

    def rescale_multipliers(self, parameters: Parameters, target: Target) -> Parameters:
        """One multiplier for each rate of the target, by Newton's method with the plain model's slopes. Where the
        periods have scales, each takes its share of its co-terminal's step."""
        options, entry = target.options, parameters.entries["multipliers"]
        columns = options.first - self.builder.first
        wanted = target.vols_as(VolType(shift=parameters.number("displacement")), NEEDS_DISPLACEMENT)

        shares = self.builder.period_shares if parameters.is_free("period_scales") else np.zeros(len(options))

        def gaps(trial: Parameters) -> tuple[Array, Lmm]:
            model = self.builder.build(trial)
            vols = model.kind.implied(options.forward, options.strike, options.time, model.time_values(options))
            return np.log(wanted / np.clip(np.nan_to_num(vols, nan=10.0), 1e-9, None)), model

        def moved(trial: Parameters, step: Array) -> Parameters:
            factors = np.exp(np.interp(np.arange(len(entry.values)), columns, step * (1 - shares)))
            if shares.any():
                scales = trial.entries["period_scales"]
                values = np.clip(scales.values * np.exp(step * shares), scales.lower, scales.upper)
                trial = trial.updated({"period_scales": values})
            return trial.updated({"multipliers": np.clip(trial["multipliers"] * factors, entry.lower, entry.upper)})

        # A bump that is not followed to first order is large, and needs fewer digits.
        tolerance = 1e-9 if self.stages.earlier and not self.stages.first_order else 1e-11
        (gap, model), steepness, names = gaps(parameters), None, parameters.free("multipliers", "period_scales")
        for _ in range(40):
            if np.abs(gap).max() < tolerance:
                break
            terms = model.variance_terms(options)
            slopes = terms.by_forward[:, options.first] * (1 - shares) + terms.by_period[:, options.first - 1] * shares
            slopes /= _floored(terms.total)[:, None]
            if type(model) is not Lmm:
                if steepness is None or np.abs(gap).max() > _NEARLY_LEVEL:
                    steepness = (gap - gaps(moved(parameters, np.full(len(gap), 1e-4)))[0]) / 1e-4
                slopes *= np.maximum(steepness, 0.1)[:, None]
            step = np.linalg.solve(slopes + 1e-12 * np.eye(len(gap)), gap)
            before = parameters.vector(names)
            parameters = moved(parameters, np.clip(np.log(np.maximum(1 + step, 0.3)), -2, 1))
            gap, model = gaps(parameters)
            if np.abs(parameters.vector(names) / before - 1).max() < tolerance:
                break
        return parameters


def _floored(variances: Array) -> Array:
    return np.maximum(variances, 1e-30)


def _vega_ratio(target: Target, kind: VolType, vols: Array) -> Array:
    if kind == target.kind:
        return np.ones(len(vols))
    options = target.options
    terms = (options.forward, options.strike, options.time)
    mine, theirs = kind.vega(*terms, vols), target.kind.vega(*terms, target.vols)
    return np.where(theirs > 1e-200, mine / np.maximum(theirs, 1e-200), target.vols / vols)
