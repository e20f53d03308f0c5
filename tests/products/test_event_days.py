"""Prices on and beside the days on which a right is used."""

from datetime import date

import pytest

from lmmtool import InputError
from tests.helpers import MARKET, agree, config, desk_market, prices, run, swap
from tests.products.booked import bond, on_discounts, on_zeros
from tests.products.quantlib_market import HULL_WHITE, curve, fixings, market, theirs

YEARLY = {"type": "callable_bond", "fixed_day_count": "30/360", "notional": 1e7}


@pytest.mark.parametrize("method", ["lattice", "monte_carlo"])
def test_a_call_without_notice_still_has_its_price_to_pay(tmp_path, method):
    window = {"style": "american", "first_exercise": "2024-06-10", "method": method}
    rates = {"low": 0.03, "high": 0.065}
    products = {name: bond("2022-06-10", "2032-06-10", rate, **window) for name, rate in rates.items()}
    found = prices(on_discounts(tmp_path, products, "GBP-SONIA", simulation={"paths": 8192, "training_paths": 8192}))
    assert found.price["high"] == pytest.approx(1e7 * (1 + 0.065 * 97 / 360), abs=2)
    agree(found.loc["low"], 9_362_128.04, bias=2000 if method == "lattice" else 8000)


def test_a_call_far_out_of_the_money_changes_nothing_today_or_tomorrow(tmp_path):
    daily = {"start": "2025-09-22", "end": "2027-09-22", "style": "american", "first_exercise": "2026-03-23"}
    tomorrow = {"start": "2024-05-13", "end": "2032-05-13", "payment_lag": 0}
    products = {"daily": daily | {"coupon": {"type": "fixed", "rate": 0.025}}}
    products["tomorrow"] = tomorrow | {"coupon": {"type": "fixed", "rate": 0.02}}
    source = on_zeros(tmp_path, {name: YEARLY | terms for name, terms in products.items()}, "2026-05-12", "GBP-SONIA")
    tables = run(source, "theta").tables
    assert tables["prices"]["price"][0] == pytest.approx(9_972_302, abs=2000)
    assert tables["theta"]["carry"][1] == pytest.approx(1019, abs=100)


@pytest.mark.parametrize(("day", "value"), [("2028-05-12", 11_096_760.86), ("2028-11-14", 11_269_146.05)])
def test_a_call_on_the_eve_of_a_coupon_pays_interest_to_that_day(tmp_path, day, value):
    source = on_discounts(tmp_path, {"b": bond("2023-05-15", "2033-05-15", 0.08, exercise=[day])})
    assert prices(source).price["b"] == pytest.approx(value, abs=300)


def test_a_call_on_a_saturday_is_paid_on_monday(tmp_path):
    terms = bond("2025-08-28", "2031-08-28", 0.07, fixed_period="1Y", notice=2, exercise=["2027-08-28"])
    assert prices(on_zeros(tmp_path, {"b": terms}, vol=0.001)).price["b"] == pytest.approx(10_809_155, abs=200)


def test_a_structured_swap_is_cancellable_on_its_own_coupon_dates(tmp_path):
    coupon = {"type": "range_accrual", "observation": "daily", "rate": 0.055, "lower": 0.0, "upper": 0.045}
    note = {"type": "cancellable_swap", "side": "payer", "start": "2026-04-09", "notional": 1e7, "coupon": coupon}
    products = {"stated": note | {"end": "2029-04-09", "first_exercise": "2026-07-09"}}
    products["a year"] = note | {"end": "2027-04-09"}
    tables = run(on_zeros(tmp_path, products)).tables
    assert tables["prices"]["price"][0] == pytest.approx(108_650, abs=4000)
    assert list(tables["exercise"].query("product == 'a year'")["date"]) == ["2026-07-07", "2026-10-07", "2027-01-07"]


def test_a_longer_one_that_states_no_dates_keeps_its_yearly_calls_and_says_so(tmp_path):
    note = {"type": "cancellable_swap", "side": "payer", "start": "2026-04-09", "end": "2029-04-09"}
    study = run(on_zeros(tmp_path, {"n": note | {"coupon": {"type": "inverse_floater", "strike": 0.08}}}))
    assert list(study.tables["exercise"]["date"]) == ["2027-04-07", "2028-04-06"]
    assert "exercise_not_each_coupon" in study.warnings[0]


