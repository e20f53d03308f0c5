"""The `backtest` section."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from lmmtool.base import limits
from lmmtool.spec.dynamics import POWER_OF_TWO
from lmmtool.spec.market import Histories
from lmmtool.spec.values import AS_LIST, Count, Name, Number, Spec, Time, within

Hedge = Literal["none", "delta", "delta_vega"]
HEDGES: tuple[Hedge, ...] = ("none", "delta", "delta_vega")


class BacktestSpec(Spec):
    """The settings of `lmmtool backtest`. The markets come from a `history` or from a `world`."""

    history: Histories | None = None
    """The quotes of the days after `asof`, laid out as for `var`."""
    world: Name | None = None
    """In place of a history: the model whose paths give each day's curves and vols. Default: the first model with
    dynamics."""
    models: Annotated[list[Name], Field(min_length=1), AS_LIST] | None = None
    """The models that mark, hedge and exercise the trades. Default: all."""
    hedges: Annotated[
        list[Hedge],
        Field(min_length=1, max_length=len(HEDGES)),
        BeforeValidator(AS_LIST.func, json_schema_input_type=Hedge | list[Hedge]),
    ] = Field(default_factory=lambda: list(HEDGES))
    """The hedging strategies to run. The unhedged P&L, `none`, is always reported. Default: all."""
    end: Time | None = None
    """The last day, as a date or a period from `asof`. Default: the history's last day, or 1Y in a world."""
    rebalance: Annotated[Count, within(1, 260)] = 5
    """The business days from one rebalancing to the next."""
    paths: Annotated[Count, within(2, limits.BACKTEST_PATHS)] = 16
    """The number of the world's paths."""
    inner_paths: Annotated[Count, within(256, limits.DYNAMICS_PATHS), POWER_OF_TWO] = 4096
    """The number of paths from which the world's vols are implied on each day. It must be a power of two."""
    confidence: Annotated[Number, within(0.5, 0.9999, ", as in 95%")] = 0.95
    """The confidence level of the P&L's value at risk and expected shortfall."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.history and (others := self.model_fields_set & {"world", "paths", "inner_paths"}):
            raise ValueError(f"the markets come from the history, or from a world. Remove history, or {min(others)}")
        return self
