"""Coupons on one rate: their prices on the smile, and the adjusters that give a model those prices."""

import numpy as np
import pytest
from scipy.stats import norm

import lmmtool
from tests.helpers import (
    MARKET,
    agree,
    config,
    dated_market,
    desk_market,
    flat_market,
    hull_white,
    lmm,
    markov,
    prices,
    run,
    write,
)

RATE, VOL, SLOPE = 0.04, 0.009, 0.1
RANGE = {"type": "range_accrual", "rate": 0.06, "lower": 0.025, "upper": 0.05}


def note(coupon=RANGE, kind="structured_swap", start=1, end=6, **more):
    return {"type": kind, "side": "receiver", "start": start, "end": end, "coupon": coupon, **more}


def skewed_market(folder):
    strikes = np.arange(0, 0.085, 0.005)
    rows = [["expiry", *(f"{100 * k:g}%" for k in strikes)]]
    rows += [[f"{expiry}Y", *(f"{VOL + SLOPE * (k - RATE):.6f}" for k in strikes)] for expiry in (1, 10)]
    caplets = {"file": write(folder / "caplets.csv", "\n".join(map(",".join, rows))), "type": "normal"}
    return {"curve": {"flat_forward": RATE}, "caplets": caplets, "swaptions": {"flat": 0.011, "type": "normal"}}


def above(strike, times):
    """Bachelier's digital, with the smile's slope."""
    scores = (RATE - strike) / (VOL + SLOPE * (strike - RATE)) / np.sqrt(times)
    return norm.cdf(scores) - SLOPE * np.sqrt(times) * norm.pdf(scores)


def range_value():
    times = np.arange(1, 6)
    return (1 + RATE) ** -(times + 1.0) @ (0.06 * (above(0.025, times) - above(0.05, times)) - RATE)


def test_a_range_accrual_is_its_digitals_and_every_model_shows_that(tmp_path):
    study = run(config(skewed_market(tmp_path), {"quotes": MARKET, "hw": hull_white()}, {"t": note()}))
    table = study.tables["prices"]
    assert [table.price[0], *table.market_price] == pytest.approx([range_value()] * 3, abs=1e-4)
    assert abs(table.price[1] - range_value()) > 0.01
    assert any("adjusters" in text for text in study.warnings)


def test_a_formula_of_one_rate_is_its_integral():
    market = {"curve": {"flat_forward": RATE}, "caplets": {"flat": VOL, "type": "normal"}}
    trade = note({"type": "formula", "rate": "20 * fixing * fixing if fixing < 4.5% else 0"})
    times, wanted = np.arange(1, 6), []
    for time in times:
        wanted.append(norm(RATE, VOL * time**0.5).expect(lambda x: 20 * x * x, lb=-0.2, ub=0.045))
    found = prices(config(market, {"m": MARKET}, {"t": trade})).price["t"]
    assert found == pytest.approx((1 + RATE) ** -(times + 1.0) @ (np.array(wanted) - RATE), abs=2e-5)


def flat_normal(conventions):
    flat = {"flat": VOL, "type": "normal"}
    curve = {"flat_forward": RATE}
    return {"asof": "2026-03-17", "conventions": conventions, "curve": curve, "caplets": flat, "swaptions": flat}


def test_a_daily_range_accrual_is_a_digital_for_each_day():
    trade = note(RANGE | {"observation": "daily"}, start="2026-04-20", end="2029-04-20")
    paid = note(RANGE | {"lower": -1, "upper": 1}, start="2026-04-20", end="2029-04-20")
    found = prices(config(flat_normal("USD-SOFR"), {"m": MARKET}, {"daily": trade, "always": paid})).price
    curve = run(config(flat_normal("USD-SOFR"), products={"b": {"type": "zero_bond", "end": "2027-03-17"}})).tables
    growth, days = -np.log(curve["prices"].price[0]), np.arange(34, 1130) / 365
    law = norm(growth * 360 / 365, VOL * np.sqrt(days))
    lost = 0.06 / 360 * np.exp(-growth * (days + 0.13)) @ (law.cdf(0.025) + law.sf(0.05))
    assert found["always"] - found["daily"] == pytest.approx(lost, abs=1e-4)


@pytest.mark.parametrize("conventions", ["USD-SOFR", "EUR-EURIBOR-6M"])
def test_a_daily_range_on_a_swap_rate_is_ho_lees_on_flat_normal_vols(conventions):
    calibrate = {"to": ["swaptions"], "tenors": ["5Y"], "expiries": ["1Y", "2Y", "3Y"]}
    models = {"quotes": MARKET, "hw": hull_white(mean_reversion=0, calibrate=calibrate)}
    trade = note(RANGE | {"observation": "daily", "cms_tenor": "5Y"}, start="1M", end="37M")
    one, other = prices(config(flat_normal(conventions), models, {"t": trade})).price
    assert one == pytest.approx(other, abs=3e-4)


MODELS = {
    "hull_white": hull_white(),
    "simulated": hull_white(),
    "markov": markov(marginals="normal"),
    "g2": {"type": "g2", "a": 0.05, "b": 0.5, "rho": -0.6, "sigma": 0.012, "eta": 0.006},
    "lmm": lmm({"type": "constant", "sigma": 0.08}, displacement=0.1, factors=2),
}


