"""Correlations from free spherical coordinates (Pietersz's 4.2.1 and 5.4).

Each row has a unit vector of loadings. The rows are the forwards, the times to fixing, or each forward in each period.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from lmmtool.base import limits
from lmmtool.base.errors import InputError
from lmmtool.calibration.parameters import Parameters
from lmmtool.models.lmm.rows import Blend, Rows
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.correlation import angles_of, on_sphere, principal_loadings, sphere_slopes
from lmmtool.spec.lmm import AngleCorrelation

if TYPE_CHECKING:
    from scipy.sparse import csr_array

ANGLES = "correlation.angles"
_WIDEST = 100.0  # radians. An angle has no bound that a fit could meet


@dataclass(frozen=True, eq=False)
class Angles:
    spec: AngleCorrelation
    rows: Rows
    rank: int

    @cached_property
    def _owners(self) -> Array:
        """For each set of angles, which of the rows that move it belongs to."""
        moving = np.arange(len(self.rows.years) - self.rows.first)
        if self.spec.indexed_by != "forward_and_period":
            return moving
        return np.repeat(moving, np.maximum(moving + self.rows.first, 1))

    @cached_property
    def blend(self) -> Blend:
        first, count = self.rows.first, len(self.rows.years)
        if given := self.rows.blend:
            return Blend(given.lower - first, given.upper - first, given.share)
        own = np.maximum(np.arange(count) - first, 0)
        starts, ends = (self._owners.searchsorted(own, side) for side in ("left", "right"))
        sets = np.minimum(starts + np.arange(count)[:, None], ends - 1)
        return Blend(sets, sets, np.zeros(sets.shape))

    @cached_property
    def start(self) -> Array:
        times = self.rows.edges[self.rows.first : -1]
        matrix = np.exp(-self.spec.start_beta * np.abs(times - times[:, None]))
        loadings = principal_loadings(matrix, self.rank)
        loadings = np.pad(loadings, ((0, 0), (0, self.rank - loadings.shape[1])))
        return np.asarray(np.unwrap(angles_of(loadings), axis=0)[self._owners].ravel())

    def declare(self, parameters: Parameters) -> None:
        given, size = self.spec.angles, len(self._owners) * (self.rank - 1)
        if size > limits.ANGLES:
            cause = f"the correlation would have {size:,} angles, above the limit of {limits.ANGLES:,}"
            raise InputError(f"{cause}. Use fewer factors, a longer period, or another indexed_by.")
        if given is not None and len(given) != size:
            needs = f"{len(self._owners)} rows of {self.rank - 1}"
            raise InputError(f"{ANGLES} has {len(given)} values, but the tenor grid needs {needs}. Give that many.")
        parameters.declare(ANGLES, given, 1.0, (-_WIDEST, _WIDEST), size)
        if given is None:
            parameters.entries[ANGLES] = replace(parameters.entries[ANGLES], values=self.start)

    def neighbours(self) -> Array:
        """Pairs of angles whose moves from the start a smooth correlation keeps close."""
        sets, count = self.blend.lower, len(self._owners)
        pairs = np.column_stack([np.arange(count - 1), np.arange(1, count)])
        if self.spec.indexed_by == "forward_and_period":
            sides = [(sets[:, :-1], sets[:, 1:]), (sets[:-1], sets[1:])]
            alive = [np.triu(np.ones(one.shape, bool), 1) & (one != other) for one, other in sides]
            pairs = np.vstack([np.column_stack([one[on], other[on]]) for (one, other), on in zip(sides, alive)])
        width = self.rank - 1
        return np.asarray((pairs[:, None, :] * width + np.arange(width)[:, None]).reshape(-1, 2))

    def _angles(self, parameters: Parameters) -> Array:
        return parameters[ANGLES].reshape(-1, self.rank - 1)

    def loadings(self, parameters: Parameters) -> Array:
        """[period, forward, factor]"""
        return self.blend.loadings(on_sphere(self._angles(parameters)))

    def slopes(self, parameters: Parameters) -> "csr_array":
        """Of the flattened `loadings`, in each angle."""
        from scipy.sparse import csr_array

        angles, blend, units = self._angles(parameters), self.blend, self.loadings(parameters)
        sizes = np.maximum(np.linalg.norm(blend.sums(on_sphere(angles)), axis=2), 1e-12)
        by_row, values, columns = sphere_slopes(angles), [], []
        for sets, weights in ((blend.lower, 1 - blend.share), (blend.upper, blend.share)):
            moves = by_row[sets] * (weights / sizes)[:, :, None, None]
            values.append(moves - units[..., None] * np.einsum("pif,pifa->pia", units, moves)[:, :, None])
            columns.append(
                np.broadcast_to(sets[:, :, None, None] * (self.rank - 1) + np.arange(self.rank - 1), moves.shape)
            )
        rows = np.tile(np.arange(units.size).repeat(self.rank - 1), 2)
        return csr_array((np.ravel(values), (rows, np.ravel(columns))), (units.size, angles.size))
