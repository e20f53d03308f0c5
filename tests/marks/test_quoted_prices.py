"""Parameters that are planted in prices, recovered from them, and followed by the Greeks."""

import numpy as np
import pandas as pd
import pytest

import lmmtool
from tests.helpers import (
    MARKET,
    command_line,
    config,
    dated_market,
    flat_market,
    hull_white,
    lmm,
    markov,
    prices,
    run,
    swap,
    write,
)

SIZE = 1e7
TO_PRICES = {"to": ["coterminals", "prices"], "strike": "deal"}
BERMUDANS = {
    f"{start}nc{end}": swap(strike=0.04, start=f"{start}Y", end=f"{end}Y", side="receiver", notional=SIZE)
    for start, end in [(1, 8), (1, 14), (5, 12), (5, 18), (10, 17)]
}
HELD = {"held": swap(strike=0.037, start="3Y", end="13Y", notional=SIZE)}


def market():
    return {
        key: value
        for key, value in dated_market("sofr").items()
        if key in ("asof", "conventions", "curve", "swaptions")
    }


def quoted(folder, source, model, trades, shifts=0.0, **more):
    """The market, with the prices that this model gives."""
    table = pd.json_normalize(list(trades.values())).assign(name=list(trades))
    table["price"] = prices(config(source, {"m": model}, trades, **more)).price[list(trades)].to_numpy() + shifts
    table.to_csv(folder / "prices.csv", index=False)
    return source | {"prices": str(folder / "prices.csv")}


def planted(reversion):
    return hull_white(mean_reversion=reversion, calibrate=TO_PRICES | {"to": ["coterminals"]})


def open_model(reversion=None):
    return hull_white(mean_reversion=reversion, calibrate=TO_PRICES)


def test_mean_reversions_by_expiry_are_recovered(tmp_path):
    # Each trade is priced with a plain number, so the table's lookup is tested too.
    trades = {name: trade | {"model": name.partition("n")[0]} for name, trade in BERMUDANS.items()}
    models = {"1": planted(0.01), "5": planted(0.03), "10": planted(0.06)}
    table = pd.DataFrame(BERMUDANS).T.assign(
        price=prices(config(market(), models, trades)).price.droplevel(0).drop("TOTAL")
    )
    table.rename_axis("name").to_csv(tmp_path / "prices.csv")
    source = market() | {"prices": str(tmp_path / "prices.csv")}
    study = run(config(source, {"m": open_model({"expiries": ["1Y", "5Y", "10Y"]})}, HELD))
    assert list(study.tables["price_parameters"].value) == pytest.approx([0.01, 0.03, 0.06], abs=1e-4)
    assert study.tables["price_residuals"].error_bp.abs().max() < 0.02
    wanted = prices(config(market(), {"m": planted(0.02)}, HELD)).price["held"]
    assert study.tables["prices"].price[0] == pytest.approx(wanted, rel=1e-4)


@pytest.mark.parametrize(
    "table",
    [
        {"until": ["7Y"], "values": [0.01, 0.05]},
        {"expiries": [1, 5], "tenors": [7, 13], "values": [[0, 0.02], [0.04, 0.03]]},
    ],
)
def test_other_tables_are_recovered_and_stored(tmp_path, table):
    source = quoted(tmp_path, market(), planted(table), BERMUDANS)
    study = run(config(source, {"m": open_model({**table, "values": None})}, HELD))
    assert list(study.tables["price_parameters"].value) == pytest.approx(np.ravel(table["values"]), abs=1e-3)
    stored = study._results.configs["calibrated"] | {"market": source}
    assert prices(stored).price["held"] == pytest.approx(study.tables["prices"].price[0], rel=1e-9)


