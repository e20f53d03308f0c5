"""Each form of shock, against the same market written out by hand."""

import numpy as np
import pytest

from lmmtool import InputError
from tests.helpers import MARKET, config, dated_market, flat_market, prices, run, swap, write

BONDS = {str(end): {"type": "zero_bond", "end": end} for end in (1, 3, 7, 12)}


def under(shock, market, products):
    table = run(config(market, {"m": MARKET}, products, scenarios={"s": shock}), "scenarios").tables["scenarios"]
    return table.query("scenario == 's' and product != 'TOTAL'").price.to_numpy()


def zeros(folder):
    return {"curve": {"zero_rates": write(folder / "z.csv", "time,zero_rate\n1,0.03\n3,0.03\n7,0.03\n12,0.03\n")}}


@pytest.mark.parametrize("key", ["curve", "zero_rates"])
def test_a_shock_at_some_tenors_is_linear_between_them_and_flat_beyond(key, tmp_path):
    found = under({key: {"10Y": "-10bp", "24M": "30bp"}}, zeros(tmp_path), BONDS)
    assert found == pytest.approx(np.exp(-np.array([1, 3, 7, 12]) * [0.033, 0.0325, 0.0305, 0.029]), abs=1e-9)


def test_a_scenarios_shocks_add_up(tmp_path):
    found = under({"curve": "50bp", "quotes": {"3Y": "10bp"}, "zero_rates": "1bp"}, zeros(tmp_path), BONDS)
    assert found == pytest.approx(np.exp(-np.array([1, 3, 7, 12]) * [0.0351, 0.0361, 0.0351, 0.0351]), abs=1e-12)


def test_zero_rates_move_between_a_bootstrapped_curves_pillars():
    bond, time = {"z": {"type": "zero_bond", "end": "2034-09-14"}}, 4930 / 365
    before = prices(config(dated_market(), {"m": MARKET}, bond)).price["z"]
    after = under({"zero_rates": {"13Y": 0, "14Y": "100bp"}}, dated_market(), bond)[0]
    assert after / before == pytest.approx(np.exp(-0.01 * (time - 13) * time), abs=2e-6)


@pytest.mark.parametrize("section", ["caplets", "caps", "swaption_smiles"])
@pytest.mark.parametrize(
    ("shock", "vols"), [({"relative_vols": "10%"}, "0.264,0.22,0.209"), ({"skew": "-1%"}, "0.26,0.2,0.17")]
)
def test_relative_and_skew_shocks_are_those_quotes(section, shock, vols, tmp_path):
    def market(name, cells):
        label = "maturity" if section == "caps" else "expiry"
        table = {"file": write(tmp_path / name, f"{label},3%,5%,7%\n2Y,{cells}\n4Y,{cells}\n"), "type": "lognormal"}
        return {"curve": {"flat_forward": 0.05}, section: table | ({"maturity": 6} if "swap" in section else {})}

    products = {
        str(strike): swap("swaption", strike, 2, 6)
        if "swap" in section
        else {"type": "cap", "end": 4, "strike": strike}
        for strike in (0.03, 0.05, 0.07)
    }
    expected = prices(config(market("after.csv", vols), {"m": MARKET}, products)).price[list(products)]
    assert under(shock, market("before.csv", "0.24,0.2,0.19"), products) == pytest.approx(expected.to_numpy(), rel=1e-9)


@pytest.mark.parametrize(
    ("shock", "message"),
    [
        ({"skew": "1%"}, "no smiles to skew"),
        ({"curve": {"1Y": 0, "12M": 0.01}}, "given twice"),
        ({"curve": {"1Y": 0, "long": 0.01}}, "scenarios.s.curve: 'long' is not a"),
        ({"relative_vols": -1}, "-0.99"),
    ],
)
def test_a_bad_shock_is_refused(shock, message):
    with pytest.raises(InputError, match=message):
        under(shock, flat_market(), BONDS)
