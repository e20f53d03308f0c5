"""Bonds, daily range accruals, snowballs and CMS coupons, against QuantLib and simulations written here."""

from datetime import date, timedelta

import numpy as np
import pytest
import QuantLib as ql

from lmmtool import InputError
from tests.helpers import MARKET, agree, config, flat_market, hull_white, lmm, prices, run, swap, write
from tests.products.quantlib_market import ASOF, DAY_COUNTS, HULL_WHITE, curve, fixings, market, theirs

BOND = {"type": "callable_bond", "start": "2025-08-25", "end": "2031-08-25", "first_exercise": "2027-08-25"}
BOND |= {"fixed_period": "6M", "fixed_day_count": "30/360", "payment_lag": 0, "notice": 0, "notional": 100}
BOND |= {"calendar": "none", "roll": "unadjusted"}
CALLS = [1.02, 1.015, 1.01, 1.005, 1, 1, 1, 1]
STEPS = [0.04] * 6 + [0.045] * 6


def their_bond(kind, prices_paid, spread):
    handle = ql.YieldTermStructureHandle(ql.ZeroSpreadedTermStructure(curve(), ql.makeQuoteHandle(spread)))
    dates = ql.MakeSchedule(ql.Date(25, 8, 2025), ql.Date(25, 8, 2031), ql.Period("6M"), convention=ql.Unadjusted)
    rights = [
        ql.Callability(ql.BondPrice(100 * price, ql.BondPrice.Clean), kind, day)
        for price, day in zip(prices_paid, list(dates)[4:])
    ]
    bond = ql.CallableFixedRateBond(0, 100, dates, STEPS, DAY_COUNTS["30/360"], ql.Unadjusted, 100, dates[0], rights)
    bond.setPricingEngine(ql.TreeCallableFixedRateBondEngine(ql.HullWhite(handle, 0.03, 0.01), 300))
    return bond


@pytest.mark.parametrize(
    ("terms", "kind"), [({"call_price": CALLS}, ql.Callability.Call), ({"put_price": [0.99] * 8}, ql.Callability.Put)]
)
def test_a_step_up_bond_with_a_discount_spread(terms, kind, tmp_path):
    bond = BOND | terms | {"coupon": {"type": "fixed", "rate": STEPS}, "discount_spread": 0.004}
    table = prices(config(market(tmp_path), {"m": HULL_WHITE}, {"long": bond, "short": bond | {"notional": -100}}))
    reference = their_bond(kind, *terms.values(), 0.004)
    assert table.price["long"] == pytest.approx(reference.NPV(), abs=0.003)
    assert table.accrued["long"] == pytest.approx(reference.accruedAmount(), rel=1e-12)
    assert table.clean_price["long"] == pytest.approx(reference.cleanPrice(), abs=0.003)
    assert table.price["short"] == -table.price["long"]


def test_a_price_implies_its_spread(tmp_path):
    bond = BOND | {"call_price": CALLS, "coupon": {"type": "fixed", "rate": STEPS}}
    solve = {
        "unknown": "discount_spread",
        "clean_price": their_bond(ql.Callability.Call, CALLS, 0.011).cleanPrice() / 100,
    }
    solved = run(config(market(tmp_path), {"m": HULL_WHITE}, {"b": bond}, solve=solve), "solve").tables["solve"]
    assert solved["value"].item() == pytest.approx(0.011, abs=1e-5)


def test_a_bond_that_is_sure_to_be_called_pays_its_price_on_what_has_accreted(tmp_path):
    zero = BOND | {"coupon": {"type": "zero_coupon", "rate": 0.3}, "call_price": 1.02}
    sinking = BOND | {"coupon": {"type": "fixed", "rate": 0.5}, "notional": [100] * 4 + [60] * 8, "call_price": 1.02}
    price = prices(config(market(tmp_path), {"m": HULL_WHITE}, {"zero": zero, "sinking": sinking})).price
    *others, called = (curve().discount(ql.Date(25, month, year)) for month, year in ((8, 2026), (2, 2027), (8, 2027)))
    assert price["zero"] == pytest.approx(102 * 1.15**4 * called, rel=1e-9)
    assert price["sinking"] == pytest.approx(25 * (sum(others) + called) + (40 + 1.02 * 60) * called, rel=1e-9)


def test_a_structured_bond_is_par_and_its_cancellable_swap(tmp_path):
    terms = {"start": "2026-06-15", "end": "2031-06-16", "payment_lag": 0, "fixed_period": "1Y"}
    terms |= {"coupon": {"type": "inverse_floater", "strike": 0.08}}
    products = {
        "bond": {"type": "callable_bond", **terms},
        "swap": {"type": "cancellable_swap", "side": "payer", **terms},
        "par": {"type": "zero_bond", "end": "2026-06-15"},
    }
    price = prices(config(market(tmp_path), {"m": HULL_WHITE}, products)).price
    assert price["bond"] == pytest.approx(price["par"] - price["swap"], abs=1e-7)


