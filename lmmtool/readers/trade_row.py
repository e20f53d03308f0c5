"""One trade of a portfolio file, read or rejected."""

from typing import NamedTuple

from lmmtool.spec.products import AnyProduct

TOTAL = "TOTAL"  # the name of a book's own rows, which no trade may take


class TradeRow(NamedTuple):
    name: str
    place: str  # its file, and last its line
    product: AnyProduct | None
    fault: str = ""
    bid: float | None = None  # of a quoted price, as is the next
    ask: float | None = None
