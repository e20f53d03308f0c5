"""A book on a later day, and `theta`: what the passing of time alone does to its value."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.calibration.fit import Corrections
from lmmtool.market.ageing import at_forwards, with_implied_fixings
from lmmtool.market.market import Market
from lmmtool.numerics.arrays import Array
from lmmtool.products.ageing import cash_paid, with_dates
from lmmtool.readers.market.curves import read_curves
from lmmtool.readers.tables.cells import Files
from lmmtool.readers.trade_row import TOTAL
from lmmtool.spec.products import AnyProduct
from lmmtool.study import runner
from lmmtool.study.book import Book
from lmmtool.study.job_tables import REPRICE
from lmmtool.study.market_tables import Rows
from lmmtool.study.refit_noise import warn_of_refit_noise
from lmmtool.study.tenor import timeline_of
from lmmtool.study.totals import by_group, by_model, summed

Pair = tuple[str, str]  # a model and a product
_UNEVEN = 0.25  # of the days that pass


class Value(NamedTuple):
    price: Array  # by scramble
    cash: float  # received since the first day
    lead: float | None = None  # see Valuation.expiry_lead
    corrections: Corrections | None = None

    @classmethod
    def of(cls, row: Mapping[str, Any], cash: float = 0.0) -> "Value":
        return cls(row["_replicates"], cash, row.get("_lead"), row["_corrections"])

    @property
    def whole(self) -> Array:
        return self.price + self.cash


def later_markets(book: Book, files: Files, day: date) -> tuple[Market, Market]:
    """With the curves that today's forwards foretell, and with today's quotes."""
    market, spec = book.market, book.config.market.changed(asof=day)
    with notes.collect():  # they would repeat those of the first day
        timeline = timeline_of(book.config.changed(market=spec))
        forward = with_implied_fixings(at_forwards(market, timeline), market, book.swap_tenors)
        try:
            source = read_curves(files, spec.curve, timeline, day, spec.duplicates, forward.fixings)
            curves = source.curves(source.rates)
        except InputError as error:
            fault = str(error)
        else:
            return forward, replace(forward, curve_source=source, curves=curves, _grids={}, _surfaces={})
    notes.warn(
        "quotes_not_kept",
        f"the curve's quotes cannot be kept until {day}, so its forwards are taken instead: {fault}",
        "Use a shorter risk.horizon, or quotes that are given by tenor.",
    )
    return forward, forward


class Aged:
    """A book's trades with their dates held, to be valued on markets of a later day."""

    def __init__(self, book: Book, pairs: list[Pair], market: Market, then: Book | None = None) -> None:
        """`then` is the book as it stands on the later day, where that is known."""
        self.book, self.pairs, self.since = book, pairs, 0.0
        self.products = {name: book.products[name] for _, name in pairs}
        calendar, later = book.timeline.calendar, market.timeline.calendar
        if calendar and later and later.asof != calendar.asof:
            self.since = later.time(calendar.asof)
            for name, product in self.products.items():
                self.products[name] = with_dates(product, calendar, calendar.day(book.contracts[name].start))
            for name in self.products:
                self._decide(name, market, then)

    def _decide(self, name: str, market: Market, then: Book | None) -> None:
        """A right whose date has passed was used as the later book says, or else as was best for its holder."""
        contract, calendar = self.book.contracts[name], self.book.timeline.calendar
        passed = [own for own in (contract.right.exercises if contract.right else ()) if own.day < -self.since]
        if not passed or calendar is None:
            return
        product = self.products[name]
        if then and name in then.contracts and type(then.products[name]) is type(product):
            self.products[name] = product.changed(exercised=getattr(then.products[name], "exercised", None) or "no")
            return
        physical = {"settlement": "physical"} if hasattr(product, "settlement") else {}
        is_american = getattr(product, "style", "") == "american"
        days = (calendar.day(own.effective if is_american else own.day) for own in passed[-3:])
        choices = [product.changed(exercised="no"), *(product.changed(exercised=day, **physical) for day in days)]
        pair = next(pair for pair in self.pairs if pair[1] == name)
        with notes.collect():
            found = [self.values(market, {name: choice}, self.book.varied()).get(pair) for choice in choices]
        worth = [-np.inf if value is None else contract.position * value.whole.mean() for value in found]
        self.products[name] = choices[best := int(np.argmax(worth))]
        if best:
            with notes.prefixed(notes.product(name)):
                notes.warn(
                    "exercise_assumed",
                    "it passes an exercise date, and is taken to be exercised.",
                    "To record what happened, set `exercised` in the later book.",
                )

    def values(
        self, market: Market, products: Mapping[str, AnyProduct] | None = None, settings: Book | None = None
    ) -> dict[Pair, Value]:
        """`settings` is the book whose models price. A trade that cannot be priced is rejected there."""
        products, settings = products or self.products, settings or self.book
        book = settings.varied(market, products)
        book.since, book.atm = self.since, {name: self.book.contracts[name].atm for name in products}
        cash = {}
        for name, contract in list(book.contracts.items()):
            with book.about(name):
                cash[name] = cash_paid(contract, market, self.since)
            if name not in cash or contract.last_payment <= 0:
                del book.contracts[name]
        prices = runner.run(book, REPRICE)["prices"] if book.contracts else []
        found = {
            pair: Value(np.zeros(1), cash[pair[1]])
            for pair in self.pairs
            if pair[1] in cash.keys() - book.contracts.keys()
        }
        settings.rejected += [row for row in book.rejected if row not in settings.rejected]
        return found | {(row["model"], row["product"]): Value.of(row, cash[row["product"]]) for row in prices}


