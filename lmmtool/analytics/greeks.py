"""The change in value that a trade's Greeks predict.

All second derivatives would take a price for each pair of quotes. So they are taken along the few directions in which
the moves at hand lie: for one day, its move of the curve and its move of the vols, which loses nothing.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from lmmtool.engines.model import required
from lmmtool.market.factors import Factor, curve_factors, vol_factors
from lmmtool.numerics.arrays import Array
from lmmtool.pricing.book import Book
from lmmtool.pricing.job import Direction
from lmmtool.pricing.results import TradeResult

Sizes = Mapping[Factor, float]  # in decimals
_MOST_DIRECTIONS = {True: 4, False: 2}  # of the curve, and of the vols; n in all cost n (n + 1) prices
_LEFT_OUT = 1e-3  # the share of the squared moves that needs no direction


def principal_directions(days: Sequence[Sizes]) -> tuple[Direction, ...]:
    """Orthonormal: the curve's, and then the vols'."""
    found: list[Direction] = []
    for on_curve, most in _MOST_DIRECTIONS.items():
        moving = (f for day in days for f, size in day.items() if size and (f.kind is None) == on_curve)
        if factors := list(dict.fromkeys(moving)):
            moves = np.array([[day.get(f, 0.0) / f.unit for f in factors] for day in days])
            _, lengths, axes = np.linalg.svd(moves, full_matrices=False)
            rest = np.cumsum(lengths[::-1] ** 2)[::-1]
            found += [dict(zip(factors, axis.tolist())) for axis in axes[rest > _LEFT_OUT * rest[0]][:most]]
    return tuple(found)


class Prediction:
    """For one move of a book's market, to second order."""

    def __init__(self, book: Book, sizes: Sizes, directions: Sequence[Direction]) -> None:
        units = {factor: size / factor.unit for factor, size in sizes.items()}
        tables = curve_factors(book.market), vol_factors(book.market, book.config.risk.by_strike)
        self._curve, self._vols = (np.array([units.get(factor, 0.0) for factor in table]) for table in tables)
        self._along = np.array([sum(w * units.get(f, 0.0) for f, w in each.items()) for each in directions])
        self._along_curve = self._along * [next(iter(each)).kind is None for each in directions]

    def on_curve(self, trade: TradeResult) -> float:
        """Delta and gamma."""
        return float(required(trade.delta).means @ self._curve) + _second_order(trade, self._along_curve)

    def on_vols(self, trade: TradeResult) -> float:
        """Vega, volga and vanna."""
        second = _second_order(trade, self._along) - _second_order(trade, self._along_curve)
        return float(required(trade.vega).means @ self._vols) + second


def _second_order(trade: TradeResult, along: Array) -> float:
    return 0.0 if trade.curvature is None else float(along @ trade.curvature @ along) / 2
