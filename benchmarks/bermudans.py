"""A made-up book of annual SOFR Bermudans on broken dates, on the illustrative market."""

import random
from typing import NamedTuple

import QuantLib as ql

from benchmarks.commands import Config
from benchmarks.peers import ROOT

MARKET = ROOT / "market_data" / "illustrative-sofr"
TODAY = "2026-03-17"
MEAN_REVERSION = 0.03
VOLATILITY = 0.01  # where it is not fitted
QUARTERS = 120  # at which an exposure is reported
NOTIONAL = 10_000_000
TERMS = (5, 10, 15, 20, 25)  # in turn, so that every five trades are a fair sample of the book
_SEED = 1
_CALENDAR = ql.UnitedStates(ql.UnitedStates.SOFR)


class Bermudan(NamedTuple):
    name: str
    payer: bool
    strike: float
    start: str
    end: str
    exercises: list[str]  # two business days before each period


def bermudans(count: int) -> list[Bermudan]:
    draw, book = random.Random(_SEED), []
    for n in range(count):
        # Clear of month ends, where the two tools' rules for rolling dates would have to be matched.
        day = ql.Date(draw.randint(1, 20), 6, 2026) + ql.Period(draw.randrange(30), ql.Months)
        start, years = _CALENDAR.adjust(day), TERMS[n % len(TERMS)]
        dates = [start + ql.Period(year, ql.Years) for year in range(years + 1)]
        notices = [_CALENDAR.advance(_CALENDAR.adjust(date), -2, ql.Days).ISO() for date in dates[:-1]]
        strike = draw.randrange(300, 470) / 10_000
        book.append(Bermudan(f"b{n}", draw.random() < 0.5, strike, start.ISO(), dates[-1].ISO(), notices))
    return book


def book_config(book: list[Bermudan]) -> Config:
    """Each trade has its own Hull-White model, fitted to its co-terminals at its strike."""
    calibrate = {"to": ["coterminals"], "strike": "deal"}
    return {
        "version": 1,
        "market": {
            "asof": TODAY,
            "conventions": "USD-SOFR",
            "curve": {"quotes": str(MARKET / "curve.csv")},
            "swaptions": {"file": str(MARKET / "swaptions.csv"), "type": "normal", "unit": "bp"},
        },
        "models": {
            "hw": {"type": "quasi_gaussian", "mean_reversion": MEAN_REVERSION, "skew": 0, "calibrate": calibrate}
        },
        "products": {
            trade.name: {
                "type": "bermudan_swaption",
                "side": "payer" if trade.payer else "receiver",
                "strike": trade.strike,
                "start": trade.start,
                "end": trade.end,
                "notional": NOTIONAL,
            }
            for trade in book
        },
    }
