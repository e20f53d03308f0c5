import os
import shutil
import subprocess
import sys
import time

import numba
import pytest

from lmmtool.base.kernel_folder import prune
from lmmtool.numerics.compiler.kernel_store import KernelStore
from tests.helpers import ROOT


def triple(x):
    return 3 * x


def call(folder, x=2.0):
    """As a new run would: the result, and whether it had to compile."""
    compiled = numba.njit(triple)
    KernelStore(compiled, folder)
    return compiled(x), bool(compiled.stats.cache_misses)


@pytest.mark.parametrize(
    "damage",
    [
        lambda sound: b"",
        lambda sound: sound[: len(sound) // 2],
        lambda sound: sound[:1000] + bytes(200) + sound[1200:],
        lambda sound: sound[:-1] + bytes([sound[-1] ^ 1]),
    ],
)
def test_a_damaged_file_costs_one_recompile(tmp_path, damage):
    assert [call(tmp_path), call(tmp_path)] == [(6, True), (6, False)]
    (path,) = tmp_path.glob("*.kernel")
    path.write_bytes(damage(path.read_bytes()))
    assert [call(tmp_path), call(tmp_path)] == [(6, True), (6, False)]


def test_a_file_under_another_variants_name_is_not_run(tmp_path):
    assert [call(tmp_path, 2), call(tmp_path, 0.5)] == [(6, True), (1.5, True)]
    one, other = tmp_path.glob("*.kernel")
    contents = one.read_bytes(), other.read_bytes()
    other.write_bytes(contents[0])
    one.write_bytes(contents[1])
    assert [call(tmp_path, 2), call(tmp_path, 0.5)] == [(6, True), (1.5, True)]


def test_a_folder_that_cannot_be_written_costs_only_the_cache(tmp_path):
    (tmp_path / "file").touch()
    assert call(tmp_path / "file" / "cache") == (6, True)


@pytest.mark.slow
def test_a_constant_changed_in_another_module_reaches_the_kernel(tmp_path):
    package = tmp_path / "lmmtool"
    shutil.copytree(ROOT / "lmmtool", package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "toy.py").write_text(
        "from lmmtool.constant import RATE\n"
        "from lmmtool.numerics.compiler.jit import kernel\nprint(kernel(lambda: RATE)())\n"
    )
    environment = os.environ | {"LMMTOOL_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(tmp_path)}
    for rate in (3, 4):
        (package / "constant.py").write_text(f"RATE = {rate}\n")
        program = [sys.executable, "-B", "-m", "lmmtool.toy"]
        assert int(subprocess.check_output(program, cwd=tmp_path, env=environment)) == rate
    assert len(list(tmp_path.glob("cache/*/<lambda>-*.kernel"))) == 2


@pytest.mark.parametrize(("hours_apart", "kept"), [(48, 8), (2.5, 10)])
def test_folders_out_of_use_are_removed_and_nothing_else(tmp_path, hours_apart, kept):
    ours = [f"{n:016x}" for n in range(12)]
    files = dict.fromkeys(ours, "evolve.kernel") | {"f" * 16: "notes.txt", "results": "evolve.kernel"}
    for age, (name, file) in enumerate(files.items()):
        (tmp_path / name).mkdir()
        (tmp_path / name / file).touch()
        os.utime(tmp_path / name, (time.time() - 3600 * hours_apart * age,) * 2)
    prune(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == [*ours[:kept], "f" * 16, "results"]


def test_numbas_runtime_is_compiled_only_for_a_cached_kernel_that_allocates(tmp_path):
    (tmp_path / "toy.py").write_text(
        "import numpy as np\n"
        "from numba.core.runtime import rtsys\n"
        "from lmmtool.numerics.compiler.jit import kernel, lean_kernel\n"
        "def first(x): return x[0]\n"
        "def doubled(x): return 2 * x\n"
        "print(lean_kernel(first)(np.ones(2)), rtsys._init, kernel(doubled)(np.ones(2)).sum(), rtsys._init)\n"
    )
    environment = os.environ | {"LMMTOOL_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(ROOT)}
    runs = [subprocess.check_output([sys.executable, "toy.py"], cwd=tmp_path, env=environment) for _ in range(2)]
    assert runs[1].split() == [b"1.0", b"False", b"4.0", b"True"]
