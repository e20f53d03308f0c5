"""Exposure profiles against an exact simulation, a nested one, closed forms and each model's own prices."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from tests import catalogue
from tests.exposure import nested
from tests.exposure.setting import (
    CREDIT,
    HULL_WHITE,
    NOTIONAL,
    PAPER,
    REVERSION,
    SOFR,
    VOL,
    source_of,
    tables_of,
    within_noise,
)
from tests.helpers import ROOT, config, dated_market, flat_market, hull_white, lmm, markov, prices, run, swap
from tests.models.daily_hull_white import ZERO, Formulas, years

FIXTURES = ROOT / "tests/fixtures/exposure"
MODELS = {name: model for name, model in catalogue.models(0.02).items() if name != "market"}


@pytest.mark.slow
def test_swaps_callables_and_collateral_have_the_values_of_an_exact_simulation():
    expected = pd.read_csv(FIXTURES / "expected.csv", comment="#")
    market = SOFR | {"curve": {"quotes": str(FIXTURES / "curve.csv")}, "fixings": str(FIXTURES / "fixings.csv")}
    thresholds = {"FULL": 0, "THRESHOLD": 250_000, "OPTION": 0}
    parties = dict.fromkeys(expected.netting_set, CREDIT)
    parties |= {name: CREDIT | {"collateral": {"threshold": size}} for name, size in thresholds.items()}
    section = {"dates": sorted(set(expected.date.dropna())), "counterparties": parties, "own": {"hazard_rate": 0.01}}
    source = config(market, {"m": HULL_WHITE}, portfolio=str(FIXTURES / "trades.csv"), paths=65_536, exposure=section)
    tables = run(source, "exposure").tables
    profile, xva = tables["exposure"].set_index(["netting_set", "date"]), tables["xva"].set_index("netting_set")
    for name, day, column, value, tolerance in expected.itertuples(index=False):
        found = xva.loc[name, column] if pd.isna(day) else profile.loc[(name, day), column]
        assert found == pytest.approx(value, abs=tolerance), (name, day, column)


@pytest.mark.parametrize("name", MODELS)
def test_just_after_a_coupon_a_swaps_exposure_is_the_models_own_swaption(name):
    terms, models = {"strike": 0.055, "end": 6, "notional": 1}, {"m": MODELS[name]}
    options = {
        f"{side}{start}": swap("swaption", side=side, start=start, **terms)
        for side in ("payer", "receiver")
        for start in (2, 4)
    }
    priced = prices(config(flat_market(), models, options, end=6, paths=16_384))
    found = tables_of({"s": swap("swap", **terms)}, flat_market(), models, dates=[2, 4], more={"end": 6})["exposure"]
    for (_, row), start in zip(found.iterrows(), (2, 4)):
        for column, side in (("epe", "payer"), ("ene", "receiver")):
            # A Gaussian lattice and its simulation are allowed half a percent of the vol.
            option = priced.loc[f"{side}{start}"]
            within_noise(
                row, column, option.price, 4 * option.std_error + 0.005 * option.price * (option.method == "lattice")
            )


def test_under_a_fit_to_normal_quotes_that_swaption_is_bacheliers():
    market, how = (
        PAPER | {"swaptions": {"flat": 0.01, "type": "normal"}},
        {"calibrate": {"to": ["coterminals"], "strike": 0.05}},
    )
    models = {
        "markov": markov(marginals="normal", strike=0.05),
        "lmm": lmm({"type": "piecewise"}, factors=3, displacement=0.1, **how),
        "stochastic": hull_white(stochastic_vol={"vol_of_vol": 0.8, "speed": 0.3}, **how),
    }
    found = tables_of({"s": swap("swap", end=10)}, market, models, dates=[3, 7], paths=65_536)["exposure"]
    deviations, annuities = 0.01 * np.sqrt(found.time), (1.04**-found.time - 1.04**-10) / 0.04
    expected = NOTIONAL * annuities * (deviations * norm.pdf(0.01 / deviations) - 0.01 * norm.sf(0.01 / deviations))
    assert len(found) == 6 and found.epe.to_numpy() == pytest.approx(expected.to_numpy(), rel=0.015)


@pytest.mark.slow
def test_a_gaussian_markov_functional_model_has_nearly_hull_whites_pfe():
    """Its paths are drawn in another measure, and both are fitted to the same normal vols."""
    models = {"hw": hull_white(), "markov": markov({"type": "hull_white", "a": 0.05}, "normal")}
    found = tables_of({"s": swap("swap", 0.04, 0, 15)}, dated_market("sofr"), models, dates=[1, 4.1, 9.6], paths=32_768)
    pfe = found["exposure"].pivot(index="time", columns="model", values="pfe")
    assert pfe.markov.to_numpy() == pytest.approx(pfe.hw.to_numpy(), rel=0.03)
    xva = found["xva"].set_index("model")
    assert xva.peak_pfe_difference["markov"] == pytest.approx(pfe.markov.max() - pfe.hw.max())
    assert xva.cva_difference["markov"] == pytest.approx(xva.cva["markov"] - xva.cva["hw"])


def cancellable(**coupon):
    return {
        "type": "cancellable_swap",
        "side": "receiver",
        "start": 1,
        "end": 6,
        "exercise": [2, 3, 4, 5],
        "coupon": coupon,
    }


CALLABLES = {
    nested.bermudan: swap(strike=nested.STRIKE, end=6, side="receiver"),
    nested.steepener: cancellable(
        type="cms_spread", long_tenor=5, short_tenor=1, leverage=4, margin=0.025, floor=0, cap=0.08
    ),
    nested.snowball: cancellable(type="snowball", initial=0.04, margin=0.04),
}


@pytest.mark.slow
@pytest.mark.parametrize("coupon", CALLABLES, ids=lambda coupon: coupon.__name__)
def test_the_regression_is_within_3_percent_of_its_peak_of_a_nested_simulation(coupon):
    times, reference = [0.6, 1.5, 3, 4.4], nested.Callable(coupon)
    expected = NOTIONAL * np.array([reference.profile(time) for time in times])
    found = tables_of({"t": CALLABLES[coupon]}, PAPER, {"m": nested.MODEL}, dates=times, paths=65_536)["exposure"]
    assert found[["epe", "ene"]].to_numpy() == pytest.approx(expected[:, :2], abs=0.03 * expected[:, :2].max())
    assert found.pfe.to_numpy() == pytest.approx(expected[:, 2], abs=0.03 * expected[:, 2].max())


def test_a_bonds_pfe_is_the_quantile_of_its_closed_form():
    days, end, formulas = (
        [date(2026, 4, 9), date(2029, 8, 2), date(2047, 1, 15)],
        date(2056, 5, 10),
        Formulas(REVERSION, VOL),
    )
    found = tables_of({"z": {"type": "zero_bond", "end": str(end)}}, dates=list(map(str, days)), quantile=0.99)
    for day, (_, row) in zip(days, found["exposure"].iterrows()):
        # In the risk-neutral measure x has the mean of half its duration's variance rate.
        x = (VOL * formulas.duration(years(day))) ** 2 / 2 - norm.ppf(0.99) * np.sqrt(formulas.y(years(day)))
        within_noise(row, "pfe", NOTIONAL * formulas.bond(day, end, x), 0.003 * row.pfe)
        within_noise(row, "epe", NOTIONAL * np.exp(-ZERO * years(end)), 1e-4 * row.epe)


def test_a_term_rate_that_has_fixed_moves_no_more():
    """In its last period a swap is exposed as its caplet is, on a grid that has neither's dates."""
    terms, market = {"strike": -0.002, "start": "2023-05-10", "end": "2023-11-10"}, dated_market("eur")
    last = {"type": "swap", "side": "payer", "fixed_period": "6M", "fixed_day_count": "ACT/360", **terms}
    caplet = prices(config(market, {"m": HULL_WHITE}, {"c": {"type": "cap", "notional": NOTIONAL, **terms}})).price["c"]
    found = tables_of({"s": last}, market, dates=["2023-05-15", "2023-11-09", "2023-11-10"])["exposure"]
    assert found.epe.tolist() == pytest.approx([caplet, caplet, 0], rel=0.015)
    assert found.epe[0] == pytest.approx(found.epe[1], rel=1e-3)


