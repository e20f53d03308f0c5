"""What earlier commands on the same config left in a folder, for the next one's totals and report."""

import csv
import hashlib
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from lmmtool.app.results import Column, Results, Table, store
from lmmtool.app.tables.columns import LAYOUTS
from lmmtool.base import notes
from lmmtool.base.digest import from_details
from lmmtool.report.files import json_rows, plain_text
from lmmtool.report.folder import Record

# The tables to which several commands add, and which of them a row is from.
_SHARED: dict[str, Callable[[Mapping[str, Any]], object]] = {
    "totals": lambda row: (row["measure"], row["scenario"] is None),
    "risk_plans": lambda row: row["greek"],
}
_KINDS: dict[str, type] = {"b": bool, "i": int, "s": str, "f": float}
_PARSERS: dict[str, Callable[[str], Any]] = {"b": "true".__eq__, "i": int, "s": plain_text, "f": float}
_KEPT = ("finished", "input_hashes", "timings", "benchmark", "previous_day", "warning_details", "misses")
_DAMAGED = (OSError, LookupError, TypeError, ValueError, AttributeError, csv.Error)


def label_of(record: Record) -> str:
    """A run with an earlier day has tables that one without does not replace."""
    return str(record["command"]) + " --previous" * bool(record["command"] == "run" and record["previous_day"])


def table_facts(table: Table, data: bytes, record: Record) -> dict[str, str]:
    """What it takes to read its file back: a letter for each column's type, and proof that it is unchanged."""
    kinds = "".join(column.kind.__name__[0] for column in table.values())
    return {"command": label_of(record), "types": kinds, "sha256": hashlib.sha256(data).hexdigest()}


def _read(folder: Path, earlier: Record, names: Iterable[str]) -> dict[str, Table]:
    tables = {}
    for name in (name for name in names if f"{name}.csv" in earlier.get("files", ())):
        with suppress(*_DAMAGED):
            data, facts = (folder / f"{name}.csv").read_bytes(), earlier["tables"][name]
            if hashlib.sha256(data).hexdigest() == facts["sha256"]:
                header, *rows = csv.reader(data.decode().split("\n")[:-1])
                # An earlier release wrote fewer columns.
                tables[name] = dict.fromkeys(LAYOUTS[name].columns, Column(float, [None] * len(rows))) | {
                    column: Column(_KINDS[kind], [_PARSERS[kind](row[n]) if row[n] else None for row in rows])
                    for n, (column, kind) in enumerate(zip(header, facts["types"]))
                }
        if name not in tables:
            notes.say(f"{name}.csv has been edited, so its rows are not used. Run its command again.")
    return tables


def with_earlier_rows(results: Results, folder: Path, earlier: Record) -> Results:
    """The shared tables keep the rows of the measures that this command did not take."""
    merged = {}
    for name, table in _read(folder, earlier, _SHARED.keys() & results.stored.keys()).items():
        rows, source = json_rows(results.stored[name]), _SHARED[name]
        taken = set(map(source, rows))
        merged[name] = [*(row for row in json_rows(table) if source(row) not in taken), *rows]
    return replace(results, stored=results.stored | store(merged, ()))


def earlier_commands(results: Results, earlier: Record) -> dict[str, Record]:
    """What run.json keeps of each command that still has a table in the folder."""
    with suppress(*_DAMAGED):
        kept = (name for name in earlier["tables"] if name not in results.stored and f"{name}.csv" in earlier["files"])
        owners = {earlier["tables"][name]["command"] for name in kept}
        records = earlier["earlier_commands"] | {label_of(earlier): earlier}
        return {name: {key: record[key] for key in _KEPT} for name, record in records.items() if name in owners}
    return {}


def whole_folder(results: Results, folder: Path, earlier: Record, commands: Mapping[str, Record]) -> Results:
    """For the report: with those commands' tables, warnings and misses."""
    tables = _read(folder, earlier, (name for name in LAYOUTS if name not in results.stored)) if commands else {}
    whole = replace(results, stored=tables | results.stored)
    for record in reversed(list(commands.values())):
        with suppress(*_DAMAGED):
            theirs = from_details(record["warning_details"], record["misses"]).entries
            # A warning that was new to an earlier command still is.
            merged = {str(note): note for note in (*theirs, *whole.notes.entries)}
            merged |= {str(note): note for note in theirs if note.status == "new"}
            whole = replace(
                whole,
                notes=whole.notes.keeping(merged.values()),
                timings=record["timings"] if record["benchmark"] else whole.timings,  # the comparison shows its own
                benchmark=whole.benchmark or record["benchmark"],
                previous_day=whole.previous_day or record["previous_day"],
            )
    return replace(whole, contracts=results.desk.contracts) if "prices" in tables else whole
