"""The swap market model (Jamshidian; Guo's 2.2.4 and 4.B), by simulation in the spot measure.

    d(S_k + d) = gamma_k(t) s (S_k + d)^beta dW_k   in swap k's annuity measure,
    ds / s = drift dt + nu dZ   in the terminal measure,     dW_k dW_j = rho_kj dt,     dZ dW = rho dt

S_k is the co-terminal swap rate from date k, and W the first factor. Without a smile, beta = s = 1 and each co-terminal
swaption has Black's price exactly.

Approximations: a step corrects its drift once, and its smile to first order. A bond that displaced rates would turn
negative is floored. A compounded rate moves through its period at the vol that the swap rates give it as it begins.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lmmtool.base import limits
from lmmtool.dates.accruing import windows_of
from lmmtool.engines.monte_carlo.accruing import Accruing, Steps, accruing, linear_kernel
from lmmtool.engines.monte_carlo.paths import Paths, Requests
from lmmtool.engines.monte_carlo.process_paths import ProcessPaths
from lmmtool.market.grid import Grid
from lmmtool.models.lmm import swap_steps
from lmmtool.models.lmm.rows import unit_rows
from lmmtool.numerics.arrays import Array
from lmmtool.spec.settings import SimulationSpec

_VOL_IMPORTANCE = 0.2  # of the vol's own stream against the first factor. It only ranks the Sobol dimensions
_BLOCK = 4096  # paths, whose normals are held at once


@dataclass(frozen=True, eq=False)
class SwapMarket:
    grid: Grid
    displacement: float
    loadings: Array  # [period, swap, factor], per root of time
    growth_loadings: Array  # [period, factor]: today's, of the log of that period's own growth within it
    steps: Array  # in each period, unless the config says
    sabr: tuple[float, float, float] | None  # beta, nu and rho
    has_rough_paths: bool

    @property
    def has_vol_state(self) -> bool:
        return self.sabr is not None

    def paths(
        self, requests: Requests, settings: SimulationSpec, first_date: int = 0, like: Paths | None = None
    ) -> Paths:
        stated = (
            self.steps if settings.steps_per_period is None else np.full(self.grid.periods, settings.steps_per_period)
        )
        return _SwapPaths(
            _SwapProcess(self, like.counts if isinstance(like, _SwapPaths) else stated), requests, first_date
        )


class _SwapProcess:
    """The state is each S + d, then ln s, and last the deflated value of the date's own bond."""

    def __init__(self, model: SwapMarket, counts: Array) -> None:
        self._model, self.grid, self.counts = model, model.grid, counts
        self._swaps = swap_steps.swaps_of(model.grid, model.displacement)
        self._sabr = model.sabr or (1.0, 0.0, 0.0)
        self.origin = np.append(self._swaps.starts, [0.0, model.grid.discounts[0]])
        factors = 1 / np.arange(1, model.loadings.shape[2] + 1) ** 2
        self.importance = np.append(factors, [_VOL_IMPORTANCE] * model.has_vol_state)
        limits.require_memory(
            counts.sum() * len(self.importance) * _BLOCK, "the normals", "Use fewer factors or steps."
        )

    def substeps(self, date: int) -> int:
        return int(self.counts[date]) if date + 1 < self.grid.periods else 1

    def _loadings(self, date: int, time: float) -> tuple[Array, Array]:
        """[factor, swap] over so much time, and each swap's length."""
        loadings = np.ascontiguousarray(self._model.loadings[date].T) * np.sqrt(time)
        return loadings, np.linalg.norm(loadings, axis=0)

    def _deflated(self, date: int, state: Array) -> Array:
        """[bond, path]"""
        if date == 0:
            return np.repeat(self.grid.discounts[:, None], state.shape[1], axis=1)
        return np.asarray(swap_steps.bonds_from(self._swaps, date, state) * state[-1])

    def advance(self, date: int, state: Array, z: Array) -> Array:
        state, time = state.copy(), (self.grid.events[date + 1] - self.grid.events[date]) / len(z)
        state[-1] = self._deflated(date, state)[date + 1]
        (beta, nu, rho), terms = self._sabr, self._loadings(date, time)
        for normals in z if date + 1 < self.grid.periods else ():
            sabr = np.array([beta, nu * np.sqrt(time), rho])
            swap_steps.step(self._swaps, date + 1, state, np.ascontiguousarray(normals), *terms, sabr)
        return state

    def reader(self, date: int, weights: Array) -> Callable[[Array], Array]:
        return lambda state: swap_steps.portfolios(weights, self._deflated(date, np.ascontiguousarray(state)))

    def vol_state(self, state: Array) -> Array:
        return np.asarray(state[-2])

    def accruing(self, steps: Steps) -> tuple[Accruing, Array]:
        """Each step is drawn in the measure of the next date's bond, so its normals have no mean there."""
        windows, accruals = windows_of(self.grid.schedule), self.grid.schedule.accruals
        moves = accruing(windows, steps, linear_kernel(windows))
        directions = np.pad(unit_rows(self._model.growth_loadings), ((0, 0), (0, self._model.has_vol_state)))[
            steps.period
        ]
        # A rate that outlasts its period has the next one's scale, which is for another accrual.
        ratios = (accruals[moves.rates] / accruals[steps.period, None])[:, :, None]
        return Accruing(moves.rates, ratios * moves.along * directions[:, None], ratios * moves.across), 0 * directions

    def local_scale(self, date: int, state: Array) -> Array | float:
        if date == 0:
            return float(np.linalg.norm(self._model.growth_loadings[0]))
        state = np.ascontiguousarray(state)
        return swap_steps.growth_vols(self._swaps, date, state, *self._loadings(date, 1.0), self._sabr[0])


class _SwapPaths(ProcessPaths):
    def __init__(self, process: _SwapProcess, requests: Requests, first_date: int) -> None:
        super().__init__(process, requests, first_date)
        self.counts = process.counts
