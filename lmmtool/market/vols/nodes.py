"""Interpolation over (expiry, tenor) nodes: along each row, then between rows. Rows may be ragged."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lmmtool.base.units import SAME_TIME
from lmmtool.numerics.arrays import Array, bracket

# In years. Holidays and lags move a trade this far from the quote that it matches.
_SLACK = 0.03
# Few markets quote below these, so a table that starts there is complete.
_SHORTEST_EXPIRY, _SHORTEST_TENOR = 0.25, 1.0
_MOST_KEPT = 10_000


class Stencil(NamedTuple):
    nodes: Array  # [4, query]
    weights: Array
    outside: Array  # [query]


def _beyond(wanted: Array, quoted: Array, shortest: float) -> Array:
    return np.asarray(((wanted < quoted[0] - _SLACK) & (quoted[0] > shortest)) | (wanted > quoted[-1] + _SLACK))


@dataclass(frozen=True, eq=False)
class Nodes:
    """Sorted by expiry, then tenor."""

    expiries: Array
    tenors: Array
    # Where the nodes are caps' ends, and each serves the caplets that its cap adds: the expiry of the last of those.
    last_served: Array | None = None
    _stencils: dict[bytes, Stencil] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.expiries)

    def stencil(self, expiries: Array, tenors: Array) -> Stencil:
        key = expiries.tobytes() + tenors.tobytes()
        if (found := self._stencils.get(key)) is None:
            if len(self._stencils) >= _MOST_KEPT:  # a basket has other tenors on each market
                self._stencils.clear()
            found = self._stencils[key] = self._stencil(expiries, tenors)
        return found

    @cached_property
    def _rows(self) -> tuple[Array, Array, list[tuple[Array, Array]]]:
        """Their expiries and first nodes; and each set of tenors, with the rows that have it."""
        expiries, starts = np.unique(self.expiries, return_index=True)
        tenors = [tuple(row) for row in np.split(self.tenors, starts[1:])]
        return (
            expiries,
            starts,
            [(np.array(row), np.array([row == t for t in tenors])) for row in dict.fromkeys(tenors)],
        )

    @cached_property
    def _is_coterminal(self) -> bool:
        return bool(len(self) > 1 and self.tenors.any() and np.ptp(self.expiries + self.tenors) < SAME_TIME)

    def _stencil(self, expiries: Array, tenors: Array) -> Stencil:
        rows, starts, alike = self._rows
        lower, upper, share = bracket(rows, expiries)
        outside = _beyond(expiries, rows, _SHORTEST_EXPIRY)
        if self.last_served is not None:
            # A caplet that straddles a cap's end takes the vol on each side for its share of the period.
            lower = np.minimum(np.searchsorted(rows, expiries + SAME_TIME), len(rows) - 1)
            lengths = np.maximum(np.minimum(tenors, (rows - self.last_served)[lower]), SAME_TIME)
            beyond = expiries + lengths - rows[lower]
            share = np.minimum(beyond / lengths, 1.0) * (beyond > SAME_TIME)
            upper = np.minimum(lower + (share > 0), len(rows) - 1)
            outside = expiries > rows[-1] - SAME_TIME
        if coterminal := self._is_coterminal:
            outside |= np.abs(expiries + tenors - (self.expiries[0] + self.tenors[0])) > _SLACK
        sides, side_weights = np.array([lower, upper]), np.array([1 - share, share])
        nodes, weights = np.zeros((2, 2, len(expiries)), int), np.zeros((2, 2, len(expiries)))
        for row_tenors, has_them in alike:
            if (here := has_them[sides]).any():
                left, right, across = bracket(row_tenors, tenors)
                np.copyto(nodes, starts[sides][:, None] + np.array([left, right]), where=here[:, None])
                np.copyto(weights, side_weights[:, None] * np.array([1 - across, across]), where=here[:, None])
                if row_tenors.any() and not coterminal:
                    outside |= (here & (side_weights > _SLACK)).any(axis=0) & _beyond(
                        tenors, row_tenors, _SHORTEST_TENOR
                    )
        return Stencil(nodes.reshape(4, -1), weights.reshape(4, -1), outside & (rows[-1] > 0))
