"""The sweep on the adjoint tape: a price's derivatives to the marginals, the driver's correlations and the curve.

Each bond over its price today depends on the curve only through the values today of the rates' legs. So a move of the
curve counts as a move of the legs' weights, with the bonds' prices held.
"""

from functools import cached_property
from typing import Protocol

import numpy as np

from lmmtool.market.grid import Grid, Options
from lmmtool.models.markov_functional.deflated_bonds import RolledBonds
from lmmtool.models.markov_functional.driver import Driver
from lmmtool.models.markov_functional.marginals import Marginals, SabrMarginals
from lmmtool.models.markov_functional.sweep import Legs, SweptLattice
from lmmtool.numerics.arrays import Array, Value
from lmmtool.numerics.gaussian_steps import GaussianChain
from lmmtool.numerics.tape import Var, adjoint, plain, record

_SCORE_STEP = 1e-5  # of a central difference: about the cube root of rounding, where its error is least


class Laws(Protocol):
    """Of a nearby model."""

    @property
    def grid(self) -> Grid: ...

    @property
    def rates(self) -> Options: ...

    @property
    def marginals(self) -> Marginals: ...

    @property
    def correlations(self) -> Array | None: ...


class TapedSweep(SweptLattice):
    def __init__(self, grid: Grid, driver: Driver, marginals: Marginals, rates: Options) -> None:
        self._options = rates
        self._quantiles: dict[int, tuple[Array, Var]] = {}  # the scores, and the rates there
        self._leg_leaves: dict[int, list[Var]] = {}  # zeros that are added to each part of the legs
        super().__init__(grid, driver, marginals, rates)

    def _bond_store(self) -> RolledBonds:
        self._rolled = RolledBonds(self)
        return self._rolled

    def _legs(self, n: int, rates: Options) -> Legs:
        nodes = np.zeros(self.chain.masses(n + 1).shape)
        leaves = self._leg_leaves[n] = [Var(nodes), Var(nodes), Var(0.0), Var(0.0), Var(0.0)]
        return Legs(*(part + leaf for part, leaf in zip(super()._legs(n, rates), leaves)))

    def _quantile(self, n: int, scores: Value) -> Value:
        marginals, array = self.marginals, plain(scores)
        assert not isinstance(marginals, SabrMarginals)
        values, up, down = (marginals.quantiles(n, array + side * _SCORE_STEP) for side in (0, 1, -1))
        slopes, leaf = (up - down) / (2 * _SCORE_STEP), Var(values)
        self._quantiles[n] = array, leaf
        return record(values, (leaf, lambda bar: bar), (scores, lambda bar: bar * slopes))

    @cached_property
    def _zero_bonds(self) -> dict[int, Array]:
        """By date, [bond, node] for the bonds from that date on."""
        last, nodes = self.grid.periods - 1, np.zeros(self.chain.masses(1).shape)
        later, tables = [nodes + self._rolled.at_maturity[last + 1]], {}
        for date in range(last, 0, -1):
            tables[date] = np.array([plain(self._rolled.at_maturity[date]), *later])
            later = [plain(self.chain.back(date - 1, bond)) for bond in tables[date]] if date > 1 else []
        return tables

    def _to_weights(self, date: int, bar: Array) -> Array:
        return np.concatenate([np.zeros(date), self._zero_bonds[date] @ bar])

    def bonds(self, date: int, weights: Value) -> Value:
        """The weights may be on the tape too."""
        value, discounts = super().bonds(date, plain(weights)), self.grid.discounts
        if not isinstance(weights, Var):
            return value
        if date in (0, self.grid.periods):
            return record(plain(value), (weights, lambda bar: bar * discounts))
        whole = plain(value) + np.zeros(self.chain.masses(date).shape)
        return record(whole, (value, lambda bar: bar), (weights, lambda bar: self._to_weights(date, bar)))

    @cached_property
    def _leg_slopes(self) -> tuple[Array, Array, Array, Array]:
        """To the rates' fixed weights, floating weights, annuities and forwards."""
        fixed, floating = np.zeros((2, *self._options.fixed.shape))
        annuities, forwards = np.zeros((2, len(fixed)))
        for n, leaves in self._leg_leaves.items():
            to_fixed, to_floating, to_own, annuities[n], forwards[n] = map(adjoint, leaves)
            fixed[n], floating[n] = self._to_weights(n + 1, to_fixed), self._to_weights(n + 1, to_floating)
            fixed[n, n + 1], floating[n, n + 1] = 0.0, to_own
        return fixed, floating, annuities, forwards

    def _through_legs(self, nearby: Laws) -> float:
        old, new, growth = self._options, nearby.rates, nearby.grid.discounts / self.grid.discounts
        moves = new.fixed * growth - old.fixed, new.floating * growth - old.floating
        every = zip(self._leg_slopes, (*moves, new.annuity - old.annuity, new.forward - old.forward))
        return float(sum(np.vdot(slopes, move) for slopes, move in every))

    @cached_property
    def _adjoints(self) -> tuple[Array, Array, Array]:
        """[node, date]: the scores, the rates there, and the value's derivatives to those rates."""
        scores, leaves = zip(*(self._quantiles[n] for n in sorted(self._quantiles)))
        values, slopes = (np.column_stack(list(map(read, leaves))) for read in (plain, adjoint))
        return np.column_stack(scores), values, slopes

    def change(self, nearby: Laws) -> float:
        """After `backpropagate`: the first-order change in value under a nearby model."""
        scores, values, adjoints = self._adjoints
        assert not isinstance(nearby.marginals, SabrMarginals)
        moved = float(np.sum(adjoints * (nearby.marginals.quantiles(slice(None), scores) - values)))
        if nearby.grid.curves is not self.grid.curves:
            moved += self._through_legs(nearby)
        if nearby.correlations is None or not isinstance(self.driver, GaussianChain):
            return moved
        return moved + self.driver.change(nearby.correlations)
