"""Floating legs whose value depends on vols: a term rate in arrears, overnight rates in advance, and a daily floor."""

import math
from itertools import pairwise

import numpy as np
import pytest
import QuantLib as ql

import lmmtool
from tests.helpers import MARKET, agree, config, flat_market, lmm, prices, run, swap, write
from tests.products.quantlib_market import ASOF, HULL_WHITE, curve, fixings, index, market, theirs
from tests.products.test_floating import ACT_360, EURIBOR, SOFR, leg, price, schedule, value

VOL, REVERSION = HULL_WHITE["volatility"], HULL_WHITE["mean_reversion"]
NORMAL, US = {"flat": 0.01, "type": "normal"}, ql.Sofr().fixingCalendar()


def years(day):
    return (day - theirs(ASOF)) / 365


@pytest.mark.parametrize(
    ("quotes", "kind", "shift"),
    [
        (NORMAL, ql.Normal, 0.0),
        ({"flat": 0.03, "type": "lognormal"}, ql.ShiftedLognormal, 0.0),
        ({"flat": 0.03, "type": "shifted_lognormal", "shift": 0.03}, ql.ShiftedLognormal, 0.03),
    ],
)
def test_a_term_rate_in_arrears_matches_quantlib(tmp_path, quotes, kind, shift):
    """Its lognormal convexity is of first order in the variance, so those vols are low."""
    handle, dates = curve(), ("2025-06-10", "2035-06-10")
    terms = {"gearings": [1.5], "spreads": [0.002], "isInArrears": True, "withIndexedCoupons": True}
    coupons, values = ql.IborLeg([1.0], schedule(*dates, "6M"), index(EURIBOR, handle), ACT_360, **terms), []
    for vol in (quotes["flat"], 0.0):
        vols = ql.ConstantOptionletVolatility(0, ql.TARGET(), ql.Following, vol, ql.Actual365Fixed(), kind, shift)
        ql.setCouponPricer(coupons, ql.BlackIborCouponPricer(ql.OptionletVolatilityStructureHandle(vols)))
        values.append(value(coupons, handle))
    ours = price(market(tmp_path, EURIBOR, caplets=quotes), leg(*dates, in_arrears=True, gearing=1.5, spread=0.002))
    assert ours - values[1] == pytest.approx(values[0] - values[1], rel=1e-4 if kind == ql.Normal else 5e-3)


def test_in_arrears_has_the_lognormal_closed_form_on_paper():
    def call(forward, strike, variance):
        return ql.blackFormula(ql.Option.Call, strike, forward, math.sqrt(variance))

    # E[g(L) (1 + L)] is E[g(L)] and the forward times the same under a forward that is exp(variance) higher.
    def expected(strike):
        rates = [
            call(0.05, strike, 0.04 * t) + 0.05 * call(0.05 * math.exp(0.04 * t), strike, 0.04 * t) for t in (4, 5)
        ]
        return sum(rate / 1.05 ** (t + 1) for rate, t in zip(rates, (4, 5)))

    cap = {"type": "cap", "start": 3, "end": 5, "strike": 0.06, "in_arrears": True}
    models = {"m": MARKET, "lmm": lmm()}
    table = prices(config(flat_market(), models, {"leg": leg(3, 5, in_arrears=True), "cap": cap}, paths=32_768))
    for name, strike in (("leg", 0.0), ("cap", 0.06)):
        assert table.price["m", name] == pytest.approx(expected(strike), abs=1e-7)
        agree(table.loc["lmm", name], expected(strike))


def test_the_convexity_is_that_of_the_smile(tmp_path):
    """The rate's variance is twice the integral of its options that are out of the money."""
    strikes = np.linspace(-0.06, 0.16, 45)
    vols = 0.008 + 0.003 * (1 - np.exp(-(((strikes - 0.05) / 0.05) ** 2)))
    rows = "expiry,strike,vol\n" + "".join(f"5Y,{100 * k:.2f}%,{v}\n" for k, v in zip(strikes, vols))
    quotes = {"file": write(tmp_path / "smile.csv", rows), "type": "normal", "unit": "decimal", "strikes": "absolute"}
    sides = [ql.Option.Call if strike > 0.05 else ql.Option.Put for strike in strikes]
    options = [ql.bachelierBlackFormula(side, k, 0.05, v * 5**0.5) for side, k, v in zip(sides, strikes, vols)]
    variance = 2 * 0.005 * sum(options) - 0.005**2 / 6  # the trapezium rule errs by that at the kink
    ours = price(flat_market() | {"caplets": quotes}, leg(4, 5, in_arrears=True))
    assert variance > 1.05 * 5 * 0.008**2
    assert (ours * 1.05**5 - 0.05) * 1.05 == pytest.approx(variance, rel=5e-3)


