"""Whether a trade's currency and index are the market's."""

import re

from lmmtool.base.units import whole_months
from lmmtool.dates.conventions import Conventions
from lmmtool.readers.ore.tree import Element

_ORE_NAMES = {"ESTR": "ESTER", "TONA": "TONAR"}
_REMEDY = "Price the trade on a market with those conventions"


def require_currency(element: Element, conventions: Conventions) -> None:
    if element.text != conventions.currency:
        element.refuse_value(f"and the market is in {conventions.currency}", _REMEDY)


def _family(name: str) -> str:
    return _ORE_NAMES.get(name.upper(), name.upper())


def index_months(element: Element, conventions: Conventions) -> int | None:
    """The tenor of a term rate of the market's family, or None for the market's overnight rate."""
    currency = conventions.currency
    family = _family(re.sub(r"[-_ ]?\d+[DMY]$", "", conventions.index.removeprefix(f"{currency}-")))
    match = re.fullmatch(r"(\w+)-(\w+)(?:-1D|-ON|-([1-9]\d?)([MY]))?", element.text)
    if not match or (match[1], _family(match[2])) != (currency, family) or bool(match[3]) == conventions.overnight:
        tenor = "" if conventions.overnight else f"-{whole_months(conventions.float_period)}M"
        element.refuse_value(f"and the market's index is {currency}-{family}{tenor}", _REMEDY)
    return int(match[3]) * (12 if match[4] == "Y" else 1) if match[3] else None
