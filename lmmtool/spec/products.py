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
    """Pays its notional at `end`."""

    type: Literal["zero_bond"]
    end: Time
    """The maturity."""
    notional: Amount = 1.0
    """The amount paid, negative for a short position."""


class Caplet(Product, FloatTerms):
    """An option on one period's rate. A digital pays the notional, with no accrual, at the period's end."""

    type: Literal["caplet", "floorlet", "digital_caplet", "digital_floorlet"]
    expiry: Time
    """The option's expiry. Its period starts at spot from that day."""
    strike: Strike
    """The strike, or `atm` for the forward."""
    notional: Amount = 1.0
    """The notional, negative for a short position."""


class SpreadOption(Product):
    """An option on the difference between two swap rates."""

    type: Literal["cms_spread_option"]
    expiry: Time
    """When the swap rates fix."""
    long_tenor: Period
    """The tenor of the swap rate that is added."""
    short_tenor: Period
    """The tenor of the swap rate that is subtracted."""
    strike: Strike
    """The strike on the spread, or `atm` for the forward spread."""
    short_expiry: Time | None = None
    """When the subtracted rate fixes, if that is earlier. Default: `expiry`."""
    option: Literal["call", "put"] = "call"
    """Whether the option pays for a spread above the strike, or below it."""
    payments: Annotated[Count, within(1, limits.FORWARDS)] | None = None
    """Pay the payoff as a rate, at the end of this many periods from expiry. Default: it is paid once, when the swaps
    would start."""
    payment_period: Period | None = None
    """The time between those payments. Default: the market's fixed period."""
    notional: Amount = 1.0
    """The notional, negative for a short position."""

    @model_validator(mode="after")
    def _paid(self) -> Self:
        if self.payment_period and not self.payments:
            raise ValueError("payment_period is the time between its payments. Add payments, or remove it")
        return self


class DigitalSwaption(Product):
    """Pays a swap's annuity if the swap rate fixes in the money."""

    type: Literal["digital_swaption"]
    side: Side
    """A `payer` pays at or above the strike, and a `receiver` below it."""
    expiry: Time
    """When the swap rate fixes."""
    tenor: Period
    """The tenor of the swap."""
    strike: Strike
    """The strike, or `atm` for the forward swap rate."""
    notional: Amount = 1.0
    """One year's payment: the annuity is that of a coupon of 100% on this notional."""


class Fra(Product):
    """A forward rate agreement. It settles at its start, discounted at its fixing; on an overnight index it settles at
    its end."""

    type: Literal["fra"]
    side: Side
    """A `payer` pays the strike and receives the fixing."""
    start: Time
    """The start of the period."""
    end: Time
    """The end of the period."""
    strike: Strike
    """The fixed rate, or `atm` for the forward."""
    notional: Amount = 1.0
    """The notional, negative for the opposite position."""


class Strip(Product, FloatTerms):
    """The keys of a cap or floor, which has an option for each period."""

    start: Time | None = None
    """The start of the first period. Default: spot on an overnight index, and otherwise one period later."""
    end: Time
    """The end of the last period."""
    strike: Strikes
    """The strike, a list with one for each period, or `atm`."""
    notional: Amounts = 1.0
    """The notional, negative for a short position. A list has one for each period."""


class Cap(Strip):
    """A cap or floor on the market's index."""

    type: Literal["cap", "floor"]


class CmsCap(Strip):
    """A cap or floor on a swap rate, which fixes in advance."""

    type: Literal["cms_cap", "cms_floor"]
    cms_tenor: Period
    """The tenor of the swap rate."""


class SpreadCap(Strip):
    """A cap or floor on the difference between two swap rates."""

    type: Literal["cms_spread_cap", "cms_spread_floor"]
    long_tenor: Period
    """The tenor of the swap rate that is added."""
    short_tenor: Period
    """The tenor of the swap rate that is subtracted."""


class BarrierCap(Strip):
    """A cap or floor that a fixing knocks in or out. Each fixing is tested before its own caplet pays."""

    type: Literal["barrier_cap", "barrier_floor"]
    barrier: Rate
    """A fixing at or beyond this rate triggers the barrier."""
    knock: Knock
    """The barrier's direction, and whether it ends or starts the caplets."""


class RatchetCap(Strip):
    """A cap whose later caplets are each struck at the previous fixing plus `margin`."""

    type: Literal["ratchet_cap"]
    strike: Strike
    """The first caplet's strike."""
    margin: Rate = 0.0
    """Added to the previous fixing to give the strike."""


class FlexiCap(Strip):
    """A cap of which only the first few caplets that fix in the money pay."""

    type: Literal["flexi_cap"]
    exercises: Annotated[Count, within(1, 1000)]
    """The number of caplets that may pay."""


