"""Theta, the explain and a later day in a scenario, over exercises, settlements and new trades."""

from datetime import date
from pathlib import Path
from typing import Literal

import pytest

import lmmtool
from lmmtool.analytics.theta import thetas
from lmmtool.config.load import read_config
from lmmtool.dates.rolls import cycle_at
from lmmtool.pricing.job import Measures
from lmmtool.pricing.loading import load_book
from lmmtool.pricing.runner import value_book
from lmmtool.products import catalogue
from lmmtool.products.contract import Contract, Leg, payment
from lmmtool.spec.trade import Product
from lmmtool.spec.values import Time
from tests.helpers import CONFIGS, MARKET, config, desk_market, hull_white, prices, run, swap, write
from tests.products.booked import bond, on_discounts
from tests.products.quantlib_market import HULL_WHITE

CASH = {"type": "swaption", "side": "payer", "expiry": "2021-04-01", "tenor": "20Y", "strike": -0.005, "notional": 1e7}


def in_euros(folder, asof, terms):
    zeros = write(
        folder / "zero.csv", "maturity,zero_rate\n2022-03-31,-0.3%\n2026-03-31,0.1%\n2033-03-31,0.7%\n2061-03-31,1.1%\n"
    )
    market = {"asof": asof, "conventions": "EUR-EURIBOR-6M", "curve": {"zero_rates": zeros}}
    return config(market | {"swaptions": {"flat": 0.007, "type": "normal"}}, {"m": MARKET}, {"t": terms})


def explained(old, new):
    study = lmmtool.load(new)
    table = study.explain(lmmtool.load(old)).pivot_table("amount", "product", "part")
    released = ["time", "cash", "fixings", "curve", "vol", "model", "trades"]
    assert sorted(table.columns) == sorted([*released, "total"])
    assert list(table[released].sum(axis=1)) == pytest.approx(list(table["total"]), abs=1e-6)
    pnl = study.tables["daily_pnl"].drop_duplicates("product", keep="last").set_index("product")
    assert list(pnl.pnl) == pytest.approx(list(pnl.change + pnl.cash), abs=1e-6)
    return table, pnl, study


@pytest.mark.parametrize(("day", "cash"), [("2021-04-08", 2_629_000), ("2021-04-06", 0)])
def test_a_cash_settlement_is_explained_as_cash(tmp_path, day, cash):
    terms = CASH | {"settlement": "cash"}
    settled = terms | {"exercised": "2021-04-01", "settlement_amount": 2_629_000}
    parts, pnl, _ = explained(in_euros(tmp_path, "2021-03-31", terms), in_euros(tmp_path, day, settled))
    assert parts.cash["t"] == -cash
    assert max(abs(parts.time["t"]), abs(pnl.pnl["t"])) < 300


def test_a_paid_settlement_that_is_not_recorded_is_estimated_and_said_to_be(tmp_path):
    terms = CASH | {"settlement": "cash"}
    parts, _, study = explained(
        in_euros(tmp_path, "2021-03-31", terms), in_euros(tmp_path, "2021-04-08", terms | {"exercised": True})
    )
    assert parts.cash["t"] == pytest.approx(-2_629_000, abs=300)
    assert "settlement_estimated" in study.warnings[0]


def test_par_yield_stays_par_yield_and_is_fixed_at_expiry(tmp_path):
    source = in_euros(tmp_path, "2021-03-31", CASH | {"expiry": "2021-03-31", "settlement": "par_yield"})
    tables = run(source, "theta").tables
    assert tables["theta"]["carry"][0] == pytest.approx(tables["prices"]["price"][0] * -0.003 / 365, abs=0.01)


def a_day_later(tmp_path, before, after, models=None):
    market = desk_market()
    fixings = write(tmp_path / "fixings.csv", Path(market["fixings"]).read_text() + "2026-03-17,SOFR,3.81%\n")
    later = market | {"asof": "2026-03-18", "fixings": fixings}
    return (config(each, models or {"m": hull_white()}, trades) for each, trades in ((market, before), (later, after)))


def test_a_missed_exercise_is_apart_from_time_and_a_made_one_costs_nothing(tmp_path):
    option = swap(side="receiver", start="2026-03-19", end="2031-03-19", notional=5e7)
    old, new = a_day_later(
        tmp_path, {"missed": option, "made": option}, {"missed": option, "made": option | {"exercised": True}}
    )
    parts, pnl, study = explained(old, new)
    found = prices(new).price
    assert pnl.exercise.to_dict() == pytest.approx({"missed": found["missed"] - found["made"], "made": 0}, abs=1e-6)
    assert pnl.exercise["missed"] < -5e5
    assert parts.time["missed"] == parts.time["made"] == pytest.approx(0, abs=2000)
    assert list(study.tables["trade_changes"]["change"]) == ["not_exercised", "exercised"]


