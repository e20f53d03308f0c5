"""Pathwise deltas over thirty years, where the forwards' drift is a large part of them."""

import pytest

from tests.helpers import config, flat_market, hull_white, lmm, run, swap, write

PILLARS = {"5Y": 0.04, "15Y": 0.05, "30Y": 0.05}


@pytest.mark.parametrize(
    "simulation", [{"scheme": "predictor_corrector"}, {"scheme": "log_euler"}, {"measure": "terminal"}], ids=str
)
def test_a_thirty_year_delta_is_the_slope_of_the_price_on_the_same_paths(tmp_path, simulation):
    def table(command, name, pillar=None, move=0.0):
        rows = "".join(f"{tenor},{rate + move * (tenor == pillar)!r}\n" for tenor, rate in PILLARS.items())
        market = {"curve": {"zero_rates": write(tmp_path / "zeros.csv", "tenor,zero_rate\n" + rows)}}
        model = lmm({"type": "constant", "sigma": 0.15}, factors=2)
        cap = {"type": "cap", "start": 20, "end": 30, "strike": 0.05, "method": "monte_carlo"}
        source = config(market, {"m": model}, {"cap": cap}, end=30, paths=4096, simulation=simulation)
        return run(source, command).tables[name]

    def slope(pillar, bp=0.01):
        up, down = (table("price", "prices", pillar, side * bp * 1e-4)["price"].item() for side in (1, -1))
        return (up - down) / (2 * bp)

    deltas = table("delta", "delta")[: len(PILLARS)]
    assert set(deltas["method"]) == {"adjoint"}
    slopes = [slope(pillar) for pillar in PILLARS]
    assert list(deltas["delta"]) == pytest.approx(slopes, abs=1e-3 * max(map(abs, slopes)))


@pytest.mark.slow
@pytest.mark.parametrize("stochastic", [None, {"vol_of_vol": 1.5}])
def test_a_delta_with_its_exercise_dates_held_is_that_of_scenarios_within_its_errors(stochastic):
    model = hull_white(volatility=0.01, skew=0.3 * bool(stochastic), stochastic_vol=stochastic, calibrate=None)
    shocks = {"up": {"curve": "25bp"}, "down": {"curve": "-25bp"}}
    trade = swap(strike=0.06, start=3, end=20, method="monte_carlo")
    source = config(flat_market(), {"m": model}, {"b": trade}, paths=65_536, scenarios=shocks)
    _, up, down = run(source, "scenarios", None).tables["scenarios"]["price"]
    study, wanted = run(source, "delta", None), (up - down) / 50
    total = study.tables["delta"].iloc[-1]
    assert total.delta == pytest.approx(wanted, abs=total.numerical_error + 1e-3 * abs(wanted))
    assert total.numerical_error < (0.06 if stochastic else 0.02) * abs(wanted)
