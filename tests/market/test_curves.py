from datetime import date

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

from lmmtool import InputError
from lmmtool.dates.calendar import Calendar
from lmmtool.dates.conventions import PRESETS
from tests.helpers import MARKET, config, prices, run, write


def bootstrapped(tmp_path, rows, conventions=None, asof="2024-03-19", header="curve,instrument,tenor,quote"):
    market = {"curve": {"quotes": write(tmp_path / "q.csv", "\n".join([header, *rows]))}}
    return run(config(market | ({"asof": asof, "conventions": conventions} if conventions else {})), "bootstrap").tables


def assert_same_pillars(table, curve):
    assert list(table["date"]) == [day.ISO() for day in curve.dates()[1:]]
    assert list(table["discount_factor"]) == pytest.approx(
        [curve.discount(day) for day in curve.dates()[1:]], abs=1e-10
    )


def test_two_curves_from_every_instrument_are_quantlibs(tmp_path):
    today = ql.Settings.instance().evaluationDate = ql.Date(19, 3, 2024)
    ois = {"1M": 0.039, "1Y": 0.035, "18M": 0.033, "5Y": 0.027, "11Y": 0.026}
    swaps = {"2Y": 0.032, "5Y": 0.029, "10Y": 0.028}
    rows = [f"ESTR,ois,{t},{q}" for t, q in ois.items()] + [f"EURIBOR3M,swap,{t},{q}" for t, q in swaps.items()]
    rows += ["EURIBOR3M,deposit,3M,3.9%", "EURIBOR3M,future,Jun24,96.3", "EURIBOR3M,fra,7x10,3.3%"]
    table = bootstrapped(tmp_path, rows[::-1], "EUR-EURIBOR-3M")["curve"]

    helpers = [
        ql.OISRateHelper(2, ql.Period(t), q, ql.Estr(), paymentLag=1, paymentConvention=ql.ModifiedFollowing)
        for t, q in ois.items()
    ]
    discount = ql.PiecewiseLogLinearDiscount(today, helpers, ql.Actual365Fixed())
    assert_same_pillars(table[table["curve"] == "ESTR"], discount)
    index, basis = ql.Euribor3M(), ql.Thirty360(ql.Thirty360.BondBasis)
    helpers = [
        ql.DepositRateHelper(0.039, index),
        ql.FraRateHelper(0.033, 7, index),
        ql.FuturesRateHelper(96.3, ql.Date(19, 6, 2024), ql.Date(18, 9, 2024), ql.Actual360()),
    ]
    extras = (ql.QuoteHandle(), ql.Period(0, ql.Days), ql.YieldTermStructureHandle(discount))
    helpers += [
        ql.SwapRateHelper(q, ql.Period(t), ql.TARGET(), ql.Annual, ql.ModifiedFollowing, basis, index, *extras)
        for t, q in swaps.items()
    ]
    assert_same_pillars(
        table[table["curve"] == "EURIBOR3M"], ql.PiecewiseLogLinearDiscount(today, helpers, ql.Actual365Fixed())
    )


def test_a_basis_swap_moves_the_longer_index_up_by_about_its_spread(tmp_path):
    rows = [
        f"{name},{kind},{t}Y,{q},{other}"
        for t in (2, 5)
        for name, kind, q, other in (
            ("ESTR", "ois", "2%", ""),
            ("E3M", "swap", "2.2%", ""),
            ("E6M", "basis", "10bp", "E3M"),
        )
    ]
    tables = bootstrapped(tmp_path, rows, "EUR-EURIBOR-6M", header="curve,instrument,tenor,quote,against")
    zeros = tables["curve"].groupby("curve")["zero_rate"].last()
    assert zeros["E6M"] - zeros["E3M"] == pytest.approx(0.001 * 365 / 360, rel=0.02)
    assert tables["curve_quotes"]["error"].abs().max() < 1e-10


