"""Trades as a desk books them, against values worked out with QuantLib on the same curve."""

import pytest

from tests.helpers import MARKET, config, hull_white, lmm, prices, swap, write

ZEROS = "date,zero_rate\n2027-03-17,0.04\n2029-03-16,0.035\n2036-03-14,0.038\n2056-03-09,0.04\n"
FITTED = {"to": ["coterminals"], "strike": "deal"}
CALLS = ["2026-07-10", "2027-07-12", "2028-07-12", "2029-07-13", "2030-07-12", "2031-07-11", "2032-07-12"]
SHORT = {"type": "swaption", "side": "payer", "expiry": "2027-06-09", "tenor": "2Y", "strike": 0.038}
CMS_CAP = {"type": "cms_cap", "cms_tenor": "10Y", "strike": 0.035, "start": "2026-05-05", "end": "2029-08-11"}
HULL_WHITE = hull_white(mean_reversion=0.03, calibrate=FITTED)
LMM = lmm(
    {"type": "abcd"}, correlation={"type": "exponential", "beta": 0.05}, factors=3, displacement=0.1, calibrate=FITTED
)
EUR = "EUR-EURIBOR-6M"


@pytest.mark.parametrize(
    ("conventions", "model", "product", "value", "tolerance"),
    [
        (EUR, MARKET, swap("swaption", 0.036, "2028-06-15", "2033-06-15", expiry="2028-06-13"), 2880769.09, 1e-6),
        (EUR, HULL_WHITE, swap(strike=0.036, start="2021-08-11", end="2033-08-11", exercise=CALLS), 3743788.63, 2e-3),
        (EUR, hull_white(mean_reversion=0.03, volatility=0.01, calibrate=None), CMS_CAP, 2127937.99, 5e-3),
        ("USD-SOFR", HULL_WHITE, SHORT, 385954.11, 1e-3),
        ("USD-SOFR", LMM, SHORT, 385954.11, 1e-2),
    ],
)
def test_a_trade_beside_a_long_swap(conventions, model, product, value, tolerance, tmp_path):
    market = {"asof": "2026-03-17", "conventions": conventions, "swaptions": {"flat": 0.009, "type": "normal"}}
    market["curve"] = {"zero_rates": write(tmp_path / "zeros.csv", ZEROS)}
    products = {"p": product | {"notional": 1e8}, "long": swap("swap", 0.03, "2026-10-05", "2046-10-05")}
    assert prices(config(market, {"m": model}, products)).price["p"] == pytest.approx(value, rel=tolerance)