class SwapTerms(Product, FloatTerms):
    """The keys of a swap, or of an option's underlying swap. Give `start` or `expiry`, and `end` or `tenor`."""

    side: Side
    """A `payer` pays the fixed or structured coupon, and receives floating."""
    start: Time | None = None
    """The swap's start. A period counts from spot. Default: spot, or the start that `expiry` gives."""
    end: Time | None = None
    """The swap's end. A period counts from spot."""
    expiry: Time | None = None
    """The option's expiry, after which the swap starts. A period counts from `asof`."""
    tenor: Period | None = None
    """The swap's length from its start."""
    fixed_period: Period | None = None
    """The length of a fixed period, in whole months. Default: the market's; for a structured coupon, `float_period`."""
    fixed_day_count: LegDayCount | None = None
    """The day count of the fixed periods. Default: the market's; for a structured coupon, `float_day_count`."""
    gearing: Gearing = 1.0
    """The factor on the floating rate."""
    spread: Rates = 0.0
    """Added to the geared floating rate. A list has one for each fixed period."""
    notional: Amounts = 1.0
    """The notional, negative for a short position. A list has one for each fixed period."""
    fixed_leg: LegTerms | None = None
    """Terms that apply to the fixed or structured leg alone."""
    float_leg: LegTerms | None = None
    """Terms that apply to the floating leg alone."""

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
    """A swap of a fixed rate against floating."""

    type: Literal["swap"]
    strike: Strikes
    """The fixed rate, a list with one for each period, or `atm` for the par rate."""


class Swaption(SwapTerms, OptionTerms):
    """A European swaption. With a `start` well after its `expiry` it is a mid-curve option."""

    type: Literal["swaption"]
    strike: Strikes
    """The fixed rate, a list with one for each period, or `atm` for the forward swap rate."""
    settlement: Annotated[Literal["physical", "cash", "par_yield"], LOWER] = "physical"
    """`cash` pays the collateralised price of the swap. `par_yield` discounts the annuity at the swap rate itself."""


class Bermudan(SwapTerms, ExerciseTerms):
    """A Bermudan or American swaption. By default it may be exercised into each fixed period."""

    type: Literal["bermudan_swaption"]
    strike: Strikes
    """The fixed rate, a list with one for each period, or `atm` for the forward swap rate."""
    settlement: Annotated[Literal["physical", "cash"], LOWER] = "physical"
    """`cash` pays the collateralised price of the swap."""


class RangeBermudan(SwapTerms, ExerciseTerms):
    """A Bermudan swaption whose floating coupon is paid only if `lower` <= the fixing < `upper`."""

    type: Literal["bermudan_range_swaption"]
    strike: Strikes
    """The fixed rate, a list with one for each period, or `atm` for a plain swap's forward rate."""
    lower: Number | None = None
    """The range's lower barrier."""
    upper: Number | None = None
    """The range's upper barrier."""
    effective_strikes: bool = False
    """With `calibrate.strike: deal`, calibrate at the strikes that give a plain swap the same ratio of fixed to
    floating leg."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        require_range(self.lower, self.upper)
        return self


class TriggerSwap(SwapTerms):
    """A swap that a fixing starts or ends, from that fixing's period on."""

    type: Literal["trigger_swap"]
    strike: Strikes
    """The fixed rate, a list with one for each period, or `atm` for the par rate."""
    barrier: Rate
    """A fixing at or beyond this rate is the trigger."""
    knock: Knock
    """The barrier's direction, and whether it ends or starts the swap."""


class Tarn(SwapTerms):
    """A target redemption swap of `coupon` against floating, which ends once the coupons add up to `target`."""

    type: Literal["tarn"]
    coupon: CouponSpec
    """The coupon, of any type but `zero_coupon`."""
    target: Annotated[Number, within(1e-6, 100)]
    """The sum of the coupons that ends the swap, as a share of the notional."""
    final_coupon: Literal["capped", "full"] = "capped"
    """Whether the coupon that reaches the target is cut to meet it, or paid in full."""
    make_whole: bool = False
    """Whether the last coupon also pays what is left of the target."""


class StructuredSwap(SwapTerms):
    """A swap of `coupon` against floating."""

    type: Literal["structured_swap"]
    coupon: CouponSpec
    """The coupon, which a `payer` pays."""


class CancellableSwap(SwapTerms, ExerciseTerms):
    """A swap of `coupon` against floating, which its holder may cancel. By default it may be cancelled from each fixed
    period but the first."""

    type: Literal["cancellable_swap"]
    coupon: CouponSpec
    """The coupon, which a `payer` pays."""


class MultiLeg(Product, ExerciseTerms):
    """Any legs, each with its own dates, and perhaps a right to enter or cancel them all."""

    type: Literal["multi_leg"]
    legs: Annotated[list[LegSpec], Field(min_length=1, max_length=20)]
    """The trade's legs."""
    payments: list[Payment] = Field(default_factory=list)
    """Known amounts, such as a premium."""
    right: Literal["enter", "cancel"] | None = None
    """The holder's right to enter or to cancel the legs. The exercise keys need it."""
    settlement: Annotated[Literal["physical", "cash", "par_yield"], LOWER] = "physical"
    """How a right to enter is settled, as for a `swaption`."""
    notional: Amount = 1.0
    """A factor on every amount. If it is negative, the legs describe the counterparty's trade."""
    discount_spread: Rate = 0.0
    """A spread over the discount curve's continuous zero rates, for all the trade's flows."""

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
