"""One calibration and the trades that share it, priced on the market or on a bumped one."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError, at
from lmmtool.calibration.basket import Basket, basket_of
from lmmtool.calibration.fit import Fit, Move, Refit, Setting
from lmmtool.calibration.targets import moving_caplets
from lmmtool.calibration.weights import OVERHANG
from lmmtool.engines.analytic import Measured, vanilla_values
from lmmtool.engines.deal import Deal
from lmmtool.engines.fixing_days import with_fixing_days
from lmmtool.engines.model import Model, required
from lmmtool.engines.replication import market_laws, smiles_read
from lmmtool.market.grid import Grid, Kind
from lmmtool.market.market import Market
from lmmtool.market.vols.reads import BaseSmiles, VolRead
from lmmtool.models import registry
from lmmtool.models.open_parameters import Knob, turned
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.tape import summed
from lmmtool.pricing.estimates import Estimate
from lmmtool.pricing.job import Job, Sampling, decision_days
from lmmtool.products.expression import FormulaError

if TYPE_CHECKING:
    from lmmtool.engines.monte_carlo.exercise import Policies
    from lmmtool.engines.monte_carlo.paths import Paths
    from lmmtool.engines.monte_carlo.self_check import CheckRow, Known

_MOST_STOPS = 2**22  # paths whose exercise is kept for a later day
_DRIFT = 2.0  # standard errors, as a root mean square
_RULE_FAILED = "an exercise rule does worse than never exercising, which is priced. Raise training_paths."


@dataclass(frozen=True)
class Price:
    value: Estimate
    paths: int | None = None
    policies: "Policies" = ()
    exercise_probabilities: Array | None = None
    self_checks: "Sequence[CheckRow]" = ()  # of the simulation that it comes from
    sampling: Sampling | None = None
    bias: float = 0.0  # as a share of the vols, by those checks


def residuals_of(fit: Fit) -> tuple[Array, Array]:
    """Its targets' simulated values, and their standard errors, over the quoted ones."""
    quoted = np.concatenate([target.time_values for target in fit.targets]) + 1e-300
    values, errors = (np.concatenate(part) / quoted for part in zip(*fit.measured))
    return values, errors


def _has_drifted(fit: Fit, before: Array) -> bool:
    if not fit.measured:
        return False
    now, errors = residuals_of(fit)
    if now.shape != before.shape:
        return True
    scores = (now - before)[errors > 0] / errors[errors > 0]
    return bool(np.sum(np.clip(scores, -1e6, 1e6) ** 2) > _DRIFT**2 * len(scores))


