"""Files laid out as vendors and spreadsheets export them: each reads as its plain twin, or stops with the cause."""

import io
import random
import re
import zipfile
from datetime import date
from pathlib import Path

import openpyxl
import pytest
import xlwt

from lmmtool import InputError
from lmmtool.base import limits, notes
from lmmtool.dates.calendar import Calendar
from lmmtool.dates.conventions import PRESETS
from lmmtool.readers.market.curve_table import read_curve_quotes, read_pillars
from lmmtool.readers.market.fixings_table import read_fixings
from lmmtool.readers.market.vol_table import read_vols
from lmmtool.readers.portfolio import read_portfolio
from lmmtool.readers.tables.cells import Files
from lmmtool.readers.tables.workbook import read_sheet
from lmmtool.spec.market import CurveFile, PortfolioFile, SmilesSpec, SwaptionsSpec
from tests.helpers import command_line, config, run, swap, write
from tests.market.test_curve_building import market

SOFR = Calendar(date(2026, 3, 17), PRESETS["USD-SOFR"])


def files(content, **more):
    return Files(Path(), {n: c.encode() if isinstance(c, str) else c for n, c in ({"t": content} | more).items()})


def curve(content, **options):
    source = CurveFile(file="t", **{"instrument": "ois", "unit": "percent"} | options)
    read = content if isinstance(content, Files) else files(content)
    return [(quote.tenor, round(quote.value, 12)) for quote in read_curve_quotes(read, source, SOFR)]


def cube(content, more=None, **options):
    spec = SmilesSpec(**{"file": "t", "type": "normal", "unit": "bp"} | options)
    read = content if isinstance(content, Files) else files(content, **more or {})
    return {quote.label: round(1e4 * quote.value, 8) for quote in read_vols(read, spec, "swaption_smiles", SOFR)}


def fixings(content):
    read = read_fixings(
        content if isinstance(content, Files) else files(content), CurveFile(file="t"), SOFR.conventions
    )
    return sorted((fixing.index, fixing.day.day, fixing.value) for fixing in read)


def trades(content, **options):
    read = content if isinstance(content, Files) else files(content)
    rows = read_portfolio(read, PortfolioFile(file="t", **options), set(), SOFR)
    return {row.name: row.product or row.fault for row in rows}


CURVE = [("1W", 0.041), ("6M", 0.039), ("2Y", 0.035)]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("Tenor,Bid,Ask,Spread\nSW,4.09,4.11,0.02\n6M,3.89,3.91,0.02\n2Y,3.49,3.51,0.02\n", {}),
        ("Term,Unit,Ticker,Mid,Rate Type\n1,WK,A,4.1,Swap Rates\n6,MO,B,3.9,Swap Rates\n2,YR,C,3.5,Swap Rates\n", {}),
        ("Term,InstType,PX_MID,PX_LAST\n1 WK,SWAP,4.1,4\n6 MO,SWAP,3.9,4\n2 YR,SWAP,3.5,4\n", {"instrument": None}),
        ("Term,Ticker,Per,Rate\n1,a,WK,4.1\n6,b,MO,3.9\n2,c,YR,3.5\n", {}),
        ("tenor,quote,unit\n1W,4.1,%\n6M,390,bp\n2Y,0.035,decimal\n", {"unit": None}),
        ("Tenor,Rate\n,(%)\n1W,4.1\n6M,3.9\n2Y,3.5\n", {"unit": None}),
        ("Tenor (months),Rate (% p.a.)\n1W,4.1\n6,3.9\n24,3.5\n", {"unit": None}),
        ("tenor,ccy,rate\n1W,USD,4.1\n3M,EUR,2\n6M,USD,3.9\n2Y,USD,3.5\n", {}),
        ("As of,Tenor,Rate\n2026-03-16,1Y,9\n2026-03-17,1W,4.1\n2026-03-17,6M,3.9\n2026-03-17,2Y,3.5\n", {}),
        ("# tenor,rate (%)\n1W,4.1\n6M,3.9\n2Y,3.5\n", {"unit": None}),
    ],
)
def test_a_curve_export(content, options):
    with notes.collect() as made:
        assert curve(content, **options) == CURVE
    assert not made.warnings


