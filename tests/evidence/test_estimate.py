"""Estimates from made-up histories, against what was planted in them and against plain numpy."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import lmmtool
from tests.evidence.histories import ASOF, CALENDAR, as_levels, business_days, three_factors, walk
from tests.helpers import CONFIGS, command_line, prices, run, swap

TIMES = np.array([1, 2, 3, 4, 5, 7, 10, 15, 20.0])
LABELS = [f"{time:g}Y" for time in TIMES]
TODAY = np.full(len(TIMES), 0.04)
PAPER = {"asof": "2026-03-17", "curve": {"zero_rates": pd.DataFrame({"tenor": LABELS, "zero_rate": TODAY})}}
PAR = {"asof": "2026-03-17", "conventions": "USD-SOFR"}
PAR["curve"] = {"quotes": pd.DataFrame({"instrument": "ois", "tenor": LABELS, "quote": TODAY})}


def means(function, edges=TIMES):
    """[forward, factor], of loadings by the time to fixing."""
    return np.array([function(np.linspace(a, b, 401)[1::2]).mean(axis=0) for a, b in pairwise(edges)])


def forward_paths(loadings, days, seed):
    return 0.04 + walk(
        np.random.default_rng(seed).standard_normal((len(days) - 1, len(loadings.T))) @ loadings.T / 252**0.5, days
    )


def zero_history(loadings, count=500, seed=1):
    """The first year's rate moves as the first forward."""
    days = pd.bdate_range(end=ASOF, periods=count + 1, name="date")
    forwards = forward_paths(np.vstack([loadings[0], loadings]), days, seed)
    return pd.DataFrame((forwards * np.diff(TIMES, prepend=0)).cumsum(axis=1) / TIMES, days, LABELS)


def source(history, market=PAPER, **more):
    return {"version": 1, "market": market, "estimate": {"history": as_levels(history), **more}}


def tables(history, market=PAPER, **more):
    return run(source(history, market, **more), "estimate").tables


def plain_moves(history):
    return np.diff(np.diff(history.to_numpy() * TIMES, axis=1) / np.diff(TIMES), axis=0)


def share_within(table, truth, prefix=""):
    return np.mean((table[f"{prefix}low"] <= truth) & (truth <= table[f"{prefix}high"]))


@pytest.mark.slow
@pytest.mark.parametrize(("window", "decay"), [(None, 1), (120, 1), (None, 0.97)])
def test_it_agrees_with_plain_numpy(window, decay):
    history = zero_history(means(three_factors))
    moves = plain_moves(history)[-(window or 500) :]
    covariance = 252 * np.cov(moves.T, aweights=decay ** np.arange(len(moves))[::-1])
    found, vols = tables(history, window=window, decay=decay), np.sqrt(np.diag(covariance))
    assert found["forward_vols"]["vol"].tolist() == pytest.approx(vols, rel=1e-9)
    assert found["forward_correlations"]["correlation"].tolist() == pytest.approx(
        (covariance / np.outer(vols, vols)).ravel()
    )
    variances, vectors = np.linalg.eigh(covariance)
    loadings = found["components"].pivot(index="start", columns="component", values="loading").to_numpy()
    assert np.abs(loadings) == pytest.approx(np.abs(vectors[:, :-4:-1]) * np.sqrt(variances[:-4:-1]), abs=1e-9)


@pytest.mark.slow
def test_lognormal_vols_and_a_history_of_moves_agree_with_plain_numpy():
    history = zero_history(means(three_factors), 100)
    logs = np.log(np.diff(history.to_numpy() * TIMES, axis=1) / np.diff(TIMES) + 0.02)
    stated = source(history, vol_type="lognormal", shift=0.02)
    for each in (as_levels(history), {"file": history.diff()[1:]}):
        found = run(stated, "estimate", overrides={"estimate.history": each}).tables["forward_vols"]
        assert found["vol"].tolist() == pytest.approx(np.diff(logs, axis=0).std(axis=0, ddof=1) * 252**0.5)


