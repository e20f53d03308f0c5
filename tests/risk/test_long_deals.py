"""Pathwise deltas over thirty years, where the forwards' drift is a large part of them."""

import pytest

from tests.helpers import config, lmm, run, write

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
