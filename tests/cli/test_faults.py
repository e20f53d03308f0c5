"""What goes wrong around a run: its output, its folder, an interrupt."""

import csv
import json
import os
import subprocess
import sys

import pytest

from tests.helpers import MARKET, ROOT, command_line, config, flat_market, swap, write

pytestmark = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="uses Linux's devices and signals")


def python(*arguments, **streams):
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    return subprocess.run(
        [sys.executable, *map(str, arguments)], text=True, env=environment, stderr=subprocess.PIPE, **streams
    )


@pytest.fixture
def job(tmp_path):
    return write(tmp_path / "job.yaml", config(flat_market(), {"m": MARKET}, {"s": swap("swaption")}))


def test_a_full_disk_under_standard_output_is_one_error(job, tmp_path):
    for arguments in (["--help"], ["price", job, "--out", tmp_path / "out", "--no-report"]):
        with open("/dev/full", "w") as full:
            done = python("-m", "lmmtool", *arguments, stdout=full)
        assert (done.returncode, "Traceback" in done.stderr) == (2, False)
        assert done.stderr.splitlines()[-1].startswith("error: standard output cannot be written (No space")
    assert (tmp_path / "out/prices.csv").exists()


def test_a_reader_that_has_left_is_no_error():
    reading, writing = os.pipe()
    os.close(reading)
    done = python("-m", "lmmtool", "--version", stdout=writing)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, "")


_INTERRUPTED = """
import runpy, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
def interrupt(*_):
    signal.raise_signal(signal.SIGINT)
def as_a_compiled_library():
    try:
        interrupt()
    except BaseException:
        raise ImportError("initialization failed") from None
class InAFinaliser:
    __del__ = interrupt
class Finder:
    def find_spec(self, name, *_):
        if name == {module!r}:
            {how}()
sys.meta_path.insert(0, Finder())
runpy.run_module("lmmtool", run_name="__main__")
"""


@pytest.mark.parametrize(
    ("module", "how"), [("typer", "interrupt"), ("numpy", "as_a_compiled_library"), ("yaml", "InAFinaliser")]
)
def test_ctrl_c_during_an_import_stops_quietly(module, how, job, tmp_path):
    done = python("-c", _INTERRUPTED.format(module=module, how=how), "price", job, "--out", tmp_path / "out")
    assert (done.returncode, done.stderr, (tmp_path / "out").exists()) == (130, "", False)


@pytest.mark.slow
def test_out_never_displaces_the_runs_own_config(job, tmp_path):
    assert command_line("price", job, "--out", tmp_path, "--no-report").returncode == 0
    before = (tmp_path / "calibrated.yaml").read_bytes()
    done = command_line("price", tmp_path / "calibrated.yaml", "--out", tmp_path)
    assert (done.returncode, "this run reads" in done.stderr) == (2, True)
    assert (tmp_path / "calibrated.yaml").read_bytes() == before


def test_control_characters_in_names_reach_no_output(tmp_path):
    book = dict.fromkeys(["a\x1b[2J", "a\x07", "b\nc", "d\u202e"], swap("swaption"))
    source, out = write(tmp_path / "job.yaml", config(flat_market(), {"m\0": MARKET}, book)), tmp_path / "out"
    done = command_line("price", source, "--out", out)
    assert (done.returncode, done.stderr.count("warning:")) == (0, 1)
    texts = [path.read_text("utf-8") for path in out.iterdir() if path.is_file()]
    assert not set("".join([done.stdout, done.stderr, *texts])) & set("\0\x07\x1b\u202e")
    with (out / "prices.csv").open(newline="") as file:
        assert [row["product"] for row in csv.DictReader(file)] == [r"a\x1b[2J", r"a\x07", r"b\nc", r"d\u202e"]
    details = json.loads((out / "run.json").read_text())["warning_details"]
    assert (len(details), len({own["kind"] for own in details})) == (5, 1)


_IN_A_WORKER = """
import os, resource, runpy, signal, time
from lmmtool.base import workers
signal.signal(signal.SIGINT, signal.default_int_handler)
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
parent, forked_map = os.getpid(), workers.forked_map
def fault(task):
    {fault}
    time.sleep(100)
def with_fault(work, tasks, processes, singly):
    return forked_map(fault, tasks, 1, singly)
workers.forked_map = with_fault
runpy.run_module("lmmtool", run_name="__main__")
"""


@pytest.fixture
def book(tmp_path):
    """The arguments of a run with enough jobs to fork."""
    models = {f"m{n}": MARKET for n in range(12)}
    source = write(tmp_path / "book.yaml", config(flat_market(), models, {"s": swap("swaption")}))
    return "price", source, "--out", tmp_path / "out", "--threads", 2, "--no-report"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "code", "message"),
    [
        ("signal.raise_signal(signal.SIGKILL)", 2, "error: a worker process was killed by SIGKILL"),
        ("signal.raise_signal(signal.SIGTERM)", 2, "error: a worker process was killed by SIGTERM"),
        ("signal.raise_signal(signal.SIGSEGV)", 1, "error: a worker process crashed (SIGSEGV)"),
        ("os._exit(0)", 1, "error: a worker process crashed (exit code 0)"),
        ("bytearray(2**60)", 2, "error: the machine ran out of memory"),
        ("os.kill(parent, signal.SIGINT)", 130, ""),
        ("os.kill(parent, signal.SIGTERM)", 143, ""),
    ],
)
def test_a_fault_while_workers_run_has_its_own_message_and_code(fault, code, message, book, tmp_path):
    done = python("-c", _IN_A_WORKER.format(fault=fault), *book, timeout=90)
    assert (done.returncode, done.stderr.count("\n"), (tmp_path / "out").exists()) == (code, bool(message), False)
    assert done.stderr.startswith(message)


_BESIDE_A_BAR = """
import io, os, runpy, threading
from rich.console import Console
from rich.progress import Progress
Progress(console=Console(file=io.StringIO(), force_terminal=True), redirect_stdout=False, redirect_stderr=False).start()
os.register_at_fork(after_in_parent=lambda: print("forked beside", threading.active_count() - 1))
runpy.run_module("lmmtool", run_name="__main__")
"""


def test_a_progress_bars_thread_does_not_stop_the_command_from_forking(book):
    done = python("-c", _BESIDE_A_BAR, *book, "--quiet", stdout=subprocess.PIPE)
    assert (done.returncode, done.stdout) == (0, "forked beside 1\n" * 2)
