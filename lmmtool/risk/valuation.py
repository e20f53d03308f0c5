"""One calibration and the trades that share it, priced on the market or on a bumped one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError, at
from lmmtool.calibration.fit import Fit, Near, Setting
from lmmtool.calibration.targets import moving_caplets
from lmmtool.dates.schedule import Schedule
from lmmtool.engines.analytic import Measured, vanilla_values
from lmmtool.engines.deal import Deal
from lmmtool.engines.grid.placement import Shape
from lmmtool.engines.grid.trade import Trade
from lmmtool.engines.replication import replicated
from lmmtool.market.factors import Factor
from lmmtool.market.grid import KINDS, Grid, Kind
from lmmtool.market.market import Market
from lmmtool.market.smile_memory import SmileMemory
from lmmtool.models import registry
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.tape import summed
from lmmtool.spec.models import AnyModel
from lmmtool.spec.settings import RiskSpec, SimulationSpec

if TYPE_CHECKING:
    from lmmtool.engines.monte_carlo.exercise import Policy
    from lmmtool.engines.monte_carlo.self_check import CheckRow, Known
    from lmmtool.models.protocols import Model


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs: it reads no file."""

    name: str
    spec: AnyModel
    market: Market
    shape: Shape
    schedule: Schedule
    strikes: Array | None
    trades: tuple[Trade, ...]
    methods: tuple[str, ...]
    simulation: SimulationSpec
    risk: RiskSpec
    directions: tuple[Mapping[Factor, float], ...] = ()  # along which second derivatives are wanted


@dataclass(frozen=True)
class Price:
    replicates: Array  # one value, or one for each independent scramble
    paths: int | None = None
    policy: "Policy | None" = None
    exercise_probabilities: Array | None = None


