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
    """Its price is the holder's, with accrued interest."""

    start: Time | None = None
    end: Time
    coupon: CouponSpec
    fixed_period: Period | None = None
    fixed_day_count: LegDayCount | None = None
    notional: Amounts = 1.0
    discount_spread: Rate = 0.0
    """Added to the discount curve's continuous zero rates, for all its flows."""
    ex_coupon: Annotated[Count, within(0, 20)] | None = None
    """From so many business days before a coupon is paid, a buyer does not get it."""
    settlement_lag: Annotated[Count, within(0, 60)] | None = None
    """Business days from a trade to its settlement, as of which the accrued interest, clean price and yields are."""
    clean_price: CleanPrice | None = None
    """What `solve` is to reach for this bond, as a share of its notional."""


class Bond(BondTerms):
    type: Literal["bond"]


class CallableBond(BondTerms, ExerciseTerms):
    """The issuer may call it, or the holder may put it, or both."""

    type: Literal["callable_bond"]
    call_price: Prices | None = None
    """A share of the notional, or of a zero-coupon bond's accreted value. A list has one for each exercise date; in
    {date: price} each holds from its date on. Default: 100%, unless there is a `put_price`."""
    put_price: Prices | None = None
    """The holder may sell it back for this."""
    put_exercise: Dates | None = None
    """The put's dates, where the bond has both rights and they differ."""
    exercised_as: Annotated[Literal["call", "put"], LOWER] | None = None
    """Which right `exercised` is about, where both had that date."""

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
