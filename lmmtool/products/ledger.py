"""Flows on today's curves: each one's fixing or forward, amount and discount factor."""

from collections.abc import Container, Sequence
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.base.units import label
from lmmtool.market.curves.curve import Curves
from lmmtool.market.index import IndexRate, IndexRates
from lmmtool.market.market import Market
from lmmtool.market.standard_swaps import StandardSwaps, SwapRate
from lmmtool.numerics.arrays import Array, Value
from lmmtool.numerics.tape import plain
from lmmtool.products.contract import Contract, Flow
from lmmtool.products.rules import Paid, run


class Forecast(NamedTuple):
    observed: Array  # by rate: the ledger's index rates, then its swap rates
    slopes: Array  # by index rate: see `IndexRates.on`
    fixings: Array  # by flow, as are the rest
    rates: Array  # a structured coupon's is what it would pay at its forward
    units: Array  # today's value of a rate of one; zero once paid
    discounts: Array
    read: dict[int, Value]  # by structured flow: what its payoff is a function of


def past_fixing(market: Market, rate: IndexRate | SwapRate, day: date) -> float | None:
    """None if it is still to come. Today's overnight rate is published tomorrow; other rates may be out already."""
    calendar = market.timeline.calendar
    assert calendar is not None
    is_swap = isinstance(rate, SwapRate)
    fixings = (
        market.swap_fixings.get(rate.tenor or 0.0, {})
        if is_swap
        else market.term_fixings.get(rate.tenor or 0.0, market.fixings)
    )
    if day > calendar.asof or (day == calendar.asof and (rate.day is None or day not in fixings)):
        return None
    others = [tenor for tenor, known in market.swap_fixings.items() if day in known]
    if is_swap and others and day not in fixings and day < min(fixings, default=date.max):
        return _estimated(market, rate.tenor or 0.0, others, day)
    if day not in fixings:
        name = f"CMS{label(rate.tenor or 0.0)} " * is_swap
        remedy = f"Add it to the file given as market.fixings{f', with {name}in its index column' * is_swap}."
        raise InputError(f"it needs the {name}fixing of {day}. {remedy}")
    return fixings[day]


def _estimated(market: Market, tenor: float, others: Sequence[float], day: date) -> float:
    """A swap rate from before its history, from the nearest that has one."""
    nearest, spot = min(others, key=lambda other: abs(np.log(other / tenor))), market.timeline.time_of(0.0)
    swaps = StandardSwaps(market.timeline, [SwapRate(0.0, spot, spot, each) for each in (tenor, nearest)])
    gap = -float(np.diff(swaps.rates(market.curves))[0])
    notes.warn(
        "cms_fixing_estimated",
        f"market.fixings has no CMS{label(tenor)} that far back. It is estimated as CMS{label(nearest)} plus today's "
        f"spread of {10000.0 * gap:.1f} bp, so the coupons that have fixed are not exact.",
        "Add those fixings.",
    )
    return market.swap_fixings[nearest][day] + gap


