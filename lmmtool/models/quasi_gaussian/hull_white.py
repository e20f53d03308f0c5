"""Hull-White on the Gaussian lattice, in the terminal measure, with its bonds in closed form."""

from typing import TYPE_CHECKING

import numpy as np

from lmmtool.models.chain_lattice import ChainLattice
from lmmtool.models.one_step import correlations_from
from lmmtool.numerics.arrays import Array, Value
from lmmtool.numerics.gaussian_steps import GaussianChain
from lmmtool.numerics.tape import Var, record

if TYPE_CHECKING:
    from lmmtool.models.quasi_gaussian.model import QuasiGaussian


def _loads(model: "QuasiGaussian") -> Array:
    """[date, bond]: the deviation of the log of each deflated bond."""
    return np.asarray(np.sqrt(model.variances)[:, None] * model.reversion.bond_tails)


class HullWhiteLattice(ChainLattice):
    def __init__(self, model: "QuasiGaussian", taped: bool) -> None:
        self._chain = GaussianChain(correlations_from(model.variances), 0.1 / model.refinement, taped)
        super().__init__(model.grid, self._chain)
        self.period_vol, self._loads = model.period_vol, _loads(model)
        self._leaves = [Var(row) if taped else None for row in self._loads]
        self._last: tuple[int, Array] | None = None

    def bonds(self, date: int, weights: Array) -> Value:
        if date == 0 or date == self.grid.periods:
            return float(weights @ self.grid.discounts)
        nodes, loads, amounts = (
            self._chain.nodes,
            self._loads[date - 1, date:, None],
            (weights * self.grid.discounts)[date:],
        )
        if self._last is None or self._last[0] != date:
            self._last = date, np.exp(loads * (nodes - loads / 2))
        growth = self._last[1]
        return record(
            amounts @ growth,
            (self._leaves[date - 1], lambda bar: np.pad(amounts * ((growth * (nodes - loads)) @ bar), (date, 0))),
        )

    def change(self, nearby: "QuasiGaussian") -> float:
        moves = _loads(nearby) - self._loads
        bonds = sum(float(np.sum(leaf.adjoint * move)) for leaf, move in zip(self._leaves, moves) if leaf)
        return bonds + self._chain.change(correlations_from(nearby.variances))
