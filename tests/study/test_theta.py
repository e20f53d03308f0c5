"""Theta: rights whose dates fall within the horizon, and vols that roll down unevenly."""

from datetime import date

import pytest

from tests.helpers import config, dated_market, hull_white, run, swap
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


@pytest.mark.parametrize(
    ("start", "horizon", "flat", "said"),
    [
        ("2027-03-19", 1, False, ["by 0 days in the 1"]),  # a year from spot, and still so a day later
        ("2027-04-06", 1, False, []),
        ("2027-03-19", 20, False, []),
        ("2027-03-19", 1, True, []),
    ],
)
def test_vols_that_roll_down_unevenly_are_warned_of(start, horizon, flat, said):
    market = dated_market("sofr")
    if flat:
        market = {key: market[key] for key in ("asof", "conventions", "curve")}
        market["swaptions"] = {"flat": 0.01, "type": "normal"}
    products = {"b": swap(strike=0.04, start=start, end=f"2031{start[4:]}"), "s": swap("swap", 0.04)}
    warnings = run(config(market, {"m": hull_white()}, products, risk={"horizon": horizon}), "theta").warnings
    rolls = [text for text in warnings if "roll down" in text]
    assert len(rolls) == len(said) and all(words in text for words, text in zip(said, rolls))
