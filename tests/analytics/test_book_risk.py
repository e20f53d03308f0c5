"""A book's risk: marks and totals, its hedge, theta, the explain, value at risk and reserves."""

import re
from datetime import date

import numpy as np
import pytest

import lmmtool
from lmmtool import InputError
from lmmtool.app.commands import COMMANDS
from lmmtool.app.execution import Loaded, execute
from lmmtool.config.load import read_config
from lmmtool.report.files import csv_bytes
from tests.helpers import (
    DATA,
    MARKET,
    config,
    dated_market,
    flat_market,
    hull_white,
    markov,
    prices,
    run,
    swap,
    write,
)
from tests.products.quantlib_market import ASOF, HULL_WHITE, curve, market, theirs

TRADES = """name,type,side,strike,start,end,notional,book,model
berm,bermudan_swaption,receiver,3.8%,2027-04-14,2033-04-14,50000000,exotics,hw
short,swaption,payer,4%,2028-06-15,2032-06-15,-30000000,exotics,
cap,cap,,4%,2026-06-15,2029-06-15,40000000,flow,quotes
swap,swap,payer,3.7%,2026-05-12,2030-05-12,20000000,flow,quotes
"""
MODELS = {"hw": hull_white(calibrate={"to": ["coterminals"], "strike": "deal"}), "quotes": MARKET}


@pytest.fixture
def book(tmp_path):
    return config(dated_market("sofr"), MODELS, portfolio=write(tmp_path / "trades.csv", TRADES))


def test_each_trade_is_priced_under_its_mark_and_totals_cross_the_models(book):
    study = run(book)
    price = study.tables["prices"].set_index(["model", "product"])["price"]
    alone = prices(book, models=["hw"]).price
    assert list(price["hw"].index) == ["berm", "short", "TOTAL"]
    exotics, flow = alone["berm"] + alone["short"], price["quotes", "cap"] + alone["swap"]
    assert price["marked", "TOTAL"] == pytest.approx(exotics + flow, rel=1e-12)
    groups = study.tables["totals"].query("model == 'marked' and by == 'book'").set_index("group")["value"]
    assert dict(groups) == pytest.approx({"exotics": exotics, "flow": flow}, rel=1e-12)


def test_a_parallel_move_leaves_basis_spreads_alone(tmp_path):
    rows = [f"ESTR,ois,{t}Y,2%,\nEURIBOR6M,basis,{t}Y,20bp,ESTR\n" for t in (2, 5, 10)]
    quotes = write(tmp_path / "q.csv", "curve,instrument,tenor,quote,against\n" + "".join(rows))
    dated = {"asof": "2026-03-17", "conventions": "EUR-EURIBOR-6M", "curve": {"quotes": quotes}}
    scenarios = {"up": {"curve": 5e-4}, "down": {"curve": -5e-4}}
    source = config(dated, {"m": MARKET}, {"s": swap("swap", "atm", 0, 10)}, scenarios=scenarios)
    tables, (_, up, down) = run(source, "delta").tables, run(source, "scenarios").tables["scenarios"]["change"]
    assert tables["delta"]["delta"].iloc[-1] == pytest.approx((up - down) / 10, rel=1e-4)
    assert tables["gamma"]["gamma"].item() == pytest.approx((up + down) / 25, rel=1e-9)


@pytest.mark.slow
def test_a_scenario_by_pillar_or_vol_bucket_is_its_delta_or_vega(book):
    moves = {"5Y": "SOFR ois 5Y", "2Yx5Y": "swaption 2Yx5Y", "cap 3Y": "cap 3Y"}
    book["scenarios"] = {name: {"quotes": {text: "0.01bp"}} for text, name in moves.items()}
    change = run(book, "scenarios").tables["scenarios"].query("model == 'marked'").set_index("scenario")["change"]
    tables = run(book, "hedge").tables
    for name in moves.values():
        risk = "delta" if "ois" in name else "vega"
        slope = tables[risk].query("model == 'marked'").set_index("factor")[risk][name]
        assert 100 * change[name] == pytest.approx(slope, rel=1e-3)
    with pytest.raises(InputError, match="has no quote '55Y'"):
        run(book | {"scenarios": {"s": {"quotes": {"55Y": 1e-4}}}}, "scenarios")


