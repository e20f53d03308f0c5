"""Reverse-mode differentiation of array arithmetic.

Payoffs and lattice sweeps are written once. Given plain arrays they only compute; given a `Var` they also record,
and `backpropagate` then yields every derivative for about the cost of a second pass.
"""

from collections.abc import Callable, Sequence
from itertools import count
from operator import neg
from typing import Any

import numpy as np

from lmmtool.numerics.arrays import Value

Pullback = Callable[[Any], Any]
_clock = count()
_UNREACHED = np.float64(0.0)


def _same(bar: Any) -> Any:
    return bar


class Var:
    __slots__ = ("adjoint", "born", "sources", "value")
    __array_ufunc__ = None  # so that `array * var` comes here

    def __init__(self, value: Any, sources: Sequence[tuple["Var", Pullback]] = ()) -> None:
        self.value = value
        self.sources = sources
        self.adjoint: Any = _UNREACHED
        self.born = next(_clock)

    def __add__(self, other: Value) -> Value:
        if isinstance(other, Var):
            return Var(self.value + other.value, ((self, _same), (other, _same)))
        return Var(self.value + other, ((self, _same),))

    def __mul__(self, other: Value) -> Value:
        a = self.value
        if isinstance(other, Var):
            b = other.value
            return Var(a * b, ((self, lambda bar: bar * b), (other, lambda bar: bar * a)))
        return Var(a * other, ((self, lambda bar: bar * other),))

    def __truediv__(self, other: Value) -> Value:
        return _quotient(self, other)

    def __rtruediv__(self, other: Value) -> Value:
        return _quotient(other, self)

    def __neg__(self) -> Value:
        return Var(-self.value, ((self, neg),))

    def __sub__(self, other: Value) -> Value:
        return record(self.value - plain(other), (self, _same), (other, neg))

    def __rsub__(self, other: Value) -> Value:
        return Var(other - self.value, ((self, neg),))

    __radd__ = __add__
    __rmul__ = __mul__


def _quotient(top: Value, bottom: Value) -> Value:
    b = plain(bottom)
    ratio = plain(top) / b
    return record(ratio, (top, lambda bar: bar / b), (bottom, lambda bar: -bar * ratio / b))


def plain(value: Value) -> Any:
    """The float or the array, off the tape."""
    return value.value if isinstance(value, Var) else value


def adjoint(leaf: Var) -> Any:
    """After `backpropagate`. It has the leaf's shape, even if the result does not depend on it."""
    return leaf.adjoint + 0 * leaf.value


def record(result: Any, *sources: tuple[Value, Pullback]) -> Value:
    """`result`, with the way back to each input that is on the tape."""
    taped = [(source, back) for source, back in sources if isinstance(source, Var)]
    return Var(result, taped) if taped else result


def where(chosen: Any, one: Value, other: Value) -> Value:
    """Exactly `one` where it is chosen, and `other` elsewhere."""
    result = np.where(chosen, plain(one), plain(other))[()]
    return record(result, (one, lambda bar: bar * chosen), (other, lambda bar: bar * np.logical_not(chosen)))


def reshaped(value: Value, *shape: int) -> Value:
    array = plain(value)
    return record(np.reshape(array, shape), (value, lambda bar: np.reshape(bar, np.shape(array))))


def summed(value: Value) -> float:
    """Off the tape."""
    return float(np.add.reduce(plain(value), None))


def total(value: Value) -> Value:
    array = plain(value)
    return record(summed(array), (value, lambda bar: np.full(np.shape(array), bar)))


def sum_across(value: Value) -> Value:
    """Sum a [node, other] array over its second axis; a [node] array is returned as it is."""
    array = plain(value)
    if array.ndim == 1:
        return value
    return record(array.sum(axis=1), (value, lambda bar: np.broadcast_to(bar[:, None], array.shape)))


def spread_across(value: Value, like: Value) -> Value:
    """A [node] array, shaped to combine with `like`."""
    return value if np.ndim(plain(like)) == 1 else record(plain(value)[:, None], (value, lambda bar: bar[:, 0]))


def backpropagate(result: Value) -> None:
    """Leave in every recorded input's `adjoint` the derivative of the sum of `result`."""
    if not isinstance(result, Var):
        return
    seen, pending = {result.born: result}, [result]
    while pending:
        for source, _ in pending.pop().sources:
            if source.born not in seen:
                seen[source.born] = source
                pending.append(source)
    result.adjoint = np.ones_like(result.value)
    for born in sorted(seen, reverse=True):
        node = seen[born]
        for source, pullback in node.sources:
            bar, shape = pullback(node.adjoint), getattr(source.value, "shape", ())
            bar = bar if getattr(bar, "shape", ()) == shape else _unbroadcast(bar, shape)
            source.adjoint = bar if source.adjoint is _UNREACHED else source.adjoint + bar


def _unbroadcast(bar: Any, shape: tuple[int, ...]) -> Any:
    if not shape:
        return np.sum(bar)
    return np.sum(bar, axis=tuple(axis for axis, size in enumerate(shape) if size == 1), keepdims=True)
