"""Joshi and Rebonato's rescaling of swap-rate vols under stochastic vol, and the vol paths of their formula."""

import numpy as np
import pytest

from lmmtool import InputError
from tests.helpers import ABCD, CONFIGS, agree, config, dated_market, flat_market, lmm, prices, run, swap
from tests.models.test_lmm_smiles import CURVE, MODELS, diffusions

SCALES = [1.2, 1.1, 0.9, 1.0, 1.3]
STOCHASTIC = MODELS["stochastic_abcd"]
HOW = {"to": ["coterminals"], "exact_by": "coterminal_scales"}


def test_a_scale_multiplies_its_coterminals_simulated_price():
    """At the money a price is nearly linear in the vol, which the rescaling relies on."""
    models = {"plain": STOCHASTIC, "scaled": STOCHASTIC | {"coterminal_scales": SCALES}}
    products = {f"e{n}": swap("swaption", "atm", n, 6) for n in range(1, 6)}
    table = prices(config(CURVE, models, products, end=6, paths=65_536)).price
    assert (table["scaled"] / table["plain"]).tolist() == pytest.approx(SCALES, rel=0.006)


@pytest.mark.parametrize("market", [CURVE, dated_market("sofr")], ids=["paper", "sofr"])
def test_without_vol_of_vol_it_is_the_plain_models_rescaling(market):
    plain = lmm(ABCD, displacement=0.02, factors=3, coterminal_scales=SCALES)
    products = {"bermudan": swap(strike=0.045, end=6), "cap": {"type": "cap", "start": 1, "end": 6, "strike": 0.045}}
    products["cap"] |= {"method": "monte_carlo", "float_period": "1Y"}
    models = {"plain": plain, "still": plain | {"smile": diffusions(0.0)}}
    table = prices(config(market, models, products, end=6, period="1Y", paths=65_536))
    for name in products:
        agree(table.loc["still", name], table.loc["plain", name], 1e-3 * table.price["plain", name])


@pytest.mark.parametrize("market", [CURVE, dated_market("sofr")], ids=["paper", "sofr"])
def test_the_formula_has_the_mixed_caplets(market):
    cap = {"type": "cap", "start": 1, "end": 6, "strike": 0.045, "float_period": "1Y"}
    products = {method: cap | {"method": method} for method in ("analytic", "monte_carlo")}
    model = STOCHASTIC | {"coterminal_scales": SCALES}
    table = prices(config(market, {"m": model}, products, end=6, period="1Y", paths=65_536))
    agree(table.loc["monte_carlo"], table.loc["analytic"], 3e-3 * table.price["analytic"])


def test_table_xii_is_met_in_the_simulation():
    study = run(CONFIGS / "gbp_2001_coterminals.yaml", "calibrate", models=["stochastic"])
    rows, fitted = study.tables["calibration"], set(study.tables["parameters"].query("fitted")["parameter"])
    assert fitted == {"coterminal_scales"} and set(rows["engine"]) == {"monte_carlo"}
    assert rows["error"].abs().max() < 1e-4


def test_its_adjoint_vega_is_the_bumped_one():
    source = config(flat_market(), {"m": STOCHASTIC | {"calibrate": HOW}}, {"b": swap(end=6)}, end=6)
    fast, bumped = (
        run(source, "vega", overrides={"risk.method": method}).tables["vega"].iloc[0] for method in ("fast", "bump")
    )
    assert fast["method"] == "adjoint" and fast["vega"] == pytest.approx(bumped["vega"], rel=0.005)


def test_a_plain_model_may_rescale_its_forwards_instead():
    model = lmm(ABCD, calibrate=HOW | {"exact_by": "multipliers"})
    study = run(config(flat_market(), {"m": model}, end=6), "calibrate")
    assert set(study.tables["parameters"].query("fitted")["parameter"]) == {"multipliers"}


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (MODELS["sabr"] | {"calibrate": HOW}, "or with stochastic_abcd"),
        (STOCHASTIC | {"calibrate": HOW | {"to": ["caplets"]}}, "Set exact: coterminals"),
        ({"type": "g2", "calibrate": HOW}, "exact_by is for a model of type lmm"),
    ],
)
def test_it_is_refused_where_it_has_no_meaning(model, message):
    with pytest.raises(InputError, match=message):
        run(config(flat_market(), {"m": model}, end=6), "calibrate")


def test_more_vol_paths_converge_to_the_reference_smile():
    """The vols are those of 49,152 scrambled Sobol paths of 256 steps, computed apart."""

    def error(paths, steps=None):
        model = STOCHASTIC | {"smile": diffusions() | {"vol_paths": paths, "vol_steps": steps}}
        products = {str(k): {"type": "caplet", "expiry": 5, "strike": k, "method": "analytic"} for k in (0.05, 0.08)}
        vols = prices(config(CURVE, {"m": model}, products, end=6)).implied_vol
        return np.abs(vols - [0.20752, 0.20027]).max()

    assert error(16_384, 16) < 3e-5 < error(64) < 0.0016
