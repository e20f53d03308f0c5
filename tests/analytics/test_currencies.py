"""A book in several currencies, against each currency by itself and sums made by hand."""

import copy

import numpy as np
import pandas as pd
import pytest
import yaml

import lmmtool
from tests.helpers import CONFIGS, MARKET, command_line, lmm, run, write

TODAY, TOMORROW = {"EURUSD": 1.08, "GBPUSD": 1.27}, {"EURUSD": 1.1, "GBPUSD": 1.25}
CURRENCIES = ("USD", "EUR", "GBP")


def rates(spots):
    return {"USD": 1.0, "EUR": spots["EURUSD"], "GBP": spots["GBPUSD"]}


def example(**more):
    text = (CONFIGS / "currencies.yaml").read_text().replace("../", f"{CONFIGS.parent}/")
    return (
        yaml.safe_load(text.replace("2026-03-17", "'2026-03-17'"))
        | {"portfolio": str(CONFIGS / "currencies.csv")}
        | more
    )


def next_day(folder):
    source = example(fx=TOMORROW)
    for n, (currency, market) in enumerate(source["markets"].items()):
        quotes = pd.read_csv(market["curve"]["quotes"], comment="#")
        quotes["quote"] = quotes["quote"].str.rstrip("%").astype(float) / 100 + (3, -5, 8)[n] * 1e-4
        market |= {
            "asof": "2026-03-18",
            "curve": {"quotes": write(folder / f"{currency}.csv", quotes.to_csv(index=False))},
        }
    source["markets"]["EUR"]["fixings"] = write(folder / "euribor.csv", "date,rate\n2026-03-17,2.14%\n")
    return source


def alone(source, currency, folder):
    trades = pd.read_csv(source["portfolio"], comment="#", dtype=str)
    own = write(folder / f"{currency}-trades.csv", trades[trades["currency"] == currency].to_csv(index=False))
    return {"version": 1, "market": source["markets"][currency], "models": source["models"], "portfolio": own}


def total(table, column, **where):
    rows = table[table["product"] == "TOTAL"]
    for key, value in where.items():
        rows = rows[rows[key] == value]
    return rows[column].item()


