"""The work of a backtest's days, as tasks for the workers. Their results are plain data, which a checkpoint keeps.

The decisions along a path are taken first, in order. Given those, each day is marked and hedged by itself.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from typing import TypedDict

import numpy as np

from lmmtool.analytics.backtest.hedges import GREEKS, Instrument, Risks, notionals
from lmmtool.analytics.backtest.markets import Markets
from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.market.market import Market
from lmmtool.models.registry import QUOTES
from lmmtool.pricing.book import Book
from lmmtool.pricing.decisions import Decision
from lmmtool.pricing.estimates import Estimate
from lmmtool.pricing.job import Measures
from lmmtool.pricing.runner import BookResult, value_book
from lmmtool.products.catalogue import Ended
from lmmtool.products.contract import Lifecycle
from lmmtool.products.position import Advanced, Position, advance, exercising
from lmmtool.spec.backtest import Hedge

_DECIDE = Measures(checks=False, decisions=0.0, break_evens=False)
Remark = tuple[str, str | None, str, str]  # a note's model, code, text and remedy


class Choice(TypedDict):
    """One model's advice on one decision. The values are of that day, and to us."""

    model: str
    product: str
    day: int  # among the markets'
    bank: float
    is_ours: bool
    is_exercised: bool
    exercise_value: float
    continuation_value: float
    missed: float | None  # what we lose by it, if the judge is right
    missed_noise: float
    record: tuple[str, float | None, float | None] | None  # an exercise's date, side and cash settlement


class Choices(TypedDict):
    choices: list[Choice]
    weight: float
    remarks: list[Remark]


class Mark(TypedDict):
    value: float
    noise: float
    cash: float  # since the stop before, with its interest
    notionals: dict[Hedge, dict[int, float]]  # to hold until the next stop, by instrument
    parameters: list[tuple[str, str, float]]  # a fit's trades, a parameter, and its mean value


class Day(TypedDict):
    bank: float
    marks: dict[str, Mark]
    instruments: list[tuple[float, float, float, bool]]  # per unit: value, cash, cost of a trade; and if it runs on
    remarks: list[Remark]


def has_ended(position: Position) -> bool:
    return not position.contract.right and position.contract.last_payment <= 0


def _advanced(booked: Position, before: Market, market: Market, then: Lifecycle, now: Lifecycle) -> Advanced | None:
    """None if it had ended by the earlier day."""
    try:
        earlier = booked.on(before, then)
    except Ended:
        return None
    return advance(earlier, before, market, now)


def _parameters(valued: BookResult) -> Iterator[tuple[str, str, float]]:
    for job, result in (each for each in valued.jobs if each[0].modelled):
        products = ", ".join(job.modelled)
        yield from ((products, each.name, float(each.values.mean())) for each in result.fit.parameters if each.fitted)
        if errors := [row.error for row in result.fit.residuals if row.error is not None]:
            yield products, "rms_error", float(np.sqrt(np.mean(np.square(errors))))


def _decisions(valued: BookResult) -> dict[tuple[str, float], Decision]:
    return {(t.product, each.exercise.side): each for t in valued.trades.values() for each in t.decisions}


