"""Brownian increments from Owen-scrambled Sobol points and a Brownian bridge.

Paths come in tiles of TILE. A tile is named by its scramble's seed and its first point, so its numbers do not
depend on who computes it.
"""

from collections import deque
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from lmmtool.base.kernel_folder import kernel_folder, read_checked, write_checked
from lmmtool.numerics.arrays import Array, aligned
from lmmtool.numerics.compiler.jit import lean_kernel, tile_loop
from lmmtool.numerics.compiler.lanes import LANES, load, store
from lmmtool.numerics.special import ndtri
from lmmtool.numerics.vector_math import normal_quantile, reverse_bits, split_mix

TILE = 64  # a few vector registers wide, so that a step's arrays stay in the first-level cache
BITS = 16  # so a scramble has at most 65,536 points
_SOBOL_DIMENSIONS = 2048  # later ones matter little, and take random direction numbers


class Tiles(NamedTuple):
    seeds: Array
    offsets: Array


class Bridge(NamedTuple):
    """Instructions that fill a [rows + 1, TILE] array with normals. The last row stays zero."""

    rows: Array  # [step, stream] -> row; the zero row where the stream is idle
    directions: Array  # [dimension, bit], bit-reversed
    first_tile: Array  # [dimension, TILE], bit-reversed
    links: Array  # [dimension] -> row, left row, right row
    weights: Array  # [dimension] -> left weight, right weight, standard deviation
    previous: Array  # [row] -> the same stream's row a step earlier
    scale: Array  # [row] -> 1 / sqrt(dt)


class Layout(NamedTuple):
    """What decides a simulation's random numbers."""

    days: Array  # [step]: from today to the end of its period
    dts: Array
    importance: Array
    keeps_increments: bool = False  # for a later day: each step's normals, or else only the order of the dimensions


@lru_cache(256)
def _key(*names: int) -> np.uint64:
    return np.uint64(np.random.SeedSequence(names).generate_state(1, np.uint64)[0])


def tiles(seed: int, purpose: int, scramble: int, first: int, points: int) -> Tiles:
    """Points first, ..., first + points - 1 of one scramble. Each `purpose` has its own independent scrambles."""
    offsets = np.arange(first, first + points, TILE, dtype=np.int64)
    return Tiles(np.full(len(offsets), _key(seed, purpose, scramble)), offsets)


def hashed_normals(block: Tiles, name: int) -> Array:
    """One for each path, by SplitMix64. Another scramble of a Sobol dimension would not be independent of it."""
    points = (block.offsets[:, None] + np.arange(TILE) + (name + 1 << BITS)).astype(np.uint64)
    x = (block.seeds[:, None] + points * np.uint64(0x9E3779B97F4A7C15)).ravel()
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        x = (x ^ (x >> np.uint64(shift))) * np.uint64(factor)
    return np.asarray(ndtri(((x >> np.uint64(12)) + 0.5) * 2.0**-52))


def join(parts: list[Tiles]) -> Tiles:
    return Tiles(np.concatenate([part.seeds for part in parts]), np.concatenate([part.offsets for part in parts]))


def sobol_directions(dimensions: int) -> Array:
    """Joe and Kuo's direction numbers, [dimension, BITS], with the first bit at 2^31."""
    from scipy.stats import qmc

    engine = qmc.Sobol(dimensions, scramble=False, bits=32)
    engine.random(1)
    columns = []
    for bit in range(BITS):
        # In Gray-code order, point 2^(k + 1) - 1 is direction k alone.
        columns.append(engine.fast_forward(2**bit - 1).random(1)[0])
    return np.asarray(np.stack(columns, axis=1) * 2.0**32, np.uint32)


def _kept_directions() -> Array:
    """They are kept beside the kernels, because importing scipy.stats takes longer than most simulations."""
    if not (folder := kernel_folder()):
        return sobol_directions(_SOBOL_DIMENSIONS)
    path = folder / f"sobol-{scipy.__version__}.directions"
    if (kept := read_checked(path)) is None:
        write_checked(path, kept := sobol_directions(_SOBOL_DIMENSIONS).astype("<u4").tobytes())
    return np.frombuffer(kept, "<u4").reshape(-1, BITS)


