"""Coupons on the index that are no quoted caplets, from the caplet vols alone.

The smile gives a rate's law for a payment at the rate's own end. A payment on another date weighs each outcome by the
ratio of the two bonds, which is linear in the rate: exactly for a term rate in arrears, and to first order for
overnight rates in advance. A daily floor is an option on each day's rate, at the vol of the caplet that holds that day.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lmmtool.base import notes
from lmmtool.base.units import label
from lmmtool.dates.calendar import Calendar
from lmmtool.dates.timeline import WEEK
from lmmtool.market.grid import Grid, Options
from lmmtool.market.index import IndexRate, IndexRates, variance_time
from lmmtool.market.market import Market
from lmmtool.market.standard_swaps import SwapRate
from lmmtool.market.vols.reads import VolRead
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.black import TIE
from lmmtool.numerics.tape import plain
from lmmtool.products.contract import Flow
from lmmtool.products.ledger import Ledger
from lmmtool.products.payoff import Payoff

_SCORES = np.linspace(-8, 8, 801)


def is_quoted_caplet(flow: Flow) -> bool:
    return flow.option is not None and isinstance(rate := flow.index[0][1], IndexRate) and not rate.displaced


def period_caveat(lengths: Sequence[float], calendar: Calendar | None) -> str:
    if calendar and len(lengths) > 2 and abs(np.median(lengths) - calendar.conventions.cap_period) > 2 * WEEK:
        return f"it takes the quoted vols of {label(calendar.conventions.cap_period)} caplets for its own"
    return ""


def takes_caplet_vols(flow: Flow) -> bool:
    """A caplet, a floating flow, or the options of a daily floor."""
    payoff = flow.payoff
    if not isinstance(payoff, Payoff) or len(flow.index) != 1 or not isinstance(rate := flow.index[0][1], IndexRate):
        return False
    if flow.daily:
        return rate.day is None and bool(payoff.breaks) and not any(jump for _, jump, _ in payoff.breaks)
    return flow.option is not None or (rate.displaced and not payoff.breaks)


def _is_on_swap_rate(flow: Flow) -> bool:
    is_simple = isinstance(flow.payoff, Payoff) and len(flow.index) == 1 and not flow.daily
    return is_simple and isinstance(flow.index[0][1], SwapRate)


def index_coupons(flows: Sequence[Flow], market: Market, spread: float) -> "IndexCoupons | None":
    """Of a contract's coupons that have not fixed. None unless the others are each on one swap rate."""
    priced = [flow for flow in flows if takes_caplet_vols(flow)]
    if all(map(is_quoted_caplet, priced)) or not all(
        takes_caplet_vols(flow) or _is_on_swap_rate(flow) for flow in flows
    ):
        return None
    return IndexCoupons(priced, market, spread)


class IndexCoupons:
    """Laid out once, for any curves and vols."""

    def __init__(self, flows: Sequence[Flow], market: Market, spread: float) -> None:
        """`spread` is for discounting."""
        self.flows = [flow for flow in flows if not market.timeline.is_paid(flow.due)]
        self._ledger, calendar = Ledger(market, self.flows, spread=spread), market.timeline.calendar
        self._days: dict[int, IndexRates] = {}
        for n, flow in enumerate(self.flows):
            if flow.daily and calendar:
                nights = [IndexRate(day, market.timeline.shift(day, 1), None) for day in flow.daily.days.tolist()]
                self._days[n] = IndexRates(calendar, nights, {})

    def values(self, market: Market, grid: Grid) -> Array:
        """By flow."""
        forecast, rates = self._ledger.on(market.curves), np.zeros(len(self.flows))
        lengths = [flow.end - flow.start for flow in self.flows if not flow.daily]
        if caveat := period_caveat(lengths, grid.schedule.calendar):
            notes.warn("quotes_not_exact", f"{caveat}.", "Price it under a dynamic model.")
        for n, flow in enumerate(self.flows):
            if flow.daily:
                rates[n] = _daily(flow, self._days[n].on(market.curves)[0], market, grid)
            else:
                rates[n] = _expected(flow, self._caplet(n, forecast.observed, grid), market, grid)
        return np.asarray(rates * forecast.units)

    def reads(self, market: Market, grid: Grid) -> list[VolRead]:
        observed = self._ledger.on(market.curves).observed
        reads = [
            VolRead(_caplets_of_days(flow, grid)[0]) if flow.daily else VolRead(self._caplet(n, observed, grid), True)
            for n, flow in enumerate(self.flows)
        ]
        return [read._replace(options=read.options.where(read.options.time > 0)) for read in reads]

    def _caplet(self, n: int, observed: Array, grid: Grid) -> Options:
        """At the money, on a flow's rate."""
        schedule, ((_, rate),) = grid.schedule, self.flows[n].index
        assert isinstance(rate, IndexRate)
        if rate.day is None:
            assert schedule.calendar is not None
            first, time = schedule.date_at(rate.start), variance_time(schedule.calendar, rate)
        else:
            first, time = schedule.event_at(rate.day), rate.day
        last = max(int(np.argmin(np.abs(schedule.times - rate.end))), first + 1)
        forward, tenor = (
            observed[self._ledger.numbers[rate]],
            round(schedule.nominal[last] - schedule.nominal[first], 9),
        )
        terms = {"last": last, "tenor": tenor, "time": time, "forward": forward, "strike": forward}
        columns: dict[str, Any] = {key: np.array([value]) for key, value in terms.items()}
        return replace(grid.caplets().take([first]), **columns)


