"""Marginals' vols at which the lattice reprices a trade's own basket, whose swaps are no co-terminals."""

from dataclasses import replace

import numpy as np

from lmmtool.calibration.parameters import Parameters
from lmmtool.calibration.targets import Target
from lmmtool.models.markov_functional.groundwork import SweepCalibration
from lmmtool.models.markov_functional.marginals import BlackMarginals
from lmmtool.models.markov_functional.model import MarkovFunctional
from lmmtool.numerics.arrays import Array

_FAINT_PULL = 1e-5


def fitted_to_basket(
    work: SweepCalibration, basket: Target, model: MarkovFunctional, marginals: BlackMarginals
) -> MarkovFunctional:
    """The co-terminals' vols get a factor at each exercise, which is linear between them. A shorter swap is the
    difference of two co-terminals, so the factors are found together."""
    factors = Parameters(can_fit=True)
    factors.declare("the marginals' vols", None, 1.0, (0.2, 5.0), len(basket.vols))
    (name,) = factors.free()

    def scaled(trial: Parameters) -> MarkovFunctional:
        vols = marginals.vols * np.interp(work.rates.first, basket.options.first, trial[name])
        return replace(model, marginals=replace(marginals, vols=vols))

    def residuals(trial: Parameters) -> Array:
        return np.asarray(basket.implied(scaled(trial).instrument_values(basket.options)) / basket.vols - 1)

    fitted = scaled(work.stages.solve(factors, [name], residuals, iterations=40, pull=_FAINT_PULL))
    assert isinstance(fitted.marginals, BlackMarginals)
    work.parameters = work.parameters.updated({"marginals.vols": fitted.marginals.vols})
    return fitted
