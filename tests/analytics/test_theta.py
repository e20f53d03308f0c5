"""Theta: its parts, and what happens within the horizon."""

import math
from datetime import date

import pytest

from tests.helpers import MARKET, config, run, swap, write
from tests.products.booked import bond
from tests.products.quantlib_market import HULL_WHITE, curve, market, theirs

EUROPEAN = {"kind": "swaption", "start": None, "end": None, "expiry": "2026-03-18", "tenor": 2}
BERMUDAN = {"start": "2026-03-20", "end": "2029-03-20"}
CANCELLABLE = {"type": "cancellable_swap", "side": "payer", "exercise": ["2026-03-20"], **BERMUDAN}
# Rates are near 4%, so no decision is in doubt.
PRODUCTS = {
    "exercised": swap(strike=0.01, **EUROPEAN),
    "lapsed": swap(strike=0.01, side="receiver", **EUROPEAN),
    "exercised early": swap(strike=-0.05, **BERMUDAN),
    "cancelled": CANCELLABLE | {"coupon": {"type": "fixed", "rate": 0.08}},
    "kept": CANCELLABLE | {"coupon": {"type": "fixed", "rate": 0.01}},
}


@pytest.mark.parametrize("notional", [1, -1], ids=["bought", "sold"])
def test_under_its_forwards_a_sure_decision_earns_the_overnight_rate(tmp_path, notional):
    products = {name: terms | {"notional": notional} for name, terms in PRODUCTS.items()}
    tables = run(config(market(tmp_path), {"m": HULL_WHITE}, products, risk={"horizon": 3}), "theta").tables
    price, carry = (tables[name].set_index("product")[key] for name, key in (("prices", "price"), ("theta", "carry")))
    growth = 1 / curve().discount(theirs(date(2026, 3, 20)))
    assert (notional * price[["exercised", "exercised early", "kept"]] > 0.05).all()
    assert dict(carry) == pytest.approx(dict(price * (growth - 1)), abs=1e-9)


def test_a_zero_bond_rolls_down_its_curve(tmp_path):
    """With today's zero rates at tenors, it takes the rate of a bond that is one day shorter."""
    zeros = write(tmp_path / "zeros.csv", "time,zero_rate\n1,2%\n2,4%\n")
    dated = {"asof": "2026-03-17", "conventions": "USD-SOFR", "curve": {"zero_rates": zeros}}
    source = config(dated, {"m": MARKET}, {"z": {"type": "zero_bond", "end": "2027-09-17"}})
    row = run(source, "theta").tables["theta"].iloc[0]
    price, night, slope = math.exp(-0.02 - 0.06 * (549 / 365 - 1)), math.exp(0.02 / 365), math.exp(0.06 / 365)
    assert (row.carry, row.roll_down) == pytest.approx((price * (night - 1), price * (slope - night)), rel=1e-9)


def test_a_swap_rate_that_is_passed_fixes_at_its_own_tenors_forward(tmp_path):
    """Each has one coupon, which fixes today."""
    terms = {"type": "structured_swap", "side": "receiver", "start": "2026-03-19", "end": "2026-06-19"}
    products = {f"{tenor}Y": terms | {"coupon": {"type": "cms", "cms_tenor": tenor}} for tenor in (2, 10)}
    tables = run(config(market(tmp_path), {"m": HULL_WHITE}, products), "theta").tables
    price, growth = tables["prices"]["price"], 1 / curve().discount(theirs(date(2026, 3, 18)))
    assert abs(price[0] - price[1]) > 1e-4
    assert list(tables["theta"]["carry"]) == pytest.approx(list(price * (growth - 1)), abs=1e-9)


def test_a_tarn_that_reaches_its_target_pays_no_more_funding(tmp_path):
    """Its first coupon ends it, and the horizon passes the second period's payments too."""
    dates = {"side": "receiver", "start": "2026-01-20", "fixed_period": "3M", "float_period": "3M"}
    coupon = {"coupon": {"type": "fixed", "rate": 0.08}}
    products = {
        "tarn": {"type": "tarn", "end": "2028-01-20", "target": 0.01, "final_coupon": "full", **coupon, **dates},
        "one period": {"type": "structured_swap", "end": "2026-04-20", **coupon, **dates},
    }
    source = config(market(tmp_path), {"m": HULL_WHITE}, products, paths=1024, risk={"horizon": 100})
    cash = run(source, "theta").tables["theta"].set_index("product")["cash"]
    assert cash["tarn"] == pytest.approx(cash["one period"], rel=1e-12)
    assert cash["tarn"] == pytest.approx((0.08 - 0.04) / 4, rel=0.05)


@pytest.mark.parametrize(("rate", "cash"), [(0.037, 0), (0.045, 100 + 4.5 * 30 / 360)], ids=["kept", "called"])
def test_a_call_within_the_horizon_is_weighed_with_the_interest_on_its_price(tmp_path, rate, cash):
    """The issuer borrows at 4%. A coupon of 3.7% saves it 0.3, and the call price earns 1.2 by the horizon."""
    terms = bond("2026-03-02", "2027-03-02", rate, fixed_period="1Y", notional=100, exercise=["2026-04-02"])
    source = config(market(tmp_path), {"m": HULL_WHITE | {"volatility": 1e-4}}, {"b": terms}, risk={"horizon": 90})
    assert run(source, "theta").tables["theta"]["cash"][0] == pytest.approx(cash)
