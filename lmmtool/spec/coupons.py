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
    type: Literal["fixed"]
    rate: Strikes


class ZeroCoupon(Spec):
    """`rate` is compounded each fixed period, and paid at the end."""

    type: Literal["zero_coupon"]
    rate: Rates


class GearedCoupon(Spec):
    leverage: Annotated[Number, within(-100, 100)] = 1.0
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


class CmsCoupon(GearedCoupon):
    """Pays leverage x the swap rate + margin, between floor and cap."""

    type: Literal["cms"]
    cms_tenor: Period
    margin: Rate = 0.0
    floor: Rate | None = None


class SpreadCoupon(GearedCoupon):
    """Pays leverage x (long swap rate - short swap rate) + margin, between floor and cap."""

    type: Literal["cms_spread"]
    long_tenor: Period
    short_tenor: Period
    margin: Rate = 0.0


class RangeAccrual(Spec):
    """Pays `rate` for each period, or each day, on which a rate lies in the range."""

    type: Literal["range_accrual"]
    rate: Rates
    lower: Number | None = None
    upper: Number | None = None
    observation: Annotated[Literal["period", "daily"], LOWER] = "period"
    cms_tenor: Period | None = None
    """Observe this swap rate, in place of the index."""
    long_tenor: Period | None = None
    """With `short_tenor`: observe the spread between two swap rates."""
    short_tenor: Period | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        require_range(self.lower, self.upper)
        if (self.long_tenor is None) != (self.short_tenor is None) or (self.long_tenor and self.cms_tenor):
            raise ValueError("it observes one thing. Give cms_tenor, or both long_tenor and short_tenor, or none")
        return self


class Snowball(GearedCoupon):
    """Pays the coupon before + margin - leverage x fixing, between floor and cap."""

    type: Literal["snowball"]
    initial: Rate
    """What stands for the coupon before the first."""
    margin: Rates


class StickyCap(Spec):
    """Pays fixing + spread, but no more than the coupon before + margin."""

    type: Literal["sticky_cap"]
    initial: Rate
    margin: Rates = 0.0
    spread: Rate = 0.0


def _readable(is_condition: bool) -> AfterValidator:
    def check(text: str) -> str:
        require_units(parse(text, is_condition))
        return text

    return AfterValidator(check)


_AS_TEXT = BeforeValidator(lambda value: str(value) if type(value) in (int, float) else value)


class FormulaCoupon(Spec):
    type: Literal["formula"]
    rate: Annotated[str, _AS_TEXT, _readable(False)]
    """An expression in fixing, cms(10Y), previous, paid, period and accrual."""
    initial: Rate | None = None
    """The first `previous`."""
    ends_when: Annotated[str, _readable(True)] | None = None
    """A condition that ends the deal after a period. It also knows that period's `coupon`, which `paid` includes."""

    @model_validator(mode="after")
    def _has_start(self) -> Self:
        trees = [parse(self.rate), *([parse(self.ends_when, True)] if self.ends_when else [])]
        looks_back = any(node.kind == "previous" for tree in trees for node in tree.walk())
        if looks_back != (self.initial is not None):
            raise ValueError("initial is the first value of `previous`. Give both, or neither")
        return self


StructuredCoupon = InverseFloater | CmsCoupon | SpreadCoupon | RangeAccrual | Snowball | StickyCap | FormulaCoupon
CouponSpec = Annotated[FixedCoupon | ZeroCoupon | StructuredCoupon, Field(discriminator="type")]
