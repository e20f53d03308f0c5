"""Multi-CIR with a share for each forward, and with fewer variances than forwards."""

import numpy as np
import pytest
import QuantLib as ql

from lmmtool import InputError
from tests.helpers import agree, config, flat_market, lmm, percent_vols, prices, run, swap
from tests.models.test_lmm_smiles import CIR, CURVE, STRIKES, caplets, formula_vols

SHARES = [0.0, 0.9, 0.3, 0.6, 0.7]
SMILES_2007 = {"curve": {"flat_forward": 0.045}, "caplets": percent_vols("2007-08-14/caplet_smiles.csv")}


def test_a_caplet_has_its_own_forwards_share():
    """Without a correlation of variance and rates, no other forward enters it."""
    flat = CIR | {"rho": 0}
    for expiry in (1, 2, 4):
        own, common = (
            formula_vols(lmm(smile=flat | {"r": r}), expiries=[expiry]) for r in (SHARES, SHARES[expiry - 1])
        )
        assert own == pytest.approx(common, abs=1e-9)
    assert formula_vols(lmm(smile=CIR | {"r": SHARES}), expiries=[1]) == pytest.approx(0.2, abs=1e-9)


def test_one_variance_that_carries_all_the_vol_is_hestons_model():
    model = lmm(smile={"type": "multi_cir", "factors": 1, "r": 1, "kappa": 0.8, "sigma": 1.1, "rho": -0.6})
    today = ql.Settings.instance().evaluationDate
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    process = ql.HestonProcess(flat, flat, ql.QuoteHandle(ql.SimpleQuote(0.05)), 0.04, 0.8, 0.04, 1.1 * 0.2, -0.6)
    table = prices(config(CURVE, {"m": model}, caplets("analytic", expiries=[5]), end=6))
    for strike, price in zip(STRIKES, table.price):
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if strike >= 0.05 else ql.Option.Put, strike)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + 5 * 365))
        option.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process)))
        assert price == pytest.approx(1.05**-6 * option.NPV(), rel=1e-5)


@pytest.mark.parametrize("changes", [{"r": SHARES}, {"factors": 2, "kappa": [0.5, 2], "r": SHARES}], ids=["all", "two"])
def test_the_formula_follows_the_simulation(changes):
    def products(method):
        return caplets(method, [2, 5], [0.035, 0.07]) | {f"{method} s": swap("swaption", 0.06, 2, 6, method=method)}

    both = products("analytic") | products("monte_carlo")
    table = prices(config(CURVE, {"m": lmm(smile=CIR | changes)}, both, end=6, paths=65_536))
    for formula, simulated in zip(products("analytic"), products("monte_carlo")):
        agree(table.loc[simulated], table.loc[formula], 0.01 * table.price[formula])


@pytest.mark.slow
def test_more_freedom_fits_the_2007_smiles_better():
    def rms(**smile):
        how = {"to": ["caplets"], "strike": "smile", "errors": "relative"}
        model = lmm({"type": "constant"}, smile={"type": "multi_cir", **smile}, calibrate=how)
        study = run(config(SMILES_2007, {"m": model}, end=4.5, period="6M", paths=1024), "calibrate", None)
        rows, fitted = study.tables["calibration"], study.tables["parameters"]["parameter"].value_counts()
        return np.sqrt(np.mean((rows.error / rows.market_vol) ** 2)), fitted["smile.r"], fitted["smile.kappa"]

    own, common, few = rms(r_by_forward=True), rms(), rms(factors=2)
    assert [each[1:] for each in (own, common, few)] == [(8, 8), (1, 8), (1, 2)]
    assert own[0] < common[0] < few[0] < 0.08


@pytest.mark.slow
@pytest.mark.parametrize("smile", [{}, {"factors": 2}], ids=["columns", "few"])
def test_a_stated_shapes_scale_does_not_change_the_fit(smile):
    """The paper's shape starts at 100%, and leaves the level to the multipliers."""

    def errors(sigma):
        how = {"to": ["caplets"], "strike": "smile", "errors": "relative"}
        model = lmm({"type": "constant", "sigma": sigma}, smile={"type": "multi_cir", **smile}, calibrate=how)
        rows = run(config(SMILES_2007, {"m": model}, end=4.5, period="6M", paths=1024), "calibrate").tables[
            "calibration"
        ]
        return np.sqrt(np.mean((rows.error / rows.market_vol) ** 2))

    assert errors(1) == pytest.approx(errors(0.14), abs=0.002)


def test_a_share_that_is_given_is_not_fitted():
    with pytest.raises(InputError, match="r_by_forward fits r"):
        run(config(flat_market(), {"m": lmm(smile=CIR | {"r_by_forward": True})}, end=6), "calibrate")
