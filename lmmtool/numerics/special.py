"""scipy's error functions, without the wait for scipy.special: it takes 0.15 s to load, a seventh of a short run."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from typing import Any

import scipy

from lmmtool.numerics.arrays import Array

Function = Callable[[Any], Array]


def _compiled_part() -> Any:
    """The library in which recent releases of scipy keep most of them. It loads in 3 ms."""
    spec = PathFinder.find_spec("scipy.special._special_ufuncs", [str(Path(scipy.__file__).parent / "special")])
    with suppress(ImportError):
        if spec and spec.loader:
            spec.loader.exec_module(module := module_from_spec(spec))
            return module
    return None


def _function(name: str, part: Any) -> Function:
    from_package = cache(lambda: getattr(import_module("scipy.special"), name))
    return getattr(part, name, lambda x: from_package()(x))


_PART = _compiled_part()
erf, erfcx, erfinv = (_function(name, _PART) for name in ("erf", "erfcx", "erfinv"))
ndtr, log_ndtr, ndtri = (_function(name, _PART) for name in ("ndtr", "log_ndtr", "ndtri"))
