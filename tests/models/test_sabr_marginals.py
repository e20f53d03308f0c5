"""Shifted SABR marginals away from the money, against QuantLib's formulas."""

import pytest
import QuantLib as ql

from tests.helpers import config, markov, prices, swap

SHIFT, VOL, EXPIRY, END = 0.03, 0.2, 2, 4
SHAPES = {"displaced Black": {"beta": 1, "nu": 0.001, "rho": 0}, "Hagan": {"beta": 0.5, "nu": 0.3, "rho": -0.3}}


def hagan_vols(rate, strikes, beta, nu, rho):
    """With the ATM vol held at its quote."""

    def vol(strike, alpha):
        return ql.shiftedSabrVolatility(strike, rate, EXPIRY, alpha, beta, nu, rho, SHIFT)

    alpha = ql.Brent().solve(lambda alpha: vol(rate, alpha) - VOL, 1e-12, 0.1, 1e-3, 1.0)
    return [vol(strike, alpha) for strike in strikes]


@pytest.mark.parametrize("rate", [0.02, -0.005])
@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_a_swaption_has_the_smile_of_its_shifted_rate(shape, rate):
    strikes = [rate + (rate + SHIFT) * share for share in (-0.3, 0, 0.4)]
    market = {"curve": {"flat_forward": rate}, "swaptions": {"flat": VOL, "type": "shifted_lognormal", "shift": SHIFT}}
    model = markov(marginals={"type": "sabr", "shift": SHIFT, **shape})
    table = prices(config(market, {"m": model}, {str(k): swap("swaption", k, EXPIRY, END) for k in strikes}))
    assert list(table.implied_vol) == pytest.approx(hagan_vols(rate, strikes, **shape), abs=1e-3)
