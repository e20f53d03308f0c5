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
    """How a trade's dates are generated. A key that is left out follows the market's conventions."""

    calendar: CalendarName | None = None
    """The holiday calendar of the period dates."""
    roll: Annotated[Literal[Roll, "modified_preceding", "unadjusted"], LOWER] | None = None
    """The business day convention of the period dates."""
    end_of_month: bool | None = None
    """Whether dates that roll from a month's last business day all fall on month ends."""
    roll_day: RollDay | None = None
    """The day of the month on which periods roll, or `imm` for third Wednesdays."""
    stub: Annotated[Literal["front", "back", "long_front", "long_back"], LOWER] | None = None
    """Where an odd period lies. Default: at the front, and joined to the next period if it is under a week."""
    payment_lag: BusinessDays | None = None
    """Business days from a period's end to its payment."""
    payment_calendar: CalendarName | None = None
    """The holiday calendar of the payments. Default: `calendar`."""
    payment_roll: Annotated[Roll, LOWER] | None = None
    """How a payment without a lag is moved off a holiday. Default: `roll`, or the market's if that is `unadjusted`."""


class FixingTerms(Spec):
    """How a floating rate is observed."""

    fixing_lag: BusinessDays | None = None
    """Business days from a term rate's fixing to the start of its period. Default: the spot lag."""
    lookback: BusinessDays | None = None
    """Each day takes the overnight rate of this many business days before."""
    observation_shift: bool | None = None
    """With `lookback`: whether the days' weights move back too."""
    lockout: BusinessDays | None = None
    """This many last days of a period repeat the overnight rate before them."""
    averaging: bool | Literal["continuous"] | None = None
    """Whether a period's rates are averaged in place of compounded. `continuous` averages, and projects overnight rates
    as ORE does."""
    in_arrears: bool | None = None
    """`true` fixes a term or swap rate at its period's end. `false` pays the overnight rates of the period before.
    Default: term and swap rates in advance, overnight rates in arrears."""
    stub_rate: Annotated[Literal["index", "interpolated"], LOWER] | None = None
    """With `interpolated`, a stub's term rate is interpolated between the tenors on either side of its length. Default:
    `index`."""
    reset_period: Period | None = None
    """The tenor of a term rate that is fixed several times in each period, and then compounded or averaged."""
    compound_spread: bool | Literal["flat"] | None = None
    """`true` compounds the spread with the rate (ISDA's Compounding). `flat` compounds its interest at the term rate
    alone (Flat Compounding). It needs a gearing of 1. Default: the spread is added afterwards."""
    daily_floor: Rate | None = None
    """A floor on each day's overnight rate, before gearing and spread, for periods of up to 2 years."""


class FloatTerms(DateTerms, FixingTerms):
    float_period: Period | None = None
    """The length of a floating period or a caplet, in whole months. On a term index it is also the index's tenor.
    Default: the market's."""
    float_day_count: LegDayCount | None = None
    """The day count of the floating periods. The index's rate keeps its own day count. Default: the market's."""


class LegTerms(DateTerms, FixingTerms):
    """The terms in which one leg of a swap differs from the trade."""

    notional: Amounts | None = None
    """The leg's notional, or a list with one for each period. Default: the trade's."""
    zero_coupon: bool = False
    """Whether each period's interest compounds, and is all paid at the end."""


class LegSpec(LegTerms):
    """One leg of a `multi_leg`. Give `start` and `end`, or `dates`."""

    type: Literal["fixed", "floating", "cap", "floor", "digital_cap", "digital_floor"]
    """A cap or floor is an option on `gearing` x the fixing + `spread`, struck at `rate`. A digital cap pays a rate of
    100% where that is at or above `rate`, and a digital floor where it is below."""
    side: Annotated[Literal["pay", "receive"], LOWER]
    """Whether we pay or receive the leg."""
    start: Time | None = None
    """The start of the first period. Default: spot."""
    end: Time | None = None
    """The end of the last period."""
    dates: Annotated[list[Time], Field(min_length=2)] | None = None
    """The start of every period, and the end of the last one."""
    period: Period | None = None
    """The length of a period. Default: the market's for such a leg, or that of `index`."""
    day_count: LegDayCount | None = None
    """The leg's day count. Default: the market's for such a leg."""
    rate: Rates | None = None
    """A fixed leg's rate or an option's strike, or a list with one for each period."""
    gearing: Gearing | None = None
    """The factor on the fixing. Default: 1."""
    spread: Rates | None = None
    """Added to the geared fixing. A list has one for each period. Default: 0."""
    index: Name | None = None
    """Another index of the currency, such as `FEDFUNDS`. It is projected from the curve of that name. Default: the
    market's index."""
    cms_tenor: Period | None = None
    """The leg fixes on the swap rate of this tenor."""
    short_tenor: Period | None = None
    """With `cms_tenor`: the swap rate of this tenor is subtracted."""
    fixings: Annotated[dict[Date, Rate], Field(max_length=limits.LEG_FIXINGS)] | None = None
    """Past fixings of the leg's index by date, in place of the market's, as in `{2026-02-12: 2.4%}`."""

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
    """A known amount, such as a premium, that is owed whatever is exercised."""

    date: Time
    """The day of the payment. A date is taken as written, even on a holiday."""
    amount: Amount
    """The amount, positive if we receive it."""
