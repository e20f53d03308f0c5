"""A model prices what it was fitted to, far out and off the money, and says how far off it is elsewhere."""

import numpy as np
import pytest

from lmmtool import InputError
from tests.helpers import (
    ABCD,
    MARKET,
    agree,
    config,
    dated_market,
    flat_market,
    hull_white,
    lmm,
    market_2015,
    markov,
    prices,
    run,
    swap,
    write,
)

FLAT = flat_market(rate=0.04)
COTERMINALS = {"to": ["coterminals"], "strike": "deal"}


def warnings_of(source, command="price"):
    return " ".join(run(source, command, misses=None).warnings)


@pytest.mark.parametrize("strike", [0.02, 0.04, 0.06])
def test_a_displaced_lmm_prices_its_own_thirty_year_swaption(strike):
    market = {"curve": {"flat_forward": 0.04}, "swaptions": {"flat": 0.01, "type": "normal"}}
    model = lmm({"type": "constant"}, factors=3, displacement=0.1, calibrate=COTERMINALS)
    option = swap("swaption", strike, 10, 30, "payer" if strike > 0.03 else "receiver")
    table = prices(config(market, {"m": model, "quotes": MARKET}, {"s": option}, paths=32_768))
    agree(table.loc["m", "s"], table.price["quotes", "s"], bias=0.002 * table.price["quotes", "s"])


def test_the_swaption_formula_carries_the_swap_rates_skew():
    model = lmm({"type": "constant", "sigma": 0.07}, displacement=0.1)
    products = {
        (strike, method): swap("swaption", strike, 10, 30, side, method=method)
        for strike, side in ((0.02, "receiver"), (0.06, "payer"))
        for method in ("analytic", "monte_carlo")
    }
    table = prices(config(FLAT, {"m": model}, {str(key): own for key, own in products.items()}, paths=32_768))
    for n in (0, 2):
        agree(table.iloc[n + 1], table.price.iloc[n], bias=0.015 * table.price.iloc[n])


def test_a_formulas_gap_to_its_engine_is_its_numerical_error():
    options = {method: swap("swaption", 0.04, 15, 30, method=method) for method in ("analytic", "monte_carlo")}
    table = prices(config(FLAT, {"m": lmm({"type": "constant", "sigma": 0.45})}, options, paths=65_536), misses=None)
    gap, noise = abs(table.price["analytic"] - table.price["monte_carlo"]), table.std_error["monte_carlo"]
    assert 4 * noise < gap == pytest.approx(table.numerical_error["analytic"], abs=4 * noise)


def test_an_abcd_fit_to_coterminals_is_continuous_in_the_curve_and_near_the_other_quotes():
    model = lmm({"type": "abcd"}, factors=3, displacement=0.1, calibrate={"to": ["coterminals"]})
    products = {"b": swap(strike="atm", end=10), "short": swap("swaption", "atm", 1, 2)}
    found = []
    for rate in (0.024, 0.025, 0.026):
        market = {"curve": {"flat_forward": rate}, "swaptions": {"flat": 0.006, "type": "normal"}}
        table = prices(config(market, {"m": model}, products, end=10, paths=4096))
        assert table.implied_vol["short"] == pytest.approx(0.006, rel=0.2)
        found.append(table.price["b"])
    assert np.abs(np.diff(np.log(found))).max() < 0.015


def test_a_vol_shape_that_is_given_below_zero_is_named():
    assert "falls to" in warnings_of(config(FLAT, {"m": lmm(ABCD | {"a": -0.3})}, {"b": swap()}))


def test_a_smile_fit_is_continuous_where_the_forward_passes_between_two_strikes(tmp_path):
    rows = "".join(f"{t}Y,112,103,100,104,114\n" for t in range(1, 5))
    caplets = {"file": write(tmp_path / "c.csv", "expiry,2%,3%,3.5%,4%,5%\n" + rows), "type": "normal", "unit": "bp"}
    parts = [{"volatility": {"type": "constant"}}] * 2
    model = {"type": "lmm", "factors": 1, "displacement": 0.05, "smile": {"type": "mixture", "components": parts}}
    model |= {"calibrate": {"to": ["caplets"], "strike": "smile"}}
    cap = {"cap": {"type": "cap", "strike": 0.035, "start": 1, "end": 5}}
    below, above = (
        prices(config({"curve": {"flat_forward": rate}, "caplets": caplets}, {"m": model}, cap)).loc["cap"]
        for rate in (0.03749, 0.03751)
    )
    assert above.price - below.price == pytest.approx(above.market_price - below.market_price, rel=0.15)


