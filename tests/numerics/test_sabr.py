"""Hagan's expansion in normal and in shifted vols. Expiries are long, so that the term in time counts."""

import numpy as np
import pytest
import QuantLib as ql

from lmmtool.numerics.black import NORMAL, VolType
from lmmtool.numerics.sabr import Sabr, fit_sabr

FORWARD, TIME = 0.03, 10.0
STRIKES = np.array([0.02, 0.025, 0.03, 0.04, 0.05])


def normal_vol(strike, call):
    return ql.bachelierBlackFormulaImpliedVol(ql.Option.Call, strike, FORWARD, TIME, call)


@pytest.mark.parametrize("shift", [0.0, 0.02])
@pytest.mark.parametrize("beta", [0.5, 0.8, 1.0])
def test_without_vol_of_vol_the_normal_vols_are_those_of_the_exact_cev_prices(beta, shift):
    forward, alpha = FORWARD + shift, 0.15 * (FORWARD + shift) ** (1 - beta)

    def call(strike):
        if beta == 1:
            return ql.blackFormula(ql.Option.Call, strike, forward, alpha * TIME**0.5)
        today = ql.Settings.instance().evaluationDate
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(today + 3650))
        no_interest = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
        option.setPricingEngine(ql.AnalyticCEVEngine(forward, alpha, beta, no_interest))
        return option.NPV()

    # The term in time is 0.7% to 0.9% of the vol, and what the expansion leaves out is of the order of its square.
    assert Sabr(FORWARD, TIME, alpha, beta, 0.0, 0.0, shift).vols(STRIKES, NORMAL) == pytest.approx(
        [normal_vol(strike, call(strike + shift)) for strike in STRIKES], rel=3e-4
    )


@pytest.mark.parametrize("beta", [0.0, 0.5, 1.0])
def test_shifted_vols_are_quantlibs_in_their_own_shift_and_keep_their_prices_in_another(beta):
    alpha = 0.15 * 0.05 ** (1 - beta)
    sabr = Sabr(FORWARD, TIME, alpha, beta, 0.3, -0.4, 0.02)
    theirs = [ql.shiftedSabrVolatility(strike, FORWARD, TIME, alpha, beta, 0.3, -0.4, 0.02) for strike in STRIKES]

    def calls(vols, shift):
        return [ql.blackFormula(ql.Option.Call, k, FORWARD, v * TIME**0.5, 1.0, shift) for k, v in zip(STRIKES, vols)]

    assert sabr.vols(STRIKES, VolType(shift=0.02)) == pytest.approx(theirs, rel=1e-12)
    assert calls(sabr.vols(STRIKES, VolType(shift=0.01)), 0.01) == pytest.approx(calls(theirs, 0.02), rel=1e-10)


def test_a_fit_to_normal_vols_finds_the_black_vol_that_made_them():
    calls = [ql.blackFormula(ql.Option.Call, strike, FORWARD, 0.15 * TIME**0.5, 1.0, 0.02) for strike in STRIKES]
    vols = np.array(list(map(normal_vol, STRIKES, calls)))
    assert fit_sabr(FORWARD, TIME, STRIKES, vols, NORMAL, 1.0, 0.02).alpha == pytest.approx(0.15, rel=5e-4)
