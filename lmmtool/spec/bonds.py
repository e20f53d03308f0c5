"""Bonds, with and without rights to end them early."""

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from lmmtool.base import limits
from lmmtool.spec.coupons import CouponSpec
from lmmtool.spec.legs import FloatTerms, LegDayCount
from lmmtool.spec.trade import Dates, ExerciseTerms, Product
from lmmtool.spec.values import (
    BY_SHAPE,
    LIST,
    LOWER,
    MAP,
    ONE,
    Amounts,
    Count,
    Date,
    Number,
    Period,
    Rate,
    Time,
    within,
)

Prices = Annotated[
    Annotated[Number, ONE]
    | Annotated[list[Number], LIST]
    | Annotated[dict[Date, Number], Field(min_length=1, max_length=limits.FORWARDS), MAP],
    BY_SHAPE,
]
CleanPrice = Annotated[Number, within(0, 5, ", as in 99.5%")]
Schedule = float | list[float] | dict[date, float]


class BondTerms(Product, FloatTerms):
    """A bond's price is its value to the holder, with accrued interest."""

    start: Time | None = None
    """When interest starts to accrue. Default: spot."""
    end: Time
    """The maturity."""
    coupon: CouponSpec
    """The coupon that the bond pays."""
    fixed_period: Period | None = None
    """The time between coupons. Default: the market's fixed period; for a structured coupon, `float_period`."""
    fixed_day_count: LegDayCount | None = None
    """The coupon's day count. Default: the fixed legs'; for a structured coupon, `float_day_count`."""
    notional: Amounts = 1.0
    """The face value, negative for a short position. A list by period gives a sinking fund."""
    discount_spread: Rate = 0.0
    """A spread over the discount curve's continuous zero rates, for all the bond's flows."""
    ex_coupon: Annotated[Count, within(0, 20)] | None = None
    """A buyer does not get a coupon from this many business days before its payment. The coupon must be known by
    then."""
    settlement_lag: Annotated[Count, within(0, 60)] | None = None
    """Business days from trade to settlement. Accrued interest, clean price and yields are as of settlement. Default:
    0."""
    clean_price: CleanPrice | None = None
    """This bond's target clean price in `solve`, or its quote in `market.prices`, as a share of its notional."""


class Bond(BondTerms):
    """A bond without a call or a put."""

    type: Literal["bond"]


class CallableBond(BondTerms, ExerciseTerms):
    """A bond that the issuer may call, or the holder may put, or both. It takes no `fee`, `fee_amount` or
    `settlement_amount`."""

    type: Literal["callable_bond"]
    call_price: Prices | None = None
    """The call price, as a share of the notional outstanding or of the accreted value. A list has one for each exercise
    date. In `{date: price}` each holds from its date on. Default: 100%, unless there is a `put_price`."""
    put_price: Prices | None = None
    """The price at which the holder may sell the bond back, in the same forms."""
    put_exercise: Dates | None = None
    """The put's exercise dates, if the bond has both rights. Default: the call's dates."""
    exercised_as: Annotated[Literal["call", "put"], LOWER] | None = None
    """Whether `exercised` records the call or the put, if both had that date."""

    @model_validator(mode="after")
    def _redeemable(self) -> Self:
        if idle := [key for key in ("fee", "fee_amount", "settlement_amount") if getattr(self, key) is not None]:
            raise ValueError(f"a bond has no {idle[0]}. Put it into call_price or put_price")
        has_both = self.call_price is not None and self.put_price is not None
        if not has_both and (idle := [key for key in ("put_exercise", "exercised_as") if getattr(self, key)]):
            raise ValueError(f"{idle[0]} is for a bond with both a call_price and a put_price. Add them, or remove it")
        if self.exercised_as and self.exercised in (None, "no"):
            raise ValueError("exercised_as has no exercise. Give its date as exercised")
        for prices in (self.call_price, self.put_price):
            listed = prices.values() if isinstance(prices, dict) else prices if isinstance(prices, list) else [prices]
            for price in (price for price in listed if price is not None and not 0 < price <= 5):
                raise ValueError(f"its call or put price is {price:g} times the notional. Write it as 100%")
        return self
