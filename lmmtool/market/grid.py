"""A tenor grid on today's curves, and the swaps and vanilla options on it.

The basis between projection and discounting is deterministic, so the value of any swap leg is linear in the grid's
discount bonds. A leg is therefore a vector of bond weights, which every model can price. A bond that pays between two
of the grid's dates is a weighted pair of its neighbours, each over its price today: that is linear, a martingale, and
exact today.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import date
from functools import cached_property
from operator import attrgetter
from typing import TYPE_CHECKING, Literal
from weakref import WeakKeyDictionary

import numpy as np

from lmmtool.base.units import label
from lmmtool.dates.accruing import windows_of
from lmmtool.dates.calendar import Calendar
from lmmtool.dates.schedule import Schedule, Spans, SwapLayout
from lmmtool.market.curves.curve import Curves
from lmmtool.market.index import IndexRate, IndexRates
from lmmtool.numerics.arrays import Array

if TYPE_CHECKING:
    from lmmtool.numerics.sobol import Layout

Kind = Literal["caplet", "swaption"]
KINDS: tuple[Kind, ...] = ("swaption", "caplet")
_ONE = np.ones(1)


def no_bonds(count: int) -> Array:
    return np.empty(count, object)


@dataclass(frozen=True, eq=False)
class Options:
    """European options of one kind, an entry each. The rate is `floating` over `fixed`, both weights on the bonds."""

    kind: Kind
    first: Array
    last: Array
    floating: Array
    fixed: Array
    forward: Array
    annuity: Array
    time: Array
    expiry: Array
    tenor: Array
    strike: Array
    known: Array  # the date at whose event the rate has stopped
    own_bonds: Array  # None, or a swap's bonds off the grid: rows of maturities and of each leg's values today

    def __len__(self) -> int:
        return len(self.first)

    def take(self, which: Array | Sequence[int]) -> "Options":
        return Options(self.kind, *(part[which] for part in _columns(self)))

    def where(self, wanted: Array) -> "Options":
        return self if wanted.all() else self.take(np.flatnonzero(wanted))

    def joined(self, other: "Options") -> "Options":
        return Options(self.kind, *map(np.concatenate, zip(_columns(self), _columns(other))))

    def at(self, strikes: Array | float) -> "Options":
        return replace(self, strike=np.zeros(len(self)) + strikes)

    @property
    def in_arrears(self) -> Array:
        return np.asarray(self.known > self.first)

    @property
    def rates(self) -> Array:
        """A number for each underlying rate, rising with expiry. Options on one rate share it."""
        terms = np.column_stack([self.first, self.expiry, self.last, self.tenor])
        return np.asarray(np.unique(terms, return_inverse=True, axis=0)[1].ravel())

    def label(self, index: int) -> str:
        if self.kind == "caplet" and self.expiry[index] < 0:
            return "current caplet"
        tenor = f"x{label(float(self.tenor[index]))}" if self.kind == "swaption" else ""
        return f"{label(float(self.expiry[index]))}{tenor} {self.kind}"


_columns = attrgetter(*(part.name for part in fields(Options)[1:]))


@dataclass(frozen=True, eq=False)
class Grid:
    schedule: Schedule
    discounts: Array
    forwards: Array
    lags: Array  # of each period: the value of its payment over that of the bond at its end
    curves: Curves
    layout: "Layout | None" = None  # of an earlier day's paths, whose random numbers those on this grid are to have
    _options: dict[object, Options] = field(default_factory=dict)

    @property
    def periods(self) -> int:
        return len(self.forwards)

    @property
    def events(self) -> Array:
        return self.schedule.events

    @cached_property
    def growth(self) -> Array:
        """Today's growth of one unit at the index, from the first date to each."""
        return np.concatenate([_ONE, 1 + self.schedule.accruals * self.forwards]).cumprod()

    @cached_property
    def tails(self) -> Array:
        """The variance time that each rate has left at its event."""
        return np.asarray(np.maximum(self.schedule.option_times - self.events[:-1], 0) * self.schedule.compounded)

    def holdings(self, rows: Array, times: Array, values: Array, count: int) -> Array:
        """[row, bond]: the weights of claims that pay at these times and have these values today."""
        dates, size = self.schedule.times, self.periods + 1
        upper = dates[1:-1].searchsorted(times) + 1
        shares = np.maximum(times - dates[upper - 1], 0) / (dates[upper] - dates[upper - 1])
        cells = np.concatenate([rows * size + upper - 1, rows * size + upper])
        sums = np.bincount(cells, np.concatenate([values * (1 - shares), values * shares]), count * size)
        return np.asarray(sums.reshape(count, size) / self.discounts)

    def seen_from(self, weights: Array, dates: Array) -> Array:
        """Each row without bonds that pay before its date: they are extrapolated from the next two."""
        times, rows, later = self.schedule.times, np.arange(len(weights)), np.minimum(dates + 1, self.periods)
        early = weights * self.discounts * (np.arange(self.periods + 1) < dates[:, None])
        # With one curve a floating leg's inner weights cancel; rounding must not leave dust in their place.
        moved = weights * (early == 0) * (np.abs(weights) > 1e-14 * np.abs(weights).max(axis=1, keepdims=True))
        if not early.any():
            return np.asarray(moved)
        lead = np.sum(early * (times[dates, None] - times), axis=1) / np.maximum(times[later] - times[dates], 1e-9)
        lead *= later > dates
        moved[rows, dates] += (early.sum(axis=1) + lead) / self.discounts[dates]
        moved[rows, later] -= lead / self.discounts[later]
        return np.asarray(moved)

    def at_events(self, options: Options) -> Array:
        """Which options expire when the grid's own would, and are on its bonds. An engine can price no others."""
        event = self.events[options.first] + options.in_arrears * self.tails[options.first]
        return np.asarray(
            (np.abs(options.time - event) < 1e-9) & np.array([b is None for b in options.own_bonds], bool)
        )

    def interest(self, first: int, last: int) -> Array:
        """Weights of the index's interest over these periods, paid without lag at their end."""
        weights = np.zeros(self.periods + 1)
        weights[first] = self.growth[last] / self.growth[first] * self.discounts[last] / self.discounts[first]
        weights[last] = -1.0
        return weights

    def swaptions(self, spans: Sequence[tuple[int, int]]) -> Options:
        """At the money, on the swaps between these pairs of dates."""
        return self._swaptions(self.schedule.layout(tuple(spans)))

    def _swaptions(self, layout: SwapLayout) -> Options:
        if layout not in self._options:
            carried, lags = self.growth * self.discounts, np.concatenate([_ONE, self.lags])
            floating, paid = np.zeros(layout.accruals.shape), lags[layout.ends]
            floating[layout.owners, layout.starts] = paid * carried[layout.ends] / carried[layout.starts]
            floating[layout.owners, layout.ends] -= paid
            # With one curve the inner weights cancel; rounding must not leave dust in their place.
            floating[np.abs(floating) < 1e-14] = 0.0
            self._options[layout] = self._struck_at_forward("swaption", layout.spans, floating, layout.accruals * lags)
        return self._options[layout]

    def swaption_on(self, date: int, tenor: float, floating: Array, fixed: Array) -> Options:
        """At the money, on a swap of this tenor that need not end on the grid."""
        spans = self.schedule.spans(np.array([date]), np.flatnonzero(fixed)[-1:])._replace(tenor=np.array([tenor]))
        return self._struck_at_forward("swaption", spans, floating[None], fixed[None])

    def coterminals(self) -> Options:
        return self._swaptions(self.schedule.coterminals)

    @property
    def logs(self) -> Array:
        """All that a quoted swap reads of the curves: by date, the logs of a payment's discount and of the growth."""
        return np.asarray(np.log(np.concatenate([_ONE, self.lags * self.discounts[1:], self.growth])))

    def coterminal_slopes(self, to_floating: Array, to_fixed: Array) -> Array:
        """From derivatives to what each co-terminal's legs hold in each bond, in today's money, to those to `logs`."""
        layout, paid = self.schedule.coterminals, np.concatenate([_ONE, self.lags]) * self.discounts
        owners, starts, ends = layout.owners, layout.starts, layout.ends
        to_paid, to_growth = to_fixed * layout.accruals * paid, np.zeros(to_fixed.shape)
        grown = to_floating[owners, starts] * paid[ends] * self.growth[ends] / self.growth[starts]
        to_paid[owners, ends] += grown - to_floating[owners, ends] * paid[ends]
        to_growth[owners, ends] = grown
        to_growth[owners, starts] -= grown
        return np.hstack([to_paid, to_growth])

    @cached_property
    def triangle(self) -> Options:
        """Every swaption between two of the grid's dates."""
        return self.swaptions([(a, b) for a in range(1, self.periods) for b in range(a + 1, self.periods + 1)])

    def caplets(self, in_advance: bool = False) -> Options:
        """At the money, on every period. `in_advance` takes a compounded rate as it stands when its period begins."""
        if ("caplets", in_advance) not in self._options:
            periods = np.arange(self.periods)
            floating = np.array([self.interest(j, j + 1) for j in range(self.periods)]) * self.lags[:, None]
            fixed = np.eye(self.periods, self.periods + 1, 1) * (self.schedule.accruals * self.lags)[:, None]
            spans = self.schedule.spans(periods, periods + 1)._replace(expiry=self.schedule.caplet_expiries)
            if self.schedule.compounded and not in_advance:
                known = np.maximum(windows_of(self.schedule).known, periods + 1)
                spans = spans._replace(time=spans.time + self.tails, known=known)
            self._options["caplets", in_advance] = self._struck_at_forward("caplet", spans, floating, fixed)
        return self._options["caplets", in_advance]

    def _struck_at_forward(self, kind: Kind, spans: Spans, floating: Array, fixed: Array) -> Options:
        (first, last, time, expiry, tenor, known), annuity = spans, fixed.dot(self.discounts)
        divisor = annuity + (annuity == 0)
        forward = self.forwards[first] if kind == "caplet" else floating.dot(self.discounts) / divisor
        terms = first, last, floating, fixed, forward, annuity, time, expiry, tenor, forward, known
        return Options(kind, *terms, no_bonds(len(first)))


