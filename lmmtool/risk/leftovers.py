"""What a price would gain if a bumped fit also solved the conditions that it has left over.

By the implicit function theorem that is linear in their residuals, with weights that serve every bump. The weights
come from moving each unknown in turn. A coarser lattice will not do for that: the correction can exceed the vega.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from lmmtool.base import notes
from lmmtool.base.workers import current_workers
from lmmtool.numerics.arrays import Array
from lmmtool.risk.valuation import Valuation

_STEP = 1e-4  # of an unknown


def _residuals_and_prices(valuation: Valuation, trades: Sequence[int], moves: Array) -> Array:
    assert valuation.fit.leftover is not None
    with notes.collect():
        other = valuation.bumped(valuation.job.market, linear=True)
        other.fit, residuals = valuation.fit.leftover.moved(moves)
        return np.concatenate([residuals, *(price.replicates for price in other.prices(trades))])


def leftover_weights(valuation: Valuation, trades: Sequence[int]) -> Array:
    """[trade, residual]"""
    assert valuation.fit.leftover is not None
    count = len(valuation.fit.leftover.residuals)
    moves = list(_STEP * np.eye(count + 1, count, -1))
    found = current_workers().map_bumps(partial(_residuals_and_prices, valuation, trades), moves)
    middle, *moved = notes.progress(found, "The fit's response", len(moves))
    changes = np.reshape(moved, (count, len(middle))) - middle
    return np.asarray(-np.linalg.solve(changes[:, :count], changes[:, count:]).T)
