"""The markets along a model's paths. It is calibrated once, today, and then quotes each day's curves and vols.

The market's days are events of its grid. A day's curves are today's forward curves times the path's bonds. Its vols
are implied by inner paths from that day's state, for options between the grid's dates. A compounded caplet takes the
vol of its rate up to the period's start. Each path has random numbers of its own, so the paths are independent.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import cached_property, partial, reduce

import numpy as np

from lmmtool.analytics.backtest.markets import BUSINESS_WEEK, Markets, decision_days, last_day
from lmmtool.base import limits, notes
from lmmtool.base.errors import InputError, at
from lmmtool.dates.calendar import accrual
from lmmtool.dates.expiries import quoted_expiries
from lmmtool.dates.timeline import WEEK
from lmmtool.engines.model import required
from lmmtool.engines.monte_carlo.conditional import implied_smiles, option_legs
from lmmtool.engines.monte_carlo.paths import INNER, OUTER, Paths, Requests
from lmmtool.market.ageing import at_forwards, fixed_before
from lmmtool.market.curves.key_rates import KeyRates, with_log_factors
from lmmtool.market.grid import Kind, Options
from lmmtool.market.market import Market
from lmmtool.market.quotes import VolQuote
from lmmtool.market.vols.source import VolQuotes
from lmmtool.models.registry import QUOTES
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.black import NORMAL, VolType
from lmmtool.numerics.sobol import TILE, tiles
from lmmtool.pricing.book import Book
from lmmtool.pricing.checks.calibration import report_fit
from lmmtool.pricing.marks_fit import marks_of
from lmmtool.pricing.planner import Planner
from lmmtool.pricing.valuation import Valuation

_EXPIRIES = (1 / 52, 1 / 12, 0.25, 0.5, 1, 2, 3, 4, 5, 7, 10, 15, 20, 30, 40)
_TENORS = (1, 2, 5, 10, 20, 30)
_KEY_RATES = (0.25, 0.5, 1.0, 2.0, 3.0, 4.0, 5.0, 7.0, 10.0, 15.0, 20.0, 30.0, 40.0, 50.0)
_MONEYNESS = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])  # in standard deviations
_MOST_DAYS = limits.FORWARDS - 80


def _days(book: Book) -> list[date]:
    """A coupon that is an option needs a market when its rate fixes. One that fixes daily has one a week, as does an
    American."""
    calendar, step = required(book.timeline.calendar), book.config.backtest.rebalance
    last = last_day(book, calendar.advance(calendar.asof, 1.0))
    business = [calendar.asof, *calendar.business_days(calendar.asof + timedelta(1), last)]
    rates = [rate for each in book.contracts.values() for flow in each.coupons for _, rate in flow.index]
    is_daily = any(each.right and each.right.is_daily for each in book.contracts.values())
    is_daily |= any(rate.day is None for rate in rates) or any(
        f.daily for c in book.contracts.values() for f in c.coupons
    )
    fixings = {calendar.day(rate.day) for rate in rates if rate.day and rate.day > 0}
    days = {*business[::step], *business[::BUSINESS_WEEK] * is_daily, *fixings, *decision_days(book, last), last}
    if len(days := {day for day in days if day <= last}) > _MOST_DAYS:
        cause = f"a world has up to {_MOST_DAYS} days with a market, and this one needs {len(days):,}"
        raise InputError(f"{cause}. Rebalance less often, or give an earlier end.", ("backtest",))
    return sorted(days)


class World(Markets):
    own_codes = frozenset({"vols_extrapolated", "smile_extrapolated", "curve_extrapolated", "smile_arbitrage"})

    def __init__(self, book: Book, name: str) -> None:
        spec, calendar = book.config.backtest, required(book.timeline.calendar)
        super().__init__(book, fixed_before(book.market, book.market, calendar.asof + timedelta(1)), _days(book))
        planner, times = Planner(book, partial(marks_of, book, fit=True)), list(map(calendar.time, self.days))
        with notes.prefixed(notes.model(name)):
            job = planner.regular_job(name, [planner.trade(each, QUOTES) for each in book.contracts], times[1:])
            valuation = Valuation(job)
            self.fitted = job, report_fit(valuation, in_full=False)
        self.paths, self._name, self._inner_paths = spec.paths, name, spec.inner_paths
        self._model, self._grid = required(valuation.model.paths), valuation.grid
        self._settings = job.simulation.changed(measure="spot", long_jumps=False)
        self._dates = [self._grid.schedule.event_at(time) for time in times]
        rights = [contract.right for contract in book.contracts.values() if contract.right]
        self._exercises = {self._nearest(each.day) for r in rights for each in r.exercises if not each.between}
        self._ends = {self._nearest(contract.end) for contract in book.contracts.values()} | {self._grid.periods}
        has_caplets = book.market.quotes("caplet") or any(each.coupons for each in book.contracts.values())
        self._kinds: Sequence[Kind] = ("swaption", "caplet") if has_caplets else ("swaption",)
        self._states: tuple[int, Array] | None = None  # of the last path that was asked for

    def _nearest(self, time: float) -> int:
        return int(np.abs(self._grid.events - time).argmin())

    @cached_property
    def _outer(self) -> Paths:
        requests, end = Requests(self._grid.periods + 1), self._grid.periods
        requests.bond(end, end)
        return self._model.paths(requests, self._settings)

    def _state(self, path: int, day: int) -> Array:
        """[variable, 1]"""
        if (kept := self._states) is None or kept[0] != path:
            drawn = self._outer.run(tiles(self._settings.seed, OUTER, path, 0, TILE), keep_states=True)
            kept = self._states = path, drawn.states[self._dates, :, :1]
        return np.asarray(kept[1][day])

    def _bonds(self, path: int, day: int) -> Array:
        """The grid's, deflated. Those that have paid are zero."""
        date, size = self._dates[day], self._grid.periods + 1
        requests = Requests(size, [date] * (size - date), list(np.eye(size)[date:]))
        requests.bond(date + 1, date + 1)  # a simulation has at least one step
        paths, block = self._model.paths(requests, self._settings, date), tiles(0, INNER, 0, 0, TILE)
        bonds = paths.run(block, self._state(path, day)).values[:-1, 0]
        if not (np.isfinite(bonds).all() and bonds.min() > 0):
            cause = f"on path {path + 1} its rates explode by {self.days[day]}"
            raise InputError(f"{cause}. Check the model's vols and their unit.", ("models", self._name))
        return np.concatenate([np.zeros(date), bonds])

    def weight(self, path: int) -> float:
        return float(self._bonds(path, -1)[self._dates[-1]] * self.past(path).bank[-1])

    def curves_on(self, path: int, day: int) -> Market:
        grid, date, timeline = self._grid, self._dates[day], self.timeline_on(day)
        market = at_forwards(self.today, timeline) if day else self.today
        logs = np.log(self._bonds(path, day)[date:] / grid.discounts[date:])
        whole = with_log_factors(market.curves, grid.events[date + 1 :] - grid.events[date], logs[1:] - logs[0])
        end = round(12 * (grid.events[-1] - grid.events[date])) / 12
        source = KeyRates.of(whole, [*(tenor for tenor in _KEY_RATES if tenor < end - 0.1), end], timeline)
        return replace(market, curve_source=source, curves=source.curves(source.rates))

    def _expiries(self, date: int) -> list[int]:
        """At the trades' exercises, and near the usual quotes' expiries. No two are in one week."""
        events, found = self._grid.events, list[int]()
        usual = [max(self._nearest(events[date] + expiry), date + 1) for expiry in _EXPIRIES]
        for each in (*sorted(self._exercises), *(min(n, self._grid.periods - 1) for n in usual)):
            if date < each < self._grid.periods and all(abs(events[each] - events[n]) > WEEK for n in found):
                found.append(each)
        return sorted(found)

    def _swaptions(self, expiries: Sequence[int]) -> Options:
        """Their tenors are whole months, as quotes' are. Of two alike, one that ends with a trade is kept."""
        events, spans = self._grid.events, {}
        regular = np.flatnonzero(~np.isnan(self._grid.schedule.rolls))
        for first in expiries:
            usual = {int(regular[np.abs(events[regular] - events[first] - tenor).argmin()]) for tenor in _TENORS}
            for last in (*sorted(usual), *sorted(self._ends)):
                if (months := round(12 * (events[last] - events[first]))) > 0:
                    spans[first, months] = first, last
        return replace(self._grid.swaptions(list(spans.values())), tenor=np.array([months / 12 for _, months in spans]))

    def _caplets(self, expiries: Sequence[int]) -> Options:
        grid, period, day_count = self._grid, self.today.timeline.cap_period, self.calendar.conventions.float_day_count

        def caplet(first: int) -> Options:
            last = max(self._nearest(grid.events[first] + period), first + 1)
            length = accrual(day_count, grid.schedule.dates[first], grid.schedule.dates[last])
            return grid.swaption_on(first, 0.0, grid.interest(first, last), length * np.eye(grid.periods + 1)[last])

        return reduce(Options.joined, map(caplet, expiries))

    def _quotes(self, kind: Kind, path: int, day: int) -> Iterator[VolQuote]:
        grid, date, vol_type = self._grid, self._dates[day], self._vol_type(kind)
        options = (self._swaptions if kind == "swaption" else self._caplets)(self._expiries(date))
        bonds, times = self._bonds(path, day), grid.events[options.first] - grid.events[date]
        annuities = (options.fixed @ bonds)[:, None]
        paths = self._model.paths(option_legs(options, options.first.tolist()), self._settings, date)
        inner = tiles(self._settings.seed, INNER, path, 0, self._inner_paths)
        terms = (options.floating @ bonds)[:, None] / annuities, annuities, times[:, None], vol_type, _MONEYNESS
        vols, offsets = implied_smiles(paths, inner, self._state(path, day), *terms)[..., 0]
        conventions, period = self.calendar.conventions, self.today.timeline.cap_period
        if kind == "caplet" and conventions.overnight and conventions.cap_vol_time == "last_fixing":
            vols = vols * np.sqrt((times + period / 3) / (times + period))[:, None]
        is_quoted = np.isfinite(vols) & (vols > 0)
        if not is_quoted[:, _MONEYNESS == 0].all():
            cause = f"on path {path + 1} a rate has no {vol_type.name} vol on {self.days[day]}"
            raise InputError(f"{cause}. Quote the market in normal vols, or use another world.", ("backtest", "world"))
        days = [grid.schedule.dates[first] for first in options.first.tolist()]
        expiries = quoted_expiries(self.timeline_on(day).calendar, days, (), self.today.timeline.period)
        for k, n in np.argwhere(is_quoted).tolist():
            node = expiries[k], float(options.tenor[k])
            yield VolQuote(*node, float(offsets[k, n]), True, float(vols[k, n]), f"the world '{self._name}'")

    def _vol_type(self, kind: Kind) -> VolType:
        return self.today.vol_type(kind) if self.today.vol_quotes else NORMAL

    def vols_on(self, path: int, day: int) -> Mapping[str, VolQuotes]:
        tables = {}
        with at("models", self._name):
            for kind in self._kinds:
                quotes = tuple(sorted(self._quotes(kind, path, day), key=lambda quote: (quote.node, quote.strike)))
                key = "swaption_smiles" if kind == "swaption" else "caplets"
                tables[key] = VolQuotes(key, self._vol_type(kind), quotes)
        return tables
