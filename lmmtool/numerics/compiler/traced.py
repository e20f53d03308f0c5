"""Formulas that serve kernels on single numbers and on lanes alike, in either precision.

Such a formula runs in Python while its caller compiles, and writes its instructions in place. So it can choose its
constants by the precision, and numba has nothing to infer. Of numba it needs only `intrinsic`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from lmmtool.numerics.compiler.lanes import Lanes, LanesType, declared, element_of, shaped

Real = TypeVar("Real", float, Lanes)


def _constant(kind: Any, number: float) -> Any:
    return kind([kind.element(number)] * kind.count if isinstance(kind, ir.VectorType) else number)


class Traced:
    """A number, or lanes of them. Each operation writes its instruction, and a constant takes this precision."""

    def __init__(self, builder: Any, value: Any) -> None:
        self._builder, self.value = builder, value
        self.is_single = element_of(value.type) == ir.FloatType()
        self._width, self._fraction, self._bias = (32, 23, 127) if self.is_single else (64, 52, 1023)
        self._whole = shaped(ir.IntType(self._width), value.type)

    def _own(self, other: "Traced | float") -> Any:
        return other.value if isinstance(other, Traced) else _constant(self.value.type, float(other))

    def _apply(self, instruction: str, *operands: "Traced | float") -> "Traced":
        return Traced(self._builder, getattr(self._builder, instruction)(*map(self._own, operands)))

    def __add__(self, other: "Traced | float") -> "Traced":
        return self._apply("fadd", self, other)

    def __sub__(self, other: "Traced | float") -> "Traced":
        return self._apply("fsub", self, other)

    def __mul__(self, other: "Traced | float") -> "Traced":
        return self._apply("fmul", self, other)

    def __truediv__(self, other: "Traced | float") -> "Traced":
        return self._apply("fdiv", self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __rsub__(self, other: float) -> "Traced":
        return self._apply("fsub", other, self)

    def __rtruediv__(self, other: float) -> "Traced":
        return self._apply("fdiv", other, self)

    def _call(self, name: str, *others: "Traced") -> "Traced":
        kind, values = self.value.type, [self.value, *map(self._own, others)]
        suffix = f"v{kind.count}f{self._width}" if isinstance(kind, ir.VectorType) else f"f{self._width}"
        function = declared(self._builder, f"llvm.{name}.{suffix}", kind, [kind] * len(values))
        return Traced(self._builder, self._builder.call(function, values))

    def __abs__(self) -> "Traced":
        return self._call("fabs")

    def sqrt(self) -> "Traced":
        return self._call("sqrt")

    def rint(self) -> "Traced":
        return self._call("rint")

    def with_sign_of(self, other: "Traced") -> "Traced":
        return self._call("copysign", other)

    def _bounded(self, beyond: str, bound: float) -> "Traced":
        builder, edge = self._builder, self._own(bound)
        return Traced(builder, builder.select(builder.fcmp_ordered(beyond, self.value, edge), edge, self.value))

    def at_most(self, bound: float) -> "Traced":
        """NaN stays NaN, here and in `at_least`."""
        return self._bounded(">", bound)

    def at_least(self, bound: float) -> "Traced":
        return self._bounded("<", bound)

    def _bits(self) -> Any:
        return self._builder.bitcast(self.value, self._whole)

    def _from_bits(self, bits: Any) -> "Traced":
        return Traced(self._builder, self._builder.bitcast(bits, self.value.type))

    def power_of_two(self) -> "Traced":
        """Of a whole number. The sum leaves the exponent field in the lowest bits."""
        field = (self + (1.5 * 2**self._fraction + self._bias))._bits()
        return self._from_bits(self._builder.shl(field, _constant(self._whole, self._fraction)))

    def split(self, least: float) -> tuple["Traced", "Traced"]:
        """A positive number as m 2^k, with m from `least` to twice that. Returns m and k."""
        builder, bits, fraction = self._builder, self._bits(), _constant(self._whole, self._fraction)
        k = builder.ashr(builder.sub(bits, Traced(builder, self._own(least))._bits()), fraction)
        short = k if self.is_single else builder.trunc(k, shaped(ir.IntType(32), k.type))
        mantissa = self._from_bits(builder.sub(bits, builder.shl(k, fraction)))
        return mantissa, Traced(builder, builder.sitofp(short, self.value.type))


def traced(formula: Callable[[Traced], Traced]) -> Callable[[Real], Real]:
    """Only kernels can call the result. A single number is taken in double."""

    def typed(context: Any, x: Any) -> Any:
        kind = x if isinstance(x, LanesType) else types.float64
        return kind(kind), lambda context, builder, _, values: formula(Traced(builder, values[0])).value

    return cast(Callable[[Real], Real], intrinsic(typed))
