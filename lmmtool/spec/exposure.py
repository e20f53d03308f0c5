"""The `exposure` section: dates, credit and collateral."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from lmmtool.base import limits
from lmmtool.spec.market import File
from lmmtool.spec.values import (
    AS_LIST,
    BY_WORD,
    LOWER,
    ONE,
    WORD,
    Amount,
    Count,
    Name,
    Number,
    Rate,
    Spec,
    Time,
    within,
)

_Size = Annotated[Amount, within(0, 1e18)]
_Threshold = Annotated[Annotated[Literal["infinite"], LOWER, WORD] | Annotated[_Size, ONE], BY_WORD]
_Intensity = Annotated[Number, within(0, 1, ", as in 2% or 120bp")]
_MANY = Field(max_length=limits.COUNTERPARTIES)


def _days(value: Any) -> Any:
    if isinstance(value, str) and value[-1:].isalpha():
        raise ValueError(f"'{value}' is not a number of business days. Write 10 for two weeks")
    return value


class CollateralSpec(Spec):
    """A collateral agreement. Amounts are in the netting set's currency."""

    threshold: _Threshold = 0.0
    """Each party posts collateral for the part of its debt beyond this amount."""
    their_threshold: _Threshold | None = None
    """The counterparty's threshold. With `infinite` it never posts. Default: `threshold`."""
    own_threshold: _Threshold | None = None
    """Our threshold. With `infinite` we never post. Default: `threshold`."""
    minimum_transfer: _Size = 0.0
    """A margin call for less than this amount is not made."""
    independent_amount: Amount = 0.0
    """Collateral that we hold on top. It is negative if we have posted it."""
    margin_period: Annotated[Count, within(0, limits.MARGIN_PERIOD, " business days"), BeforeValidator(_days)] = 10
    """The margin period of risk, in business days."""

    @property
    def thresholds(self) -> tuple[float, float]:
        """Theirs, and our own."""
        theirs, ours = (self.threshold if own is None else own for own in (self.their_threshold, self.own_threshold))
        return float("inf" if theirs == "infinite" else theirs), float("inf" if ours == "infinite" else ours)


class CreditSpec(Spec):
    """A party's default risk. Give one of `hazard_rate`, `spread` and `cds`."""

    hazard_rate: _Intensity | None = None
    """A constant default intensity."""
    spread: _Intensity | None = None
    """The par spread of the five-year CDS, from which one constant hazard rate is implied."""
    cds: File | None = None
    """A table of CDS par spreads by tenor or maturity."""
    recovery: Annotated[Number, within(0, 0.99, ", as in 40%")] = 0.4
    """The recovery rate."""

    @property
    def has_credit(self) -> bool:
        return any(each is not None for each in (self.hazard_rate, self.spread, self.cds))

    @model_validator(mode="after")
    def _of_one_kind(self) -> Self:
        if len(given := [key for key in ("hazard_rate", "spread", "cds") if getattr(self, key) is not None]) > 1:
            raise ValueError(f"it has both {given[0]} and {given[1]}. Keep one of them")
        if "recovery" in self.model_fields_set and not given:
            raise ValueError("recovery needs a chance of default. Add hazard_rate, spread or cds")
        return self


class NettingSetSpec(Spec):
    """A netting set whose collateral differs from its counterparty's."""

    collateral: CollateralSpec | None = None
    """The netting set's collateral agreement. Default: no collateral."""


class CounterpartySpec(CreditSpec):
    """A counterparty. Without credit keys it gets an exposure profile and no CVA."""

    collateral: CollateralSpec | None = None
    """The collateral agreement of each of its netting sets that `netting_sets` does not list."""


class FundingSpec(Spec):
    """Our funding spreads over the discount curve."""

    borrowing: Rate
    """The spread at which we borrow, for the funding cost."""
    lending: Rate | None = None
    """The spread at which we lend, for the funding benefit. Default: `borrowing`."""


class ExposureSpec(Spec):
    """The settings of `lmmtool exposure`."""

    dates: Annotated[list[Time], Field(min_length=1, max_length=limits.EXPOSURE_DATES), AS_LIST] | None = None
    """The dates to report, or periods from today. Default: each month of the first year, and then each quarter."""
    quantile: Annotated[Number, within(0.5, 0.9999, ", as in 95%")] = 0.95
    """The quantile of the potential future exposure."""
    counterparties: Annotated[dict[Name, CounterpartySpec], _MANY] = Field(default_factory=dict)
    """Each counterparty's credit and collateral."""
    netting_sets: Annotated[dict[Name, NettingSetSpec], _MANY] = Field(default_factory=dict)
    """The netting sets that have collateral terms of their own."""
    own: CreditSpec | None = None
    """Our own credit, for the DVA."""
    funding: FundingSpec | None = None
    """Our funding spreads, for the funding adjustments."""
    new_trades: Annotated[list[Name], Field(max_length=limits.NEW_TRADES), AS_LIST] = Field(default_factory=list)
    """Proposed trades. Each is left out of its netting set, and gets its incremental XVA."""
    sensitivities: bool = False
    """Whether to compute the CVA's delta and vega. Its credit sensitivities are always given."""
    export_paths: Annotated[Count, within(0, limits.EXPORTED_VALUES)] = 0
    """The number of paths whose values are written out."""
    tolerance: Annotated[Number, within(0, 1, ", as in 3%")] = 0.03
    """The error that the self-check allows beyond noise, as a share of the trade's largest mean absolute value, or of
    20 bp of its notional if that is more."""
