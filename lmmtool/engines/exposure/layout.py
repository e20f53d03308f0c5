"""What a trade's value is made of at each time, and after each exercise.

Between two of its own dates a trade holds one of a few bundles, according to the exercise that the path has made. A
bundle is a portfolio of bonds, some claims that have fixed, and some targets of the regression. Target 0 is the right
to exercise, if there is one. Each other is a sum of claims that have not fixed.
"""

from typing import NamedTuple

import numpy as np

from lmmtool.engines.exposure.amounts import Amounts, bonds_at, observations, on_regular_grid
from lmmtool.engines.exposure.block import Block
from lmmtool.engines.exposure.claims import DIGITS, Claims
from lmmtool.engines.exposure.features import Features, knots_of
from lmmtool.engines.grid.trade import Trade
from lmmtool.engines.monte_carlo.paths import Requests
from lmmtool.engines.monte_carlo.step_sizes import step_sizes, with_sizes
from lmmtool.market.grid import Grid
from lmmtool.market.market import Market
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.rows import Sparse

_NAMES = np.random.default_rng(0).integers(1, 2**32, 2**17).astype(float)  # whole, so that their sums are exact


class _Numbered(NamedTuple):
    numbers: Array  # [segment, state]: from 0 in each segment, and -1 for nothing
    segments: Array  # by distinct one, as is the next
    states: Array


def _numbered(signatures: Array) -> _Numbered:
    """The states of a segment that have one signature have one number."""
    segments, states = np.nonzero(signatures)
    _, firsts, inverse = np.unique(segments + 1j * signatures[segments, states], True, True)
    numbers = np.full(signatures.shape, -1)
    numbers[segments, states] = inverse - segments[firsts].searchsorted(segments)
    return _Numbered(numbers, segments[firsts], states[firsts])


def _observer(block: Block, own: Grid, grid: Grid, requests: Requests) -> Array:
    times, at = np.unique(own.events[requests.dates], return_inverse=True)
    portfolios = Sparse.of(on_regular_grid(requests, own, grid))
    return np.asarray(block.observe(portfolios, np.arange(len(at)), block.moments(times), at), float)


