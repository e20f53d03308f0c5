"""The LIBOR Markov-functional model, fitted to co-terminal swaptions."""

import numpy as np
import pytest

from lmmtool import InputError
from tests.helpers import MARKET, agree, config, dated_market, flat_market, markov, prices, run, swap

COTERMINALS = {"to": ["coterminals"]}
SHAPE = {"beta": 0.5, "nu": 0.3, "rho": -0.3}
SABR = {"type": "sabr", "sigma0": 0.025, "drift": 0, **SHAPE}


def on_libors(driver=None, marginals="lognormal", **how):
    return markov(driver, marginals, rates="libor") | {"calibrate": COTERMINALS | how}


def fitted_vols(study):
    return study.tables["parameters"].query("parameter == 'marginals.vols'")["value"].to_numpy()


def test_the_libor_vols_behind_a_set_of_swaptions_are_recovered(tmp_path):
    planted, driver = [0.24, 0.21, 0.22, 0.19, 0.17], {"type": "mean_reversion", "a": 0.03}
    given = {"type": "markov_functional", "rates": "libor", "driver": driver}
    given |= {"marginals": {"type": "lognormal", "vols": planted}}
    products = {f"e{n}": swap("swaption", "atm", n, 6) for n in range(1, 6)}
    vols = prices(config(flat_market(), {"m": given}, products, end=6)).implied_vol
    path = tmp_path / "vols.csv"
    path.write_text("expiry,tenor,vol\n" + "".join(f"{n}Y,{6 - n}Y,{vol}\n" for n, vol in enumerate(vols, 1)))
    market = flat_market() | {"swaptions": {"file": str(path), "type": "lognormal"}}
    assert fitted_vols(run(config(market, {"m": on_libors(driver)}, end=6), "calibrate")) == pytest.approx(planted)


@pytest.mark.parametrize("name", ["eur", "sofr"])
@pytest.mark.parametrize("driver", [None, {"type": "gaussian_2f"}], ids=["one_factor", "two_factors"])
def test_a_european_has_its_quoted_price(name, driver):
    models = {"market": MARKET, "m": on_libors(driver, "normal", strike="deal")}
    trade = {
        "type": "swaption",
        "side": "payer",
        "expiry": "2Y",
        "tenor": "4Y",
        "strike": {"eur": 0, "sofr": 0.04}[name],
    }
    price = prices(config(dated_market(name), models, {"p": trade})).price
    assert price["m", "p"] == pytest.approx(price["market", "p"], rel=1e-4)


def test_it_has_the_caplets_and_the_bermudan_of_the_sabr_lmm_that_is_fitted_alike():
    models = {
        "markov": on_libors(SABR, "sabr"),
        "lmm": {"type": "lmm", "smile": {"type": "sabr", **SHAPE}, "calibrate": COTERMINALS},
    }
    products = {"bermudan": swap(end=11), "cap": {"type": "cap", "start": 1, "end": 11, "strike": 0.05}}
    table = prices(config(flat_market(vol=0.12), models, products, end=11, paths=32_768))
    for name in products:
        agree(table.loc["lmm", name], table.loc["markov", name], 0.005 * table.price["markov", name])


def test_its_adjoint_greeks_are_the_bumped_ones():
    source = config(dated_market("eur"), {"m": on_libors(None, "normal")}, {"b": swap(strike=0, end=6)})
    for greek in ("vega", "delta"):
        fast, bumped = (run(source, greek, overrides={"risk.method": each}).tables[greek] for each in ("fast", "bump"))
        assert set(fast["method"]) == {"adjoint"}
        assert np.abs(fast[greek] - bumped[greek]).max() < 1e-3 * bumped[greek].abs().max()


def test_smile_marginals_have_nothing_to_fit():
    with pytest.raises(InputError, match="leave nothing for co-terminals"):
        run(config(flat_market(), {"m": on_libors(None, "smile")}, end=6), "calibrate")
