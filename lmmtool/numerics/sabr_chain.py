"""SABR as a Markov chain:  dx = g(t) exp(nu B) x^beta dW,  dW dB = rho dt.

B moves on a trinomial grid. With each move x shifts by its correlated part, to second order in the step, and is split
between two nodes of a sinh grid. What variance is left diffuses, half before a move and half after it (Strang). x is a
martingale and the tails' weights are positive, so fat tails and the atom at zero do no harm.

A diffusion is the step of implicit_step.py. That would ring on a single node's mass, so the very first is two plain
implicit ones.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lmmtool.numerics.arrays import Array, step_count
from lmmtool.numerics.compiler.jit import kernel
from lmmtool.numerics.implicit_step import GAMMA, ONCE, Factors, diffuse

_STEPS_A_YEAR, _LEAST_YEARS, _MOST_CROWDED = 8, 10, 16  # a shorter horizon has the steps of ten years, up to a point


class _Step(NamedTuple):
    once: float  # the weight of the first solve
    move: float  # the probability of B moving up, and of moving down; zero for a diffusion alone
    nodes: Array  # [direction, x, B]: the node below where x lands
    shares: Array  # [direction, x, B]: the share of the node above that
    factors: Factors


Plan = list[tuple[_Step, int]]  # a period's steps, and how often each is taken


@kernel
def _moves(x: Array, beta: float, vols: Array, nu: float, rho: float, dt: float, h: float) -> tuple[Array, ...]:
    """Where x lands with each move of B, and the variance that is then left to diffuse."""
    size, width = len(x), len(vols)
    move = dt / (2 * h * h)
    nodes, shares, left = np.zeros((3, size, width), np.int32), np.zeros((3, size, width)), np.zeros((size, width))
    nodes[:, size - 1], shares[:, size - 1] = size - 2, 1.0
    shifts, found = np.empty(3), np.empty(3, np.int64)
    for j in range(1, size - 1):
        local, room, found[:] = abs(x[j]) ** beta, min(x[j] - x[0], x[size - 1] - x[j]), j
        inverse, gap = 1 / x[j] if beta else 0.0, (x[j + 1] - x[j - 1]) / 2
        for k in range(width):
            vol = vols[k] * local
            variance, lead = vol * vol * dt, rho * vol * h
            ratio = min(max(lead * inverse, -1.0), 1.0) / h
            odd = lead * (1 + dt / 4 * (nu * nu + 2 * nu * beta * ratio + beta * (beta - 1) * ratio * ratio))
            even = lead * min(max((nu + beta * ratio) * h / 2, -0.5), 0.5)
            shifts[0], shifts[1], shifts[2] = even * (1 - 2 * move) - odd, -2 * move * even, even * (1 - 2 * move) + odd
            travel = move * (abs(shifts[0]) + abs(shifts[2])) + (1 - 2 * move) * abs(shifts[1])
            # A shift must stay on the grid, and splitting it must not use up more variance than there is.
            scale = 1 / max(1.0, max(abs(shifts[0]), abs(shifts[2])) / room, travel * gap / (variance + 1e-300))
            variance *= 1 - (scale * rho) ** 2
            for direction in range(3):
                lands, node = x[j] + scale * shifts[direction], found[direction]
                while node > 0 and x[node] > lands:
                    node -= 1
                while node < size - 2 and x[node + 1] < lands:
                    node += 1
                below, above = lands - x[node], x[node + 1] - lands
                found[direction], nodes[direction, j, k], shares[direction, j, k] = node, node, below / (below + above)
                variance -= (1 - 2 * move if direction == 1 else move) * below * above
            left[j, k] = max(variance, 0.0)
    return nodes, shares, left


@kernel
def _factors(x: Array, variances: Array, share: float) -> tuple[Array, Array, Array]:
    size, width = variances.shape
    below, above, pivots = np.zeros((size, width)), np.zeros((size, width)), np.ones((size, width))
    for j in range(1, size - 1):
        down, up = x[j] - x[j - 1], x[j + 1] - x[j]
        lower, upper = share / (down * (down + up)), share / (up * (down + up))
        for k in range(width):
            pivot = 1 / (1 + variances[j, k] * (upper + lower * (1 - above[j - 1, k])))
            below[j, k], above[j, k] = variances[j, k] * lower * pivot, variances[j, k] * upper * pivot
            pivots[j, k] = pivot
    return below, above, pivots


@kernel
def _back(step: _Step, values: Array, substeps: int) -> Array:
    move, nodes, shares = step.move, step.nodes, step.shares
    size, width = values.shape
    now, spread = values.copy(), np.empty_like(values)
    for _ in range(substeps):
        diffuse(step.factors, step.once, now, spread, False)
        if not move:
            return spread
        for j in range(size):
            for k in range(width):
                total = 0.0
                for direction in range(3):
                    node, share = np.uint32(nodes[direction, j, k]), shares[direction, j, k]
                    to = np.uint32(min(max(k + direction - 1, 0), width - 1))
                    value = (1 - share) * spread[node, to] + share * spread[np.uint32(node + 1), to]
                    total += (1 - 2 * move if direction == 1 else move) * value
                now[j, k] = total
    return now


@kernel
def _forward(step: _Step, masses: Array, substeps: int) -> Array:
    move, nodes, shares = step.move, step.nodes, step.shares
    size, width = masses.shape
    now, moved = masses.copy(), np.empty_like(masses)
    for _ in range(substeps):
        for j in range(size):
            for k in range(width):
                moved[j, k] = 0.0 if move else now[j, k]
        for direction in range(3 if move else 0):
            chance = 1 - 2 * move if direction == 1 else move
            for j in range(size):
                for k in range(width):
                    node, share = np.uint32(nodes[direction, j, k]), shares[direction, j, k]
                    to = np.uint32(min(max(k + direction - 1, 0), width - 1))
                    mass = chance * now[j, k]
                    moved[node, to] += (1 - share) * mass
                    moved[np.uint32(node + 1), to] += share * mass
        diffuse(step.factors, step.once, moved, now, True)
    return now


def yearly_steps(horizon: float, refinement: float) -> float:
    """Short horizons take more steps a year, so that they have enough in all."""
    return _STEPS_A_YEAR * refinement * float(np.clip(_LEAST_YEARS / horizon, 1, _MOST_CROWDED))


def _power(beta: float) -> float:
    return max(1 - beta, 0.1)


def sinh_ends(beta: float, scale: float, low: float, high: float) -> Array:
    return np.asarray(np.arcsinh((np.array([low, high]) ** _power(beta) - 1) / (_power(beta) * scale)))


def sinh_nodes(beta: float, scale: float, low: float, high: float, count: int) -> tuple[Array, int]:
    """Nodes from `low` to `high`, dense around x = 1 in the variable of constant vol; and the index of 1."""
    power, ends = _power(beta), sinh_ends(beta, scale, low, high)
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
        substeps = int(step_count(dt * self.steps_per_year))
        below, above = self.window(date + 1)
        vols = self.levels[date] * np.exp(np.minimum(self.nu * self.spacing * np.arange(-below, above + 1), 60))
        terms = (float(self.beta), vols, float(self.nu), float(self.rho), dt / substeps, self.spacing)
        nodes, shares, variances = _moves(self.x, *terms)

        def step(once: float, share: float) -> _Step:
            return _Step(
                once, dt / substeps / (2 * self.spacing**2), nodes, shares, Factors(*_factors(self.x, variances, share))
            )

        half = step(ONCE, GAMMA / 2)
        opening = (half if date else step(0.0, 0.25))._replace(move=0.0)
        return [(opening, 1), *([(step(ONCE, GAMMA), substeps - 1)] if substeps > 1 else []), (half, 1)]

    def _margins(self, date: int) -> tuple[int, int]:
        (below, above), (wider_below, wider_above) = self.window(date), self.window(date + 1)
        return wider_below - below, wider_above - above

    def back(self, date: int, values: Array, plan: Plan) -> Array:
        """From date + 1 to date."""
        below, above = self._margins(date)
        for step, count in reversed(plan):
            values = _back(step, np.ascontiguousarray(values), count)
        return values[:, below : values.shape[1] - above]

    def forward(self, date: int, masses: Array, plan: Plan) -> Array:
        """From date to date + 1: the exact transpose of `back`."""
        masses = np.pad(masses, ((0, 0), self._margins(date)))
        for step, count in plan:
            masses = _forward(step, masses, count)
        return masses

    def origin(self) -> Array:
        masses = np.zeros((len(self.x), 1))
        masses[self.start] = 1.0
        return masses
