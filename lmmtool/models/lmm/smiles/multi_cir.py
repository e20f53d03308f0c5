"""Building and fitting the multi-CIR smile. `cir_model.py` has its SDE."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.calibration.parameters import Parameters
from lmmtool.calibration.targets import Target
from lmmtool.models.lmm.builder import SMOOTHNESS, Builder, Search
from lmmtool.models.lmm.smiles.cir_columns import COLUMN, fit_columns
from lmmtool.models.lmm.smiles.cir_model import MultiCirLmm
from lmmtool.numerics.arrays import Array
from lmmtool.spec.lmm import MultiCirSmile

_SLOW_START = 0.1  # of kappa: caplet smiles flatten slowly with expiry


class SmileBuilder(Builder):
    price_noise = 1e-6

    @cached_property
    def smile(self) -> MultiCirSmile:
        assert isinstance(self.spec.smile, MultiCirSmile)
        return self.spec.smile

    @property
    def frozen(self) -> dict[str, object]:
        return super().frozen | ({"smile.r_by_forward": False} if self.smile.r_by_forward else {})

    def declare_vols(self, parameters: Parameters, level: float) -> None:
        super().declare_vols(parameters, level)
        how = self.spec.calibrate
        self.count = count = min(self.smile.factors or self.moving, self.moving)
        fits_caplets = how is not None and [name for name in how.to if name != "correlation"] == ["caplets"]
        by_column = fits_caplets and count == self.moving

        def size(given: object) -> int | None:
            is_own = by_column or (count < self.moving and not isinstance(given, float))
            return count if is_own or isinstance(given, list) else None

        for name in COLUMN if count < self.moving else ():
            if isinstance(given := getattr(self.smile, name.removeprefix("smile.")), list) and len(given) != count:
                raise InputError(
                    f"{name} has {len(given)} values, but smile.factors is {count}. Give that many, or one."
                )
        shares = self.moving if self.smile.r_by_forward or isinstance(self.smile.r, list) else None
        parameters.declare("smile.r", self.smile.r, 0.8, (0.05, 0.99), shares, valid=(0, 1))
        kappa, start = self.smile.kappa, _SLOW_START if by_column else 1.0
        parameters.declare("smile.kappa", kappa, start, (0.02, 20.0), size(kappa), 1.0, valid=(1e-4, 100))
        parameters.declare("smile.sigma", self.smile.sigma, 2.0, (0.05, 20.0), size(self.smile.sigma), valid=(0, 100))
        parameters.declare("smile.rho", self.smile.rho, -0.3, (-0.99, 0.99), size(self.smile.rho), 0.5, valid=(-1, 1))
        self.fitted_levels = by_column and any(map(parameters.is_free, COLUMN))

    def build(self, parameters: Parameters) -> MultiCirLmm:
        processes = tuple(np.zeros(self.count) + parameters[name] for name in COLUMN)
        return MultiCirLmm.on(
            self.plain(parameters),
            r=np.concatenate([np.zeros(self.first), np.zeros(self.moving) + parameters["smile.r"]]),
            processes=processes,
            average=self.smile.covariance == "average",
            loose=self._loose(parameters),
        )

    def _loose(self, parameters: Parameters) -> tuple[Array, ...]:
        """To first order a parameter on its bound stays there. One kappa or sigma may serve all the variances."""
        found: list[Array] = []
        for name, units in zip(COLUMN, np.split(np.eye(2 * self.count), 2)):
            entry = parameters.entries[name]
            inside = entry.fitted & (entry.values > entry.lower) & (entry.values < entry.upper)
            found += list(units.reshape(len(inside), -1, 2 * self.count).sum(axis=1)[inside])
        return tuple(found)

    def finish(self, parameters: Parameters) -> Parameters:
        if (moved := self.build(parameters)._repaired[1]) > 1e-3:
            notes.warn(
                "covariance_repaired",
                f"the mean covariance is not positive definite; its repair moves a correlation by {moved:.2g}.",
                "Lower smile.r, or the sizes of smile.rho.",
            )
        return parameters

    def fit(
        self, fitter: Search, parameters: Parameters, targets: Sequence[Target], rescaled: str | None
    ) -> Parameters:
        """The plain model goes to the quotes nearest the money; then come the smiles."""
        anchors = [target.anchor for target in targets]
        parameters = fitter.plain(parameters, parameters.free("volatility", "correlation"), anchors, SMOOTHNESS)
        if not self.fitted_levels:
            return fitter.smile(parameters, parameters.free("smile", "displacement"), targets, rescaled)
        return fit_columns(self, fitter, parameters, targets[0])