def par_history(count, seed):
    """Par rates on each day's own dates, by QuantLib's schedules, from forwards with the three factors."""
    days, edges = business_days(-count), np.arange(0, 21.1, 0.25)
    logs = -np.cumsum(0.25 * forward_paths(means(three_factors, edges), days, seed), axis=1)
    rows = []
    for day, own in zip(days, logs):
        today = ql.Date(day.day, day.month, day.year)
        spot = CALENDAR.advance(today, 2, ql.Days)
        dates = np.array([CALENDAR.advance(spot, n, ql.Years, ql.ModifiedFollowing) - today for n in range(21)])
        bonds = np.exp(np.interp(dates / 365, edges, [0, *own]))
        rows.append(((bonds[0] - bonds[1:]) / np.cumsum(np.diff(dates) / 360 * bonds[1:]))[TIMES.astype(int) - 1])
    return pd.DataFrame(rows, days, LABELS)


@pytest.mark.slow
def test_three_planted_factors_are_recovered_from_par_rates_within_their_bands():
    history = par_history(750, 2)
    market = PAR | {"curve": {"quotes": PAR["curve"]["quotes"].assign(quote=history.iloc[-1].to_numpy())}}
    found, loadings = tables(history, market, confidence=0.99, factors=4), means(three_factors)
    vols, (variances, vectors) = np.linalg.norm(loadings, axis=1), np.linalg.eigh(loadings @ loadings.T)
    assert share_within(found["forward_vols"], vols) == 1
    pairs = found["forward_correlations"].assign(truth=(loadings @ loadings.T / np.outer(vols, vols)).ravel())
    pairs = pairs.query("start < other_start")
    assert share_within(pairs, pairs["truth"]) == 1
    for n in (1, 2, 3):
        own = found["components"].query(f"component == {n}")
        planted = vectors[:, -n] * np.sqrt(variances[-n]) * np.sign(vectors[:, -n] @ own["loading"])
        assert share_within(own, planted) == share_within(own, variances[-n] / variances.sum(), "share_") == 1
    assert found["components"].query("component == 4")["share"].max() < 1e-4


@pytest.mark.slow
def test_a_band_is_as_wide_as_the_sampling_error():
    """The deviation of n normal moves errs by 1 / sqrt(2 n) of itself."""
    vols = tables(zero_history(means(three_factors), 1000))["forward_vols"]
    assert ((vols["high"] - vols["low"]) / vols["vol"]).mean() == pytest.approx(2 * 1.96 / 2000**0.5, rel=0.15)


@pytest.mark.slow
def test_holidays_and_stale_quotes_are_no_moves():
    clean = par_history(400, 3)
    filled = clean.resample("D").ffill()  # weekends and holidays repeat the day before
    stale = clean.index[10:300:6]
    filled.loc[stale, "10Y"] = clean["10Y"].shift()[stale]
    filled.loc[clean.index[333]] = clean.iloc[332]
    filled.loc[clean.index[350], "3Y"] = np.nan
    study, expected = run(source(filled, PAR), "estimate"), tables(clean, PAR)
    vols = study.tables["forward_vols"]["vol"]
    assert vols.tolist() == pytest.approx(expected["forward_vols"]["vol"].tolist(), rel=0.04)
    assert np.sqrt(252 * plain_moves(filled.loc[clean.index].ffill()).var(axis=0))[5] > 1.4 * vols[5]
    reasons = study.tables["estimate_days"].set_index("date")["reason"]
    assert reasons[str(clean.index[333].date())].startswith("no quote has moved")
    assert reasons[str(clean.index[350].date())] == "missing: 3Y" and reasons["2025-12-25"] == "it is no business day"
    assert set(reasons.index[reasons == "stale: 10Y"]) <= {str(day.date()) for day in stale}


@pytest.mark.slow
def test_the_roll_of_the_pillars_is_no_move():
    """The curve is steep, and only moves in parallel, by a hundredth of a basis point."""
    days = business_days(-300)
    steps = 1e-6 * np.random.default_rng(4).standard_normal((300, 1))
    history = pd.DataFrame(0.01 + 0.002 * TIMES + walk(steps, days), days, LABELS)
    market = PAR | {"curve": {"quotes": PAR["curve"]["quotes"].assign(quote=history.iloc[-1].to_numpy())}}
    found = tables(history, market)
    assert found["forward_vols"]["vol"].max() < 2e-6 * 252**0.5 and found["components"]["share"][0] > 1 - 1e-6


