"""Portfolios, scenarios and comparisons, each against the same trades priced one by one."""

import openpyxl
import pytest

from lmmtool import InputError
from tests.helpers import (
    MARKET,
    command_line,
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

ROWS = [
    ["name", "type", "side", "strike", "start", "end", "notional"],
    ["first", "bermudan_swaption", "payer", "5%", "1Y", "5Y", "100"],
    ["bad", "bermudan_swaption", "payer", "five", "1Y", "5Y", "100"],
    ["off_grid", "swaption", "payer", "5%", "1.3", "5Y", "100"],
    ["sold", "Swaption", "Receiver", "4%", "2Y", "5Y", "-50"],
]
GOOD = {"first": swap(notional=100), "sold": swap("swaption", 0.04, 2, side="receiver", notional=-50)}


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_bad_trades_are_listed_by_row_and_cost_the_others_nothing(suffix, tmp_path):
    path = tmp_path / f"trades.{suffix}"
    if suffix == "csv":
        write(path, "\n".join(map(",".join, ROWS)))
    else:
        book = openpyxl.Workbook()
        for row in ROWS:
            book.active.append(row)
        book.save(path)
    tables = run(config(flat_market(), {"m": hull_white()}, portfolio=str(path)), "price", True).tables
    alone = prices(config(flat_market(), {"m": hull_white()}, GOOD)).price
    assert dict(tables["prices"][["product", "price"]].values) == pytest.approx({**alone, "TOTAL": alone.sum()})
    assert [place.rpartition(" ")[2] for place in tables["rejected"]["place"]] == ["3", "4"]


def test_a_simulated_totals_error_counts_the_shared_paths(tmp_path):
    rows = "name,type,side,strike,start,end,notional\n" + "".join(f"t{n},swaption,payer,5%,1,5,{n}\n" for n in (3, -2))
    table = prices(config(flat_market(), {"m": lmm()}, portfolio=write(tmp_path / "trades.csv", rows)))
    assert table.std_error["TOTAL"] == pytest.approx(table.std_error["t3"] / 3)


def test_compare_totals_a_portfolio(tmp_path):
    rows = "name,type,side,strike,start,end\na,swaption,payer,5%,1,5\nb,swap,payer,4%,1,3\n"
    source = config(flat_market(), {"m": hull_white(), "n": markov()}, portfolio=write(tmp_path / "trades.csv", rows))
    price = run(source, "compare").tables["compare"].set_index(["model", "product"])["price"]
    assert price["n", "TOTAL"] == pytest.approx(price["n", "a"] + price["n", "b"])


def test_unknown_columns_are_named_with_the_ways_to_ignore_or_map_them(tmp_path):
    path = write(tmp_path / "trades.csv", "name,type,Maturity,Sales Region\nbond,zero_bond,3Y,north\n")
    with pytest.raises(InputError, match=r"'Maturity', 'Sales Region'.*ignore: \[Maturity\].*columns: \{KEY: Maturity"):
        run(config(flat_market(), {"m": MARKET}, portfolio=path))
    portfolio = {"file": path, "ignore": ["sales region"], "columns": {"end": "Maturity"}}
    assert prices(config(flat_market(), {"m": MARKET}, portfolio=portfolio)).price["bond"] == pytest.approx(1.05**-3)


def test_a_term_reads_alike_as_a_column(tmp_path):
    terms = {"fixed_period": "6M", "fixed_day_count": "30/360", "stub": "back", "roll": "following", "fee": "0.1%"}
    terms |= {"first_exercise": "2028-05-05", "exercise_every": "1Y", "lookback": "2", "observation_shift": "true"}
    product = swap(strike="4%", start="2026-05-05", end="2031-08-15", **terms)
    cells = {"name": "row", **product, "roll": "Following", "fixed_leg.payment_lag": "0"}
    path = write(tmp_path / "trades.csv", ",".join(cells) + "\n" + ",".join(cells.values()))
    products = {"yaml": product | {"fixed_leg": {"payment_lag": 0}}}
    price = prices(config(dated_market("sofr"), {"m": hull_white()}, products, portfolio=path)).price
    assert price["row"] == price["yaml"]


def test_the_flows_of_a_cap_add_up_to_its_quoted_price():
    source = config(
        dated_market("sofr"), {"m": MARKET}, {"c": {"type": "cap", "end": 3, "strike": 0.04, "notional": -5}}
    )
    flows = run(source, "cashflows").tables["cashflows"]
    assert set(flows["basis"]) == {"quoted_vol"}
    assert flows["present_value"].sum() == pytest.approx(prices(source).price["c"], rel=1e-12)


def test_a_scenario_is_the_price_on_the_shocked_market():
    scenarios = {"up": {"curve": "50bp"}, "wild": {"vols": "2%"}, "other": {"set": {"products.b.strike": 0.06}}}
    source = config(flat_market(), {"m": hull_white()}, {"b": swap()}, scenarios=scenarios)
    table = run(source | {"sweeps": {"models.m.mean_reversion": [0.1]}}, "scenarios").tables["scenarios"]
    expected = [
        prices(source | {"market": market}, overrides=overrides).price["b"]
        for market, overrides in (
            (flat_market(), {}),
            (flat_market(rate=0.055), {}),
            (flat_market(vol=0.22), {}),
            (flat_market(), {"products.b.strike": 0.06}),
            (flat_market(), {"models.m.mean_reversion": 0.1}),
        )
    ]
    assert list(table["price"]) == pytest.approx(expected, rel=1e-9)
    assert list(table["change"])[1:] == pytest.approx([value - expected[0] for value in expected[1:]])


def test_compare_gives_differences_in_vegas_and_the_reason_for_a_missing_pair():
    models = {"a": markov(), "b": markov({"type": "mean_reversion", "a": 0.01}), "quotes": MARKET}
    table = run(config(market_2015(), models, {"p": swap(strike=0.03, end=8)}), "compare").tables["compare"]
    a, b, quotes = table.itertuples()
    assert b.difference_in_vegas == pytest.approx((b.price - a.price) / a.total_vega)
    assert b.difference < 0
    assert "no dynamics" in quotes.reason


def test_on_its_own_grid_a_trade_ignores_the_others():
    source = config(
        dated_market("sofr"),
        {"m": lmm({"type": "abcd"}, displacement=0.1, calibrate={"to": ["coterminals"]})},
        end="deal",
    )
    alone, cap = {"b": swap(strike=0.04)}, {"c": {"type": "cap", "end": 3, "strike": 0.04}}
    assert prices(source | {"products": alone | cap}).price["b"] == prices(source | {"products": alone}).price["b"]


def test_likely_slips_are_warned_of(tmp_path):
    rates = write(tmp_path / "zeros.csv", "tenor,zero_rate\n1Y,4%\n2Y,4%\n3Y,9%\n4Y,4%\n5Y,4%\n")
    source = config({"curve": {"zero_rates": rates}}, {"m": MARKET}, {"s": swap("swap", spread=0.25)})
    text = " ".join(run(source).warnings)
    assert ("spread of 25%" in text, "stands out" in text) == (True, True)


def test_a_portfolios_unit_holds_for_every_rate(tmp_path):
    header = "name,type,side,start,end,coupon.type,coupon.margin,coupon.initial\n"

    def price(cells, **unit):
        file = write(tmp_path / "t.csv", f"{header}s,structured_swap,payer,1,4,snowball,{cells}\n")
        return prices(config(flat_market(), {"m": hull_white()}, paths=1024, portfolio={"file": file, **unit})).price[
            "s"
        ]

    assert price("6,0.5", unit="percent") == price("6%,0.5%")


def test_check_calls_no_config_valid_that_has_a_rejected_trade(tmp_path):
    rows = "name,type,side,strike,start,end\na,swap,payer,5%,1,5\n"
    for more, is_valid in (("", True), ("b,swop,payer,5%,1,5\n", False)):
        stated = config(flat_market(), {"m": hull_white()}) | {"portfolio": write(tmp_path / "t.csv", rows + more)}
        done = command_line("check", write(tmp_path / "c.yaml", stated), "--out", tmp_path / "out", "--no-report")
        assert ("The config is valid" in done.stdout, done.returncode == 0) == (is_valid, is_valid)
