from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lmmtool import InputError
from tests.helpers import MARKET, config, dated_market, market_2015, prices, run, swap, write


@settings(max_examples=12)
@given(
    st.sampled_from([{"type": "lognormal"}, {"type": "shifted_lognormal", "shift": 0.02}, {"type": "normal"}]),
    st.floats(0.15, 0.4),
    st.lists(st.floats(0.97, 1.03), min_size=9, max_size=9),
)
def test_every_cap_reprices_on_the_stripped_vols(tmp_path_factory, kind, level, noise):
    vols = np.reshape(noise, (3, 3)) * level * (0.04 if kind["type"] == "normal" else 1)
    text = "maturity,3%,ATM,6%\n" + "".join(
        f"{m}Y,{','.join(map(repr, row.tolist()))}\n" for m, row in zip((2, 5, 9), vols)
    )
    curve = write(tmp_path_factory.getbasetemp() / "zeros.csv", "1Y,3.5%\n10Y,4.5%\n")
    market = {
        "curve": {"zero_rates": curve},
        "caps": {"file": write(tmp_path_factory.getbasetemp() / "caps.csv", text), **kind},
    }
    caps = {f"{m} {k}": {"type": "cap", "end": m, "strike": k} for m in (2, 5, 9) for k in (0.03, "atm", 0.06)}
    assert list(prices(config(market, {"m": MARKET}, caps, period="6M")).implied_vol) == pytest.approx(
        vols.ravel(), rel=1e-8
    )


def test_a_caplet_across_a_caps_end_takes_each_side_for_its_share(tmp_path):
    caps = {"file": write(tmp_path / "c.csv", "maturity,4%\n2Y,60\n5Y,100\n"), "type": "normal", "unit": "bp"}
    market = {key: value for key, value in dated_market("sofr").items() if "swaption" not in key} | {"caps": caps}
    trades = {str(n): {"type": "cap", "start": f"{n}M", "end": f"{n + 3}M", "strike": 0.04} for n in range(20, 26)}
    vols = prices(config(market, {"m": MARKET}, trades)).implied_vol.to_numpy()
    assert (vols[0], vols[-1] > 0.01) == (pytest.approx(0.006), True)
    # The two that straddle it read the quotes two business days before they start: 668 and 702 days from today.
    shares = [(days / 365.25 - 1.75) / 0.25 for days in (668, 702)]
    assert (vols - vols[0]) / (vols[-1] - vols[0]) == pytest.approx([0, 0, *shares, 1, 1], abs=0.005)
    monthly = {"type": "cap", "start": "12M", "end": "2Y", "strike": 0.04, "float_period": "1M"}
    assert prices(config(market, {"m": MARKET}, {"inside": monthly})).implied_vol.item() == pytest.approx(0.006)


@pytest.mark.parametrize("name", ["eur", "sofr"])
def test_bootstrap_shows_caps_repricing_and_sabr_residuals(name):
    market = dated_market(name)
    market["swaption_smiles"]["sabr_beta"] = 0.25  # with which the illustrative smiles were made
    tables = run(config(market), "bootstrap").tables
    assert tables["cap_quotes"]["error"].abs().max() < 1e-10
    assert len(tables["sabr"]) == 35
    assert tables["sabr_residuals"]["error"].abs().max() < 1e-4


def test_a_cap_that_no_caplet_vol_matches_fails_or_is_dropped_and_listed(tmp_path):
    caps = {"file": write(tmp_path / "c.csv", "maturity,5%\n2Y,40%\n3Y,10%\n4Y,35%\n"), "type": "lognormal"}
    with pytest.raises(InputError, match=r"line 3: the 3Y cap.*2Y cap.*on_arbitrage: drop"):
        run(config({"curve": {"flat_forward": 0.05}, "caps": caps}), "bootstrap")
    found = run(config({"curve": {"flat_forward": 0.05}, "caps": caps | {"on_arbitrage": "drop"}}), "check").tables[
        "check"
    ]
    assert "3Y cap" in found[found["kind"] == "unusable"]["message"].item()


