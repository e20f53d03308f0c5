"""CVA, DVA and funding against closed forms; credit curves against QuantLib; shares and increments against reruns."""

from datetime import date

import numpy as np
import pytest
import QuantLib as ql

from lmmtool import InputError
from tests.exposure.setting import CREDIT, NOTIONAL, PAPER, SOFR, source_of, tables_of, within_noise
from tests.helpers import run, swap
from tests.models.daily_hull_white import ASOF, CALENDAR, ZERO, years

BOOK = {
    "s": swap("swap", 0.036, 0, 6),
    "b": swap(strike=0.04, start=1, end=6, side="receiver"),
    "c": {"type": "cap", "start": 0, "end": 4, "strike": 0.04, "notional": -NOTIONAL},
}
CDS = {"1Y": 0.004, "3Y": 0.009, "5Y": 0.013, "10Y": 0.016}


def test_a_payment_between_two_reported_dates_is_not_missed():
    ends = {"A": date(2027, 1, 13), "B": date(2033, 8, 5)}
    products = {name: {"type": "zero_bond", "end": str(end), "counterparty": name} for name, end in ends.items()}
    products["B"]["notional"] = -NOTIONAL
    section = {"own": {"hazard_rate": 0.01, "recovery": 0.3}, "funding": {"borrowing": 0.005, "lending": 0.002}}
    found = tables_of(products, dates=[20], **section)
    (_, asset), (_, debt) = found["xva"].iterrows()
    (short, long), values = map(years, ends.values()), [NOTIONAL * np.exp(-ZERO * years(end)) for end in ends.values()]
    assert not found["exposure"].epe.any() and np.isnan(debt.cva) and asset.dva == 0
    within_noise(asset, "cva", 0.6 * -np.expm1(-0.02 * short) * values[0], 1)
    within_noise(asset, "fca", 0.005 * -np.expm1(-0.03 * short) / 0.03 * values[0], 1)
    within_noise(debt, "dva", 0.7 * -np.expm1(-0.01 * long) * values[1], 10)
    within_noise(debt, "fba", 0.002 * -np.expm1(-0.01 * long) / 0.01 * values[1], 10)
    # Undiscounted, the bond grows to its notional.
    assert asset.effective_epe == pytest.approx(NOTIONAL * -np.expm1(-ZERO * short) / (ZERO * short), rel=3e-4)
    risks = found["cva_risk"].set_index("factor").value
    assert risks["hazard_rate"] == pytest.approx(1e-4 * 0.6 * short * np.exp(-0.02 * short) * values[0], rel=1e-3)
    assert risks["recovery"] == pytest.approx(-asset.cva / 60)


def test_no_adjustment_depends_on_the_dates():
    party = CREDIT | {"collateral": {"threshold": 1e5, "minimum_transfer": 2e4}}
    one, other = (tables_of(BOOK, party=party, paths=2048, dates=dates)["xva"] for dates in ([1], None))
    assert (one.cva[0], one.effective_epe[0]) == pytest.approx((other.cva[0], other.effective_epe[0]), rel=1e-9)


def test_effective_exposure_never_falls():
    found = tables_of(BOOK, paths=2048)["exposure"]
    assert found.effective_ee.tolist() == found.ee.cummax().tolist() and found.ee.iloc[-1] == 0 < found.ee.iloc[-2]


@pytest.mark.slow
@pytest.mark.parametrize("collateral", [None, {"threshold": 0}], ids=str)
def test_a_trades_share_is_the_cvas_slope_in_its_notional(collateral):
    def cva(products):
        return tables_of(products, party=CREDIT | {"collateral": collateral}, paths=4096, dates=[1])

    # Once exercised, an option of the swap's own size would cancel it: the CVA has a kink there.
    book = BOOK | {"b": BOOK["b"] | {"notional": 0.6 * NOTIONAL}}
    found = cva(book)
    shares, whole = found["exposure_trades"].set_index("product").cva_share, found["xva"].cva[0]
    assert shares.sum() == pytest.approx(whole)
    for name, terms in book.items():
        size = terms.get("notional", NOTIONAL)
        more, less = (cva(book | {name: terms | {"notional": size * share}})["xva"].cva[0] for share in (1.01, 0.99))
        assert (more - less) / 0.02 == pytest.approx(shares[name], abs=0.005 * whole)


def test_shares_add_up_under_any_agreement_and_when_trades_are_valued_twice(monkeypatch):
    party = CREDIT | {"collateral": {"threshold": 5e4, "minimum_transfer": 3e4, "independent_amount": -2e4}}
    found = tables_of(BOOK, party=party, paths=2048, dates=[1])
    assert found["exposure_trades"].cva_share.sum() == pytest.approx(found["xva"].cva[0])
    monkeypatch.setattr("lmmtool.pricing.exposure.sums._MOST_KEPT", 0)
    again = tables_of(BOOK, party=party, paths=2048, dates=[1])["exposure_trades"].cva_share
    assert again.tolist() == pytest.approx(found["exposure_trades"].cva_share.tolist(), rel=1e-5)


