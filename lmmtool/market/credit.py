"""A party's chance of default: hazard rates that are constant between the maturities of its CDS quotes.

A CDS is the standard contract. Its premium is paid on the 20th of March, June, September and December, on ACT/360, and
accrues until a default. Its par spread is the clean one, with premium and protection both from today.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.base.units import Time, whole_months
from lmmtool.dates.calendar import Calendar, add_months
from lmmtool.market.market import Market
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.roots import decreasing_root

_PIECES = 13  # of a premium period, for the time of default
_HIGHEST = 50.0  # hazard rate


class CdsQuote(NamedTuple):
    label: str
    maturity: float
    value: float  # the par spread
    place: str


def cds_maturity(calendar: Calendar | None, when: Time) -> float:
    """A tenor counts from the 20th of June or December, and rolls on to the next of those three months before it."""
    if calendar is None:
        if isinstance(when, date):
            raise InputError("a CDS's maturity is a date, which needs a dated market. Write its tenor, as in 5Y.")
        return when
    if isinstance(when, date):
        return calendar.time(when)
    if (months := whole_months(when)) is None or months % 3:
        return round(365 * when) / 365
    rolls = (date(calendar.asof.year + years, month, 20) for years in (-1, 0) for month in (3, 9))
    return calendar.time(add_months(max(day for day in rolls if day <= calendar.asof), 3 + months))


class Survival(NamedTuple):
    ends: Array  # of each hazard rate but the last, which goes on
    hazards: Array

    def __call__(self, times: Array) -> Array:
        spans = np.diff(np.minimum.outer(times, np.concatenate([[0.0], self.ends, [np.inf]])), axis=-1)
        return np.asarray(np.exp(-spans @ self.hazards))


NEVER = Survival(np.zeros(0), np.zeros(1))


class _Cds:
    def __init__(self, market: Market, maturity: float) -> None:
        if calendar := market.timeline.calendar:
            first, last = date(calendar.asof.year, 3, 20), calendar.day(maturity)
            days = (add_months(first, 3 * n) for n in range(4 * (last.year - first.year + 1)))
            inner, self._a_year = [calendar.time(calendar.shift(day, 0)) for day in days if day < last], 365 / 360
        else:
            inner, self._a_year = (maturity - np.arange(0.25, maturity, 0.25)[::-1]).tolist(), 1.0
        edges = np.array([0.0, *(time for time in inner if 0 < time < maturity), maturity])
        self._times = edges[:-1, None] + np.diff(edges)[:, None] * np.linspace(0, 1, _PIECES + 1)  # [period, edge]
        middles, discount = (self._times[:, 1:] + self._times[:, :-1]) / 2, market.curves.discount.discount
        self._discounts, self._accrued = discount(middles.ravel()).reshape(middles.shape), middles - edges[:-1, None]
        self._premiums = np.diff(edges) * discount(edges[1:])

    def spread(self, survival: Survival, recovery: float) -> float:
        alive = survival(self._times)
        defaults = -np.diff(alive, axis=1) * self._discounts
        annuity = self._a_year * (self._premiums @ alive[:, -1] + np.sum(defaults * self._accrued))
        return float((1 - recovery) * defaults.sum() / annuity)


@dataclass(frozen=True, eq=False)
class Credit:
    name: str
    recovery: float
    hazard_rate: float = 0.0  # without quotes
    quotes: Sequence[CdsQuote] = ()  # by maturity

    def survival(self, market: Market) -> Survival:
        survival = Survival(np.zeros(0), np.array([self.hazard_rate]))
        for n in range(len(self.quotes)):
            survival = self._extended(Survival(self._maturities[:n], survival.hazards[:n]), self.quotes[n], market)
        return survival

    @property
    def _maturities(self) -> Array:
        return np.array([quote.maturity for quote in self.quotes])

    def _extended(self, earlier: Survival, quote: CdsQuote, market: Market) -> Survival:
        cds = _Cds(market, quote.maturity)

        def curve(hazard: float) -> Survival:
            return earlier._replace(hazards=np.append(earlier.hazards, hazard))

        def shortfall(hazard: float) -> float:
            return quote.value - cds.spread(curve(hazard), self.recovery)

        hazard = decreasing_root(shortfall, quote.value / (1 - self.recovery), 0.01, 0.0, _HIGHEST)
        if abs(miss := shortfall(hazard)) > 1e-9:
            low, high = (
                "so far below the earlier quotes that it needs a negative hazard rate",
                "too high for any hazard rate",
            )
            raise InputError(
                f"{quote.place}: {quote.label} is {low if miss < 0 else high}. Check the spreads and the recovery."
            )
        return curve(hazard)

    def spreads(self, market: Market) -> list[float]:
        """Its quotes, repriced."""
        survival = self.survival(market)
        return [_Cds(market, quote.maturity).spread(survival, self.recovery) for quote in self.quotes]

    def moved(self, size: float, first: int = 0) -> "Credit":
        """Its quotes from the `first` on, or its hazard rate."""
        quotes = [quote._replace(value=quote.value + size * (n >= first)) for n, quote in enumerate(self.quotes)]
        return replace(self, hazard_rate=self.hazard_rate + size, quotes=quotes)
