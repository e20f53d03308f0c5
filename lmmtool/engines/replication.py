"""Coupons on one rate, from its smile alone: a swap rate's, or a caplet's.

In its annuity's measure the smile gives the rate's law. A payment on another date weighs each outcome by that bond over
the annuity. That ratio is taken along the one-factor moves of a curve with the given mean reversion, and scaled to
today's value of the payment. The smile is the arbitrage-free one, so its wings beyond the quotes count too.

The days of a daily coupon that lie in one step share a smile, which each slice scales to its own time. An overnight
rate has the vol of the caplet that holds its day.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from lmmtool.base import notes
from lmmtool.engines.deal import Coupon, Deal, Rate
from lmmtool.market.grid import Grid, Options
from lmmtool.market.market import Market
from lmmtool.market.vols.reads import VolRead
from lmmtool.numerics.arrays import Array, decay_integral, tail_sums
from lmmtool.numerics.smile import Smile
from lmmtool.numerics.tape import plain, summed
from lmmtool.products.expression import Expression

_SCORES = np.linspace(-7, 7, 281)
_MASSES = np.exp(-(_SCORES**2) / 2)
_MOVES = 0.01 * np.sinh(np.linspace(-3.5, 6, 400))  # of the short rate, from -17% to 200%
_UNREACHED = 1e-4  # the probability beyond a strike at which its vol no longer matters


def on_swap_rates(deal: Deal) -> list[Coupon]:
    return [coupon for coupon in deal.coupons if any(rate.tenor for _, rate in coupon.index)]


def _time(rate: Rate, grid: Grid) -> float:
    return float(grid.events[rate.date] + rate.tail) if rate.known or rate.tail else 0.0


def _observed(coupon: Coupon, grid: Grid) -> Options:
    """At the money, on the coupon's rate."""
    ((_, rate),), schedule = coupon.index, grid.schedule
    terms = {"time": _time(rate, grid), "forward": rate.forward, "strike": rate.forward}
    if rate.tenor or not schedule.compounded:
        terms["expiry"] = max(schedule.expiries[rate.date], 0.0) + rate.tail
    else:
        terms["expiry"] = schedule.caplet_expiries[rate.date]
    if rate.tenor:
        options = grid.swaption_on(rate.date, rate.tenor, rate.floating, rate.annuity)
    elif coupon.step:  # what is left of the running caplet says nothing of a day's vol
        options = grid.caplets(in_advance=True).take([min(max(rate.date, 1), grid.periods - 1)])
    else:
        options, last = grid.caplets().take([rate.date]), rate.end or rate.date + 1
        terms["tenor"] = round(schedule.nominal[last] - schedule.nominal[rate.date], 9)
    columns: dict[str, Any] = {key: np.array([value]) for key, value in terms.items()}
    return replace(options, **columns)


