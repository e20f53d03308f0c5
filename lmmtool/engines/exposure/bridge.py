"""The bonds on the days between two events of the grid.

At the share u of the step from event j, a deflated bond is

    Z(u) = Z_j + u (Z_(j+1) - Z_j) + Z_j s sum_r L_r B_r(u)

with independent Brownian bridges B_r. The loadings L are on the longest bond's move, and on the principal components of
what that leaves. s is the path's own vol over the usual one: a line in the level of rates and any vol state. Both are
measured on the training paths, so every model is served alike. Each bond keeps its mean, and a Gaussian model its law.

A bond is convex in its factor, and the straight line gives it the convexity of the whole step's move. So it also adds
Z_j L_1^2 / 2 times the bend, which is (u W + s B_1)^2 - u W^2 for the first factor's move W, and has no mean.

Against bond j + 1, a bank account that earns overnight interest has a vol of 2 (1 - u) times its mean, which
for a short swap is much of its risk over a margin period. So each bond that has paid adds Z_j times the bank's lead:
what (1 - 2u) dW sums to, given its move over the whole step and the bridges.

A vol state has a bridge too, a part of which is the first factor's.

Approximations: any other vol is constant within a step, and a smile acts through s alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lmmtool.engines.exposure.bonds import Bonds
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.compiler.jit import lean_kernel
from lmmtool.numerics.compiler.lanes import LANES, load, store
from lmmtool.numerics.rows import single
from lmmtool.numerics.sobol import TILE, Tiles
from lmmtool.numerics.vector_math import hashed_word, normal_quantile, split_mix

MEASURED_TILES = 128
_MOST_FACTORS, _LEFT_OVER = 5, 0.003  # of the forwards' variance
_LEAST_SCALE, _EDGE = 0.05, 3.5


class Moments(NamedTuple):
    """Some times, on the paths of one block."""

    steps: Array
    shares: Array
    noise: Array  # [time * (factor + 2), path]: each s B, half the bend, and the bank's lead
    vol_states: Array  # [time, path]; it has no rows if the model has none


def _scale_terms(level: Array, vol_state: Array | None, centres: Array, sizes: Array) -> Array:
    x = np.clip((level - centres[0]) * sizes[0], -_EDGE, _EDGE)
    if vol_state is None:
        return np.array([np.ones_like(x), x])
    v = np.clip((vol_state - centres[1]) * sizes[1], -_EDGE, 2 * _EDGE)
    return np.array([np.ones_like(x), x, v, v * v, x * v])


def _state(bonds: Bonds, date: int, tiles: int | None = None) -> tuple[Array, Array | None]:
    """The level of rates, and any vol state."""
    level = np.log(bonds.values[:tiles, date, date] / bonds.values[:tiles, date, -1]).ravel()
    return level, None if bonds.vol_states is None else bonds.vol_states[date, : len(level)]


def _moves(bonds: Bonds, date: int) -> Array:
    """[bond, path], of the logs."""
    moves = np.log(bonds.at(date + 1, MEASURED_TILES) / bonds.at(date, MEASURED_TILES))
    return np.asarray(moves - moves.mean(axis=1, keepdims=True))


def _components(forwards: Array) -> tuple[Array, Array]:
    """The variances and directions of the forwards' moves, the largest first."""
    variances, directions = np.linalg.eigh(np.asarray(forwards @ forwards.T, float))
    # An eigenvector's sign is arbitrary, and a nearby model must have the same noise.
    signs = np.where(np.exp(-np.arange(len(directions)) / 4) @ directions < 0, -1, 1)
    return variances[::-1], (directions * signs).T[::-1]


def _rank(bonds: Bonds) -> int:
    date = min(1, bonds.values.shape[1] - 2)
    variances = _components(np.diff(_moves(bonds, date)[date:], axis=0))[0]
    return int(np.clip(np.sum(variances.cumsum() < (1 - _LEFT_OVER) * variances.sum()) + 1, 1, _MOST_FACTORS))


def _scores(moves: Array, date: int, rank: int) -> Array:
    """[factor, path], not yet of one size."""
    scores = np.zeros((rank, moves.shape[1]))
    scores[0] = first = moves[-1] - moves[date]
    if rank > 1:
        forwards = np.diff(moves[date:], axis=0)
        forwards -= np.outer(forwards @ first / (first @ first + 1e-30), first)
        others = single(_components(forwards)[1][: rank - 1]) @ forwards
        scores[1 : 1 + len(others)] = others
    return scores


