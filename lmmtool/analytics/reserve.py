"""`reserve`: the range of prices over the models and sweeps that fit the market, and what to hold against it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lmmtool.analytics.scenarios import revalue, sweeps_of
from lmmtool.analytics.totals import Aggregator
from lmmtool.base import notes
from lmmtool.base.errors import listing
from lmmtool.pricing.book import Book
from lmmtool.pricing.desk import Desk
from lmmtool.pricing.estimates import Estimate
from lmmtool.pricing.job import Measures
from lmmtool.pricing.runner import BookResult, value_book
from lmmtool.readers.trade_row import TOTAL

# A model with one of these warnings cannot carry the trade's risk, or misses its vanilla part.
_UNSUITED = ("one_factor_spread", "price_off_quotes", "coterminals_unlike")


class Candidate(NamedTuple):
    product: str
    model: str
    sweep: str | None
    price: Estimate
    reason: str | None  # why it does not count
    is_unsuited: bool = False  # whether it does fit, and only lacks what this trade needs

    @property
    def name(self) -> str:
        return self.model if self.sweep is None else f"{self.model} with {self.sweep}"


class Reserve(NamedTuple):
    product: str
    model: str | None
    left_out: str | None
    price: float
    candidates: int = 0
    low: float | None = None
    high: float | None = None
    lowest: str | None = None
    highest: str | None = None
    reserve: float | None = None
    unnetted_reserve: float | None = None

    def over(self, others: dict[str, float], confidence: float) -> "Reserve":
        """The candidates count alike. The prudent price is the one that this share of them reach."""
        if not others:
            return self
        lowest, highest = (pick(others, key=others.__getitem__) for pick in (min, max))
        reserve = max(self.price - float(np.quantile(list(others.values()), 1 - confidence)), 0.0)
        return Reserve(*self[:4], len(others), others[lowest], others[highest], lowest, highest, reserve, reserve)


def _candidates(valued: BookResult, sweep: str | None) -> Iterator[Candidate]:
    for job, result in valued.jobs:
        is_fitted = job.spec.calibrate or job.marks or not job.spec.has_dynamics
        misses = [*result.notes.misses, *(job.marks.notes.misses if job.marks else ())]
        fault = next(iter(misses), None if is_fitted else "it is not calibrated to the market")
        for trade, priced in zip(job.trades, result.trades):
            own = (n for n in result.notes.entries if n.code in _UNSUITED and trade.name in n.names(notes.PRODUCT))
            reason = None if trade.projection.is_linear else fault or next((note.text for note in own), None)
            yield Candidate(trade.name, job.model, sweep, priced.price, reason, not fault)


def candidates_of(book: Book) -> list[Candidate]:
    sweeps = [sweep for sweep in sweeps_of(book.config) if (sweep.key or "").startswith("models.")]
    with notes.collect() as made:
        found = list(_candidates(value_book(book, Measures(), refuse=False), None))
        for sweep, valued in revalue(book, sweeps, Measures(), refuse=False):
            found += _candidates(valued, sweep.name)
    # A miss costs its model a place in the range, and is no fault of the run.
    notes.forward(made.keeping(made.of(misses=False)))
    return found


def reserves(desk: Desk, candidates: list[Candidate]) -> list[Reserve]:
    confidence, by_trade = desk.config.risk.reserve_confidence, dict[str, list[Candidate]]()
    for candidate in candidates:
        by_trade.setdefault(candidate.product, []).append(candidate)
    found, fitting = [], {}
    for name in filter(by_trade.__contains__, desk.products):
        offered = by_trade[name]
        mark = next((each for each in offered if each.model == desk.mark(name) and each.sweep is None), offered[0])
        fitting[name] = {each.name: each.price.mean for each in offered if not each.reason}
        left_out = [each for each in offered if each.reason]
        with notes.prefixed(notes.product(name)):
            if mark.reason and not mark.is_unsuited:
                notes.miss(f"the model '{mark.model}', which marks it, does not fit: {mark.reason}")
            elif left_out:
                text = f"its range leaves out {listing(each.name for each in left_out)}: {left_out[0].reason}"
                remedy = "Improve that model's calibration, or remove the model."
                if left_out[0].is_unsuited:
                    remedy = "Check that the remaining models give a wide enough range."
                notes.warn("candidate_left_out", text, remedy)
        names = "; ".join(each.name for each in left_out) or None
        found.append(Reserve(name, mark.model, names, mark.price.mean).over(fitting[name], confidence))
    if len({candidate.name for candidate in candidates}) == 1:
        text = "there is only one model, so every reserve is zero."
        notes.warn("one_candidate", text, "Add models, or sweeps of a model's keys.")
    book = Aggregator.of(desk)
    held = [(each, book.rate(each.product)) for each in found if each.product in book.labels]
    # For the book, a candidate that does not price a trade, or does not fit for it, leaves that trade at its mark.
    every = dict.fromkeys(candidate for each, _ in held for candidate in fitting[each.product])
    sums = {name: sum(rate * fitting[each.product].get(name, each.price) for each, rate in held) for name in every}
    total = Reserve(TOTAL, None, None, sum(rate * each.price for each, rate in held)).over(sums, confidence)
    return [*found, total._replace(unnetted_reserve=sum(rate * (each.reserve or 0.0) for each, rate in held))]
