"""The papers' variants of each family: their Greeks against fresh fits, and their stored calibrations."""

import numpy as np
import pytest

from tests.app.test_stored_files import rerun
from tests.catalogue import models
from tests.helpers import config, flat_market, hull_white, lmm, markov, run, swap, write

CAPLETS, COTERMINALS = {"to": ["caplets"]}, {"to": ["coterminals"]}
LOADINGS = {"type": "loadings", "loadings": [[0.15, -0.06], [0.18, -0.03], [0.17, 0], [0.15, 0.03], [0.14, 0.05]]}
MOVING = {"type": "exponential", "beta": 0.2, "indexed_by": "time_to_fixing"}
CONSTANT, USUAL = {"type": "constant"}, models(0.02)
PAIR = {"expiry": 2, "tenors": [1, 4], "value": 0.9}
VARIANTS = {
    "loadings": {"type": "lmm", "volatility": LOADINGS, "calibrate": CAPLETS},
    "time_to_fixing": lmm(CONSTANT, correlation=MOVING, factors=2, calibrate=COTERMINALS),
    "angles": lmm(
        CONSTANT,
        correlation={"type": "angles"},
        factors=2,
        calibrate={"to": ["caplets", "swaptions"], "exact": "caplets", "swap_correlations": [PAIR]},
    ),
    "mixed_paths": USUAL["stochastic_abcd"] | {"calibrate": COTERMINALS | {"exact_by": "coterminal_scales"}},
    "few_variances": USUAL["multi_cir"]
    | {"smile": USUAL["multi_cir"]["smile"] | {"factors": 2, "r": [0.9, 0.8, 0.7, 0.6, 0.5]}},
    "share_by_forward": lmm(
        CONSTANT, smile={"type": "multi_cir", "r_by_forward": True}, calibrate=CAPLETS | {"strike": "smile"}
    ),
    "swap_market": USUAL["swap_market"],
    "sabr_swap_market": USUAL["sabr_lmm"] | {"rates": "swap", "calibrate": COTERMINALS},
    "libor_coterminals": markov(rates="libor") | {"calibrate": COTERMINALS},
    "fitted_shift": markov(marginals="displaced", strike="smile"),
    "cev": hull_white(skew=None, cev={}, calibrate=COTERMINALS | {"strike": "smile"}),
}
SHOCKS = {"delta": ("curve", 2e-4, 1e-4), "vega": ("vols", 4e-3, 1e-2)}  # the key, the shock and the Greek's unit


def bermudan_under(name, folder, **more):
    smiles = write(folder / "s.csv", "expiry,0.03,0.045,0.07\n1Y,0.21,0.186,0.163\n5Y,0.215,0.195,0.175\n")
    market, model = flat_market() | {"swaptions": {"flat": 0.185, "type": "lognormal"}}, VARIANTS[name]
    if model["calibrate"].get("strike") == "smile":
        table = {"file": smiles, "type": "lognormal"}
        quotes = {"caplets": table} if "smile" in model else {"swaption_smiles": table | {"maturity": "6Y"}}
        market = {"curve": market["curve"], **quotes}
    model = {key: value for key, value in model.items() if value is not None}
    return config(market, {"m": model}, {"b": swap(end=6)}, end=6, **more)


@pytest.mark.parametrize("name", VARIANTS)
def test_calibrated_yaml_gives_the_same_price(name, tmp_path):
    first, second = rerun(bermudan_under(name, tmp_path, paths=2048), tmp_path)
    assert second == pytest.approx(first, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", VARIANTS)
def test_totals_are_those_of_scenarios(name, tmp_path):
    shocks = {f"{greek} {side}": {key: side * size} for greek, (key, size, _) in SHOCKS.items() for side in (1, -1)}
    measures = {"measures": ["delta", "vega", "scenarios"]}
    source = bermudan_under(name, tmp_path, paths=32_768, scenarios=shocks, run=measures)
    tables = run(source, "run", None).tables
    moves = tables["scenarios"].fillna({"change_std_error": 0.0}).set_index("scenario")
    for greek, (_, size, unit) in SHOCKS.items():
        own = tables[greek].fillna({"std_error": 0.0}).query("instrument == 'total' and product == 'b'").iloc[0]
        up, down = moves.loc[f"{greek} 1"], moves.loc[f"{greek} -1"]
        noise = np.hypot(own["std_error"], (up.change_std_error + down.change_std_error) / 2 * unit / size)
        wanted = (up.change - down.change) / 2 * unit / size
        assert own[greek] == pytest.approx(wanted, abs=0.005 * abs(wanted) + 4 * noise)
        assert noise < 0.02 * wanted