class Valuation:
    def __init__(self, job: Job) -> None:
        self.job, self.market, self.spec = job, job.market, job.spec
        self._deals: dict[int, Deal] = {}
        self._sizing: dict[int, Paths | None] = {}  # the paths that measured each daily coupon's steps
        self._sampling: dict[int, Paths] = {}  # and those that found its adjusters

    def bumped(self, market: Market, refit: Refit, model: Model | None = None) -> "Bumped":
        """With `model`, that stands in for the fit's response."""
        return Bumped(self, market, refit, model)

    def turned(self, knob: Knob, units: float, refit: Refit) -> "Bumped":
        other = self.bumped(self.market, refit)
        other.spec = turned(self.spec, knob, units)
        return other

    def with_deal(self, n: int, deal: Deal) -> Self:
        """The same fit, with this in place of one trade's deal."""
        self.fit  # noqa: B018  # made before the copy, so that both have it
        other = copy(self)
        other._deals = {n: deal}
        return other

    def with_job(self, job: Job) -> "Valuation":
        """The same fit, with other engines or another way to take risk."""
        other = Valuation(job)
        vars(other).update(grid=self.grid, basket=self.basket, fit=self.fit)
        return other

    @cached_property
    def grid(self) -> Grid:
        grid = self.market.grid(self.job.schedule)
        return replace(grid, layout=self._earlier.layout) if self._earlier.layout else grid

    @property
    def _earlier(self) -> Sampling:
        return next(iter(self.job.samplings.values()), Sampling(None))

    @cached_property
    def basket(self) -> Basket | None:
        if not self.job.basket:
            return None
        deal, mean_reversion = self.job.trades[0].deal(self.market), registry.mean_reversion_of(self.spec)
        return basket_of(deal, self.job.basket, self.grid, self.market, mean_reversion)

    @cached_property
    def fit(self) -> Fit:
        job, earlier = self.job, self._earlier
        setting = Setting(self.market, self.grid, job.strikes, job.simulation, earlier.corrections, self.basket)
        with at("models", job.model):
            with notes.collect() as made:
                fit = self._calibrate(setting)
            if earlier.residuals is not None and _has_drifted(fit, earlier.residuals):
                # The shock is then so large that new corrections' noise is small beside its change.
                return self._calibrate(replace(setting, corrections=None))
        notes.forward(made)
        return fit

    def _calibrate(self, setting: Setting) -> Fit:
        return registry.calibrate(self.spec, setting)

    @property
    def model(self) -> Model:
        return self.fit.model

    @cached_property
    def reads(self) -> list[VolRead]:
        """Every vol on which the prices depend. A vega skips all the others."""
        reads, quotes = list(self.fit.reads), self.model.quotes
        for deal in (trade.deal(self.market) for trade in self.job.trades):
            reads += quotes.reads(deal) if quotes else []
            if deal.has_adjusters and not quotes:
                reads += smiles_read([coupon for coupon in deal.coupons if coupon.is_adjustable], self.grid)
        return [read for read in reads if len(read.options)]

    @cached_property
    def nodes_read(self) -> dict[Kind, set[int]]:
        nodes: dict[Kind, set[int]] = {}
        for options, _, _ in self.reads:
            nodes.setdefault(options.kind, set()).update(self.market.surface(options.kind).nodes_of(options))
        return nodes

    @cached_property
    def smiles(self) -> BaseSmiles:
        return self.market.smiles(self.reads, self.grid)

    @cached_property
    def curve_horizon(self) -> float:
        """A time beyond which the prices do not depend on the curves."""
        is_matched = self.job.basket or (
            self.model.quotes and any(t.contract.right for t in self.job.trades if not t.on_curves.vanilla)
        )
        if is_matched or any(self.market.surface(kind).reads_curves for kind in self.nodes_read):
            return np.inf
        contracts = [trade.contract for trade in self.job.trades]
        flows = (flow for contract in contracts for leg in contract.every_leg for flow in leg.flows)
        # A term rate can run a year beyond its coupon, and a quoted swap pays with a lag.
        margin = 0.05 if all(rate.day is None for flow in flows for _, rate in flow.index) else 1.05
        if self.job.schedule.calendar and any(target.name == "swaptions" for target in self.fit.targets):
            margin += OVERHANG
        return max([float(self.grid.schedule.pay_times[-1]), *(each.last_payment for each in contracts)]) + margin

    def deal(self, n: int) -> Deal:
        if n not in self._deals:
            deal = stated = self.job.trades[n].deal(self.market)
            if self.job.methods[n] != "analytic" and any(r.days for c in deal.coupons for _, r in c.index):
                windows = required(self.model.dynamics).windows
                deal = with_fixing_days(deal, self.grid, windows, self.job.methods[n] == "monte_carlo")
            if self.job.methods[n] == "monte_carlo" and any(coupon.step for coupon in deal.coupons):
                from lmmtool.engines.monte_carlo.step_sizes import with_step_sizes

                paths = required(self.model.paths)
                deal, self._sizing[n] = with_step_sizes(deal, paths, self.job.simulation, self._sizing.get(n))
            self._deals[n] = self._adjusted(n, stated, deal) if deal.has_adjusters and self.model.dynamics else deal
        return self._deals[n]

    def _adjusted(self, n: int, stated: Deal, deal: Deal) -> Deal:
        """`deal` is the stated one, made ready for its engine."""
        from lmmtool.engines.adjusters import Law, lattice_laws, with_adjusters

        name = self.job.trades[n].name
        with at("products", name), notes.prefixed(notes.product(name)), notes.once_each():
            quoted = market_laws([coupon for coupon in stated.coupons if coupon.is_adjustable], self.market, self.grid)
            if not (which := [k for k, coupon in enumerate(stated.coupons) if coupon in quoted]):
                return deal
            coupons, laws = [deal.coupons[k] for k in which], list[Law]()
            if self.job.methods[n] == "lattice":
                laws += lattice_laws(required(self.model.lattice).lattice, coupons)
            else:
                from lmmtool.engines.monte_carlo.coupon_laws import sampled_laws

                paths, like = required(self.model.paths), self._sampling.get(n)
                sampled, self._sampling[n] = sampled_laws(coupons, paths, self.job.simulation, like)
                laws += sampled
            return with_adjusters(deal, {k: (quoted[stated.coupons[k]], law) for k, law in zip(which, laws)}, self.grid)

    def linear_value(self, n: int) -> float:
        """Of the flows that no engine needs to price."""
        deal = self.deal(n)
        return 0.0 if deal.is_linear and self.job.methods[n] != "analytic" else float(deal.flows @ self.grid.discounts)

    def values(self, which: Sequence[int]) -> list[Estimate]:
        return [price.value for price in self.prices(which)]

    def prices(
        self, which: Sequence[int], checked: bool = False, samplings: bool = False, details: bool = False
    ) -> list[Price]:
        """If `checked`, a simulation tests itself. With `details`, a lattice works out the exercise probabilities."""
        simulated = [n for n in which if self.job.methods[n] == "monte_carlo"]
        with at("models", self.job.model):
            found = {n: price for n in simulated if (price := self._with_earlier_stops(n))}
            found |= self._simulated([n for n in simulated if n not in found], checked, samplings)
        others = [n for n in which if n not in found]
        for n in notes.progress(others, "Pricing", len(others)):
            with at("products", self.job.trades[n].name):
                found[n] = self._on_lattice(n, details) if self.job.methods[n] == "lattice" else self._by_formula(n)
        return [self._whole(n, found[n]) for n in which]

    def _simulated(self, which: Sequence[int], checked: bool, samplings: bool) -> dict[int, Price]:
        if not which:
            return {}
        from lmmtool.engines.monte_carlo.pricing import simulate

        deals, known, settings = list(map(self.deal, which)), self._known() if checked else None, self.job.simulation
        keep_stops = samplings and settings.paths <= _MOST_STOPS
        try:
            results, checks = simulate(required(self.model.paths), deals, settings, known, keep_stops)
        except FormulaError as error:
            # The trades share their paths, so each is run alone to find whose formula it is.
            for n in which[:-1]:
                self._simulated([n], False, False)
            raise InputError(error.message, ("products", self.job.trades[which[-1]].name)) from None
        found = {}
        for n, result in zip(which, results):
            if result.has_failed:
                with notes.prefixed(notes.product(self.job.trades[n].name)):
                    notes.miss(_RULE_FAILED)
            days, policies = decision_days(self.job.trades[n].contract), result.policies
            sampling = (
                Sampling(self.fit.corrections, result.layout, policies, result.stops, days) if samplings else None
            )
            value = Estimate(result.replicates)
            found[n] = Price(
                value, result.paths, policies, result.exercise_probabilities, checks, sampling, result.bias
            )
        return found

    def _with_earlier_stops(self, n: int) -> Price | None:
        trade, deal, settings = self.job.trades[n], self.deal(n), self.job.simulation
        earlier = self.job.samplings.get(trade.name)
        if earlier is None or earlier.stops is None or earlier.days != decision_days(trade.contract):
            return None
        # A grid that has dropped a date ahead of its time has lost a step's numbers, on which those exercises depend.
        days = required(earlier.layout).days
        if not np.isin(days[days > 0], np.rint(365 * self.grid.events)).all():
            return None
        from lmmtool.engines.monte_carlo.frozen import price_with_stops

        replicates = price_with_stops(required(self.model.paths), deal, earlier.policies, earlier.stops, settings)
        return Price(Estimate(replicates), earlier.stops.shape[1], earlier.policies)

    def _whole(self, n: int, price: Price) -> Price:
        replicates = self.deal(n).position * (price.value.replicates + self.linear_value(n)) + 0.0
        if not np.isfinite(replicates).all():
            cause = f"the model '{self.job.model}' gives it no finite price: its rates explode"
            raise InputError(f"{cause}. Check the model's vols and their unit.", ("products", self.job.trades[n].name))
        return replace(price, value=Estimate(replicates))

    def _by_formula(self, n: int) -> Price:
        deal, model = self.deal(n), self.model
        if model.quotes:
            return Price(Estimate.exact(model.quotes.value(deal)))
        return Price(
            Estimate.exact(vanilla_values(required(model.formulas), deal.vanilla).sum() if deal.vanilla else 0)
        )

    def _on_lattice(self, n: int, with_probabilities: bool) -> Price:
        from lmmtool.engines.lattice import exercise_probabilities, lattice_price, linear_price

        deal, lattice = self.deal(n), required(self.model.lattice).lattice
        if deal.is_linear:
            return Price(Estimate.exact(linear_price(lattice, deal.flows)))
        result, call = lattice_price(lattice, deal), deal.call
        wanted = with_probabilities and deal.needs_policy
        probabilities = exercise_probabilities(lattice, call.dates, result.exercised) if call and wanted else None
        return Price(Estimate.exact(summed(result.value)), exercise_probabilities=probabilities)

    @cached_property
    def measured(self) -> Sequence[Measured]:
        """The targets, in the engine that prices them."""
        with at("models", self.job.model):
            return self.fit.measured or [
                Measured(required(self.model.dynamics).instrument_values(target.options), np.zeros(len(target.vols)))
                for target in self.fit.targets
            ]

    def _known(self) -> list["Known"]:
        """The calibration instruments; without any, the ATM caplets or co-terminals."""
        from lmmtool.engines.monte_carlo.self_check import Known

        dynamics, stated = required(self.model.dynamics), self.job.simulation.bias_tolerance
        bias = dynamics.bias if stated is None else stated
        if any(self.grid.at_events(target.options).any() for target in self.fit.targets):
            return [Known(target.options, *values, bias) for target, values in zip(self.fit.targets, self.measured)]
        caplets = moving_caplets(self.grid, in_advance=not dynamics.moves_in_period)
        options = self.grid.coterminals() if dynamics.on_swaps else caplets
        return [Known(options, dynamics.instrument_values(options), np.zeros(len(options)), bias)]


