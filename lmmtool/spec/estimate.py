"""The `estimate` section."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from lmmtool.base import limits
from lmmtool.spec.market import Histories
from lmmtool.spec.values import LOWER, Count, Name, Number, Period, Shift, Spec, within

FEWEST_MOVES, FEWEST_FORWARDS = 20, 3


class EstimateSpec(Spec):
    """The settings of `lmmtool estimate`."""

    history: Histories | None = None
    """The quotes of the days up to `asof`, laid out as for `var`. Default: `var.history`."""
    window: Annotated[Count, within(FEWEST_MOVES, limits.SCENARIOS)] | None = None
    """Use only this many business days, back from the history's last. Default: all."""
    decay: Annotated[Number, within(0.9, 1, ", as in 0.97")] = 1.0
    """The weight of each business day relative to the next one, as in 0.97."""
    times: Annotated[list[Period], Field(min_length=FEWEST_FORWARDS + 1, max_length=limits.ESTIMATE_TIMES)] | None = (
        None
    )
    """Each forward rate runs from one of these times to the next. Default: the history's tenors from 3M on."""
    vol_type: Annotated[Literal["normal", "lognormal"], LOWER] = "normal"
    """The type of the vols that are estimated."""
    shift: Shift | None = None
    """The shift of lognormal vols, and of SABR. Default: none; for SABR, 3% if its rate has been under 0.5%."""
    factors: Annotated[Count, within(1, limits.FACTORS)] = 3
    """The number of principal components, and of factors in the LMMs that are written."""
    confidence: Annotated[Number, within(0.5, 0.99, ", as in 95%")] = 0.95
    """The confidence level of the estimates' bands."""
    sabr_quote: Name | None = None
    """The ATM vol whose history gives SABR's parameters. Default: the one nearest to `swaption 1Yx10Y`."""
    sabr_beta: Annotated[Number, within(0, 1)] | None = None
    """Holds SABR's beta at this value. Default: estimated."""

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.times and any(later < time + 1 / 53 for time, later in zip(self.times, self.times[1:])):
            raise ValueError("its times must rise, by a week at least. Sort them, and remove repeats")
        return self