@dataclass(frozen=True, eq=False)
class Days:
    book: Book  # on the first market
    markets: Markets
    held: Mapping[str, Sequence[str]]  # the trades, by model
    judge: str  # the model by whose values an exercise is missed
    instruments: Mapping[str, Instrument]
    hedges: Mapping[str, Mapping[Hedge, Sequence[str]]]  # their instruments, by model

    def _valued(self, model: str, market: Market, positions: Mapping[str, Position], measures: Measures) -> BookResult:
        """A trade that has ended needs no model."""
        chosen = [name for name, position in positions.items() if not has_ended(position)]
        book = replace(self.book, market=market, models=[model], chosen=chosen, advanced=positions, places={})
        return value_book(book, measures, refuse=model in self.held) if chosen else BookResult(book, [])

    @contextmanager
    def _remarking(self, path: int, day: int, remarks: list[Remark]) -> Iterator[None]:
        where = f"on {self.markets.days[day]}{f' of path {path + 1}' * (self.markets.paths > 1)}"
        try:
            with notes.collect() as made, notes.without_progress():
                yield
        except InputError as error:
            raise InputError(f"{where}, {error}", error.key) from None
        for note in (note for note in made.entries if note.code not in self.markets.own_codes):
            remarks.append((next(iter(note.names(notes.MODEL)), ""), note.code, f"{where}, {note.text}", note.remedy))

    def _lifecycle(self, name: str, choices: Sequence[Choice], day: int) -> Lifecycle:
        """After that day's decisions, which are one model's."""
        booked = self.book.contracts[name].lifecycle
        for each in choices:
            if each["product"] == name and each["day"] <= day and (record := each["record"]):
                when, side, amount = record
                return booked._replace(exercised=date.fromisoformat(when), side=side, settlement_amount=amount)
        return booked if day < 0 else booked._replace(exercised=booked.exercised or "no")

    def _is_due(self, name: str, day: date) -> bool:
        right, time = self.book.contracts[name].right, self.markets.calendar.time(day)
        days = [each.day for each in right.exercises] if right else []
        return time in days or bool(right and right.is_daily and days[0] <= time <= days[-1])

    def _advice(
        self,
        model: str,
        market: Market,
        path: int,
        day: int,
        names: Sequence[str],
        judged: dict[tuple[str, float], Decision],
    ) -> Iterator[Choice]:
        """`judged` keeps the judge's decisions of this day, for the next model."""
        due = {name: self.book.positions[name].on(market, self._lifecycle(name, (), day)) for name in names}
        own, made = _decisions(self._valued(model, market, due, _DECIDE)), set()
        if model == self.judge:
            judged |= own
        elif new := {name: due[name] for name, side in own if (name, side) not in judged}:
            judged |= _decisions(self._valued(self.judge, market, new, _DECIDE))
        for (name, side), each in (item for item in own.items() if item[0][0] not in made):
            life = exercising(due[name], each.exercise, market) if each.should_exercise else None
            made |= {name} if life else set()
            loss, best = None, judged.get((name, side))
            if best:
                gain = (best.exercised - best.continued) * (best.should_exercise - each.should_exercise)
                loss = gain if best.should_exercise != each.should_exercise else Estimate.exact(0.0)
            yield Choice(
                model=model,
                product=name,
                day=day,
                bank=self.markets.past(path).bank[day],
                is_ours=each.is_ours,
                is_exercised=each.should_exercise,
                exercise_value=each.exercised.mean,
                continuation_value=each.continued.mean,
                missed=loss.mean if loss else None,
                missed_noise=loss.noise if loss else 0.0,
                record=life and (str(life.exercised), life.side, life.settlement_amount),
            )

    def decided(self, path: int) -> Choices:
        found = Choices(choices=[], weight=self.markets.weight(path), remarks=[])
        for day in range(len(self.markets.days)):
            used = {(each["model"], each["product"]) for each in found["choices"] if each["is_exercised"]}
            due = {
                model: [
                    name for name in names if (model, name) not in used and self._is_due(name, self.markets.days[day])
                ]
                for model, names in self.held.items()
            }
            if any(due.values()):
                with self._remarking(path, day, found["remarks"]):
                    market, judged = self.markets.on(path, day), dict[tuple[str, float], Decision]()
                    for model, names in due.items():
                        found["choices"] += self._advice(model, market, path, day, names, judged)
        return found

    def _hedge_values(self, before: Market, market: Market, stop: int) -> tuple[BookResult, dict[str, float]]:
        """With each one's cash. An option is sold by its expiry, so none is exercised, and none is held after it."""
        positions, cash = dict[str, Position](), {}
        for name, (position, *_) in self.instruments.items():
            life = position.contract.lifecycle._replace(exercised="no")
            if self._lasts(name, stop) and (later := _advanced(position, before, market, life, life)):
                cash[name] = later.cash.invested
                positions |= {} if has_ended(later.position) else {name: later.position}
        config = self.book.config.changed(tenor=None, models={"market": QUOTES})
        book = replace(self.book, config=config, market=market, models=["market"], places={}, advanced=positions)
        book = replace(book, products={name: each.terms for name, each in positions.items()}, chosen=list(positions))
        with notes.collect():  # the trades' own warnings tell of this market
            return value_book(book, GREEKS) if positions else BookResult(book, []), cash

    def _lasts(self, name: str, stop: int) -> bool:
        """Whether an instrument can be held until that stop."""
        right, stops = self.instruments[name].position.contract.right, self.markets.stops
        if stop == len(stops):
            return False
        return not right or right.exercises[-1].day >= self.markets.calendar.time(self.markets.days[stops[stop]])

    def _mark(
        self, model: str, before: Market, market: Market, stop: int, choices: Sequence[Choice]
    ) -> tuple[Mark, BookResult]:
        advanced = {}
        for name in self.held[model]:
            lifecycles = (self._lifecycle(name, choices, day) for day in [-1, *self.markets.stops][stop : stop + 2])
            if later := _advanced(self.book.positions[name], before, market, *lifecycles):
                advanced[name] = later
        wanted = self.hedges[model] if stop + 1 < len(self.markets.stops) else {}
        has_options = any(self.instruments[name].is_option for names in wanted.values() for name in names)
        measures = Measures(checks=False, delta=any(wanted.values()), vega="buckets" if has_options else None)
        valued = self._valued(model, market, {name: each.position for name, each in advanced.items()}, measures)
        value = Estimate.total(trade.price for trade in valued.trades.values())
        cash = sum(each.cash.invested for each in advanced.values())
        return Mark(
            value=value.mean, noise=value.noise, cash=cash, notionals={}, parameters=[*_parameters(valued)]
        ), valued

    def marked(self, task: tuple[int, int, Sequence[Choice]]) -> Day:
        """Of a path and a stop, given the exercises up to it."""
        (path, stop, choices), stops, config = task, self.markets.stops, self.book.config
        found = Day(bank=self.markets.past(path).bank[stops[stop]], marks={}, instruments=[], remarks=[])
        with self._remarking(path, stops[stop], found["remarks"]):
            market = self.markets.on(path, stops[stop])
            before = self.markets.on(path, stops[stop - 1], with_vols=False) if stop else market
            hedges, cash = self._hedge_values(before, market, stop)
            priced, risks = {name: trade for (_, name), trade in hedges.trades.items()}, Risks(market)
            for name, each in self.instruments.items():
                greeks = (trade := priced.get(name)) and (trade.vega if each.is_option else trade.delta)
                cost = abs(greeks.total.mean) * each.width / 2 if greeks else 0.0
                found["instruments"].append(
                    (trade.price.mean if trade else 0.0, cash.get(name, 0.0), cost, bool(trade))
                )
            numbers, lot = {name: n for n, name in enumerate(self.instruments)}, config.hedge.lot_in(self.book.currency)
            for model in self.held:
                mark, valued = self._mark(model, before, market, stop, [c for c in choices if c["model"] == model])
                for hedge, names in self.hedges[model].items():
                    live = {name: priced[name] for name in names if name in priced and self._lasts(name, stop + 1)}
                    trades = list(valued.trades.values())
                    sizes = notionals(self.instruments, live, trades, risks, config.risk.hedge_penalty, lot)
                    mark["notionals"][hedge] = {numbers[name]: size for name, size in sizes.items()}
                found["marks"][model] = mark
        return found
