"""Formulas with divisions on lattices and paths, against Python's own reading of them under a known law."""

from datetime import date

import numpy as np
import pytest

from lmmtool.engines.formula_pieces import formula_pieces, over_nodes
from lmmtool.numerics.tape import Var, adjoint, backpropagate, plain
from lmmtool.products.expression import Expression, rates_in
from lmmtool.spec.formula import parse
from tests.helpers import agree, config, flat_market, hull_white, markov, prices, run
from tests.products.plain_formulas import (
    decay,
    gaussian_mean,
    growth_variance,
    in_python,
    mean,
    random_formula,
)

BP, RATE, SPEED, VOL = 1e-4, 0.036, 0.03, 0.009
HULL_WHITE = hull_white(mean_reversion=SPEED, volatility=VOL, calibrate=None)
G2 = {"type": "g2", "a": 0.5, "sigma": 0.008, "b": SPEED, "eta": VOL, "rho": -0.6}
PAPER = {"curve": {"flat_forward": RATE}}
SOFR = PAPER | {"asof": "2026-03-17", "conventions": "USD-SOFR"}
HARD = [
    "min(0.001/max(fixing - 3%, 1bp), 5%)",
    "0.1bp/max(fixing - 3%, 1bp)",
    "min(max(0.001/(fixing - 3%), 0), 5%)",
    "1bp/(fixing - 3%) if fixing > 3.1% else 0",
    "10% if (fixing - 4%) * (fixing - 4%) < 1e-8 else 0",  # 2 bp wide, and so between two nodes
    "min(1e8 * 1e8 * max(fixing - 4%, 0), 5%)",
    "fixing / (1 + fixing)",
]
RANDOM = [random_formula(np.random.default_rng(seed)) for seed in range(16)]


def notes(texts, start=3, end=4, kind="structured_swap", **more):
    """Of one unit, and unless said otherwise without funding."""
    terms = {"type": kind, "side": "receiver", "start": start, "end": end, "gearing": 0} | more
    return {str(n): terms | {"coupon": {"type": "formula", "rate": text}} for n, text in enumerate(texts)}


def worth(text, rate=RATE, factors=((SPEED, VOL),), payoff=lambda coupon, fixing: coupon):
    """Of the coupon from year 3 to year 4."""
    variance = growth_variance(factors, G2["rho"], 3, 4, False)
    return gaussian_mean(lambda fixing: payoff(in_python(text)(fixing), fixing), rate, 1.0, variance) / (1 + rate) ** 4


def test_hull_white_gives_the_quadrature_on_lattice_and_paths():
    texts = HARD + RANDOM
    lattice = prices(config(PAPER, {"m": HULL_WHITE}, notes(texts)))
    paths = prices(config(PAPER, {"m": HULL_WHITE}, notes(texts, method="monte_carlo"), paths=16_384))
    assert set(lattice.method) == {"lattice"}
    for n, text in enumerate(texts):
        expected = worth(text)
        assert lattice.price.iloc[n] == pytest.approx(expected, abs=0.1 * BP, rel=1e-4), text
        agree(paths.iloc[n], expected, bias=0.1 * BP)


def under_black(function):
    return mean(lambda z: function(RATE * np.exp(0.2 * 3**0.5 * z - 0.2**2 * 3 / 2)))


def test_the_g2_and_markov_functional_lattices_give_the_quadrature():
    texts = HARD + RANDOM[:5]
    gaussian = prices(config(PAPER, {"m": G2}, notes(texts)))
    lognormal = prices(config(flat_market(RATE), {"m": markov(rates="libor")}, notes(texts)))
    assert {*gaussian.method, *lognormal.method} == {"lattice"}
    expected = [worth(text, factors=((G2["a"], G2["sigma"]), (SPEED, VOL))) for text in texts]
    assert list(gaussian.price) == pytest.approx(expected, abs=0.1 * BP, rel=1e-4)
    expected = [under_black(in_python(text)) / (1 + RATE) ** 4 for text in texts]
    assert list(lognormal.price) == pytest.approx(expected, abs=0.1 * BP, rel=1e-4)


