"""The curves as a function of their quotes, whatever kind those are."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from lmmtool.base import limits
from lmmtool.base.errors import InputError, nearest
from lmmtool.market.bootstrap import Bootstrap, index_tenor, instrument_of
from lmmtool.market.curve import Curve, Curves
from lmmtool.market.tables.cells import Files
from lmmtool.market.tables.curve_table import read_curve_quotes, read_pillars
from lmmtool.market.tables.quotes import CurveQuote
from lmmtool.market.tables.table import distinct
from lmmtool.market.timeline import Timeline
from lmmtool.numerics.arrays import Array
from lmmtool.spec.market import CurveSpec, Duplicates, TableOptions

_PER_YEAR = {"annual": 1, "semiannual": 2, "quarterly": 4}
_MOST_QUOTES = 1000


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
            logs = -self.times * rates
            if self.compounding == "simple":
                logs = -np.log1p(np.maximum(-logs, -0.999))
            elif per_year := _PER_YEAR.get(self.compounding):
                logs = -self.times * per_year * np.log1p(rates / per_year)
            every = [self._curve(n, self.times[names == n], logs[names == n]) for n in dict.fromkeys(names.tolist())]
        named = {curve.name: curve for curve in every}
        by_tenor = {tenor: named[name] for tenor, name in self._term_curves.items()}
        return Curves(tuple(every), named[self.discount], named[self.projection], by_tenor)

    @cached_property
    def _term_curves(self) -> dict[float, str]:
        calendar = self.timeline.calendar
        names = dict.fromkeys(quote.curve for quote in self.quotes if quote.curve != self.discount)
        tenors = {name: index_tenor(name, self.quotes, calendar) for name in names} if calendar else {}
        return {round(tenor, 6): name for name, tenor in tenors.items() if tenor}

    def years(self, quote: CurveQuote) -> float:
        """A quote's maturity as it is quoted, or for a date its time."""
        return float(self.times[self.quotes.index(quote)]) if isinstance(quote.end, date) else quote.end

    def _curve(self, name: str, times: Array, logs: Array) -> Curve:
        dates = self.dated and tuple(self.dated + timedelta(days=round(365 * time)) for time in times)
        return Curve(name, times, logs, dates or None)


def read_curves(files: Files, spec: CurveSpec, timeline: Timeline, asof: date | None, rule: Duplicates) -> CurveSource:
    calendar = timeline.calendar
    if spec.flat_forward is not None:
        name = calendar.conventions.index if calendar else "discount"
        quote = CurveQuote(name, "flat_forward", 0.0, 0.0, spec.flat_forward, "flat_forward")
        dated = asof if calendar else None
        return CurveSource([quote], np.array([quote.value]), np.zeros(1), timeline, name, name, dated=dated)

    kind = "discount_factor" if spec.discount_factors else "zero_rate"
    shared = {key: getattr(spec, key) for key in TableOptions.model_fields if key in spec.model_fields_set}
    rule = spec.duplicates or rule
    quotes: list[CurveQuote] = []
    for source in spec.quotes or spec.discount_factors or spec.zero_rates or ():
        source = source.changed(**{key: value for key, value in shared.items() if key not in source.model_fields_set})
        own = read_curve_quotes(files, source, calendar) if spec.quotes else read_pillars(files, source, kind, calendar)
        quotes += distinct(own, lambda quote: (quote.label.lower(), quote.end), source.duplicates or rule)
    quotes = _with_one_spelling(quotes)
    if not quotes or (spec.quotes and len(quotes) > _MOST_QUOTES):
        raise InputError(f"the curve has {len(quotes)} quotes. Give from 1 to {_MOST_QUOTES}.")
    discount, projection = _roles(spec, quotes, timeline)

    if spec.quotes:
        instruments = {quote: instrument_of(quote, quotes, timeline) for quote in quotes}
        quotes = distinct(quotes, lambda quote: (quote.curve, round(instruments[quote].pillar, 9)), rule)
        times = {quote: instruments[quote].pillar for quote in quotes}
    else:
        times = {quote: _pillar_time(quote, timeline, asof) for quote in quotes}
        quotes = distinct((q for q in quotes if times[q] > 0), lambda q: (q.curve, round(times[q], 9)), rule)
        if not {discount, projection} <= {quote.curve for quote in quotes}:
            raise InputError("a curve has no pillar after today. Add one.")
    quotes.sort(key=lambda quote: (quote.curve != discount, quote.curve, times[quote]))
    rates, pillars = np.array([quote.value for quote in quotes]), np.array([times[quote] for quote in quotes])
    if spec.discount_factors:
        rates = -np.log(rates) / pillars
        if abs(rates[worst := int(np.argmax(np.abs(rates)))]) > 1:
            raise InputError(f"{quotes[worst].place}: this implies a rate beyond 100%. Check it, its time and `unit`.")
    bootstrap = Bootstrap(quotes, [instruments[quote] for quote in quotes], discount) if spec.quotes else None
    compounding = spec.compounding or "continuous"
    return CurveSource(
        quotes, rates, pillars, timeline, discount, projection, compounding, bootstrap, asof if calendar else None
    )


