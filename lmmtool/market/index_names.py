"""The many spellings of an index: SOFR, USD-SOFR, EUR-EURIBOR-6M, EUR006M Index, CMS10Y. And its conventions."""

import re
from dataclasses import replace
from functools import lru_cache

from lmmtool.base.units import parse_period
from lmmtool.dates.calendar import Calendar
from lmmtool.dates.conventions import PRESETS, Conventions

_CURRENCY = re.compile(r"(USD|EUR(?!IBOR|O)|GBP|CHF|JPY|AUD|CAD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|SGD|HKD|ZAR|MXN|CNY)(?=.)")
_ALIASES = {
    "ESTER": "ESTR", "EUROSTR": "ESTR", "ESTRON": "ESTR", "STR": "ESTR", "TONAR": "TONA", "MUTKCALM": "TONA",
    "EFFR": "FEDFUNDS", "DFF": "FEDFUNDS", "FEDL01": "FEDFUNDS", "FEDFUND": "FEDFUNDS", "SOFRRATE": "SOFR",
    "SONIO": "SONIA", "SONION": "SONIA", "IUDSOIA": "SONIA", "SRFXON3": "SARON",
}  # fmt: skip
OVERNIGHT = (
    "SOFR", "ESTR", "SONIA", "SARON", "TONA", "FEDFUNDS", "EONIA", "OBFR", "TGCR", "BGCR", "CORRA", "AONIA", "SWESTR",
    "NOWA",
)  # fmt: skip
_TICKERS = {"EUR": "EUR-EURIBOR", "US0": "USD-LIBOR", "BP0": "GBP-LIBOR"}


@lru_cache(4096)
def index_name(text: str, currency: str) -> str:
    """One spelling for each index, as the presets have it. That of another currency keeps its prefix."""
    word = re.sub(r"\s+INDEX$|=$", "", text.upper().replace("\u20ac", "E"))
    if ticker := re.fullmatch(r"(EUR|US0|BP0)0+(\d+[MW])", word):
        word = _TICKERS[ticker[1]] + ticker[2]
    word = re.sub(r"[\W_]", "", word)
    prefix = match[1] if (match := _CURRENCY.match(word)) else ""
    word = re.sub(r"^(\d+[MWY])(\D+)$", r"\2\1", word.removeprefix(prefix))
    if (bare := re.sub(r"(1D|ON|OIS)$", "", word)) in (*OVERNIGHT, *_ALIASES):
        word = bare
    word = _ALIASES.get(word, word)
    return word if prefix in ("", currency.upper()) else f"{prefix}-{word}"


def swap_tenor(name: str) -> float | None:
    """Of a swap rate's name, as `index_name` gives it."""
    match = re.fullmatch(r"CMS(\d+[YM])", name)
    return parse_period(match[1]) if match else None


def family_and_term(name: str) -> tuple[str, float | None]:
    """EURIBOR and 0.5, of EURIBOR6M."""
    match = re.fullmatch(r"(.*?)(\d+[MWY])", name)
    return (match[1], parse_period(match[2])) if match else (name, None)


def is_index(name: str) -> bool:
    """Whether this is surely the name of a rate, and not just any header."""
    family, term = family_and_term(name.rpartition("-")[2])
    return family in OVERNIGHT or (term is not None and bool(re.search(r"IBOR|CMS|SOFR", family)))


@lru_cache(1024)
def index_conventions(name: str, currency: str) -> Conventions | None:
    """Of an index that a preset has, or another term of one. `name` is as `index_name` spells it."""
    family, term = family_and_term(name)
    presets = [preset for preset in PRESETS.values() if preset.currency == currency]
    for preset in presets:
        if preset.index == name or (term and not preset.overnight and family_and_term(preset.index)[0] == family):
            return replace(preset, index=name, float_period=term, cap_period=term) if term else preset
    for preset in (preset for preset in presets if preset.overnight_index == name):
        count, lag = preset.ois_day_count or preset.float_day_count, preset.ois_payment_lag
        return Conventions(currency, name, name, preset.calendar, preset.spot_lag, lag, lag, count, count)
    return None


def is_own_family(name: str, conventions: Conventions) -> bool:
    """Whether it is the market's index, or another term of that."""
    own = index_name(conventions.index, conventions.currency)
    (family, term), (own_family, own_term) = family_and_term(name), family_and_term(own)
    return name == own or bool(term and family == own_family and (own_term or not conventions.overnight))


@lru_cache(1024)
def index_calendar(market: Calendar, name: str) -> Calendar | None:
    """The days and ways of another index in the market's currency."""
    conventions = index_conventions(name, market.conventions.currency)
    return Calendar(market.asof, replace(conventions, holidays=market.conventions.holidays)) if conventions else None
