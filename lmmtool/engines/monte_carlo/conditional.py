"""The implied vols that a model gives options on a later day, from a simulation nested in a simulation.

Outer paths draw that day's states. Inner paths go on from each, with the same random numbers for all the states of a
scramble. Their noise then moves those states' vols together, and the spread between scrambles measures it.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from lmmtool.base.workers import current_workers
from lmmtool.engines.monte_carlo.paths import INNER, PathModel, Paths, Requests, Sample
from lmmtool.market.grid import Options
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.black import VolType
from lmmtool.numerics.sobol import TILE, Tiles, join, tiles
from lmmtool.spec.settings import SimulationSpec

_BLOCK = 4096  # inner paths


class States(NamedTuple):
    """Of one date. The last two axes are the scramble and the path."""

    date: int
    values: Array  # [variable]
    forwards: Array  # [option]
    annuities: Array  # [option], over the numeraire
    weights: Array  # which make their law the risk-neutral one, however the model draws its paths

    def take(self, scrambles: Array, paths: Array) -> "States":
        return States(self.date, *(part[..., scrambles[:, None], paths] for part in self[1:]))


class Smiles(NamedTuple):
    """Each [option, moneyness, scramble, path]. A vol is infinite where no vol of its type gives the price."""

    vols: Array
    offsets: Array  # of the strikes from the forwards


def option_legs(options: Options, dates: list[int]) -> Requests:
    return Requests(options.fixed.shape[1], dates * 2, [*options.floating, *options.fixed])


@dataclass(frozen=True)
class Nested:
    model: PathModel
    settings: SimulationSpec
    sample: Sample
    inner_paths: int

    def states(self, date: int, options: Options, until: int = 0) -> States:
        """The paths are the same for every date up to `until`."""
        requests = option_legs(options, [date] * len(options))
        requests.bond(date, min(date, 1))  # reinvested since then, it is the spot account
        requests.bond(max(date, until, 1), max(date, until, 1))
        paths = self.model.paths(requests, self.settings)

        def drawn(block: tuple[int, int, int]) -> Array:
            found = paths.run(self.sample.tiles(block), keep_states=True)
            return np.vstack([found.values[:-1], found.states[date]])

        blocks = self.sample.blocks(len(requests.dates) + (max(date, until) + 1) * self.model.grid.periods)
        every = np.hstack([drawn(block) for block in blocks]).reshape(-1, self.sample.scrambles, self.sample.points)
        floating, annuities, account, values = np.split(every, np.cumsum([len(options), len(options), 1]))
        return States(date, values, floating / annuities, annuities, account[0])

    def smiles(self, states: States, options: Options, kind: VolType, moneyness: Array) -> Smiles:
        """`moneyness` counts each state's own ATM standard deviations. The options expire at their `known` dates."""
        paths = self.model.paths(option_legs(options, options.known.tolist()), self.settings, states.date)
        (scrambles, count), size = states.weights.shape, max(_BLOCK // self.inner_paths, 1)
        blocks = [
            (scramble, slice(first, first + size)) for scramble in range(scrambles) for first in range(0, count, size)
        ]
        times = (self.model.grid.events[options.known] - self.model.grid.events[states.date])[:, None]
        work = partial(_smiles, paths, states, times, kind, moneyness, self.settings.seed, self.inner_paths)
        found = np.concatenate(list(current_workers().map_blocks(work, blocks)), axis=3)
        return Smiles(*found.reshape(2, len(options), len(moneyness), scrambles, count))


def _implied(kind: VolType, forwards: Array, strikes: Array, times: Array, values: Array) -> Array:
    is_lawful = kind.admits(forwards) & (kind.normal | (values < np.minimum(forwards, strikes) + kind.shift))
    forwards, strikes = (np.where(is_lawful, part, 1.0) for part in (forwards, strikes))
    vols = kind.implied(forwards, strikes, times, values * is_lawful)
    return np.where(is_lawful & ~np.isnan(vols), vols, np.inf)


def _smiles(
    paths: Paths,
    states: States,
    times: Array,
    kind: VolType,
    moneyness: Array,
    seed: int,
    points: int,
    block: tuple[int, slice],
) -> Array:
    start, forwards, annuities = (part[:, *block] for part in states[1:4])
    return implied_smiles(
        paths, tiles(seed, INNER, block[0], 0, points), start, forwards, annuities, times, kind, moneyness
    )


def implied_smiles(
    paths: Paths,
    inner: Tiles,
    start: Array,
    forwards: Array,
    annuities: Array,
    times: Array,
    kind: VolType,
    moneyness: Array,
) -> Array:
    """[vol or offset, option, moneyness, state], from paths that observe `option_legs`."""
    points = TILE * len(inner.seeds)
    values = paths.run(join([inner] * start.shape[1]), np.repeat(start, len(inner.seeds), axis=1)).values
    floating, fixed = values.reshape(2, *forwards.shape, points) / annuities[:, :, None]

    def vols(strikes: Array, sign: float) -> Array:
        """With the swap as a control."""
        swaps = sign * (floating - strikes[:, :, None] * fixed)
        error = swaps.mean(axis=2) - sign * (forwards - strikes)
        prices = np.maximum(swaps, 0).mean(axis=2) - (swaps > 0).mean(axis=2) * error
        return _implied(kind, forwards, strikes, times, np.maximum(prices, 0))

    levels, found = vols(forwards, 1.0), np.zeros((2, len(forwards), len(moneyness), forwards.shape[1]))
    deviations = np.where(np.isfinite(levels), levels, 0.0) * np.sqrt(times)
    for n, size in enumerate(moneyness.tolist()):
        offsets = size * deviations if kind.normal else (forwards + kind.shift) * np.expm1(size * deviations)
        found[:, :, n] = vols(forwards + offsets, np.sign(size)) if size else levels, offsets
    return found
