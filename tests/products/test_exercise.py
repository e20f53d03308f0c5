"""Exercise on any dates, against QuantLib's Gaussian engines, closed forms and parity."""

import math
from datetime import date

import numpy as np
import pytest
import QuantLib as ql

from lmmtool import InputError
from tests.helpers import MARKET, agree, config, dated_market, hull_white, lmm, markov, prices, run, swap
from tests.products.quantlib_market import DAY_COUNTS, HULL_WHITE, curve, index, market, theirs

EUR, FLAT = "EUR-EURIBOR-6M", {"flat": 0.009, "type": "normal"}
START, END = "2024-08-12", "2033-08-12"


def their_swap(handle, start=START, end=END, strike=0.036, side=ql.Swap.Payer):
    legs = [
        ql.MakeSchedule(*map(ql.DateParser.parseISO, (start, end)), ql.Period(period), calendar=ql.TARGET(),
                        convention=ql.ModifiedFollowing)
        for period in ("1Y", "6M")
    ]  # fmt: skip
    return ql.VanillaSwap(
        side, 1.0, legs[0], strike, DAY_COUNTS["30/360"], legs[1], index(EUR, handle), 0, ql.Actual360()
    )


def their_price(days, rebates=None, **terms):
    handle = curve()
    exercise = ql.BermudanExercise([ql.DateParser.parseISO(day) for day in days])
    exercise = ql.RebatedExercise(exercise, rebates) if rebates else exercise
    plain = their_swap(handle, **terms)
    fixed, floating = len(plain.fixedLeg()), len(plain.floatingLeg())
    # This engine projects over the index's own period, which can end a few days off the accrual period.
    coupons = map(ql.as_floating_rate_coupon, plain.floatingLeg())
    spreads = [coupon.rate() - coupon.index().fixing(coupon.fixingDate()) for coupon in coupons]
    underlying = ql.NonstandardSwap(
        ql.Swap.Payer, [1.0] * fixed, [1.0] * floating, plain.fixedSchedule(), [0.036] * fixed, DAY_COUNTS["30/360"],
        plain.floatingSchedule(), index(EUR, handle), [1.0] * floating, spreads, ql.Actual360(),
    )  # fmt: skip
    option = ql.NonstandardSwaption(underlying, exercise)
    model = ql.Gsr(handle, [], *([ql.QuoteHandle(ql.SimpleQuote(value))] for value in (0.01, 0.03)), 12.0)
    found = []
    for points in (128, 256):
        option.setPricingEngine(ql.Gaussian1dNonstandardSwaptionEngine(model, points, 7.0, True, False))
        found.append(option.NPV())
    return found[1] + (found[1] - found[0]) / 3  # QuantLib's quadrature is of second order


def ours(tmp_path, products, model=HULL_WHITE, conventions=EUR, **more):
    vols = {"swaptions": FLAT, "caplets": FLAT}
    return prices(config(market(tmp_path, conventions, **vols), {"m": model}, products, **more))


@pytest.mark.parametrize(
    "days",
    [
        ["2026-07-10", "2027-07-12", "2028-07-12", "2030-07-12"],  # a month before each period
        ["2026-11-02", "2028-01-17", "2029-04-03", "2031-10-20"],  # the legs are entered at different dates
        ["2026-03-18", "2027-08-02"],
    ],
)
def test_exercise_between_coupons_enters_the_periods_that_follow(days, tmp_path):
    price = ours(tmp_path, {"b": swap(strike=0.036, start=START, end=END, exercise=days)}).price["b"]
    assert price == pytest.approx(their_price(days), abs=3e-6)


def test_a_fee_is_paid_on_exercise(tmp_path):
    days, fees = ["2027-08-02", "2028-08-01", "2029-08-01"], [0.01, 0.005, 0.0]
    terms = {"strike": 0.036, "start": START, "end": END, "exercise": days}
    table = ours(tmp_path, {"share": swap(fee=fees, **terms), "amount": swap(fee_amount=fees, **terms)})
    assert list(table.price) == pytest.approx([their_price(days, [-fee for fee in fees])] * 2, abs=1e-6)


