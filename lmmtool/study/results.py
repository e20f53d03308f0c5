"""Everything that one command produced."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from operator import itemgetter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.base.notes import Notes
from lmmtool.config.load import Source
from lmmtool.products.contract import Contract
from lmmtool.study.book import Book
from lmmtool.study.columns import LAYOUTS
from lmmtool.study.market_tables import Rows

if TYPE_CHECKING:
    import pandas as pd

_DTYPES = {bool: bool, int: "Int64", str: object, float: float}


class Column(NamedTuple):
    kind: type
    values: list[Any]  # None where a cell does not apply


Table = dict[str, Column]


def main_table(command: str) -> str:
    return {"bootstrap": "curve", "calibrate": "calibration", "price": "prices"}.get(command, command)


@dataclass
class Results:
    command: str
    source: Source
    threads: int = 1
    stored: dict[str, Table] = field(default_factory=dict)
    notes: Notes = field(default_factory=Notes)
    timings: dict[str, Any] = field(default_factory=dict)
    hashes: dict[str, str] = field(default_factory=dict)
    chosen: dict[str, list[str]] = field(default_factory=dict)
    calibrated: dict[str, Any] | None = None
    calibrated_files: dict[str, bytes] = field(default_factory=dict)
    benchmark: str | None = None
    vega_unit: str = "vol point"
    book: Book | None = None  # for the report, which states the terms and the set-up
    contracts: dict[str, Contract] = field(default_factory=dict)

    def store(self, tables: dict[str, Rows]) -> None:
        """Tables without rows are left out, except those that the command promises."""
        promised = main_table(self.command), {"bootstrap": "caplet_vols", "calibrate": "parameters"}.get(self.command)
        self.stored = {
            name: _table(name, layout.columns, tables.get(name, []))
            for name, layout in LAYOUTS.items()
            if tables.get(name) or name in promised
        }

    @cached_property
    def tables(self) -> "dict[str, pd.DataFrame]":
        import pandas as pd  # a batch that only writes files saves a fifth of its start-up

        return {
            name: pd.DataFrame({key: pd.Series(own.values, dtype=_DTYPES[own.kind]) for key, own in table.items()})
            for name, table in self.stored.items()
        }


def _table(name: str, columns: Sequence[str], rows: Rows) -> Table:
    cells = list(chain.from_iterable(map(itemgetter(*columns), rows)))
    return {column: _column(name, column, cells[n :: len(columns)]) for n, column in enumerate(columns)}


def _column(table: str, name: str, values: list[Any]) -> Column:
    first = next((value for value in values if value is not None), 0.0)
    kind = next((kind for kind in _DTYPES if isinstance(first, kind)), float)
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