def test_a_new_trades_increment_is_the_difference_of_two_runs():
    def tables(products, **more):
        return tables_of(products, PAPER, own={"hazard_rate": 0.01}, dates=[1], **more)

    quoted, whole, without = tables(BOOK, new_trades=["b"]), tables(BOOK), tables({key: BOOK[key] for key in "sc"})
    assert quoted["xva"].cva[0] == without["xva"].cva[0]
    for column in ("cva", "dva"):
        within_noise(quoted["xva_increments"].iloc[0], column, whole["xva"][column][0] - without["xva"][column][0], 5)


def table(spreads):
    return "tenor,spread\n" + "".join(f"{tenor},{spread}\n" for tenor, spread in spreads.items())


def test_cds_quotes_are_repriced_on_quantlibs_curve():
    found = tables_of({"z": {"type": "zero_bond", "end": 8}}, party={"cds": table(CDS)}, paths=1024, dates=[1])
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today = ql.Date.from_date(ASOF)
        curve = ql.YieldTermStructureHandle(ql.FlatForward(today, ZERO, ql.Actual365Fixed()))
        terms = 0, CALENDAR, ql.Quarterly, ql.Following, ql.DateGeneration.CDS2015, ql.Actual360(), 0.4, curve
        helpers = [ql.SpreadCdsHelper(spread, ql.Period(tenor), *terms) for tenor, spread in CDS.items()]
        theirs, credit = ql.PiecewiseFlatHazardRate(today, helpers, ql.Actual365Fixed()), found["credit"]
        assert credit.date.tolist() == [f"{year}-12-20" for year in (2026, 2028, 2030, 2035)]
        assert (1 - credit.survival).tolist() == pytest.approx(
            [theirs.defaultProbability(t, True) for t in credit.time], rel=0.004
        )
    assert credit.repriced.tolist() == pytest.approx(list(CDS.values()), abs=1e-10)
    risks = found["cva_risk"].set_index("factor").value
    moved = tables_of({"z": {"type": "zero_bond", "end": 8}}, party={"cds": table(CDS | {"5Y": 0.0131})}, paths=1024)
    assert risks["cds 5Y"] == pytest.approx(moved["xva"].cva[0] - found["xva"].cva[0], rel=0.01)
    assert risks[risks.index.str.startswith("cds")].sum() == pytest.approx(risks["total"])


def test_a_flat_spread_is_a_file_of_one_quote_and_one_file_serves_many():
    shared = "name;tenor;Spread (bp)\nB;5Y;300\nA;5Y;120\n"
    flat, filed = (
        tables_of(BOOK, party=party, paths=1024, dates=[1]) for party in ({"spread": 0.012}, {"cds": shared})
    )
    assert flat["xva"].cva[0] == filed["xva"].cva[0]
    assert flat["credit"].hazard_rate[0] == pytest.approx(0.012 / 0.6 * 365 / 360, rel=0.006)


def test_a_files_recovery_is_read():
    parties = {"spread": 0.012, "recovery": 0.25}, {"cds": "tenor,spread (bp),recovery (%)\n5Y,120,25\n"}
    stated, filed = (tables_of(BOOK, party=party, paths=1024, dates=[1])["xva"].cva[0] for party in parties)
    assert stated == filed


@pytest.mark.parametrize(
    ("cds", "message"),
    [
        (table({"1Y": 0.05, "3Y": 0.001}), "line 3: 3Y is so far below the earlier quotes"),
        (table({"1Y": 45}), "reads as a spread of 4500%.*unit: bp"),
        (table({"2020-06-20": 0.01}), "it has matured"),
        ("name,tenor,spread\nB,5Y,1%\nC,5Y,2%\n", "no row is of 'A'"),
        ("counterparty,tenor,spread\nB,5Y,1%\n", "no row is of 'A'"),
        ("name,tenor,spread\nA,1Y,1%\n,5Y,2%\n", "line 3: its name is blank"),
        ("tenor,upfront\n5Y,1%\n", "no column is headed 'spread'"),
        ("tenor,spread,recovery\n1Y,1%,40%\n5Y,1%,25%\n", "not one share"),
        ("tenor,spread\n5Y,1%\n5Y,2%\n", "conflicting duplicate"),
    ],
)
def test_a_cds_file_that_cannot_be_right_is_refused(cds, message):
    with pytest.raises(InputError, match=message):
        run(source_of(BOOK, SOFR, party={"cds": cds}), "exposure")


@pytest.mark.parametrize("asof", ["2026-03-19", "2026-03-20", "2027-09-17", "2027-09-20"])
def test_a_cds_tenor_rolls_on_the_twentieth_as_in_quantlib(asof):
    zero = {"z": {"type": "zero_bond", "end": 1}}
    found = tables_of(zero, SOFR | {"asof": asof}, party={"cds": table({"5Y": 0.01})}, paths=1024, dates=[1])
    wanted = ql.cdsMaturity(ql.DateParser.parseISO(asof), ql.Period("5Y"), ql.DateGeneration.CDS2015)
    assert found["credit"].date.tolist() == [wanted.ISO()]
