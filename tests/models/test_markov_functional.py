import numpy as np
import pytest

from benchmarks.peers import Market2015
from lmmtool import InputError
from lmmtool.numerics.black import VolType
from tests.helpers import (
    CONFIGS,
    MARKET,
    agree,
    config,
    flat_market,
    hull_white,
    market_2015,
    markov,
    prices,
    run,
    swap,
    write,
)

LONG = swap(strike=0.03, end=31, notional=1e8)
THESIS = CONFIGS / "guo_comparison.yaml"


def test_the_thesis_bermudan_has_its_converged_prices():
    models = {"mr": markov(), "hw": markov({"type": "hull_white", "a": 0.05}), "libor": markov(rates="libor")}
    models["estimated"] = markov({"type": "one_step_covariance", "libor_decorrelation": 0})
    study = run(config(market_2015(), models, {"b": LONG}))
    *converged, estimated = study.tables["prices"]["price"]
    assert converged == pytest.approx([15_807_645, 15_010_594, 13_155_475], rel=1e-5)
    assert estimated == pytest.approx(13.48e6, abs=5e3)
    checks = study.tables["checks"]
    assert (checks["value"] - checks["expected"]).abs().max() < 1e-8
    assert study.tables["calibration"]["error"].abs().max() < 1e-4


def test_a_shorter_bermudan_has_quantlibs_price():
    ours = prices(config(market_2015(), {"m": markov()}, {"b": swap(strike=0.025, end=8)})).price["b"]
    assert ours == pytest.approx(Market2015(8, 0.025).markov_functional(64, 7.0, 32, 256), rel=3e-5)


@pytest.mark.parametrize("driver", [{"type": "mean_reversion", "a": 0}, {"type": "gaussian_2f"}])
def test_europeans_and_digitals_have_their_black_prices_at_any_strike(driver):
    swaptions = {
        f"{side} {k}": swap("swaption", k, 2, 5, side) for side in ("payer", "receiver") for k in (0.03, 0.0537, 0.09)
    }
    fixings = {
        f"{kind} {k}": {"type": kind, "expiry": 3, "strike": k}
        for kind in ("floorlet", "digital_caplet")
        for k in (0.03, 0.0537)
    }
    for rates, products in (("swap", swaptions), ("libor", fixings)):
        table = prices(
            config(flat_market(), {"market": MARKET, "m": markov(driver, rates=rates)}, products, end=5)
        ).price
        assert list(table["m"]) == pytest.approx(list(table["market"]), abs=1e-7)


def test_smile_marginals_give_back_the_repaired_smile():
    # A miss of more than 0.05 points against the repaired smile would fail the run; the quotes are a little further.
    table = run(config(market_2015(), {"m": markov(marginals="smile", strike="smile")}, end=31), "calibrate").tables[
        "calibration"
    ]
    assert len(table) == 270
    assert (table["error"] ** 2).mean() ** 0.5 < 0.002
    coarse = run(
        config(market_2015(), {"m": markov(marginals="smile", strike="smile", refinement=0.25)}, end=31),
        "calibrate",
        True,
    )
    assert "arbitrage-free smile" in coarse.misses[0]


def test_two_factors_price_spreads_that_one_cannot_and_agree_with_their_own_simulation():
    spread = {"type": "cms_spread_option", "expiry": 3, "long_tenor": 5, "short_tenor": 1, "strike": "atm"}
    models = {
        "one": markov({"type": "mean_reversion", "a": 0.03}, "normal"),
        "same": markov({"type": "gaussian_2f", "a2": 0.03}, "normal"),
        "two": markov({"type": "gaussian_2f"}, "normal"),
    }
    table = prices(
        config(
            flat_market(),
            models,
            {"s": spread, "paths": spread | {"method": "monte_carlo"}, "b": swap(end=8)},
            paths=32_768,
        )
    )
    assert table.price["same", "b"] == pytest.approx(table.price["one", "b"], rel=1e-4)
    assert table.price["two", "s"] > 1.5 * table.price["one", "s"]
    agree(table.loc["two", "paths"], table.loc["two", "s"], bias=1e-3 * table.price["two", "s"])


