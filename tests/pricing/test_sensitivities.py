import numpy as np
import pandas as pd
import pytest

from lmmtool.numerics.black import LOGNORMAL
from tests.catalogue import models, products
from tests.helpers import (
    DATA,
    MARKET,
    config,
    dated_market,
    flat_market,
    hull_white,
    lmm,
    market_2015,
    markov,
    prices,
    run,
    swap,
    write,
)

BERMUDAN = swap(strike=0.025, end=8)
COTERMINAL_LMM = lmm({"type": "abcd"}, factors=2, calibrate={"to": ["coterminals"]})


def both_ways(source, command, misses=False):
    fast, bump = (
        run(source, command, misses, overrides={"risk.method": method}).tables[command] for method in ("fast", "bump")
    )
    assert set(fast["method"]) == {"adjoint"}
    assert set(bump["method"]) == {"bump"}
    size = bump[command][:-1].abs().max()
    noise = np.hypot(fast["std_error"].fillna(0), bump["std_error"].fillna(0))
    assert size > 0
    assert ((fast[command] - bump[command]).abs() <= 0.01 * size + 4 * noise).all()
    assert fast[command][:-1].sum() == pytest.approx(fast[command].iloc[-1], abs=0.005 * size)
    return fast


@pytest.mark.parametrize(
    "model",
    [
        markov(strike="deal"),
        markov({"type": "hull_white", "a": 0.05}),
        markov({"type": "gaussian_2f"}),
        markov(marginals="smile", strike="smile", rates="libor"),
        hull_white(),
    ],
)
@pytest.mark.parametrize(
    "product", [BERMUDAN, BERMUDAN | {"type": "bermudan_range_swaption", "strike": 0.015, "lower": 0.01, "upper": 0.04}]
)
def test_lattice_adjoints_agree_with_bumps(model, product):
    both_ways(config(market_2015(), {"m": model}, {"p": product}), "vega")


@pytest.mark.parametrize("model", [markov(strike="deal"), markov(marginals="smile", strike="smile", rates="libor")])
def test_a_swept_lattices_deltas_agree_with_bumps(model):
    both_ways(config(market_2015(), {"m": model}, {"p": BERMUDAN}), "delta")


def test_a_swept_lattices_deltas_on_two_curves_agree_with_bumps():
    product = swap(strike=0.001, start="2022-05-11", end="2028-05-11", notice=10, notional=-1e6)
    both_ways(config(dated_market("eur"), {"m": markov(marginals="normal", strike="deal")}, {"p": product}), "delta")


def test_under_estimated_correlations_every_quote_of_the_triangle_has_vega():
    table = both_ways(config(market_2015(), {"m": markov({"type": "one_step_covariance"})}, {"p": BERMUDAN}), "vega")
    swaptions = table[table["instrument"] == "swaption"]
    assert list(swaptions["vega"] != 0) == list(swaptions["expiry"] + swaptions["tenor"] <= 8)


@pytest.mark.slow
@pytest.mark.parametrize("command", ["vega", "delta"])
@pytest.mark.parametrize(
    ("market", "model", "product", "simulation"),
    [
        (market_2015(), COTERMINAL_LMM, BERMUDAN, {}),
        (
            market_2015(),
            lmm({"type": "piecewise"}, calibrate={"to": ["swaptions"]}),
            swap(strike=0.025, end=5),
            {"measure": "terminal", "scheme": "log_euler"},
        ),
        (market_2015(), models(0.01)["local_vol"], products(0.02, 0.01)["ratchet_cap"], {"steps_per_period": 4}),
        (market_2015(), models(0.01)["mixture"], products(0.02, 0.01)["cancellable_swap"], {"steps_per_period": 8}),
        (
            market_2015(),
            lmm({"type": "constant"}, calibrate={"to": ["caplets"]}),
            products(0.02, 0.007)["barrier_cap"],
            {"paths": 65_536},
        ),
        (
            dated_market("sofr"),
            COTERMINAL_LMM | {"displacement": 0.05},
            products(0.035, 0.01)["cms_cap"] | {"end": 2},
            {"measure": "1Y"},
        ),
    ],
)
def test_pathwise_adjoints_agree_with_bumps(command, market, model, product, simulation):
    both_ways(config(market, {"m": model}, {"p": product}, paths=4096, simulation=simulation), command)


@pytest.mark.slow
@pytest.mark.parametrize("command", ["vega", "delta"])
@pytest.mark.parametrize("smile", [None, "mixture"])
def test_the_adjoint_follows_a_fitted_displacement(command, smile):
    parts = [{"volatility": {"type": "constant", "sigma": sigma}} for sigma in (0.1, 0.2)]
    model = lmm({"type": "constant"}, displacement={"start": 0.02}, calibrate={"to": ["caplets"], "strike": "smile"})
    if smile:
        model = {**model, "volatility": None, "smile": {"type": smile, "components": parts}}
    source = config(dated_market("sofr"), {"m": model}, {"b": swap(strike=0.04, end=2)}, paths=1024)
    fitted = run(source, "calibrate", None).tables["parameters"].query("parameter == 'displacement'")
    assert not fitted["on_bound"].any()
    both_ways(source | {"simulation": {"paths": 1024, "training_paths": 1024, "steps_per_period": 2}}, command, None)


