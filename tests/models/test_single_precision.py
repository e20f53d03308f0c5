"""The LMM in single precision against the same paths in double, which test_kernels.py holds to the equations."""

import numpy as np
import pytest

from lmmtool.engines.monte_carlo import pricing
from lmmtool.engines.monte_carlo.paths import Requests
from lmmtool.models.lmm.paths import LmmPaths
from tests.helpers import ABCD, agree, config, dated_market, flat_market, lmm, prices, run, swap, write
from tests.models.test_kernels import BLOCK, END, SETTINGS, Twins, fitted


def constant(sigma, **more):
    return lmm({"type": "constant", "sigma": sigma}, **{"factors": 3} | more)


CASES = {
    "ordinary": (flat_market(), lmm(ABCD, factors=3), 0.051, {}),
    "exploding": (flat_market(0.08), constant(0.5), 0.15, {}),
    "quiet": (flat_market(), constant(0.031), 0.05, {}),
    "terminal": (flat_market(), constant(0.12), 0.09, {"measure": "terminal"}),
    "negative": (dated_market("eur"), constant(0.035, displacement=0.2), 0.002, {}),
    "in arrears": (dated_market("sofr"), constant(0.2, displacement=0.01), 0.04, {}),
}


@pytest.mark.parametrize("case", CASES)
def test_rounding_is_far_below_the_noise_of_prices_and_deltas(case, monkeypatch):
    market, model, strike, simulation = CASES[case]
    trades = {"bermudan": swap(strike=strike, end=30), "european": swap("swaption", strike, start=10, end=30)}
    source = config(market, {"m": model}, trades, paths=16_384, simulation=simulation | {"training_paths": 4096})
    single = run(source, "delta", misses=None).tables
    monkeypatch.setattr(LmmPaths, "_single_scheme", property(lambda paths: paths._scheme))
    double = run(source, "delta", misses=None).tables
    gaps = (single["prices"].price - double["prices"].price).abs() / double["prices"].std_error
    # A Bermudan's path on the edge of exercise may change sides, which is a draw of the noise itself.
    assert gaps[0] < 0.1
    assert 0 < gaps[1] < 0.01
    deltas = double["delta"].assign(gap=(single["delta"].delta - double["delta"].delta).abs()).groupby("product")
    assert (deltas.gap.max() < 0.1 * deltas.std_error.max()).all()


def test_a_rule_on_structured_coupons_is_fitted_in_double_whatever_is_priced_with_it(monkeypatch):
    inverse = swap("cancellable_swap", end=6, coupon={"type": "inverse_floater", "strike": 0.1})
    del inverse["strike"]
    source = config(flat_market(), {"m": constant(0.2)}, {"plain": swap(end=6), "inverse": inverse})
    rules, train = [], pricing.train
    monkeypatch.setattr(pricing, "train", lambda *given: rules.append(train(*given)) or rules[-1])
    prices(source)
    monkeypatch.setattr(LmmPaths, "_single_scheme", property(lambda paths: paths._scheme))
    prices(source)
    assert {one.structured: np.array_equal(one.holding, other.holding) for one, other in zip(rules, rules[2:])} == {
        True: True,
        False: False,
    }


@pytest.mark.parametrize("simulation", [*SETTINGS, {"long_jumps": True}])
def test_each_path_and_its_adjoint_follow_those_in_double(simulation):
    paths = Twins("plain", [3, 5] if "long_jumps" in simulation else range(END + 1), **simulation).paths
    single, double = (paths.run(BLOCK, single=own).values for own in (True, False))
    assert 0 < np.abs(single / double - 1).max() < 1e-6
    seeds = np.random.default_rng(2).uniform(0, 1, double.shape)
    for rounded, exact in zip(paths.adjoint(BLOCK, seeds, single=True), paths.adjoint(BLOCK, seeds)):
        assert rounded == pytest.approx(exact, abs=1e-5 * np.abs(exact).max(initial=0))


def paths_of_bonds(date, sigma=0.2):
    model, settings = fitted(constant(sigma, displacement=0.02))
    requests = Requests(END + 1)
    for maturity in range(date, END + 1):
        requests.bond(date, maturity)
    return model.paths(requests, settings)


def test_a_smile_and_a_low_vol_stay_in_double():
    for paths in Twins("sabr").paths, paths_of_bonds(3, 0.029):
        assert np.array_equal(paths.run(BLOCK, single=True).values, paths.run(BLOCK).values)


def test_paths_start_on_the_exact_curve():
    bonds = paths_of_bonds(0).run(BLOCK, single=True).values
    assert np.abs(bonds.T * 1.05 ** np.arange(END + 1) - 1).max() < 1e-12


def test_bonds_are_exact_for_the_rounded_forwards():
    bonds, states = paths_of_bonds(3).run(BLOCK, keep_states=True, single=True)
    forwards = states[3] * (0.07 / float(np.float32(0.07))) - 0.02
    assert bonds == pytest.approx(np.cumprod(1 / (1 + forwards), axis=0)[2:], rel=1e-12)


def test_a_first_fixing_of_zero_is_simulated(tmp_path):
    curve = write(tmp_path / "curve.csv", "time,discount_factor\n1,1.0\n2,0.95\n3,0.9\n")
    trades = {"cap": {"type": "cap", "strike": 0.05, "start": 1, "end": 3}}
    source = config({"curve": {"discount_factors": curve}}, {"m": lmm()}, trades)
    exact = prices(source).loc["cap"]
    source["products"]["cap"]["method"] = "monte_carlo"
    simulated = prices(source).loc["cap"]
    assert simulated.std_error > exact.std_error
    agree(simulated, exact)
