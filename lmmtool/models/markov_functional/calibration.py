"""Calibrating a Markov-functional model: the driver to correlations, the marginals to one option a date."""

from functools import partial

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.calibration.fit import Fit
from lmmtool.calibration.parameters import Parameter, Parameters
from lmmtool.calibration.targets import basket_target, target_on
from lmmtool.engines.model import required
from lmmtool.market.vols.reads import VolRead
from lmmtool.models.markov_functional.basket_fit import fitted_to_basket
from lmmtool.models.markov_functional.driver import Driver
from lmmtool.models.markov_functional.gaussian_driver import GaussianDriver
from lmmtool.models.markov_functional.groundwork import NEEDS_SHIFT, SweepCalibration
from lmmtool.models.markov_functional.marginals import BlackMarginals, Marginals, SmileMarginals
from lmmtool.models.markov_functional.model import MarkovFunctional
from lmmtool.models.markov_functional.sabr_calibration import calibrate_sabr_driver
from lmmtool.models.markov_functional.sabr_smiles import keep_vols, sweep_sabr_marginals, swept
from lmmtool.models.markov_functional.two_factor_driver import TwoFactorDriver
from lmmtool.models.one_step import (
    correlation_rows,
    correlations_from,
    one_step_targets,
    reachable,
    reverting_variances,
)
from lmmtool.numerics.arrays import Array, decay_integral
from lmmtool.numerics.gaussian_steps import SPACING
from lmmtool.spec import markov_functional as parts

# In the driver's standard deviations. SABR marginals are matched bucket by bucket, which is of second order only.
_BUCKET_SPACING = SPACING / 4
_SMILE_SPACING = SPACING / 8  # a market smile can have nearly empty stretches, where the rate is steep in the driver
_FINEST_TWO_FACTOR = SPACING / 4  # for its memory


class MarkovCalibration(SweepCalibration):
    def run(self) -> Fit:
        self._declare()
        return _calibrate(self)


def _calibrate(work: SweepCalibration) -> Fit:
    spec, driver, grid, rates = work.spec, work.spec.driver, work.grid, work.rates
    if isinstance(driver, parts.SabrDriver):
        return calibrate_sabr_driver(work, driver)
    rough = isinstance(spec.marginals, parts.SabrMarginals)
    marginals: Marginals | None = None if rough else work.plain_marginals()
    correlations, rows, frozen = None, [], {}
    spacing = SPACING if isinstance(marginals, BlackMarginals) else _BUCKET_SPACING if rough else _SMILE_SPACING
    # Arbitrage in the quotes leaves whole stretches empty. A bump keeps the unbumped model's nodes.
    smiles = marginals.smiles if isinstance(marginals, SmileMarginals) else ()
    spacing /= spec.refinement * work.stages.keep("nodes", lambda: 1 + any(smile.is_strained for smile in smiles))
    if isinstance(driver, parts.TwoFactorDriver):
        if spec.calibrate and "correlation" in spec.calibrate.to:
            raise InputError("the two-factor driver is not fitted to correlations. Remove correlation from `to`.")

        def build(taped: bool) -> Driver:
            return TwoFactorDriver(
                driver, grid, rates, max(spacing, _FINEST_TWO_FACTOR / spec.refinement), spec.refinement
            )
    else:
        wanted, correlations = _correlations(work, driver, marginals)
        build = partial(GaussianDriver, correlations, spacing, spec.refinement)
        rows = [] if work.base else correlation_rows(work.grid, wanted, correlations)
        if driver.type != "mean_reversion" and not work.base:
            frozen = {"driver": {"type": "one_step_covariance", "correlations": correlations.tolist()}}
    if marginals is None:
        lattice = sweep_sabr_marginals(work, build(False))
        marginals = lattice.marginals
        return work.result(
            MarkovFunctional(grid, rates, marginals, build, work.at_mean_vol, correlations, swept=lattice), rows, frozen
        )
    if work.fits_other_rates:
        keep_vols(work, solved := swept(work, build(False), marginals, None))
        marginals = solved.marginals
    model = MarkovFunctional(grid, rates, marginals, build, work.at_mean_vol, correlations)
    if work.setting.basket and isinstance(marginals, BlackMarginals):
        work.reads.append(VolRead(required(work.anchors).options))
        work.target = work.anchors = basket_target(work.setting.basket, work.setting.market, grid)
        model = fitted_to_basket(work, work.target, model, marginals)
    return work.result(model, rows, frozen)


def _correlations(
    work: SweepCalibration, driver: parts.RevertingDriver | parts.CovarianceDriver, marginals: Marginals | None
) -> tuple[Array | None, Array]:
    """The one-step correlations that are aimed at, if any, and the driver's."""
    how, grid = work.spec.calibrate, work.grid
    if isinstance(driver, parts.CovarianceDriver):
        wanted = one_step_targets(driver, work, work.libor)
        work.parameters.entries["driver.correlations"] = Parameter(
            "driver.correlations", wanted, driver.correlations is None
        )
        return wanted, wanted
    work.parameters.declare("driver.a", driver.a, 0.03, (-0.2, 1.0), valid=(-0.5, 3))
    vols = _atm_vols(work, marginals) if driver.type == "hull_white" else None

    def implied(parameters: Parameters) -> Array:
        a = parameters.number("driver.a")
        return (
            correlations_from(reverting_variances(grid.events[1:-1], a)) if vols is None else _hull_white(work, a, vols)
        )

    aimed = None
    if how and "correlation" in how.to:
        aimed = one_step_targets(parts.OneStepTargets(), work, work.libor)
        work.parameters = work.stages.solve(
            work.parameters, work.parameters.free("driver"), lambda trial: implied(trial) - aimed
        )
    elif work.parameters.is_free("driver.a"):
        raise InputError("its options say nothing about driver.a. Give it a value, or add correlation to calibrate.to.")
    return aimed, reachable(implied(work.parameters), grid, "the Hull-White driver")


def _atm_vols(work: SweepCalibration, marginals: Marginals | None) -> Array:
    """In the marginals' own type, where they have one."""
    if isinstance(marginals, BlackMarginals) and not work.parameters.is_free("marginals.vols"):
        return marginals.vols
    work.reads.append(VolRead(work.rates))
    atm = target_on("", work.rates, "atm", work.setting.market, work.grid, None)
    return atm.vols_as(marginals.kind, NEEDS_SHIFT) if isinstance(marginals, BlackMarginals) else atm.vols


def _hull_white(work: SweepCalibration, a: float, vols: Array) -> Array:
    """Guo's (5.13): the driver's variance that a Hull-White model fitted to these vols would have."""
    rates, schedule = work.rates, work.grid.schedule
    start, length = schedule.times[rates.first], schedule.times[rates.last] - schedule.times[rates.first]
    response = np.exp(-a * start) * decay_integral(a, length)
    return correlations_from(
        (length * vols / ((1 + schedule.accruals[rates.first] * rates.forward) * response)) ** 2 * rates.time
    )
