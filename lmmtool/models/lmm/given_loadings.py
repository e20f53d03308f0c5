"""Factor loadings that the config gives by time to fixing. They are a vol shape and a correlation in one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.base.units import label
from lmmtool.calibration.parameters import Parameters
from lmmtool.models.lmm.rows import after_period, unit_rows
from lmmtool.models.lmm.volatility import VolShape
from lmmtool.numerics.arrays import Array
from lmmtool.spec.lmm import LoadingsVol

_OVERRUN = 0.1  # of a period: holidays and lags can take a grid this far beyond its last row


@dataclass(frozen=True, eq=False)
class GivenLoadings(VolShape):
    """A row holds for one `period` of time to fixing. A period of the grid that spans several rows has their RMS vol
    and their mean direction."""

    spec: LoadingsVol
    period: float | None = None  # None where the config lists the grid's times: the rows then count its periods

    @cached_property
    def _means(self) -> Array:
        """[period, forward]: the mean loadings, and last their mean square."""
        rows, years = np.array(self.spec.loadings), self.grid.schedule.nominal
        dates = np.arange(len(years), dtype=float)
        if self.period:
            dates = np.concatenate([[min(0.0, years[1] - 1e-3)], years[1:]]) / self.period
        nearest = np.maximum(after_period(dates), 0)
        furthest = np.where(after_period(dates) < 0, 1.0, nearest + np.diff(dates)[:, None])
        if (needed := int(np.ceil(furthest.max() - _OVERRUN))) > len(rows):
            each = f", one for each {label(self.period)}" if self.period else ""
            cause = f"volatility.loadings has {len(rows)} rows, but the tenor grid needs {needed}{each}"
            raise InputError(f"{cause}. Add rows, or end the grid earlier.")
        values = np.column_stack([rows, np.sum(rows**2, axis=1)])
        totals = np.vstack([0 * values[0], values, values[-1]]).cumsum(axis=0)
        ends = np.arange(len(totals))
        sums = [np.interp(furthest, ends, total) - np.interp(nearest, ends, total) for total in totals.T]
        return np.asarray(np.stack(sums, axis=2) / (furthest - nearest)[:, :, None])

    @cached_property
    def directions(self) -> Array:
        return unit_rows(self._means[:, :, :-1])

    def vols(self, parameters: Parameters, further: Array | float = 0.0) -> Array:
        return np.asarray(np.sqrt(np.maximum(self._means[:, :, -1], 0)))

    def pull_back(self, parameters: Parameters, gradient: Array) -> dict[str, Array]:
        return {}