@pytest.mark.slow
@pytest.mark.parametrize("command", ["vega", "delta"])
@pytest.mark.parametrize("name", ["skew", "markov_sabr"])
def test_without_an_adjoint_bumps_one_way_agree_with_bumps_both_ways(name, command):
    model = hull_white(skew=0.3) if name == "skew" else models(0.01)[name]
    source = config(market_2015(), {"m": model}, {"b": swap(strike=0.015, end=4)})
    fast, bump = (run(source, command, overrides={"risk.method": way}).tables[command] for way in ("fast", "bump"))
    assert list(fast[command]) == pytest.approx(list(bump[command]), abs=0.002 * bump[command].abs().max())


@pytest.mark.parametrize(
    "model",
    [
        markov(),
        hull_white(skew=0.3),
        COTERMINAL_LMM,
        models(0.01)["markov_sabr"],
        models(0.01)["stochastic_abcd"] | {"calibrate": {"to": ["coterminals"]}},
    ],
)
def test_total_vega_is_what_a_fresh_run_on_moved_quotes_gives(model):
    def source(vol):
        return config(flat_market(vol=vol), {"m": model}, {"b": swap(end=6)}, paths=65_536)

    row = next(
        run(source(0.2), "vega").tables["vega"].fillna({"std_error": 0}).query("instrument == 'total'").itertuples()
    )
    up, down = (prices(source(vol)).loc["b"] for vol in (0.22, 0.18))
    noise = np.hypot(row.std_error, np.hypot(up.std_error, down.std_error) / 4)
    assert row.vega == pytest.approx((up.price - down.price) / 4, abs=4 * noise + 0.003 * row.vega)


@pytest.mark.parametrize(
    ("model", "method"), [(MARKET, "auto"), (markov(), "auto"), (hull_white(), "auto"), (COTERMINAL_LMM, "analytic")]
)
def test_a_fitted_european_has_its_black_vega_in_its_own_bucket_only(model, method):
    study = run(config(market_2015(), {"m": model}, {"s": swap("swaption", "atm", 3, 8, method=method)}), "vega")
    price, table = (
        next(study.tables["prices"].itertuples()),
        study.tables["vega"].set_index(["instrument", "expiry", "tenor"])["vega"],
    )
    # The LMM's formula is off the quote by the share that makes its simulation right.
    terms = (price.atm_strike, price.atm_strike, 3.0, price.implied_vol)
    assert price.implied_vol == pytest.approx(0.2541, rel=3e-3 if method == "analytic" else 1e-6)
    black = price.price / LOGNORMAL.time_value(*terms) * LOGNORMAL.vega(*terms) / 100 * price.implied_vol / 0.2541
    assert table["swaption", 3, 5] == pytest.approx(black, rel=1e-5)
    assert table.abs().sum() == pytest.approx(2 * black, rel=1e-4)


def test_delta_and_gamma_are_what_a_fresh_run_on_moved_quotes_gives(tmp_path):
    text = (DATA / "illustrative-eur/curve.csv").read_text()
    line = next(line for line in text.split("\n") if line.startswith("EURIBOR6M,swap,5Y"))

    def source(move=0.0):
        moved = text.replace(line, f"EURIBOR6M,swap,5Y,{float(line.split(',')[-1][:-1]) + move / 100}%")
        market = dated_market() | {"curve": {"quotes": write(tmp_path / "q.csv", moved)}}
        return config(
            market,
            {"m": hull_white()},
            {"b": swap(strike=0.001, end=5)},
            scenarios={"up": {"curve": "5bp"}, "down": {"curve": "-5bp"}},
        )

    tables = run(source(), "delta").tables
    up, down = (prices(source(move)).price["b"] for move in (0.5, -0.5))
    assert tables["delta"].query("instrument == 'swap' and tenor == 5")["delta"].item() == pytest.approx(
        up - down, rel=1e-4
    )
    base, up, down = run(source(), "scenarios").tables["scenarios"]["price"]
    assert tables["gamma"]["gamma"].item() == pytest.approx((up - 2 * base + down) / 25, rel=1e-6)


def test_a_trade_struck_at_the_money_keeps_its_strike_under_a_bump():
    table = run(config(flat_market(), {"m": MARKET}, {"s": swap("swap", "atm", 0, 5)}), "delta").tables["delta"]
    assert table["delta"].iloc[-1] == pytest.approx(1e-4 * sum(1.05**-t for t in range(1, 6)), rel=1e-6)


