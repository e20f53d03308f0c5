"""The bytes of the result files."""

import csv
import hashlib
import io
import json
import platform
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

import pandas as pd
import yaml

from lmmtool.base.text import visible
from lmmtool.base.version import VERSION
from lmmtool.study.results import Results

_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "pydantic", "QuantLib")


def _plain(column: pd.Series) -> list[Any]:
    return [
        None if missing else value for value, missing in zip(column.astype(object).tolist(), column.isna().tolist())
    ]


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Plain values, with None where a cell does not apply."""
    return [dict(zip(table.columns, row)) for row in zip(*(_plain(table[name]) for name in table))]


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        # A spreadsheet would run a cell that starts like a formula.
        formula = value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
        return visible(f"'{value}" if formula and not _is_number(value) else value)
    return "" if value is None else repr(value)


def _cells(column: pd.Series) -> list[str]:
    """Most values recur, and each is written once."""
    values = _plain(column)
    written = {value: _cell(value) for value in set(values)}
    return list(map(written.__getitem__, values))


def _is_number(text: str) -> bool:
    return text[1:].removesuffix("%").removesuffix("bp").replace(".", "", 1).isdigit() and text[0] in "+-"


def csv_bytes(table: pd.DataFrame) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(table.columns)
    writer.writerows(zip(*(_cells(table[name]) for name in table)))
    return text.getvalue().encode("utf-8", "replace")


def run_record(results: Results) -> dict[str, Any]:
    versions = {"lmmtool": VERSION, "python": platform.python_version()}
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    config = results.source.config.resolved()
    study = json.dumps([VERSION, config, results.hashes, results.chosen], sort_keys=True, default=str)
    return {
        "command": results.command,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "exit_code": 3 if results.notes.misses else 0,
        "versions": versions,
        "config_file": results.source.origin.name,
        "config": config,
        "chosen": results.chosen,
        "input_hashes": results.hashes,
        "fingerprint": hashlib.sha256(study.encode()).hexdigest(),
        "seed": results.source.config.simulation.seed,
        "threads": results.threads,
        "timings": results.timings,
        "warnings": results.notes.warnings,
        "warning_details": [
            {
                "kind": note.kind,
                "gravity": note.gravity.name.lower(),
                "about": [str(subject) for subject in note.subjects],
                "text": note.text,
            }
            for note in results.notes.of(misses=False)
        ],
        "misses": results.notes.misses,
    }


class _Dumper(yaml.CSafeDumper if yaml.__with_libyaml__ else yaml.SafeDumper):  # type: ignore[misc]
    def ignore_aliases(self, data: Any) -> bool:
        return True


def _quoted(dumper: yaml.SafeDumper, text: str) -> yaml.Node:
    """Quote whatever could be read back as something other than this text."""
    plain = text.replace("_", "").replace("-", "").replace("/", "").replace(".", "").isalnum()
    return dumper.represent_scalar(
        "tag:yaml.org,2002:str", text, None if plain and text.lower() not in ("true", "false", "null") else '"'
    )


_Dumper.add_representer(str, _quoted)


def result_files(results: Results) -> dict[str, bytes]:
    files = {f"{name}.csv": csv_bytes(table) for name, table in results.tables.items()}
    if results.calibrated is not None:
        text = yaml.dump(results.calibrated, Dumper=_Dumper, sort_keys=False, default_flow_style=None, width=116)
        files["calibrated.yaml"] = b"# Written by lmmtool: the config with its fitted values fixed.\n" + text.encode()
    return files | results.calibrated_files