def test_a_trade_that_fails_in_a_scenario_is_no_loss(tmp_path):
    trades = "name,type,side,strike,start,end\nfine,swap,payer,4%,1,5\nfragile,swaption,payer,4%,1,5\n"
    source = config(flat_market(0.01), {"m": MODELS["hw"]}, portfolio=write(tmp_path / "t.csv", trades))
    table = run(source | {"scenarios": {"negative": {"curve": -0.02}}}, "scenarios", misses=True).tables["scenarios"]
    change = table.query("scenario == 'negative'").set_index("product")["change"]
    assert dict(change) == {"fine": change["fine"], "TOTAL": change["fine"]}


@pytest.mark.slow
def test_vegas_by_strike_leave_the_hedge_as_it_is():
    source = config(dated_market("sofr"), {"m": MODELS["hw"]}, {"b": swap(strike=0.045, end=3)})
    usual, by_strike = (run(source, "hedge", overrides={"risk.by_strike": flag}).tables for flag in (False, True))
    assert list(by_strike["hedge"]["notional"]) == pytest.approx(list(usual["hedge"]["notional"]), abs=1e-5)
    left = usual["hedge_residuals"].set_index("risk").loc["delta"]
    assert 0 < left.after < 1e-6 * left.before


def history(folder, source, days):
    names = run(source, "bootstrap").tables["factors"].query("parent.isna()")["factor"]
    sizes = np.where(names.str.contains("ois"), 10, 1) * np.random.default_rng(1).standard_normal((days, 1))
    moves = sizes * np.random.default_rng(2).uniform(0.8, 1.2, sizes.shape)
    rows = [
        ",".join(["day", *names]),
        *(",".join([f"day {n}", *map(str, row.round(3))]) for n, row in enumerate(moves)),
    ]
    return {"history": {"file": write(folder / "moves.csv", "\n".join(rows)), "unit": "bp"}, "confidence": 0.75}


@pytest.mark.slow
def test_the_books_hedge_read_back_takes_out_its_risk(book, tmp_path):
    tables = (study := run(book, "hedge")).tables
    (tmp_path / "hedge.csv").write_bytes(csv_bytes(study._results.stored["book_hedge"]))
    both = book | {"portfolio": [book["portfolio"], str(tmp_path / "hedge.csv")]}
    left = tables["hedge_residuals"].query("product == 'TOTAL'").set_index("risk")
    vegas = run(both, "vega").tables["vega"].query("model == 'marked' and instrument != 'total'")["vega"]
    assert vegas.abs().sum() == pytest.approx(left.after["vega"], rel=1e-3)
    assert (left.after < 0.05 * left.before).all()
    var = {"var": history(tmp_path, book, 8)}
    before, after = (run(each | var, "var").tables["pnl"].query("model == 'marked'")["change"] for each in (book, both))
    assert after.var() < 0.05 * before.var()


def test_value_at_risk_is_the_tail_of_the_days_changes(book, tmp_path):
    book["var"] = history(tmp_path, book, 8)
    tables = run(book, "var").tables
    losses = sorted(-tables["pnl"].query("model == 'marked'")["change"])
    row = tables["var"].set_index(["model", "product"]).loc["marked", "TOTAL"]
    assert (row.value_at_risk, row.expected_shortfall) == pytest.approx((losses[-2], np.mean(losses[-2:])))
    by_greeks = run(book, "var", overrides={"var.method": "greeks"}).tables["pnl"]["change"]
    assert np.abs(by_greeks - tables["pnl"]["change"]).max() < 0.02 * max(losses)


def test_under_its_forwards_a_swap_earns_the_overnight_rate(tmp_path):
    products = {
        "paying": swap("swap", 0.03, "2025-03-20", "2029-03-20", payment_lag=0),
        "by periods": swap("swap", 0.03, 0, 3),
        "ending": {"type": "zero_bond", "end": "2026-03-19"},
    }
    tables = run(config(market(tmp_path), {"m": HULL_WHITE}, products, risk={"horizon": 5}), "theta").tables
    growth = 1 / curve().discount(theirs(date(2026, 3, 24)))
    theta, price = tables["theta"].set_index("product"), tables["prices"].set_index("product")["price"]
    reinvested = theta.cash * (growth * curve().discount(theirs(date(2026, 3, 20))) - 1)
    assert list((theta.carry + reinvested)[:2]) == pytest.approx(list(price[:2] * (growth - 1)), rel=1e-6)
    assert (theta.cash["ending"], theta.theta["ending"]) == pytest.approx((1, 1 - price["ending"]))


