"""The index over a period: a term rate, or overnight rates compounded or averaged, from fixings and the curve."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.dates.calendar import Calendar, accrual
from lmmtool.market.curves.curve import Curves
from lmmtool.numerics.arrays import Array


class Observation(NamedTuple):
    """How overnight rates make up a period's rate."""

    lookback: int = 0
    shifted: bool = False
    lockout: int = 0
    averaged: bool = False
    continuous: bool = False  # days to come are averaged as a continuous rate (Takada), not day by day


class IndexRate(NamedTuple):
    start: float
    end: float
    day: float | None  # when a term rate fixes; None for overnight rates, which are known only in arrears
    observation: Observation = Observation()
    tenor: float | None = None  # of a term rate that is not the market's own
    resets: tuple["IndexRate", ...] = ()  # the term rates that compound to this one


class _Piece(NamedTuple):
    """A stretch with one rate: the fixing of `day` if that is known, or else the curve's from `start` to `end`."""

    day: date | None
    start: float
    end: float
    length: float  # of that forward, by the index's day count
    weight: float  # the time for which it accrues


def _term_pieces(calendar: Calendar | None, rate: IndexRate) -> Iterator[_Piece]:
    for reset in rate.resets or (rate,):
        if calendar is None:
            yield _Piece(None, reset.start, reset.end, reset.end - reset.start, reset.end - reset.start)
            continue
        assert reset.day is not None
        length = accrual(calendar.conventions.float_day_count, calendar.day(reset.start), calendar.day(reset.end))
        yield _Piece(calendar.day(reset.day), reset.start, reset.end, length, length)


def _overnight_pieces(calendar: Calendar, rate: IndexRate) -> Iterator[_Piece]:
    """A holiday takes the rate of the business day before it."""
    how, day_count = rate.observation, calendar.conventions.float_day_count
    start, end = calendar.day(rate.start), calendar.day(rate.end)
    if how.shifted:
        start, end = calendar.shift(start, -how.lookback), calendar.shift(end, -how.lookback)
    lookback = 0 if how.shifted else how.lookback
    # Plain compounding telescopes, so beyond today one forward stands for all the days.
    telescopes = not (lookback or how.lockout or how.averaged)
    last = min(max(calendar.first_business_day, start), end) if telescopes else end
    if last > start:
        first = calendar.adjust(start, "preceding")
        days = calendar.business_days(calendar.shift(first, -lookback), calendar.shift(last, 0))
        edges = [start, *days[lookback + 1 : -1], last]
        for n, (begins, ends) in enumerate(pairwise(edges)):
            fixing = max(min(n, len(edges) - 2 - how.lockout), 0)
            day, following = days[fixing], days[fixing + 1]
            times = calendar.time(day), calendar.time(following)
            yield _Piece(day, *times, accrual(day_count, day, following), accrual(day_count, begins, ends))
    if last < end:
        length = accrual(day_count, last, end)
        yield _Piece(None, calendar.time(last), calendar.time(end), length, length)


class IndexRates:
    """Rates laid out once, so that on a bumped curve they cost a few array operations."""

    def __init__(
        self,
        calendar: Calendar | None,
        rates: Sequence[IndexRate],
        fixings: Mapping[date, float],
        strict: bool = True,
        term_fixings: Mapping[float, Mapping[date, float]] | None = None,
    ) -> None:
        """Unless `strict`, a missing fixing counts as zero."""
        self._averaged = np.array([rate.observation.averaged for rate in rates], bool)
        self._by_day = self._averaged & ~np.array([rate.observation.continuous for rate in rates], bool)
        lengths, self._accrued = [0.0] * len(rates), np.zeros(len(rates))
        self.has_fixed = False  # whether any part of any rate has
        projected = []
        for n, rate in enumerate(rates):
            in_arrears = rate.day is None
            past = term_fixings.get(round(rate.tenor or 0, 6), fixings) if term_fixings else fixings
            pieces = _overnight_pieces(calendar, rate) if calendar and in_arrears else _term_pieces(calendar, rate)
            for piece in pieces:
                lengths[n] += piece.weight
                day = piece.day
                # Today's overnight rate is published tomorrow; today's term rate may be out already.
                if (
                    calendar
                    and day
                    and (day < calendar.asof or (day == calendar.asof and not in_arrears and day in past))
                ):
                    if strict and day not in past:
                        raise InputError(f"it needs the fixing of {day}. Add it to the file given as market.fixings.")
                    interest, self.has_fixed = past.get(day, 0.0) * piece.weight, True
                    self._accrued[n] += interest if self._averaged[n] else np.log1p(interest)
                else:
                    projected.append((n, piece.start, piece.end, piece.weight / piece.length))
        owners, starts, ends, self._scales = np.array(projected).reshape(-1, 4).T
        self._owners, self._lengths = owners.astype(int), np.array(lengths)
        self.known = np.bincount(self._owners, minlength=len(rates)) == 0
        self._by_day = self._by_day[self._owners]
        windows = np.array([starts, ends])
        tenors = [rate.tenor for rate in rates]
        pieces_of = {tenor: np.array([other == tenor for other in tenors])[self._owners] for tenor in set(tenors)}
        self._of_tenor = {tenor: (pieces, windows[:, pieces]) for tenor, pieces in pieces_of.items()}

    def on(self, curves: Curves) -> tuple[Array, Array]:
        """Each rate, and its slope in the ratio of the bonds at its two ends, each over its price today."""
        growths = np.empty(len(self._owners))
        for tenor, (pieces, windows) in self._of_tenor.items():
            starts, ends = curves.projecting(tenor).log_discount(windows.ravel()).reshape(2, -1)
            growths[pieces] = starts - ends
        interest = np.expm1(growths) * self._scales
        parts = np.where(self._by_day, interest, np.log1p(interest))
        sums = self._accrued + np.bincount(self._owners, parts, len(self._accrued))
        totals = np.where(self._averaged, sums, np.expm1(sums))
        return totals / self._lengths, ~self.known * np.where(self._averaged, 1.0, 1 + totals) / self._lengths
