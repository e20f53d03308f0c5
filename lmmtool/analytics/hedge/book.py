"""One hedge for a whole book, in quoted instruments: options for its vega, then swaps for the delta of both."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from lmmtool.analytics.hedge import sizing
from lmmtool.analytics.hedge.instruments import (
    PREFIX,
    Terms,
    listed_quotes,
    on_quotes,
    option_terms,
    specs_by_currency,
    swap_terms,
    widths_of,
)
from lmmtool.analytics.hedge.trade import Residual
from lmmtool.base import notes
from lmmtool.base.errors import listing
from lmmtool.base.units import label, whole_months
from lmmtool.dates.calendar import Calendar, add_months
from lmmtool.market.factors import curve_factors, vol_factors
from lmmtool.numerics.arrays import Array
from lmmtool.pricing.book import Book
from lmmtool.pricing.desk import DeskResult
from lmmtool.pricing.job import Measures
from lmmtool.pricing.results import TradeResult
from lmmtool.pricing.runner import BookResult
from lmmtool.products.contract import Contract
from lmmtool.spec.config import HedgeSpec

_GREEKS = Measures(checks=False, delta=True, vega="buckets")


class Choice(NamedTuple):
    """A hedge of so many trades."""

    trades: int
    risk: float  # that is left: the standard deviation of a day's P&L
    cost: float | None


class BookHedge(NamedTuple):
    trades: Terms
    residuals: tuple[Residual, Residual]
    frontier: list[Choice]


def _dates(terms: Mapping[str, Any], contract: Contract, calendar: Calendar) -> dict[str, str]:
    """A ticket keeps its dates on the days after. A leg rolls on them as they are before holidays move them."""
    days = {"start": calendar.day(contract.start)} if terms["type"] == "cap" else {}
    for key in (key for key in ("start", "end", "expiry") if isinstance(terms.get(key), float)):
        months = whole_months(terms[key]) if key != "expiry" and terms["type"] not in ("zero_bond", "fra") else None
        origin = calendar.asof if key == "expiry" else calendar.spot
        days[key] = add_months(origin, months) if months else calendar.advance(origin, terms[key])
    return {key: day.isoformat() for key, day in days.items()}


def _tickets(priced: Book, sizes: Mapping[str, float], lot: float | None) -> Terms:
    trades, calendar = {}, priced.timeline.calendar
    for name, notional in sizes.items():
        product, contract = priced.products[name], priced.contracts[name]
        terms = product.plain() | (_dates(product.plain(), contract, calendar) if calendar else {})
        terms = {key: label(value) if isinstance(value, float) else value for key, value in terms.items()}
        terms |= {"strike": round(contract.atm, 8)} if contract.atm is not None else {}
        trades[name] = terms | {"notional": notional if lot else float(f"{notional:.5g}")}
    return trades


Sizes = dict[str, float]  # notionals, by name


@dataclass(frozen=True)
class _Stage:
    """The options against the vegas, or the swaps against the deltas."""

    priced: Book
    risks: Mapping[str, Array]  # per unit of notional
    weights: Array  # a hedge minimises the size of these times the risk

    def hedges(self, risk: Array, most: int | None) -> Iterator[Sizes]:
        """Of more and more trades, if their number is limited; else one."""
        slopes = {name: slope for name, each in self.risks.items() if (slope := self.weights @ each).any()}
        config, names = self.priced.config, list(slopes)
        if slopes and (target := self.weights @ risk).any():
            terms = target, config.risk.hedge_penalty
            matrix = np.array(list(slopes.values())).T
            for chosen in (
                [sizing.worth_trading(matrix, *terms)] if most is None else sizing.best_sets(matrix, *terms, most)
            ):
                sizes = sizing.in_lots(matrix[:, chosen], *terms, config.hedge.lot_in(self.priced.currency)).tolist()
                yield {names[n]: size for n, size in zip(chosen, sizes) if size}

    def risk(self, sizes: Sizes) -> Array | float:
        return sum((size * self.risks[name] for name, size in sizes.items()), 0.0)


class _Hedger:
    """A risk is a vector of the vegas, and then the deltas."""

    def __init__(self, book: Book) -> None:
        self.book, self.spec = book, book.config.hedge
        self.vols, self.quotes = vol_factors(book.market), curve_factors(book.market)
        self.factors = [*self.vols, *self.quotes]
        self.is_vol = np.arange(len(self.factors)) < len(self.vols)
        self._known: dict[tuple[str, float], Array] = {}  # the risks of tickets, by name and notional
        self.moves = sizing.daily_moves(book.market, self.factors)
        self.listed = {PREFIX + factor.name for factor in listed_quotes(self.factors, self.spec)}
        self.widths = widths_of(self.factors, self.spec)

    def risk(self, trades: Iterable[TradeResult]) -> Array:
        """Without the single strikes of a smile. A Greek that was not taken counts as zero."""
        total = np.zeros(len(self.factors))
        for trade in trades:
            for greeks, part in ((trade.vega, self.is_vol), (trade.delta, ~self.is_vol)):
                total[part] += greeks.means[: part.sum()] if greeks else 0.0
        return total

    def _stage(self, candidates: Terms, measures: Measures, part: Array) -> _Stage:
        priced = on_quotes(self.book, candidates, measures)
        if lacking := sorted(self.listed & candidates.keys() - {name for _, name in priced.trades}):
            cause = f"this market cannot price the instrument of {listing(n.removeprefix(PREFIX) for n in lacking)}"
            notes.warn("hedge_left_out", f"{cause}, so the hedge does without.", "Remove it from hedge.instruments.")
        # Few instruments cannot cancel every bucket, so they go where a day's P&L is.
        weights = self.moves if self.spec.max_trades or self.listed else np.eye(len(part))
        return _Stage(priced.book, {name: self.risk([t]) for (_, name), t in priced.trades.items()}, weights[part])

    def hedges(self, risk: Array) -> list[Terms]:
        """The best of each number of trades, if that is limited; else one. No option is bought for its delta."""
        exposed = [f for f, size in zip(self.vols, risk) if abs(size) > sizing.NEGLIGIBLE * np.abs(risk).max()]
        liquid = [f for f in self.vols if PREFIX + f.name in self.listed] if self.listed and exposed else exposed
        most, lot = self.spec.max_trades, self.spec.lot_in(self.book.currency)
        options = self._stage(
            dict(option_terms(liquid, bool(self.listed))), replace(_GREEKS, delta=bool(most)), self.is_vol
        )
        linear = {name: terms for name, terms in swap_terms(self.book) if not self.listed or name in self.listed}
        swaps = self._stage(linear, replace(_GREEKS, vega=None), ~self.is_vol)
        if not most:
            first = _tickets(options.priced, next(options.hedges(risk, None), {}), lot)
            rest = risk + sum(self.bought(first).values())
            return [first | _tickets(swaps.priced, next(swaps.hedges(rest, None), {}), lot)]
        best: dict[int, tuple[float, Sizes, Sizes]] = {}
        for bought in ({}, *options.hedges(risk, most)):
            rest = risk + options.risk(bought)
            for swapped in ({}, *swaps.hedges(rest, most - len(bought))):
                left, count = float(np.linalg.norm(self.moves @ (rest + swaps.risk(swapped)))), len(bought | swapped)
                best[count] = min(best.get(count, (np.inf, {}, {})), (left, bought, swapped), key=itemgetter(0))
        found, least = [], np.inf
        for left, bought, swapped in (best[count] for count in sorted(best)):
            if left < least:
                found.append(_tickets(options.priced, bought, lot) | _tickets(swaps.priced, swapped, lot))
                least = left - sizing.NEGLIGIBLE**0.5 * best[0][0]
        return found

    def bought(self, trades: Terms) -> dict[str, Array]:
        """Each one's risk, by pricing it as it is written."""
        fresh = {name: terms for name, terms in trades.items() if (name, terms["notional"]) not in self._known}
        for (_, name), trade in on_quotes(self.book, fresh, _GREEKS).trades.items():
            self._known[name, fresh[name]["notional"]] = self.risk([trade])
        return {name: self._known[name, terms["notional"]] for name, terms in trades.items()}

    def choice(self, risk: Array, bought: Mapping[str, Array]) -> Choice:
        """A trade costs half its quote's bid-offer, times its total vega or delta. Unknown, if one has none."""
        own = [next(f for f in self.factors if PREFIX + f.name == name) for name in bought]
        totals = [abs(each[self.is_vol == bool(f.kind)].sum()) / f.unit for f, each in zip(own, bought.values())]
        is_known = bool(self.widths) and all(f in self.widths for f in own)
        cost = sum(total * self.widths[f] / 2 for f, total in zip(own, totals)) if is_known else None
        return Choice(len(bought), float(np.linalg.norm(self.moves @ (risk + sum(bought.values())))), cost)


