"""The separable SABR LIBOR market model (Guo, equation 4.6).

    d(F_i + d) = ... dt + gamma_i s(t) (F_i + d)^beta dW_i,     ds / s = drift dt + nu dZ,     dZ dW = rho dt

in the terminal measure, with W the first factor. The vol of forward i is stated in proportional terms at its start.
The formulas take each rate as a SABR process of its own, solved on a Markov chain. The change to that rate's measure
gives the vol a drift, which is frozen at today's values and folded into the level; swap rates have frozen weights.
"""

import math
from dataclasses import dataclass, field
from itertools import product
from typing import ClassVar, NamedTuple

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.calibration.parameters import Parameters
from lmmtool.engines.monte_carlo.accruing import Steps
from lmmtool.market.grid import Options
from lmmtool.models.lmm.builder import Builder
from lmmtool.models.lmm.drivers import Extension
from lmmtool.models.lmm.evolve import half_variance
from lmmtool.models.lmm.model import Lmm, exposures
from lmmtool.models.lmm.scheme import Gradient, Scheme, Tape, Tile
from lmmtool.models.lmm.smiles.tabulated import state_dependent_steps
from lmmtool.models.sabr_shape import declare_sabr
from lmmtool.numerics.arrays import Array, decay_integral, tail_sums
from lmmtool.numerics.compiler.jit import tile_loop
from lmmtool.numerics.sabr import Sabr
from lmmtool.numerics.sabr_ladder import drifting_shape, ladder
from lmmtool.numerics.sobol import TILE
from lmmtool.numerics.vector_math import exp, log
from lmmtool.spec.lmm import SabrSmile

_HORIZONS = (1.6, 6.6)  # short expiries get their own chains, with finer steps
_STARTS = {"smile.nu": (0.15, 0.4, 0.7), "smile.rho": (-0.4, 0.0, 0.4)}
_DRIVEN = (0.0, 0.25, 0.5, 0.75, 1.0)  # shares of rho that get a chain; log prices are linear between them
_WIDEST_STEP = 3.0  # a rate's log deviation in one step; near zero this acts as absorption
_SMOOTH_BETA = 0.8  # from which an adjoint is as exact as a bump
_VOL_IMPORTANCE = 0.2  # of the vol's own stream against the first factor. It only ranks the Sobol dimensions
_SHORTEST_PERIOD = 0.2  # years. An event nearer than this to a chain's end gets no date of its own
_ENDING = 0.05  # years of variance time, below which Hagan's formula is as good as exact