@pytest.mark.parametrize(
    "days", [(date(2031, 6, 16), date(2031, 9, 16)), (date(2026, 3, 19), date(2026, 6, 18))], ids=str
)
@pytest.mark.parametrize("method", ["lattice", "monte_carlo"])
def test_a_compounded_rate_gives_the_quadrature(method, days):
    texts = HARD + RANDOM[:4]
    source = config(SOFR, {"m": HULL_WHITE}, notes(texts, *map(str, days), payment_lag=0, method=method), paths=16_384)
    start, end = ((day - date(2026, 3, 17)).days / 365 for day in days)
    flow = run(source, "cashflows").tables["cashflows"].query("basis == 'intrinsic'").iloc[0]
    law = flow.fixing, flow.accrual, growth_variance([(SPEED, VOL)], 0, start, end, True)
    unit = flow.accrual * flow.discount_factor
    # The lattice takes the move within the period as normal, and so lacks that part of the growth's skewness.
    skewness = 3 * (VOL**2 * (end - start) ** 3 / 3) ** 2 / law[2] ** 1.5 * (method == "lattice")
    for (_, row), text in zip(prices(source).iterrows(), texts):
        expected = unit * gaussian_mean(in_python(text), *law)
        agree(row, expected, bias=0.3 * BP * unit + skewness * abs(expected))


def test_formulas_of_two_rates_give_the_quadrature():
    texts = [random_formula(np.random.default_rng(seed), ("fixing", "cms(5Y)")) for seed in range(6)]
    texts.append("min(max(0.1bp/(cms(5Y) - fixing), 0), 5%)")
    # In the measure of year 4, each bond over that year's is lognormal.
    years = np.arange(3, 9)[:, None]
    loads = (decay(SPEED, years - 3) - decay(SPEED, 1)) * VOL * decay(2 * SPEED, 3) ** 0.5

    def by_quadrature(function):
        def at(scores):
            bonds = (1 + RATE) ** (4.0 - years) * np.exp(-loads * scores - loads**2 / 2)
            return function(bonds[0] - 1, (bonds[0] - bonds[-1]) / bonds[1:].sum(axis=0))

        return mean(at) / (1 + RATE) ** 4

    expected = [by_quadrature(in_python(text, "fixing, cms5")) for text in texts]
    lattice = prices(config(PAPER, {"m": HULL_WHITE}, notes(texts, method="lattice")))
    assert list(lattice.price) == pytest.approx(expected, abs=0.1 * BP, rel=1e-4)
    paths = prices(config(PAPER, {"m": HULL_WHITE}, notes(texts, method="monte_carlo"), paths=16_384))
    for n, value in enumerate(expected):
        agree(paths.iloc[n], value, bias=0.1 * BP)


CANCELLABLE = {"kind": "cancellable_swap", "gearing": 1, "first_exercise": 3}


def exercised(coupon, fixing):
    return np.maximum(coupon - fixing, 0)


def test_a_right_to_cancel_sees_the_coupon_that_fixes_with_it():
    texts = HARD + RANDOM[:8]
    table = prices(config(PAPER, {"m": HULL_WHITE}, notes(texts, **CANCELLABLE)))
    assert list(table.price) == pytest.approx([worth(text, payoff=exercised) for text in texts], abs=0.3 * BP, rel=1e-4)


def slope(text, **more):
    return (worth(text, RATE + 5 * BP, **more) - worth(text, RATE - 5 * BP, **more)) / 10


def deltas(products, **more):
    tables = run(config(PAPER, {"m": HULL_WHITE}, products, **more), "delta").tables
    return tables["delta"].query("instrument == 'total'").rename(columns={"delta": "price"}), tables[
        "risk_plans"
    ].query("greek == 'delta'")


def test_the_lattice_adjoint_gives_the_slope_of_the_quadrature():
    texts = HARD + RANDOM[:3]
    table, plans = deltas(notes(texts))
    assert set(plans.method) == {"adjoint"}
    assert list(table.price) == pytest.approx(list(map(slope, texts)), abs=0.005 * BP, rel=0.01)
    table, _ = deltas(notes(HARD[:4], **CANCELLABLE))
    expected = [slope(text, payoff=exercised) for text in HARD[:4]]
    assert list(table.price) == pytest.approx(expected, abs=0.01 * BP, rel=0.01)


def test_a_simulation_does_not_miss_the_jump_at_a_pole():
    table, _ = deltas(notes(HARD[2:4], method="monte_carlo"), paths=32_768)
    for row, text in zip(table.itertuples(), HARD[2:4]):
        agree(row, slope(text), bias=0.01 * BP)


