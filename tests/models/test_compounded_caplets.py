"""Caplets on a compounded rate in the Gaussian models, where the period's growth is lognormal."""

import math
from datetime import date

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad, quad_vec

from tests.helpers import agree, config, desk_market, hull_white, lmm, prices, run, swap, write

ASOF, RATE, STRIKE = date(2026, 3, 17), 0.04, 0.041
# The variance of the first is mostly made within its period, and that of the second before it.
PERIODS = [(date(2026, 4, 17), date(2026, 7, 17)), (date(2027, 3, 17), date(2027, 6, 17))]


def priced(tmp_path, model, start, end, methods):
    """SONIA has no lags, and accrues ACT/365F as the curve does."""
    curve = {"zero_rates": write(tmp_path / "zeros.csv", f"tenor,zero_rate\n30Y,{RATE}\n")}
    market = {"asof": str(ASOF), "conventions": "GBP-SONIA", "curve": curve}
    caplet = {"type": "cap", "start": str(start), "end": str(end), "strike": STRIKE}
    return prices(config(market, {"m": model}, {method: caplet | {"method": method} for method in methods}))


def black(start, end, speeds, vols, correlation):
    begins, ends = ((day - ASOF).days / 365 for day in (start, end))
    speeds = np.array(speeds)

    def variance_rate(time):
        """Of the short rate's integral over the period, from the shocks at this time."""
        loads = vols * (np.exp(-speeds * max(begins - time, 0)) - np.exp(-speeds * (ends - time))) / speeds
        return loads @ correlation @ loads

    deviation = math.sqrt(quad(variance_rate, 0, ends, points=[begins], epsabs=0)[0])
    growth, strike = math.exp(RATE * (ends - begins)), 1 + STRIKE * (ends - begins)
    return ql.blackFormula(ql.Option.Call, strike, growth, deviation, math.exp(-RATE * ends))


@pytest.mark.parametrize(("start", "end"), PERIODS, ids=str)
@pytest.mark.parametrize("rho", [-0.75, 0.5])
def test_g2_has_the_variance_of_both_factors_and_their_correlation(tmp_path, rho, start, end):
    model = {"type": "g2", "a": 0.04, "sigma": 0.011, "b": 0.6, "eta": 0.014, "rho": rho}
    table = priced(tmp_path, model, start, end, ["analytic", "lattice", "monte_carlo"])
    expected = black(start, end, [0.04, 0.6], [0.011, 0.014], [[1, rho], [rho, 1]])
    assert table.price["analytic"] == pytest.approx(expected, rel=1e-9)
    # The engines' noise within the period is normal, not lognormal.
    assert table.price["lattice"] == pytest.approx(expected, rel=5e-4)
    agree(table.loc["monte_carlo"], expected, bias=5e-4 * expected)


@pytest.mark.parametrize(("start", "end"), PERIODS, ids=str)
@pytest.mark.parametrize("speed", [0.001, 0.05])
def test_the_hull_white_formula_has_the_variance_within_the_period(tmp_path, speed, start, end):
    model = hull_white(mean_reversion=speed, volatility=0.01, calibrate=None)
    price = priced(tmp_path, model, start, end, ["analytic"]).price.item()
    assert price == pytest.approx(black(start, end, [speed], [0.01], [[1.0]]), rel=1e-9)


def second_ratchet(dates, speeds, vols, correlation, margin):
    """The logs of two periods' growths are jointly normal. `vols` gives the factors' at a time."""
    times, speeds = np.array([(day - ASOF).days / 365 for day in dates]), np.array(speeds)

    def covariance_rate(time):
        decays = np.exp(-np.outer(np.maximum(times - time, 0), speeds))
        loads = vols(time) * (decays[:-1] - decays[1:]) / speeds
        return loads @ correlation @ loads.T

    covariance, lengths = quad_vec(covariance_rate, 0, times[-1], points=times[:-1])[0], np.diff(times)
    # In the measure of the second payment, the second growth and the product of both are martingales.
    means = RATE * lengths - covariance.diagonal() / 2 - [covariance[0, 1], 0]
    scores, weights = np.polynomial.hermite_e.hermegauss(40)
    slope, first = covariance[0, 1] / covariance[0, 0], scores * covariance[0, 0] ** 0.5
    variance = covariance[1, 1] - slope * covariance[0, 1]
    forwards = np.exp(means[1] + slope * first + variance / 2)
    strikes = 1 + lengths[1] * (np.expm1(means[0] + first) / lengths[0] + margin)
    calls = [ql.blackFormula(ql.Option.Call, *pair, variance**0.5) for pair in zip(strikes, forwards)]
    return math.exp(-RATE * times[-1]) * weights @ calls / weights.sum()


