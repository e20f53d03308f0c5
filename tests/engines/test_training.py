"""The exercise rule's regression, on made-up paths whose advantage of holding is a known polynomial."""

import signal
import threading
import time

import numpy as np
import pytest

from lmmtool.engines.monte_carlo import training
from lmmtool.engines.monte_carlo.exercise import follow
from lmmtool.engines.monte_carlo.training import train
from tests.helpers import config, flat_market, lmm, run, swap

# The rows are a deflator, the swap at each of two exercises, and a second variable.
ROWS = np.array([[0, 1, 2, 0, -1, 1, 3], [0, 2, 2, 0, -1, 2, 3]])


def made_up(paths, seed):
    deflator, swap, other = np.random.default_rng(seed).uniform([0.5, -1, -1], [1, 2, 1], (paths, 3)).T
    advantage = 0.1 * swap * (other - 0.2 * swap**2 + 0.3)
    values = np.array([np.ones(paths), swap, swap + advantage, other]) * deflator
    return values, (swap > 0) & (advantage < 0)


def trained(values, cuts):
    return train([np.ascontiguousarray(part) for part in np.split(values, cuts, axis=1)], ROWS, False, False)


@pytest.mark.parametrize("cuts", [[], [64], [4096, 8192]])
def test_the_rule_finds_an_advantage_that_its_terms_span(cuts):
    policy = trained(made_up(9000, 1)[0], cuts)
    fresh, should_exercise = made_up(5000, 2)
    assert 0.2 < should_exercise.mean() < 0.6
    assert ((follow(fresh, ROWS, policy, 0, False)[1] == 0) == should_exercise).all()


def test_ctrl_c_stops_a_regression_on_another_thread(monkeypatch):
    steps, interrupted, solve = [], threading.Event(), training._solve

    def solve_slowly(*arguments):
        steps.append(threading.current_thread())
        if len(steps) == 1:
            time.sleep(0.2)  # for the main thread to begin its wait
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            interrupted.wait(10)
        solve(*arguments)

    monkeypatch.setattr(training, "_solve", solve_slowly)
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore it
    try:
        with pytest.raises(KeyboardInterrupt):
            run(config(flat_market(), {"m": lmm()}, {"b": swap(end=20)}, paths=1024), threads=2)
    finally:
        signal.signal(signal.SIGINT, usual)
    interrupted.set()
    steps[0].join(10)
    assert len(steps) <= 2  # the hedge and the rule of one exercise, out of nineteen
