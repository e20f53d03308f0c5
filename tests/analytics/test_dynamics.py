"""What a model says of later days' vols."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.stats import norm

from lmmtool import InputError
from lmmtool.pricing.future_vols import quantiles_of
from tests import catalogue
from tests.helpers import (
    ABCD,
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


def tables(model, market=None, end=8, products=None, **dynamics):
    source = config(market or flat_market(), {"m": model}, products, end=end, dynamics={"tenors": []} | dynamics)
    return run(source, "dynamics", None).tables


def near(rows, expected, bias=0.0):
    """The errors come from eight scrambles, so five of them stand for four."""
    assert len(rows) and (np.abs(rows.vol - expected) <= 5 * rows.std_error + bias * np.abs(expected)).all()


def black(forward, strike, deviation):
    d = np.log(forward / strike) / deviation + deviation / 2
    return forward * norm.cdf(d) - strike * norm.cdf(d - deviation)


def black_vol(price, forward, strike, time):
    return brentq(lambda vol: black(forward, strike, vol * time**0.5) - price, 1e-4, 5)


def abcd_vol(nearest, furthest):
    a, b, c, d = (ABCD[key] for key in "abcd")
    return (quad(lambda u: ((a + b * u) * np.exp(-c * u) + d) ** 2, nearest, furthest)[0] / (furthest - nearest)) ** 0.5


def test_an_abcd_model_has_the_closed_form_on_every_day_in_every_state():
    multipliers = np.linspace(1.3, 0.7, 7)
    found = tables(lmm(ABCD, multipliers=multipliers.tolist()), times=[1, 4], path_expiry=6)
    smiles, paths = found["future_smiles"], found["vol_paths"]
    shape = smiles.expiry.map(lambda expiry: abcd_vol(0, expiry))
    near(smiles, shape * multipliers[(smiles.time + smiles.expiry).round().astype(int) - 1], 1e-3)
    today = shape * multipliers[smiles.expiry.round().astype(int) - 1]
    assert (np.abs(smiles.today_vol - today) < 5 * smiles.today_std_error + 1e-4).all()
    near(paths, multipliers[5] * paths.time.map(lambda time: abcd_vol(5 - time, 6 - time)), 1e-3)
    assert len(paths) == 8 * 6 and (found["future_vols"].market_vol == 0.2).all()


HO_LEE = {
    "lmm": lmm({"type": "constant", "sigma": 0.01 * 1.12 / 1.11}, displacement=0.99, factors=1),  # nearly
    "quasi_gaussian": {"type": "quasi_gaussian", "mean_reversion": 0, "skew": 0, "volatility": 0.01},
    "markov_functional": {
        "type": "markov_functional",
        "rates": "libor",
        "driver": {"type": "mean_reversion", "a": 0},
        "marginals": {"type": "displaced", "shift": 1, "vols": 0.01},
    },
}


@pytest.mark.parametrize("family", HO_LEE)
def test_ho_lees_quantiles_are_risk_neutral(family):
    """1 + L is lognormal. Its log's drift to year 10 is 60 sigma^2; in the terminal measure it would be -185."""
    smiles = tables(HO_LEE[family], flat_market(0.12), 30, times=10, expiries=1, moneyness=[-1, 1], paths=2048)[
        "future_smiles"
    ]

    def vol(row):
        rate = 1.12 * np.exp(60e-4 - 0.01 * 10**0.5 * norm.ppf(row["quantile"])) - 1
        strike = rate * np.exp(row.moneyness * black_vol(black(1 + rate, 1 + rate, 0.01), rate, rate, 1))
        return black_vol(black(1 + rate, 1 + strike, 0.01), rate, strike, 1)

    near(smiles, smiles.apply(vol, axis=1), 2e-3)
    assert (smiles.std_error < 0.01 * smiles.vol).all()


def test_weights_turn_drawn_states_into_risk_neutral_ones():
    draws, levels = norm.ppf((np.arange(4096) + 0.5) / 4096)[None], [0.05, 0.5, 0.9]
    assert quantiles_of(draws, np.exp(0.3 * draws), levels)[:, 0] == pytest.approx(0.3 + norm.ppf(levels), abs=1e-3)


@pytest.mark.slow
def test_a_stochastic_vols_quantiles_are_those_of_a_plain_simulation():
    shape = {"type": "abcd", "a": 0, "b": 0, "c": 1, "d": 0.2}
    model = lmm(shape, factors=1, smile={"type": "stochastic_abcd", "d": {"vol": 0.3, "speed": 0.5}})
    rows = tables(model, end=6, times=2, expiries=2, paths=4096)["future_vols"]
    noise, times = np.random.default_rng(1).standard_normal((100, 20_000)), (np.arange(100) + 0.5) / 50
    kernel = np.tril(np.exp(-0.5 * (times[:, None] - times)), -1) + np.eye(100) / 2**0.5
    moves = 0.3 * kernel @ np.hstack([noise, -noise]) / 50**0.5

    def vol(level):
        start = 0.3 * (1 - np.exp(-2)) ** 0.5 * norm.ppf(level)
        variance = 2 * np.mean((0.2 * np.exp(start * np.exp(-0.5 * times)[:, None] + moves)) ** 2, axis=0)
        return black_vol(black(1, 1, variance**0.5).mean(), 1, 1, 2)

    near(rows, rows["quantile"].map(vol), 4e-3)


