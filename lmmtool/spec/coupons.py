"""The coupons of structured swaps and bonds."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from lmmtool.spec.formula import parse
from lmmtool.spec.formula_units import require_units
from lmmtool.spec.values import LOWER, Number, Period, Rate, Rates, Spec, Strikes, within


def require_range(lower: float | None, upper: float | None) -> None:
    if lower is not None and upper is not None and lower >= upper:
        raise ValueError("the range is empty. Make lower less than upper")


class FixedCoupon(Spec):
    """Pays a fixed rate."""

    type: Literal["fixed"]
    rate: Strikes
    """The rate. A list by period gives a step-up coupon. `atm` is a swap's par rate."""


class ZeroCoupon(Spec):
    """Compounds a fixed rate each fixed period, and pays the interest at the end or on exercise."""

    type: Literal["zero_coupon"]
    rate: Rates
    """The rate, or a list with one for each period."""


class GearedCoupon(Spec):
    leverage: Annotated[Number, within(-100, 100)] = 1.0
    """The factor on the observed rate."""
    floor: Rate | None = 0.0
    """The lowest coupon, whatever the sign of `leverage`. `null` removes the floor."""
    cap: Rate | None = None
    """The highest coupon, whatever the sign of `leverage`."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.floor is not None and self.cap is not None and self.floor >= self.cap:
            raise ValueError("floor is not below cap. Lower it")
        return self


class InverseFloater(GearedCoupon):
    """Pays `strike` - `leverage` x the fixing, between `floor` and `cap`."""

    type: Literal["inverse_floater"]
    strike: Rate
    """The rate from which the leveraged fixing is subtracted."""


class CmsCoupon(GearedCoupon):
    """Pays `leverage` x a swap rate + `margin`, between `floor` and `cap`."""

    type: Literal["cms"]
    cms_tenor: Period
    """The tenor of the swap rate."""
    margin: Rate = 0.0
    """Added to the leveraged swap rate."""
    floor: Rate | None = None
    """The lowest coupon, whatever the sign of `leverage`."""


class SpreadCoupon(GearedCoupon):
    """Pays `leverage` x (the long swap rate - the short swap rate) + `margin`, between `floor` and `cap`."""

    type: Literal["cms_spread"]
    long_tenor: Period
    """The tenor of the swap rate that is added."""
    short_tenor: Period
    """The tenor of the swap rate that is subtracted."""
    margin: Rate = 0.0
    """Added to the leveraged spread."""


class RangeAccrual(Spec):
    """Pays `rate` for each period, or each day, on which `lower` <= the observed rate < `upper`."""

    type: Literal["range_accrual"]
    rate: Rates
    """The rate that accrues within the range, or a list with one for each period."""
    lower: Number | None = None
    """The range's lower barrier."""
    upper: Number | None = None
    """The range's upper barrier."""
    observation: Annotated[Literal["period", "daily"], LOWER] = "period"
    """Whether the rate is observed once a period or on each calendar day."""
    cms_tenor: Period | None = None
    """Observe the swap rate of this tenor, in place of the index."""
    long_tenor: Period | None = None
    """Observe the swap rate of this tenor less that of `short_tenor`, in place of the index."""
    short_tenor: Period | None = None
    """The tenor of the swap rate that is subtracted."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        require_range(self.lower, self.upper)
        if (self.long_tenor is None) != (self.short_tenor is None) or (self.long_tenor and self.cms_tenor):
            raise ValueError("it observes one thing. Give cms_tenor, or both long_tenor and short_tenor, or none")
        return self


class Snowball(GearedCoupon):
    """Pays the previous coupon + `margin` - `leverage` x the fixing, between `floor` and `cap`."""

    type: Literal["snowball"]
    initial: Rate
    """The previous coupon in the first period."""
    margin: Rates
    """Added to the previous coupon. A list has one for each period."""


class StickyCap(Spec):
    """Pays the fixing + `spread`, but no more than the previous coupon + `margin`."""

    type: Literal["sticky_cap"]
    initial: Rate
    """The previous coupon in the first period."""
    margin: Rates = 0.0
    """The largest rise from one coupon to the next. A list has one for each period."""
    spread: Rate = 0.0
    """Added to the fixing."""


def _readable(is_condition: bool) -> AfterValidator:
    def check(text: str) -> str:
        require_units(parse(text, is_condition))
        return text

    return AfterValidator(check)


_AS_TEXT = BeforeValidator(lambda value: str(value) if type(value) in (int, float) else value)


class FormulaCoupon(Spec):
    """Pays a rate that you write as an expression."""

    type: Literal["formula"]
    rate: Annotated[str, _AS_TEXT, _readable(False)]
    """An expression in `fixing`, `cms(10Y)`, `previous`, `paid`, `period` and `accrual`, of up to 1,000 characters."""
    initial: Rate | None = None
    """The value of `previous` in the first period. It is required if the formula uses `previous`."""
    ends_when: Annotated[str, _readable(True)] | None = None
    """A condition that ends the swap after a period. It may use that period's `coupon`, which `paid` then includes."""

    @model_validator(mode="after")
    def _has_start(self) -> Self:
        trees = [parse(self.rate), *([parse(self.ends_when, True)] if self.ends_when else [])]
        looks_back = any(node.kind == "previous" for tree in trees for node in tree.walk())
        if looks_back != (self.initial is not None):
            raise ValueError("initial is the first value of `previous`. Give both, or neither")
        return self


StructuredCoupon = InverseFloater | CmsCoupon | SpreadCoupon | RangeAccrual | Snowball | StickyCap | FormulaCoupon
CouponSpec = Annotated[FixedCoupon | ZeroCoupon | StructuredCoupon, Field(discriminator="type")]
