"""Dated products against QuantLib's own instruments, on our curves."""

import csv
import math
from datetime import date, timedelta

import pytest
import QuantLib as ql

from lmmtool import InputError
from tests.helpers import DATA, MARKET, agree, config, dated_market, hull_white, lmm, prices, run, swap, write

THIRTY, ACT360, ACT365 = ql.Thirty360(ql.Thirty360.BondBasis), ql.Actual360(), ql.Actual365Fixed()


def curves(market):
    today = ql.Settings.instance().evaluationDate = ql.DateParser.parseISO(market["asof"])
    ql.IndexManager.instance().clearHistories()
    table = run(config(market), "bootstrap").tables["curve"]
    return {
        name: ql.YieldTermStructureHandle(
            ql.DiscountCurve([today, *map(ql.DateParser.parseISO, own["date"])], [1.0, *own["discount_factor"]], ACT365)
        )
        for name, own in table.groupby("curve")
    }


def schedule(start, end, period, calendar):
    return ql.Schedule(
        start,
        end,
        ql.Period(period),
        calendar,
        ql.ModifiedFollowing,
        ql.ModifiedFollowing,
        ql.DateGeneration.Backward,
        False,
    )


def euribor_swap(handles, start, end, notionals, rates, spread=0.0):
    fixed, floating = (schedule(start, end, period, ql.TARGET()) for period in ("1Y", "6M"))
    index = ql.Euribor6M(handles["EURIBOR6M"])
    halves = [notional for notional in notionals for _ in range(2)]
    made = ql.Swap(
        ql.FixedRateLeg(fixed, THIRTY, notionals, rates), ql.IborLeg(halves, floating, index, ACT360, spreads=[spread])
    )
    made.setPricingEngine(ql.DiscountingSwapEngine(handles["ESTR"]))
    return made, index


def test_an_amortising_step_up_swap_with_a_spread():
    market, notionals, rates = dated_market(), [4e6, 3e6, 1e6], [0.001, 0.002, 0.004]
    theirs, _ = euribor_swap(curves(market), ql.Date(18, 3, 2023), ql.Date(18, 3, 2026), notionals, rates, 0.0015)
    ours = prices(config(market, {"m": MARKET}, {"s": swap("swap", rates, 2, 5, notional=notionals, spread=0.0015)}))
    assert ours.price["s"] == pytest.approx(theirs.NPV(), abs=1e-6)


def test_a_seasoned_term_swap_takes_its_fixing_from_the_file(tmp_path):
    market, product = dated_market(), swap("swap", 0.001, "2019-07-15", "2026-07-15", notional=1e6)
    theirs, index = euribor_swap(curves(market), ql.Date(15, 7, 2019), ql.Date(15, 7, 2026), [1e6], [0.001])
    index.addFixing(ql.Date(13, 1, 2021), -0.0031)
    with pytest.raises(InputError, match="fixing of 2021-01-13"):
        run(config(market, {"m": MARKET}, {"s": product}))
    market["fixings"] = write(tmp_path / "f.csv", "date,rate\n2021-01-13,-0.31%\n")
    assert prices(config(market, {"m": MARKET}, {"s": product})).price["s"] == pytest.approx(theirs.NPV(), abs=1e-6)


def test_a_seasoned_overnight_swap_with_a_payment_lag():
    market = dated_market("sofr") | {"fixings": str(DATA / "illustrative-sofr/fixings.csv")}
    handle = curves(market)["SOFR"]
    index = ql.Sofr(handle)
    with open(market["fixings"]) as file:
        for day, rate in list(csv.reader(file))[2:]:
            index.addFixing(ql.DateParser.parseISO(day), float(rate[:-1]) / 100)
    dates = schedule(ql.Date(15, 1, 2026), ql.Date(15, 1, 2031), "1Y", index.fixingCalendar())
    theirs = ql.OvernightIndexedSwap(
        ql.Swap.Receiver, 1e6, dates, 0.036, ACT360, index, 0.0, 2, ql.Following, index.fixingCalendar()
    )
    theirs.setPricingEngine(ql.DiscountingSwapEngine(handle))
    product = swap("swap", 0.036, "2026-01-15", "2031-01-15", "receiver", notional=1e6)
    for period in ("1Y", "3M"):
        assert prices(config(market, {"m": MARKET}, {"s": product}, period=period)).price["s"] == pytest.approx(
            theirs.NPV(), abs=1e-5
        )