def _with_one_spelling(quotes: list[CurveQuote]) -> list[CurveQuote]:
    """Curve names that differ only in case are one curve."""
    spelling = {quote.curve.lower(): quote.curve for quote in reversed(quotes)}
    return [replace(quote, curve=spelling[quote.curve.lower()]) for quote in quotes]


def _pillar_time(quote: CurveQuote, timeline: Timeline, asof: date | None) -> float:
    if isinstance(quote.end, date):
        if asof is None:
            raise InputError(f"{quote.place}: a date needs a valuation date. Add asof to the market.")
        time = (quote.end - asof).days / 365
    elif timeline.calendar and quote.quoted_as_period:
        time = timeline.calendar.time(timeline.calendar.advance(timeline.calendar.asof, quote.end)) if quote.end else 0
    else:
        time = quote.end
    if time < 0 or (time == 0 and quote.instrument == "discount_factor" and abs(quote.value - 1) > 1e-12):
        raise InputError(f"{quote.place}: this pillar is not after the valuation date. Check it against asof.")
    return time


def _roles(spec: CurveSpec, quotes: Sequence[CurveQuote], timeline: Timeline) -> tuple[str, str]:
    """Which curve discounts, and which projects."""
    names = list(dict.fromkeys(quote.curve for quote in quotes))
    calendar = timeline.calendar
    if calendar is None and len(names) > 1:
        raise InputError(f"there are {len(names)} curves ({', '.join(names)}). Add conventions, or keep one curve.")

    def pick(key: str, stated: str | None, candidates: list[str], usual: str) -> str:
        if stated is not None and stated not in names:
            raise InputError(f"there is no curve '{stated}' for `{key}`. {nearest(stated, names)}")
        candidates = [usual] if usual in candidates else candidates
        if stated is None and len(candidates) != 1:
            raise InputError(f"it is unclear which curve is the {key} curve. Set {key} to one of: {', '.join(names)}.")
        return stated or candidates[0]

    if calendar is None:
        return pick("discount", spec.discount, names, ""), pick("projection", spec.projection, names, "")
    conventions = calendar.conventions
    terms = {name: index_tenor(name, quotes, calendar) for name in names}
    overnight = list(dict.fromkeys(quote.curve for quote in quotes if quote.instrument == "ois"))
    overnight = overnight or [name for name in names if len(names) == 1 or not any(map(str.isdigit, name))]
    discount = pick("discount", spec.discount, overnight, conventions.overnight_index)
    if conventions.overnight:
        return discount, pick("projection", spec.projection, [discount], "")
    on_index = [
        name for name in names if terms[name] == conventions.float_period and (name != discount or len(names) == 1)
    ]
    return discount, pick("projection", spec.projection, on_index, conventions.index)
