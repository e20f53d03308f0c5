"""Fitting G2++'s five parameters by least squares, on its exact formula."""

from collections.abc import Sequence

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError, listing
from lmmtool.base.units import percent
from lmmtool.calibration.fit import Fit
from lmmtool.calibration.parameters import Parameters
from lmmtool.calibration.responses import Calibration
from lmmtool.calibration.stages import Stages
from lmmtool.calibration.targets import ErrorMeasure, Target, moving_caplets
from lmmtool.calibration.weights import Vols
from lmmtool.market.grid import Grid
from lmmtool.models.g2.factors import Factors
from lmmtool.models.g2.lattice import spacings_for
from lmmtool.models.g2.model import G2, time_values
from lmmtool.numerics.arrays import Array
from lmmtool.spec.models import G2Spec
from lmmtool.spec.settings import CalibrateSpec

_LATTICE_ERROR = 1e-3  # of an ATM option's price, beyond which the lattice has failed


class G2Calibration(Calibration[G2Spec]):
    targets: Sequence[Target] = ()

    def run(self) -> Fit:
        spec, grid = self.spec, self.grid
        _declare(self.parameters, spec)
        if how := spec.calibrate:
            self.targets = self.targets_of(how, self.base.targets if self.base else (), Vols.CONTINUOUS)
            self.parameters = _fitted(self.parameters, how, self.targets, grid, self.stages)
        factors = _factors(self.parameters)
        # A bumped model keeps the unbumped one's nodes, or their change would pass for risk.
        model = G2(grid, factors, self.stages.keep("spacings", lambda: spacings_for(factors, grid) / spec.refinement))
        if self.base is None:
            _check_lattice(model)
        return self.fitted(model.parts, self.targets)


def _declare(parameters: Parameters, spec: G2Spec) -> None:
    """The search starts with a slow factor and a fast one that offsets it, which gives the usual hump in vols."""
    parameters.declare("a", spec.a, 0.05, (-0.05, 3.0), scale=0.1, valid=(-0.2, 10))
    parameters.declare("sigma", spec.sigma, 0.01, (1e-6, 0.1), valid=(1e-6, 0.2))
    parameters.declare("b", spec.b, 0.5, (-0.05, 3.0), valid=(-0.2, 10))
    parameters.declare("eta", spec.eta, 0.01, (1e-6, 0.1), valid=(1e-6, 0.2))
    parameters.declare("rho", spec.rho, -0.7, (-0.99, 0.99), valid=(-1, 1))


def _factors(parameters: Parameters) -> Factors:
    return Factors(parameters.vector(["a", "b"]), parameters.vector(["sigma", "eta"]), parameters.number("rho"))


def _fitted(
    parameters: Parameters, how: CalibrateSpec, targets: Sequence[Target], grid: Grid, stages: Stages
) -> Parameters:
    if "correlation" in how.to:
        raise InputError("G2++ takes rho from option prices. Remove correlation from calibrate.to, or give rho.")
    if how.exact not in (None, "none"):
        raise InputError(f"G2++ has constant vols, and cannot fit all {how.exact} exactly. Remove calibrate.exact.")
    free = parameters.free()
    shape = [name for name in free if name not in ("sigma", "eta")]
    if sum(len(t.anchor.vols) for t in targets) < len(free) or (
        shape and len(targets) == 1 and "swaptions" not in how.to
    ):
        notes.warn(
            "fit_undetermined",
            f"its quotes do not settle {listing(free)}, so the fit depends on where it starts.",
            "Give some of them values, or fit more of the swaption matrix.",
        )
    measure = ErrorMeasure(how, targets)

    def residuals(trial: Parameters) -> Array:
        errors = [t.implied(time_values(_factors(trial), grid, t.options)) - t.vols for t in targets]
        return measure(np.concatenate(errors))[0]

    return stages.solve(parameters, free, residuals)


def _check_lattice(model: G2) -> None:
    """The shortest and the longest rate of each date, against the formula."""
    for options in (moving_caplets(model.grid, in_advance=True), model.grid.coterminals()):
        errors = np.abs(model.instrument_values(options) / np.maximum(model.time_values(options), 1e-300) - 1)
        if not errors.max(initial=0.0) <= _LATTICE_ERROR:
            worst = int(np.argmax(errors))
            notes.miss(
                f"the lattice misses the formula's price of the {options.label(worst)} by {percent(errors[worst])}. "
                "Raise refinement, or check the vols and their unit."
            )
