"""Backtests along a model's paths, against what theory says of a discrete hedge."""

from datetime import date

import numpy as np
import pytest
from scipy.stats import norm

from lmmtool.analytics.backtest.world import World
from lmmtool.config.load import read_config
from lmmtool.market.standard_swaps import StandardSwaps, SwapRate
from lmmtool.pricing.loading import load_book
from tests.helpers import CONFIGS, MARKET, config, hull_white, lmm, markov, prices, run, swap

NOTIONAL, VOL = 1e7, 0.01
FLAT = {"asof": "2026-03-17", "conventions": "USD-SOFR", "curve": {"flat_forward": 0.04}}
QUOTED = FLAT | {"swaptions": {"flat": VOL, "type": "normal"}}
EUROPEAN = {"type": "swaption", "side": "payer", "strike": "atm", "expiry": "3M", "tenor": "1Y", "notional": NOTIONAL}


def ho_lee(vol):
    return {"type": "quasi_gaussian", "mean_reversion": 0, "skew": 0, "volatility": vol}


def european(rebalance, paths, **models):
    backtest = {"paths": paths, "rebalance": rebalance, "end": "3M", "hedges": "delta", "inner_paths": 256}
    backtest["models"] = list(models or ["world"])
    return config(FLAT, {"world": ho_lee(VOL), **models}, {"european": EUROPEAN}, backtest=backtest)


def summary(source, **options):
    return run(source, "backtest", **options).tables["backtest"].set_index(["model", "hedge"])


@pytest.mark.slow
def test_the_true_models_delta_hedge_has_no_mean_and_its_deviation_falls_as_the_root_of_the_interval():
    often, seldom = (summary(european(days, 160)).loc["world", "delta"] for days in (4, 16))
    assert (often.steps, seldom.steps) == (16, 4)
    for row in (often, seldom):
        assert abs(row.pnl_mean) < 3 * row.pnl_mean_std_error
        assert row.pnl_mean_std_error == pytest.approx(row.pnl_std / 160**0.5, rel=0.15)
    assert abs(seldom.pnl_std - 2 * often.pnl_std) < 3 * np.hypot(seldom.pnl_std_std_error, 2 * often.pnl_std_std_error)
    # Derman and Kamal's deviation for an option at the money, whose vega times its vol is its price.
    premium = prices(european(4, 2)).price["european"]
    assert abs(often.pnl_std - np.sqrt(np.pi / 4 / 16) * premium) < 3 * often.pnl_std_std_error


@pytest.mark.slow
def test_a_hedge_at_a_wrong_vol_earns_the_gamma_weighted_difference_of_the_variances():
    source, paths = european(2, 40, low=ho_lee(0.6 * VOL)), 40
    study = run(source, "backtest")
    days = study.tables["backtest_days"].query("hedge == 'delta'")
    row = study.tables["backtest"].iloc[1]
    both = prices(source).price
    assert abs(row.pnl_mean - (both["world", "european"] - both["low", "european"])) < 3 * row.pnl_mean_std_error

    world = World(load_book(read_config(source, {})), "world")
    left = np.array([(world.days[-1] - day).days / 365 for day in world.days])

    def swap_rate(path, day):
        market = world.on(path, day, with_vols=False)
        start = market.timeline.calendar.time(date(2026, 6, 22))
        return StandardSwaps(market.timeline, [SwapRate(left[day], start, start, 1.0)]).rates(market.curves)[0]

    rates = np.array([[swap_rate(path, day) for day in range(len(left))] for path in range(paths)])
    annuity = NOTIONAL * 365 / 360 * 1.04**-1.26
    vol = both["low", "european"] / (annuity * np.sqrt(left[0] / 2 / np.pi))
    deviations = vol * np.sqrt(left[:-1])
    gammas = annuity * norm.pdf((rates[:, :-1] - rates[:, :1]) / deviations) / deviations
    # Path by path, over the first half of its life. Near the expiry a step's move is too large for a second order.
    predicted = np.sum((gammas / 2 * (np.diff(rates) ** 2 + vol**2 * np.diff(left)))[:, :16], axis=1)
    earned = days.pivot(index="path", columns="date", values="pnl").to_numpy()[:, 16]
    assert np.std(earned - predicted) < 0.2 * np.std(earned)
    assert abs(np.mean(earned - predicted)) < 3 * np.std(earned - predicted) / paths**0.5


