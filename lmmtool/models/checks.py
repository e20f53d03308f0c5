"""Warnings about a model's config that depend on its family."""

import numpy as np

from lmmtool.base import notes
from lmmtool.base.units import percent
from lmmtool.calibration.fit import Fit
from lmmtool.spec.models import AnyModel, StatedModel


def warn_of_mean_reversion(spec: StatedModel) -> None:
    """One of 3 forgets a move within months. No desk uses that, and many write 3 for 3%."""
    driver = getattr(spec, "driver", None)
    value = getattr(driver, "a", None) if driver else getattr(spec, "mean_reversion", None)
    value = getattr(value, "values", value)
    if isinstance(value, float | list) and (size := np.abs(value).max()) >= 0.5:
        text, remedy = f"its mean reversion is {percent(size)}.", f"If {size:g}% is meant, write the % sign."
        if size >= 1:
            notes.miss(f"{text} {remedy}")
        else:
            notes.warn("large_mean_reversion", text, remedy)


def warn_of_idle_targets(spec: AnyModel, fit: Fit) -> None:
    """A target that no free parameter can move is only reported on."""
    fitted = {parameter.name for parameter in fit.parameters if parameter.fitted}
    aimed = any(row.target is not None for row in fit.correlations)
    moves_correlation = any(name.startswith(("correlation", "driver.", "mean_reversion")) for name in fitted) or (
        aimed and all(row.target == row.achieved for row in fit.correlations)
    )
    moves_vols = fitted - {"driver.correlations", "driver.drift"} or any(read.as_smiles for read in fit.reads)
    for target in spec.calibrate.to if spec.calibrate else ():
        if not (moves_correlation if target == "correlation" else moves_vols):
            notes.warn(
                "idle_target",
                f"nothing is fitted to its {target}: every parameter that could move them has a given value.",
                "Leave one out to have it fitted, or remove the target.",
            )
