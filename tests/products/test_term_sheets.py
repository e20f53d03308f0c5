"""Term sheets drawn at random, against QuantLib's schedules, cash flows and swap values."""

import random
from datetime import date, timedelta
from itertools import pairwise

import pytest
import QuantLib as ql

from lmmtool import InputError
from tests.helpers import MARKET, config, prices, run, swap
from tests.products.quantlib_market import ASOF, DAY_COUNTS, curve, index, market, theirs

ROLLS = {
    "modified_following": ql.ModifiedFollowing,
    "following": ql.Following,
    "preceding": ql.Preceding,
    "unadjusted": ql.Unadjusted,
}
SOFR = ql.UnitedStates(ql.UnitedStates.SOFR)
CALENDARS = {"US-SOFR": SOFR, "TARGET": ql.TARGET(), "TARGET+UK": ql.JointCalendar(ql.TARGET(), ql.UnitedKingdom())}


def draw(rng, conventions):
    overnight = conventions == "USD-SOFR"
    start = ASOF + timedelta(rng.randrange(-1200, 900))
    terms = {
        "side": rng.choice(["payer", "receiver"]),
        "fixed_period": rng.choice(["3M", "6M", "1Y"]),
        "float_period": rng.choice(["1M", "3M", "6M", "1Y"]) if overnight else conventions[-2:],
        "fixed_day_count": rng.choice(sorted(DAY_COUNTS)),
        # QuantLib quotes a compounded rate on its coupon's day count; ISDA and ORE, as we, on the index's.
        "float_day_count": rng.choice(["ACT/360", "ACT/365F"][: 2 - overnight]),
        "calendar": "US-SOFR" if overnight else rng.choice(["TARGET", "TARGET+UK"]),
        "roll": rng.choice(sorted(ROLLS)[: 3 if overnight else 4]),
        "payment_lag": rng.choice([0, 2, 5]),
        "stub": rng.choice(["front", "back"]),
        "gearing": rng.choice([1.0, 0.8, -1.5]),
        "spread": rng.choice([0.0, 0.0025]),
        "strike": round(rng.uniform(0.01, 0.06), 4),
        "notional": 1e8,
    }
    shape = rng.choice(["regular", "stub", "stub", "month_end", "imm"])
    end = theirs(start) + ql.Period(rng.randrange(4, 31), ql.Years)
    if shape == "stub":
        end += rng.randrange(8, 22) + 30 * rng.randrange(11)
    elif shape == "month_end":
        start, end = ql.Date.endOfMonth(theirs(start)).to_date(), ql.Date.endOfMonth(end)
        terms |= {"end_of_month": True, "roll": "modified_following"}
    elif shape == "imm":
        start, end = (ql.Date.nthWeekday(3, ql.Wednesday, day.month(), day.year()) for day in (theirs(start), end))
        start, terms["roll_day"] = start.to_date(), "imm"
    if overnight:
        terms |= rng.choice(
            [{}, {"lookback": 5}, {"lookback": 2, "observation_shift": True}, {"lockout": 2}, {"averaging": True}]
        )
    return {"type": "swap", "start": str(start), "end": str(end.to_date()), **terms}


def their_schedule(terms, period):
    rule = ql.DateGeneration.Forward if terms["stub"] == "back" else ql.DateGeneration.Backward
    start, end, roll = *map(ql.DateParser.parseISO, (terms["start"], terms["end"])), ROLLS[terms["roll"]]
    calendar = CALENDARS[terms["calendar"]]
    if "roll_day" in terms:
        plain = ql.Schedule(start, start + ql.Period(end.year() - start.year(), ql.Years), ql.Period(period),
                            ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, rule, False)  # fmt: skip
        return ql.Schedule(
            [calendar.adjust(ql.Date.nthWeekday(3, ql.Wednesday, d.month(), d.year()), roll) for d in plain]
        )
    return ql.Schedule(start, end, ql.Period(period), calendar, roll, roll, rule, terms.get("end_of_month", False))


