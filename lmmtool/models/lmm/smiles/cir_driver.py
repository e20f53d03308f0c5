"""The multi-CIR variances' part of a simulation step, forward and backward. `cir_model.py` has the SDE."""

import math
from typing import NamedTuple

from lmmtool.models.lmm.scheme import Gradient, Scheme, Tape, Tile
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.compiler.jit import tile_loop
from lmmtool.numerics.sobol import TILE
from lmmtool.numerics.vector_math import cir_moments, cir_step, cir_step_elasticity

_LEAST_MEAN = 1e-12  # of a variance after a step: the change of measure could take it below zero


class CirDriver(NamedTuple):
    """The variables are the v_k of (15) and (16), in reverse order. Each scales one of the last factors."""

    first_factor: int
    speeds: Array
    vols: Array
    rhos: Array
    ends: Array  # one past the last forward that each moves
    lengths: Array  # [step]
    leverage: float

    @tile_loop
    def advance(self, scheme: Scheme, step: int, tile: Tile, variances: Array) -> None:
        """Step each v. Its factor's Z becomes the integral of sqrt(v) dU, and its variance the step's mean of v."""
        rows, z, state, shares, alive = tile.rows, tile.z, tile.state, tile.shares, scheme.alive[step]
        n, count, dt = shares.shape[0], len(self.speeds), self.lengths[step]
        pull, ends, means = tile.work
        for c in range(count):
            f, speed, vol, rho = self.first_factor + c, self.speeds[c], self.vols[c], self.rhos[c]
            row, own_row = rows[step, f], rows[step, rows.shape[1] - count + c]
            if row == z.shape[0] - 1 or self.ends[c] <= alive:
                continue
            # The variances are defined in the terminal measure; another numeraire changes their speed.
            for p in range(TILE):
                pull[p] = 0.0
            for i in range(max(alive, scheme.numeraire), self.ends[c]):
                covariance = scheme.loadings[step, i, f] * vol * rho * math.sqrt(dt)
                for p in range(TILE):
                    pull[p] += covariance * shares[i, p]
            decay, independent = math.exp(-speed * dt), math.sqrt(1 - rho * rho)
            mean_decay = (1 - decay) / (speed * dt)
            for p in range(TILE):
                v = state[n + c, p]
                mean, variance = cir_moments(v, speed, vol, decay)
                expected = 1 + (v - 1) * mean_decay
                means[p] = max(mean + pull[p] * expected * mean_decay, _LEAST_MEAN)
                ends[p] = cir_step(means[p], variance, z[own_row, p])
            for p in range(TILE):
                v, surprise = state[n + c, p], ends[p] - means[p]
                expected, variance = 1 + (v - 1) * mean_decay, cir_moments(v, speed, vol, decay)[1]
                level = max(expected + surprise * mean_decay / (1 + decay), 0.0)
                # The surprise is scaled so that its variance is the expected mean of v.
                z[row, p] = rho * surprise * math.sqrt(expected / variance) + independent * math.sqrt(level) * z[row, p]
                variances[f, p], state[n + c, p] = level, ends[p]

    @property
    def values(self) -> Array:
        """Not the speeds and vols, to which a path's derivative is too wild. The model bumps those."""
        return self.rhos[None, None]

    @tile_loop
    def pull_back(self, scheme: Scheme, step: int, within: int, tile: Tile, tape: Tape, out: Gradient) -> None:
        """On a rare path a change of v is amplified step after step, far beyond what any finite move could do. So the
        derivative to ln v is held within `leverage` times what the later steps have at stake in that variance."""
        rows, shares, log_bar, alive = tile.rows, tile.shares, tape.log_bar, scheme.alive[step]
        n, count, dt = shares.shape[0], len(self.speeds), self.lengths[step]
        drift, pull_bar, _ = tile.work
        for c in range(count):
            f, speed, vol, rho = self.first_factor + c, self.speeds[c], self.vols[c], self.rhos[c]
            own_row, reach = rows[step, rows.shape[1] - count + c], vol * math.sqrt(dt)
            if rows[step, f] == tile.z.shape[0] - 1 or self.ends[c] <= alive:
                continue
            for p in range(TILE):
                drift[p] = 0.0
            for i in range(max(alive, scheme.numeraire), self.ends[c]):
                covariance = scheme.loadings[step, i, f] * reach
                for p in range(TILE):
                    drift[p] += covariance * shares[i, p]
            decay, independent = math.exp(-speed * dt), math.sqrt(1 - rho * rho)
            mean_decay, tilt, to_rho = (1 - decay) / (speed * dt), rho / max(independent, 1e-9), 0.0
            for p in range(TILE):
                v, end, level = tape.states[step, n + c, p], tile.state[n + c, p], tile.variances[f, p]
                z, z_bar, pull = tape.normals[f, p], tape.normal_bar[f, p], rho * drift[p]
                mean, variance = cir_moments(v, speed, vol, decay)
                expected = 1 + (v - 1) * mean_decay
                mean = max(mean + pull * expected * mean_decay, _LEAST_MEAN)
                scale, root = math.sqrt(expected / variance), math.sqrt(level)
                elasticity = cir_step_elasticity(mean, variance, tile.z[own_row, p], end)

                level_bar = tape.variance_bar[f, p] + z_bar * independent * z / (2 * root) if level > 0 else 0.0
                surprise_bar = z_bar * rho * scale + level_bar * mean_decay / (1 + decay)
                most = self.leverage * tape.stakes[n + c, p] / (end + _LEAST_MEAN)
                tape.stakes[n + c, p] += abs(z_bar) * root + abs(tape.variance_bar[f, p]) * level
                end_bar = min(max(log_bar[n + c, p], -most), most) + surprise_bar
                log_ratio_bar = z_bar * rho * (end - mean) * scale / 2
                mean_bar = end_bar * (end - 2 * elasticity) / mean - surprise_bar if mean > _LEAST_MEAN else 0.0
                expected_bar = level_bar + log_ratio_bar / expected + mean_bar * pull * mean_decay
                through_variance = (end_bar * elasticity - log_ratio_bar) / (v * decay + (1 - decay) / 2)
                log_bar[n + c, p] = expected_bar * mean_decay + (mean_bar + through_variance) * decay
                pull_bar[p] = mean_bar * expected * mean_decay
                to_rho += z_bar * ((end - mean) * scale - tilt * root * z) + pull_bar[p] * drift[p]
            out.driver[0, 0, c] += to_rho
            for i in range(max(alive, scheme.numeraire), self.ends[c]):
                covariance, to_covariance = scheme.loadings[step, i, f] * reach * rho, 0.0
                for p in range(TILE):
                    to_covariance += pull_bar[p] * shares[i, p]
                    log_bar[i, p] += pull_bar[p] * covariance * shares[i, p] * (1 - shares[i, p])
                out.loadings[step, i, f] += to_covariance * reach * rho