class Layout:
    """The bundles are those of each segment; what each exercise gains; the right that it gives up; and an empty one."""

    def __init__(self, trade: Trade, market: Market, grid: Grid, training: Block, is_one_factor: bool) -> None:
        own = market.grid(trade.schedule)
        sizes = step_sizes(deal := trade.deal(market), own, lambda wanted: _observer(training, own, grid, wanted))
        deal, self._amounts = with_sizes(deal, sizes), Amounts(trade, sizes)
        requests, self.coupons = observations(deal)
        self.name, self.rule, self.is_game, self.normals = trade.name, deal.rule, deal.is_game, requests.normals
        self.position, self.spread = trade.contract.position, trade.contract.discount_spread
        amounts, first = self._amounts.on(market, grid), self._amounts.first_observation
        self.claims = claims = Claims(trade, deal, self._amounts, self.coupons, len(amounts))
        # A compounded rate loses its vol from the day on which it begins.
        begun = np.round(own.events[[deal.coupons[some[0]].date for some in claims.rate_sums]], DIGITS)
        self.knots = knots_of(np.concatenate([claims.days, claims.starts[claims.is_regressed], begun]))
        self.edges = np.unique(np.maximum(np.concatenate([[0.0], claims.starts, claims.ends, claims.days]), 0))
        held = self._bundle()
        self.items, selections = Sparse.of(held[:, claims.linear :]), held[:, : claims.linear]
        paid = self._payments()
        has_vol_state = training.bonds.vol_states is not None
        self.features = Features(
            trade, self.knots, claims, self.coupons, is_one_factor, has_vol_state, grid.schedule.times[-1]
        )
        self._bonds = bonds_at(grid, np.concatenate([claims.settlements, self.features.maturities]))
        self._selections = Sparse.of(np.vstack([selections, paid]))

        # The portfolios: the amounts' rows, single bonds, each bundle's, and each payment's.
        self.first_bundle = len(amounts) + len(self._bonds)
        self.payments = self.first_bundle + len(held) + np.arange(len(paid))
        self.slots = self.features.portfolios(
            len(amounts) + len(claims.settlements), self.first_bundle + self.gains, first
        )
        self.portfolios = Sparse.of(self._whole(amounts), self._whole(np.abs(amounts), True))
        self.observed = np.arange(first, len(amounts))
        self.today = amounts[first:].sum(axis=1)  # exact, since a past fixing may lie on a barrier
        self.tops, self.bottoms = self._amounts.tops, self._amounts.bottoms
        events = own.events[np.array(requests.dates, int)], self._amounts.fixing_times, claims.days
        self.times, at = np.unique(np.round(np.concatenate(events), DIGITS), return_inverse=True)
        self.observed_at, self.fixed_at, self.decided_at = np.split(at, np.cumsum([len(each) for each in events[:2]]))

    def _bundle(self) -> Array:
        """[bundle, claim]"""
        claims, times = self.claims, self.edges[:, None]
        count, names = len(claims.days), _NAMES[np.arange(len(claims.starts)) % (len(_NAMES) - 1)]
        known, unknown = (claims.starts <= times) & (times < claims.ends), claims.is_regressed & (claims.starts > times)
        # Until its day, an exercise is like none.
        states = np.where(np.append(claims.days, np.inf) <= times, np.arange(count + 1), count)
        is_open = (states == count) & (times < claims.days.max(initial=-1.0))

        def signatures(chosen: Array, counts: Array) -> Array:
            return np.take_along_axis(chosen * names @ counts.T, states, axis=1)

        sums, bundles = _numbered(signatures(unknown, claims.weighed)), signatures(known | unknown, claims.held)
        self.targets = np.where(sums.numbers < 0, -1, sums.numbers + bool(count))  # [segment, state]
        self.target_count = max(int(self.targets.max()) + 1, min(count, 1))
        self.bundles, segments, states_of = _numbered(bundles + _NAMES[-1] * is_open)
        states_of = states[segments, states_of]
        self.first_bundles = segments.searchsorted(np.arange(len(times) + 1))
        self.gains, self.rights = len(segments) + np.arange(2 * count).reshape(2, count)

        decided, holds = self.edges.searchsorted(claims.days), claims.held[states_of]
        # What an exercise pays on its own day is part of what it gains.
        at_once = (np.arange(len(names)) < claims.linear) & claims.is_paid
        gained = (claims.weighed[:-1] - claims.weighed[-1]) * (known[decided] | at_once)
        self.empty = len(segments) + 2 * count
        regressed = np.zeros((self.empty + 1, self.target_count + 1))  # the last column is for none
        is_regressed = (holds * unknown[segments]).any(axis=1)
        regressed[np.arange(len(segments)), self.targets[segments, states_of]] = is_regressed
        regressed[: len(segments), 0] += is_open[segments, states_of]
        regressed[self.gains, self.targets[decided, np.arange(count)]] += 1
        regressed[self.gains, self.targets[decided, count]] -= 1
        regressed[self.rights, 0] = is_open[decided, count]
        self.regressed = Sparse.of(regressed[:, :-1])
        return np.vstack([holds * known[segments], gained, np.zeros((count + 1, len(names)))])

    def _payments(self) -> Array:
        """[payment, linear claim]: those that are paid together, whatever is exercised."""
        claims = self.claims
        which = np.flatnonzero((claims.is_paid & claims.held.any(axis=0))[: claims.linear])
        signatures = _NAMES[: len(claims.held)] @ claims.held[:, which]
        _, firsts, inverse = np.unique(claims.ends[which] + 1j * signatures, True, True)
        self.paid_claims, paid = which[firsts], np.zeros((len(firsts), claims.linear))
        paid[inverse, which] = 1.0
        return paid

    def _whole(self, amounts: Array, is_pattern: bool = False) -> Array:
        starts, columns, entries = self._selections
        selections = np.zeros((len(starts) - 1, self.claims.linear))
        selections[np.arange(len(selections)).repeat(np.diff(starts)), columns] = (
            np.abs(entries) if is_pattern else entries
        )
        return np.vstack([amounts, self._bonds, selections @ amounts[: self.claims.linear]])

    def moved(self, market: Market, grid: Grid) -> Array:
        """The change in each entry of its portfolios, on other curves."""
        return np.asarray(self.portfolios.like(self._whole(self._amounts.on(market, grid))) - self.portfolios.entries)

    def segments(self, times: Array) -> Array:
        return np.asarray(self.edges.searchsorted(times, "right") - 1)