def test_a_strike_range_picks_the_quotes_that_are_fitted(tmp_path):
    text = "expiry,2%,3%,4%,5%,8%\n1Y,30%,23%,20%,19%,60%\n4Y,28%,23%,20%,19%,60%\n"
    market = FLAT | {"caplets": {"file": write(tmp_path / "c.csv", text), "type": "lognormal"}}
    how = {"to": ["caplets"], "strike": "smile", "strike_range": [0.03, 0.05]}
    model = lmm({"type": "constant"}, displacement={"start": 0.02}, calibrate=how)
    table = run(config(market, {"m": model}, end=5), "calibrate").tables["calibration"]
    assert set(table["strike"]) == {0.03, 0.04, 0.05}


def test_local_vol_refuses_a_target_that_it_would_ignore():
    model = {"type": "lmm", "factors": 1, "smile": {"type": "local_vol"}, "calibrate": {"to": ["coterminals"]}}
    with pytest.raises(InputError, match="takes every vol from the caplet smiles"):
        run(config(FLAT, {"m": model}, {"b": swap()}))


def test_a_target_that_no_parameter_can_move_is_named():
    assert "nothing is fitted" in warnings_of(config(FLAT, {"m": hull_white(volatility=0.008)}, {"b": swap()}))


def test_a_markov_functional_simulation_keeps_a_long_par_swap_at_par():
    never = swap("trigger_swap", 0.04, end=30, barrier=-0.15, knock="down_and_out", notional=10_000)
    row = prices(config(FLAT, {"m": markov()}, {"t": never}, paths=16_384)).loc["t"]
    agree(row, 0.0)
    assert row.std_error < 1


def test_a_check_too_noisy_to_see_one_percent_says_so():
    wild = lmm({"type": "constant", "sigma": 0.3}, simulation={"measure": "terminal"})
    assert "too noisy" in warnings_of(config(FLAT, {"m": wild}, {"b": swap(end=25)}, paths=1024))


def test_sabr_marginals_tend_to_lognormal_ones_and_report_their_cutoff():
    def priced(**marginals):
        model = markov() | ({"marginals": {"type": "sabr", "beta": 1, "rho": 0} | marginals} if marginals else {})
        return prices(config(FLAT, {"m": model}, {"b": swap(strike=0.06, end=30)}), misses=None).loc["b"]

    lognormal, cut = priced().price, priced(nu=0.001, cutoff=30)
    assert priced(nu=0.001).price == pytest.approx(lognormal, rel=0.002)
    assert abs(cut.price - lognormal) > 0.005 * lognormal
    assert cut.cutoff_effect == pytest.approx(cut.price - lognormal, rel=0.3)


def test_a_lattices_error_estimate_is_near_its_error():
    driver = {"type": "sabr", "beta": 0, "nu": 1e-4, "rho": 0, "correlations_of": 0.05, "drift_fit": "formula"}
    models = {"exact": markov(), "coarse": markov(driver, refinement=0.5, estimate_error=True)}
    table = prices(config(FLAT, models, {"b": swap(end=20)}), misses=None)
    error = abs(table.price["coarse", "b"] - table.price["exact", "b"])
    assert table.grid_error["coarse", "b"] == pytest.approx(error, rel=0.3)


@pytest.mark.parametrize(
    "model", [markov(marginals="normal", rates="libor"), hull_white()], ids=["markov", "hull_white"]
)
def test_a_caplet_quoted_to_its_last_fixing_keeps_its_price(model):
    market = {"asof": "2026-03-17", "conventions": {"preset": "USD-SOFR", "cap_vol_time": "last_fixing"}}
    market |= {"curve": {"flat_forward": 0.04}, "caplets": {"flat": 0.01, "type": "normal"}}
    cap = {"type": "cap", "start": "3M", "end": "6M", "strike": "atm"}
    row = prices(config(market, {"m": model | {"calibrate": {"to": ["caplets"]}}}, {"c": cap})).loc["c"]
    assert row.price == pytest.approx(row.market_price, rel=0.005)