DAILY = {"style": "american", "first_exercise": "2026-03-02"}
PAID = {"trade_date": "2026-03-02", "premium": 1e7}


@pytest.mark.parametrize(
    ("before", "after", "cash"),
    [
        ({}, {"exercised": "2026-03-10"}, 1e7),
        ({"exercise": ["2026-03-10"]}, {"exercise": ["2026-03-10"], "exercised": True}, 1e7),
        ({"exercised": "2026-03-10"}, {"exercised": False}, -1e7),
        (DAILY | {"exercised": "2026-03-11"}, DAILY | {"exercised": "2026-03-12"}, 1e7 * 0.075 / 360),
        ({}, PAID, -1e7),
        (PAID, PAID | {"premium": 1.005e7}, -50_000),
    ],
    ids=["late", "late, as true", "withdrawn", "redated", "a premium added", "a premium corrected"],
)
def test_a_record_that_is_late_or_corrected_brings_its_cash(tmp_path, before, after, cash):
    old, new = (
        on_discounts(tmp_path, {"b": bond("2022-03-10", "2033-03-10", 0.075) | more}) for more in (before, after)
    )
    _, pnl, study = explained(old, new)
    assert pnl.cash["b"] == pytest.approx(cash)
    assert pnl.pnl["b"] == pytest.approx(prices(new).price["b"] - prices(old).price["b"] + cash)
    assert (pnl.market["b"], len(study.tables["trade_changes"])) == (0, 1)


def test_a_trade_that_is_booked_late_has_its_cash_since_its_trade_date(tmp_path):
    held = {"z": {"type": "zero_bond", "end": "2030-01-15"}}
    late = bond("2022-03-10", "2033-03-10", 0.075, exercised="2026-03-10", **PAID)
    assert explained(on_discounts(tmp_path, held), on_discounts(tmp_path, held | {"b": late}))[1].new["b"] == 375_000


@pytest.mark.parametrize("settlement", ["cash", "par_yield"])
def test_a_settlement_that_is_worked_out_on_its_day_is_kept(tmp_path, settlement):
    terms = CASH | {"expiry": "2021-03-31", "settlement": settlement}
    blank, made = (run(in_euros(tmp_path, "2021-03-31", terms | more), "theta") for more in ({}, {"exercised": True}))
    for table, column in (("prices", "price"), ("theta", "theta")):
        assert made.tables[table][column][0] == pytest.approx(blank.tables[table][column][0], abs=1e-3)


def test_a_settlement_that_is_recorded_after_it_was_paid_is_estimated(tmp_path):
    terms = swap(side="receiver", start="2026-03-10", end="2031-03-10", notional=1e7, settlement="cash")
    old, new = a_day_later(tmp_path, {"t": terms}, {"t": terms | {"exercised": "2026-03-06"}})
    _, pnl, study = explained(old, new)
    swapped = {key: value for key, value in terms.items() if key != "settlement"} | {"type": "swap"}
    assert pnl.cash["t"] == pytest.approx(prices(new | {"products": {"t": swapped}}).price["t"])
    assert any("settlement_estimated" in text for text in study.warnings)


@pytest.mark.parametrize("paid", ["2026-03-18", "2026-03-20"], ids=["paid", "still owed"])
@pytest.mark.parametrize("sign", [1, -1], ids=["bought", "sold"])
def test_a_trade_at_fair_value_shows_no_profit(tmp_path, paid, sign):
    option, held = swap("swaption", 0.04, 2, 7, notional=sign * 1e7), {"z": {"type": "zero_bond", "end": "2030-01-15"}}
    fair = prices(list(a_day_later(tmp_path, held, {"t": option}))[1]).price["t"]
    traded = option | {"trade_date": "2026-03-18", "premium": fair, "premium_date": paid}
    # One file serves for both days.
    _, pnl, study = explained(*a_day_later(tmp_path, held | {"t": traded}, held | {"t": traded, "unpaid": option}))
    interest = 0 if paid == "2026-03-18" else fair * 0.038 * 2 / 360
    assert (pnl.pnl["t"], pnl.new["t"]) == pytest.approx((interest, interest), abs=1)
    assert pnl.new["unpaid"] == pytest.approx(fair)
    assert [w["products"] for w in study.warning_details if w["code"] == "no_premium"] == [["unpaid"]]


def test_a_bond_bought_before_a_coupon_and_settled_after_it_shows_no_profit(tmp_path):
    terms = bond("2023-03-19", "2031-03-19", 0.06, type="bond", settlement_lag=3, discount_spread=0.0)
    row = prices(on_discounts(tmp_path, {"b": terms})).loc["b"]
    bought = terms | {"trade_date": "2026-03-17", "premium": row.clean_price + row.accrued}
    after = prices(on_discounts(tmp_path, {"b": bought})).loc["b"]
    assert (after.price, after.clean_price) == pytest.approx((0, row.clean_price), abs=1e-6)


