"""Irregular Bermudans and swaptions, each fitted to the swaptions that stand for its exercises."""

from datetime import date

import numpy as np
import pytest
import QuantLib as ql

from tests.helpers import MARKET, agree, config, dated_market, hull_white, lmm, markov, prices, run, swap, write

DEAL = {"to": ["coterminals"], "strike": "deal"}
EXPIRIES, TENORS = [1, 2, 5, 10, 20, 30], [1, 2, 5, 10, 20, 30]
VOLS = [[100 * (1 - 0.008 * expiry) * (0.75 + 0.3 * np.exp(-tenor / 9)) for tenor in TENORS] for expiry in EXPIRIES]
TODAY, START, RATE = ql.Date(17, 3, 2026), date(2028, 3, 17), 0.035


def sloping_market(folder):
    rows = [",".join([f"{expiry}Y", *map(str, row)]) for expiry, row in zip(EXPIRIES, VOLS)]
    vols = write(folder / "vols.csv", "\n".join([",".join(["expiry", *(f"{t}Y" for t in TENORS)]), *rows]))
    curve = write(folder / "curve.csv", f"date,discount_factor\n2106-03-17,{np.exp(-RATE * 29219 / 365)}")
    conventions = {"preset": "EUR-EURIBOR-6M", "calendar": "none", "spot_lag": 0, "fixed_day_count": "30/360"}
    return {
        "asof": "2026-03-17",
        "conventions": conventions,
        "curve": {"discount_factors": curve},
        "swaptions": {"file": vols, "type": "normal", "unit": "bp"},
    }


def quantlib_price(notionals, strikes, payer, reversion):
    ql.Settings.instance().evaluationDate = TODAY
    days, year, thirty = ql.NullCalendar(), ql.Period("1Y"), ql.Thirty360(ql.Thirty360.BondBasis)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, RATE, ql.Actual365Fixed()))
    index = ql.IborIndex("x", ql.Period("6M"), 0, ql.EURCurrency(), days, ql.Unadjusted, False, ql.Actual360(), curve)
    base = ql.SwapIndex("s", year, 0, ql.EURCurrency(), days, year, ql.Unadjusted, thirty, index)
    periods = ([ql.Period(n, ql.Years) for n in axis] for axis in (EXPIRIES, TENORS))
    matrix = ql.Matrix((1e-4 * np.array(VOLS)).tolist())
    vols = ql.SwaptionVolatilityMatrix(days, ql.Unadjusted, *periods, matrix, ql.Actual365Fixed(), True, ql.Normal)
    vols.enableExtrapolation()
    start = ql.Date.from_date(START)
    fixed, floating = (ql.MakeSchedule(start, start + year * len(notionals), step) for step in (year, ql.Period("6M")))
    side, halves = ql.Swap.Payer if payer else ql.Swap.Receiver, np.repeat(notionals, 2).tolist()
    ones, zeros = [1.0] * len(halves), [0.0] * len(halves)
    underlying = ql.NonstandardSwap(
        side, notionals, halves, fixed, strikes, thirty, floating, index, ones, zeros, ql.Actual360()
    )
    exercises = list(fixed)[:-1]
    option = ql.NonstandardSwaption(underlying, ql.BermudanExercise(exercises))
    quotes = [ql.QuoteHandle(ql.SimpleQuote(0.01)) for _ in exercises]
    model = ql.Gsr(curve, exercises[:-1], quotes, [ql.QuoteHandle(ql.SimpleQuote(reversion))], 60)
    option.setPricingEngine(ql.Gaussian1dNonstandardSwaptionEngine(model, 96, 7.0))
    basket = option.calibrationBasket(base, vols, "MaturityStrikeByDeltaGamma")
    for helper in basket:
        helper.setPricingEngine(ql.Gaussian1dSwaptionEngine(model, 64, 7.0))
    model.calibrateVolatilitiesIterative(basket, ql.LevenbergMarquardt(), ql.EndCriteria(100, 10, 1e-8, 1e-8, 1e-8))
    return option.NPV()


@pytest.mark.parametrize(
    "notionals, strikes, side, reversion",
    [
        (np.linspace(1, 0.1, 10), [0.036] * 10, "payer", 0.03),
        (np.linspace(1, 0.25, 16), [0.03] * 16, "receiver", 0.0),
        (1.04 ** np.arange(-11, 1), [0.04] * 12, "receiver", 0.02),
        (np.ones(8), np.linspace(0.025, 0.045, 8).tolist(), "receiver", 0.03),
    ],
)
def test_irregular_bermudans_are_quantlibs_on_its_delta_gamma_basket(tmp_path, notionals, strikes, side, reversion):
    end = START.replace(START.year + len(strikes))
    trade = swap(strike=strikes, start=str(START), end=str(end), side=side, notional=notionals.tolist())
    model = hull_white(mean_reversion=reversion, calibrate=DEAL)
    found = prices(config(sloping_market(tmp_path), {"m": model}, {"t": trade})).price["t"]
    assert found == pytest.approx(quantlib_price(notionals.tolist(), strikes, side == "payer", reversion), abs=2e-4)


