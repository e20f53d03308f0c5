"""Curves that are given whole, and not by quotes. Their risk factors are zero rates at a few tenors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmmtool.dates.timeline import DatedTimeline
from lmmtool.market.curves.curve import Curve, Curves
from lmmtool.market.curves.source import CurveSource
from lmmtool.market.quotes import CurveQuote
from lmmtool.numerics.arrays import Array


def with_log_factors(curves: Curves, times: Array, logs: Array) -> Curves:
    """Every discount factor times another curve's, which is log-linear between these pillars."""
    other = Curve("", times, logs)

    def times_other(curve: Curve) -> Curve:
        pillars = np.union1d(curve.times.round(9), times.round(9))
        return Curve(curve.name, pillars, curve.log_discount(pillars) + other.log_discount(pillars))

    return curves.mapped(times_other)


@dataclass(frozen=True, eq=False, kw_only=True)
class KeyRates(CurveSource):
    """A key rate moves all the curves alike, so that their basis stays."""

    whole: Curves

    @staticmethod
    def of(whole: Curves, tenors: list[float], timeline: DatedTimeline) -> "KeyRates":
        times, name = np.array([timeline.time_of(tenor) for tenor in tenors]), whole.projection.name
        rates = -whole.projection.log_discount(times) / times
        quotes = [CurveQuote(name, "zero_rate", 0.0, *terms, name) for terms in zip(tenors, rates.tolist())]
        return KeyRates(quotes, rates, times, timeline, whole.discount.name, name, whole=whole)

    @cached_property
    def _with_pillars(self) -> Curves:
        return with_log_factors(self.whole, self.times, 0 * self.times)

    def curves(self, rates: Array) -> Curves:
        shift = Curve("", self.times, (self.rates - rates) * self.times)
        return self._with_pillars.mapped(
            lambda c: Curve(c.name, c.times, c.log_discounts + shift.log_discount(c.times))
        )
