"""Portfolios of bonds at any times, on the paths of one block. bridge.py has the formula."""

from copy import copy
from dataclasses import dataclass, field

import numpy as np

from lmmtool.engines.exposure.bonds import Bonds
from lmmtool.engines.exposure.bridge import MEASURED_TILES, Bridge, Moments
from lmmtool.numerics.arrays import Array, Value
from lmmtool.numerics.compiler.jit import leaf, lean_kernel
from lmmtool.numerics.compiler.lanes import LANES, load, prefetch, store, sum_of
from lmmtool.numerics.rows import Sparse, single
from lmmtool.numerics.sobol import TILE
from lmmtool.numerics.tape import Var, record

# A portfolio's sums over one step: at its ends, times each factor's loadings, times the first one's squares,
# and of the bonds that have paid.
_NOW, _NEXT, _LOADED = range(3)


@leaf
def _sum_bonds(
    bonds: Array, ahead: Array, loadings: Array, held: Sparse, portfolio: int, step: int, sums: Array
) -> None:
    first, last, size = held.starts[portfolio], held.starts[portfolio + 1], loadings.shape[2]
    for p in range(0, TILE, LANES):
        now = then = loaded = bent = paid = 0.0 * load(bonds, 0, p)
        for entry in range(first, last):
            bond, amount = held.columns[entry], held.entries[entry]
            # The next tile will read the same rows, which lie too far apart for the processor to foresee.
            prefetch(ahead, step * size + bond, p)
            prefetch(ahead, (step + 1) * size + bond, p)
            value = amount * load(bonds, step * size + bond, p)
            now += value
            paid = now if bond <= step else paid
            value *= loadings[step, 0, bond]
            loaded += value
            bent += loadings[step, 0, bond] * value
            then += amount * load(bonds, (step + 1) * size + bond, p)
        store(sums, _NOW, p, now)
        store(sums, _NEXT, p, then)
        store(sums, len(sums) - 2, p, bent)
        store(sums, len(sums) - 1, p, paid)
        store(sums, _LOADED, p, loaded)
        for factor in range(1, loadings.shape[1]):
            loaded = 0.0 * now
            for entry in range(first, last):
                bond = held.columns[entry]
                loaded += held.entries[entry] * loadings[step, factor, bond] * load(bonds, step * size + bond, p)
            store(sums, _LOADED + factor, p, loaded)


@lean_kernel
def _observe(
    bonds: Array, loadings: Array, held: Sparse, which: Array, moments: Moments, at: Array, sums: Array, out: Array
) -> None:
    """Rows that follow each other in one step, and on one portfolio, share their sums."""
    rank = loadings.shape[1] + 2
    for tile in range(len(bonds)):
        for row in range(len(which)):
            moment, step = at[row], moments.steps[at[row]]
            if not row or which[row] != which[row - 1] or step != moments.steps[at[row - 1]]:
                _sum_bonds(bonds[tile], bonds[min(tile + 1, len(bonds) - 1)], loadings, held, which[row], step, sums)
            share = moments.shares[moment]
            for p in range(0, TILE, LANES):
                value = (1 - share) * load(sums, _NOW, p) + share * load(sums, _NEXT, p)
                for factor in range(rank):
                    value += load(sums, _LOADED + factor, p) * load(
                        moments.noise, moment * rank + factor, tile * TILE + p
                    )
                store(out, row, tile * TILE + p, value)


@leaf
def _pull_sums(
    bonds: Array,
    loadings: Array,
    held: Sparse,
    portfolio: int,
    step: int,
    sums: Array,
    bars: tuple[Array, Array, Array],
) -> None:
    (bond_bars, loading_bars, amount_bars), size = bars, loadings.shape[2]
    for entry in range(held.starts[portfolio], held.starts[portfolio + 1]):
        bond, amount = held.columns[entry], held.entries[entry]
        now, then, total = step * size + bond, (step + 1) * size + bond, 0.0 * load(sums, 0, 0)
        for p in range(0, TILE, LANES):
            bar = load(sums, _NOW, p) + (1.0 if bond <= step else 0.0) * load(sums, len(sums) - 1, p)
            bar += loadings[step, 0, bond] ** 2 * load(sums, len(sums) - 2, p)
            for factor in range(loadings.shape[1]):
                bar += loadings[step, factor, bond] * load(sums, _LOADED + factor, p)
            total += bar * load(bonds, now, p) + load(sums, _NEXT, p) * load(bonds, then, p)
            store(bond_bars, now, p, load(bond_bars, now, p) + amount * bar)
            store(bond_bars, then, p, load(bond_bars, then, p) + amount * load(sums, _NEXT, p))
        amount_bars[entry] += sum_of(total)
        for factor in range(loadings.shape[1] + (bond <= step)):
            total, row = 0.0 * total, _LOADED + factor + (factor == loadings.shape[1])
            for p in range(0, TILE, LANES):
                total += load(sums, row, p) * load(bonds, now, p)
            loading_bars[step, factor, bond] += amount * sum_of(total)


