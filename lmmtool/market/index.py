"""The index over a period: a term rate, or overnight rates compounded or averaged, from fixings and the curve."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.base.units import label
from lmmtool.dates.accruing import FixingDays
from lmmtool.dates.calendar import Calendar, accrual
from lmmtool.dates.schedule import compounding_time
from lmmtool.market.curves.curve import Curves
from lmmtool.market.index_names import index_calendar
from lmmtool.numerics.arrays import Array, tail_sums

TENORS = tuple(round(years, 6) for years in (7 / 365, 1 / 12, 0.25, 0.5, 1.0))  # for which term rates are published


class Observation(NamedTuple):
    """How overnight rates, or several term rates, make up a period's rate."""

    lookback: int = 0
    shifted: bool = False
    lockout: int = 0
    averaged: bool = False
    continuous: bool = False  # days to come are averaged as a continuous rate (Takada), not day by day
    floor: float | None = None  # on each day that has fixed. On the days to come it is an option, and a flow of its own
    spread: float = 0.0  # which compounds too. The period's rate holds only the interest on it
    flat: bool = False  # whether the spread's interest compounds at the rate alone


class Neighbour(NamedTuple):
    """One of the tenors between which a stub's rate is interpolated."""

    share: float
    tenor: float | None  # None for the market's own
    end: float  # of its forward
    curve: float | None  # the tenor whose curve gives that


class IndexRate(NamedTuple):
    start: float
    end: float
    day: float | None  # when a term rate fixes; None for overnight rates, which are known only in arrears
    observation: Observation = Observation()
    tenor: float | None = None  # of a term rate that is not the market's own
    resets: tuple["IndexRate", ...] = ()  # the term rates that compound to this one
    neighbours: tuple[Neighbour, ...] = ()
    displaced: bool = False  # a term rate in arrears, or overnight rates in advance: it is not paid at its own end
    other: str | None = None  # its index, if that is not the market's, nor another term of that
    agreed: tuple[tuple[date, float], ...] = ()  # the trade's own past fixings, which come before the market's


class _Piece(NamedTuple):
    """A stretch with one rate: the fixing of `day` if that is known, or else the curve's from `start` to `end`."""

    day: date | None
    start: float
    end: float
    length: float  # of that forward, by the index's day count
    weight: float  # the time for which it accrues
    tenor: float | None = None  # whose fixings it takes
    curve: float | None = None  # the tenor whose curve it takes


def _term_pieces(calendar: Calendar | None, rate: IndexRate) -> Iterator[_Piece]:
    for reset in rate.resets or (rate,):
        if calendar is None:
            yield _Piece(None, reset.start, reset.end, reset.end - reset.start, reset.end - reset.start)
            continue
        assert reset.day is not None
        day, start, day_count = calendar.day(reset.day), calendar.day(reset.start), calendar.conventions.float_day_count
        weight = accrual(day_count, start, calendar.day(reset.end))
        for share, tenor, end, curve in reset.neighbours or [(1.0, rate.tenor, reset.end, rate.tenor)]:
            length = accrual(day_count, start, calendar.day(end))
            yield _Piece(day, reset.start, end, length, share * weight, tenor, curve)


def _overnight_pieces(calendar: Calendar, rate: IndexRate) -> Iterator[_Piece]:
    """A holiday takes the rate of the business day before it."""
    how, day_count = rate.observation, calendar.conventions.float_day_count
    start, end = calendar.day(rate.start), calendar.day(rate.end)
    if how.shifted:
        start, end = calendar.shift(start, -how.lookback), calendar.shift(end, -how.lookback)
    lookback = 0 if how.shifted else how.lookback
    # Plain compounding telescopes, so beyond today one forward stands for all the days.
    telescopes = not (lookback or how.lockout or how.averaged or how.spread) and how.floor is None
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


def fixing_days(calendar: Calendar, rate: IndexRate) -> FixingDays:
    """Of overnight rates. Today's is taken from the curve, and does not move."""
    by_day = rate._replace(observation=rate.observation._replace(averaged=True))
    times, weights = np.reshape([(each.start, each.weight) for each in _overnight_pieces(calendar, by_day)], (-1, 2)).T
    return FixingDays(times[times > 0], tail_sums(weights)[times > 0] / weights.sum())


def variance_time(calendar: Calendar, rate: IndexRate) -> float:
    """Over which a caplet vol applies to overnight rates."""
    how = rate.observation
    start, end = (calendar.shift(calendar.day(t), -how.lookback) if how.lookback else calendar.day(t) for t in rate[:2])
    time = compounding_time(calendar, start, end)
    if not (how.lockout and time):
        return time
    unlocked = fixing_days(calendar, rate._replace(observation=how._replace(lockout=0))).variance_time
    return time * fixing_days(calendar, rate).variance_time / unlocked if unlocked else 0.0


def days_to_come(calendar: Calendar, rate: IndexRate) -> tuple[Array, Array, Array]:
    """Of a floored overnight rate's fixings from today on: the time of each, its accrual, and the days in that."""
    pieces = [piece for piece in _overnight_pieces(calendar, rate) if piece.start >= 0]
    starts, ends, lengths, weights = np.reshape([piece[1:5] for piece in pieces], (-1, 4)).T
    return starts, weights, np.maximum(np.rint(365 * (ends - starts) * weights / lengths), 1).astype(int)


