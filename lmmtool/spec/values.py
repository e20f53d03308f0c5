"""The kinds of value that config keys take."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from functools import cached_property
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    GetJsonSchemaHandler,
    Tag,
    TypeAdapter,
    ValidationError,
    WithJsonSchema,
)
from pydantic import model_validator as validator
from pydantic_core import core_schema

from lmmtool.base import limits
from lmmtool.base.units import parse_date, parse_period, parse_rate, parse_time, tidy


class Spec(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    def changed(self, **values: Any) -> Self:
        return self.model_copy(update=values)

    def plain(self) -> dict[str, Any]:
        """The keys that were set, as YAML would hold them."""
        stated = self.model_fields_set
        return {key: _plain(value) for key, value in vars(self).items() if key in stated and value is not None}

    def resolved(self) -> dict[str, Any]:
        """Every key, defaults included."""
        return {key: _plain(value, Spec.resolved) for key, value in vars(self).items()}


def _plain(value: Any, expand: Callable[[Spec], Any] = Spec.plain) -> Any:
    if value is None or isinstance(value, float | str):
        return value
    if isinstance(value, Spec):
        return expand(value)
    if isinstance(value, dict):
        return {_plain(key): _plain(item, expand) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, expand) for item in value]
    return value.isoformat() if isinstance(value, date) else value


class ByType:
    """Marks a union of specs that their `type` tells apart. Only those in use get a validator: to build them all
    takes a tenth of a short run."""

    def __init__(self, union: Any) -> None:
        self._union = union
        self._specs = {tag: spec for spec in get_args(union) for tag in get_args(spec.model_fields["type"].annotation)}

    @cached_property
    def _whole(self) -> TypeAdapter[Any]:
        tagged: Any = Annotated[self._union, Field(discriminator="type")]
        return TypeAdapter(tagged)

    def read(self, value: Any) -> Any:
        with suppress(KeyError, TypeError, ValidationError):
            return self._specs[value["type"]].model_validate(value)
        return self._whole.validate_python(value)  # whose faults name the type

    def __get_pydantic_core_schema__(self, *_: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(self.read)

    def __get_pydantic_json_schema__(self, _: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        return handler(self._whole.core_schema)


def _reader(parse: Callable[[str], Any]) -> BeforeValidator:
    def read(value: Any) -> Any:
        if value is None or isinstance(value, bool | list | dict):
            raise ValueError("this needs a single value, such as 3%, 18M or 2024-03-19")
        return parse(str(value))

    return BeforeValidator(read)


class Range:
    """A check whose limits the reference of keys can read."""

    def __init__(self, low: float, high: float, hint: str) -> None:
        self.low, self.high, self._hint = low, high, hint

    def check(self, value: Any) -> Any:
        if isinstance(value, float | int) and not self.low <= value <= self.high:
            raise ValueError(f"{value:g} is out of range. Give a value from {self.low:g} to {self.high:g}{self._hint}")
        return value


def within(low: float, high: float, hint: str = "") -> AfterValidator:
    return AfterValidator(Range(low, high, hint).check)


def parse_amount(text: str) -> float:
    word = tidy(text)
    if re.fullmatch(r"[+-]?\d{1,3}(([, ']\d{3}){2,}(\.\d+)?|[, ']\d{3}\.\d+|[ ']\d{3})", word):
        word = re.sub(r"[, ']", "", word)
    try:
        if math.isfinite(amount := float(word)):
            return amount
    except ValueError:
        pass
    raise ValueError(f"'{text}' is not an amount. Write it as 1000000 or 1_000_000")


def _count(text: str) -> int:
    if (amount := parse_amount(text)) != int(amount):
        raise ValueError(f"'{text}' is not a whole number. Round it")
    return int(text) if text.isdigit() else int(amount)


_WRITTEN = WithJsonSchema({"type": ["number", "string"]})
_YEARS = within(0, limits.YEARS, " years")

Number = Annotated[float, _reader(parse_rate), _WRITTEN]
Rate = Annotated[Number, within(-1, 1, ", as in 0.03, 3% or 300bp")]
Shift = Annotated[Number, within(0, 1, ", as in 0.02 or 2%")]
NonNegative = Annotated[Number, within(0, 1e9)]
Amount = Annotated[float, _reader(parse_amount), within(-1e18, 1e18), _WRITTEN]
Count = Annotated[int, _reader(_count), _WRITTEN]
Period = Annotated[float, _reader(parse_period), within(1 / 365, limits.YEARS, " years"), _WRITTEN]
Time = Annotated[float | date, _reader(parse_time), _YEARS, _WRITTEN]
Date = Annotated[date, _reader(parse_date), _WRITTEN]
Name = Annotated[str, BeforeValidator(lambda value: str(value) if isinstance(value, int | float) else value)]


def _shape(value: Any) -> str:
    return "<map>" if isinstance(value, dict | Spec) else "<list>" if isinstance(value, list) else "<one>"


def _word_or_shape(value: Any) -> str:
    return "<word>" if isinstance(value, str) and tidy(value).isalpha() else _shape(value)


_WRONG_SHAPE: dict[str, Any] = {"custom_error_type": "shape", "custom_error_message": "wrong shape"}
BY_SHAPE = Discriminator(_shape, **_WRONG_SHAPE)
BY_COUNT = Discriminator(lambda value: "<list>" if isinstance(value, list) else "<one>", **_WRONG_SHAPE)
BY_WORD = Discriminator(_word_or_shape, **_WRONG_SHAPE)
ONE, LIST, MAP, WORD = Tag("<one>"), Tag("<list>"), Tag("<map>"), Tag("<word>")
LOWER = BeforeValidator(lambda value: tidy(value).lower() if isinstance(value, str) else value)


class Free(Spec):
    """A model parameter that the calibration fits. Write this mapping in place of the parameter's value."""

    start: Number | None = None
    """The value from which the search starts. Default: the model's own."""
    min: Number | None = None
    """The lowest value that the search may take. Default: the model's own."""
    max: Number | None = None
    """The highest value that the search may take. Default: the model's own."""

    @validator(mode="after")
    def _ordered(self) -> Self:
        given = [value for value in (self.min, self.start, self.max) if value is not None]
        if given != sorted(given):
            raise ValueError("min, start and max are out of order. Make min <= start <= max")
        return self

    def search(self, start: float, bounds: tuple[float, float]) -> tuple[float, float, float]:
        """The start and the bounds of a fit, given the usual ones. Those widen to hold what is stated."""
        stated = [value for value in (self.start, self.min, self.max) if value is not None]
        lower = min([bounds[0], *stated]) if self.min is None else self.min
        upper = max([bounds[1], *stated]) if self.max is None else self.max
        return min(max(start if self.start is None else self.start, lower), upper), lower, upper