class Ledger:
    def __init__(
        self,
        market: Market,
        flows: Sequence[Flow],
        looks_back: bool = False,
        spread: float = 0.0,
        pending: Container[Flow] = (),
    ) -> None:
        """If it `looks_back`, paid structured coupons still need their fixings. `spread` is for discounting.

        `pending` flows hang on a right that is still open, so even those of today are still to come.
        """
        timeline = market.timeline
        self.flows = flows
        self.unpaid = np.array([not timeline.is_paid(f.due) or (f.pay >= 0 and f in pending) for f in flows], bool)
        self._pays = np.array([flow.pay for flow in flows])
        self._risky = np.exp(-spread * self._pays * [not flow.riskless for flow in flows]) if spread else 1.0
        self._sizes = np.array([flow.notional * flow.accrual for flow in flows]) * self.unpaid
        self._margins = np.array([flow.rate for flow in flows])
        self._discounting = np.array([flow.accrual * flow.discounted for flow in flows])
        read = [n for n, flow in enumerate(flows) if self.unpaid[n] or (looks_back and flow.payoff)]
        self._structured = [(n, payoff) for n in read if (payoff := flows[n].payoff)]
        terms = [(n, weight, rate) for n in read for weight, rate in flows[n].index]
        self.index_rates = list(dict.fromkeys(rate for _, _, rate in terms if isinstance(rate, IndexRate)))
        self.swap_rates = list(dict.fromkeys(rate for _, _, rate in terms if isinstance(rate, SwapRate)))
        past = [rate for rate in self.swap_rates if rate.day <= 0 and timeline.calendar]
        fixed = {
            rate: past_fixing(market, rate, calendar.day(rate.day)) for rate in past if (calendar := timeline.calendar)
        }
        self.fixed_swaps = {rate: fixing for rate, fixing in fixed.items() if fixing is not None}
        self.index = IndexRates(
            timeline.calendar, self.index_rates, market.fixings, True, market.term_fixings, market.other_fixings
        )
        self.swaps = StandardSwaps(timeline, self.swap_rates)
        every: list[IndexRate | SwapRate] = [*self.index_rates, *self.swap_rates]
        self.numbers = {rate: n for n, rate in enumerate(every)}
        # Each term of an index: its flow, its weight and its rate.
        self.owners = np.array([n for n, _, _ in terms], int)
        self.weights = np.array([weight for _, weight, _ in terms])
        self.reads = np.array([self.numbers[rate] for _, _, rate in terms], int)

    def on(self, curves: Curves, unwanted: Container[int] = ()) -> Forecast:
        """The structured flows whose numbers are `unwanted` are left with the rate of their index."""
        forwards, slopes = self.index.on(curves)
        observed = np.concatenate([forwards, self.swaps.rates(curves) if self.swap_rates else ()])
        for rate, fixing in self.fixed_swaps.items():
            observed[self.numbers[rate]] = fixing
        fixings = np.bincount(self.owners, self.weights * observed[self.reads], len(self.flows)).astype(float)
        rates = (self._margins + fixings) / (1 + self._discounting * fixings)
        read = {}
        for n, payoff in (each for each in self._structured if each[0] not in unwanted):
            read[n] = payoff.reads([(weight, observed[self.numbers[rate]]) for weight, rate in self.flows[n].index])
            rates[n] = payoff(read[n])
        discounts = curves.discount.discount(self._pays) * self._risky
        return Forecast(observed, slopes, fixings, rates, self._sizes * discounts, discounts, read)

    def is_known(self, rate: IndexRate | SwapRate) -> bool:
        return rate in self.fixed_swaps if isinstance(rate, SwapRate) else bool(self.index.known[self.numbers[rate]])

    def responses(self, forecast: Forecast) -> Array:
        """By flow: the slope of a linear flow's rate in its fixing."""
        return np.asarray((1 - self._discounting * forecast.rates) / (1 + self._discounting * forecast.fixings))


def coupon_steps(contract: Contract, market: Market) -> dict[Flow, Paid]:
    """What each structured coupon pays if every rate fixes at its forward. Without a rule, only the unpaid ones."""
    flows = [flow for flow in contract.coupons if contract.rule or not market.timeline.is_paid(flow.due)]
    forecast = Ledger(market, flows, looks_back=True).on(market.curves)
    return dict(zip(flows, run(contract.rule, list(forecast.read.values()), list(forecast.rates))))


def coupon_rates(contract: Contract, market: Market) -> dict[Flow, float]:
    return {flow: float(plain(paid.rate)) for flow, paid in coupon_steps(contract, market).items()}


def amounts(contract: Contract, flows: Sequence[Flow], market: Market) -> list[float]:
    """What some of its flows pay to us, paid or not, if every rate that is still to fix does so at its forward."""
    if not flows:
        return []
    # A ledger reads only what is still to be paid.
    rates = Ledger(market, [replace(flow, pay=1.0, ex_date=None) for flow in flows]).on(market.curves).rates.tolist()
    steps, funding = coupon_steps(contract, market) if contract.rule else {}, contract.funding
    for n, flow in enumerate(flows):
        if flow in steps:
            rates[n] = float(plain(steps[flow].rate))
        elif funding and flow in funding.flows:
            rates[n] *= next((plain(paid.alive) for coupon, paid in steps.items() if coupon.end > flow.start), 0.0)
    return [float(contract.position * flow.notional * flow.accrual * rate) for flow, rate in zip(flows, rates)]


def forward_value(contract: Contract, market: Market) -> float:
    """Of the flows that it holds, on today's forwards. That is its price if it has no right and no option left."""
    return present_value(contract, [flow for flow in contract.held if not market.timeline.is_paid(flow.due)], market)


def present_value(contract: Contract, flows: Sequence[Flow], market: Market) -> float:
    """Of their `amounts`."""
    return float(discounts(contract, flows, market) @ amounts(contract, flows, market))


def discounts(contract: Contract, flows: Sequence[Flow], market: Market) -> Array:
    times = np.array([flow.pay for flow in flows], float)
    spreads = contract.discount_spread * np.array([not flow.riskless for flow in flows], float)
    return np.asarray(market.curves.discount.discount(times) * np.exp(-spreads * times))