SPREADS = {
    name: {
        "type": "cms_spread_cap",
        "long_tenor": 5,
        "short_tenor": 1,
        "strike": 0.001,
        "start": 1,
        "end": end,
        "notional": SIZE,
    }
    for name, end in (("short", 3), ("long", 5))
}
G2 = {"type": "g2", "a": 0.03, "b": 0.4, "rho": -0.6, "calibrate": {"to": ["coterminals"]}}
CMS = {"cms": {"type": "cms_cap", "cms_tenor": 20, "strike": 0.04, "start": 5, "end": 15, "notional": SIZE}}


@pytest.mark.parametrize(
    "model, key, value, trades, error",
    [
        (lmm({"type": "constant"}, factors=3, calibrate={"to": ["caplets"]}), "correlation.beta", 0.17, SPREADS, 2e-3),
        (G2 | {"sigma": 0.012, "eta": 0.01, "calibrate": None}, "rho", -0.4, SPREADS, 2e-3),
        (markov(marginals="normal"), "driver.a", 0.07, {"b": swap(end=10, notional=SIZE)}, 1e-4),
        (hull_white(), "skew", 0.5, {"s": swap("swaption", 0.08, 3, 8, notional=SIZE)}, 2e-3),
        (
            hull_white(stochastic_vol={}, volatility=0.01, calibrate=None),
            "stochastic_vol.vol_of_vol",
            1.1,
            {"s": swap("swaption", 0.09, 3, 5, notional=10 * SIZE)},
            0.05,
        ),
        (MARKET, "mean_reversion", 0.04, CMS, 1e-4),
    ],
)
def test_each_family_recovers_its_parameter(tmp_path, model, key, value, trades, error):
    def with_key(spec, dotted, new):
        first, _, rest = dotted.partition(".")
        changed = spec | {first: with_key(spec[first], rest, new) if rest else new}
        return {name: part for name, part in changed.items() if part is not None}

    source = quoted(tmp_path, flat_market(), with_key(model, key, value), trades)
    targets = [*(model.get("calibrate") or {}).get("to", []), "prices"]
    study = run(config(source, {"m": with_key(model, key, None) | {"calibrate": {"to": targets}}}, trades))
    (row,) = study.tables["price_parameters"].itertuples()
    assert (row.parameter, row.value) == (key, pytest.approx(value, abs=error))


@pytest.mark.slow
@pytest.mark.parametrize("convention", ["held", "follow"])
@pytest.mark.parametrize("reversion", [None, {"expiries": [1, 5]}])
def test_greeks_agree_with_fresh_fits(tmp_path, convention, reversion):
    shifts = np.array([3e3, -2e3, 4e3, -3e3, 1e3])  # so that the fit leaves residuals
    source = quoted(tmp_path, market(), planted(0.02), BERMUDANS, shifts)
    moves = {"delta": "curve", "vega": "vols", "swaption 5Yx10Y": "swaption 5Yx10Y", "price 5nc18": "price 5nc18"}
    shocks = {f"{name} {side}": {"quotes": {what: side * 2e-5}} for name, what in moves.items() for side in (1, -1)}
    settings = {"scenarios": shocks, "run": {"measures": ["delta", "gamma", "vega", "scenarios"]}}
    source = config(source, {"m": open_model(reversion)}, HELD, risk={"quoted_prices": convention}, **settings)
    tables = run(source, "run").tables
    shocked, vega = tables["scenarios"].set_index("scenario").price, tables["vega"].set_index("factor").vega
    greeks = {"delta": tables["delta"].delta.iloc[-1], "vega": vega.iloc[-1]}
    bend = (shocked["delta 1"] + shocked["delta -1"] - 2 * shocked["base"]) / 0.2**2
    assert tables["gamma"].gamma[0] == pytest.approx(bend, rel=0.02)
    for name in moves:
        wanted = (shocked[f"{name} 1"] - shocked[f"{name} -1"]) / 0.4
        assert greeks.get(name, vega.get(name)) == pytest.approx(wanted, rel=0.02), name


