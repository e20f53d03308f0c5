"""Fitting the SABR driver's vol drift (Guo, chapter 4).

The thesis takes the drift from a formula, which misses the lattice's correlations once the vol of vol is large. By
default the formula serves only as the map from trial correlations to a drift, and the trial correlations are
corrected until the lattice's own meet the targets.
"""

from dataclasses import replace

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.calibration.fit import Fit, HeldUnknowns
from lmmtool.calibration.parameters import Parameter
from lmmtool.engines.lattice import lattice_time_values
from lmmtool.engines.model import Model
from lmmtool.models.markov_functional.groundwork import SweepCalibration
from lmmtool.models.markov_functional.marginals import BlackMarginals
from lmmtool.models.markov_functional.model import MarkovFunctional
from lmmtool.models.markov_functional.sabr_driver import SabrDriver, drifts_from_shape, shape_from_drifts
from lmmtool.models.markov_functional.sabr_smiles import (
    declare_marginals,
    keep_vols,
    sabr_marginals,
    shape_of,
    swept,
    unbumped_lattice,
)
from lmmtool.models.markov_functional.sweep import SweptLattice
from lmmtool.models.one_step import correlation_rows, one_step_targets
from lmmtool.models.sabr_shape import declare_sabr
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.sabr_ladder import shape_variances
from lmmtool.numerics.tape import plain, summed
from lmmtool.spec import markov_functional as parts

_AIM, _SOLVED = 5e-5, 5e-3  # in correlation. An aim of 1e-3 put a half-point scenario 6% off
_SECANTS = 3  # that the search remembers
_COARSE = 0.5  # the refinement, in shares of the model's, at which the search for the drift begins
_BUMP_ROUNDS, _BUMP_AIM = 12, 0.005  # of that search on a bumped market; it aims at this share of its first error
_USUAL_LEVEL = 0.3  # the driver's proportional vol, unless sigma0 is given: about that of the papers' rates


def lattice_correlations(lattice: SweptLattice, forwards: Array, shift: float, beta: float) -> Array:
    """In the terminal measure, of ln(rate + theta) with the theta that matches beta; for beta = 0, of the rates."""
    sizes = (forwards + shift) / max(beta, 1e-6)

    def standard(date: int) -> Array:
        values, masses = plain(lattice.rates[date]) - forwards[date - 1], lattice.chain.masses(date).sum(axis=1)
        if beta > 0 and sizes.min() > 0:
            values = np.log1p(np.maximum(values / sizes[date - 1], -0.999))
        values = values - masses @ values
        return np.asarray(values / np.sqrt(max(masses @ values**2, 1e-300)))[:, None]

    scores = {date: standard(date) for date in lattice.rates}
    later = {
        date: lattice.roll_back(date, scores[date + 1] + 0 * lattice.masses(date + 1)) for date in range(1, len(scores))
    }
    return np.array([summed(lattice.masses(date) * scores[date] * values) for date, values in later.items()])


