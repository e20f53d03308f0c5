"""From a config and its files to a `Book`."""

from collections.abc import Sequence
from datetime import date

from lmmtool.base import notes
from lmmtool.base.errors import InputError, at, nearest
from lmmtool.base.notes import Rejection
from lmmtool.config.load import Source
from lmmtool.pricing.book import Book
from lmmtool.pricing.quoted_prices import with_prices
from lmmtool.pricing.tenor import timeline_of
from lmmtool.readers.market.load import load_market
from lmmtool.readers.tables.cells import Files
from lmmtool.spec.config import Config

_GROUPS = ("book", "desk")  # what totals are grouped by, unless the config says


def _chosen(wanted: Sequence[str], known: Sequence[str], what: str) -> list[str]:
    for name in set(wanted) - set(known):
        raise InputError(f"--{what} {name}: there is no such {what}. {nearest(name, known)}")
    chosen = set(wanted or known)
    return [name for name in known if name in chosen]


def _is_to_come(day: date, config: Config, name: str) -> bool:
    """So one portfolio file serves for two days, and the later one shows the trade as new."""
    if config.market.asof is None or day <= config.market.asof:
        return False
    with notes.prefixed(notes.product(name)):
        text = f"its trade_date, {day}, is after market.asof, so it is not in this day's book."
        notes.warn("not_yet_traded", text, "If it is held already, correct that date.")
    return True


def load_book(
    source: Source, files: Files | None = None, models: Sequence[str] = (), chosen: Sequence[str] = ()
) -> Book:
    """With only these models and products, if any are named."""
    config, files = source.config, files or Files(source.folder)
    timeline, groups = timeline_of(config), config.risk.group_by
    products, places, unreadable = dict(config.products), {}, []
    for portfolio in config.portfolios:
        from lmmtool.readers.portfolio import read_portfolio

        with at("portfolio"):
            rows = read_portfolio(files, portfolio, set(products), timeline.calendar, groups or _GROUPS)
        for name, place, product, fault, *_ in rows:
            if product is None:
                unreadable.append(Rejection(name, place, None, fault))
            elif (mark := product.model) is not None and mark not in config.models:
                unreadable.append(
                    Rejection(name, place, None, f"there is no model '{mark}'. {nearest(mark, config.models)}")
                )
            else:
                products[name], places[name] = product, place
    known = list(products)
    for name in known:
        if (day := products[name].trade_date) and _is_to_come(day, config, name):
            del products[name]
            places.pop(name, None)
    labels = {key for product in products.values() for key in product.labels}
    for key in (key for key in groups if key not in labels):
        raise InputError(f"no trade has a column or label '{key}'. Add it, or remove it here.", ("risk", "group_by"))
    names = _chosen(models, list(config.models), "model")
    book = Book(
        source=source,
        files=files,
        config=config,
        products=products,
        places=places,
        unreadable=unreadable,
        groupings=groups or [key for key in _GROUPS if key in labels],
        models=names,
        chosen=[name for name in _chosen(chosen, known, "product") if name in products],
        default_model=next(iter(names), ""),
        uses_marks=not models,
        market=load_market(config.market, timeline, files),
    )
    return with_prices(book, config.market.prices) if config.market.prices else book
