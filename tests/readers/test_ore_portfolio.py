"""ORE's portfolio XML: prices against those of ORE 1.8.17, and what is rejected."""

import csv
import re
from datetime import date

import pytest

from lmmtool.base import limits, notes
from lmmtool.base.errors import InputError
from lmmtool.config.load import read_product
from lmmtool.dates.calendar import Calendar
from lmmtool.dates.conventions import PRESETS
from lmmtool.readers.ore import tree
from lmmtool.readers.portfolio import read_portfolio
from lmmtool.readers.tables.cells import Files
from lmmtool.spec.market import PortfolioFile
from tests.helpers import ROOT, config, prices, run, write

FOLDER = ROOT / "tests/fixtures/ore"
SOFR = {"conventions": "USD-SOFR", "curve": {"quotes": str(FOLDER / "sofr-curve.csv")}}
EURIBOR = {"conventions": "EUR-EURIBOR-6M", "curve": {"discount_factors": str(FOLDER / "eur-curves.csv")}}
HULL_WHITE = {"type": "quasi_gaussian", "mean_reversion": 0.03, "skew": 0, "volatility": 0.01}
NORMAL = {"flat": 0.01, "type": "normal"}
# On notionals of ten million. The books' options are from a coarser grid of ORE's.
TOLERANCES = {"swaps": 1, "caps": 3, "options": 30, "books-options": 200}
# ORE prorates the coupons that an American enters.
APPROXIMATE = {"american": 300, "floored": 200}


def study(name, portfolio=None):
    market, fixings = (EURIBOR, "eur") if name.startswith("euribor") else (SOFR, "sofr")
    market = {"asof": "2026-03-17", "fixings": str(FOLDER / f"{fixings}-fixings.csv"), **market}
    if name.endswith("caps"):
        market |= {"caplets": NORMAL, "swaptions": NORMAL}
    model = {"type": "market"} if name.endswith("caps") else HULL_WHITE
    return config(market, {"m": model}, portfolio=portfolio or str(FOLDER / f"{name}.xml"))


def stored(name):
    rows = csv.DictReader((FOLDER / "npvs.csv").read_text().splitlines()[1:])
    return {row["trade"]: float(row["npv"]) for row in rows if row["file"] == name}


def trade(name, file="sofr-swaps"):
    return re.search(f'<Trade id="{name}">.*?</Trade>', (FOLDER / f"{file}.xml").read_text(), re.DOTALL)[0]


def read(content, preset="USD-SOFR", **options):
    files = Files(FOLDER, {"book.xml": content if isinstance(content, bytes) else content.encode()})
    calendars = {preset[:3]: Calendar(date(2026, 3, 17), PRESETS[preset])} if preset else {}
    return read_portfolio(files, PortfolioFile(file="book.xml", **options), {"mine"}, calendars)


def book(*trades):
    return "<Portfolio>\n" + "\n".join(trades) + "\n</Portfolio>"


def changed(text, old, new):
    assert old in text
    return text.replace(old, new, 1)


def added(parent, content):
    return f"</{parent}>", f"{content}</{parent}>"


SWAP, BERMUDAN, CAP = trade("plain"), trade("bermudan", "sofr-options"), trade("cap", "sofr-caps")
AMERICAN, FRA = trade("american", "sofr-options"), trade("fra_long")
NO_EXCHANGES = "".join(f"<Notional{end}Exchange>false</Notional{end}Exchange>" for end in ("Initial", "Final"))
REPAID = "<Amortizations><AmortizationData><Type>{}</Type><Value>2</Value></AmortizationData></Amortizations>"
ZERO = SWAP.replace("<LegType>Fixed", "<LegType>ZeroCouponFixed").replace("FixedLegData", "ZeroCouponFixedLegData")
SUB_PERIODS = changed(SWAP, *added("FloatingLegData", "<HasSubPeriods>true</HasSubPeriods>"))
FEE = "<ExerciseFees><ExerciseFee>100</ExerciseFee></ExerciseFees>"