def every_day(start, ends, tenors, lower, upper, speed, paths=20_000):
    """Hull-White day by day, with antithetic paths: a coupon of 6% on the days in the range, and its error."""
    handle, vol, step = curve(), 0.01, 1 / 365
    days = (ends[-1] - ASOF).days
    logs = np.log([handle.discount(n * step) for n in range(days + 3700)])
    calendar, rng = ql.UnitedStates(ql.UnitedStates.SOFR), np.random.default_rng(1)
    x, deflator, earned, total = np.zeros(paths), np.ones(paths), np.zeros(paths), np.zeros(paths)

    def bond(n, ahead):
        g = (1 - np.exp(-speed * ahead * step)) / speed
        y = vol**2 * (1 - np.exp(-2 * speed * n * step)) / (2 * speed)
        return np.exp(logs[n + ahead] - logs[n] - g * x - g * g * y / 2)

    def swap_rate(n, years):
        """A holiday has the fixing of the business day before, which is for the swap from that day's spot."""
        spot = calendar.advance(calendar.adjust(theirs(ASOF + timedelta(n)), ql.Preceding), 2, ql.Days)
        dates = [calendar.advance(spot, year, ql.Years, ql.ModifiedFollowing) for year in range(years + 1)]
        bonds = [bond(n, day - theirs(ASOF) - n) for day in dates]
        return (bonds[0] - bonds[-1]) / sum((b - a) / 360 * paid for a, b, paid in zip(dates, dates[1:], bonds[1:]))

    for n in range((start - ASOF).days, 0):
        fixing = fixings()[calendar.adjust(theirs(ASOF + timedelta(n)), ql.Preceding).to_date()]
        earned += lower <= fixing < upper
    for n in range(days):
        rate = (
            sum(sign * swap_rate(n, years) for sign, years in zip((1, -1), tenors))
            if tenors
            else 360 * (1 / bond(n, 1) - 1)
        )
        earned += (ASOF + timedelta(n) >= start) * (lower <= rate) * (rate < upper)
        deflator *= bond(n, 1)
        shocks = rng.standard_normal(paths // 2)
        drift = vol**2 * (1 - np.exp(-2 * speed * n * step)) / (2 * speed) - speed * x
        x = x + drift * step + vol * np.sqrt(step) * np.concatenate([shocks, -shocks])
        if ASOF + timedelta(n + 1) in ends:
            total, earned = total + 0.06 * earned / 360 * deflator, 0 * earned
    pairs = total.reshape(2, -1).mean(axis=0)
    return pairs.mean(), pairs.std() / np.sqrt(len(pairs))


@pytest.mark.parametrize(
    ("start", "tenors", "lower", "upper"),
    [
        (date(2026, 1, 20), (), 0.03, 0.0396),
        (date(2026, 4, 20), (3,), 0.0, 0.037),
        (date(2026, 4, 20), (3, 1), -0.002, 1),
    ],
    ids=["sofr, accruing", "a swap rate", "a spread"],
)
def test_a_daily_range_accrual_against_a_simulation_of_every_day(start, tenors, lower, upper, tmp_path):
    ends = [start.replace(year=2027), start.replace(year=2028)]
    coupon = {"type": "range_accrual", "observation": "daily", "rate": 0.06, "lower": lower, "upper": upper}
    coupon |= dict(zip(["cms_tenor"] if len(tenors) == 1 else ["long_tenor", "short_tenor"], tenors))
    note = {"type": "structured_swap", "side": "receiver", "start": str(start), "end": str(ends[-1]), "coupon": coupon}
    note |= {"fixed_period": "1Y", "payment_lag": 0, "gearing": 0}
    tarn = note | {"type": "tarn", "target": 1}
    speed = 0.3 if len(tenors) == 2 else 0.03  # one factor moves a spread only through its mean reversion
    model = HULL_WHITE | {"mean_reversion": speed}
    table = prices(config(market(tmp_path), {"m": model}, {"lattice": note, "out of reach": tarn}))
    value, error = every_day(start, ends, tenors, lower, upper, speed)
    assert table.price["lattice"] == pytest.approx(value, abs=4 * error + 2e-4)
    agree(table.loc["out of reach"], table.loc["lattice"], bias=1e-5)


SNOWBALL = {"type": "snowball", "initial": 0.06, "margin": 0.05}


def test_a_snowball_has_its_independently_computed_prices():
    plain = {
        "type": "structured_swap",
        "side": "receiver",
        "start": 1,
        "end": 8,
        "notional": 10_000,
        "coupon": SNOWBALL,
    }
    products = {"plain": plain, "receiver": plain | {"type": "cancellable_swap"}}
    products["payer"] = products["receiver"] | {"side": "payer"}
    table = prices(config({"curve": {"flat_forward": 0.05}}, {"m": lmm(factors=1)}, products, paths=32_768))
    for name, value in (("plain", 1071.5), ("receiver", 1884.0), ("payer", 674.8)):
        agree(table.loc[name], value, bias=3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "coupon",
    [SNOWBALL, {"type": "range_accrual", "observation": "daily", "rate": 0.07, "upper": 0.06}],
    ids=lambda coupon: coupon["type"],
)
def test_the_duality_gap_is_under_one_and_a_half_percent_of_the_option(coupon):
    held = {"type": "structured_swap", "side": "payer", "start": 1, "end": 8, "coupon": coupon}
    products = {"held": held, "callable": held | {"type": "cancellable_swap"}}
    source = config(flat_market(), {"m": lmm(factors=3)}, products, paths=32_768)
    table = prices(source, overrides={"simulation.upper_bound": True, "simulation.outer_paths": 256})
    gap = table.upper_bound["callable"] - table.price["callable"]
    assert 0 <= gap < 0.015 * (table.price["callable"] - table.price["held"])


def test_a_cms_coupon_that_has_fixed_pays_its_fixing(tmp_path):
    note = {"type": "structured_swap", "side": "receiver", "start": "2026-01-20", "end": "2026-04-20", "gearing": 0}
    note |= {"payment_lag": 0, "coupon": {"type": "cms_spread", "long_tenor": 10, "short_tenor": 2, "leverage": 4}}

    def study(rows):
        past = write(tmp_path / "past.csv", "date,index,rate\n" + "".join(f"{d},SOFR,4%\n" for d in fixings()) + rows)
        return run(config(market(tmp_path) | {"fixings": past}, {"m": HULL_WHITE}, {"n": note}))

    price = study("2026-01-15,CMS10Y,4.1%\n2026-01-15,CMS2Y,3.5%\n").tables["prices"]["price"].item()
    assert price == pytest.approx(4 * 0.006 * 90 / 360 * curve().discount(ql.Date(20, 4, 2026)), rel=1e-12)
    assert "has no CMS10Y that far back. It is estimated" in " ".join(study("2026-01-15,CMS2Y,3.5%\n").warnings)
    with pytest.raises(InputError, match="the CMS10Y fixing of 2026-01-15"):
        study("2026-01-14,CMS10Y,4.1%\n2026-01-15,CMS2Y,3.5%\n")


def test_cms_replication_is_hull_white_where_that_fits_the_swaption():
    quotes = {"curve": {"flat_forward": 0.04}, "swaptions": {"flat": 0.008, "type": "normal"}}
    strip = {"cms_tenor": 10, "strike": 0.05, "start": 9, "end": 10}
    coupon = {"type": "cms", "cms_tenor": 10}
    products = {
        "cap": {"type": "cms_cap", **strip},
        "floor": {"type": "cms_floor", **strip},
        "swap": {"type": "structured_swap", "side": "receiver", "start": 9, "end": 10, "coupon": coupon},
    }
    models = {"quotes": MARKET | {"mean_reversion": 0.03}, "model": hull_white(mean_reversion=0.03)}
    table = prices(config(quotes, models, products))
    quoted = table.price["quotes"]
    assert quoted["cap"] - quoted["floor"] == pytest.approx(quoted["swap"] - 0.01 / 1.04**10, abs=1e-7)
    # Hull-White's swap rate is a little skewed, and the quotes are not.
    assert list(quoted) == pytest.approx(list(table.price["model"]), rel=0.04)
    assert table.market_price["model", "cap"] == pytest.approx(quoted["cap"], rel=0.01)


@pytest.mark.parametrize(("unknown", "value"), [("strike", 0.056), ("mean_reversion", 0.11), ("vols", -0.03)])
def test_solve_finds_what_made_a_price(unknown, value):
    def source(strike=0.05, mean_reversion=0.05, vols=0.0, **more):
        models = {"m": hull_white(mean_reversion=mean_reversion)}
        return config(flat_market(vol=0.2 + vols), models, {"b": swap(strike=strike)}, **more)

    solve = {"unknown": unknown, "price": float(prices(source(**{unknown: value})).price["b"])}
    assert run(source(solve=solve), "solve").tables["solve"]["value"].item() == pytest.approx(value, abs=1e-8)


def test_solve_says_when_no_value_gives_the_price():
    source = config(flat_market(), {"m": MARKET}, {"s": swap("swaption")}, solve={"unknown": "strike", "price": -1})
    assert "no strike near" in run(source, "solve", misses=True).misses[0]


def test_a_bond_is_calibrated_at_the_swap_rate_at_which_calling_breaks_even():
    """Discounted 1% above the curve, a 6% bond is at par where the swap rate is 5%."""
    coupon = {"type": "fixed", "rate": 0.06}
    bond = {"type": "callable_bond", "coupon": coupon, "start": 0, "end": 5, "discount_spread": 0.01}
    model = hull_white(calibrate={"to": ["coterminals"], "strike": "deal"})
    strikes = run(config(flat_market(), {"m": model}, {"b": bond}), "calibrate").tables["calibration"]["strike"]
    assert list(strikes) == pytest.approx([0.05] * 4)