MODELS = {
    "market": MARKET,
    "hull_white": hull_white(calibrate=DEAL),
    "skewed": hull_white(skew=0.3, calibrate=DEAL),
    "markov": markov(marginals="normal", strike="deal"),
    "lmm": lmm({"type": "abcd"}, displacement=0.1, factors=3, calibrate=DEAL),
    "local": lmm(
        {"type": "piecewise"},
        displacement=0.1,
        calibrate=DEAL | {"to": ["swaptions", "coterminals"], "exact": "coterminals"},
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_slight_tail_leaves_a_swaption_its_quoted_price(tmp_path, name):
    tail = swap("swaption", 0.036, "1Y", "16Y", "receiver", notional=[1] * 5 + [1e-5] * 10, models=["m"])
    bullet = swap("swaption", 0.036, "1Y", "6Y", "receiver", models=["quotes"])
    models = {"m": MODELS[name], "quotes": MARKET}
    found = prices(config(sloping_market(tmp_path), models, {"tail": tail, "bullet": bullet}, paths=32_768))
    agree(found.loc["m", "tail"], found.loc["quotes", "bullet"], 0.003 * found.price["quotes", "bullet"])


def test_the_families_agree_on_an_amortiser_and_report_its_basket():
    trade = swap(strike=0.038, start="2Y", end="12Y", notional=np.linspace(1, 0.1, 10).tolist())
    study = run(config(dated_market("sofr"), {"hw": MODELS["hull_white"]}, {"t": trade}))
    driver = {"type": "one_step_covariance", "correlations": study.tables["correlations"].achieved.tolist()}
    other = prices(config(dated_market("sofr"), {"mf": markov(driver, "normal", "deal")}, {"t": trade}))
    assert other.price["t"] == pytest.approx(study.tables["prices"].price[0], rel=0.003)
    rows = study.tables["calibration"].query("model == 'hw'")
    # Ten equal steps down have the mean life, and the spread of lives, of a bullet of about seven years.
    assert len(rows) == 10 and 6.3 < rows.tenor.iloc[0] < 7.1 and rows.tenor.iloc[-1] == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("name", ["hull_white", "skewed", "markov"])
def test_greeks_follow_the_basket(name):
    trade = swap(strike=0.038, start="2Y", end="8Y", notional=[1, 1.1, 1.2, 1.3, 1.4, 1.5])
    shocks = {"a": {"curve": "1bp"}, "b": {"curve": "-1bp"}, "c": {"vols": "1bp"}, "d": {"vols": "-1bp"}}
    source = config(dated_market("sofr"), {"m": MODELS[name]}, {"t": trade}, scenarios=shocks)
    source["run"] = {"measures": ["delta", "vega", "scenarios"]}
    tables = run(source, "run").tables
    _, a, b, c, d = tables["scenarios"].price
    assert tables["delta"].delta.iloc[-1] == pytest.approx((a - b) / 2, rel=0.003)
    assert tables["vega"].vega.iloc[-1] == pytest.approx((c - d) / 2, rel=0.003)


def test_full_length_coterminals_for_an_amortiser_are_warned_of():
    trades = {"amortiser": swap(strike=0.04, notional=[4, 3, 2, 1]), "bullet": swap(strike=0.04)}
    details = run(config(dated_market("sofr"), {"m": hull_white()}, trades)).warning_details
    assert [each["products"] for each in details if each["code"] == "coterminals_unlike"] == [["amortiser"]]


@pytest.mark.parametrize("skew", [0, 0.2])
@pytest.mark.parametrize("end", ["2044-11-20", "2051-02-27", "2055-08-31"])
def test_a_long_libor_callable_fits_its_whole_years_exactly(end, skew):
    flat = {"flat": "80bp", "type": "normal"}
    market = {"asof": "2026-03-17", "conventions": "USD-LIBOR-3M", "curve": {"flat_forward": 0.04}, "swaptions": flat}
    trade = swap(strike=0.04, start=f"2031{end[4:]}", end=end)
    study = run(config(market, {"m": hull_white(mean_reversion=0.01, skew=skew)}, {"t": trade}))
    rows = study.tables["calibration"]
    assert rows[rows.tenor % 1 == 0].error.abs().max() < 1e-6
    assert not study.tables["parameters"].on_bound.any()


@pytest.mark.slow
@pytest.mark.parametrize("price, style", [(1.005, "bermudan"), (1.01, "american"), (1.02, "bermudan")])
def test_a_call_premium_under_lognormal_quotes_is_no_miss(price, style):
    quotes = {"flat": 0.25, "type": "lognormal"}
    market = {"asof": "2026-03-17", "conventions": "GBP-SONIA", "curve": {"flat_forward": 0.04}, "swaptions": quotes}
    bond = {"type": "callable_bond", "start": 0, "end": 10, "first_exercise": 2, "fixed_period": "6M", "style": style}
    bond |= {"coupon": {"type": "fixed", "rate": 0.04}, "call_price": price}
    models = {"auto": {"type": "auto"}, "mf": markov({"type": "mean_reversion", "a": 0.03}, "lognormal", "deal")}
    one, other = prices(config(market, models, {"t": bond})).price
    assert one == pytest.approx(other, abs=0.003)
