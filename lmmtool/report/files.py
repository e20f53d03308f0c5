"""The bytes of the result files."""

import hashlib
import json
import platform
import sys
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

import numpy as np
from pydantic_core import to_json

from lmmtool.app.results import Column, Results, Table
from lmmtool.base.digest import warning_details
from lmmtool.base.text import visible
from lmmtool.base.version import VERSION
from lmmtool.report.folder import OLD
from lmmtool.report.yaml_bytes import yaml_bytes

_CONFIGS = {
    "calibrated": "the config with its fitted values fixed",
    "estimated": "the config with the models that its history gives",
}
_ROWS_AT_ONCE = 50_000  # as text, cell by cell, they take many times the room of their file
_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "pydantic", "QuantLib")


def _is_formula(text: str) -> bool:
    """A spreadsheet would run such a cell."""
    return (text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))) and not _is_number(text)


def plain_text(cell: str) -> str:
    """Without the apostrophe that keeps it from being run."""
    return cell[1:] if cell.startswith("'") and _is_formula(cell[1:]) else cell


def _text(value: str) -> str:
    text = visible(f"'{value}" if _is_formula(value) else value)
    return '"' + text.replace('"', '""') + '"' if "," in text or '"' in text else text


def _cell(value: Any) -> str:
    return _text(value) if isinstance(value, str) else str(value).lower() if isinstance(value, bool) else repr(value)


def _numbers(values: list[float | None]) -> list[str]:
    """As `repr` writes them. pydantic's encoder is five times as fast, and differs only where the exponent begins."""
    cells = to_json(values).decode()[1:-1].replace("null", "").split(",")
    sizes = np.abs(np.array(values, float))
    for n in np.flatnonzero((sizes >= 1e-9) & (sizes < 1e-4) | (sizes >= 1e15)).tolist():
        cells[n] = repr(values[n])
    return cells


def _cells(column: Column) -> list[str]:
    if column.kind is float and column.values:
        return _numbers(column.values)
    written = {value: _cell(value) for value in set(column.values)} | {None: ""}  # most values recur
    return list(map(written.__getitem__, column.values))


def _is_number(text: str) -> bool:
    return text[1:].removesuffix("%").removesuffix("bp").replace(".", "", 1).isdigit() and text[0] in "+-"


def csv_bytes(table: Table) -> bytes:
    """Not by the csv module, which would look into each number for a comma, and take twice as long."""
    parts = [",".join(table).encode()]
    for first in range(0, max((len(column.values) for column in table.values()), default=0), _ROWS_AT_ONCE):
        columns = (Column(kind, values[first : first + _ROWS_AT_ONCE]) for kind, values in table.values())
        parts.append("\n".join(map(",".join, zip(*map(_cells, columns)))).encode("utf-8", "replace"))
    return b"\n".join([*parts, b""])


def json_rows(table: Table) -> list[dict[str, Any]]:
    return [dict(zip(table, row)) for row in zip(*(column.values for column in table.values()))]


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()


def _shared_part(config: dict[str, Any]) -> dict[str, Any]:
    """Without what a single command's flags set, so that those do not clear the folder."""
    own = dict.fromkeys(("solve", "events", "dynamics", "hedge", "run", "estimate", "backtest", "validation"))
    return config | own | {"risk": config["risk"] | {"method": None}}


def run_record(results: Results) -> dict[str, Any]:
    versions = {"lmmtool": VERSION, "python": platform.python_version()}
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            # Reading a package's metadata takes longer than a price.
            versions[library] = getattr(sys.modules.get(library), "__version__", None) or metadata.version(library)
    config = results.source.config.resolved()
    hashes = results.hashes | {f"{OLD}{name}": value for name, value in results.old_hashes.items()}
    return {
        "command": results.command.name,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "exit_code": 3 if results.notes.misses else 0,
        "versions": versions,
        "config_file": results.source.origin.name,
        "config": config,
        "chosen": results.chosen,
        "input_hashes": hashes,
        "fingerprint": _digest(VERSION, config, hashes, results.chosen),
        "study": _digest(VERSION, _shared_part(config), results.chosen),
        "benchmark": results.benchmark,
        "previous_day": results.previous_day,
        "seed": results.source.config.simulation.seed,
        "threads": results.threads,
        "timings": results.timings,
        "warnings": results.notes.warnings,
        "warning_details": warning_details(results.notes),
        "misses": results.notes.misses,
    }


def result_files(results: Results) -> dict[str, bytes]:
    files = {f"{name}.csv": csv_bytes(table) for name, table in results.stored.items()}
    for name, config in results.configs.items():
        files[f"{name}.yaml"] = f"# Written by lmmtool {VERSION}: {_CONFIGS[name]}.\n".encode() + yaml_bytes(config)
    return files | results.config_files
