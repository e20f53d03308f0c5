"""Euros under dollar collateral: the curve from FX forwards and basis swaps, against ORE 1.8.17 on the same files."""

import pytest

from tests.readers.ore_setups.xml import element, fields, listed, parameters, record
from tests.readers.test_ore_setups import imported, priced

ASOF, INDICES = "2026-03-17", {"EUR": "EUR-ESTER", "USD": "USD-SOFR"}
# Made up, with a basis so wide that the resets of a notional show.
ZEROS = {"EUR": {"1Y": 0.01, "15Y": 0.02}, "USD": {"1Y": 0.05, "15Y": 0.045}}
POINTS, BASIS = {"ON": 1.5, "TN": 1.5, "3M": 135, "1Y": 560}, {"2Y": -0.01, "5Y": -0.012, "10Y": -0.015}
PAYMENTS = ("2026-09-17", "2030-03-18", "2036-03-19")


def segment(tag, kind, quotes, convention, **more):
    return element(tag, fields(Type=kind), listed("Quotes", quotes), fields(Conventions=convention, **more))


def curve(name, currency, *segments):
    head = fields(CurveId=name, CurveDescription="", Currency=currency, DiscountCurve=name)
    tail = fields(InterpolationVariable="Discount", InterpolationMethod="LogLinear", YieldCurveDayCounter="A365")
    return element("YieldCurve", head, element("Segments", *segments), tail)


def curves_and_quotes():
    zeros = {key: {f"ZERO/RATE/{key}/{key}/A365/{n}": rate for n, rate in own.items()} for key, own in ZEROS.items()}
    points = {f"FXFWD/RATE/EUR/USD/{tenor}": size for tenor, size in POINTS.items()}
    basis = {f"CC_BASIS_SWAP/BASIS_SPREAD/USD/3M/EUR/3M/{tenor}": size for tenor, size in BASIS.items()}
    known = {"DiscountCurve": "USD", "SpotRate": "FX/RATE/EUR/USD"}
    projections = {"ProjectionCurveDomestic": "EUR", "ProjectionCurveForeign": "USD"}
    curves = [curve(key, key, segment("Direct", "Zero", quotes, "zero")) for key, quotes in zeros.items()]
    forwards = segment("CrossCurrency", "FX Forward", points, "fx", **known)
    swaps = segment("CrossCurrency", "Cross Currency Basis Swap", basis, "basis", **known, **projections)
    quotes = zeros["EUR"] | zeros["USD"] | points | basis | {"FX/RATE/EUR/USD": 1.1}
    return [*curves, curve("EUR-IN-USD", "EUR", forwards, swaps)], quotes


def conventions(resets):
    zero = {"TenorBased": True, "DayCounter": "A365", "Compounding": "Continuous", "TenorCalendar": "TARGET"}
    fx = {"SpotDays": 2, "SourceCurrency": "EUR", "TargetCurrency": "USD", "PointsFactor": 10_000}
    days = {"SettlementDays": 2, "SettlementCalendar": "TARGET,US", "RollConvention": "MF"}
    legs = {"FlatIndex": INDICES["USD"], "SpreadIndex": INDICES["EUR"], "FlatTenor": "3M", "SpreadTenor": "3M"}
    legs |= {"IsResettable": resets is not None, "FlatIndexIsResettable": resets != "EUR"}
    return (
        record("Zero", Id="zero", **zero),
        record("FX", Id="fx", **fx, AdvanceCalendar="TARGET,US", SpotRelative=True),
        record("CrossCurrencyBasis", Id="basis", **days, **legs),
    )


def payment(day):
    amounts = element("CashflowData", element("Cashflow", element("Amount", 1_000_000, date=day)))
    leg = record("LegData", amounts, LegType="Cashflow", Payer=False, Currency="EUR")
    envelope = record("Envelope", CounterParty="A", NettingSetId="A")
    return element("Trade", fields(TradeType="Swap"), envelope, element("SwapData", leg), id=f"on {day}")


def write_setup(folder, resets):
    curves, quotes = curves_and_quotes()
    discounts = {"EUR": "Yield/EUR/EUR-IN-USD", "USD": "Yield/USD/USD"}
    today = {
        "DiscountingCurves": [element("DiscountingCurve", spec, currency=key) for key, spec in discounts.items()],
        "IndexForwardingCurves": [element("Index", f"Yield/{key}/{key}", name=name) for key, name in INDICES.items()],
        "FxSpots": [element("FxSpot", "FX/EUR/USD", pair="EURUSD")],
    }
    engine = fields(
        Model="DiscountedCashflows", ModelParameters="", Engine="DiscountingSwapEngine", EngineParameters=""
    )
    files = {
        "marketDataFile": "".join(f"{ASOF} {key} {value}\n" for key, value in quotes.items()),
        "fixingDataFile": "2026-03-16 EUR-ESTER 0.01\n",
        "curveConfigFile": element("CurveConfiguration", element("YieldCurves", *curves)),
        "conventionsFile": element("Conventions", *conventions(resets)),
        "marketConfigFile": element("TodaysMarket", *(element(k, *own, id="default") for k, own in today.items())),
        "pricingEnginesFile": element("PricingEngines", element("Product", engine, type="Swap")),
        "portfolioFile": element("Portfolio", *map(payment, PAYMENTS)),
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    setup = parameters(asofDate=ASOF, inputPath=".", outputPath="out", logFile="log.txt", logMask=7)
    setup += parameters(implyTodaysFixings="N", **{name: name for name in files})
    npv = element("Analytic", parameters(active="Y", baseCurrency="EUR", outputFileName="npv.csv"), type="npv")
    (folder / "ore.xml").write_text(element("ORE", fields(Setup=setup, Analytics=npv)))
    return folder / "ore.xml"


@pytest.mark.parametrize(
    ("resets", "ores"),
    [
        (None, [999_344.64, 975_320.65, 956_515.37]),
        ("USD", [999_344.64, 975_320.65, 956_515.37]),
        ("EUR", [999_344.64, 975_624.41, 960_234.97]),
    ],
    ids=["no resets", "the flat leg resets", "the leg with the spread resets"],
)
def test_payments_are_discounted_as_in_ore(tmp_path, resets, ores):
    imported(write_setup(tmp_path, resets))
    assert priced(tmp_path)["prices"]["price"][:3].tolist() == pytest.approx(ores, abs=0.02)
