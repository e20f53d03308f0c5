"""Forward-rate-dependent local vol (Pietersz 5).

    d(F_i + d) / (F_i + d) = ... dt + s_i(t, F_i) dW_i

s_i is Dupire's vol for caplet i's arbitrage-free smile, with that smile's implied vols held constant in time. It is
held at its start-of-step value, and within a factor of 8 of the ATM vol. The swaption formula scales the plain one by
the forwards' smiles at the swaption's moneyness.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.calibration.parameters import Parameters
from lmmtool.calibration.targets import Target, moving_caplets
from lmmtool.engines.monte_carlo.accruing import Steps
from lmmtool.market.grid import Options
from lmmtool.market.vols.reads import VolRead
from lmmtool.models.lmm.builder import Builder, Search
from lmmtool.models.lmm.drivers import Extension
from lmmtool.models.lmm.model import Lmm
from lmmtool.models.lmm.smiles.tabulated import state_dependent_steps, tabulate
from lmmtool.models.lmm.volatility import VolShape
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.black import VolType
from lmmtool.numerics.smile import Smile

_CLAMP = 8.0  # Dupire's vol is unbounded where the density vanishes; it stays within this factor of the ATM vol
_REACH = 8  # of the table, in ATM standard deviations each way: no path gets further


class _Dupire:
    """Pietersz's (40). Its denominator is a concave parabola in time, positive today and, by the density, at expiry."""

    def __init__(self, smile: Smile) -> None:
        origin, self.expiry = smile.forward + smile.kind.shift, smile.time
        self.atm = float(smile.vols(np.array([smile.forward]))[0])
        x = self.atm * np.sqrt(smile.time) * 0.5 * np.sinh(np.linspace(-3.2, 3.2, 257))
        vols = smile.vols(origin * np.exp(x) - smile.kind.shift)
        self.x, self.vols = x, vols = x[vols > 0], vols[vols > 0]
        slopes, deviations = np.gradient(vols, x), vols * np.sqrt(smile.time)
        self.today, self.bulge = (1 - x * slopes / vols) ** 2, (vols * slopes) ** 2 / 4
        black = -((x / deviations + deviations / 2) ** 2) / 2 - np.log(deviations * np.sqrt(2 * np.pi))
        self.at_expiry = np.exp(np.minimum(smile.log_density(x + np.log(origin)) - black, 50))

    def scale(self, times: Array, x: Array) -> Array:
        vols, today, bulge, at_expiry = (
            np.interp(x, self.x, part) for part in (self.vols, self.today, self.bulge, self.at_expiry)
        )
        t = np.minimum(times[:, None], self.expiry)
        denominator = today + (at_expiry - today) * t / self.expiry + bulge * t * (self.expiry - t)
        return np.asarray(np.clip(vols / self.atm / np.sqrt(denominator + 1e-12), 1 / _CLAMP, _CLAMP))


@dataclass(frozen=True, eq=False)
class LocalVolLmm(Lmm):
    smiles: tuple[Smile | None, ...] = ()

    bias: ClassVar[float] = 0.05

    @cached_property
    def _dupire(self) -> dict[int, _Dupire]:
        return {i: _Dupire(smile) for i, smile in enumerate(self.smiles) if smile}

    def time_values(self, options: Options) -> Array:
        if options.kind == "caplet":
            values = np.zeros(len(options))
            for i in np.unique(options.first):
                if smile := self.smiles[i]:
                    values[options.first == i] = smile.time_value(options.strike[options.first == i])
            return values
        x = np.log(np.maximum(options.strike + self.displacement, 1e-12) / (options.forward + self.displacement))
        weights = self.weights(options) * self.vols[0]
        skews = np.ones_like(weights)
        for i, local in self._dupire.items():
            skews[:, i] = np.interp(x, local.x, local.vols) / local.atm
        factors = np.sum(weights * skews, axis=1) / weights.sum(axis=1)
        return self.skewed_values(options, self.vols, factors)

    def default_steps(self) -> Array:
        return state_dependent_steps(self.grid)

    def extension(self, steps: Steps, like: Extension | None) -> Extension:
        def widths(i: int, times: Array) -> Array:
            local = self._dupire[i]
            return np.asarray(np.minimum(_REACH * local.atm * np.sqrt(times), np.abs(local.x).max()))

        return tabulate(
            self.grid, steps, self.displacement, widths, lambda i, _, times, x: self._dupire[i].scale(times, x), like
        )


class SmileBuilder(Builder):
    @property
    def shapes(self) -> list[VolShape]:
        return []

    def declare_vols(self, parameters: Parameters, level: float) -> None:
        if parameters.is_free("displacement") or self.spec.multipliers is not None or self.varying:
            raise InputError(
                "local vol takes every vol from the smiles. Fix displacement, and remove multipliers and density."
            )

    def reads(self, parameters: Parameters) -> list[VolRead]:
        return [VolRead(moving_caplets(self.grid), True, VolType(shift=parameters.number("displacement")))]

    def plain(self, parameters: Parameters, shape: object = None) -> LocalVolLmm:
        ((caplets, _, kind),), market = self.reads(parameters), self.setting.market
        smiles = (*[None] * self.first, *(market.smile(caplets, n, self.grid, kind) for n in range(len(caplets))))
        vols = np.array([smile.vols(np.array([smile.forward]))[0] if smile else 0.0 for smile in smiles])
        return LocalVolLmm.on(self.with_vols(parameters, np.tile(vols, (self.grid.periods, 1))), smiles=smiles)

    def fit(
        self, fitter: Search, parameters: Parameters, targets: Sequence[Target], rescaled: str | None
    ) -> Parameters:
        fitter.stages.has_local_minima = (
            True  # those of the smiles' own fits, whose densities bend sharply with the curve
        )
        others = [target for target in targets if target.name != "caplets"]
        return fitter.smile(parameters, parameters.free("correlation"), others, None)
