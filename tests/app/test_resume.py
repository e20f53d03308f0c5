"""A run that is stopped goes on from what it finished, and writes what an unbroken run would."""

import json
import os
import signal
import subprocess
import sys
import time
import warnings

import pytest

import lmmtool
from lmmtool.analytics import revaluation
from lmmtool.base import notes
from lmmtool.pricing import runner
from lmmtool.pricing.job import REPRICE
from lmmtool.report import terminal
from tests.helpers import ROOT, command_line, config, dated_market, flat_market, hull_white, lmm, markov, swap, write

TRADES = {"a": swap(), "b": swap(end=4), "c": swap("swap", end=3)}
SHOCKS = {f"s{n}": {"curve": n * 1e-3} for n in range(1, 4)}


def book(**more):
    return config(flat_market(), {"h": hull_white()}, TRADES, end="deal", **{"scenarios": SHOCKS} | more)


def written(out):
    record = json.loads((out / "run.json").read_text())
    files = {path.name: path.read_bytes() for path in out.iterdir() if path.suffix in (".csv", ".yaml")}
    return files, [record[key] for key in ("warnings", "warning_details", "misses", "exit_code", "input_hashes")]


@pytest.fixture
def jobs_done(monkeypatch):
    """Runs a command, which stops after so many jobs, and counts today's and the others. Each job leaves notes."""
    monkeypatch.setattr(runner, "_BRIEF_SECONDS", 0)
    monkeypatch.setattr(revaluation, "_BRIEF_SECONDS", 0)
    attempt = runner.attempt

    def run(source, out, most=None, command="scenarios", **options):
        done = []

        def counted(measures, job):
            if len(done) == most:
                raise KeyboardInterrupt
            done.append(measures == REPRICE)
            result = attempt(measures, job)
            with notes.collect() as made:
                notes.warn("price_off_quotes", f"it is {result.trades[0].price.mean}.", "Look.", amount=len(job.trades))
                notes.miss(f"it misses at {result.trades[0].price.mean}.")
            result.notes.add(made)
            return result

        monkeypatch.setattr(runner, "attempt", counted)
        with warnings.catch_warnings(action="ignore", category=lmmtool.ToleranceWarning):
            try:
                getattr(lmmtool.load(source, threads=1), command)(out=out, report=False, **options)
            except KeyboardInterrupt:
                assert len(done) == most
        return done.count(False), done.count(True)

    return run


def test_scenarios_go_on_with_the_warnings_and_misses_of_what_was_finished(jobs_done, tmp_path):
    source = book(sweeps={"models.h.mean_reversion": [0.01, 0.02]})
    assert jobs_done(source, tmp_path / "whole") == (3, 15)
    assert [jobs_done(source, tmp_path / "out", most) for most in (2, 5, 8, None)] == [(2, 0), (1, 4), (0, 8), (0, 3)]
    files, (warned, _, missed, *_) = written(tmp_path / "out")
    assert written(tmp_path / "out") == written(tmp_path / "whole") and "scenarios.csv" in files
    assert all(any(text.startswith("scenario 's1': model 'h'") for text in texts) for texts in (warned, missed))
    assert not (tmp_path / "out/.lmmtool/resume").exists()


@pytest.mark.parametrize("command", ["var", "run"])
def test_a_history_goes_on_from_its_finished_days(command, jobs_done, tmp_path):
    (tmp_path / "moves.csv").write_text("date,curve\n2020-01-02,5\n2020-01-03,-7\n2020-01-06,2\n")
    var = {"history": {"file": str(tmp_path / "moves.csv"), "unit": "bp"}, "method": "revaluation"}
    source = book(var=var, run={"measures": ["delta", "var"]})
    assert jobs_done(source, tmp_path / "whole", command=command) == (3, 9)
    assert [jobs_done(source, tmp_path / "out", most, command) for most in (8, None)] == [(3, 5), (0, 4)]
    assert written(tmp_path / "out") == written(tmp_path / "whole")


@pytest.mark.slow
def test_a_nights_prices_and_greeks_go_on_under_every_kind_of_model(jobs_done, tmp_path):
    models = {
        "m": lmm({"type": "piecewise"}, factors=2, displacement=0.1, calibrate={"to": ["coterminals"]}),
        "f": markov(marginals="normal"),
        "g": {"type": "g2", "calibrate": {"to": ["coterminals"]}},
        "h": hull_white(),
    }
    bond = {"type": "callable_bond", "start": "1M", "end": "37M", "coupon": {"type": "fixed", "rate": 0.04}}
    trades = {"b": swap(strike=0.04, start="6M", end="30M"), "c": bond}
    source = config(dated_market("sofr"), models, trades, paths=1024, events={"days": 366})
    source["run"] = {"measures": ["delta", "gamma", "vega", "theta", "events"]}
    todays, later = jobs_done(source, tmp_path / "whole", command="run")
    assert [jobs_done(source, tmp_path / "out", most, "run") for most in (todays, None)] == [(todays, 0), (0, later)]
    assert written(tmp_path / "out") == written(tmp_path / "whole")


