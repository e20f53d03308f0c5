"""The terms that a trade or one of its legs may state. What is left out is the market's convention."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from lmmtool.base import limits
from lmmtool.spec.market import CalendarName, DayCount, Roll
from lmmtool.spec.values import (
    BY_WORD,
    LOWER,
    ONE,
    WORD,
    Amount,
    Amounts,
    Count,
    Date,
    Name,
    Number,
    Period,
    Rate,
    Rates,
    Spec,
    Time,
    within,
)

LegDayCount = Literal[DayCount, "ACT/ACT ICMA"]
BusinessDays = Annotated[Count, within(0, 250)]
Gearing = Annotated[Number, within(-100, 100)]
RollDay = Annotated[Annotated[Literal["imm"], LOWER, WORD] | Annotated[Count, within(1, 31), ONE], BY_WORD]


class DateTerms(Spec):
    calendar: CalendarName | None = None
    roll: Annotated[Literal[Roll, "modified_preceding", "unadjusted"], LOWER] | None = None
    end_of_month: bool | None = None
    roll_day: RollDay | None = None
    """A day of the month, or `imm` for third Wednesdays."""
    stub: Annotated[Literal["front", "back", "long_front", "long_back"], LOWER] | None = None
    """Where the odd period lies. Default: at the front, and joined to its neighbour if under a week."""
    payment_lag: BusinessDays | None = None
    payment_calendar: CalendarName | None = None
    payment_roll: Annotated[Roll, LOWER] | None = None
    """How a payment is moved off a holiday, where the periods are unadjusted."""


class FixingTerms(Spec):
    fixing_lag: BusinessDays | None = None
    """Business days from a term rate's fixing to its period."""
    lookback: BusinessDays | None = None
    """Each day takes the overnight rate of so many business days before."""
    observation_shift: bool | None = None
    """With `lookback`, the days' weights move back too."""
    lockout: BusinessDays | None = None
    """So many last days of a period repeat the overnight rate before them."""
    averaging: bool | Literal["continuous"] | None = None
    """Average a period's rates, in place of compounding them; `continuous` projects overnight ones as ORE does."""
    in_arrears: bool | None = None
    """`true` fixes a term or swap rate at its period's end. `false` pays the overnight rates of the period before."""
    stub_rate: Annotated[Literal["index", "interpolated"], LOWER] | None = None
    """`interpolated`: a stub's term rate lies between those of the tenors on either side of its length."""
    reset_period: Period | None = None
    """The tenor of a term rate that is fixed several times in each period, and compounded or averaged."""
    compound_spread: bool | Literal["flat"] | None = None
    """The spread compounds with the rate. `flat`: its interest compounds at the term rate alone."""
    daily_floor: Rate | None = None
    """A floor on each day's overnight rate, before gearing and spread."""


class FloatTerms(DateTerms, FixingTerms):
    float_period: Period | None = None
    float_day_count: LegDayCount | None = None


class LegTerms(DateTerms, FixingTerms):
    """What one leg of a swap has other than the trade."""

    notional: Amounts | None = None
    zero_coupon: bool = False
    """Compound each period's interest, and pay it all at the end."""


class LegSpec(LegTerms):
    """A leg in full. A `cap` or `floor` is an option on gearing x fixing + spread, struck at `rate`. A digital
    one pays a rate of 100% where that is at or above `rate`, or below it."""

    type: Literal["fixed", "floating", "cap", "floor", "digital_cap", "digital_floor"]
    side: Annotated[Literal["pay", "receive"], LOWER]
    start: Time | None = None
    end: Time | None = None
    dates: Annotated[list[Time], Field(min_length=2)] | None = None
    """Every period's start, and the last one's end, in place of `start` and `end`."""
    period: Period | None = None
    day_count: LegDayCount | None = None
    rate: Rates | None = None
    gearing: Gearing | None = None
    spread: Rates | None = None
    index: Name | None = None
    """Of a floating leg: another index of the currency, which has a curve of that name. Default: the market's."""
    cms_tenor: Period | None = None
    """Its fixing is this swap rate."""
    short_tenor: Period | None = None
    """With `cms_tenor`: less this swap rate."""
    fixings: Annotated[dict[Date, Rate], Field(max_length=limits.LEG_FIXINGS)] | None = None
    """Past fixings of its index by their dates, in place of the market's."""

    @property
    def is_option(self) -> bool:
        return self.type not in ("fixed", "floating")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.end is None) == (self.dates is None) or (self.dates and self.start is not None):
            raise ValueError("a leg needs its dates once. Give start and end, or dates")
        if self.dates and (self.stub or self.roll_day or self.end_of_month):
            raise ValueError("dates leave nothing to stub, roll_day or end_of_month. Remove those")
        if (self.rate is None) != (self.type == "floating"):
            raise ValueError("a fixed leg, cap or floor needs its rate, and a floating leg has a spread instead")
        floating = ("gearing", "spread", "index", "cms_tenor", "short_tenor", "fixings", *FixingTerms.model_fields)
        if self.type == "fixed" and (idle := [key for key in floating if getattr(self, key) is not None]):
            raise ValueError(f"a fixed leg has no {idle[0]}. Remove it")
        if self.zero_coupon and self.is_option:
            raise ValueError("a cap or floor does not compound. Remove zero_coupon")
        if self.short_tenor and self.cms_tenor in (None, self.short_tenor):
            raise ValueError("short_tenor is taken from another swap rate. Give that as cms_tenor")
        of_index = {"index", "fixings", "zero_coupon", *FixingTerms.model_fields} - {"in_arrears", "fixing_lag"}
        if self.cms_tenor and (idle := sorted(key for key in of_index if getattr(self, key) not in (None, False))):
            raise ValueError(f"{idle[0]} does not apply to a swap rate. Remove it")
        return self


class Payment(Spec):
    """A known amount, such as a premium: positive if received."""

    date: Time
    amount: Amount
