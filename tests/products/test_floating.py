"""Ways of fixing that the curves alone price, against QuantLib's coupons and sums written out."""

import math
from datetime import date, timedelta
from itertools import pairwise

import pytest
import QuantLib as ql

import lmmtool
from tests.helpers import MARKET, config, prices, run, swap, write
from tests.products.quantlib_market import ASOF, HULL_WHITE, curve, fixings, index, market, theirs

SOFR, EURIBOR, ACT_360 = "USD-SOFR", "EUR-EURIBOR-6M", ql.Actual360()


def leg(start, end, **terms):
    return {"type": "multi_leg", "legs": [{"type": "floating", "side": "receive", "start": start, "end": end, **terms}]}


def price(source, trade, model=MARKET):
    return prices(config(source, {"m": model}, {"t": trade})).price["t"]


def schedule(start, end, period, calendar=None):
    days, roll = calendar or ql.TARGET(), ql.ModifiedFollowing
    ends = (ql.DateParser.parseISO(day) for day in (start, end))
    return ql.Schedule(*ends, ql.Period(period), days, roll, roll, ql.DateGeneration.Backward, False)


def value(coupons, handle):
    return ql.CashFlows.npv(coupons, handle, False)


@pytest.mark.parametrize(
    ("terms", "theirs_too"),
    [
        ({}, {"couponSpreads": [0.01]}),
        ({"compound_spread": True}, {"rateSpreads": [0.01]}),
        ({"averaging": True}, {"couponSpreads": [0.01], "averagingMethod": ql.RateAveraging.Simple}),
    ],
)
def test_sub_periods_match_quantlib(tmp_path, terms, theirs_too):
    handle, dates = curve(), ("2025-10-14", "2028-10-14")
    rates = index("EUR-EURIBOR-3M", handle)
    coupons = ql.MultipleResetsLeg(schedule(*dates, "3M"), rates, 4, [1.0], ACT_360, **theirs_too)
    ours = price(market(tmp_path, "EUR-EURIBOR-3M"), leg(*dates, period="1Y", reset_period="3M", spread=0.01, **terms))
    # QuantLib projects each reset to the index's own maturity, which holidays put a day or two from the next reset.
    assert ours == pytest.approx(value(coupons, handle), abs=2e-6)


def test_flat_compounding_follows_isda(tmp_path):
    handle, dates, total = curve(), list(schedule("2025-10-14", "2027-10-14", "3M")), 0.0
    for period in (dates[:5], dates[4:]):
        amount = 0.0
        for start, end in pairwise(period):
            day, accrual = ql.TARGET().advance(start, -2, ql.Days).to_date(), (end - start) / 360
            rate = fixings().get(day) or (handle.discount(start) / handle.discount(end) - 1) / accrual
            amount += (rate + 0.02) * accrual + amount * rate * accrual
        total += amount * handle.discount(period[-1])
    trade = leg("2025-10-14", "2027-10-14", period="1Y", reset_period="3M", spread=0.02, compound_spread="flat")
    assert price(market(tmp_path, "EUR-EURIBOR-3M"), trade) == pytest.approx(total, abs=1e-13)


def test_a_zero_coupon_leg_compounds_its_spread_as_one_period_of_resets_does(tmp_path):
    source, terms = market(tmp_path, EURIBOR), {"spread": 0.01, "compound_spread": True}
    zero = price(source, leg("2025-10-14", "2028-10-14", zero_coupon=True, **terms))
    assert zero == pytest.approx(
        price(source, leg("2025-10-14", "2028-10-14", period="3Y", reset_period="6M", **terms))
    )


@pytest.mark.parametrize("lookback", [0, 5])
def test_a_compounded_spread_matches_a_daily_product(tmp_path, lookback):
    handle, days, total = curve(), ql.Sofr().fixingCalendar(), 0.0
    for start, end in pairwise(schedule("2025-10-14", "2027-10-14", "1Y", days)):
        growth = 1.0
        for day, following in pairwise(days.businessDayList(start, end)):
            first, last = (days.advance(each, -lookback, ql.Days) for each in (day, following))
            rate = fixings().get(first.to_date())
            rate = rate or (handle.discount(first) / handle.discount(last) - 1) * 360 / (last - first)
            growth *= 1 + (rate + 0.02) * (following - day) / 360
        total += (growth - 1) * handle.discount(days.advance(end, 2, ql.Days))
    trade = leg("2025-10-14", "2027-10-14", spread=0.02, compound_spread=True, lookback=lookback)
    assert price(market(tmp_path), trade) == pytest.approx(total, abs=1e-12)


