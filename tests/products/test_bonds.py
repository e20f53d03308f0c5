"""Bonds as they trade, against QuantLib and values that were worked out independently."""

from datetime import date

import pytest
import QuantLib as ql

from lmmtool import InputError
from tests.helpers import agree, config, prices, run, write
from tests.products.booked import bond, on_discounts
from tests.products.quantlib_market import DAY_COUNTS, HULL_WHITE, curve, market, theirs

NEVER = {"call_price": 2.0}
ICMA = {"fixed_day_count": "ACT/ACT ICMA", "stub": "long_front", "end_of_month": True}
STEPS = {"2027-05-15": 1.0275, "2028-05-15": 1.01375, "2029-05-15": 1.0}
CALENDAR = ql.UnitedStates(ql.UnitedStates.SOFR)


@pytest.mark.parametrize(
    ("terms", "conventions", "expected", "allowed"),
    [
        (
            bond("2023-03-23", "2032-03-23", 0.06, ex_coupon=7, **NEVER),
            "GBP-SONIA",
            {"accrued": -10_000, "price": 10_964_852.43},
            1,
        ),
        (
            bond("2025-12-20", "2032-08-31", 0.0525, **ICMA, **NEVER),
            "USD-SOFR",
            {"accrued": 125_772.05, "price": 10_729_606.58},
            1,
        ),
        (
            bond("2023-06-01", "2031-06-01", 0.07, settlement_lag=2, type="bond"),
            "USD-SOFR",
            {"accrued": 210_000, "clean_price": 11_333_179.15},
            1,
        ),
        (
            bond("2024-05-15", "2032-05-15", 0.055, style="american", call_price=STEPS),
            "USD-SOFR",
            {"price": 10_470_483.17},
            1500,
        ),
    ],
    ids=["ex-coupon", "icma", "settlement", "step-down"],
)
def test_a_bond_has_its_independent_value(tmp_path, terms, conventions, expected, allowed):
    row = prices(on_discounts(tmp_path, {"b": terms}, conventions)).loc["b"]
    assert row[list(expected)].to_dict() == pytest.approx(expected, abs=allowed)


def schedule(start, end, months=6):
    ends = (theirs(date.fromisoformat(day)) for day in (start, end))
    rule = ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False
    return ql.Schedule(*ends, ql.Period(months, ql.Months), CALENDAR, *rule)


def in_quantlib(start, end, rate, day_count, lag, ex_coupon=0, redemption=100.0, months=6):
    counter = DAY_COUNTS.get(day_count) or ql.ActualActual(ql.ActualActual.ISMA)
    dates, ex = schedule(start, end, months), ql.Period(ex_coupon, ql.Days) if ex_coupon else ql.Period()
    made = ql.FixedRateBond(
        lag, 100.0, dates, [rate], counter, ql.Following, redemption, dates[0], CALENDAR, ex, CALENDAR
    )
    made.setPricingEngine(ql.DiscountingBondEngine(curve()))
    return made, counter


def bonds_table(folder, terms, model=HULL_WHITE, **more):
    return run(config(market(folder), {"m": model}, {"b": terms}, **more)).tables["bonds"].iloc[0]


@pytest.mark.parametrize("day_count", ["30/360", "ACT/ACT ICMA", "ACT/365F"])
@pytest.mark.parametrize(
    ("start", "end", "lag", "ex_coupon"),
    [
        ("2023-06-01", "2051-06-01", 2, 0),
        ("2026-01-09", "2031-05-15", 1, 0),  # a short first period
        ("2024-03-19", "2030-03-19", 3, 0),  # a coupon before settlement
        ("2024-03-27", "2034-03-27", 2, 7),  # ex-coupon at settlement, and not yet today
        ("2024-03-23", "2029-03-23", 1, 7),
        ("2026-09-15", "2036-09-15", 0, 0),  # not yet issued
    ],
)
def test_the_quotes_of_a_plain_bond_are_quantlibs(tmp_path, day_count, start, end, lag, ex_coupon):
    terms = {"type": "bond", "fixed_day_count": day_count, "settlement_lag": lag, "ex_coupon": ex_coupon}
    row = bonds_table(tmp_path, bond(start, end, 0.0525, notional=100, **terms))
    made, counter = in_quantlib(start, end, 0.0525, day_count, lag, ex_coupon)
    clean = ql.BondPrice(made.cleanPrice(), ql.BondPrice.Clean)
    assert row.settlement == made.settlementDate().ISO()
    assert (row.accrued, row.clean_price) == pytest.approx((made.accruedAmount(), made.cleanPrice()), abs=1e-9)
    wanted = made.bondYield(clean, counter, ql.Compounded, ql.Semiannual, ql.Date(), 1e-13)
    assert (row.yield_to_maturity, row.yield_to_worst) == pytest.approx((wanted, wanted), abs=1e-9)

    def dirty(shift):
        shifted = ql.ZeroSpreadedTermStructure(curve(), ql.QuoteHandle(ql.SimpleQuote(shift)))
        made.setPricingEngine(ql.DiscountingBondEngine(ql.YieldTermStructureHandle(shifted)))
        return made.dirtyPrice()

    up, middle, down = map(dirty, (1e-5, 0.0, -1e-5))
    expected = (down - up) / 2e-5 / middle, (up + down - 2 * middle) / 1e-10 / middle
    assert (row.effective_duration, row.effective_convexity) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("rate", "worst"), [(0.08, "2027-06-01"), (0.047, "2029-06-01"), (0.02, "2033-06-01")])