@pytest.mark.parametrize("row", ["1Y,#N/A Field Not Applicable,", "1Y,No record found,", "1Y,#REF!,3", "#1Y,3,3.1"])
def test_a_row_that_is_left_out_is_a_warning(row):
    with notes.collect() as made:
        assert curve(f"Tenor,Bid,Ask\n1W,4.1,4.1\n6M,3.9,3.9\n{row}\n2Y,3.5,3.5\n") == CURVE
    assert [text[:19] for text in made.warnings] == ["t, line 4: left out"]


@pytest.mark.parametrize("read", [read_curve_quotes, lambda f, source, day: read_pillars(f, source, "zero_rate", day)])
def test_a_ticker_row_that_is_left_out_is_quoted_as_written(read):
    with notes.collect() as made:
        read(files("Ticker,Rate\nUSOSFR2 Curncy,3.5%\nUSOSFR3 Curncy,n/a\n"), CurveFile(file="t"), SOFR)
    assert "left out 'USOSFR3 Curncy n/a'" in made.warnings[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("Tenor,Rate,Value\n1Y,4,0.96\n", "both 'Rate' and 'Value' could be the quote"),
        ("Tenor,Level,Spread\n1Y,4,0.02\n", "no column is headed 'quote'"),
        ("Tenor,Bid,Ask,Value\n1Y,4,4.02,0.96\n", "far outside its bid and ask"),
        ("Tenor,Rate\n5Y5Y,4\n", "two periods"),
        ("Term,Unit,Rate\n1,YR,4\n2,,4\n", "line 3: '2' has no unit"),
        ('Tenor,Rate,Note\n1Y,4,"old\n2Y,4,x\n3Y,4,"new\n', "line 2: a quotation mark is left open"),
        ("Tenor,Rate\n1Y,#N/A\n", "no row has a quote"),
    ],
)
def test_a_curve_export_that_could_be_misread_stops(content, cause):
    with pytest.raises(InputError, match=cause):
        curve(content)


def test_pillars_in_days_are_exact():
    quotes = read_pillars(files("Days,Zero\n4,0.03\n10950,0.04\n"), CurveFile(file="t"), "zero_rate", SOFR)
    assert [(quote.end, quote.quoted_as_period) for quote in quotes] == [(4 / 365, False), (30, False)]


SMILE = {"2Yx5Y -50bp": 95, "2Yx5Y ATM": 90, "2Yx5Y +50bp": 93}


@pytest.mark.parametrize(
    "content",
    [
        "Expiry,Tenor,ATM Vol,-50bp,+50bp\n2Y,5Y,90,95,93\n",
        "Expiry,Tenor,Swap Rate,ATM Strike,-50bp,ATM,+50bp\n2Y,5Y,4.1,4.1,95,90,93\n",
        "Term x Tenor,-50bps,ATM,50bps\n2Yr X 5Yr,95,90,93\n",
        "Swaption,-50bp,ATM,+50bp\n2y5y,95,90,93\n",
        "Expiry,Tenor,Offset,Unit,Vol\n2Y,5Y,-0.5,%,95\n2Y,5Y,0,%,90\n2Y,5Y,50,bp,93\n",
        "Expiry,Strike,5Y\n2Y,-50bp,95\n2Y,ATM,90\n2Y,+50bp,93\n",
        "Expiry,Tenor,Offset (bp),Black Vol,Normal Vol\n2Y,5Y,-50,30,95\n2Y,5Y,0,30,90\n2Y,5Y,50,30,93\n",
    ],
)
def test_a_cube_export(content):
    assert cube(content) == SMILE


