"""G2++ against QuantLib's, against Hull-White where it is that, and each engine against the others."""

import numpy as np
import pytest
import QuantLib as ql

from lmmtool import InputError
from tests.helpers import agree, command_line, config, dated_market, flat_market, market_2015, prices, run, swap, write

RATE, TODAY = 0.04, ql.Date(15, 1, 2026)
USUAL = {"a": 0.04, "sigma": 0.011, "b": 0.6, "eta": 0.014, "rho": -0.75}
OPPOSED = {"a": 0.1, "sigma": 0.03, "b": 0.25, "eta": 0.035, "rho": -0.99}
MATRIX = [(expiry, tenor) for expiry in (1, 2, 3, 5) for tenor in (1, 2, 5)]


def g2(**values):
    return {"type": "g2", **values}


def quantlib_price(values, strike, start, end, side="payer", bermudan=False):
    """On the papers' market: whole years, and a flat forward that compounds once a year."""
    ql.Settings.instance().evaluationDate = TODAY
    years, calendar = ql.SimpleDayCounter(), ql.NullCalendar()
    curve = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, RATE, years, ql.Compounded, ql.Annual))
    index = ql.IborIndex("i", ql.Period("1Y"), 0, ql.USDCurrency(), calendar, ql.Unadjusted, False, years, curve)
    dates = [TODAY + ql.Period(n, ql.Years) for n in range(start, end + 1)]
    schedule = ql.MakeSchedule(dates[0], dates[-1], ql.Period("1Y"), calendar=calendar)
    kind = ql.Swap.Payer if side == "payer" else ql.Swap.Receiver
    underlying = ql.VanillaSwap(kind, 1.0, schedule, strike, years, schedule, index, 0.0, years)
    option = ql.Swaption(underlying, ql.BermudanExercise(dates[:-1]) if bermudan else ql.EuropeanExercise(dates[0]))
    model = ql.G2(curve, *(values[key] for key in USUAL))
    engine = ql.FdG2SwaptionEngine(model, 80, 80, 80) if bermudan else ql.G2SwaptionEngine(model, 6.5, 400)
    option.setPricingEngine(engine)
    return option.NPV()


@pytest.mark.parametrize("values", [USUAL, OPPOSED, USUAL | {"rho": 0.5}])
def test_europeans_are_quantlibs(values):
    terms = [(0.04, 1, 2, "payer"), (0.03, 2, 12, "receiver"), (0.05, 10, 20, "payer"), (0.02, 5, 10, "payer")]
    book = {
        f"{method} {n}": swap("swaption", *own, method=method)
        for n, own in enumerate(terms)
        for method in ("analytic", "lattice")
    }
    table = prices(config(flat_market(RATE), {"m": g2(**values)}, book))["price"]
    for n, own in enumerate(terms):
        expected = quantlib_price(values, *own)
        assert table[f"analytic {n}"] == pytest.approx(expected, rel=1e-7)
        assert table[f"lattice {n}"] == pytest.approx(expected, rel=5e-5)


@pytest.mark.parametrize(("strike", "side"), [(0.04, "payer"), (0.035, "receiver")])
def test_bermudans_are_quantlibs(strike, side):
    """The tolerance is QuantLib's grid error. The test against Hull-White is the tight one."""
    terms = swap(strike=strike, end=8, side=side)
    table = prices(config(flat_market(RATE), {"m": g2(**USUAL)}, {"l": terms, "s": terms | {"method": "monte_carlo"}}))
    assert table.price["l"] == pytest.approx(quantlib_price(USUAL, strike, 1, 8, side, True), rel=2e-3)
    agree(table.loc["s"], table.loc["l"], 0.005 * table.price["l"])


@pytest.mark.parametrize(("rho", "vol"), [(0.0, 0.01), (1.0, 0.014), (-1.0, 0.002)])
def test_with_one_mean_reversion_it_is_hull_white(rho, vol):
    models = {
        "g2": g2(a=0.05, sigma=0.006, b=0.05, eta=0.008, rho=rho),
        "hw": {"type": "quasi_gaussian", "mean_reversion": 0.05, "skew": 0, "volatility": vol},
    }
    table = prices(config(flat_market(RATE), models, {"b": swap(strike=RATE, end=15)}))["price"]
    assert table["g2", "b"] == pytest.approx(table["hw", "b"], rel=3e-5)


@pytest.mark.parametrize(("market", "strike"), [("sofr", 0.036), ("eur", -0.003)])
def test_the_engines_agree_on_dated_trades(market, strike):
    """SOFR compounds in arrears; the EUR market has two curves."""
    terms = {
        "cap": {"type": "cap", "end": 3, "strike": strike},
        "digital": {"type": "digital_caplet", "expiry": 2, "strike": strike},
        "swaption": swap("swaption", strike, 2, 7),
    }
    methods = ("analytic", "lattice", "monte_carlo")
    book = {f"{name} {method}": own | {"method": method} for name, own in terms.items() for method in methods}
    table = prices(config(dated_market(market), {"m": g2(**USUAL)}, book))
    for name in terms:
        formula = table.price[f"{name} analytic"]
        assert table.price[f"{name} lattice"] == pytest.approx(formula, rel=5e-4)
        agree(table.loc[f"{name} monte_carlo"], formula, 5e-4 * formula)


