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
    """Amounts are in the netting set's currency."""

    threshold: _Threshold = 0.0
    """Of both parties."""
    their_threshold: _Threshold | None = None
    """Beyond which the counterparty posts. Default: `threshold`. With `infinite` it never does."""
    own_threshold: _Threshold | None = None
    minimum_transfer: _Size = 0.0
    independent_amount: Amount = 0.0
    """Held by us; negative if we have posted it."""
    margin_period: Annotated[Count, within(0, limits.MARGIN_PERIOD, " business days"), BeforeValidator(_days)] = 10

    @property
    def thresholds(self) -> tuple[float, float]:
        """Theirs, and our own."""
        theirs, ours = (self.threshold if own is None else own for own in (self.their_threshold, self.own_threshold))
        return float("inf" if theirs == "infinite" else theirs), float("inf" if ours == "infinite" else ours)


class CreditSpec(Spec):
    hazard_rate: _Intensity | None = None
    spread: _Intensity | None = None
    """Of its five-year CDS, with one hazard rate for all times."""
    cds: File | None = None
    """A table of tenors or maturities, and par spreads."""
    recovery: Annotated[Number, within(0, 0.99, ", as in 40%")] = 0.4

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
    collateral: CollateralSpec | None = None


class CounterpartySpec(CreditSpec):
    collateral: CollateralSpec | None = None
    """Of each of its netting sets that `netting_sets` does not list."""


class FundingSpec(Spec):
    """Spreads over the discount curve."""

    borrowing: Rate
    lending: Rate | None = None
    """Default: `borrowing`."""


class ExposureSpec(Spec):
    dates: Annotated[list[Time], Field(min_length=1, max_length=limits.EXPOSURE_DATES), AS_LIST] | None = None
    """To report, or periods from today. Default: each month of the first year, and then each quarter."""
    quantile: Annotated[Number, within(0.5, 0.9999, ", as in 95%")] = 0.95
    counterparties: Annotated[dict[Name, CounterpartySpec], _MANY] = Field(default_factory=dict)
    netting_sets: Annotated[dict[Name, NettingSetSpec], _MANY] = Field(default_factory=dict)
    own: CreditSpec | None = None
    funding: FundingSpec | None = None
    new_trades: Annotated[list[Name], Field(max_length=limits.NEW_TRADES), AS_LIST] = Field(default_factory=list)
    """Trades that are not yet done. Each is left out of its netting set, and gets what it alone would add."""
    sensitivities: bool = False
    """Whether to take the CVA's delta and vega. Its credit risk always comes with it."""
    export_paths: Annotated[Count, within(0, limits.EXPORTED_VALUES)] = 0
    """The number of paths whose values are written."""
    tolerance: Annotated[Number, within(0, 1, ", as in 3%")] = 0.03
    """Of the self-check, beyond noise: a share of the trade's largest mean absolute value, or of 20 bp of its
    notional."""