def test_a_mid_curve_swaption(tmp_path):
    product = swap("swaption", 0.036, "2029-08-13", "2033-08-13", expiry="2027-01-20")
    wanted = their_price(["2027-01-20"], start="2029-08-13", end="2033-08-13")
    table = ours(tmp_path, {method: product | {"method": method} for method in ("lattice", "analytic", "monte_carlo")})
    assert list(table.price[:2]) == pytest.approx([wanted] * 2, abs=1e-6)
    agree(table.loc["monte_carlo"], table.loc["analytic"])
    study = run(config(market(tmp_path, EUR, swaptions=FLAT), {"m": MARKET}, {"p": product}))
    option = ql.Swaption(their_swap(curve(), "2029-08-13", "2033-08-13"), ql.EuropeanExercise(ql.Date(20, 1, 2027)))
    option.setPricingEngine(ql.BachelierSwaptionEngine(curve(), ql.QuoteHandle(ql.SimpleQuote(0.009))))
    assert study.tables["prices"]["price"][0] == pytest.approx(option.NPV(), rel=1e-10)
    assert any("mid-curve" in text for text in study.warnings)


def test_the_short_way_to_write_exercise_dates(tmp_path):
    terms = {"strike": 0.036, "start": START, "end": END}
    table = ours(
        tmp_path,
        {
            "from": swap(first_exercise="2029-08-12", **terms),
            "listed": swap(exercise=[f"{year}-08-12" for year in range(2029, 2033)], **terms),
            "every": swap(first_exercise="2027-08-12", exercise_every="2Y", last_exercise="2030-01-01", **terms),
            "two": swap(exercise=["2027-08-12", "2029-08-12"], **terms),
        },
    ).price
    assert (table["from"], table["every"]) == (table["listed"], table["two"])
    assert table["two"] == pytest.approx(their_price(["2027-08-10", "2029-08-09"]), abs=1e-6)


def test_dates_that_enter_the_same_periods_add_nothing_and_say_so(tmp_path):
    terms = {"strike": 0.036, "start": "2026-08-12", "end": "2031-08-12"}
    products = {"yearly": swap(**terms), "quarterly": swap(exercise_every="3M", **terms)}
    study = run(config(market(tmp_path), {"m": HULL_WHITE}, products))
    yearly, quarterly = study.tables["prices"]["price"]
    assert yearly == quarterly
    assert any("'quarterly'" in text and "adds nothing" in text for text in study.warnings)
    assert (study.tables["exercise"].query("product == 'quarterly'")["probability"] > 0).sum() == 5


@pytest.mark.parametrize(
    ("terms", "warns"),
    [({}, True), ({"stub": "back"}, False), ({"first_exercise": "2027-11-12"}, False), ({"entry": "stub"}, False)],
)
def test_yearly_exercise_from_the_start_of_a_front_stub_misses_the_coupon_dates_and_says_so(terms, warns, tmp_path):
    trade = swap(strike=0.036, start="2026-08-12", end="2030-11-12", exercise_every="1Y", **terms)
    study = run(config(market(tmp_path), {"m": HULL_WHITE}, {"broken": trade}), "check")
    assert any(each["code"] == "exercise_off_coupons" for each in study.warning_details) == warns


def test_entering_at_once_is_the_shorter_swap_and_accrued_interest_is_paid_early(tmp_path):
    terms = {"strike": 0.036, "end": "2031-08-12", "expiry": "2027-02-10", "payment_lag": 0}
    within = {entry: swap("swaption", start="2026-08-12", entry=entry, **terms) for entry in ("stub", "accrued")}
    sure = {f"sure {entry}": own | {"strike": 0.5, "side": "receiver"} for entry, own in within.items()}
    price = ours(
        tmp_path, within | sure | {"short": swap("swaption", start=None, **terms)}, conventions="USD-SOFR"
    ).price
    assert price["stub"] == pytest.approx(price["short"], rel=1e-12)
    early, late = (curve().discount(theirs(day)) for day in (date(2027, 2, 12), date(2027, 8, 12)))
    assert price["sure accrued"] - price["sure stub"] == pytest.approx(0.5 * 184 / 360 * (late - early), rel=1e-9)


def test_an_american_is_the_bermudan_on_every_business_day(tmp_path):
    terms = {"strike": 0.036, "start": "2026-09-14", "end": "2027-12-14", "entry": "stub"}
    days = ql.UnitedStates(ql.UnitedStates.SOFR).businessDayList(ql.Date(14, 9, 2026), ql.Date(8, 12, 2027))
    products = {
        "daily": swap(exercise=[day.ISO() for day in days], **terms),
        "american": swap(style="american", **terms),
    }
    price = ours(tmp_path, products | {"weekly": swap(exercise_every="1W", **terms)}, conventions="USD-SOFR").price
    assert abs(price["american"] - price["daily"]) < (price["daily"] - price["weekly"]) / 2