@pytest.mark.parametrize("averaging", [False, True])
def test_a_floored_period_that_has_fixed_needs_no_vols(tmp_path, averaging):
    handle, days = curve(), ql.Sofr().fixingCalendar()
    nights = pairwise(days.businessDayList(ql.Date(17, 9, 2025), theirs(ASOF)))
    interest = [max(fixings()[day.to_date()], 0.04) * (following - day) / 360 for day, following in nights]
    amount = sum(interest) if averaging else math.prod(1 + each for each in interest) - 1
    trade = leg("2025-09-17", str(ASOF), period="6M", daily_floor=0.04, gearing=2, spread=0.01, averaging=averaging)
    expected = (2 * amount + 0.01 * 181 / 360) * handle.discount(ql.Date(19, 3, 2026))
    assert price(market(tmp_path), trade) == pytest.approx(expected, abs=1e-13)


def with_tenors(folder, header="date,EURIBOR1M,EURIBOR3M,EURIBOR6M", row="2026-03-03,1.90%,2.05%,2.40%"):
    return market(folder, EURIBOR) | {"fixings": write(folder / "tenors.csv", f"{header}\n{row}\n")}


def first_fixing(source, trade):
    table = run(config(source, {}, {"t": trade}), "cashflows").tables["cashflows"]
    return table.fixing.dropna().iloc[0]


@pytest.mark.parametrize(
    ("end", "expected"),
    [
        ("2027-05-05", 0.019 + 0.0015 * (61 - 33) / (92 - 33)),  # a month from 5 March is Easter Sunday
        ("2027-06-05", 0.0205),
        ("2027-07-06", 0.0205 + 0.0035 * (123 - 92) / (186 - 92)),
        ("2027-03-05", 0.024),
    ],
)
def test_a_stub_that_has_fixed_lies_between_its_neighbours(tmp_path, end, expected):
    source = with_tenors(tmp_path)
    for trade in (
        leg("2026-03-05", end, stub_rate="interpolated"),
        swap("swap", 0.03, "2026-03-05", end, stub_rate="interpolated"),
        {"type": "cap", "start": "2026-03-05", "end": end, "strike": 0.01, "stub_rate": "interpolated"},
    ):
        assert first_fixing(source, trade) == pytest.approx(expected, abs=1e-14)


def test_a_stub_does_not_take_another_tenors_fixing(tmp_path):
    source = with_tenors(tmp_path, "date,EURIBOR3M,EURIBOR6M", "2026-03-03,2.05%,2.40%")
    with pytest.raises(lmmtool.InputError, match="needs the 1M fixing of 2026-03-03"):
        price(source, leg("2026-03-05", "2027-05-05", stub_rate="interpolated"))


def test_a_stub_to_come_takes_its_neighbours_curves_if_there_are_any(tmp_path):
    rows = "curve,tenor,zero_rate\nESTR,10Y,2%\nEURIBOR3M,10Y,2.5%\nEURIBOR6M,10Y,3%\n"
    curves = {"zero_rates": write(tmp_path / "three.csv", rows), "discount": "ESTR", "projection": "EURIBOR6M"}
    dates, source = ("2026-06-10", "2027-04-12"), market(tmp_path, EURIBOR)
    short, long = (math.expm1(rate * days / 365) * 360 / days for rate, days in ((0.025, 92), (0.03, 183)))
    trade = leg(*dates, stub_rate="interpolated")
    assert first_fixing(source | {"curve": curves}, trade) == pytest.approx(short + (long - short) * (124 - 92) / 91)
    assert first_fixing(source, trade) == pytest.approx(first_fixing(source, leg(*dates)), abs=1e-15)


def test_a_swaption_into_sub_periods_is_one_into_the_long_rate(tmp_path):
    """With one curve, compounded resets are worth what the rate of their whole period is, on every path."""
    source, trade = market(tmp_path, EURIBOR), swap(strike=0.04, float_period="1Y")
    plain = price(source, trade, HULL_WHITE)
    assert price(source, trade | {"reset_period": "3M"}, HULL_WHITE) == pytest.approx(plain, rel=1e-9)


