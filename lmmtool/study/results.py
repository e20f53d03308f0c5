"""Everything that one command produced."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from lmmtool.base.errors import InputError
from lmmtool.base.notes import Notes
from lmmtool.config.load import Source
from lmmtool.products.contract import Contract
from lmmtool.study.book import Book
from lmmtool.study.columns import LAYOUTS
from lmmtool.study.market_tables import Rows


def main_table(command: str) -> str:
    return {"bootstrap": "curve", "calibrate": "calibration", "price": "prices"}.get(command, command)


@dataclass
class Results:
    command: str
    source: Source
    threads: int = 1
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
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
        self.tables = {
            name: _frame(name, tables.get(name, [])) for name in LAYOUTS if tables.get(name) or name in promised
        }


def _frame(name: str, rows: Rows) -> pd.DataFrame:
    columns = {}
    for column in LAYOUTS[name].columns:
        values = [row[column] for row in rows]
        first = next((value for value in values if value is not None), 0.0)
        kinds = {bool: bool, int: "Int64", str: object}
        kind = next((kinds[k] for k in kinds if isinstance(first, k)), float)
        columns[column] = pd.Series(np.array(values, float) if kind is float else values, dtype=kind)
        if kind is float and np.isfinite(columns[column].to_numpy()).sum() + values.count(None) < len(values):
            raise InputError(
                f"a {column} in {name}.csv is not finite: a model explodes. Check its vols and their unit."
            )
    return pd.DataFrame(columns)
