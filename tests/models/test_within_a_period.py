"""Every coupon on SOFR, callable or not, against a simulation of each day."""

from datetime import date
from functools import cache

import numpy as np
import pytest
import QuantLib as ql

from tests.helpers import config, desk_market, hull_white, prices, run, write
from tests.models.daily_hull_white import ASOF, ZERO, Formulas, Paths, mean, shifted

KAPPA, SIGMA, START, QUARTERS = 0.03, 0.009, date(2026, 4, 9), 12
LONG_NOTICE = 20
RANGE = {"type": "range_accrual", "rate": 0.08, "lower": 0.034, "upper": 0.044}
COUPONS = {
    "inverse floater": {"type": "inverse_floater", "strike": 0.12, "leverage": 2.2, "floor": 0.03},
    "cms": {"type": "cms", "cms_tenor": 2, "floor": 0.033, "cap": 0.04},
    "spread": {"type": "cms_spread", "long_tenor": 2, "short_tenor": 1, "margin": 0.038},
    "range": RANGE,
    "daily range": RANGE | {"observation": "daily"},
    "daily range on cms": RANGE | {"observation": "daily", "cms_tenor": 2},
    "snowball": {"type": "snowball", "initial": 0.04, "margin": 0.036},
    "sticky cap": {"type": "sticky_cap", "initial": 0.039, "margin": 0.001, "spread": 0.002},
    "formula": {"type": "formula", "rate": "fixing + 2 * abs(fixing - previous) / 3", "initial": 0.038},
}
MEMORIES = {
    "snowball": lambda previous, fixing: np.maximum(previous + 0.036 - fixing, 0),
    "sticky cap": lambda previous, fixing: np.minimum(fixing + 0.002, previous + 0.001),
    "formula": lambda previous, fixing: fixing + 2 * np.abs(fixing - previous) / 3,
}
TARGET, STRIKE = 0.06, 0.04


def in_range(rate):
    return 0.08 * ((rate >= 0.034) & (rate < 0.044))


def floored_growth(paths, day, x, sofr):
    """Its log, for a year."""
    accrual = (shifted(day, 1) - day).days / 360
    return np.log1p(np.maximum(sofr, STRIKE) * accrual) / accrual


def coupon_rates(paths):
    rates = {
        "inverse floater": np.maximum(0.12 - 2.2 * paths.fixings, 0.03),
        "cms": np.clip(paths.cms(24), 0.033, 0.04),
        "spread": np.maximum(paths.cms(24) - paths.cms(12) + 0.038, 0),
        "range": in_range(paths.fixings),
        **{name: means for name, means in paths.means.items() if name in COUPONS},
    }
    for name, step in MEMORIES.items():
        rows = [np.full(paths.fixings.shape[1], COUPONS[name]["initial"])]
        for fixing in paths.fixings:
            rows.append(step(rows[-1], fixing))
        rates[name] = np.array(rows[1:])
    return rates