@lean_kernel
def _pull_back(
    bonds: Array,
    loadings: Array,
    held: Sparse,
    which: Array,
    moments: Moments,
    at: Array,
    sums: Array,
    seeds: Array,
    groups: Array,
    bars: tuple[Array, Array, Array],
) -> None:
    rank, (bond_bars, loading_bars, amount_bars) = loadings.shape[1] + 2, bars
    for tile in range(len(bonds)):
        for row in range(len(which)):
            moment, step, share = at[row], moments.steps[at[row]], moments.shares[at[row]]
            for p in range(0, TILE, LANES):
                seed = load(seeds, row, tile * TILE + p)
                store(sums, _NOW, p, load(sums, _NOW, p) + (1 - share) * seed)
                store(sums, _NEXT, p, load(sums, _NEXT, p) + share * seed)
                for factor in range(rank):
                    noise = load(moments.noise, moment * rank + factor, tile * TILE + p)
                    store(sums, _LOADED + factor, p, load(sums, _LOADED + factor, p) + noise * seed)
            if row + 1 == len(which) or which[row] != which[row + 1] or step != moments.steps[at[row + 1]]:
                own = bond_bars[tile], loading_bars, amount_bars[groups[tile]]
                _pull_sums(bonds[tile], loadings, held, which[row], step, sums, own)
                for n in range(len(sums)):
                    for p in range(0, TILE, LANES):
                        store(sums, n, p, 0.0)


@dataclass(eq=False)
class Adjoints:
    """The derivatives to all that a block's observations have read."""

    groups: Array  # of each tile. Each group has its own sums, for a standard error
    bonds: Array
    loadings: Array  # with one more factor, for the log of the size of the bank's lead
    _amounts: dict[int, tuple[Sparse, Array]] = field(default_factory=dict)

    def amounts(self, portfolios: Sparse) -> Array:
        """[group, entry]"""
        if id(portfolios) not in self._amounts:
            self._amounts[id(portfolios)] = portfolios, np.zeros((self.groups.max() + 1, len(portfolios.entries)))
        return self._amounts[id(portfolios)][1]


class Block:
    def __init__(self, bonds: Bonds, bridge: Bridge) -> None:
        self.bonds, self.paths, self._bridge = bonds, bonds.paths, bridge
        self._steps = bridge.steps(bonds)
        self._flat = bonds.values.reshape(len(bonds.values), -1, TILE)
        self.adjoints: Adjoints | None = None

    def taped(self, groups: int = 1) -> "Block":
        """The same paths, whose observations go on the tape."""
        other, tiles, (steps, rank, bonds) = copy(self), len(self._flat), self._bridge.loadings.shape
        bars = np.zeros_like(self.bonds.values), np.zeros((steps, rank + 1, bonds))
        # Each group has as many of the paths that measure the bridge.
        other.adjoints = Adjoints(np.arange(tiles) * groups // min(tiles, MEASURED_TILES) % groups, *bars)
        return other

    def moments(self, times: Array, with_noise: bool = True) -> Moments:
        """Without the noise, a portfolio still has its mean."""
        return self._bridge.moments(times, self.bonds, self._steps, with_noise)

    def observe(self, portfolios: Sparse, which: Array, moments: Moments, at: Array) -> Value:
        """[row, path]: deflated values, each of one portfolio at one of the moments. Its amounts are in today's
        money."""
        values = np.empty((len(which), self.paths), np.float32)
        _observe(*self._arguments(portfolios, which, moments, at), values)
        return self.recorded(values, portfolios, which, moments, at)

    def recorded(self, values: Array, portfolios: Sparse, which: Array, moments: Moments, at: Array) -> Value:
        """Values that have been observed so already."""
        if (adjoints := self.adjoints) is None:
            return values

        def pull(seeds: Array) -> float:
            bars = adjoints.bonds.reshape(self._flat.shape), adjoints.loadings, adjoints.amounts(portfolios)
            seeds = single(seeds).reshape(len(which), self.paths)
            _pull_back(*self._arguments(portfolios, which, moments, at), seeds, adjoints.groups, bars)
            return 0.0

        return record(values, (Var(0.0), pull))

    def _arguments(
        self, portfolios: Sparse, which: Array, moments: Moments, at: Array
    ) -> tuple[Array, Array, Sparse, Array, Moments, Array, Array]:
        sums = np.zeros((_LOADED + self._bridge.rank + 2, TILE), np.float32)
        which, at = np.ascontiguousarray(which), np.ascontiguousarray(at)
        return self._flat, self._bridge.loadings, portfolios, which, moments, at, sums

    def weights(self, moments: Moments) -> Array:
        """[time, path]: in the risk-neutral measure. A time's bridge has read the next event."""
        events = moments.steps + (moments.shares > 0)
        return np.asarray(self.bonds.values[:, events, 0].swapaxes(0, 1).reshape(len(events), self.paths))
