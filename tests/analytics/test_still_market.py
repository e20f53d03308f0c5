"""Days pass on a market that stands still, and nothing but time moves a price or a vega."""

from datetime import date, timedelta
from functools import cache

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from tests.helpers import MARKET, config, hull_white, lmm, markov, prices, run, swap, write

MATRIX = "expiry,1Y,2Y,5Y,10Y\n1M,76,75,72,69\n3M,83,82,79,76\n6M,88,87,84,81\n1Y,92,91,88,85\n2Y,92,91,88,85\n3Y,90,89,86,83\n5Y,87,86,83,80\n"  # noqa: E501
CAPS = "maturity,2%,4%,6%\n1Y,84,84,84\n2Y,89,89,89\n3Y,90,90,90\n5Y,89,89,89\n15Y,85,85,85\n"
SOFR, SONIA, EURIBOR = "USD-SOFR", "GBP-SONIA", "EUR-EURIBOR-6M"
QUARTERLY = {"fixed_period": "3M", "float_period": "3M"}
MONTHLY = {"fixed_period": "1M", "float_period": "1M"}
EXACT = {"to": ["swaptions", "coterminals"], "exact": "coterminals"}


def fitted(shape, how, **more):
    how = how if isinstance(how, dict) else {"to": [how]}
    return lmm({"type": shape}, factors=3, displacement=0.1, calibrate=how, **more)


MODELS = {
    "hull_white": hull_white(mean_reversion=0.03),
    "examples": fitted("piecewise", EXACT),
    "piecewise": fitted("piecewise", "swaptions"),
    "piecewise to caplets": fitted("piecewise", "caplets"),
    "homogeneous": fitted("time_homogeneous", "coterminals"),
    "homogeneous to caplets": fitted("time_homogeneous", "caplets"),
    "abcd": fitted("abcd", EXACT),
    "abcd to coterminals": fitted("abcd", "coterminals"),
    "constant": fitted("constant", "swaptions"),
    "schoenmakers": fitted("abcd", EXACT, correlation={"type": "schoenmakers_coffey", "long_term": 0.5, "eta": 0.2}),
    "g2": {"type": "g2", "a": 0.03, "b": 0.5, "rho": -0.6, "calibrate": {"to": ["swaptions"]}},
    "g2 to coterminals": {"type": "g2", "a": 0.03, "b": 0.5, "rho": -0.6, "calibrate": {"to": ["coterminals"]}},
    "quasi_gaussian": {"type": "quasi_gaussian", "skew": 0, "calibrate": EXACT},
    "markov": markov({"type": "one_step_covariance"}, "normal"),
}
TRADES = {
    "forward": swap(strike=0.037, start="2027-04-02", end="2030-04-02"),
    "callable": swap(strike=0.042, start="2026-04-02", end="2030-04-02"),
    "short": swap(strike=0.037, start="2026-04-02", end="2027-01-02", **QUARTERLY),
    "long": swap(strike=0.037, start="2027-04-02", end="2038-04-02", **QUARTERLY),
    "monthly": swap(strike=0.035, start="2026-05-02", end="2029-08-02", **MONTHLY),
    "half a year": swap(strike=0.037, start="2026-04-02", end="2026-10-02", **MONTHLY),
    "40 forwards": swap(strike=0.037, start="2027-04-02", end="2036-07-02", **QUARTERLY),
}


@pytest.fixture(scope="module")
def still(tmp_path_factory):
    folder = tmp_path_factory.mktemp("still")
    tables = {"swaptions": MATRIX, "caps": CAPS}
    vols = {
        key: {"file": write(folder / f"{key}.csv", text), "type": "normal", "unit": "bp"}
        for key, text in tables.items()
    }
    return lambda day, name=SOFR: {"asof": str(day), "conventions": name, "curve": {"flat_forward": 0.037}, **vols}


@pytest.fixture(scope="module")
def valued(still):
    @cache
    def value(model, trade, conventions, day):
        """The price, its relative standard error and the vega ladder."""
        study = run(
            config(still(day, conventions), {"m": MODELS[model]}, {"t": TRADES[trade]}, paths=16_384), "vega", threads=1
        )
        price, vega = study.tables["prices"].fillna({"std_error": 0.0}).iloc[0], study.tables["vega"]
        vega = vega[vega.expiry.notna() & (vega["product"] == "t")].fillna({"tenor": 0})
        return price.price, price.std_error / price.price, vega.groupby(["instrument", "expiry", "tenor"]).vega.sum()

    return value


