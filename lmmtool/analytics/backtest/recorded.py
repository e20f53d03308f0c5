"""The markets of a history: today's instruments, at each later day's quotes."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from lmmtool.analytics.backtest.markets import BUSINESS_WEEK, Markets, decision_days, last_day
from lmmtool.analytics.history.levels import Levels
from lmmtool.analytics.history.stale import carried_forward, is_stale
from lmmtool.base import notes
from lmmtool.base.errors import InputError, listing
from lmmtool.engines.model import required
from lmmtool.market.factors import curve_factors, outright, vol_factors
from lmmtool.market.market import Market
from lmmtool.market.moves import requoted_vols
from lmmtool.market.vols.source import VolQuotes
from lmmtool.pricing.book import Book
from lmmtool.readers.market.curves import requoted_curves

_SHORTEST = 0.2  # years: a shorter rate may well stay for weeks


class Recorded(Markets):
    def __init__(self, book: Book, levels: Levels) -> None:
        calendar, self._spec, self._file = required(book.timeline.calendar), book.spec.curve, levels.file
        levels.require_curve()
        if levels.days[-1] <= calendar.asof:
            remedy = "Set market.asof to the day on which the backtest begins."
            raise InputError(f"{levels.file} has no day after market.asof, {calendar.asof}. {remedy}")
        last = min(last_day(book, levels.days[-1]), levels.days[-1])
        rows = [n for n, day in enumerate(levels.days) if calendar.asof < day <= last and calendar.adjust(day) == day]
        gaps = [n for n in rows if np.isnan(levels.offsets[n, levels.are_on_curve]).any()]
        if not (rows := sorted(set(rows) - set(gaps))):
            raise InputError(f"{levels.file} has no whole curve from {calendar.asof} to {last}. Fill its days in.")
        quoted = [calendar.asof, *(levels.days[n] for n in rows)]
        offsets = np.vstack([np.zeros(len(levels.columns)), levels.offsets[rows]])
        super().__init__(book, book.market, sorted({*quoted, *decision_days(book, quoted[-1])}))
        self._offsets = carried_forward(offsets)[[bisect_right(quoted, day) - 1 for day in self.days]]
        self._on_curve = levels.curve_weights(book.market)
        self._on_vols = levels.weights(vol_factors(book.market, by_strike=True)).by_factor
        replace(levels, days=self.days, offsets=self._offsets).require_small_moves()
        curve = replace(levels, offsets=offsets).only(levels.are_on_curve & ~(levels.tenors < _SHORTEST))
        stale, longest = is_stale(curve.offsets, curve.tenors), 2 * max(book.config.backtest.rebalance, BUSINESS_WEEK)
        faults = {
            "these days lack a curve quote, and are left out": [levels.days[n] for n in gaps],
            "a vol keeps its last figure on": [day for day, row in zip(quoted, offsets) if np.isnan(row).any()],
            "these decisions are taken on the last quotes before them": sorted(set(self.days) - set(quoted)),
            "a quote looks stale, and is used, on": [day for day, row in zip(quoted, stale) if row.any()],
            "a step is longer than the others, for lack of days, up to": [
                later for day, later in pairwise(quoted) if later > calendar.shift(day, longest)
            ],
        }
        for fault, days in (each for each in faults.items() if each[1]):
            notes.warn(
                "history_gaps", f"{levels.file}: {fault}: {listing(days, 3)}.", "Fill those days in, or correct them."
            )
        if book.config.backtest.end is not None and (wanted := last_day(book, last)) > calendar.shift(quoted[-1], 5):
            text = f"{levels.file} ends on {quoted[-1]}, and so does the backtest, before {wanted}."
            notes.warn("history_short", text, "Add days, or give an earlier backtest.end.")
        factors = outright([*curve_factors(book.market), *vol_factors(book.market)])
        moving = levels.weights(factors).by_factor
        if still := [factor.name for factor in factors if factor not in moving]:
            text = f"{levels.file} has no column for {listing(still, 3)}, which do not move."
            notes.warn("history_incomplete", text, "Add their columns.")

    def curves_on(self, path: int, day: int) -> Market:
        if not day:
            return self.today
        source, timeline = self.today.curve_source, self.timeline_on(day)
        try:
            source = requoted_curves(source, source.rates + self._on_curve @ self._offsets[day], self._spec, timeline)
            return replace(self.today, timeline=timeline, curve_source=source, curves=source.curves(source.rates))
        except InputError as error:
            raise InputError(f"{self._file}, on {self.days[day]}: {error}") from None

    def vols_on(self, path: int, day: int) -> Mapping[str, VolQuotes]:
        tables = requoted_vols(self.today, {f: float(w @ self._offsets[day]) for f, w in self._on_vols.items()})
        for table in (table for table in tables.values() if not table.are_spreads):
            if (lowest := min(table.quotes, key=lambda quote: quote.value)).value <= 0:
                cause = f"{self._file} takes the vol of {lowest.label} in market.{table.name} to {lowest.value:.3g}"
                raise InputError(f"{cause}. Check its figures, and their unit.")
        return tables
