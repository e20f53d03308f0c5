"""A history as the levels of one market's quotes, day by day."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import compress

import numpy as np

from lmmtool.analytics.history.columns import Column, Weights, columns_of, own_columns, read_histories, weights_of
from lmmtool.base import notes
from lmmtool.base.errors import InputError, listing
from lmmtool.base.units import percent
from lmmtool.market.factors import BASIS_POINT, Factor, all_factors, curve_factors, level
from lmmtool.market.market import Market
from lmmtool.numerics.arrays import Array
from lmmtool.pricing.book import Book
from lmmtool.pricing.desk import Desk
from lmmtool.readers.market.history_table import Day, History
from lmmtool.spec.market import HistoryFile

_LARGEST_MOVE = 0.05  # of a curve quote, from one of its days to the next


@dataclass(frozen=True, eq=False)
class Levels:
    file: str
    headers: Sequence[str]
    columns: Sequence[Column]
    days: Sequence[date]
    offsets: Array  # [day, column]: each quote less today's. NaN where the file has none
    are_levels: bool  # or else the file has moves, and these are their sums

    def only(self, columns: Array) -> "Levels":
        kept = np.flatnonzero(columns).tolist()
        headers, some = [self.headers[n] for n in kept], [self.columns[n] for n in kept]
        return replace(self, headers=headers, columns=some, offsets=self.offsets[:, kept])

    def on(self, days: Array) -> "Levels":
        return replace(self, days=list(compress(self.days, days)), offsets=self.offsets[days])

    @property
    def tenors(self) -> Array:
        """Of the curve's columns. One that is of a whole curve has none, and counts as zero."""
        points = (
            [*(p[0] for p in each.points.values()), *(f.tenor for f in each.factors[:1] if not each.factors[1:])]
            for each in self.columns
        )
        return np.array([next(filter(None, some), 0.0) for some in points])

    @property
    def are_dated(self) -> Array:
        """Whether a column is of an instrument that has dates of its own, such as a future."""
        return np.array(
            [any(f.is_dated for f in each.factors) and len(each.factors) == 1 for each in self.columns], bool
        )

    def require_curve(self) -> None:
        if not self.are_on_curve.any():
            raise InputError(f"{self.file} has no column for the curve. Add its quotes.")

    def require_small_moves(self) -> None:
        moves = np.diff(self.offsets, axis=0) * self.are_on_curve
        for day, column in np.argwhere(np.abs(moves) > _LARGEST_MOVE).tolist():
            cause = f"{self.file}: {self.headers[column]} moves by {percent(moves[day, column])}"
            raise InputError(f"{cause} on {self.days[day + 1]}. Set unit: bp or unit: percent, or correct it.")

    @property
    def are_on_curve(self) -> Array:
        """A tenor that is no pillar is a point of the curve too."""
        return np.array([not each.factors or each.factors[0].is_on_curve for each in self.columns], bool)

    def weights(self, factors: Sequence[Factor]) -> Weights:
        """A quote without a column moves with its neighbours."""
        return weights_of(self.columns, [True] * len(self.columns), factors, True, self.are_levels)

    def curve_weights(self, market: Market) -> Array:
        """[quote, column]"""
        by_factor, none = self.weights(factors := curve_factors(market)).by_factor, np.zeros(len(self.columns))
        return np.array([by_factor.get(factor, none) for factor in factors])


def _dated(book: Book, history: History, places: list[int]) -> list[Day]:
    """As levels, in order. Moves are summed, and if they have no dates they are those of the days up to today."""
    days = [day._replace(values=day.values[places]) for day in history.days]
    days = [day for day in days if not np.isnan(day.values).all()]
    if history.are_levels:
        return days
    for day in (day for day in days if np.isnan(day.values).any()):
        raise InputError(
            f"{day.place}: a move is missing, so the later levels are unknown. Fill it in, or give levels."
        )
    calendar = book.timeline.calendar

    def before(day: date) -> date:
        return calendar.shift(day, -1) if calendar else day - timedelta({0: 3, 6: 2}.get(day.weekday(), 1))

    if not all(day.day for day in days):
        when = book.config.asof or date(2000, 1, 3)  # without dates, only the count of days matters
        for n in reversed(range(len(days))):
            days[n], when = days[n]._replace(day=when), before(when)
    days.sort(key=lambda each: each.day or date.min)
    first = days[0]._replace(day=before(days[0].day or date.min), values=0 * days[0].values)
    return [first, *(day._replace(values=sums) for day, sums in zip(days, np.cumsum([d.values for d in days], axis=0)))]


def _todays(book: Book, levels: Levels) -> Array:
    """Each column's level on `asof`: the history's own; or else the market's, if the column is of one quote; or else
    that of the last day before, or of the first after."""
    asof, found, unlike = book.config.asof or date.max, [], []
    for header, column, values in zip(levels.headers, levels.columns, levels.offsets.T):
        known = np.flatnonzero(~np.isnan(values))
        if not len(known):
            raise InputError(f"{levels.file}: '{header}' has no figure. Remove that column.")
        nearest = max((n for n in known.tolist() if levels.days[n] <= asof), default=int(known[0]))
        # A cap's level is the mean over its strikes, which is no column's.
        own = [
            f
            for f in column.factors
            if levels.are_levels and len(column.factors) == 1 and (f.kind != "caplet" or f.quote)
        ]
        quoted = level(book.market, own[0]) if own else values[nearest]
        found.append(values[nearest] if levels.days[nearest] == asof else quoted)
        unlike += [header] * bool(abs(found[-1] - quoted) > (own[0].unit if own else BASIS_POINT))
    if unlike:
        text = f"{levels.file}: on {asof} it differs from the market in {listing(unlike, 3)}. Only its moves are used."
        notes.warn("other_market", text, "Check that both are of the same quotes.")
    return np.array(found)


def levels_of(desk: Desk, sources: Sequence[HistoryFile], books: Sequence[Book] = ()) -> dict[str, Levels]:
    """For these books; by default, for those that it has quotes of."""
    (history, owners), file = read_histories(desk, sources), listing(source.file for source in sources)

    def own(book: Book) -> Levels:
        if not (names := own_columns(owners, book)):
            raise InputError(f"{file} has no column for {book.currency or 'the market'}. Add its quotes.")
        columns, days = columns_of(book, history, names), _dated(book, history, list(names))
        if prices := {f.name for f in all_factors(book.market) if f.is_price and any(f in c.factors for c in columns)}:
            raise InputError(f"{file} has quoted prices, which only `var` reads: {listing(prices, 3)}. Remove them.")
        values, dates = np.array([day.values for day in days]), [day.day or date.min for day in days]
        levels = Levels(
            file,
            [history.headers[n] for n in names],
            columns,
            dates,
            values.reshape(-1, len(names)),
            history.are_levels,
        )
        return replace(levels, offsets=levels.offsets - _todays(book, levels))

    return desk.each(own, books or [book for book in desk.books.values() if own_columns(owners, book)] or desk.traded)
