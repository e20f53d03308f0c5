"""The law of each coupon's rate in the measure of its payment, from paths of their own that no seed moves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lmmtool.base.workers import current_workers
from lmmtool.engines.deal import Coupon
from lmmtool.engines.monte_carlo.coupon_rows import CouponRows, coupon_rows, fixings_and_noise
from lmmtool.engines.monte_carlo.instruments import calibration_sample
from lmmtool.engines.monte_carlo.paths import PathModel, Paths, Requests
from lmmtool.numerics.arrays import Array, tail_sums
from lmmtool.numerics.sobol import Tiles, hashed_normals
from lmmtool.spec.settings import SimulationSpec

MOST_PATHS = 2**18
# A rate is binned by the inverse sinh of its score, since a lognormal one has a few paths at any height.
_NODES, _SPACING = 2048, 0.012
_NOISE = 2**20  # the name of the normals that stand for the noise over which a slice's payoff is averaged


@dataclass(frozen=True, eq=False)
class SampledLaw:
    edges: Array
    sums: Array  # [moment, edge]

    def above(self, level: float) -> Array:
        """The probability at or above a level, and the expectation over that part."""
        return np.array([np.interp(level, self.edges, part) for part in self.sums])


@dataclass(frozen=True)
class _Binner:
    paths: Paths
    rows: Sequence[CouponRows]
    centres: Array | None = None  # [coupon, 1], as is the next
    scales: Array | None = None

    def sampled(self, block: Tiles) -> tuple[Array, Array]:
        """[coupon, path]: the rates, and the sizes of their payments."""
        values, normals = self.paths.run(block).values, hashed_normals(block, _NOISE)
        found = fixings_and_noise(self.rows, values.__getitem__)
        rates = [fixing if deviation is None else fixing + deviation * normals for fixing, deviation in found]
        return np.array(rates), np.abs(values[[each.payment for each in self.rows]]) + 1e-300

    def binned(self, block: Tiles) -> Array:
        """[moment, coupon, node]. Two nodes share each path, so that the sums follow a bump smoothly."""
        assert self.centres is not None and self.scales is not None
        rates, sizes = self.sampled(block)
        places = np.clip(np.arcsinh((rates - self.centres) / self.scales) / _SPACING + _NODES // 2, 0, _NODES - 1.001)
        shares, cells = places % 1, places.astype(int) + _NODES * np.arange(len(rates))[:, None]
        sums = np.zeros((2, len(rates) * _NODES))
        for total, part in zip(sums, (sizes, sizes * rates)):
            for side, share in enumerate((1 - shares, shares)):
                total += np.bincount((cells + side).ravel(), (part * share).ravel(), len(total))
        return sums.reshape(2, len(rates), _NODES)


def sampled_laws(
    coupons: Sequence[Coupon], model: PathModel, settings: SimulationSpec, like: Paths | None
) -> tuple[list[SampledLaw], Paths]:
    """Also their paths, which a nearby model is to be `like`."""
    requests, sample = Requests(model.grid.periods + 1), calibration_sample(min(settings.paths, MOST_PATHS))
    rows = coupon_rows(requests, coupons)
    binner = _Binner(model.paths(requests, settings, like=like), rows)
    blocks = list(map(sample.tiles, sample.blocks(len(requests.dates))))
    low, centres, high = np.quantile(binner.sampled(blocks[0])[0], [0.25, 0.5, 0.75], axis=1, keepdims=True)
    binner = replace(binner, centres=centres, scales=(scales := (high - low) / 2 + 1e-9))
    sums = np.zeros((2, len(rows), _NODES + 1))
    for part in current_workers().map_blocks(binner.binned, blocks):
        sums[..., :-1] += part
    edges = centres + scales * np.sinh(_SPACING * (np.arange(_NODES + 1) - 0.5 - _NODES // 2))
    return [SampledLaw(edges[n], tail_sums(sums[:, n], 1) / sums[0, n].sum()) for n in range(len(rows))], binner.paths
