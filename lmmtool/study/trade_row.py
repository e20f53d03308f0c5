"""One trade of a portfolio file, read or rejected."""

from typing import NamedTuple

from lmmtool.spec.products import AnyProduct


class TradeRow(NamedTuple):
    name: str
    place: str  # its file, and last its line
    product: AnyProduct | None
    fault: str = ""
