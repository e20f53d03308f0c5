"""The `dynamics` section: which of later days' vols to show."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from lmmtool.base import limits
from lmmtool.spec.values import AS_LIST, LOWER, Count, Number, Period, Shift, Spec, within

SCRAMBLES = 8  # of the outer paths. Each has its own inner ones, and gives its own quantiles
_BEYOND = 2  # paths of a scramble that must lie beyond a quantile


def _power_of_two(count: int) -> int:
    if count & (count - 1):
        raise ValueError(
            f"{count} is no power of two, in which Sobol points are balanced. Give {1 << count.bit_length()}"
        )
    return count


_SOME = Field(min_length=1, max_length=limits.DYNAMICS_AXIS)
POWER_OF_TWO = AfterValidator(_power_of_two)


class DynamicsSpec(Spec):
    times: Annotated[list[Period], _SOME, AS_LIST] | None = None
    """Of the later days, from today. Default: 1Y, 2Y, 5Y and 10Y, as far as the tenor grid goes."""
    expiries: Annotated[list[Period], _SOME, AS_LIST] | None = None
    """From each of those days. Default: the usual quotes' from 3M to 30Y."""
    tenors: Annotated[list[Period], Field(max_length=limits.DYNAMICS_AXIS), AS_LIST] | None = None
    """Of the swaptions that are shown beside the caplets. Default: one that suits the grid."""
    moneyness: Annotated[list[Annotated[Number, within(-3, 3, " standard deviations")]], _SOME, AS_LIST] = Field(
        default_factory=lambda: [-1.5, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5]
    )
    """A smile's strikes, in standard deviations from the forward at that day's ATM vol."""
    quantiles: Annotated[list[Annotated[Number, within(0.001, 0.999, ", as in 5%")]], _SOME, AS_LIST] = Field(
        default_factory=lambda: [0.05, 0.25, 0.5, 0.75, 0.95]
    )
    vol_type: Annotated[Literal["normal", "lognormal"], LOWER] | None = None
    """Default: that of the market's quotes."""
    shift: Shift = 0.0
    paths: Annotated[Count, within(512, limits.DYNAMICS_PATHS), POWER_OF_TWO] = 512
    """The states of each later day."""
    inner_paths: Annotated[Count, within(256, limits.DYNAMICS_PATHS), POWER_OF_TWO] = 1024
    """Which price the options in each state."""
    sample_paths: Annotated[Count, within(1, 64)] = 8
    """Along which one rate's instantaneous vol is shown."""
    path_expiry: Period | None = None
    """When that rate fixes. Default: in ten years, or as late as the grid allows."""
    path_tenor: Period | None = None
    """Makes it a swap rate. Default: it is a forward of the grid."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.shift and self.vol_type != "lognormal":
            raise ValueError("shift is of a lognormal vol. Add vol_type: lognormal, or remove it")
        if (tail := min(min(self.quantiles), 1 - max(self.quantiles))) * self.paths < _BEYOND * SCRAMBLES:
            least = 1 << int(_BEYOND * SCRAMBLES / tail).bit_length()
            raise ValueError(f"too few paths lie beyond its furthest quantile. Set paths to {least} or more")
        if len(set(self.quantiles)) < len(self.quantiles) or len(set(self.tenors or ())) < len(self.tenors or ()):
            raise ValueError("a quantile or a tenor is listed twice. Remove the repeat")
        return self
