"""Labels that name a curve quote in one cell: OIS/1Y, 10Y swap, or a vendor's ticker."""

import re
from typing import NamedTuple

from lmmtool.readers.tables.words import is_time, two_periods

_INSTRUMENTS = {
    "deposit": "deposit deposits depo dep cash mm cashrates moneymarket",
    "fra": "fra fras serialfras contiguousfras",
    "future": "future futures fut future3m 3mfuture sr3 contiguousfutures serialfutures",
    "future_1m": "future1m 1mfuture sr1",
    "ois": "ois oisswap overnightindexswap",
    "swap": "swap swaps irs par swaprates",
    "basis": "basis basisswap tenorbasis",
    "zero": "zero zerorate",
    "zero_spread": "zerospread",
}
INSTRUMENTS = {word: name for name, words in _INSTRUMENTS.items() for word in words.split()}
# The roots of Bloomberg's and Refinitiv's swap rates.
_ROOTS = {
    "USD-SOFR": "USOSFR USDSROIS", "USD-FEDFUNDS": "USSO", "USD-LIBOR3M": "USSW USSWAP", "EUR-ESTR": "EESWE EUREST",
    "EUR-EONIA": "EUSWE", "EUR-EURIBOR6M": "EUSA EURAB6E", "GBP-SONIA": "BPSWS", "GBP-LIBOR6M": "BPSW",
    "CHF-SARON": "SFSNT", "JPY-TONA": "JYSO", "CAD-CORRA": "CDSO", "AUD-AONIA": "ADSO",
}  # fmt: skip
_INDICES = {root: index for index, roots in _ROOTS.items() for root in roots.split()}
_TICKER = re.compile(rf"({'|'.join(sorted(_INDICES, key=len, reverse=True))})(\w+)(=\w*|( \w+)? CURNCY)?")
_MONTHS = "ABCDEFGHIJK"
_APART = r"[\s/_:-]+"


class Label(NamedTuple):
    instrument: str
    tenor: str
    rate: str | None = None  # its index with its currency, as in USD-SOFR


def _ticker_tenor(code: str, is_refinitiv: bool) -> str | None:
    """Bloomberg writes years as digits, months as letters, and weeks with a Z: 1F is 18 months."""
    if is_refinitiv:
        return code if is_time(code) and not code.isdigit() else None
    if not (match := re.fullmatch(r"(\d{0,2})([A-KZ]?)", code)):
        return None
    count = int(match[1] or 0)
    return f"{count}W" if match[2] == "Z" else f"{12 * count + (_MONTHS.find(match[2]) + 1 if match[2] else 0)}M"


def label_of(cell: str) -> Label | None:
    if ticker := _TICKER.fullmatch(cell.upper()):
        index, tenor = _INDICES[ticker[1]], _ticker_tenor(ticker[2], "=" in cell)
        return Label("swap" if "IBOR" in index else "ois", tenor, index) if tenor else None
    for pattern in (rf"(?P<word>[a-z]+){_APART}(?P<tenor>.+)", rf"(?P<tenor>.+?){_APART}(?P<word>[a-z]+)"):
        match = re.fullmatch(pattern, cell[:60], re.IGNORECASE)
        instrument, tenor = (INSTRUMENTS.get(match["word"].lower(), ""), match["tenor"]) if match else ("", "")
        is_term = is_time(tenor) or two_periods(tenor) or tenor.upper() in ("ON", "O/N")
        if instrument and is_term and not instrument.startswith("future"):
            return Label(instrument, tenor)
    return None
