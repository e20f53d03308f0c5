"""Digital swaptions that pay the annuity, and spread options that pay in instalments."""

import numpy as np
import pytest
from scipy.stats import norm

from lmmtool import InputError
from tests.helpers import MARKET, agree, config, dated_market, flat_market, hull_white, lmm, markov, prices, run, swap

DIGITAL = {"type": "digital_swaption", "side": "payer", "expiry": 3, "tenor": 5, "strike": 0.06}
SPREAD = {"type": "cms_spread_option", "expiry": 2, "long_tenor": 5, "short_tenor": 1}


@pytest.mark.parametrize("model", [MARKET, markov()], ids=["market", "markov"])
def test_a_digital_swaption_has_blacks_price(model):
    annuity, deviation = np.sum(1.05 ** -np.arange(4.0, 9.0)), 0.2 * np.sqrt(3)
    chance = norm.cdf(np.log(0.05 / 0.06) / deviation - deviation / 2)
    products = {"payer": DIGITAL, "receiver": DIGITAL | {"side": "receiver", "notional": -2}}
    table = prices(config(flat_market(), {"m": model}, products, end=8))
    assert table.price.tolist() == pytest.approx([annuity * chance, -2 * annuity * (1 - chance)], rel=2e-5)


@pytest.mark.parametrize("name", ["eur", "sofr"])
@pytest.mark.parametrize(
    "model",
    [MARKET, hull_white(), lmm({"type": "constant"}, displacement=0.05, factors=2, calibrate={"to": ["coterminals"]})],
    ids=["market", "hull_white", "lmm"],
)
def test_it_is_the_slope_of_the_swaptions_in_the_strike(name, model):
    terms, strike = {"side": "payer", "expiry": "3Y", "tenor": "5Y"}, {"eur": 0.001, "sofr": 0.042}[name]
    products = {
        "digital": {"type": "digital_swaption", "strike": strike, **terms},
        "low": {"type": "swaption", "strike": strike - 1e-5, **terms},
        "high": {"type": "swaption", "strike": strike + 1e-5, **terms},
    }
    market = {key: value for key, value in dated_market(name).items() if key != "swaption_smiles"}
    table = prices(config(market, {"m": model}, products, paths=65_536))
    slope = (table.price["low"] - table.price["high"]) / 2e-5
    agree(table.loc["digital"], slope, 1e-3 * slope)


def test_both_sides_together_are_the_annuity():
    products = {
        "payer": DIGITAL | {"strike": "atm"},
        "receiver": DIGITAL | {"strike": "atm", "side": "receiver"},
        "one": {"type": "swap", "side": "receiver", "expiry": 3, "tenor": 5, "strike": 1},
        "none": {"type": "swap", "side": "receiver", "expiry": 3, "tenor": 5, "strike": 0},
    }
    price = prices(config(dated_market("sofr"), {"m": MARKET}, products)).price
    assert price["payer"] + price["receiver"] == pytest.approx(price["one"] - price["none"], rel=1e-12)


def test_instalments_on_one_rate_are_a_swaption():
    """The short rate has fixed today, so the payoff is the long rate's alone, paid on its own annuity."""
    spread = SPREAD | {"short_expiry": 0, "strike": 0.005, "payments": 5}
    products = {"spread": spread, "swaption": swap("swaption", 0.055, 2, 7)}
    table = prices(config(flat_market(), {"m": lmm()}, products, end=7, paths=65_536))
    agree(table.loc["spread"], table.loc["swaption"])


def test_each_instalment_is_listed():
    product = SPREAD | {"strike": -0.01, "payments": 10, "payment_period": "6M", "notional": 100}
    flows = run(config(flat_market(), {"m": lmm()}, {"p": product}, period="6M"), "cashflows").tables["cashflows"]
    assert flows["time"].tolist() == pytest.approx(2.5 + 0.5 * np.arange(10))
    assert flows["amount"].tolist() == pytest.approx([0.5] * 10)


def test_a_payment_period_needs_payments():
    with pytest.raises(InputError, match="Add payments"):
        run(config(flat_market(), {"m": lmm()}, {"p": SPREAD | {"strike": 0, "payment_period": "6M"}}))
