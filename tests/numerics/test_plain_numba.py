"""A numba in which a private part has another name, as it may in any release, still compiles the kernels."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from tests.helpers import ROOT, config, flat_market, hull_white, lmm, prices, swap

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses symbolic links")

# One or more of each kind: modules, options, the pipeline's hooks, and what the store saves and loads with.
_PARTS = [
    "compiler_lock",
    "_nrt",
    "no_cfunc_wrapper",
    "_optimize_final_module",
    "_get_module_for_linking",
    "magic_tuple",
    "has_dynamic_globals",
    "_rebuild",
]


def numba_without(names, folder):
    """A copy of numba with those names changed throughout. Files that do not change are links."""
    source, pattern = Path(numba.__file__).parent, re.compile(rf"\b({'|'.join(names)})\b")
    for path in source.rglob("*"):
        name = path.relative_to(source.parent)
        if path.is_dir() or "tests" in name.parts:
            continue
        copy = folder / name.with_name(pattern.sub(r"\1_moved", name.name))
        copy.parent.mkdir(parents=True, exist_ok=True)
        if path.suffix == ".py" and pattern.search(text := path.read_text("utf-8")):
            copy.write_text(pattern.sub(r"\1_moved", text), "utf-8")
        else:
            copy.symlink_to(path)


def printed(script, folder, *arguments):
    environment = {"PYTHONPATH": os.pathsep.join(map(str, (folder, ROOT))), "LMMTOOL_CACHE_DIR": str(folder / "cache")}
    program = [sys.executable, "-B", "-c", script, *arguments]
    return subprocess.check_output(program, env=os.environ | environment, text=True)


_TOY = """
import numpy as np
from lmmtool.numerics.compiler.jit import kernel, lean_kernel, tile_loop
first = tile_loop(lambda x: x[0])
def lean(x): return first(x)
def doubled(x): return 2 * x
kernels = lean_kernel(lean), kernel(doubled)
print(kernels[0](np.ones(2)), kernels[1](np.ones(2)).sum(), sum(bool(own.stats.cache_path) for own in kernels))
"""


def test_this_numba_has_every_part(tmp_path):
    assert printed(_TOY, tmp_path).split() == ["1.0", "4.0", "2"]


@pytest.mark.slow
@pytest.mark.parametrize("part", _PARTS)
def test_kernels_are_plain_where_one_part_is_missing(part, tmp_path):
    numba_without([part], tmp_path)
    assert printed(_TOY, tmp_path).split() == ["1.0", "4.0", "0"]


_PRICE = """
import json, sys, lmmtool
print(json.dumps(lmmtool.load(json.loads(sys.argv[1])).price().price.tolist()))
"""


@pytest.mark.slow
def test_prices_are_the_same_with_every_part_missing(tmp_path):
    numba_without([*_PARTS, "cgutils", "imputils", "templates"], tmp_path)
    source = config(flat_market(), {"m": lmm(), "h": hull_white()}, {"b": swap()})
    plain = json.loads(printed(_PRICE, tmp_path, json.dumps(source)))
    assert not list(tmp_path.glob("cache/*/*.kernel"))
    assert plain == pytest.approx(prices(source).price.tolist(), rel=1e-9, abs=0)
