"""Formulas for a vol that is linear in the rate, whether it rises or falls with it."""

import math

import pytest
from scipy.integrate import quad

from lmmtool.numerics.black import skewed_time_value
from tests.helpers import config, flat_market, hull_white, prices, swap


@pytest.mark.parametrize("skew", [-30.0, -5.0, 5.0, 30.0])
@pytest.mark.parametrize("offset", [-0.02, 0.0, 0.015])
def test_the_time_value_is_the_integral_over_the_rates_law(skew, offset):
    """1 + skew (S - S(0)) is lognormal with mean one."""
    deviation, side = 0.02, 1 if offset >= 0 else -1
    width = skew * deviation

    def weighted_payoff(z):
        move = math.expm1(width * z - width**2 / 2) / skew
        return (move - offset) * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)

    at_strike = (math.log1p(skew * offset) + width**2 / 2) / width
    expected = quad(weighted_payoff, at_strike, 12 * side, epsabs=1e-14)[0]
    assert skewed_time_value(offset, skew, deviation) == pytest.approx(expected, rel=1e-9)


def test_the_quasi_gaussian_formula_follows_the_pde_under_a_negative_skew():
    wings = {0.035: "receiver", 0.065: "payer"}
    products = {
        f"{method} {strike}": swap("swaption", strike, 3, 8, side, method=method)
        for method in ("analytic", "lattice")
        for strike, side in wings.items()
    }
    model = hull_white(volatility=0.01, skew=-0.4, calibrate=None)
    vols = list(prices(config(flat_market(), {"m": model}, products)).implied_vol)
    assert vols[:2] == pytest.approx(vols[2:], abs=0.003)