def test_the_pathwise_adjoint_gives_the_slope_of_the_quadrature():
    texts = [HARD[0], HARD[-1], "fixing * fixing / 4% if 3% < fixing < 5% else 1%"]
    table, plans = deltas(notes(texts, method="monte_carlo"), paths=32_768)
    assert set(plans.method) == {"adjoint"}
    for row, text in zip(table.itertuples(), texts):
        agree(row, slope(text), bias=0.005 * BP)


@pytest.mark.parametrize(("spread", "is_early"), [(0.0, True), (0.002, True), (0.015, False)])
@pytest.mark.parametrize("text", [*HARD[1:5], "min(max(1bp/(fixing - 3%), 0), cms(5Y))"])
def test_noise_that_is_still_to_come_may_differ_by_node_and_has_its_adjoint(text, spread, is_early):
    nodes = np.linspace(-8, 8, 161) if spread else np.float64(0)
    masses = np.exp(-(nodes**2) / 2) / np.exp(-(nodes**2) / 2).sum()
    formula = Expression(parse(text), rates_in(parse(text)))

    def on_nodes(rate, deviation):
        rates = [rate + spread * nodes, 0.05 + 0 * nodes][: len(formula.rates)]
        return over_nodes(formula_pieces(formula, rates, deviation + 0 * nodes, is_early, 6), 6) * masses

    expected = mean(lambda z: in_python(text, "fixing, cms5")(0.033 + np.hypot(spread, 0.004) * z, 0.05))
    rate, deviation = Var(np.float64(0.033)), Var(np.float64(0.004))
    backpropagate(value := on_nodes(rate, deviation))
    assert np.sum(plain(value)) == pytest.approx(expected, abs=0.1 * BP)
    for leaf, move in ((rate, np.array([1e-6, 0])), (deviation, np.array([0, 1e-6]))):
        up, down = (np.sum(on_nodes(*np.array([0.033, 0.004]) + side * move)) for side in (1, -1))
        assert adjoint(leaf) == pytest.approx((up - down) / 2e-6, rel=2e-3, abs=2e-4)


def test_noise_on_many_nodes_is_the_mean_at_each():
    rates = 0.033 + np.linspace(-0.02, 0.02, 60)[:, None] + np.linspace(-0.003, 0.003, 20)
    deviations, formula = 0.003 + rates / 100, Expression(parse(HARD[2]), rates_in(parse(HARD[2])))
    ((values, _),) = formula_pieces(formula, [rates], deviations, False, 6)
    for rate, deviation, value in zip(*(part.ravel()[::97] for part in (rates, deviations, values))):
        expected = mean(lambda z, rate=rate, deviation=deviation: in_python(HARD[2])(rate + deviation * z))
        assert value == pytest.approx(expected, abs=0.05 * BP)


@pytest.mark.parametrize(
    ("text", "expected"), [(HARD[0], 587_515), ("5% if paid == 0 else 0.0005/paid", -954_654)], ids=["floor", "guard"]
)
def test_a_five_year_swap_with_a_safe_division(text, expected):
    (terms,) = notes([text], "2026-06-15", "2031-06-15", gearing=1, notional=1e7).values()
    assert prices(config(SOFR, {"m": HULL_WHITE}, {"x": terms})).price["x"] == pytest.approx(expected, abs=3000)


@pytest.mark.parametrize("leverage", [-1.5, 0])
@pytest.mark.parametrize(
    ("coupon", "text"),
    [
        ({"type": "inverse_floater", "strike": 0.005}, "0.5% - {} * fixing"),
        ({"type": "cms", "cms_tenor": 1, "margin": 0.09}, "9% + {} * fixing"),
        ({"type": "snowball", "initial": 0.01, "margin": -0.02}, "-1% - {} * fixing"),
        ({"type": "cms_spread", "long_tenor": 1, "short_tenor": 1, "margin": 0.03}, "3% + {} * 0"),
    ],
    ids=lambda each: each["type"] if isinstance(each, dict) else "",
)
def test_leverage_may_be_negative_or_zero(coupon, text, leverage):
    terms = notes([""])["0"] | {"coupon": coupon | {"leverage": leverage, "floor": 0.02, "cap": 0.06}}
    row = prices(config(PAPER, {"m": HULL_WHITE}, {"x": terms})).loc["x"]
    agree(row, worth(f"min(max({text.format(leverage)}, 2%), 6%)"), bias=0.1 * BP)
