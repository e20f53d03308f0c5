"""The one backward sweep: any driver, any marginals, swap rates or Libors.

The numeraire is the last bond. At each date the later bonds are known as functions of the driver, hence so is the
rate's annuity, and the annuity measure over the nodes. The rate is the increasing function of the driver that has the
wanted law in that measure, and it fixes this date's own bond. In Guo's numbers, with a hat for a value over the
numeraire, and from the last date to the first:

    (3.4), (3.5)    annuity^(x) and the other later bonds are expectations of the next date's, given x
    (3.7), (3.13)   J(x) = E[annuity^ 1{driver > x}], the digital that pays the annuity above x
    (3.8), (3.15)   rate(x) is the strike at which the market's digital is worth J(x)
    (3.3), (3.11)   this date's bond^(x) = rate(x) annuity^(x) + the last bond^(x) of the rate's swap

tests/models/plain_sweep.py has these equations in plain numpy, and the tests hold this sweep to it.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lmmtool.calibration.targets import Target
from lmmtool.engines.lattice import Lattice, option_value
from lmmtool.market.grid import Grid, Options
from lmmtool.models.chain_lattice import ChainLattice
from lmmtool.models.markov_functional.deflated_bonds import RolledBonds, TabledBonds
from lmmtool.models.markov_functional.driver import Driver
from lmmtool.models.markov_functional.marginals import Marginals, SabrMarginals, SmileMarginals
from lmmtool.models.markov_functional.short_rate import ShortRate
from lmmtool.numerics.arrays import Array, Value
from lmmtool.numerics.compiler.jit import lean_kernel
from lmmtool.numerics.gaussian_steps import GaussianChain
from lmmtool.numerics.region import cut_at_node
from lmmtool.numerics.roots import decreasing_root
from lmmtool.numerics.special import ndtri
from lmmtool.numerics.tape import plain, record, spread_across, sum_across, summed, total

_LEAST_BOND = 1e-4  # of the mean later bond: small, but enough to keep the earlier annuities positive
_LEAST_SPLIT = 0.02  # of a node's mass, on each side of it: the scores then rise even where the high-order rule fails
_LEAST_MASS = 1e-300
_WIDEST_EXPONENT = 600  # keeps one over the normal density finite, at nodes that have no mass
_FAR_TAIL = 20  # the top one in so many nodes; mass there is reported, since the lattice may cut it off
_VOL_STEP, _VOL_RANGE = 0.03, 2.5  # in the log of a solved vol: the first step, and how far it may go from its guess
_CLOSE_STEP = 2e-4  # a little more than a first-order bump
_VOL_TOLERANCE = 3e-10  # far below any bump, so that the solver's noise stays out of a vega
_MOST_TABLED = 10_000  # periods times nodes: beyond that, to roll every bond costs more than it saves


@lean_kernel
def _split(masses: Array, taps: Array, tails: Array) -> None:
    """The probabilities below and above each node, into two rows of zeros."""
    size, half, below, above = len(masses), len(taps) // 2, 0.0, 0.0
    for k in range(len(taps)):
        for n in range(max(half - k, 0), min(size + half - k, size)):
            tails[1, n] += taps[k] * max(masses[n + k - half], _LEAST_MASS)
    for n in range(size):
        mass = max(masses[n], _LEAST_MASS)
        upper = min(max(tails[1, n], _LEAST_SPLIT * mass), (1 - _LEAST_SPLIT) * mass)
        tails[0, n], tails[1, n], below = below + (mass - upper), upper, below + mass
    for n in range(size - 1, -1, -1):
        tails[1, n], above = above + tails[1, n], above + max(masses[n], _LEAST_MASS)


def _scores(masses: Value, order: int) -> Value:
    """The normal score of the probability below each node, integrated to high order from the nearer end."""
    array, taps = plain(masses), cut_at_node(order)
    _split(array, taps, tails := np.zeros((2, len(array))))
    below, above = tails[0], tails[1]
    scores = np.copysign(ndtri(np.minimum(below, above)), below - above)

    def pullback(bar: Array) -> Array:
        bar = bar * np.exp(np.minimum(scores**2 / 2, _WIDEST_EXPONENT)) * np.sqrt(2 * np.pi)
        up, down = bar * above, bar * below
        return np.asarray(up[::-1].cumsum()[::-1] - down.cumsum() + down - np.convolve(up + down, taps, "same"))

    return record(scores, (masses, pullback))


class Legs(NamedTuple):
    """Of one date's rate. These are all that the sweep reads of the curve."""

    fixed: Value  # the later bonds of its annuity, over the nodes
    floating: Value  # the same of its floating leg
    own: Value  # that leg's weight on the date's own bond
    annuity: Value  # today
    forward: Value


