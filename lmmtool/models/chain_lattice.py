"""What lattices in the terminal measure share: a Markov chain that starts at date 1."""

from typing import Protocol

import numpy as np

from lmmtool.market.grid import Grid
from lmmtool.numerics.arrays import Array, Value
from lmmtool.numerics.tape import plain, total


class Chain(Protocol):
    """Node arrays have the axis along which rates rise first."""

    @property
    def order(self) -> int: ...

    def masses(self, date: int) -> Array: ...

    def back(self, date: int, values: Value) -> Value: ...

    def forward(self, date: int, masses: Array) -> Array: ...


class ChainLattice:
    curve_tolerance = 1e-8
    rolls_bonds = False

    def __init__(self, grid: Grid, chain: Chain) -> None:
        self.grid, self.chain, self.order = grid, chain, chain.order

    def roll_back(self, date: int, values: Value) -> Value:
        if not isinstance(values, np.ndarray) and isinstance(plain(values), float):
            return values
        return self.chain.back(date, values) if date else total(self.chain.masses(1) * values)

    def roll_forward(self, date: int, masses: Value) -> Array:
        return self.chain.forward(date, plain(masses)) if date else np.asarray(masses * self.chain.masses(1))

    def masses(self, date: int) -> Value:
        return self.chain.masses(date) if date else 1.0