def test_a_stated_first_call_between_coupons_counts(tmp_path):
    terms = bond("2025-05-15", "2028-05-15", 0.08, first_exercise="2027-02-10")
    dates = run(on_discounts(tmp_path, {"b": terms})).tables["exercise"]["date"]
    assert list(dates) == ["2027-02-10", "2027-05-17", "2027-11-15"]


def test_theta_across_a_call_has_its_price_and_its_fee_as_cash(tmp_path):
    option = swap(strike=0.065, start="2026-03-18", end="2031-03-18", side="receiver", notional=1e7)
    products = {"bond": bond("2022-03-18", "2033-03-18", 0.075, first_exercise="2026-03-18")}
    products["fee"] = option | {"fee": 0.02, "notice": 0, "payment_lag": 0}
    table = run(on_discounts(tmp_path, products), "theta").tables["theta"].set_index("product")
    assert (table.theta["bond"], table.carry["fee"]) == pytest.approx((1060.04, 90.15), abs=1)
    assert list(table.cash) == pytest.approx([10_375_000, -200_000], abs=1e-6)


def unrecorded(**terms):
    option = swap(side="receiver", start="2026-03-10", end="2031-03-10", notional=5e7) | terms
    source = config(
        desk_market(), {"m": {"type": "quasi_gaussian", "mean_reversion": 0.03, "skew": 0, "volatility": 0.01}}
    )
    study = run(source | {"products": {"t": option}})
    return study.tables["prices"]["price"][0], [w for w in study.warning_details if w["code"] == "exercise_unrecorded"]


@pytest.mark.parametrize("sign", [1, -1], ids=["ours", "theirs"])
def test_a_right_that_passed_in_the_money_is_a_high_warning_with_its_size(sign):
    running, (warning,) = unrecorded(notional=sign * 5e7)
    exercised, none = unrecorded(notional=sign * 5e7, exercised="2026-03-06")
    assert (warning["gravity"], none) == ("high", [])
    assert warning["amount"] == pytest.approx(abs(exercised - running), rel=1e-9)
    assert warning["text"].startswith("our" if sign > 0 else "their")


@pytest.mark.parametrize(
    "terms",
    [
        {"strike": 0.02},
        {"exercised": False},
        {"unexercised_until": "2026-03-06"},
        {"trade_date": "2026-03-09"},
        {"start": "2026-02-10", "end": "2031-02-10"},
    ],
    ids=str,
)
def test_one_that_was_out_of_the_money_or_declined_or_is_long_past_is_not(terms):
    assert unrecorded(**terms)[1] == []


def test_a_date_that_was_declined_says_nothing_of_the_next():
    assert len(unrecorded(unexercised_until="2026-03-05")[1]) == 1


def test_a_european_that_expired_worthless_beyond_doubt_needs_no_flag():
    def price(strike):
        terms = {"type": "swaption", "side": "payer", "expiry": "2026-03-10", "tenor": "5Y", "strike": strike}
        return prices(config(desk_market(), {"m": MARKET}, {"e": terms})).price["e"]

    assert price(0.05) == 0
    for strike in (0.038, 0.02):  # the swap rate is about 3.6%
        with pytest.raises(InputError, match="has passed"):
            price(strike)


@pytest.mark.parametrize("entry", ["accrued", "stub"])
def test_a_cancellation_within_a_period_pays_the_term_rate_that_has_fixed(tmp_path, entry):
    """Its fixing of 18 December is up to a percent away from today's forwards."""
    terms = {"type": "cancellable_swap", "side": "payer", "start": "2025-12-22", "end": "2030-12-22", "notice": 0}
    terms |= {"coupon": {"type": "fixed", "rate": 0.09}, "exercise": ["2026-03-17"], "entry": entry}
    source = config(market(tmp_path, "EUR-EURIBOR-6M"), {"m": HULL_WHITE}, {"t": terms})
    paid = 1.0 if entry == "accrued" else curve().discount(theirs(date(2026, 12, 22)))
    assert prices(source).price["t"] == pytest.approx((fixings()[date(2025, 12, 18)] - 0.09 * paid) * 85 / 360)