WORLDS = {
    "lmm": lmm({"type": "constant", "sigma": 0.25}, factors=2),
    "markov": markov(marginals="normal"),
    "g2": {"type": "g2", "a": 0.5, "sigma": 0.009, "b": 0.04, "eta": 0.012, "rho": -0.6},
    "smile": hull_white(skew=0.2, stochastic_vol={"vol_of_vol": 0.8}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", WORLDS)
def test_a_worlds_own_quotes_leave_no_arbitrage(name):
    """A swap that pays a coupon on the way, and a swaption that is marked on the vols, both earn the bank's rate."""
    trades = {"swap": swap("swap", 0.03, 0, "1Y", fixed_period="3M", float_period="3M", notional=NOTIONAL)}
    trades["swaption"] = EUROPEAN | {"expiry": "6M", "strike": 0.045}
    backtest = {"paths": 48, "rebalance": 25, "end": "4M", "models": "quotes", "hedges": "delta", "inner_paths": 1024}
    source = config(QUOTED, {"world": WORLDS[name], "quotes": MARKET}, trades, backtest=backtest)
    table = summary(source).loc["quotes"]
    assert (table["pnl_mean"].abs() < 3 * table["pnl_mean_std_error"]).all()
    assert table.loc["delta", "pnl_std"] < 0.2 * table.loc["none", "pnl_std"]


@pytest.mark.parametrize("conventions", ["USD-SOFR", "GBP-SONIA", "EUR-EURIBOR-6M"])
def test_a_worlds_first_vols_give_its_own_prices(conventions):
    market = QUOTED | {"conventions": conventions, "caps": {"flat": VOL, "type": "normal"}}
    trades = {"swaption": EUROPEAN | {"expiry": "1Y", "tenor": "2Y"}}
    trades["cap"] = {"type": "cap", "strike": "atm", "start": "1Y", "end": "3Y", "notional": NOTIONAL}
    backtest = {"paths": 2, "end": "1W", "hedges": "none", "inner_paths": 32_768}
    source = config(market, {"world": ho_lee(VOL), "quotes": MARKET}, trades, backtest=backtest)
    for product in trades:
        first = run(source, "backtest", products=[product]).tables["backtest_days"].groupby("model")["value"].first()
        assert first["quotes"] == pytest.approx(first["world"], rel=0.004)


def test_a_model_that_sees_no_vol_exercises_too_soon_and_is_charged_for_it():
    trades = {"bermudan": swap(strike=0.038, start="1M", end="37M", notional=NOTIONAL)}
    backtest = {"paths": 8, "rebalance": 30, "end": "2M", "hedges": "none", "inner_paths": 256}
    study = run(config(FLAT, {"world": ho_lee(VOL), "blind": ho_lee(1e-4)}, trades, backtest=backtest), "backtest")
    made = study.tables["backtest_exercises"].set_index(["model", "path"])
    true, blind = made.loc["world"], made.loc["blind"]
    assert (blind["action"] == "exercise").tolist() == (blind["exercise_value"] > 0).tolist()
    forgone = (true["continuation_value"] - true["exercise_value"]) * (blind["action"] != true["action"])
    assert blind["missed"].tolist() == pytest.approx(forgone.tolist())
    missed = study.tables["backtest"].set_index("model")["exercise_missed"]
    assert missed["world"] == 0 and missed["blind"] == pytest.approx(forgone.mean() / 1.04 ** (1 / 12), rel=1e-3)
    assert missed["blind"] > 10_000


@pytest.mark.slow
def test_the_example_removes_three_quarters_of_a_bermudans_deviation():
    study = run(CONFIGS / "backtest.yaml", "backtest")
    table = study.tables["backtest"].set_index("hedge")
    assert table.loc["delta_vega", "pnl_std"] < table.loc["delta", "pnl_std"] < table.loc["none", "pnl_std"] / 4
    assert table.loc["delta", "removed"] == pytest.approx(1 - table["pnl_std"]["delta"] / table["pnl_std"]["none"])
    assert study.warnings == []


def test_a_long_option_that_is_hedged_by_itself_earns_nothing():
    """Its label and its hedge's must read the world's quotes alike, on the first day and after."""
    trades = {"t": EUROPEAN | {"expiry": "20Y", "tenor": "20Y", "strike": 0.05, "side": "receiver"}}
    model, backtest = hull_white(calibrate={"to": ["coterminals"], "strike": "deal"}), {"paths": 3, "end": "1W"}
    study = run(config(QUOTED, {"m": model}, trades, backtest=backtest, risk={"hedge_penalty": 1e-9}), "backtest")
    days = study.tables["backtest_days"].query("hedge == 'delta_vega'")
    assert days["pnl"].abs().max() < 3e-5 * days["value"].min()
