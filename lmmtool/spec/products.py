"""The `products` section."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from lmmtool.base import limits
from lmmtool.spec.bonds import Bond, CallableBond
from lmmtool.spec.coupons import CouponSpec, require_range
from lmmtool.spec.legs import FloatTerms, Gearing, LegDayCount, LegSpec, LegTerms, Payment
from lmmtool.spec.trade import ExerciseTerms, OptionTerms, Product
from lmmtool.spec.values import (
    LOWER,
    Amount,
    Amounts,
    ByType,
    Count,
    Number,
    Period,
    Rate,
    Rates,
    Strike,
    Strikes,
    Time,
    within,
)

Side = Annotated[Literal["payer", "receiver"], LOWER]
Knock = Literal["down_and_out", "down_and_in", "up_and_out", "up_and_in"]


class ZeroBond(Product):
    type: Literal["zero_bond"]
    end: Time
    notional: Amount = 1.0


class Caplet(Product, FloatTerms):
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
    payments: Annotated[Count, within(1, limits.FORWARDS)] | None = None
    """The payoff is then a rate, paid at the end of so many periods from expiry. Default: it is paid once, at once."""
    payment_period: Period | None = None
    """Default: that of the market's fixed legs."""
    notional: Amount = 1.0

    @model_validator(mode="after")
    def _paid(self) -> Self:
        if self.payment_period and not self.payments:
            raise ValueError("payment_period is the time between its payments. Add payments, or remove it")
        return self


class DigitalSwaption(Product):
    """Pays a swap's annuity if the swap rate fixes at or above the strike (payer), or below it (receiver)."""

    type: Literal["digital_swaption"]
    side: Side
    expiry: Time
    tenor: Period
    strike: Strike
    notional: Amount = 1.0
    """The annuity is that of a coupon of 100% on this: the notional is a year's payment."""


class Fra(Product):
    """A payer pays `strike`. It settles at its start, discounted at its own fixing."""

    type: Literal["fra"]
    side: Side
    start: Time
    end: Time
    strike: Strike
    notional: Amount = 1.0


class Strip(Product, FloatTerms):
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


class SwapTerms(Product, FloatTerms):
    side: Side
    start: Time | None = None
    end: Time | None = None
    expiry: Time | None = None
    tenor: Period | None = None
    fixed_period: Period | None = None
    fixed_day_count: LegDayCount | None = None
    gearing: Gearing = 1.0
    """Multiplies the floating rate."""
    spread: Rates = 0.0
    """Added to the floating rate."""
    notional: Amounts = 1.0
    fixed_leg: LegTerms | None = None
    float_leg: LegTerms | None = None

    @model_validator(mode="after")
    def _dated(self) -> Self:
        if self.start is not None and self.expiry is not None:
            if not isinstance(self, Swaption | Bermudan | RangeBermudan):
                raise ValueError("start and expiry both say when it begins. Keep one of them")
            if isinstance(self, Swaption) and self.notice is not None:
                raise ValueError("expiry and start already give its notice. Remove notice")
        if (self.end is None) == (self.tenor is None):
            raise ValueError("it needs one end. Give start with end, or expiry with tenor")
        return self


class Swap(SwapTerms):
    type: Literal["swap"]
    strike: Strikes


class Swaption(SwapTerms, OptionTerms):
    type: Literal["swaption"]
    strike: Strikes
    settlement: Annotated[Literal["physical", "cash", "par_yield"], LOWER] = "physical"
    """`cash` pays the collateralised price; `par_yield` discounts the annuity at the swap rate itself."""


class Bermudan(SwapTerms, ExerciseTerms):
    type: Literal["bermudan_swaption"]
    strike: Strikes
    settlement: Annotated[Literal["physical", "cash"], LOWER] = "physical"


class RangeBermudan(SwapTerms, ExerciseTerms):
    type: Literal["bermudan_range_swaption"]
    strike: Strikes
    lower: Number | None = None
    upper: Number | None = None
    effective_strikes: bool = False
    """With `strike: deal`, calibrate at the strikes that give a plain swap the same ratio of legs."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        require_range(self.lower, self.upper)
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


class StructuredSwap(SwapTerms):
    """A swap of `coupon` against floating. A payer pays the coupon."""

    type: Literal["structured_swap"]
    coupon: CouponSpec


class CancellableSwap(SwapTerms, ExerciseTerms):
    """A swap of `coupon` against floating, which its holder may cancel. A payer pays the coupon."""

    type: Literal["cancellable_swap"]
    coupon: CouponSpec


class MultiLeg(Product, ExerciseTerms):
    """Any legs, each with its own dates, and perhaps the right to enter or to cancel them all."""

    type: Literal["multi_leg"]
    legs: Annotated[list[LegSpec], Field(min_length=1, max_length=20)]
    payments: list[Payment] = Field(default_factory=list)
    right: Literal["enter", "cancel"] | None = None
    settlement: Annotated[Literal["physical", "cash", "par_yield"], LOWER] = "physical"
    notional: Amount = 1.0
    """Multiplies every amount. If negative, the trade described is the other side's."""
    discount_spread: Rate = 0.0
    """Added to the discount curve's continuous zero rates, for all its flows."""

    @model_validator(mode="after")
    def _has_right(self) -> Self:
        stated = [key for key, field in ExerciseTerms.model_fields.items() if getattr(self, key) != field.default]
        if self.right is None and stated:
            raise ValueError(f"{stated[0]} needs a right to exercise. Add right: enter, or right: cancel")
        if self.right != "enter" and self.settlement != "physical":
            raise ValueError("only a right to enter settles in cash. Remove settlement")
        return self


AnyProduct = (
    ZeroBond
    | Caplet
    | SpreadOption
    | DigitalSwaption
    | Fra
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
    | StructuredSwap
    | CancellableSwap
    | Bond
    | CallableBond
    | MultiLeg
)
ProductSpec = Annotated[AnyProduct, ByType(AnyProduct)]
