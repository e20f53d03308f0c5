"""One hedge for a whole book, in quoted instruments: options for its vega, then swaps for the delta of both."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np

from lmmtool.base import notes
from lmmtool.base.units import label, whole_months
from lmmtool.config.load import read_product
from lmmtool.market.factors import Factor, curve_factors, vol_factors
from lmmtool.numerics.arrays import Array
from lmmtool.products.ageing import with_dates
from lmmtool.readers.trade_row import TOTAL
from lmmtool.spec.models import MarketModelSpec
from lmmtool.study import runner
from lmmtool.study.book import Book
from lmmtool.study.greeks import Greeks, greeks_of
from lmmtool.study.job_tables import GREEKS
from lmmtool.study.market_tables import Rows
from lmmtool.study.totals import MARKED

Terms = dict[str, dict[str, Any]]  # by name, as a portfolio's row would give them
COLUMNS = ("type", "side", "strike", "start", "end", "expiry", "tenor", "float_period", "notional", "model")
_STANDARD = np.array([1 / 12, 0.25, 0.5, 1, 2, 3, 4, 5, 7, 10, 12, 15, 20, 25, 30, 40, 50])
_MOST_OPTIONS = 200  # beyond this, only standard expiries and tenors
_NEGLIGIBLE = 1e-9  # of the largest risk


def _options(book: Book, factors: Sequence[Factor]) -> Iterator[tuple[str, dict[str, Any]]]:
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
        end: Any = quote.end or max(round(max(own.end for own in book.contracts.values())), 1)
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


def _priced(book: Book, trades: Terms, command: str) -> tuple[Book, dict[str, Greeks]]:
    """On the quotes. An instrument that this market or its grid cannot carry is no candidate."""
    products = {name: read_product(terms) for name, terms in trades.items()}
    hedges = book.varied(products=products, models={"market": MarketModelSpec(type="market")})
    hedges.rows, hedges.uses_marks = dict.fromkeys(trades, "the hedge, line 0"), False
    with notes.collect():
        found = greeks_of(runner.run(hedges, command)) if trades else {}
    return hedges, {name: greeks for (_, name), greeks in found.items()}


def _vector(greeks: Sequence[Greeks], factors: Sequence[Factor]) -> Array:
    return np.array([sum(each.slopes.get(factor, 0.0) for each in greeks) for factor in factors])


def _sized(book: Book, candidates: Terms, command: str, factors: Sequence[Factor], risk: Array) -> Terms:
    """Least squares, with a penalty on the risk that each instrument brings. Tickets below that share are left out."""
    if not risk.any():
        return {}
    priced, greeks = _priced(book, candidates, command)
    slopes = {name: own for name, each in greeks.items() if (own := _vector([each], factors)).any()}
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
        product, contract = priced.products[name], priced.contracts[name]
        product = with_dates(product, calendar, calendar.day(contract.start)) if calendar else product
        terms = {key: label(v) if isinstance(v, float) else v for key, v in product.plain().items()}
        terms |= {"strike": round(contract.atm, 8)} if contract.atm is not None else {}
        trades[name] = terms | {"notional": float(f"{notional:.5g}")}
    return trades


def hedge_tables(book: Book, tables: Mapping[str, Rows]) -> runner.Tables:
    members = set(book.members)
    held = [own for (model, name), own in greeks_of(tables).items() if name in members and book.mark(name) == model]
    vols, quotes = vol_factors(book.market), curve_factors(book.market)
    vega, delta = _vector(held, vols), _vector(held, quotes)
    largest = np.abs(np.append(vega, delta)).max()
    exposed = [factor for factor, size in zip(vols, vega) if abs(size) > _NEGLIGIBLE * largest]
    options = _sized(book, dict(_options(book, exposed)), "vega", vols, vega)
    # What is left is measured by pricing the trades as they are written.
    bought = list(_priced(book, options, GREEKS)[1].values())
    swaps = _sized(book, dict(_swaps(book)), GREEKS, quotes, delta + _vector(bought, quotes))
    bought += _priced(book, swaps, GREEKS)[1].values()

    quoted = next((name for name, spec in book.config.models.items() if spec.type == "market"), None)
    mark = {"model": quoted if book.is_marked else None}
    rows = [dict.fromkeys(COLUMNS) | {"name": name} | terms | mark for name, terms in (options | swaps).items()]
    residuals = []
    for risk, factors, before in (("vega", vols, vega), ("delta", quotes, delta)):
        after = before + _vector(bought, factors)
        row = {"model": MARKED if book.is_marked else book.models[0], "product": TOTAL, "risk": risk}
        sizes = {"before": np.abs(before).sum(), "after": np.abs(after).sum()}
        residuals.append(row | sizes | {"net_before": before.sum(), "net_after": after.sum()})
    return {"book_hedge": rows, "hedge_residuals": residuals}
