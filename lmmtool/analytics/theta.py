"""`theta`: what the passing of time alone does to a book's value."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from lmmtool.analytics.ageing import Aged, unchanged_market, warn_of_assumed
from lmmtool.analytics.changes import Value
from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.base.units import money
from lmmtool.calibration.fit import Refit
from lmmtool.engines.model import required
from lmmtool.pricing.book import Book
from lmmtool.pricing.estimates import Estimate
from lmmtool.pricing.plan import RiskPlan, Sides
from lmmtool.pricing.results import Pair, TradeResult
from lmmtool.pricing.runner import BookResult
from lmmtool.products.contract import Contract

_NOTICEABLE = 1e-5  # of the notional


class Theta(NamedTuple):
    """Changes in value, with the cash received."""

    theta: Estimate  # if the quotes stay
    carry: float  # on the forward-implied curves
    cash: float

    @property
    def roll_down(self) -> float:
        return self.theta.mean - self.carry

    @staticmethod
    def total(parts: "Sequence[Theta]") -> "Theta":
        thetas, carries, cash = zip(*parts)
        return Theta(Estimate.total(thetas), sum(carries), sum(cash))


def horizon_day(book: Book) -> date:
    if (calendar := book.timeline.calendar) is None:
        raise InputError("theta needs dates. Add asof and conventions.", ("market",))
    return calendar.shift(calendar.asof, book.config.risk.horizon)


def theta_plan(book: Book, trade: TradeResult) -> RiskPlan:
    gap = required(book.timeline.calendar).time(horizon_day(book))
    reason = "a later day has another grid, so the model is calibrated and the trade priced again"
    reason += ", on today's random numbers" * bool(trade.sampling)
    is_held = trade.sampling and trade.sampling.later(gap, same_rule=True).stops is not None
    reason += ", and with each path's exercise held" * bool(is_held)
    return RiskPlan("revaluation", book.config.risk.horizon, Sides.ONE, Refit.COLD_START, reason)


def thetas(valued: BookResult) -> dict[Pair, Theta]:
    book, day, found = valued.book, horizon_day(valued.book), {}
    aged = Aged(valued, day)
    unchanged = unchanged_market(book, aged.forward, day)
    with notes.prefixed(f"on {day}"):
        carried, held = aged.values(aged.forward), aged.values(unchanged)
    warn_of_assumed(held)
    for pair in (pair for pair in valued.trades if pair in held and pair in carried):
        start, end = Value.of(valued.trades[pair]), held[pair]
        theta, carry = (
            each.with_cash + Estimate.exact(each.cash.interest) - start.price for each in (end, carried[pair])
        )
        found[pair] = Theta(theta, carry.mean, end.cash.amount)
        _warn_of_noise(pair, theta, book.contracts[pair[1]])
    return found


def _warn_of_noise(pair: Pair, theta: Estimate, contract: Contract) -> None:
    if theta.noise > max(abs(theta.mean) / 2, _NOTICEABLE * contract.notional):
        with notes.prefixed(notes.model(pair[0])), notes.prefixed(notes.product(pair[1])):
            text = f"its theta of {money(theta.mean)} has a standard error of {money(theta.noise)}."
            notes.warn("theta_noisy", text, "Raise simulation.paths, or risk.horizon.", amount=theta.noise)