def test_an_option_that_expires_within_the_horizon_is_exercised_if_that_pays(tmp_path):
    terms = {"start": None, "end": None, "expiry": "2026-03-18", "tenor": 2}
    products = {f"{side}": swap("swaption", 0.01, side=side, **terms) for side in ("payer", "receiver")}
    tables = run(config(market(tmp_path), {"m": HULL_WHITE}, products, risk={"horizon": 3}), "theta").tables
    growth = 1 / curve().discount(theirs(date(2026, 3, 20)))
    assert list(tables["theta"]["carry"]) == pytest.approx(list(tables["prices"]["price"] * (growth - 1)), abs=1e-9)


def test_a_scenario_on_a_later_day_implies_the_fixings_that_it_passes(tmp_path):
    scenarios = {"later": {"set": {"market.asof": "2026-03-24"}}}
    source = config(market(tmp_path), {"m": MARKET}, {"s": swap("swap", 0.03, "2026-01-20", "2029-01-20")})
    change = run(source | {"scenarios": scenarios}, "scenarios").tables["scenarios"]["change"][1]
    assert change == pytest.approx(run(source | {"risk": {"horizon": 5}}, "theta").tables["theta"]["theta"][0])


def explained(old, new):
    table = lmmtool.load(new).explain(lmmtool.load(old))
    return table.set_index(["model", "product", "part"]).sort_index()


@pytest.mark.slow
def test_the_explain_puts_each_change_where_it_belongs(book, tmp_path):
    quotes = (DATA / "illustrative-sofr/curve.csv").read_text()
    higher = re.sub(r"([\d.]+)%", lambda match: f"{float(match[1]) + 0.05}%", quotes)
    steps = {
        "time": {"market": book["market"] | {"asof": "2026-03-18"}},
        "curve": {"market": book["market"] | {"curve": {"quotes": write(tmp_path / "c.csv", higher)}}},
        "model": {"models": MODELS | {"hw": MODELS["hw"] | {"mean_reversion": 0.02}}},
        "trades": {
            "portfolio": write(tmp_path / "more.csv", TRADES.replace("swap,swap", "new,swap").replace("3.7%", "3%"))
        },
    }
    start = prices(book).price["marked", "TOTAL"]
    for part, change in steps.items():
        total = explained(book, book | change).loc["marked", "TOTAL"]
        moved = prices(book | change).price["marked", "TOTAL"] - start
        assert dict(total.amount) == pytest.approx(
            dict.fromkeys(total.index, 0.0) | {part: moved, "total": moved}, abs=1e-3
        )
        assert abs(total.unexplained["total"]) < 0.02 * abs(moved)


def test_the_explain_of_a_coupon_that_is_paid_on_a_surprising_fixing(tmp_path):
    old = config(market(tmp_path), {"m": MARKET}, {"s": swap("swap", 0.03, "2025-03-18", "2028-03-18", payment_lag=0)})
    flows = run(old, "cashflows").tables["cashflows"].query("payment_date == '2026-03-18'").set_index("leg")["amount"]
    past = write(tmp_path / "new.csv", (tmp_path / "fixings.csv").read_text() + f"{ASOF},0.05\n")
    amount = explained(old, old | {"market": old["market"] | {"asof": "2026-03-18", "fixings": past}}).amount["m", "s"]
    night = 1 / curve().discount(theirs(date(2026, 3, 18)))
    surprise = (1 + flows["floating"]) * ((1 + 0.05 / 360) / night - 1)
    assert (amount["fixings"], amount["cash"]) == pytest.approx((surprise, -flows.sum() - surprise), rel=1e-9)
    assert amount.drop("total").sum() == pytest.approx(amount["total"], abs=1e-15)


