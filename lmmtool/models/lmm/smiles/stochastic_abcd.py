"""Joshi and Rebonato's displaced model with a stochastic vol shape.

    d(F_i + d) / (F_i + d) = ... dt + k_i ((a + b u) exp(-c u) + d) dW_i,     u = T_i - t,
    dx = speed (level - x) dt + vol dZ    for each x of a, b, ln c, ln d, independent of all else.

Given the coefficients' path the model is the plain one, so options are Black prices averaged over Sobol vol paths,
swaptions with frozen weights. Each step takes the coefficients at its middle. The simulation jumps a period at a
time: its sub-steps serve the vol path only.

With `coterminal_scales`, each co-terminal swap rate's vol is multiplied by its scale on every path, at today's weights
(their section 6). A rate that is accruing then follows its own coefficients, at the size that the mix gives it today.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from lmmtool.base import limits
from lmmtool.base.errors import InputError
from lmmtool.calibration.parameters import Parameters
from lmmtool.engines.monte_carlo.accruing import Steps
from lmmtool.engines.monte_carlo.paths import CALIBRATION
from lmmtool.market.grid import Options
from lmmtool.models.lmm.builder import Builder
from lmmtool.models.lmm.drivers import Extension
from lmmtool.models.lmm.model import Lmm, elasticities
from lmmtool.models.lmm.scheme import Gradient, Scheme, Tape, Tile, steps_of, variance_times
from lmmtool.models.lmm.smiles.tabulated import state_dependent_steps
from lmmtool.numerics.arrays import Array, condensed, decay_integral
from lmmtool.numerics.compiler.jit import kernel, tile_loop
from lmmtool.numerics.sobol import TILE, bridge, normals, tiles
from lmmtool.numerics.vector_math import exp
from lmmtool.spec.lmm import Diffusion, StochasticAbcdSmile

_VOL_IMPORTANCE = 0.05  # of a coefficient's stream against the first factor. It only ranks the Sobol dimensions
_LOG_D = (3, 4)
_WIDEST = 2.0  # the standard deviation of ln c or ln d at the last fixing, above which a fit is penalised


class AbcdDriver(NamedTuple):
    """The variables are a, b, ln c and ln d at the middle of each step, stepped exactly.

    They follow Joshi and Rebonato's (6) to (9), whose drifts are printed with the wrong sign.
    """

    start: Array
    levels: Array
    decays: Array  # [step, coefficient]
    deviations: Array
    to_fixing: Array  # [step, forward]

    @tile_loop
    def advance(self, scheme: Scheme, step: int, tile: Tile, scales: Array) -> None:
        rows, z, state, n = tile.rows, tile.z, tile.state, scales.shape[0]
        for k in range(4):
            row = rows[step, rows.shape[1] - 4 + k]
            level, decay, deviation = self.levels[k], self.decays[step, k], self.deviations[step, k]
            for p in range(TILE):
                state[n + k, p] = level + (state[n + k, p] - level) * decay + deviation * z[row, p]
        a, b, (c, d, _) = state[n], state[n + 1], tile.work
        for p in range(TILE):
            c[p], d[p] = exp(state[n + 2, p]), exp(state[n + 3, p])
        for i in range(scheme.alive[step], n):
            u = self.to_fixing[step, i]
            for p in range(TILE):
                scales[i, p] = (a[p] + b[p] * u) * exp(-c[p] * u) + d[p]

    @property
    def values(self) -> Array:
        return np.stack(np.broadcast_arrays(self.levels, self.decays, self.deviations), axis=1)

    @tile_loop
    def pull_back(self, scheme: Scheme, step: int, within: int, tile: Tile, tape: Tape, out: Gradient) -> None:
        scale_bar, own_bar, before, z = tape.scale_bar[within], tape.log_bar, tape.states[step], tile.z
        # The tile has the variables after this step, and is left with those after the one before.
        n, after, (c, d, _) = len(scale_bar), tile.state, tile.work
        for p in range(TILE):
            c[p], d[p] = exp(after[n + 2, p]), exp(after[n + 3, p])
        for i in range(scheme.alive[step], n):
            u = self.to_fixing[step, i]
            for p in range(TILE):
                decayed = scale_bar[i, p] * exp(-c[p] * u)
                own_bar[n, p] += decayed
                own_bar[n + 1, p] += decayed * u
                own_bar[n + 2, p] -= decayed * (after[n, p] + after[n + 1, p] * u) * c[p] * u
                own_bar[n + 3, p] += scale_bar[i, p] * d[p]
                scale_bar[i, p] = 0.0
        for k in range(4):
            row, level, decay = tile.rows[step, tile.rows.shape[1] - 4 + k], self.levels[k], self.decays[step, k]
            to_level = to_decay = to_deviation = 0.0
            for p in range(TILE):
                to_level += own_bar[n + k, p] * (1 - decay)
                to_decay += own_bar[n + k, p] * (before[n + k, p] - level)
                to_deviation += own_bar[n + k, p] * z[row, p]
                own_bar[n + k, p] *= decay
                after[n + k, p] = before[n + k, p]
            out.driver[step, 0, k] += to_level
            out.driver[step, 1, k] += to_decay
            out.driver[step, 2, k] += to_deviation


@lru_cache(4)
def _shocks(lengths: tuple[float, ...], paths: int) -> Array:
    importance = np.tile([0.5, 0.5, 0.1, 1.0], (len(lengths), 1))
    drawn = normals(bridge(np.array(lengths), importance), tiles(0, CALIBRATION, 0, 0, paths))
    return np.ascontiguousarray(drawn[:, :, :paths])


@kernel
def _path_variances(
    driver: AbcdDriver, z: Array, periods: Array, lengths: Array, loadings: Array, weights: Array, dates: Array
) -> Array:
    """[rate, path]. Each rate has two rows of weights on the forwards, each of which holds until one of its `dates`."""
    paths, n, factors = z.shape[2], loadings.shape[1], loadings.shape[2]
    state, vols = np.empty((4, paths)), np.zeros((n, paths))
    c, d, moves, total = np.empty(paths), np.empty(paths), np.empty(paths), np.zeros((len(weights), paths))
    for k in range(4):
        state[k] = driver.start[k]
    for step in range(len(periods)):
        period = periods[step]
        for k in range(4):
            level, decay, deviation = driver.levels[k], driver.decays[step, k], driver.deviations[step, k]
            for p in range(paths):
                state[k, p] = level + (state[k, p] - level) * decay + deviation * z[step, k, p]
        for p in range(paths):
            c[p], d[p] = exp(state[2, p]), exp(state[3, p])
        for i in range(period, n):
            u, root = driver.to_fixing[step, i], np.sqrt(lengths[step, i])
            for p in range(paths):
                vols[i, p] = root * ((state[0, p] + state[1, p] * u) * exp(-c[p] * u) + d[p])
        for rate in range(len(weights)):
            for f in range(factors if period < dates[rate, 1] else 0):
                moves[:] = 0.0
                for i in range(period, n):
                    loading = weights[rate, int(period >= dates[rate, 0]), i] * loadings[period, i, f]
                    if loading != 0:
                        for p in range(paths):
                            moves[p] += loading * vols[i, p]
                for p in range(paths):
                    total[rate, p] += moves[p] * moves[p]
    return total


@dataclass(frozen=True, eq=False)
class StochasticAbcdLmm(Lmm):
    processes: tuple[tuple[float, float, float, float], ...] = ()  # start, level, vol, speed
    multipliers: tuple[float, ...] = ()
    vol_paths: int = 0
    vol_steps: int | None = None  # in a period

    has_vol_state: ClassVar[bool] = True

    def period_loadings(self) -> Array:
        """Before the shape scales them, and so before any mixing but that of the rates that are accruing."""
        levels = np.array(self.multipliers) * self.scales * np.ones(self.vols.shape)
        loadings, own = levels[..., None] * self.unit_loadings, np.diag_indices(self.grid.periods)
        if self.mixing is not None:
            loadings[own] = self.forward_loadings()[own] * (levels / np.maximum(self.vols, 1e-300))[own][:, None]
        return np.asarray(loadings)

    def penalties(self) -> Array:
        """A wider law puts the variance on vol paths too rare for the formula or the simulation to see."""
        vols, speeds = np.array(self.processes)[2:, 2:].T
        deviations = vols * np.sqrt(decay_integral(2 * np.maximum(speeds, 1e-9), self.grid.events[-2]))
        return np.asarray(np.maximum(deviations - _WIDEST, 0) ** 2)

    def default_steps(self) -> Array:
        return state_dependent_steps(self.grid, per_expiry=12, per_year=2)

    def _driver(self, steps: Steps) -> AbcdDriver:
        start, levels, vols, speeds = np.array(self.processes).T.copy()
        middles = steps.start + steps.length / 2
        gaps = np.diff(middles, prepend=steps.start[:1])[:, None]
        rates = np.maximum(speeds, 1e-9)
        deviations = vols * np.sqrt(decay_integral(2 * rates, gaps))
        to_fixing = np.maximum(self.grid.events[:-1] - middles[:, None], 0)
        return AbcdDriver(start, levels, np.exp(-rates * gaps), deviations, to_fixing)

    def extension(self, steps: Steps, like: Extension | None) -> Extension:
        driver = self._driver(steps)
        streams = _VOL_IMPORTANCE * (driver.deviations > 0)
        return Extension(driver, origin=tuple(driver.start), streams=streams, vol_state=_LOG_D, mixing=self.mixing)

    def time_values(self, options: Options) -> Array:
        return self.pricer(options)(1.0)

    def pricer(self, options: Options) -> Callable[[Array | float], Array]:
        grid = self.grid
        _, some, rate_of = np.unique(options.rates, True, True)
        rates, counts = options.take(some), state_dependent_steps(grid, per_expiry=16, per_year=2)
        steps = steps_of(
            grid, counts if self.vol_steps is None else np.full(grid.periods, self.vol_steps), 0, grid.periods
        )
        weights = elasticities(grid, rates, self.displacement) * (np.arange(grid.periods) < rates.last[:, None])
        loadings = self.period_loadings()
        if options.kind == "caplet" and self.mixing is None:
            loadings = (np.tile(self.multipliers, (grid.periods, 1)) * self.scales)[..., None]
        limits.require_memory(
            4 * self.vol_paths * (len(steps.period) + len(rates)), "the vol paths", "Lower vol_paths."
        )
        used = steps.period < rates.known.max()
        variances = _path_variances(
            self._driver(steps),
            _shocks(tuple(steps.length), self.vol_paths),
            steps.period[used],
            variance_times(grid, steps),
            loadings,
            np.stack([weights if self.mixing is None else weights @ self.mixing, weights], axis=1),
            np.column_stack([rates.first, rates.known]),
        )
        if not grid.at_events(rates).all():
            at_events = replace(rates, time=grid.events[rates.first])
            variances *= (self.variances(rates) / self.variances(at_events))[:, None]
        nodes, masses = (part[rate_of.ravel()] for part in condensed(np.sqrt(variances)))

        def values(factors: Array | float) -> Array:
            deviations = nodes * np.reshape(factors, (-1, 1))
            on_paths = self.kind.time_value(options.forward[:, None], options.strike[:, None], 1.0, deviations)
            return np.asarray(np.sum(on_paths * masses, axis=1))

        return values


class SmileBuilder(Builder):
    def declare_vols(self, parameters: Parameters, level: float) -> None:
        smile = self.spec.smile
        assert isinstance(smile, StochasticAbcdSmile)
        if self.varying:
            raise InputError("a stochastic shape has no density inside a period. Use density: constant.")
        super().declare_vols(parameters, level)
        self.smile = smile
        given = {name: getattr(smile, name) for name in "abcd"}
        self.diffusions = {k: v for k, v in given.items() if v} or dict.fromkeys("abcd", Diffusion())
        for name, diffusion in self.diffusions.items():
            start, most = (0.3 * level, 3 * level) if name in "ab" else (0.3, 1.5)
            parameters.declare(f"smile.{name}.vol", diffusion.vol, start, (0.0, most), valid=(0, 10))
            parameters.declare(f"smile.{name}.speed", diffusion.speed, 0.3, (0.02, 5.0), valid=(0, 100))

    def build(self, parameters: Parameters) -> Lmm:
        processes = []
        for name in "abcd":
            start, diffusion = parameters.number(f"volatility.{name}"), self.diffusions.get(name)
            level = start if diffusion is None or diffusion.level is None else diffusion.level
            if name in "cd":
                if diffusion and min(start, level) <= 0:
                    raise InputError(f"{name} moves in logs, so its start and level must be positive. Raise them.")
                start, level = np.log(np.maximum([start, level], 1e-12))
            vol, speed = (parameters.number(f"smile.{name}.{key}") if diffusion else 0.0 for key in ("vol", "speed"))
            processes.append((start, level, vol, speed))
        multipliers = self.multipliers(parameters) * self.field_factors(parameters)
        return StochasticAbcdLmm.on(
            self.plain(parameters),
            processes=tuple(processes),
            multipliers=tuple(multipliers),
            vol_paths=self.smile.vol_paths,
            vol_steps=self.smile.vol_steps,
        )
