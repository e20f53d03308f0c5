"""From an `lmm` spec to its parameters, and from their values to a model."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Protocol

import numpy as np

from lmmtool.base import limits
from lmmtool.base.errors import InputError
from lmmtool.base.units import percent
from lmmtool.calibration.fit import Setting
from lmmtool.calibration.parameters import Parameters
from lmmtool.calibration.stages import Stages
from lmmtool.calibration.targets import Target
from lmmtool.calibration.weights import ripeness, shortness
from lmmtool.dates.timeline import PaperTimeline
from lmmtool.market.vols.reads import VolRead
from lmmtool.models.lmm.angles import Angles
from lmmtool.models.lmm.correlation import CELLS, declare_correlation, field_covariance, full_matrix, loadings
from lmmtool.models.lmm.given_loadings import GivenLoadings
from lmmtool.models.lmm.model import Lmm, elasticities, first_moving
from lmmtool.models.lmm.rows import Rows, blend_of, by_forward, by_time_to_fixing
from lmmtool.models.lmm.volatility import VolShape
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.correlation import unit_diagonal
from lmmtool.spec.lmm import AngleCorrelation, ConstantVol, LoadingsVol, RandomField, TableVol
from lmmtool.spec.models import LmmSpec
from lmmtool.spec.settings import CalibrateSpec

NEEDS_DISPLACEMENT = "Give the model a larger displacement (its shift), as in displacement: 3%."
SMOOTHNESS = 0.03  # in a table of vols, a step of a third between neighbours weighs as a 1% error in one quote


def shape_names(parameters: Parameters) -> list[str]:
    """The free parameters that no rescaling sets."""
    return [name for name in parameters.free() if name not in ("multipliers", "period_scales", "coterminal_scales")]


class Search(Protocol):
    """The least squares that a smile's own way of fitting can call on."""

    @property
    def spec(self) -> CalibrateSpec: ...

    @property
    def stages(self) -> Stages: ...

    def plain(
        self, parameters: Parameters, names: Sequence[str], targets: Sequence[Target], smoothness: float
    ) -> Parameters: ...

    def smile(
        self,
        parameters: Parameters,
        names: Sequence[str],
        targets: Sequence[Target],
        rescaled: str | None,
        starts: Sequence[dict[str, Array]] = (),
    ) -> Parameters: ...