@pytest.mark.parametrize("name", sorted(path.stem for path in FOLDER.glob("*.xml")))
def test_prices_are_ores(name):
    found, expected = prices(study(name)).price.drop("TOTAL"), stored(name)
    assert set(found.index) == set(expected)
    usual = TOLERANCES.get(name, TOLERANCES[name.partition("-")[2]])
    for key, value in expected.items():
        wider = 0 if name.endswith("caps") else APPROXIMATE.get(key.partition("_")[0], 0)
        assert found[key] == pytest.approx(value, abs=max(usual, wider)), key


@pytest.mark.parametrize("name", ["sofr-swaps", "sofr-caps", "sofr-options"])
def test_a_trade_can_be_written_out_and_read_back(name):
    for row in read((FOLDER / f"{name}.xml").read_bytes()):
        assert read_product(row.product.plain()) == row.product


REJECTED = [
    (SWAP, ("<TradeType>Swap", "<TradeType>FxForward"), "<TradeType> on line 2 is 'FxForward'"),
    (SWAP, (' id="plain"', ""), "has no id"),
    (SWAP, ('"plain"', '"mine"'), "is taken"),
    (SWAP, ('"plain"', '"TOTAL"'), "is taken"),
    (SWAP, ("<Currency>USD", "<Currency>EUR"), "another leg is in EUR"),
    (CAP, ("<Currency>USD", "<Currency>EUR"), "the market is in USD"),
    (SWAP, ("USD-SOFR", "USD-SIFMA"), "no index that lmmtool has in USD"),
    (SWAP, ("USD-SOFR", "EUR-ESTER"), "is 'EUR-ESTER'"),
    (SWAP, ("<LegType>Fixed", "<LegType>CPI"), "<LegType> on line 3 is 'CPI'"),
    (SWAP, ("30/360", "ActActAFB"), "<DayCounter>"),
    (SWAP, ("<Calendar>US", "<Calendar>US,ZAR"), "not a supported calendar"),
    (SWAP, ("0.037", "3.7"), "over 100%"),
    (SWAP, ("10000000", "nan"), "not a number"),
    (SWAP, ("2027-04-24", "2027-02-30"), "not a date"),
    (SWAP, ("2032-04-24", "2026-04-24"), "not after the start"),
    (SWAP, ("2032-04-24</EndDate><Tenor>1Y", "2092-04-24</EndDate><Tenor>1D"), "limit of 5,000 dates"),
    (SWAP, ("<Payer>true</Payer>", ""), "has no <Payer>"),
    (SWAP, ("<Rate>", '<Rate unit="bp">'), "has the attribute unit"),
    (SWAP, added("LegData", "<Payer>false</Payer>"), "repeats"),
    (SWAP, added("LegData", "<Indexings><Indexing><Index>X</Index></Indexing></Indexings>"), "<Indexings> on line 3"),
    (SWAP, added("LegData", "<PaymentLag>1M</PaymentLag>"), "only business days"),
    (SWAP, added("LegData", "<StrictNotionalDates>Y</StrictNotionalDates>"), "<StrictNotionalDates>"),
    (SWAP, added("Notionals", "<FXReset><FXIndex>FX-ECB-EUR-USD</FXIndex></FXReset>"), "<FXReset>"),
    (SWAP, added("Rates", "<Rate>0.01</Rate>" * 5), "is entry 6"),
    (SWAP, added("Rates", '<Rate>0.01</Rate><Rate startDate="2029-01-01">0.02</Rate>'), "has no startDate"),
    (SWAP, added("Rules", "<FirstDate>2040-01-01</FirstDate>"), "gives no schedule"),
    (SWAP, added("ScheduleData", "<Derived><Shift>2D</Shift></Derived>"), "<Derived>"),
    (SWAP, added("FloatingLegData", "<IsInArrears>N</IsInArrears><Lookback>2D</Lookback>"), "<IsInArrears>"),
    (SWAP, added("FloatingLegData", "<Lookback>2D</Lookback><FixingDays>2</FixingDays>"), "on top of <FixingDays>"),
    (
        CAP,
        added("FloatingLegData", "<IncludeSpread>true</IncludeSpread><Spreads><Spread>0.01</Spread></Spreads>"),
        "<IncludeSpread>",
    ),
    (
        SWAP,
        added("Trade", "<Envelope><AdditionalFields><discount_curve>X</discount_curve></AdditionalFields></Envelope>"),
        "<discount_curve>",
    ),
    (BERMUDAN, ("<Style>Bermudan", "<Style>European"), "takes 1 of <ExerciseDate>, not 5"),
    (BERMUDAN, added("OptionData", "<MidCouponExercise>true</MidCouponExercise>"), "<MidCouponExercise>"),
    (BERMUDAN, added("OptionData", FEE + "<ExerciseFeeSettlementPeriod>1Y</ExerciseFeeSettlementPeriod>"), "fee due"),
    (BERMUDAN, added("Notionals", "<Exchanges><NotionalFinalExchange>Y</NotionalFinalExchange></Exchanges>"), "under"),
    (BERMUDAN, added("FloatingLegData", "<Floors><Floor>0</Floor></Floors>"), "<Floors>"),
    (trade("notice", "sofr-options"), ("<ExerciseDate>2027-04-24", "<ExerciseDate>2027-05-10"), "spans the start"),
    (BERMUDAN, added("Notionals", "<Exchanges/>"), "exchanges notionals"),
    (SWAP, ("30/360", "Actual/365 (No Leap)"), "Those are A360"),
    (SWAP, added("LegData", REPAID.format("RelativeToPreviousNotional")), "more than the whole"),
    (ZERO, added("LegData", REPAID.format("FixedAmount")), "ORE ignores it"),
    (
        ZERO,
        added("Notionals", "<Notional>5</Notional><Exchanges><NotionalAmortizingExchange/></Exchanges>"),
        "leg's start",
    ),
    (
        SWAP,
        added("FloatingLegData", '<Floors><Floor>0</Floor><Floor startDate="2029-01-01">0.01</Floor></Floors>'),
        "other steps",
    ),
    (AMERICAN, added("OptionData", FEE), "<ExerciseFees>"),
    (CAP, ("<Caps><Cap>0.037</Cap></Caps>", "<Caps/>"), "has no strike"),
    (CAP, added("FloatingLegData", "<Gearings><Gearing>-1</Gearing></Gearings>"), "<Gearings>"),
    (CAP, added("FloatingLegData", "<Floors><Floor>0</Floor></Floors>"), "<Floors>"),
    (FRA, ("2027-04-22", "2027-04-24"), "adjusted date, 2027-04-26"),
]