class Bumped(Valuation):
    """The same job on a moved market. Its fit is the base fit's response, and its smiles follow the base's."""

    def __init__(self, base: Valuation, market: Market, refit: Refit, model: Model | None) -> None:
        super().__init__(base.job)
        self._base, self._refit, self._model, self._sizing = base, refit, model, dict(base._sizing)
        self._sampling = dict(base._sampling)
        # The wide bump that a stepwise fit needs is beyond where today's optimum is a good start.
        follows = refit is Refit.FIRST_ORDER or (refit is Refit.WARM_START and not base.fit.is_stepwise)
        self.market = (
            market.following(base.smiles._replace(first_order=refit is Refit.FIRST_ORDER)) if follows else market
        )

    @cached_property
    def basket(self) -> Basket | None:
        is_same = self.market.curves is self._base.market.curves and self.spec is self._base.spec
        return self._base.basket if is_same else super().basket

    def _calibrate(self, setting: Setting) -> Fit:
        if self._model:
            return replace(self._base.fit, model=self._model)
        return self._base.fit.response(Move(setting, self._refit, self.spec))

    def values(self, which: Sequence[int]) -> list[Estimate]:
        if not all(self.job.methods[n] == "analytic" and self._base.deal(n).is_linear for n in which):
            return super().values(which)
        # Such trades need no grid.
        trades = (self.job.trades[n] for n in which)
        return [
            Estimate.exact(trade.contract.position * trade.projection.value(self.market.curves)) for trade in trades
        ]