def _weights(scores: Array, scales: Array) -> Array:
    """[factor, path]: a bond's loading is the sum of these times its moves."""
    scores = scores / scales
    sizes = np.sqrt(np.mean(scores**2, axis=1, keepdims=True))
    is_real = sizes > max(1e-6, 1e-3 * sizes[0, 0])  # and not single precision's rounding
    return single(scores * is_real / (np.where(is_real, sizes, 1.0) * scales * len(scales)))


@lean_kernel
def _fill_bridges(
    steps: Array, days: Array, lengths: Array, banks: Array, first: int, tiles: Tiles, z: Array, out: Array
) -> None:
    """By Levy's construction: each day's normal is named by its step and its place, whatever days are asked for.
    The factors are those of `banks`, numbered from the `first`."""
    rank = banks.shape[1]
    for n in range(len(steps) * rank):
        time, factor = divmod(n, rank)
        step, day, length, row = steps[time], days[time], lengths[time], time * (rank + 2)
        low, high, u = 0, length, day / length
        # Of the bridge's integral, the first normal has three quarters.
        integral = 2 * u * u - u**3 if u < 0.5 else 1 - 2 * (1 - u) ** 2 - u**3
        while low < day < high:
            middle = (low + high) // 2
            tent = (day - low) / (middle - low) if day <= middle else (high - day) / (high - middle)
            size = np.sqrt((middle - low) * (high - middle) / ((high - low) * length))
            own, lead = size * tent, size * ((1 - 2 * u) * tent + integral) * banks[step, factor]
            for tile in range(len(tiles.seeds)):
                name = (step * 65536 + middle) * (_MOST_FACTORS + 1) + first + factor
                key = np.uint32(split_mix(tiles.seeds[tile], name) + np.uint64(tiles.offsets[tile]))
                for p in range(TILE):
                    z[0, p] = np.int32(hashed_word(np.uint32(key + p)))
                for p in range(0, TILE, LANES):
                    normal, path = normal_quantile((load(z, 0, p) + 0.5) * 2.0**-32), tile * TILE + p
                    store(out, row + factor, path, load(out, row + factor, path) + own * normal)
                    store(out, row + rank + 1, path, load(out, row + rank + 1, path) + lead * normal)
            low, high, integral = (low, middle, 0.0) if day <= middle else (middle, high, 0.0)


class Steps(NamedTuple):
    """Of one block, each [step, path]."""

    scales: Array
    moves: Array  # W
    interest: Array  # the bank account's return, less the next bond's


@lean_kernel
def _complete(steps: Array, shares: Array, own: Steps, noise: Array) -> None:
    """Scales the bridges, and adds the bend and the rest of the bank's lead."""
    rows = len(noise) // max(len(steps), 1)
    for time in range(len(steps)):
        step, u, first, last = steps[time], shares[time], time * rows, (time + 1) * rows - 1
        for p in range(0, noise.shape[1], LANES):
            for row in range(first, last + 1):
                store(noise, row, p, load(noise, row, p) * load(own.scales, step, p))
            whole = load(own.moves, step, p)
            part = u * whole + load(noise, first, p)
            store(noise, last - 1, p, 0.5 * (part * part - u * whole * whole))
            store(noise, last, p, load(noise, last, p) + u * (1 - u) * load(own.interest, step, p))


