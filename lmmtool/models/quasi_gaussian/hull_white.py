"""Hull-White on the Gaussian lattice, in the terminal measure, with its bonds in closed form."""

from functools import cached_property

import numpy as np

from lmmtool.models.chain_lattice import ChainLattice
from lmmtool.models.one_step import correlations_from
from lmmtool.models.quasi_gaussian.dynamics import Dynamics
from lmmtool.models.short_rate import relative_growth
from lmmtool.numerics.arrays import Array, Value
from lmmtool.numerics.gaussian_steps import SPACING, GaussianChain
from lmmtool.numerics.lognormal_sums import lognormal_slopes, lognormal_sums
from lmmtool.numerics.tape import Var, adjoint, plain, record


def _loads(model: Dynamics) -> Array:
    """[date, bond]: the deviation of the log of each deflated bond."""
    return np.asarray(np.sqrt(model.variances)[:, None] * model.reversion.bond_tails)


class HullWhiteLattice(ChainLattice):
    def __init__(self, model: Dynamics, taped: bool) -> None:
        self._chain = GaussianChain(
            correlations_from(model.variances), SPACING / model.refinement, model.refinement, taped
        )
        super().__init__(model.grid, self._chain)
        self._model, self._loads = model, _loads(model)
        self._leaves = [Var(row) for row in self._loads] if taped else []

    def period_vol(self, date: int, end: int) -> Value:
        return self._model.period_vol(date, end) * relative_growth(self, date, end)

    def bonds(self, date: int, weights: Value) -> Value:
        """The weights may be on the tape too. The curve enters only through their values today."""
        discounts = self.grid.discounts
        if date == 0 or date == self.grid.periods:
            return record(float(plain(weights) @ discounts), (weights, lambda bar: bar * discounts))
        amounts, loads, nodes = plain(weights) * discounts, self._loads[date - 1], self._chain.nodes
        values = lognormal_sums(amounts[date:], loads[date:], nodes)
        if not self._leaves:
            return values

        def slopes(bar: Array, part: int) -> Array:
            return np.concatenate([np.zeros(date), lognormal_slopes(bar, loads[date:], nodes)[part]])

        to_loads = self._leaves[date - 1], lambda bar: slopes(bar, 1) * amounts
        return record(values, to_loads, (weights, lambda bar: slopes(bar, 0) * discounts))

    @cached_property
    def _load_adjoints(self) -> Array:
        return np.array(list(map(adjoint, self._leaves)))

    def change(self, nearby: Dynamics) -> float:
        bonds = float(np.vdot(self._load_adjoints, _loads(nearby) - self._loads))
        return bonds + self._chain.change(correlations_from(nearby.variances))
