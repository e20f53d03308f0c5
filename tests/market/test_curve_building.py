"""Futures, short dates and interpolations, against QuantLib."""

import pickle
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql

from lmmtool import InputError
from lmmtool.dates.calendar import Calendar
from lmmtool.dates.conventions import PRESETS
from lmmtool.dates.timeline import DatedTimeline
from lmmtool.market.ageing import at_forwards
from lmmtool.market.curves.bootstrap import par_and_annuity
from lmmtool.market.curves.futures import contract_of, forward_rate, imm_date
from lmmtool.market.curves.interpolation import Interpolation
from lmmtool.readers.market.load import load_market
from lmmtool.readers.tables.cells import Files
from lmmtool.spec.market import MarketSpec
from tests.helpers import MARKET, config, prices, run, swap, write

ASOF = date(2026, 4, 15)
SCHEMES = ["log_linear", "linear_zero", "natural_cubic", "monotone_convex"]
OIS = {"1M": 0.043, "3M": 0.042, "6M": 0.04, "1Y": 0.037, "2Y": 0.035, "3Y": 0.0352, "5Y": 0.0365, "10Y": 0.04}
OIS_FILE = "instrument,tenor,quote\n" + "".join(f"ois,{tenor},{rate}\n" for tenor, rate in OIS.items())
DAYS = Calendar(ASOF, PRESETS["USD-SOFR"]).business_days(date(2026, 3, 16), ASOF - timedelta(1))
FIXINGS = {day: 0.036 + 0.0001 * (n % 7) for n, day in enumerate(DAYS)}
FIXINGS_FILE = "date,rate\n" + "".join(f"{day},{rate}\n" for day, rate in FIXINGS.items())


def market(quotes, fixings=None, asof=ASOF, preset="USD-SOFR", kind="quotes", **curve):
    spec = MarketSpec(asof=asof, conventions=preset, curve={kind: "q", **curve}, fixings=fixings and "f")
    files = Files(Path(), {"q": quotes.encode(), "f": (fixings or "").encode()})
    return load_market(spec, DatedTimeline(Calendar(asof, PRESETS[preset]), 1.0), files)


def bond(built, day, asof=ASOF, curve="discount"):
    return float(getattr(built.curves, curve).discount(np.array([(day - asof).days / 365]))[0])


def ql_date(day):
    return ql.Date(day.day, day.month, day.year)


@pytest.fixture
def sofr():
    before, ql.Settings.instance().evaluationDate = ql.Settings.instance().evaluationDate, ql_date(ASOF)
    index = ql.Sofr()
    for day, rate in FIXINGS.items():
        index.addFixing(ql_date(day), rate, True)
    yield index
    index.clearFixings()
    ql.Settings.instance().evaluationDate = before


@pytest.mark.parametrize(
    ("codes", "months", "frequency"),
    [
        (("SR3H6", "SFRM6 Comdty", "SEP 26"), (3, 6, 9), ql.Quarterly),
        (("SR1J26", "SERK6", "SR1M6"), (4, 5, 6), ql.Monthly),
    ],
)
def test_sofr_futures_of_which_the_first_is_accruing(sofr, codes, months, frequency):
    quoted = [96.35, 96.45, 96.6]
    built = market(
        "instrument,tenor,quote\n" + "".join(f"future,{c},{p}\n" for c, p in zip(codes, quoted)), FIXINGS_FILE
    )
    helpers = [ql.SofrFutureRateHelper(price, month, 2026, frequency) for price, month in zip(quoted, months)]
    theirs = ql.PiecewiseLogLinearDiscount(ql_date(ASOF), helpers, ql.Actual365Fixed())
    for day in (date(2026, 4, 28), date(2026, 6, 17), date(2026, 6, 30)):
        assert bond(built, day) == pytest.approx(theirs.discount(ql_date(day)), abs=2e-8)


def test_an_accruing_future_names_the_fixing_that_it_lacks():
    with pytest.raises(InputError, match=r"line 2.*needs the fixing of 2026-03-18"):
        market("instrument,tenor,quote\nfuture,H26,96.3\n")


def test_futures_and_fras_by_dates():
    rows = "deposit,,2026-05-01,4%\nfuture,2026-05-01,2026-05-31,96\nfra,2026-06-01,2026-06-17,3.9%\n"
    built = market(f"instrument,start,maturity,quote\n{rows}future,2026-06-17,2026-09-16,96.4\n")
    assert [quote.tenor for quote in built.curve_source.quotes][1::2] == ["May26 1M", "Jun26"]
    bonds = [bond(built, date(2026, *day)) for day in ((6, 1), (6, 17), (9, 16))]
    assert bonds[0] / bonds[1] == pytest.approx(1 + 0.039 * 16 / 360, abs=1e-13)
    assert bonds[1] / bonds[2] == pytest.approx(1 + 0.036 * 91 / 360, abs=1e-13)


