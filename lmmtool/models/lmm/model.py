"""The displaced lognormal LIBOR market model.

    d ln(F_i + d) = (mu_i - sigma_i^2 / 2) dt + sigma_i(t) dW_i,      dW_i dW_j = rho_ij dt,
    mu_i = sigma_i (sum over j <= i, less sum over j < m) rho_ij sigma_j tau_j (F_j + d) / (1 + tau_j F_j)

with the bond that pays at T_m as numeraire, and the spot account once that has matured. A rate that compounds in
arrears goes on moving through its period, with a vol that decays linearly (Lyashenko and Mercurio).

Approximations: within a period each vol is held at its root mean square, which keeps caplets exact. The swaption
formula takes its variance V from today's elasticities, and its skew from the swap rate's curvature: with u the
covariance of the log forwards with the rate, dS is proportional to 1 + b (S - S(0)), where b = S''(along u) / V^2.
That is the Markovian projection with Piterbarg's average over time.

A mixing matrix turns other loadings into the forwards', at today's weights. It is Joshi and Rebonato's rescaling of the
co-terminal swap rates, or the inverse of those rates' elasticities, which gives the swap market model its formulas.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from lmmtool.dates.accruing import Windows, windows_of
from lmmtool.engines.analytic import digitals_by_spread
from lmmtool.engines.model import Model
from lmmtool.engines.monte_carlo.paths import AdjointPaths, PathModel, Paths, Requests
from lmmtool.market.grid import Grid, Options
from lmmtool.models.lmm.correlation import loadings
from lmmtool.models.lmm.variances import AtFullRank, ByFactors, OfForwards, Variances
from lmmtool.numerics.arrays import Array, tail_sums
from lmmtool.numerics.black import VolType
from lmmtool.numerics.special import erf, erfinv
from lmmtool.spec.settings import SimulationSpec

if TYPE_CHECKING:  # a price by formula does without the compiler that these load
    from lmmtool.engines.monte_carlo.accruing import Steps
    from lmmtool.models.lmm.drivers import Extension

_ROOT_8 = np.sqrt(8)
_SKEWS = (-1.0, 3.0)  # the swap rate's exponent is near one; beyond these the expansion says nothing
_STEP_VARIANCE = 0.25  # of a log forward: the corrector's error grows with it, and ordinary vols stay below
_SWAP_STEP_VARIANCE = 0.05  # of a log swap rate, whose drift is larger and bends more
_MOST_STEPS = 16  # in a period, to bound the cost; the self-check reports a bias that remains


def first_moving(grid: Grid) -> int:
    return 0 if grid.tails[0] > 0 else 1


def elasticities(grid: Grid, options: Options, displacement: float) -> Array:
    """[option, forward]: d ln(rate + d) / d ln(F + d), today."""
    accruals, forwards = grid.schedule.accruals, grid.forwards
    later = tail_sums((options.floating - options.forward[:, None] * options.fixed) * grid.discounts, 1)[:, 1:]
    slopes = -later * accruals / (1 + accruals * forwards) / options.annuity[:, None]
    slopes *= np.arange(grid.periods) >= options.first[:, None]
    return np.asarray(slopes * (forwards + displacement) / (options.forward[:, None] + displacement))


def exposures(grid: Grid, options: Options) -> Array:
    """[option, period]: the variance time that each option spends in each period.

    For one that expires after its event, the forward that fixed there goes on moving with its last vol.
    """
    periods, first = np.arange(grid.periods), options.first[:, None]
    beyond = (options.time - grid.events[options.first])[:, None]
    return np.asarray(np.diff(grid.events) * (periods < first) + beyond * (periods == first - (beyond < 0)))


@dataclass(frozen=True, eq=False)
class Lmm:
    grid: Grid
    displacement: float
    vols: Array  # [period, forward]
    correlation: Array  # [period, forward, forward], already of the reduced rank
    factors: Array | None  # the unit loadings if the rank is reduced: [forward, factor], or that for each period
    rank: int
    mixing: Array | None = None  # from the loadings that `vols` give to the forwards'
    scales: Array | float = 1.0  # [period, 1]: the factors of `period_scales`, which `vols` already have
    on_swaps: bool = False  # whether the vols and correlations are the co-terminal swap rates': see swap_market.py

    moves_in_period: ClassVar[bool] = True
    has_vol_state: ClassVar[bool] = False
    bias: ClassVar[float] = 0.025  # the share of its vol by which a simulated option may differ from the formula

    @classmethod
    def on(cls, plain: "Lmm", **added: Any) -> Self:
        """A smile model, on the vols and correlations of a plain one."""
        return cls(**{part.name: getattr(plain, part.name) for part in fields(Lmm)} | added)

    @property
    def kind(self) -> VolType:
        return VolType(shift=self.displacement)

    @property
    def is_one_factor(self) -> bool:
        return self.rank == 1

    @property
    def drift_shares(self) -> Array:
        """Each forward's factor in a change of measure, today: accrual x (F + d) / (1 + accrual x F)."""
        accruals, forwards = self.grid.schedule.accruals, self.grid.forwards
        return np.asarray(accruals * (forwards + self.displacement) / (1 + accruals * forwards))

    def weights(self, options: Options) -> Array:
        weights = elasticities(self.grid, options, self.displacement)
        return weights if self.mixing is None else weights @ self.mixing

    def variance_terms(self, options: Options, vols: Array | None = None) -> Variances:
        """Of the log of each displaced rate. Its forwards are those before any mixing."""
        terms = exposures(self.grid, options), self.vols if vols is None else vols
        if options.kind == "caplet" and self.mixing is None:
            return OfForwards(np.eye(self.grid.periods)[options.first], *terms)
        if self.factors is None:
            return AtFullRank(self.weights(options), *terms, self.correlation)
        return ByFactors(self.weights(options), *terms, self.factors)

    def variances(self, options: Options, vols: Array | None = None) -> Array:
        return self.variance_terms(options, vols).total

    def loading_slopes(self, options: Options) -> Array:
        """[option, period, forward, factor]: of `variances`, in the unit loadings."""
        sizes = self.weights(options)[:, None, :] * self.vols
        rates = np.einsum("opi,pif->opf", sizes, self.unit_loadings) * exposures(self.grid, options)[:, :, None]
        return np.asarray(2 * sizes[:, :, :, None] * rates[:, :, None, :])

    def frozen_values(self, options: Options) -> Array:
        """As if each swap rate had the forwards' displacement. Least squares uses it, for its plain derivatives."""
        return self.kind.time_value(options.forward, options.strike, self.variances(options), 1.0)

    def skewed_values(self, options: Options, vols: Array, factors: Array | float = 1.0) -> Array:
        return self.skewed_pricer(options, vols)(factors)

    def skewed_pricer(self, options: Options, vols: Array) -> Callable[[Array | float], Array]:
        """Under these vols: from a factor on each option's deviation to its time value."""
        if options.kind == "caplet" or self.on_swaps:
            return partial(self.kind.time_value, options.forward, options.strike, self.variances(options, vols))
        grid, shares, terms = self.grid, self.drift_shares, self.variance_terms(options, vols)
        variances, pulls = np.maximum(terms.total, 1e-100), terms.covariances
        moves = (pulls if self.mixing is None else pulls @ self.mixing.T) / variances[:, None]
        moves *= np.arange(grid.periods) >= options.first[:, None]
        # The first and second derivatives of the log bonds, along those moves of the log forwards.
        slopes, bends = np.zeros((2, *options.fixed.shape))
        slopes[:, 1:], bends[:, 1:] = -(shares * moves).cumsum(1), -(shares * (1 - shares) * moves**2).cumsum(1)
        annuities = options.fixed * grid.discounts / options.annuity[:, None]
        net = options.floating * grid.discounts / options.annuity[:, None] - options.forward[:, None] * annuities
        shifted = options.forward + self.displacement
        curvature = np.sum(net * (slopes**2 + bends), axis=1) - 2 * shifted * np.sum(annuities * slopes, axis=1)
        # At the money it is priced as a displaced rate. Across strikes it follows a power, which has no floor.
        beta = np.clip(curvature / shifted, *_SKEWS)
        size = np.maximum(np.abs(beta), 1e-3)
        moneyness = np.maximum((options.strike + self.displacement) / shifted, 1e-3)

        def values(factors: Array | float) -> Array:
            level = _ROOT_8 * erfinv(np.minimum(erf(size * np.sqrt(variances) * factors / _ROOT_8) / size, 1 - 1e-12))
            return self.kind.time_value(options.forward, options.strike, 1.0, level * moneyness ** ((beta - 1) / 2))

        return values

    def time_values(self, options: Options) -> Array:
        return self.skewed_values(options, self.vols)

    def pricer(self, options: Options) -> Callable[[Array | float], Array]:
        """From a factor on each option's vol to its time value."""
        return self.skewed_pricer(options, self.vols)

    def is_exact(self, options: Options) -> bool:
        if self.has_vol_state or not self.on_swaps:
            return options.kind == "caplet" and not self.has_vol_state
        coterminals = np.eye(self.grid.periods)[options.first]
        return not options.in_arrears.any() and bool(np.abs(self.weights(options) - coterminals).max(initial=0) < 1e-9)

    @property
    def windows(self) -> Windows:
        return windows_of(self.grid.schedule)

    def instrument_values(self, options: Options) -> Array:
        return self.time_values(options)

    def digitals(self, options: Options) -> Array:
        return digitals_by_spread(self, options)

    @cached_property
    def unit_loadings(self) -> Array:
        """[period, forward, factor]. At full rank: the principal components of the forwards still alive."""
        n = self.grid.periods
        if self.factors is not None:
            return np.broadcast_to(self.factors, (n, *self.factors.shape[-2:]))
        units = np.zeros((n, n, min(self.rank, n)))
        for period in range(n):
            if (first := period + (self.grid.tails[period] == 0)) < n:
                alive = loadings(self.correlation[period], first, self.rank)
                units[period, :, : alive.shape[1]] = alive
        return units

    def period_loadings(self) -> Array:
        """As the simulator takes them."""
        return self.forward_loadings()

    def forward_loadings(self) -> Array:
        """[period, forward, factor], per root of time, at today's state."""
        scaled = self.vols[:, :, None] * self.unit_loadings
        return scaled if self.mixing is None else np.asarray(np.tensordot(self.mixing, scaled, (1, 1)).swapaxes(0, 1))

    def default_steps(self) -> Array:
        """In each period: enough to keep the variance of a step small, and one at ordinary vols."""
        largest = np.triu(self.vols, 1).max(axis=1) ** 2 * np.diff(self.grid.events)
        return np.asarray(
            np.clip(np.ceil(largest / (_SWAP_STEP_VARIANCE if self.on_swaps else _STEP_VARIANCE)), 1, _MOST_STEPS), int
        )

    @property
    def has_rough_paths(self) -> bool:
        return False

    @property
    def parts(self) -> Model:
        has_adjoint = not (self.has_rough_paths or self.on_swaps)
        return Model(dynamics=self, formulas=self, paths=self.simulated, path_adjoint=self if has_adjoint else None)

    @property
    def sabr_shape(self) -> tuple[float, float, float] | None:
        return None

    @property
    def simulated(self) -> PathModel:
        if not self.on_swaps:
            return self
        from lmmtool.models.lmm.swap_market import SwapMarket

        own = self.forward_loadings()[np.diag_indices(self.grid.periods)] * self.drift_shares[:, None]
        terms = self.vols[:, :, None] * self.unit_loadings, own, self.default_steps(), self.sabr_shape
        return SwapMarket(self.grid, self.displacement, *terms, self.has_rough_paths)

    def penalties(self) -> Array:
        """Residuals that keep a fit where the simulation is accurate."""
        return np.zeros(0)

    def extension(self, steps: "Steps", like: "Extension | None") -> "Extension | None":
        """What a smile adds to the simulator."""
        return None

    def paths(
        self, requests: Requests, settings: SimulationSpec, first_date: int = 0, like: Paths | None = None
    ) -> AdjointPaths:
        from lmmtool.models.lmm.paths import LmmPaths  # compiled only if a price needs it

        return LmmPaths(self, requests, settings, first_date, like if isinstance(like, LmmPaths) else None)