def test_an_american_into_whole_periods_is_the_bermudan(tmp_path):
    terms = {"strike": 0.036, "start": "2026-09-14", "end": "2030-09-14"}
    price = ours(tmp_path, {"a": swap(style="american", **terms), "b": swap(**terms)}, conventions="USD-SOFR").price
    assert price["a"] == price["b"]


def test_cash_settlement(tmp_path):
    product = swap("swaption", 0.036, "2028-06-15", "2038-06-15", expiry="2028-06-13")
    kinds = {kind: product | {"settlement": kind} for kind in ("physical", "cash", "par_yield")}
    quoted = ours(tmp_path, kinds, MARKET).price
    option = ql.Swaption(their_swap(curve(), "2028-06-15", "2038-06-15"), ql.EuropeanExercise(ql.Date(13, 6, 2028)),
                         ql.Settlement.Cash, ql.Settlement.ParYieldCurve)  # fmt: skip
    option.setPricingEngine(ql.BachelierSwaptionEngine(curve(), ql.QuoteHandle(ql.SimpleQuote(0.009))))
    assert quoted["cash"] == quoted["physical"]
    assert quoted["par_yield"] == pytest.approx(option.NPV(), rel=1e-6)

    # In Hull-White, by quadrature over the state in the measure of the bond that pays at settlement.
    handle, expiry = curve(), ql.Actual365Fixed().yearFraction(theirs(date(2026, 3, 17)), ql.Date(13, 6, 2028))
    coupons = [ql.as_coupon(flow) for flow in their_swap(handle, "2028-06-15", "2038-06-15").fixedLeg()]
    days = [ql.Date(15, 6, 2028), *(coupon.date() for coupon in coupons)]
    deviation = 0.01 * math.sqrt(-math.expm1(-0.06 * expiry) / 0.06)
    loads = [deviation * -math.expm1(-0.03 * (day - ql.Date(13, 6, 2028)) / 365) / 0.03 for day in days]
    total = 0.0
    for z in (n / 500 for n in range(-4000, 4001)):
        bonds = [
            handle.discount(day) * math.exp((loads[0] - own) * (z + (own - loads[0]) / 2))
            for day, own in zip(days, loads)
        ]
        rate = (bonds[0] - bonds[-1]) / sum(c.accrualPeriod() * bond for c, bond in zip(coupons, bonds[1:]))
        annuity, factor = 0.0, 1.0
        for coupon in coupons:
            factor /= 1 + coupon.accrualPeriod() * rate
            annuity += coupon.accrualPeriod() * factor
        total += bonds[0] * annuity * max(rate - 0.036, 0) * math.exp(-z * z / 2) / math.sqrt(2 * math.pi) / 500
    table = ours(tmp_path, {"lattice": kinds["par_yield"], "paths": kinds["par_yield"] | {"method": "monte_carlo"}})
    assert table.price["lattice"] == pytest.approx(total, rel=1e-6)
    agree(table.loc["paths"], total)


@pytest.mark.parametrize("conventions", [EUR, "USD-SOFR"])
@pytest.mark.parametrize("notice", [0, 10, 150])
def test_a_structured_coupon_is_cancelled_with_notice(conventions, notice, tmp_path):
    """A coupon that is held at its cap is a fixed one, whose notice needs no dates of its own."""
    terms = {"start": "2025-10-14", "end": "2031-10-14", "notice": notice, "fixed_day_count": "ACT/360"}
    terms |= {"fixed_period": "6M", "float_period": "6M", "first_exercise": "2027-10-14", "exercise_every": "1Y"}
    capped = {"type": "inverse_floater", "strike": 0.9, "leverage": 1e-6, "cap": 0.04}
    product = {"type": "cancellable_swap", "side": "payer", **terms}
    products = {"fixed": product | {"coupon": {"type": "fixed", "rate": 0.04}}, "capped": product | {"coupon": capped}}
    products["paths"] = products["capped"] | {"method": "monte_carlo"}
    table = ours(tmp_path, products, conventions=conventions, paths=16_384)
    if (conventions, notice) == (EUR, 0):
        # The rate fixes two days before the exercise, which is then priced at that fixing: as with two days' notice.
        table.loc["fixed", "price"] = ours(tmp_path, {"p": products["fixed"] | {"notice": 2}}).price["p"]
    assert table.price["capped"] == pytest.approx(table.price["fixed"], abs=1e-7)
    agree(table.loc["paths"], table.loc["capped"], bias=0.005 * table.price["capped"])