class Builder:
    """The plain model's. A smile's builder adds its own parameters, and dresses the plain model."""

    price_noise = 0.0  # of the displaced forward: smaller prices fade from a fit, as its formula's error drowns them

    def __init__(self, spec: LmmSpec, setting: Setting) -> None:
        self.spec, self.setting, self.grid = spec, setting, setting.grid
        self.first = first_moving(setting.grid)
        self.moving = self.grid.periods - self.first
        self.rank = self.moving if spec.factors == "full" else min(spec.factors, self.moving)
        if spec.correlation is None:
            self.rank = len(spec.volatility.loadings[0]) if isinstance(spec.volatility, LoadingsVol) else 1
        # Counted by index, every forward would change its place on the day that the grid loses a date.
        has_table = (
            isinstance(vol := spec.volatility, TableVol) and vol.type == "piecewise" and isinstance(vol.sigma, list)
        )
        spacing = spec.spacing or ("time" if spec.calibrate and not has_table else "index")
        self.by_time = spacing == "time" and self.grid.schedule.calendar is not None
        self.fitted_levels = False  # whether `fit` has set the multipliers itself
        self.varying = isinstance(spec.correlation, RandomField) and spec.correlation.density == "varying"

    @cached_property
    def shape(self) -> VolShape:
        if isinstance(given := self.spec.volatility, LoadingsVol):
            timeline, own = self.setting.market.timeline, given.period or (self.spec.tenor and self.spec.tenor.period)
            is_listed = isinstance(timeline, PaperTimeline) and timeline.times
            return GivenLoadings(given, self.grid, period=own or (None if is_listed else timeline.period))
        return VolShape(self.spec.volatility or ConstantVol(type="constant"), self.grid, from_end=self.by_time)

    @property
    def shapes(self) -> list[VolShape]:
        return [self.shape]

    @cached_property
    def period_shares(self) -> Array:
        """How much of the rescaling to co-terminals falls on each period, and not on the swap rates.

        On a short grid, and in a short first period, the vols' steep rise with expiry is one in time. Laid on the
        forwards, it makes their vols wild and takes a Bermudan's switch value away.
        """
        schedule = self.grid.schedule
        if self.shape.spec.type == "piecewise" and not self.spec.smile and self.spec.rates == "libor":
            return np.ones(schedule.periods - 1)
        least = shortness(schedule) if schedule.calendar else 0.0
        return np.asarray(np.maximum(1 - ripeness(schedule, schedule.events[1:-1]) ** 2, least))

    @cached_property
    def forwards(self) -> Rows:
        return by_forward(self.grid, self.first, self.by_time)

    @property
    def _slides(self) -> bool:
        return self.spec.correlation is not None and self.spec.correlation.indexed_by == "time_to_fixing"

    @cached_property
    def _rows(self) -> Rows:
        return by_time_to_fixing(self.grid, self.by_time) if self._slides else self.forwards

    @cached_property
    def angles(self) -> Angles | None:
        spec = self.spec.correlation
        return Angles(spec, self._rows, self.rank) if isinstance(spec, AngleCorrelation) and self.rank > 1 else None

    @property
    def frozen(self) -> dict[str, object]:
        """The keys that `calibrated.yaml` must state, since it has no calibration and states its grid."""
        keys: dict[str, object] = {"spacing": "time"} if self.by_time else {}
        if isinstance(self.shape, GivenLoadings) and self.shape.period:
            keys["volatility"] = self.shape.spec.plain() | {"period": self.shape.period}
        return keys

    def reads(self, parameters: Parameters) -> list[VolRead]:
        """The vols that the model takes from the market, whatever its targets."""
        return []

    def declare_displacement(self, parameters: Parameters, lowest_rate: float) -> None:
        # Beyond 1 / accrual a discount factor could turn negative.
        most = min(1.0, 0.99 / float(self.grid.schedule.accruals.max()))
        least = max(0.001 - lowest_rate, 0.0)
        parameters.declare(
            "displacement", self.spec.displacement, least + 0.02, (least, 0.3), scale=0.02, valid=(-0.1, most)
        )
        lowest = float(self.grid.forwards[self.first :].min())
        if lowest + (shift := parameters.number("displacement")) <= 0:
            fault = f"below minus the displacement of {percent(shift)}" if shift else "negative"
            raise InputError(f"a forward is {percent(lowest)}: {fault}. {NEEDS_DISPLACEMENT}")

    def declare(self, parameters: Parameters, level: float, fit_multipliers: bool) -> None:
        spec = self.spec
        self.declare_vols(parameters, level)
        if self.angles:
            self.angles.declare(parameters)
        elif self.rank > 1 or isinstance(spec.correlation, RandomField):
            declare_correlation(spec.correlation, parameters)
        if spec.multipliers is not None or fit_multipliers:
            parameters.declare("multipliers", spec.multipliers, 1.0, (0.02, 20.0), self.moving, valid=(0, 100))

    def declare_vols(self, parameters: Parameters, level: float) -> None:
        self.shape.declare(parameters, level)

    def multipliers(self, parameters: Parameters) -> Array:
        moving = parameters["multipliers"] if "multipliers" in parameters else np.ones(self.moving)
        return np.concatenate([np.ones(self.first), moving])

    def field_factors(self, parameters: Parameters) -> Array:
        """What is left of each forward's vol once a random field is averaged over its period."""
        if not isinstance(self.spec.correlation, RandomField):
            return np.ones(self.grid.periods)
        covariance = field_covariance(self.grid.schedule.times, parameters.number("correlation.rho"))
        return np.asarray(np.sqrt(np.diag(covariance)))

    def plain(self, parameters: Parameters, shape: VolShape | None = None) -> Lmm:
        grid, shape = self.grid, shape or self.shape
        if self.varying:
            vols, correlation = self._varying_field(parameters, shape)
            model = Lmm(
                grid,
                parameters.number("displacement"),
                vols * self.multipliers(parameters),
                correlation,
                None,
                self.rank,
            )
        else:
            model = self.with_vols(
                parameters, shape.vols(parameters) * self.field_factors(parameters) * self.multipliers(parameters)
            )
        if "period_scales" in parameters:
            scales = np.append(parameters["period_scales"], parameters["period_scales"][-1])[:, None]
            model = replace(model, vols=model.vols * scales, scales=scales)
        if self.spec.rates == "swap":
            inverse = np.linalg.inv(self._coterminal_weights(model))
            return replace(model, mixing=np.triu(inverse), on_swaps=True)
        return self.mixed(model, parameters["coterminal_scales"]) if "coterminal_scales" in parameters else model

    def _coterminal_weights(self, model: Lmm) -> Array:
        """[swap, forward]. The forward that has begun stands for itself."""
        weights = np.eye(self.grid.periods)
        weights[1:] = elasticities(self.grid, self.grid.coterminals(), model.displacement)
        return weights

    def mixed(self, model: Lmm, scales: Array) -> Lmm:
        """With each co-terminal swap rate's vol times its scale."""
        if (scales == 1).all():
            return replace(model, mixing=np.eye(self.grid.periods))
        weights = self._coterminal_weights(model)
        return replace(model, mixing=np.triu(np.linalg.solve(weights, np.append(1.0, scales)[:, None] * weights)))

    def with_vols(self, parameters: Parameters, vols: Array) -> Lmm:
        n, (correlation, factors) = self.grid.periods, self._correlation(parameters)
        every_period = np.broadcast_to(correlation, (n, n, n))
        return Lmm(self.grid, parameters.number("displacement"), vols, every_period, factors, self.rank)

    def _correlation(self, parameters: Parameters) -> tuple[Array, Array | None]:
        """With the unit loadings, unless the rank is full. Both are by period, or else the same in each."""
        rows, factors = self._rows, None
        if rows.blend or self.angles or isinstance(self.shape, GivenLoadings):
            limits.require_memory(self.grid.periods**3, "the correlations of each period", "Use a longer tenor.period.")
        if isinstance(self.shape, GivenLoadings):
            factors = self.shape.directions
        elif self.angles:
            factors = self.angles.loadings(parameters)
        else:
            spec = self.spec.correlation if self.rank > 1 else None
            matrix = unit_diagonal(full_matrix(spec, parameters, self.setting.market, rows))
            if self.rank >= self.moving:
                return rows.blend.correlations(matrix) if rows.blend else matrix, None
            factors = loadings(matrix, rows.first, self.rank, self.spec.rank_reduction, rows.lives)
            factors = rows.blend.loadings(factors) if rows.blend else factors
        return factors @ factors.swapaxes(-1, -2), factors

    def _varying_field(self, parameters: Parameters, shape: VolShape) -> tuple[Array, Array]:
        """The covariances by quadrature: the density is constant on cells of each accrual period."""
        if shape.is_table:
            raise InputError(
                "a table of vols has no values inside a period. Use density: constant, or a parametric vol."
            )
        n, times = self.grid.periods, self.grid.schedule.times
        edges = np.interp(np.arange(n * CELLS + 1) / CELLS, np.arange(n + 1), times)
        kernel = field_covariance(edges, parameters.number("correlation.rho")).reshape(n, CELLS, n, CELLS)
        density = np.stack([shape.vols(parameters, (cell + 0.5) / CELLS * np.diff(times)) for cell in range(CELLS)], 2)
        covariance = np.einsum("sia,iajb,sjb->sij", density, kernel, density, optimize=True) / CELLS**2
        correlation = np.array([unit_diagonal(matrix + 1e-300 * np.eye(n)) for matrix in covariance])
        for period in range(n) if self.rank < self.moving else ():
            if (first := period + (self.grid.tails[period] == 0)) < n:
                factors = loadings(correlation[period], first, self.rank, self.spec.rank_reduction, self.forwards.lives)
                correlation[period] = factors @ factors.T
        if self._slides:
            years = self.grid.schedule.nominal
            correlation = blend_of(self.grid.schedule, years[1:-1] - years[1], self.first).correlations(correlation[0])
        return np.sqrt(np.einsum("sii->si", covariance)), correlation

    def build(self, parameters: Parameters) -> Lmm:
        return self.plain(parameters)

    def fit(
        self, fitter: Search, parameters: Parameters, targets: Sequence[Target], rescaled: str | None
    ) -> Parameters:
        """A smile's fit, before the last rescaling: by default every parameter at once."""
        return fitter.smile(parameters, shape_names(parameters), targets, rescaled, self.starts(parameters))

    def starts(self, parameters: Parameters) -> list[dict[str, Array]]:
        """Other places from which a smile's search might begin."""
        return []

    def finish(self, parameters: Parameters) -> Parameters:
        """The values as a config should state them."""
        return parameters