def their_legs(terms, rate, notionals):
    roll = ROLLS["modified_following" if terms["roll"] == "unadjusted" else terms["roll"]]
    calendar, lag, day_count = CALENDARS[terms["calendar"]], terms["payment_lag"], DAY_COUNTS[terms["float_day_count"]]
    fixed, floating = [], []
    dates = list(their_schedule(terms, terms["fixed_period"]))
    for start, end, notional in zip(dates, dates[1:], notionals):
        pay = calendar.advance(end, lag, ql.Days, roll)
        fixed.append(
            ql.FixedRateCoupon(pay, notional, terms["strike"], DAY_COUNTS[terms["fixed_day_count"]], start, end)
        )
    steps = list(their_schedule(terms, terms["float_period"]))
    for start, end in pairwise(steps):
        notional = notionals[sum(day <= start for day in dates) - 1]
        common = calendar.advance(end, lag, ql.Days, roll), notional, start, end
        geared = terms["gearing"], terms["spread"], start, end, day_count
        if isinstance(rate, ql.Sofr):
            averaging = ql.RateAveraging.Simple if "averaging" in terms else ql.RateAveraging.Compound
            how = terms.get("lookback", 0), terms.get("lockout", 0), "observation_shift" in terms
            floating.append(ql.OvernightIndexedCoupon(*common, rate, *geared, False, averaging, *how))
        else:
            floating.append(ql.IborCoupon(*common, 2, rate, *geared))
            floating[-1].setPricer(ql.BlackIborCouponPricer())
    return fixed, floating


@pytest.mark.slow
@pytest.mark.parametrize("conventions", ["USD-SOFR", "EUR-EURIBOR-6M", "EUR-EURIBOR-3M"])
def test_random_swaps_have_quantlibs_dates_flows_and_values(conventions, tmp_path):
    rng, handle, book, wanted = random.Random(conventions), curve(), {}, {}
    rate = index(conventions, handle)
    for n in range(60):
        terms = draw(rng, conventions)
        count = len(their_schedule(terms, terms["fixed_period"])) - 1
        notionals = [1e8 * (1 - k / (count + 1) * (n % 3 == 0)) for k in range(count)]
        book[f"t{n}"], wanted[f"t{n}"] = terms | {"notional": notionals}, their_legs(terms, rate, notionals)
    source = config(market(tmp_path, conventions), {"m": MARKET}, book)
    flows, price = run(source, "cashflows").tables["cashflows"], prices(source).price
    for name, legs in wanted.items():
        value = 0.0
        for leg, coupons, sign in zip(("fixed", "floating"), legs, (-1, 1)):
            sign *= 1 if book[name]["side"] == "payer" else -1
            ours = flows[(flows["product"] == name) & (flows["leg"] == leg)]
            unpaid = [coupon for coupon in coupons if coupon.date() > theirs(ASOF)]
            dates = [[day.ISO() for day in (c.accrualStartDate(), c.accrualEndDate(), c.date())] for c in unpaid]
            assert ours[["start", "end", "payment_date"]].values.tolist() == dates, book[name]
            assert list(ours["accrual"]) == pytest.approx([c.accrualPeriod() for c in unpaid], abs=1e-14), book[name]
            assert list(ours["amount"]) == pytest.approx([sign * c.amount() for c in unpaid], abs=1e-4), book[name]
            value += sum(sign * c.amount() * handle.discount(c.date()) for c in unpaid)
        assert price[name] == pytest.approx(value, abs=1e-3), book[name]
        assert flows.loc[flows["product"] == name, "present_value"].sum() == pytest.approx(value, abs=1e-3)


def ends(tmp_path, conventions="USD-SOFR", **terms):
    table = run(config(market(tmp_path, conventions), {}, {"s": swap("swap", **terms)}), "cashflows").tables[
        "cashflows"
    ]
    return list(table.loc[table["leg"] == "fixed", "end"])


def test_an_end_that_is_only_another_form_of_the_maturity_makes_no_stub(tmp_path):
    # 13 March 2033 is a Sunday.
    assert ends(tmp_path, start="2023-03-13", end="2033-03-14") == ends(
        tmp_path, start="2023-03-13", end=None, tenor=10
    )
    assert ends(tmp_path, start="2024-02-29", end="2034-02-28", fixed_period="6M", float_period="6M")[:4] == [
        "2026-08-31", "2027-02-26", "2027-08-30", "2028-02-29"]  # fmt: skip


