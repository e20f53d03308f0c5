"""Trades from the portfolio XML of the Open Source Risk Engine. docs/ore-portfolios.md says what is read."""

from collections.abc import Mapping

from lmmtool.base import limits, notes
from lmmtool.base.errors import InputError
from lmmtool.config.load import read_product
from lmmtool.dates.calendar import Calendar
from lmmtool.readers.ore.trades import product_of
from lmmtool.readers.ore.tree import Element, root_of
from lmmtool.readers.tables.cells import Files
from lmmtool.readers.trade_row import TradeRow
from lmmtool.spec.market import PortfolioFile

_OWN_OPTIONS = ("file", "terms", "leave_out", "reference_data")
_PADDING = b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"  # byte order marks, the other bytes of wide characters, and blanks


def is_xml(data: bytes) -> bool:
    return data.lstrip(_PADDING).startswith(b"<")


def read_ore_portfolio(
    files: Files, source: PortfolioFile, taken: set[str], calendars: Mapping[str, Calendar]
) -> list[TradeRow]:
    name = source.file
    if options := [key for key, value in source if value and key not in _OWN_OPTIONS]:
        raise InputError(f"{name} is XML, and `{options[0]}` applies only to a table. Remove it.")
    root = root_of(files.read(name), name, "Portfolio")
    if not root.children:
        raise InputError(f"{name} has 0 trades. Give from 1 to the limit of {limits.TRADES:,}.")
    if not calendars:
        raise InputError(f"the trades in {name} have dates, which need a dated market. Add asof and conventions.")
    references = read_references(files, source.reference_data.file) if source.reference_data else {}

    def row(trade: Element) -> TradeRow:
        given, place = trade.attribute("id"), f"{name}, line {trade.line}"
        known_as = given.text if given else f"line {trade.line}"
        try:
            if trade.tag != "Trade":
                trade.reject("is not a <Trade>", "Rename or remove it")
            if not given:
                trade.reject("has no id", 'Name it, as in <Trade id="swap_1">')
            if known_as in taken:
                given.refuse_value("which is taken", "Give each trade its own")
            taken.add(known_as)
            terms = source.terms.get(known_as, {})
            with notes.prefixed(notes.product(known_as)):
                product = product_of(trade, calendars, references, "discount_spread" in terms)
                return TradeRow(known_as, place, read_product(product | terms))
        except InputError as error:
            key = ".".join(map(str, error.key))
            return TradeRow(known_as, place, None, f"{key}: {error}" if key else str(error))

    return list(map(row, root.children))


def read_references(files: Files, name: str) -> dict[str, Element]:
    """Each bond's terms, by its security's id."""
    data = root_of(files.read(name), name, "ReferenceData").every("ReferenceDatum")
    kinds = ("BondReferenceData", "CallableBondReferenceData")
    return {each.attributes.get("id", ""): terms for each in reversed(data) for terms in each.within(*kinds)}