def test_a_caps_vega_falls_on_its_own_quote():
    source = config(
        dated_market(), {"m": MARKET}, {"c": {"type": "cap", "end": 5, "strike": 0.01}}, risk={"by_strike": True}
    )
    source["market"] = {key: value for key, value in source["market"].items() if not key.startswith("swaption")}
    table = run(source, "vega").tables["vega"]
    felt = table[table["vega"].abs() > 1e-6 * table["vega"].max()]
    assert list(felt["instrument"]) == ["cap", "cap_strike", "total"]
    assert list(felt["vega"]) == pytest.approx([felt["vega"].iloc[0]] * 3)
    assert (felt["expiry"].iloc[1], felt["strike"].iloc[1]) == (5, 0.01)


def test_a_sabr_consistent_move_leaves_the_money_alone_and_tilts_the_wings():
    options = {"atm": swap("swaption", "atm", 5, 31), "low": swap("swaption", 0.015, 5, 31, "receiver")}
    parallel, sabr = (
        run(config(market_2015(), {"m": MARKET}, options, risk={"smile_move": move}), "vega")
        .tables["vega"]
        .query("instrument == 'total'")["vega"]
        .to_numpy()
        for move in ("parallel", "sabr")
    )
    assert sabr[0] == parallel[0]
    assert 1.05 < sabr[1] / parallel[1] < 1.5
    moved = {"risk": {"smile_move": "sabr"}, "scenarios": {"up": {"quotes": {"swaption": 1e-6}}}}
    change = run(config(market_2015(), {"m": MARKET}, options, **moved), "scenarios").tables["scenarios"]["change"]
    assert list(1e4 * change[2:]) == pytest.approx(list(sabr), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("dated", [False, True])
def test_the_hedge_traded_beside_the_bermudan_leaves_no_risk(dated):
    market, bermudan = (
        (dated_market("sofr"), swap(strike=0.037, end=5)) if dated else (market_2015(), swap(strike=0.025, end=5))
    )
    trades = {}
    for row in run(config(market, {"m": hull_white()}, {"b": bermudan}), "hedge").tables["hedge"].itertuples():
        if row.instrument == "swaption":
            trades[f"h{row.Index}"] = swap("swaption", row.strike, row.expiry, 5, notional=row.notional)
        elif row.tenor in (1, 2, 3, 4, 5):
            trades[f"h{row.Index}"] = swap("swap", row.strike, 0, row.tenor, notional=row.notional)
    for command, keys in (("vega", ["expiry", "tenor"]), ("delta", ["tenor"])):
        # The hedges trade at the market's prices, whatever the model.
        books = [({"m": hull_white()}, {"b": bermudan}), ({"m": MARKET}, trades)]
        table = pd.concat(run(config(market, *book), command).tables[command] for book in books).dropna(subset=keys)
        assert (
            table.groupby(keys)[command].sum().abs().max() < 0.03 * table[table["product"] == "b"][command].abs().max()
        )


def recalibrated_vega(source, size):
    scenarios = {"up": {"vols": size}, "down": {"vols": -size}}
    _, up, down = run(source | {"scenarios": scenarios}, "scenarios", None).tables["scenarios"]["price"]
    return (up - down) / 2


@pytest.mark.slow
@pytest.mark.parametrize("fitted", ["displacement", "smile"])
def test_vega_follows_a_fit_that_leaves_residuals(fitted):
    if fitted == "displacement":
        market, size, unit, strike = market_2015(), 1e-3, 0.01, 0.02
        model = lmm(
            {"type": "constant"}, displacement={"start": 0.02}, calibrate={"to": ["caplets"], "strike": "smile"}
        )
    else:
        market, size, unit, strike = dated_market("sofr"), 1e-4, 1e-4, 0.045
        smile, how = {"type": "stochastic_abcd", "d": {}}, {"to": ["coterminals"], "strike": "smile"}
        model = lmm({"type": "abcd"}, displacement=0.05, smile=smile, calibrate=how)
    method = "monte_carlo" if fitted == "displacement" else "analytic"
    cap = {"type": "cap", "end": 4, "strike": strike, "method": method}
    source = config(market, {"m": model}, {"c": cap}, end=5, period="1Y")
    total = run(source | {"compare": {"profile": False}}, "compare", None).tables["compare"]["total_vega"][0]
    assert total == pytest.approx(recalibrated_vega(source, size) * unit / size, rel=0.05)


def test_gamma_at_low_lognormal_rates_is_blacks():
    products = {"s": swap("swaption", 0.002)}
    source = config(flat_market(rate=0.002), {"m": lmm(factors=1), "black": MARKET}, products, paths=65_536)
    simulated, black = run(source, "delta").tables["gamma"].itertuples()
    assert abs(simulated.gamma - black.gamma) < 4 * simulated.std_error + 0.02 * black.gamma
