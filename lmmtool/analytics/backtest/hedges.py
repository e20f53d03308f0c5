"""A backtest's hedge instruments, and how much of each cancels a day's risk.

They are booked on the first day, and then age beside the trades. Only their notionals change.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lmmtool.analytics.hedge import sizing
from lmmtool.analytics.hedge.instruments import (
    Terms,
    listed_quotes,
    on_quotes,
    option_terms,
    swap_terms,
    widths_of,
)
from lmmtool.base import notes
from lmmtool.base.errors import listing
from lmmtool.base.units import whole_months
from lmmtool.market.factors import Factor, curve_factors, vol_factors
from lmmtool.market.market import Market
from lmmtool.numerics.arrays import Array
from lmmtool.pricing.book import Book
from lmmtool.pricing.job import Measures
from lmmtool.pricing.results import TradeResult
from lmmtool.products.position import Position
from lmmtool.spec.backtest import Hedge
from lmmtool.spec.config import HedgeSpec

_LEAST_VEGA, _MOST_OPTIONS = 0.03, 40  # of the largest bucket, for an option on its quote to be held
_SHORTEST_SWAP, _LATE = 0.2, 0.05  # years
GREEKS = Measures(checks=False, delta=True, vega="buckets")


class Instrument(NamedTuple):
    """Of one unit of notional."""

    position: Position
    is_option: bool
    width: float  # of its bid-offer, in the unit of its Greek
    size: float  # of its risk on the first day. A penalty on that keeps a faded instrument from being bought in bulk


class Risks:
    """A day's Greeks as the moves in value that they stand for: the sum of their squares is a variance."""

    def __init__(self, market: Market) -> None:
        vols, quotes = vol_factors(market), curve_factors(market)
        self._roots = {True: sizing.daily_moves(market, vols) if vols else np.zeros((0, 0))}
        self._roots[False] = sizing.daily_moves(market, quotes)

    def of(self, trades: Iterable[TradeResult], on_vols: bool) -> Array:
        root = self._roots[on_vols]
        greeks = (trade.vega if on_vols else trade.delta for trade in trades)
        return np.asarray(root @ sum((each.means[: len(root)] for each in greeks if each), np.zeros(len(root))))


def _nearest_width(widths: Mapping[Factor, float], factors: Sequence[Factor], own: Factor) -> float:
    """A world's quotes are not the config's, so each has the bid-offer of the nearest. A cap's serves a caplet."""

    def distance(other: Factor) -> float:
        places = np.log1p([[each.expiry or 0.0, each.tenor or 0.0] for each in (own, other)])
        return float(np.abs(places[0] - places[1]).sum()) + 100 * (other.name != own.name)

    nearest = min((factor for factor in factors if factor.kind == own.kind), key=distance, default=own)
    return widths.get(nearest, 0.0) / own.unit


def _exposed_options(book: Book, trades: Sequence[TradeResult]) -> dict[Factor, Terms]:
    """Each has the strike and the side of the trade with most vega to its quote, so that their gammas stay alike."""
    factors, exposed = vol_factors(book.market), [trade for trade in trades if trade.vega]
    vegas = np.abs([trade.vega.means[: len(factors)] for trade in exposed if trade.vega])
    sizes, found = vegas.sum(axis=0) if exposed else np.zeros(0), {}
    for n in sorted(np.argsort(-sizes, kind="stable")[:_MOST_OPTIONS].tolist()):
        if sizes[n] > _LEAST_VEGA * sizes.max():
            (name, terms), factor = next(option_terms([factors[n]], True)), factors[n]
            position = book.positions[exposed[int(vegas[:, n].argmax())].product]
            if factor.kind == "swaption":
                terms["side"] = "receiver" if getattr(position.terms, "side", "") == "receiver" else "payer"
            if strikes := [
                strike for since, strike in position.contract.strikes if since <= terms.get("expiry", 0) + _LATE
            ]:
                terms["strike"] = strikes[-1]
            elif position.contract.strikes:
                terms["strike"] = position.contract.strikes[0][1]
            if factor.expiry and not whole_months(factor.expiry) and "expiry" in terms:
                terms["expiry"] = round(365.25 * factor.expiry) / 365  # the day that such a label stands for
            found[factor] = {name: terms}
    return found


