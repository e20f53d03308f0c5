"""Fitting SABR marginals (Guo, chapter 4): their shape to the smiles, and their levels on the lattice.

A Libor's law is that of the separable SABR LMM, in which a co-terminal swap rate is nearly SABR with the same shape
(his 4.5). Its level is solved on the lattice, where the thesis takes it from frozen weights and Hagan's formula.
"""

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.calibration.parameters import Parameters
from lmmtool.market.grid import Options
from lmmtool.models.markov_functional.driver import Driver
from lmmtool.models.markov_functional.groundwork import SweepCalibration
from lmmtool.models.markov_functional.marginals import Marginals, SabrMarginals
from lmmtool.models.markov_functional.sweep import SweptLattice
from lmmtool.models.sabr_shape import declare_sabr
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.black import VolType
from lmmtool.numerics.sabr_ladder import drifting_shape, ladder, shape_variances
from lmmtool.spec import markov_functional as parts

_KEYS = ("beta", "nu", "rho")
_RUNG_RATIO = 1.1  # of the marginals' levels. Quantiles are only linear between rungs, so these lie close


def shape_of(parameters: Parameters, prefix: str) -> tuple[float, float, float]:
    beta, nu, rho = (parameters.number(f"{prefix}.{key}") for key in _KEYS)
    return beta, nu, rho


def declare_marginals(work: SweepCalibration, driver: parts.SabrDriver | None) -> tuple[list[str], float]:
    """The names of the marginals' beta, nu and rho, which are the driver's where left out; and their shift."""
    marginals = work.spec.marginals
    assert isinstance(marginals, parts.SabrMarginals)
    declare_sabr(
        work.parameters,
        "marginals",
        *(0.0 if driver and getattr(marginals, k) is None else getattr(marginals, k) for k in _KEYS),
    )
    for key in _KEYS:
        if driver and getattr(marginals, key) is None:
            del work.parameters.entries[f"marginals.{key}"]
    names = [f"marginals.{key}" if f"marginals.{key}" in work.parameters else f"driver.{key}" for key in _KEYS]
    shift = marginals.shift if marginals.shift is not None else (driver and driver.shift) or 0.0
    _fit_smiles(work, names, shift)
    return names, shift


def _fit_smiles(work: SweepCalibration, names: list[str], shift: float) -> None:
    """beta, nu and rho, if left out, to the shapes of the smiles; the levels are solved later, on the lattice."""
    free, target = list(filter(work.parameters.is_free, names)), work.target
    vols, times = work.vols(VolType(shift=shift)), work.grid.events[:-1]
    if not free:
        return
    if target is None or not target.has_smile:
        raise InputError(f"one strike says nothing about {free[0]}. Give it a value, or calibrate with strike: smile.")

    def residuals(trial: Parameters) -> Array:
        beta, nu, rho = map(trial.number, names)
        chains = ladder(tuple(times), tuple(drifting_shape(times, np.zeros(len(times) - 1), nu)), beta, nu, rho, 1.0)

        def time_values(options: Options) -> Array:
            values, moneyness = np.zeros(len(options)), (options.strike + shift) / (options.forward + shift)
            for date, vol in enumerate(vols, 1):
                values[options.first == date] = chains.time_values(date, vol, moneyness[options.first == date])
            return np.asarray(values * (options.forward + shift))

        return np.asarray(target.levelled(time_values) / target.vols - 1)

    work.parameters = work.stages.solve(work.parameters, free, residuals, iterations=15, tolerance=1e-4)


def unbumped_lattice(work: SweepCalibration) -> SweptLattice | None:
    """The lattice from which a first-order bump starts."""
    return work.base.model.lattice if work.base and work.stages.first_order else None


def sabr_marginals(
    work: SweepCalibration, names: list[str], shift: float, shape: Array, refinement: float, base: SweptLattice | None
) -> SabrMarginals:
    times = work.grid.events[:-1]
    beta, nu, rho = map(work.parameters.number, names)
    assert isinstance(work.spec.marginals, parts.SabrMarginals)
    ratio = _RUNG_RATIO ** (1 / refinement)
    chains = ladder(tuple(times), tuple(shape), beta, nu, rho, refinement, work.spec.marginals.cutoff, ratio)
    vols = work.parameters["marginals.vols"]
    if work.parameters.is_free("marginals.vols"):
        guesses = vols * np.sqrt(times[1:] / np.cumsum(shape_variances(times, shape, 0.7 * chains.nu)))
        vols = base.vols if base else guesses
    return SabrMarginals(chains, work.rates.forward, shift, vols)


def swept(work: SweepCalibration, driver: Driver, marginals: Marginals, base: SweptLattice | None) -> SweptLattice:
    aim = work.anchors if work.parameters.is_free("marginals.vols") else None
    is_close = isinstance(marginals, SabrMarginals) and base is not None
    return SweptLattice(work.grid, driver, marginals, work.rates, work.at_mean_vol, aim, is_close)


def keep_vols(work: SweepCalibration, lattice: SweptLattice) -> None:
    if "marginals.vols" in work.parameters:
        work.parameters = work.parameters.updated({"marginals.vols": lattice.vols})


def sweep_sabr_marginals(work: SweepCalibration, driver: Driver) -> SweptLattice:
    """Under a Gaussian driver: the thesis's local-vol model."""
    names, shift = declare_marginals(work, None)
    times = work.grid.events[:-1]
    shape = drifting_shape(times, np.zeros(len(times) - 1), work.parameters.number(names[1]))
    base = unbumped_lattice(work)
    lattice = swept(work, driver, sabr_marginals(work, names, shift, shape, work.spec.refinement, base), base)
    keep_vols(work, lattice)
    return lattice
