"""From a contract to a deal on one grid.

With p(T) the bond that pays at T over its price today, a known amount is worth its present value times p(pay). The
basis being deterministic, an index rate from s to e is R + slope (p(s) / p(e) - 1), so a floating flow adds
slope (p(s) - p(e)) times the present value of a rate of one.

Approximations: a coupon that is paid within a week of its period's end moves with the bond at that end. The convexity
of averaging, of a payment lag and of a lookback is left out: such rates have their value on today's curves. A term rate
that fixes before an exercise within its period is taken at what the exercise's state expects it to have been.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.dates.accruing import FixingDays, windows_of
from lmmtool.dates.schedule import Schedule
from lmmtool.dates.timeline import WEEK
from lmmtool.engines.deal import Bridge, Call, Coupon, Deal, Rate, Step
from lmmtool.engines.grid import vanillas
from lmmtool.engines.grid.slices import along_parabolas, overnight_move, stretches
from lmmtool.engines.index_coupons import index_coupons
from lmmtool.market.curves.curve import Curves
from lmmtool.market.grid import Grid
from lmmtool.market.index import IndexRate, fixing_days, variance_time
from lmmtool.market.market import Market
from lmmtool.market.standard_swaps import SwapRate
from lmmtool.numerics.arrays import Array
from lmmtool.products.contract import Contract, Cut, Exercise, Flow
from lmmtool.products.cuts import after
from lmmtool.products.ledger import Forecast, Ledger
from lmmtool.products.payoff import Payoff
from lmmtool.products.rules import Gathered

_Terms = list[tuple[Sequence[Flow], float]]  # flows that count with a sign
_EARLY = 1 / 3  # of a period


class Timing(NamedTuple):
    date: int
    known: int
    tail: float
    end: int = 0
    days: FixingDays | None = None


class Counts(NamedTuple):
    """How often each of a ledger's flows is paid, apart from the structured coupons that are still to fix."""

    ledger: Ledger
    moves_with: Array  # by flow: the maturity of its bond
    held: Array  # whatever is exercised
    exercises: Array  # [exercise, flow]: what each adds
    funding: dict[int, Array]  # by coupon: what is owed if the rule keeps the deal alive for it


_Timings = Mapping[IndexRate | SwapRate, Timing]


def _timing(rate: IndexRate | SwapRate, schedule: Schedule) -> Timing:
    if rate.day is not None:
        date = schedule.event_at(rate.day)
        if date and abs(schedule.events[date] - rate.day) > 1.5 / 365:
            raise InputError("its legs fix one period's rate on different days. Give them the same fixing_lag.")
        return Timing(date, date, 0.0)
    calendar = schedule.calendar
    assert calendar is not None and isinstance(rate, IndexRate)
    date, last = schedule.date_at(rate.start), schedule.date_at(rate.end)
    if not last:
        return Timing(date, 0, 0.0)
    tail, how = max(variance_time(calendar, rate) - schedule.events[date], 0.0), rate.observation
    # A plain period comes to its own days by degrees, so that no price steps when it begins.
    weight = 1.0 if how.lookback or how.lockout else min(-rate.start / (rate.end - rate.start) / _EARLY, 1.0)
    days = fixing_days(calendar, rate)._replace(weight=weight) if weight > 0 and last > date else None
    return Timing(date, max(last, int(windows_of(schedule).known[last - 1])), tail, last, days)


def _windows(ledger: Ledger) -> Array:
    return np.array([(rate.start, rate.end) for rate in ledger.index_rates]).reshape(-1, 2).T


def _rate_weights(windows: Array, grid: Grid, forecast: Forecast) -> Array:
    """[index rate, bond]: slope (p(s) - p(e))."""
    rows, slopes = np.arange(len(forecast.slopes)), forecast.slopes
    return grid.holdings(np.tile(rows, 2), windows.ravel(), np.concatenate([slopes, -slopes]), len(rows))


