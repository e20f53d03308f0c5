"""What a trade's flows and rates hold in each bond of the regular grid, in today's money.

A bond between two of the grid's dates is a weighted pair of them. That would smooth a rate which is observed there, and
so take from its variance. An overnight market's rates therefore read a cubic through four bonds, and a term rate reads
only bonds that have not fixed.
"""

from collections.abc import Sequence

import numpy as np

from lmmtool.engines.deal import Deal, Size
from lmmtool.engines.grid.trade import Trade
from lmmtool.engines.monte_carlo.coupon_rows import CouponRows, coupon_rows
from lmmtool.engines.monte_carlo.paths import Requests
from lmmtool.engines.monte_carlo.step_sizes import with_sizes
from lmmtool.market.grid import Grid
from lmmtool.market.index import IndexRate
from lmmtool.market.market import Market
from lmmtool.numerics.arrays import Array


def bonds_at(grid: Grid, times: Array) -> Array:
    """[time, bond]"""
    return np.asarray(grid.holdings(np.arange(len(times)), times, np.ones(len(times)), len(times)) * grid.discounts)


def _cubic_bonds_at(grid: Grid, times: Array) -> Array:
    dates, weights = grid.schedule.times, np.zeros((len(times), grid.periods + 1))
    count, times = min(4, len(dates)), np.maximum(times, dates[0])
    nodes = np.clip(dates.searchsorted(times) - 2, 0, len(dates) - count)[:, None] + np.arange(count)
    for own in range(count):
        node, others = dates[nodes[:, own, None]], dates[np.delete(nodes, own, axis=1)]
        weights[np.arange(len(times)), nodes[:, own]] = np.prod((times[:, None] - others) / (node - others), axis=1)
    return np.where((times > dates[-1])[:, None], bonds_at(grid, times), weights)


def _as_fixed_at(grid: Grid, amounts: Array, times: Array) -> Array:
    if grid.schedule.compounded:
        return amounts
    dates = np.minimum(grid.events.searchsorted(times - 1e-9), grid.periods - 1)
    return np.asarray(grid.seen_from(amounts / grid.discounts, dates) * grid.discounts)


def on_regular_grid(requests: Requests, own: Grid, grid: Grid) -> Array:
    """[request, bond], of those that were made on a trade's own grid."""
    between = (_cubic_bonds_at if grid.schedule.compounded else bonds_at)(grid, own.schedule.times)
    return _as_fixed_at(grid, requests.matrix() * own.discounts @ between, own.events[np.array(requests.dates, int)])


def observations(deal: Deal) -> tuple[Requests, list[CouponRows]]:
    requests = Requests(len(deal.flows))
    return requests, coupon_rows(requests, deal.coupons)


class Amounts:
    """Its rows are: each flow; each term rate's part of a flow, until it fixes; that part's payment for a move of
    one; the top and the bottom of that move; and what the structured coupons observe."""

    def __init__(self, trade: Trade, sizes: Sequence[Size]) -> None:
        self._trade, self._sizes = trade, sizes
        self.counts = counts = trade.projection.counts
        ledger = counts.ledger
        is_linear = np.array([flow.payoff is None for flow in ledger.flows], bool)
        self._terms = np.flatnonzero(is_linear[ledger.owners])
        self._owners, self._reads = ledger.owners[self._terms], ledger.reads[self._terms]
        rates: list[IndexRate] = [ledger.index_rates[n] for n in self._reads.tolist()]
        self._windows = np.array([(rate.start, rate.end) for rate in rates]).reshape(-1, 2).T
        # Several rates that compound over a period move as its overnight rates would.
        days = np.array([-1.0 if rate.day is None or rate.resets else rate.day for rate in rates])
        self._fixes = days >= 0
        self.fixing_flows, self.fixing_times = self._owners[self._fixes], days[self._fixes]
        flows, fixings = len(ledger.flows), len(self.fixing_times)
        self.payments, self.tops, self.bottoms = flows + fixings + np.arange(3 * fixings).reshape(3, fixings)
        self.linear, self.first_observation = flows + fixings, flows + 4 * fixings

    def on(self, market: Market, grid: Grid) -> Array:
        """[row, bond]"""
        ledger, trade, fixes = self.counts.ledger, self._trade, self._fixes
        forecast = ledger.on(market.curves)
        flows = bonds_at(grid, self.counts.moves_with) * (forecast.units * forecast.rates)[:, None]
        sizes = (forecast.units * ledger.responses(forecast))[self._owners] * forecast.slopes[self._reads]
        sizes = (sizes * ledger.weights[self._terms])[:, None]
        starts, ends = (bonds_at(grid, times) for times in self._windows)
        moves = starts - ends
        flows[self._owners[~fixes]] += (sizes * moves)[~fixes]
        parts = [flows]
        if fixes.any():
            parts += [(sizes * moves)[fixes], (sizes * ends)[fixes]]
            parts += [_as_fixed_at(grid, legs[fixes], self.fixing_times) for legs in (moves, ends)]
        if trade.on_curves.coupons:
            requests = observations(with_sizes(trade.deal(market), self._sizes))[0]
            parts.append(on_regular_grid(requests, market.grid(trade.schedule), grid))
        return np.concatenate(parts)