@pytest.mark.parametrize(
    "model", [HULL_WHITE, lmm(displacement=0.05), markov(marginals="normal")], ids=lambda m: m["type"]
)
def test_a_date_between_grid_dates_costs_under_a_tenth_of_a_basis_point(model, tmp_path):
    """Monthly coupons on a quarterly grid, against a monthly one. The state is the same only in Hull-White."""
    terms = {"start": "2027-09-14", "end": "2037-09-14", "fixed_period": "1M", "float_period": "1M", "strike": 0.04}
    products = {"payer": swap("swaption", **terms), "receiver": swap("swaption", side="receiver", **terms)}
    coarse = ours(tmp_path, products | {"swap": swap("swap", **terms)}, model, "USD-SOFR")
    agree(coarse.loc["payer"], coarse.price["receiver"] + coarse.price["swap"], 1e-9 + 4 * coarse.std_error["receiver"])
    if model is HULL_WHITE:
        products["bermudan"] = swap(exercise_every="1Y", **terms)
        coarse, fine = (
            ours(tmp_path, products, model | own, "USD-SOFR").price for own in ({}, {"tenor": {"period": "1M"}})
        )
        assert 0 < (coarse - fine).abs().max() < 1e-5


def test_what_an_exercise_has_left(tmp_path):
    terms = {"strike": 0.036, "start": START, "end": END}
    cancellable = {"type": "cancellable_swap", "side": "payer", "coupon": {"type": "fixed", "rate": 0.036}}
    cancellable |= {"start": "2024-04-15", "end": "2033-04-15", "notice": 30}
    european = swap("swaption", 0.036, "2026-03-18", "2031-03-18", expiry="2026-03-16")
    price = ours(
        tmp_path,
        {
            "bermudan": swap(exercised="2025-08-08", **terms),
            "entered": swap("swap", 0.036, "2025-08-12", END),
            "cancelled": cancellable | {"exercised": "2026-04-15"},
            "left": swap("swap", 0.036, "2024-04-15", "2026-04-15"),
            "european": european | {"exercised": True, "notional": -2},
            "underlying": swap("swap", 0.036, "2026-03-18", "2031-03-18"),
            "lapsed": european | {"exercised": False},
            "cash": european | {"exercised": True, "settlement": "cash", "settlement_amount": 0.02},
        },
        hull_white(),
    ).price
    assert price["bermudan"] == pytest.approx(price["entered"], rel=1e-12)
    assert price["cancelled"] == pytest.approx(price["left"], rel=1e-12)
    assert price["european"] == pytest.approx(-2 * price["underlying"], rel=1e-12)
    assert price["lapsed"] == 0
    assert price["cash"] == pytest.approx(0.02 * math.exp(-0.04 / 365), rel=1e-12)


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({}, r"2026-03-16, has passed.*exercised: false"),
        ({"exercised": "2026-03-10"}, "no exercise on 2026-03-10"),
        ({"exercised": True, "settlement": "cash"}, "settlement_amount"),
        ({"exercised": True, "expiry": "2026-03-18"}, "still to come"),
        ({"start": "2016-03-18", "end": "2021-03-18", "expiry": "2016-03-16"}, "already ended"),
    ],
)
def test_a_swaption_past_its_expiry_must_say_what_became_of_it(terms, words, tmp_path):
    with pytest.raises(InputError, match=words):
        ours(tmp_path, {"p": swap("swaption", 0.036, "2026-03-18", "2031-03-18", expiry="2026-03-16") | terms})


def test_a_swap_has_a_value_until_its_last_payment(tmp_path):
    product = swap("swap", 0.02, "2026-02-17", "2026-03-16")
    handle = curve()
    period = [theirs(day) for day in (date(2026, 2, 17), date(2026, 3, 16))]
    floating = ql.OvernightIndexedCoupon(period[1] + 2, 1.0, *period, index("USD-SOFR", handle))
    wanted = (floating.amount() - 0.02 * 27 / 360) * handle.discount(period[1] + 2)
    for model in (MARKET, hull_white(), lmm(displacement=0.05)):
        assert ours(tmp_path, {"s": product}, model, "USD-SOFR").price["s"] == pytest.approx(wanted, rel=1e-12)