def test_a_cube_in_pieces():
    by_strike = {"t": "-50bp", "atm": "ATM", "up": "50bp"}
    tables = {"atm": "expiry,5Y\n2Y,90\n", "up": "expiry,5Y\n2Y,93\n"}
    assert cube("expiry,5Y\n2Y,95\n", tables, file=[{"file": f, "strike": k} for f, k in by_strike.items()]) == SMILE
    assert cube("expiry,-50bp,ATM,+50bp\n2Y,95,90,93\n", file=[{"file": "t", "tenor": "5Y"}]) == SMILE


def test_atm_vols_among_absolute_strikes():
    def atm(header):
        text = f"expiry,tenor,strike,vol,{header}\n1Y,5Y,3%,99,4%\n1Y,5Y,4%,91,4%\n"
        return read_vols(files(text), SwaptionsSpec(file="t", type="normal", unit="bp"), "swaptions", None)

    assert [quote.value for quote in atm("forward")] == [0.0091]
    with pytest.raises(InputError, match=r"no ATM vols.*swaption_smiles"):
        atm("other")


@pytest.mark.parametrize(
    "content",
    [
        "Effective Date,Rate Type,Rate (%),1st Percentile (%),SOFR Index\n"
        "03/13/2026,EFFR,3.6,3.5,\n03/13/2026,SOFR,3.7,3.5,\n03/13/2026,SOFRAI,,,1.2\n03/12/2026,SOFR,3.8,3.5,\n",
        "20260312 USD-SOFR 0.038\n20260313 USD-SOFR 0.037\n20260313 GBP-SONIA 0.04\n20260313 EUR-CMS-10Y 0.03\n",
        "#fixingDate,fixingId,fixingValue\n2026-03-12,USD-SOFR,0.038\n2026-03-13,USD-SOFR,0.037\n2026-03-13,UKRPI,390\n",
        "observation_date,EFFR (%),SOFR (%)\n2026-03-12,3.6,3.8\n2026-03-13,3.6,3.7\n2026-03-14,,\n",
    ],
)
def test_fixings_of_several_indices(content):
    read = fixings(content)
    assert [each for each in read if each[0] == "SOFR"] == [("SOFR", 12, 0.038), ("SOFR", 13, 0.037)]
    assert {(name, rate) for name, _, rate in read if name != "SOFR"} <= {("FEDFUNDS", 0.036)}


def test_fixings_are_sorted_by_index_and_judged_by_the_curve():
    quotes = "instrument,tenor,quote\nois,1Y,0.1%\n"
    built = market(quotes, "date,index,rate\n2026-04-14,SOFR,0.05%\n2026-04-14,USD-CMS-10Y,0.6%\n")
    assert (built.fixings, built.swap_fixings) == ({date(2026, 4, 14): 0.0005}, {10: {date(2026, 4, 14): 0.006}})
    with pytest.raises(InputError, match=r"reads as 5%.*unit: percent"):
        market(quotes, "date,SOFR\n2026-04-14,0.05\n")


def test_a_trade_takes_the_fixings_of_its_own_term(tmp_path):
    past = "date,index,rate\n2026-02-12,EUR-EURIBOR-6M,2.4%\n2026-02-12,EUR003M Index,2.1%\n"
    quotes = {"asof": "2026-03-17", "conventions": "EUR-EURIBOR-6M", "curve": {"flat_forward": 0.02}}
    product = swap("swap", 0.02, "2026-02-16", "2027-02-16", float_period="3M")
    study = run(config(quotes | {"fixings": write(tmp_path / "f.csv", past)}, {}, {"p": product}), "cashflows")
    assert study.tables["cashflows"]["fixing"].dropna().iloc[0] == pytest.approx(0.021)
    assert not study.warnings


def test_a_trade_list_settles_its_dates_and_amounts_once():
    text = 'name,type,end,notional\n"#7",zero_bond,03/04/2028,"(250,000)"\nb\x1b[0m,zero_bond,25/04/2028,"1,000,000"\n'
    read = trades(text)
    assert (read["#7"].end, read["#7"].notional, list(read)[1]) == (date(2028, 4, 3), -250_000, "b?[0m")
    assert "thousands or a decimal mark" in trades('name,type,end,notional\na,zero_bond,1Y,"(250,000)"\n')["a"]
    assert "in quotes" in trades("name,type,end\n6,zero_bond,1Y\n#7,zero_bond,1Y\n")["#7"]


