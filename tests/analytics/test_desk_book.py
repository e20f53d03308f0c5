"""The 40 trades of configs/book.yaml on random days, on which every quote also moves by itself."""

import numpy as np
import pandas as pd
import pytest
import yaml

import lmmtool
from tests.helpers import CONFIGS, DATA, run, write

DESK = DATA / "illustrative-desk"


def desk_book():
    source = yaml.safe_load((CONFIGS / "book.yaml").read_text().replace("../market_data", DATA.as_posix()))
    return source | {"models": {"hw": source["models"]["hull_white"]}, "portfolio": str(CONFIGS / "book.csv")}


def random_moves(generator, count, size):
    """In bp: a common move of 0.9 of the size, and one of 0.45 for each quote."""
    return size * (0.9 * generator.standard_normal() + 0.45 * generator.standard_normal(count))


@pytest.mark.slow
def test_the_greeks_explain_a_day_with_twists(tmp_path):
    old, generator = desk_book(), np.random.default_rng(0)
    curve = pd.read_csv(DESK / "curve.csv", comment="#")
    rates = curve["quote"].str.rstrip("%").astype(float) + random_moves(generator, len(curve), 10) / 100
    vols = pd.read_csv(DESK / "swaptions.csv", comment="#", index_col=0)
    vols += random_moves(generator, vols.size, 5).reshape(vols.shape)
    moved = {
        "curve": {"quotes": write(tmp_path / "c.csv", curve.assign(quote=rates.astype(str) + "%").to_csv(index=False))},
        "swaptions": old["market"]["swaptions"] | {"file": write(tmp_path / "v.csv", vols.to_csv())},
    }
    table = lmmtool.load(old | {"market": old["market"] | moved}).explain(lmmtool.load(old))
    rows = table.query("part == 'total'").set_index("product")
    assert abs(rows.unexplained["TOTAL"]) < 0.05 * abs(rows.amount["TOTAL"])
    trades = rows.drop("TOTAL")  # nor by luck in the sum
    assert trades.unexplained.abs().sum() < 0.05 * trades.amount.abs().sum()


def test_the_greeks_see_a_steepeners_gamma_across_pillars(tmp_path):
    """The even part of the change under a twist and its reverse is all second order, and no parallel gamma sees it."""
    source = desk_book()
    twist = "day,10Y,30Y,swaption\nsteeper,-2,2,1\nflatter,2,-2,-1\n"
    source["var"] = {"history": {"file": write(tmp_path / "moves.csv", twist), "unit": "bp"}, "confidence": 0.5}
    revalued, predicted = (
        run(source, "var", None, products=["steep_20nc2_Q"], overrides={"var.method": method}).tables["pnl"]["change"]
        for method in ("revaluation", "greeks")
    )
    assert predicted.sum() == pytest.approx(revalued.sum(), rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(("limits", "share"), [({}, 0.05), ({"max_trades": 15, "lot": 1e6}, 0.1)], ids=["all", "few"])
def test_the_hedge_booked_back_takes_out_the_variance(limits, share, tmp_path):
    source, generator = desk_book() | {"hedge": limits}, np.random.default_rng(1)
    hedge = run(source, "hedge", misses=None).tables["book_hedge"]
    assert not limits or (len(hedge) <= 15 and (hedge.notional % 1e6 == 0).all())
    hedge.to_csv(tmp_path / "hedge.csv", index=False)
    factors = run(source, "bootstrap").tables["factors"].query("parent.isna()")["factor"]
    curve, vols = factors[factors.str.contains("ois")], factors[factors.str.contains("swaption|cap")]
    days = [np.append(random_moves(generator, len(curve), 10), random_moves(generator, len(vols), 5)) for _ in range(5)]
    source["scenarios"] = {
        f"day {n}": {"quotes": dict(zip([*curve, *vols], (1e-4 * day).tolist()))} for n, day in enumerate(days)
    }
    source["portfolio"] = [source["portfolio"], str(tmp_path / "hedge.csv")]
    table = run(source, "scenarios", misses=None).tables["scenarios"].query("scenario != 'base'")
    change = table.pivot_table("change", "scenario", "product")
    booked = change[pd.read_csv(CONFIGS / "book.csv", comment="#")["name"]].sum(axis=1)
    assert change["TOTAL"].var() < share * booked.var()