@pytest.mark.parametrize(("text", "change", "reason"), REJECTED, ids=[case[2] for case in REJECTED])
def test_what_is_not_understood_rejects_only_its_trade(text, change, reason):
    bad, good = read(book(changed(text, *change), trade("seasoned")))
    assert (bad.product, bad.place) == (None, "book.xml, line 2")
    assert reason in bad.fault
    assert good.product is not None


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (changed(SUB_PERIODS, *added("FloatingLegData", "<IsInArrears>true</IsInArrears>")), "fix in arrears"),
        (
            changed(SUB_PERIODS, *added("FloatingLegData", "<FixingDays>0</FixingDays>")),
            "ORE ignores <FixingDays> and <PaymentLag>",
        ),
        (changed(FRA, "USD-SOFR", "EUR-ESTER"), "an FRA is on the market's index"),
        (changed(FRA, "2027-10-22", "2027-07-22"), "is not its term"),
        (AMERICAN, "<Style>"),
    ],
    ids=range(5),
)
def test_what_a_term_rate_cannot_have_is_rejected(text, reason):
    (row,) = read(book(text.replace("USD-SOFR", "EUR-EURIBOR-6M").replace("USD", "EUR")), "EUR-EURIBOR-6M")
    assert reason in row.fault


@pytest.mark.parametrize(
    "change",
    [
        added("Rules", "<EndOfMonth/><FirstDate> </FirstDate><LastDate/><Rule>Forward</Rule>"),
        added("Rates", "<!-- <Rate>0.5</Rate> -->"),
        added("Notionals", f"<Exchanges>{NO_EXCHANGES}</Exchanges>"),
        added("FloatingLegData", "<IncludeSpread>Y</IncludeSpread><Caps/><NakedOption>N</NakedOption>"),
        added("OptionData", "<PremiumAmount>0</PremiumAmount><PremiumCurrency>EUR</PremiumCurrency><Premiums/>"),
        added("Trade", "<Envelope><AdditionalFields><desk>A &amp; B</desk></AdditionalFields></Envelope>"),
        ("<Rate>0.037", '<Rate startDate=""><![CDATA[ 3.7e-2 ]]>'),
        ("2027-04-24", "24/04/2027"),
        ("USD-SOFR", "USD-SOFR-1D"),
    ],
)
def test_defaults_labels_and_spellings_change_nothing(change):
    assert read(book(changed(BERMUDAN, *change))) == read(book(BERMUDAN))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "iso-8859-2"])