def test_a_trade_that_is_quoted_has_only_that_risk(tmp_path):
    trades = {"long": SPREADS["long"]}
    model = lmm({"type": "constant"}, factors=2, calibrate={"to": ["caplets"]})
    source = quoted(tmp_path, flat_market(), model, trades)
    model |= {"correlation": {"type": "exponential"}, "calibrate": {"to": ["caplets", "prices"]}}
    study = run(config(source, {"m": model}, trades), "vega")
    vega = study.tables["vega"].set_index("instrument").vega
    assert vega["price"] == pytest.approx(1e-4 * SIZE, rel=1e-3) and abs(vega["total"]) < 5
    assert study.tables["prices"].numerical_error[0] >= 0.99 * study.tables["price_residuals"].std_error[0]


@pytest.mark.parametrize(
    "model, key, trades",
    [
        (hull_white(), "mean_reversion", {"b": swap(end=10)}),
        (hull_white(skew=0.3), "mean_reversion", {"b": swap(end=10)}),
        (markov(), "driver.a", {"b": swap(end=10)}),
        (G2 | {"sigma": 0.012, "eta": 0.01, "calibrate": None}, "rho", {"b": swap(end=6)}),
        (lmm(correlation={"type": "exponential", "beta": 0.2, "long_term": 0.3}), "correlation.long_term", SPREADS),
        (lmm({"type": "constant"}, factors=3, calibrate={"to": ["coterminals"]}), "correlation.beta", SPREADS),
    ],
)
def test_a_held_parameter_has_the_slope_of_its_price(model, key, trades):
    source, name = config(flat_market(), {"m": model}, trades, paths=32_768), next(iter(trades))
    study = run(source, "vega", products=[name])
    row = study.tables["parameter_risk"].set_index("parameter").fillna(0).loc[key]
    value = study.tables["parameters"].set_index("parameter").value[key]
    up, down = (
        prices(source, products=[name], overrides={f"models.m.{key}": value + side * row.per / 2}).price[name]
        for side in (1, -1)
    )
    assert row.source == "held" and row.risk == pytest.approx(up - down, abs=0.02 * abs(up - down) + 4 * row.std_error)


def test_a_cell_without_quotes_is_named_and_a_price_out_of_reach_is_a_miss(tmp_path):
    source = quoted(tmp_path, market(), planted(0.02), BERMUDANS)
    study = run(config(source, {"m": open_model({"expiries": [1, 10, 20]})}, HELD))
    assert any("do not determine mean_reversion expiry 20Y." in text for text in study.warnings)
    assert study.tables["price_parameters"].value[2] == pytest.approx(0.02, abs=2e-4)
    source = quoted(tmp_path, market(), planted(0.02), BERMUDANS, np.array([0, 0, 2e5, 0, 0]))
    assert "'5nc12' has" in run(config(source, {"m": open_model()}, HELD), misses=True).misses[0]


def test_theta_holds_the_parameters_and_explain_gives_their_move_to_the_prices(tmp_path):
    (tmp_path / "later").mkdir()
    old, new = (
        quoted(folder, market(), planted(a), BERMUDANS) for folder, a in ((tmp_path, 0.02), (tmp_path / "later", 0.025))
    )
    before, after = (lmmtool.load(config(source, {"m": open_model()}, HELD)) for source in (old, new))
    parts = after.explain(before).set_index("part")
    low, high = (run(config(market(), {"m": planted(a)}, HELD), "theta").tables for a in (0.02, 0.025))
    wanted = high["prices"].price[0] - low["prices"].price[0]
    assert [parts.amount["prices"], parts.amount["total"]] == pytest.approx([wanted] * 2, rel=1e-3)
    assert parts.predicted["prices"] == pytest.approx(wanted, rel=0.02)
    assert before.theta().theta[0] == pytest.approx(low["theta"].theta[0], rel=1e-3)


def test_a_history_without_prices_lets_them_follow(tmp_path):
    source = quoted(tmp_path, market(), planted(0.02), BERMUDANS)
    (tmp_path / "moves.csv").write_text("day,curve,vols\na,-12bp,2bp\nb,9bp,-3bp\n")
    var = {"history": str(tmp_path / "moves.csv"), "confidence": 0.5}
    fitted, plain = (
        run(config(each, {"m": model}, HELD, var=var), "var").tables["var"].value_at_risk[0]
        for each, model in ((source, open_model()), (market(), planted(0.02)))
    )
    assert fitted == pytest.approx(plain, rel=1e-3)