def test_a_multi_leg_trade_is_the_sum_of_its_legs(tmp_path):
    dates = {"start": "2025-10-14", "end": "2030-10-14"}
    floating = {"side": "receive", "notional": 100, "gearing": 2, "spread": 0.01, **dates}
    legs = [floating | {"type": "floating"}, {"type": "fixed", "side": "pay", "rate": 0.08, "notional": 100, **dates}]
    collar = [floating | {"type": "cap", "rate": 0.09}, floating | {"type": "floor", "rate": 0.07, "side": "pay"}]
    premium = [{"date": "2026-03-20", "amount": -3}]
    plain = {"strike": 0.08, "gearing": 2, "spread": 0.01, "notional": 100, **dates}
    price = ours(
        tmp_path,
        {
            "option": {"type": "multi_leg", "legs": legs, "right": "enter", "payments": premium, "notional": -1},
            "bermudan": swap(**plain),
            "collar": {"type": "multi_leg", "legs": collar},
            "cap": {"type": "cap", "strike": 0.04, "notional": 200, **dates},
            "floor": {"type": "floor", "strike": 0.03, "notional": 200, **dates},
        },
    ).price
    assert price["option"] == pytest.approx(3 * math.exp(-0.04 * 3 / 365) - price["bermudan"], rel=1e-12)
    assert price["collar"] == pytest.approx(price["cap"] - price["floor"], rel=1e-10)


B = {"strike": 0.035, "start": "2026-06-15", "end": "2031-06-15"}
JUNE = [f"{year}-06-15" for year in range(2027, 2031)]
HALF = {"end": "2029-06-15", "fixed_period": "6M", "float_period": "6M", "fee": [0.015, 0.01, 0.005, 0]}


@pytest.mark.parametrize(
    ("short", "long"),
    [
        (
            HALF | {"first_exercise": JUNE[0]},
            HALF | {"exercise": ["2027-06-15", "2027-12-15", "2028-06-15", "2028-12-15"]},
        ),
        ({"first_exercise": JUNE[0], "last_exercise": JUNE[-1], "exercise_every": "1Y"}, {"exercise": JUNE}),
        ({"first_exercise": "2027-06-11", "last_exercise": "2028-06-13"}, {"exercise": JUNE[:2]}),
        (
            {"first_exercise": "2027-06-11", "last_exercise": "2028-06-13", "exercise_every": "1Y"},
            {"exercise": JUNE[:2]},
        ),
    ],
)
def test_the_short_way_keeps_its_last_date_and_the_order_of_its_fees(short, long, tmp_path):
    price = ours(tmp_path, {"short": swap(**B | short), "long": swap(**B | long)}, conventions="USD-SOFR").price
    assert price["short"] == price["long"]


@pytest.mark.parametrize(
    "terms", [{"roll": "unadjusted"}, {"fixed_leg": {"roll": "unadjusted"}}, {"roll": "preceding"}]
)
def test_a_swaption_that_expires_and_starts_on_a_saturday_keeps_its_first_period(terms, tmp_path):
    terms = terms | {"strike": -0.1, "start": "2027-06-12", "end": "2032-06-12"}
    products = {"sure": swap("swaption", expiry="2027-06-12", **terms), "swap": swap("swap", **terms)}
    price = ours(tmp_path, products, conventions="USD-SOFR").price
    assert price["sure"] == pytest.approx(price["swap"], rel=1e-9)


def test_a_bermudan_cannot_enter_a_period_with_hindsight(tmp_path):
    with pytest.raises(InputError, match="is after its start"):
        ours(tmp_path, {"late": swap(expiry="2027-03-15", **B)})


@pytest.mark.parametrize("name", ["sofr", "eur"])
def test_a_zero_coupon_leg_that_is_surely_cancelled_is_the_shorter_one(name):
    terms = {"start": "2026-06-16", "payment_lag": 0, "float_leg": {"zero_coupon": True}, "spread": 0.005}
    sure = {"type": "cancellable_swap", "side": "payer", "coupon": {"type": "fixed", "rate": 0.02}, "fee_amount": -10}
    products = {
        "sure": sure | terms | {"end": "2046-06-16", "exercise": ["2036-06-16"]},
        "short": swap("swap", 0.02, end="2036-06-16", **terms),
        "fee": {"type": "zero_bond", "end": "2036-06-16", "notional": 10},
    }
    price = prices(config(dated_market(name), {"m": HULL_WHITE}, products)).price
    assert price["sure"] - price["fee"] == pytest.approx(price["short"], abs=1e-8)


