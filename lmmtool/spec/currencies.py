"""Currencies' codes, and the FX spots that join them."""

import re
from collections.abc import Collection
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from lmmtool.base import limits
from lmmtool.spec.values import Name, Number, within


def _code(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z]{3}", text):
        raise ValueError(f"'{text}' is no currency. Give its three letters, as in EUR")
    return text.upper()


def pair_of(text: str) -> str | None:
    """EURUSD, from that or from EUR/USD."""
    match = re.fullmatch(r"(?:FX[ /-]?)?([A-Z]{3})[ /-]?([A-Z]{3})(?: CURNCY)?", text.strip().upper())
    return match[1] + match[2] if match and match[1] != match[2] else None


def inverse(pair: str) -> str:
    return pair[3:] + pair[:3]


def _by_pair(values: dict[str, float]) -> dict[str, float]:
    found: dict[str, float] = {}
    for text, value in values.items():
        if (pair := pair_of(text)) is None:
            raise ValueError(f"'{text}' is no pair of currencies. Write it as EURUSD, the dollars that a euro costs")
        if pair in found or inverse(pair) in found:
            raise ValueError(f"{pair} is given twice. Remove one")
        found[pair] = value
    return found


def routes(pairs: Collection[str], reporting: str) -> dict[str, dict[str, int]]:
    """For each currency that the pairs join to the reporting one, the power of each spot in what a unit is worth."""
    found: dict[str, dict[str, int]] = {reporting: {}}
    left = list(pairs)
    while pair := next((pair for pair in left if pair[:3] in found or pair[3:] in found), None):
        left.remove(pair)
        base, terms = pair[:3], pair[3:]
        if base in found and terms in found:
            raise ValueError(f"{pair} follows from the other pairs, and could disagree with them. Remove it")
        known, new, power = (base, terms, -1) if base in found else (terms, base, 1)
        found[new] = found[known] | {pair: power}
    return found


def _no_level(value: Any) -> Any:
    if re.fullmatch(r"\+?\d*\.?\d+", str(value)) and float(value) > 0.5:
        raise ValueError(f"{value} could be a level. Write a move as 10%, or a level as set: {{fx.EURUSD: {value}}}")
    return value


Currency = Annotated[Name, AfterValidator(_code)]
_PAIRS = Field(max_length=limits.CURRENCIES), AfterValidator(_by_pair)
Spots = Annotated[dict[Name, Annotated[Number, within(1e-6, 1e6)]], *_PAIRS]
SpotMoves = Annotated[
    dict[Name, Annotated[Number, within(-0.99, 10, ", as in -10%"), BeforeValidator(_no_level)]], *_PAIRS
]
