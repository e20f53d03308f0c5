"""The lognormal mixture (Brigo and Mercurio; Wu and Xu on a random field).

    d(F_i + d) / (F_i + d) = ... dt + s_i(t, F_i) dW_i,    s_i^2 = sum_c w_c sigma_ic^2 p_ic / sum_c w_c p_ic

where p_ic is component c's lognormal density. Caplets are then weighted Black prices, symmetric in the log of the
displaced strike. The swaption formula mixes the components' plain prices, as if every forward were in the same
component. `formula: expansion` replaces a mixture by its parabola in log-moneyness, (45) as corrected.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.calibration.parameters import Parameters
from lmmtool.engines.monte_carlo.accruing import Steps
from lmmtool.market.grid import Options
from lmmtool.models.lmm.builder import Builder
from lmmtool.models.lmm.drivers import Extension
from lmmtool.models.lmm.model import Lmm
from lmmtool.models.lmm.smiles.tabulated import state_dependent_steps, tabulate
from lmmtool.models.lmm.volatility import VolShape
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.special import ndtr, ndtri
from lmmtool.spec.lmm import MixtureSmile

_WIDEST_RATIO = 3.0  # of the vols of two fitted components
_STEPS_PER_EXPIRY = 96  # twice the usual: the local vol has a narrow dip at the money, which steps must resolve
_REACH_WIDEST, _REACH_NEXT = 6, 7  # of the table, in standard deviations of the widest component and of the next


@dataclass(frozen=True, eq=False)
class MixtureLmm(Lmm):
    shares: tuple[float, ...] = ()
    components: tuple[Array, ...] = ()  # each [period, forward]
    expansion: bool = False

    bias: ClassVar[float] = 0.05

    def time_values(self, options: Options) -> Array:
        shares = np.array(self.shares)
        if not self.expansion:
            return np.asarray(shares @ [self.skewed_values(options, vols) for vols in self.components])
        deviations = np.sqrt([self.variances(options, vols) for vols in self.components]) + 1e-12
        atm = 2 * ndtri(np.minimum(shares @ ndtr(deviations / 2), 1 - 1e-15))
        bend = shares @ (atm / deviations * np.exp((atm**2 - deviations**2) / 8) - 1) / (2 * atm)
        m = np.log(np.maximum(options.strike + self.displacement, 1e-12) / (options.forward + self.displacement))
        return self.kind.time_value(options.forward, options.strike, 1.0, atm + bend * m * m)

    def is_exact(self, options: Options) -> bool:
        return options.kind == "caplet" and not self.expansion

    def penalties(self) -> Array:
        """A component much narrower than another is a spike in the local vol, which no affordable step resolves."""
        logs = np.log(np.array(self.components)[:, *np.triu_indices(self.grid.periods, 1)] + 1e-12)
        return np.asarray(30 * np.maximum(np.ptp(logs, axis=0) - np.log(_WIDEST_RATIO), 0) ** 2)

    def default_steps(self) -> Array:
        return state_dependent_steps(self.grid, per_expiry=_STEPS_PER_EXPIRY)

    def extension(self, steps: Steps, like: Extension | None) -> Extension:
        events, log_shares = self.grid.events, np.log(np.maximum(self.shares, 1e-300))[:, None, None]
        rates = np.array(self.components) ** 2 + 1e-24
        totals = np.pad(np.cumsum(rates * np.diff(events)[:, None], axis=1), ((0, 0), (1, 0), (0, 0)))

        def variances(i: int, times: Array) -> Array:
            return np.array([np.interp(times, events, total[:, i]) for total in totals])

        def scale(i: int, rows: Array, times: Array, x: Array) -> Array:
            v, periods = variances(i, times)[:, :, None], steps.period[rows]
            logs = log_shares - (x + v / 2) ** 2 / (2 * v) - np.log(v) / 2
            odds = np.exp(logs - logs.max(axis=0))
            local = np.sum(odds * rates[:, periods, i, None], axis=0) / odds.sum(axis=0)
            return np.asarray(np.sqrt(local) / np.maximum(self.vols[periods, i, None], 1e-12))

        def widths(i: int, times: Array) -> Array:
            # Far out the widest component rules; the table need only reach to where it has taken over.
            v = np.sort(variances(i, times), axis=0)
            reach = np.minimum(_REACH_WIDEST * np.sqrt(v[-1]), _REACH_NEXT * np.sqrt(v[max(len(v) - 2, 0)]))
            return np.asarray(reach + v[-1] / 2)

        return tabulate(self.grid, steps, self.displacement, widths, scale, like)


class SmileBuilder(Builder):
    @cached_property
    def smile(self) -> MixtureSmile:
        assert isinstance(self.spec.smile, MixtureSmile)
        return self.spec.smile

    @cached_property
    def shapes(self) -> list[VolShape]:
        return [
            VolShape(c.volatility, self.grid, f"smile.components.{n}.volatility", self.by_time)
            for n, c in enumerate(self.smile.components)
        ]

    @cached_property
    def _weights(self) -> list[str]:
        return [f"smile.components.{n}.weight" for n in range(len(self.shapes))]

    def declare_vols(self, parameters: Parameters, level: float) -> None:
        count = len(self.shapes)
        for n, (component, shape) in enumerate(zip(self.smile.components, self.shapes)):
            parameters.declare(self._weights[n], component.weight, 1 / count, (1e-3, 1.0), valid=(0, 1))
            # Components that start alike would stay alike.
            shape.declare(parameters, level * 2.5 ** ((n - (count - 1) / 2) / max(count - 1, 1)))
        fixed = sum(parameters.number(name) for name in self._weights if not parameters.is_free(name))
        if fixed > 1 + 1e-9 or (fixed < 1 - 1e-9 and not any(map(parameters.is_free, self._weights))):
            raise InputError(f"the components' weights add up to {fixed:g}. Make them add up to 1.")

    def finish(self, parameters: Parameters) -> Parameters:
        """The fitted weights share what the fixed ones leave."""
        free = list(filter(parameters.is_free, self._weights))
        left = max(1 - sum(parameters.number(name) for name in self._weights if name not in free), 0.0)
        return parameters.updated({name: parameters[name] * left / parameters.vector(free).sum() for name in free})

    def build(self, parameters: Parameters) -> Lmm:
        shares = self.finish(parameters).vector(self._weights)
        parts = [self.plain(parameters, shape) for shape in self.shapes]
        return MixtureLmm.on(
            parts[int(np.argmax(shares))],
            vols=np.sqrt(sum(share * part.vols**2 for share, part in zip(shares, parts))),
            shares=tuple(shares),
            components=tuple(part.vols for part in parts),
            expansion=self.smile.formula == "expansion",
        )
