"""Results as bytes that are safe to read back from a folder that others can write to.

A plain pickle may call any function. These may only make numbers, containers, dates and lmmtool's own records.
"""

import io
import pickle
from dataclasses import is_dataclass
from enum import Enum
from typing import Any, Literal

import numpy as np

from lmmtool.base.errors import InputError

_ALLOWED = {("datetime", "date"), ("builtins", "range"), (__name__, "_array"), (__name__, "_scalar")}


def _array(data: bytes, dtype: str, shape: tuple[int, ...], order: Literal["C", "F"]) -> Any:
    """numpy's own way would also make an array of pointers from any bytes."""
    return np.frombuffer(data, dtype).reshape(shape, order=order).copy(order)


def _scalar(data: bytes, dtype: str) -> Any:
    return np.frombuffer(data, dtype)[0]


class _Writer(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            # The last bits of a sum follow the order in memory.
            order: Literal["C", "F"] = "F" if value.flags.fnc else "C"
            return _array, (value.tobytes(order), value.dtype.str, value.shape, order)
        return (_scalar, (value.tobytes(), value.dtype.str)) if isinstance(value, np.generic) else NotImplemented


class _Reader(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) in _ALLOWED:
            return super().find_class(module, name)
        found = super().find_class(module, name) if module.startswith("lmmtool.") and "." not in name else None
        kind = found if isinstance(found, type) and found.__module__ == module else object
        if not (is_dataclass(kind) or issubclass(kind, tuple | Enum | InputError)):
            raise pickle.UnpicklingError(f"{module}.{name} is no record")
        return kind


def record_bytes(value: object) -> bytes:
    _Writer(stream := io.BytesIO()).dump(value)
    return stream.getvalue()


def read_record(data: bytes) -> Any:
    return _Reader(io.BytesIO(data)).load()
