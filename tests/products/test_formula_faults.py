"""A formula means what it does in Python, or is refused with its place and cause."""

import numpy as np
import pytest

from lmmtool import InputError
from lmmtool.numerics.tape import Var, backpropagate
from lmmtool.products import rules
from lmmtool.products.expression import Expression, given, rates_in
from lmmtool.products.linear_form import as_payoff
from lmmtool.products.memory import PREVIOUS, Memory
from lmmtool.spec.formula import Node, parse
from tests.helpers import agree, config, flat_market, lmm, prices, run, write
from tests.products.plain_formulas import in_python, random_formula
from tests.products.test_formula_values import HULL_WHITE, PAPER, RATE, notes

HUGE = "*".join(["1e8"] * 40)
FIXINGS = np.round(np.linspace(-0.02, 0.1, 25), 9)


def source(coupon, market=PAPER, model=HULL_WHITE, **more):
    coupon = {"type": "formula"} | (coupon if isinstance(coupon, dict) else {"rate": coupon})
    terms = notes([""], **{"start": 1, "end": 5} | more)["0"] | {"coupon": coupon}
    return config(market, {"m": model}, {"x": terms}, paths=2048)


@pytest.mark.parametrize(
    "text",
    [
        "min(5%, 1e8*1e8)",
        "min(1e8*1e8, 5%)",
        "max(fixing, -1e8*1e8)",
        "min(1e8*1e8*fixing, 5%) if fixing > 0 else max(-1e8*1e8, fixing)",
        "0 if fixing == 3% else 1bp/(fixing - 3%)",
        "5% * (fixing != 3% and 1bp/(fixing - 3%) > 1.1%)",
        "5% * (fixing == 3% or 1bp/(fixing - 3%) > 1.1%)",
        "5% * (3% < fixing < 1bp/(fixing - 3%) + 4.2%)",
        "1% * ((fixing > 2%) + (not fixing >= 5%) - (fixing <= 3%) * (fixing != 1%))",
        "5% if fixing * 1e-14 > 3.2e-16 else 1%",
        f"fixing if fixing < 20% else fixing*{HUGE}",
        "fixing if fixing < 20% else 1%/(1 - 1)",
    ],
    ids=lambda text: text[:50],
)
def test_a_formula_is_what_python_makes_of_it_even_on_a_tie(text):
    tree, expected = given(parse(text), {}), in_python(text)(FIXINGS)
    fixings = Var(FIXINGS)
    value = Expression(tree, (Node("fixing"),))(fixings) + 0 * fixings
    assert value.value == pytest.approx(expected, abs=1e-15)
    backpropagate(value)
    assert np.isfinite(fixings.adjoint).all()
    if simple := as_payoff(tree, (Node("fixing"),)):
        assert simple[1](simple[0][0] * FIXINGS) == pytest.approx(expected, abs=1e-12)


def test_random_formulas_are_what_python_makes_of_them():
    random = np.random.default_rng(1)
    for _ in range(100):
        text, rates = random_formula(random, ("fixing", "cms(5Y)")), random.uniform(-0.02, 0.1, (2, 100))
        value = Expression(parse(text), (Node("fixing"), *rates_in(parse("cms(5Y)"))))(tuple(rates))
        assert value == pytest.approx(in_python(text, "fixing, cms5")(*rates), rel=1e-9, abs=1e-15), text


def test_random_formulas_with_memory_are_what_python_makes_of_them():
    random = np.random.default_rng(2)
    for _ in range(30):
        text, fixings = random_formula(random, ("fixing", "previous")), random.uniform(-0.02, 0.1, (3, 50))
        rule = Memory((Node("fixing"),), (parse(text),) * 3, (), (1.0,) * 3, ((PREVIOUS, 0.0412345),))
        previous = 0.0412345
        for fixing, paid in zip(fixings, rules.run(rule, list(fixings), [0.0] * 3)):
            previous = in_python(text, "fixing, previous")(fixing, previous)
            assert paid.rate == pytest.approx(previous, rel=1e-8, abs=1e-15), text


