"""Greeks of models whose paths hang steeply on their parameters."""

from dataclasses import replace

import numpy as np
import pytest

from lmmtool.models.quasi_gaussian.model import QuasiGaussian
from tests.catalogue import models
from tests.helpers import config, flat_market, hull_white, run, swap


@pytest.mark.parametrize(
    ("name", "method", "used"),
    [
        ("multi_cir", "fast", "adjoint"),
        ("multi_cir", "bump", "bump"),
        ("quasi_gaussian_sv", "fast", "adjoint"),
        ("quasi_gaussian_sv", "bump", "bump"),
    ],
)
def test_on_rough_paths_a_certain_exercise_has_the_delta_of_its_swap(name, method, used):
    """The hedge that the price has takes the noise out of its Greeks too."""
    trades = {"option": swap(strike=-0.1, end=6), "swap": swap("swap", -0.1, end=6)}
    source = config(flat_market(), {"m": models(0.02)[name]}, trades, paths=4096, risk={"method": method})
    table = run(source, "delta").tables["delta"]
    option, plain = (table[table["product"] == product].iloc[-1] for product in trades)
    assert (option["method"], option["delta"]) == (used, pytest.approx(plain["delta"], rel=1e-6))


def test_half_the_paths_each_way_cancel_the_second_order(monkeypatch):
    """At the money with a deviation of 2.5 bp, a bump of 1 bp one way only would be off by 30%."""
    parts = QuasiGaussian.parts.fget
    monkeypatch.setattr(QuasiGaussian, "parts", property(lambda model: replace(parts(model), path_adjoint=None)))
    model = models(0.02)["quasi_gaussian_sv"]
    source = config(flat_market(vol=0.005), {"m": model}, {"p": swap("swaption", 0.05, end=3)}, paths=16_384)
    fast, bump = (run(source, "delta", overrides={"risk.method": way}).tables["delta"] for way in ("fast", "bump"))
    assert (np.abs(fast["delta"] - bump["delta"]) < 4 * fast["std_error"]).all()
    assert (fast["std_error"] < 0.01 * fast["delta"]).all()


@pytest.mark.slow
def test_a_fit_that_has_not_settled_adds_no_noise_to_the_halves():
    model = hull_white(
        skew=0.3, stochastic_vol={"vol_of_vol": 0.6}, calibrate={"to": ["coterminals"], "strike": "deal"}
    )
    source = config(flat_market(), {"m": model}, {"b": swap(strike=0.13, start=3, end=7)})
    fast, bump = (
        run(source, "vega", misses=True, overrides={"risk.method": way}).tables["vega"].iloc[-1]
        for way in ("fast", "bump")
    )
    assert (fast["method"], fast["vega"]) == ("bump", pytest.approx(bump["vega"], rel=0.01))
    assert fast["std_error"] < 1.5 * bump["std_error"]