def test_a_side_may_be_pay_or_rec_and_a_bonds_rate_is_sent_to_its_coupon():
    rows = [f"{side},Swap,{side},1Y,5Y,4%" for side in ("Pay", "REC", "Receive")]
    read = trades("\n".join(["name,type,side,start,end,strike", *rows, "bond,Callable Bond,,1Y,5Y,4%"]))
    assert "coupon.type: fixed and coupon.rate" in read.pop("bond")
    assert [trade.side for trade in read.values()] == ["payer", "receiver", "receiver"]


def test_lists_in_a_comma_file_and_units_in_headers():
    rows = "".join(f"{name},swap,payer,3.5,1Y,4Y,3;2;1\n" for name in "abc")
    read = trades(f"name,type,side,Strike (%),start,end,Notional (mm)\n{rows}")["c"]
    assert (read.strike, read.notional) == (0.035, [3e6, 2e6, 1e6])


def workbook(change, replace=(b"", b"")):
    book, saved, result = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in (["name", "type", "end", "notional"], ["a", "zero_bond", "2Y", 5], ["b", "zero_bond", "3Y", 7]):
        book.active.append(row)
    change(book.active)
    book.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(result, "w") as target:
        for name in source.namelist():
            target.writestr(name, re.sub(*replace, source.read(name)))
    return result.getvalue()


def test_merged_cells_hidden_rows_and_formulas():
    assert trades(workbook(lambda sheet: sheet.merge_cells("C2:C3")))["b"].end == 2
    with notes.collect() as made:
        assert len(trades(workbook(lambda sheet: setattr(sheet.row_dimensions[3], "hidden", True)))) == 2
    assert "line 3: hidden" in made.warnings[0]

    def stored(value):
        return workbook(lambda sheet: sheet.cell(3, 4, "=D2"), (rb"</f><v\s*(/>|></v>)", b"</f><v>%d</v>" % value))

    assert trades(stored(5))["b"].notional == 5
    with pytest.raises(InputError, match="line 3: a formula has no stored result"):
        trades(stored(0))


def test_an_xls_file():
    book, saved = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("curve")
    for line, row in enumerate([("Tenor", "Rate"), ("1W", 4.1), ("6M", 3.9), ("2Y",)]):
        for column, value in enumerate(row):
            sheet.write(line, column, value)
    sheet.write(3, 1, 0.035, xlwt.easyxf(num_format_str="0.00%"))
    book.save(saved)
    assert curve(saved.getvalue()) == CURVE