@pytest.mark.parametrize(
    "change",
    [
        {"overrides": {"products.a.strike": 0.06}},
        {"overrides": {"scenarios.s1.curve": 0.01}},
        {"overrides": {"scenarios": dict(reversed(SHOCKS.items()))}},
        {"products": ["b", "c"]},
    ],
)
def test_a_changed_config_resumes_nothing(change, jobs_done, tmp_path):
    jobs_done(book(), tmp_path / "out", 8)
    assert jobs_done(book(), tmp_path / "out", **change) == jobs_done(book(), tmp_path / "whole", **change)
    assert written(tmp_path / "out") == written(tmp_path / "whole")


@pytest.mark.parametrize("changed", ["today.csv", "other.csv"])
def test_a_changed_file_resumes_nothing_though_only_a_scenario_names_it(changed, jobs_done, tmp_path):
    for name in ("today.csv", "other.csv"):
        (tmp_path / name).write_text("time,discount_factor\n1,0.95\n10,0.6\n")
    other = {"set": {"market.curve.discount_factors": str(tmp_path / "other.csv")}}
    source = book(scenarios={"first": other, "second": other})
    source["market"]["curve"] = {"discount_factors": str(tmp_path / "today.csv")}
    assert jobs_done(source, tmp_path / "out", 6) == (3, 3)
    (tmp_path / changed).write_text("time,discount_factor\n1,0.95\n10,0.61\n")
    assert jobs_done(source, tmp_path / "out") == (3 * (changed == "today.csv"), 6)
    jobs_done(source, tmp_path / "whole")
    assert written(tmp_path / "out") == written(tmp_path / "whole")


def test_a_log_has_a_line_now_and_then_with_the_time_left(monkeypatch, capsys):
    display, now = terminal.TerminalDisplay(), time.monotonic()
    monkeypatch.setattr(terminal.time, "monotonic", iter(now + 10 * n for n in range(9)).__next__)
    with display.bar("Prices", 10_000, 4000) as advance:
        for _ in range(4):
            advance(500)
    lines = ["Prices: 5,000 of 10,000, about 0:01:40 left", "Prices: 6,000 of 10,000, about 0:01:20 left"]
    assert capsys.readouterr().err.splitlines() == lines


# The client stalls once it has kept five pieces, with others in flight.
_STALLING = """
import pathlib, runpy, time
from lmmtool.analytics import revaluation
from lmmtool.base import checkpoint
add, revaluation._BRIEF_SECONDS = checkpoint._File.add, 0
def until_five(self, results):
    add(self, results)
    if self.label != "Models" and results[-1][0] == 4:
        pathlib.Path("stalled").touch()
        time.sleep(300)
checkpoint._File.add = until_five
runpy.run_module("lmmtool", run_name="__main__")
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="uses signals and forks")
@pytest.mark.parametrize(
    ("how", "flags", "code"),
    [("SIGKILL", ["--cluster", "local"], -9), ("SIGINT", ["--cluster", "local"], 130), ("SIGTERM", [], 143)],
)
def test_a_killed_command_leaves_no_worker_and_goes_on_with_other_workers(how, flags, code, tmp_path):
    pytest.importorskip("distributed")
    job = write(tmp_path / "c.yaml", book(scenarios={f"s{n}": {"curve": n * 1e-4} for n in range(1, 9)}))
    arguments = ["scenarios", job, "--out", tmp_path / "out", "--no-report"]
    with subprocess.Popen(
        [sys.executable, "-c", _STALLING, *arguments, *flags, "--threads", "2", "--quiet"],
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as stopped:
        while stopped.poll() is None and not (tmp_path / "stalled").exists():
            time.sleep(0.05)
        # Ctrl-C reaches the workers too. The stream ends only when they have all left.
        (os.killpg if how == "SIGINT" else os.kill)(stopped.pid, signal.Signals[how])
        said = stopped.communicate(timeout=120)[1].decode()
    assert stopped.returncode == code and (how == "SIGKILL" or not said), said
    done = command_line(*arguments, "--threads", "1")
    assert "Scenario prices: going on from 5 of 24, which an earlier run finished." in done.stderr
    lmmtool.load(job, threads=1).scenarios(out=tmp_path / "whole", report=False)
    assert written(tmp_path / "out") == written(tmp_path / "whole")
