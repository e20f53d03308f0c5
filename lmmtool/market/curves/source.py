"""The curves as a function of their quotes, whatever kind those are."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from lmmtool.base import limits
from lmmtool.dates.calendar import accrual
from lmmtool.dates.timeline import Timeline
from lmmtool.market.curves.bootstrap import Bootstrap
from lmmtool.market.curves.curve import Curve, Curves, Turn
from lmmtool.market.curves.instruments import index_tenor
from lmmtool.market.curves.interpolation import Interpolation
from lmmtool.market.index_names import family_and_term, index_name
from lmmtool.market.quotes import CurveQuote
from lmmtool.numerics.arrays import Array

_PER_YEAR = {"annual": 1, "semiannual": 2, "quarterly": 4}


@dataclass(frozen=True, eq=False)
class CurveSource:
    """`rates` are what a delta or a scenario moves: the quotes, or for discount factors their zero rates."""

    quotes: Sequence[CurveQuote]
    rates: Array
    times: Array
    timeline: Timeline
    discount: str
    projection: str
    compounding: str = "continuous"
    bootstrap: Bootstrap | None = None
    dated: date | None = None
    schemes: Mapping[str, Interpolation | None] = field(default_factory=dict)  # of curves given by their pillars
    turns: tuple[Turn, ...] = ()  # of such a discount curve

    def curves(self, rates: Array) -> Curves:
        if self.bootstrap:
            every = self.bootstrap.curves(rates)
        elif self.quotes[0].instrument == "flat_forward":
            schedule = self.timeline.standard(self.timeline.period, limits.YEARS)
            logs = -np.cumsum(np.log1p(rates[0] * schedule.accruals))
            logs += logs[0] / (schedule.times[1] - schedule.times[0]) * schedule.times[0]
            every = [self._curve(self.discount, schedule.times[1:], logs)]
        else:
            names = np.array([quote.curve for quote in self.quotes])
            logs = -self._spans * rates
            if self.compounding == "simple":
                logs = -np.log1p(np.maximum(-logs, -0.999))
            elif per_year := _PER_YEAR.get(self.compounding):
                logs = -self._spans * per_year * np.log1p(rates / per_year)
            every = [self._curve(n, self.times[names == n], logs[names == n]) for n in dict.fromkeys(names.tolist())]
        named = {curve.name: curve for curve in every}
        by_tenor = {tenor: named[name] for tenor, name in self._term_curves.items()}
        currency = self.timeline.calendar.conventions.currency if self.timeline.calendar else ""
        by_index = {index_name(name, currency): curve for name, curve in named.items()}
        return Curves(tuple(every), named[self.discount], named[self.projection], by_tenor, by_index)

    @cached_property
    def _spans(self) -> Array:
        """The pillars' times by the day counts of their zero rates."""
        spans = self.times.copy()
        for n, quote in enumerate(self.quotes):
            if quote.day_count and self.dated:
                spans[n] = accrual(quote.day_count, self.dated, self.dated + timedelta(days=round(365 * spans[n])))
        return spans

    @cached_property
    def _term_curves(self) -> dict[float, str]:
        """Of two with one term, that which is named after the market's index. A discount curve counts only if it is."""
        if (calendar := self.timeline.calendar) is None:
            return {}

        def family(name: str) -> str:
            return family_and_term(index_name(name, calendar.conventions.currency))[0]

        own, names = family(calendar.conventions.index), dict.fromkeys(quote.curve for quote in self.quotes)
        ranked = sorted(names, key=lambda name: family(name) == own)
        tenors = {n: index_tenor(n, self.quotes, calendar) for n in ranked if n != self.discount or family(n) == own}
        return {round(tenor, 6): name for name, tenor in tenors.items() if tenor}

    def years(self, quote: CurveQuote) -> float:
        """A quote's maturity as it is quoted, or for a date its time."""
        return float(self.times[self.quotes.index(quote)]) if isinstance(quote.end, date) else quote.end

    def _curve(self, name: str, times: Array, logs: Array) -> Curve:
        dates = self.dated and tuple(self.dated + timedelta(days=round(365 * time)) for time in times)
        return Curve(name, times, logs, dates or None, self.schemes.get(name), self.turns * (name == self.discount))
