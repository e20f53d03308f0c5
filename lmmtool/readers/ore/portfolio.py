"""Trades from the portfolio XML of the Open Source Risk Engine. docs/ore-portfolios.md says what is read."""

from lmmtool.base import limits, notes
from lmmtool.base.errors import InputError
from lmmtool.config.load import read_product
from lmmtool.dates.calendar import Calendar
from lmmtool.readers.ore.trades import product_of
from lmmtool.readers.ore.tree import Element, parse
from lmmtool.readers.tables.cells import Files
from lmmtool.readers.trade_row import TradeRow
from lmmtool.spec.market import PortfolioFile

_PADDING = b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"  # byte order marks, the other bytes of wide characters, and blanks


def is_xml(data: bytes) -> bool:
    return data.lstrip(_PADDING).startswith(b"<")


def read_ore_portfolio(
    files: Files, source: PortfolioFile, taken: set[str], calendar: Calendar | None
) -> list[TradeRow]:
    name = source.file
    if options := [key for key, value in source if value and key != "file"]:
        raise InputError(f"{name} is XML, and `{options[0]}` applies only to a table. Remove it.")
    root = parse(files.read(name), name)
    if root.tag != "Portfolio":
        raise InputError(
            f"{name}, line {root.line}: it starts with <{root.tag}>, not <Portfolio>. Name ORE's portfolio file."
        )
    if not 0 < len(root.children) <= limits.TRADES:
        raise InputError(f"{name} has {len(root.children):,} trades. Give from 1 to the limit of {limits.TRADES:,}.")
    if calendar is None:
        raise InputError(f"the trades in {name} have dates, which need a dated market. Add asof and conventions.")
    return [_row(trade, f"{name}, line {trade.line}", taken, calendar) for trade in root.children]


def _row(trade: Element, place: str, taken: set[str], calendar: Calendar) -> TradeRow:
    given = trade.attribute("id")
    name = given.text if given else f"line {trade.line}"
    try:
        if trade.tag != "Trade":
            trade.reject("is not a <Trade>", "Rename or remove it")
        if not given:
            trade.reject("has no id", 'Name it, as in <Trade id="swap_1">')
        if name in taken:
            given.refuse_value("which is taken", "Give each trade its own")
        taken.add(name)
        with notes.prefixed(notes.product(name)):
            return TradeRow(name, place, read_product(product_of(trade, calendar)))
    except InputError as error:
        key = ".".join(map(str, error.key))
        return TradeRow(name, place, None, f"{key}: {error}" if key else str(error))
