"""Backtests over a history: each day's market, the account, and the ways in which a run is spread and resumed."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import lmmtool
from lmmtool.analytics.backtest.days import Days
from tests.evidence.histories import FOLDER, as_levels, quotes_history
from tests.helpers import (
    CONFIGS,
    MARKET,
    ROOT,
    command_line,
    config,
    dated_market,
    hull_white,
    prices,
    run,
    swap,
    write,
)

MARKET_SPEC = {key: value for key, value in dated_market("sofr").items() if key != "caps"}
BERMUDAN = swap(strike=0.02, start="2026-04-21", end="2029-04-21", notional=1e7)
SWAP = swap("swap", 0.03, "2026-03-19", "2028-03-19", notional=1e7)


def source(history, trades=None, market=MARKET_SPEC, model=None, **backtest):
    backtest = {"history": as_levels(history), "rebalance": 10} | backtest
    return config(market, {"m": model or hull_white()}, trades or {"bermudan": BERMUDAN}, backtest=backtest)


def days(source, **options):
    return run(source, "backtest", **options).tables["backtest_days"].set_index(["hedge", "date"])


def test_a_later_day_is_marked_as_a_config_of_that_day_would_be():
    """Every quote has a column here, so nothing is interpolated."""
    history = quotes_history(12, 3).filter(like="%")
    vols = pd.read_csv(FOLDER / "swaptions.csv", comment="#", index_col=0)
    for node, vol in vols.stack().items():
        history = history.assign(
            **{"swaption {}x{} (bp)".format(*node): np.linspace(vol, 1.1 * vol, len(history))}
        ).copy()
    market = {key: value for key, value in MARKET_SPEC.items() if key != "swaption_smiles"}
    trades = {"bermudan": BERMUDAN | {"strike": 0.036}}
    last = days(source(history, trades, market, hedges="none")).iloc[-1]
    curve = pd.read_csv(FOLDER / "curve.csv", comment="#").assign(quote=history.iloc[-1, :19].to_numpy() / 100)
    later = {"asof": "2026-04-02", "curve": {"quotes": curve}, "swaptions": market["swaptions"] | {"file": 1.1 * vols}}
    price = prices(config(market | later, {"m": hull_white()}, trades)).price["bermudan"]
    assert last["value"] * last["bank"] == pytest.approx(price, rel=1e-7)
    nights = np.diff(history.index).astype("timedelta64[D]").astype(float)
    assert last["bank"] == pytest.approx(np.prod(1 + history["1D (%)"].to_numpy()[:-1] / 100 * nights / 360), abs=2e-6)


def test_a_quoted_swap_is_hedged_by_itself_at_half_the_bid_offer():
    stated = source(quotes_history(30, 3), {"swap": SWAP}, model=MARKET, hedges="delta")
    study = run(stated | {"hedge": {"bid_offer": {"curve": "1bp"}}, "risk": {"hedge_penalty": 1e-8}}, "backtest")
    held = study.tables["backtest_hedges"].query("notional.abs() > 1e5")
    assert set(held["end"]) == {"2028-03-20"} and held["notional"].to_numpy() == pytest.approx(-1e7, rel=0.01)
    row = study.tables["backtest"].iloc[1]
    annuity = 1e7 * 365 / 360 * (1.0367**-1 + 1.0354**-2)
    assert row.cost == pytest.approx(annuity * 0.5e-4, rel=0.03) and row.turnover == pytest.approx(1e7, rel=0.04)
    assert row.pnl_mean == pytest.approx(-row.cost, abs=0.001 * study.tables["backtest"]["pnl_std"][0])


@pytest.mark.slow
def test_the_tail_and_the_deviation_are_those_of_the_steps():
    study = run(source(quotes_history(40, 3), {"swap": SWAP}, model=MARKET, rebalance=1, hedges="none"), "backtest")
    steps, row = np.diff(study.tables["backtest_days"]["pnl"]), study.tables["backtest"].iloc[0]
    assert (row.pnl_mean, row.pnl_std) == pytest.approx((steps.sum(), steps.std(ddof=1) * 40**0.5))
    assert (row.value_at_risk, row.expected_shortfall) == pytest.approx(
        (-np.sort(steps)[1], -np.sort(steps)[:2].mean())
    )


@pytest.mark.slow
def test_a_later_market_changes_no_earlier_day():
    history = quotes_history(40, 3)
    changed = history.copy()
    changed.loc["2026-04-20":] *= 0.4
    fixings = pd.DataFrame({"date": history.index, "rate": history["1D (%)"].to_numpy() / 100})
    other_fixings = fixings.assign(rate=fixings["rate"].where(fixings["date"] < "2026-04-17", 0.01))
    trades = {"bermudan": BERMUDAN, "swap": SWAP}
    one, other = (
        days(source(each, trades, MARKET_SPEC | {"fixings": {"file": known, "unit": "decimal"}}))
        for each, known in ((history, fixings), (changed, other_fixings))
    )
    is_early = one.index.get_level_values("date") <= "2026-04-17"  # the day of the exercise
    pd.testing.assert_frame_equal(one[is_early], other[is_early], check_exact=True)
    assert is_early.sum() == 12 and (one[~is_early]["pnl"] != other[~is_early]["pnl"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("settlement", ["physical", "cash"])
def test_an_exercise_moves_no_value(settlement):
    """So deep in the money, the option is its swap. A cash settlement has no risk after its day."""
    terms, history = BERMUDAN | {"type": "swaption", "settlement": settlement}, quotes_history(40, 3)
    study = run(source(history, {"t": terms}, hedges="none", rebalance=1), "backtest")
    assert study.tables["backtest_exercises"][["date", "action"]].to_numpy().tolist() == [["2026-04-17", "exercise"]]
    pnl = study.tables["backtest_days"].set_index("date")["pnl"]
    swapped = days(source(history, {"t": BERMUDAN | {"type": "swap"}}, hedges="none", rebalance=1)).loc["none", "pnl"]
    expected = swapped if settlement == "physical" else swapped.where(swapped.index <= "2026-04-17").ffill()
    assert pnl.tolist() == pytest.approx(expected.tolist(), abs=5)


@pytest.mark.slow
def test_gaps_in_a_history_are_named():
    history = quotes_history(30, 3).drop(pd.Timestamp("2026-04-17"))
    history.loc["2026-03-31", "5Y (%)"] = history.loc["2026-04-01", "swaption 1Yx5Y (bp)"] = np.nan
    study = run(source(history, hedges="none"), "backtest")
    assert study.tables["backtest_days"]["date"].tolist()[:4] == [
        "2026-03-17",
        "2026-04-01",
        "2026-04-16",
        "2026-04-17",
    ]
    told = [text for text in study.all_warnings if "Fill those days in" in text]
    assert [text.split(": ")[-1][:10] for text in told] == ["2026-03-31", "2026-04-01", "2026-04-17"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"backtest.world": "m"}, "from the history, or from a world"),
        ({"backtest.models": ["n"]}, "there is no model 'n'"),
        ({"backtest.end": "2026-01-05"}, "not after market.asof"),
        ({"backtest.history": as_levels(quotes_history(-20, 3))}, "no day after market.asof"),
        ({"backtest.history": as_levels(quotes_history(20, 3).filter(like="bp"))}, "no column for the curve"),
        ({"backtest.history": as_levels(quotes_history(20, 3).filter(like="%") * 1000)}, "Set unit"),
        ({"backtest": {"rebalance": 1, "end": "2Y"}}, "Rebalance less often"),
        ({"backtest": {"paths": 10_000, "rebalance": 1, "end": "2M"}}, "above the limit of 100,000"),
        ({"backtest": {"world": "m"}, "models.m": MARKET}, "has no dynamics"),
        ({"market": {"curve": {"flat_forward": 0.03}}, "products": {"s": swap()}}, "needs dates"),
    ],
)
def test_wrong_input_is_refused(changes, message):
    with pytest.raises(lmmtool.InputError, match=message):
        run(source(quotes_history(20, 3)), "backtest", overrides=changes)


@pytest.mark.slow
def test_threads_and_a_cluster_give_the_same_days():
    stated = config(
        MARKET_SPEC, {"m": hull_white()}, {"b": BERMUDAN}, backtest={"paths": 3, "end": "5W", "hedges": "delta"}
    )
    alone = days(stated, threads=1)
    pd.testing.assert_frame_equal(alone, days(stated, threads=2), check_exact=True)
    pd.testing.assert_frame_equal(alone, days(stated, threads=2, cluster="local"), check_exact=True)


@pytest.mark.slow
def test_a_stopped_run_goes_on_from_its_finished_days_unless_its_input_has_changed(tmp_path, monkeypatch):
    stated, marked, calls = source(quotes_history(30, 3), hedges="delta", rebalance=5), Days.marked, []

    def counted(most):
        calls.clear()

        def until_stopped(self, task):
            if len(calls) == most:
                raise KeyboardInterrupt
            calls.append(task[1])
            return marked(self, task)

        monkeypatch.setattr(Days, "marked", until_stopped)

    whole, study = days(stated, threads=1), lmmtool.load(stated, threads=1)
    for overrides in ({}, {"backtest.confidence": 0.9}):
        counted(3)
        with pytest.raises(KeyboardInterrupt):
            study.backtest(out=tmp_path, overrides=overrides)
        assert calls == [0, 1, 2]
    for path in (tmp_path / ".lmmtool/resume").iterdir():
        path.write_bytes(path.read_bytes()[:-9])  # as a kill may leave its last line
    counted(None)
    study.backtest(out=tmp_path, report=False)
    assert calls == [2, 3, 4, 5, 6, 7] and not (tmp_path / ".lmmtool/resume").exists()
    pd.testing.assert_frame_equal(study.tables["backtest_days"].set_index(["hedge", "date"]), whole, check_exact=True)


@pytest.mark.slow
def test_a_killed_command_resumes_and_writes_its_report(tmp_path):
    stated = source(str(FOLDER / "later_days.csv"), rebalance=2, end="3M")
    arguments = ["backtest", write(tmp_path / "c.yaml", stated), "--out", tmp_path / "out", "--threads", "1"]
    with subprocess.Popen(
        [sys.executable, "-m", "lmmtool", *arguments], env=os.environ | {"PYTHONPATH": str(ROOT)}
    ) as it:
        while it.poll() is None and sum(p.read_text().count("\n") for p in tmp_path.glob("out/*/resume/*")) < 4:
            time.sleep(0.01)
        it.send_signal(signal.SIGKILL)
    assert not (tmp_path / "out/backtest.csv").exists()
    done = command_line(*arguments)
    assert done.returncode == 0 and "which an earlier run finished" in done.stderr and "delta_vega" in done.stdout
    files = json.loads((tmp_path / "out/run.json").read_text())["files"]
    assert {"backtest.csv", "charts/backtest.png", "charts/backtest_parameters.png"} <= set(files)


def quiet(count):
    """The curve stays as it is today."""
    curve = quotes_history(count, 3).filter(like="%")
    return 0 * curve + curve.iloc[0]


@pytest.mark.parametrize("strikes", [[""], ["", " +100bp", " +50bp"], [" ATM", " +100bp", " +50bp"]])
def test_a_smiles_levels_are_not_counted_twice(strikes):
    """Every vol of one smile rises by 10 bp, whichever of them have columns. `var` reads the same file."""
    trades = {
        "t": {"type": "swaption", "side": "payer", "expiry": "2Y", "tenor": "10Y", "strike": 0.045, "notional": 1e7}
    }
    stated, history = source(quiet(1), trades, model=MARKET), quiet(1)
    levels = run(stated, "bootstrap").tables["factors"].set_index("factor")["level"]
    for name in (f"swaption 2Yx10Y{strike}" for strike in strikes):
        history[name] = levels[name] + np.array([0, 0.001])
    stated = source(history, trades, model=MARKET, hedges="none") | {"scenarios": {"up": {"vols": 0.001}}}
    change = run(stated, "scenarios").tables["scenarios"]["change"].iloc[-1]
    still = days(source(quiet(1), trades, model=MARKET, hedges="none"))["pnl"].iloc[-1]
    assert days(stated)["pnl"].iloc[-1] - still == pytest.approx(change, rel=0.003)
    var = run(stated | {"var": {"history": as_levels(history)}}, "var").tables["var"]["value_at_risk"].iloc[0]
    assert var == pytest.approx(-change, rel=1e-6)


def test_a_caps_strike_may_head_a_column():
    market, trades = dated_market("sofr"), {"t": {"type": "cap", "end": "3Y", "strike": 0.04, "notional": 1e7}}
    history = quiet(1).assign(**{"cap 3Y 4% (bp)": [100, 101]})
    stated = source(history, trades, market, MARKET, hedges="none")
    change = run(stated | {"scenarios": {"up": {"quotes": {"cap 3Y 4%": 1e-4}}}}, "scenarios").tables["scenarios"]
    still = days(source(quiet(1), trades, market, MARKET, hedges="none"))["pnl"].iloc[-1]
    assert days(stated)["pnl"].iloc[-1] - still == pytest.approx(change["change"].iloc[-1], rel=0.02)


def test_futures_prices_are_read_as_rates_and_discount_factors_are_refused():
    curve = "instrument,tenor,quote\nois,1M,3.9%\nfuture,Jun26,96.3\nfuture,Sep26,96.4\nois,2Y,3.5%\n"
    market = {"asof": "2026-03-17", "conventions": "USD-SOFR", "curve": {"quotes": curve}}
    rates = quotes_history(20, 3)[["1M (%)", "6M (%)", "9M (%)", "2Y (%)"]].set_axis(
        ["1M", "Jun26", "Sep26", "2Y"], axis=1
    )
    rates = (rates - rates.iloc[0] + [3.9, 3.7, 3.6, 3.5]) / 100
    priced = rates.assign(Jun26=100 - 100 * rates["Jun26"], Sep26=100 - 100 * rates["Sep26"])
    trades = {"fra": {"type": "fra", "side": "payer", "start": "2026-06-17", "end": "2026-09-16", "strike": 0.037}}
    found = days(source(priced, trades, market, MARKET, hedges="none"))["pnl"]
    assert found.tolist() == pytest.approx(days(source(rates, trades, market, MARKET, hedges="none"))["pnl"].tolist())
    assert found.iloc[-1] == pytest.approx(91 / 360 * (rates["Jun26"].iloc[-1] - 0.037), rel=0.03)
    market["curve"] = {"discount_factors": "tenor,discount_factor\n1M,0.997\n2Y,0.93\n"}
    with pytest.raises(lmmtool.InputError, match="looks like a discount factor"):
        run(source(np.exp(-rates[["1M", "2Y"]] * [1 / 12, 2]), trades, market, MARKET), "backtest")


@pytest.mark.slow
def test_an_american_is_weighed_between_rebalancings_too():
    trades = {
        "t": BERMUDAN | {"strike": 0.0, "style": "american", "start": "2026-03-19", "first_exercise": "2026-03-27"}
    }
    daily, monthly = (
        run(source(quotes_history(25, 3), trades, hedges="none", rebalance=n), "backtest") for n in (1, 20)
    )
    made = daily.tables["backtest_exercises"].query("action == 'exercise'")
    assert len(made) == 1
    pd.testing.assert_frame_equal(daily.tables["backtest_exercises"], monthly.tables["backtest_exercises"])
    assert monthly.tables["backtest"]["pnl_mean"][0] == pytest.approx(daily.tables["backtest"]["pnl_mean"][0], abs=5)


def test_a_mean_reversion_that_prices_give_is_held():
    history = as_levels("date,5Y\n2021-03-16,-0.3%\n2021-03-17,-0.31%\n")
    chosen = {"products": ["bermudan"], "overrides": {"backtest": {"history": history, "hedges": "none"}}}
    first = days(CONFIGS / "eur_book.yaml", **chosen)["value"].iloc[0]
    assert first == pytest.approx(run(CONFIGS / "eur_book.yaml", **chosen).tables["prices"]["price"].iloc[0])


def test_missing_weeks_and_stale_quotes_are_named():
    history = quotes_history(40, 3)
    history.loc["2026-03-24":"2026-03-27", "5Y (%)"] = history.loc["2026-03-23", "5Y (%)"]
    study = run(source(history.drop(history.index[15:35]), {"swap": SWAP}, model=MARKET, rebalance=5), "backtest")
    assert any("looks stale" in text and "2026-03-2" in text for text in study.all_warnings)
    assert any("a step is longer" in text for text in study.all_warnings)


@pytest.mark.slow
def test_a_hedges_coupons_are_paid_into_the_account():
    stated = source(quotes_history(270, 3), {"swap": SWAP}, model=MARKET, hedges="delta", rebalance=90)
    table = days(stated | {"risk": {"hedge_penalty": 1e-8}})
    assert table.loc["none", "cash"].diff().abs().max() > 20_000  # the swap's first coupon
    assert table.loc["delta", "pnl"].abs().max() < 500
