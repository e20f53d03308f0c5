"""Which trades net, what is written, and what is refused."""

import numpy as np
import pandas as pd
import pytest

from lmmtool import InputError
from tests.exposure.setting import CREDIT, HULL_WHITE, PAPER, SOFR, source_of, tables_of
from tests.helpers import (
    CONFIGS,
    MARKET,
    command_line,
    config,
    dated_market,
    flat_market,
    hull_white,
    lmm,
    run,
    swap,
    write,
)

SWAP, OPTION = swap("swap", 0.038, 0, 4), swap(strike=0.04, end=4)


def codes(study):
    return {each["code"] for each in study.warning_details}


def test_a_netting_sets_figures_owe_nothing_to_another_ones_trades():
    model = lmm({"type": "piecewise"}, factors=2, displacement=0.1, calibrate={"to": ["coterminals"]})

    def tables(others):
        products = {"s": SWAP, "o": OPTION} | {name: terms | {"counterparty": "B"} for name, terms in others.items()}
        found = tables_of(products, dated_market("sofr"), {"m": model}, paths=2048)
        return [found[name].query("netting_set == 'A'") for name in ("exposure", "xva", "exposure_trades")]

    for alone, beside in zip(tables({}), tables({"long": swap(end=12), "alike": swap("swaption", end=4)})):
        pd.testing.assert_frame_equal(alone, beside, check_exact=True)


def test_opposite_trades_net_to_nothing_unless_they_are_in_two_sets():
    sold = OPTION | {"notional": -1e7}
    assert not tables_of({"b": OPTION, "s": sold}, paths=1024)["exposure"][["epe", "ene", "pfe"]].any(axis=None)
    apart = tables_of({"b": OPTION, "s": sold | {"netting_set": "A2"}}, paths=1024, own=CREDIT)["xva"]
    assert apart.counterparty.tolist() == ["A", "A"] and apart.cva[0] == apart.dva[1] > 0


@pytest.mark.slow
def test_threads_and_a_cluster_give_the_same_bits():
    pytest.importorskip("distributed")
    party = CREDIT | {"collateral": {"threshold": 1e4}}
    source = source_of({"s": SWAP, "o": OPTION}, flat_market(), {"m": hull_white()}, party, 4096, sensitivities=True)
    alone, *others = (
        run(source, "exposure", **how).tables
        for how in ({"threads": 1}, {"threads": 2}, {"cluster": "local", "threads": 2})
    )
    for other in others:
        for name, table in alone.items():
            pd.testing.assert_frame_equal(table, other[name], check_exact=True)


def test_the_exported_paths_give_the_profile():
    party = CREDIT | {"collateral": {"threshold": 5e4}}
    found = tables_of({"s": SWAP, "o": OPTION}, party=party, paths=1024, dates=[0.4, 2], export_paths=1024)
    paths, trades = found["exposure_paths"], found["exposure_values"].groupby(["path", "time"]).value.sum()
    exposed = paths.weight * paths.discount_factor * np.maximum(paths.value - paths.collateral, 0)
    assert exposed.groupby(paths.time).mean().tolist() == pytest.approx(found["exposure"].epe.tolist(), rel=1e-5)
    assert trades.tolist() == pytest.approx(paths.value.tolist(), abs=1)


def test_a_portfolio_names_its_parties_and_may_be_grouped_by_them():
    rows = "name,type,end,Counterparty,Netting Set ID\n"
    rows += 'a,zero_bond,2,"Smith; Jones",\nb,zero_bond,3,"1,5",X\nc,zero_bond,4,,\n'
    source = config(PAPER, {"m": HULL_WHITE}, portfolio=rows, paths=1024, risk={"group_by": ["Counterparty"]})
    study = run(source, "exposure")
    assert study.tables["xva"].netting_set.tolist() == ["Smith; Jones", "X", "c"]
    assert study.tables["xva"].cva.isna().all() and {"no_counterparty", "no_credit_data"} <= codes(study)
    assert set(run(source).tables["totals"].group.dropna()) >= {"Smith; Jones", "1,5"}


def test_a_netting_set_in_two_currencies_is_refused_and_the_others_are_valued():
    rows = "name,type,end,currency,counterparty\na,zero_bond,2,USD,A\nb,zero_bond,2,EUR,A\nc,zero_bond,2,EUR,B\n"
    markets = {"USD": SOFR, "EUR": SOFR | {"conventions": "EUR-ESTR"}}
    source = {"version": 1, "markets": markets, "fx": {"EURUSD": 1.1}, "models": {"m": HULL_WHITE}, "portfolio": rows}
    tables = run(source | {"simulation": {"paths": 1024}}, "exposure", misses=True).tables
    assert tables["xva"][["netting_set", "currency"]].to_numpy().tolist() == [["B", "EUR"]]
    assert tables["rejected"]["product"].tolist() == ["a", "b"]
    assert tables["rejected"].reason.str.contains("USD, EUR, and no model has FX dynamics").all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"exposure.dates": ["2020-01-02"]}, "2020-01-02 is before market.asof"),
        ({"exposure.quantile": 0.999}, "too few paths lie beyond"),
        ({"exposure.new_trades": ["z"]}, "there is no trade 'z'"),
        ({"exposure.export_paths": 2000}, "there are only 1,024 paths"),
        ({"exposure.export_paths": 100_000, "simulation.paths": 2**17}, "above the limit of 1,000,000"),
        ({"exposure.counterparties.A.spread": 0.01}, "both hazard_rate and spread"),
        ({"exposure.own": {"recovery": 0.3}}, "recovery needs a chance of default"),
        ({"products.o.counterparty": "B", "products.o.netting_set": "A"}, "different counterparties"),
        ({"exposure.counterparties.A.collateral": {"mta": 1}}, "unknown key 'mta'.*minimum_transfer"),
        ({"exposure.new_trades": ["o"], "products.o.trade_date": "2026-04-01"}, "trade_date after market.asof"),
        ({"models.m": MARKET}, "no chosen model has dynamics"),
    ],
)
def test_wrong_input_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        run(source_of({"s": SWAP, "o": OPTION}, paths=1024), "exposure", overrides=changes)