def test_a_cap_and_a_swaption_on_negative_rates():
    market = dated_market() | {key: {"flat": 0.005, "type": "normal"} for key in ("caps", "swaptions")}
    del market["swaption_smiles"]
    handles, vol = curves(market), ql.QuoteHandle(ql.SimpleQuote(0.005))
    index = ql.Euribor6M(handles["EURIBOR6M"])
    cap = ql.Cap(
        ql.IborLeg([1e6], schedule(ql.Date(18, 9, 2021), ql.Date(18, 3, 2026), "6M", ql.TARGET()), index, ACT360),
        [-0.001],
    )
    cap.setPricingEngine(ql.BachelierCapFloorEngine(handles["ESTR"], vol))
    legs = [schedule(ql.Date(18, 6, 2021), ql.Date(18, 6, 2023), period, ql.TARGET()) for period in ("1Y", "6M")]
    underlying = ql.VanillaSwap(ql.Swap.Receiver, 1e6, legs[0], -0.002, THIRTY, legs[1], index, 0.0, ACT360)
    swaption = ql.Swaption(underlying, ql.EuropeanExercise(ql.Date(16, 6, 2021)))
    swaption.setPricingEngine(ql.BachelierSwaptionEngine(handles["ESTR"], vol))
    products = {
        "cap": {"type": "cap", "end": 5, "strike": -0.001, "notional": 1e6},
        "swaption": {
            "type": "swaption",
            "side": "receiver",
            "expiry": "3M",
            "tenor": 2,
            "strike": -0.002,
            "notional": 1e6,
        },
    }
    assert list(prices(config(market, {"m": MARKET}, products)).price) == pytest.approx(
        [cap.NPV(), swaption.NPV()], rel=1e-10
    )


def test_a_two_curve_bermudan_with_notice_under_hull_white():
    market = dated_market()
    handles = curves(market)
    legs = [schedule(ql.Date(18, 3, 2022), ql.Date(18, 3, 2027), period, ql.TARGET()) for period in ("1Y", "6M")]
    underlying = ql.VanillaSwap(
        ql.Swap.Payer, 1.0, legs[0], 0.002, THIRTY, legs[1], ql.Euribor6M(handles["EURIBOR6M"]), 0.0, ACT360
    )
    theirs = ql.Swaption(
        underlying, ql.BermudanExercise([ql.TARGET().advance(day, -20, ql.Days) for day in list(legs[0])[:-1]])
    )
    model = ql.Gsr(handles["ESTR"], [], *([ql.QuoteHandle(ql.SimpleQuote(value))] for value in (0.006, 0.05)), 7.0)
    theirs.setPricingEngine(ql.Gaussian1dSwaptionEngine(model, 256, 7.0, True, False, handles["ESTR"]))
    ours = prices(
        config(market, {"m": hull_white(volatility=0.006, calibrate=None)}, {"b": swap(strike=0.002, end=6, notice=20)})
    )
    # QuantLib projects over the index's own period, which can end a few days off the accrual period.
    assert ours.price["b"] == pytest.approx(theirs.NPV(), rel=3e-4)


def test_compounded_caplets_by_simulation_have_their_market_price():
    cap = {"type": "cap", "end": 2, "strike": 0.037}
    model = lmm({"type": "constant"}, displacement=0.05, factors=2, calibrate={"to": ["caplets"], "strike": "deal"})
    products = {
        "formula": cap,
        "paths": cap | {"method": "monte_carlo", "models": ["lmm"]},
        "first": cap | {"end": "3M"},
    }
    table = prices(config(dated_market("sofr"), {"market": MARKET, "lmm": model}, products, paths=32_768))
    assert table.price["lmm", "formula"] == pytest.approx(table.price["market", "formula"], rel=1e-9)
    assert table.implied_vol["lmm", "first"] > 0.005  # the first period has optionality, though its term rate has fixed
    agree(table.loc["lmm", "paths"], table.loc["market", "formula"])


def seasoned(tmp_path, conventions, products, asof="2026-03-17", model=MARKET, special=None):
    """A flat market whose past fixings are 4%, but for the special ones."""
    days = (date.fromisoformat(asof) - timedelta(n) for n in range(1, 1500))
    fixings = {str(day): 0.04 for day in days} | (special or {})
    market = {
        "asof": asof,
        "conventions": conventions,
        "curve": {"zero_rates": write(tmp_path / "zeros.csv", "tenor,zero_rate\n30Y,4%\n")},
        "fixings": write(tmp_path / "fixings.csv", "date,rate\n" + "".join(f"{d},{r}\n" for d, r in fixings.items())),
    }
    vols = {key: {"flat": 0.01, "type": "normal"} for key in ("caplets", "swaptions")}
    return prices(config(market | vols, {"m": model}, products))


