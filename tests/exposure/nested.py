"""G2++ by a nested simulation: from each outer path, inner ones value a callable. It uses nothing of lmmtool.

The curve is flat at 4% a year, periods are years, and a coupon fixes as its period begins. Values are per unit
notional.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

SPEEDS, VOLS, CORRELATION = np.array([0.03, 0.5]), np.array([0.011, 0.009]), -0.7
MODEL = {"type": "g2", "a": 0.03, "b": 0.5, "sigma": 0.011, "eta": 0.009, "rho": CORRELATION}
END, STRIKE = 6, 0.04
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


def covariance(length):
    """Of the shocks to the two factors, and to the integral of their sum."""
    decays = np.exp(-np.outer(length * (_NODES + 1) / 2, SPEEDS))
    loads = np.concatenate([np.eye(2) * decays[:, None], ((1 - decays) / SPEEDS)[:, None]], axis=1) * VOLS
    shared = np.array([[1, CORRELATION], [CORRELATION, 1]])
    return np.einsum("n,nia,ab,njb->ij", _WEIGHTS * length / 2, loads, shared, loads)


def durations(length):
    return -np.expm1(-SPEEDS * length) / SPEEDS


def bond(time, maturity, x):
    variances = [covariance(length)[2, 2] for length in (maturity - time, maturity, time)]
    return 1.04 ** (time - maturity) * np.exp(np.dot(variances, [0.5, -0.5, 0.5]) - durations(maturity - time) @ x)


def swap_rate(time, years, x):
    bonds = [bond(time, time + n, x) for n in range(1, years + 1)]
    return (1 - bonds[-1]) / sum(bonds)


def bermudan(time, x, previous):
    return STRIKE + 0 * previous


def steepener(time, x, previous):
    return np.clip(0.025 + 4 * (swap_rate(time, 5, x) - swap_rate(time, 1, x)), 0, 0.08)


def snowball(time, x, previous):
    return np.maximum(previous + 0.04 - swap_rate(time, 1, x), 0)


class State(NamedTuple):
    time: float
    x: np.ndarray
    deflator: np.ndarray
    coupon: np.ndarray  # the last that has fixed
    owed: np.ndarray  # at the end of this period
    has_exercised: np.ndarray

    def repeated(self, count):
        return State(self.time, *(np.repeat(part, count, axis=-1) for part in self[1:]))


class Callable:
    """It receives its coupon against the index from year 1. A Bermudan enters that swap, and the others cancel it."""

    def __init__(self, coupon):
        self.coupon, self.enters, self.rule = coupon, coupon is bermudan, {}
        self.draw = np.random.default_rng(1)
        states, later = [self.start(2**17)], 0.0
        for year in range(1, END):
            states.append(self.fixed(self.moved(states[-1], year, self.normals(2**17))))
        flows = [each.deflator * each.owed * bond(each.time, each.time + 1, each.x) for each in states]
        for year in range(END - 1, 0 if self.enters else 1, -1):
            # What exercise gains over holding, from the flows of this period on.
            gain = sum(flows[year:]) * (1 if self.enters else -1)
            basis = self.basis(states[year]._replace(coupon=states[year - 1].coupon))
            self.rule[year] = np.linalg.lstsq(basis @ basis.T, basis @ ((gain - later) / states[year].deflator))[0]
            later = np.where(self.rule[year] @ basis > 0, gain, later)

    def normals(self, count):
        half = self.draw.standard_normal((3, count // 2))
        return np.stack([half, -half], axis=2).reshape(3, count)

    def start(self, count):
        return State(
            0, np.zeros((2, count)), np.ones(count), np.full(count, 0.04), np.zeros(count), np.zeros(count, bool)
        )

    def basis(self, state):
        level, slope = (state.x + np.array([[0.7], [0.0]]) * state.x[::-1] * 0.5) / [[0.01 * state.time**0.5], [0.009]]
        now = (self.coupon(state.time, state.x, state.coupon) - 0.04) / 0.02
        hats = [np.interp(level, np.linspace(-2.5, 2.5, 11), row) for row in np.eye(11)]
        others = [np.clip(each, -4, 4) for each in (level, slope, now)]
        products = [others[i] * others[j] for i in range(3) for j in range(i + 1)]
        return np.array(
            [*hats, level, slope, now, *products, others[1] ** 3, others[2] ** 3, others[0] ** 2 * others[2]]
        )

    def moved(self, state, time, z):
        length = time - state.time
        shocks, drift = (
            np.linalg.cholesky(covariance(length)) @ z,
            covariance(time)[2, 2] - covariance(state.time)[2, 2],
        )
        deflator = state.deflator * 1.04**-length * np.exp(-durations(length) @ state.x - shocks[2] - drift / 2)
        return state._replace(time=time, x=np.exp(-SPEEDS * length)[:, None] * state.x + shocks[:2], deflator=deflator)

    def fixed(self, state):
        coupon = self.coupon(state.time, state.x, state.coupon)
        return state._replace(coupon=coupon, owed=coupon - swap_rate(state.time, 1, state.x))

    def passed(self, state, year, z):
        """After that year's decision and fixing."""
        state = self.moved(state, year, z)
        if year in self.rule:
            state = state._replace(has_exercised=state.has_exercised | (self.rule[year] @ self.basis(state) > 0))
        state = self.fixed(state)
        return state._replace(owed=state.owed * (state.has_exercised == self.enters))

    def profile(self, time, outer=4096, inner=256):
        """EPE, ENE and the 95% PFE."""
        stops, state = [*range(1, int(time) + 1), *[time] * (time % 1 > 0)], self.start(outer)
        z = ndtri(qmc.Sobol(3 * len(stops), seed=1).random(outer).T).reshape(-1, 3, outer)
        for stop, own in zip(stops, z):
            state = self.moved(state, stop, own) if stop % 1 else self.passed(state, stop, own)
        values, later = state.owed * bond(time, int(time) + 1, state.x), state.repeated(inner)
        for year in range(int(time) + 1, END):
            later = self.passed(later, year, self.normals(outer * inner))
            flows = later.deflator * later.owed * bond(year, year + 1, later.x)
            values = values + flows.reshape(outer, inner).mean(axis=1) / state.deflator
        positive = np.maximum(values, 0)
        return (
            np.mean(positive * state.deflator),
            np.mean((positive - values) * state.deflator),
            np.quantile(positive, 0.95),
        )
