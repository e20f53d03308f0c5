"""A netting set, and what is left uncovered of its value on the paths of one block."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmmtool.engines.exposure.amounts import bonds_at
from lmmtool.engines.exposure.block import Block
from lmmtool.engines.exposure.bonds import LEAST_BOND
from lmmtool.engines.exposure.bridge import Moments
from lmmtool.engines.exposure.collateral import Agreement
from lmmtool.engines.grid.trade import Trade
from lmmtool.market.credit import Credit
from lmmtool.market.grid import Grid
from lmmtool.market.market import Market
from lmmtool.numerics.arrays import Array, Value
from lmmtool.numerics.rows import Sparse, rows_of
from lmmtool.numerics.sobol import Tiles
from lmmtool.pricing.exposure.days import Days
from lmmtool.products.payoff import positive


@dataclass(frozen=True, eq=False)
class NettingSet:
    name: str
    counterparty: str | None
    trades: Sequence[Trade]
    agreement: Agreement | None
    credit: Credit | None
    dates: Array  # the times that are reported
    edges: Array  # of the integrals' cells. The last is its end
    is_increment: bool = False  # whether only what its last trade adds is wanted


def losses(credit: Credit | None, edges: Array, market: Market) -> Array:
    """By cell: the chance of default, times the share that is then lost."""
    if credit is None:
        return np.zeros(len(edges) - 1)
    return np.asarray((credit.recovery - 1) * np.diff(credit.survival(market)(edges)))


def unit_deflators(block: Block, grid: Grid, times: Array, moments: Moments) -> Value:
    """[time, path], each over its discount factor today."""
    own, every = Sparse.of(bonds_at(grid, np.minimum(times, grid.schedule.times[-1]))), np.arange(len(times))
    return positive(block.observe(own, every, moments, every) - LEAST_BOND) + LEAST_BOND


class Netted(NamedTuple):
    """Each [time, path]."""

    uncovered: Value  # deflated
    collateral: Value  # undiscounted


def netted(own: NettingSet, days: Days, closes: Array, values: Value, deflators: Value, tiles: Tiles) -> Netted:
    """At the `closes`, which rise. The values are deflated, and they and the deflators are at all the days' times."""
    if (agreement := own.agreement) is None:
        return Netted(rows_of(values, closes), 0.0)
    calls = np.union1d(days.walked, days.calls[closes])
    held = agreement.held(rows_of(values, calls) / rows_of(deflators, calls), days.times[calls], tiles)
    is_running = (days.times[closes] < own.edges[-1])[:, None]
    collateral = (rows_of(held, calls.searchsorted(days.calls[closes])) + agreement.independent_amount) * is_running
    return Netted(rows_of(values, closes) - collateral * rows_of(deflators, closes), collateral)


def passed_on(own: NettingSet, days: Days, closes: Array, values: Array, deflators: Array) -> Array:
    """[time, path]: the collateral at each close-out, over the value for which it was called. Both are deflated."""
    assert own.agreement is not None
    calls = days.calls[closes]
    worth = values[calls] / deflators[calls]
    return np.asarray(own.agreement.called(worth) / np.where(worth, worth, 1.0) * deflators[closes] / deflators[calls])
