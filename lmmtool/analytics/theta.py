"""`theta`: what the passing of time alone does to a book's value."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from lmmtool.analytics.ageing import Aged, later_markets
from lmmtool.analytics.changes import Value, warn_of_refit_noise
from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.calibration.fit import Refit
from lmmtool.pricing.book import Book
from lmmtool.pricing.estimates import Estimate
from lmmtool.pricing.plan import RiskPlan, Sides
from lmmtool.pricing.results import Pair
from lmmtool.pricing.runner import BookResult

_UNEVEN = 0.25  # of the days that pass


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


def theta_plan(book: Book) -> RiskPlan:
    reason = "a later day has another grid, so the model is calibrated and the trade priced again"
    return RiskPlan("revaluation", book.config.risk.horizon, Sides.ONE, Refit.COLD_START, reason)


def thetas(valued: BookResult) -> dict[Pair, Theta]:
    book, day, found = valued.book, horizon_day(valued.book), {}
    forward, unchanged = later_markets(book, day)
    aged = Aged(book, list(valued.trades), unchanged)
    with notes.prefixed(f"on {day}"):
        carried, held = aged.values(forward), aged.values(unchanged)
    for pair in (pair for pair in valued.trades if pair in held and pair in carried):
        start, end = Value.of(valued.trades[pair]), held[pair]
        _warn_of_uneven_roll(pair, start, end, round(-365 * aged.since))
        warn_of_refit_noise(pair, start, end)
        found[pair] = Theta(end.with_cash - start.price, (carried[pair].with_cash - start.price).mean, end.cash)
    return found


def _warn_of_uneven_roll(pair: Pair, start: Value, end: Value, days: int) -> None:
    if start.expiry_lead is None or end.expiry_lead is None:
        return
    rolled = round(days - 365 * (end.expiry_lead - start.expiry_lead))
    if abs(rolled - days) > _UNEVEN * days:
        with notes.prefixed(notes.product(pair[1])):
            notes.warn(
                "uneven_roll_down",
                f"its vols roll down their expiries by {rolled} days in the {days} of this theta, since quoted "
                "expiries count from spot and keep to whole months.",
                "A longer risk.horizon evens that out.",
                size=abs(rolled - days),
            )
