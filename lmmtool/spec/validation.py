"""The `validation` section."""

from typing import Annotated, Literal, get_args

from pydantic import BeforeValidator, Field

from lmmtool.base import limits
from lmmtool.spec.scenarios import ShockSpec
from lmmtool.spec.values import AS_LIST, Count, Name, Number, Spec, within

Test = Literal[
    "paths", "steps", "nodes", "bounds", "greeks", "engines", "martingale", "parity", "fit", "moves", "days", "stress"
]
TESTS: tuple[Test, ...] = get_args(Test)
_Share = Annotated[Number, within(0, 1, ", as in 2%")]


class Limitation(Spec):
    """A failure that is known and accepted. It is reported with its reason, and does not change the exit code."""

    test: Test
    reason: Annotated[str, Field(min_length=1, max_length=limits.REASON_LENGTH)]
    models: Annotated[list[Name], Field(min_length=1), AS_LIST] | None = None
    """Default: all."""
    subject: str | None = None
    """As validation.csv has it. Default: any."""


class ValidationSpec(Spec):
    tests: Annotated[
        list[Test],
        Field(min_length=1, max_length=len(TESTS)),
        BeforeValidator(AS_LIST.func, json_schema_input_type=Test | list[Test]),
    ] = Field(default_factory=lambda: list(TESTS))
    tolerance: _Share = 0.005
    """By which two prices of one trade may differ, as a share of what its options are worth."""
    notional_tolerance: Annotated[Number, within(0, 1, ", as in 1bp")] = 0.0001
    """And as a share of its notional, on top."""
    gap_tolerance: _Share = 0.02
    """In place of `tolerance`, for the gap between a simulated callable's two bounds."""
    greek_tolerance: _Share = 0.02
    """Of the total or the largest bucket."""
    out_of_sample_tolerance: _Share = 0.15
    """The RMS error on quotes that were not fitted, as a share of their vols. Each counts by its premium."""
    days: Annotated[Count, within(3, 60)] = 5
    """The business days over which prices are followed."""
    stresses: Annotated[dict[Name, ShockSpec], Field(min_length=1, max_length=limits.STRESSES)] | None = None
    """Default: the curve 200 bp up and down, two twists, and the vols a quarter up and down."""
    accepted: Annotated[list[Limitation], Field(max_length=limits.LIMITATIONS), AS_LIST] = Field(default_factory=list)