class SabrDriver(NamedTuple):
    """The variable is ln s. A forward's scale is s ((F + d) / its start)^(beta - 1), both at the start of the step."""

    beta: float
    nu: float
    rho: float
    lengths: Array  # [step]

    @tile_loop
    def advance(self, scheme: Scheme, step: int, tile: Tile, scales: Array) -> None:
        """The vol is driftless in the terminal measure, so it follows that measure's increment of the first factor."""
        rows, z, state, shares, loadings = tile.rows, tile.z, tile.state, tile.shares, scheme.loadings
        n, nu, terminal_dw = scales.shape[0], self.nu * math.sqrt(self.lengths[step]), tile.work[0]
        for p in range(TILE):
            terminal_dw[p] = z[rows[step, 0], p]
        for i in range(scheme.alive[step], n):
            variance = 1e-300 + 2 * half_variance(scheme, step, i)
            widest, origin, power = _WIDEST_STEP / math.sqrt(variance), math.log(scheme.start[i]), self.beta - 1
            sigma = loadings[step, i, 0] if i >= scheme.numeraire else 0.0
            for p in range(TILE):
                scales[i, p] = min(exp(state[n, p] + power * (log(state[i, p]) - origin)), widest)
                terminal_dw[p] += sigma * scales[i, p] * shares[i, p]
        independent, row = math.sqrt(1 - self.rho**2), rows[step, rows.shape[1] - 1]
        for p in range(TILE):
            state[n, p] += nu * (self.rho * terminal_dw[p] + independent * z[row, p] - nu / 2)

    @property
    def values(self) -> Array:
        return np.array([[[self.beta, self.nu, self.rho]]])

    @tile_loop
    def pull_back(self, scheme: Scheme, step: int, within: int, tile: Tile, tape: Tape, out: Gradient) -> None:
        rows, z, shares, loadings, before = tile.rows, tile.z, tile.shares, scheme.loadings, tape.states[step]
        scales, scale_bar, log_bar, n = tile.scales[within], tape.scale_bar[within], tape.log_bar, len(shares)
        root, independent, power = math.sqrt(self.lengths[step]), math.sqrt(1 - self.rho**2), self.beta - 1
        nu, (terminal_dw, after_bar, _) = self.nu * root, tile.work
        for p in range(TILE):
            terminal_dw[p], after_bar[p] = z[rows[step, 0], p], log_bar[n, p]
        for i in range(scheme.alive[step], n):
            variance = 1e-300 + 2 * half_variance(scheme, step, i)
            widest, origin = _WIDEST_STEP / math.sqrt(variance), math.log(scheme.start[i])
            reach = nu * self.rho if i >= scheme.numeraire else 0.0
            sigma, to_sigma, to_beta, when_free, when_bound = loadings[step, i, 0], 0.0, 0.0, 0.0, 0.0
            for p in range(TILE):
                drift = scales[i, p] * shares[i, p] if i >= scheme.numeraire else 0.0
                terminal_dw[p] += sigma * drift
                pull = after_bar[p] * reach * drift
                log_scale_bar = scale_bar[i, p] * scales[i, p] + pull * sigma
                free = log_scale_bar if scales[i, p] < widest * (1 - 1e-12) else 0.0
                to_sigma, to_beta = to_sigma + pull, to_beta + free * (log(before[i, p]) - origin)
                when_free, when_bound = when_free + free, when_bound + log_scale_bar - free
                log_bar[i, p] += free * power + pull * sigma * (1 - shares[i, p])
                log_bar[n, p] += free
                scale_bar[i, p] = 0.0
            out.loadings[step, i, 0] += to_sigma
            for f in range(loadings.shape[2]):
                out.loadings[step, i, f] -= when_bound * loadings[step, i, f] / variance
            out.start[i] -= when_free * power / scheme.start[i]
            out.driver[0, 0, 0] += to_beta
        row, to_nu, to_rho = rows[step, rows.shape[1] - 1], 0.0, 0.0
        for p in range(TILE):
            to_nu += after_bar[p] * (self.rho * terminal_dw[p] + independent * z[row, p] - nu)
            to_rho += after_bar[p] * (terminal_dw[p] - self.rho / max(independent, 1e-9) * z[row, p])
        out.driver[0, 0, 1] += to_nu * root
        out.driver[0, 0, 2] += to_rho * nu


def _log_levels(events: Array, drifts: Array, times: Array) -> Array:
    """Of the vol's mean. The last period's drift goes on."""
    spent = np.clip(times[:, None] - events[:-1], 0, np.append(np.diff(events)[:-1], np.inf))
    return np.asarray(spent @ drifts)


def _mean_levels(events: Array, drifts: Array) -> Array:
    """The root mean square of that, in each period."""
    lengths = np.diff(events)
    return np.asarray(
        np.exp(_log_levels(events, drifts, events[:-1])) * np.sqrt(decay_integral(-2 * drifts, lengths) / lengths)
    )


