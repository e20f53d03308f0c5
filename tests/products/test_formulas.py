"""A user's formula against the built-in coupons, and against arithmetic done by hand."""

import numpy as np
import pytest

from lmmtool import InputError
from lmmtool.products.expression import Expression, rates_in
from lmmtool.products.linear_form import as_payoff
from lmmtool.spec.formula import parse
from tests.helpers import agree, config, dated_market, flat_market, hull_white, lmm, prices, run

SPREAD = {"long_tenor": 5, "short_tenor": 1}
TWINS = [
    ({"type": "inverse_floater", "strike": 0.09, "leverage": 1.5, "cap": 0.05}, "min(max(9% - 1.5 * fixing, 0), 5%)"),
    ({"type": "cms_spread", "leverage": 4, "margin": 0.01, **SPREAD}, "max(4 * (cms(5Y) - cms(1Y)) + 100bp, 0)"),
    ({"type": "cms", "cms_tenor": 5, "leverage": 0.9, "cap": 0.06}, "min(0.9 * cms(5Y), 6%)"),
    ({"type": "range_accrual", "rate": 0.06, "lower": 0.03, "upper": 0.05}, "6% if 3% <= fixing < 5% else 0"),
    ({"type": "range_accrual", "rate": 0.06, "lower": 0, **SPREAD}, "6% * (cms(5Y) >= cms(1Y))"),
    ({"type": "snowball", "initial": 0.06, "margin": 0.04}, "max(previous + 4% - fixing, 0)"),
    ({"type": "sticky_cap", "initial": 0.04, "margin": 0.002}, "min(fixing, previous + 20bp)"),
]


def note(coupon, kind="cancellable_swap", **more):
    coupon = {"type": "formula", "rate": coupon} if isinstance(coupon, str) else coupon
    return {"type": kind, "side": "payer", "start": 1, "end": 4, "coupon": coupon, **more}


@pytest.mark.parametrize("market", [flat_market(0.04), dated_market("sofr")], ids=["paper", "sofr"])
def test_each_built_in_coupon_written_as_a_formula_has_its_price(market):
    products = {}
    for n, (coupon, text) in enumerate(TWINS):
        written = {"type": "formula", "rate": text} | {key: coupon[key] for key in ("initial",) if key in coupon}
        products |= {f"built in {n}": note(coupon), f"written {n}": note(written)}
    price = prices(config(market, {"m": lmm(factors=2)}, products, paths=1024), misses=None).price
    assert list(price[1::2]) == pytest.approx(list(price[::2]), rel=1e-9)


def test_a_formula_that_ends_the_deal_is_the_tarn():
    floater = {"type": "inverse_floater", "strike": 0.08}
    written = {"type": "formula", "rate": "min(max(8% - fixing, 0), (7% - paid) / accrual)", "ends_when": "paid >= 7%"}
    products = {"tarn": note(floater, "tarn", target=0.07, end=6), "written": note(written, "structured_swap", end=6)}
    tables = run(config(flat_market(), {"m": lmm()}, products, period="6M", paths=32_768), "delta").tables
    assert tables["prices"]["price"][1] == pytest.approx(tables["prices"]["price"][0], rel=1e-9)
    tarn, written = tables["delta"].query("instrument == 'total'").rename(columns={"delta": "price"}).itertuples()
    agree(written, tarn)
    assert written.std_error < 0.03 * tarn.price


@pytest.mark.parametrize("market", [flat_market(0.04), dated_market("sofr")], ids=["paper", "sofr"])
def test_a_formula_of_several_rates_goes_on_a_lattice_and_agrees_with_its_simulation(market):
    text = "max(cms(5Y) * fixing / 4%, cms(1Y)) if fixing < 4.5% else 1%"
    products = {
        f"{kind} {method}": note(text, kind, method=method, start=start, end=3)
        for kind, start in (("structured_swap", 0), ("cancellable_swap", 1))
        for method in ("auto", "monte_carlo")
    }
    table = prices(config(market, {"m": hull_white()}, products, paths=16_384))
    assert list(table.method[::2]) == ["lattice"] * 2
    agree(table.iloc[1], table.iloc[0], bias=2e-5)
    agree(table.iloc[3], table.iloc[2], bias=0.015 * abs(table.price.iloc[2]))


@pytest.mark.parametrize(
    ("text", "by_hand"),
    [
        ("abs(fixing - 3%) / 2 + (1% if fixing > 5% else 0)", lambda x: abs(x - 0.03) / 2 + 0.01 * (x > 0.05)),
        ("fixing * (fixing <= 2% or not fixing < 6%)", lambda x: x * ((x <= 0.02) | (x >= 0.06))),
        (
            "max(1%, -fixing, min(2 * fixing - 5%, 4%))",
            lambda x: np.maximum(np.maximum(0.01, -x), np.minimum(2 * x - 0.05, 0.04)),
        ),
        ("3% * (fixing == 2%) + 1% * (fixing != 5%)", lambda x: 0.03 * (x == 0.02) + 0.01 * (x != 0.05)),
    ],
)
def test_a_formula_and_its_piecewise_linear_form_do_what_the_text_says(text, by_hand):
    x, tree = np.round(np.linspace(-0.05, 0.1, 31), 9), parse(text)
    (weight,), payoff = as_payoff(tree, rates_in(tree))
    assert payoff(weight * x) == pytest.approx(by_hand(x), abs=1e-12)
    assert Expression(tree, rates_in(tree))(x) == pytest.approx(by_hand(x), abs=1e-12)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("max(8% - fixng, 0)", r"character 10 .*8% - >>>fixng.*'fixing'"),
        ("max(8% - fixing, 0", "cannot be read"),
        ("__import__('os')", "is no function"),
        ("fixing.real", "not allowed"),
        ("fixing ** 9", "not allowed"),
        ("cms(10)", "cms takes one tenor"),
        ("10Y - 2Y", r"write cms\(10Y\)"),
        ("fixing / 0", "divides by zero"),
        ("1% if fixing else 0", "a condition is needed"),
        ("previous + 1%", "initial is the first"),
        ("+".join(["fixing"] * 120), "over 200 parts"),
    ],
)
def test_a_mistake_is_shown_at_its_place(text, words):
    with pytest.raises(InputError, match=words):
        run(config(flat_market(), {"m": lmm()}, {"n": note(text)}))