@lru_cache(1)
def _reversed_directions() -> Array:
    directions = _kept_directions()
    return np.asarray(sum((directions >> bit & 1) << (31 - bit) for bit in range(32)), np.uint32)


def _points(dts: Array, importance: Array) -> tuple[Array, Array, Array, Array]:
    """The rows, their `previous` and `scale`, and for each bridge point its variance, links and weights."""
    active = importance > 0
    count = int(active.sum())
    rows = np.where(active, np.cumsum(active).reshape(active.shape) - 1, count)
    previous, scale = np.full(count, count), np.zeros(count)
    plan: list[tuple[float, ...]] = []
    for stream in range(active.shape[1]):
        steps = np.flatnonzero(active[:, stream])
        if not len(steps):
            continue
        order = [count, *rows[steps, stream].tolist()]
        previous[order[1:]], scale[order[1:]] = order[:-1], dts[steps] ** -0.5
        t = [0.0, *np.cumsum(dts[steps]).tolist()]
        size = float(importance[steps, stream] @ dts[steps]) / t[-1]
        plan.append((size * t[-1] ** 2, order[-1], count, count, 0.0, 0.0, t[-1] ** 0.5))
        spans = deque([(0, len(steps))])
        while spans:
            a, b = spans.popleft()
            if b - a > 1:
                m = (a + b) // 2
                right = (t[m] - t[a]) / (t[b] - t[a])
                deviation = (right * (t[b] - t[m])) ** 0.5
                # A span is shorter than its parent, so sorting by this keeps parents first.
                plan.append((size * (t[b] - t[a]) ** 2 / 4, order[m], order[a], order[b], 1 - right, right, deviation))
                spans += [(a, m), (m, b)]
    return rows, previous, scale, np.array(plan).reshape(-1, 7)


def bridge(dts: Array, importance: Array, ranked_as: Layout | None = None) -> Bridge:
    """Plan the increments of streams over steps. `importance[step, stream]` is a rough variance; zero means idle.

    The best Sobol dimensions go to the bridge points that carry most variance, here or in a layout of the same steps.
    """
    rows, previous, scale, table = _points(dts, importance)
    count, variances = len(scale), (_points(ranked_as.dts, ranked_as.importance)[3] if ranked_as else table)[:, 0]
    # In single precision, so that rounding does not decide between equals, and give a nearby model other paths.
    table = table[np.argsort(-variances.astype(np.float32), kind="stable")]
    spare = np.random.default_rng(0).integers(2**32, size=(max(count - _SOBOL_DIMENSIONS, 0), BITS), dtype=np.uint32)
    directions = np.concatenate([_reversed_directions()[:count], spare])
    first_tile = np.zeros((count, TILE), np.uint32)
    for bit in range(TILE.bit_length() - 1):
        first_tile[:, 2**bit : 2 ** (bit + 1)] = first_tile[:, : 2**bit] ^ directions[:, bit, None]
    return Bridge(rows, directions, first_tile, table[:, 1:4].astype(np.int64), table[:, 4:].copy(), previous, scale)