class SweptLattice(ChainLattice, Lattice):
    """With `aim`, each date's vol is solved so that the lattice itself reprices that date's option, which may be
    on a swap that begins with the date's Libor. If it `is_close`, the marginals' own vols are nearly those. For
    `at_mean_vol` see short_rate.py."""

    def __init__(
        self,
        grid: Grid,
        driver: Driver,
        marginals: Marginals,
        rates: Options,
        at_mean_vol: bool = False,
        aim: Target | None = None,
        is_close: bool = False,
    ) -> None:
        super().__init__(grid, driver)
        self.pointwise = driver.smooth and not isinstance(marginals, SabrMarginals)
        self.order = driver.order if self.pointwise else 2
        self.driver, self.marginals, self._at_mean_vol = driver, marginals, at_mean_vol
        self.vols = np.ones(len(rates)) if isinstance(marginals, SmileMarginals) else marginals.vols.copy()
        self._guesses, self._step = self.vols.copy(), _CLOSE_STEP if is_close else _VOL_STEP
        self.rates: dict[int, Value] = {}  # along the first axis
        self.floored = self.in_far_tail = 0.0  # the largest such probabilities at any date
        self._bonds = self._bond_store()
        self.rolls_bonds = isinstance(self._bonds, RolledBonds)
        if not isinstance(marginals, SmileMarginals):
            self.marginals = replace(marginals, vols=self.vols)
        for n in range(len(rates) - 1, -1, -1):
            self._fix_date(n, rates, aim)

    def _bond_store(self) -> RolledBonds | TabledBonds:
        driver = self.driver
        if isinstance(driver, GaussianChain) and self.grid.periods * len(driver.nodes) <= _MOST_TABLED:
            return TabledBonds(self, driver.steps)
        return RolledBonds(self)

    def _legs(self, n: int, rates: Options) -> Legs:
        fixed, floating = self._bonds.after(n + 1, rates.fixed[n]), self._bonds.after(n + 1, rates.floating[n])
        fixed = np.full(self.chain.masses(n + 1).shape, fixed) if isinstance(fixed, float) else fixed
        return Legs(fixed, floating, rates.floating[n, n + 1], rates.annuity[n], rates.forward[n])

    def _fix_date(self, n: int, rates: Options, aim: Target | None) -> None:
        date, masses = n + 1, self.chain.masses(n + 1)
        annuity, rest, first_weight, annuity_today, forward = self._legs(n, rates)
        measure = sum_across(masses * annuity) * (1 / annuity_today)

        def centred(values: Value) -> Value:
            """With exactly the forward as mean, so that the curve is repriced."""
            return values + (forward - total(values * measure))

        def deflator_of(rate: Value) -> Value:
            return (spread_across(rate, masses) * annuity - rest) * (1 / first_weight)

        if self.pointwise:
            scores = _scores(measure, self.order)
            self.in_far_tail = max(self.in_far_tail, float(plain(measure)[-(len(plain(measure)) // _FAR_TAIL) :].sum()))
        else:
            measure = np.maximum(plain(measure), 0) / summed(measure)

        def mapped(vol: float) -> Value:
            self.vols[n] = vol
            if self.pointwise:
                return centred(self._quantile(n, scores))
            return np.asarray(centred(self.marginals.bucket_means(n, plain(measure), vol)))

        vol = self.vols[n]
        if aim is not None:
            options, strike = aim.options, float(aim.options.strike[n])
            sign, value = 1 if strike >= options.forward[n] else -1, aim.time_values[n] * options.annuity[n]
            if is_other := options.kind != rates.kind:
                later = self._bonds.after(date, options.floating[n]) - strike * self._bonds.after(
                    date, options.fixed[n]
                )

            def swap(rate: Value) -> Value:
                if is_other:
                    return float(options.floating[n, date]) * deflator_of(rate) + later
                return annuity * spread_across(rate - strike, masses)

            vol = self._solve(lambda vol: value - option_value(masses, sign * swap(mapped(vol)), self.order), n)
        self.rates[date] = rate = mapped(vol)
        deflator = deflator_of(rate)
        least = plain(annuity) * (_LEAST_BOND / rates.fixed[n].sum())
        if (low := plain(deflator) < least).any():
            # A normal rate far below zero would make this bond negative.
            self.floored = max(self.floored, float(masses[low].sum()))
            deflator = deflator * ~low + least * low
            deflator = deflator * (self.grid.discounts[date] / total(deflator * masses))
        self._bonds.fix(date, deflator)

    def _solve(self, shortfall: Callable[[float], float], n: int) -> float:
        guess = float(np.log(self.vols[n]))
        if n + 1 < len(self.vols):
            # The next date's solution shows how far off the first guesses are.
            guess += float(np.log(self.vols[n + 1] / self._guesses[n + 1]))
        low, high = guess - _VOL_RANGE, guess + _VOL_RANGE
        root = decreasing_root(
            lambda x: shortfall(np.exp(x)), guess, self._step, low, high, _VOL_TOLERANCE / self._step
        )
        return float(np.exp(root))

    def _quantile(self, n: int, scores: Value) -> Value:
        assert not isinstance(self.marginals, SabrMarginals)
        return self.marginals.quantiles(n, plain(scores))

    def bonds(self, date: int, weights: Array) -> Value:
        return self._bonds.starting(date, weights) if date else float(weights @ self.grid.discounts)

    @cached_property
    def short_rate(self) -> ShortRate:
        return ShortRate(copy(self), self._at_mean_vol)  # a copy, or the two would lie on a cycle and be freed late

    def period_vol(self, date: int, end: int) -> Value:
        return self.short_rate.period_vol(date, end)
