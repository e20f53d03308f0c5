"""The instruments that a hedge may trade: one for each quote, with its bid-offer."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError, at, nearest
from lmmtool.base.units import whole_months
from lmmtool.config.load import read_product
from lmmtool.market.factors import Factor, all_factors, curve_factors, named
from lmmtool.models.registry import QUOTES
from lmmtool.pricing.book import Book
from lmmtool.pricing.desk import Desk
from lmmtool.pricing.job import Measures
from lmmtool.pricing.runner import BookResult, value_book
from lmmtool.spec.config import HedgeSpec

Terms = dict[str, dict[str, Any]]  # by name, as a portfolio's row would give them
_STANDARD = np.array([1 / 12, 0.25, 0.5, 1, 2, 3, 4, 5, 7, 10, 12, 15, 20, 25, 30, 40, 50])
_MOST_OPTIONS = 200  # beyond this, only standard expiries and tenors
PREFIX = "hedge "  # before a quote's name, in that of its instrument


def option_terms(factors: Sequence[Factor], are_listed: bool) -> Iterator[tuple[str, dict[str, Any]]]:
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
        yield PREFIX + factor.name, terms | {"strike": "atm"}


def swap_terms(book: Book) -> Iterator[tuple[str, dict[str, Any]]]:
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
        yield PREFIX + factor.name, terms


def on_quotes(book: Book, trades: Terms, measures: Measures) -> BookResult:
    """On the quotes. An instrument that this market or its grid cannot carry is no candidate."""
    hedges = book.varied(
        products={name: read_product(terms) for name, terms in trades.items()}, models={"market": QUOTES}
    )
    hedges = replace(hedges, places=dict.fromkeys(trades, "the hedge, line 0"), uses_marks=False)
    with notes.collect():
        return value_book(hedges, measures) if trades else BookResult(hedges, [])


def _quotes(factors: Sequence[Factor], text: str) -> list[Factor]:
    """A tenor alone is that of every curve."""
    return [f for f in factors if f.is_on_curve and f.name.upper().endswith(f" {text.upper()}")] or named(factors, text)


def listed_quotes(factors: Sequence[Factor], spec: HedgeSpec) -> list[Factor]:
    with at("hedge", "instruments"):
        return list(dict.fromkeys(f for text in spec.instruments or () for f in _quotes(factors, text)))


def widths_of(factors: Sequence[Factor], spec: HedgeSpec) -> dict[Factor, float]:
    """A single quote's bid-offer replaces its group's."""
    with at("hedge", "bid_offer"):
        widths = [(_quotes(factors, text), width) for text, width in spec.bid_offer.items()]
    return {f: width for some, width in sorted(widths, key=lambda pair: -len(pair[0])) for f in some}


def specs_by_currency(desk: Desk) -> dict[str, HedgeSpec]:
    """Each with those of the listed quotes that are its own."""
    spec = desk.config.hedge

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
    return specs
