"""The quotes that a curve's configuration lists, and the files that are made of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from math import log
from typing import Any, NamedTuple

from lmmtool.base.errors import InputError
from lmmtool.base.units import Time, date_readings, parse_date, parse_period
from lmmtool.dates.calendar import accrual
from lmmtool.readers.ore import values
from lmmtool.readers.ore.tree import Element
from lmmtool.readers.ore_setup.files import SetUp

_MONTHS = {"Annual": 12, "A": 12, "Semiannual": 6, "S": 6, "Quarterly": 3, "Q": 3, "Bimonthly": 2, "Monthly": 1, "M": 1}
_PERIODS = _MONTHS | {"Once": 720, "Z": 720}
_COMPOUNDING = _PERIODS | {"Weekly": 12 / 52, "W": 12 / 52, "Daily": 12 / 365, "D": 12 / 365}

# What a convention may state that a quote's key or its index gives, or that ORE's curves ignore too.
_IDLE = {
    "Deposit": ("SettlementDays", "Index", "Calendar", "Convention", "EOM", "DayCounter"),
    "Future": ("Calendar", "OvernightIndexTenor"),
    "OIS": ("FixedPaymentConvention", "FixedCalendar", "RateCutoff"),
    "AverageOIS": ("FixedCalendar", "FixedConvention", "FixedPaymentConvention", "RateCutoff"),
    "Zero": ("TenorBased", "DayCounter", "Compounding", "CompoundingFrequency"),
    "FX": ("SourceCurrency", "TargetCurrency", "SpotRelative"),
}


class Quote(NamedTuple):
    pillar: date
    value: float  # for a future, its price
    tenor: str = ""
    start: date | None = None
    end: date | None = None


@dataclass
class Piece:
    """One of a curve's files."""

    options: dict[str, Any]
    quotes: list[Quote]

    @property
    def text(self) -> str:
        is_price = self.options["instrument"].startswith("future")
        rows = [
            (
                each.tenor,
                str(each.start or ""),
                str(each.end or ""),
                f"{each.value:.12g}" if is_price else f"{100 * each.value:.12g}%",
            )
            for each in self.quotes
        ]
        used = [n for n in range(4) if any(row[n] for row in rows)]
        return "".join(
            ",".join(row[n] for n in used) + "\n" for row in [("tenor", "start", "maturity", "quote"), *rows]
        )


def listed_quotes(setup: SetUp, segment: Element) -> Iterator[tuple[list[str], float]]:
    """The parts of each one's key, and its value."""
    for item in segment.items("Quotes", "Quote"):
        found = setup.matching(item.text)
        if not found and not ((optional := item.attribute("optional")) and values.flag(optional)):
            raise InputError(f"the market data has no {item.text}. Add it, or mark it as optional.")
        yield from ((key.split("/"), value) for key, value in found.items())


def time_of(part: str) -> Time:
    try:
        return parse_date(part, "dmy") if date_readings(part) else parse_period(part)
    except ValueError as error:
        raise InputError(f"a quote's key cannot be read: {error}.") from None


def years_of(part: str) -> float:
    if isinstance(time := time_of(part), date):
        raise InputError(f"a quote's key has the date {part} in place of a period. Quote it by tenor.")
    return time


def period_of(part: str) -> values.Period:
    return values.period(Element("Quote", 0, text=part))


def frequency(element: Element) -> float:
    return element.choice(_PERIODS) / 12


def log_growth(terms: Element, rate: float, start: date, end: date) -> float:
    """At a zero rate, under ORE's convention for it."""
    time = accrual(terms.get("DayCounter", values.day_count, "ACT/365F"), start, end)
    period = terms.get("CompoundingFrequency", lambda each: each.choice(_COMPOUNDING) / 12, 1.0)
    periods = {"Continuous": 0.0, "Simple": time, "Compounded": period, "SimpleThenCompounded": min(time, period)}
    period = terms.get("Compounding", lambda each: each.choice(periods), 0.0)
    if rate * period <= -1:
        raise InputError(f"a zero rate of {rate:g} gives no discount factor. Write it as a decimal.")
    return time / period * log(1 + rate * period) if period else rate * time


def without_overlaps(segments: Sequence[tuple[Element, list[Piece]]]) -> list[Piece]:
    """Within a segment, one quote stays of each pillar. Between two, the lower priority gives way."""
    for data, pieces in segments:
        quotes = [quote for piece in pieces for quote in piece.quotes]
        order = quotes[:: -1 if data.text_of("DuplicatePillarPolicy") == "KeepFirst" else 1]
        kept = {id(quote) for quote in {quote.pillar: quote for quote in order}.values()}
        for piece in pieces:
            piece.quotes = [quote for quote in piece.quotes if id(quote) in kept]
    pillars = [[quote.pillar.toordinal() for piece in pieces for quote in piece.quotes] for _, pieces in segments]
    ranks, gaps = (
        [data.get(tag, values.number, usual) for data, _ in segments]
        for tag, usual in (("Priority", 0.0), ("MinDistance", 1.0))
    )
    for n, (_, pieces) in enumerate(segments):
        before = n > 0 and ranks[n - 1] < ranks[n] and pillars[n - 1]
        after = n + 1 < len(segments) and ranks[n + 1] < ranks[n] and pillars[n + 1]
        first, last = (
            max(before) + gaps[n - 1] if before else 0,
            min(after) - gaps[n] if after else date.max.toordinal(),
        )
        for piece in pieces:
            piece.quotes = [quote for quote in piece.quotes if first <= quote.pillar.toordinal() <= last]
    return [piece for _, pieces in segments for piece in pieces if piece.quotes]


def ignored(terms: Element) -> list[str]:
    """Of a convention that has been read."""
    tags = terms.unread(*_IDLE.get(terms.tag, ()))
    return [f"<{tag}> of the convention {terms.text_of('Id')} is ignored" for tag in tags]