class Valuation:
    def __init__(
        self, job: Job, market: Market | None = None, base: "Valuation | None" = None, linear: bool = False
    ) -> None:
        self.job, self._base, self._linear = job, base, linear
        self.nodes_read: dict[Kind, set[int]] = {kind: set() for kind in filter(job.market.quotes, KINDS)}
        if market is None:
            # Noting which quotes are read lets a vega skip all the others.
            surfaces = {
                kind: replace(job.market.surface(kind), on_read=read.update) for kind, read in self.nodes_read.items()
            }
            market = job.market.with_surfaces(surfaces)
        # The wide bump that a fit with steps needs is beyond where today's optimum is a good start.
        near = base.smiles if base and (linear or not base.fit.has_steps) else None
        self.smiles: SmileMemory = SmileMemory(near, linear)
        self.market = replace(market, smiles=self.smiles)
        self._deals: dict[int, Deal] = {}
        self.checks: list[CheckRow] = []

    def bumped(self, market: Market, linear: bool) -> "Valuation":
        return Valuation(self.job, market, self, linear)

    @cached_property
    def grid(self) -> Grid:
        return self.market.grid(self.job.schedule)

    @cached_property
    def fit(self) -> Fit:
        job, near = self.job, None if self._base is None else Near(self._base.fit, self._linear)
        with at("models", job.name):
            return registry.calibrate(job.spec, Setting(self.market, self.grid, job.strikes, job.simulation), near)

    @property
    def model(self) -> "Model":
        return cast("Model", self.fit.model)

    @cached_property
    def curve_horizon(self) -> float:
        """After pricing: a time beyond which the curves were not read."""
        if any(read and self.market.surface(kind).reads_curves for kind, read in self.nodes_read.items()):
            return np.inf
        contracts = [trade.contract for trade in self.job.trades]
        rates = (rate for own in contracts for leg in own.every_leg for flow in leg.flows for _, rate in flow.index)
        # A term rate can run a year beyond its coupon, and a quoted swap pays with a lag.
        margin = 0.05 if all(rate.day is None for rate in rates) else 1.05
        return max(float(self.grid.schedule.pay_times[-1]), *(own.last_payment for own in contracts)) + margin

    def expiry_lead(self, n: int) -> float | None:
        """After pricing: the years by which its last option's quoted expiry exceeds its time. None if no vol that was
        read could depend on that."""
        deal, schedule = self.deal(n), self.job.schedule
        read = (self.market.surface(kind).levels for kind, nodes in self.nodes_read.items() if nodes)
        if deal.is_linear or not any(map(np.ptp, read)):
            return None
        date = deal.call.dates[-1] if deal.call else schedule.periods - 1
        return float(schedule.expiries[date] - schedule.events[date])

    def deal(self, n: int) -> Deal:
        if n not in self._deals:
            base = self._base
            unchanged = base is not None and base.market.curves is self.market.curves
            deal = base.deal(n) if base and unchanged else None
            if deal is None or (deal.call and deal.call.adjusters):
                deal = self.job.trades[n].deal(self.market)
                if deal.call and deal.call.adjusters:
                    from lmmtool.engines.adjusters import with_adjusters

                    deal = with_adjusters(deal, self.model.lattice, self.market)
            self._deals[n] = deal
        return self._deals[n]

    def certain(self, n: int) -> float:
        """The value of the flows that no engine needs to price."""
        deal = self.deal(n)
        return 0.0 if deal.is_linear and self.job.methods[n] != "analytic" else float(deal.flows @ self.grid.discounts)

    def prices(self, which: Sequence[int], checked: bool = False) -> list[Price]:
        """If `checked`, a simulation tests itself and exercise probabilities are worked out."""
        if self._base and all(self.job.methods[n] == "analytic" and self._base.deal(n).is_linear for n in which):
            # Under a bump such a trade needs no grid.
            trades = (self.job.trades[n] for n in which)
            return [Price(np.array([t.contract.position * t.projection.value(self.market.curves)])) for t in trades]
        found: dict[int, Price] = {}
        simulated = [n for n in which if self.job.methods[n] == "monte_carlo"]
        if simulated:
            from lmmtool.engines.monte_carlo.pricing import simulate

            with at("models", self.job.name):
                deals = [self.deal(n) for n in simulated]
                results, self.checks = simulate(
                    self.model, deals, self.job.simulation, self._known() if checked else None
                )
            found = {
                n: Price(r.replicates, r.paths, r.policy, r.exercise_probabilities) for n, r in zip(simulated, results)
            }
        others = [n for n in which if n not in found]
        for n in notes.progress(others, "Pricing", len(others)):
            with at("products", self.job.trades[n].name):
                found[n] = self._on_lattice(n, checked) if self.job.methods[n] == "lattice" else self._by_formula(n)
        return [self._whole(n, found[n]) for n in which]

    def _whole(self, n: int, price: Price) -> Price:
        replicates = self.deal(n).position * (price.replicates + self.certain(n)) + 0.0
        if not np.isfinite(replicates).all():
            cause = f"the model '{self.job.name}' gives it no finite price: its rates explode"
            raise InputError(f"{cause}. Check the model's vols and their unit.", ("products", self.job.trades[n].name))
        return replace(price, replicates=replicates)

    def _by_formula(self, n: int) -> Price:
        vanilla, spec = self.deal(n).vanilla, self.job.spec
        if spec.type == "market" and self.deal(n).is_replicable:
            return Price(np.array([replicated(self.deal(n), self.market, self.grid, spec.mean_reversion)]))
        return Price(np.array([0.0 if vanilla is None else vanilla_values(self.model, vanilla).sum()]))

    def _on_lattice(self, n: int, with_probabilities: bool) -> Price:
        from lmmtool.engines.lattice import exercise_probabilities, lattice_price, linear_price

        deal, lattice = self.deal(n), self.model.lattice
        if deal.is_linear:
            return Price(np.array([linear_price(lattice, deal.flows)]))
        result, call = lattice_price(lattice, deal), deal.call
        wanted = with_probabilities and deal.needs_policy
        probabilities = exercise_probabilities(lattice, call.dates, result.exercised) if call and wanted else None
        return Price(np.array([summed(result.value)]), exercise_probabilities=probabilities)

    @cached_property
    def measured(self) -> Sequence[Measured]:
        """The targets, in the engine that prices them."""
        with at("models", self.job.name):
            return self.fit.measured or [
                Measured(self.model.instrument_values(t.options), np.zeros(len(t.vols))) for t in self.fit.targets
            ]

    def _known(self) -> list["Known"]:
        """The calibration instruments; without any, the ATM caplets."""
        from lmmtool.engines.monte_carlo.self_check import Known

        stated = self.job.simulation.bias_tolerance
        bias = self.model.bias if stated is None else stated
        if any(self.grid.at_events(target.options).any() for target in self.fit.targets):
            return [Known(target.options, *own, bias) for target, own in zip(self.fit.targets, self.measured)]
        caplets = moving_caplets(self.grid, in_advance=self.job.spec.type != "lmm")
        return [Known(caplets, self.model.instrument_values(caplets), np.zeros(len(caplets)), bias)]