def test_too_many_cells_are_refused_before_they_are_split(monkeypatch):
    monkeypatch.setattr("lmmtool.readers.tables.text._records", None)
    with pytest.raises(InputError, match="more than the limit"):
        curve("1Y,1,2,3\n" * (limits.TABLE_CELLS // 4 + 1))


@pytest.mark.parametrize(
    "replace",
    [
        (b"</row></sheetData>", b'<c r="E3"/>' * 100 + b"</row></sheetData>"),
        (b"</row></sheetData>", b"<c><v>1</v></c>" * 100 + b"</row></sheetData>"),
        (b"</sheetData>", b"<row/>" * 100 + b"</sheetData>"),
        (rb"(?s)<worksheet.*", b"<x:worksheet >" + b"<x:c/>" * 101),
        (rb"(?s)<styleSheet.*", b"<sst>" + b"<si><t>a</t></si>" * 101),
    ],
    ids=["cells", "cells without a place", "rows", "a prefix", "texts"],
)
def test_too_large_a_workbook_is_refused_before_it_is_opened(replace, monkeypatch):
    data = workbook(lambda sheet: None, replace)
    monkeypatch.setattr(limits, "TABLE_CELLS", 100)
    monkeypatch.setattr(openpyxl, "load_workbook", None)
    with pytest.raises(InputError, match="more than the limit of 100 cells"):
        trades(data)


def test_a_named_sheet_is_read_beside_one_that_is_too_large(monkeypatch):
    data = workbook(lambda sheet: sheet.parent.create_sheet("large").append(range(101)))
    monkeypatch.setattr(limits, "TABLE_CELLS", 100)
    assert len(read_sheet(data, "t", "Sheet").cells) == 3
    monkeypatch.setattr("lmmtool.readers.tables.workbook.Sheet", None)
    with pytest.raises(InputError, match="more than the limit of 100 cells"):
        read_sheet(data, "t", "large")


def test_a_sheet_is_chosen_by_its_cells_and_not_by_the_size_that_it_states():
    data = workbook(lambda sheet: sheet.parent.create_sheet("notes", 0).append(["a"]), (b'"A1:D3"', b'"A1:A1"'))
    assert read_sheet(data, "t", None).title == "Sheet"


def test_check_shows_the_reading_and_strict_gates_on_findings(tmp_path):
    quotes = write(tmp_path / "q.csv", "Tenor,Mid (%),Source\n1Y,4,x\n2Y,#N/A,x\n3Y,4,x\n")
    setting = config({"curve": {"quotes": {"file": quotes, "instrument": "swap"}}})
    reading = run(setting, "check").tables["reading"].set_index("name")
    assert list(reading.loc["Mid (%)", ["use", "detail"]]) == ["quote", "percent"]
    assert list(reading.index[reading["use"] == "left out"]) == ["Source", "line 3"]
    done = command_line("check", write(tmp_path / "c.yaml", setting), "--strict", "--no-report", cwd=tmp_path)
    assert (done.returncode, "How the files were read" in done.stdout) == (3, True)


def test_a_mean_reversion_of_3_is_a_miss():
    model = {"type": "quasi_gaussian", "mean_reversion": 3, "skew": 0, "calibrate": {"to": ["coterminals"]}}
    study = run(config({"curve": {"flat_forward": 0.03}}, {"m": model}), "check", misses=True)
    assert "If 3% is meant" in study.misses[0]


CLEAN = [
    (curve, "tenor,quote\n1W,4.1\n6M,3.9\n2Y,3.5"),
    (curve, "tenor,bid,ask\n1W,4.1,4.12\n6M,3.9,3.92\n2Y,3.5,3.52"),
    (cube, "expiry,tenor,-50bp,ATM,+50bp\n1Y,5Y,97,92,94\n2Y,5Y,95,90,93"),
    (cube, "expiry,tenor,strike,vol\n1Y,5Y,ATM,92\n1Y,5Y,+50bp,94"),
    (fixings, "date,rate\n2026-03-12,3.8%\n2026-03-13,3.7%"),
    (trades, "name,type,end,notional\na,zero_bond,2Y,5\nb,zero_bond,3Y,7"),
]
HEADERS = "Spread,Change,Last,Value,Price,Volume,Source,Term,Swap Rate,Yield,Comment,Time,High,Delta,Forward,Open"
NOTES = ["Source: a broker", "# checked by hand", "Indicative only", "-----", "Total", "// old", "Page 1 of 2"]


@pytest.mark.parametrize(("read", "text"), CLEAN)
def test_whatever_is_added_to_a_clean_file_changes_nothing_or_is_spoken_of(read, text):
    clean, accepted = read(text), 0
    for seed in range(150):
        dice = random.Random(seed)
        rows = [line.split(",") for line in text.split("\n")]
        added = dice.sample(HEADERS.split(","), dice.randint(0, 2))
        for header in added:
            place, cells = dice.randint(0, len(rows[0])), dice.choice([("0.02", "1.5", "37"), ("BGN", "live", "")])
            for n, row in enumerate(rows):
                row.insert(place, dice.choice(cells) if n else header)
        lines = [",".join(row) for row in rows]
        disabled = dice.random() < 0.3
        if disabled:
            lines.append("# " + lines[-1])
        for note in dice.sample(NOTES, dice.randint(0, 2)):
            lines.insert(dice.randint(0, len(lines)), note)
        changed = files("\n".join(lines))
        try:
            with notes.collect() as made:
                result = read(changed)
        except InputError:
            continue
        if read is trades:  # one that cannot be read is rejected by name, and the command exits 3
            rejected = {name for name, trade in result.items() if isinstance(trade, str)}
            # A Price column is a key, which only `solve` reads.
            result = {name: trade.changed(price=None) for name, trade in result.items() if name not in rejected}
            result |= {name: clean[name] for name in rejected & clean.keys()}
        assert result == clean, (seed, lines)
        accepted += 1
        assert set(added) <= {entry.name for entry in changed.account.entries()}, (seed, lines)
        assert not disabled or any("commented out" in text for text in made.warnings), (seed, lines)
    assert accepted > 50


def test_a_footer_and_notes_beside_a_table_are_left_out_and_said():
    plain = curve("tenor,rate\n1Y,3.6\n2Y,3.5\n")
    with notes.collect() as made:
        assert curve("tenor,rate\n1Y,3.6,,Basis,ACT/360\n2Y,3.5\n,,,Pays,yearly\n,\n2 pillars,\n") == plain
    assert ["notes beside the table" in made.warnings[0], "'2 pillars'" in made.warnings[1]] == [True, True]
    with pytest.raises(InputError, match="decimal commas"):
        curve("tenor,rate\n1Y,3,6\n2Y,3,5\n")


@pytest.mark.parametrize(
    "labels",
    [
        "OIS/1W;OIS/3M;OIS/18M;OIS/10Y",
        "1W OIS;3M_ois;18 MO ois;10Y-OIS",
        "USOSFR1Z Curncy;USOSFRC BGN Curncy;USOSFR1F Curncy;USOSFR10 Curncy",
        "USDSROIS1W=;USDSROIS3M=;USDSROIS18M=;USDSROIS10Y=",
    ],
)
def test_one_cell_may_name_the_instrument_and_its_tenor(labels):
    text = "Ticker,PX_LAST\n" + "".join(f"{label},3.{n}\n" for n, label in enumerate(labels.split(";")))
    read = read_curve_quotes(files(text), CurveFile(file="t", unit="percent"), SOFR)
    assert [quote.label for quote in read] == [f"SOFR ois {tenor}" for tenor in ("1W", "3M", "18M", "10Y")]


@pytest.mark.parametrize("ticker", ["EESWE10 Curncy", "USSO10 Curncy", "USSW10 Curncy"])
def test_a_ticker_of_another_index_stops(ticker):
    with pytest.raises(InputError, match="its ticker is of"):
        curve(f"Ticker,PX_LAST\n{ticker},3\n")


def test_a_future_may_be_given_as_its_rate():
    rows = "instrument,tenor,quote\nfuture,Sep26,{}\n".format
    assert curve(rows(3.74)) == curve(rows("374bp")) == curve(rows(96.26))
    with notes.collect() as made:
        assert curve(rows(3.74).replace("Sep26", "2026-12-16")) == curve(rows(96.26))
    assert "the month in which it ends" in made.warnings[0]
    for odd in (0, 55, 9626):
        with pytest.raises(InputError, match="no futures price"):
            curve(rows(odd))


def test_an_odd_fixing_of_another_index_stops_nothing():
    past = "date,index,rate\n2026-04-14,SOFR,4%\n2026-04-14,CMS10Y,4%\n2026-04-14,CMS10Y,5%\n2026-04-14,CMS2Y,99\n"
    with notes.collect() as made:
        built = market("instrument,tenor,quote\nois,5Y,4%\n", past)
    assert (list(built.fixings.values()), built.swap_fixings) == ([0.04], {})
    assert "no plausible rate" in str(made.warnings) and "two values" in str(made.warnings)
    with pytest.raises(InputError, match="conflicting duplicate"):
        market("instrument,tenor,quote\nois,5Y,4%\n", past + "2026-04-14,SOFR,4.1%\n")