def bridge_after(layout: Layout, earlier: Layout | None) -> Bridge:
    """With the random numbers of an earlier day's layout.

    The same bridge over slightly other times moves the paths least. But each normal then draws a little on the later
    ones of that day, so where its exercises are held, and where the steps differ, each step keeps its very normals.
    """
    if earlier is None:
        return bridge(layout.dts, layout.importance)
    if len(layout.days) and len(earlier.days):
        # A calibration's paths end before a price's, and had the bridge of their own steps.
        own = earlier.days <= earlier.days[np.abs(earlier.days - layout.days[-1]).argmin()]
        earlier = earlier._replace(days=earlier.days[own], dts=earlier.dts[own], importance=earlier.importance[own])
    is_alike = np.array_equal(layout.days, earlier.days) and np.array_equal(
        layout.importance > 0, earlier.importance > 0
    )
    if is_alike and not earlier.keeps_increments:
        return bridge(layout.dts, layout.importance, earlier)

    def names(days: Array) -> list[tuple[int, int]]:
        """A step is known by its period's last day, and by how many steps follow it there."""
        return list(zip(days.tolist(), (np.searchsorted(days, days, "right") - np.arange(len(days))).tolist()))

    known, (count, width) = {name: n for n, name in enumerate(names(earlier.days))}, earlier.importance.shape
    steps, streams = np.nonzero(layout.importance > 0)
    sources = np.array([known.get(name, -1) for name in names(layout.days)], int)[steps]
    is_new = (sources < 0) | (streams >= width) | (earlier.importance[sources, np.minimum(streams, width - 1)] <= 0)
    # Each new normal is a stream of its own, of one step, that ranks last.
    added = np.zeros((count, int(is_new.sum())))
    added[0] = 1e-30
    plan = bridge(earlier.dts, np.hstack([earlier.importance, added]))
    rows = np.full(layout.importance.shape, len(plan.links))
    rows[steps, streams] = plan.rows[
        np.where(is_new, 0, sources), np.where(is_new, width + is_new.cumsum() - 1, streams)
    ]
    return plan._replace(rows=rows)


@tile_loop
def fill_normals(plan: Bridge, seed: int, offset: int, z: Array) -> None:
    """Standard normal increments for one tile, in the precision of `z`."""
    directions, first_tile, links, weights = plan.directions, plan.first_tile, plan.links, plan.weights
    for d in range(len(links)):
        key = split_mix(seed, d)  # each dimension has its own scramble
        shift, odd = np.uint32(key), np.uint32((key >> np.uint64(32)) | np.uint64(1))
        base = np.uint32(0)
        for bit in range(BITS):
            if offset >> bit & 1:
                base = np.uint32(base ^ directions[d, bit])
        for p in range(TILE):
            # Owen's scramble as a hash (Laine and Karras; Vegdahl's multipliers): carries run only from
            # the leading bits of the point, which are the low ones here, to the trailing ones.
            x = np.uint32(base ^ first_tile[d, p])
            x = np.uint32(x ^ np.uint32(x * np.uint32(0x3D20ADEA)))
            x = np.uint32(np.uint32(x + shift) * odd)
            x = np.uint32(x ^ np.uint32(x * np.uint32(0x05526C56)))
            x = np.uint32(x ^ np.uint32(x * np.uint32(0x53A22864)))
            z[links[d, 0], p] = np.int32(reverse_bits(x))  # signed, which gives u - 1 in the upper half
    for row in range(len(links)):
        for p in range(0, TILE, LANES):
            store(z, row, p, normal_quantile((load(z, row, p) + 0.5) * 2.0**-32))
    for d in range(len(links)):
        row, left, right = links[d, 0], links[d, 1], links[d, 2]
        on_left, on_right, deviation = weights[d, 0], weights[d, 1], weights[d, 2]
        for p in range(0, TILE, LANES):
            store(z, row, p, on_left * load(z, left, p) + on_right * load(z, right, p) + deviation * load(z, row, p))
    for row in range(len(links) - 1, -1, -1):
        before, scale = plan.previous[row], plan.scale[row]
        for p in range(0, TILE, LANES):
            store(z, row, p, (load(z, row, p) - load(z, before, p)) * scale)


@lean_kernel
def _fill_tiles(plan: Bridge, block: Tiles, z: Array, out: Array) -> None:
    rows = plan.rows
    for tile in range(len(block.seeds)):
        fill_normals(plan, block.seeds[tile], block.offsets[tile], z)
        for step in range(rows.shape[0]):
            for stream in range(rows.shape[1]):
                for p in range(0, TILE, LANES):
                    store(out, step * rows.shape[1] + stream, tile * TILE + p, load(z, rows[step, stream], p))


def normals(plan: Bridge, block: Tiles) -> Array:
    """[step, stream, path] for a whole block."""
    out = aligned(plan.rows.size, TILE * len(block.seeds), zeroed=False)
    _fill_tiles(plan, block, aligned(len(plan.links) + 1, TILE), out)
    return out.reshape(*plan.rows.shape, out.shape[1])
