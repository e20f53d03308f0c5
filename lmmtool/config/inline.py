"""Tables that stand in a config in place of a file's name: text of several lines, or from Python a DataFrame."""

import csv
import hashlib
from collections.abc import Sequence
from datetime import datetime, time
from typing import Any

from lmmtool.base import limits
from lmmtool.base.errors import InputError, Key
from lmmtool.spec.config import Config
from lmmtool.spec.values import Spec

_SECTIONS = ("market", "markets", "portfolio", "var", "exposure", "estimate", "backtest")


def _cell(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return "; ".join(str(_cell(each)) for each in value)
    is_day = isinstance(value, datetime) and value == value and value.time() == time()  # NaT is unlike itself
    return value.date() if is_day else value


def frame_text(frame: Any) -> str:
    """Of a DataFrame or a Series. An index is written unless it only counts the rows."""
    frame = frame if hasattr(frame, "columns") else frame.to_frame(frame.name or "quote")
    if frame.columns.nlevels > 1:
        raise InputError("config: a DataFrame has several rows of headers. Flatten its columns.")
    if frame.size > limits.TABLE_CELLS:
        raise InputError(f"config: a DataFrame has more than the limit of {limits.TABLE_CELLS:,} cells. Cut it down.")
    has_header = list(frame.columns) != list(range(frame.shape[1]))
    # Where figures head the columns, it is a matrix, and even whole numbers down its side are labels.
    is_matrix = has_header and str(frame.columns[0]).lstrip("+-.")[:1].isdigit() and 0 not in frame.index
    is_counter = not any(frame.index.names) and frame.index.dtype.kind in "iu" and not is_matrix
    cells = frame.apply(lambda column: column.map(_cell) if column.dtype.kind in "OM" else column)
    label = {"index_label": "date"} if frame.index.dtype.kind == "M" and not frame.index.name else {}
    text = cells.to_csv(index=not is_counter, header=has_header, quoting=csv.QUOTE_NONNUMERIC, **label)
    return f"{text}\n"


def with_named_tables(config: Config, overridden: Sequence[Key]) -> tuple[Config, dict[str, bytes]]:
    """Each inline table gets a name, under which it is then read like a file."""
    tables: dict[str, bytes] = {}

    def named(text: str, key: Key) -> str:
        data, name = text.encode("utf-8", "replace"), f"the table at {'.'.join(map(str, key))}"
        if len(data) > limits.TABLE_BYTES:
            raise InputError(f"it is larger than the limit of {limits.TABLE_BYTES // 10**6} MB. Cut it down.", key)
        # A scenario's table must not be taken for the one that it replaces.
        if any(key[:1] == changed[:1] for changed in overridden):
            name += f" ({hashlib.sha256(data).hexdigest()[:8]})"
        tables[name] = data
        return name

    def walked(node: Any, key: Key) -> Any:
        if isinstance(node, list):
            return [walked(item, (*key, n) if len(node) > 1 else key) for n, item in enumerate(node)]
        if isinstance(node, dict):
            return {name: walked(item, (*key, name)) for name, item in node.items()}
        if not isinstance(node, Spec):
            return node
        changes = {name: walked(value, (*key, name)) for name, value in node if name in node.model_fields_set}
        if isinstance(text := changes.get("file"), str) and "\n" in text:
            changes["file"] = named(text, key)
        return node.changed(**changes)

    changes = {name: walked(getattr(config, name), (name,)) for name in _SECTIONS if name in config.model_fields_set}
    return config.changed(**changes) if tables else config, tables
