"""The `scenarios` section."""

from typing import Annotated, Any

from pydantic import AfterValidator, Discriminator, Field, Tag

from lmmtool.base import limits
from lmmtool.base.units import parse_period
from lmmtool.spec.currencies import Currency, SpotMoves
from lmmtool.spec.values import AS_LIST, MAP, ONE, Name, Number, Rate, Spec, within


class Twist(Spec):
    """A curve shock that runs linearly from today to 30 years, and is flat beyond."""

    short: Rate
    """The shock at today."""
    long: Rate
    """The shock at 30 years."""


def _at_tenors(sizes: dict[str, float]) -> dict[str, float]:
    if len(set(map(parse_period, sizes))) < len(sizes):
        raise ValueError("a tenor is given twice. Remove one")
    return sizes


def _form(value: Any) -> str:
    is_by_tenor = isinstance(value, dict) and any(str(key)[:1].isdigit() for key in value)
    return "<tenors>" if is_by_tenor else "<map>" if isinstance(value, dict | Spec) else "<one>"


_ByTenor = Annotated[dict[Name, Rate], Field(max_length=limits.SHOCK_TENORS), AfterValidator(_at_tenors)]
CurveShock = Annotated[
    Annotated[Rate, ONE] | Annotated[Twist, MAP] | Annotated[_ByTenor, Tag("<tenors>")], Discriminator(_form)
]


def knots_of(shock: float | Twist | dict[str, float] | None) -> tuple[tuple[float, float], ...]:
    """Years and sizes, or nothing for no shock."""
    if isinstance(shock, Twist):
        return (0.0, shock.short), (30.0, shock.long)
    if isinstance(shock, dict):
        return tuple(sorted((parse_period(tenor), size) for tenor, size in shock.items()))
    return ((0.0, shock),) if shock else ()


class ShockSpec(Spec):
    """A move of the curves and the vols. All the shocks that are given apply together."""

    curve: CurveShock | None = None
    """Added to every outright curve quote: one size, a twist, or sizes by tenor, as in `{2Y: 25bp, 10Y: -10bp}`."""
    zero_rates: CurveShock | None = None
    """Added to every curve's continuous zero rates, in the same three forms."""
    vols: Rate | None = None
    """Added to every vol quote, in the quote's own type."""
    relative_vols: Annotated[Number, within(-0.99, 10, ", as in 20%")] | None = None
    """Every vol quote grows by this share of itself."""
    skew: Rate | None = None
    """Added to a smile's quotes, in their own type, for each 1% by which the strike lies above the forward."""


class ScenarioSpec(ShockSpec):
    """One entry of `scenarios`."""

    quotes: dict[Name, Rate] = Field(default_factory=dict)
    """Added to single quotes, by name: `5Y`, `SOFR ois 10Y`, `swaption 5Yx10Y`, `cap 5Y`, `price NAME`."""
    fx: SpotMoves = Field(default_factory=dict)
    """Each of these spot rates grows by this share of itself, as in `{EURUSD: -10%}`."""
    currencies: Annotated[list[Currency], Field(min_length=1, max_length=limits.CURRENCIES), AS_LIST] | None = None
    """The markets whose curves and vols are shocked. Default: all."""
    set: dict[str, Any] = Field(default_factory=dict)
    """Dotted config keys to override, as in `{models.lmm.factors: 1}`."""
