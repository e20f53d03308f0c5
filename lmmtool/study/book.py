"""A config brought to life: its market, its contracts, and the jobs that price them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError, at, listing, nearest
from lmmtool.config.load import Source
from lmmtool.dates.rolls import cycle_at
from lmmtool.dates.schedule import Schedule
from lmmtool.engines.deal import Deal
from lmmtool.engines.grid.needs import needs_of
from lmmtool.engines.grid.placement import Shape, place, reach
from lmmtool.engines.grid.projection import Projection
from lmmtool.engines.grid.trade import Trade
from lmmtool.market.market import Market
from lmmtool.market.standard_swaps import SwapRate
from lmmtool.models import registry
from lmmtool.numerics.arrays import Array
from lmmtool.products.catalogue import contract_of
from lmmtool.products.contract import Contract
from lmmtool.products.legs import Booking
from lmmtool.readers.market.load import load_market
from lmmtool.readers.tables.cells import Files
from lmmtool.risk.valuation import Job
from lmmtool.spec.models import AnyModel, MarketModelSpec
from lmmtool.spec.products import AnyProduct
from lmmtool.spec.settings import SimulationSpec
from lmmtool.study.plausibility import warn_of_large_rates
from lmmtool.study.tenor import Grids, timeline_of

_CURVES = MarketModelSpec(type="market")  # what prices a swap under any model
_GROUPS = ("book", "desk")  # what totals are grouped by, unless the config says
_NO_MODEL = "Use method: auto, or add a model of type lmm or markov_functional."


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
        self.timeline = timeline_of(config)
        self.since = 0.0  # flows paid after this time still count, as cash
        self.uses_marks = not models  # a model that is chosen by name prices every trade
        for portfolio in config.portfolios:
            from lmmtool.readers.portfolio import read_portfolio

            with at("portfolio"):
                calendar, groups = self.timeline.calendar, config.risk.group_by
                table = read_portfolio(files, portfolio, set(self.products), calendar, groups or _GROUPS)
            for row in table:
                if row.product is None:
                    self.reject(row.name, row.place, None, row.fault)
                elif (mark := row.product.model) is not None and mark not in config.models:
                    self.reject(
                        row.name, row.place, None, f"there is no model '{mark}'. {nearest(mark, config.models)}"
                    )
                else:
                    self.products[row.name], self.rows[row.name] = row.product, row.place
        labels = {key for product in self.products.values() for key in product.labels}
        self.groupings = config.risk.group_by or [key for key in _GROUPS if key in labels]
        for key in (key for key in self.groupings if key not in labels):
            raise InputError(
                f"no trade has a column or label '{key}'. Add it, or remove it here.", ("risk", "group_by")
            )
        self.models = _chosen(models, list(config.models), "model")
        self._names = bool(models), bool(products)
        self._first_model = next(iter(self.models), "")
        self._wanted = _chosen(products, list(self.products), "product")
        self.market = load_market(config.market, self.timeline, files)
        self._trades: dict[tuple[str, Shape], tuple[Trade, Deal]] = {}

    def varied(
        self,
        market: Market | None = None,
        products: Mapping[str, AnyProduct] | None = None,
        models: Mapping[str, AnyModel] | None = None,
    ) -> "Book":
        """The same book on another market, or only these products and models, with the terms given.

        A trade struck at the money keeps its strike, unless its own terms change.
        """
        book, products = copy(self), products or {}
        for cached in ("grids", "contracts", "_everyone", "_has_marks"):
            vars(book).pop(cached, None)
        book.market, book.products, book._trades = market or self.market, self.products | dict(products), {}
        book.config = self.config.changed(models=self.config.models | dict(models or {}))
        book.models, book._wanted = list(models or self.models), list(products or self.contracts)
        book.timeline, book.rejected, book.refused = book.market.timeline, [], []
        book.follow(self)
        return book

    def choose_as(self, other: "Book") -> None:
        """Keep the models and products that were chosen by name for that book."""
        if other._names[0]:
            self.models, self.uses_marks = [name for name in self.models if name in other.models], False
        if other._names[1]:
            self._wanted = [name for name in self._wanted if name in other._wanted]

    def follow(self, base: "Book") -> None:
        """As a variant of that book."""
        self.uses_marks, self._first_model = base.uses_marks, base._first_model
        self.atm = {
            name: own.atm for name, own in base.contracts.items() if self.products.get(name) == base.products[name]
        }

    @cached_property
    def _has_marks(self) -> bool:
        return any(product.model for product in self.products.values())

    @property
    def is_marked(self) -> bool:
        """Whether each trade is priced under one model, its own."""
        return self.uses_marks and self._has_marks

    def mark(self, name: str) -> str:
        """The model that counts for a trade in the book's totals: the one that it names, or else the first."""
        product = self.products[name]
        if product.model and (self.uses_marks or product.model in self.models):
            return product.model
        allowed = product.models or [self._first_model]
        return next((model for model in self.models if model in allowed), allowed[0])

    @property
    def members(self) -> list[str]:
        """What a total is of: the portfolio, or without one the config's products."""
        return list(self.rows or self.products)

    @property
    def has_total(self) -> bool:
        return bool(self.rows) or self.is_marked

    @property
    def swap_tenors(self) -> set[float]:
        rates = (rate for contract in self.contracts.values() for flow in contract.coupons for _, rate in flow.index)
        return {rate.tenor for rate in rates if isinstance(rate, SwapRate)}

    def reject(self, name: str, where: str, model: str | None, reason: str) -> None:
        row = {"product": name, "place": where, "model": model, "reason": reason}
        if row not in self.rejected[-50:]:
            self.rejected.append(row)

    @contextmanager
    def about(self, name: str, model: str | None = None) -> Iterator[None]:
        """A fault in a config's product stops the run. One in a portfolio's trade costs only that trade."""
        try:
            with at("products", name), notes.prefixed(notes.product(name)):
                yield
        except InputError as error:
            if name not in self.rows or error.key != ("products", name):
                raise
            self.reject(name, self.rows[name], model, str(error))

    @cached_property
    def grids(self) -> Grids:
        return Grids(self.config, self.market, lambda: self._everyone)

    def _contract(self, name: str) -> Contract:
        return contract_of(
            self.products[name], Booking(self.market, self.grids.cap_period, self.atm.get(name), self.since)
        )

    @cached_property
    def contracts(self) -> dict[str, Contract]:
        """Of the chosen products that are sound."""
        made = {}
        for name in self._wanted:
            warn_of_large_rates(f"the product '{name}'", self.products[name])
            with self.about(name):
                made[name] = self._contract(name)
        for curve in (self.market.curves.discount, self.market.curves.projection):
            curve.warn_beyond(max((contract.last_payment for contract in made.values()), default=0.0))
        return made

    @cached_property
    def _everyone(self) -> list[tuple[Contract, float]]:
        """All count toward a grid that they share, so that choosing some does not change their prices."""
        contracts = list(self.contracts.values())
        for name in self.products.keys() - set(self._wanted):
            with notes.collect(), self.about(name):
                contracts.append(self._contract(name))
        return [(contract, reach(self.timeline, needs_of(contract))) for contract in contracts]

    @property
    def horizon(self) -> float:
        """How far to show what has no end of its own: a flat curve, or a flat vol."""
        if self.config.market.curve.flat_forward is None and not any(
            q.is_flat for q in self.market.vol_quotes.values()
        ):
            return 0.0
        reaches = []
        with notes.collect(), suppress(InputError):
            if self.grids.tenor.end is not None or self.grids.tenor.times:
                reaches = list(filter(None, [self.grids.end(None)]))
            for name in () if reaches else self.products:
                reaches.append(reach(self.timeline, needs_of(self._contract(name))))
        return max(reaches, default=30.0)

    def trade(self, name: str, spec: AnyModel) -> tuple[Trade, Deal]:
        """A product on the grid that this model gives it."""
        contract = self.contracts[name]
        needs = needs_of(contract)
        shape = self.grids.shape(spec, contract, reach(self.timeline, needs))
        if (name, shape) not in self._trades:
            projection = Projection(contract, self.market, place(self.timeline, needs, shape))
            deal = projection.deal(self.market)
            self._trades[name, shape] = (
                Trade(name, self.products[name], shape, projection, self.market.curves, deal),
                deal,
            )
        return self._trades[name, shape]

    def _spec_for(self, model: str, product: str) -> AnyModel:
        spec = self.config.models[model]
        return next((own.model for own in getattr(spec, "by_product", None) or () if product in own.products), spec)

    def jobs(self, refuse: bool, lone_models: bool = False) -> list[Job]:
        """One for each calibration. If `refuse`, a pair that cannot be priced is an error; otherwise it is noted."""
        if not self.models:
            raise InputError(
                "there is no model. Add one under `models`; `lmmtool init DIR` writes examples.", ("models",)
            )
        if not lone_models:
            self.require_products()
        self.refused = []
        jobs = []
        for model in self.models:
            own = self._jobs_of(model, refuse)
            jobs += own or ([self._lone_job(model)] if lone_models else [])
        return jobs

    def require_products(self) -> None:
        if not self._wanted:
            first = f" {self.rejected[0]['place']}: {self.rejected[0]['reason']}" if self.rejected else ""
            raise InputError(f"there is no product to price.{first or ' Add one under `products`.'}", ("products",))

    def _jobs_of(self, model: str, refuse: bool) -> list[Job]:
        groups: dict[object, list[Job]] = {}
        for name in self.contracts:
            if (listed := self.products[name].models) is not None and model not in listed:
                continue
            if self.is_marked and self.mark(name) != model:
                continue
            with self.about(name, model if len(self.config.models) > 1 else None):
                spec = self._spec_for(model, name)
                trade, deal = self.trade(name, spec)
                if method := self._method(model, spec, trade, deal, refuse):
                    strikes = self._strikes(model, spec, trade, deal)
                    job = replace(
                        self._job(model, spec, trade.shape, trade.schedule),
                        strikes=strikes,
                        trades=(trade,),
                        methods=(method,),
                    )
                    key = (id(spec), trade.shape, id(trade.schedule), None if strikes is None else strikes.tobytes())
                    groups.setdefault(key, []).append(job)
        jobs = [
            replace(own[0], trades=tuple(job.trades[0] for job in own), methods=tuple(job.methods[0] for job in own))
            for own in groups.values()
        ]
        # The curves price a swap, so it needs no calibration of its own. A model with nothing else still shows one.
        idle = [job for job in jobs if not any(map(self._needs_model, job.trades, job.methods))]
        idle = idle if len(idle) < len(jobs) else sorted(idle, key=lambda job: -job.schedule.times[-1])[1:]
        return [replace(job, spec=_CURVES) if job in idle else job for job in jobs]

    def _needs_model(self, trade: Trade, method: str) -> bool:
        return method != "analytic" or not trade.projection.is_linear

    def _method(self, model: str, spec: AnyModel, trade: Trade, deal: Deal, refuse: bool) -> str | None:
        try:
            return registry.method_for(spec, deal, trade.product.method)
        except InputError as error:
            self.refused.append((model, trade.name, str(error)))
            if not refuse:
                return None
            wanted = trade.product.method
            accepted = {"analytic", "lattice", "monte_carlo"} if wanted == "auto" else {wanted}
            able = [n for n, other in self.config.models.items() if set(registry.methods(other, deal)) & accepted]
            remedy = (
                f"These can: {listing(able)}; choose with --model, or the product's `models`." if able else _NO_MODEL
            )
            raise InputError(f"the model '{model}' cannot price it: {error}. {remedy}") from None

    def _strikes(self, model: str, spec: AnyModel, trade: Trade, deal: Deal) -> Array | None:
        how = getattr(spec, "calibrate", None)
        if how is None or how.strike != "deal" or deal.is_linear:
            return None
        if deal.strikes is None:
            notes.warn(
                "no_deal_strike",
                f"it has no one strike, so the model '{model}' is calibrated at the money for it.",
                "To choose one, set calibrate.strike to a rate.",
            )
            return None
        if getattr(trade.product, "effective_strikes", False) and deal.call:
            from lmmtool.engines.adjusters import effective_strikes

            return np.round(effective_strikes(deal, self.market.grid(trade.schedule), self.market), 14)
        return np.round(deal.strikes, 14)

    def _job(self, model: str, spec: AnyModel, shape: Shape, schedule: Schedule) -> Job:
        simulation: SimulationSpec = self.config.simulation
        if (own := getattr(spec, "simulation", None)) is not None:
            simulation = simulation.changed(**{key: getattr(own, key) for key in own.model_fields_set})
        return Job(model, spec, self.market, shape, schedule, None, (), (), simulation, self.config.risk)

    def _lone_job(self, model: str) -> Job:
        spec = self.config.models[model]
        with at("models", model):
            how, until = getattr(spec, "calibrate", None), self.grids.end(spec)
            if until is None and self.contracts and self.grids.tenor.end is None:
                until = max(reach for _, reach in self._everyone)
            if until is None and not self.products and self.grids.tenor.end is None:
                raise InputError(
                    "there is no product to tell where the tenor grid ends. Add tenor: {end: 10Y}.", ("tenor",)
                )
            if (how and how.strike == "deal") or until is None:
                raise InputError(
                    "it is calibrated for a deal, and has no product. Add one, or use strike: atm and tenor.end."
                )
            end = self.timeline.time_of(until)
            nothing = Contract((), end, end, cycle_at(self.timeline, until))
            shape = replace(self.grids.shape(spec, nothing, until), until=until)
            schedule = place(self.timeline, needs_of(nothing), shape)
        self.market.curves.discount.warn_beyond(float(schedule.pay_times[-1]))
        return self._job(model, spec, shape, schedule)
