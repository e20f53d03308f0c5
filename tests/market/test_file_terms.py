"""Curve files with terms of their own, against QuantLib."""

from datetime import date

import numpy as np
import pytest
import QuantLib as ql

from lmmtool import InputError
from tests.helpers import run

TODAY, RATES = ql.Date(30, 6, 2023), {1: 0.03, 2: 0.034, 5: 0.028, 10: 0.04, 20: 0.035}
TARGET, YEAR = ql.TARGET(), ql.Actual365Fixed()


@pytest.fixture(autouse=True)
def today():
    before, ql.Settings.instance().evaluationDate = ql.Settings.instance().evaluationDate, TODAY
    yield
    ql.Settings.instance().evaluationDate = before


def table(instrument, curve, rates=RATES, **options):
    rows = "".join(f"{years}Y,{rate}\n" for years, rate in rates.items())
    return {"file": f"tenor,quote\n{rows}", "instrument": instrument, "curve": curve, **options}


def source(*files, **more):
    curve = {"quotes": list(files), "discount": files[0]["curve"], "projection": files[-1]["curve"]}
    return {"version": 1, "market": {"asof": "2023-06-30", "conventions": "EUR-EURIBOR-6M", "curve": curve}, **more}


def assert_pillars_are(expected, name, *files):
    rows = run(source(*files), "bootstrap").tables["curve"].query("curve == @name")
    days = (date.fromisoformat(str(day)[:10]) for day in rows["date"])
    discounts = [expected.discount(ql.Date(day.day, day.month, day.year), True) for day in days]
    assert rows["discount_factor"].to_numpy() == pytest.approx(np.array(discounts), abs=1e-9)
    return len(rows)


def zero_curve(rates):
    days = [TARGET.adjust(TODAY + ql.Period(years, ql.Years), ql.ModifiedFollowing) for years in rates]
    discounts = [np.exp(-rate * (day - TODAY) / 365) for day, rate in zip(days, rates.values())]
    curve = ql.DiscountCurve([TODAY, *days], [1.0, *discounts], YEAR)
    curve.enableExtrapolation()
    return ql.YieldTermStructureHandle(curve), days


def test_swaps_take_their_file_s_conventions_discount_curve_and_interpolation():
    funding, terms = (
        {1: 0.06, 30: 0.07},
        {"preset": "EUR-EURIBOR-6M", "fixed_period": "6M", "fixed_day_count": "ACT/360"},
    )
    fixed = (
        TARGET,
        ql.Semiannual,
        ql.ModifiedFollowing,
        ql.Actual360(),
        ql.Euribor6M(),
        ql.QuoteHandle(),
        ql.Period(0, ql.Days),
    )
    helpers = [
        ql.SwapRateHelper(rate, ql.Period(n, ql.Years), *fixed, zero_curve(funding)[0]) for n, rate in RATES.items()
    ]
    swaps = table("swap", "EURIBOR6M", conventions=terms, discounted_on="funding", interpolation="linear_zero")
    files = table("zero", "ESTR"), table("zero", "funding", funding), swaps
    assert_pillars_are(ql.PiecewiseLinearZero(TODAY, helpers, YEAR), "EURIBOR6M", *files)


def test_a_fixed_leg_may_roll_into_the_next_month():
    """30 December 2023 is a Saturday, and the next business day 2 January."""
    terms = {"preset": "EUR-ESTR", "spot_lag": 0, "payment_lag": 0, "fixed_period": "6M"}
    zeros = {0.5: 0.02, 0.75: 0.02}
    files = table("zero", "funding", zeros), table("ois", "ESTR", {1: 0.05}, conventions=terms, fixed_roll="following")
    growth = np.exp(0.02 * (364 - 186) / 365)  # of the first coupon, up to 28 June
    expected = 1 / (1 + 0.05 * (186 * growth + 178) / 360)
    rows = run(source(*files), "bootstrap").tables["curve"].query("curve == 'ESTR'")
    assert rows["discount_factor"].item() == pytest.approx(expected, abs=1e-12)


def test_zero_spreads_follow_their_curve_between_their_own_pillars():
    spreads, (base, _) = {2: 0.002, 15: 0.005}, zero_curve(RATES)
    quotes = [ql.QuoteHandle(ql.SimpleQuote(spread)) for spread in spreads.values()]
    expected = ql.SpreadedLinearZeroInterpolatedTermStructure(base, quotes, zero_curve(spreads)[1])
    files = table("zero", "ESTR"), table("zero_spread", "EURIBOR6M", spreads, against="ESTR")
    assert assert_pillars_are(expected, "EURIBOR6M", *files) == len(RATES) + 1


def test_a_swap_on_a_spread_curve_has_no_delta_beyond_its_end():
    files = table("zero", "ESTR"), table("zero_spread", "EURIBOR6M", {2: 0.002, 20: 0.002}, against="ESTR")
    swap = {"type": "swap", "side": "payer", "start": 0, "end": 4, "strike": 0.03, "notional": 1e6}
    deltas = run(source(*files, products={"s": swap}), "delta").tables["delta"].set_index("factor")["delta"]
    assert deltas["ESTR zero 5Y"] > 200
    assert abs(deltas.get("ESTR zero 20Y", 0.0)) < 1e-6


def test_a_basis_swap_pays_its_spread_on_the_stated_leg_and_as_often():
    """On one flat curve that also discounts, a leg is worth the same however often it pays."""
    terms = {"against": "ESTR", "spread_on": "EURIBOR6M", "leg_periods": {"EURIBOR6M": "1Y", "ESTR": "1Y"}}
    files = table("zero", "ESTR", {1: 0.03, 9: 0.03}), table("basis", "EURIBOR6M", {1: -0.004}, **terms)
    row = run(source(*files), "bootstrap").tables["curve"].query("curve == 'EURIBOR6M'")
    growth = np.exp(0.03 * 366 / 365) + 0.004 * 366 / 360  # from 4 July 2023 for a year
    assert row["zero_rate"].item() == pytest.approx(np.log(growth) * 365 / 366, abs=1e-12)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"discounted_on": "ESTER"}, "no curve 'ESTER' for `discounted_on`"),
        ({"conventions": "GBP-SONIA"}, "a preset of the market's currency"),
        ({"instrument": "zero_spread"}, "needs its other curve"),
        ({"instrument": "basis", "against": "ESTR", "spread_on": "X"}, "neither of its curves"),
        ({"conventions": {"preset": "EUR-ESTR", "fixed_day_count": "ACT/364"}}, "Use one of: ACT/360"),
    ],
)
def test_wrong_terms_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        run(source(table("zero", "ESTR"), table("swap", "EURIBOR6M") | options), "bootstrap")
