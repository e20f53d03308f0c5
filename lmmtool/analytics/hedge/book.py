"""One hedge for a whole book, in quoted instruments: options for its vega, then swaps for the delta of both."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from lmmtool.analytics.hedge import sizing
from lmmtool.analytics.hedge.trade import Residual
from lmmtool.base import notes
from lmmtool.base.errors import InputError, at, listing, nearest
from lmmtool.base.units import label, whole_months
from lmmtool.config.load import read_product
from lmmtool.dates.calendar import Calendar, add_months
from lmmtool.market.factors import Factor, all_factors, curve_factors, named, vol_factors
from lmmtool.models.registry import QUOTES
from lmmtool.numerics.arrays import Array
from lmmtool.pricing.book import Book
from lmmtool.pricing.desk import DeskResult
from lmmtool.pricing.job import Measures
from lmmtool.pricing.results import TradeResult
from lmmtool.pricing.runner import BookResult, value_book
from lmmtool.products.contract import Contract
from lmmtool.spec.config import HedgeSpec

Terms = dict[str, dict[str, Any]]  # by name, as a portfolio's row would give them
_STANDARD = np.array([1 / 12, 0.25, 0.5, 1, 2, 3, 4, 5, 7, 10, 12, 15, 20, 25, 30, 40, 50])
_MOST_OPTIONS = 200  # beyond this, only standard expiries and tenors
_GREEKS = Measures(checks=False, delta=True, vega="buckets")


_PREFIX = "hedge "  # before a quote's name, in that of its instrument


class Choice(NamedTuple):
    """A hedge of so many trades."""

    trades: int
    risk: float  # that is left: the standard deviation of a day's P&L
    cost: float | None


class BookHedge(NamedTuple):
    trades: Terms
    residuals: tuple[Residual, Residual]
    frontier: list[Choice]


def _options(factors: Sequence[Factor], are_listed: bool) -> Iterator[tuple[str, dict[str, Any]]]:
    for factor in factors:
        expiry, tenor = factor.expiry or 1.0, factor.tenor or 1.0
        is_odd = np.abs(_STANDARD[:, None] - [expiry, tenor]).min(axis=0).max() > 1e-6
        if is_odd and len(factors) > _MOST_OPTIONS and not are_listed:
            continue
        terms = {
            "swaption": {"type": "swaption", "side": "payer", "expiry": expiry, "tenor": tenor},
            "cap": {"type": "cap", "end": factor.expiry or 5.0},
            "caplet": {"type": "caplet", "expiry": expiry},
        }[factor.instrument]
        yield _PREFIX + factor.name, terms | {"strike": "atm"}


def _swaps(book: Book) -> Iterator[tuple[str, dict[str, Any]]]:
    """One for each pillar. A curve that only discounts is hedged by zero bonds."""
    source, curves, calendar = book.market.curve_source, book.market.curves, book.timeline.calendar
    terms_of = {curve.name: tenor for tenor, curve in curves.by_tenor.items()}
    for factor, quote, time in zip(curve_factors(book.market), source.quotes, source.times.tolist()):
        end: Any = quote.end or max(round(max(each.end for each in book.contracts.values())), 1)
        if calendar and quote.end and (isinstance(end, date) or not whole_months(end)):
            end = calendar.day(time)
        terms = {"type": "swap", "side": "payer", "strike": "atm", "start": 0, "end": end}
        if calendar and quote.instrument in ("future", "fra") and source.bootstrap:
            start = source.bootstrap.instruments[factor.number].floating[0][2]
            terms |= {"type": "fra", "start": max(calendar.day(start), calendar.spot)}
        elif quote.curve != curves.projection.name:
            other = {"float_period": terms_of[quote.curve]} if quote.curve in terms_of else None
            terms = terms | other if other else {"type": "zero_bond", "end": end}
        yield _PREFIX + factor.name, terms


def _priced(book: Book, trades: Terms, measures: Measures) -> BookResult:
    """On the quotes. An instrument that this market or its grid cannot carry is no candidate."""
    hedges = book.varied(
        products={name: read_product(terms) for name, terms in trades.items()}, models={"market": QUOTES}
    )
    hedges = replace(hedges, places=dict.fromkeys(trades, "the hedge, line 0"), uses_marks=False)
    with notes.collect():
        return value_book(hedges, measures) if trades else BookResult(hedges, [])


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
        with at("hedge", "instruments"):
            self.listed = {
                _PREFIX + f.name for text in self.spec.instruments or () for f in _quotes(self.factors, text)
            }
        with at("hedge", "bid_offer"):
            widths = [(_quotes(self.factors, text), width) for text, width in self.spec.bid_offer.items()]
        # A single quote's width replaces its group's.
        self.widths = {f: width for some, width in sorted(widths, key=lambda pair: -len(pair[0])) for f in some}

    def risk(self, trades: Iterable[TradeResult]) -> Array:
        """Without the single strikes of a smile. A Greek that was not taken counts as zero."""
        total = np.zeros(len(self.factors))
        for trade in trades:
            for greeks, part in ((trade.vega, self.is_vol), (trade.delta, ~self.is_vol)):
                total[part] += greeks.means[: part.sum()] if greeks else 0.0
        return total

    def _stage(self, candidates: Terms, measures: Measures, part: Array) -> _Stage:
        priced = _priced(self.book, candidates, measures)
        if lacking := sorted(self.listed & candidates.keys() - {name for _, name in priced.trades}):
            cause = f"this market cannot price the instrument of {listing(n.removeprefix(_PREFIX) for n in lacking)}"
            notes.warn("hedge_left_out", f"{cause}, so the hedge does without.", "Remove it from hedge.instruments.")
        # Few instruments cannot cancel every bucket, so they go where a day's P&L is.
        weights = self.moves if self.spec.max_trades or self.listed else np.eye(len(part))
        return _Stage(priced.book, {name: self.risk([t]) for (_, name), t in priced.trades.items()}, weights[part])

    def hedges(self, risk: Array) -> list[Terms]:
        """The best of each number of trades, if that is limited; else one. No option is bought for its delta."""
        exposed = [f for f, size in zip(self.vols, risk) if abs(size) > sizing.NEGLIGIBLE * np.abs(risk).max()]
        liquid = [f for f in self.vols if _PREFIX + f.name in self.listed] if self.listed and exposed else exposed
        most, lot = self.spec.max_trades, self.spec.lot_in(self.book.currency)
        options = self._stage(
            dict(_options(liquid, bool(self.listed))), replace(_GREEKS, delta=bool(most)), self.is_vol
        )
        linear = {name: terms for name, terms in _swaps(self.book) if not self.listed or name in self.listed}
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
        for (_, name), trade in _priced(self.book, fresh, _GREEKS).trades.items():
            self._known[name, fresh[name]["notional"]] = self.risk([trade])
        return {name: self._known[name, terms["notional"]] for name, terms in trades.items()}

    def choice(self, risk: Array, bought: Mapping[str, Array]) -> Choice:
        """A trade costs half its quote's bid-offer, times its total vega or delta. Unknown, if one has none."""
        own = [next(f for f in self.factors if _PREFIX + f.name == name) for name in bought]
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