def test_contract_codes_and_imm_dates():
    assert contract_of("SR3H1", ASOF) == (date(2031, 3, 1), False)
    assert contract_of("ZQZ26", ASOF) == (date(2026, 12, 1), True)
    assert contract_of("TYH6", ASOF) is None
    for asof in (ASOF, date(2026, 6, 16), date(2026, 6, 17), date(2026, 12, 31)):
        assert ql_date(imm_date(asof, 2)) == ql.IMM.nextDate(ql.IMM.nextDate(ql_date(asof)))


def test_convexity_against_quantlib_and_the_ho_lee_formulas():
    bias = ql.HullWhite.convexityBias(96.0, 4.0, 4.25, 0.01, 0.05)
    assert 0.04 - forward_rate(0.04, 4.0, 4.25, 0.25, "term", 0.01, 0.05) == pytest.approx(bias, rel=1e-10)
    drift = 1e-4 * (4.25**3 - 4**3) / 6
    assert forward_rate(0.04, 4.0, 4.25, 0.25, "averaged", 0.01, 0.0) == pytest.approx(0.04 - 4 * drift, abs=1e-14)
    growth = 1.01 / np.exp(drift + 1e-4 * (4 * 0.25**2 + 0.25**3 / 3) / 2)
    assert forward_rate(0.04, 4.0, 4.25, 0.25, "compounded", 0.01, 0.0) == pytest.approx(4 * (growth - 1), abs=1e-14)


def test_a_vol_adjusts_only_futures_without_a_convexity_of_their_own():
    built = market("instrument,tenor,quote,convexity\nfuture,M28,96,\nfuture,U28,96,1bp\n", futures_vol="100bp")
    assert built.curve_source.rates == pytest.approx([0.04 - 1e-4 * 2.43**2 / 2, 0.0399], abs=1e-5)


def test_short_deposits_follow_one_another_over_a_holiday():
    asof = date(2025, 12, 23)
    built = market("instrument,tenor,quote\nois,O/N,2%\ndepo,TN,3%\ndepo,S/N,4%\n", None, asof, "EUR-ESTR")
    growth = (1 + 0.02 / 360) * (1 + 0.03 * 5 / 360) * (1 + 0.04 / 360)
    assert bond(built, date(2025, 12, 30), asof) == pytest.approx(1 / growth, abs=1e-14)


@pytest.mark.parametrize(
    ("preset", "index"), [("USD-LIBOR-3M", ql.USDLibor), ("CHF-LIBOR-6M", ql.CHFLibor), ("JPY-LIBOR-6M", ql.JPYLibor)]
)
def test_libor_counts_its_spot_lag_in_london(preset, index):
    """In 2020 and 2021, 4 July fell on a weekend."""
    libor = index(ql.Period("6M"))
    days = [day for day in map(date.fromordinal, range(737_060, 738_155)) if libor.isValidFixingDate(ql_date(day))]
    assert [ql_date(Calendar(day, PRESETS[preset]).spot) for day in days] == [libor.valueDate(ql_date(d)) for d in days]
    assert (PRESETS[preset].float_day_count, libor.dayCounter()) == ("ACT/360", ql.Actual360())


@pytest.mark.parametrize("preset", ["JPY-LIBOR-6M", "NOK-NIBOR-6M"])
def test_an_overnight_rate_keeps_its_own_day_count_beside_a_term_rate(preset):
    built = market("instrument,tenor,quote\nois,6M,4%\ndeposit,6M,4%\n", preset=preset)
    calendar = built.timeline.calendar
    times = np.array([calendar.time(calendar.spot), calendar.time(calendar.advance(calendar.spot, 0.5))])
    for curve, year in ((built.curves.discount, 365), (built.curves.projection, 360)):
        assert np.divide(*curve.discount(times)) == pytest.approx(1 + 0.04 * np.ptp(times) * 365 / year, abs=1e-13)


