"""A config brought to life: its market, its trades on their grids, and the jobs that price them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

import numpy as np

from lmmtool.base import limits, notes
from lmmtool.base.errors import InputError, at, listing, nearest
from lmmtool.base.units import label
from lmmtool.config.load import Source
from lmmtool.market.load import load_market
from lmmtool.market.schedule import Schedule
from lmmtool.market.tables.cells import Files
from lmmtool.market.timeline import Span, Timeline
from lmmtool.models import registry
from lmmtool.products.catalogue import Trade, observes_fixings, place, span_of
from lmmtool.products.deal import Deal
from lmmtool.risk.valuation import Job
from lmmtool.spec.models import AnyModel
from lmmtool.spec.products import AnyProduct
from lmmtool.spec.settings import SimulationSpec
from lmmtool.study.plausibility import warn_of_large_rates
from lmmtool.study.portfolio import read_portfolio
from lmmtool.study.tenor import grid_end, timeline_of


def _chosen(wanted: Sequence[str], known: Sequence[str], what: str) -> list[str]:
    for name in set(wanted) - set(known):
        raise InputError(f"--{what} {name}: there is no such {what}. {nearest(name, known)}")
    chosen = set(wanted or known)
    return [name for name in known if name in chosen]


class Book:
    def __init__(self, source: Source, files: Files, models: Sequence[str], products: Sequence[str]) -> None:
        self.config = config = source.config
        self.products: dict[str, AnyProduct] = dict(config.products)
        self.rows: dict[str, str] = {}  # a portfolio trade's file and line
        self.rejected: list[dict[str, str | None]] = []
        self.refused: list[tuple[str, str, str]] = []  # model, product, reason
        self.atm: Mapping[str, float | None] = {}
        if config.portfolio:
            with at("portfolio"):
                table = read_portfolio(files, config.portfolio, set(config.products))
            for row in table:
                if row.product is None:
                    self.reject(row.name, row.place, None, row.fault)
                else:
                    self.products[row.name], self.rows[row.name] = row.product, row.place
        self.models = _chosen(models, list(config.models), "model")
        self._wanted = _chosen(products, list(self.products), "product")
        self.timeline = timeline_of(config, list(self.products.values()))
        self.market = load_market(config.market, self.timeline, files)
        self._swap_timeline = timeline_of(config, []) if config.market.conventions else self.timeline

    def timeline_for(self, name: str) -> Timeline:
        """On a grid of its own, a product that needs only the swaps' dates is spared the finer period of others."""
        own_grid = self.config.tenor is not None and self.config.tenor.end == "deal"
        coarser = self._swap_timeline.period > self.timeline.period and not observes_fixings(self.products[name])
        return self._swap_timeline if own_grid and coarser else self.timeline

    def reject(self, name: str, where: str, model: str | None, reason: str) -> None:
        row = {"product": name, "place": where, "model": model, "reason": reason}
        if row not in self.rejected[-50:]:
            self.rejected.append(row)

    @contextmanager
    def _about(self, name: str, model: str | None = None) -> Iterator[None]:
        """A fault in a config's product stops the run. One in a portfolio's trade costs only that trade."""
        try:
            with at("products", name):
                yield
        except InputError as error:
            if name not in self.rows:
                raise
            self.reject(name, self.rows[name], model, str(error))

    @cached_property
    def _reaches(self) -> dict[str, float]:
        """How far each sound product needs the grid. All count, so that choosing some does not change their prices."""
        reaches = {}
        for name, product in self.products.items():
            with self._about(name):
                timeline = self.timeline_for(name)
                reach = timeline.reach(span_of(product, timeline))
                if reach > limits.YEARS:
                    raise InputError(f"it runs beyond the limit of {limits.YEARS} years. Check its dates.")
                if name in self.rows:
                    place(name, product, timeline, reach)
                reaches[name] = reach
        return reaches

    @cached_property
    def until(self) -> float | None:
        """Where the tenor grid ends; None if each product's ends with it."""
        with at("tenor"):
            return grid_end(self.config.tenor, self.timeline, list(self._reaches.values()))

    @cached_property
    def trades(self) -> dict[str, tuple[Trade, Deal]]:
        trades = {}
        for name in filter(self._reaches.__contains__, self._wanted):
            timeline = self.timeline_for(name)
            until = self.until or max(self._reaches[name], 2 * timeline.period)
            warn_of_large_rates(f"the product '{name}'", self.products[name])
            with self._about(name):
                trade = replace(place(name, self.products[name], timeline, until), atm=self.atm.get(name))
                for curve in (self.market.curves.discount, self.market.curves.projection):
                    curve.warn_beyond(float(trade.placement.schedule.pay_times[-1]))
                deal = trade.deal(self.market)
                trades[name] = replace(trade, atm=deal.atm), deal
        return trades

    def _spec_for(self, model: str, product: str) -> AnyModel:
        spec = self.config.models[model]
        return next((own.model for own in getattr(spec, "by_product", None) or () if product in own.products), spec)

    def jobs(self, refuse: bool, lone_models: bool = False) -> list[Job]:
        """One for each calibration. If `refuse`, a pair that cannot be priced is an error; otherwise it is noted."""
        if not self.models:
            raise InputError(
                "there is no model. Add one under `models`; `lmmtool init DIR` writes examples.", ("models",)
            )
        if not self._wanted and not lone_models:
            first = f" {self.rejected[0]['place']}: {self.rejected[0]['reason']}" if self.rejected else ""
            raise InputError(f"there is no product to price.{first or ' Add one under `products`.'}", ("products",))
        jobs: list[Job] = []
        self.refused = []
        for model in self.models:
            groups: dict[object, list[tuple[Trade, str]]] = {}
            heads: dict[object, Job] = {}
            for name, (trade, deal) in self.trades.items():
                if trade.product.models is not None and model not in trade.product.models:
                    continue
                with self._about(name, model):
                    spec = self._spec_for(model, name)
                    if method := self._method(model, spec, trade, deal, refuse):
                        head = self._job(model, spec, trade.placement.schedule, trade, deal)
                        key = (id(spec), id(head.schedule), None if head.strikes is None else head.strikes.tobytes())
                        heads.setdefault(key, head)
                        groups.setdefault(key, []).append((trade, method))
            for head, members in zip(heads.values(), groups.values()):
                trades, methods = zip(*members)
                jobs.append(replace(head, trades=trades, methods=methods))
            if lone_models and not groups:
                jobs.append(self._lone_job(model))
        return jobs

    def _method(self, model: str, spec: AnyModel, trade: Trade, deal: Deal, refuse: bool) -> str | None:
        try:
            return registry.method_for(spec, deal, trade.product.method)
        except InputError as error:
            self.refused.append((model, trade.name, str(error)))
            if not refuse:
                return None
            wanted = trade.product.method
            able = [
                n for n, other in self.config.models.items() if set(registry.methods(other, deal)) & _accepted(wanted)
            ]
            remedy = (
                f"These can: {listing(able)}; choose with --model, or the product's `models`." if able else _NO_MODEL
            )
            raise InputError(f"the model '{model}' cannot price it: {error}. {remedy}") from None

    def _job(self, model: str, spec: AnyModel, schedule: Schedule, trade: Trade | None, deal: Deal | None) -> Job:
        how, own = getattr(spec, "calibrate", None), getattr(spec, "simulation", None)
        strikes = None
        if how and trade and deal:
            strikes = trade.calibration_strikes(deal, self.market) if how.strike == "deal" else None
            if how.strike == "deal" and strikes is None and not deal.is_linear:
                notes.warn(
                    f"model '{model}': it is calibrated at the money for '{trade.name}', which has no one strike."
                )
            if "coterminals" in how.to and deal.call:
                self._warn_of_coterminals(trade, len(deal.call.dates))
        simulation: SimulationSpec = self.config.simulation
        if own is not None:
            simulation = simulation.changed(**{key: getattr(own, key) for key in own.model_fields_set})
        return Job(
            model,
            spec,
            self.market,
            schedule,
            None if strikes is None else np.round(strikes, 14),
            (),
            (),
            simulation,
            self.config.risk,
        )

    def _warn_of_coterminals(self, trade: Trade, exercises: int) -> None:
        """Where the shared grid gives a callable other co-terminals than its own."""
        schedule, tenor = trade.placement.schedule, self.config.tenor
        if exercises > 1 and trade.placement.last < schedule.periods:
            notes.warn(
                f"the co-terminals end with the tenor grid, at {schedule.label(-1)}, but callables end earlier. "
                "To calibrate each to its own, set tenor: {end: deal}."
            )
        if schedule.float_step > 1 and not (tenor and tenor.period) and not observes_fixings(trade.product):
            notes.warn(
                f"other products or models need a grid of {label(self.timeline.period)}, so Bermudans are fitted to "
                "a co-terminal at each of its dates, which can move their prices. To avoid it, price them apart."
            )

    def _lone_job(self, model: str) -> Job:
        spec = self.config.models[model]
        with at("models", model):
            how = getattr(spec, "calibrate", None)
            if (how and how.strike == "deal") or self.until is None:
                raise InputError(
                    "it is calibrated for a deal, and has no product. Add one, or use strike: atm and tenor.end."
                )
            schedule = self.timeline.place(Span(end=self.until), self.until).schedule
        self.market.curves.discount.warn_beyond(float(schedule.pay_times[-1]))
        return self._job(model, spec, schedule, None, None)


_NO_MODEL = "Use method: auto, or add a model of type lmm or markov_functional."


def _accepted(method: str) -> set[str]:
    return {"analytic", "lattice", "monte_carlo"} if method == "auto" else {method}