def test_the_yields_to_call_and_to_worst_are_those_of_the_bonds_that_end_then(tmp_path, rate, worst):
    calls = {"2027-06-01": 1.02, "2028-06-01": 1.01, "2029-06-01": 1.0}
    terms = bond(
        "2023-06-01", "2033-06-01", rate, notional=100, settlement_lag=2, exercise=list(calls), call_price=calls
    )
    row, found = bonds_table(tmp_path, terms), {}
    for end, price in (calls | {"2033-06-01": 1.0}).items():
        made, counter = in_quantlib("2023-06-01", end, rate, "30/360", 2, redemption=100 * price)
        clean = ql.BondPrice(row.clean_price, ql.BondPrice.Clean)
        found[end] = made.bondYield(clean, counter, ql.Compounded, ql.Semiannual, ql.Date(), 1e-13)
    expected = found["2027-06-01"], found["2033-06-01"], min(found.values())
    assert (row.yield_to_call, row.yield_to_maturity, row.yield_to_worst) == pytest.approx(expected, abs=1e-9)
    assert row.worst_date == worst == min(found, key=found.get)


def on_a_tree(rights, shift=0.0):
    """A ten-year 4.2% bond. `rights` has each one's date, type and price, in the order in which they are applied."""
    rights = [
        ql.Callability(ql.BondPrice(p, ql.BondPrice.Clean), kind, theirs(date.fromisoformat(d)))
        for d, kind, p in rights
    ]
    dates, counter = schedule("2025-06-01", "2035-06-01", 12), DAY_COUNTS["30/360"]
    made = ql.CallableFixedRateBond(0, 100.0, dates, [0.042], counter, ql.Following, 100.0, dates[0], rights)
    shifted = ql.YieldTermStructureHandle(ql.ZeroSpreadedTermStructure(curve(), ql.QuoteHandle(ql.SimpleQuote(shift))))
    made.setPricingEngine(ql.TreeCallableFixedRateBondEngine(ql.HullWhite(shifted, 0.03, 0.01), 1000))
    return made.NPV()


YEARS = ["2027-06-01", "2028-06-01", "2029-06-01", "2032-06-01", "2033-06-01"]  # whose first of June is a business day
TEN_YEARS = bond("2025-06-01", "2035-06-01", 0.042, fixed_period="1Y", notional=100, exercise=YEARS)


@pytest.mark.slow
@pytest.mark.parametrize("puts", [YEARS, YEARS[2:3]], ids=["on the same dates", "one put"])
@pytest.mark.parametrize("method", ["lattice", "monte_carlo"])
def test_a_bond_that_both_may_end_has_the_trees_price(tmp_path, puts, method):
    terms = TEN_YEARS | {"call_price": 1.02, "put_price": 0.98, "put_exercise": puts, "method": method}
    rights = [(day, ql.Callability.Call, 102) for day in YEARS] + [(day, ql.Callability.Put, 98) for day in puts]
    both, called = on_a_tree(sorted(rights)), on_a_tree(rights[: len(YEARS)])
    assert both > called + 1
    agree(prices(config(market(tmp_path), {"m": HULL_WHITE}, {"b": terms}, paths=16_384)).loc["b"], both, bias=0.01)


def test_such_a_bonds_adjoint_delta_is_the_bumped_one(tmp_path):
    source = config(market(tmp_path), {"m": HULL_WHITE}, {"b": TEN_YEARS | {"call_price": 1.02, "put_price": 0.98}})
    fast, bumped = (run(source | {"risk": {"method": how}}, "delta").tables["delta"] for how in ("fast", "bump"))
    assert set(fast["method"]) == {"adjoint"}
    assert list(fast["delta"]) == pytest.approx(list(bumped["delta"]), abs=1e-6)


def test_a_callables_effective_duration_is_the_trees(tmp_path):
    rights = [(day, ql.Callability.Call, 100) for day in YEARS]
    up, middle, down = (on_a_tree(rights, shift) for shift in (0.002, 0.0, -0.002))
    row = bonds_table(tmp_path, TEN_YEARS)
    assert row.effective_duration == pytest.approx((down - up) / 0.004 / middle, rel=0.005)
    assert row.effective_convexity == pytest.approx((up + down - 2 * middle) / 0.002**2 / middle, rel=0.15)


