"""What the calibration of every driver starts from and ends with: the rates, their marginals, and the checks."""

from abc import ABC
from dataclasses import replace
from typing import Any

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.calibration.fit import CorrelationRow, Fit
from lmmtool.calibration.parameters import Parameters
from lmmtool.calibration.responses import Calibration
from lmmtool.calibration.targets import Target, moving_caplets, target_on
from lmmtool.market.grid import Options
from lmmtool.market.vols.reads import VolRead
from lmmtool.models.markov_functional.marginals import BlackMarginals, SabrMarginals, SmileMarginals
from lmmtool.models.markov_functional.model import MarkovFunctional
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.black import VolType
from lmmtool.spec import markov_functional as parts
from lmmtool.spec.models import MarkovFunctionalSpec

NEEDS_SHIFT = "Use marginals of type normal, or give them a larger shift (type: displaced)."
_SHIFT = "marginals.shift"
_SMILE_TOLERANCE = 0.05  # vol points, or for normal quotes three times as many bp


class SweepCalibration(Calibration[MarkovFunctionalSpec], ABC):
    model: MarkovFunctional

    def _declare(self) -> None:
        spec, setting = self.spec, self.setting
        self.libor = spec.rates == "libor"
        self.at_mean_vol = spec.accruing_vol == "mean" if spec.accruing_vol else self.libor
        self.rates: Options = moving_caplets(self.grid, in_advance=True) if self.libor else self.grid.coterminals()
        self.target: Target | None = None
        if how := spec.calibrate:
            names = [target for target in how.to if target != "correlation"]
            if names != ["coterminals"] and not (self.libor and names == ["caplets"]):
                offered = "either caplets or coterminals" if self.libor else "coterminals only"
                raise InputError(f"with rates: {spec.rates} it calibrates to {offered}. Change `to`, or change rates.")
            name, options = names[0], self.rates if names == ["caplets"] else self.grid.coterminals()
            if options.kind != self.rates.kind and isinstance(spec.marginals, parts.SmileMarginals):
                cause = "smile marginals are the caplets' own, and leave nothing for co-terminals to fit"
                raise InputError(f"{cause}. Set to: [caplets], or use marginals of type sabr or displaced.")
            if unused := how.model_fields_set & {"weights", "errors", "power", "bid_offer", "smoothness", "exact"}:
                raise InputError(f"calibrate.{min(unused)} has no effect on an exact fit. Remove it.")
            unbumped = [self.base.target] if self.base and self.base.target else []
            strike = "atm" if setting.basket else how.strike  # then only a start for the basket's fit
            self.target = target_on(
                name, options, strike, setting.market, self.grid, setting.strikes, how.strike_range, unbumped
            )
        self.anchors = self.target and self.target.anchor

    @property
    def fits_other_rates(self) -> bool:
        """Whether its Libors' vols are to be solved for co-terminal swaptions."""
        is_other = self.target is not None and self.target.options.kind != self.rates.kind
        return is_other and self.parameters.is_free("marginals.vols")

    def vols(self, kind: VolType) -> Array:
        """The marginals' vols: as given, or else the quotes in this type, from which a solution starts."""
        given = getattr(self.spec.marginals, "vols", None)
        self.parameters.declare("marginals.vols", given, 0.2, (1e-7, 20.0), len(self.rates))
        if given is None and self.anchors:
            self.parameters = self.parameters.updated({"marginals.vols": self.anchors.vols_as(kind, NEEDS_SHIFT)})
        if not kind.admits(self.rates.forward).all():
            raise InputError(
                f"a forward is negative, or below minus the shift, so it cannot be {kind.name}. {NEEDS_SHIFT}"
            )
        return self.parameters["marginals.vols"]

    def plain_marginals(self) -> BlackMarginals | SmileMarginals:
        marginals, rates = self.spec.marginals, self.rates
        if isinstance(marginals, parts.SmileMarginals):
            self.reads.append(VolRead(rates, as_smiles=True))
            return SmileMarginals(tuple(self.setting.market.smile(rates, n, self.grid) for n in range(len(rates))))
        shift = self._shift(marginals) if isinstance(marginals, parts.DisplacedMarginals) else 0.0
        kind = VolType(marginals.type == "normal", shift)
        return BlackMarginals(kind, rates.forward, rates.time, self.vols(kind))

    def _shift(self, marginals: parts.DisplacedMarginals) -> float:
        """One for all dates, by least squares on the smiles, each of which is met at the money."""
        if isinstance(marginals.shift, float):
            self.parameters.declare(_SHIFT, marginals.shift, 0.0, (0.0, 1.0))
            return marginals.shift
        if (target := self.target) is None or not target.has_smile:
            raise InputError(
                f"one strike says nothing about {_SHIFT}. Give it a value, or calibrate with strike: smile."
            )
        options = target.options
        least = self.stages.keep(
            "least shift", lambda: max(0.001 - min(options.strike.min(), self.rates.forward.min()), 0)
        )
        self.parameters.declare(_SHIFT, marginals.shift, least + 0.02, (least, 1.0), scale=0.05, valid=(0, 1))

        def residuals(trial: Parameters) -> Array:
            kind = VolType(shift=trial.number(_SHIFT))
            vols = target.anchor.vols_as(kind, NEEDS_SHIFT)[options.rates]
            values = kind.time_value(options.forward, options.strike, options.time, vols)
            return np.asarray(target.weights * (target.implied(values) / target.vols - 1))

        self.parameters = self.stages.solve(self.parameters, [_SHIFT], residuals)
        return self.parameters.number(_SHIFT)

    def result(self, model: MarkovFunctional, rows: list[CorrelationRow], frozen: dict[str, Any]) -> Fit:
        exact = self.parameters.is_free("marginals.vols") and self.target is self.anchors
        targets = [self.target.exact() if exact else self.target] if self.target else []
        self.model = model
        fit = replace(self.fitted(model.parts, targets), correlations=rows, frozen=frozen)
        if self.base:
            return fit
        self._inspect(model)
        marginals = model.marginals
        if isinstance(marginals, SabrMarginals) and marginals.feels_cutoff:
            return replace(fit, later_cutoff=self._cut_off_later())
        smiles = marginals.smiles if isinstance(marginals, SmileMarginals) else ()
        return replace(fit, is_stepwise=any(smile.is_strained for smile in smiles))

    def _cut_off_later(self) -> MarkovFunctionalSpec:
        """The driver stays as it was fitted, and the marginals' levels are fitted again."""
        assert isinstance(self.spec.marginals, parts.SabrMarginals)
        shapes: dict[str, dict[str, Any]] = {"driver": {}, "marginals": {"cutoff": 10 * self.spec.marginals.cutoff}}
        for parameter in self.parameters.listed():
            part, _, key = parameter.name.partition(".")
            if key in ("beta", "nu", "rho", "drift"):
                shapes[part][key] = parameter.plain
        return self.spec.changed(**{part: getattr(self.spec, part).changed(**keys) for part, keys in shapes.items()})

    def _inspect(self, model: MarkovFunctional) -> None:
        lattice = model.lattice
        if lattice.floored > 1e-4:
            notes.warn(
                "bond_floored",
                f"with probability up to {lattice.floored:.2g} a rate is so negative that its bond is floored.",
                "Use displaced marginals.",
            )
        if lattice.in_far_tail > 1e-3:
            notes.miss(
                f"{lattice.in_far_tail:.2g} of a rate's probability lies at the lattice's edge: at these vols "
                "its bonds explode, and prices depend on where the lattice ends. Use normal or displaced marginals."
            )
        if isinstance(model.marginals, SmileMarginals):
            surface = self.setting.market.surface(self.rates.kind)
            options = surface.quoted_strikes(self.rates)
            smiles = model.marginals.smiles
            wanted = np.concatenate(
                [smile.vols(options.strike[options.first == n + 1]) for n, smile in enumerate(smiles)]
            )
            got = surface.kind.implied(options.forward, options.strike, options.time, model.instrument_values(options))
            visible = np.abs(options.strike - options.forward) < 4 * wanted * surface.kind.scale(
                options.forward
            ) * np.sqrt(options.time)
            worst = float(np.nan_to_num(np.abs(got - wanted), nan=1.0)[visible].max(initial=0.0))
            if worst > _SMILE_TOLERANCE * surface.kind.point * (3 if surface.kind.normal else 1) and lattice.pointwise:
                notes.miss(
                    f"the lattice misses the arbitrage-free smile by {surface.kind.show(worst)}. Raise refinement."
                )
