"""A trade that cannot be priced is listed, and never enters or leaves a total unseen."""

import pandas as pd
import pytest

from tests.helpers import MARKET, command_line, config, run, write

SOFR = {"asof": "2026-03-17", "conventions": "USD-SOFR", "curve": {"flat_forward": 0.04}}


def tables(folder, text, **more):
    return run(config(SOFR, {"m": MARKET}, portfolio=write(folder / "t.csv", text), **more), misses=True).tables


@pytest.mark.parametrize("header", ["currency", "Ccy"])
@pytest.mark.parametrize("is_grouped", [False, True])
def test_a_trade_in_another_currency_is_rejected(header, is_grouped, tmp_path):
    text = f"name,type,end,{header}\na,zero_bond,2Y,USD\nb,zero_bond,2Y,eur\n"
    found = tables(tmp_path, text, risk={"group_by": [header] * is_grouped})
    assert found["prices"]["product"].tolist() == ["a", "TOTAL"]
    assert found["rejected"].reason[0].startswith("it is in EUR, and the market is in USD")
    assert ("USD" in set(found["totals"]["group"])) == is_grouped


def test_a_hash_before_another_cell_than_the_name_is_unclear(tmp_path):
    text = "book,name,type,end\nrates,a,zero_bond,2Y\n#3 desk,b,zero_bond,2Y\n# rates,c,zero_bond,2Y\n"
    assert tables(tmp_path, text)["rejected"]["product"].tolist() == ["b"]


@pytest.mark.slow
@pytest.mark.parametrize("command", ["price", "run", "vega", "compare", "hedge"])
@pytest.mark.parametrize(
    "rows", ["a,zero_bond,,2Y,EUR\nb,bond_future,,2Y,", "a,ratchet_cap,4%,2Y,\nb,ratchet_cap,3%,2Y,"]
)
def test_if_every_trade_is_rejected_they_are_still_listed(command, rows, tmp_path):
    trades = write(tmp_path / "t.csv", f"name,type,strike,end,currency\n{rows}\n")
    source = write(tmp_path / "c.yaml", config(SOFR, {"m": MARKET}, portfolio=trades))
    done = command_line(command, source, "--out", tmp_path / "out")
    if command == "compare" and "ratchet" in rows:  # which only skips what a model cannot price
        assert done.returncode == 2 and "no model can price" in done.stderr
        return
    assert done.returncode == 3, done.stderr
    assert pd.read_csv(tmp_path / "out" / "rejected.csv")["product"].tolist() == ["a", "b"]