@pytest.fixture(scope="module")
def nights(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nights")
    days = example(), next_day(folder)
    found = {}
    for key in (None, *CURRENCIES):
        old, new = (lmmtool.load(alone(day, key, folder) if key else day) for day in days)
        new.run(previous=old)
        assert not new.misses
        found[key] = new.tables
    return found


@pytest.mark.slow
@pytest.mark.parametrize("currency", CURRENCIES)
def test_each_currency_has_the_figures_of_its_trades_alone(nights, currency):
    whole, own = nights[None], nights[currency]
    assert {"prices", "delta", "gamma", "vega", "theta", "hedge", "explain", "daily_pnl", "calibration"} <= own.keys()
    for name in own.keys() - {"totals", "book_hedge"}:
        ours, theirs = whole[name][whole[name]["currency"] == currency], own[name]
        assert set(theirs["currency"]) <= {currency}
        if "product" in theirs:
            ours, theirs = (each[~each["product"].astype(str).str.startswith("TOTAL")] for each in (ours, theirs))
        assert ours.to_csv(index=False) == theirs.to_csv(index=False), name
    sums = whole["totals"].query("by == 'own_currency' and group == @currency").set_index("measure")
    expected = own["totals"][own["totals"]["by"].isna()].set_index("measure")["value"]
    assert sums["value"].to_dict() == pytest.approx(expected.to_dict(), rel=1e-12) and set(sums["currency"]) == {
        currency
    }
    tickets = whole["book_hedge"].query("currency == @currency")
    assert list(tickets["notional"]) == list(own["book_hedge"]["notional"]) and whole["book_hedge"]["name"].is_unique


def test_totals_are_converted_at_the_spots(nights):
    whole, now = nights[None], rates(TOMORROW)
    for name, column, where in [
        ("prices", "price", {}),
        ("gamma", "gamma", {}),
        ("theta", "carry", {}),
        ("delta", "delta", {"instrument": "total"}),
        ("vega", "vega", {"instrument": "total"}),
        ("explain", "amount", {"part": "curve"}),
    ]:
        expected = sum(now[each] * total(nights[each][name], column, **where) for each in CURRENCIES)
        assert total(whole[name], column, **where) == pytest.approx(expected, rel=1e-12)
        assert total(whole[name], "currency", **where) == "USD"
    quote = {"factor": "swaption 5Yx10Y"}
    assert total(whole["vega"], "vega", quote_currency="EUR", **quote) == pytest.approx(
        1.1 * total(nights["EUR"]["vega"], "vega", **quote)
    )
    by_desk = whole["totals"].query("measure == 'price' and by == 'desk'")["value"].sum()
    assert by_desk == pytest.approx(total(whole["prices"], "price"))


def test_the_explain_adds_up_to_the_change_in_the_reported_value(nights):
    before, whole = run(example()).tables["prices"], nights[None]
    parts = whole["explain"].query("product == 'TOTAL'").set_index("part")["amount"]
    assert parts["total"] == pytest.approx(total(whole["prices"], "price") - total(before, "price"))
    assert parts.drop("total").sum() == pytest.approx(parts["total"])
    held = before[before["product"] != "TOTAL"].groupby("currency")["price"].sum()
    assert parts["fx"] == pytest.approx(0.02 * held["EUR"] - 0.02 * held["GBP"])
    assert total(whole["daily_pnl"], "pnl") == pytest.approx(parts["total"] - parts["cash"])
    assert total(whole["daily_pnl"], "fx") == pytest.approx(parts["fx"])


def bonds(**more):
    """A zero bond in each of three currencies, on flat zero curves."""
    markets = {
        currency: {"asof": "2026-03-17", "conventions": preset, "curve": {"zero_rates": f"{currency}.csv"}}
        for currency, preset in (("USD", "USD-SOFR"), ("EUR", "EUR-ESTR"), ("JPY", "JPY-TONA"))
    }
    spots = {"EURUSD": 1.08, "USDJPY": 150}
    return {"version": 1, "markets": markets, "fx": spots, "models": {"m": MARKET}, "portfolio": "bonds.csv"} | more


ZEROS, FACES, YEARS = np.array([0.04, 0.02, 0.01]), np.array([1e6, -2e6, 3e8]), 1827 / 365


def worth(moves=(0, 0, 0), euro=1.08, yen=150):
    return float(FACES * np.exp(-(ZEROS + moves) * YEARS) @ [1, euro, 1 / yen])


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = ["name,type,ccy,end,notional"]
    for currency, rate, face in zip(("USD", "EUR", "JPY"), ZEROS, FACES):
        write(tmp_path / f"{currency}.csv", f"tenor,zero_rate\n1Y,{rate}\n10Y,{rate}\n")
        rows.append(f"{currency.lower()},zero_bond,{currency},2031-03-18,{face:.0f}")
    write(tmp_path / "bonds.csv", "\n".join(rows))
    return tmp_path


@pytest.mark.parametrize("reporting", ["USD", "EUR", "JPY"])
def test_fx_delta_is_the_slope_of_the_total_in_each_spot(files, reporting):
    def value(euro=1.08, yen=150):
        return worth(euro=euro, yen=yen) * {"USD": 1, "EUR": 1 / euro, "JPY": yen}[reporting]

    tables = run(bonds(report_currency=reporting), "delta").tables
    assert total(tables["prices"], "price") == pytest.approx(value(), rel=1e-12)
    for pair, key, spot in (("EURUSD", "euro", 1.08), ("USDJPY", "yen", 150)):
        slope = (value(**{key: spot * 1.00001}) - value(**{key: spot * 0.99999})) / 2e-3
        rows = tables["fx_delta"][tables["fx_delta"]["pair"] == pair]
        assert total(rows, "fx_delta") == pytest.approx(slope, rel=1e-7) == rows["fx_delta"].sum() / 2
    assert set(tables["fx_delta"]["currency"]) == {reporting}


def test_scenarios_move_spots_and_chosen_markets(files):
    scenarios = {
        "all": {"curve": "10bp"},
        "euro": {"currencies": "EUR", "zero_rates": "50bp", "fx": {"EUR/USD": "-10%"}},
        "yen": {"quotes": {"JPY curve": "20bp"}, "fx": {"JPYUSD": "25%"}},
        "level": {"set": {"fx.EURUSD": 1.2}},
    }
    expected = {
        "all": worth([1e-3] * 3),
        "euro": worth([0, 5e-3, 0], euro=0.972),
        "yen": worth([0, 0, 2e-3], yen=120),
        "level": worth(euro=1.2),
        "fx.USDJPY=100": worth(yen=100),
    }
    tables = run(bonds(scenarios=scenarios, sweeps={"fx.USDJPY": [100]}), "scenarios").tables
    for name, value in expected.items():
        assert total(tables["scenarios"], "price", scenario=name) == pytest.approx(value, rel=1e-12)
        assert total(tables["scenarios"], "change", scenario=name) == pytest.approx(value - worth(), rel=1e-9)
        sums = tables["totals"][(tables["totals"]["scenario"] == name) & tables["totals"]["by"].isna()]
        assert sums["value"].item() == pytest.approx(value - worth(), rel=1e-9)


def test_a_later_day_takes_every_market_along(files):
    table = run(bonds(scenarios={"later": {"set": {"market.asof": "2027-03-17"}}}), "scenarios").tables["scenarios"]
    expected = FACES * np.exp(-ZEROS * (YEARS - 1)) @ [1, 1.08, 1 / 150]
    assert total(table, "price", scenario="later") == pytest.approx(expected, rel=1e-12)


def test_a_scenario_sets_only_the_markets_that_it_names(files):
    scenario = {"currencies": "EUR", "set": {"market.curve": {"zero_rates": "USD.csv"}}}
    table = run(bonds(scenarios={"s": scenario}), "scenarios").tables["scenarios"]
    assert total(table, "price", scenario="s") == pytest.approx(worth([0, 0.02, 0]), rel=1e-12)


def test_a_spot_s_moves_in_the_unit_of_the_rates_stop_the_run(files):
    def change(header, move):
        text = f"day,USD 5Y,EUR 5Y,JPY 5Y,{header},USDJPY\na,10,0,0,{move},0\n"
        var = {"history": {"file": text, "unit": "bp"}, "missing": "interpolate"}
        return run(bonds(var=var), "var").tables["pnl"]["change"].item()

    with pytest.raises(lmmtool.InputError, match=r"EURUSD never moves by 0\.1%"):
        change("EURUSD", 0.01)
    expected = worth([1e-3, 0, 0], euro=1.08 * 1.01) - worth()
    assert [change("EURUSD (%)", 1), change("EURUSD", "1%"), change("EURUSD", 100)] == pytest.approx([expected] * 3)


def test_spots_that_are_upside_down_are_warned_of(files):
    def codes(study):
        return {each["code"] for each in study.warning_details}

    wide = pd.read_csv(histories(files)[1]["wide"]["file"], index_col=0)
    for levels, is_inverted in ((wide, False), (wide.assign(USDJPY=1 / wide["USDJPY"]), True)):
        var = {"history": {"file": levels.to_csv(), "values": "levels"}}
        assert ("spot_inverted" in codes(run(bonds(var=var), "var"))) == is_inverted
    assert "spot_inverted" in codes(run(bonds() | {"fx": {"EURUSD": 1.08, "JPYUSD": 150}}))


def histories(folder):
    """The same levels as one wide file, as one long file, and as a file from each source with its own holidays."""
    generator, days = np.random.default_rng(3), pd.bdate_range("2025-12-01", periods=62).strftime("%Y-%m-%d")
    walks = np.cumsum(generator.normal(size=(len(days), 5)) * [5e-4, 4e-4, 2e-4, 6e-3, 1.0], axis=0)
    wide = pd.DataFrame(walks + np.r_[ZEROS, 1.08, 150], days, ["USD 5Y", "EUR 5Y", "JPY 5Y", "EURUSD", "USDJPY"])
    wide = wide.rename_axis("date")
    wide.iloc[10, 0] = wide.iloc[30, 2] = np.nan
    long = wide.melt(ignore_index=False, value_name="quote").dropna()
    long[["currency", "tenor"]] = [name.split() if " " in name else ["", name] for name in long.pop("variable")]
    apart = [{"file": write(folder / "spots.csv", wide.iloc[::-1, 3:].to_csv()), "values": "levels"}]
    for currency in ("USD", "EUR", "JPY"):
        text = (100 * wide[f"{currency} 5Y"].dropna().rename("5Y")).to_csv()
        apart.append({"file": write(folder / f"{currency}-days.csv", text), "values": "levels", "unit": "percent"})
        apart[-1]["currency"] = currency
    single = {name: write(folder / f"{name}.csv", each.to_csv()) for name, each in (("wide", wide), ("long", long))}
    return wide.dropna().to_numpy(), {n: {"file": file, "values": "levels"} for n, file in single.items()} | {
        "apart": apart
    }


@pytest.mark.parametrize(
    ("form", "method"), [("wide", "greeks"), *((f, "revaluation") for f in ("wide", "long", "apart"))]
)
def test_value_at_risk_moves_rates_and_spots_together(files, form, method):
    levels, sources = histories(files)
    var = {"history": sources[form], "confidence": 0.9, "missing": "interpolate", "method": method}
    tables = run(bonds(var=var), "var").tables
    moves, growth = np.diff(levels[:, :3], axis=0), levels[1:, 3:] / levels[:-1, 3:]
    changes = np.array([worth(move, 1.08 * euro, 150 * yen) - worth() for move, (euro, yen) in zip(moves, growth)])
    assert tables["pnl"]["change"].to_numpy() == pytest.approx(changes, abs=1.0 if method == "greeks" else 1e-5)
    assert total(tables["var"], "value_at_risk") == pytest.approx(-np.sort(changes)[5], abs=1.0)
    own = tables["var"].set_index("product")[["value_at_risk", "currency"]]
    assert list(own.loc["TOTAL own_currency=EUR"]) == list(own.loc["eur"]) and own["currency"]["eur"] == "EUR"


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("day,USD 5Y,EUR 5Y,JPY 5Y,EURUSD", "no column for USDJPY"),
        ("day,USD 5Y,EUR 5Y,EURUSD,USDJPY", "no column for JPY"),
        ("day,USD 5Y,5Y,EURUSD,USDJPY", "'5Y' could be in USD, EUR, JPY"),
        ("day,USD 5Y,EUR 5Y,JPY 5Y,EURUSD,USDJPY,JPYUSD", "two columns are for"),
    ],
)
def test_a_history_that_leaves_a_currency_in_doubt_stops(files, header, cause):
    history = write(files / "moves.csv", f"{header}\na{',0.001' * header.count(',')}\n")
    with pytest.raises(lmmtool.InputError, match=cause):
        run(bonds(var={"history": history}), "var")


