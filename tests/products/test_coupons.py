"""Structured coupons and funding spreads, by hand on a rising curve and by parity."""

import numpy as np
import pytest

from tests.helpers import agree, config, hull_white, lmm, prices, write

FORWARDS = np.array([0.02, 0.025, 0.035, 0.04, 0.055, 0.05, 0.06, 0.065])
BONDS = np.concatenate([[1], np.cumprod(1 / (1 + FORWARDS))])
PERIODS = np.arange(1, 5)
TERMS = {"side": "payer", "start": 1, "end": 5}
SPREAD = 0.004
STILL = {
    "lattice": hull_white(volatility=1e-6, calibrate=None),
    "monte_carlo": lmm({"type": "constant", "sigma": 1e-7}),
}
MOVING = hull_white(volatility=0.01, calibrate=None)


def priced(tmp_path, model, products):
    curve = write(tmp_path / "d.csv", "".join(f"{n},{float(bond)!r}\n" for n, bond in enumerate(BONDS)))
    return prices(config({"curve": {"discount_factors": curve}}, {"m": model}, products, end=8))


def swap_rates(tenor):
    return np.array([(BONDS[n] - BONDS[n + tenor]) / BONDS[n + 1 : n + tenor + 1].sum() for n in PERIODS])


def payer_flows(coupons, spread=0.0):
    return (FORWARDS[PERIODS] + spread - coupons) * BONDS[PERIODS + 1]


def cancelled_at_best(flows):
    """With nothing uncertain, the holder keeps the first period and stops where the sum is largest."""
    return np.cumsum(flows).max()


@pytest.mark.parametrize("limits", [{"floor": None}, {"floor": 0.015, "cap": 0.03}])
@pytest.mark.parametrize(
    ("kind", "method"), [("tarn", "monte_carlo"), ("cancellable_swap", "monte_carlo"), ("cancellable_swap", "lattice")]
)
def test_a_cms_spread_coupon_rises_with_the_slope_of_the_curve(tmp_path, kind, method, limits):
    coupon = {"type": "cms_spread", "long_tenor": 3, "short_tenor": 1, "leverage": 3, "margin": 0.01, **limits}
    product = {"type": kind, "coupon": coupon, "method": method, **TERMS} | ({"target": 1} if kind == "tarn" else {})
    rates = np.clip(3 * (swap_rates(3) - swap_rates(1)) + 0.01, limits["floor"], limits.get("cap", np.inf))
    flows = payer_flows(rates)
    expected = flows.sum() if kind == "tarn" else cancelled_at_best(flows)
    agree(priced(tmp_path, STILL[method], {"p": product}).loc["p"], expected, bias=1e-8)


@pytest.mark.parametrize("method", STILL)
@pytest.mark.parametrize("side", ["payer", "receiver"])
@pytest.mark.parametrize(
    ("coupon", "rates"),
    [
        ({"type": "fixed", "rate": 0.042}, 0.042),
        ({"type": "inverse_floater", "strike": 0.08}, 0.08 - FORWARDS[PERIODS]),
    ],
    ids=["fixed", "inverse_floater"],
)
def test_a_funding_spread_is_paid_until_the_swap_is_cancelled(tmp_path, coupon, rates, side, method):
    product = TERMS | {"type": "cancellable_swap", "side": side, "coupon": coupon, "spread": SPREAD, "method": method}
    flows = payer_flows(rates, SPREAD) * (1 if side == "payer" else -1)
    agree(priced(tmp_path, STILL[method], {"p": product}).loc["p"], cancelled_at_best(flows), bias=1e-8)


@pytest.mark.parametrize(
    ("coupon", "key"),
    [
        ({"type": "fixed", "rate": 0.042}, "rate"),
        ({"type": "inverse_floater", "strike": 0.08, "floor": None}, "strike"),
    ],
    ids=["fixed", "inverse_floater"],
)
def test_a_funding_spread_is_worth_the_same_cut_in_a_cancellable_coupon(tmp_path, coupon, key):
    product = TERMS | {"type": "cancellable_swap"}
    products = {
        "spread": product | {"coupon": coupon, "spread": SPREAD},
        "cut": product | {"coupon": coupon | {key: coupon[key] - SPREAD}},
    }
    price = priced(tmp_path, MOVING, products).price
    assert price["spread"] == pytest.approx(price["cut"], rel=1e-9)


@pytest.mark.parametrize(
    ("coupon", "rates"),
    [
        ({"type": "fixed", "rate": 0.042}, 0.042),
        ({"type": "inverse_floater", "strike": 0.08}, 0.08 - FORWARDS[PERIODS]),
    ],
    ids=["fixed", "inverse_floater"],
)
def test_a_tarn_adds_its_spread_to_the_floating_leg(tmp_path, coupon, rates):
    product = TERMS | {"type": "tarn", "coupon": coupon, "spread": SPREAD, "target": 1}
    row = priced(tmp_path, STILL["monte_carlo"], {"p": product}).loc["p"]
    agree(row, payer_flows(rates, SPREAD).sum(), bias=1e-8)