def _leaders(coupons: Sequence[Coupon], grid: Grid) -> dict[Coupon, Coupon]:
    """For each coupon that is still to fix, the one whose smile it takes."""
    groups: dict[object, list[Coupon]] = {}
    for coupon in (coupon for coupon in coupons if _time(coupon.index[0][1], grid) > 0):
        groups.setdefault(coupon.step or coupon, []).append(coupon)
    return {coupon: group[2 * len(group) // 3] for group in groups.values() for coupon in group}


def smiles_read(coupons: Sequence[Coupon], grid: Grid) -> list[VolRead]:
    leaders = dict.fromkeys(_leaders(coupons, grid).values())
    return [VolRead(_observed(coupon, grid), as_smiles=True) for coupon in leaders]


class _Quoted:
    """A rate's smile, and what its coupons share."""

    def __init__(self, coupon: Coupon, market: Market, grid: Grid, mean_reversion: float) -> None:
        self.coupon, self.market, self.grid, self.options = coupon, market, grid, _observed(coupon, grid)
        self.smile: Smile = market.smile(self.options, 0, grid)
        self.knots = self.smile.quantile(_SCORES)
        above, means = self.above(self.knots)
        # Between knots, and beyond the last ones.
        self.masses, self.means = -np.diff([1.0, *above, 0.0]), -np.diff([self.smile.forward, *means, 0.0])
        self.middles = np.concatenate([self.knots[:1], (self.knots[1:] + self.knots[:-1]) / 2, self.knots[-1:]])
        ((_, rate),), times = coupon.index, grid.schedule.times
        lives = np.maximum(times - times[rate.date], 0)
        self.bonds = grid.discounts * np.exp(-np.outer(_MOVES, decay_integral(mean_reversion, lives)))

    def above(self, levels: Array) -> Array:
        """The probability above each, and the rate's expectation over that part."""
        smile = self.smile
        above = smile.probability_above(levels)
        return np.array([above, smile.time_value(levels) + np.maximum(smile.forward - levels, 0) + levels * above])


class MarketLaw:
    """Of a coupon's rate times its weight, in the measure of its payment."""

    def __init__(self, coupon: Coupon, quoted: _Quoted) -> None:
        ((self._weight, rate),), self._quoted, smile = coupon.index, quoted, quoted.smile
        stretch = np.sqrt(_time(rate, quoted.grid) / smile.time)
        self._scale, self._shift = self._weight * stretch, self._weight * (rate.forward - stretch * smile.forward)
        self._coupon, self._rate = coupon, rate

    def _ratios(self, levels: Array) -> Array:
        """Of the payment to the annuity, at these levels of the smile."""
        rate, bonds = self._rate, self._quoted.bonds
        if rate.end:  # a compounded rate that is paid with its period
            return np.ones(len(levels))
        annuities = bonds @ rate.annuity
        rates, ratios = bonds @ rate.floating / annuities, np.abs(bonds @ self._coupon.payment) / annuities
        rising = np.append(True, rates[1:] > np.maximum.accumulate(rates)[:-1])
        at = (self._shift + self._scale * levels) / self._weight
        return np.asarray(np.interp(at, rates[rising], ratios[rising]) + 1e-300)

    @cached_property
    def _cells(self) -> tuple[Array, Array]:
        """Each one's weight; and from each on, the weighted probability and expectation."""
        quoted = self._quoted
        ratios = self._ratios(quoted.middles)
        ratios /= ratios @ quoted.masses
        return ratios, np.array([np.append(tail_sums(ratios * part), 0.0) for part in (quoted.masses, quoted.means)])

    def above(self, level: float) -> Array:
        """The probability at or above a level, and the expectation over that part."""
        quoted, (ratios, sums) = self._quoted, self._cells
        at = np.clip([(level - self._shift) / self._scale], quoted.knots[0], quoted.knots[-1])
        cell = int(quoted.knots.searchsorted(at[0]))
        rest = np.array([quoted.masses[cell + 1 :].sum(), quoted.means[cell + 1 :].sum()])
        part = sums[:, cell + 1] + ratios[cell] * (quoted.above(at)[:, 0] - rest)
        part = sums[:, 0] if at[0] == quoted.knots[0] else np.zeros(2) if at[0] == quoted.knots[-1] else part
        probability, mean = part if self._scale > 0 else sums[:, 0] - part
        if self._coupon is quoted.coupon and _UNREACHED < probability < 1 - _UNREACHED:
            quoted.market.vols(quoted.options.at(at), quoted.grid)  # to warn beyond the quotes
        return np.array([probability, self._shift * probability + self._scale * mean])

    def mean(self) -> float:
        """Of the coupon's payoff."""
        payoff, quoted = self._coupon.payoff, self._quoted
        if isinstance(payoff, Expression):
            from lmmtool.engines.formula_pieces import formula_pieces, over_nodes

            masses = _MASSES * self._ratios(quoted.knots)
            rates = (self._shift + self._scale * quoted.knots) / self._weight
            pieces = formula_pieces(payoff, [rates], None, False, 4, masses / masses.sum())
            return summed(masses * plain(over_nodes(pieces, 4))) / float(masses.sum())
        value = payoff.level + payoff.slope * self.above(-np.inf)[1]
        for at, jump, kink in payoff.breaks:
            probability, mean = self.above(at)
            value += jump * probability + kink * (mean - at * probability)
        return float(value)


def market_laws(
    coupons: Sequence[Coupon], market: Market, grid: Grid, mean_reversion: float = 0.0
) -> dict[Coupon, MarketLaw]:
    """Of those that are still to fix."""
    leaders = _leaders(coupons, grid)
    quoted = {leader: _Quoted(leader, market, grid, mean_reversion) for leader in dict.fromkeys(leaders.values())}
    return {coupon: MarketLaw(coupon, quoted[leader]) for coupon, leader in leaders.items()}


def replicated(coupons: Sequence[Coupon], market: Market, grid: Grid, mean_reversion: float = 0.0) -> Array:
    """Each one's value."""
    laws = market_laws(coupons, market, grid, mean_reversion)

    def mean(coupon: Coupon) -> float:
        fixing = coupon.payoff.reads([(weight, np.float64(rate.forward)) for weight, rate in coupon.index])
        return laws[coupon].mean() if coupon in laws else float(plain(coupon.payoff(fixing)))

    with notes.once_each():
        return np.array([coupon.payment @ grid.discounts * mean(coupon) for coupon in coupons])
