import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lmmtool.numerics.black import LOGNORMAL
from tests.helpers import ABCD, agree, config, flat_market, hull_white, lmm, prices, run, swap

CAPLET = {"type": "caplet", "expiry": 5, "strike": 0.05, "method": "monte_carlo"}
BLACK = float(LOGNORMAL.time_value(0.05, 0.05, 5, 0.2)) / 1.05**6


@pytest.mark.parametrize(
    "simulation",
    [
        {},
        {"measure": "terminal"},
        {"measure": "3Y"},
        {"scheme": "log_euler", "steps_per_period": 8},
        {"long_jumps": True, "measure": "terminal"},
    ],
)
def test_every_measure_and_scheme_gives_black_and_the_curve(simulation):
    products = {"caplet": CAPLET, "bond": {"type": "zero_bond", "end": 5, "method": "monte_carlo"}}
    table = prices(config(flat_market(), {"m": lmm()}, products, end=8, paths=32_768, simulation=simulation))
    agree(table.loc["caplet"], BLACK)
    agree(table.loc["bond"], 1.05**-5, bias=2e-5)


@settings(max_examples=8)
@given(st.floats(-0.01, 0.08), st.floats(0.05, 0.3), st.integers(1, 4), st.sampled_from(["spot", "terminal", "2Y"]))
def test_deflated_bonds_are_martingales(rate, vol, factors, measure):
    model = lmm({"type": "constant", "sigma": vol}, displacement=0.02, factors=factors)
    bonds = {str(end): {"type": "zero_bond", "end": end, "method": "monte_carlo"} for end in (2, 4, 6)}
    table = prices(
        config(
            {"curve": {"flat_forward": rate}},
            {"m": model},
            bonds,
            simulation={"measure": measure, "steps_per_period": 2},
        )
    )
    for end in (2, 4, 6):
        agree(table.loc[str(end)], (1 + rate) ** -end, bias=1e-5)


def test_the_standard_error_is_the_size_of_the_true_error():
    rows = [
        prices(config(flat_market(), {"m": lmm()}, {"c": CAPLET}, paths=2048, simulation={"seed": seed})).loc["c"]
        for seed in range(40)
    ]
    ratio = np.sqrt(np.mean([(row.price - BLACK) ** 2 for row in rows]) / np.mean([row.std_error**2 for row in rows]))
    assert ratio == pytest.approx(1, abs=4 / 80**0.5)


def test_both_bounds_enclose_the_lattice_and_exercise_probabilities_agree():
    products = {"lattice": swap(end=8), "paths": swap(end=8, method="monte_carlo")}
    study = run(
        config(
            flat_market(),
            {"m": hull_white()},
            products,
            paths=65_536,
            simulation={"upper_bound": True, "outer_paths": 256},
        )
    )
    exact, paths = study.tables["prices"].itertuples()
    assert paths.price - 4 * paths.std_error < exact.price < paths.upper_bound + 4 * paths.upper_bound_std_error
    assert paths.upper_bound - paths.price < 0.005 * exact.price
    probabilities = study.tables["exercise"].pivot(index="time", columns="product", values="probability")
    assert probabilities["paths"].to_numpy() == pytest.approx(probabilities["lattice"].to_numpy(), abs=0.01)


def test_the_twenty_year_bermudan_has_a_tight_duality_gap():
    bermudan = swap(strike=0.04, start=0.5, end=20.5, notional=1e4)
    simulation = {"training_paths": 65_536, "upper_bound": True, "outer_paths": 128}
    row = prices(
        config(
            {"curve": {"flat_forward": 0.04}},
            {"m": lmm(ABCD)},
            {"b": bermudan},
            period="6M",
            paths=131_072,
            simulation=simulation,
        )
    ).loc["b"]
    assert row.price >= 752
    assert 0 <= row.upper_bound - row.price < 0.01 * row.price


def test_control_variates_cut_the_error_and_keep_the_price():
    plain, controlled = (
        prices(
            config(flat_market(), {"m": lmm()}, {"b": swap(end=15)}, paths=32_768, simulation={"control_variates": on})
        ).loc["b"]
        for on in (False, True)
    )
    agree(controlled, plain)
    assert controlled.std_error < 0.7 * plain.std_error


def test_results_are_the_same_bit_for_bit_on_any_number_of_threads():
    source = config(
        flat_market(),
        {"m": lmm({"type": "abcd"}, calibrate={"to": ["coterminals"]})},
        {"b": swap(end=8)},
        simulation={"upper_bound": True, "outer_paths": 128},
    )
    one, *others = (run(source, "vega", threads=threads).tables for threads in (1, 2, 5))
    assert all(one[name].equals(other[name]) for other in others for name in one)


def test_a_price_does_not_depend_on_what_is_priced_with_it():
    source = config(flat_market(), {"m": lmm()}, {"b": swap(end=8), "c": CAPLET})
    assert prices(source, products=["c"]).price["c"] == pytest.approx(prices(source).price["c"], rel=1e-13)


def test_a_simulation_whose_steps_are_too_coarse_says_so():
    source = config(
        flat_market(), {"m": lmm({"type": "constant", "sigma": 0.7})}, {"c": CAPLET}, end=20, period="5Y", paths=32_768
    )
    source["simulation"] |= {"scheme": "log_euler", "steps_per_period": 1}
    study = run(source, misses=True)
    assert "checks.csv" in study.misses[0]
    assert not study.tables["checks"]["passed"].all()