class _DriverFit:
    def __init__(self, work: SweepCalibration, spec: parts.SabrDriver) -> None:
        self.work, self.times = work, work.grid.events[:-1]
        declare_sabr(work.parameters, "driver", spec.beta, spec.nu, spec.rho)
        self.sabr = declare_marginals(work, spec) if isinstance(work.spec.marginals, parts.SabrMarginals) else None
        self.plain = None if self.sabr else work.plain_marginals()
        if idle := [name for name in work.parameters.free("driver") if not self.sabr or name not in self.sabr[0]]:
            raise InputError(f"{idle[0]} can be fitted only through SABR marginals that share it. Give it a value.")
        self.beta, self.nu, self.rho = shape_of(work.parameters, "driver")
        self.shift = spec.shift if spec.shift is not None else self.sabr[1] if self.sabr else 0.0
        start = (
            work.stages.keep("f0", lambda: float(work.rates.forward[0])) if spec.f0 is None else spec.f0
        ) + self.shift
        if self.beta and start <= 0:
            raise InputError("the driver starts at a negative rate, where it is absorbed. Give it a shift.")
        self.secants: list[tuple[Array, Array]] = []  # of the last search, which speed the next on a finer lattice
        self.growth = 1.0  # of the variance from the first date to the last, at the target correlations
        self.level = (
            _USUAL_LEVEL if spec.sigma0 is None else spec.sigma0 * (start ** (self.beta - 1) if self.beta else 1.0)
        )

    def by_formula(self, odds: Array) -> Array:
        """4.6.1: the shape whose variances grow by these odds, each 1 / correlation^2 - 1.

        At the targets' own odds it starts at one. At others it keeps that shape's total variance: otherwise a steeper
        drift would only drive more of the driver into zero, where nothing decorrelates.
        """
        totals = np.cumprod(np.concatenate([[1.0], 1 + odds]))
        variances = shape_variances(self.times, np.ones(len(totals)), self.nu)
        return np.asarray(np.sqrt(np.diff(totals, prepend=0) / totals[-1] * self.growth * variances[0] / variances))

    def lattice(self, shape: Array, refinement: float, start: SweptLattice | None = None) -> tuple[SweptLattice, Array]:
        """With its one-step correlations. `start` is a lattice that is nearly this one."""
        work = self.work
        driver = SabrDriver(self.times, self.level, shape, self.beta, self.nu, self.rho, refinement)
        if (
            (base := start or unbumped_lattice(work))
            and isinstance(base.driver, SabrDriver)
            and base.driver.is_like(driver)
        ):
            driver, shape = base.driver, base.driver.shape  # which has built its chain
        marginals = sabr_marginals(work, *self.sabr, shape, refinement, base) if self.sabr else self.plain
        assert marginals is not None
        lattice = swept(work, driver, marginals, base)
        shift, beta = self.shift, self.beta
        if isinstance(marginals, BlackMarginals):
            shift, beta = marginals.kind.shift, float(not marginals.kind.normal)
        return lattice, lattice_correlations(lattice, work.rates.forward, shift, beta)

    def search(
        self, odds: Array, wanted: Array, refinement: float, rounds: int, aim: float | None
    ) -> tuple[Array, SweptLattice, Array]:
        """A fixed-point iteration on the log odds, with Anderson's acceleration. It returns the best that it saw."""
        best: tuple[float, Array, SweptLattice, Array] | None = None
        last: tuple[Array, Array] | None = None
        x = np.log(odds)
        for _ in notes.progress(range(rounds), "Fitting the vol drift", rounds):
            with np.errstate(invalid="ignore", over="ignore"):  # a trial may explode, which ends the search
                lattice, achieved = self.lattice(self.by_formula(np.exp(x)), refinement)
            error = float(np.abs(achieved - wanted).max(initial=0.0)) + 10 * max(self._misprice(lattice) - 1e-5, 0.0)
            if not np.isfinite(error):
                break
            if best is None or error < best[0]:
                best = error, np.exp(x), lattice, achieved
            if not len(x) or error <= (aim := max(_BUMP_AIM * error, 1e-12) if aim is None else aim):
                break
            step = np.log(_odds(wanted) / _odds(np.clip(achieved, 0.05, 1 - 1e-7)))
            if last:
                self.secants = [*self.secants, (x - last[0], step - last[1])][-_SECANTS:]
            past, moves = (np.array([secant[k] for secant in self.secants]).reshape(-1, len(x)).T for k in (0, 1))
            sizes = np.linalg.norm(moves, axis=0) + 1e-300
            mix = np.linalg.lstsq(moves / sizes, step, rcond=1e-3)[0] / sizes
            x, last = x + np.clip(step - (past + moves) @ mix, -0.8, 0.8), (x, step)
        if best is None:
            cause = f"one-step correlations as low as {wanted.min():.2g} are out of reach: the driver's vol explodes"
            raise InputError(f"{cause}. Raise them, or lower correlations_of.")
        return best[1:]

    def _misprice(self, lattice: SweptLattice) -> float:
        """A drift at which the options can no longer be fitted is no solution."""
        anchors = self.work.anchors
        if anchors is None or not self.work.parameters.is_free("marginals.vols"):
            return 0.0
        return float(np.abs(anchors.implied(lattice_time_values(lattice, anchors.options)) / anchors.vols - 1).max())