def test_a_swap_market_models_coterminal_keeps_its_vol():
    found = tables(lmm(rates="swap"), times=2, expiries=3, tenors=3, path_expiry=5, path_tenor=3)
    near(found["future_smiles"].query("instrument == 'swaption'"), 0.2, 1e-3)
    near(found["vol_paths"], 0.2, 1e-3)


MODELS = {name: model for name, model in catalogue.models(0.02).items() if name != "market"}


@pytest.mark.parametrize("name", MODELS)
def test_every_models_vols_of_today_are_its_own_prices(name):
    """The European is priced by the model's formula or lattice, where it has one."""
    products = {"p": swap("swaption", "atm", 2, 6)}
    dynamics = {"times": 1, "expiries": 2, "tenors": 4, "moneyness": 0, "inner_paths": 256, "path_expiry": 2}
    source = config(flat_market(), {"m": MODELS[name]}, products, end=7, paths=32_768, dynamics=dynamics)
    rows = run(source, "dynamics", None).tables["future_vols"].query("instrument == 'swaption'")
    priced = run(source, misses=None).tables["prices"].iloc[0]
    assert rows.today_vol.iloc[0] == pytest.approx(priced.implied_vol, abs=5 * rows.today_std_error.iloc[0] + 1e-3)
    assert rows.vol.is_monotonic_increasing and rows.vol.iloc[0] < priced.implied_vol * 1.1 < rows.vol.iloc[-1] * 1.25


@pytest.mark.parametrize("name", ["eur", "sofr"])
def test_on_a_dated_market_hull_white_keeps_a_normal_vol(name):
    model = {"type": "quasi_gaussian", "mean_reversion": 0.05, "skew": 0, "volatility": 0.008}
    rows = tables(model, dated_market(name), 12, times=[2, 5], expiries=3, tenors=2)["future_vols"]
    rows = rows.query("instrument == 'swaption' and quantile == 0.5")
    assert (rows.vol_type == "normal").all() and rows.date.str[:4].astype(int).diff().iloc[1] == 3
    closed = 0.008 * (1 - np.exp(-0.1)) / 0.1 * ((1 - np.exp(-0.3)) / 0.3) ** 0.5
    near(rows, closed, 0.04)  # which leaves out the day count and the rate's level
    assert (np.abs(rows.vol / rows.today_vol - 1) < 0.01).all()


def codes(source):
    return {each["code"] for each in run(source, "dynamics", None).warning_details}


def test_what_cannot_be_shown_is_said():
    small = {"times": 2, "inner_paths": 256}
    assert "dynamics_off_grid" in codes(
        config(flat_market(), {"m": lmm()}, end=5, dynamics=small | {"expiries": [1, 9]})
    )
    assert "no_dynamics" in codes(config(flat_market(), {"m": lmm(), "q": MARKET}, end=5, dynamics=small))
    source = config(flat_market(0.01), {"m": hull_white(volatility=0.01, calibrate=None)}, end=5, dynamics=small)
    study = run(source, "dynamics")
    assert "future_vol_undefined" in {each["code"] for each in study.warning_details}
    assert study.tables["future_vols"].groupby("quantile").vol.count().gt(0).tolist() == [True] * 3 + [False] * 2


@pytest.mark.parametrize(
    ("models", "dynamics", "message"),
    [
        ({"q": MARKET}, {}, "no model has dynamics"),
        ({"m": lmm()}, {"times": 20}, "Extend tenor.end"),
        ({"m": lmm()}, {"paths": 1000}, "Give 1024"),
        ({"m": lmm()}, {"quantiles": 0.001}, "Set paths to 16384"),
        ({"m": lmm()}, {"shift": 0.01}, "vol_type: lognormal"),
    ],
)
def test_bad_input_is_refused(models, dynamics, message):
    with pytest.raises(InputError, match=message):
        run(config(flat_market(), models, end=5, dynamics=dynamics), "dynamics")


@pytest.mark.slow
def test_the_command_charts_it_and_threads_change_nothing(tmp_path):
    source = write(tmp_path / "c.yaml", config(flat_market(), {"m": {"type": "auto"}}, {"b": swap(end=7)}))
    for threads in (1, 2):
        done = command_line("dynamics", source, "--out", tmp_path / str(threads), "--threads", threads)
        assert done.returncode == 0 and "ATM vols on later days" in done.stdout
    for name in ("future_vols", "future_smiles", "vol_paths"):
        pd.testing.assert_frame_equal(
            *(pd.read_csv(tmp_path / each / f"{name}.csv") for each in "12"), check_exact=True
        )
        assert (tmp_path / "1" / "charts" / f"{name}.png").exists()
    assert ">Dynamics<" in (tmp_path / "1" / "report.html").read_text("utf-8")
