"""The multi-CIR model's fit to caplet smiles: from the last expiry to the first, and r across all of them.

A caplet depends only on its own variance process and later ones, so each column fits its kappa, sigma and rho, and its
multiplier, with the later ones known. If each forward is to have its own r, a last sweep fits those too, from the
best common one.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.calibration.parameters import Parameters
from lmmtool.calibration.targets import ErrorMeasure, Target
from lmmtool.models.lmm.builder import Builder, Search
from lmmtool.models.lmm.smiles.cir_model import MultiCirLmm
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.fourier import FourierPricer, cir_exponent
from lmmtool.numerics.least_squares import Problem, Solution, minimise

COLUMN = ("smile.kappa", "smile.sigma", "smile.rho")
_NAMES = (*COLUMN, "smile.r", "multipliers")
_R, _LEVEL = 3, 4  # among those
_FIRST_TRIES = (0.6, 0.85, 0.97)
# A column's own process is weakly identified, and is held near the next column's. Left freer, it swings to mend its own
# smile and spoils the earlier ones: on the 2007 and 2015 quotes the whole fit is best near this pull.
_NEIGHBOUR_PULL = 0.04
_SLOW_SPEED = 0.05  # above this the pull is on the ratio of two kappas, since a small kappa's last digits matter most
# The last column is held to its start. One smile cannot tell kappa from sigma, and all the other columns follow these.
_LAST_PULLS = (0.04, 0.015, 0.015, 0.04)


def fit_columns(builder: Builder, fitter: Search, parameters: Parameters, target: Target) -> Parameters:
    entry = parameters.entries["smile.r"]
    if parameters.is_free("displacement"):
        raise InputError("the fit to caplet smiles by column cannot fit the displacement. Give it a value.")
    stages = fitter.stages
    stages.has_local_minima = True

    by_forward = entry.fitted and entry.is_list

    def sweep(r: float, earlier: dict[int, Solution] | None = None, fits_r: bool = False) -> "_Sweep":
        start = parameters.updated({"smile.r": np.full(len(entry.values), r)}) if entry.fitted else parameters
        return _Sweep(builder, fitter, start, target, earlier, fits_r).run()

    def search() -> "_Sweep":
        tries = np.clip(_FIRST_TRIES, entry.lower, entry.upper) if entry.fitted else entry.values[:1]
        tried = {r: sweep(r) for r in tries}
        for _ in range(3 * entry.fitted):
            best = min(tried, key=lambda r: tried[r].cost)
            known = sorted({*tried, entry.lower, entry.upper} - {best})
            sides = [r for r in known if r < best][-1:] + [r for r in known if r > best][:1]
            for side in sorted(sides, key=lambda r: tried[r].cost if r in tried else -1.0)[:1]:
                r = side if side not in tried and abs(side - best) < 0.05 else (side + best) / 2
                tried[r] = sweep(r)
        # Rough sweeps are enough to choose r. The last one goes on to each column's optimum, for bumps to follow.
        best = min(tried, key=lambda r: tried[r].cost)
        return sweep(best, (sweep(best, None, True) if by_forward else tried[best]).solutions, by_forward)

    base = stages.keep("columns", search)
    return (sweep(base.parameters.number("smile.r"), base.solutions, by_forward) if stages.earlier else base).fitted


@dataclass
class _Sweep:
    builder: Builder
    fitter: Search
    parameters: Parameters
    target: Target
    earlier: dict[int, Solution] | None  # by column: a rough sweep's, or on a bumped market the unbumped one's
    fits_r: bool
    solutions: dict[int, Solution] = field(default_factory=dict)

    def run(self) -> "_Sweep":
        builder, parameters = self.builder, self.parameters
        model = builder.build(parameters)
        assert isinstance(model, MultiCirLmm)
        self.model = model
        self.levels = builder.multipliers(parameters)[builder.first :]
        self.table = np.array([*self.model.processes, self.model.r[builder.first :], self.levels])
        self.loadings = self.model.stochastic_loadings.copy()
        self.free = [k for k, name in enumerate(_NAMES) if parameters.is_free(name) and (k != _R or self.fits_r)]
        self.cost = sum(map(self._fit, range(builder.moving - 1, -1, -1)))
        self.fitted = parameters.updated({_NAMES[k]: self.table[k] for k in self.free})
        return self

    def _solve(self, column: int, problem: Problem, start: Array, is_last: bool) -> Solution:
        if self.earlier is None:
            return minimise(problem, start, 40, 1e-13 if is_last else 1e-4, curved=True)
        near = self.earlier[column]
        if (stages := self.fitter.stages).earlier:
            near = near.moved_to(problem, 1 if stages.first_order else 6)
            if near.converged:
                return near
        return minimise(problem, near.x, 200, 1e-12, curved=True)

    def _fit(self, column: int) -> float:
        model, grid, free = self.model, self.model.grid, self.free
        i, rest = column + model.first, slice(column, None)
        smile = self.target.take(np.flatnonzero(self.target.options.first == i))
        options, spec = smile.options, self.fitter.spec
        measure = ErrorMeasure(spec.changed(bid_offer=spec.bid_offer and bool(smile.half_spreads.any())), [smile])
        shifted, time = grid.forwards + model.displacement, float(options.time[0])
        variance = float(model.variances(options)[0])
        most = self.parameters.entries["smile.r"].upper if self.fits_r else self.table[_R, column]
        pricer = FourierPricer((options.strike + model.displacement) / shifted[i], variance, 1 - most * most)
        pull = model.drift_shares[i + 1 :] @ self.loadings[i + 1 :, rest]
        wanted, floor = np.maximum(smile.time_values, 1e-14), self.builder.price_noise * shifted[i]
        to_vol = wanted / np.maximum(smile.kind.vega(options.forward, options.strike, time, smile.vols), 1e-14)
        start, held = self.table[:, column].copy(), [k for k in free if k != _LEVEL]
        start[held] = self.table[held, min(column + 1, len(self.levels) - 1)]
        is_last = column == len(self.levels) - 1
        closeness = np.array(_LAST_PULLS) if is_last else _NEIGHBOUR_PULL
        scales = np.array([self.parameters.entries[name].scale for name in _NAMES])
        later: dict[tuple[float, float], Array] = {}
        # Copies, since a bump evaluates this problem again after the sweep has gone on.
        table, root = self.table[:, rest].copy(), model.root[i, rest]

        def exponent(size: float, part: slice) -> Array:
            kappa, sigma, rho = table[:3, part]
            loading = size * root[part]
            return cir_exponent(pricer.u, time, loading, kappa - sigma * rho * pull[part], kappa, sigma, rho)

        def distances(trial: Array) -> Array:
            slower = math.log((trial[0] + _SLOW_SPEED) / (start[0] + _SLOW_SPEED))
            return np.array([slower, *((trial - start) / scales)[1:_LEVEL]])

        def residuals(x: Array) -> Array:
            table[free, 0] = x
            r, level = key = table[_R, 0], table[_LEVEL, 0] / self.levels[column]
            if key not in later:
                if len(later) > 8:
                    later.clear()
                later[key] = exponent(r * level, slice(1, None)) + pricer.gaussian((1 - r * r) * variance * level**2)
            values = shifted[i] * pricer.time_values(later[key] + exponent(r * level, slice(0, 1)))
            # Log prices keep the far strikes' errors close to their vol errors.
            errors = measure(np.log((values + floor) / (wanted + floor)) * to_vol)[0]
            return np.concatenate([errors, (closeness * distances(table[:, 0]))[held]])

        entries = [self.parameters.entries[_NAMES[k]] for k in free]
        lower, upper, scale = (np.array([getattr(e, part) for e in entries]) for part in ("lower", "upper", "scale"))
        self.solutions[column] = self._solve(column, Problem(residuals, lower, upper, scale), start[free], is_last)
        self.table[free, column] = x = self.solutions[column].x
        errors = residuals(x)[: len(wanted)]
        self.loadings[i] = model.root[i] * self.table[_R, column] * self.table[_LEVEL, column] / self.levels[column]
        return float(errors @ errors)
