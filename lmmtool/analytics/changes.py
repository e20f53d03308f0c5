"""A trade's change in value between two valuations, and the noise that their calibrations leave in it.

A simulation gives its Sobol dimensions to the steps that carry most variance. A nearby model may rank those otherwise,
and its corrections then have other noise. A simulated change shows that in its standard error; a formula's has none.
"""

from typing import NamedTuple

import numpy as np

from lmmtool.base import notes
from lmmtool.calibration.fit import Corrections
from lmmtool.pricing.estimates import ZERO, Estimate
from lmmtool.pricing.results import Pair, TradeResult
from lmmtool.pricing.runner import BookResult
from lmmtool.products.contract import Exercise
from lmmtool.products.position import Cash

_MOST_NOISE = 4.0  # standard errors: corrections that differ by more have followed the market
_NOTICEABLE = 0.1  # of the change


class Value(NamedTuple):
    price: Estimate = ZERO
    cash: Cash = Cash()  # since the first day
    corrections: Corrections | None = None
    exercise: Exercise | None = None  # that is taken to have been made since

    @staticmethod
    def of(trade: TradeResult, cash: Cash = Cash()) -> "Value":  # noqa: B008
        return Value(trade.price, cash, trade.corrections)

    @property
    def with_cash(self) -> Estimate:
        return Estimate(self.price.replicates + self.cash.amount)


def values_of(valued: BookResult) -> dict[Pair, Value]:
    return {pair: Value.of(trade) for pair, trade in valued.trades.items()}


def warn_of_refit_noise(pair: Pair, before: Value, after: Value) -> None:
    """An option's price is taken to move in proportion to its vol."""
    if before.corrections is None or after.corrections is None:
        return
    noise, change = _MOST_NOISE * before.corrections.noise, (after.with_cash - before.with_cash).mean
    if before.corrections.factors.shape == after.corrections.factors.shape:
        noise = min(noise, float(np.abs(after.corrections.factors / before.corrections.factors - 1).max()))
    if change and noise * abs(before.price.mean) > _NOTICEABLE * abs(change):
        with notes.prefixed(notes.model(pair[0])), notes.prefixed(notes.product(pair[1])):
            notes.warn(
                "refit_noise",
                "its change in value may be largely noise, which no standard error shows: each calibration is "
                f"corrected by a simulation, and those corrections differ by up to {100 * noise:.2g}% of a vol.",
                "For so small a move use vega and delta, or raise simulation.paths.",
                amount=noise * before.price.mean,
            )