TWO_FACTORS = {"type": "g2", "a": 0.04, "sigma": 0.011, "b": 1.5, "eta": 0.016, "rho": -0.6}
STEPPED = hull_white(mean_reversion=0.2, calibrate=None)
TWO_FACTOR_LAW = [0.04, 1.5], lambda time: np.array([0.011, 0.016]), [[1, -0.6], [-0.6, 1]]
YEARLY = [date(2027, 3, 17), date(2028, 3, 17), date(2029, 3, 19)]


@pytest.mark.parametrize(
    ("model", "settings", "law"),
    [
        (TWO_FACTORS, {}, TWO_FACTOR_LAW),
        (TWO_FACTORS | {"tenor": {"period": "3M"}}, {}, TWO_FACTOR_LAW),
        (
            STEPPED | {"volatility": [0.006, 0.012], "tenor": {"period": "1Y"}},
            {},
            ([0.2], lambda time: 0.006 if time < 1 else 0.012, [[1]]),
        ),
        (STEPPED | {"volatility": 0.01}, {"steps_per_period": 5}, ([0.2], lambda time: 0.01, [[1]])),
    ],
    ids=["two factors", "on a finer grid", "a vol that steps", "several steps"],
)
def test_the_change_between_two_fixings_has_its_law(tmp_path, model, settings, law):
    curve = {"zero_rates": write(tmp_path / "zeros.csv", f"tenor,zero_rate\n30Y,{RATE}\n")}
    market = {"asof": str(ASOF), "conventions": "GBP-SONIA", "curve": curve}
    # The first caplet is struck out of reach.
    ratchet = {"type": "ratchet_cap", "start": "2027-03-17", "end": "2029-03-17", "float_period": "1Y", "strike": 0.19}
    source = config(market, {"m": model}, {"r": ratchet | {"margin": 0.002}}, paths=2**16, simulation=settings)
    price, expected = prices(source).loc["r"], second_ratchet(YEARLY, *law, 0.002)
    assert price.std_error < 2e-3 * expected
    agree(price, expected)


@pytest.mark.slow
@pytest.mark.parametrize("notice", [30, 100])
@pytest.mark.parametrize(
    "model",
    [lmm({"type": "constant"}, displacement=0.1, factors=2), hull_white(), {"type": "g2", "a": 0.04, "b": 1.0}],
    ids=["lmm", "hull-white", "g2"],
)
def test_a_decision_with_long_notice_leaves_the_caplets_as_they_are(model, notice):
    """With 100 days the simulation stopped each rate before its period, and the fit read a nearer caplet's vol."""

    def study(days):
        terms = {"notice": days, "fixed_period": "3M", "exercise_every": "3M", "method": "monte_carlo"}
        trade = swap(strike=0.035, start="2026-09-15", end="2028-09-15", **terms)
        models = {"m": model | {"calibrate": {"to": ["caplets"], "tolerance": 0.005}}}
        return run(config(desk_market(), models, {"b": trade}, paths=32_768)).tables

    usual, early = study(2), study(notice)
    vols = [tables["calibration"].market_vol[-6:].to_numpy() for tables in (usual, early)]
    assert vols[1] == pytest.approx(vols[0], rel=1e-3)
    caplets = early["checks"].query("instrument == 'caplet'")
    assert len(caplets) >= 8
    assert all(abs(caplets.value - caplets.expected) < 4 * caplets.std_error + 2e-3 * caplets.expected)
