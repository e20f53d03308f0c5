"""`events`: what is to be decided, fixed and paid."""

import re

import pytest

from tests.helpers import DATA, MARKET, config, dated_market, desk_market, hull_white, run, swap
from tests.products.booked import bond, on_discounts
from tests.products.quantlib_market import HULL_WHITE
from tests.report.test_page import page, results_of

TODAY = swap(strike=0.046, start="2026-03-19", end="2035-03-19", side="receiver", notional=1e7)


def source(trade, **more):
    market = {key: dated_market("sofr")[key] for key in ("asof", "conventions", "curve")}
    market["fixings"] = str(DATA / "illustrative-sofr/fixings.csv")
    return config(market, {"m": HULL_WHITE}, {"t": trade}, **more)


def decision(*arguments, **options):
    return run(*arguments, "events", **options).tables["events"].query("event == 'exercise'").iloc[0]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_decision_of_today_has_the_values_found_by_quadrature(sign):
    row = decision(source(TODAY | {"notional": sign * 1e7}))
    assert (row.date, row.effective, row.action) == ("2026-03-17", "2026-03-19", "hold")
    assert row.whose == ("ours" if sign > 0 else "theirs")
    assert (sign * row.exercise_value, sign * row.continuation_value) == pytest.approx((702_990.1, 737_395), abs=300)


def test_a_simulation_gives_them_within_its_standard_error():
    row = decision(source(TODAY | {"method": "monte_carlo"}, paths=16_384))
    assert row.exercise_value == pytest.approx(702_990.1, abs=300)
    assert row.continuation_value == pytest.approx(737_395, abs=4 * row.continuation_value_std_error + 1000)
    assert row.break_even_rate == pytest.approx(
        decision(source(TODAY)).break_even_rate, abs=4 * row.break_even_rate_std_error + 5e-5
    )


def test_at_the_break_even_rate_the_swap_is_worth_the_bermudan_of_the_later_dates():
    row = decision(source(TODAY))
    later = TODAY | {"first_exercise": "2027-03-19"}
    trades = {"swap": TODAY | {"type": "swap"}, "later": later, "par": TODAY | {"type": "swap", "strike": "atm"}}
    shifted = source(TODAY) | {"products": trades, "scenarios": {"s": {"curve": row.break_even_rate - row.rate}}}
    tables = run(shifted, "scenarios").tables
    before, after = (tables["scenarios"].query(f"scenario == '{name}'")["price"].tolist() for name in ("base", "s"))
    assert row.rate == pytest.approx(tables["prices"]["atm_strike"][2], abs=1e-9)
    assert abs(after[0] - after[1]) < 0.002 * abs(before[0] - before[1])


@pytest.mark.parametrize("settlement", ["physical", "par_yield"])
def test_a_european_breaks_even_at_its_strike(settlement):
    terms = {"type": "swaption", "side": "payer", "expiry": "2026-03-24", "tenor": "5Y", "settlement": settlement}
    row = decision(config(desk_market(), {"m": MARKET}, {"e": terms | {"strike": 0.033}}))
    assert (row.action, row.continuation_value) == ("exercise", 0)
    assert row.break_even_rate == pytest.approx(0.033, abs=1e-6)


@pytest.mark.parametrize(("rate", "action"), [(0.065, "exercise"), (0.045, "hold")])
def test_an_american_call_is_the_issuers_decision_of_each_day(tmp_path, rate, action):
    terms = bond("2022-06-10", "2032-06-10", rate, style="american", first_exercise="2024-06-10")
    tables = run(on_discounts(tmp_path, {"b": terms}, "GBP-SONIA"), "events").tables
    (row,) = tables["events"].itertuples()
    assert (row.date, row.whose, row.action) == ("2026-03-17", "theirs", action)
    assert row.exercise_value == pytest.approx(1e7 * (1 + rate * 97 / 360))
    # To wait a day costs the issuer the coupon less the overnight rate.
    assert min(row.exercise_value, row.continuation_value) == pytest.approx(tables["prices"]["price"][0], abs=300)
    assert action == "hold" or row.continuation_value - row.exercise_value == pytest.approx(1e7 * 0.027 / 365, rel=0.25)


def test_fixings_and_payments_are_those_of_the_cash_flows():
    trade = swap("swap", 0.01, "2021-03-22", "2024-03-22", notional=1e6, premium=500, premium_date="2021-03-16")
    book = config(dated_market("eur"), {"m": MARKET}, {"s": trade})
    flows = run(book, "cashflows").tables["cashflows"].query("leg == 'floating'").iloc[0]
    rows = run(book, "events").tables["events"]
    assert rows[["event", "date", "what"]].to_numpy().tolist() == [
        ["payment", "2021-03-16", "premium"],
        ["fixing", flows.fixing_date, "EURIBOR6M"],
    ]
    assert (rows.amount[0], rows.rate[1]) == pytest.approx((-500, flows.fixing))
    rows = run(book | {"events": {"days": 190}}, "events").tables["events"]
    assert rows.query("what == 'floating'")[["date", "amount"]].iloc[0].tolist() == [flows.payment_date, flows.amount]


def test_a_nights_report_opens_with_todays_decisions(tmp_path):
    trades = {"now": TODAY, "next week": TODAY | {"start": "2026-03-26"}}
    report = page(results_of(tmp_path, config(desk_market(), {"m": hull_white()}, trades), "run"))
    first = re.split("<h2 ", report)[1]
    assert ("To be decided today" in first, "<td>now" in first, "next week" in first) == (True, True, False)


def test_an_americans_break_even_does_not_hang_on_the_spacing_of_its_dates(tmp_path):
    terms = bond("2022-06-10", "2028-06-10", 0.055, style="american", first_exercise="2024-06-10")
    rates = [
        decision(on_discounts(tmp_path, {"b": terms | {"exercise_every": every}}, "GBP-SONIA")).break_even_rate
        for every in ("1M", "1W")
    ]
    assert rates[0] == pytest.approx(rates[1], abs=2e-4)


@pytest.mark.parametrize(
    ("terms", "day"), [({}, "2026-03-26"), ({"lookback": 2}, "2026-03-24"), ({"lockout": 4}, "2026-03-20")], ids=str
)
def test_a_compounded_caplet_is_settled_by_its_last_fixing(terms, day):
    """Its period ends on a Friday, so its last night is Thursday's."""
    cap = {"type": "cap", "start": "2026-02-27", "end": "2026-03-27", "float_period": "1M", "strike": 0.03}
    rows = run(config(desk_market(), {"m": MARKET}, {"c": cap | terms}, events={"days": 14}), "events").tables["events"]
    assert rows.query("event == 'fixing'").date.tolist() == [day]
