"""From a config and its files to a `Desk`."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple

from lmmtool.base import notes
from lmmtool.base.errors import InputError, at, listing, nearest
from lmmtool.base.notes import Rejection
from lmmtool.config.load import Source
from lmmtool.config.slips import warn_of_inverted_spots
from lmmtool.dates.calendar import Calendar
from lmmtool.market.fx import Fx
from lmmtool.pricing.book import Book
from lmmtool.pricing.desk import Desk, in_market
from lmmtool.pricing.quoted_prices import with_prices
from lmmtool.pricing.tenor import timeline_of
from lmmtool.readers.market.load import load_market
from lmmtool.readers.tables.cells import Files
from lmmtool.spec.config import Config
from lmmtool.spec.products import AnyProduct

_GROUPS = ("book", "desk")  # what totals are grouped by, unless the config says


def _chosen(wanted: Sequence[str], known: Sequence[str], what: str) -> list[str]:
    for name in set(wanted) - set(known):
        raise InputError(f"--{what} {name}: there is no such {what}. {nearest(name, known)}")
    chosen = set(wanted or known)
    return [name for name in known if name in chosen]


def _is_to_come(day: date, config: Config, name: str) -> bool:
    """So one portfolio file serves for two days, and the later one shows the trade as new."""
    if config.asof is None or day <= config.asof:
        return False
    with notes.prefixed(notes.product(name)):
        text = f"its trade_date, {day}, is after market.asof, so it is not in this day's book."
        notes.warn("not_yet_traded", text, "If it is held already, correct that date.")
    return True


def _currency_of(product: AnyProduct, config: Config) -> str:
    """Under `market`, a trade in another currency is turned away when it is booked."""
    known = list(config.by_currency)
    if not config.markets or (len(known) == 1 and product.currency is None):
        return known[0]
    if product.currency is None:
        raise InputError(f"it has no currency, and there are markets in {listing(known)}. Give it one of those.")
    if product.currency not in known:
        raise InputError(f"it is in {product.currency}, which has no market. Add one under `markets`.")
    return product.currency


class _Trades(NamedTuple):
    products: dict[str, AnyProduct]
    places: dict[str, str]
    currencies: dict[str, str]
    unreadable: list[Rejection]


def _trades(config: Config, files: Files, calendars: Mapping[str, Calendar]) -> _Trades:
    found = _Trades(dict(config.products), {}, {}, [])
    for name, terms in config.products.items():
        with at("products", name):
            found.currencies[name] = _currency_of(terms, config)
    for portfolio in config.portfolios:
        from lmmtool.readers.portfolio import read_portfolio

        with at("portfolio"):
            rows = read_portfolio(files, portfolio, set(found.products), calendars, config.risk.group_by or _GROUPS)
        for name, place, product, fault, *_ in rows:
            try:
                if product is None:
                    raise InputError(fault)
                if (mark := product.model) is not None and mark not in config.models:
                    raise InputError(f"there is no model '{mark}'. {nearest(mark, config.models)}")
                found.currencies[name] = _currency_of(product, config)
                found.products[name], found.places[name] = product, place
            except InputError as error:
                found.unreadable.append(Rejection(name, place, None, str(error)))
    return found


def load_desk(
    source: Source,
    files: Files | None = None,
    models: Sequence[str] = (),
    chosen: Sequence[str] = (),
    only: str | None = None,
) -> Desk:
    """With only these models and products, if any are named, and `only` that currency's book."""
    config, files, timelines = source.config, files or Files(source.folder), {}
    files.contents.update(source.tables)
    warn_of_inverted_spots(config.fx)
    for currency, spec in config.by_currency.items():
        with notes.collect() if only not in (None, currency) else in_market(config, None if only else currency):
            timelines[currency] = timeline_of(config, spec)
    calendars = {currency: each.calendar for currency, each in timelines.items() if each.calendar}
    products, places, currencies, unreadable = _trades(config, files, calendars)
    known, groups = list(products), config.risk.group_by
    for name in known:
        if (day := products[name].trade_date) and _is_to_come(day, config, name):
            del products[name]
            places.pop(name, None)
    labels = {key for product in products.values() for key in product.groups}
    for key in (key for key in groups if key not in labels):
        raise InputError(f"no trade has a column or label '{key}'. Add it, or remove it here.", ("risk", "group_by"))
    names, wanted = _chosen(models, list(config.models), "model"), _chosen(chosen, known, "product")

    def book_in(currency: str) -> Book:
        own, spec = {n: each for n, each in products.items() if currencies[n] == currency}, config.by_currency[currency]
        book = Book(
            source=source,
            files=files,
            config=config,
            currency=currency,
            products=own,
            places={name: place for name, place in places.items() if name in own},
            unreadable=unreadable,
            groupings=groups or [key for key in _GROUPS if key in labels],
            models=names,
            chosen=[name for name in wanted if name in own],
            default_model=next(iter(names), ""),
            uses_marks=not models,
            has_marks=any(product.model for product in products.values()),
            has_portfolio=bool(places),
            market=load_market(spec, timelines[currency], files),
        )
        return with_prices(book, spec.prices) if spec.prices else book

    books = {}
    for currency in (currency for currency in timelines if only in (None, currency)):
        with in_market(config, None if only else currency):
            books[currency] = book_in(currency)
    return Desk(books, Fx(config.reporting, config.fx), known)


def load_book(
    source: Source,
    files: Files | None = None,
    models: Sequence[str] = (),
    chosen: Sequence[str] = (),
    currency: str | None = None,
) -> Book:
    """That currency's, or the first market's."""
    if currency not in (None, *source.config.by_currency):
        raise InputError(f"it takes away the market in {currency}. Keep the same currencies.")
    return load_desk(source, files, models, chosen, currency).first
