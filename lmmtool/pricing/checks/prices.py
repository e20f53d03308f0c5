"""A price's details, and others that it should be near: the market's, the engine's, and a finer lattice's."""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import at
from lmmtool.engines.analytic import Formulas, Measured, implied_vol
from lmmtool.engines.deal import Vanilla
from lmmtool.engines.model import required
from lmmtool.market.grid import Options
from lmmtool.models import registry
from lmmtool.numerics.arrays import Array
from lmmtool.pricing.checks.quoted import market_price
from lmmtool.pricing.checks.suitability import warn_of_fit
from lmmtool.pricing.checks.vol_error import vol_error
from lmmtool.pricing.decisions import warn_of_unrecorded
from lmmtool.pricing.estimates import Estimate
from lmmtool.pricing.valuation import Price, Valuation
from lmmtool.spec.models import AnyModel

_CLOSE = 0.005  # of an option's price


class PriceDetails(NamedTuple):
    """None where one does not apply."""

    upper_bound: float | None = None
    upper_bound_std_error: float | None = None
    implied_vol: float | None = None
    atm_strike: float | None = None
    paths: int | None = None
    market_price: float | None = None
    grid_error: float | None = None
    cutoff_effect: float | None = None


def _as_options(vanilla: Vanilla, formulas: Formulas) -> tuple[Options, Array]:
    """A digital is a call spread, a fifth of a standard deviation wide. Formula and engine are smoothed alike."""
    options, sizes = vanilla.options, vanilla.notionals * vanilla.options.annuity
    if not vanilla.digital:
        return options, sizes
    gaps = np.maximum(formulas.time_values(options.at(options.forward)) / 4, 1e-8)
    sizes = sizes * vanilla.signs / (2 * gaps)
    return options.at(options.strike - gaps).joined(options.at(options.strike + gaps)), np.concatenate([sizes, -sizes])


class PriceChecks:
    def __init__(self, valuation: Valuation) -> None:
        self.valuation, self.job = valuation, valuation.job

    def numerical_error(self, n: int, price: Price, details: PriceDetails) -> float:
        errors = vol_error(self.valuation, n, price), self._off_engine(n), self._adjusters_noise(n, price)
        return sum(errors) + (details.grid_error or 0.0)

    def _adjusters_noise(self, n: int, price: Price) -> float:
        """They come from as many paths as price the trade, up to a limit."""
        if not (price.paths and self.valuation.deal(n).has_adjusters):
            return 0.0
        from lmmtool.engines.monte_carlo.coupon_laws import MOST_PATHS

        return price.value.noise * math.sqrt(max(price.paths / MOST_PATHS, 1.0))

    def details(self, n: int, price: Price) -> PriceDetails:
        valuation, trade, value = self.valuation, self.job.trades[n], price.value.mean
        deal = valuation.deal(n)
        with notes.prefixed(notes.product(trade.name)):
            warn_of_fit(valuation, n)
            warn_of_unrecorded(valuation, n, price.value)
            checked = self._checked(n, price)
        if self.job.simulation.upper_bound and price.policies and not deal.is_game:
            from lmmtool.engines.monte_carlo.exercise import weighted
            from lmmtool.engines.monte_carlo.upper_bound import duality_gap

            # An American's second price is subtracted, so as a lower bound it already errs upward.
            share, policy = weighted(price.policies)[0]
            gap = Estimate(share * duality_gap(required(valuation.model.paths), deal, policy, self.job.simulation))
            error = math.hypot(price.value.noise, gap.noise)
            checked = checked._replace(upper_bound=value + deal.position * gap.mean, upper_bound_std_error=error)
        vol = implied_vol(deal, value, valuation.market, valuation.grid)
        return checked._replace(implied_vol=vol, atm_strike=trade.contract.atm, paths=price.paths)

    def _checked(self, n: int, price: Price) -> PriceDetails:
        value = price.value.mean
        finer, cut = self._finer.get(n), self._cut_later.get(n)
        if cut is not None and abs(cut - value) > _CLOSE * abs(value) / 5:
            notes.warn(
                "cutoff_matters",
                "its price depends on where the SABR marginals are cut off: at ten times marginals.cutoff it is "
                f"{cut:.6g}, not {value:.6g}.",
                "Lower beta or nu, or state the cut-off that you mean.",
                amount=cut - value,
            )
        return PriceDetails(
            market_price=market_price(self.valuation, n, price.value),
            # Halving the steps takes out three quarters of an error of second order.
            grid_error=None if finer is None else 4 / 3 * abs(finer - value),
            cutoff_effect=None if cut is None else value - cut,
        )

    @cached_property
    def _approximated(self) -> dict[int, tuple[Options, Array]]:
        """The options that are priced by a formula which only approximates the model, and how many of each."""
        formulas = self.valuation.model.formulas
        return {
            n: _as_options(vanilla, required(formulas))
            for n, method in enumerate(self.job.methods)
            if method == "analytic" and (vanilla := self.valuation.deal(n).vanilla)
            if not required(formulas).is_exact(vanilla.options)
        }

    @cached_property
    def _in_engine(self) -> dict[int, Measured]:
        job, model = self.job, self.valuation.model
        wanted = {n: options for n, (options, _) in self._approximated.items()}
        if model.lattice or not wanted:
            return {
                n: Measured(required(model.dynamics).instrument_values(each), 0 * each.time)
                for n, each in wanted.items()
            }
        from lmmtool.engines.monte_carlo.instruments import measure

        found = measure(required(model.paths), required(model.formulas), list(wanted.values()), job.simulation)
        return dict(zip(wanted, found))

    def _off_engine(self, n: int) -> float:
        if (measured := self._in_engine.get(n)) is None:
            return 0.0
        options, sizes = self._approximated[n]
        formula = sizes @ required(self.valuation.model.formulas).time_values(options)
        return abs(float(sizes @ measured.values - formula))

    def _repriced(self, spec: AnyModel | None, which: list[int]) -> dict[int, float]:
        if spec is None or not which:
            return {}
        with notes.collect():
            return {n: value.mean for n, value in zip(which, Valuation(replace(self.job, spec=spec)).values(which))}

    @cached_property
    def _finer(self) -> dict[int, float]:
        with at("models", self.job.model):
            spec = registry.refined(self.job.spec)
        return self._repriced(spec, [n for n, method in enumerate(self.job.methods) if method == "lattice"])

    @cached_property
    def _cut_later(self) -> dict[int, float]:
        options = [n for n in range(len(self.job.trades)) if not self.valuation.deal(n).is_linear]
        return self._repriced(self.valuation.fit.later_cutoff, options)
