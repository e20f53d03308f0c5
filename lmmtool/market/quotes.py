"""Quotes as read from a file, before any curve or surface is built."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import NamedTuple

from lmmtool.base import units
from lmmtool.base.units import Time
from lmmtool.dates.conventions import Conventions
from lmmtool.spec.products import AnyProduct


class FileTerms(NamedTuple):
    """What a file states for all its quotes, in place of the market's ways."""

    conventions: Conventions | None = None
    discounted_on: str | None = None
    interpolation: str | None = None
    spread_on: str | None = None
    leg_periods: tuple[tuple[str, float], ...] = ()
    fixed_roll: str | None = None


@dataclass(frozen=True)
class CurveQuote:
    curve: str
    instrument: str  # also discount_factor, zero_rate or flat_forward
    start: Time  # 0 for spot
    end: Time
    value: float  # a future's is its rate, after any convexity adjustment
    place: str
    index_tenor: float | None = None
    against: str | None = None
    quoted_as_period: bool = True  # false for a pillar given as a plain year fraction
    name: str = ""  # its label, where the dates do not give that: TN
    averaged: bool = False  # a one-month future, which averages overnight rates
    is_adjusted: bool = False  # a future whose row gives its convexity
    is_optional: bool = False  # a future to leave out if it lacks past fixings
    as_two_swaps: bool = False  # a basis that is the gap between two swaps' fixed rates
    day_count: str | None = None  # of a zero rate that is not on ACT/365F
    terms: FileTerms = FileTerms()  # noqa: RUF009

    @property
    def is_spread(self) -> bool:
        return self.instrument in ("basis", "zero_spread")

    @property
    def tenor(self) -> str:
        if self.name:
            return self.name
        if isinstance(self.start, date) and self.instrument == "future":
            return units.month_label(self.start) + " 1M" * self.averaged
        if isinstance(self.start, date):
            return f"{self.start}/{self.end}"
        return "-".join(map(units.label, (self.start, self.end) if self.instrument == "fra" else (self.end,)))

    @property
    def label(self) -> str:
        return f"{self.curve} {self.instrument} {self.tenor}"


@dataclass(frozen=True)
class VolQuote:
    expiry: float  # a cap's maturity
    tenor: float  # 0 for caps and caplets
    strike: float
    relative: bool  # ATM is a relative strike of 0
    value: float
    place: str
    half_spread: float = 0.0
    shift: float | None = None  # where the file gives its own

    @property
    def at_the_money(self) -> bool:
        return self.relative and self.strike == 0

    @cached_property
    def node(self) -> tuple[float, float]:
        return round(self.expiry, 6), round(self.tenor, 6)

    @property
    def label(self) -> str:
        strike = f"{1e4 * self.strike:+.4g}bp" if self.relative else units.percent(self.strike)
        term = f"x{units.label(self.tenor)}" if self.tenor else ""
        return f"{units.label(self.expiry)}{term} {'ATM' if self.at_the_money else strike}"


@dataclass(frozen=True)
class Fixing:
    day: date
    value: float
    place: str
    index: str  # as `index_name` spells it
    has_unit: bool  # whether the file or the config says which

    @property
    def label(self) -> str:
        return f"the {self.index} fixing of {self.day}"


@dataclass(frozen=True)
class QuotedPrice:
    """A trade whose price the market quotes, in money."""

    name: str
    place: str
    terms: AnyProduct
    price: float
    bid: float | None
    ask: float | None
    notional: float  # its largest
    atm: float | None  # what `strike: atm` came to
    informs: str  # the parameter that it says most about: mean_reversion, correlation, or none

    def moved(self, share: float) -> "QuotedPrice":
        """By this share of its notional."""
        size = share * self.notional
        bid, ask = (None if side is None else side + size for side in (self.bid, self.ask))
        return replace(self, price=self.price + size, bid=bid, ask=ask)