def _expected(flow: Flow, caplet: Options, market: Market, grid: Grid) -> float:
    """The flow's rate, in the measure of its payment."""
    ((weight, rate),), payoff, forward = flow.index, flow.payoff, float(caplet.forward[0])
    assert isinstance(payoff, Payoff) and isinstance(rate, IndexRate)
    value = float(plain(payoff(weight * forward)))
    if caplet.time[0] <= 0:
        return value
    for at, jump, kink in payoff.breaks:  # only a caplet has one, and its weight is one
        struck = caplet.at(at)
        if kink:
            value += kink * market.vol_type("caplet").time_value(forward, at, struck.time, market.vols(struck, grid))[0]
        if jump:
            value += jump * (market.calls_and_digitals(struck, grid)[1][0] - (forward >= at - TIE))
    if not rate.displaced:
        return value
    smile = market.smile(caplet, 0, grid)
    knots = np.unique(smile.quantile(_SCORES))
    knots = np.union1d(knots, [at for at, _, _ in payoff.breaks if knots[0] < at < knots[-1]])
    middles, masses = (knots[1:] + knots[:-1]) / 2, -np.diff(smile.probability_above(knots))
    covariance = masses @ (plain(payoff(weight * middles)) * (middles - masses @ middles / masses.sum()))
    return value + _bond_slope(flow, rate, caplet, market) * float(covariance)


def _bond_slope(flow: Flow, rate: IndexRate, caplet: Options, market: Market) -> float:
    """Of the bond at the period's end over that at the rate's end, as a share of today's ratio, in the rate."""
    timeline, length = market.timeline, rate.end - rate.start
    accrual = timeline.accrual(timeline.calendar.conventions.float_day_count if timeline.calendar else "", *rate[:2])
    slope = (rate.end - flow.end) / length * accrual / (1 + accrual * float(caplet.forward[0]))
    if rate.day is not None:
        return slope
    # While its days fix, the rate keeps less and less of each move, and the bond all of it.
    back = timeline.shift(rate.end, -rate.observation.lookback) - rate.end if rate.observation.lookback else 0.0
    start, end = max(rate.start + back, 0.0), max(rate.end + back, 0.0)
    return slope * (start + (end - start) ** 2 / (2 * length)) / float(caplet.time[0])


def _caplets_of_days(flow: Flow, grid: Grid) -> tuple[Options, Array]:
    """The caplets that hold a flow's days, and which of them holds each."""
    assert flow.daily is not None
    periods = np.clip(grid.schedule.times.searchsorted(flow.daily.days + 1e-9) - 1, 0, grid.periods - 1)
    numbers, holders = np.unique(periods, return_inverse=True)
    return grid.caplets().take(numbers), holders


def _daily(flow: Flow, forwards: Array, market: Market, grid: Grid) -> float:
    assert flow.daily is not None
    (days, payoff, known), (caplets, holders) = flow.daily, _caplets_of_days(flow, grid)
    if days[-1] <= 0:  # today's rate is all that is left
        return known.level + float(plain(payoff(forwards)).sum())
    surface = market.surface("caplet")
    # A quote to the last fixing stands for a vol root three times as high at most, when its period begins.
    kind, scales = surface.kind, np.minimum(market.quote_scale(caplets, grid), np.sqrt(3))

    def vols(strikes: Array | float, quiet: bool) -> Array:
        return np.asarray(surface.vols(caplets.at(strikes), quiet) * scales)[holders]

    # Each day's rate is paid at the period's end, which lowers its mean.
    drifts = -(vols(caplets.forward, True) ** 2) * days * np.maximum(flow.end - days, 0.0)
    levels = kind.scale(forwards)
    forwards = forwards + (drifts if kind.normal else levels * np.expm1(drifts * levels))
    floor = max(at for at, _, _ in payoff.breaks)  # the other kinks are too slight to warn of
    values = (kink * kind.time_value(forwards, at, days, vols(at, at < floor)) for at, _, kink in payoff.breaks)
    return known.level + float(np.sum(plain(payoff(forwards)) + sum(values)))
