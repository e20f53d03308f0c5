"""From Python and inline: DataFrames for files, a command's options on its method, and the workbook."""

import math

import numpy as np
import openpyxl
import pandas as pd
import pytest
import yaml

import lmmtool
from lmmtool.report import workbook
from tests.helpers import CONFIGS, MARKET, command_line, config, desk_market, flat_market, hull_white, run, swap, write

INLINE = """
version: 1
market:
  curve:
    zero_rates: |
      tenor,zero_rate
      1Y,3%
      5Y,4%
models: {m: {type: market}}
tenor: {period: 1Y}
portfolio: |
  name,type,end,notional
  "=1+1",zero_bond,5,100
  b,zero_bond,1,100
"""


def frame(path, **options):
    return pd.read_csv(path, comment="#", **options)


def test_dataframes_give_what_their_files_give():
    trades = frame(CONFIGS / "book.csv").query("type == 'bermudan_swaption'").iloc[[0, 2]]
    source = config(desk_market(), {"m": hull_white()}, portfolio=str(CONFIGS / "book.csv"))
    expected = run(source, products=list(trades["name"])).tables["prices"]
    market = desk_market()
    market["curve"]["quotes"] = frame(market["curve"]["quotes"])
    market["swaptions"]["file"] = frame(market["swaptions"]["file"], index_col=0).rename_axis(None)
    market["swaption_smiles"]["file"] = frame(market["swaption_smiles"]["file"]).sample(frac=1, random_state=0)
    fixings = frame(market["fixings"], index_col=0, parse_dates=True).query("index == 'SOFR'").iloc[:, -1]
    market["fixings"] = fixings.str.rstrip("%").astype(float).div(100).rename(None).rename_axis(None)
    trades = trades.assign(start=pd.to_datetime(trades["start"]), end=pd.to_datetime(trades["end"]).dt.date)
    found = run(source | {"market": market, "portfolio": trades.set_index("name")}).tables["prices"]
    assert list(found["product"]) == list(expected["product"])
    assert list(found["price"]) == pytest.approx(list(expected["price"]), rel=1e-12)


def test_a_matrix_with_whole_numbers_down_its_side_keeps_them():
    vols = pd.DataFrame([[0.2, 0.3], [0.25, 0.35]], [1, 2], [1, 3])
    market = flat_market() | {"swaptions": {"file": vols, "type": "lognormal"}}
    table = run(config(market, {"m": MARKET}, {"s": swap("swaption", start=2, end=5)})).tables["prices"]
    assert table["implied_vol"].item() == pytest.approx(0.35)


def test_lists_and_hashes_in_a_frame_of_trades_are_terms_and_names():
    terms = swap(exercise=[1, 3])
    source = config(flat_market(), {"m": hull_white()}, {"p": terms}, portfolio=pd.DataFrame([terms | {"name": "#1"}]))
    table = run(source).tables["prices"].set_index("product")
    assert table["price"]["#1"] == table["price"]["p"] > 0


def test_inline_tables_are_read_kept_and_replaced_like_files(tmp_path):
    path, steeper = write(tmp_path / "job.yaml", INLINE), "tenor,zero_rate\n1Y,3%\n5Y,5%\n"
    study = lmmtool.load(path, overrides={"scenarios.s.set": {"market.curve.zero_rates": steeper}})
    table = study.scenarios(out=tmp_path / "out", report=False).query("product == '=1+1'")
    assert list(table["price"]) == pytest.approx([100 * math.exp(-0.2), 100 * math.exp(-0.25)])
    assert lmmtool.load(tmp_path / "out/calibrated.yaml").price()["price"][0] == pytest.approx(100 * math.exp(-0.2))
    with pytest.raises(lmmtool.InputError, match=r"the table at market.curve.zero_rates, line 3: .*'4x'"):
        lmmtool.load(write(tmp_path / "bad.yaml", INLINE.replace("4%", "4x")))


def test_a_method_takes_its_command_s_options_for_that_call_alone():
    study = lmmtool.load(
        config(flat_market(), {"a": hull_white(), "b": MARKET}, {"s": swap("swaption"), "w": swap("swap")})
    )
    assert set(study.vega(method="bump", models="a", products=["s"])["method"]) == {"bump"}
    assert len(study.price()) == 4 and "bump" not in set(study.vega(models=["a"], products=["s"])["method"])
    annuity = sum(1.05**-n for n in range(2, 6))
    solved = study.solve(unknown="strike", price=0.01, models=["b"], products=["w"])
    assert solved["value"].item() == pytest.approx(0.05 - 0.01 / annuity)
    moved = study.price(overrides={"products.w.strike": "4%"}, products=["w"])
    assert list(moved["price"]) == pytest.approx([0.01 * annuity] * 2)
    with pytest.raises(TypeError, match="Did you mean 'models'"):
        study.price(model="a")
    with pytest.raises(lmmtool.InputError, match="Add out"):
        study.price(xlsx=True)


def test_events_and_check_take_their_options():
    market = desk_market() | {"asof": "2026-03-15"}
    study = lmmtool.load(config(market, {"m": MARKET}, {"z": {"type": "zero_bond", "end": "2026-04-20"}}))
    assert len(study.events()) == 0 and list(study.events(days=40)["date"]) == ["2026-04-20"]
    with pytest.warns(lmmtool.ToleranceWarning, match="allows no findings"):
        study.check(strict=True)


def test_a_method_does_not_write_over_its_own_input(tmp_path):
    lmmtool.load(yaml.safe_load(INLINE)).price(out=tmp_path, report=False)
    with pytest.raises(lmmtool.InputError, match="would displace"):
        lmmtool.load(tmp_path / "calibrated.yaml").price(out=tmp_path)


@pytest.mark.slow
def test_the_workbook_has_every_table_and_names_stay_text(tmp_path):
    path, out = write(tmp_path / "job.yaml", INLINE.replace("  b,", "  #N/A,")), tmp_path / "out"
    assert command_line("delta", path, "--out", out, "--xlsx", "--no-report").returncode == 0
    book = openpyxl.load_workbook(out / "results.xlsx")
    assert book.sheetnames[0] == "delta" and set(book.sheetnames) == {p.stem for p in out.glob("*.csv")} | {"warnings"}
    assert [(cell.value, cell.data_type) for cell in book["prices"]["B"][1:3]] == [("=1+1", "s"), ("#N/A", "s")]
    assert np.allclose(pd.read_excel(out / "results.xlsx")["delta"], pd.read_csv(out / "delta.csv")["delta"], 1e-15, 0)
    # Another study leaves no workbook of this one behind.
    assert command_line("price", path, "--out", out, "--no-report", "--product", "=1+1").returncode == 0
    assert not (out / "results.xlsx").exists()


def test_a_long_table_goes_on_in_further_sheets(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 2)
    table = lmmtool.load(yaml.safe_load(INLINE)).price(out=tmp_path, report=False, xlsx=True)
    sheets = pd.read_excel(tmp_path / "results.xlsx", sheet_name=["prices", "prices 2"])
    assert list(pd.concat(sheets.values())["product"]) == list(table["product"])
