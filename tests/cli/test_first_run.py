from unittest.mock import Mock

from lmmtool.app.commands import COMMANDS
from lmmtool.app.rehearsal import rehearse
from lmmtool.cli import first_run
from lmmtool.config.load import read_config
from lmmtool.engines.monte_carlo import exercise, training
from lmmtool.models.lmm.adjoint import pull_back
from lmmtool.models.lmm.evolve import evolve
from tests.helpers import config, flat_market, lmm, markov, run, swap

SOURCE = config(flat_market(), {"lmm": lmm(factors=2), "markov": markov()}, {"b": swap()}, paths=1024)


def test_the_rehearsal_compiles_what_a_real_run_calls():
    kernels = (evolve, pull_back, exercise._follow, training._step_back, training._hedge_terms)
    rehearse(["exercise", "paths", "adjoint", "training"])
    compiled = [len(kernel.signatures) for kernel in kernels]
    run(SOURCE, "delta", misses=None, models=["lmm"])
    assert all(compiled) and [len(kernel.signatures) for kernel in kernels] == compiled


def test_a_helper_starts_once_for_each_part_and_ends_with_the_command(tmp_path, monkeypatch):
    start = Mock()
    monkeypatch.setattr(first_run.subprocess, "Popen", start)
    monkeypatch.setattr(first_run, "kernel_folder", lambda: tmp_path)
    monkeypatch.setattr(first_run, "all_cores", lambda: 2)

    def parts(command, models=(), threads=None):
        start.reset_mock()
        with first_run.compiling_ahead(COMMANDS[command], read_config(SOURCE, {}).config, models, threads):
            assert not start.return_value.kill.called
        assert start.return_value.kill.called == start.called
        return start.call_args.args[0][4:] if start.called else []

    assert parts("check") == parts("price", ["markov"]) == parts("price", threads=1) == []
    assert [parts("price"), parts("price"), parts("vega")] == [["paths", "exercise", "training"], [], ["adjoint"]]