def test_a_one_factor_model_leaves_out_spreads(tmp_path):
    source = quoted(tmp_path, flat_market(), hull_white(), SPREADS | {"b": swap(end=10, notional=SIZE)})
    study = run(
        config(source, {"m": hull_white(mean_reversion=None, calibrate={"to": ["coterminals", "prices"]})}), "calibrate"
    )
    assert list(study.tables["price_residuals"].dropna(subset="left_out").quote) == ["short", "long"]
    assert study.tables["price_parameters"].value[0] == pytest.approx(0.05, abs=1e-4)


@pytest.mark.parametrize(
    "columns, cells, words",
    [
        ("price", "", "line 2: it has no price"),
        ("bid,ask", "3,2", "the bid being the lower"),
        ("price,bid,ask", "0.5,0.01,0.02", "not between"),
        ("price", "5000000", "does not suit its notional"),
        ("price,model", "0.01,other", "no model 'other'"),
        ("bid,ask", "x,2", "bid: 'x' is not an amount"),
    ],
)
def test_a_faulty_quote_is_named(tmp_path, columns, cells, words):
    (tmp_path / "prices.csv").write_text(
        f"name,type,side,start,end,strike,{columns}\nq,bermudan_swaption,payer,1Y,5Y,4%,{cells}\n"
    )
    with pytest.raises(lmmtool.InputError, match=words):
        lmmtool.load(config(market() | {"prices": str(tmp_path / "prices.csv")}, {"m": open_model()}, HELD))


@pytest.mark.slow
def test_a_night_with_quoted_prices_is_written_and_reported(tmp_path):
    source = config(
        quoted(tmp_path, market(), planted(0.02), BERMUDANS), products={"held": HELD["held"] | {"model": "auto"}}
    )
    old = write(tmp_path / "old.yaml", source)
    source["market"] |= {"asof": "2026-03-18"}
    done = command_line("run", write(tmp_path / "new.yaml", source), "--previous", old, "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert all(title in page for title in ("Models chosen", "Fit to quoted prices", "Risk to parameters"))
    parts = pd.read_csv(tmp_path / "out" / "explain.csv").query("product == 'held'").set_index("part").amount
    assert parts.drop("total").sum() == pytest.approx(parts["total"]) and parts["prices"]
    again = prices(tmp_path / "out" / "calibrated.yaml").price.iloc[0]
    assert again == pytest.approx(pd.read_csv(tmp_path / "out" / "prices.csv").price[0], rel=1e-9)


def test_gamma_under_held_prices_is_per_bp_squared_whatever_its_bump(tmp_path):
    """A simulation's bump is wide. The model is fitted to this European at any mean reversion, so Black's holds."""
    source = quoted(tmp_path, flat_market(), planted(0.02), {"b": swap(end=6, notional=SIZE)})
    trade = swap("swaption", 0.05, 2, 5, notional=SIZE)
    model = hull_white(mean_reversion=None, calibrate=TO_PRICES | {"price_tolerance": 0.01})
    settings = {"risk": {"quoted_prices": "held"}, "run": {"measures": ["gamma"]}}
    tables = run(config(source, {"m": model}, {"t": trade | {"method": "monte_carlo"}}, **settings), "run").tables
    up, middle, down = (
        prices(config(flat_market(0.05 + move), {"m": MARKET}, {"t": trade})).price["t"]
        for move in (0.0025, 0, -0.0025)
    )
    row = tables["gamma"].iloc[0]
    assert (row.bump_bp, tables["risk_plans"].refit[0]) == (25, "cold_start")
    assert row.gamma == pytest.approx((up + down - 2 * middle) / 25**2, abs=4 * row.std_error)
