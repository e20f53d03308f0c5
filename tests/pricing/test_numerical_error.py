"""The errors that no standard error shows are removed, or are in `numerical_error`."""

import math
from statistics import NormalDist

import pytest

from tests.helpers import MARKET, config, dated_market, desk_market, flat_market, hull_white, lmm, prices, run, swap


def test_the_bias_of_long_steps_is_counted():
    """One Euler step a year is too few at this vol. The caplet is Black's."""
    model, caplet = lmm({"type": "constant", "sigma": 0.5}, factors=1), {"type": "caplet", "expiry": 8, "strike": 0.1}
    coarse = {"scheme": "log_euler", "steps_per_period": 1, "bias_tolerance": 0.5}
    products = {"c": caplet | {"method": "monte_carlo"}}
    row = (
        run(config(flat_market(0.1), {"m": model}, products, paths=32_768, simulation=coarse), misses=None)
        .tables["prices"]
        .iloc[0]
    )
    black = 0.1 * math.erf(0.5 * math.sqrt(8) / 2 / math.sqrt(2)) / 1.1**9
    assert 4 * row.std_error < abs(row.price - black) == pytest.approx(row.numerical_error, rel=0.5)


@pytest.mark.parametrize("greek", ["vega", "delta"])
def test_a_greek_that_holds_its_exercise_is_within_its_errors_and_those_add_up(greek):
    bermudan = swap(strike=0.05, end=20, model="m")
    simulated = bermudan | {"method": "monte_carlo"}
    products = {"lattice": bermudan, "bought": simulated, "sold": simulated | {"notional": -1}}
    study = run(config(flat_market(), {"m": hull_white()}, products), greek)
    totals = study.tables[greek].query("instrument == 'total'").groupby("product").last()
    own = totals.loc["bought"]
    assert own[greek] == pytest.approx(totals[greek]["lattice"], abs=3 * own.std_error + own.numerical_error)
    assert 0 < own.numerical_error < 0.03 * abs(own[greek])
    assert totals.numerical_error["TOTAL"] == pytest.approx(2 * own.numerical_error)
    assert "exercise" in study.tables["risk_plans"].set_index("product")["reason"].iloc[1]


@pytest.mark.parametrize(("model", "method"), [(MARKET, "auto"), (hull_white(), "auto"), (hull_white(), "monte_carlo")])
@pytest.mark.parametrize(("expiry", "days"), [("2026-03-18", 1), ("2026-03-24", 7)])
def test_gamma_just_before_expiry_is_bacheliers(model, method, expiry, days):
    """A fixed bump took 7% off it a day before, and in a simulation 55%."""
    market = {key: dated_market("sofr")[key] for key in ("asof", "conventions", "curve")}
    market["swaptions"] = {"flat": 0.01, "type": "normal"}
    option = {"type": "swaption", "side": "payer", "strike": "atm", "expiry": expiry, "tenor": "2Y", "method": method}
    tables = run(config(market, {"m": model}, {"s": option}), "delta").tables
    deviation, row = 100 * math.sqrt(days / 365), tables["gamma"].fillna(0).iloc[0]
    annuity = tables["prices"]["price"][0] / deviation / NormalDist().pdf(0)
    wanted = annuity * NormalDist().pdf(0) / deviation
    assert row.gamma == pytest.approx(wanted, abs=0.025 * wanted + 4 * row.std_error)


@pytest.mark.parametrize("seed", range(2))
def test_a_call_that_is_certain_within_days_leaves_no_value_and_no_theta(seed):
    """A polynomial fitted to noise held it on a part of the paths."""
    dates = {"start": "2026-03-23", "end": "2036-03-23", "exercise": [f"{year}-03-23" for year in range(2026, 2035)]}
    terms = {"type": "cancellable_swap", "side": "payer", "coupon": {"type": "inverse_floater", "strike": 0.102}}
    products = {"s": terms | dates | {"method": "monte_carlo", "notional": 1e7}}
    model = lmm({"type": "constant", "sigma": 0.07}, factors=3, displacement=0.1)
    simulation = {"seed": seed, "training_paths": 1024}
    tables = run(config(desk_market(), {"m": model}, products, paths=32_768, simulation=simulation), "theta").tables
    for name, column in (("prices", "price"), ("theta", "theta")):
        assert abs(tables[name][column][0]) <= 4 * tables[name]["std_error"][0] + 1e-6


@pytest.mark.slow
def test_what_a_simulated_americans_rule_loses_is_counted():
    """Over seeds it is 0.17% under the lattice, which is four standard errors."""
    model = {"type": "g2", "a": 0.03, "sigma": 0.01, "b": 0.5, "eta": 0.008, "rho": -0.6}
    american = swap(strike=0.037, start="2026-06-19", end="2031-06-19", style="american", entry="accrued")
    products = {"lattice": american, "paths": american | {"method": "monte_carlo"}}
    lattice, paths = run(config(desk_market(), {"m": model}, products, paths=65_536)).tables["prices"].itertuples()
    assert paths.price == pytest.approx(lattice.price, abs=2 * paths.std_error + paths.numerical_error)
    assert 0 < paths.numerical_error < 0.004 * paths.price


@pytest.mark.parametrize("strike", [0.01, 0.04])
@pytest.mark.parametrize("kind", ["digital_swaption", "digital_floorlet"])
def test_a_digitals_formula_counts_its_gap_to_the_engine(kind, strike):
    """Frozen weights are poor for a short rate under the swap market model."""
    terms = {"type": kind, "expiry": 5, "strike": strike} | ({"side": "receiver", "tenor": 2} if "swap" in kind else {})
    products = {method: terms | {"method": method} for method in ("analytic", "monte_carlo")}
    table = prices(config(flat_market(0.04), {"m": lmm(rates="swap", factors=3)}, products, end=30, paths=32_768))
    gap, noise = abs(table.price.diff().iloc[1]), table.std_error["monte_carlo"]
    assert gap > 20 * noise and table.numerical_error["analytic"] == pytest.approx(gap, abs=6 * noise)
