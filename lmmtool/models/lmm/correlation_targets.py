"""The correlations that an LMM is fitted to: of forwards today, and of two swap rates at one expiry."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.base.units import label
from lmmtool.calibration.fit import CorrelationRow
from lmmtool.calibration.swaption_quotes import swaptions_at
from lmmtool.calibration.weights import SLACK, Vols
from lmmtool.market.grid import Grid, Options
from lmmtool.market.market import Market
from lmmtool.models.lmm.model import Lmm
from lmmtool.numerics.arrays import Array
from lmmtool.spec.settings import SwapCorrelation


@dataclass(frozen=True, eq=False)
class CorrelationTargets:
    market: Market
    grid: Grid
    first: int  # the first forward that moves
    forwards: Array | None  # the market's matrix
    weight: float
    swaps: Sequence[SwapCorrelation]

    @cached_property
    def _upper(self) -> tuple[Array, Array]:
        i, j = np.triu_indices(self.grid.periods - self.first if self.forwards is not None else 0, 1)
        return i + self.first, j + self.first

    @property
    def _scale(self) -> float:
        return float(np.sqrt(self.weight / (self.grid.periods - self.first)))

    @cached_property
    def rates(self) -> Options:
        """Of each pair: the first swap rate, the second, and their sum. Three variances give a correlation."""
        expiries, tenors = np.array([(pair.expiry, tenor) for pair in self.swaps for tenor in pair.tenors]).T
        if (expiries + tenors).max() > min(self.grid.schedule.nominal[-1], self.grid.schedule.reach) + SLACK:
            reach = label(float((expiries + tenors).max()))
            cause = f"swap_correlations need the tenor grid to reach {reach}, not {self.grid.schedule.label(-1)}"
            raise InputError(f"{cause}. Set tenor.end, or give the shorter trades another model.")
        both = swaptions_at(self.market, self.grid, expiries, tenors, Vols.STEPPED)
        one, other = both.take(np.arange(0, len(both), 2)), both.take(np.arange(1, len(both), 2))
        nets = [(rate.floating - rate.forward[:, None] * rate.fixed) / rate.annuity[:, None] for rate in (one, other)]
        total = replace(
            one,
            floating=nets[0] + nets[1],
            fixed=0 * one.fixed,
            annuity=np.ones(len(one)),
            last=np.maximum(one.last, other.last),
        )
        return one.joined(other).joined(total)

    def _of_swaps(self, model: Lmm) -> tuple[Array, Array]:
        """The correlations; and [pair, rate], their slopes in the variances of `rates`."""
        if not self.swaps:
            return np.zeros(0), np.zeros((0, 0))
        squares = (self.rates.forward + model.displacement) ** 2
        one, other, total = np.split(np.maximum(model.variances(self.rates) * squares, 1e-30), 3)
        halves = 0.5 / np.sqrt(one * other)
        values = (total - one - other) * halves
        slopes = [-halves - values / (2 * one), -halves - values / (2 * other), halves]
        return values, np.hstack([np.diag(part) for part in slopes]) * squares

    @property
    def _swap_weights(self) -> Array:
        return np.sqrt([pair.weight for pair in self.swaps])

    def errors(self, model: Lmm) -> Array:
        """Those of the forwards, and then those of the swap rates."""
        forwards = np.zeros(0) if self.forwards is None else (model.correlation[0] - self.forwards)[self._upper]
        swaps = self._of_swaps(model)[0] - [pair.value for pair in self.swaps]
        return np.concatenate([forwards * self._scale, swaps * self._swap_weights])

    def slopes(self, model: Lmm, of_variances: Array, of_loadings: Array | None) -> Array:
        """Of `errors` in a parameter's entries, from those of the `rates`' variances and of today's unit loadings."""
        forwards = np.zeros((len(self._upper[0]), of_variances.shape[1]))
        if of_loadings is not None and len(forwards):
            halves = np.einsum("ife,jf->ije", of_loadings, model.unit_loadings[0])
            forwards = (halves + halves.swapaxes(0, 1))[self._upper] * self._scale
        return np.vstack([forwards, self._swap_weights[:, None] * self._of_swaps(model)[1] @ of_variances])

    def rows(self, model: Lmm) -> list[CorrelationRow]:
        times, wanted = self.grid.schedule.nominal.tolist(), self.forwards
        forwards = [
            CorrelationRow("forward", times[i], times[j], float(wanted[i, j]), float(model.correlation[0, i, j]))
            for i, j in zip(*self._upper)
            if wanted is not None
        ]
        return forwards + [
            CorrelationRow(f"swaps {' '.join(map(label, pair.tenors))}", pair.expiry, pair.expiry, pair.value, value)
            for pair, value in zip(self.swaps, self._of_swaps(model)[0].tolist())
        ]