def g2_loadings(times):
    first, second = 0.009 * np.exp(-0.5 * times), 0.012 * np.exp(-0.04 * times)
    return np.column_stack([first - 0.6 * second, 0.8 * second])


def exponential_loadings():
    years = np.arange(1, 20)
    annual = 0.01 * np.linalg.cholesky(0.3 + 0.7 * np.exp(-0.15 * np.abs(years - years[:, None])))
    return np.array([annual[int(a) - 1 : int(b) - 1].mean(axis=0) for a, b in pairwise(TIMES)])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "loadings", "planted"),
    [
        ("hull_white", means(lambda times: 0.011 * np.exp(-0.06 * times)[:, None]), [0.06, 0.011]),
        ("g2", means(g2_loadings), [0.5, 0.009, 0.04, 0.012, -0.6]),
        ("exponential", exponential_loadings(), [0.15, 0.3]),
    ],
)
def test_planted_parameters_are_recovered(form, loadings, planted):
    found = tables(zero_history(loadings, 2000, 5), confidence=0.99)["estimates"].query(f"form == '{form}'")
    assert ((found["low"] - 1e-6 < planted) & (planted < found["high"] + 1e-6)).all()
    assert found["value"].tolist() == pytest.approx(planted, rel=0.2) and found["rms_error"].max() < 0.02


def sabr_source(count, **more):
    """Beta is 0.5, nu 0.4 and rho -0.3. The curve is flat but for a little noise, so its rate is the swap's."""
    days, z = (
        pd.bdate_range(end=ASOF, periods=count + 1, name="date"),
        np.random.default_rng(6).standard_normal((count, 3)),
    )
    alphas, rates = (
        0.03 * np.exp(np.append(0, (0.4 * (-0.3 * z[:, 0] + 0.91**0.5 * z[:, 1])).cumsum()) / 252**0.5),
        [0.06],
    )
    for alpha, shock in zip(alphas, z[:, 0]):
        rates.append(rates[-1] * np.exp(alpha / rates[-1] ** 0.5 * shock / 252**0.5))
    history = pd.DataFrame(np.log1p(rates)[:, None] + 0 * TIMES, days, LABELS)
    history["swaption 1Yx10Y"] = alphas * np.sqrt(rates)
    matrix = pd.DataFrame({"expiry": ["1Y"], "10Y": [history.iloc[-1, -1]]})
    curve = pd.DataFrame({"tenor": LABELS, "zero_rate": history.iloc[-1, 0]})
    market = PAPER | {"curve": {"zero_rates": curve}, "swaptions": {"file": matrix, "type": "normal"}}
    return source(history, market, confidence=0.99, **more)


@pytest.mark.slow
@pytest.mark.parametrize("beta", [None, 0.5])
def test_sabrs_planted_parameters_are_recovered(beta):
    found = run(sabr_source(5000, sabr_beta=beta), "estimate").tables["estimates"].query("form == 'sabr'")
    assert share_within(found, np.array([0.5, 0.4, -0.3])) == 1
    assert (
        (found["high"] - found["low"]).to_numpy()
        < ([0, 0.03, 0.08] if beta else [0.9, 0.06, 0.3]) + np.eye(3)[0] * 1e-9
    ).all()


@pytest.mark.slow
def test_a_short_history_is_said_not_to_tell_beta():
    assert [each["code"] for each in run(sabr_source(100), "estimate").warning_details] == ["beta_undetermined"]