def test_new_amended_and_ended_trades_stand_apart(tmp_path):
    def zero(notional):
        return {"type": "zero_bond", "end": "2030-01-15", "notional": notional, "model": "m"}

    old, new = a_day_later(tmp_path, {"amended": zero(100), "ended": zero(30)}, {"amended": zero(120), "new": zero(7)})
    _, pnl, _ = explained(old, new)
    discount = run(new).tables["prices"]["price"][1] / 7
    assert list(pnl.loc["TOTAL", ["new", "amended", "ended"]]) == pytest.approx(
        [7 * discount, 20 * discount, -30 * discount]
    )


def test_periods_count_from_the_trade_date(tmp_path):
    by_periods = swap(strike=0.038, start="1Y", end="6Y", notional=1e7, trade_date="2026-03-17")
    by_dates = by_periods | {"start": "2027-03-19", "end": "2032-03-19"}
    trades = {"periods": by_periods, "dates": by_dates}
    parts, _, _ = explained(*a_day_later(tmp_path, trades, trades))
    assert list(parts.loc["periods"]) == pytest.approx(list(parts.loc["dates"]), abs=1e-6)
    assert parts.trades["periods"] == 0


def test_a_later_day_in_a_scenario_is_thetas(tmp_path):
    trades = {"called": bond("2022-03-18", "2033-03-18", 0.075), "by periods": swap(strike=0.04, notional=1e7)}
    trades["matures"] = {"type": "zero_bond", "end": "2026-03-19", "notional": 1e6}
    later = {"scenarios": {"later": {"set": {"market.asof": "2026-03-20"}}}, "risk": {"horizon": 3}}
    source = config(desk_market(), {"m": hull_white()}, trades, **later)
    moved = run(source, "scenarios").tables["scenarios"].query("scenario == 'later'")
    assert list(moved.cash) == pytest.approx([10_375_000, 0, 1e6])
    assert list(moved.change + moved.cash) == pytest.approx(list(run(source, "theta").tables["theta"]["theta"]))


@pytest.mark.parametrize("start", ["2026-09-21", "2026-03-23"], ids=["rule held", "a decision is near"])
def test_a_simulated_theta_is_the_lattices_within_a_small_error(start):
    terms = swap(strike=0.038, start=start, end=f"2034{start[4:]}", side="receiver", notional=1e7)
    trades = {method: terms | {"method": method} for method in ("lattice", "monte_carlo")}
    tables = run(config(desk_market(), {"m": HULL_WHITE}, trades), "theta").tables
    (exact, simulated), error = tables["theta"]["theta"], tables["theta"]["std_error"][1]
    assert abs(simulated - exact) < 4 * error
    assert error < tables["prices"]["std_error"][1] / (30 if start == "2026-09-21" else 3)


@pytest.mark.slow
def test_a_steepeners_theta_keeps_its_paths_on_the_days_when_its_grid_changes():
    for asof in ("2026-03-17", "2026-03-23", "2026-03-24"):  # its first coupon fixes on the 24th
        overrides = {"market.asof": asof, "simulation.paths": 2048, "simulation.training_paths": 2048}
        study = run(
            CONFIGS / "book.yaml", "theta", None, models=["lmm"], products=["steep_10nc1_new"], overrides=overrides
        )
        # Other paths would give 1.4 times the price's error. A step that ends leaves the noise of one day's move.
        assert study.tables["theta"]["std_error"][0] < study.tables["prices"]["std_error"][0] / 5
        row = study.tables["theta"].iloc[0]
        assert any("theta_noisy" in text for text in study.warnings) == (row.std_error > max(abs(row.theta) / 2, 150))


def test_a_product_with_a_new_date_key_ages_with_no_further_step(tmp_path, monkeypatch):
    """As docs/architecture.md says to add one."""

    class Deferred(Product):
        type: Literal["deferred"]
        paid_after: Time

    def deferred(product, booking):
        time, cycle = booking.timeline.time_of(product.paid_after), cycle_at(booking.timeline, product.paid_after)
        return Contract((Leg("principal", (payment(time, 1e7),)),), time, time, cycle)

    monkeypatch.setitem(catalogue._BUILDERS, Deferred, deferred)
    book = load_book(read_config(on_discounts(tmp_path, {"z": {"type": "zero_bond", "end": "5Y"}}), {}))
    valued = value_book(book.varied(products={"d": Deferred(type="deferred", paid_after="5Y")}), Measures())
    growth = 0.9906436698 ** (-1 / (date(2026, 6, 17) - date(2026, 3, 17)).days)
    assert thetas(valued)["hw", "d"].carry == pytest.approx(valued.trades["hw", "d"].price.mean * (growth - 1))
