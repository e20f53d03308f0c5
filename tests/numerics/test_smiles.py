import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import solve_ivp
from scipy.special import ndtr

from lmmtool.numerics.black import LOGNORMAL, NORMAL, intrinsic
from lmmtool.numerics.fourier import cir_exponent
from lmmtool.numerics.sabr import Sabr, fit_sabr
from lmmtool.numerics.smile import fit_smile

STRIKES = np.array([0.015, 0.02, 0.03, 0.04, 0.05, 0.06, 0.08, 0.12])
SABR = Sabr(0.05, 2.0, 0.2 * 0.05**0.5, 0.5, 0.4, -0.3)


def test_hagans_formula_is_quantlibs_and_its_fit_recovers_it():
    vols = SABR.vols(STRIKES, LOGNORMAL)
    assert vols == pytest.approx(
        [ql.sabrVolatility(k, 0.05, 2.0, SABR.alpha, 0.5, 0.4, -0.3) for k in STRIKES], rel=1e-12
    )
    assert SABR.vols(STRIKES, NORMAL) == pytest.approx(
        [ql.sabrVolatility(k, 0.05, 2.0, SABR.alpha, 0.5, 0.4, -0.3, ql.Normal) for k in STRIKES], rel=5e-3
    )
    fitted = fit_sabr(0.05, 2.0, STRIKES, vols, LOGNORMAL, 0.5, 0.0)
    assert (fitted.alpha, fitted.nu, fitted.rho) == pytest.approx((SABR.alpha, 0.4, -0.3), rel=1e-5)


def test_a_sound_smile_is_left_almost_as_it_is():
    vols = SABR.vols(STRIKES, LOGNORMAL)
    smile = fit_smile(LOGNORMAL, 0.05, 2.0, STRIKES, vols)
    assert smile.vols(STRIKES) == pytest.approx(vols, abs=1e-4)
    scores = np.linspace(-3, 3, 7)
    assert smile.probability_above(smile.quantile(scores)) == pytest.approx(ndtr(-scores), abs=1e-4)


@pytest.mark.parametrize("time", [5.0, 20.0])
def test_whatever_hagans_formula_gives_the_repaired_smile_is_free_of_arbitrage(time):
    hagan = Sabr(0.05, time, 0.2, 1.0, 1.0, -0.9).vols(STRIKES, LOGNORMAL)
    assert (hagan.min() < 0) == (time == 20)
    smile = fit_smile(LOGNORMAL, 0.05, time, STRIKES, np.abs(hagan) * (1 + 0.1 * (-1) ** np.arange(8)))
    strikes = np.linspace(1e-6, 1.0, 2001)
    calls = smile.time_value(strikes) + intrinsic(0.05, strikes, 1)
    assert np.diff(calls, 2).min() > -1e-15
    assert np.diff(calls).max() <= 0
    assert smile.weights @ smile.means == pytest.approx(0.05, rel=1e-12)


@pytest.mark.parametrize("u", [0.3, 4.0, 25.0])
def test_the_cir_exponent_solves_its_riccati_equations(u):
    loading, speed, pull, vol, rho, time = 0.3, 2.1, 2.3, 7.5, -0.78, 20.0
    z = 0.5 + 1j * u

    def riccati(t, y):
        return [
            loading**2 * (z * z - z) / 2 + (rho * vol * loading * z - speed) * y[0] + vol**2 * y[0] ** 2 / 2,
            pull * y[0],
        ]

    wanted = solve_ivp(riccati, (0, time), [0j, 0j], rtol=1e-11, atol=1e-13).y[:, -1].sum()
    assert cir_exponent(np.array([u]), time, *np.array([[loading, speed, pull, vol, rho]]).T)[0] == pytest.approx(
        wanted, rel=1e-8
    )