@pytest.fixture
def matrix(tmp_path):
    """The ATM normal vols of QuantLib's G2."""

    def row(expiry, tenor):
        annuity = sum((1 + RATE) ** -year for year in range(expiry + 1, expiry + tenor + 1))
        vol = quantlib_price(USUAL, RATE, expiry, expiry + tenor) / annuity * (2 * np.pi / expiry) ** 0.5
        return f"{expiry}Y,{tenor}Y,{1e4 * vol:.10f}\n"

    file = write(tmp_path / "vols.csv", "expiry,tenor,vol\n" + "".join(row(*pair) for pair in MATRIX))
    return {"curve": {"flat_forward": RATE}, "swaptions": {"file": file, "type": "normal", "unit": "bp"}}


def fitted(market, book, **values):
    return config(market, {"m": g2(calibrate={"to": ["swaptions"]}, **values)}, book, end=10)


@pytest.mark.parametrize("held", [(), ("a", "rho")])
def test_a_fit_finds_the_parameters_behind_the_quotes(held, matrix):
    study = run(fitted(matrix, {}, **{key: USUAL[key] for key in held}), "calibrate")
    table = study.tables["parameters"].set_index("parameter")
    assert dict(table["value"]) == pytest.approx(USUAL, rel=0.01)
    assert list(table.index[~table["fitted"]]) == list(held)
    assert study.tables["calibration"]["error"].abs().max() < 0.02e-4


def test_calibrated_yaml_gives_the_same_price(matrix, tmp_path):
    source = write(tmp_path / "job.yaml", fitted(matrix, {"b": swap(strike=RATE, end=10)}))
    assert command_line("calibrate", source, "--out", tmp_path / "out", "--no-report").returncode == 0
    assert prices(tmp_path / "out/calibrated.yaml").price["b"] == pytest.approx(prices(source).price["b"], rel=1e-12)


@pytest.mark.slow
def test_vega_and_delta_are_the_slopes_of_fresh_calibrations(matrix):
    book = {"b": swap(strike=0.045, end=10), "e": swap("swaption", RATE, 2, 7)}
    shocks = {f"{key} {side}": {key: side * 1e-5} for key in ("vols", "curve") for side in (1, -1)}
    source = fitted(matrix, book) | {"scenarios": shocks}
    moved = run(source, "scenarios").tables["scenarios"].set_index(["scenario", "product"])["price"]
    for command, key in (("vega", "vols"), ("delta", "curve")):
        table = run(source, command).tables[command]
        is_total = table["instrument"] == "total"
        slopes = dict((moved[f"{key} 1"] - moved[f"{key} -1"]) / 0.2)
        assert dict(table[is_total].set_index("product")[command]) == pytest.approx(slopes, rel=1e-3)
        assert dict(table[~is_total].groupby("product")[command].sum()) == pytest.approx(slopes, rel=2e-3)


def test_a_lattice_that_cannot_follow_the_formula_is_a_miss():
    wild = g2(**USUAL | {"a": 0, "sigma": 0.1})
    study = run(config(flat_market(RATE), {"m": wild}, {"b": swap(end=40)}), misses=True)
    assert "the lattice misses the formula" in study.misses[0]


def test_one_strip_is_said_not_to_settle_the_shape():
    source = config(flat_market(), {"m": g2(calibrate={"to": ["coterminals"]})}, end=8)
    assert "do not settle" in run(source, "calibrate").warnings[0]


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (g2(a=0.1), "sigma has no value"),
        (g2(**USUAL | {"rho": -1.5}), "from -1 to 1"),
        (g2(calibrate={"to": ["swaptions", "correlation"]}), "Remove correlation"),
        (g2(calibrate={"to": ["coterminals"], "exact": "coterminals"}), "constant vols"),
    ],
)
def test_what_it_cannot_do_is_refused(model, cause):
    with pytest.raises(InputError, match=cause):
        run(config(flat_market(), {"m": model}, {"b": swap()}))


@pytest.mark.slow
def test_each_vega_is_that_of_two_fresh_fits_where_the_quotes_leave_a_valley():
    model = {"type": "g2", "calibrate": {"to": ["swaptions"]}}
    source = config(market_2015(), {"m": model}, {"s": swap("swaption", 0.005, 2, 5)})
    vegas = run(source, "vega", None).tables["vega"].query("vega != 0").set_index("factor")["vega"].iloc[:-1]
    moves = {f"{name} {size}": {"quotes": {name: size}} for name in vegas.index[:3] for size in (1e-4, -1e-4)}
    changes = run(source | {"scenarios": moves}, "scenarios", None).tables["scenarios"]["change"].to_numpy()[1:]
    assert list(vegas[:3]) == pytest.approx(list((changes[::2] - changes[1::2]) * 50), abs=0.002 * vegas.abs().max())
