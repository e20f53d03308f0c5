"""Effective strikes, and internal adjusters for a coupon on one rate (Guo 5.2).

A model fitted to swaptions misprices the caplets and digitals that make up the coupon. Each barrier and strike is
therefore moved to where the model gives it its market probability, and the coupon between two such points is stretched
and shifted to have its market value. The thesis scales the rate in each caplet instead. That leaves a coupon outside
the range, which grows with the rate, and its prices break the model-free bound.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Protocol

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.base.units import percent
from lmmtool.engines.deal import Coupon, Deal, Step
from lmmtool.engines.lattice import Lattice, fixing_and_noise
from lmmtool.market.grid import Grid
from lmmtool.market.market import Market
from lmmtool.numerics.arrays import Array, Value, tail_sums
from lmmtool.numerics.black import TIE
from lmmtool.numerics.region import region
from lmmtool.numerics.roots import decreasing_root
from lmmtool.numerics.special import ndtr
from lmmtool.numerics.tape import plain
from lmmtool.products.payoff import Payoff
from lmmtool.products.rules import Knock

_NEGLIGIBLE, _MISSED = 1e-7, 1e-3  # probabilities


class Law(Protocol):
    """Of what a coupon reads, in the measure of its payment."""

    def above(self, level: float) -> Array:
        """The probability at or above a level, and the expectation over that part."""


class _LatticeLaw:
    def __init__(self, lattice: Lattice, coupon: Coupon, steps: dict[Step, tuple[Value, Value]]) -> None:
        fixings, noise = fixing_and_noise(lattice, coupon, steps)
        masses = plain(lattice.masses(coupon.date) * lattice.bonds(coupon.date, coupon.payment))
        self._fixings, self._masses, self._order = plain(fixings), masses / (np.sum(masses) or 1.0), lattice.order
        self._noise = None if noise is None else np.maximum(plain(noise), TIE / 100)

    def above(self, level: float) -> Array:
        fixings, masses, noise = self._fixings, self._masses, self._noise
        if not np.isfinite(level):
            return np.array([np.sum(masses), np.sum(masses * fixings)]) if level < 0 else np.zeros(2)
        if noise is None:
            inside = masses * plain(region([fixings - level], self._order))
            return np.array([np.sum(inside), np.sum(inside * fixings)])
        scores = np.clip((fixings - level) / noise, -37, 37)
        inside, density = masses * ndtr(scores), masses * np.exp(-scores * scores / 2) / np.sqrt(2 * np.pi)
        return np.array([np.sum(inside), np.sum(inside * fixings + density * noise)])


def lattice_laws(lattice: Lattice, coupons: Sequence[Coupon]) -> list[Law]:
    steps: dict[Step, tuple[Value, Value]] = {}
    return [_LatticeLaw(lattice, coupon, steps) for coupon in coupons]


def _require_caplets(deal: Deal) -> None:
    rates = [coupon.index[0][1] for coupon in deal.coupons]
    if any(np.flatnonzero(rate.annuity)[-1] > rate.date + 2 or rate.end > rate.date + 1 for rate in rates):
        raise InputError("effective strikes need each range coupon to be one period of the tenor grid.")


def effective_strikes(deal: Deal, grid: Grid, market: Market) -> Array:
    """Guo's (5.5): by date, the strike at which a plain swap has the range swap's ratio of fixed to floating leg."""
    assert deal.call is not None and deal.strikes is not None
    _require_caplets(deal)
    caplets = grid.caplets()
    in_range, whole = np.zeros(grid.periods), np.zeros(grid.periods)
    for coupon in deal.coupons:
        worth, payoff, date = abs(coupon.payment @ grid.discounts), coupon.payoff, coupon.date
        assert isinstance(payoff, Payoff)
        at, jumps, kinks = np.array(payoff.breaks).reshape(-1, 3).T
        calls, digitals = market.calls_and_digitals(caplets.take([date] * len(at)).at(at), grid)
        in_range[date] = worth * (
            payoff.level + payoff.slope * caplets.forward[date] + kinks @ calls + jumps @ digitals
        )
        whole[date] = worth * caplets.forward[date]
    inside = slice(deal.call.dates[0], deal.last)
    ratios = tail_sums(whole[inside]) / np.where(tail_sums(in_range[inside]), tail_sums(in_range[inside]), np.nan)
    if not (ratios > 0).all():
        raise InputError(
            "its range leg has no value of the plain leg's sign, so it has no effective strike. Turn them off."
        )
    return np.asarray(deal.strikes * np.interp(np.arange(grid.periods), np.arange(grid.periods)[inside], ratios))


def with_adjusters(deal: Deal, laws: Mapping[int, tuple[Law, Law]], grid: Grid) -> Deal:
    """`laws` are the market's and the model's, by the number of the coupon."""
    coupons, rule = list(deal.coupons), deal.rule
    barriers = [rule.barrier] * len(coupons) if isinstance(rule, Knock) else []
    for n, (in_market, in_model) in laws.items():
        coupon = coupons[n]
        twins = _Twins(in_market, in_model, grid.schedule.label(coupon.date))
        # Exercise turns on where the coupon passes the other leg's rate, so that level is matched as well.
        strike = float(deal.strikes[coupon.date]) if deal.call and deal.strikes is not None else np.nan
        assert isinstance(coupon.payoff, Payoff)
        coupons[n] = replace(coupon, payoff=twins.payoff(coupon.payoff, strike))
        if barriers:
            barriers[n] = float(np.clip(twins.of(barriers[n])[1], -1e3, 1e3))
    rule = replace(rule, by_period=tuple(barriers)) if isinstance(rule, Knock) else rule
    return replace(deal, coupons=tuple(coupons), rule=rule)


class _Twins:
    def __init__(self, in_market: Law, in_model: Law, when: str) -> None:
        self._in_market, self._in_model, self._when = in_market, in_model, when
        self._found: dict[float, tuple[float, float, Array, Array]] = {}

    def of(self, at: float) -> tuple[float, float, Array, Array]:
        """A level in the market, its twin in the model, and the moments above each."""
        if at not in self._found:
            self._found[at] = self._matched(at)
        return self._found[at]

    def _matched(self, at: float) -> tuple[float, float, Array, Array]:
        wanted, in_model = self._in_market.above(at), self._in_model.above
        if not np.isfinite(at):
            return at, at, wanted, in_model(at)
        if not _NEGLIGIBLE < wanted[0] < 1 - _NEGLIGIBLE:
            return self.of(-np.inf if wanted[0] > 0.5 else np.inf)
        twin = decreasing_root(lambda level: in_model(level)[0] - wanted[0], at, 0.002, -1.0, 10.0, 1e-9)
        if abs((found := in_model(twin))[0] - wanted[0]) > _MISSED:
            notes.warn(
                "adjuster_not_found",
                f"no adjuster gives the level of {percent(at)} at {self._when} its market price; the nearest is used.",
                "Use a model whose rates reach it, or remove adjusters.",
            )
        return at, twin, wanted, found

    def payoff(self, stated: Payoff, strike: float) -> Payoff:
        payoff = Payoff()
        for lower, upper, level, slope in stated.pieces():
            knots = [lower, *[strike] * (lower < strike < upper), upper] if level or slope else []
            for (a, low, market_a, model_a), (b, high, market_b, model_b) in pairwise(map(self.of, knots)):
                (probability, mean), wanted = model_a - model_b, np.array([level, slope]) @ (market_a - market_b)
                if probability > _NEGLIGIBLE and low < high:
                    stretch = slope * ((b - a) / (high - low) if np.isfinite(b - a) else 1.0)
                    ends = (end if np.isfinite(end) else None for end in (low, high))
                    payoff += Payoff.in_range((wanted - stretch * mean) / probability, stretch, *ends)
        return payoff
