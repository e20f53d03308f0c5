"""A run of neighbouring paths as one value in a kernel, in the precision of the array that it was loaded from.

Left to vectorise a loop across paths, LLVM works on one register at a time and keeps running sums in memory. Lanes are
several registers wide, so long chains of arithmetic overlap and sums stay in registers.

This uses numba's low-level extension API and llvmlite's IR builder. Plain `njit` has nothing to put in their place.
"""

import operator
from collections.abc import Callable
from typing import Any, Protocol

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from lmmtool.numerics.arrays import CACHE_LINE, Array

LANES = 16  # two AVX2 registers of singles, or four of doubles. With more, three running sums no longer fit
_WORD = ir.IntType(32)


class Lanes(Protocol):
    """A number beside lanes takes their precision. Single lanes beside double ones become double."""

    def __add__(self, other: "Lanes | float", /) -> "Lanes": ...
    def __sub__(self, other: "Lanes | float", /) -> "Lanes": ...
    def __mul__(self, other: "Lanes | float", /) -> "Lanes": ...
    def __truediv__(self, other: "Lanes | float", /) -> "Lanes": ...
    def __radd__(self, other: float, /) -> "Lanes": ...
    def __rsub__(self, other: float, /) -> "Lanes": ...
    def __rmul__(self, other: float, /) -> "Lanes": ...
    def __rtruediv__(self, other: float, /) -> "Lanes": ...


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), LANES))


def element_of(kind: Any) -> Any:
    return kind.element if isinstance(kind, ir.VectorType) else kind


def shaped(element: Any, like: Any) -> Any:
    """That LLVM type, or a vector of it if `like` is a vector."""
    return ir.VectorType(element, like.count) if isinstance(like, ir.VectorType) else element


def _converted(context: Any, builder: Any, value: Any, dtype: Any) -> Any:
    """A number or lanes, as lanes of this precision."""
    kind = context.get_value_type(LanesType(dtype))
    if element_of(value.type) != kind.element:
        change = builder.fptrunc if dtype == types.float32 else builder.fpext
        value = change(value, shaped(kind.element, value.type))
    if value.type == kind:
        return value
    first = builder.insert_element(kind(None), value, _WORD(0))
    return builder.shuffle_vector(first, first, shaped(_WORD, kind)(None))


def declared(builder: Any, name: str, result: Any, arguments: list[Any]) -> Any:
    """One of LLVM's own functions."""
    return builder.module.declare_intrinsic(name, fnty=ir.FunctionType(result, arguments))


def _arithmetic(left: Any, right: Any) -> Any:
    operands = left, right
    lanes = [operand for operand in operands if isinstance(operand, LanesType)]
    if not lanes or not all(isinstance(operand, LanesType | types.Float | types.Integer) for operand in operands):
        return None
    result = max(lanes, key=lambda operand: operand.dtype.bitwidth)
    return result(*(operand if operand in lanes else result.dtype for operand in operands))


def _define(instruction: str, *operators: Callable[[Any, Any], Any]) -> None:
    def write(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        dtype = signature.return_type.dtype
        return getattr(builder, instruction)(*(_converted(context, builder, operand, dtype) for operand in operands))

    for operation in operators:
        type_callable(operation)(lambda context: _arithmetic)
        for kinds in (LanesType, LanesType), (LanesType, types.Float), (types.Float, LanesType):
            lower_builtin(operation, *kinds)(write)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv, operator.itruediv)


def _at_address(array: Any, result: Any, act: Callable[..., Any], *more: Any) -> Any:
    """An intrinsic of an array, a row, a column and any `more`, which acts on the address of the lanes there."""
    if (array.ndim, array.layout) != (2, "C"):
        return None

    def write(context: Any, builder: Any, _: Any, values: Any) -> Any:
        table, (row, column) = context.make_array(array)(context, builder, values[0]), values[1:3]
        height, width = (builder.extract_value(table.shape, axis) for axis in range(2))
        if context.enable_boundscheck:
            from numba.core.cgutils import do_boundscheck  # private, but it serves only NUMBA_BOUNDSCHECK

            for index, size in (row, height), (column, width), (builder.add(column, column.type(LANES - 1)), width):
                do_boundscheck(context, builder, index, size)
        first = builder.gep(table.data, [builder.add(builder.mul(row, width), column)])
        address = builder.bitcast(first, context.get_value_type(LanesType(array.dtype)).as_pointer())
        return act(context, builder, address, array.dtype.bitwidth // 8, *values[3:])

    return result(array, types.intp, types.intp, *more), write


def _load(context: Any, array: Any, row: Any, column: Any) -> Any:
    return _at_address(array, LanesType(array.dtype), lambda _, builder, at, size: builder.load(at, align=size))


def _store(context: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    def act(context: Any, builder: Any, address: Any, size: int, stored: Any) -> None:
        builder.store(_converted(context, builder, stored, array.dtype), address, align=size)

    return _at_address(array, types.none, act, value if isinstance(value, LanesType) else array.dtype)


def _prefetch(context: Any, array: Any, row: Any, column: Any) -> Any:
    def act(context: Any, builder: Any, address: Any, size: int) -> None:
        first = builder.bitcast(address, ir.IntType(8).as_pointer())
        function = declared(builder, "llvm.prefetch.p0", ir.VoidType(), [first.type, _WORD, _WORD, _WORD])
        for offset in range(0, LANES * size, CACHE_LINE):
            # For writing, into the nearest cache, as data.
            builder.call(function, [builder.gep(first, [_WORD(offset)]), _WORD(1), _WORD(3), _WORD(1)])

    return _at_address(array, types.none, act)


def _in_double(context: Any, lanes: Any) -> Any:
    def write(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return _converted(context, builder, values[0], types.float64)

    return LanesType(types.float64)(lanes), write


def _sum_of(context: Any, lanes: Any) -> Any:
    def write(context: Any, builder: Any, _: Any, values: Any) -> Any:
        (total,) = values
        while half := total.type.count // 2:
            masks = [ir.VectorType(_WORD, half)([_WORD(first + n) for n in range(half)]) for first in (0, half)]
            total = builder.fadd(*(builder.shuffle_vector(total, total, mask) for mask in masks))
        return builder.extract_element(total, _WORD(0))

    return lanes.dtype(lanes), write


# Of array[row, column : column + LANES], in a contiguous array. A negative index does not count from the end.
load: Callable[[Array, int, int], Lanes] = intrinsic(_load)
store: Callable[[Array, int, int, Lanes | float], None] = intrinsic(_store)
prefetch: Callable[[Array, int, int], None] = intrinsic(_prefetch)

in_double: Callable[[Lanes], Lanes] = intrinsic(_in_double)
sum_of: Callable[[Lanes], float] = intrinsic(_sum_of)