def decay(time):
    return -math.expm1(-REVERSION * time) / REVERSION


def state_variance(time):
    return VOL**2 * -math.expm1(-2 * REVERSION * time) / (2 * REVERSION)


@pytest.mark.parametrize("method", ["lattice", "monte_carlo"])
def test_in_arrears_has_its_closed_form_under_hull_white(tmp_path, method):
    handle, expected = curve(), 0.0
    for start, end in pairwise(schedule("2029-06-12", "2034-06-12", "6M")):
        later, fixed = ql.TARGET().advance(end, 6, ql.Months), years(ql.TARGET().advance(end, -2, ql.Days))
        variance = (decay(years(later) - fixed) - decay(years(end) - fixed)) ** 2 * state_variance(fixed)
        growth = handle.discount(end) / handle.discount(later) * math.exp(variance)
        expected += (growth - 1) * (end - start) / (later - end) * handle.discount(end)
    trade = leg("2029-06-12", "2034-06-12", in_arrears=True) | {"method": method}
    agree(prices(config(market(tmp_path, EURIBOR), {"m": HULL_WHITE}, {"t": trade})).loc["t"], expected, 2e-6)


def in_advance(dates, convexity):
    """Each period with the growth over the one before, times the exponential of `convexity` of their three times."""
    handle, total = curve(), 0.0
    for before, start, end in zip(dates, dates[1:], dates[2:]):
        growth = handle.discount(before) / handle.discount(start)
        growth *= math.exp(convexity(growth, *map(years, (before, start, end))))
        total += (growth - 1) * (end - start) / (start - before) * handle.discount(end)
    return total


def test_overnight_rates_in_advance_have_the_gaussian_convexity(tmp_path):
    def without_reversion(growth, before, start, end):
        deviation = 0.01 * 365 / 360 / growth  # of the short rate, when the compounded rate's is 100 bp
        return -(deviation**2) * (end - start) * (start - before) * (before + start) / 2

    def hull_white(_, before, start, end):
        within = VOL**2 * decay(start - before) ** 2 / 2
        earlier = state_variance(before) * decay(start - before) * math.exp(-REVERSION * (start - before))
        return -decay(end - start) * (earlier + within)

    dates = list(schedule("2031-03-12", "2034-06-12", "3M", US))
    trade = leg("2031-06-12", "2034-06-12", period="3M", payment_lag=0, in_arrears=False)
    source, forward = market(tmp_path, caplets=NORMAL), in_advance(dates, lambda *_: 0.0)
    assert price(source, trade) - forward == pytest.approx(in_advance(dates, without_reversion) - forward, rel=2e-3)
    assert price(source, trade, HULL_WHITE) - forward == pytest.approx(
        in_advance(dates, hull_white) - forward, rel=0.005
    )


def test_overnight_rates_in_advance_match_quantlib_without_vol(tmp_path):
    handle, dates, total = curve(), list(schedule("2025-10-14", "2027-01-14", "3M", US)), 0.0
    rates = index(SOFR, handle)
    for before, start, end in zip(dates, dates[1:], dates[2:]):
        rate = ql.OvernightIndexedCoupon(end, 1.0, before, start, rates, lookbackDays=2).rate()
        total += (rate + 0.01) * (end - start) / 360 * handle.discount(US.advance(end, 2, ql.Days))
    trade = leg("2026-01-14", "2027-01-14", period="3M", in_arrears=False, lookback=2, spread=0.01)
    source = market(tmp_path, caplets={"flat": 0.0005, "type": "normal"})
    assert price(source, trade) == pytest.approx(total, abs=3e-8)