def _quotes(factors: Sequence[Factor], text: str) -> list[Factor]:
    """A tenor alone is that of every curve."""
    return [f for f in factors if f.is_on_curve and f.name.upper().endswith(f" {text.upper()}")] or named(factors, text)


def book_hedges(valued: DeskResult) -> dict[str, BookHedge]:
    """Each currency is hedged by itself, with those of the listed quotes that are its own."""
    desk, spec = valued.desk, valued.desk.config.hedge

    def own(texts: Iterable[str], currency: str, key: str) -> dict[str, str]:
        with at("hedge", key):
            names = {
                text: desk.markets_of(text, lambda b, name: _quotes(all_factors(b.market), name)) for text in texts
            }
        return {text: each[currency] for text, each in names.items() if currency in each}

    for currency in spec.lot.keys() - desk.books.keys() if isinstance(spec.lot, dict) else ():
        raise InputError(f"there is no market in {currency}. {nearest(currency, desk.books)}", ("hedge", "lot"))
    specs = {}
    for currency in desk.books:
        # A width that names its currency replaces one that does not.
        widths = sorted(own(spec.bid_offer, currency, "bid_offer").items(), key=lambda pair: pair[0] != pair[1])
        listed = spec.instruments and list(own(spec.instruments, currency, "instruments").values())
        specs[currency] = spec.changed(instruments=listed, bid_offer={name: spec.bid_offer[t] for t, name in widths})
    return valued.each(lambda part: _hedge_of(part, specs[part.book.currency]))