def weekdays(first, count):
    days = (date(2026, *first) + timedelta(n) for n in range(count))
    return [day for day in days if day.weekday() < 5 and day not in (date(2026, 4, 3), date(2026, 4, 6))]


def assert_no_step(valued, model, trade, conventions, days):
    values, errors, ladders = zip(*(valued(model, trade, conventions, day) for day in days))
    steps = np.diff(np.log(values) - np.log([valued("hull_white", trade, conventions, day)[0] for day in days]))
    # Only a day that changes the grid's steps changes the random numbers, but any day may be that one.
    assert (np.abs(steps) < np.maximum(0.0025, 3 * np.hypot(errors[1:], errors[:-1]))).all(), steps
    ladder = pd.concat(ladders, axis=1).fillna(0).to_numpy()
    assert (np.abs(np.diff(ladder)) < 0.05 * ladder.sum(axis=0)[1:]).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "trade", "conventions"),
    [("examples", "forward", SOFR), ("abcd", "callable", EURIBOR), ("quasi_gaussian", "callable", SONIA)],
)
def test_no_step_in_thirty_days(valued, model, trade, conventions):
    """A grid date or an exercise goes by, spot meets the roll date, a month ends, and quotes leave the grid."""
    assert_no_step(valued, model, trade, conventions, weekdays((3, 20), 30))


@pytest.mark.parametrize("model", list(MODELS)[2:])
def test_no_step_on_the_day_that_a_grid_date_goes(valued, model):
    assert_no_step(valued, model, "forward", SOFR, weekdays((3, 24), 2))


@pytest.mark.parametrize("trade", ["long", "40 forwards"])
def test_a_table_of_blocks_keeps_its_dates_and_is_halved_gradually(valued, trade):
    assert_no_step(valued, "piecewise", trade, SOFR, weekdays((3, 24), 2))


@pytest.mark.parametrize("model", ["examples", "homogeneous", "abcd", "abcd to coterminals", "quasi_gaussian"])
def test_a_short_bermudan_keeps_its_switch_value_and_a_plain_ladder(valued, still, model):
    assert_no_step(valued, model, "short", SONIA, weekdays((3, 27), 4))
    day = date(2026, 3, 27)
    (price, _, ladder), one_factor = (valued(name, "short", SONIA, day) for name in (model, "hull_white"))
    starts = ("2026-04-02", "2026-07-02", "2026-10-02")
    europeans = {start: TRADES["short"] | {"type": "swaption", "start": start} for start in starts}
    dearest = prices(config(still(day, SONIA), {"m": MARKET}, europeans)).price[list(starts)].max()
    assert price - dearest == pytest.approx(one_factor[0] - dearest, rel=0.1)
    assert ladder.abs().sum() < 1.1 * ladder.sum()


@pytest.mark.slow
def test_no_step_on_the_day_that_a_quote_expires_on_a_grid_date(valued):
    assert_no_step(valued, "examples", "monthly", SOFR, weekdays((3, 27), 6))


@pytest.mark.parametrize("model", ["homogeneous", "abcd to coterminals"])
def test_the_rise_of_the_short_vols_is_not_laid_on_a_shape(valued, model):
    """These were 15% over and 12% under Hull-White, and one had a bucket of minus two thirds of its total."""
    (price, _, ladder), one_factor = (valued(m, "half a year", SOFR, date(2026, 3, 30)) for m in (model, "hull_white"))
    assert price == pytest.approx(one_factor[0], rel=0.03)
    assert ladder.abs().sum() < 1.1 * ladder.sum()