@cache
def references(kappa=KAPPA, sigma=SIGMA, quarters=QUARTERS, count=2**15):
    """By name: a trade, and its value with the standard error of that."""
    watched = {
        "daily range": lambda paths, day, x, sofr: in_range(sofr),
        "daily range on cms": lambda paths, day, x, sofr: in_range(paths.swap_rate(day, 24, x)),
        "floored": floored_growth,
    }
    paths = Paths(kappa, sigma, START, quarters, watched, count, (LONG_NOTICE,))
    dates = {"start": str(START), "end": str(shifted(START, 3 * quarters, ql.Months)), "roll_day": START.day}
    fixings, found = paths.fixings, {}
    for name, rates in coupon_rates(paths).items():
        swap, flows = {"side": "payer", "coupon": COUPONS[name], **dates}, paths.flows(fixings - rates)
        found[name] = {"type": "structured_swap", **swap}, flows.sum(axis=0)

        def remembered(period, fixing, name=name, rates=rates):
            return MEMORIES[name](rates[period - 1] if period else COUPONS[name]["initial"], fixing)

        for notice in (2, LONG_NOTICE) if name in ("snowball", "sticky cap", "daily range") else (2,):
            trade = {"type": "cancellable_swap", "exercise_every": "3M", "notice": notice, **swap}
            found[f"{name}, called with {notice} days' notice"] = (
                trade,
                paths.cancellable(flows, notice, name in MEMORIES and remembered),
            )
        if name in ("inverse floater", "daily range"):
            earned = np.minimum(np.cumsum(rates * paths.accruals, axis=0), TARGET)
            before = np.vstack([0 * earned[0], earned[:-1]])
            paid = (fixings - (earned - before) / paths.accruals) * (before < TARGET)
            trade = {"type": "tarn", "target": TARGET, "final_coupon": "capped", "make_whole": False, **swap}
            found[f"{name} up to a target"] = trade, paths.flows(paid).sum(axis=0)
    caplets, cap = np.maximum(fixings - STRIKE, 0), {"strike": STRIKE, **dates}
    ratchets = np.vstack([caplets[0], np.maximum(np.diff(fixings, axis=0) - 0.001, 0)])
    for trade, rates in (
        ({"type": "cap"}, caplets),
        ({"type": "ratchet_cap", "margin": 0.001}, ratchets),
        ({"type": "flexi_cap", "exercises": 3}, caplets * (np.cumsum(caplets > 0, axis=0) <= 3)),
        ({"type": "barrier_cap", "barrier": 0.055, "knock": "up_and_out"}, caplets * np.cumprod(fixings < 0.055, 0)),
    ):
        found[trade["type"]] = trade | cap, paths.flows(rates).sum(axis=0)
    leg = {"type": "floating", "side": "receive", "period": "3M", "daily_floor": STRIKE, **dates}
    floored = np.expm1(paths.means["floored"] * paths.accruals) / paths.accruals
    found["daily floor"] = {"type": "multi_leg", "legs": [leg]}, paths.flows(floored).sum(axis=0)
    return {name: (trade, *mean(values)) for name, (trade, values) in found.items()}


def models(kappa=KAPPA, sigma=SIGMA):
    """Each is Hull-White, or nearly."""
    forward_vol = sigma * np.exp(ZERO / 4 - kappa / 8) * 360 / 365
    markov = {"driver": {"type": "mean_reversion", "a": kappa}, "marginals": {"type": "normal"}}
    return {
        "hull_white": {"type": "quasi_gaussian", "mean_reversion": kappa, "skew": 0, "volatility": sigma},
        "g2": {"type": "g2", "a": kappa, "sigma": sigma, "b": 0.5, "eta": 1e-6, "rho": 0.0},
        "markov": {"type": "markov_functional", **markov, "calibrate": {"to": ["coterminals"]}},
        "hull_white on caplets": hull_white(mean_reversion=kappa, calibrate={"to": ["caplets"]}),
        "markov on caplets": {
            "type": "markov_functional",
            **markov,
            "rates": "libor",
            "calibrate": {"to": ["caplets"]},
        },
        "lmm": {
            "type": "lmm",
            "volatility": {"type": "exponential", "a": float(forward_vol / (1 + ZERO)), "b": kappa},
            "factors": 1,
            "displacement": 1.0,
        },
    }


def market(folder, kappa=KAPPA, sigma=SIGMA, months=3 * QUARTERS + 30):
    formulas, tenors = Formulas(kappa, sigma), range(3, months, 3)
    rows = [
        ",".join([f"{expiry}M", *(f"{formulas.swaption_vol(expiry, tenor):.9f}" for tenor in tenors)])
        for expiry in (1, *tenors)
    ]
    tables = {
        "swaptions": [",".join(["expiry", *(f"{tenor}M" for tenor in tenors)]), *rows],
        "caplets": ["expiry,vol", *(f"{expiry}M,{formulas.caplet_vol(expiry):.9f}" for expiry in (1, *tenors))],
    }
    vols = {key: {"file": write(folder / f"{key}.csv", "\n".join(tables[key])), "type": "normal"} for key in tables}
    curve = {"zero_rates": write(folder / "zeros.csv", f"tenor,zero_rate\n40Y,{ZERO}\n")}
    return {"asof": str(ASOF), "conventions": "USD-SOFR", "curve": curve, **vols}


def gaps(source, wanted):
    """By trade, in bp of notional: the price less its reference, and the standard error of that."""
    table = prices(source | {"version": 1, "products": {name: trade for name, (trade, _, _) in wanted.items()}})
    return {
        name: (1e4 * (table.price[name] - value), 1e4 * np.hypot(table.std_error[name], error))
        for name, (_, value, error) in wanted.items()
    }


def assert_within_2_bp(found):
    assert max(error for _, error in found.values()) < 1.5
    assert not {name: gap for name, (gap, error) in found.items() if abs(gap) > 2 + 3 * error}