def test_a_trade_without_its_market_is_rejected_and_not_added(files):
    more = "\nchf,zero_bond,CHF,5Y,1000000\nblank,zero_bond,,5Y,1000000\n"
    write(files / "bonds.csv", (files / "bonds.csv").read_text() + more)
    tables = run(bonds(), misses=True).tables
    reasons = tables["rejected"].set_index("product")["reason"]
    assert "CHF, which has no market" in reasons["chf"] and "it has no currency" in reasons["blank"]
    assert total(tables["prices"], "price") == pytest.approx(worth())


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"fx": {"EURUSD": 1.08}}, "fx.*no spot turns JPY into USD"),
        ({"fx.EURJPY": 160}, "follows from the other pairs"),
        ({"fx.USDEUR": 0.9}, "given twice"),
        ({"fx.EURUSD": 0}, "out of range"),
        ({"markets.EUR.asof": "2026-03-16"}, "markets.EUR.asof.*same asof"),
        ({"markets.EUR.conventions": "USD-SOFR"}, "markets.EUR.conventions.*these are in USD"),
        ({"markets.EUR.curve.zero_rates": "none.csv"}, "markets.EUR.curve.*none.csv"),
        ({"markets.EUR.curv": 1}, "Did you mean 'curve'"),
        ({"scenarios.a.fx": {"EURUSD": 1.2}}, "could be a level"),
        ({"scenarios.a.fx": {"GBPUSD": "1%"}}, "no FX spot GBPUSD"),
        ({"scenarios.a.currencies": ["GBP"]}, "no market in GBP"),
        ({"scenarios.a.quotes": {"17Y": "1bp"}}, "no quote '17Y'"),
        ({"products": {"p": {"type": "zero_bond", "end": 1}}}, "products.p.*it has no currency"),
    ],
)
def test_wrong_currencies_are_named_with_their_place(files, changes, cause):
    with pytest.raises(lmmtool.InputError, match=cause):
        run(bonds(scenarios={"a": {}}), "scenarios", overrides=changes)