def test_g2_is_fitted_to_the_quoted_swaps_and_not_to_its_grids_bonds(still):
    """With a fast factor, the 6Mx1Y between yearly dates was 8% too high."""
    market, terms = still("2027-02-12"), {"type": "g2", "a": 0.17, "sigma": 0.013, "b": 3, "eta": 0.034, "rho": -0.75}
    source = config(market, {"m": terms | {"calibrate": {"to": ["swaptions"]}}}, {"t": TRADES["forward"]})
    row = run(source, misses=None).tables["calibration"].query("expiry == 0.5 and tenor == 1").iloc[0]
    flat = ql.FlatForward(0, ql.NullCalendar(), np.log1p(row.forward * 365 / 360), ql.Actual365Fixed())
    curve, (expiry, start, end) = ql.YieldTermStructureHandle(flat), np.array([181, 185, 551]) / 365
    model = ql.G2(curve, *list(terms.values())[1:])
    put = model.discountBondOption(ql.Option.Put, curve.discount(end) / curve.discount(expiry), expiry, end)
    # Of that bond's move, the days until the swap starts have the fast factor's share.
    factors = [(0.17, 0.013), (3, 0.034)]
    loads = [
        np.array([v * (np.exp(-k * (t - expiry)) - np.exp(-k * (end - expiry))) / k for k, v in factors])
        for t in (expiry, start)
    ]
    covariance = np.array([[-np.expm1(-(j + k) * expiry) / (j + k) for k, _ in factors] for j, _ in factors])
    whole, own = (np.sqrt(each @ (covariance * [[1, -0.75], [-0.75, 1]]) @ each) for each in loads)
    growth = 1 + row.forward * 366 / 360
    vol = put * own / whole * growth / (366 / 360 * curve.discount(end)) / np.sqrt(expiry / (2 * np.pi))
    assert row.model_vol == pytest.approx(vol, rel=0.005)


def test_a_european_of_a_month_is_still_fitted_by_its_own_quotes(still):
    trade = {"type": "swaption", "side": "payer", "strike": "atm", "expiry": "1M", "tenor": "5Y"}
    models = {"lmm": MODELS["piecewise"], "hull_white": hull_white(calibrate={"to": ["swaptions"]})}
    table = prices(config(still("2026-03-24"), models, {"t": trade}))
    assert [table.implied_vol[model, "t"] for model in models] == pytest.approx([0.0072] * 2, rel=0.025)


def test_g2_prices_a_quote_that_expires_before_the_first_grid_date_as_quantlib_does(still):
    terms = {"a": 0.03, "sigma": 0.01, "b": 0.5, "eta": 0.008, "rho": -0.6}
    model = {"type": "g2", **terms, "calibrate": {"to": ["swaptions"]}}
    source = config(still("2026-03-25", SONIA), {"m": model}, {"t": TRADES["forward"]})
    row = run(source, misses=None).tables["calibration"].query("expiry == 0.25 and tenor == 1").iloc[0]
    curve = ql.YieldTermStructureHandle(
        ql.FlatForward(0, ql.NullCalendar(), np.log1p(row.forward), ql.Actual365Fixed())
    )
    # A one-period payer at the money is a put on its bond.
    expiry, discount = 92 / 365, 1 / (1 + row.forward)
    put = ql.G2(curve, *terms.values()).discountBondOption(ql.Option.Put, discount, expiry, expiry + 1)
    vol = put / discount / curve.discount(expiry + 1) / np.sqrt(expiry / (2 * np.pi))
    assert row.model_vol == pytest.approx(vol, rel=0.01)


def test_an_option_rolls_down_the_quotes_by_the_day(still):
    """Its vol is that of its own years, 83 bp at 3M and 88 bp at 6M, on every day of four weeks."""
    expiry, days = date(2026, 9, 1), weekdays((3, 23), 26)
    trade = {"type": "swaption", "side": "payer", "strike": 0.037, "expiry": str(expiry), "tenor": "1Y"}
    vols = [prices(config(still(day), {"m": MARKET}, {"t": trade})).implied_vol["t"] for day in days]
    years = [(expiry - day).days / 365.25 for day in days]
    assert vols == pytest.approx(np.interp(years, [0.25, 0.5], [0.0083, 0.0088]), rel=1e-6)


@pytest.mark.parametrize("conventions", [SOFR, SONIA, EURIBOR])
def test_an_option_on_a_quotes_day_has_that_quote(still, conventions):
    """Whichever day of the week or the month that is."""
    calendar = {SOFR: ql.UnitedStates(ql.UnitedStates.SOFR), SONIA: ql.UnitedKingdom(), EURIBOR: ql.TARGET()}[
        conventions
    ]
    for day in weekdays((4, 20), 8):
        days = [
            calendar.advance(ql.Date.from_date(day), months, ql.Months, ql.ModifiedFollowing) for months in (1, 3, 6)
        ]
        terms = {"type": "swaption", "side": "payer", "strike": 0.037, "tenor": "2Y"}
        trades = {each.ISO(): terms | {"expiry": each.ISO()} for each in days}
        vols = prices(config(still(day, conventions), {"m": MARKET}, trades)).implied_vol[list(trades)]
        assert list(vols) == pytest.approx([0.0075, 0.0082, 0.0087], rel=1e-8)