def test_a_seasoned_bermudan_with_a_spread_and_one_date_left_is_that_european(tmp_path):
    terms = {"strike": 0.06, "spread": 0.02, "end": "2027-07-20"}
    products = {"b": swap(start="2022-07-20", **terms), "e": swap("swaption", start="2026-07-20", **terms)}
    price = seasoned(tmp_path, "EUR-EURIBOR-6M", products).price
    assert price["b"] == pytest.approx(price["e"], rel=1e-9)


def test_a_seasoned_trigger_swap_that_never_triggers_is_the_swap(tmp_path):
    terms = {"strike": 0.035, "start": "2025-05-12", "end": "2028-05-12", "spread": 0.001}
    products = {
        "swap": swap("swap", **terms),
        "trigger": swap("trigger_swap", barrier=0.5, knock="up_and_out", **terms),
    }
    table = seasoned(tmp_path, "USD-SOFR", products, model=hull_white(calibrate={"to": ["caplets"]}))
    agree(table.loc["trigger"], table.loc["swap"])


def test_a_weekend_accrues_once(tmp_path):
    product = {"s": swap("swap", 0.04, "2025-07-21", "2027-07-21")}
    friday, saturday, monday = (
        seasoned(tmp_path, "USD-SOFR", product, f"2026-03-{d}").price["s"] for d in (13, 14, 16)
    )
    assert abs(saturday - friday) < 0.1 * 0.04 / 360 > abs(monday - saturday)


def test_a_cap_in_its_last_days_is_its_last_payment(tmp_path):
    cap = {"type": "cap", "start": "2025-03-19", "end": "2026-03-19", "strike": 0.02}
    price = seasoned(tmp_path, "EUR-EURIBOR-6M", {"c": cap}, "2026-03-18").price["c"]
    assert price == pytest.approx(0.02 * 181 / 360 * math.exp(-0.04 / 365), rel=1e-12)


def test_notice_leaves_a_known_fixing_alone(tmp_path):
    dates = {"start": "2024-09-18", "end": "2027-03-18"}
    never = {"type": "cancellable_swap", "side": "payer", "coupon": {"type": "fixed", "rate": -0.1}, "notice": 0}
    products = {"swap": swap("swap", -0.1, **dates), "never": never | dates | {"exercise": ["2026-09-18"]}}
    model = {"type": "quasi_gaussian", "mean_reversion": 0.03, "volatility": 0.01, "skew": 0}
    price = seasoned(tmp_path, "EUR-EURIBOR-6M", products, model=model, special={"2026-03-16": 0.05}).price
    assert price["never"] == pytest.approx(price["swap"], rel=1e-9)


def test_usd_libor_fixes_in_london(tmp_path):
    cap = {"c": {"type": "cap", "start": "2019-07-08", "end": "2019-10-08", "strike": 0.04}}
    assert seasoned(tmp_path, "USD-LIBOR-3M", cap, "2019-08-01", special={"2019-07-03": 0.05}).price["c"] < 1e-15


def test_with_notice_the_vol_is_that_of_the_exercise_date():
    terms = {"type": "swaption", "side": "payer", "strike": 0.037, "tenor": 5, "notice": 30}
    products = {"by_start": terms | {"start": "2026-07-31"}, "by_expiry": terms | {"expiry": "2026-06-17"}}
    price = prices(config(dated_market("sofr"), {"m": MARKET}, products)).price
    assert price["by_start"] == pytest.approx(price["by_expiry"], rel=1e-9)


def test_hull_white_reprices_the_compounded_caplets_that_it_fits(tmp_path):
    quotes = write(tmp_path / "caplets.csv", "expiry,ATM\n3M,50\n6M,70\n1Y,100\n2Y,120\n")
    market = dated_market("sofr") | {"caps": None, "caplets": {"file": quotes, "type": "normal", "unit": "bp"}}
    products = {expiry: {"type": "caplet", "expiry": expiry, "strike": "atm"} for expiry in ("3M", "6M", "1Y")}
    price = prices(config(market, {"quotes": MARKET, "m": hull_white(calibrate={"to": ["caplets"]})}, products)).price
    assert list(price["m"]) == pytest.approx(list(price["quotes"]), rel=1e-3)
