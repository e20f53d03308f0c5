"""Warnings that are true, and that reach the user."""

import pytest

from tests.helpers import MARKET, config, desk_market, flat_market, hull_white, lmm, run, swap, write

SPREAD = {"type": "cms_spread_option", "expiry": 2, "long_tenor": 3, "short_tenor": 1, "strike": 0}


def codes(study):
    return [(own["code"], *own["products"]) for own in study.warning_details]


def test_a_reserve_keeps_the_warnings_of_its_prices():
    source = config(flat_market(), {"slow": hull_white(), "fast": hull_white(mean_reversion=0.1)}, {"s": SPREAD})
    assert codes(run(source, "reserve")).count(("one_factor_spread", "s")) == 2


def test_a_swaption_that_expires_today_does_not_make_the_models_vega_zero():
    european = {"type": "swaption", "side": "payer", "strike": 0.038, "tenor": "5Y", "notional": 1e6}
    trades = {"today": european | {"expiry": "2026-03-17"}, "later": european | {"expiry": "2028-03-17"}}
    for model in (MARKET, hull_white()):
        study = run(config(desk_market(), {"m": model}, trades), "vega")
        assert study.tables["vega"].query("instrument == 'total'")["vega"].max() > 100
        assert not [own for own in codes(study) if own[0] == "no_vega" and "later" in own]
        assert not any("vega is zero" in text and "'today'" not in text for text in study.all_warnings)


def test_a_model_that_reads_no_quote_is_said_to_have_no_vega():
    assert ("no_vega", "b") in codes(run(config(flat_market(), {"m": lmm()}, {"b": swap()}, paths=1024), "vega"))


def test_a_tenor_that_the_smile_file_lacks_is_blamed_on_that_file(tmp_path):
    smiles = write(tmp_path / "smiles.csv", "expiry,tenor,-100bp,0bp,100bp\n1Y,2Y,95,90,96\n5Y,2Y,93,88,94\n")
    market = desk_market()
    market["swaption_smiles"] |= {"file": smiles, "strikes": "relative"}
    trade = {"type": "swaption", "side": "payer", "strike": 0.045, "expiry": "2Y", "tenor": "10Y"}
    (text,) = [text for text in run(config(market, {"m": MARKET}, {"e": trade})).all_warnings if "held flat" in text]
    assert ("market.swaption_smiles" in text, "market.swaptions" in text) == (True, False)


def test_a_shock_below_zero_costs_its_scenario_alone_and_names_the_quote():
    shocks = {"up": {"vols": "5bp"}, "crash": {"quotes": {"swaption 2Yx5Y": "-500bp"}}, "down": {"vols": "-5bp"}}
    source = config(desk_market(), {"m": MARKET}, {"e": swap("swaption", 0.038, 2, 7)}, scenarios=shocks)
    study = run(source, "scenarios", misses=True)
    changes = study.tables["scenarios"].set_index("scenario")["change"]
    assert list(changes.index) == ["base", "up", "down"]
    assert changes["up"] == pytest.approx(-changes["down"], rel=0.02)
    assert len(study.misses) == 1
    assert "'crash'" in study.misses[0]
    assert "2Yx5Y" in study.misses[0]


def test_such_a_day_of_a_history_is_left_out_and_named(tmp_path):
    moves = write(tmp_path / "moves.csv", "day,vols\nmonday,-2\ntuesday,-500\nwednesday,3\n")
    history = {"history": {"file": moves, "unit": "bp"}, "confidence": 0.5}
    trade = swap("swaption", 0.038, 2, 7, model="m")
    study = run(config(desk_market(), {"m": MARKET}, {"e": trade}, var=history), "var", misses=True)
    assert list(study.tables["pnl"]["scenario"].unique()) == ["monday", "wednesday"]
    assert set(study.tables["var"]["days"]) == {2}
    assert "'tuesday'" in study.misses[0]
