"""Solving on a simulation: the value and its standard error, against Black's formula."""

import pytest
import QuantLib as ql

from tests.helpers import config, flat_market, lmm, prices, run

CAPLET = {"type": "caplet", "expiry": 3, "strike": 0.05, "notional": 1000, "method": "monte_carlo"}


def black(strike):
    """Per unit of notional."""
    return ql.BlackCalculator(ql.PlainVanillaPayoff(ql.Option.Call, strike), 0.05, 0.2 * 3**0.5, 1.05**-4)


@pytest.mark.parametrize(
    ("unknown", "value", "price", "slope"),
    [
        ("notional", 1500, 1500 * black(0.05).value(), black(0.05).value()),
        ("strike", 0.052, 1000 * black(0.052).value(), 1000 * black(0.052).strikeSensitivity()),
    ],
    ids=["notional", "strike"],
)
def test_the_standard_error_is_that_of_the_price_over_its_slope(unknown, value, price, slope):
    source = config(flat_market(), {"m": lmm()}, {"c": CAPLET}, paths=2048)
    (row,) = run(source | {"solve": {"unknown": unknown, "price": price}}, "solve").tables["solve"].itertuples()
    noise = prices(source | {"products": {"c": CAPLET | {unknown: row.value}}}).std_error["c"]
    assert row.std_error == pytest.approx(noise / abs(slope), rel=0.1)  # the tool's slope is a secant
    assert row.value == pytest.approx(value, abs=4 * row.std_error)
