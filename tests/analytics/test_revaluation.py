"""Scenarios in pieces: how the book is cut changes no result."""

import pickle

import pandas as pd
import pytest

from lmmtool.analytics import revaluation, scenarios
from lmmtool.base import notes
from lmmtool.base.digest import shortened
from lmmtool.base.errors import InputError
from lmmtool.base.workers import spreads_pieces
from lmmtool.config.load import read_config
from lmmtool.pricing import runner
from lmmtool.pricing.job import REPRICE
from lmmtool.pricing.loading import load_book
from tests.helpers import config, dated_market, flat_market, hull_white, lmm, run, swap

TRADES = {"s": swap("swap", end=9), "a": swap(), "b": swap(strike=0.04), "c": swap(end=3), "t": swap("swap", end=2)}
SHOCKS = {"up": {"curve": 0.002}, "calm": {"vols": -0.01}}


@pytest.fixture
def pieces(monkeypatch):
    """The models and trades of each."""
    seen, values_under = [], revaluation.values_under

    def noted(book, scenario, samplings):
        seen.append((scenario.name, *book.models, *book.chosen))
        return values_under(book, scenario, samplings)

    monkeypatch.setattr(revaluation, "values_under", noted)
    return seen


@pytest.mark.parametrize("tenor", [{"period": "1Y"}, {"period": "1Y", "end": "deal"}], ids=["one grid", "own grids"])
def test_a_book_in_pieces_has_the_results_of_the_whole(tenor, pieces, monkeypatch):
    models = {"h": hull_white(calibrate={"to": ["coterminals"], "strike": "deal"}), "m": lmm(factors=2)}
    sweeps = {"models.h.mean_reversion": [0.01]}
    source = config(flat_market(), models, TRADES, paths=1024, scenarios=SHOCKS, sweeps=sweeps) | {"tenor": tenor}
    cut = run(source, "scenarios", threads=1)
    assert len(pieces) > 6
    pieces.clear()
    monkeypatch.setattr(revaluation, "_FEWEST_PIECES", 1)
    whole = run(source, "scenarios", threads=1)
    assert len(pieces) == 3 and cut.warnings == whole.warnings
    pd.testing.assert_frame_equal(cut.tables["scenarios"], whole.tables["scenarios"], check_exact=True)


def test_trades_that_share_a_calibration_stay_together_and_swaps_need_none(pieces, monkeypatch):
    calibrated, attempt = [], runner.attempt

    def noted(measures, job):
        calibrated.extend([job.modelled] * (measures == REPRICE and not job.on_curves))
        return attempt(measures, job)

    monkeypatch.setattr(runner, "attempt", noted)
    source = config(flat_market(), {"h": hull_white()}, TRADES, end="deal", scenarios={"up": SHOCKS["up"]})
    run(source, "scenarios", threads=1)
    assert sorted(each[2:] for each in pieces) == [("a", "b"), ("c",), ("s",), ("t",)]
    assert calibrated == [["a", "b"], ["c"]]


def test_no_piece_grows_with_the_book(pieces, monkeypatch):
    monkeypatch.setattr(revaluation, "_FEWEST_PIECES", 1)
    monkeypatch.setattr(revaluation, "_MOST_PRICES", 4)
    trades = {f"s{n}": swap("swap", end=n) for n in range(2, 12)}
    run(config(flat_market(), {"h": hull_white()}, trades, end="deal", scenarios=SHOCKS), "scenarios", threads=1)
    assert [len(each) - 2 for each in pieces] == [4, 3, 3] * 2


def test_a_shock_that_fails_in_one_piece_is_left_out_whole(monkeypatch):
    jobs_of = scenarios.jobs_of

    def failing(book, refuse):
        if "c" in book.chosen and book.market.curves is not book.part_of.market.curves:
            raise InputError("it cannot be.")
        return jobs_of(book, refuse)

    monkeypatch.setattr(scenarios, "jobs_of", failing)
    source = config(flat_market(), {"h": hull_white()}, TRADES, end="deal", scenarios=SHOCKS)
    study = run(source, "scenarios", misses=True, threads=1)
    assert study.misses == ["scenario 'up': it is left out of the results: it cannot be."]
    assert study.tables["scenarios"]["scenario"].tolist() == ["base"] * 5 + ["calm"] * 5


def test_a_job_takes_no_other_trades_grid_to_its_worker():
    def size(count):
        trades = {f"s{n}": swap("swap", 0.04, f"{n}M", f"{n + 60}M") for n in range(1, count + 1)}
        book = load_book(read_config(config(dated_market("sofr"), {"h": hull_white()}, trades), {}))
        return len(pickle.dumps(runner.value_book(book, REPRICE).jobs[0][0]))

    assert size(20) < size(2) + 1000  # a grid has more bytes than that


@pytest.mark.parametrize(
    ("count", "jobs_each", "spread"), [(1, 1, False), (3, 1, False), (3, 100, False), (3, 4, True), (8, 100, True)]
)
def test_on_eight_workers_a_few_pieces_spread_their_own_jobs_or_paths(count, jobs_each, spread):
    assert spreads_pieces(count, jobs_each, 8, 8) == spread


def test_a_long_list_of_notes_keeps_the_largest_open_ones_and_counts_the_rest():
    with notes.collect() as made:
        for n in range(6):
            with notes.prefixed(notes.product(f"t{n}")):
                notes.warn("price_off_quotes", "off.", "Mend it.", size=n)
                notes.miss("missed.")
        notes.warn("history_short", "short.", "Add days.")
    kept, rest = (
        shortened(made, 2, {"price_off_quotes": ["t5"]}),
        "4 more like it are not listed; fewer scenarios list more.",
    )
    assert kept.warnings == [
        f"the product 't3': off. {rest} Mend it.",
        "the product 't4': off. Mend it.",
        "short. Add days.",
    ]
    assert kept.misses == ["the product 't0': missed.", f"the product 't1': missed. {rest}"]