Parameter = Annotated[Annotated[Number, ONE] | Annotated[Free, MAP], BY_SHAPE]
Parameters = Annotated[Annotated[Number, ONE] | Annotated[list[Number], LIST] | Annotated[Free, MAP], BY_SHAPE]
Numbers = Annotated[Annotated[Number, ONE] | Annotated[list[Number], LIST], BY_SHAPE]
Rates = Annotated[Annotated[Rate, ONE] | Annotated[list[Rate], LIST], BY_SHAPE]
Amounts = Annotated[Annotated[Amount, ONE] | Annotated[list[Amount], LIST], BY_SHAPE]
Strike = Annotated[Annotated[Literal["atm"], LOWER, WORD] | Annotated[Rate, ONE], BY_WORD]
Strikes = Annotated[
    Annotated[Literal["atm"], LOWER, WORD] | Annotated[Rate, ONE] | Annotated[list[Rate], LIST], BY_WORD
]
AS_LIST = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
_Axis = Annotated[list[Period], Field(min_length=1, max_length=limits.TABLE_AXIS), AS_LIST]


def flattened(value: Any) -> Any:
    is_nested = isinstance(value, list) and all(isinstance(row, list) for row in value)
    return [cell for row in value for cell in row] if is_nested else value


class ReversionTable(Free):
    """A mean reversion that depends on a trade's next exercise and the tenor of its swap, or on time. It is fitted to
    `market.prices` unless it has `values`."""

    expiries: _Axis | None = None
    """The table's rows: times to a trade's next exercise."""
    tenors: _Axis | None = None
    """The table's columns: tenors of the swap from that exercise."""
    until: _Axis | None = None
    """For the quasi-Gaussian model, in place of those two: the times at which the mean reversion changes."""
    values: (
        Annotated[
            list[Annotated[Number, within(-0.5, 2)]], BeforeValidator(flattened, json_schema_input_type=list[Any])
        ]
        | None
    ) = None
    """The mean reversions: a row for each expiry, or one value more than `until` has times. Default: fitted."""

    @property
    def is_table(self) -> bool:
        return bool(self.expiries or self.tenors or self.until)

    @validator(mode="after")
    def _shaped(self) -> Self:
        if self.until and (self.expiries or self.tenors):
            raise ValueError("it is by period, or by expiry and tenor. Keep until, or the others")
        if any(axis and axis != sorted(set(axis)) for axis in (self.expiries, self.tenors, self.until)):
            raise ValueError("its times must rise. Sort them, and remove repeats")
        size = len(self.until) + 1 if self.until else len(self.expiries or [0]) * len(self.tenors or [0])
        if self.values is not None and not (self.is_table and len(self.values) == size):
            raise ValueError(f"it has {len(self.values)} values, for {size * self.is_table} cells. Give one for each")
        return self


Reversion = Annotated[Annotated[Number, ONE] | Annotated[ReversionTable, MAP], BY_SHAPE]
Reversions = Annotated[
    Annotated[Number, ONE] | Annotated[list[Number], LIST] | Annotated[ReversionTable, MAP], BY_SHAPE
]