def test_the_explain_of_a_week_in_which_trades_mature_leave_change_marks_and_are_not_called(tmp_path):
    header = "name,type,side,strike,start,end,model,book\n"
    stays = (
        "ends,swap,payer,3%,2025-03-18,2026-03-18,quotes,a\nb,bermudan_swaption,payer,1%,2026-03-23,2029-03-23,hw,b\n"
    )
    rows = "leaves,swap,payer,3%,2026-06-18,2028-06-18,quotes,a\nmoves,swap,payer,2%,2026-06-18,2029-06-18,quotes,b\n"
    old = config(market(tmp_path), {"quotes": MARKET, "hw": HULL_WHITE}, {})
    old["portfolio"] = write(tmp_path / "old.csv", header + stays + rows)
    week = "".join(f"2026-03-{day},0.04\n" for day in (17, 18, 19, 20, 23))
    past = write(tmp_path / "past.csv", (tmp_path / "fixings.csv").read_text() + week)
    moved = rows.split("\n")[1].replace("quotes", "hw")
    new = old | {"market": old["market"] | {"asof": "2026-03-24", "fixings": past}}
    new["portfolio"] = write(tmp_path / "new.csv", header + stays + moved)
    results = execute(Loaded.of(read_config(new, {})), COMMANDS["explain"], Loaded.of(read_config(old, {})))
    assert results.notes.misses == []
    amount = results.tables["explain"].set_index(["product", "part", "model"]).sort_index().amount
    before, after = prices(old).price, prices(new, misses=True).price
    change = after["marked", "TOTAL"] - before["marked", "TOTAL"]
    totals = results.tables["totals"].query("measure == 'change' and model == 'marked'").fillna({"by": ""})
    assert amount["TOTAL", "total", "marked"] == pytest.approx(change)
    assert dict(totals.groupby("by").value.sum()) == pytest.approx({"": change, "book": change})
    assert amount["ends", "cash", "quotes"] == pytest.approx(-before["quotes", "ends"], rel=0.01)
    missed = results.tables["daily_pnl"].set_index("product").exercise["b"]  # a year of 4% for 1%
    assert (amount["b", "trades", "hw"], amount["b", "cash", "hw"]) == pytest.approx((missed, 0), abs=1e-12)
    assert missed == pytest.approx(-0.03, rel=0.05)


def test_a_book_without_vega_is_hedged_without_options(tmp_path):
    trades = "name,type,side,strike,start,end\ns,swap,payer,3%,1Y,5Y\nb,swaption,payer,-9%,1Y,5Y\n"
    source = config(dated_market("sofr"), {"hw": hull_white()}, {}) | {"portfolio": write(tmp_path / "t.csv", trades)}
    assert set(run(source, "hedge").tables["book_hedge"]["type"]) == {"swap"}


def test_a_trades_hedge_says_why_it_leaves_the_vega():
    market = {key: value for key, value in dated_market("sofr").items() if not key.startswith("swaption")}
    study = run(config(market, {"m": {"type": "market"}}, {"c": {"type": "cap", "end": 3, "strike": 0.04}}), "hedge")
    left = study.tables["hedge_residuals"].set_index("risk").loc["vega"]
    assert left.after == left.before > 0
    assert sum("leaves all its vega" in text for text in study.warnings) == 1


def test_a_reserve_is_over_the_models_that_fit():
    models = {"mark": hull_white(), "markov": markov(), "off": hull_white(volatility={"max": 0.005})}
    more = {"sweeps": {"models.mark.mean_reversion": [0.0]}, "risk": {"reserve_confidence": 1}}
    source = config(flat_market(vol=0.25), models, {"long": swap(), "short": swap(notional=-1)}, paths=1024, **more)
    table = run(source, "reserve").tables["reserve"].set_index("product")
    fitting = [prices(source, models=[name]).price["long"] for name in ("mark", "markov")]
    fitting.append(prices(source, models=["mark"], overrides={"models.mark.mean_reversion": 0}).price["long"])
    assert (table.low["long"], table.high["long"], table.left_out["long"]) == (min(fitting), max(fitting), "off")
    assert list(table.reserve) == pytest.approx([fitting[0] - min(fitting), max(fitting) - fitting[0], 0], abs=1e-15)
    assert table.unnetted_reserve["TOTAL"] == pytest.approx(max(fitting) - min(fitting))
