"""The vol surfaces as a function of their quotes and the curves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import groupby

import numpy as np

from lmmtool.base.units import SAME_TIME
from lmmtool.market.grid import Grid
from lmmtool.market.quotes import VolQuote
from lmmtool.market.vols.nodes import Nodes
from lmmtool.market.vols.surface import SabrSettings, Slice, Surface
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.black import VolType

Forward = Callable[[VolQuote], float]


@dataclass(frozen=True)
class VolQuotes:
    name: str  # its key under `market`
    kind: VolType
    quotes: tuple[VolQuote, ...]  # sorted by node
    are_spreads: bool = False
    sabr: SabrSettings = SabrSettings()  # noqa: RUF009

    @property
    def is_flat(self) -> bool:
        return self.quotes[0].expiry == 0

    @property
    def reach(self) -> float:
        return max(quote.expiry + quote.tenor for quote in self.quotes)

    @cached_property
    def levels(self) -> Surface:
        """ATM swaption quotes alone, or one flat vol. No curve enters, so every bumped curve shares it."""

        def build(table: VolQuotes) -> Surface:
            return Surface(
                table.name, table.kind, _nodes(table.rows()), np.array([quote.value for quote in table.quotes])
            )

        return _with_half_spreads(self, build)

    def rows(self) -> list[list[VolQuote]]:
        return [list(row) for _, row in groupby(self.quotes, lambda quote: quote.node)]


def node_forwards(grid: Grid) -> Forward:
    """The forward at a quote's node, linear between the grid's dates."""
    nominal = grid.schedule.nominal
    known: dict[tuple[float, float], float] = {}

    def forward(quote: VolQuote) -> float:
        if not quote.tenor:
            return float(np.interp(quote.expiry, nominal[:-1], grid.forwards))
        if quote.node not in known:
            below = int(np.searchsorted(nominal, quote.expiry + SAME_TIME)) - 1
            starts = [min(first, grid.periods - 1) for first in (below, below + 1)]
            ends = [max(int(np.argmin(np.abs(nominal - nominal[a] - quote.tenor))), a + 1) for a in starts]
            rates = grid.swaptions(list(zip(starts, ends))).forward
            known[quote.node] = float(np.interp(quote.expiry, nominal[starts], rates))
        return known[quote.node]

    return forward


def strike_of(quote: VolQuote, forward: Forward) -> float:
    return quote.strike + (forward(quote) if quote.relative else 0.0)


def _nodes(rows: Sequence[Sequence[VolQuote]]) -> Nodes:
    return _nodes_at(tuple(row[0].expiry for row in rows), tuple(row[0].tenor for row in rows))


@lru_cache(8)
def _nodes_at(expiries: tuple[float, ...], tenors: tuple[float, ...]) -> Nodes:
    """Shocked markets have their quotes in the same places, and so share each option's stencil."""
    return Nodes(np.array(expiries), np.array(tenors))


def _points(row: Sequence[VolQuote], forward: Forward) -> tuple[Array, Array]:
    strikes, first = np.unique(np.round([strike_of(quote, forward) for quote in row], 14), return_index=True)
    return strikes, np.array([quote.value for quote in row])[first]


def _with_half_spreads(source: VolQuotes, build: Callable[[VolQuotes], Surface]) -> Surface:
    if not any(quote.half_spread for quote in source.quotes):
        return build(source)
    halves = tuple(replace(quote, value=quote.half_spread) for quote in source.quotes)
    return replace(build(source), half_spreads=build(replace(source, quotes=halves)))


def caplet_surface(source: VolQuotes, forward: Forward) -> Surface:
    def build(table: VolQuotes) -> Surface:
        rows = table.rows()
        slices = tuple(Slice(table.kind, forward(row[0]), row[0].expiry, *_points(row, forward)) for row in rows)
        nodes, floating = _nodes(rows), all(quote.relative for quote in table.quotes)
        return Surface("caplets", table.kind, nodes, np.zeros(len(rows)), nodes, slices, floating, floating)

    return _with_half_spreads(source, build)


def swaption_surface(atm: VolQuotes | None, smiles: VolQuotes, forward: Forward) -> Surface:
    """The matrix gives the level; each smile is a spread over its own ATM point, or, lacking one, over that level."""
    rows, slices = smiles.rows(), []
    nodes = _nodes(rows)
    matrix = None if atm is None else atm.levels
    if matrix is not None:
        stencil = matrix.nodes.stencil(nodes.expiries, nodes.tenors)
        matrix_levels = np.sum(matrix.levels[stencil.nodes] * stencil.weights, axis=0)
    for n, row in enumerate(rows):
        rate = forward(row[0])
        strikes, vols = _points(row, forward)
        vols = vols + (matrix_levels[n] if smiles.are_spreads else 0.0)
        has_own = np.abs(strikes - rate).min() < 1e-12
        level = float(np.interp(rate, strikes, vols) if has_own or matrix is None else matrix_levels[n])
        if not has_own:
            place = np.searchsorted(strikes, rate)
            strikes, vols = np.insert(strikes, place, rate), np.insert(vols, place, level)
        slices.append(Slice(smiles.kind, rate, row[0].expiry, strikes, vols, level, smiles.sabr))
    matrix = matrix or Surface("swaptions", smiles.kind, nodes, np.array([smile.level for smile in slices]))
    relative = all(quote.relative for quote in smiles.quotes)
    return replace(matrix, smile_nodes=nodes, slices=tuple(slices), relative_labels=relative)
