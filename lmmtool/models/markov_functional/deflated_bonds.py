"""Portfolios of bonds over the nodes, from each bond's value at maturity. The sweep fixes those, last date first."""

import numpy as np

from lmmtool.models.chain_lattice import ChainLattice
from lmmtool.numerics.arrays import Array, Value
from lmmtool.numerics.gaussian_steps import GaussianSteps

_MOST_KEPT = 2**23  # numbers
_Memo = dict[tuple[int, bytes], Value]


class RolledBonds:
    """Rolls a portfolio back when asked for it. Those that end alike share rolls, so co-terminals cost one pass."""

    def __init__(self, lattice: ChainLattice) -> None:
        self._chain = ChainLattice(lattice.grid, lattice.chain)  # the lattice itself would make a cycle
        self.at_maturity: dict[int, Value] = {lattice.grid.periods: float(lattice.grid.discounts[-1])}
        self._memo: _Memo = {}
        self._of_sweep: _Memo = {}
        self._most_kept = _MOST_KEPT / lattice.chain.masses(1).size

    def fix(self, date: int, values: Value) -> None:
        self.at_maturity[date] = values
        if date == 1:
            self._of_sweep = dict(self._memo)

    def after(self, date: int, weights: Array) -> Value:
        held, whole = weights.nonzero()[0], weights.tobytes()
        keys: list[tuple[int, bytes]] = []
        value: Value = 0.0
        for at in range(date, held.item(-1) if len(held) else 0):
            key = (at, whole[(at + 1) * weights.itemsize :])
            if key in self._memo:
                value = self._memo[key]
                break
            keys.append(key)
        for key in reversed(keys):
            if weight := weights.item(key[0] + 1):
                value = value + weight * self.at_maturity[key[0] + 1]
            value = self._memo[key] = self._chain.roll_back(key[0], value)
        return value

    def starting(self, date: int, weights: Array) -> Value:
        if len(self._memo) > self._most_kept:
            self._memo = dict(self._of_sweep)
        later, due = self.after(date, weights), weights.item(date)
        return later + due * self.at_maturity[date] if due else later


class TabledBonds:
    """Holds every bond at every date, so that a portfolio is one product. It suits a small Gaussian lattice, on which a
    roll takes less time than the call that asks for it."""

    def __init__(self, lattice: ChainLattice, steps: GaussianSteps) -> None:
        self._steps, self._last = steps, lattice.grid.periods
        self._numeraire = float(lattice.grid.discounts[-1])
        self._tables = {self._last - 1: np.full((2, len(lattice.chain.masses(1))), self._numeraire)}  # [bond, node]

    def fix(self, date: int, values: Value) -> None:
        table = self._tables[date]
        table[0] = np.asarray(values)
        if date > 1:
            earlier = self._tables[date - 1] = np.empty((len(table) + 1, table.shape[1]))
            self._steps.back_rows(date - 2, table, earlier[1:])

    def after(self, date: int, weights: Array) -> Value:
        values: Array = weights[date + 1 :].dot(self._tables[date][1:])
        return values

    def starting(self, date: int, weights: Array) -> Value:
        if date == self._last:
            return float(weights[date]) * self._numeraire
        values: Array = weights[date:].dot(self._tables[date])
        return values