class IndexRates:
    """Rates laid out once, so that on a bumped curve they cost a few array operations."""

    def __init__(
        self,
        calendar: Calendar | None,
        rates: Sequence[IndexRate],
        fixings: Mapping[date, float],
        strict: bool = True,
        term_fixings: Mapping[float, Mapping[date, float]] | None = None,
        other_fixings: Mapping[str, Mapping[date, float]] | None = None,
    ) -> None:
        """Unless `strict`, a missing fixing counts as zero."""
        hows = [rate.observation for rate in rates]
        self._averaged = np.array([how.averaged for how in hows], bool)
        self._summed = self._averaged | np.array([bool(rate.neighbours) for rate in rates], bool)
        self._spreads, flat = np.array([how.spread for how in hows]), np.array([how.flat for how in hows], bool)
        lengths, self._margins = [0.0] * len(rates), np.zeros(len(rates))  # the interest of a flat spread so far
        self.accrued = np.zeros(len(rates))  # by what has fixed: the log of its growth, or its interest if averaged
        self.has_fixed = False  # whether any part of any rate has
        projected, curves = [], []
        for n, (rate, how) in enumerate(zip(rates, hows)):
            overnight, days = (
                rate.day is None,
                index_calendar(calendar, rate.other) if calendar and rate.other else calendar,
            )
            own, agreed = (other_fixings or {}).get(rate.other, {}) if rate.other else fixings, dict(rate.agreed)
            for piece in _overnight_pieces(days, rate) if days and overnight else _term_pieces(days, rate):
                lengths[n] += piece.weight
                day, past = piece.day, own
                if piece.tenor:  # a stub is between two tenors' rates, so the market's own cannot stand for them
                    past = (term_fixings or {}).get(round(piece.tenor, 6), {} if rate.neighbours else fixings)
                past = agreed if day in agreed else past
                # Today's overnight rate is published tomorrow; today's term rates may be out already.
                is_out = not overnight and (day in past or (rate.neighbours and day in fixings))
                if not (calendar and day and (day < calendar.asof or (day == calendar.asof and is_out))):
                    projected.append((n, piece.start, piece.end, piece.weight / piece.length, piece.weight))
                    curves.append(rate.other or piece.curve)
                    continue
                if strict and day not in past:
                    name = f"{label(piece.tenor)} " if piece.tenor and rate.neighbours else ""
                    name, kind = (f"{rate.other} ", "index") if rate.other else (name, "tenor")
                    remedy = "Add it to the file given as market.fixings" + f", under that {kind}'s name" * bool(name)
                    raise InputError(f"it needs the {name}fixing of {day}. {remedy}.")
                fixing, self.has_fixed = past.get(day, 0.0), True
                interest = piece.weight * (fixing if how.floor is None else max(fixing, how.floor))
                if how.flat:
                    self._margins[n] += self._margins[n] * interest + how.spread * piece.weight
                else:
                    interest += how.spread * piece.weight
                self.accrued[n] += interest if self._summed[n] else np.log1p(interest)
        owners, starts, ends, self._scales, weights = np.array(projected).reshape(-1, 5).T
        self._owners, self.lengths = owners.astype(int), np.array(lengths)
        self.known = np.bincount(self._owners, minlength=len(rates)) == 0
        self._by_day = (self._summed & ~np.array([how.continuous for how in hows], bool))[self._owners]
        self._added = (self._spreads * ~flat)[self._owners] * weights
        self._flat = (self._spreads * flat)[self._owners] * weights if flat.any() else None
        windows = np.array([starts, ends])
        pieces_of = {tenor: np.array([other == tenor for other in curves]) for tenor in set(curves)}
        self._of_tenor = {tenor: (pieces, windows[:, pieces]) for tenor, pieces in pieces_of.items()}

    def on(self, curves: Curves) -> tuple[Array, Array]:
        """Each rate, and its slope in the ratio of the bonds at its two ends, each over its price today."""
        owners, count = self._owners, len(self.accrued)
        growths = np.empty(len(owners))
        for tenor, (pieces, windows) in self._of_tenor.items():
            starts, ends = curves.projecting(tenor).log_discount(windows.ravel()).reshape(2, -1)
            growths[pieces] = starts - ends
        interest = np.expm1(growths) * self._scales + self._added
        parts = np.where(self._by_day, interest, np.log1p(interest))
        to_come = np.bincount(owners, parts, count)
        totals = np.where(self._summed, self.accrued + to_come, np.expm1(self.accrued + to_come))
        if self._flat is not None:
            later = np.cumsum(to_come)[owners] - np.cumsum(parts)  # the log of each piece's growth until it is paid
            totals += self._margins * np.exp(to_come) + np.bincount(owners, self._flat * np.exp(later), count)
        slopes = ~self.known * np.where(self._averaged, 1.0, 1 + totals) / self.lengths
        return totals / self.lengths - self._spreads, slopes
