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
    """The test that is known to fail."""
    reason: Annotated[str, Field(min_length=1, max_length=limits.REASON_LENGTH)]
    """Why the failure is accepted."""
    models: Annotated[list[Name], Field(min_length=1), AS_LIST] | None = None
    """The models for which it is accepted. Default: all."""
    subject: str | None = None
    """The test's subject, as `validation.csv` gives it. Default: any."""


class ValidationSpec(Spec):
    """The settings of `lmmtool validate`."""

    tests: Annotated[
        list[Test],
        Field(min_length=1, max_length=len(TESTS)),
        BeforeValidator(AS_LIST.func, json_schema_input_type=Test | list[Test]),
    ] = Field(default_factory=lambda: list(TESTS))
    """The tests to run. Default: all."""
    tolerance: _Share = 0.005
    """By how much two prices of one trade may differ, as a share of the value of its options."""
    notional_tolerance: Annotated[Number, within(0, 1, ", as in 1bp")] = 0.0001
    """Added to that tolerance, as a share of the trade's notional."""
    gap_tolerance: _Share = 0.02
    """In place of `tolerance`, for the gap between a simulated callable's lower and upper bounds."""
    greek_tolerance: _Share = 0.02
    """By how much fast and bumped Greeks may differ, as a share of the total or the largest bucket."""
    out_of_sample_tolerance: _Share = 0.15
    """The RMS error allowed on quotes that were not fitted, as a share of their vols. Each quote counts by its
    premium."""
    days: Annotated[Count, within(3, 60)] = 5
    """The number of business days over which prices are followed."""
    stresses: Annotated[dict[Name, ShockSpec], Field(min_length=1, max_length=limits.STRESSES)] | None = None
    """The stressed markets, by name. Default: zero rates 200 bp up and down, two twists, and the vols a quarter up and
    down."""
    accepted: Annotated[list[Limitation], Field(max_length=limits.LIMITATIONS), AS_LIST] = Field(default_factory=list)
    """The failures that are known limitations."""