def test_stubs_and_roll_days(tmp_path):
    dates = {"start": "2026-05-05", "end": "2028-08-15"}
    assert ends(tmp_path, **dates) == ["2026-08-17", "2027-08-16", "2028-08-15"]
    assert ends(tmp_path, stub="long_front", **dates) == ["2027-08-16", "2028-08-15"]
    assert ends(tmp_path, stub="long_back", **dates) == ["2027-05-05", "2028-08-15"]
    assert ends(tmp_path, roll_day=3, **dates) == ["2026-08-03", "2027-08-03", "2028-08-03", "2028-08-15"]


def test_a_stub_of_days_is_joined_with_a_warning_unless_it_is_asked_for(tmp_path):
    dates = {"start": "2026-05-05", "end": "2028-05-09"}
    assert ends(tmp_path, stub="front", **dates) == ["2026-05-11", "2027-05-10", "2028-05-09"]
    study = run(config(market(tmp_path), {}, {"s": swap("swap", **dates)}), "cashflows")
    assert study.tables["cashflows"]["end"][0] == "2027-05-10"
    assert any("joins the period" in text for text in study.warnings)


def test_each_leg_may_have_terms_of_its_own(tmp_path):
    legs = {"fixed_leg": {"roll": "unadjusted", "payment_lag": 0}, "float_leg": {"notional": 2, "payment_lag": 5}}
    product = swap("swap", start="2026-05-15", end="2027-05-15", **legs)
    table = run(config(market(tmp_path), {}, {"s": product}), "cashflows").tables["cashflows"]
    assert table[["end", "payment_date", "notional"]].values.tolist() == [
        ["2027-05-15", "2027-05-17", -1.0],
        ["2027-05-17", "2027-05-24", 2.0],
    ]


@pytest.mark.parametrize("conventions", ["USD-SOFR", "EUR-EURIBOR-6M"])
def test_zero_coupon_legs_compound_to_their_end(conventions, tmp_path):
    zero = {"zero_coupon": True}
    terms = {"fixed_day_count": "30/360", "payment_lag": 0, "fixed_leg": zero, "float_leg": zero}
    product = swap("swap", 0.04, "2025-04-15", "2032-04-15", **terms)
    handle = curve()
    rate = index(conventions, handle)
    periods = their_schedule({"stub": "front", "roll": "modified_following", **product,
                              "calendar": "US-SOFR" if "SOFR" in conventions else "TARGET"}, "6M")  # fmt: skip
    coupons = (ql.OvernightLeg if "SOFR" in conventions else ql.IborLeg)([1.0], periods, rate, ql.Actual360())
    floating = fixed = 1.0
    for coupon in coupons:
        floating *= 1 + coupon.amount()
    for start, end in zip(list(periods)[::2], list(periods)[2::2]):
        fixed *= 1 + 0.04 * DAY_COUNTS["30/360"].yearFraction(start, end)
    ours = prices(config(market(tmp_path, conventions), {"m": MARKET}, {"s": product})).price["s"]
    assert ours == pytest.approx((floating - fixed) * handle.discount(theirs(date(2032, 4, 15))), abs=1e-13)


def test_a_fra_is_quantlibs(tmp_path):
    handle = curve()
    rate = index("EUR-EURIBOR-6M", handle)
    their_fra = ql.ForwardRateAgreement(rate, theirs(date(2027, 6, 15)), ql.Position.Long, 0.02, 1e8, handle)
    fra = {"type": "fra", "side": "payer", "start": "2027-06-15", "end": "2027-12-15", "strike": 0.02, "notional": 1e8}
    ours = prices(config(market(tmp_path, "EUR-EURIBOR-6M"), {"m": MARKET}, {"f": fra})).price["f"]
    assert ours == pytest.approx(their_fra.NPV(), abs=1e-6)


@pytest.mark.parametrize(
    ("conventions", "terms", "words"),
    [
        ("EUR-EURIBOR-6M", {"lookback": 2}, "overnight rate"),
        ("USD-SOFR", {"fixing_lag": 1}, "term rate"),
        ("USD-SOFR", {"observation_shift": True}, "lookback"),
        ("USD-SOFR", {"notional": [1, 2]}, "2 entries, for 4 periods"),
        ("USD-SOFR", {"calendar": "TARGT"}, "TARGET"),
        ("USD-SOFR", {"fixed_period": "2W"}, "whole number of months"),
    ],
)
def test_terms_that_cannot_apply_are_refused(conventions, terms, words, tmp_path):
    with pytest.raises(InputError, match=words):
        run(config(market(tmp_path, conventions), {"m": MARKET}, {"s": swap("swap", **terms)}))
