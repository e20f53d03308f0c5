"""Belomestny, Mathew and Schoenmakers's model, with several CIR variances.

    d(F_i + d) / (F_i + d) = ... dt + sqrt(1 - r_i^2) gamma_i(t) dW + r_i sum over k of g_ik sqrt(v_k) dU_k,
    dv_k = kappa_k (1 - v_k) dt + sigma_k sqrt(v_k) dZ_k,    dZ_k dU_k = rho_k dt,    in the terminal measure.

With a variance for each forward, g is the upper triangular root of the forwards' mean covariance; that matrix is not
positive definite in general, so its eigenvalues are floored and its diagonal restored. With fewer, g has its leading
principal components, and each row is scaled to keep its caplet's variance.

The Fourier formulas freeze the forwards in the variances' change of measure, and a swap rate's elasticities. The
variances take Andersen's quadratic-exponential steps, which keep their mean and variance whether or not Feller's
condition holds.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from lmmtool.engines.model import Model
from lmmtool.engines.monte_carlo.accruing import Steps
from lmmtool.engines.monte_carlo.wide_bumps import RoughModel
from lmmtool.market.grid import Options
from lmmtool.models.lmm.drivers import Extension
from lmmtool.models.lmm.model import Lmm, exposures, first_moving
from lmmtool.models.lmm.smiles.cir_driver import CirDriver
from lmmtool.models.lmm.smiles.tabulated import state_dependent_steps
from lmmtool.numerics.arrays import Array, tail_sums
from lmmtool.numerics.correlation import floor_eigenvalues, principal_loadings, unit_diagonal
from lmmtool.numerics.fourier import FourierPricer, cir_exponent

_EIGENVALUE_FLOOR = 1e-4  # enough for a triangular root; a repair that moves a correlation visibly is reported
# The adjoint's cap on a variance's derivative; see `CirDriver.pull_back`. Without it one path in 16,384 moved a 20-year
# delta by more than its size. All that passes through the variances is 2% of that delta, and the cap leaves most of it.
_LEVERAGE = 3.0
_LEAST_SIGMA = 1e-4  # a step divides by the variance's own deviation
# Of a bump, as a share of the parameter. So wide a bump has a third of the noise of a 1% one, and errs by about 1%.
_WIDTH = 0.15
_KAPPA_WIDTH = 0.02  # added to that, since over decades a slower speed than this acts linearly


@dataclass(frozen=True, eq=False)
class MultiCirLmm(Lmm):
    r: Array = field(default_factory=lambda: np.zeros(0))  # by forward
    processes: tuple[Array, ...] = ()  # kappa, sigma and rho, each by variance
    average: bool = False
    loose: tuple[Array, ...] = ()  # for each fitted number that a bump can move: the `rough_values` that it sets

    has_vol_state: ClassVar[bool] = True
    bias: ClassVar[float] = 0.06

    @property
    def has_rough_paths(self) -> bool:
        """Near zero a variance's next draw hangs steeply on it."""
        return True

    @property
    def parts(self) -> Model:
        rough: RoughModel = self  # its adjoint leaves out the `rough_values`
        return Model(dynamics=self, formulas=self, paths=rough, path_adjoint=self)

    @property
    def rough_values(self) -> Array:
        """Each kappa and sigma. Their adjoints had up to 9 times a bump's standard error."""
        return np.concatenate(self.processes[:2])

    def rough_bumps(self) -> list[Array]:
        kappa, sigma, _ = self.processes
        widths = np.concatenate([np.minimum(_WIDTH * kappa + _KAPPA_WIDTH, kappa / 2), _WIDTH * sigma])
        return [widths * loose for loose in self.loose]

    def with_rough_values(self, values: Array) -> Self:
        return replace(self, processes=(*np.split(values, 2), self.processes[2]))

    @property
    def first(self) -> int:
        return first_moving(self.grid)

    @property
    def is_triangular(self) -> bool:
        return len(self.processes[0]) == self.grid.periods - self.first

    @cached_property
    def _repaired(self) -> tuple[Array, float]:
        """g as [forward, component], and how far the repair moved a correlation."""
        grid, first = self.grid, self.first
        vols = self.vols / self.scales
        rates = vols[:, :, None] * vols[:, None, :] * self.correlation
        times = exposures(grid, grid.caplets())[first:]
        means = np.tensordot(times / times.sum(axis=1, keepdims=True), rates, 1)[:, first:, first:]
        if self.average:
            means = np.cumsum(means, axis=0) / np.arange(1, len(means) + 1)[:, None, None]
        i, j = np.indices(means.shape[1:])
        covariance = means[np.minimum(i, j), i, j] + 1e-24 * np.eye(len(means))
        wanted = unit_diagonal(covariance)
        if not self.is_triangular:
            root = principal_loadings(wanted, len(self.processes[0])) * np.sqrt(np.diag(covariance))[:, None]
            return np.pad(root, ((first, 0), (0, 0))), 0.0
        correlation = unit_diagonal(floor_eigenvalues(wanted, _EIGENVALUE_FLOOR))
        root = np.linalg.cholesky(correlation[::-1, ::-1])[::-1, ::-1] * np.sqrt(np.diag(covariance))[:, None]
        return np.pad(root, ((first, 0), (0, 0))), float(np.abs(correlation - wanted).max())

    @property
    def root(self) -> Array:
        return self._repaired[0]

    @cached_property
    def stochastic_loadings(self) -> Array:
        return np.asarray(self.r[:, None] * self.root)

    @cached_property
    def drifts(self) -> Array:
        """[date, component]: how the measure of the bond at that date pulls on each variance, per sigma rho."""
        return np.pad(tail_sums(self.drift_shares[:, None] * self.stochastic_loadings), ((0, 1), (0, 0)))

    def time_values(self, options: Options) -> Array:
        kappa, sigma, rho = self.processes
        variances, weights = np.maximum(self.variances(options), 1e-16), self.weights(options)
        values, gaussian = np.zeros(len(options)), self.variances(options, self.vols * np.sqrt(1 - self.r**2))
        rates, times = options.rates, exposures(self.grid, options)
        scales = np.sqrt(np.sum(times * np.ravel(self.scales) ** 2, axis=1) / np.maximum(times.sum(axis=1), 1e-300))
        for rate in np.unique(rates):
            chosen = np.flatnonzero(rates == rate)
            n, shifted = chosen[0], options.forward[chosen[0]] + self.displacement
            pricer = FourierPricer(
                (options.strike[chosen] + self.displacement) / shifted, variances[n], gaussian[n] / variances[n]
            )
            pull = options.fixed[n] * self.grid.discounts / options.annuity[n] @ self.drifts
            loading, speed = scales[n] * weights[n] @ self.stochastic_loadings, kappa - sigma * rho * pull
            k = slice((options.first[n] - self.first) * self.is_triangular, None)
            exponent = cir_exponent(pricer.u, options.time[n], loading[k], speed[k], kappa[k], sigma[k], rho[k])
            values[chosen] = shifted * pricer.time_values(exponent + pricer.gaussian(gaussian[n]))
        return values

    @property
    def _first_factor(self) -> int:
        return -(-int(self.unit_loadings.shape[2]) // 3) * 3

    def period_loadings(self) -> Array:
        """The stochastic factors come last forward first, so that they drop off the end as forwards fix."""
        gaussian = self.forward_loadings() * np.sqrt(1 - self.r**2)[:, None]
        gaussian = np.pad(gaussian, ((0, 0), (0, 0), (0, self._first_factor - gaussian.shape[2])))
        scales = np.ones((len(gaussian), 1, 1)) * np.reshape(self.scales, (-1, 1, 1))
        return np.concatenate([gaussian, scales * self.stochastic_loadings[:, ::-1]], axis=2)

    def default_steps(self) -> Array:
        fastest = float(max(self.processes[0].max(), self.processes[1].max() / 2))
        return state_dependent_steps(self.grid, per_expiry=16, per_year=int(np.clip(np.ceil(fastest), 4, 12)))

    def extension(self, steps: Steps, like: Extension | None) -> Extension:
        kappa, sigma, rho = (part[::-1].copy() for part in self.processes)
        n, count = self.grid.periods, len(kappa)
        ends = n - np.arange(count) * self.is_triangular
        driver = CirDriver(
            self._first_factor, kappa, np.maximum(sigma, _LEAST_SIGMA), rho, ends, steps.length, _LEVERAGE
        )
        sizes, reach = np.sum(self.root**2, axis=0)[::-1], ends - 1 + (self.grid.tails[ends - 1] > 0)
        streams = (steps.period[:, None] < reach) * sizes / sizes.max() * np.mean(self.r[self.first :] ** 2)
        # Exercise looks at the mean variance of the forwards that are still to fix, or else at the leading one.
        to_fix = np.clip(n - 1 - np.arange(n + 1), 1, count)
        return Extension(
            driver,
            scales_factors=True,
            follows_rates=True,
            origin=(1.0,) * count,
            streams=streams,
            vol_state=np.column_stack([0 * to_fix, to_fix]) if self.is_triangular else (count - 1, count),
        )
