import pytest

from benchmarks.peers import Market2015
from tests.helpers import agree, config, flat_market, hull_white, market_2015, prices, run, swap, write

LONG = {"bermudan": swap(strike=0.03, end=31, notional=1e8), "european": swap("swaption", 0.03, 1, 31, notional=1e8)}


def test_hull_white_has_quantlibs_prices_on_both_lattices_and_by_formula():
    fixed = hull_white(volatility=0.008, calibrate=None)
    products = LONG | {"formula": LONG["european"] | {"method": "analytic", "models": ["gaussian"]}}
    table = prices(config(market_2015(), {"gaussian": fixed, "pde": fixed | {"skew": 1e-9}}, products)).price
    assert list(table["gaussian"]) == pytest.approx([12_250_100, 1_942_151, 1_942_151], rel=3e-5)
    assert list(table["pde"]) == pytest.approx([12_250_100, 1_942_151], rel=2e-4)


def test_calibrated_hull_white_has_quantlibs_price():
    ours = prices(config(market_2015(), {"m": hull_white()}, {"b": swap(strike=0.025, end=8)})).price["b"]
    assert ours == pytest.approx(Market2015(8, 0.025).gsr(256), rel=1e-4)


@pytest.mark.parametrize("skew", [-0.2, 0.8])
def test_the_pde_reprices_the_curve_and_its_swaptions(skew):
    tables = run(config(market_2015(), {"m": hull_white(skew=skew, mean_reversion=0.03)}, end=31), "calibrate").tables
    assert (tables["checks"]["value"] - tables["checks"]["expected"]).abs().max() < 1e-5
    assert tables["calibration"]["error"].abs().max() < 1e-4


def test_pde_simulation_and_formula_agree_under_skew():
    products = {
        f"{method} {k}": swap("swaption", k, 3, 8, method=method)
        for method in ("lattice", "monte_carlo", "analytic")
        for k in (0.04, 0.065)
    }
    table = prices(
        config(flat_market(), {"m": hull_white(volatility=0.01, skew=0.5, calibrate=None)}, products, paths=65_536)
    )
    for k in (0.04, 0.065):
        agree(table.loc[f"monte_carlo {k}"], table.loc[f"lattice {k}"], bias=0.01 * table.price["lattice 0.065"])
        assert table.implied_vol[f"analytic {k}"] == pytest.approx(table.implied_vol[f"lattice {k}"], abs=0.003)


def test_stochastic_vol_vanishes_in_its_limit():
    fixed = hull_white(volatility=0.01, calibrate=None)
    table = prices(
        config(
            flat_market(),
            {"still": fixed | {"stochastic_vol": {"vol_of_vol": 0}}, "plain": fixed},
            {"b": swap(end=8)},
            paths=32_768,
        )
    )
    agree(table.loc["still", "b"], table.loc["plain", "b"], bias=0.002 * table.price["plain", "b"])


@pytest.mark.parametrize("stochastic", [None, {"vol_of_vol": 0.9}])
def test_level_skew_and_vol_of_vol_are_recovered_from_smiles(tmp_path, stochastic):
    made = hull_white(volatility=0.01, skew=0.4, stochastic_vol=stochastic, calibrate=None)
    products = {
        f"{t},{6 - t},{k}": swap("swaption", k, t, 6, "payer" if k >= 0.05 else "receiver")
        for t in range(1, 6)
        for k in (0.035, 0.05, 0.07)
    }
    vols = prices(config(flat_market(), {"m": made}, products, paths=131_072)).implied_vol
    smiles = {
        "file": write(
            tmp_path / "s.csv", "expiry,tenor,strike,vol\n" + "".join(f"{name},{vol!r}\n" for name, vol in vols.items())
        ),
        "type": "lognormal",
    }
    free = hull_white(skew=None, stochastic_vol=stochastic and {}, calibrate={"to": ["coterminals"], "strike": "smile"})
    tables = run(
        config({"curve": {"flat_forward": 0.05}, "swaption_smiles": smiles}, {"m": free}, end=6), "calibrate"
    ).tables
    fitted = tables["parameters"].groupby("parameter")["value"].mean()
    assert tables["calibration"]["error"].abs().max() < 0.003
    assert fitted["skew"] == pytest.approx(0.4, abs=0.05)
    assert fitted.get("stochastic_vol.vol_of_vol", 0.9) == pytest.approx(0.9, abs=0.1)


def test_piecewise_mean_reversion_meets_the_one_step_correlations():
    model = hull_white(mean_reversion=None, correlations_of=0.08, calibrate={"to": ["coterminals", "correlation"]})
    tables = run(config(flat_market(), {"m": model}, end=16), "calibrate").tables
    assert tables["correlations"]["error"].abs().max() < 0.003
    assert tables["calibration"]["error"].abs().max() < 1e-6