# The same on every bumped curve.
_begun: WeakKeyDictionary[Schedule, tuple[Mapping[date, float], IndexRates, Array]] = WeakKeyDictionary()


def _begun_rates(schedule: Schedule, calendar: Calendar, fixings: Mapping[date, float]) -> tuple[IndexRates, Array]:
    """The rates that may have begun to fix, and which of them lack a fixing."""
    if (kept := _begun.get(schedule)) is None or kept[0] is not fixings:
        times = schedule.times.tolist()
        begun = [
            IndexRate(start, end, None if schedule.compounded else calendar.time(calendar.fixing_day(day)))
            for start, end, day in zip(times, times[1:3], schedule.dates)
        ]
        rates = IndexRates(calendar, begun, fixings, strict=False)
        missing = rates.known & np.array([r.day is not None and calendar.day(r.day) not in fixings for r in begun])
        kept = _begun[schedule] = fixings, rates, missing
    return kept[1:]


def grid_on(schedule: Schedule, curves: Curves, fixings: Mapping[date, float]) -> Grid:
    discounts, logs = curves.discount.discount(schedule.times), curves.projection.log_discount(schedule.times)
    forwards = np.expm1(logs[:-1] - logs[1:]) / schedule.accruals
    calendar = schedule.calendar
    if calendar and not (schedule.compounded and schedule.dates[0] >= calendar.first_business_day):
        # A trade that depends on a missing fixing is stopped by its own coupons.
        rates, missing = _begun_rates(schedule, calendar, fixings)
        if rates.has_fixed:
            forwards[: len(missing)] = np.where(missing, forwards[: len(missing)], rates.on(curves)[0])
    lags = curves.discount.discount(schedule.pay_times) / discounts[1:]
    return Grid(schedule, discounts, forwards, lags, curves)
