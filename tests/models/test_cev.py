"""The quasi-Gaussian model with CEV local vol."""

import numpy as np
import pytest

from lmmtool import InputError
from tests.helpers import agree, config, dated_market, flat_market, hull_white, prices, run, swap, write

RATE = np.log(1.05)
GIVEN = {"type": "quasi_gaussian", "mean_reversion": 0.05, "volatility": 0.012}
PRODUCTS = {"low": swap("swaption", 0.03, 4, 8, "receiver"), "high": swap("swaption", 0.08, 4, 8), "b": swap(end=8)}


def cev(beta, shift=0.0):
    return GIVEN | {"cev": {"beta": beta, "shift": shift}}


@pytest.mark.parametrize(
    ("model", "limit"),
    [(cev(0), GIVEN | {"skew": 0}), (cev(1, 0.01), GIVEN | {"skew": 1, "skew_scale": RATE + 0.01})],
    ids=["hull_white", "displaced"],
)
def test_its_limits(model, limit):
    table = prices(config(flat_market(), {"cev": model, "limit": limit}, PRODUCTS, end=8)).price
    assert table["cev"].tolist() == pytest.approx(table["limit"].tolist(), rel=1e-9)


def test_both_engines_have_the_prices_of_a_plain_simulation():
    draw, (x, y, integral), dt = np.random.default_rng(1), np.zeros((3, 200_000)), 0.01
    for _ in range(400):
        vol, half = 0.012 * np.sqrt(np.maximum(1 + np.minimum(x, 0.1) / RATE, 0)), draw.standard_normal(100_000)
        after = x + (y - 0.05 * x) * dt + vol * np.sqrt(dt) * np.concatenate([half, -half])
        x, y, integral = after, y + (vol**2 - 0.1 * y) * dt, integral + (x + after) / 2 * dt
    years = np.arange(1.0, 5.0)[:, None]
    g = -np.expm1(-0.05 * years) / 0.05
    bonds = 1.05**-years * np.exp(-g * x - g * g * y / 2)
    for method in ("lattice", "monte_carlo"):
        products = {name: PRODUCTS[name] | {"method": method} for name in ("low", "high")}
        table = prices(config(flat_market(), {"m": cev(0.5)}, products, end=8, paths=65_536))
        for name, strike, sign in (("low", 0.03, -1), ("high", 0.08, 1)):
            values = 1.05**-4 * np.exp(-integral) * np.maximum(sign * (1 - bonds[-1] - strike * bonds.sum(axis=0)), 0)
            agree(table.loc[name], values.mean(), 4 * values.std() / np.sqrt(len(values)))


def test_beta_is_recovered_from_its_own_smiles(tmp_path):
    strikes = (0.035, 0.05, 0.07)
    products = {f"{n} {k}": swap("swaption", k, n, 5) for n in range(1, 5) for k in strikes}
    vols = prices(config(flat_market(), {"m": cev(0.7)}, products, end=5)).implied_vol
    rows = (",".join([f"{n}Y", *(str(vols[f"{n} {k}"]) for k in strikes)]) for n in range(1, 5))
    smiles = {"file": write(tmp_path / "s.csv", "\n".join(["expiry,-150bp,ATM,+200bp", *rows])), "type": "lognormal"}
    market = {"curve": {"flat_forward": 0.05}, "swaption_smiles": smiles | {"maturity": "5Y"}}
    model = {
        "type": "quasi_gaussian",
        "mean_reversion": 0.05,
        "cev": {},
        "calibrate": {"to": ["coterminals"], "strike": "smile"},
    }
    fitted = run(config(market, {"m": model}, end=5), "calibrate").tables["parameters"].set_index("parameter").value
    assert fitted["cev.beta"].tolist() == pytest.approx([0.7] * 4, abs=0.01)
    assert fitted["volatility"].tolist() == pytest.approx([0.012] * 4, rel=0.002)


def test_negative_rates_need_a_shift():
    model = {key: value for key, value in hull_white().items() if key != "skew"}
    with pytest.raises(InputError, match="Give a larger shift"):
        run(config(dated_market("eur"), {"m": model | {"cev": {"beta": 0.5}}}, {"b": swap(strike=0)}))
    run(config(dated_market("eur"), {"m": model | {"cev": {"beta": 0.5, "shift": 0.03}}}, {"b": swap(strike=0)}))
    with pytest.raises(InputError, match="Remove it, or skew"):
        run(config(flat_market(), {"m": hull_white(cev={"beta": 0.5})}, {"b": swap()}))
