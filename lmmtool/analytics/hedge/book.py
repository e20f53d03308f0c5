"""One hedge for a whole book, in quoted instruments: options for its vega, then swaps for the delta of both."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from lmmtool.analytics.hedge.trade import Residual
from lmmtool.base import notes
from lmmtool.base.units import label, whole_months
from lmmtool.config.load import read_product
from lmmtool.dates.calendar import Calendar, add_months
from lmmtool.engines.model import required
from lmmtool.market.factors import Factor, curve_factors, vol_factors
from lmmtool.models.registry import QUOTES
from lmmtool.numerics.arrays import Array
from lmmtool.pricing.book import Book
from lmmtool.pricing.job import Measures
from lmmtool.pricing.results import TradeResult
from lmmtool.pricing.runner import BookResult, value_book
from lmmtool.products.contract import Contract

Terms = dict[str, dict[str, Any]]  # by name, as a portfolio's row would give them
_STANDARD = np.array([1 / 12, 0.25, 0.5, 1, 2, 3, 4, 5, 7, 10, 12, 15, 20, 25, 30, 40, 50])
_MOST_OPTIONS = 200  # beyond this, only standard expiries and tenors
_GREEKS = Measures(checks=False, delta=True, vega="buckets")
_NEGLIGIBLE = 1e-9  # of the largest risk


class BookHedge(NamedTuple):
    trades: Terms
    residuals: tuple[Residual, Residual]


def _options(factors: Sequence[Factor]) -> Iterator[tuple[str, dict[str, Any]]]:
    for factor in factors:
        expiry, tenor = factor.expiry or 1.0, factor.tenor or 1.0
        if len(factors) > _MOST_OPTIONS and np.abs(_STANDARD[:, None] - [expiry, tenor]).min(axis=0).max() > 1e-6:
            continue
        terms = {
            "swaption": {"type": "swaption", "side": "payer", "expiry": expiry, "tenor": tenor},
            "cap": {"type": "cap", "end": factor.expiry or 5.0},
            "caplet": {"type": "caplet", "expiry": expiry},
        }[factor.instrument]
        yield f"hedge {factor.name}", terms | {"strike": "atm"}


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
        yield f"hedge {factor.name}", terms


def _priced(book: Book, trades: Terms, measures: Measures) -> BookResult:
    """On the quotes. An instrument that this market or its grid cannot carry is no candidate."""
    hedges = book.varied(
        products={name: read_product(terms) for name, terms in trades.items()}, models={"market": QUOTES}
    )
    hedges = replace(hedges, places=dict.fromkeys(trades, "the hedge, line 0"), uses_marks=False)
    with notes.collect():
        return value_book(hedges, measures) if trades else BookResult(hedges, [])


def _vector(trades: Iterable[TradeResult], greek: str, size: int) -> Array:
    """Their sum by quote, without the single strikes of a smile."""
    return np.zeros(size) + sum(
        required(trade.vega if greek == "vega" else trade.delta).means[:size] for trade in trades
    )


def _dates(terms: Mapping[str, Any], contract: Contract, calendar: Calendar) -> dict[str, str]:
    """A ticket keeps its dates on the days after. A leg rolls on them as they are before holidays move them."""
    days = {"start": calendar.day(contract.start)} if terms["type"] == "cap" else {}
    for key in (key for key in ("start", "end", "expiry") if isinstance(terms.get(key), float)):
        months = whole_months(terms[key]) if key != "expiry" and terms["type"] not in ("zero_bond", "fra") else None
        origin = calendar.asof if key == "expiry" else calendar.spot
        days[key] = add_months(origin, months) if months else calendar.advance(origin, terms[key])
    return {key: day.isoformat() for key, day in days.items()}


def _sized(book: Book, candidates: Terms, greek: str, risk: Array) -> Terms:
    """Least squares, with a penalty on the risk that each instrument brings. Tickets below that share are left out."""
    if not risk.any():
        return {}
    priced = _priced(
        book, candidates, replace(_GREEKS, delta=False) if greek == "vega" else replace(_GREEKS, vega=None)
    )
    slopes = {
        name: slope for (_, name), trade in priced.trades.items() if (slope := _vector([trade], greek, len(risk))).any()
    }
    if not slopes:
        return {}
    sizes, penalty = np.linalg.norm(list(slopes.values()), axis=1), book.config.risk.hedge_penalty
    matrix, kept = np.array(list(slopes.values())).T / sizes, np.full(len(slopes), True)
    for _ in range(2):
        damped = np.vstack([matrix * kept, np.sqrt(penalty) * np.eye(len(sizes))])
        amounts = np.linalg.lstsq(damped, np.append(-risk, 0 * sizes), rcond=1e-10)[0]
        kept &= np.abs(amounts) > max(penalty, _NEGLIGIBLE) * np.abs(risk).max()
    trades, calendar = {}, book.timeline.calendar
    for name, notional in zip(np.array(list(slopes))[kept].tolist(), (amounts / sizes)[kept].tolist()):
        product, contract = priced.book.products[name], priced.book.contracts[name]
        terms = product.plain() | (_dates(product.plain(), contract, calendar) if calendar else {})
        terms = {key: label(value) if isinstance(value, float) else value for key, value in terms.items()}
        terms |= {"strike": round(contract.atm, 8)} if contract.atm is not None else {}
        trades[name] = terms | {"notional": float(f"{notional:.5g}")}
    return trades


def book_hedge(valued: BookResult) -> BookHedge:
    book = valued.book
    held = [
        trade for (model, name), trade in valued.trades.items() if name in book.members and book.mark(name) == model
    ]
    vols, quotes = vol_factors(book.market), curve_factors(book.market)
    vega, delta = _vector(held, "vega", len(vols)), _vector(held, "delta", len(quotes))
    largest = np.abs(np.append(vega, delta)).max()
    exposed = [factor for factor, size in zip(vols, vega) if abs(size) > _NEGLIGIBLE * largest]
    options = _sized(book, dict(_options(exposed)), "vega", vega)
    # What is left is measured by pricing the trades as they are written.
    bought = list(_priced(book, options, _GREEKS).trades.values())
    swaps = _sized(book, dict(_swaps(book)), "delta", delta + _vector(bought, "delta", len(quotes)))
    bought += _priced(book, swaps, _GREEKS).trades.values()
    left = (
        Residual(greek, risk, risk + _vector(bought, greek, len(risk)))
        for greek, risk in (("vega", vega), ("delta", delta))
    )
    return BookHedge(options | swaps, (next(left), next(left)))
