"""SABR as a monotone Markov chain:  dx = g(t) exp(nu B) x^beta dW,  dW dB = rho dt.

B moves on a trinomial grid. With each move x shifts by its correlated part, split between two nodes of a sinh grid,
and then diffuses what variance is left by one implicit step. Every weight is non-negative and x is a martingale, so
fat tails and the atom at zero do no harm. The error is of first order in the step.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lmmtool.numerics.arrays import Array
from lmmtool.numerics.jit import kernel


class _Step(NamedTuple):
    move: float  # the probability of B moving up, and of moving down
    nodes: Array  # [direction, x, B]: the node below where x lands
    shares: Array  # [direction, x, B]: the share of the node above that
    below: Array  # the implicit step's LU factors, [x, B]
    above: Array
    pivots: Array


Plan = tuple[_Step, int]  # a period's step, and how often it is taken


@kernel
def _plan(x: Array, local: Array, vols: Array, rho: float, dt: float, h: float) -> tuple[Array, ...]:
    size, width = len(x), len(vols)
    move = dt / (2 * h * h)
    nodes, shares = np.zeros((2, size, width), np.int32), np.zeros((2, size, width))
    below, above, pivots = np.zeros((size, width)), np.zeros((size, width)), np.ones((size, width))
    nodes[:, size - 1], shares[:, size - 1] = size - 2, 1.0
    for j in range(1, size - 1):
        down, up = x[j] - x[j - 1], x[j + 1] - x[j]
        low, high = j - 1, j
        for k in range(width):
            vol = vols[k] * local[j]
            variance = vol * vol * dt
            shift = min(abs(rho) * vol * h, x[j] - x[0], x[size - 1] - x[j], variance / (move * (down + up)))
            # The vol rises with k, so the search goes on from where it stopped.
            while low > 0 and x[low] > x[j] - shift:
                low -= 1
            while high < size - 2 and x[high + 1] < x[j] + shift:
                high += 1
            for sign, node in ((-1.0, low), (1.0, high)):
                share = (x[j] + sign * shift - x[node]) / (x[node + 1] - x[node])
                direction = 1 if (sign > 0) == (rho >= 0) else 0
                nodes[direction, j, k], shares[direction, j, k] = node, share
                variance -= move * ((1 - share) * (x[node] - x[j]) ** 2 + share * (x[node + 1] - x[j]) ** 2)
            left = max(variance, 0.0) / (down + up)
            pivot = 1 / (1 + left / up + left / down * (1 - above[j - 1, k]))
            below[j, k], above[j, k], pivots[j, k] = left / down * pivot, left / up * pivot, pivot
    return nodes, shares, below, above, pivots


@kernel
def _back(step: _Step, values: Array, substeps: int) -> Array:
    move, nodes, shares, below, above, pivots = step
    size, width = values.shape
    now, spread = values.copy(), np.empty_like(values)
    for _ in range(substeps):
        spread[0] = now[0]
        for j in range(1, size):
            for k in range(width):
                spread[j, k] = now[j, k] * pivots[j, k] + below[j, k] * spread[j - 1, k]
        for j in range(size - 2, 0, -1):
            for k in range(width):
                spread[j, k] += above[j, k] * spread[j + 1, k]
        for j in range(size):
            for k in range(width):
                total = 0.0
                for direction in range(2):
                    node, share = np.uint32(nodes[direction, j, k]), shares[direction, j, k]
                    to = np.uint32(min(max(k + 2 * direction - 1, 0), width - 1))
                    total += (1 - share) * spread[node, to] + share * spread[np.uint32(node + 1), to]
                now[j, k] = (1 - 2 * move) * spread[j, k] + move * total
    return now


@kernel
def _forward(step: _Step, masses: Array, substeps: int) -> Array:
    move, nodes, shares, below, above, pivots = step
    size, width = masses.shape
    now, moved = masses.copy(), np.empty_like(masses)
    for _ in range(substeps):
        for j in range(size):
            for k in range(width):
                moved[j, k] = (1 - 2 * move) * now[j, k]
        for direction in range(2):
            for j in range(size):
                for k in range(width):
                    node, share = np.uint32(nodes[direction, j, k]), shares[direction, j, k]
                    to = np.uint32(min(max(k + 2 * direction - 1, 0), width - 1))
                    mass = move * now[j, k]
                    moved[node, to] += (1 - share) * mass
                    moved[np.uint32(node + 1), to] += share * mass
        for j in range(1, size):
            for k in range(width):
                moved[j, k] += above[j - 1, k] * moved[j - 1, k]
        for j in range(size - 2, -1, -1):
            for k in range(width):
                moved[j, k] += below[j + 1, k] * moved[j + 1, k]
        for j in range(size):
            for k in range(width):
                # Denormal numbers are slow, and a mass this small is nothing.
                now[j, k] = moved[j, k] * pivots[j, k] if moved[j, k] > 1e-200 else 0.0
    return now


def yearly_steps(horizon: float, refinement: float) -> float:
    """Short horizons take more steps a year, so that they have enough in all."""
    return 8 * refinement * float(np.clip(10 / horizon, 1, 16))


def sinh_nodes(beta: float, scale: float, low: float, high: float, count: int) -> tuple[Array, int]:
    """Nodes from `low` to `high`, dense around x = 1 in the variable of constant vol; and the index of 1."""
    power = max(1 - beta, 0.1)
    ends = np.arcsinh((np.array([low, high]) ** power - 1) / (power * scale))
    start = int(np.clip(round((count - 1) * ends[0] / (ends[0] - ends[1])), 2, count - 3))
    u = np.concatenate([np.linspace(ends[0], 0, start + 1), np.linspace(0, ends[1], count - start)[1:]])
    straight = 1 + power * scale * np.sinh(u)
    nodes = straight if beta == 0 else np.maximum(straight, 0) ** (1 / power)
    nodes[0] = low
    return nodes, start


@dataclass(frozen=True, eq=False)
class SabrChain:
    """Dates are `times`; `levels[i]` is g between dates i and i + 1. Both ends of `x` absorb."""

    x: Array
    start: int
    times: Array
    levels: Array
    beta: float
    nu: float
    rho: float
    steps_per_year: float
    reach: tuple[float, float] = (5.0, 6.0)  # of B below and above zero, in standard deviations

    @cached_property
    def spacing(self) -> float:
        return float(np.sqrt(3 / self.steps_per_year))

    def window(self, date: int) -> tuple[int, int]:
        """How many B nodes lie below and above zero at a date."""
        below, above = (int(np.ceil(side * np.sqrt(self.times[date]) / self.spacing)) for side in self.reach)
        return below, above

    def plan(self, date: int) -> Plan:
        dt = self.times[date + 1] - self.times[date]
        substeps = max(int(np.ceil(dt * self.steps_per_year - 0.05)), 1)
        below, above = self.window(date + 1)
        vols = self.levels[date] * np.exp(np.minimum(self.nu * self.spacing * np.arange(-below, above + 1), 60))
        parts = _plan(self.x, np.abs(self.x) ** self.beta, vols, float(self.rho), dt / substeps, self.spacing)
        return _Step(dt / substeps / (2 * self.spacing**2), *parts), substeps

    def _margins(self, date: int) -> tuple[int, int]:
        (below, above), (wider_below, wider_above) = self.window(date), self.window(date + 1)
        return wider_below - below, wider_above - above

    def back(self, date: int, values: Array, plan: Plan) -> Array:
        """From date + 1 to date."""
        below, above = self._margins(date)
        return _back(plan[0], np.ascontiguousarray(values), plan[1])[:, below : values.shape[1] - above]

    def forward(self, date: int, masses: Array, plan: Plan) -> Array:
        """From date to date + 1: the exact transpose of `back`."""
        return _forward(plan[0], np.pad(masses, ((0, 0), self._margins(date))), plan[1])

    def origin(self) -> Array:
        masses = np.zeros((len(self.x), 1))
        masses[self.start] = 1.0
        return masses