@pytest.mark.parametrize(
    ("scheme", "curve"),
    [("linear_zero", ql.PiecewiseLinearZero), ("natural_cubic", ql.PiecewiseNaturalLogCubicDiscount)],
)
def test_a_bootstrap_under_each_linear_scheme(sofr, scheme, curve):
    helpers = [ql.OISRateHelper(2, ql.Period(tenor), rate, sofr, paymentLag=2) for tenor, rate in OIS.items()]
    theirs, built = curve(ql_date(ASOF), helpers, ql.Actual365Fixed()), market(OIS_FILE, interpolation=scheme)
    for days in (10, 60, 250, 500, 1400, 2900, 4500):
        day = ASOF + timedelta(days)
        assert bond(built, day) == pytest.approx(theirs.discount(ql_date(day), True), abs=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_monotone_convex_forwards(seed):
    random = np.random.default_rng(seed)
    pillars, forwards = np.cumsum(random.uniform(0.2, 2, 9)), random.uniform(-0.01, 0.05, 9)
    curve = Interpolation("monotone_convex", pillars).through(-np.cumsum(forwards * np.diff(pillars, prepend=0)))
    knots, means = ql.Array([0, *pillars]), ql.Array([0, *forwards])
    theirs = ql.ConvexMonotoneInterpolation(knots, means, 0.0, 1.0, False)
    times = random.uniform(0, pillars[-1], 200)
    assert -curve(times, 1) == pytest.approx([theirs(time) for time in times], abs=1e-11)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_steps_recover_a_policy_path(scheme):
    steps = [date(2026, 4, 30), date(2026, 6, 18), date(2026, 7, 30)]
    policy = np.select([np.arange(800) < (day - ASOF).days for day in steps], [0.04, 0.0375, 0.035], 0.03)
    logs = np.r_[0, -np.cumsum(policy) / 365]
    rows = "".join(f"{ASOF + timedelta(days)},{np.exp(logs[days]):.16f}\n" for days in (7, 30, 61, 91, 183, 365, 730))
    built = market(f"date,df\n{rows}", kind="discount_factors", steps=steps, interpolation=scheme)
    days = np.arange(107 if scheme == "linear_zero" else 730)
    tolerance = 2e-4 if scheme == "linear_zero" else 1e-6
    assert built.curves.discount.log_discount(days / 365) == pytest.approx(logs[days], abs=tolerance)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_delta_goes_through_each_scheme(scheme, tmp_path):
    def setting(quotes):
        curve = {"quotes": write(tmp_path / "q.csv", quotes), "interpolation": scheme, "steps": ["2026-06-18"]}
        trades = {"at": swap("swap", 0.0365, 0, 5, notional=1e8), "off": swap("swap", 0.03, 1, 7, notional=1e8)}
        return config({"asof": ASOF.isoformat(), "conventions": "USD-SOFR", "curve": curve}, {"m": MARKET}, trades)

    study = run(setting(OIS_FILE), "delta")
    delta = study.tables["delta"].dropna(subset="label").set_index(["product", "label"])["delta"]
    assert study.tables["curve_quotes"]["error"].abs().max() < 1e-12
    assert delta["at"].drop("5Y").abs().max() < 1e-2  # a quoted swap at par has no other risk
    up, down = (prices(setting(OIS_FILE.replace("0.0352", rate))).price["off"] for rate in ("0.0353", "0.0351"))
    assert delta["off", "3Y"] == pytest.approx((up - down) / 2, rel=0.02, abs=0.5)


def test_monotone_convex_solves_under_large_moves_and_pickles():
    source = pickle.loads(pickle.dumps(market(OIS_FILE, interpolation="monotone_convex").curve_source))
    random = np.random.default_rng(1)
    for _ in range(30):
        curves = source.curves(source.rates + random.normal(0, 0.002, len(OIS)))
    times = np.array([-1.0, 0.0])
    assert list(pickle.loads(pickle.dumps(curves)).discount.log_discount(times)) == [0, 0]


def test_only_what_lies_beyond_the_market_is_warned_of_and_once(tmp_path):
    vols = {"file": write(tmp_path / "v.csv", "expiry,1Y,5Y\n3M,90,90\n5Y,90,90\n"), "type": "normal", "unit": "bp"}
    curve = {"zero_rates": write(tmp_path / "z.csv", "1Y,3%\n10Y,4%\n")}
    quotes = {"asof": ASOF.isoformat(), "conventions": "USD-SOFR", "curve": curve, "swaptions": vols}
    inside = {"a": swap("swaption", 0.04, 5, 10), "b": swap("swaption", 0.04, "1M", "7M")}
    assert run(config(quotes, {"m": MARKET}, inside)).warnings == []
    beyond = {str(start): swap("swaption", 0.04, start, 9) for start in (6, 7, 8)}
    (warning,) = run(config(quotes, {"m": MARKET}, beyond)).warnings
    assert "6Yx3Y swaption; vols are held flat. Add those quotes. This is the largest of 3" in warning


TURN = {"start": date(2026, 12, 31), "end": date(2027, 1, 4), "spread": 0.005}


@pytest.mark.parametrize("scheme", ["log_linear", "natural_cubic", "monotone_convex"])
@pytest.mark.parametrize("kind", ["quotes", "zero_rates"])
def test_a_turn_lifts_its_nights_alone_and_every_quote_reprices(kind, scheme):
    text = "instrument,tenor,quote\nois,6M,3.7%\nois,1Y,3.6%\nois,2Y,3.5%\n"
    plain, built = (market(text, kind=kind, interpolation=scheme, turns=turns) for turns in (None, [TURN]))
    logs = np.log([bond(built, TURN["start"] + timedelta(days)) for days in (-4, 0, 4, 8)])
    before, within, after = -np.diff(logs) * 360 / 4
    assert within - (before + after) / 2 == pytest.approx(0.005, abs=5e-6)  # the forward's own curvature
    curve, source = built.curves.discount, built.curve_source
    if kind == "quotes":
        implied = [par_and_annuity(each, {curve.name: curve}, curve)[0] for each in source.bootstrap.instruments]
        assert implied == pytest.approx(source.rates, abs=1e-12)
    else:
        assert curve.discount(curve.times) == pytest.approx(plain.curves.discount.discount(curve.times), abs=1e-15)
    later = at_forwards(built, DatedTimeline(Calendar(date(2027, 1, 2), PRESETS["USD-SOFR"]), 1.0)).curves.discount
    growth = bond(built, TURN["end"]) / bond(built, date(2027, 1, 2))
    assert later.discount(np.array(2 / 365)) == pytest.approx(growth, abs=1e-9)
