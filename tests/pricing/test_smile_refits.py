"""A smile model's risk is that of two fresh calibrations, or its numerical error says by how much it is not."""

import pickle
import re
from dataclasses import replace
from itertools import cycle
from unittest.mock import Mock

import numpy as np
import pytest

from lmmtool.numerics.black import LOGNORMAL
from lmmtool.numerics.least_squares import Problem, minimise
from lmmtool.numerics.smile import NearSmile, fit_smile
from lmmtool.pricing.checks import greeks as checks
from tests.catalogue import models
from tests.helpers import config, desk_market, hull_white, lmm, market_2015, markov, run, swap

HOW = {"to": ["caplets"], "strike": "smile"}
CIR = lmm({"type": "constant"}, smile={"type": "multi_cir", "r": 0.9}, calibrate=HOW)
ABCD = lmm({"type": "abcd"}, displacement=0.01, smile={"type": "stochastic_abcd", "d": {}}, calibrate=HOW)


def source(model):
    cap = {"type": "cap", "start": 1, "end": 6, "strike": 0.04, "method": "analytic"}
    return config(market_2015(), {"m": model}, {"c": cap}, end=6, paths=8192, compare={"profile": False})


def bends(study):
    return [text for text in study.warnings if "holds for small moves only" in text]


def gap(study, greek="vega"):
    """The total's numerical error, as a share of it, less any allowance for holding its exercise."""
    row, reason = study.tables[greek].fillna({"numerical_error": 0}).iloc[-1], study.tables["risk_plans"]["reason"][0]
    held = re.search(r"(\d)% for holding", reason)
    return row["numerical_error"] / abs(row[greek]) - (int(held[1]) / 100 if held else 0)


@pytest.mark.slow
@pytest.mark.parametrize(("greek", "key", "shock", "units"), [("vega", "vols", 2e-3, 0.2), ("delta", "curve", 2e-4, 2)])
@pytest.mark.parametrize("model", [CIR, ABCD], ids=["multi_cir", "stochastic_abcd"])
def test_a_total_is_that_of_two_scenarios(monkeypatch, model, greek, key, shock, units):
    monkeypatch.setattr("lmmtool.models.lmm.calibration._ROUNDS", 0)  # without the simulation's noise in the levels
    study = run(source(model), greek, None)

    def agrees(times):
        moved = source(model) | {"scenarios": {"up": {key: times * shock}, "down": {key: -times * shock}}}
        _, up, down = run(moved, "scenarios", None).tables["scenarios"]["price"]
        return study.tables[greek][greek].iloc[-1] == pytest.approx((up - down) / (2 * times * units), rel=0.02)

    assert agrees(1)
    # The run checks a wider move, over which stochastic abcd's delta does not hold.
    assert gap(study, greek) < 0.02
    assert bool(bends(study)) == (model is ABCD and greek == "delta")
    assert not (bends(study) and agrees(2.5))


@pytest.mark.slow
@pytest.mark.parametrize("greek", ["vega", "delta"])
def test_a_simulated_bermudan_passes_the_check(greek, monkeypatch):
    monkeypatch.setattr(checks, "_cold_start", searches := Mock(wraps=checks._cold_start))
    parts = [{"volatility": {"type": "constant"}}] * 2
    model = {key: value for key, value in CIR.items() if key != "volatility"}
    model |= {"smile": {"type": "mixture", "components": parts}}
    study = run(source(model) | {"products": {"b": swap(strike=0.02, end=6, notional=-1e6)}}, greek, None)
    assert gap(study, greek) < 0.02
    assert searches.call_count >= 2


def test_a_fit_that_changes_valley_is_reported_with_the_gap(monkeypatch):
    """A calibration that ignores bumps stands in for one whose valley a fresh search leaves."""
    right = run(source(CIR), "compare", None).tables["compare"]["total_vega"][0]
    monkeypatch.setattr("lmmtool.numerics.least_squares.Solution.moved_to", lambda self, *_: self)
    tables = run(source(CIR), "compare", None).tables
    row = tables["compare"].iloc[0]
    assert 0.02 * right < abs(row.total_vega - right) == pytest.approx(row.total_vega_numerical_error, rel=0.1)
    assert "cold-start" in tables["risk_plans"]["reason"][0]


def test_a_curved_search_converges_where_large_residuals_make_gauss_newton_crawl():
    def residuals(x):
        return np.array([x[0] + 1, 0.97 * x[0] ** 2 + x[0] - 1])

    problem = Problem(residuals, np.array([-9.0]), np.array([9.0]), np.ones(1))
    assert not minimise(problem, np.ones(1), 30, 1e-12).converged
    found = minimise(problem, np.ones(1), 30, 1e-12, curved=True)
    assert found.converged
    assert found.x[0] == pytest.approx(0, abs=1e-4)


def test_where_newtons_steps_overshoot_a_search_takes_over():
    def problem(residuals):
        return Problem(residuals, np.array([-99.0]), np.array([99.0]), np.ones(1))

    # Its curvature is far below the moved problem's, whose cost is flat out where the first step lands.
    base = minimise(problem(lambda x: 0.05 * x), np.ones(1))
    assert base.moved_to(problem(lambda x: np.arctan(x - 1)), 6).x[0] == pytest.approx(1, abs=1e-6)