def test_a_smile_is_a_spread_over_its_own_atm_point(tmp_path):
    matrix = {"file": write(tmp_path / "m.csv", "expiry,2Y,4Y\n1Y,20%,24%\n3Y,30%,34%\n"), "type": "lognormal"}
    smiles = {
        "file": write(tmp_path / "s.csv", "expiry,tenor,-100bp,ATM,+100bp\n2Y,3Y,14%,10%,11%\n"),
        "type": "lognormal",
    }
    market = {"curve": {"flat_forward": 0.05}, "swaptions": matrix, "swaption_smiles": smiles}
    study = run(config(market, {"m": MARKET}, {str(k): swap("swaption", k, 2, 5) for k in (0.045, 0.05, 0.08)}))
    assert list(study.tables["prices"]["implied_vol"]) == pytest.approx([0.29, 0.27, 0.28])
    assert any("held flat" in text for text in study.warnings)


def test_hagans_formula_never_reaches_a_price(tmp_path):
    text = "expiry,tenor,1%,2%,3%,5%,7%,10%,15%\n20Y,1Y,55%,42%,33%,20%,11%,9%,12%\n"
    smiles = {"file": write(tmp_path / "s.csv", text), "type": "lognormal", "interpolation": "sabr", "sabr_beta": 1}
    strikes = np.linspace(0.012, 0.14, 17).tolist()
    calls = prices(
        config(
            {"curve": {"flat_forward": 0.05}, "swaption_smiles": smiles},
            {"m": MARKET},
            {str(k): swap("swaption", k, 20, 21) for k in strikes},
        )
    ).price
    assert calls.min() > 0
    assert np.diff(calls).max() < 0
    assert np.diff(calls, 2).min() > -1e-7


def test_check_finds_what_is_wrong_with_the_2015_data():
    found = run(config(market_2015()), "check").tables["check"]
    butterflies = found[found["kind"] == "butterfly"].groupby("section")["expiry"].nunique()
    assert dict(butterflies) == {"caplets": 7, "swaption_smiles": 16}
    assert (found["kind"] == "unusable").sum() == 3


def test_check_finds_outliers_and_falling_variance(tmp_path):
    matrix = {
        "file": write(tmp_path / "m.csv", "expiry,1Y,2Y,3Y\n1Y,20%,20%,20%\n2Y,20%,2%,20%\n3Y,20%,20%,20%\n"),
        "type": "lognormal",
    }
    found = run(config({"curve": {"flat_forward": 0.05}, "swaptions": matrix}), "check").tables["check"]
    assert sorted(zip(found["kind"], found["expiry"], found["tenor"])) == [("calendar", 2, 2), ("outlier", 2, 2)]


def test_a_lognormal_quote_on_a_negative_rate_is_refused():
    market = {"curve": {"flat_forward": -0.004}, "caplets": {"flat": 0.3, "type": "lognormal"}}
    with pytest.raises(InputError, match=r"negative.*shift"):
        run(config(market, {"m": MARKET}, {"c": {"type": "caplet", "expiry": 1, "strike": "atm"}}))


def test_a_caplet_that_has_begun_is_not_named_by_a_negative_expiry(tmp_path):
    days = (date(2026, 1, 1) + timedelta(n) for n in range(75))
    fixings = write(tmp_path / "f.csv", "date,rate\n" + "".join(f"{day},4%\n" for day in days if day.weekday() < 5))
    cap = {"type": "cap", "strike": 0.2, "start": "2026-01-20", "end": "2027-01-20"}
    study = run(config(dated_market("sofr") | {"fixings": {"file": fixings}}, {"m": MARKET}, {"c": cap}))
    assert any("strike of current caplet, 1M caplet" in text for text in study.warnings), study.warnings