def _rates(ledger: Ledger, forecast: Forecast, grid: Grid, timed: _Timings) -> dict[IndexRate | SwapRate, Rate]:
    """Each of a ledger's `timed` rates, as its date sees it."""
    timings, windows = [timed.get(rate, Timing(0, 0, 0.0)) for rate in ledger.numbers], _windows(ledger)
    dates, count = np.array([timing.date for timing in timings], int), len(ledger.index_rates)
    fixed = grid.seen_from(grid.holdings(np.arange(count), windows[1], np.ones(count), count), dates[:count])
    floating = grid.seen_from(_rate_weights(windows, grid, forecast), dates[:count])
    floating += forecast.observed[:count, None] * fixed
    if ledger.swap_rates:
        floating, fixed = map(np.concatenate, zip((floating, fixed), ledger.swaps.weights(grid, dates[count:])))
    for n in map(ledger.numbers.__getitem__, ledger.fixed_swaps):
        floating[n] = forecast.observed[n] * fixed[n]
    tenors = [0.0] * count + [rate.tenor for rate in ledger.swap_rates]
    return {
        rate: Rate(date, floating[n], fixed[n], known, tail, float(forecast.observed[n]), tenors[n], end, days)
        for (rate, n), (date, known, tail, end, days) in zip(ledger.numbers.items(), timings)
        if rate in timed
    }


def _stopped_shares(exercises: Sequence[Exercise], flows: Sequence[Flow]) -> Array:
    """[exercise, flow]: of a term rate's move until the exercise, the share that comes after its fixing.

    An engine has only the state at the exercise. The regression of the fixing on it leaves out this share.
    """
    fixings = np.array([min((r.day for _, r in flow.index if r.day is not None), default=np.inf) for flow in flows])
    days = np.array([each.day * each.cut.keeps_fixing for each in exercises]).reshape(-1, 1)
    return np.asarray(np.clip(1 - fixings / np.maximum(days, 1e-9), 0, 1) * (fixings >= 0) * (days > 0))


