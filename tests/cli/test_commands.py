import csv
import json
import os
import re
import signal
import subprocess
import sys
from functools import partial

import pytest

from tests.helpers import CONFIGS, MARKET, ROOT, command_line, config, flat_market, hull_white, lmm, swap, write

NUMERICAL = {"numpy", "scipy", "numba", "pandas", "QuantLib", "matplotlib"}
posix = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals or resource limits")


@pytest.fixture
def job(tmp_path):
    return write(tmp_path / "job.yaml", config(flat_market(), {"m": hull_white()}, {"b": swap()}))


def imported(*arguments):
    done = command_line(*arguments, environment={**os.environ, "PYTHONPROFILEIMPORTTIME": "1"})
    return done.returncode, set(re.findall(r"\|\s+(\w+)$", done.stderr, re.MULTILINE))


@pytest.mark.slow
def test_help_and_a_config_error_load_no_numerical_library(job, tmp_path):
    for arguments, code in ((["--help"], 0), (["price", job, "--set", "modles=1"], 2)):
        status, modules = imported(*arguments)
        assert (status, modules & NUMERICAL, "typer" in modules) == (code, set(), True)
    status, modules = imported("price", job, "--no-report", "--out", tmp_path / "out")
    assert (status, modules & {"QuantLib", "matplotlib", "distributed", "openpyxl"}) == (0, set())


def test_wrong_input_exits_2_with_one_message_and_writes_nothing(job, tmp_path):
    done = command_line("price", job, "--set", "models.m.skwe=1", "--out", tmp_path / "out")
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert "skew" in done.stderr
    assert not (tmp_path / "out").exists()


def test_a_miss_exits_3_with_its_results(job, tmp_path):
    done = command_line("price", job, "--set", "models.m.volatility=0.03", "--out", tmp_path, "--no-report", "--json")
    assert done.returncode == 3
    assert json.loads(done.stdout)["misses"] == json.loads((tmp_path / "run.json").read_text())["misses"] != []
    assert (tmp_path / "prices.csv").exists()


@pytest.mark.slow
def test_a_bare_environment_gives_plain_tables_within_80_columns(tmp_path):
    bare = {"LC_ALL": "C", "NO_COLOR": "1"} | {key: os.environ[key] for key in ["SYSTEMROOT"] if key in os.environ}
    arguments = ["--model", "one_step", "--product", "k3", "--out", tmp_path]
    done = command_line("vega", CONFIGS / "bermudan_2015.yaml", *arguments, environment=bare)
    assert done.returncode == 0, done.stderr
    assert "\x1b" not in done.stdout + done.stderr
    assert max(map(len, done.stdout.splitlines())) <= 80
    assert len((tmp_path / "vega.csv").read_text().splitlines()) == 1 + 465 + 1
    assert not re.search(r"(src|href)=\"(?!data:|#)", (tmp_path / "report.html").read_text("utf-8"))


def test_names_stay_text(tmp_path):
    names = ["=1+1", "<i>", "[red]", "../x", "$\\x$"]
    models = {name: hull_white() for name in names[1:4]}
    source = write(tmp_path / "job.yaml", config(flat_market(), models, dict.fromkeys(names, swap())))
    out = tmp_path / "deep" / "out"
    done = command_line("compare", source, "--out", out)
    assert done.returncode == 0, done.stderr
    assert all(name in done.stdout for name in names)
    report = (out / "report.html").read_text("utf-8")
    assert ("&lt;i&gt;" in report, "<i>" in report) == (True, False)
    with (out / "compare.csv").open(newline="") as file:
        assert {row["product"] for row in csv.DictReader(file)} == {"'=1+1", *names[1:]}
    assert [path.name for path in out.parent.iterdir()] == ["out"]
    assert {path.parent for path in out.rglob("*.png")} == {out / "charts"}


@pytest.mark.slow
def test_reruns_are_identical_and_diff_tells_what_moved(tmp_path):
    source = write(tmp_path / "job.yaml", config(flat_market(), {"m": lmm()}, {"b": swap(), "c": swap(end=4)}))
    for name, more in (("a", ["--threads", 1]), ("b", ["--threads", 3]), ("c", ["--set", "products.b.strike=5.01%"])):
        assert command_line("price", source, "--out", tmp_path / name, "--no-report", *more).returncode == 0
    tables = [{path.name: path.read_bytes() for path in (tmp_path / name).glob("*.csv")} for name in "ab"]
    assert tables[0] == tables[1] != {}
    assert command_line("diff", tmp_path / "a", tmp_path / "b").returncode == 0
    assert command_line("diff", tmp_path / "a", tmp_path / "c", "--tolerance", "5%").returncode == 0
    done = command_line("diff", tmp_path / "a", tmp_path / "c", "--tolerance", "0.1%", "--json")
    assert (done.returncode, [change["row"] for change in json.loads(done.stdout)["changes"]]) == (3, ["m b"])
    assert command_line("diff", tmp_path / "a", tmp_path).returncode == 2


def test_init_never_replaces_an_edited_file(tmp_path):
    assert command_line("init", tmp_path).returncode == 0
    write(tmp_path / "configs" / "sofr.yaml", "mine")
    assert command_line("init", tmp_path).returncode == 2
    assert (tmp_path / "configs" / "sofr.yaml").read_text() == "mine"


@posix
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_leaves_the_earlier_results(number, tmp_path):
    source = write(tmp_path / "job.yaml", config(flat_market(), {"m": lmm()}, {"b": swap(end=30)}, paths=10**9))
    write(tmp_path / "prices.txt", "earlier")
    program = [sys.executable, "-X", "importtime", "-m", "lmmtool", "price", source, "--out", tmp_path]
    # A run in the background would inherit an ignored SIGINT.
    listening = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(program, cwd=ROOT, stderr=subprocess.PIPE, text=True, preexec_fn=listening) as process:
        next(line for line in process.stderr if "monte_carlo.pricing" in line)  # it has started to work
        process.send_signal(number)
        assert "Traceback" not in process.communicate(timeout=120)[1]
    assert process.returncode in (130, 143)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["job.yaml", "prices.txt"]


ALIASES = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}, *a{n}, *a{n}]\n" for n in range(20))
BOND = {"b": {"type": "zero_bond", "end": 100}}


@pytest.mark.slow
@posix
@pytest.mark.parametrize(
    "content",
    [
        ALIASES,
        "a: " + "[" * 100_000,
        "#" * 21_000_000,
        config(flat_market(), {"m": MARKET}, BOND, period="1D"),
        config(flat_market(), {"m": lmm()}, BOND, paths=10**12),
        config(flat_market(), {"m": hull_white(refinement=1000)}, BOND),
        config(
            flat_market(), {"m": lmm()}, {"b": swap(end=100)}, period="3M", simulation={"training_paths": 4_000_000}
        ),
    ],
    ids=["aliases", "nesting", "size", "forwards", "paths", "nodes", "memory"],
)
def test_input_past_a_limit_is_refused_within_a_cap_on_memory_and_time(content, tmp_path):
    import resource

    def capped():
        resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
        resource.setrlimit(resource.RLIMIT_CPU, (60, 60))

    done = command_line("price", write(tmp_path / "job.yaml", content), "--out", tmp_path / "out", preexec_fn=capped)
    assert done.returncode == 2, done.stderr
    assert re.search("limit|between|at most", done.stderr), done.stderr
