"""Hull-White on the Gaussian lattice, in the terminal measure, with its bonds in closed form."""

from functools import cached_property
from itertools import accumulate

import numpy as np

from lmmtool.models.chain_lattice import ChainLattice
from lmmtool.models.one_step import correlations_from
from lmmtool.models.quasi_gaussian.dynamics import Dynamics
from lmmtool.numerics.arrays import Array, Value
from lmmtool.numerics.gaussian_steps import SPACING, GaussianChain
from lmmtool.numerics.tape import Var, adjoint, plain, record

_MOST_KEPT, _MOST_AT_ONCE = 2**20, 2**17  # numbers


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
        self._leaves = [Var(row) for row in self._loads] if taped else []
        self._growths: dict[int, Array] = {}
        self._powers = self._chain.nodes ** np.array([[1], [0]])
        self._keeps = self._loads.size * len(self._chain.nodes) < _MOST_KEPT
        self._dates_at_once = max(_MOST_AT_ONCE // (self._loads.shape[1] * len(self._chain.nodes)), 1)

    def _growth(self, date: int) -> Array:
        """[bond, node]: each deflated bond from this date on, over its price today."""
        if date not in self._growths:
            first = date - (date - 1) % self._dates_at_once
            dates = range(first, min(first + self._dates_at_once, self.grid.periods))
            rows = [self._loads[own - 1, own:] for own in dates]
            loads, ends = np.concatenate(rows), list(accumulate(map(len, rows)))
            growths = np.array([loads, loads * loads * -0.5]).T @ self._powers
            np.exp(growths, out=growths)
            self._growths = self._growths if self._keeps else {}
            self._growths |= {own: growths[start:end] for own, start, end in zip(dates, [0, *ends], ends)}
        return self._growths[date]

    def bonds(self, date: int, weights: Value) -> Value:
        """The weights may be on the tape too. The curve enters only through their values today."""
        discounts = self.grid.discounts
        if date == 0 or date == self.grid.periods:
            return record(float(plain(weights) @ discounts), (weights, lambda bar: bar * discounts))
        amounts, growth = (plain(weights) * discounts)[date:], self._growth(date)
        values: Array = amounts.dot(growth)
        if not self._leaves:
            return values
        nodes, loads = self._chain.nodes, self._loads[date - 1, date:]
        past = np.zeros(date)

        def to_loads(bar: Array) -> Array:
            return np.concatenate([past, amounts * (growth.dot(nodes * bar) - loads * growth.dot(bar))])

        def to_weights(bar: Array) -> Array:
            return np.asarray(np.concatenate([past, growth.dot(bar)]) * discounts)

        return record(values, (self._leaves[date - 1], to_loads), (weights, to_weights))

    @cached_property
    def _load_adjoints(self) -> Array:
        return np.array(list(map(adjoint, self._leaves)))

    def change(self, nearby: Dynamics) -> float:
        bonds = float(np.vdot(self._load_adjoints, _loads(nearby) - self._loads))
        return bonds + self._chain.change(correlations_from(nearby.variances))