@dataclass(frozen=True, eq=False)
class SabrLmm(Lmm):
    beta: float = 0.5
    nu: float = 0.0
    rho: float = 0.0
    drifts: Array = field(default_factory=lambda: np.zeros(0))  # by period

    has_vol_state: ClassVar[bool] = True
    bias: ClassVar[float] = 0.1

    @property
    def has_rough_paths(self) -> bool:
        """Near zero the local vol is steep. At beta 0.5 a 15-year adjoint had 20 times a bump's standard error."""
        return self.beta < _SMOOTH_BETA

    @property
    def sabr_shape(self) -> tuple[float, float, float]:
        return self.beta, self.nu, self.rho

    def time_values(self, options: Options) -> Array:
        grid, events = self.grid, self.grid.events
        on_first = self.vols * self.unit_loadings[:, :, 0]  # [period, forward]
        pulls = np.pad(tail_sums(self.drift_shares * self.forward_loadings()[:, :, 0], 1), ((0, 0), (0, 1)))
        times, weights = exposures(grid, options), self.weights(options)
        variances = self.variances(options)
        # With several factors, only the part of a rate that the first one drives is correlated with the vol.
        driven = np.sqrt(np.sum(times * (weights @ on_first.T) ** 2, axis=1) / np.maximum(variances, 1e-300))
        speeds = (
            self.nu * self.rho * (options.fixed * grid.discounts / options.annuity[:, None]) @ pulls.T * np.diff(events)
        )
        mass = times * _mean_levels(events, self.drifts) ** 2
        # A drift in proportion to the vol itself makes the vol's inverse grow linearly.
        growth = 1 / np.maximum(1 - (np.cumsum(speeds, axis=1) - speeds / 2), 0.5)
        levels = np.sqrt(variances * np.sum(mass * growth**2, axis=1)) / mass.sum(axis=1)

        logs = np.zeros(len(options))
        for node in _DRIVEN:
            share = np.maximum(1 - np.abs(np.minimum(driven, 1) - node) / (_DRIVEN[1] - _DRIVEN[0]), 0)
            if (mixed := share > 1e-9).any():
                logs[mixed] += share[mixed] * np.log(
                    np.maximum(self._on_chains(options, mixed, levels, self.rho * node), 1e-300)
                )
        return np.asarray(np.exp(logs))

    def _on_chains(self, options: Options, wanted: Array, levels: Array, rho: float) -> Array:
        events, shift = self.grid.events, self.displacement
        expiries = np.concatenate([[0.0], np.unique(options.time)])
        values = np.zeros(len(options))
        # A rate in its last weeks of compounding moves by less than a chain's nodes lie apart.
        is_ending = wanted & options.in_arrears & (options.time < _ENDING)
        for n in np.flatnonzero(is_ending).tolist():
            forward, time, strike = float(options.forward[n]), float(options.time[n]), options.strike[n : n + 1]
            sabr = Sabr(forward, time, levels[n] * (forward + shift) ** (1 - self.beta), self.beta, self.nu, rho, shift)
            values[n] = self.kind.time_value(forward, strike, time, sabr.vols(strike, self.kind))[0]
        for expiry in np.unique(options.time[wanted & ~is_ending]):
            horizon = min((h for h in _HORIZONS if h >= expiry), default=np.inf)
            dates = np.union1d(
                events[events < min(horizon, expiries[-1]) - _SHORTEST_PERIOD] * (not options.in_arrears.any()),
                expiries[expiries <= horizon],
            )
            shape = drifting_shape(dates, np.diff(_log_levels(events, self.drifts, dates)) / np.diff(dates), self.nu)
            chains = ladder(tuple(dates), tuple(shape), self.beta, self.nu, rho, 1.0)
            for level in np.unique(levels[wanted & (options.time == expiry)]):
                chosen = (options.time == expiry) & (levels == level)
                shifted = options.forward[chosen] + shift
                date = int(np.searchsorted(dates, expiry))
                values[chosen] = shifted * chains.time_values(date, level, (options.strike[chosen] + shift) / shifted)
        return values[wanted]

    def default_steps(self) -> Array:
        return state_dependent_steps(self.grid)

    def extension(self, steps: Steps, like: Extension | None) -> Extension:
        driver = SabrDriver(self.beta, self.nu, self.rho, steps.length)
        streams = np.full((len(steps.length), 1), _VOL_IMPORTANCE)
        return Extension(driver, follows_rates=True, origin=(0.0,), streams=streams, vol_state=(0, 1))


class SmileBuilder(Builder):
    def declare_vols(self, parameters: Parameters, level: float) -> None:
        smile = self.spec.smile
        assert isinstance(smile, SabrSmile)
        count = self.grid.periods - 1
        if isinstance(smile.drift, list) and len(smile.drift) != count:
            cause = f"smile.drift has {len(smile.drift)} values, but the tenor grid needs {count}"
            raise InputError(f"{cause}. Give that many, or one.")
        self.drifts = np.pad(np.zeros(count) + smile.drift, (0, 1), "edge")
        super().declare_vols(parameters, level)
        declare_sabr(parameters, "smile", smile.beta, smile.nu, smile.rho)

    def starts(self, parameters: Parameters) -> list[dict[str, Array]]:
        """Skew and curvature trade off against each other, so the fit has several local minima."""
        entries = parameters.entries
        tries = {name: np.clip(values, entries[name].lower, entries[name].upper) for name, values in _STARTS.items()}
        free = {name: values for name, values in tries.items() if parameters.is_free(name)}
        return [dict(zip(free, map(np.atleast_1d, point))) for point in product(*free.values())] if free else []

    def build(self, parameters: Parameters) -> Lmm:
        plain = self.plain(parameters)
        vols = plain.vols * _mean_levels(self.grid.events, self.drifts)[:, None]
        shape = {key: parameters.number(f"smile.{key}") for key in ("beta", "nu", "rho")}
        return SabrLmm.on(plain, vols=vols, drifts=self.drifts, **shape)
