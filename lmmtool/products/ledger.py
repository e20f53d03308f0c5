"""Flows on today's curves: each one's fixing or forward, amount and discount factor."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.market.curve import Curves
from lmmtool.market.index import IndexRate, IndexRates
from lmmtool.market.market import Market
from lmmtool.market.standard_swaps import StandardSwaps, SwapRate
from lmmtool.numerics.arrays import Array
from lmmtool.products.contract import Flow


class Forecast(NamedTuple):
    observed: Array  # by rate: the ledger's index rates, then its swap rates
    slopes: Array  # by index rate: see `IndexRates.on`
    fixings: Array  # by flow, as are the rest
    rates: Array  # a structured coupon's is what it would pay at its forward
    units: Array  # today's value of a rate of one; zero once paid
    discounts: Array


class Ledger:
    def __init__(self, market: Market, flows: Sequence[Flow], looks_back: bool = False) -> None:
        """If it `looks_back`, structured coupons that are paid still need their fixings."""
        timeline = market.timeline
        self.flows = flows
        self.unpaid = np.array([not timeline.is_paid(flow.pay) for flow in flows], bool)
        self._pays = np.array([flow.pay for flow in flows])
        self._sizes = np.array([flow.notional * flow.accrual for flow in flows]) * self.unpaid
        self._margins = np.array([flow.rate for flow in flows])
        self._discounting = np.array([flow.accrual * flow.discounted for flow in flows])
        read = [n for n, flow in enumerate(flows) if self.unpaid[n] or (looks_back and flow.payoff)]
        self._structured = [(n, payoff) for n in read if (payoff := flows[n].payoff)]
        terms = [(n, weight, rate) for n in read for weight, rate in flows[n].index]
        self.index_rates = list(dict.fromkeys(rate for _, _, rate in terms if isinstance(rate, IndexRate)))
        self.swap_rates = list(dict.fromkeys(rate for _, _, rate in terms if isinstance(rate, SwapRate)))
        if past := [rate for rate in self.swap_rates if rate.day < 0]:
            cause = f"its swap rate fixed on {timeline.label(past[0].day)}, and past swap rates are not read"
            raise InputError(f"{cause}. Start it at the next period.")
        self.index = IndexRates(timeline.calendar, self.index_rates, market.fixings)
        self.swaps = StandardSwaps(timeline, self.swap_rates)
        every: list[IndexRate | SwapRate] = [*self.index_rates, *self.swap_rates]
        self.numbers = {rate: n for n, rate in enumerate(every)}
        # Each term of an index: its flow, its weight and its rate.
        self.owners = np.array([n for n, _, _ in terms], int)
        self.weights = np.array([weight for _, weight, _ in terms])
        self.reads = np.array([self.numbers[rate] for _, _, rate in terms], int)

    def on(self, curves: Curves) -> Forecast:
        forwards, slopes = self.index.on(curves)
        observed = np.concatenate([forwards, self.swaps.rates(curves) if self.swap_rates else ()])
        fixings = np.bincount(self.owners, self.weights * observed[self.reads], len(self.flows)).astype(float)
        rates = (self._margins + fixings) / (1 + self._discounting * fixings)
        for n, payoff in self._structured:
            rates[n] = payoff(fixings[n], 1.0)
        discounts = curves.discount.discount(self._pays)
        return Forecast(observed, slopes, fixings, rates, self._sizes * discounts, discounts)

    def responses(self, forecast: Forecast) -> Array:
        """By flow: the slope of a linear flow's rate in its fixing."""
        return np.asarray((1 - self._discounting * forecast.rates) / (1 + self._discounting * forecast.fixings))