@pytest.mark.parametrize(
    ("coupon", "words"),
    [
        ("0.001/(fixing - 3%)", r"character 8 .*>>>fixing - 3%.*no expectation"),
        ("min(0.001/(fixing - 3%), 5%)", "character 12 .*no expectation"),
        ("1e-8/abs(fixing - 3%)", "no expectation"),
        ("0.001/(fixing - 3%) if fixing > 3% else 0", "no expectation"),
        ("0.001/(cms(10Y) - cms(2Y))", "no expectation"),
        ("1e-6/(fixing - 3%) if cms(5Y) > 6% else 0", "no expectation"),
        ("1%/max(fixing, 1%) + 1bp/(fixing - 5%)", "character 27 .*no expectation"),
        ({"rate": "fixing + 1bp/(previous - 3%)", "initial": 0.04}, "character 15 .*no expectation"),
        ("min(0.001/max(fixing - 3%, 0), 5%)", "character 11 .*divides by zero"),
        ("5% if (fixing - fixing)/(fixing - fixing) > 0 else 1%", "character 26 .*divides by zero"),
        ("5% if 0/(1 - 1) > 0 else 1%", "character 10 .*divides by zero"),
        ("1%/(period - 2)", "character 5 .*divides by zero"),
        ("0.0005/paid", "character 8 .*divides by zero"),
        ({"rate": "max(fixing - 3%, 0)", "ends_when": "1%/coupon > 2"}, "character 4 .*divides by zero"),
        (f"5% if fixing*{HUGE} - fixing*{HUGE} > 0 else 1%", "at character .*too large"),
        (HUGE, "at character .*too large"),
        ("5", r"character 1 .*500%.*Write the % sign: 5%"),
        ({"rate": 5}, "500%"),
        ("fixing + 2", "character 10 .*200%"),
        ("max(8 - 2 * fixing, 0)", "character 5 .*800%"),
        ("4% if fixing > 5 else 0", "character 16 .*500%"),
        ("6 * (1% < fixing < 5%)", "600%"),
        ({"rate": "4%", "ends_when": "paid >= 12"}, "1200%"),
        ("5%fixing", "character 3 .*operator is missing"),
    ],
    ids=lambda each: str(each)[:40],
)
def test_a_fault_is_refused_before_any_model_prices_it(coupon, words):
    with pytest.raises(InputError, match=words):
        run(source(coupon), "cashflows")


@pytest.mark.parametrize("method", ["lattice", "monte_carlo"])
def test_a_pole_at_zero_is_refused_only_by_a_model_that_reaches_it(method):
    with pytest.raises(InputError, match=r"products.x.*character 7 .*no expectation"):
        run(source("0.001/fixing", method=method))
    row = prices(source("0.001/fixing", flat_market(RATE), lmm(), start=2, end=3)).loc["x"]
    agree(row, 0.001 / RATE * np.exp(0.2**2 * 2) / (1 + RATE) ** 3, bias=2e-5)


def test_a_pole_that_the_model_does_not_reach_is_no_fault():
    lattice, paths = (
        prices(source("0.001/(fixing + 12%)", method=each)).loc["x"] for each in ("lattice", "monte_carlo")
    )
    assert lattice.price == pytest.approx(sum(0.001 / 0.156 / (1 + RATE) ** year for year in range(2, 6)), rel=0.02)
    agree(paths, lattice, bias=1e-6)


@pytest.mark.parametrize(
    "coupon",
    [
        "(8 - 100 * fixing) / 100",
        "5% * (2 + paid) / 2",
        "4% if 100 * fixing > 5 or period > 2 else 1%",
        "4% if cms(5Y)/max(fixing, 1%) > 1.5 else 1%",
        "min(fixing, 200%)",
        "5% if period == 1 else 5%/(period - 1)",
        "(fixing - 3%)/(fixing - 3%) * 1%",
        "min(max(1bp/(cms(5Y) - fixing), 0), 5%)",  # whose divisor is zero on this curve
        "(1 + fixing/4)*(1 + fixing/4) - 1",
        {"rate": "min(1bp/max(8% - paid, 0), 5%) + 3%", "ends_when": "paid >= 8%"},
    ],
    ids=str,
)
def test_a_sound_formula_is_priced_under_a_call_without_a_warning(coupon):
    study = run(source(coupon, kind="cancellable_swap", gearing=1, method="monte_carlo"))
    held = prices(source(coupon, gearing=1, method="monte_carlo")).loc["x"]
    assert study.tables["prices"].price[0] > held.price - 4 * held.std_error - 1e-6
    assert "large_rate" not in str(study.warnings)


@pytest.mark.parametrize("text", ["0.5", "4% if fixing > 0.5 else 0", "100 * fixing", "fixing > 5%"])
def test_a_likely_slip_is_warned_of(text):
    assert "% sign" in str(run(source(text), "cashflows").warnings)


@pytest.mark.parametrize("memory", ["", " + 0 * paid"])
def test_a_past_fixing_on_the_zero_of_a_divisor_is_refused(tmp_path, memory):
    def first_rate(fixing):
        market = PAPER | {"asof": "2021-03-16", "conventions": "EUR-EURIBOR-6M"}
        market["fixings"] = write(tmp_path / "fixings.csv", f"date,rate\n2021-01-13,{fixing}\n")
        dates = {"start": "2021-01-15", "end": "2022-01-17"}
        study = run(source("min(max(1bp/(fixing - 3%), 0), 5%)" + memory, market, **dates), "cashflows")
        return study.tables["cashflows"].rate.max()

    assert first_rate("3.25%") == pytest.approx(0.04)
    with pytest.raises(InputError, match=r"character 14 .*divides by zero"):
        first_rate("3%")