def test_encodings_and_namespaces_are_read(encoding):
    text = re.sub(r"<(/?)", r"<\1o:", book(changed(SWAP, "plain", "Łódź")))
    text = changed(text, "<o:Portfolio", '<o:Portfolio xmlns:o="urn:ore"')
    (row,) = read(f'\n<?xml version="1.0" encoding="{encoding}"?>\n{text}'.encode(encoding))
    assert row[:4] == ("Łódź", "book.xml, line 4", read(book(SWAP))[0].product, "")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE Portfolio [<!ENTITY a "b">]>\n<Portfolio>&a;</Portfolio>', "line 1: it has a DOCTYPE"),
        ("<Portfolio>\n&a;</Portfolio>", "line 2: it is not well-formed XML: undefined entity"),
        ("<Portfolio>\n<Trade>\n</Portfolio>", "line 3: .* mismatched tag inside <Trade> of line 2"),
        ("<Portfolio>" * 100, "nests deeper"),
        ("<ORE/>", "not <Portfolio>"),
        ("<Portfolio/>", "has 0 trades"),
    ],
)
def test_a_bad_file_is_one_error(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize("limit", ["TRADES", "TABLE_CELLS"])
def test_size_limits_apply(limit, monkeypatch):
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(InputError, match="limit of 1"):
        read(book(SWAP, CAP))


def test_too_many_elements_are_refused_before_any_is_built(monkeypatch):
    monkeypatch.setattr(tree, "Element", None)
    with pytest.raises(InputError, match="more than the limit of 5,000,000 elements"):
        read(book("<a/>" * limits.TABLE_CELLS))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_only_elements_count_towards_their_limit(encoding, monkeypatch):
    text = "<Portfolio><!-- <a/><![CDATA[ --><b><![CDATA[<a/> <!-- ]]></b><?note <a/> ?><c/><!-- --></Portfolio>"
    monkeypatch.setattr(limits, "TABLE_CELLS", 3)
    assert [each.tag for each in tree.root_of(text.encode(encoding), "x", "Portfolio").children] == ["b", "c"]
    monkeypatch.setattr(limits, "TABLE_CELLS", 2)
    with pytest.raises(InputError, match="limit of 2 elements"):
        tree.root_of(text.encode(encoding), "x", "Portfolio")


def test_reading_stops_at_a_wrong_root_and_at_the_first_trade_too_many(monkeypatch):
    """It never reaches the broken end."""
    monkeypatch.setattr(limits, "TRADES", 2)
    assert len(read(book(SWAP, CAP))) == 2
    for text, message in (
        ("<ORE>&", "not <Portfolio>"),
        ("<Portfolio><a/><a/>\n<a/>&", "line 2: .* limit of 2 trades"),
    ):
        with pytest.raises(InputError, match=message):
            read(text)


def test_it_needs_a_dated_market_and_takes_no_table_options():
    with pytest.raises(InputError, match="dated market"):
        read(book(SWAP), None)
    with pytest.raises(InputError, match="`unit` applies only to a table"):
        read(book(SWAP), unit="percent")


def test_a_lapsed_option_is_named_in_a_warning():
    with notes.collect() as made:
        read(book(trade("lapsed", "sofr-options")))
    assert made.warnings[0].startswith("the product 'lapsed': no exercise is left")


def test_rejected_trades_are_listed_and_left_out_of_the_total(tmp_path):
    path = write(tmp_path / "book.xml", book(SWAP, SWAP, "<trade/>"))
    tables = run(study("sofr-swaps", path), misses=True).tables
    assert list(tables["prices"]["price"]) == pytest.approx([stored("sofr-swaps")["plain"]] * 2, abs=1)
    assert [place.rpartition(" ")[2] for place in tables["rejected"]["place"]] == ["5", "8"]


def test_a_config_may_change_a_trade_s_terms_or_leave_it_out():
    options = {"terms": {"plain": {"notional": -2}, "gone": {}}, "leave_out": {"seasoned": "novated"}}
    with notes.collect() as made:
        plain, seasoned = read(book(SWAP, trade("seasoned")), **options)
    assert (plain.product.notional, seasoned.product, seasoned.fault) == (-2, None, "novated")
    assert "has no trade 'gone'" in made.warnings[0]


def test_a_callable_bond_takes_its_terms_from_the_reference_data_and_today_s_call_is_past(tmp_path):
    leg = re.search("<LegData>.*?</LegData>", trade("seasoned"), re.DOTALL)[0].replace("<Payer>true", "<Payer>false")
    dates = "".join(f"<Date>{day}</Date>" for day in ("2026-03-17", "2027-03-17"))
    prices_ = "<Prices><Price>0.5</Price><Price>1.9</Price></Prices>"
    call = f"<CallData><ScheduleData><Dates><Dates>{dates}</Dates></Dates></ScheduleData>{prices_}</CallData>"
    terms = f"<CallableBondReferenceData><BondData>{leg}</BondData>{call}</CallableBondReferenceData>"
    data = write(
        tmp_path / "bonds.xml", f'<ReferenceData><ReferenceDatum id="S">{terms}</ReferenceDatum></ReferenceData>'
    )
    named = "<BondData><SecurityId>S</SecurityId><BondNotional>2</BondNotional></BondData>"
    bond = f'<Trade id="bond"><TradeType>CallableBond</TradeType><CallableBondData>{named}</CallableBondData></Trade>'
    final = "<Exchanges><NotionalInitialExchange>N</NotionalInitialExchange></Exchanges>"
    repaid = changed(leg, *added("Notionals", final))
    flows = f'<Trade id="flows"><TradeType>Swap</TradeType><SwapData>{repaid}</SwapData></Trade>'
    portfolio = {"file": write(tmp_path / "book.xml", book(bond, flows)), "reference_data": data}
    found = prices(study("sofr-swaps", portfolio)).price
    # The call at 50% is gone, and that at 190% is worth nothing. Only the coupons have the payment lag in the swap.
    assert found["bond"] == pytest.approx(2 * found["flows"], rel=5e-4)


@pytest.mark.parametrize("separator", [";", "\t"])
@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%m/%d/%Y", "%d-%b-%Y", "%Y%m%d", "%d.%m.%Y"])
def test_a_table_of_trades_reads_alike_under_a_title_and_in_other_spellings(separator, spelling):
    def products(title, between, form):
        start, end = (date(year, 3, 19).strftime(form) for year in (2027, 2032))
        rows = ["name,type,side,start,end,strike,notional", f"s,swap,payer,{start},{end},3%,1000000"]
        return [row.product for row in read(title + "\n".join(rows).replace(",", between))]

    assert products("Rates book, end of day\n\n", separator, spelling) == products("", ",", "%Y-%m-%d") != [None]


def test_a_daily_floor_that_includes_the_spread_is_on_their_sum(tmp_path):
    """A floor of 12% always binds, so every day then earns 12% whatever the spread."""

    def floored(spread):
        terms = f"<Spreads><Spread>{spread}</Spread></Spreads><Floors><Floor>0.12</Floor></Floors>"
        terms += "<IncludeSpread>true</IncludeSpread><LocalCapFloor>true</LocalCapFloor>"
        text = changed(SWAP, *added("FloatingLegData", terms)).replace("2032-04-24", "2028-04-24")
        return changed(text, '"plain"', f'"at {spread}"')

    found = prices(study("sofr-caps", write(tmp_path / "book.xml", book(floored(0), floored(0.01))))).price
    assert found["at 0"] == pytest.approx(1e7 * (0.12 - 0.037), rel=0.1)
    assert found["at 0.01"] == pytest.approx(found["at 0"], abs=100)
