"""Hull-White on the Gaussian lattice, in the terminal measure, with its bonds in closed form."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from lmmtool.engines.lattice import Lattice
from lmmtool.models.chain_lattice import ChainLattice
from lmmtool.models.one_step import correlations_from
from lmmtool.models.quasi_gaussian.dynamics import Dynamics
from lmmtool.models.short_rate import relative_growth
from lmmtool.numerics.arrays import Array, Value
from lmmtool.numerics.gaussian_steps import SPACING, GaussianChain
from lmmtool.numerics.lognormal_sums import lognormal_slopes, lognormal_sums
from lmmtool.numerics.tape import Var, adjoint, plain, record


class HullWhiteLattice(ChainLattice, Lattice):
    def __init__(self, model: Dynamics, taped: bool) -> None:
        self._chain = GaussianChain(
            correlations_from(model.variances), SPACING / model.refinement, model.refinement, taped
        )
        super().__init__(model.grid, self._chain)
        self._model = model
        # [date - 1, bond]: the deviation of the log of each deflated bond.
        self._loads = np.sqrt(model.variances)[:, None] * model.reversion.bond_tails
        self._leaves = [Var(row) for row in self._loads] if taped else []

    def period_vol(self, date: int, end: int) -> Value:
        return self._model.period_vol(date, end) * relative_growth(self, date, end)

    def bonds(self, date: int, weights: Value) -> Value:
        """The weights may be on the tape too. The curve enters only through their values today."""
        discounts = self.grid.discounts
        if date == 0 or date > len(self._loads):
            return record(float(plain(weights) @ discounts), (weights, lambda bar: bar * discounts))
        amounts, nodes = plain(weights) * discounts, self._chain.nodes
        values: Array = lognormal_sums(amounts[None, date:], self._loads[date - 1 : date, date:], nodes)[0]
        if not self._leaves:
            return values

        def slopes(bar: Array, part: int) -> Array:
            return np.concatenate([np.zeros(date), lognormal_slopes(bar, self._loads[date - 1, date:], nodes)[part]])

        to_loads = self._leaves[date - 1], lambda bar: slopes(bar, 1) * amounts
        return record(values, to_loads, (weights, lambda bar: slopes(bar, 0) * discounts))

    def bond_rows(self, dates: Sequence[int], weights: Array) -> Iterable[Value]:
        if self._leaves or not 0 < min(dates) <= max(dates) <= len(self._loads):
            return super().bond_rows(dates, weights)
        at = np.array(dates)
        amounts = weights * self.grid.discounts * (np.arange(weights.shape[1]) >= at[:, None])
        return lognormal_sums(np.ascontiguousarray(amounts), self._loads[at - 1], self._chain.nodes)

    @cached_property
    def _load_adjoints(self) -> Array:
        return np.array(list(map(adjoint, self._leaves)))

    def change(self, nearby: Dynamics) -> float:
        loads = np.sqrt(nearby.variances)[:, None] * nearby.reversion.bond_tails
        bonds = float(np.vdot(self._load_adjoints, loads - self._loads))
        return bonds + self._chain.change(correlations_from(nearby.variances))