def test_a_short_overnight_swap_loses_its_vol_as_it_accrues():
    start, end, days = date(2026, 4, 7), date(2026, 5, 7), [date(2026, 4, 7), date(2026, 4, 22), date(2026, 5, 6)]
    rate = np.expm1(ZERO * 30 / 365) * 12
    found = tables_of({"s": swap("swap", rate, str(start), str(end))}, dates=list(map(str, days)), paths=65_536)
    length, first = years(end) - years(start), years(start)
    for day, (_, row) in zip(days, found["exposure"].iterrows()):
        # Of the integral of the short rate over the period, as that day expects it. Mean reversion hardly counts.
        variance = VOL**2 * (length**2 * first + (length**3 - (years(end) - years(day)) ** 3) / 3)
        assert row.pfe == pytest.approx(NOTIONAL * norm.ppf(0.95) * np.sqrt(variance), rel=0.03)


def test_options_that_are_about_to_fix_are_worth_their_price_today():
    products = {
        f"{kind} {expiry}": {"type": kind, "expiry": expiry, "strike": 0.039, "counterparty": f"{kind} {expiry}"}
        for kind in ("caplet", "digital_caplet")
        for expiry in ("1W", "1M", "6M")
    }
    found = tables_of(products, dates=[0], paths=65_536)
    assert found["exposure"].epe.tolist() == pytest.approx(found["exposure_trades"].mark.tolist(), rel=0.02)


