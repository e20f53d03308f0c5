"""The multi-CIR model's fit to caplet smiles: from the last expiry to the first, and r across all of them.

A caplet depends only on its own variance process and later ones, so each column fits its kappa, sigma and rho, and its
multiplier, with the later ones known.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.models.lmm.fitting import Fitter
from lmmtool.models.parameters import Parameters
from lmmtool.models.targets import ErrorMeasure, Target
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.fourier import FourierPricer, cir_exponent
from lmmtool.numerics.least_squares import Problem, minimise

if TYPE_CHECKING:
    from lmmtool.models.lmm.smiles.multi_cir import SmileBuilder

COLUMN = ("smile.kappa", "smile.sigma", "smile.rho")
_NAMES = (*COLUMN, "multipliers")
_FIRST_TRIES = (0.6, 0.85, 0.97)
_NOISE = 1e-6  # of the forward: smaller prices fade from the fit, before the Fourier integral's error drowns them
_NEIGHBOUR_PULL = 0.002  # a column's own process is weakly identified; this keeps it near the next column's


def fit_columns(builder: "SmileBuilder", fitter: Fitter, parameters: Parameters, target: Target) -> Parameters:
    entry = parameters.entries["smile.r"]
    if parameters.is_free("displacement"):
        raise InputError("the fit to caplet smiles by column cannot fit the displacement. Give it a value.")
    fitter.stages.held += parameters.free("smile")

    def sweep(r: float, held: Parameters | None = None) -> tuple[float, Parameters]:
        return _Sweep(builder, fitter, parameters.updated({"smile.r": np.array([r])}), target, held).run()

    def search() -> Parameters:
        tried = {
            r: sweep(r) for r in (np.clip(_FIRST_TRIES, entry.lower, entry.upper) if entry.fitted else entry.values)
        }
        for _ in range(3 * entry.fitted):
            best = min(tried, key=lambda r: tried[r][0])
            known = sorted({*tried, entry.lower, entry.upper} - {best})
            sides = [r for r in known if r < best][-1:] + [r for r in known if r > best][:1]
            for side in sorted(sides, key=lambda r: tried[r][0] if r in tried else -1.0)[:1]:
                r = side if side not in tried and abs(side - best) < 0.05 else (side + best) / 2
                tried[r] = sweep(r)
        return min(tried.values(), key=lambda result: result[0])[1]

    best = fitter.stages.keep("columns", search)
    # The last sweep, and every bumped one, keeps the processes and settles the levels, which the quotes determine well.
    return sweep(best.number("smile.r"), best)[1]


@dataclass
class _Sweep:
    builder: "SmileBuilder"
    fitter: Fitter
    parameters: Parameters
    target: Target
    held: Parameters | None

    def run(self) -> tuple[float, Parameters]:
        builder, parameters = self.builder, self.parameters
        self.model = builder.build(parameters)
        self.levels = builder.multipliers(parameters)[builder.first :]
        self.table = np.array([*builder.build(self.held or parameters).processes, self.levels])
        self.root = self.model.root.copy()
        self.free = [k for k, name in enumerate(_NAMES) if parameters.is_free(name) and (self.held is None or k == 3)]
        cost = sum(map(self._fit, range(builder.moving - 1, -1, -1)))
        return cost, parameters.updated(
            {name: row for name, row in zip(_NAMES, self.table) if parameters.is_free(name)}
        )

    def _fit(self, column: int) -> float:
        model, grid, r, free = self.model, self.model.grid, self.model.r, self.free
        i, rest = column + model.first, slice(column, None)
        own = self.target.take(np.flatnonzero(self.target.options.first == i))
        options, spec = own.options, self.fitter.spec
        measure = ErrorMeasure(spec.changed(bid_offer=spec.bid_offer and bool(own.half_spreads.any())), [own])
        shifted, time = grid.forwards + model.displacement, float(options.time[0])
        variance = float(model.variances(options)[0])
        pricer = FourierPricer((options.strike + model.displacement) / shifted[i], variance, 1 - r * r)
        pull = r * model.drift_shares[i + 1 :] @ self.root[i + 1 :, rest]
        wanted, floor = np.maximum(own.time_values, 1e-14), _NOISE * shifted[i]
        to_vol = wanted / np.maximum(own.kind.vega(options.forward, options.strike, time, own.vols), 1e-14)
        start = self.table[:, column].copy()
        start[[k for k in free if k < 3]] = self.table[
            [k for k in free if k < 3], min(column + 1, len(self.levels) - 1)
        ]
        is_last = column == len(self.levels) - 1
        closeness = 1e-4 if is_last else _NEIGHBOUR_PULL
        later: dict[float, Array] = {}

        def exponent(level: float, part: slice) -> Array:
            kappa, sigma, rho = self.table[:3, rest][:, part]
            loading = r * level * self.root[i, rest][part]
            return cir_exponent(pricer.u, time, loading, kappa - sigma * rho * pull[part], kappa, sigma, rho)

        def residuals(x: Array) -> Array:
            self.table[free, column] = x
            level = self.table[3, column] / self.levels[column]
            if level not in later:
                later[level] = exponent(level, slice(1, None)) + pricer.gaussian((1 - r * r) * variance * level**2)
            values = shifted[i] * pricer.time_values(later[level] + exponent(level, slice(0, 1)))
            # Log prices keep the far strikes' errors close to their vol errors.
            errors = measure(np.log((values + floor) / (wanted + floor)) * to_vol)[0]
            return np.concatenate([errors, closeness * ((x - start[free]) / scale)[np.array(free, int) < 3]])

        entries = [self.parameters.entries[_NAMES[k]] for k in free]
        lower, upper, scale = (np.array([getattr(e, part) for e in entries]) for part in ("lower", "upper", "scale"))
        x = minimise(
            Problem(residuals, lower, upper, scale), start[free], 40, 1e-13 if self.held or is_last else 1e-4
        ).x
        errors = residuals(x)[: len(wanted)]
        self.root[i] *= self.table[3, column] / self.levels[column]
        return float(errors @ errors)
