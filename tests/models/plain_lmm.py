"""The LMM's paths in plain numpy, written as the equations are. The kernels in models/lmm/ are tested against this.

Arrays are [forward, path], and a step costs forwards squared. The numbers (1) to (5) are those of evolve.py.
"""

import numpy as np
from scipy.special import ndtr


def share(F, tau, d):
    return tau * (F + d) / (1 + tau * F)


def log_moves(h, sigma, v, Z, m):
    """(1) and (2), for sigma[forward, factor, path] and v[factor, path]. A forward that has fixed has sigma = 0."""
    C = np.einsum("ifp,jfp,fp->ijp", sigma, sigma, v)
    i, j = np.indices(C.shape[:2])
    # Pietersz's (18) and (22), as corrected: +1 for m <= j <= i, and -1 for i < j < m.
    sign = 1 * ((m <= j) & (j <= i)) - 1 * ((i < j) & (j < m))
    drift = np.einsum("ij,ijp,jp->ip", sign, C, h)
    return drift - np.einsum("iip->ip", C) / 2 + np.einsum("ifp,fp->ip", sigma, Z)


def jump(F, tau, d, steps, m, corrector):
    """(3) and (4), over the (sigma, v, Z) of each step."""

    def moved(h):
        return (F + d) * np.exp(sum(log_moves(h, *step, m) for step in steps)) - d

    predicted = moved(share(F, tau, d))
    return moved((share(F, tau, d) + share(predicted, tau, d)) / 2) if corrector else predicted


def deflated_bonds(F, tau, m):
    """(5), as [bond, path]."""
    B = np.cumprod(np.vstack([np.ones(F.shape[1]), 1 / (1 + tau * F)]), axis=0)
    return B / B[m]


# Each smile gives a step's (sigma, v, Z), and its own variables y after it. z is [stream, path].


def no_smile(driver, step, scheme, F, d, y, z):
    A = scheme.loadings[step]
    return (A[:, :, None] * np.ones(F.shape[1]), np.ones_like(z[: A.shape[1]]), z[: A.shape[1]].copy()), y


def local_vol(table, step, scheme, F, d, y, z):
    (sigma, v, Z), _ = no_smile(table, step, scheme, F, d, y, z)
    nodes = table.lows[step, :, None] + np.arange(table.values.shape[2]) / table.densities[step, :, None]
    s = np.array([np.interp(np.log(F[i] + d), nodes[i], table.values[step, i]) for i in range(len(F))])
    return (sigma * s[:, None], v, Z), y


def stochastic_abcd(driver, step, scheme, F, d, y, z):
    """Joshi and Rebonato's (6) to (9), with the drifts' sign corrected."""
    (sigma, v, Z), _ = no_smile(driver, step, scheme, F, d, y, z)
    level = driver.levels[:, None]
    y = level + (y - level) * driver.decays[step, :, None] + driver.deviations[step, :, None] * z[-4:]
    u = driver.to_fixing[step, :, None]
    s = (y[0] + y[1] * u) * np.exp(-np.exp(y[2]) * u) + np.exp(y[3])
    sigma = sigma * s[:, None]
    if len(scheme.mixing):  # their section 6
        ahead = slice(scheme.ahead[step], None)
        sigma[ahead] = np.einsum("ij,jfp->ifp", scheme.mixing[ahead, ahead], sigma[ahead])
    return (sigma, v, Z), y


def sabr(driver, step, scheme, F, d, y, z):
    """Guo's (4.6), with y = ln s. It leaves out the kernel's bound on a step's deviation."""
    (sigma, v, Z), _ = no_smile(driver, step, scheme, F, d, y, z)
    sigma = sigma * (np.exp(y) * ((F + d) / scheme.start[:, None]) ** (driver.beta - 1))[:, None]
    terminal_dW = Z[0] + np.sum((sigma[:, 0] * share(F, scheme.accruals[:, None], d))[scheme.numeraire :], axis=0)
    nu = driver.nu * np.sqrt(driver.lengths[step])
    return (sigma, v, Z), y + nu * (driver.rho * terminal_dW + np.sqrt(1 - driver.rho**2) * z[-1]) - nu**2 / 2


def quadratic_exponential(mean, variance, z):
    """Andersen's draw."""
    psi = variance / mean**2
    b2 = 2 / psi - 1 + np.sqrt(np.abs(2 / psi * (2 / psi - 1)))
    p = (psi - 1) / (psi + 1)
    exponential = np.where(ndtr(z) <= p, 0.0, np.log((1 - p) / ndtr(-z)) * mean / (1 - p))
    return np.where(psi <= 1.5, mean / (1 + b2) * (np.sqrt(np.abs(b2)) + z) ** 2, exponential)


def multi_cir(driver, step, scheme, F, d, y, z):
    """Belomestny, Mathew and Schoenmakers's (15) and (16), with y = v."""
    (sigma, v, Z), _ = no_smile(driver, step, scheme, F, d, y, z)
    dt, h, y = driver.lengths[step], share(F, scheme.accruals[:, None], d), y.copy()
    for k in np.flatnonzero(driver.ends > scheme.alive[step]):
        f, kappa, vol, rho = driver.first_factor + k, driver.speeds[k], driver.vols[k], driver.rhos[k]
        decay = np.exp(-kappa * dt)
        weight = (1 - decay) / (kappa * dt)
        expected = 1 + (y[k] - 1) * weight  # the mean of v over the step
        girsanov = vol * rho * np.sqrt(dt) * np.sum((sigma[:, f] * h)[scheme.numeraire :], axis=0)
        mean = 1 + (y[k] - 1) * decay + girsanov * expected * weight
        variance = vol**2 / kappa * (y[k] * decay * (1 - decay) + (1 - decay) ** 2 / 2)
        y[k] = quadratic_exponential(mean, variance, z[k - len(y)])
        v[f] = np.maximum(expected + (y[k] - mean) * weight / (1 + decay), 0)
        Z[f] = rho * (y[k] - mean) * np.sqrt(expected / variance) + np.sqrt((1 - rho**2) * v[f]) * Z[f]
    return (sigma, v, Z), y


def simulate(scheme, d, z, smile=no_smile, driver=None, origin=()):
    """For each date: the deflated bonds, and the smile's variables. z is [step, stream, path]."""
    tau, m, paths = scheme.accruals[:, None], scheme.numeraire, z.shape[2]
    F, y = np.tile(scheme.start[:, None] - d, paths), np.tile(np.array(origin)[:, None], paths)
    seen = {0: (deflated_bonds(F, tau, m), y)}
    for first, last, date in zip(scheme.jumps, scheme.jumps[1:], scheme.dates[1:]):
        steps = []
        for step in range(first, last):
            terms, y = smile(driver, step, scheme, F, d, y, z[step])
            steps.append(terms)
        F = jump(F, tau, d, steps, m, scheme.corrector)
        if date >= 0:
            seen[date] = (deflated_bonds(F, tau, m), y)
    return seen