def test_a_cash_settlement_is_owed_from_its_exercise_until_it_is_paid():
    terms = swap("swaption", 0.04, "2029-05-10", "2034-05-10", expiry="2028-05-10")
    products = {"cash": terms | {"settlement": "cash"}, "swap": terms | {"counterparty": "B"}}
    dates = ["2027-05-10", "2028-05-10", "2029-05-09", "2029-05-10"]
    found = tables_of(products, dates=dates)
    cash, physical = (rows.reset_index() for _, rows in found["exposure"].groupby("netting_set"))
    price = found["exposure_trades"].mark[0]
    assert cash.epe[3] == 0 and not cash.ene.any()
    for n in range(4):
        within_noise(cash.iloc[min(n, 2)], "epe", price, 0.003 * price)
        within_noise(physical.iloc[n], "epe", price + physical.ene[n], 0.003 * price + 4 * physical.ene_std_error[n])
    assert physical.ene[1] == 0 < 0.02 * price < physical.ene[3]


def test_a_deal_that_has_knocked_out_is_worth_nothing():
    cap = {"type": "barrier_cap", "start": 1, "end": 6, "strike": 0.03, "barrier": 0.035, "knock": "down_and_out"}
    digital = {"type": "digital_floorlet", "expiry": 1, "strike": 0.035, "notional": 1.04**2}
    knocked = prices(config(PAPER, {"m": HULL_WHITE}, {"d": digital})).price["d"]
    values = tables_of({"c": cap}, PAPER, dates=[1.5], export_paths=4096)["exposure_values"].value
    assert (values == 0).mean() == pytest.approx(knocked, abs=0.01) and values.min() == 0


@pytest.mark.slow
@pytest.mark.parametrize(("market", "rate", "width"), [("sofr", 0.037, 0.01), ("eur", -0.002, 0.004)])
def test_every_product_passes_its_self_check_and_has_its_own_price(market, rate, width):
    products = {name: terms for name, terms in catalogue.products(rate, width).items() if "adjusters" not in name}
    found = tables_of(products, dated_market(market), paths=32_768)["exposure_trades"]
    noise = np.hypot(found.price_std_error, found.mark_std_error.fillna(0))
    assert len(found) == len(products) and found.passed.all()
    # The bound is half a basis point for the bridge, and a hundredth for the regression's rule of exercise.
    assert list(found["product"][(found.price - found.mark).abs() > 4 * noise + 500 + 0.01 * found.mark.abs()]) == []


def test_the_self_check_finds_a_regression_that_is_wrong(monkeypatch):
    from lmmtool.engines.exposure import values

    fitted = values.fitted
    monkeypatch.setattr(values, "fitted", lambda *arguments: 1.1 * fitted(*arguments))
    study = run(source_of({"o": swap("swaption", 0.04, 2, 7)}, dates=[1]), "exposure", misses=True)
    check, point = study.tables["exposure_trades"].iloc[0], study.tables["exposure"].iloc[0]
    assert "miss its price" in study.misses[0] and not check.passed
    assert [check.gap, point.epe_numerical_error] == pytest.approx([0.1 * check.mark] * 2, rel=0.1)


def test_a_bonds_undiscounted_exposure_is_its_risk_neutral_mean():
    day, end, formulas = date(2036, 3, 17), date(2056, 5, 10), Formulas(REVERSION, VOL)
    row = tables_of({"z": {"type": "zero_bond", "end": str(end)}}, dates=[str(day)], paths=4096)["exposure"].iloc[0]
    nodes, weights = np.polynomial.hermite_e.hermegauss(12)
    states = (VOL * formulas.duration(years(day))) ** 2 / 2 + nodes * np.sqrt(formulas.y(years(day)))
    expected = NOTIONAL * np.average([formulas.bond(day, end, x) for x in states], weights=weights)
    within_noise(row, "ee", expected, 1e-3 * expected)


def test_the_undiscounted_exposure_counts_each_path_by_its_risk_neutral_weight():
    """A Markov-functional model's paths are drawn in another measure."""
    models = {"m": markov({"type": "hull_white", "a": 0.05}, "normal")}
    market, trades = PAPER | {"swaptions": {"flat": 0.01, "type": "normal"}}, {"s": swap("swap", 0.04, 0, 20)}
    found = tables_of(trades, market, models, paths=1024, dates=[10], export_paths=1024)
    paths = found["exposure_paths"]
    exposed = np.maximum(paths.value, 0)
    assert found["exposure"].ee[0] == pytest.approx((paths.weight * exposed).mean(), rel=1e-5)
    assert found["exposure"].ee[0] != pytest.approx(exposed.mean(), rel=1e-4)
