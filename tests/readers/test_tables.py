import contextlib
from datetime import date
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lmmtool import InputError
from lmmtool.dates.calendar import Calendar
from lmmtool.dates.conventions import PRESETS
from lmmtool.readers.market.curve_table import read_correlation, read_curve_quotes, read_pillars
from lmmtool.readers.market.fixings_table import read_fixings
from lmmtool.readers.market.vol_table import read_vols
from lmmtool.readers.tables.cells import Files
from lmmtool.spec.market import CurveFile, SmilesSpec, SwaptionsSpec
from tests.helpers import DATA, MARKET, config, prices, run, swap, write

CLEAN = "expiry,1Y,18M\n6M,20.5,21\n2Y,22,23.25\n"
WANTED = [(0.5, 1, 0.205), (0.5, 1.5, 0.21), (2, 1, 0.22), (2, 1.5, 0.2325)]
CALENDAR = Calendar(date(2024, 3, 19), PRESETS["EUR-EURIBOR-6M"])


def files(content):
    return Files(Path(), {"t": content.encode() if isinstance(content, str) else content})


def matrix(content, **options):
    spec = SwaptionsSpec(file="t", **{"type": "lognormal", "unit": "percent"} | options)
    return sorted(
        (q.expiry, q.tenor, pytest.approx(q.value)) for q in read_vols(files(content), spec, "swaptions", None)
    )


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (CLEAN, {}),
        (CLEAN.replace("\n", "\r\n").encode("utf-8-sig"), {}),
        (CLEAN.replace(",", "\t").encode("utf-16"), {}),
        ("Volatilit\xe4ten\nStand: 11.03.2015\n\n;1Yr;1Y6M\n6Mo;20,5;21\n\n24m;22;23,25;\n".encode("cp1252"), {}),
        ("# a comment, with commas\nexpiry  1Y  1.5\n0.5  20.5%  2100bp\n2y  22  23.25\nSource: a broker\n", {}),
        ('sep=|\n|1Y|18M\n"6M"|20/21|21\n2Y|22|23.25\n', {}),
        ("tenor,6M,2Y\n1Y,20.5,22\n18M,21,23.25\n", {"transpose": True}),
        ("junk,junk,junk,junk\n" + CLEAN.replace("\n", ",9\n"), {"range": "A2:C4"}),
        ("Swap Tenor,Option Expiry,Vol (%)\n1Y,6M,20.5\n18M,2Y,23.25\n18M,6M,21\n1Y,2Y,22\n", {"unit": None}),
        ("expiry,tenor,bid,ask\n6M,1Y,20,21\n6M,18M,21,21\n2Y,1Y,21,23\n2Y,18M,23,23.5\n", {}),
        (
            "x,y,z\n6M,1Y,20.5\n6M,18M,21\n2Y,1Y,22\n2Y,18M,23.25\n",
            {"columns": {"expiry": "x", "tenor": "y", "vol": "z"}},
        ),
    ],
)
def test_an_ordinary_file_reads_as_the_clean_one(content, options):
    assert matrix(content, **options) == WANTED


def test_a_workbook_with_percent_formats(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    sheet = book.create_sheet("vols")
    for row in (["Swaptions"], [], [None, "1Y", 1.5], ["6M", 0.205, 21], [2, 22, 23.25]):
        sheet.append(row)
    sheet["B4"].number_format = "0.0%"
    book.save(tmp_path / "v.xlsx")
    content = (tmp_path / "v.xlsx").read_bytes()
    assert matrix(content, sheet="vols") == matrix(content) == WANTED
    book.active.append(["1Y", 20])
    book.save(tmp_path / "v.xlsx")
    with pytest.raises(InputError, match="several sheets"):
        matrix((tmp_path / "v.xlsx").read_bytes())
    sheet["C4"] = "=20+1"
    book.save(tmp_path / "v.xlsx")
    with pytest.raises(InputError, match="line 4: a formula has no stored result"):
        matrix((tmp_path / "v.xlsx").read_bytes(), sheet="vols")


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (CLEAN, {"unit": None}, "line 3.*unit: percent"),
        (CLEAN, {"type": "normal"}, "normal vol of 2,325 bp"),
        (CLEAN.replace("6M", "6X"), {}, "line 2: '6X' is not a time"),
        (CLEAN.replace("22", "2z"), {}, "line 3: '2z' is not a number"),
        (CLEAN.replace("20.5", "20,5"), {}, "line 2: it has 4 cells"),
        (CLEAN.replace("expiry", "tenor"), {}, "transpose"),
        (CLEAN.replace("22", "-22"), {}, "not positive"),
    ],
)
def test_an_ambiguous_or_wrong_file_is_refused_with_its_cause(content, options, cause):
    with pytest.raises(InputError, match=cause):
        matrix(content, **options)


def test_strike_labels():
    def strikes(header, **options):
        spec = SmilesSpec(file="t", type="normal", unit="bp", maturity=10, **options)
        return [
            (q.strike, q.relative)
            for q in read_vols(files(f"expiry,{header}\n1Y,80,81,82\n"), spec, "swaption_smiles", None)
        ]

    assert strikes("-50bp,ATM,+50bp") == strikes("ATM-0.5%,ATM,ATM+0.5%") == [(-0.005, True), (0, True), (0.005, True)]
    assert strikes("2%,ATM,0.03") == [(0.02, False), (0, True), (0.03, False)]
    with pytest.raises(InputError, match="rates or offsets"):
        strikes("-0.01,0,0.01")