def test_a_zero_coupon_leg_waits_for_its_next_period(tmp_path):
    terms = B | {"float_leg": {"zero_coupon": True}, "strike": -0.1}
    price = ours(tmp_path, {day: swap(exercise=[day], **terms) for day in ("2029-02-01", "2029-06-15")}).price
    assert price["2029-02-01"] == pytest.approx(price["2029-06-15"], rel=1e-7)
    with pytest.raises(InputError, match="no period starts"):
        ours(tmp_path, {"late": swap(exercise=["2031-01-10"], **terms)})


def test_hull_white_fits_the_close_dates_of_an_american_on_thirty_day_months():
    terms = {"strike": 0.0, "start": "2021-06-15", "end": "2026-06-15"}
    products = {"american": swap(style="american", entry="stub", **terms), "yearly": swap(**terms)}
    price = prices(config(dated_market(), {"m": hull_white(mean_reversion=0.03)}, products)).price
    assert 1 < price["american"] / price["yearly"] < 1.1


@pytest.mark.parametrize(
    "terms", [{"entry": "accrued", "fee": 0.001}, {"entry": "stub"}, {"float_leg": {"zero_coupon": True}}]
)
def test_the_cash_flows_of_a_sure_exercise_sum_to_its_price(terms, tmp_path):
    day = "2028-06-15" if "float_leg" in terms else "2027-01-15"
    source = config(
        market(tmp_path), {"m": HULL_WHITE}, {"sure": swap(**B | {"strike": -0.1, "exercise": [day]} | terms)}
    )
    flows = run(source, "cashflows").tables["cashflows"]
    assert flows["present_value"].sum() == pytest.approx(prices(source).price["sure"], rel=1e-9)


@pytest.mark.parametrize("method", ["lattice", "monte_carlo"])
def test_an_exercise_within_a_later_period_has_that_periods_fixing(tmp_path, method):
    """Hull-White by quadrature over the states at the fixing and at the exercise. A rate that moved on gave 2% more."""
    handle = curve()
    days = ["2027-02-10", "2027-02-12", "2027-05-12", "2027-05-14", "2027-08-12", "2028-08-14", "2029-08-13"]
    times = [handle.timeFromReference(ql.DateParser.parseISO(day)) for day in days]
    fixes, begins, decides, _, ends, *_ = times
    reversion, vol, strike = HULL_WHITE["mean_reversion"], HULL_WHITE["volatility"], 0.033

    def variance(time):
        return vol**2 * -math.expm1(-2 * reversion * time) / (2 * reversion)

    def duration(length):
        return -math.expm1(-reversion * length) / reversion

    def bond(time, maturity, x):
        g = duration(maturity - time)
        return handle.discount(maturity) / handle.discount(time) * np.exp(-g * x - g * g * variance(time) / 2)

    scores = np.linspace(-7, 7, 1401)
    masses = np.exp(-(scores**2) / 2) / np.exp(-(scores**2) / 2).sum()
    x, shared = scores[:, None] * variance(decides) ** 0.5, variance(fixes) * math.exp(-reversion * (decides - fixes))
    rest = math.sqrt(variance(fixes) - shared**2 / variance(decides))
    earlier = shared / variance(decides) * x + rest * scores - variance(fixes) * duration(decides - fixes)
    interest = bond(fixes, begins, earlier) / bond(fixes, ends, earlier) - 1
    at_once, *bonds = [bond(decides, time, x) for time in times[3:]]
    floating = interest * (bonds[0] - 91 / 181 * at_once) + bonds[0] - bonds[-1]
    fixed = strike * (bonds[0] + 362 / 360 * bonds[1] + 359 / 360 * bonds[2] - 272 / 360 * at_once)
    expected = handle.discount(decides) * masses @ np.maximum(floating - fixed, 0) @ masses

    terms = {"expiry": days[2], "entry": "accrued", "method": method}
    trade = swap("swaption", strike, "2026-08-12", "2029-08-12", **terms)
    price = prices(config(market(tmp_path, EUR), {"m": HULL_WHITE}, {"t": trade}, paths=32_768)).loc["t"]
    agree(price, expected, 6e-4 * expected)