def _warn_of_uneven_roll(before: Mapping[Pair, Value], held: Mapping[Pair, Value], days: int) -> None:
    for pair, start in before.items():
        later = held.get(pair)
        if later is None or later.lead is None or start.lead is None:
            continue
        rolled = round(days - 365 * (later.lead - start.lead))
        if abs(rolled - days) > _UNEVEN * days:
            with notes.prefixed(notes.product(pair[1])):
                notes.warn(
                    "uneven_roll_down",
                    f"its vols roll down their expiries by {rolled} days in the {days} of this theta, since quoted "
                    "expiries count from spot and keep to whole months.",
                    "A longer risk.horizon evens that out.",
                    size=abs(rolled - days),
                )


def theta_tables(book: Book, files: Files, prices: Rows) -> dict[str, Rows]:
    calendar = book.timeline.calendar
    assert calendar is not None
    day = calendar.shift(calendar.asof, book.config.risk.horizon)
    forward, unchanged = later_markets(book, files, day)
    before = {(row["model"], row["product"]): Value.of(row) for row in prices}
    aged = Aged(book, list(before), unchanged)
    with notes.collect() as made:
        carried = aged.values(forward)
        held = aged.values(unchanged)
    notes.forward(made.without_warnings(), f"on {day}")
    _warn_of_uneven_roll(before, held, (day - calendar.asof).days)
    parts: Rows = []
    for pair, start in before.items():
        if pair in held and pair in carried:
            end = held[pair]
            theta, carry = end.whole - start.price, float(np.mean(carried[pair].whole - start.price))
            warn_of_refit_noise(pair, start.price, theta, start.corrections, end.corrections)
            parts.append({"model": pair[0], "product": pair[1], "_replicates": theta, "carry": carry, "cash": end.cash})
    groups = [(row["model"], row["product"], [row]) for row in parts]
    groups += [(model, TOTAL, own) for model, own in by_model(book, parts, book.is_marked).items() if book.has_total]
    rows = []
    for model, product, own in groups:
        row: dict[str, Any] = {"model": model, "product": product, "date": day.isoformat()} | summed("theta", own)
        row |= {column: sum(part[column] for part in own) for column in ("carry", "cash")}
        rows.append(row | {"roll_down": row["theta"] - row["carry"]})
    return {"theta": rows, "totals": by_group(book, parts, "theta", "theta") if book.has_total else []}
