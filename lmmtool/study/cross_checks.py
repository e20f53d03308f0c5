"""A price beside others that it should be near: the market's, the engine's, and a finer lattice's."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from lmmtool.base import limits, notes
from lmmtool.base.errors import InputError
from lmmtool.engines.analytic import Measured, vanilla_values
from lmmtool.engines.replication import replicated
from lmmtool.models import registry
from lmmtool.models.market_model import MarketModel
from lmmtool.numerics.arrays import standard_error
from lmmtool.risk.valuation import Price, Valuation
from lmmtool.spec.markov_functional import SabrMarginals
from lmmtool.spec.models import AnyModel, G2Spec, MarkovFunctionalSpec, QuasiGaussianSpec

_CLOSE = 0.005  # of an option's price
_CLOSE_TO_REPLICATION = 0.03  # which itself rests on how the curve is taken to move
_NOISE = 4.0  # standard errors
_DUST = 1e-7  # of the notional


class CrossChecks:
    def __init__(self, valuation: Valuation) -> None:
        self.valuation, self.job = valuation, valuation.job

    def of(self, n: int, price: Price) -> dict[str, float | None]:
        value = float(price.replicates.mean())
        error = float(standard_error(price.replicates)) if len(price.replicates) > 1 else 0.0
        self._against_engine(n, value)
        finer, cut = self._finer.get(n), self._cut_later.get(n)
        if cut is not None and abs(cut - value) > _CLOSE * abs(value) / 5:
            notes.warn(
                "cutoff_matters",
                "its price depends on where the SABR marginals are cut off: at ten times marginals.cutoff it is "
                f"{cut:.6g}, not {value:.6g}.",
                "Lower beta or nu, or state the cut-off that you mean.",
            )
        return {
            "market_price": self._market_price(n, value, error),
            # Halving the steps takes out three quarters of an error of second order.
            "grid_error": None if finer is None else 4 / 3 * abs(finer - value),
            "cutoff_effect": None if cut is None else value - cut,
        }

    def _market_price(self, n: int, value: float, error: float) -> float | None:
        deal, market = self.valuation.deal(n), self.job.market
        vanilla, grid = deal.vanilla, self.valuation.grid
        if not (vanilla or deal.is_replicable) or not market.quotes(vanilla.options.kind if vanilla else "swaption"):
            return None
        if self.job.spec.type == "market":
            return value
        try:
            with notes.collect():
                priced = (
                    vanilla_values(MarketModel(market, grid), vanilla) if vanilla else replicated(deal, market, grid)
                )
        except InputError:  # the quotes have no meaning for it, as lognormal ones on a negative rate
            return None
        options = float(np.sum(priced))
        quoted = deal.position * (options + self.valuation.certain(n))
        size = max(abs(flow.notional) for leg in self.job.trades[n].contract.legs for flow in leg.flows)
        allowed = (_CLOSE if vanilla else _CLOSE_TO_REPLICATION) * abs(options) + _NOISE * error + _DUST * size
        if abs(value - quoted) > allowed:
            share = (
                f" ({100 * (value - quoted) * deal.position / options:+.1f}%)"
                if abs(value - quoted) < 10 * abs(options)
                else ""
            )
            notes.warn(
                "price_off_quotes",
                f"the model prices it at {value:.6g}, and the quotes at {quoted:.6g}{share}.",
                "Fit the model to these options, or mark it with a model of type market.",
                size=abs(value - quoted),
            )
        return quoted

    @cached_property
    def _in_engine(self) -> dict[int, Measured]:
        """The options that are priced by a formula which only approximates the model."""
        job, valuation = self.job, self.valuation
        wanted = {
            n: vanilla.options
            for n, method in enumerate(job.methods)
            if method == "analytic" and job.spec.type != "market" and (vanilla := valuation.deal(n).vanilla)
            if not vanilla.digital and not valuation.model.is_exact(vanilla.options)
        }
        if "lattice" in registry.engines(job.spec) or not wanted:
            return {n: Measured(valuation.model.instrument_values(own), 0 * own.time) for n, own in wanted.items()}
        from lmmtool.engines.monte_carlo.instruments import measure

        return dict(zip(wanted, measure(valuation.model, list(wanted.values()), job.simulation)))

    def _against_engine(self, n: int, value: float) -> None:
        if (measured := self._in_engine.get(n)) is None:
            return
        deal = self.valuation.deal(n)
        assert deal.vanilla is not None
        sizes = deal.vanilla.notionals * deal.vanilla.options.annuity
        formula = sizes @ self.valuation.model.time_values(deal.vanilla.options)
        gap = deal.position * (sizes @ measured.values - formula)
        if abs(gap) > _CLOSE * abs(formula) + np.abs(sizes) @ (_NOISE * measured.errors + _DUST):
            notes.warn(
                "formula_off_engine",
                f"its formula gives {value:.6g}, and the model's engine {value + gap:.6g}.",
                "Use method: auto.",
                size=abs(gap),
            )

    def _repriced(self, spec: AnyModel, which: list[int]) -> dict[int, float]:
        if not which:
            return {}
        with notes.collect():
            prices = Valuation(replace(self.job, spec=spec)).prices(which)
        return {n: float(price.replicates.mean()) for n, price in zip(which, prices)}

    @cached_property
    def _finer(self) -> dict[int, float]:
        spec = self.job.spec
        if not isinstance(spec, MarkovFunctionalSpec | QuasiGaussianSpec | G2Spec) or not spec.estimate_error:
            return {}
        if 2 * spec.refinement > limits.REFINEMENT:
            raise InputError(
                "estimate_error doubles the refinement, beyond its limit. Halve it.", ("models", self.job.name)
            )
        which = [n for n, method in enumerate(self.job.methods) if method == "lattice"]
        return self._repriced(spec.changed(refinement=2 * spec.refinement), which)

    @cached_property
    def _cut_later(self) -> dict[int, float]:
        spec = self.job.spec
        if not isinstance(spec, MarkovFunctionalSpec) or not isinstance(spec.marginals, SabrMarginals):
            return {}
        if not self.valuation.fit.feels_cutoff:
            return {}
        # The driver stays as it was fitted, and the marginals' levels are fitted again.
        shapes = {p.name: p.values.tolist() if p.is_list else float(p.values[0]) for p in self.valuation.fit.parameters}
        driver, marginals = (
            part.changed(
                **{key: shapes[f"{name}.{key}"] for key in ("beta", "nu", "rho", "drift") if f"{name}.{key}" in shapes}
            )
            for name, part in (("driver", spec.driver), ("marginals", spec.marginals))
        )
        later = spec.changed(driver=driver, marginals=marginals.changed(cutoff=spec.marginals.cutoff * 10))
        return self._repriced(later, [n for n in range(len(self.job.trades)) if not self.valuation.deal(n).is_linear])
