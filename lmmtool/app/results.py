"""Everything that one command produced."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from operator import itemgetter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lmmtool.app.commands import Command
from lmmtool.app.tables.columns import LAYOUTS, Rows, Tables
from lmmtool.base.errors import InputError
from lmmtool.base.notes import Notes
from lmmtool.config.load import Source
from lmmtool.pricing.desk import Desk
from lmmtool.products.contract import Contract

if TYPE_CHECKING:
    import pandas as pd

_DTYPES = {bool: bool, int: "Int64", str: object, float: float}


class Column(NamedTuple):
    kind: type
    values: list[Any]  # None where a cell does not apply


Table = dict[str, Column]


@dataclass(frozen=True, eq=False)
class Results:
    command: Command
    desk: Desk
    stored: dict[str, Table]
    notes: Notes
    threads: int
    chosen: dict[str, list[str]]
    hashes: dict[str, str]
    old_hashes: dict[str, str]
    timings: dict[str, Any]
    configs: Mapping[str, dict[str, Any]] = field(default_factory=dict)  # that it writes, by their names
    config_files: dict[str, bytes] = field(default_factory=dict)  # which those read
    benchmark: str | None = None
    contracts: Mapping[str, Contract] = field(default_factory=dict)  # those that the command booked
    previous_day: str | None = None  # of an explain

    @property
    def source(self) -> Source:
        return self.desk.first.source

    @property
    def vega_unit(self) -> str:
        return " or ".join(sorted("bp" if is_normal else "vol point" for is_normal in self.desk.are_vols_normal))

    @cached_property
    def tables(self) -> "dict[str, pd.DataFrame]":
        import pandas as pd  # a batch that only writes files saves a fifth of its start-up

        return {
            name: pd.DataFrame(
                {key: pd.Series(column.values, dtype=_DTYPES[column.kind]) for key, column in table.items()}
            )
            for name, table in self.stored.items()
        }


class LongTable:
    """Filled a few rows at a time. As columns, its cells take a quarter of the memory that rows would."""

    def __init__(self, name: str, rows: Rows | None = None) -> None:
        self.name = name
        self._columns: dict[str, list[Any]] = {column: [] for column in LAYOUTS[name].columns}
        self.add(rows or [])

    def add(self, rows: Rows) -> None:
        cells = list(chain.from_iterable(map(itemgetter(*self._columns), rows)))
        for n, column in enumerate(self._columns.values()):
            column += cells[n :: len(self._columns)]

    def taken(self) -> Table:
        """It lets go of each column once that is converted."""
        return {column: _column(self.name, column, self._columns.pop(column)) for column in list(self._columns)}


def store(tables: Tables, promised: Sequence[str], long_tables: Sequence[LongTable] = ()) -> dict[str, Table]:
    """Tables without rows are left out, unless they are promised."""
    filled = {table.name: table for table in long_tables}
    kept = (name for name in LAYOUTS if tables.get(name) or name in promised or name in filled)
    return {name: (filled.get(name) or LongTable(name, tables.get(name))).taken() for name in kept}


def _column(table: str, name: str, values: list[Any]) -> Column:
    first = next((value for value in values if value is not None), 0.0)
    kind = next((kind for kind in _DTYPES if isinstance(first, kind)), float)
    if kind is int and any(isinstance(value, float) for value in values):  # an empty sum is the whole number 0
        kind = float
    if kind is str:
        return Column(kind, values)
    if kind is not float:
        return Column(kind, [None if value is None and kind is int else kind(value) for value in values])
    numbers = np.array(values, float) + 0.0  # no -0.0
    if (is_finite := np.isfinite(numbers)).all():
        return Column(kind, numbers.tolist())
    if len(values) - is_finite.sum() > values.count(None):
        raise InputError(f"a {name} in {table}.csv is not finite: a model explodes. Check its vols and their unit.")
    return Column(kind, np.where(is_finite, numbers, np.array(None)).tolist())