@pytest.mark.parametrize("name", MODELS)
def test_adjusters_give_a_strip_its_digitals_prices(tmp_path, name):
    trade = note(adjusters=True, method="monte_carlo" if name == "simulated" else "auto")
    found = prices(config(skewed_market(tmp_path), {"m": MODELS[name]}, {"t": trade}, paths=32_768)).loc["t"]
    agree(found, range_value(), 1e-4 + np.nan_to_num(found.numerical_error))


@pytest.mark.parametrize(
    "coupon",
    [
        RANGE | {"observation": "daily"},
        RANGE | {"observation": "daily", "cms_tenor": "10Y"},
        {"type": "inverse_floater", "strike": 0.08, "leverage": 2, "floor": 0, "cap": 0.03},
    ],
)
def test_adjusters_match_a_seasoned_note_to_the_quotes(coupon):
    start = "2026-06-09" if "cms_tenor" in coupon else "2025-11-17"
    trades = {m: note(coupon, start=start, end="2028-11-17", method=m) for m in ("lattice", "monte_carlo")}
    table = prices(config(desk_market(), {"m": hull_white(adjusters=True)}, trades, paths=16_384))
    assert table.price["lattice"] == pytest.approx(table.market_price["lattice"], abs=1e-7)
    agree(table.loc["monte_carlo"], table.market_price["lattice"], 1e-4)


def test_a_callable_is_the_same_on_the_lattice_and_on_paths_and_says_when_it_lacks_them(tmp_path):
    trades = {m: note(kind="cancellable_swap", method=m, adjusters=True) for m in ("lattice", "monte_carlo")}
    trades["plain"] = note(kind="cancellable_swap")
    study = run(config(skewed_market(tmp_path), {"m": hull_white()}, trades, paths=65_536))
    lattice, simulated, plain = study.tables["prices"].fillna(0).itertuples()
    agree(simulated, lattice, 2e-4)
    assert lattice.price > max(range_value(), plain.price)
    assert [each["products"] for each in study.warning_details if each["code"] == "price_off_quotes"] == [["plain"]]


def test_a_knock_out_over_one_period_is_a_call_spread_less_a_digital(tmp_path):
    terms = {"start": 3, "end": 4, "strike": 0.04}
    trades = {"knock": terms | {"type": "barrier_cap", "barrier": 0.055, "knock": "up_and_out", "adjusters": True}}
    found = prices(config(skewed_market(tmp_path), {"m": MODELS["lmm"]}, trades, paths=65_536)).loc["knock"]
    levels = np.linspace(0.04, 0.055, 2001)
    agree(found, (np.trapezoid(above(levels, 3), levels) - 0.015 * above(0.055, 3)) / (1 + RATE) ** 4, 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["lattice", "monte_carlo"])
def test_an_adjusted_strip_has_the_quotes_greeks(method):
    trades = {
        "quoted": note(end=4, models=["quotes"]),
        "adjusted": note(end=4, models=["m"], adjusters=True, method=method),
    }
    market = {key: value for key, value in dated_market("sofr").items() if key != "swaption_smiles"}
    source = config(market, {"quotes": MARKET, "m": hull_white()}, trades, run={"measures": ["delta", "vega"]})
    for greek, table in run(source, "run").tables.items():
        if greek in ("delta", "vega"):
            quoted, adjusted = table[table.instrument == "total"].fillna(0).itertuples()
            wanted = getattr(quoted, greek)
            assert getattr(adjusted, greek) == pytest.approx(wanted, abs=0.003 * abs(wanted) + 6 * adjusted.std_error)


def test_adjusters_are_refused_where_no_smile_could_set_them(tmp_path):
    trade = note(RANGE | {"long_tenor": 5, "short_tenor": 1}, adjusters=True)
    with pytest.raises(lmmtool.InputError, match="adjusters need a coupon"):
        run(config(skewed_market(tmp_path), {"m": hull_white()}, {"t": trade}))


def test_adjusters_hold_where_a_few_lognormal_paths_explode():
    coupon = {"type": "inverse_floater", "strike": 0.08, "leverage": 1, "floor": 0}
    trades = {"on": note(coupon, end=15), "off": note(coupon, end=15, adjusters=False)}
    model = lmm({"type": "constant", "sigma": 0.45}, factors=1, adjusters=True)
    on, off = prices(config(flat_market(vol=0.45), {"m": model}, trades, paths=16_384), misses=None).itertuples()
    agree(on, on.market_price, on.numerical_error)
    plain = prices(
        config(flat_market(vol=0.45), {"m": model | {"adjusters": False}}, trades, paths=16_384), misses=None
    )
    assert off.price == plain.price["off"] != on.price


@pytest.mark.parametrize("end", ["2026-03-18", "2026-03-19", "2026-03-20"])
def test_a_coupon_in_its_last_days_is_what_it_has_accrued(end):
    """No quoted strike is within reach of its rate, which stands at about 3.7%."""
    trade = note(start=f"2025-12-{end[-2:]}", end=end)
    fixed = trade | {"coupon": {"type": "fixed", "rate": RANGE["rate"]}, "fixed_period": "3M", "float_period": "3M"}
    found = prices(config(desk_market(), {"m": MARKET}, {"range": trade, "fixed": fixed})).price
    assert found["range"] == pytest.approx(found["fixed"], abs=1e-10)