@pytest.mark.slow
def test_the_written_models_run_as_they_are_and_have_the_historys_vols(tmp_path):
    done = command_line("estimate", CONFIGS / "history.yaml", "--out", tmp_path)
    assert done.returncode == 0 and "warning" not in done.stderr
    joint = pd.read_csv(tmp_path / "estimates.csv").query("form == 'schoenmakers_coffey'").set_index("parameter")
    assert joint.value["eta"] == pytest.approx(-np.log(joint.value["long_term"])) and joint.on_bound["eta"]
    swaption = {"type": "swaption", "side": "payer", "expiry": "4Y", "tenor": "1Y", "strike": "atm"}
    table = prices(tmp_path / "estimated.yaml", overrides={"products": {"s": swaption}, "simulation.paths": 8192})
    assert len(table) == 10
    # Its forward has each of these times to fixing for a year. A simple ACT/360 rate moves by about 2% more.
    vols = pd.read_csv(tmp_path / "forward_vols.csv").set_index("start")["vol"]
    expected = 1.022 * np.sqrt(np.mean(vols[[1.0, 2.0, 3.0, 4.0]] ** 2))
    for model, row in table.droplevel("product").iterrows():
        is_historical = model in ("estimated_g2", "estimated_loadings")
        assert row.implied_vol == pytest.approx(
            expected if is_historical else 0.01016, rel=0.03 if is_historical else 0.005
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"estimate": {}}, "there is no history"),
        ({"estimate.window": 5}, "out of range"),
        ({"estimate.times": [1, 3, 2, 5]}, "must rise"),
        ({"estimate.times": [1, 2, 5, 30]}, "the history's pillars at 20Y"),
        ({"estimate.sabr_quote": "swaption 1Yx10Y"}, "no quote"),
        ({"market.asof": "2020-01-02"}, "no day up to market.asof"),
        ({"estimate.history": as_levels(zero_history(means(three_factors), 12))}, "21 are needed"),
        ({"estimate.history": as_levels(zero_history(means(three_factors), 40).iloc[:, :3])}, "3 usable pillars"),
        ({"estimate.history": as_levels(zero_history(means(three_factors), 40) * 500)}, "Set unit"),
    ],
)
def test_wrong_input_is_refused(changes, message):
    with pytest.raises(lmmtool.InputError, match=message):
        run(source(zero_history(means(three_factors), 40)), "estimate", overrides=changes)


@pytest.mark.slow
def test_the_rounding_of_quotes_is_no_vol():
    history = par_history(500, 2)
    exact, rounded = (tables(each, PAR) for each in (history, history.round(4)))
    vols = rounded["forward_vols"]
    assert share_within(vols, exact["forward_vols"]["vol"]) == 1
    assert np.hypot(vols["vol"], vols["rounding"]).iloc[-1] > 1.1 * exact["forward_vols"]["vol"].iloc[-1]
    assert share_within(rounded["components"].head(1), exact["components"]["share"][0], "share_") == 1


def codes(source):
    return [each["code"] for each in run(source, "estimate").warning_details]


@pytest.mark.slow
def test_other_noise_a_gap_and_a_form_that_misses_are_named():
    history = zero_history(means(three_factors))
    noise = 1e-4 * np.random.default_rng(7).standard_normal(history.shape)
    noise[-1] = 0
    assert codes(source(history)) == [] and "history_noisy" in codes(source(history + noise))
    assert codes(source(history.drop(history.index[200:260]))) == ["history_gaps"]
    assert "form_misfit" in codes(source(zero_history(means(three_factors) * (-1.0) ** np.arange(8)[:, None])))


@pytest.mark.slow
def test_the_written_models_reach_a_longer_trade_and_keep_to_their_currency(tmp_path):
    history = par_history(60, 2).iloc[:, :7]
    market = PAR | {"curve": {"quotes": PAR["curve"]["quotes"][:7].assign(quote=history.iloc[-1].to_numpy())}}
    markets = {"USD": market, "GBP": PAR | {"conventions": "GBP-SONIA"}}
    products = {name: swap("swaption", 0.04, 5, 15, currency=name) for name in markets}
    stated = {"version": 1, "markets": markets, "fx": {"GBPUSD": 1.3}, "products": products}
    stated |= {"models": {"own": {"type": "lmm", "volatility": {"type": "constant", "sigma": 0.2}, "factors": 1}}}
    study = lmmtool.load(stated | {"estimate": {"history": as_levels(history) | {"currency": "USD"}}})
    study.estimate(out=tmp_path, report=False)
    assert "history_short" in [each["code"] for each in study.warning_details]
    table = prices(tmp_path / "estimated.yaml", overrides={"simulation.paths": 4096}).reset_index()
    assert table.groupby("product")["model"].count().to_dict() == {"GBP": 1, "USD": 8}