class Projection:
    """All that does not move with the curves is worked out once."""

    def __init__(self, contract: Contract, market: Market, schedule: Schedule) -> None:
        self.contract, self.schedule, timeline = contract, schedule, market.timeline
        right = contract.right
        self._exercises = right.useful if right else ()
        held = [flow for leg in contract.legs for flow in leg.flows] if right is None or right.cancels else []
        reached = set(chain(held, *(exercise.flows for exercise in self._exercises)) if contract.coupons else ())
        # A coupon that has fixed is a known amount, unless later coupons look back at it.
        live = [
            flow
            for flow in contract.coupons
            if contract.rule
            or (flow in reached and (flow.daily or any(_timing(rate, schedule).known for _, rate in flow.index)))
        ]
        self._on_index = None if right or contract.rule else index_coupons(live, market, contract.discount_spread)
        sliced = {flow: stretches(flow, schedule, market, bool(contract.rule)) for flow in live if flow.daily}
        self._stretches = [stretch for every in sliced.values() for stretch in every]
        self._measures = Ledger(market, [each.measure for each in self._stretches], True) if sliced else None
        parts = [[part for each in sliced[flow] for part in each.slices] if flow.daily else [flow] for flow in live]
        self.coupons = [part for every in parts for part in every]
        self._lasts = np.cumsum([len(every) for every in parts], dtype=int) - 1  # each period's last part
        self._rule = contract.rule
        if contract.rule and sliced:
            completed = {last: period for period, last in enumerate(self._lasts.tolist())}
            self._rule = Gathered(contract.rule, tuple(map(completed.get, range(len(self.coupons)))))
        sign = -1.0 if right and right.cancels else 1.0
        unpaid = [flow for flow in (*held, *contract.payments) if not timeline.is_paid(flow.due)]
        rows: list[_Terms] = [[(unpaid, 1.0)]]
        rows += [[(each.flows, sign), (each.fees, 1.0)] for each in self._exercises]
        pending = {flow for row in rows[1:] for some, _ in row for flow in some if flow.due <= 0 and not flow.payoff}
        if funding := contract.funding:
            tails = [after(funding, Cut(flow.start, "stub", flow.start, True), timeline) for flow in live[1:]]
            rows += [[(now, 1.0), (rest, -1.0)] for now, rest in pairwise([list(funding.flows), *tails, []])]

        counted = list(chain.from_iterable(some for row in rows for some, _ in row))
        flows = list(dict.fromkeys(chain(self.coupons, counted)))
        self._number = {flow: n for n, flow in enumerate(flows)}
        owners, signs, counts = zip(*((n, each, len(some)) for n, row in enumerate(rows) for some, each in row))
        self._sums, columns = np.zeros((len(rows), len(flows))), np.fromiter(map(self._number.get, counted), int)
        np.add.at(self._sums, (np.repeat(owners, counts), columns), np.repeat(signs, counts))
        if live:
            self._sums[:, [self._number[flow] for flow in live if flow in self._number]] = 0.0
        # An engine values these. A formula is still tried at its forward, where it may fail.
        self._left_out = {n for n, flow in enumerate(self.coupons) if isinstance(flow.payoff, Payoff)}
        self._stopped = self._sums[1 : 1 + len(self._exercises)] * _stopped_shares(self._exercises, flows)
        self._ledger = ledger = Ledger(market, flows, contract.rule is not None, contract.discount_spread, pending)
        self._moves_with = np.array([f.end if 0 <= f.pay - f.end < WEEK and not f.compounds else f.pay for f in flows])
        self._is_linear = np.array([flow.payoff is None for flow in flows], bool)
        self._windows = _windows(ledger)
        daily = {
            part: Timing(stretch.date, stretch.date, elapsed)
            for stretch in self._stretches
            for part, elapsed in zip(stretch.slices, stretch.elapsed)
        }
        self._timings = {
            rate: daily.get(flow) or _timing(rate, schedule) for flow in self.coupons for _, rate in flow.index
        }
        self._dates = np.array([schedule.event_at(exercise.day) for exercise in self._exercises], int)
        sides = np.array([exercise.side for exercise in self._exercises])
        if any((np.diff(self._dates[sides == side]) <= 0).any() for side in (1, -1)):
            raise InputError("two of its exercise dates fall between the same fixing and its period. Remove one.")
        starts = [flow.start for flow in self.coupons]
        self._firsts = tuple(bisect_left(starts, exercise.effective) for exercise in self._exercises)

    @property
    def is_linear(self) -> bool:
        return not self.coupons and not self._exercises

    @property
    def counts(self) -> Counts:
        exercises, funding = np.split(self._sums[1:], [len(self._exercises)])
        return Counts(
            self._ledger, self._moves_with, self._sums[0], exercises, dict(zip(self._lasts.tolist(), funding))
        )

    def deal(self, market: Market) -> Deal:
        contract, grid, ledger = self.contract, market.grid(self.schedule), self._ledger
        forecast, count = ledger.on(market.curves, self._left_out), len(ledger.flows)
        units = grid.holdings(np.arange(count), self._moves_with, forecast.units, count)
        rate_weights = _rate_weights(self._windows, grid, forecast)
        linear = self._is_linear[ledger.owners]
        owners = ledger.owners[linear]
        sizes = ledger.weights[linear] * (forecast.units * ledger.responses(forecast))[owners]
        moves = np.zeros(units.shape)
        moves[owners] = sizes[:, None] * rate_weights[ledger.reads[linear]]
        weights = units * forecast.rates[:, None] + moves
        # Summed in order, so that exercises with the same later flows have the very same weights there.
        sums = np.einsum("rf,fb->rb", self._sums, weights)

        exercises, split = len(self._exercises), self._stopped.any(axis=0)
        sums[1 : 1 + exercises] -= self._stopped[:, split] @ moves[split]
        deal = Deal(
            sums[0],
            self.schedule.date_at(contract.end),
            tuple(self._coupons_on(market, forecast, units, sums[1 + exercises :])),
            self._rule,
            strikes=self._strikes(),
            position=contract.position,
            on_index=self._on_index,
            adjusters=contract.adjusters,
        )
        if right := contract.right:
            flows = grid.seen_from(sums[1 : 1 + exercises], self._dates)
            between, sides = zip(*((exercise.between, exercise.side) for exercise in self._exercises))
            dates = tuple(self._dates.tolist())
            call = Call(dates, flows, self._firsts, between, sides, right.cancels)
            deal = replace(deal, call=call)
            if not deal.needs_policy and not deal.coupons:
                entered = [self._number[flow] for flow in self._exercises[0].flows]
                weights -= np.abs(self._stopped[0, :, None]) * moves
                deal = vanillas.with_swaption(deal, self._exercises[0], weights[entered], units[entered], grid, right)
            if right.par_yield and deal.call:
                cause = "par-yield settlement needs one exercise date, no fee, and a swap with one notional and rate"
                raise InputError(f"{cause}. Use settlement: cash.")
        elif deal.coupons and not contract.rule and not self._stretches:
            deal = vanillas.with_options(deal, self.coupons, grid)
        return deal

    def value(self, curves: Curves) -> float:
        """Of the linear flows that are paid whatever is exercised."""
        forecast = self._ledger.on(curves)
        return float(self._sums[0] @ (forecast.units * forecast.rates))

    def response(self, grid: Grid, slopes: Array) -> Callable[[Curves], float]:
        """The transpose of `deal`, for one without coupons. It turns derivatives to what each exercise holds in each
        bond, in today's money, into their sum against those holdings on any curves, plus `value`."""
        ledger, dates = self._ledger, grid.schedule.times
        # Seen from an exercise, a bond that pays before it is extrapolated from the next two.
        rows, later = np.arange(len(slopes)), np.minimum(self._dates + 1, grid.periods)
        at_date = slopes[rows, self._dates]
        rise = (slopes[rows, later] - at_date) / np.maximum(dates[later] - dates[self._dates], 1e-9)
        lead = dates - dates[self._dates, None]
        seen = np.where(lead < 0, at_date[:, None] + rise[:, None] * lead, slopes) * grid.discounts
        by_flow = self._sums[1 : 1 + len(slopes)].T @ seen
        moving = by_flow - self._stopped.T @ seen

        def along(rows: Array, times: Array) -> Array:
            count = len(rows)
            return np.asarray(np.sum(rows * grid.holdings(np.arange(count), times, np.ones(count), count), 1))

        paid = self._sums[0] + along(by_flow, self._moves_with)
        linear = self._is_linear[ledger.owners]
        owners, reads = ledger.owners[linear], ledger.reads[linear]
        starts, ends = (along(moving[owners], times[reads]) for times in self._windows)
        swung = ledger.weights[linear] * (starts - ends)

        def on(curves: Curves) -> float:
            forecast = ledger.on(curves)
            sizes = (forecast.units * ledger.responses(forecast))[owners] * forecast.slopes[reads]
            return float(paid @ (forecast.units * forecast.rates) + swung @ sizes)

        return on

    def _steps_on(self, market: Market) -> dict[Flow, tuple[Step, Bridge]]:
        """For each slice of a daily coupon."""
        if self._measures is None:
            return {}
        grid, found = market.grid(self.schedule), dict[Flow, tuple[Step, Bridge]]()
        dates = {rate: each.measured_at for each in self._stretches for _, rate in each.measure.index}
        timings = {rate: Timing(date, date, 0.0) for rate, date in dates.items()}
        rates = _rates(self._measures, self._measures.on(market.curves, range(len(self._stretches))), grid, timings)
        for stretch in self._stretches:
            index = tuple((weight, rates[rate]) for weight, rate in stretch.measure.index)
            step = Step(stretch.date, index or ((1.0, overnight_move(stretch.measured_at, grid)),))
            found |= {part: (step, bridge) for part, bridge in zip(stretch.slices, stretch.bridges)}
        return found

    def _coupons_on(self, market: Market, forecast: Forecast, units: Array, funding: Array) -> Iterable[Coupon]:
        if not self.coupons:
            return
        grid, steps = market.grid(self.schedule), self._steps_on(market)
        rates = _rates(self._ledger, forecast, grid, self._timings)
        overnight = [rate for flow in steps for _, rate in flow.index if rate.day is None]
        rates |= dict(zip(overnight, along_parabolas([rates[rate] for rate in overnight], grid)))
        indices = {flow: tuple((weight, rates[rate]) for weight, rate in flow.index) for flow in self.coupons}
        # A compounded coupon's payment is reinvested until its rate is known.
        seen = np.array(
            [
                steps[flow][0].date + 1 if flow in steps else max((r.end or r.known for _, r in index), default=0)
                for flow, index in indices.items()
            ]
        )
        payments, funded = grid.seen_from(units[: len(indices)], seen), {}
        if len(funding):
            begins = [self.schedule.date_at(self.coupons[last].start) for last in self._lasts]
            funded = dict(zip(self._lasts.tolist(), grid.seen_from(funding, np.minimum(begins, seen[self._lasts]))))
        for n, (flow, index) in enumerate(indices.items()):
            assert flow.payoff is not None
            yield Coupon(index, flow.payoff, payments[n], funded.get(n), *steps.get(flow, ()))

    def _strikes(self) -> Array | None:
        if not self.contract.strikes:
            return None
        starts, strikes = np.array(self.contract.strikes).T
        slack = WEEK if self.schedule.calendar else 1e-9
        return np.asarray(strikes[np.maximum(np.searchsorted(starts, self.schedule.times[:-1] + slack) - 1, 0)])
