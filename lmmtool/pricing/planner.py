"""Each trade with its model, on the grid that this gives it, and one job for each calibration."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError, at, listing
from lmmtool.calibration.basket import worth_fitting
from lmmtool.dates.rolls import cycle_at
from lmmtool.dates.schedule import Schedule
from lmmtool.engines.grid.needs import needs_of
from lmmtool.engines.grid.placement import Needs, Shape, place, reach
from lmmtool.engines.grid.projection import Projection
from lmmtool.engines.grid.trade import Trade
from lmmtool.market.market import Market
from lmmtool.models import registry
from lmmtool.models.auto import Choice, choose, choose_for_all, fitted_to_prices
from lmmtool.models.open_parameters import fits_prices, for_trade, with_values
from lmmtool.numerics.arrays import Array
from lmmtool.pricing.book import Book
from lmmtool.pricing.job import Job
from lmmtool.pricing.marks import Marks
from lmmtool.pricing.set_grid import reach_of, rolling_with, with_short_trades
from lmmtool.products.contract import Contract
from lmmtool.spec.models import AnyModel, AutoSpec, StatedModel

Marker = Callable[[str, StatedModel, AnyModel], Marks]  # of a model's name, its spec, and the one that a trade gets

_Trades = dict[tuple[str, Shape, bool], Trade]
_OPTIONS_LEFT = 1.0  # years
_NO_MODEL = "Use method: auto, or add a model of type lmm or markov_functional."


class Refusal(NamedTuple):
    model: str
    product: str
    reason: str


def _may_adjust(book: Book, name: str) -> bool:
    """A trade's own `adjusters: false` comes before its model's."""
    product = book.products[name]
    return book.contracts[name].is_adjustable and (product.adjusters or "adjusters" not in product.model_fields_set)


def trade_of(book: Book, name: str, spec: AnyModel, known: _Trades | None = None) -> Trade:
    """A product on the grid that this model gives it."""
    needs, known = needs_of(contract := book.contracts[name]), {} if known is None else known
    shape = book.grids.shape(spec, contract, reach(book.timeline, needs))
    key = name, shape, contract.adjusters or (spec.adjusters and _may_adjust(book, name))
    if key not in known:

        def projected(market: Market) -> Projection:
            adjusted = contract if contract.adjusters == key[2] else replace(contract, adjusters=True)
            return Projection(adjusted, market, place(market.timeline, needs, shape))

        projection = book.bookings.made(key, contract, book.market, projected)
        deal = projection.deal(book.market)
        known[key] = Trade(name, book.products[name], shape, projection, book.market.curves, deal)
    return known[key]


def on_curves(job: Job) -> Job:
    """Without a calibration, for trades that the curves price."""
    return replace(job, spec=registry.QUOTES, on_curves=True, knobs=(), marks=None)


class Planner:
    def __init__(self, book: Book, marker: Marker, refuse: bool = True) -> None:
        self.book, self.marker, self.refuse = book, marker, refuse
        self.refused: list[Refusal] = []
        self._trades: _Trades = {}
        self._specs: dict[str, AnyModel] = {}

    def trade(self, name: str, spec: AnyModel) -> Trade:
        return trade_of(self.book, name, spec, self._trades)

    def _shared(self, spec: AnyModel) -> AnyModel:
        """Trades share a job only if they share the very spec."""
        return self._specs.setdefault(repr(spec), spec)

    def _chosen(self, stated: StatedModel, name: str) -> tuple[AnyModel, Choice | None]:
        if not isinstance(stated, AutoSpec):
            return stated, None
        trade = self.trade(name, registry.QUOTES)
        choice = choose(stated, trade, self.book.market, _may_adjust(self.book, name))
        return self._shared(choice.spec), choice

    def _alone(self, model: str, name: str) -> Job | None:
        """The job of one trade, unless the model cannot price it."""
        stated = self.book.config.models[model]
        stated = next((apart.model for apart in stated.by_product or () if name in apart.products), stated)
        spec, choice = self._chosen(stated, name)
        trade = self.trade(name, spec)
        if (method := self._method(model, spec, trade)) is None:
            return None
        marks = self.marker(model, stated, spec) if fits_prices(spec) else None
        values, deal, schedule = marks.values if marks else {}, trade.on_curves, trade.schedule
        first, end = schedule.expiries[deal.call.dates[0]] if deal.call else 0.0, schedule.nominal[deal.last]
        own, knobs = for_trade(with_values(spec, values) if marks else spec, values, first, end, schedule.events)
        spec, basket = spec if own is spec else self._shared(own), self._basket(own, trade)
        strikes = None if basket and deal.strikes is None else self._strikes(model, spec, trade)
        job = replace(self._job(model, spec, trade.shape, schedule), strikes=strikes, basket=basket, marks=marks)
        # The quotes price a vanilla whatever the mean reversion.
        knobs = knobs if spec.has_dynamics or not (deal.vanilla or deal.is_linear) else ()
        return replace(job, trades=(trade,), methods=(method,), knobs=knobs, choices={name: choice} if choice else {})

    def jobs(self, model: str) -> list[Job]:
        book, groups = self.book, dict[object, list[Job]]()
        for name in (name for name in book.contracts if book.prices_with(name, model)):
            with book.about(name, model if len(book.config.models) > 1 else None):
                if job := self._alone(model, name):
                    sampling, strikes = book.samplings.get((model, name)), job.strikes
                    key = (id(job.spec), job.shape, id(job.schedule), None if strikes is None else strikes.tobytes())
                    groups.setdefault((*key, job.basket and name, job.knobs, sampling and sampling.key), []).append(job)
        jobs = [self._joined(group) for group in groups.values()]
        # The curves price a swap, so it needs no calibration of its own. A model with nothing else still shows one.
        idle = [job for job in jobs if not job.modelled]
        idle = idle if len(idle) < len(jobs) else sorted(idle, key=lambda job: -job.schedule.times[-1])[1:]
        unfitted = set(idle)
        return [on_curves(job) if job in unfitted else job for job in jobs]

    def _joined(self, group: list[Job]) -> Job:
        trades, known = tuple(job.trades[0] for job in group), self.book.samplings
        samplings = {trade.name: known[pair] for trade in trades if (pair := (group[0].model, trade.name)) in known}
        methods, choices = (
            tuple(job.methods[0] for job in group),
            dict(each for job in group for each in job.choices.items()),
        )
        return replace(group[0], trades=trades, methods=methods, samplings=samplings, choices=choices)

    def _method(self, model: str, spec: AnyModel, trade: Trade) -> str | None:
        deal, wanted = trade.on_curves, trade.product.method
        try:
            return registry.method_for(spec, deal, wanted)
        except InputError as error:
            self.refused.append(Refusal(model, trade.name, str(error)))
            if not self.refuse:
                return None
            accepted = {"analytic", "lattice", "monte_carlo"} if wanted == "auto" else {wanted}
            able = [
                name
                for name, other in self.book.config.models.items()
                if name != model and (isinstance(other, AutoSpec) or accepted & {*registry.methods(other, deal)})
            ]
            remedy = (
                f"These can: {listing(able)}; choose with --model, or the product's `models`." if able else _NO_MODEL
            )
            raise InputError(f"the model '{model}' cannot price it: {error}. {remedy}") from None

    def _basket(self, spec: AnyModel, trade: Trade) -> tuple[int, ...]:
        right, deal = trade.contract.right, trade.on_curves
        if not (right and registry.takes_basket(spec) and self.book.market.quotes("swaption")):
            return ()
        is_wanted = right.is_irregular or (deal.strikes is None and not deal.coupons)
        if not is_wanted:
            return ()
        market, mean_reversion = self.book.market, registry.mean_reversion_of(spec)
        return worth_fitting(deal, market.grid(trade.schedule), market, mean_reversion, registry.thins_basket(spec))

    def _strikes(self, model: str, spec: AnyModel, trade: Trade) -> Array | None:
        deal, market = trade.on_curves, self.book.market
        if spec.calibrate is None or spec.calibrate.strike != "deal" or deal.is_linear:
            return None
        if deal.strikes is None:
            text = f"model '{model}' is calibrated at the money, as the trade has no single strike."
            notes.warn("no_deal_strike", text, "To choose one, set calibrate.strike to a rate.")
            return None
        if getattr(trade.product, "effective_strikes", False) and deal.call:
            from lmmtool.engines.adjusters import effective_strikes

            return np.round(effective_strikes(deal, market.grid(trade.schedule), market), 14)
        return np.round(deal.strikes, 14)

    def _job(self, model: str, spec: AnyModel, shape: Shape, schedule: Schedule) -> Job:
        config, stated = self.book.config, spec.simulation
        changes = {key: getattr(stated, key) for key in stated.model_fields_set} if stated else {}
        simulation = config.simulation.changed(**changes) if changes else config.simulation
        return Job(model, spec, self.book.market, shape, schedule, simulation, config.risk)

    def lone_marks(self, model: str) -> list[Marks]:
        """Of a model without trades."""
        stated = self.book.config.models[model]
        specs = fitted_to_prices(stated, self.book.market) if isinstance(stated, AutoSpec) else [stated]
        return [self.marker(model, stated, spec) for spec in specs if fits_prices(spec)]

    def lone_job(self, model: str) -> Job:
        book, spec = self.book, self.book.config.models[model]
        with at("models", model):
            if isinstance(spec, AutoSpec):
                raise InputError("it chooses a model for each product, and there is none. Add one, or name a model.")
            until, is_open = book.grids.end(spec), book.grids.tenor.end is None
            if until is None and is_open and book.contracts:
                until = max(reach for _, reach in book.reaches)
            if until is None and is_open and not book.products:
                raise InputError(
                    "there is no product to tell where the tenor grid ends. Add tenor: {end: 10Y}.", ("tenor",)
                )
            if (spec.calibrate and spec.calibrate.strike == "deal") or until is None:
                raise InputError(
                    "it is calibrated for a deal, and has no product. Add one, or use strike: atm and tenor.end."
                )
            nothing = self._nothing_until(until)
            shape = replace(book.grids.shape(spec, nothing, until), until=until)
            return self._without_trades(model, spec, shape, needs_of(nothing))

    def _nothing_until(self, until: float) -> Contract:
        end = self.book.timeline.time_of(until)
        return Contract((), end, end, cycle_at(self.book.timeline, until))

    def _without_trades(
        self, model: str, spec: AnyModel, shape: Shape, needs: Needs, marks: Marks | None = None
    ) -> Job:
        schedule = place(self.book.timeline, needs, shape)
        self.book.market.curves.discount.warn_beyond(float(schedule.pay_times[-1]))
        spec, values = with_values(spec, marks.values) if marks else spec, marks.values if marks else {}
        spec = self._shared(for_trade(spec, values, 0.0, shape.until, schedule.events)[0])
        return replace(self._job(model, spec, shape, schedule), marks=marks)

    def regular_job(self, model: str, trades: Sequence[Trade], days: Sequence[float] = ()) -> Job:
        """A calibration on one regular grid that reaches as far as these trades, and does not hold them. It has an
        event on each of the `days`, and options to quote on the last."""
        book, stated = self.book, self.book.config.models[model]
        with at("models", model):
            spec = choose_for_all(stated, trades, book.market) if isinstance(stated, AutoSpec) else stated
            contracts, calendar = [trade.contract for trade in trades], book.timeline.calendar
            marks = self.marker(model, stated, spec) if fits_prices(spec) else None
            needs = rolling_with(contracts) if calendar else None
            until = max([reach_of(book.timeline, contracts), *(day + _OPTIONS_LEFT for day in days)])
            shape = book.grids.regular(spec, contracts, until, needs is None)
            needs = needs or needs_of(self._nothing_until(shape.until))
            if days:
                needs = replace(needs, start=0.0, dates=tuple(days), notice=0)
            elif calendar and calendar.conventions.overnight and not book.grids.is_tied(spec):
                needs = with_short_trades(needs, contracts)
            return self._without_trades(model, spec, shape, needs, marks)