def test_one_market_may_report_in_another_currency(files):
    source = bonds(report_currency="USD")
    source["market"] = source.pop("markets")["EUR"]
    table = run(source, misses=True).tables["prices"]
    assert total(table, "price") == pytest.approx(1.08 * FACES[1] * np.exp(-0.02 * YEARS))


def test_models_are_compared_and_reserved_in_the_reporting_currency():
    simulated = lmm({"type": "piecewise"}, displacement=0.05, calibrate={"to": ["coterminals"]}, factors=1)
    source = example(simulation={"paths": 2048, "training_paths": 1024})
    source["models"]["lmm"], chosen = simulated, ["eur_bermudan", "gbp_bermudan"]
    table = run(source, "compare", products=chosen).tables["compare"].query("model == 'lmm'").set_index("product")
    assert table["difference"]["TOTAL"] == pytest.approx(table["difference"][chosen] @ [1.08, 1.27])
    errors = table["std_error"][chosen] * [1.08, 1.27]
    assert abs(errors.iloc[0] - errors.iloc[1]) <= table["std_error"]["TOTAL"] <= errors.sum()
    table = run(source, "reserve", products=chosen).tables["reserve"].set_index("product")
    for column in ("price", "unnetted_reserve"):
        assert table[column]["TOTAL"] == pytest.approx(table[column][chosen] @ [1.08, 1.27])


