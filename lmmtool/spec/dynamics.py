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
    """The settings of `lmmtool dynamics`."""

    times: Annotated[list[Period], _SOME, AS_LIST] | None = None
    """The future days to show, as periods from today. Default: 1Y, 2Y, 5Y and 10Y, as far as the tenor grid goes."""
    expiries: Annotated[list[Period], _SOME, AS_LIST] | None = None
    """The options' expiries, counted from each of those days. Default: the usual quoted ones from 3M to 30Y."""
    tenors: Annotated[list[Period], Field(max_length=limits.DYNAMICS_AXIS), AS_LIST] | None = None
    """The tenors of the swaptions that are shown beside the caplets. Default: 10Y, 5Y or 2Y, as the grid allows."""
    moneyness: Annotated[list[Annotated[Number, within(-3, 3, " standard deviations")]], _SOME, AS_LIST] = Field(
        default_factory=lambda: [-1.5, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5]
    )
    """The strikes of a smile, in standard deviations from the forward at that state's ATM vol."""
    quantiles: Annotated[list[Annotated[Number, within(0.001, 0.999, ", as in 5%")]], _SOME, AS_LIST] = Field(
        default_factory=lambda: [0.05, 0.25, 0.5, 0.75, 0.95]
    )
    """The quantiles of each future vol that are reported."""
    vol_type: Annotated[Literal["normal", "lognormal"], LOWER] | None = None
    """The type in which vols are shown. Default: that of the market's quotes."""
    shift: Shift = 0.0
    """The shift of lognormal vols."""
    paths: Annotated[Count, within(512, limits.DYNAMICS_PATHS), POWER_OF_TWO] = 512
    """The number of states that are drawn for each future day. It must be a power of two."""
    inner_paths: Annotated[Count, within(256, limits.DYNAMICS_PATHS), POWER_OF_TWO] = 1024
    """The number of paths that price the options in each state. It must be a power of two."""
    sample_paths: Annotated[Count, within(1, 64)] = 8
    """The number of paths along which one rate's instantaneous vol is shown."""
    path_expiry: Period | None = None
    """When that rate fixes. Default: 10Y, or as late as the grid allows."""
    path_tenor: Period | None = None
    """Makes that rate a swap rate of this tenor. Default: a forward rate of the grid."""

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