@pytest.mark.parametrize("model", [MARKET, HULL_WHITE])
def test_an_option_in_advance_is_on_the_earlier_period(tmp_path, model):
    """A caplet that is paid three months late is worth its discount over those, up to a convexity of 0.6%."""
    dates, source, handle = ["2027-03-12", "2027-06-14", "2027-09-13"], market(tmp_path, caplets=NORMAL), curve()
    cap = {"type": "cap", "side": "receive", "rate": 0.035, "payment_lag": 0, "period": "3M"}
    days = [ql.DateParser.parseISO(day) for day in dates]
    late = {"type": "multi_leg", "legs": [cap | {"dates": dates[1:], "in_arrears": False}]}
    prompt = price(source, {"type": "multi_leg", "legs": [cap | {"dates": dates[:2]}]}, model)
    scale = (days[2] - days[1]) / (days[1] - days[0]) * handle.discount(days[2]) / handle.discount(days[1])
    assert 0.98 < price(source, late, model) / (scale * prompt) < 1


def test_a_right_to_one_period_in_advance_is_its_caplet(tmp_path):
    """Its holder has seen the rate by then."""
    terms = {"strike": 0.035, "start": 1, "end": 2, "float_period": "1Y", "in_arrears": False}
    trades = {"right": {"type": "swaption", "side": "payer", "notice": 0, **terms}, "cap": {"type": "cap", **terms}}
    table = prices(config(market(tmp_path), {"m": HULL_WHITE}, trades))
    agree(table.loc["right"], table.loc["cap"], 1e-6)


def simulated_floor(start, end, floor, lookback=0):
    """What the floor adds, and its standard error, if each day's rate is its forward plus a Brownian motion."""
    handle, nights = curve(), list(pairwise(US.businessDayList(start, end)))
    seen = [(day, US.advance(day, 1, ql.Days)) for day in (US.advance(day, -lookback, ql.Days) for day, _ in nights)]
    times, accruals = np.maximum([years(day) for day, _ in seen], 0), np.array([(b - a) / 360 for a, b in nights])
    forwards = [
        fixings().get(a.to_date()) or (handle.discount(a) / handle.discount(b) - 1) * 360 / (b - a) for a, b in seen
    ]
    normals = np.random.default_rng(1).standard_normal((20_000, len(times)))
    if times[0] > 0:  # the first step is most of the variance
        normals[:, 0] = [ql.InverseCumulativeNormal()((n + 0.5) / 20_000) for n in range(20_000)]
    moves = 0.01 * np.cumsum(normals * np.sqrt(np.diff(times, prepend=0)), axis=1)
    means = forwards - 0.01**2 * times * (years(end) - times) * 365 / 360  # in the measure of the payment
    gains = sum(
        np.prod(1 + np.maximum(rates, floor) * accruals, axis=1) - np.prod(1 + rates * accruals, axis=1)
        for rates in (means + moves, means - moves)
    ) * (handle.discount(end) / 2)
    return gains.mean(), np.diff(gains).std() / math.sqrt(2 * len(gains))


@pytest.mark.parametrize(
    ("start", "end", "floor", "lookback"),
    [
        ("2031-06-12", "2032-06-14", 0.04, 0),
        ("2031-06-12", "2031-09-12", 0.02, 0),
        ("2025-10-14", "2026-04-14", 0.04, 5),
    ],
)
def test_a_daily_floor_matches_a_simulation_of_each_day(tmp_path, start, end, floor, lookback):
    source = market(tmp_path, caplets=NORMAL)
    trade = {"type": "floating", "side": "receive", "dates": [start, end], "payment_lag": 0, "lookback": lookback}
    floored, plain = ({"type": "multi_leg", "legs": [trade | more]} for more in ({"daily_floor": floor}, {}))
    expected, error = simulated_floor(*map(ql.DateParser.parseISO, (start, end)), floor, lookback)
    assert error < 0.003 * expected
    assert price(source, floored) - price(source, plain) == pytest.approx(expected, abs=4 * error + 1e-3 * expected)


@pytest.mark.parametrize("quotes", [NORMAL, {"flat": 0.1, "type": "shifted_lognormal", "shift": 0.02}])
def test_a_floor_that_always_binds_makes_a_fixed_leg(tmp_path, quotes):
    handle, total = curve(), 0.0
    for start, end in pairwise(schedule("2025-10-14", "2029-10-14", "1Y", US)):
        nights = pairwise(US.businessDayList(start, end))
        total += (math.prod(1 + 0.12 * (b - a) / 360 for a, b in nights) - 1) * handle.discount(end)
    trade = leg("2025-10-14", "2029-10-14", payment_lag=0, daily_floor=0.11, spread=0.01, compound_spread=True)
    assert price(market(tmp_path, caplets=quotes), trade) == pytest.approx(total, abs=4 * 1e-5)  # 0.1 bp a period