@pytest.mark.slow
@pytest.mark.parametrize("model", models())
def test_at_default_settings_each_model_has_the_daily_simulations_prices(model, tmp_path):
    assert_within_2_bp(gaps({"market": market(tmp_path), "models": {"m": models()[model]}}, references()))


@pytest.mark.slow
@pytest.mark.parametrize("model", ["hull_white", "markov"])
def test_so_has_a_simulation_of_what_a_lattice_could_price(model, tmp_path):
    names = ["range", "daily range", "daily range on cms", *(name for name in references() if "daily range," in name)]
    wanted = {name: (references()[name][0] | {"method": "monte_carlo"}, *references()[name][1:]) for name in names}
    assert_within_2_bp(gaps({"market": market(tmp_path), "models": {"m": models()[model]}}, wanted))


def sloping_market(folder):
    zeros = "maturity,zero_rate\n2027-03-17,3.9%\n2031-03-17,3.7%\n2038-03-17,3.9%\n2066-03-17,4.1%"
    return {"asof": str(ASOF), "conventions": "USD-SOFR", "curve": {"zero_rates": write(folder / "zeros.csv", zeros)}}


DATES = {"start": str(START), "end": "2029-04-09", "notional": 10_000_000}
STICKY = {"type": "sticky_cap", "initial": 0.039, "margin": 0.001}
WITH_MEMORY = {
    "ratchet": {"type": "ratchet_cap", "strike": 0.04, "margin": 0.0025, **DATES},
    "sticky": {"type": "structured_swap", "side": "payer", "coupon": STICKY, **DATES},
}
FLAT_LMM = {"type": "lmm", "volatility": {"type": "constant", "sigma": 0.0167}, "factors": 1, "displacement": 0.5}


@pytest.mark.parametrize(
    ("model", "expected"),
    [(models()["hull_white"], [14_884, 76_107]), (models()["g2"], [14_884, 76_107]), (FLAT_LMM, [15_285, 77_996])],
    ids=["hull_white", "g2", "lmm"],
)
def test_coupons_with_memory_have_their_independently_computed_prices(model, expected, tmp_path):
    table = prices(config(sloping_market(tmp_path), {"m": model}, WITH_MEMORY, paths=16_384))
    assert list(table.price) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("method", ["lattice", "monte_carlo"])
def test_a_decision_does_not_foresee_the_days_after_it(method, tmp_path):
    coupon = RANGE | {"observation": "daily", "upper": 0.042}
    plain = {
        "type": "structured_swap",
        "side": "payer",
        "coupon": coupon,
        "method": method,
        **DATES,
        "end": "2027-04-09",
    }
    trades = {"plain": plain, "callable": plain | {"type": "cancellable_swap", "exercise_every": "3M"}}
    table = prices(config(sloping_market(tmp_path), {"m": models()["hull_white"]}, trades, paths=65_536))
    assert list(table.price) == pytest.approx([-17_964, 20_396], abs=2000)  # with foresight the second is 35,591


@pytest.mark.parametrize("greek", ["vega", "delta"])
def test_a_daily_coupons_adjoint_is_the_slope_of_its_price(greek):
    """On paths, a vol also sets the size of the noise within a step."""
    note = {"side": "payer", "coupon": COUPONS["daily range"], "start": "2026-02-02", "end": "2027-02-02"}
    trades = {
        "lattice": {"type": "cancellable_swap", "exercise_every": "3M", "notice": LONG_NOTICE, **note},
        "paths": {"type": "tarn", "target": 0.5, **note},
        "the same on the lattice": {"type": "structured_swap", **note},
    }

    def totals(method, names):
        source = config(desk_market(), {"m": hull_white()}, {n: trades[n] for n in names}, risk={"method": method})
        table = run(source, greek).tables[greek]
        return table[table.instrument == "total"].set_index("product")

    fast, bumped = totals("fast", ["lattice", "paths"]), totals("bump", ["lattice", "the same on the lattice"])
    assert set(fast.method) == {"adjoint"}
    assert fast[greek]["lattice"] == pytest.approx(bumped[greek]["lattice"], rel=1e-3)
    error = fast.std_error["paths"]
    assert fast[greek]["paths"] == pytest.approx(bumped[greek]["the same on the lattice"], abs=4 * error, rel=0.02)