def test_an_exercise_on_a_date_of_both_rights_must_say_which(tmp_path):
    terms = bond("2025-03-19", "2030-03-19", 0.04, notice=2, call_price=1.02, put_price=0.98, exercised="2026-03-19")
    with pytest.raises(InputError, match="exercised_as"):
        prices(on_discounts(tmp_path, {"b": terms}))
    found = prices(on_discounts(tmp_path, {how: terms | {"exercised_as": how} for how in ("call", "put")})).price
    assert found["call"] / found["put"] == pytest.approx(1.04 / 1.0)


def test_call_prices_step_down_in_a_portfolios_cell_and_in_calibrated_yaml(tmp_path):
    terms = bond("2024-05-15", "2032-05-15", 0.055, call_price=STEPS)
    cells = {key: value for key, value in terms.items() if key != "coupon"} | {
        "coupon.type": "fixed",
        "coupon.rate": "5.5%",
    }
    cells["call_price"] = "2027-05-15: 102.75%; 2028-05-15: 101.375%; 2029-05-15: 100%"
    table = write(tmp_path / "book.csv", f"name,{','.join(cells)}\nrow,{','.join(map(str, cells.values()))}\n")
    listed = terms | {"first_exercise": "2027-05-15", "call_price": [1.0275] * 2 + [1.01375] * 2 + [1.0] * 6}
    study = run(on_discounts(tmp_path, {"map": terms, "list": listed}, portfolio=table))
    assert study.tables["prices"]["price"][:3].nunique() == 1
    assert study._results.configs["calibrated"]["products"]["row"]["call_price"] == pytest.approx(STEPS)


def test_a_forward_starting_bonds_par_coupon_is_as_of_its_issue(tmp_path):
    terms = bond("2027-03-15", "2037-03-15", 0.03, type="bond")
    source = config(
        market(tmp_path), {"m": HULL_WHITE}, {"b": terms}, solve={"unknown": "coupon.rate", "clean_price": 1}
    )
    rate = run(source, "solve").tables["solve"]["value"][0]
    assert in_quantlib("2027-03-15", "2037-03-15", rate, "30/360", 0)[0].cleanPrice() == pytest.approx(100, abs=1e-7)


def test_solve_takes_each_trades_price_and_passes_over_one_without_the_unknown(tmp_path):
    rows = "name,type,end,coupon.type,coupon.rate,price,clean_price,notional\n"
    rows += "a,bond,5Y,fixed,4%,,97%,100\nb,bond,7Y,fixed,4%,95,,100\nz,zero_bond,5Y,,,80,,100\n"
    source = config(market(tmp_path), {"m": HULL_WHITE}, portfolio=write(tmp_path / "book.csv", rows))
    study = run(source | {"solve": {"unknown": "discount_spread"}}, "solve")
    assert [(w["code"], w["products"]) for w in study.warning_details] == [("not_solved", ["z"])]
    plain = {"type": "bond", "coupon": {"type": "fixed", "rate": 0.04}, "notional": 100}
    spreads = zip("ab", ("5Y", "7Y"), study.tables["solve"]["value"])
    found = prices(
        source | {"portfolio": None, "products": {n: plain | {"end": e, "discount_spread": s} for n, e, s in spreads}}
    )
    assert (found.clean_price["a"], found.price["b"]) == pytest.approx((97, 95))


@pytest.mark.parametrize(("day", "lag", "ex_coupon"), [("03-19", 3, 0), ("03-27", 2, 7)], ids=["paid", "gone ex"])
def test_a_clean_price_is_without_the_coupon_that_the_seller_keeps(tmp_path, day, lag, ex_coupon):
    start, end = f"2024-{day}", f"2030-{day}"
    terms = bond(start, end, 0.0525, type="bond", settlement_lag=lag, ex_coupon=ex_coupon)
    clean = in_quantlib(start, end, 0.06, "30/360", lag, ex_coupon)[0].cleanPrice() / 100
    solve = {"unknown": "coupon.rate", "clean_price": clean}
    study = run(config(market(tmp_path), {"m": HULL_WHITE}, {"b": terms}, solve=solve), "solve")
    assert study.tables["solve"]["value"][0] == pytest.approx(0.06, abs=1e-8)


def test_a_coupon_of_the_day_on_which_a_purchase_settles_is_the_sellers(tmp_path):
    terms = bond("2024-03-19", "2030-03-19", 0.06, type="bond", notional=100, settlement_lag=2, trade_date="2026-03-17")
    made, _ = in_quantlib("2024-03-19", "2030-03-19", 0.06, "30/360", 2)
    assert made.settlementDate().ISO() == "2026-03-19"
    found = prices(config(market(tmp_path), {"m": HULL_WHITE}, {"b": terms})).price["b"]
    assert found == pytest.approx(made.dirtyPrice() * curve().discount(made.settlementDate()), abs=1e-9)
