"""A trade's market, and the indices that it pays."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from lmmtool.base.units import whole_months
from lmmtool.dates.calendar import Calendar
from lmmtool.dates.conventions import Conventions
from lmmtool.market.index_names import family_and_term, index_calendar, index_name, is_own_family
from lmmtool.readers.ore.tree import Element

_REMEDY = "Price the trade on a market with those conventions"


def market_of(trade: Element, markets: Mapping[str, Calendar]) -> Calendar:
    """By the currency of its legs."""
    named = [
        each for leg in list(trade.within("LegData")) or [trade] for each in leg.children if each.tag == "Currency"
    ]
    for other in (each for each in named if each.text != named[0].text):
        other.refuse_value(f"and another leg is in {named[0].text}", "No model has FX dynamics, so leave the trade out")
    if named and len(markets) > 1 and named[0].text not in markets:
        named[0].refuse_value("which has no market", "Add one under `markets`")
    return markets.get(named[0].text if named else "") or next(iter(markets.values()))


def require_currency(element: Element, conventions: Conventions) -> None:
    if element.text != conventions.currency:
        element.refuse_value(f"and the market is in {conventions.currency}", _REMEDY)


class Index(NamedTuple):
    days: Calendar  # with its conventions
    months: int | None  # None for an overnight rate
    other: str | None  # its name, if it is not the market's, nor another term of that


def our_name(text: str) -> str:
    """Of one of ORE's indices, such as EUR-EURIBOR-6M, within its currency."""
    return index_name(re.sub(r"-1Y$", "-12M", text), text[:3])


def index_of(element: Element, market: Calendar) -> Index:
    conventions, name = market.conventions, our_name(element.text)
    term = family_and_term(name)[1]
    months = whole_months(term) if term else None
    if element.text.startswith(f"{conventions.currency}-") and bool(term) == bool(months):
        if is_own_family(name, conventions) and bool(term) != conventions.overnight:
            return Index(market, months, None)
        if days := index_calendar(market, name):
            return Index(days, months, name)
    element.refuse_value(f"which is no index that lmmtool has in {conventions.currency}", "Leave the trade out")


def swap_tenor_of(element: Element, conventions: Conventions) -> str:
    if not (match := re.fullmatch(rf"{re.escape(conventions.currency)}-CMS(?:-\w+)?-(\d{{1,2}}Y)", element.text)):
        element.refuse_value(f"which is no swap rate in {conventions.currency}", "Write it as EUR-CMS-10Y")
    return match[1]