def test_the_keys_are_columns_of_a_portfolio(tmp_path):
    source, terms = market(tmp_path, caplets={"flat": 0.01, "type": "normal"}), swap("swap", 0.04, "1Y", "3Y")
    rows = [
        "name,type,side,strike,start,end,spread,Daily floor (%),compound_spread,float_leg.in_arrears",
        "a,swap,payer,4%,1Y,3Y,1%,3.5,TRUE,",
        "b,swap,payer,4%,1Y,3Y,,,,no",
    ]
    table = prices(config(source, {"m": MARKET}, portfolio=write(tmp_path / "book.csv", "\n".join(rows))))
    assert table.price["a"] == price(source, terms | {"spread": 0.01, "daily_floor": 0.035, "compound_spread": True})
    assert table.price["b"] == price(source, terms | {"in_arrears": False})


SWAP, CAP = swap("swap", 0.04), {"type": "cap", "end": 3, "strike": 0.04}
NOTE = {"type": "structured_swap", "side": "payer", "start": 1, "end": 3}
SNOWBALL = {"coupon": {"type": "snowball", "initial": 0.04, "margin": 0.04}}
DAILY = {"coupon": {"type": "range_accrual", "rate": 0.04, "upper": 0.05, "observation": "daily"}}
MID_PERIOD = swap(exercise=[str(date(2027, 5, 12))], entry="stub")


@pytest.mark.parametrize(
    ("conventions", "trade", "cause"),
    [
        (EURIBOR, SWAP | {"daily_floor": 0}, "daily_floor applies to an overnight rate"),
        (SOFR, SWAP | {"stub_rate": "interpolated"}, "stub_rate applies to a term rate"),
        (SOFR, SWAP | {"reset_period": "3M"}, "reset_period applies to a term rate"),
        (EURIBOR, SWAP | {"reset_period": "4M"}, "does not divide the period"),
        (EURIBOR, SWAP | {"compound_spread": True}, "needs a rate that compounds"),
        (EURIBOR, SWAP | {"averaging": True}, "averaging applies to a term rate with reset_period"),
        (SOFR, SWAP | {"compound_spread": "flat"}, "flat compounding is for a term rate"),
        (SOFR, SWAP | {"compound_spread": True, "gearing": 2}, "whether the gearing compounds"),
        (SOFR, SWAP | {"compound_spread": True, "averaging": True}, "do not go together"),
        (EURIBOR, SWAP | {"in_arrears": True, "float_leg": {"zero_coupon": True}}, "do not go together"),
        (EURIBOR, SWAP | {"in_arrears": True, "strike": "atm"}, "par rate depends on vols"),
        (EURIBOR, SWAP | {"fixed_leg": {"in_arrears": True}}, "a fixed leg has no in_arrears"),
        (SOFR, SWAP | {"daily_floor": 0, "float_period": "4Y"}, "limited to periods of 2 years"),
        (SOFR, CAP | {"daily_floor": 0}, "daily_floor applies to a floating leg"),
        (EURIBOR, CAP | {"reset_period": "3M"}, "reset_period applies to a floating leg"),
        (SOFR, NOTE | SNOWBALL | {"daily_floor": 0}, "beside a coupon with memory"),
        (EURIBOR, NOTE | SNOWBALL | {"type": "tarn", "target": 0.1, "in_arrears": True}, "put it in fixed_leg"),
        (EURIBOR, NOTE | DAILY | {"in_arrears": True}, "observes each day has no in_arrears"),
        (
            SOFR,
            {"type": "bond", "end": 3, "coupon": {"type": "fixed", "rate": 0.04}, "in_arrears": False},
            "fixed coupon",
        ),
        (EURIBOR, swap("swaption", settlement="cash", in_arrears=True), "cannot fix a cash settlement"),
        (EURIBOR, MID_PERIOD | {"in_arrears": True}, "with in_arrears a floating period cannot be split"),
        (EURIBOR, MID_PERIOD | {"reset_period": "3M"}, "with reset_period a floating period cannot be split"),
        (EURIBOR, MID_PERIOD | {"stub_rate": "interpolated"}, "with stub_rate a floating period cannot be split"),
        (SOFR, swap(fixed_period="6M", daily_floor=0), "with daily_floor a floating period cannot be split"),
        (EURIBOR, leg(str(ASOF + timedelta(9)), "2026-09-29", stub="front", stub_rate="interpolated"), "no two tenors"),
    ],
)
def test_what_has_no_meaning_is_refused(tmp_path, conventions, trade, cause):
    with pytest.raises(lmmtool.InputError, match=cause):
        price(market(tmp_path, conventions), trade, HULL_WHITE)
