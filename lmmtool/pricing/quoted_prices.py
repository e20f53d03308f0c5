"""`market.prices`: reading its trades, and booking them to check them and to learn what each can tell."""

from dataclasses import replace

from lmmtool.base import limits, notes
from lmmtool.base.errors import InputError, at
from lmmtool.market.quotes import QuotedPrice
from lmmtool.pricing.book import Book
from lmmtool.products.bond_quotes import settlement
from lmmtool.products.contract import Contract
from lmmtool.products.legs import Booking
from lmmtool.products.position import Position, lifecycle_of
from lmmtool.readers.trade_row import TradeRow
from lmmtool.spec.bonds import BondTerms
from lmmtool.spec.market import PortfolioFile

KEY = ("market", "prices")


def _informs(contract: Contract) -> str:
    if any(len(flow.index) > 1 for flow in contract.coupons):
        return "correlation"
    return "mean_reversion" if contract.right and len(contract.right.useful) > 1 and not contract.rule else ""


def _quoted(row: TradeRow, book: Book) -> QuotedPrice:
    if (terms := row.product) is None:
        raise InputError(row.fault)
    with notes.prefixed(notes.quote(row.name)):
        contract = Position.booked(terms, Booking(book.market, book.grids.cap_period, lifecycle_of(terms))).contract
    price, bid, ask = terms.price, row.bid, row.ask
    if (bid is None) != (ask is None) or (bid is not None and ask is not None and bid > ask):
        raise InputError("it needs both a bid and an ask, the bid being the lower, or neither. Correct them.")
    if isinstance(terms, BondTerms) and terms.clean_price is not None:
        if price is not None:
            raise InputError("it has two prices. Keep its price or its clean_price.")
        price = settlement(contract, terms, book.market).price(terms.clean_price)
    if bid is not None and ask is not None:
        price = (bid + ask) / 2 if price is None else price
        if not bid <= price <= ask:
            raise InputError("its price is not between its bid and its ask. Give all three in money.")
    if price is None:
        raise InputError("it has no price. Give it one, in money, in a column headed price.")
    notional = contract.notional
    if not notional or abs(price) > limits.PRICE_OVER_NOTIONAL * notional:
        raise InputError(f"its price of {price:g} does not suit its notional of {notional:g}. Give both in money.")
    for model in filter(None, [terms.model, *(terms.models or ())]):
        if model not in book.config.models:
            raise InputError(f"there is no model '{model}'. Name one under `models`, or leave the cell blank.")
    return QuotedPrice(row.name, row.place, terms, price, bid, ask, notional, contract.atm, _informs(contract))


def with_prices(book: Book, source: PortfolioFile) -> Book:
    """A faulty row stops the run, since every price would depend on leaving it out."""
    from lmmtool.readers.portfolio import read_portfolio

    with at(*KEY):
        calendars = {book.currency: calendar} if (calendar := book.timeline.calendar) else {}
        rows, quotes = read_portfolio(book.files, source, set(), calendars, are_quotes=True), []
        for row in rows:
            try:
                quotes.append(_quoted(row, book))
            except InputError as error:
                raise InputError(f"{row.place}: {error}") from None
    return replace(book, market=replace(book.market, prices=tuple(quotes)))