@pytest.mark.parametrize(
    ("preset", "index", "basis"),
    [
        ("USD-SOFR", ql.Sofr(), ql.Actual360()),
        ("EUR-ESTR", ql.Estr(), ql.Actual360()),
        ("GBP-SONIA", ql.Sonia(), ql.Actual365Fixed()),
        ("CHF-SARON", ql.Saron(), ql.Actual360()),
        ("JPY-TONA", ql.Tonar(), ql.Actual365Fixed()),
        ("EUR-EURIBOR-6M", ql.Euribor6M(), ql.Actual360()),
        ("GBP-LIBOR-6M", ql.GBPLibor(ql.Period("6M")), ql.Actual365Fixed()),
        ("USD-FEDFUNDS", ql.FedFunds(), ql.Actual360()),
        ("EUR-EONIA", ql.Eonia(), ql.Actual360()),
        ("CAD-CORRA", ql.Corra(), ql.Actual365Fixed()),
        ("AUD-AONIA", ql.Aonia(), ql.Actual365Fixed()),
        ("SEK-STIBOR-3M", ql.Swestr(), ql.Actual360()),
    ],
)
def test_a_preset_has_its_indexs_holidays_and_day_count(preset, index, basis):
    calendar, days = Calendar(date(2023, 1, 5), PRESETS[preset]), [date.fromordinal(738_521 + n) for n in range(730)]
    assert [calendar.shift(day, 0) == day for day in days] == [
        index.fixingCalendar().isBusinessDay(ql.Date(day.day, day.month, day.year)) for day in days
    ]
    assert index.dayCounter() == basis
    assert PRESETS[preset].float_day_count == ("ACT/360" if basis == ql.Actual360() else "ACT/365F")


def test_flat_par_rates_give_compound_interest(tmp_path):
    table = bootstrapped(tmp_path, ["swap,10Y,5%", "swap,1Y,5%", "swap,2Y,5%"], header="instrument,tenor,quote")[
        "curve"
    ]
    assert list(table["discount_factor"]) == pytest.approx([1.05**-1, 1.05**-2, 1.05**-10], abs=1e-13)


@settings(max_examples=15)
@given(
    st.floats(-0.01, 0.08),
    st.lists(st.floats(-0.002, 0.002), min_size=7, max_size=7),
    st.permutations(range(7)),
    st.sampled_from(list(PRESETS)),
)
def test_quotes_in_any_order_reprice(tmp_path_factory, level, steps, order, preset):
    tenors, kind = ["1M", "6M", "15M", "2Y", "5Y", "10Y", "20Y"], "ois" if PRESETS[preset].overnight else "swap"
    rows = [f"{kind},{tenors[n]},{level + sum(steps[:n]):.8f}" for n in order]
    table = bootstrapped(tmp_path_factory.getbasetemp(), rows, preset, header="instrument,tenor,quote")["curve_quotes"]
    assert len(table) == 7
    assert table["error"].abs().max() < 1e-10


@pytest.mark.parametrize(
    ("compounding", "factor"), [("continuous", np.exp(-0.08)), ("annual", 1.04**-2), ("simple", 1 / 1.08)]
)
def test_zero_rates(tmp_path, compounding, factor):
    curve = {"zero_rates": write(tmp_path / "z.csv", "1Y,3%\n2Y,4%\n"), "compounding": compounding}
    study = run(
        config(
            {"curve": curve},
            {"m": MARKET},
            {"at": {"type": "zero_bond", "end": 2}, "beyond": {"type": "zero_bond", "end": 2.3}},
            end=3,
        )
    )
    assert study.tables["prices"]["price"][0] == pytest.approx(factor, rel=1e-14)
    assert any("held flat" in text for text in study.warnings)


def test_a_bond_between_pillars_is_log_linear():
    table = prices(
        config({"curve": {"flat_forward": 0.05}}, {"m": MARKET}, {"b": {"type": "zero_bond", "end": 2.5}}, end=3)
    )
    assert table.price["b"] == pytest.approx(1.05**-2.5, rel=1e-14)


def test_quotes_that_no_curve_fits_are_named(tmp_path):
    with pytest.raises(InputError, match=r"swap 30Y \(.*line 3"):
        bootstrapped(tmp_path, ["swap,29Y,1%", "swap,30Y,25%"], header="instrument,tenor,quote")


def test_an_ois_with_a_start_date_gives_the_forward_between_its_dates(tmp_path):
    rows = "instrument,start,maturity,quote\nois,2026-03-19,2026-06-17,4%\nois,2026-06-17,2026-09-16,3%\n"
    conventions = {"preset": "USD-SOFR", "payment_lag": 0}
    market = {"asof": "2026-03-17", "conventions": conventions, "curve": {"quotes": write(tmp_path / "q.csv", rows)}}
    first, second = run(config(market), "bootstrap").tables["curve"]["discount_factor"]
    assert (first / second - 1) * 360 / 91 == pytest.approx(0.03, rel=1e-12)