def test_a_trade_that_is_far_from_its_mark_warns_and_so_does_a_misspelt_party():
    models = {"marks": HULL_WHITE, "wild": HULL_WHITE | {"volatility": 0.015}}
    study = run(source_of({"o": OPTION}, models=models, paths=2048, netting_sets={"a": {}}), "exposure")
    assert {"exposure_off_mark", "party_unused"} <= codes(study)
    assert [line for line in study.all_warnings if "its mark" in line and "model 'wild'" not in line] == []


def test_a_set_that_lacks_a_trade_says_so():
    study = run(source_of({"s": SWAP, "o": OPTION}, paths=1024), "exposure", products=["s"])
    assert "the netting set 'A' is valued without o" in " ".join(study.warnings)


def test_a_long_trade_that_draws_the_calibration_away_is_reported():
    """Under mean reversion, vols that are flat for long co-terminals are too high for a short swap."""
    market, models = PAPER | {"swaptions": {"flat": 0.01, "type": "normal"}}, {"m": hull_white()}
    short, tiny = {"s": swap("swap", 0.04, 0, 5)}, {"t": swap("swap", 0.04, 0, 30, notional=1)}
    alone, both, quoted = (
        run(source_of(products, market, models, paths=4096, **more), "exposure")
        for products, more in ((short, {}), (short | tiny, {}), (short | tiny, {"new_trades": ["t"]}))
    )
    assert "exposure_vols_missed" in codes(both) - codes(alone)
    added, change = quoted.tables["xva_increments"].iloc[0], both.tables["xva"].cva[0] - alone.tables["xva"].cva[0]
    assert added.cva + added.cva_from_grid == pytest.approx(change) and abs(added.cva) < 1e-4 * change


def test_check_reads_the_section_and_calibrated_yaml_keeps_it(tmp_path):
    party = {"cds": write(tmp_path / "cds.csv", "tenor,spread\n5Y,1%\n"), "collateral": {"threshold": 1e5}}
    source = source_of({"s": SWAP, "o": OPTION}, flat_market(), {"m": hull_white()}, party, 1024, {"end": 4})
    assert party["cds"] in set(run(source, "check").tables["reading"].file)
    run(source, "bootstrap").calibrate(out=tmp_path / "out", report=False)
    (tmp_path / "cds.csv").rename(tmp_path / "gone.csv")
    stored = run(tmp_path / "out/calibrated.yaml", "exposure").tables["xva"].cva[0]
    with pytest.raises(InputError, match=r"cds\.csv"):
        run(source, "check")
    (tmp_path / "gone.csv").rename(tmp_path / "cds.csv")
    assert stored == pytest.approx(run(source, "exposure").tables["xva"].cva[0], rel=1e-4)


def test_a_run_with_other_credit_leaves_no_stale_table(tmp_path):
    study = run(source_of({"s": SWAP, "o": OPTION}, paths=1024, new_trades=["o"]), "bootstrap")
    study.exposure(out=tmp_path, report=False)
    study.exposure(out=tmp_path, report=False, overrides={"exposure.new_trades": []})
    assert (tmp_path / "xva.csv").exists() and not (tmp_path / "xva_increments.csv").exists()


def test_the_command_shows_its_tables_and_charts(tmp_path):
    source = source_of({"o": OPTION | {"counterparty": "<b>=A"}, "n": SWAP}, paths=1024, new_trades=["n"])
    done = command_line("exposure", write(tmp_path / "c.yaml", source), "--out", tmp_path / "out")
    assert done.returncode == 0 and "What each new trade would add" in done.stdout and "Exposure by date" in done.stdout
    page = (tmp_path / "out/report.html").read_text()
    assert "Potential future exposure" in page and "&lt;b&gt;=A" in page and "<b>=A" not in page


@pytest.mark.slow
def test_the_example_book_runs_under_each_model():
    found = run(CONFIGS / "exposure.yaml", "exposure", overrides={"simulation.paths": 4096}).tables
    trades = found["exposure_trades"]
    assert trades.groupby("model", sort=False).size().to_dict() == {"hull_white": 40, "lmm": 40, "smile": 40}
    swaps = trades[trades["product"].str.startswith("swap_")]
    assert ((swaps.price - swaps.mark).abs() < 4 * swaps.price_std_error + 1000).all()
