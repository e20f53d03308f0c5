"""A run of markets, on one path or several. Each day's is made from that day's quotes and from earlier days' alone."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.dates.calendar import Calendar
from lmmtool.dates.timeline import DatedTimeline
from lmmtool.engines.model import required
from lmmtool.market.ageing import fixed_before, with_implied_fixings
from lmmtool.market.grid import KINDS
from lmmtool.market.market import Market
from lmmtool.market.vols.source import VolQuotes
from lmmtool.pricing.book import Book

BUSINESS_WEEK = 5


class Past(NamedTuple):
    """Of one path."""

    fixed: Market  # which has the fixings of all its days
    bank: list[float]  # by day: what one unit has grown to, in deposits from each market's day to the next


def last_day(book: Book, usual: date) -> date:
    """Nothing happens after the trades' last payment."""
    calendar, end = required(book.timeline.calendar), book.config.backtest.end
    paid = calendar.day(max(contract.last_payment for contract in book.contracts.values()))
    if (day := min(usual if end is None else calendar.advance(calendar.asof, end), paid)) <= calendar.asof:
        remedy = "Give a later end, or trades that run on."
        raise InputError(f"it would end on {day}, which is not after market.asof. {remedy}", ("backtest", "end"))
    return day


def decision_days(book: Book, last: date) -> set[date]:
    """Of an American, the first and the last."""
    calendar, rights = required(book.timeline.calendar), (contract.right for contract in book.contracts.values())
    exercises = (
        each
        for right in rights
        if right
        for each in right.exercises[:: max(len(right.exercises) - 1, 1) if right.is_daily else 1]
    )
    return {day for each in exercises if (day := calendar.day(each.day)) <= last}


def visited(calendar: Calendar, days: Sequence[date], step: int, decisions: set[date]) -> list[int]:
    """The first day on or after each that is due, each decision's, and the last."""
    found, due = [], days[0]
    for n, day in enumerate(days):
        found += [n] * (day >= due or day in decisions or day == days[-1])
        due = calendar.shift(day, step) if day >= due else due
    return found


class Markets(ABC):
    """`days` are those that have a market, from today on. `stops` numbers those on which the book is valued."""

    paths = 1
    own_codes: frozenset[str] = frozenset()  # of the warnings about quotes that are not the user's

    def __init__(self, book: Book, today: Market, days: Sequence[date]) -> None:
        self.today, self.days, self._swap_tenors = today, days, book.swap_tenors
        self.calendar = required(today.timeline.calendar)
        self.stops = visited(self.calendar, days, book.config.backtest.rebalance, decision_days(book, days[-1]))
        self._past: tuple[int, Past] | None = None  # of the last path that was asked for

    @abstractmethod
    def curves_on(self, path: int, day: int) -> Market:
        """Its vols and fixings are not yet that day's."""

    @abstractmethod
    def vols_on(self, path: int, day: int) -> Mapping[str, VolQuotes]: ...

    def weight(self, path: int) -> float:
        """Which makes the paths' law that of the bank account's measure."""
        return 1.0

    def timeline_on(self, day: int) -> DatedTimeline:
        return DatedTimeline(Calendar(self.days[day], self.calendar.conventions), self.today.timeline.period)

    def past(self, path: int) -> Past:
        """A fixing that the market's file lacks is the forward on the last curve before it."""
        if (kept := self._past) is None or kept[0] != path:
            market, bank = self.today, [1.0]
            for day in range(1, len(self.days)):
                gap = (self.days[day] - self.days[day - 1]).days / 365
                bank.append(bank[-1] / float(market.curves.discount.discount(np.array(gap))))
                later = fixed_before(self.curves_on(path, day), market, date.max)
                market = with_implied_fixings(later, market, self._swap_tenors)
            kept = self._past = path, Past(market, bank)
        return kept[1]

    def on(self, path: int, day: int, with_vols: bool = True) -> Market:
        until = self.days[day] + timedelta(day == 0)  # today's fixing is known if the config has it
        market = fixed_before(self.curves_on(path, day), self.past(path).fixed if day else self.today, until)
        market = replace(market, vol_quotes=self.vols_on(path, day) if with_vols else {})
        # A surface that owes nothing to the curves need not be built again for each of their bumps.
        surfaces = {kind: market.surface(kind) for kind in filter(market.quotes, KINDS)}
        return replace(market, moved_surfaces={kind: each for kind, each in surfaces.items() if not each.reads_curves})