CONVEX = [(EURIBOR, {"in_arrears": True}), (SOFR, {"in_arrears": False}), (SOFR, {"daily_floor": 0.035})]


@pytest.mark.parametrize(("conventions", "terms"), CONVEX)
def test_such_a_leg_is_never_priced_without_vols(tmp_path, conventions, terms):
    with pytest.raises(lmmtool.InputError, match="needs caplet vols"):
        price(market(tmp_path, conventions), swap("swap", **terms))


@pytest.mark.slow
@pytest.mark.parametrize(("conventions", "terms"), CONVEX)
def test_cash_flows_and_greeks_follow_the_price(tmp_path, conventions, terms):
    trade = swap("swap", 0.04, "2025-10-14", "2029-10-14", **terms)

    def source(vol=0.01, **more):
        quotes = {"flat": vol, "type": "normal"}
        return config(market(tmp_path, conventions, caplets=quotes), {"m": MARKET}, {"t": trade}, **more)

    flows, today = run(source(), "cashflows").tables["cashflows"], prices(source()).price["t"]
    assert flows.present_value.sum() == pytest.approx(today, abs=1e-14) and "quoted_vol" in set(flows.basis)
    up, down = (prices(source(0.01 + side * 1e-5)).price["t"] for side in (1, -1))
    assert run(source(), "vega").tables["vega"].vega.iloc[0] == pytest.approx(5 * (up - down), rel=1e-2)
    moves = {"up": {"curve": 1e-4}, "down": {"curve": -1e-4}}
    moved = run(source(scenarios=moves), "scenarios").tables["scenarios"].query("product == 't'").set_index("scenario")
    deltas = run(source(), "delta").tables["delta"].query("product == 't'")
    assert deltas.delta.iloc[-1] == pytest.approx((moved.price["up"] - moved.price["down"]) / 2, rel=1e-3)


@pytest.mark.parametrize(("conventions", "terms"), CONVEX[:2])
def test_a_right_that_is_sure_to_be_used_is_its_swap(tmp_path, conventions, terms):
    trades = {
        "swap": swap("swap", -0.1, 2, 5, **terms),
        "entered": swap("bermudan_swaption", -0.1, 2, 5, **terms),
        "kept": swap("swap", 0.2, 1, 2, **terms),
        "cancelled": {"type": "cancellable_swap", "side": "payer", "start": 1, "end": 5, **terms}
        | {"coupon": {"type": "fixed", "rate": 0.2}},
    }
    table = prices(config(market(tmp_path, conventions), {"m": HULL_WHITE}, trades))
    agree(table.loc["entered"], table.loc["swap"], 1e-6)
    agree(table.loc["cancelled"], table.loc["kept"], 1e-6)


def test_a_coupon_alone_may_fix_in_arrears(tmp_path):
    """A swap rate in arrears is the next period's, paid a year sooner. Without vol, that is all."""
    source = flat_market(vol=0.001) | {
        "curve": {"zero_rates": write(tmp_path / "z.csv", "time,zero_rate\n1,1%\n9,6%\n")}
    }
    note = {
        "type": "structured_swap",
        "side": "receiver",
        "start": 1,
        "end": 4,
        "coupon": {"type": "cms", "cms_tenor": 2},
    }
    cap = {"type": "cms_cap", "start": 1, "end": 4, "cms_tenor": 2, "strike": 0.0, "in_arrears": True}
    trades = {"plain": note, "coupon": note | {"fixed_leg": {"in_arrears": True}}, "cap": cap}
    table = run(config(source, {}, trades), "cashflows").tables["cashflows"].groupby(["product", "leg"]).fixing
    plain = list(table.get_group(("plain", "coupon")))
    for key in (("coupon", "coupon"), ("cap", "cap")):
        assert list(table.get_group(key))[:-1] == plain[1:]
    assert list(table.get_group(("coupon", "floating"))) == list(table.get_group(("plain", "floating")))
