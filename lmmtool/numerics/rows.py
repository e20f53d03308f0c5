"""Picking and summing the rows of [row, path] arrays in single precision, on the adjoint's tape or off it."""

from collections.abc import Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from lmmtool.numerics.arrays import Array, Value
from lmmtool.numerics.compiler.jit import lean_kernel, unsigned
from lmmtool.numerics.tape import plain, record


def single(values: Array) -> Array:
    return np.ascontiguousarray(values, np.float32)


def ragged(starts: Array, lists: Array) -> tuple[Array, Array]:
    """List n has the entries from starts[n] to starts[n + 1]. For some lists: whose each entry is, and which."""
    counts = starts[lists + 1] - starts[lists]
    owners = np.arange(len(lists)).repeat(counts)
    return owners, np.arange(len(owners)) + (starts[lists] - counts.cumsum() + counts).repeat(counts)


class Sparse(NamedTuple):
    """A matrix, row after row."""

    starts: Array
    columns: Array
    entries: Array

    @staticmethod
    def of(dense: Array, pattern: Array | None = None) -> "Sparse":
        rows, columns = np.nonzero(dense if pattern is None else pattern)
        return Sparse(rows.searchsorted(np.arange(len(dense) + 1)), np.ascontiguousarray(columns), dense[rows, columns])

    def like(self, dense: Array) -> Array:
        """Another matrix's entries in the same places."""
        return np.asarray(dense[np.arange(len(dense)).repeat(np.diff(self.starts)), self.columns])

    def rows(self, which: Array) -> tuple[Array, Array, Array]:
        """Of each entry in those rows: the place of its row among them, its column, and itself."""
        owners, entries = ragged(self.starts, which)
        return owners, self.columns[entries], self.entries[entries]


@lean_kernel
def _add_rows(values: Array, sources: Array, out: Array, targets: Array, scales: Array) -> None:
    for n in range(len(sources)):
        source, target, scale = values[sources[n]], out[targets[n]], scales[n]
        for p in range(len(source)):
            target[p] += scale * source[p]


def _summed(values: Array, sources: Array, targets: Array, scales: Array, out: Array) -> Array:
    _add_rows(single(values), np.ascontiguousarray(sources), out, np.ascontiguousarray(targets), single(scales))
    return out


def plus_rows(base: Value, targets: Array, values: Value, sources: Array, scales: Array) -> Value:
    """`base`, which this uses up, with each source row of `values` times its scale added to its target row."""
    array = plain(values)
    return record(
        _summed(array, sources, targets, scales, single(plain(base))),
        (base, lambda bar: bar),
        (values, lambda bar: _summed(bar, targets, sources, scales, np.zeros(array.shape, np.float32))),
    )


def rows_of(values: Value, which: Array) -> Value:
    array, places = plain(values), np.arange(len(which))

    def pulled(bar: Array) -> Array:
        return _summed(bar, places, which, np.ones(len(which)), np.zeros(array.shape, np.float32))

    return record(array[which], (values, pulled))


def row_of(values: Value, row: int) -> Value:
    """It keeps its two axes."""
    return rows_of(values, np.array([row]))


def stacked(parts: Sequence[Value], paths: int) -> Value:
    """Each is a number, a [path] array or a [row, path] array."""
    arrays = [plain(part) for part in parts]
    edges = np.cumsum([0, *(len(array) if np.ndim(array) == 2 else 1 for array in arrays)]).tolist()
    whole = np.empty((edges[-1], paths), np.float32)
    spans = [slice(a, b) if np.ndim(array) == 2 else a for a, b, array in zip(edges, edges[1:], arrays)]
    for span, array in zip(spans, arrays):
        whole[span] = array
    return record(whole, *((part, itemgetter(span)) for part, span in zip(parts, spans)))


@lean_kernel
def _pick(table: Array, rows: Array, choices: Array, paths: Array, out: Array) -> None:
    for n in range(len(rows)):
        own, target = rows[n], out[n]
        for p in range(len(paths)):
            target[p] = table[unsigned(own[unsigned(choices[p])]), unsigned(paths[p])]


@lean_kernel
def _put_back(bar: Array, rows: Array, choices: Array, out: Array) -> None:
    for n in range(len(rows)):
        for p in range(len(choices)):
            out[rows[n, choices[p]], p] += bar[n, p]


def picked_on(table: Array, rows: Array, choices: Array, paths: Array) -> Array:
    """[n, path]: the row rows[n, choice] of the table, on some paths that each have a choice."""
    out = np.empty((len(rows), len(paths)), np.float32)
    _pick(single(table), rows, choices, paths, out)
    return out


def picked(table: Value, rows: Array, choices: Array) -> Value:
    """The same on every path."""
    array = plain(table)

    def pulled(bar: Array) -> Array:
        _put_back(single(bar), rows, choices, out := np.zeros(array.shape, np.float32))
        return out

    return record(picked_on(array, rows, choices, np.arange(len(choices))), (table, pulled))