@dataclass(frozen=True, eq=False)
class Bridge:
    events: Array
    loadings: Array  # [step, factor, bond]
    centres: Array  # [step, variable], of the scale's, as are the next
    sizes: Array
    slopes: Array  # [step, term]
    vol_loadings: Array  # [step]: on the first factor, and on one of its own

    @property
    def rank(self) -> int:
        return int(self.loadings.shape[1])

    @cached_property
    def _banks(self) -> Array:
        """[step, factor]: the bank account's loadings against the next bond."""
        steps = np.arange(len(self.loadings))
        return single(self.loadings[:, :, 0] - self.loadings[steps, :, steps + 1])

    @staticmethod
    def of(bonds: Bonds, events: Array, rank: int | None) -> "Bridge":
        """Without a `rank`, it has as many factors as the forwards' moves show."""
        rank, parts = rank or _rank(bonds), []
        for date in range(bonds.values.shape[1] - 1):
            moves, (level, vol_state) = _moves(bonds, date), _state(bonds, date, MEASURED_TILES)
            scores, variables = _scores(moves, date, rank), np.array([level, level if vol_state is None else vol_state])
            centres, deviations = variables.mean(axis=1), variables.std(axis=1)
            sizes = (deviations > 1e-5) / np.maximum(deviations, 1e-5)
            terms = _scale_terms(level, vol_state, centres, sizes).astype(float)
            gram = terms @ terms.T + 1e-6 * np.eye(len(terms))
            slopes = np.linalg.solve(gram, terms @ (np.abs(scores[0]) + 1e-12))
            slopes /= np.sqrt(np.mean((slopes @ terms) ** 2))
            weights = _weights(scores, scales := np.maximum(slopes @ terms, _LEAST_SCALE))
            changes = 0 * scales if vol_state is None else _state(bonds, date + 1, MEASURED_TILES)[1] - vol_state
            shared = weights[0] @ changes
            own = np.sqrt(max(changes.var() - shared**2, 0.0))
            parts.append((weights @ moves.T, centres, sizes, slopes, [shared, own]))
        return Bridge(events[: len(parts) + 1], *map(single, map(np.array, zip(*parts))))

    def _scales(self, bonds: Bonds, tiles: int | None = None) -> Array:
        steps = enumerate(zip(self.slopes, self.centres, self.sizes))
        scales = [slopes @ _scale_terms(*_state(bonds, date, tiles), *rest) for date, (slopes, *rest) in steps]
        return single(np.maximum(scales, _LEAST_SCALE))

    def steps(self, bonds: Bonds) -> Steps:
        values, dates = bonds.values, np.arange(len(self.slopes))

        def returns(bond: Array | int) -> Array:
            ratios = values[:, dates + 1, bond] / values[:, dates, bond]
            return np.asarray(ratios.swapaxes(0, 1).reshape(len(dates), -1))

        bank, loads = returns(0), (self.loadings[:, 0, -1] - self.loadings[:, 0, 0])[:, None]
        moves = np.log(returns(-1) / bank) * ((np.abs(loads) > 1e-6) / np.maximum(loads, 1e-6))
        return Steps(self._scales(bonds), single(moves), single(bank - returns(dates + 1)))

    def moments(self, times: Array, bonds: Bonds, own: Steps, with_noise: bool) -> Moments:
        """Each time goes to the nearest day of its step."""
        events, paths = self.events, own.scales.shape[1]
        steps = events[1:-1].searchsorted(times + 1e-9)
        spans = events[steps + 1] - events[steps]
        lengths = np.maximum(np.rint(365 * spans), 1).astype(int)
        days = np.rint(np.clip((times - events[steps]) / spans, 0, 1) * lengths).astype(int)
        noise, shares = np.zeros((len(times), self.rank + 2, paths), np.float32), days / lengths
        u, work, vol_states = single(shares)[:, None], np.empty((1, TILE), np.float32), noise[:0, 0]
        if with_noise:
            _fill_bridges(steps, days, lengths, self._banks, 0, bonds.tiles, work, noise.reshape(-1, paths))
            _complete(steps, shares, own, noise.reshape(-1, paths))
        if with_noise and bonds.vol_states is not None:
            apart, (shared, alone) = (
                np.zeros((3 * len(times), paths), np.float32),
                self.vol_loadings[steps].T[:, :, None],
            )
            _fill_bridges(steps, days, lengths, single(self._banks[:, :1]), _MOST_FACTORS, bonds.tiles, work, apart)
            line = (1 - u) * bonds.vol_states[steps] + u * bonds.vol_states[steps + 1]
            vol_states = np.maximum(line + shared * noise[:, 0] + alone * own.scales[steps] * apart[::3], 0)
        return Moments(steps, shares, noise.reshape(-1, paths), single(vol_states))

    def _weighted(self, bonds: Bonds) -> Iterator[tuple[int, Array]]:
        for date, scales in enumerate(self._scales(bonds, MEASURED_TILES)):
            yield date, _weights(_scores(_moves(bonds, date), date, self.rank), scales)

    def pull_back(self, loading_bars: Array, bonds: Bonds, bond_bars: Array) -> None:
        """Adds to the derivatives to the bonds on which it was measured. The scores and the scales are held."""
        leads, loading_bars = loading_bars[:, -1].sum(axis=1), loading_bars[:, :-1].copy()
        for date, weights in self._weighted(bonds):
            if (size := float(self._banks[date] @ self._banks[date])) > 1e-11:
                loading_bars[date][:, [0, date + 1]] += np.outer(self._banks[date] * leads[date] / size, [1, -1])
            weights -= weights.mean(axis=1, keepdims=True)
            logs = (single(loading_bars[date].T) @ weights).reshape(loading_bars.shape[2], -1, TILE).swapaxes(0, 1)
            bond_bars[:MEASURED_TILES, date + 1] += logs / bonds.values[:MEASURED_TILES, date + 1]
            bond_bars[:MEASURED_TILES, date] -= logs / bonds.values[:MEASURED_TILES, date]
