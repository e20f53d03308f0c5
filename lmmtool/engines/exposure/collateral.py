"""What collateral leaves uncovered of a netting set's value.

The collateral at a close-out is what was called for a margin period before. Calls are daily. A minimum transfer makes
each depend on those before, so the value is then walked from one simulated day to the next along a Brownian bridge, at
the vol that its change between them has across the paths.
"""

from typing import NamedTuple

import numpy as np

from lmmtool.numerics.arrays import Array, Value
from lmmtool.numerics.compiler.jit import lean_kernel
from lmmtool.numerics.sobol import TILE, Tiles
from lmmtool.numerics.vector_math import hashed_word, split_mix
from lmmtool.products.payoff import positive

BUSINESS_DAYS = 252
_FIRST_NAME = 2**40  # beyond those of the bonds' bridge


class Agreement(NamedTuple):
    their_threshold: float
    own_threshold: float
    minimum_transfer: float
    independent_amount: float  # that we hold
    margin_period: int  # business days

    def called(self, values: Value) -> Value:
        return positive(values - self.their_threshold) - positive(-values - self.own_threshold)

    def held(self, values: Value, times: Array, tiles: Tiles) -> Value:
        """[time, path], without the independent amount. The times rise. Under a minimum transfer they start today, and
        lie on both sides of each large payment. The values are undiscounted."""
        if not self.minimum_transfer:
            return self.called(values)
        given, balances = np.ascontiguousarray(values, float), np.empty(np.shape(np.asarray(values)))
        days = np.maximum(np.rint(BUSINESS_DAYS * np.diff(times, prepend=0.0)), 1).astype(int)
        vols = np.diff(given, axis=0, prepend=given[:1]).std(axis=1) / np.sqrt(days)
        terms = float(self.their_threshold), float(self.own_threshold), float(self.minimum_transfer)
        _walk(given, days, vols, *terms, *tiles, np.empty(TILE), balances)
        return balances


@lean_kernel
def _walk(
    values: Array,
    days: Array,
    vols: Array,
    theirs: float,
    ours: float,
    least: float,
    seeds: Array,
    offsets: Array,
    value: Array,
    balances: Array,
) -> None:
    for tile in range(len(seeds)):
        name, first = _FIRST_NAME, tile * TILE
        for time in range(len(values)):
            end, held = values[time, first : first + TILE], balances[time, first : first + TILE]
            for p in range(TILE):
                value[p] = values[max(time - 1, 0), first + p]
                held[p] = balances[time - 1, first + p] if time else 0.0
            for left in range(days[time], 0, -1):
                name += 1
                key = np.uint32(split_mix(seeds[tile], name) + np.uint64(offsets[tile]))
                size = vols[time] * np.sqrt(6 * (left - 1) / left) / 65536
                for p in range(TILE):
                    # The sum of two uniform numbers stands for a day's normal one.
                    word = hashed_word(np.uint32(key + p))
                    shock = np.int32(word >> np.uint32(16)) + np.int32(word & np.uint32(65535)) - 65535
                    value[p] += (end[p] - value[p]) / left + size * shock
                    called = max(value[p] - theirs, 0.0) - max(-value[p] - ours, 0.0)
                    held[p] = called if abs(called - held[p]) >= least else held[p]
