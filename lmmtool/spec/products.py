"""The `products` section."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from lmmtool.spec.values import (
    LOWER,
    Amount,
    Amounts,
    Count,
    Name,
    Number,
    Period,
    Rate,
    Spec,
    Strike,
    Strikes,
    Time,
    within,
)

Method = Literal["auto", "analytic", "lattice", "monte_carlo"]
Side = Annotated[Literal["payer", "receiver"], LOWER]
Knock = Literal["down_and_out", "down_and_in", "up_and_out", "up_and_in"]
Notice = Annotated[Count, within(0, 250)]
Dates = Annotated[list[Time], Field(min_length=1)]


def _require_range(lower: float | None, upper: float | None) -> None:
    if lower is not None and upper is not None and lower >= upper:
        raise ValueError("the range is empty. Make lower less than upper")


class FixedCoupon(Spec):
    type: Literal["fixed"]
    rate: Strikes


class GearedCoupon(Spec):
    leverage: Annotated[Number, within(1e-6, 100)] = 1.0
    floor: Rate | None = 0.0
    cap: Rate | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.floor is not None and self.cap is not None and self.floor >= self.cap:
            raise ValueError("floor is not below cap. Lower it")
        return self


class InverseFloater(GearedCoupon):
    """Pays strike - leverage x fixing, between floor and cap."""

    type: Literal["inverse_floater"]
    strike: Rate


class SpreadCoupon(GearedCoupon):
    """Pays leverage x (long swap rate - short swap rate) + margin, between floor and cap."""

    type: Literal["cms_spread"]
    long_tenor: Period
    short_tenor: Period
    margin: Rate = 0.0


class RangeAccrual(Spec):
    """Pays `rate` for each period whose fixing lies in the range."""

    type: Literal["range_accrual"]
    rate: Rate
    lower: Number | None = None
    upper: Number | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        _require_range(self.lower, self.upper)
        return self


CouponSpec = Annotated[FixedCoupon | InverseFloater | SpreadCoupon | RangeAccrual, Field(discriminator="type")]


class Product(Spec):
    method: Method = "auto"
    models: list[Name] | None = None
    """The models that price it. Default: all."""


class ZeroBond(Product):
    type: Literal["zero_bond"]
    end: Time
    notional: Amount = 1.0


class Caplet(Product):
    type: Literal["caplet", "floorlet", "digital_caplet", "digital_floorlet"]
    expiry: Time
    strike: Strike
    notional: Amount = 1.0


class SpreadOption(Product):
    type: Literal["cms_spread_option"]
    expiry: Time
    long_tenor: Period
    short_tenor: Period
    strike: Strike
    short_expiry: Time | None = None
    """When the short rate is fixed, if earlier than `expiry`."""
    option: Literal["call", "put"] = "call"
    notional: Amount = 1.0


class Strip(Product):
    start: Time | None = None
    end: Time
    strike: Strikes
    notional: Amounts = 1.0


class Cap(Strip):
    type: Literal["cap", "floor"]


class CmsCap(Strip):
    type: Literal["cms_cap", "cms_floor"]
    cms_tenor: Period


class SpreadCap(Strip):
    type: Literal["cms_spread_cap", "cms_spread_floor"]
    long_tenor: Period
    short_tenor: Period


class BarrierCap(Strip):
    type: Literal["barrier_cap", "barrier_floor"]
    barrier: Rate
    knock: Knock


class RatchetCap(Strip):
    """The first caplet is struck at `strike`, each later one at the previous fixing plus `margin`."""

    type: Literal["ratchet_cap"]
    strike: Strike
    margin: Rate = 0.0


class FlexiCap(Strip):
    """Only the first `exercises` caplets that fix in the money pay."""

    type: Literal["flexi_cap"]
    exercises: Annotated[Count, within(1, 1000)]


class SwapTerms(Product):
    side: Side
    start: Time | None = None
    end: Time | None = None
    expiry: Time | None = None
    tenor: Period | None = None
    spread: Rate = 0.0
    """Added to the floating rate."""
    notional: Amounts = 1.0

    @model_validator(mode="after")
    def _dated(self) -> Self:
        if self.start is not None and self.expiry is not None:
            raise ValueError("start and expiry both say when it begins. Keep one of them")
        if (self.end is None) == (self.tenor is None):
            raise ValueError("it needs one end. Give start with end, or expiry with tenor")
        return self


class Swap(SwapTerms):
    type: Literal["swap"]
    strike: Strikes


class Swaption(SwapTerms):
    type: Literal["swaption"]
    strike: Strikes
    notice: Notice | None = None
    """Business days from exercise to start. Default: the spot lag."""


class Bermudan(SwapTerms):
    type: Literal["bermudan_swaption"]
    strike: Strikes
    exercise: Dates | None = None
    notice: Notice | None = None


class RangeBermudan(SwapTerms):
    type: Literal["bermudan_range_swaption"]
    strike: Strikes
    lower: Number | None = None
    upper: Number | None = None
    exercise: Dates | None = None
    effective_strikes: bool = False
    """With `strike: deal`, calibrate at the strikes that give a plain swap the same ratio of legs."""
    adjusters: bool = False
    """Move the barriers so that the model's caplets and digitals there have their market prices."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        _require_range(self.lower, self.upper)
        return self


class TriggerSwap(SwapTerms):
    """A swap that a fixing beyond the barrier starts, or ends, from that period on."""

    type: Literal["trigger_swap"]
    strike: Strikes
    barrier: Rate
    knock: Knock


class Tarn(SwapTerms):
    """A swap of `coupon` against floating, which ends once the coupons paid add up to `target`."""

    type: Literal["tarn"]
    coupon: CouponSpec
    target: Annotated[Number, within(1e-6, 100)]
    final_coupon: Literal["capped", "full"] = "capped"
    make_whole: bool = False
    """Pay what is left of the target with the last coupon."""


class CancellableSwap(SwapTerms):
    """A swap of `coupon` against floating, which its holder may cancel. A payer pays the coupon."""

    type: Literal["cancellable_swap"]
    coupon: CouponSpec
    exercise: Dates | None = None
    """Default: each fixed period's start but the first."""
    notice: Notice | None = None


AnyProduct = (
    ZeroBond
    | Caplet
    | SpreadOption
    | Cap
    | CmsCap
    | SpreadCap
    | BarrierCap
    | RatchetCap
    | FlexiCap
    | Swap
    | Swaption
    | Bermudan
    | RangeBermudan
    | TriggerSwap
    | Tarn
    | CancellableSwap
)
ProductSpec = Annotated[AnyProduct, Field(discriminator="type")]