def test_a_range_that_holds_everything_gives_the_plain_bermudan():
    everything = LONG | {"type": "bermudan_range_swaption", "end": 16}
    products = {
        "plain": LONG | {"end": 16},
        "open": everything,
        "wide": everything | {"lower": -5, "upper": 1e6},
        "effective": everything | {"effective_strikes": True},
    }
    for model in (markov(strike="deal"), hull_white(), hull_white(skew=0.5)):
        price = prices(config(market_2015(), {"m": model}, products)).price
        assert list(price) == pytest.approx([price["plain"]] * 4, rel=2e-5)


@pytest.mark.slow
def test_the_range_bermudan_has_its_converged_price_and_with_adjusters_respects_the_bound():
    assert prices(
        THESIS, models=["mr5"], products=["range2"], overrides={"products.range2.adjusters": False}
    ).price.item() == pytest.approx(853_000, abs=1_000)
    table = prices(THESIS, models=["hw1", "sv3"], products=["range2", "range3", "range4"]).price.unstack()
    assert (table > 0).all(axis=None)
    assert (table < [9.47e6, 2.90e6, 0.49e6]).all(axis=None)


def test_adjusters_give_the_range_leg_its_market_value():
    leg = swap("bermudan_range_swaption", -0.5, end=6, lower=0.035, upper=0.06, exercise=[1], adjusters=True)
    parts = {"annuity": swap("swap", 0, end=6, spread=0.5), "floating": swap("swap", 0, end=6)}
    parts |= {
        f"{kind} {t} {k}": {"type": kind, "expiry": t, "strike": k}
        for kind in ("caplet", "digital_caplet")
        for t in range(1, 6)
        for k in (0.035, 0.06)
    }
    market = prices(config(flat_market(), {"m": MARKET}, parts)).price
    wanted = market["annuity"] - market["floating"]
    wanted += sum(
        sign * (market[f"caplet {t} {k}"] + k * market[f"digital_caplet {t} {k}"])
        for t in range(1, 6)
        for sign, k in ((1, 0.035), (-1, 0.06))
    )
    assert prices(config(flat_market(), {"m": markov()}, {"r": leg})).price["r"] == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "converged", "correlations"),
    [("sv1", 12.191e6, [0.714, 0.977, 0.992]), ("sv3", 12.688e6, [0.697, 0.963, 0.989])],
)
def test_the_sabr_driver_with_the_thesis_drift_formula(name, converged, correlations):
    terms = {"market": market_2015(), f"models.{name}.driver.drift_fit": "formula"}
    study = run(THESIS, models=[name], products=["k3"], overrides=terms)
    assert study.tables["prices"]["price"].item() == pytest.approx(converged, rel=0.004)
    assert list(study.tables["correlations"]["achieved"][[0, 9, 19]]) == pytest.approx(correlations, abs=0.002)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sv1", "sv3"])
def test_the_sabr_driver_meets_its_own_correlations_and_converges(name):
    usual, doubled = (
        run(
            THESIS,
            models=[name],
            products=["k3"],
            overrides={f"models.{name}.driver.drift_fit": "lattice", f"models.{name}.refinement": fine},
        ).tables
        for fine in (1, 2)
    )
    assert usual["prices"]["price"].item() == pytest.approx(doubled["prices"]["price"].item(), rel=0.002)
    assert usual["correlations"]["error"].abs().max() < 0.002
    assert (usual["correlations"]["absorbed_mass"].max() > 0.1) == (name == "sv1")
    assert usual["calibration"]["error"].abs().max() < 1e-4
    assert (usual["checks"]["value"] - usual["checks"]["expected"]).abs().max() < 1e-8