def _odds(correlations: Array) -> Array:
    return np.asarray(1 / correlations**2 - 1)


def _model_on(work: SweepCalibration, lattice: SweptLattice) -> MarkovFunctional:
    parts = work.grid, work.rates, lattice.marginals, lambda taped: lattice.driver, work.at_mean_vol
    return MarkovFunctional(*parts, has_vol_state=True, swept=lattice)


def _held(fit: _DriverFit, odds: Array, lattice: SweptLattice, residuals: Array, goal: Array) -> HeldUnknowns:
    """The unknowns are the logs of the odds, and the residuals are in correlation."""

    def shifted(moves: Array) -> tuple[Model, Array]:
        fitted, achieved = fit.lattice(fit.by_formula(odds * np.exp(moves)), fit.work.spec.refinement, lattice)
        return _model_on(fit.work, fitted).parts, achieved - goal

    return HeldUnknowns(residuals, shifted)


def _solve_drift(fit: _DriverFit, wanted: Array) -> tuple[Array, SweptLattice, Array, HeldUnknowns | None]:
    """The odds, their lattice and its correlations. A bump follows the unbumped solution, and keeps its small miss."""
    work, refinement = fit.work, fit.work.spec.refinement
    if work.stages.earlier is None:
        odds = fit.search(_odds(wanted), wanted, _COARSE * refinement, 20, _AIM)[0]
        odds, lattice, achieved = fit.search(odds, wanted, refinement, 8, _AIM)
    before, aimed, reached = work.stages.keep("drift", lambda: (odds, wanted, achieved))
    # Where the targets are out of reach, the correlations hardly answer to the drift, and have no inverse.
    is_solved, goal = len(wanted) and np.abs(reached - aimed).max() < _SOLVED, reached + wanted - aimed
    if work.stages.earlier:
        odds = before * _odds(wanted) / _odds(aimed)
        if work.stages.first_order and is_solved:
            lattice, achieved = fit.lattice(fit.by_formula(odds), refinement)
        else:
            odds, lattice, achieved = fit.search(odds, goal, refinement, _BUMP_ROUNDS, None)
    return odds, lattice, achieved, _held(fit, odds, lattice, achieved - goal, goal) if is_solved else None


def calibrate_sabr_driver(work: SweepCalibration, spec: parts.SabrDriver) -> Fit:
    fit, grid, refinement = _DriverFit(work, spec), work.grid, work.spec.refinement
    wanted = held = None
    if spec.drift is not None:
        work.parameters.declare("driver.drift", spec.drift, 0.0, (-50, 50), len(fit.times) - 1)
        shape = shape_from_drifts(fit.times, work.parameters["driver.drift"], fit.nu)
        lattice, achieved = fit.lattice(shape, refinement)
    else:
        wanted = one_step_targets(spec, work, work.libor)
        fit.growth = float(np.prod(wanted**-2.0))
        if spec.drift_fit == "formula":
            odds = _odds(wanted)
            lattice, achieved = fit.lattice(fit.by_formula(odds), refinement)
        else:
            odds, lattice, achieved, held = _solve_drift(fit, wanted)
        drifts = drifts_from_shape(fit.times, fit.by_formula(odds), fit.nu)
        work.parameters.entries["driver.drift"] = Parameter("driver.drift", drifts, True)
    keep_vols(work, lattice)
    driver = lattice.driver
    assert isinstance(driver, SabrDriver)
    absorbed = np.array([driver.absorbed(date) for date in range(2, grid.periods)])
    result = work.result(_model_on(work, lattice), correlation_rows(grid, wanted, achieved, absorbed), {})
    return replace(result, promises_correlations=wanted is not None and spec.drift_fit == "lattice", held=held)
