"""`validate` passes sound models, and each planted fault fails the test that is meant to find it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import lmmtool
from lmmtool.base import limits
from lmmtool.calibration.responses import Calibration
from lmmtool.engines import lattice
from lmmtool.engines.monte_carlo import pricing
from lmmtool.models.lmm import paths
from lmmtool.models.quasi_gaussian.process import StateProcess
from lmmtool.pricing import sensitivities
from lmmtool.spec.validation import TESTS
from tests.helpers import (
    CONFIGS,
    command_line,
    config,
    dated_market,
    flat_market,
    hull_white,
    lmm,
    markov,
    prices,
    run,
    swap,
    write,
)

FITTED = {"calibrate": {"to": ["coterminals"]}}
MODELS = {"hull_white": hull_white(), "lmm": lmm({"type": "constant"}, factors=2, displacement=0.03, **FITTED)}
BERMUDAN = {"bermudan": swap(strike=0.037, end=8, notional=1e6)}


def source(models=MODELS, products=BERMUDAN, **validation):
    return config(dated_market("sofr"), models, products, validation=validation)


def findings(source, misses=None, **options):
    return run(source, "validate", misses, threads=1, **options).tables["validation"]


def failed(table):
    return set(table.query("verdict == 'fail'")["test"])


def test_sound_models_pass_every_test():
    table = findings(source(), misses=False)
    assert set(table.query("verdict == 'pass'")["test"]) == set(TESTS)
    assert set(table["verdict"]) == {"pass", "not_applicable"} and table["criterion"].str.len().min() > 10
    judged = table.dropna(subset="limit")
    assert (judged["value"].abs() <= judged["limit"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sofr", "g2", "currencies", "portfolio", "moving_loadings"])
def test_an_example_passes(name):
    assert not failed(findings(CONFIGS / f"{name}.yaml", misses=False))


def lmm_without_its_ito_term(patch):
    whole = paths.Scheme
    patch.setattr(paths, "Scheme", lambda *parts: (made := whole(*parts))._replace(half_squares=0 * made.half_squares))


def hull_white_without_its_drift(patch):
    advance = StateProcess.advance
    patch.setattr(StateProcess, "advance", lambda *parts: advance(*parts) * np.array([[1], [0], [1], [1]]))


def adjoint_three_percent_high(patch):
    change = sensitivities.adjoint_change
    patch.setattr(sensitivities, "adjoint_change", lambda *a: lambda other, own=change(*a): 1.03 * own(other))  # noqa: B008


def rule_that_never_waits(patch):
    train = pricing.train
    patch.setattr(pricing, "train", lambda *parts: (rule := train(*parts))._replace(holding=0 * rule.holding))


def lattice_without_its_last_exercises(patch):
    price = lattice.lattice_price

    def shortened(grid, deal):
        whole = price(grid, deal)
        return replace(
            whole, value=price(grid, replace(deal, call=deal.call.take(range(len(deal.call.dates))[:5]))).value
        )

    patch.setattr(lattice, "lattice_price", shortened)


def lattice_that_favours_the_holder(patch):
    price = lattice.lattice_price
    patch.setattr(lattice, "lattice_price", lambda *parts: replace(own := price(*parts), value=1.02 * own.value))


def fit_that_jumps_with_the_curve(patch):
    start = Calibration.__init__

    def erratic(self, spec, setting, *others, **named):
        speed = 0.05 + 0.04 * np.sin(1e7 * setting.grid.forwards.sum())
        start(self, spec.changed(mean_reversion=float(speed)), setting, *others, **named)

    patch.setattr(Calibration, "__init__", erratic)


@pytest.mark.parametrize(
    ("fault", "model", "tests"),
    [
        (lmm_without_its_ito_term, "lmm", ["martingale", "parity"]),
        (hull_white_without_its_drift, "hull_white", ["martingale", "engines"]),
        (adjoint_three_percent_high, "hull_white", ["greeks"]),
        (adjoint_three_percent_high, "lmm", ["greeks"]),
        (rule_that_never_waits, "lmm", ["bounds"]),
        (lattice_without_its_last_exercises, "hull_white", ["engines", "bounds"]),
        (lattice_that_favours_the_holder, "hull_white", ["parity"]),
        (fit_that_jumps_with_the_curve, "hull_white", ["moves", "days"]),
    ],
    ids=lambda value: getattr(value, "__name__", None),
)
def test_a_planted_fault_fails(fault, model, tests, monkeypatch):
    stated = source({model: MODELS[model]}, tests=tests)
    assert not failed(findings(stated, misses=False))
    fault(monkeypatch)
    assert failed(findings(stated, misses=True)) == set(tests)


def test_long_euler_steps_fail_and_show_their_first_order():
    model = lmm({"type": "constant", "sigma": 0.5}, factors=1)
    settings = {"scheme": "log_euler", "steps_per_period": 1, "control_variates": False}
    products = {"cap": {"type": "cap", "strike": 0.1, "end": 8, "method": "monte_carlo"}}
    stated = config(flat_market(0.1), {"m": model}, products, paths=32_768, simulation=settings)
    study = run(stated | {"validation": {"tests": ["steps", "paths"]}}, "validate", misses=True)
    assert failed(study.tables["validation"]) == {"steps"}
    orders = study.tables["convergence"].groupby("test")["order"].last()
    assert orders["steps"] == pytest.approx(1, abs=0.25) and 0.4 < orders["paths"] < 1.1


def test_a_lattice_of_second_order_shows_it():
    stated = source({"m": hull_white(skew=0.3)}, tests="nodes", tolerance=0, notional_tolerance=1e-9)
    study = run(stated, "validate", misses=True)
    assert failed(study.tables["validation"]) == {"nodes"}
    assert study.tables["convergence"]["order"].iloc[-1] == pytest.approx(2, abs=0.5)


def test_the_error_out_of_sample_is_that_of_the_unfitted_swaptions():
    study = run(source({"m": hull_white(mean_reversion=0.3)}, tests="fit"), "validate", misses=True)
    rows = study.tables["unfitted"].query("instrument == 'swaption'")
    error = np.average((rows["error"] / rows["market_vol"]) ** 2, weights=rows["tenor"] * rows["expiry"] ** 0.5) ** 0.5
    table = study.tables["validation"].set_index("subject")
    assert table["verdict"].tolist() == ["pass", "fail"] and table["value"].iloc[1] == pytest.approx(error)


@pytest.mark.slow
def test_a_model_that_cannot_take_a_stress_fails_unless_that_is_accepted(tmp_path):
    stresses = {"up": {"zero_rates": "100bp"}, "far down": {"zero_rates": "-700bp"}, "no vols": {"vols": "-200bp"}}
    stated = source({"lmm": MODELS["lmm"]}, tests="stress", stresses=stresses)
    done = command_line("validate", write(tmp_path / "c.yaml", stated), "--out", tmp_path)
    assert done.returncode == 3 and "it fails 1 of its tests, in stress" in done.stderr and "far down" in done.stdout
    table = pd.read_csv(tmp_path / "validation.csv")
    assert table["verdict"].tolist() == ["pass", "fail", "not_applicable"]
    shocked = run(stated | {"scenarios": {"up": stresses["up"]}}, "scenarios").tables["scenarios"].iloc[1]
    assert abs(table["value"][0] - shocked.price) < 4 * shocked.std_error

    known = {"test": "stress", "models": "lmm", "reason": "<b>Its rates end at -3%."}
    for subject, code in (("up", 3), ("far down", 0)):
        stated["validation"]["accepted"] = known | {"subject": subject}
        assert command_line("validate", write(tmp_path / "c.yaml", stated), "--out", tmp_path).returncode == code
    assert "&lt;b&gt;Its rates end at -3%." in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"products": {"s": swap("swap")}}, "no model is tested"),
        ({"validation.tests": "paths"}, "none of them applies"),
        ({"validation.tests": ["greek"]}, "Did you mean 'greeks'"),
        ({"validation.accepted": {"test": "fit", "reason": "r", "models": "n"}}, "there is no model 'n'"),
        (
            {"validation.stresses": {"s": {"skew": 0.001}}, "market.swaption_smiles": None, "market.caps": None},
            "no smiles",
        ),
    ],
)
def test_wrong_input_is_refused(changes, message):
    with pytest.raises(lmmtool.InputError, match=message):
        run(source({"m": hull_white()}), "validate", overrides=changes)


def test_more_paths_than_can_be_trained_on_are_no_failure(monkeypatch):
    monkeypatch.setattr(limits, "ARRAY_BYTES", 8_000_000)
    stated = source({"lmm": MODELS["lmm"]}, tests="paths")
    with pytest.raises(lmmtool.InputError, match="Lower training_paths"):
        run(stated, overrides={"simulation.training_paths": 32_768})
    assert findings(stated, misses=False)["verdict"].tolist() == ["pass"]


def test_a_miss_of_the_calibration_itself_fails_the_fit_whichever_test_calibrates_first():
    """At these vols the lattice's bonds explode. Its co-terminals are within the stated tolerance."""
    model = markov() | {"calibrate": {"to": ["coterminals"], "tolerance": 0.05}}
    stated = config(flat_market(vol=0.6), {"m": model}, {"b": swap(end=20)}, validation={"tests": ["parity", "fit"]})
    (row,) = findings(stated, misses=True).query("subject == 'in sample'").itertuples()
    assert row.verdict == "fail" and "at the lattice's edge" in row.detail


@pytest.mark.parametrize("notional", [1e6, -1e6], ids=["bought", "sold"])
def test_a_lattices_price_lies_between_the_bounds_of_a_poor_rule_on_either_side(notional, monkeypatch):
    """The rule leaves the holder short, so the other bound lies above a bought right and below a sold one."""
    rule_that_never_waits(monkeypatch)
    trades = {"b": swap(end=6, notional=notional)}
    stated = config(flat_market(), {"m": hull_white()}, trades, paths=4096, validation={"tests": ["bounds"]})
    row = findings(stated, misses=False).iloc[0]
    low, high = (float(word.replace(",", "")) for word in row.detail.split()[1::2])
    price = prices(stated).price["b"]
    assert low < price < high and high - low > 0.05 * abs(price)