def test_a_hedge_takes_each_currency_s_own_instruments():
    listed = {"instruments": ["USD curve", "EUR EURIBOR6M swap 10Y", "swaption 5Yx5Y"]}
    tickets = run(example(hedge=listed), "hedge").tables["book_hedge"].groupby("currency")["name"].agg(set)
    assert tickets["GBP"] == {"GBP hedge swaption 5Yx5Y"} and len(tickets["USD"]) > 3
    assert tickets["EUR"] == {"EUR hedge swaption 5Yx5Y", "EUR hedge EURIBOR6M swap 10Y"}


def test_a_hedge_takes_a_tenor_on_every_curve_and_each_currency_s_lot():
    hedge = {"instruments": ["5Y", "10Y"], "lot": {"USD": 3e6, "EUR": 7e5}}
    tickets = run(example(hedge=hedge), "hedge").tables["book_hedge"]
    for currency, lot in hedge["lot"].items():
        sizes = tickets[tickets["currency"] == currency]["notional"].astype(float)
        assert len(sizes) and not (sizes % lot).any()


def test_totals_in_two_currencies_are_not_compared(files):
    for currency in ("USD", "EUR"):
        lmmtool.load(bonds(report_currency=currency)).price(out=currency, report=False)
    done = command_line("diff", "USD", "EUR")
    assert (done.returncode, "has its totals in USD" in done.stderr) == (2, True)


@pytest.mark.slow
def test_the_command_line_writes_a_night_that_opens_again(tmp_path, nights):
    old, new = (
        write(tmp_path / f"{n}.yaml", copy.deepcopy(day)) for n, day in enumerate((example(), next_day(tmp_path)))
    )
    done = command_line("run", new, "--previous", old, "--out", tmp_path / "out")
    assert done.returncode == 0 and "totals in USD" in done.stdout and "FX spots" in done.stdout, done.stderr
    assert "EUR-EURIBOR-6M, GBP-SONIA markets" in (tmp_path / "out/report.html").read_text()
    again = run(tmp_path / "out/calibrated.yaml").tables["prices"]
    assert list(again["price"]) == pytest.approx(list(nights[None]["prices"]["price"][:-1]), rel=1e-6)