def test_a_fit_follows_a_tiny_move_despite_rounded_residuals():
    """They are rounded as a Fourier price is. At the optimum, sinh(x) is the mean of the points."""

    def problem(points):
        return Problem(lambda x: np.round(np.sinh(x) - points, 12), np.array([-9.0]), np.array([9.0]), np.ones(1))

    points, move = np.sin(np.arange(12.0) ** 2) + 0.5, np.arange(12) * 1e-7 / np.e
    base = minimise(problem(points), np.zeros(1))
    wanted = np.arcsinh((points + move).mean()) - np.arcsinh(points.mean())
    assert base.moved_to(problem(points + move)).x[0] - base.x[0] == pytest.approx(wanted, rel=0.005)


def test_a_smile_follows_its_quotes_and_its_forward_as_a_new_search_does():
    strikes, vols = np.array([0.01, 0.02, 0.03, 0.045, 0.06]), np.array([0.34, 0.27, 0.24, 0.235, 0.25])
    base, scores = fit_smile(LOGNORMAL, 0.028, 5, strikes, vols), np.linspace(-3, 3, 25)
    assert fit_smile(LOGNORMAL, 0.028, 5, strikes, vols, NearSmile(base, True)) is base

    def change(near):
        up, down = (fit_smile(LOGNORMAL, 0.028 + h / 10, 5, strikes, vols + h, near) for h in (5e-5, -5e-5))
        return up.quantile(scores) - down.quantile(scores)

    for linear in (True, False):
        assert change(NearSmile(base, linear)) == pytest.approx(change(None), abs=1e-3 * np.abs(change(None)).max())
    assert pickle.loads(pickle.dumps(base)).quantile(scores) == pytest.approx(base.quantile(scores))


@pytest.mark.slow
def test_gamma_where_its_bump_takes_a_quoted_strike_across_zero():
    def study(forward):
        model = hull_white(skew=None, calibrate={"to": ["coterminals"], "strike": "smile"})
        market = market_2015() | {"curve": {"flat_forward": forward}}
        return run(config(market, {"m": model}, {"b": swap(strike=0.02, end=5)}, end=5), "delta", misses=None)

    # The lowest quotes lie 200 bp under the forward, and the bump is 2 bp. Further off, gamma is a straight line.
    near, further, furthest = (study(forward).tables["gamma"]["gamma"][0] for forward in (0.0199, 0.0196, 0.0193))
    assert near == pytest.approx(2 * further - furthest, rel=0.01)
    assert any("next to its vol's floor" in text for text in study(0.0201).warnings)


@pytest.mark.slow
def test_gamma_rises_above_the_steps_of_smiles_that_hold_arbitrage():
    """Just below today's curve the 21Y smile changes optimum, and the price steps by 0.02%."""
    source = config(market_2015(), {"m": markov(marginals="smile", strike="smile")}, {"b": swap(strike=0.04, end=31)})
    study = run(source, "delta")
    assert any("hold arbitrage" in text for text in study.warnings)
    moved = source | {"scenarios": {"up": {"curve": 0.002}, "down": {"curve": -0.002}}}
    wide = run(moved, "scenarios").tables["scenarios"]["change"].sum() / 20**2
    assert study.tables["gamma"]["gamma"][0] == pytest.approx(wide, rel=1 / 3)  # as the run warns


def test_fresh_fits_on_other_paths_raise_no_false_alarm(monkeypatch):
    """A fit in another valley has other paths. Here they are the same model's with the first factor turned over."""
    searched, sides = checks._cold_start, cycle([-1, 1])

    def elsewhere(valuation, market):
        other = searched(valuation, market)
        model = other.model.paths
        other.fit = replace(other.fit, model=replace(model, factors=model.factors * next(sides)).parts)
        return other

    monkeypatch.setattr(checks, "_cold_start", elsewhere)
    model = lmm({"type": "constant"}, factors=1, displacement={"start": 0.01}, calibrate=HOW)
    study = run(source(model) | {"products": {"b": swap(strike=0.02, end=6)}}, "vega", None)
    assert gap(study) < 0.02 and not bends(study)


@pytest.mark.parametrize("power", [1, 2])
def test_a_fit_with_corners_has_the_vega_of_scenarios_or_says_so(power):
    model = hull_white(mean_reversion=0.03, calibrate={"to": ["swaptions"], "power": power})
    shocks = {"up": {"vols": "0.5bp"}, "down": {"vols": "-0.5bp"}}
    terms = config(desk_market(), {"m": model}, {"b": swap(strike=0.04, end=6)}, scenarios=shocks)
    _, up, down = run(terms, "scenarios", None).tables["scenarios"]["price"]
    study = run(terms, "vega", None, overrides={"risk.method": "bump"})
    off = abs((up - down) / study.tables["vega"]["vega"].iloc[-1] - 1)
    assert (off > 0.02) == (power == 1)
    assert gap(study) == pytest.approx(off, abs=0.002)


@pytest.mark.parametrize("name", ["markov_smile", "markov_sabr", "quasi_gaussian", "g2"])
def test_any_model_can_be_fitted_from_a_cold_start_and_a_sound_one_passes(name, monkeypatch):
    monkeypatch.setattr(checks, "_may_jump", lambda _: True)
    monkeypatch.setattr(checks, "_cold_start", searches := Mock(wraps=checks._cold_start))
    study = run(config(market_2015(), {"m": models(0.02)[name]}, {"b": swap(strike=0.02)}, end=5), "vega", None)
    assert searches.call_count == 2 and gap(study) < 0.02 and not bends(study)
