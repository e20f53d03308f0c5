"""Hull-White on the Gaussian lattice, in the terminal measure, with its bonds in closed form."""

from functools import cached_property

import numpy as np

from lmmtool.models.chain_lattice import ChainLattice
from lmmtool.models.one_step import correlations_from
from lmmtool.models.quasi_gaussian.dynamics import Dynamics
from lmmtool.numerics.arrays import Array, Value
from lmmtool.numerics.gaussian_steps import SPACING, GaussianChain
from lmmtool.numerics.tape import Var, adjoint, plain, record

_MOST_KEPT = 2**20  # numbers


def _loads(model: Dynamics) -> Array:
    """[date, bond]: the deviation of the log of each deflated bond."""
    return np.asarray(np.sqrt(model.variances)[:, None] * model.reversion.bond_tails)


class HullWhiteLattice(ChainLattice):
    def __init__(self, model: Dynamics, taped: bool) -> None:
        self._chain = GaussianChain(
            correlations_from(model.variances), SPACING / model.refinement, model.refinement, taped
        )
        super().__init__(model.grid, self._chain)
        self.period_vol, self._loads = model.period_vol, _loads(model)
        self._leaves = [Var(row) if taped else None for row in self._loads]
        self._growths: dict[int, Array] = {}
        self._powers = self._chain.nodes ** np.array([[1], [0]])
        self._keeps = self._loads.size * len(self._chain.nodes) < _MOST_KEPT

    def _growth(self, date: int) -> Array:
        """[bond, node]: each deflated bond from this date on, over its price today."""
        if date not in self._growths:
            loads, self._growths = self._loads[date - 1, date:], self._growths if self._keeps else {}
            exponents = np.array([loads, loads * loads * -0.5]).T @ self._powers
            self._growths[date] = np.exp(exponents, out=exponents)
        return self._growths[date]

    def bonds(self, date: int, weights: Value) -> Value:
        """The weights may be on the tape too. The curve enters only through their values today."""
        discounts = self.grid.discounts
        if date == 0 or date == self.grid.periods:
            return record(float(plain(weights) @ discounts), (weights, lambda bar: bar * discounts))
        amounts, leaf = (plain(weights) * discounts)[date:], self._leaves[date - 1]
        growth = self._growth(date)
        if leaf is None:
            return np.asarray(amounts @ growth)
        nodes, loads = self._chain.nodes, self._loads[date - 1, date:]
        past = np.zeros(date)
        return record(
            amounts @ growth,
            (leaf, lambda bar: np.concatenate([past, amounts * (growth @ (nodes * bar) - loads * (growth @ bar))])),
            (weights, lambda bar: np.concatenate([past, growth @ bar]) * discounts),
        )

    @cached_property
    def _load_adjoints(self) -> Array:
        return np.array([adjoint(leaf) for leaf in self._leaves if leaf])

    def change(self, nearby: Dynamics) -> float:
        bonds = float(np.vdot(self._load_adjoints, _loads(nearby) - self._loads))
        return bonds + self._chain.change(correlations_from(nearby.variances))