def test_the_order_of_day_and_month_is_inferred_or_asked_for():
    def days(content, **options):
        return [
            fixing.day for fixing in read_fixings(files(content), CurveFile(file="t", **options), CALENDAR.conventions)
        ]

    assert days("date,rate\n02/01/2024,5%\n15/01/2024,5%\n") == [date(2024, 1, 2), date(2024, 1, 15)]
    assert days("date,rate\n02/01/2024,5%\n", date_order="mdy") == [date(2024, 2, 1)]
    with pytest.raises(InputError, match="day or the month first"):
        days("date,rate\n02/01/2024,5%\n")


ORE = """# two dates, two currencies and a conflicting duplicate
20240318 IR_SWAP/RATE/EUR/2D/6M/2Y 0.09
20240319 FX/RATE/EUR/USD 1.1
20240319 IR_SWAP/RATE/USD/2D/3M/2Y 0.05
20240319 MM/RATE/EUR/0D/1D 0.039
20240319 IR_SWAP/RATE/EUR/2D/1D/5Y 0.027
20240319 MM/RATE/EUR/2D/6M 0.0385
20240319 MM/RATE/EUR/2D/3M 0.0390
20240319 FRA/RATE/EUR/6M/6M 0.011
20240319,FRA/RATE/EUR/6M/6M,0.033
20240319 IR_SWAP/RATE/EUR/2D/6M/5Y 0.029
20240319 SWAPTION/RATE_NVOL/EUR/1Y/2Y/ATM 0.008
20240319 SWAPTION/RATE_LNVOL/EUR/1Y/2Y/ATM 0.3
20240319 SWAPTION/RATE_NVOL/EUR/1Y/2Y/Smile/-0.01 0.0085
20240319 SWAPTION/RATE_NVOL/EUR/1Y/2Y/Smile/0.01 0.0087
20240319 CAPFLOOR/RATE_NVOL/EUR/3Y/6M/0/0/0.03 0.009
20240319 CAPFLOOR/RATE_NVOL/EUR/3Y/3M/0/0/0.03 0.001
"""


def test_an_ore_file_gives_only_the_quotes_of_its_conventions_and_reports_duplicates(tmp_path):
    vols = {"file": write(tmp_path / "ore.txt", ORE), "type": "normal"}
    market = {"asof": "2024-03-19", "conventions": "EUR-EURIBOR-6M", "curve": {"quotes": vols["file"]}}
    market |= dict.fromkeys(("caps", "swaptions", "swaption_smiles"), vols)
    with pytest.raises(InputError, match=r"6M-1Y is 0.011 .*line 9.* and 0.033 .*duplicates: last"):
        run(config(market | {"duplicates": "fail"}), "bootstrap")
    study = run(config(market | {"duplicates": "last"}), "bootstrap")
    assert list(study.tables["curve_quotes"]["quote"]) == [0.039, 0.027, 0.0385, 0.033, 0.029]
    assert list(study.tables["cap_quotes"]["quote"]) == [0.009]
    assert list(study.tables["sabr_residuals"]["market_vol"]) == [0.0085, 0.008, 0.0087]
    assert any("conflicting duplicate" in text for text in study.warnings)


READERS = [
    lambda f: read_vols(f, SwaptionsSpec(file="t", type="normal", unit="bp"), "swaptions", CALENDAR),
    lambda f: read_vols(f, SmilesSpec(file="t", type="normal", unit="bp"), "swaption_smiles", None),
    lambda f: read_vols(f, SwaptionsSpec(file="t", type="normal", unit="bp", transpose=True), "caps", None),
    lambda f: read_curve_quotes(f, CurveFile(file="t"), CALENDAR),
    lambda f: read_pillars(f, CurveFile(file="t"), "discount_factor", None),
    lambda f: read_fixings(f, CurveFile(file="t"), CALENDAR.conventions),
    lambda f: read_correlation(f, CurveFile(file="t")),
]
SAMPLES = [
    ORE.encode(),
    CLEAN.encode(),
    *(path.read_bytes()[:330] for path in sorted(DATA.glob("illustrative-sofr/*.csv"))),
]
JUNK = st.binary(max_size=3) | st.text(',;\t\n"/%-+.0123456789xYMATe() ', max_size=6).map(str.encode)


@pytest.mark.slow
@settings(max_examples=300)
@given(st.sampled_from(SAMPLES), st.lists(st.tuples(st.floats(0, 1), st.integers(0, 150), JUNK), max_size=3))
def test_a_damaged_table_raises_nothing_but_our_own_error(content, edits):
    for place, length, insert in edits:
        start = int(place * len(content))
        content = content[:start] + insert + content[start + length :]
    for reader in READERS:
        with contextlib.suppress(InputError):
            assert reader(files(content)) is not None


@pytest.mark.parametrize("text", ["2Y,1Y,expiry\n0.3,0.2,1Y\n", "1Y,expiry,2Y\n0.2,1Y,0.3\n"])
def test_a_matrixs_expiries_may_be_any_column(text, tmp_path):
    quotes = {"file": write(tmp_path / "vols.csv", text), "type": "lognormal"}
    products = {str(end): swap("swaption", end=end) for end in (2, 3)}
    table = prices(config({"curve": {"flat_forward": 0.05}, "swaptions": quotes}, {"m": MARKET}, products))
    assert list(table.implied_vol) == pytest.approx([0.2, 0.3])
