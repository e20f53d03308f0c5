"""Every model with every product, on a paper market and on a dated one with negative rates."""

from functools import cache

import numpy as np
import pytest

from tests.catalogue import models, pair_table, products
from tests.helpers import ROOT, agree, config, dated_market, flat_market, run, swap

MARKETS = {"paper": (flat_market, 0.02, 0.05, 0.01), "dated": (dated_market, 0.04, 0.0, 0.005)}


@cache
def offered():
    header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in pair_table().split("\n"))
    return {
        (model, row[0]): cell != "no"
        for row in rows
        for names, cell in zip(header[1:], row[1:])
        for model in names.split(", ")
    }


@cache
def certain_digital(setting):
    """A digital caplet and floorlet together pay the period's accrual for certain: its value, without any model."""
    if setting == "paper":
        return 1.05**-3
    flow = {"c": {"type": "digital_caplet", "expiry": 2, "strike": 0}}
    row = run(config(dated_market(), {}, flow, end=6), "cashflows").tables["cashflows"].iloc[0]
    return row["accrual"] * row["discount_factor"]


@pytest.mark.slow
@pytest.mark.parametrize("name", models(0))
@pytest.mark.parametrize("setting", MARKETS)
def test_a_pair_is_refused_or_priced_within_its_bounds(setting, name):
    market, shift, rate, width = MARKETS[setting]
    every = products(rate, width)
    book = {product: terms for product, terms in every.items() if offered()[name, product]}
    book |= {
        "receiver": every["swaption"] | {"side": "receiver"},
        "once": every["bermudan_swaption"] | {"exercise": [1]},
    }
    book |= {f"european {t}": swap("swaption", rate, t, 6) for t in range(2, 6)}
    book |= {
        "floating": swap("swap", 0, 1, 4),
        "cheap": every["cap"] | {"strike": -0.5},
        "cheaper": every["cap"] | {"strike": -1},
    }
    table = (
        run(config(market(), {name: models(shift)[name]}, book, end=6))
        .tables["prices"]
        .set_index("product")
        .fillna({"std_error": 0.0})
    )
    price, error = table["price"], table["std_error"]
    assert np.isfinite(price).all()

    def parity(long, short, value):
        assert price[long] - price[short] == pytest.approx(value, abs=4 * (error[long] + error[short]) + 2e-5)

    parity("swaption", "receiver", price["swap"])
    parity("cap", "floor", price["floating"] - rate * 2 * (price["cheaper"] - price["cheap"]))
    digitals = ["digital_caplet", "digital_floorlet"]
    assert price[digitals].sum() == pytest.approx(certain_digital(setting), abs=4 * error[digitals].sum() + 2e-5)
    agree(table.loc["once"], table.loc["swaption"])
    swaps = [key for key, terms in book.items() if terms["type"].endswith(("swap", "tarn"))]
    assert (price.drop(swaps) >= 0).all()
    if name != "market":
        europeans = ["swaption", *(f"european {t}" for t in range(2, 6))]
        slack = 4 * (error["bermudan_swaption"] + error[europeans].max())
        assert price[europeans].max() - slack <= price["bermudan_swaption"] <= price[europeans].sum()
        assert max(price["barrier_cap"], price["flexi_cap"]) <= price["cap"] + 4 * (
            error["barrier_cap"] + error["flexi_cap"]
        )
        assert price["barrier_floor"] <= price["floor"]


def test_compare_gives_the_reason_for_each_pair_that_is_refused():
    name = "market"  # the others refuse none
    book = {
        product: terms
        for product, terms in products(0.05, 0.01).items()
        if not offered()[name, product] or product == "swap"
    }
    table = (
        run(config(flat_market(), {name: models(0.02)[name]}, book, end=6), "compare")
        .tables["compare"]
        .set_index("product")
    )
    assert (
        list(table["reason"].notna()) == list(table["price"].isna()) == [product != "swap" for product in table.index]
    )
    assert len(table) > 1


def test_the_published_table_is_the_codes():
    assert pair_table() in (ROOT / "docs" / "products.md").read_text()
