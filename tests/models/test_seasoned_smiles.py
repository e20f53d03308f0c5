"""The LMM's smiles on trades whose first period is nearly over."""

import pytest

from tests import catalogue
from tests.helpers import agree, config, desk_market, run, swap

MODELS = catalogue.models(0.04)
CAP = {"type": "cap", "strike": 0.04, "start": "2025-03-25", "end": "2027-03-25"}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mixture", "stochastic_abcd", "multi_cir", "sabr_lmm"])
def test_a_near_coterminal_is_met_by_its_periods_scale(name):
    """The first forward alone had to make up for the low vol of the next weeks, and its multiplier fell to 0.02."""
    model = MODELS[name] | {"calibrate": {"to": ["coterminals"]}}
    bermudan = swap(strike=0.04, start="2025-04-02", end="2035-04-02", exercised=False)
    european = {"type": "swaption", "side": "payer", "strike": "atm", "start": "2026-04-02", "end": "2035-04-02"}
    study = run(config(desk_market(), {"m": model}, {"b": bermudan, "e": european}, paths=16_384))
    assert study.tables["parameters"].query("parameter == 'multipliers'").value.min() > 0.5
    row = study.tables["prices"].set_index("product").loc["e"]
    agree(row, row.market_price, 2 * row.numerical_error)


@pytest.mark.parametrize(
    ("name", "smile", "strike"), [("multi_cir", {"type": "multi_cir"}, "smile"), ("sabr_lmm", None, "atm")]
)
def test_the_accruing_caplet_has_its_quote(name, smile, strike):
    """It had over twice that."""
    model = MODELS[name] | {"smile": smile or MODELS[name]["smile"], "calibrate": {"to": ["caplets"], "strike": strike}}
    (row,) = run(config(desk_market(), {"m": model}, {"c": CAP})).tables["calibration"].query("expiry < 0").itertuples()
    assert row.model_vol == pytest.approx(row.market_vol, rel=0.01)