def test_few_training_paths_leave_an_option_near_its_lattice_price():
    option = {"p": swap("bermudan_range_swaption", 0.04, end=6, lower=0.03, upper=0.06)}
    lattice = markov({"type": "mean_reversion", "a": 0}, rates="libor") | {"calibrate": {"to": ["caplets"]}}
    source = config(FLAT, {"paths": lmm(factors=1), "lattice": lattice}, option)
    price = prices(source, overrides={"simulation.training_paths": 256}).price
    assert 0.85 < price["paths", "p"] / price["lattice", "p"] < 1.05


def test_a_cancellable_steepeners_rule_is_near_its_upper_bound():
    coupon = {"type": "cms_spread", "long_tenor": 10, "short_tenor": 2, "leverage": 4, "margin": 0.03, "floor": 0}
    note = {"type": "cancellable_swap", "side": "payer", "start": 1, "end": 8, "coupon": coupon}
    source = config(FLAT, {"m": lmm(factors=3)}, {"n": note}, paths=16_384)
    row = prices(source, overrides={"simulation.upper_bound": True, "simulation.outer_paths": 128}).loc["n"]
    assert row.upper_bound - row.price < 0.005 * row.price


def test_a_vanilla_and_the_unfitted_quotes_show_how_far_off_the_model_is():
    market = FLAT | {"caplets": {"flat": 0.3, "type": "lognormal"}}
    cap = {"c": {"type": "cap", "start": 1, "end": 10, "strike": 0.04}}
    study = run(config(market, {"m": hull_white(), "quotes": MARKET}, cap))
    table = study.tables["prices"].set_index("model")
    assert table.market_price["m"] == table.price["quotes"]
    assert any("and the quotes at" in text for text in study.warnings)
    assert any("caplets that it was not fitted to" in text for text in study.warnings)
    last = study.tables["unfitted"].query("instrument == 'caplet' and expiry == 9").iloc[0]
    assert (last.market_vol, last.model_vol) == pytest.approx((0.3, 0.2), abs=1e-6)  # it is also a co-terminal


@pytest.mark.parametrize("strike", [0.008, 0.05])
def test_a_lognormal_lmm_is_fitted_far_from_the_money(strike):
    how = {"to": ["swaptions", "coterminals"], "exact": "coterminals", "strike": "deal"}
    option = swap("swaption", strike, 15, 30, "payer" if strike > 0.03 else "receiver")
    row = prices(
        config(market_2015(), {"m": lmm({"type": "piecewise"}, factors=3, calibrate=how)}, {"s": option}, paths=16_384)
    ).loc["s"]
    agree(row, row.market_price, bias=0.01 * row.price)


def test_exact_coterminals_on_a_fine_grid_leave_the_other_swaptions_fitted():
    how = {"to": ["swaptions", "coterminals"], "exact": "coterminals"}
    model = lmm({"type": "piecewise"}, factors=3, displacement=0.1, calibrate=how)
    bermudan = swap(strike=0.04, start="2026-06-09", end="2039-06-09", fixed_period="3M")
    table = run(config(dated_market("sofr"), {"m": model}, {"b": bermudan}), "calibrate").tables["calibration"]
    shares = (table["error"] / table["market_vol"]).abs().groupby(table["target"]).max()
    assert shares["coterminals"] < 1e-3
    assert shares["swaptions"] < 0.1


def test_refinement_counts_where_close_dates_have_set_the_spacing():
    american = swap(strike=0.035, start="2026-09-15", end="2030-09-15", style="american", entry="accrued")
    american |= {"first_exercise": "2027-01-15", "last_exercise": "2028-01-15"}
    models = {"usual": hull_white(estimate_error=True), "fine": hull_white(refinement=4)}
    table = prices(config(dated_market("sofr"), models, {"a": american}))
    error = abs(table.price["usual", "a"] - table.price["fine", "a"])
    assert 0 < error == pytest.approx(table.grid_error["usual", "a"], rel=0.5)
