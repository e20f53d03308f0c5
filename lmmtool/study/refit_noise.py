"""The noise that two calibrations, each corrected by a simulation, leave in the change of a price by formula.

A simulation gives its Sobol dimensions to the steps that carry most variance. A nearby model may rank those otherwise,
and its corrections then have other noise. A simulated change shows that in its standard error; a formula's has none.
"""

import numpy as np

from lmmtool.base import notes
from lmmtool.calibration.fit import Corrections
from lmmtool.numerics.arrays import Array

_MOST_NOISE = 4.0  # standard errors: corrections that differ by more have followed the market
_NOTICEABLE = 0.1  # of the change


def warn_of_refit_noise(
    pair: tuple[str, str], price: Array, change: Array, before: Corrections | None, after: Corrections | None
) -> None:
    """An option's price is taken to move in proportion to its vol."""
    if before is None or after is None or not change.any():
        return
    noise = _MOST_NOISE * before.noise
    if before.factors.shape == after.factors.shape:
        noise = min(noise, float(np.abs(after.factors / before.factors - 1).max()))
    if noise * abs(price.mean()) > _NOTICEABLE * abs(change.mean()):
        with notes.prefixed(notes.model(pair[0])), notes.prefixed(notes.product(pair[1])):
            notes.warn(
                "refit_noise",
                "its change in value may be largely noise, which no standard error shows: each calibration is "
                f"corrected by a simulation, and those corrections differ by up to {100 * noise:.2g}% of a vol.",
                "For so small a move use vega and delta, or raise simulation.paths.",
                size=noise,
            )