def _swaps(book: Book, end: float, listed: Sequence[Factor]) -> dict[Factor, Terms]:
    """The listed ones; or else one for each pillar, up to each curve's first at or beyond that time."""
    found, reached = {}, set()
    for factor, time, (name, terms) in zip(
        curve_factors(book.market), book.market.curve_source.times, swap_terms(book)
    ):
        is_last = time > end - _LATE
        if factor in listed if listed else factor.curve not in reached and (is_last or not 0 < time < _SHORTEST_SWAP):
            found[factor] = {name: terms}
            reached |= {factor.curve} if is_last else set()
    return found


class Hedges:
    """`quoted` is the config's book, and `book` the same on the backtest's first market."""

    def __init__(self, quoted: Book, book: Book, spec: HedgeSpec) -> None:
        self._book, self._quoted, self._spec = replace(book, config=book.config.changed(tenor=None)), quoted, spec
        self._factors = [*vol_factors(quoted.market), *curve_factors(quoted.market)]
        self._widths, self._listed = widths_of(self._factors, spec), listed_quotes(self._factors, spec)
        self.instruments: dict[str, Instrument] = {}

    def _booked(self, wanted: Mapping[Factor, Terms]) -> list[str]:
        """Their names. Two models that want the same terms share the instrument."""
        terms = {f"{name}, {own}": own for each in wanted.values() for name, own in each.items()}
        priced, risks = on_quotes(self._book, terms, GREEKS), Risks(self._book.market)
        for name, factor in zip(terms, wanted):
            trade, is_option = priced.trades.get((priced.book.models[0], name)), factor.kind is not None
            if trade and (size := float(np.linalg.norm(risks.of([trade], is_option)))):
                width = _nearest_width(self._widths, self._factors, factor)
                self.instruments[name] = Instrument(priced.book.positions[name], is_option, width, size)
        if lacking := [f.name for f, name in zip(wanted, terms) if name not in self.instruments and self._listed]:
            text = f"this market cannot price the instrument of {listing(lacking)}, so the hedge does without."
            notes.warn("hedge_left_out", text, "Remove it from hedge.instruments.")
        return [name for name in terms if name in self.instruments]

    def chosen(self, trades: Sequence[TradeResult], hedge: Hedge) -> list[str]:
        """The instruments of one hedge, for a model that gives the trades these Greeks on the first day."""
        if hedge == "none" or self._spec.instruments == []:
            return []
        options: dict[Factor, Terms] = {}
        if hedge == "delta_vega":
            listed = {f: dict(option_terms([f], True)) for f in self._listed if f.kind}
            options = listed if self._listed else _exposed_options(self._book, trades)
        names = self._booked(options)
        ends = [self._book.contracts[trade.product].end for trade in trades]
        end = max([*ends, *(self.instruments[name].position.contract.end for name in names)])
        return names + self._booked(_swaps(self._quoted if self._listed else self._book, end, self._listed))


def notionals(
    instruments: Mapping[str, Instrument],
    priced: Mapping[str, TradeResult],
    trades: Sequence[TradeResult],
    risks: Risks,
    penalty: float,
    lot: float | None,
) -> dict[str, float]:
    """Of the `priced` ones: options against the vega, and then swaps against the delta of both."""
    found, delta = dict[str, float](), risks.of(trades, on_vols=False)
    for is_option in (True, False):
        if names := [name for name in priced if instruments[name].is_option == is_option]:
            matrix = np.array([risks.of([priced[name]], is_option) for name in names]).T
            risk, sizes = risks.of(trades, True) if is_option else delta, [instruments[n].size for n in names]
            amounts = sizing.notionals(matrix, risk, penalty, np.array(sizes))
            amounts = lot * np.round(amounts / lot) if lot else amounts
            found |= dict(zip(names, amounts.tolist()))
            delta = delta + sum(amount * risks.of([priced[name]], False) for name, amount in zip(names, amounts))
    return found
