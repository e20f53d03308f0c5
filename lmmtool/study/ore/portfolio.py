from lmmtool.market.calendar import Calendar
from lmmtool.market.tables.cells import Files
from lmmtool.spec.market import PortfolioFile
from lmmtool.study.trade_row import TradeRow


def is_xml(data: bytes) -> bool:
    return False


def read_ore_portfolio(
    files: Files, source: PortfolioFile, taken: set[str], calendar: Calendar | None
) -> list[TradeRow]:
    return []
