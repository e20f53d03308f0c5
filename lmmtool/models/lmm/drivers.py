"""The smiles' parts of a simulation step, each over one tile of paths.

`scales[forward, path]` multiplies a forward's loadings. `state[first:]` is the driver's own.
"""

import math

import numpy as np

from lmmtool.models.lmm.scheme import AbcdDriver, CirDriver, LocalVol, SabrDriver
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.jit import leaf
from lmmtool.numerics.sobol import TILE
from lmmtool.numerics.vector_math import cir_moments, cir_step, exp, log

_WIDEST_STEP = 3.0  # a SABR rate's log deviation in one step; near zero this acts as absorption


@leaf
def local_vol_scales(table: LocalVol, step: int, alive: int, state: Array, scales: Array) -> None:
    values = table.values
    for i in range(alive, values.shape[1]):
        low, density = table.lows[step, i], table.densities[step, i]
        for p in range(TILE):
            scales[i, p] = min(max((log(state[i, p]) - low) * density, 0.0), values.shape[2] - 1.000001)
        for p in range(TILE):
            node = np.uint32(np.int32(scales[i, p]))
            left = values[step, i, node]
            scales[i, p] = left + (scales[i, p] - node) * (values[step, i, np.uint32(node + 1)] - left)


@leaf
def abcd_scales(
    driver: AbcdDriver, step: int, alive: int, rows: Array, z: Array, state: Array, scales: Array, work: Array
) -> None:
    n = scales.shape[0]
    for k in range(4):
        row = rows[step, rows.shape[1] - 4 + k]
        level, decay, deviation = driver.levels[k], driver.decays[step, k], driver.deviations[step, k]
        for p in range(TILE):
            state[n + k, p] = level + (state[n + k, p] - level) * decay + deviation * z[row, p]
    for k in range(2):
        for p in range(TILE):
            work[k, p] = exp(state[n + 2 + k, p])
    for i in range(alive, n):
        u = driver.to_fixing[step, i]
        for p in range(TILE):
            scales[i, p] = (state[n, p] + state[n + 1, p] * u) * exp(-work[0, p] * u) + work[1, p]


@leaf
def sabr_step(
    driver: SabrDriver,
    step: int,
    alive: int,
    numeraire: int,
    start: Array,
    loadings: Array,
    rows: Array,
    z: Array,
    state: Array,
    shares: Array,
    scales: Array,
    work: Array,
) -> None:
    """The vol is driftless in the terminal measure, so under another numeraire it has a drift."""
    n, nu = scales.shape[0], driver.nu * math.sqrt(driver.lengths[step])
    for p in range(TILE):
        work[0, p] = z[rows[step, 0], p]
    for i in range(alive, n):
        size = 1e-300
        for f in range(loadings.shape[2]):
            size += loadings[step, i, f] ** 2
        widest, origin, power = _WIDEST_STEP / math.sqrt(size), math.log(start[i]), driver.beta - 1
        loading = loadings[step, i, 0] if i >= numeraire else 0.0
        for p in range(TILE):
            scales[i, p] = min(exp(state[n, p] + power * (log(state[i, p]) - origin)), widest)
        for p in range(TILE):
            work[0, p] += loading * scales[i, p] * shares[i, p]
    own, row = math.sqrt(1 - driver.rho**2), rows[step, rows.shape[1] - 1]
    for p in range(TILE):
        state[n, p] += nu * (driver.rho * work[0, p] + own * z[row, p] - nu / 2)


@leaf
def cir_variances(
    driver: CirDriver,
    step: int,
    alive: int,
    numeraire: int,
    loadings: Array,
    rows: Array,
    z: Array,
    state: Array,
    shares: Array,
    levels: Array,
    work: Array,
) -> None:
    """Step each variance, and put in its factor's place the integral of sqrt(v) dW, and in `levels` the mean of v."""
    n, count, dt = shares.shape[0], len(driver.speeds), driver.lengths[step]
    for c in range(min(count, n - alive)):
        f, speed, vol, rho = driver.first_factor + c, driver.speeds[c], driver.vols[c], driver.rhos[c]
        row, other = rows[step, f], rows[step, rows.shape[1] - count + c]
        if row == z.shape[0] - 1:
            continue
        # The variances are defined in the terminal measure; another numeraire changes their speed.
        for p in range(TILE):
            work[0, p] = 0.0
        for i in range(max(alive, numeraire), n - c):
            loading = loadings[step, i, f] * vol * rho * math.sqrt(dt)
            for p in range(TILE):
                work[0, p] += loading * shares[i, p]
        decay, own = math.exp(-speed * dt), math.sqrt(1 - rho * rho)
        average = (1 - decay) / (speed * dt)
        for p in range(TILE):
            v = state[n + c, p]
            mean, variance = cir_moments(v, speed, vol, decay)
            expected = 1 + (v - 1) * average
            mean = max(mean + work[0, p] * expected * average, 1e-12)
            work[1, p], work[2, p] = cir_step(mean, variance, z[other, p]), mean
        for p in range(TILE):
            v, new = state[n + c, p], work[1, p]
            expected, variance = 1 + (v - 1) * average, cir_moments(v, speed, vol, decay)[1]
            level = max(expected + (new - work[2, p]) * average / (1 + decay), 0.0)
            # The variance's own surprise, scaled so that its variance is the mean of v.
            work[0, p] = rho * (new - work[2, p]) * math.sqrt(expected / variance) + own * math.sqrt(level) * z[row, p]
            work[2, p] = level
        for p in range(TILE):
            z[row, p], levels[f, p], state[n + c, p] = work[0, p], work[2, p], work[1, p]