def _hedge_of(valued: BookResult, spec: HedgeSpec) -> BookHedge:
    book, hedger = valued.book, _Hedger(replace(valued.book, config=valued.book.config.changed(hedge=spec)))
    risk = hedger.risk(
        trade for (model, name), trade in valued.trades.items() if name in book.members and book.mark(name) == model
    )
    if spec.instruments == []:
        notes.warn("hedge_left_out", "hedge.instruments has none of its quotes, so it is not hedged.", "Add some.")
    chosen: list[Terms] = [{}] if spec.instruments == [] else hedger.hedges(risk)
    hedges, is_vol = [(each, hedger.bought(each)) for each in chosen], hedger.is_vol
    trades, bought = hedges[-1]
    if spec.lot_in(book.currency) and spec.instruments != [] and risk.any() and not trades:
        notes.warn("hedge_left_out", "every hedge trade is under half a lot, so there is none.", "Lower hedge.lot.")
    left = risk + sum(bought.values())
    residuals = Residual("vega", risk[is_vol], left[is_vol]), Residual("delta", risk[~is_vol], left[~is_vol])
    choices = {len(each): hedger.choice(risk, each) for each in ({}, *(each for _, each in hedges))}
    return BookHedge(trades, residuals, list(choices.values()))


def book_hedges(valued: DeskResult) -> dict[str, BookHedge]:
    """Each currency is hedged by itself."""
    specs = specs_by_currency(valued.desk)
    return valued.each(lambda part: _hedge_of(part, specs[part.book.currency]))