def test_the_sabr_driver_tends_to_the_gaussian_one():
    driver = {"type": "sabr", "beta": 0, "nu": 1e-4, "rho": 0, "correlations_of": 0.05, "drift_fit": "formula"}
    errors = [
        prices(config(market_2015(), {"m": markov(driver, refinement=fine)}, {"b": LONG})).price["b"] / 15_807_645 - 1
        for fine in (1, 2)
    ]
    assert abs(errors[0]) < 0.001
    assert abs(errors[1]) < abs(errors[0]) / 3  # of second order


def test_the_sabr_driver_agrees_with_a_simulation_of_its_sde():
    driver = {"type": "sabr", "beta": 0.5, "nu": 0.3, "rho": -0.7, "sigma0": 0.05, "correlations_of": 0.05}
    products = {"lattice": swap(strike=0.03, end=11), "paths": swap(strike=0.03, end=11, method="monte_carlo")}
    table = prices(config(market_2015(), {"m": markov(driver, "sabr")}, products, paths=32_768))
    agree(
        table.loc["paths"], table.loc["lattice"], bias=0.005 * table.price["lattice"]
    )  # the exercise rule's shortfall


def test_a_correlation_beyond_its_tolerance_is_a_miss():
    driver = {"type": "sabr", "beta": 0.5, "nu": 1.0, "rho": -0.7, "sigma0": 0.4, "correlations": 0.9999}
    model = markov(driver, "sabr", refinement=0.5)
    model["calibrate"]["correlation_tolerance"] = 1e-6
    study = run(config(flat_market(), {"m": model}, end=8), "calibrate", True)
    assert any("out of reach" in text for text in study.misses)


def test_mean_reversion_can_be_fitted_to_the_matrix_but_not_to_the_coterminals_alone():
    model = markov({"type": "mean_reversion"})
    with pytest.raises(InputError, match=r"say nothing about driver\.a"):
        run(config(market_2015(), {"m": model}, end=11), "calibrate")
    table = run(
        config(market_2015(), {"m": model | {"calibrate": {"to": ["coterminals", "correlation"]}}}, end=11), "calibrate"
    ).tables["correlations"]
    assert np.abs(table["error"]).max() < 0.02


def test_a_model_whose_bonds_explode_says_so():
    assert any(
        "explode" in text
        for text in run(config(flat_market(0.06, 0.4), {"m": markov()}, end=40), "calibrate", True).misses
    )


@pytest.mark.slow
def test_correlations_so_low_that_the_search_overflows_are_a_miss():
    driver = {"type": "sabr", "beta": 0.5, "nu": 0.3, "rho": -0.7, "sigma0": 0.05, "correlations_of": 1.5}
    study = run(config(market_2015(), {"m": markov(driver, "sabr", refinement=0.5)}, end=31), "calibrate", True)
    assert any("out of reach" in text for text in study.misses)


def test_the_shift_of_a_displaced_smile_is_recovered(tmp_path):
    strikes, lines = np.array([0.02, 0.035, 0.05, 0.065, 0.09]), ["expiry,2%,3.5%,5%,6.5%,9%"]
    for expiry in range(1, 5):
        values = VolType(shift=0.04).time_value(0.05, strikes, expiry, 0.1 + 0.01 * expiry)
        lines.append(",".join([f"{expiry}Y", *map(str, VolType().implied(0.05, strikes, expiry, values))]))
    market = flat_market() | {"caplets": {"file": write(tmp_path / "c.csv", "\n".join(lines)), "type": "lognormal"}}
    study = run(config(market, {"m": markov(None, "displaced", "smile", rates="libor")}, end=5), "calibrate")
    assert study.tables["parameters"].set_index("parameter").value["marginals.shift"] == pytest.approx(0.04, abs=1e-5)
    assert study.tables["calibration"].error.abs().max() < 2e-5
    with pytest.raises(InputError, match=r"one strike says nothing about marginals\.shift"):
        run(config(market, {"m": markov(None, "displaced")}, end=5), "calibrate")
