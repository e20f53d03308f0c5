"""The Open Source Risk Engine's side: the same Bermudans and quotes, on one core."""

import csv
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from benchmarks.bermudans import MARKET, MEAN_REVERSION, NOTIONAL, QUARTERS, TODAY, VOLATILITY, Bermudan

Tree = dict[str, Any]  # a list repeats its tag; a key that starts with @ is an attribute, and "" is the text
_SWAP_INDICES = ("USD-CMS-1Y", "USD-CMS-30Y")
_BUMP = {"ShiftType": "Absolute", "ShiftSize": 0.0001, "ShiftScheme": "Forward"}
# In a process of its own: ORE's wheel and QuantLib's share the names of their classes, and crash side by side.
_TIMED = """
import sys, time, ORE
parameters = ORE.Parameters()
parameters.fromFile(sys.argv[1])
start = time.perf_counter()
ORE.OREApp(parameters, False).run()
print(time.perf_counter() - start)
"""


class Outcome(NamedTuple):
    seconds: float
    prices: dict[str, float]
    exposures: tuple[float, ...] = ()  # the expected positive ones, from today


def is_installed() -> bool:
    return find_spec("ORE") is not None


def _element(tag: str, content: Any) -> ElementTree.Element:
    element = ElementTree.Element(tag)
    for key, value in (content if isinstance(content, dict) else {"": content}).items():
        if not key:
            element.text = str(value).lower() if isinstance(value, bool) else str(value)
        elif key.startswith("@"):
            element.set(key[1:], value)
        else:
            element.extend(_element(key, each) for each in (value if isinstance(value, list) else [value]))
    return element


def _parameters(**values: Any) -> Tree:
    return {"Parameter": [{"@name": name, "": value} for name, value in values.items()]}


def _trade(trade: Bermudan) -> Tree:
    rules = {"StartDate": trade.start, "EndDate": trade.end, "Tenor": "1Y", "Calendar": "US-SOFR"}
    rules |= {"Convention": "MF", "TermConvention": "MF", "Rule": "Backward"}
    leg: Tree = {"Currency": "USD", "Notionals": {"Notional": NOTIONAL}, "DayCounter": "A360"}
    leg |= {"PaymentConvention": "MF", "PaymentLag": 2, "PaymentCalendar": "US-SOFR", "ScheduleData": {"Rules": rules}}
    fixed = {"LegType": "Fixed", "Payer": trade.payer, "FixedLegData": {"Rates": {"Rate": trade.strike}}}
    index = {"Index": "USD-SOFR", "FixingDays": 0, "Spreads": {"Spread": 0}}
    floating = {"LegType": "Floating", "Payer": not trade.payer, "FloatingLegData": index}
    option: Tree = {"LongShort": "Long", "OptionType": "Call", "Style": "Bermudan", "Settlement": "Physical"}
    option |= {"PayOffAtExpiry": False, "ExerciseDates": {"ExerciseDate": trade.exercises}}
    return {
        "@id": trade.name,
        "TradeType": "Swaption",
        "Envelope": {"CounterParty": "A", "NettingSetId": "A", "AdditionalFields": {}},
        "SwaptionData": {"OptionData": option, "LegData": [leg | fixed, leg | floating]},
    }


def _engines(is_calibrated: bool) -> Tree:
    def product(kind: str, model: str, engine: str, settings: Tree, grid: Tree) -> Tree:
        return {"@type": kind, "Model": model, "ModelParameters": settings, "Engine": engine, "EngineParameters": grid}

    lgm = _parameters(
        Calibration="Bootstrap" if is_calibrated else "None",
        CalibrationStrategy="CoterminalDealStrike" if is_calibrated else "None",
        Reversion=MEAN_REVERSION,
        ReversionType="HullWhite",
        Volatility=VOLATILITY,
        VolatilityType="HullWhite",
        ShiftHorizon=0.5,
        Tolerance=0.01,
        ReferenceCalibrationGrid="400,3M",
        ExerciseTimeStepsPerYear=24,
    )
    return {
        "Product": [
            product("Swap", "DiscountedCashflows", "DiscountingSwapEngine", {}, {}),
            product("EuropeanSwaption", "BlackBachelier", "BlackBachelierSwaptionEngine", {}, {}),
            product("BermudanSwaption", "LGM", "Grid", lgm, _parameters(sx=5, nx=30, sy=5, ny=30)),
        ]
    }


def _regression_engines(paths: int) -> Tree:
    sequence, models = "SobolBrownianBridge", {"Swap": "CrossAssetModel", "BermudanSwaption": "LGM"}
    training = {
        "Sequence": sequence,
        "Seed": 42,
        "Samples": paths,
        "BasisFunction": "Monomial",
        "BasisFunctionOrder": 6,
    }
    settings = {f"Training.{key}": value for key, value in training.items()}
    settings |= {"Pricing.Sequence": sequence, "Pricing.Seed": 17, "Pricing.Samples": 0, "MinObsDate": True}
    settings |= {"BrownianBridgeOrdering": "Steps", "SobolDirectionIntegers": "JoeKuoD7"}
    engine = {
        "ModelParameters": {},
        "Engine": "AMC",
        "EngineParameters": _parameters(**settings, RegressionOnExerciseOnly=False),
    }
    return {"Product": [{"@type": kind, "Model": model} | engine for kind, model in models.items()]}


def _exposure_model(paths: int) -> Tree:
    """Hull-White with a given vol, at each quarter."""
    given = {"Calibrate": "N", "ParamType": "Constant", "TimeGrid": ""}
    lgm: Tree = {"@ccy": "default", "CalibrationType": "None"}
    lgm |= {"Volatility": given | {"VolatilityType": "HullWhite", "InitialValue": VOLATILITY}}
    lgm |= {"Reversion": given | {"ReversionType": "HullWhite", "InitialValue": MEAN_REVERSION}}
    lgm |= {"CalibrationSwaptions": {"Expiries": "1Y", "Terms": "9Y", "Strikes": ""}}
    lgm |= {"ParameterTransformation": {"ShiftHorizon": 10.0, "Scaling": 1.0}}
    model: Tree = {"DomesticCcy": "USD", "Currencies": {"Currency": "USD"}, "BootstrapTolerance": 1e-4}
    model |= {"InterestRateModels": {"LGM": lgm}, "ForeignExchangeModels": {}, "InstantaneousCorrelations": {}}
    steps: Tree = {"Discretization": "Exact", "Grid": f"{QUARTERS},3M", "Calendar": "US-SOFR", "DayCounter": "A365F"}
    steps |= {"Sequence": "SobolBrownianBridge", "Scenario": "Simple", "Seed": 42, "Samples": paths}
    return {"Parameters": steps, "CrossAssetModel": model}


def _exposure_analytics() -> list[Tree]:
    paths = _parameters(
        active="Y",
        amc="Y",
        amcTradeTypes="Swaption",
        simulationConfigFile="Simulation.xml",
        pricingEnginesFile="PricingEngines.xml",
        amcPricingEnginesFile="RegressionEngines.xml",
        baseCurrency="USD",
    )
    profile = _parameters(
        active="Y",
        csaFile="NettingSetDefinitions.xml",
        baseCurrency="USD",
        exposureProfiles="Y",
        exposureProfilesByTrade="N",
        quantile=0.95,
        calculationType="Symmetric",
        allocationMethod="None",
        marginalAllocationLimit=1.0,
        exerciseNextBreak="N",
        cva="N",
    )
    return [{"@type": "simulation"} | paths, {"@type": "xva"} | profile]


def _rows(name: str) -> list[list[str]]:
    return list(csv.reader(line for line in (MARKET / name).read_text().splitlines() if not line.startswith("#")))


class _Market:
    """The curve's swaps and the ATM matrix. The overnight deposit is left out: no trade here starts within a month."""

    def __init__(self) -> None:
        swaps = {row[2]: float(row[3].rstrip("%")) / 100 for row in _rows("curve.csv") if row[1] == "ois"}
        (_, *terms), *vols = _rows("swaptions.csv")
        self.rates = {f"IR_SWAP/RATE/USD/2D/1D/{tenor}": rate for tenor, rate in swaps.items()}
        self.quotes = self.rates | {
            f"SWAPTION/RATE_NVOL/USD/{expiry}/{term}/ATM": float(vol) / 1e4
            for expiry, *row in vols
            for term, vol in zip(terms, row)
        }
        self.pillars, self.expiries, self.terms = ",".join(swaps), ",".join(row[0] for row in vols), ",".join(terms)

    def conventions(self) -> Tree:
        ois: Tree = {"Id": "OIS", "SpotLag": 2, "Index": "USD-SOFR", "FixedDayCounter": "A360", "PaymentLag": 2}
        ois |= {"EOM": False, "FixedFrequency": "Annual", "FixedConvention": "MF", "FixedPaymentConvention": "MF"}
        indices = [{"Id": name, "Conventions": "OIS"} for name in _SWAP_INDICES]
        return {"OIS": ois | {"Rule": "Backward"}, "SwapIndex": indices}

    def curves(self) -> Tree:
        named: Tree = {"CurveId": "SOFR", "CurveDescription": ""}
        segment = {"Type": "OIS", "Quotes": {"Quote": list(self.rates)}, "Conventions": "OIS"}
        curve = named | {"Currency": "USD", "DiscountCurve": "SOFR", "Segments": {"Simple": segment}}
        curve |= {"InterpolationVariable": "Discount", "InterpolationMethod": "LogLinear"}
        vols = named | {"Dimension": "ATM", "VolatilityType": "Normal", "Extrapolation": "Flat", "DayCounter": "A365"}
        vols |= {"Calendar": "US-SOFR", "BusinessDayConvention": "MF", "OptionTenors": self.expiries}
        vols |= {"SwapTenors": self.terms, "ShortSwapIndexBase": _SWAP_INDICES[0], "SwapIndexBase": _SWAP_INDICES[1]}
        return {
            "YieldCurves": {"YieldCurve": curve | {"YieldCurveDayCounter": "A365", "Tolerance": 1e-12}},
            "SwaptionVolatilities": {"SwaptionVolatility": vols},
        }

    def today(self) -> Tree:
        sections = {
            "DiscountingCurves": {"DiscountingCurve": {"@currency": "USD", "": "Yield/USD/SOFR"}},
            "IndexForwardingCurves": {"Index": {"@name": "USD-SOFR", "": "Yield/USD/SOFR"}},
            "SwapIndexCurves": {"SwapIndex": [{"@name": name, "Discounting": "USD-SOFR"} for name in _SWAP_INDICES]},
            "SwaptionVolatilities": {"SwaptionVolatility": {"@currency": "USD", "": "SwaptionVolatility/USD/SOFR"}},
        }
        return {tag: {"@id": "default", **content} for tag, content in sections.items()}  # type: ignore[dict-item]

    def simulation(self, with_vols: bool) -> Tree:
        dollars = {"Currencies": {"Currency": "USD"}}
        vols = {"Simulate": with_vols, "ReactionToTimeDecay": "ForwardVariance", **dollars}
        curves = {"Tenors": self.pillars, "Interpolation": "LogLinear", "Extrapolation": "Y"}
        return {
            "Market": {
                "BaseCurrency": "USD",
                **dollars,
                "YieldCurves": {"Configuration": curves},
                "Indices": {"Index": "USD-SOFR"},
                "SwapIndices": {
                    "SwapIndex": [{"Name": name, "DiscountingIndex": "USD-SOFR"} for name in _SWAP_INDICES]
                },
                "SwaptionVolatilities": vols | {"Expiries": self.expiries, "Terms": self.terms},
                "AggregationScenarioDataCurrencies": dollars["Currencies"],
                "AggregationScenarioDataIndices": {"Index": "USD-SOFR"},
            }
        }

    def bumps(self) -> Tree:
        curve = _BUMP | {"ShiftTenors": self.pillars}
        vols = _BUMP | {"ShiftExpiries": self.expiries, "ShiftTerms": self.terms, "ShiftStrikes": ""}
        return {
            "DiscountCurves": {"DiscountCurve": curve | {"@ccy": "USD"}},
            "IndexCurves": {"IndexCurve": curve | {"@index": "USD-SOFR"}},
            "SwaptionVolatilities": {"SwaptionVolatility": vols | {"@ccy": "USD"}},
            "ComputeGamma": False,
            "UseSpreadedTermStructures": True,
        }


def _orders(folder: Path, with_risk: bool, with_exposure: bool) -> Tree:
    setup = _parameters(
        asofDate=TODAY,
        inputPath=folder,
        outputPath=folder,
        logFile="log.txt",
        logMask=7,
        marketDataFile="quotes.txt",
        fixingDataFile="fixings.txt",
        implyTodaysFixings="N",
        curveConfigFile="CurveConfiguration.xml",
        conventionsFile="Conventions.xml",
        marketConfigFile="TodaysMarket.xml",
        pricingEnginesFile="PricingEngines.xml",
        portfolioFile="Portfolio.xml",
        observationModel="Disable" if with_exposure else "None",
        nThreads=1,
    )
    prices = {"@type": "npv"} | _parameters(active="Y", baseCurrency="USD", outputFileName="npv.csv")
    risk = {"@type": "sensitivity"} | _parameters(
        active="Y",
        marketConfigFile="Simulation.xml",
        sensitivityConfigFile="SensitivityAnalysis.xml",
        pricingEnginesFile="PricingEngines.xml",
        scenarioOutputFile="scenario.csv",
        sensitivityOutputFile="sensitivity.csv",
        outputSensitivityThreshold=1e-6,
        recalibrateModels="Y",
    )
    markets = _parameters(lgmcalibration="default", pricing="default", sensitivity="default", simulation="default")
    analytics = [prices, *[risk] * with_risk, *_exposure_analytics() * with_exposure]
    return {"Setup": setup, "Markets": markets, "Analytics": {"Analytic": analytics}}


def run(book: list[Bermudan], with_risk: bool = False, exposure_paths: int = 0) -> Outcome:
    """The clock covers ORE's run alone: not its import, nor the writing of its inputs."""
    market = _Market()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for tag, tree in {
            "ORE": _orders(folder, with_risk, bool(exposure_paths)),
            "Portfolio": {"Trade": [_trade(trade) for trade in book]},
            "PricingEngines": _engines(is_calibrated=not exposure_paths),
            "RegressionEngines": _regression_engines(exposure_paths),
            "NettingSetDefinitions": {"NettingSet": {"NettingSetId": "A", "ActiveCSAFlag": False}},
            "Conventions": market.conventions(),
            "CurveConfiguration": market.curves(),
            "TodaysMarket": market.today(),
            "Simulation": market.simulation(not exposure_paths)
            | (_exposure_model(exposure_paths) if exposure_paths else {}),
            "SensitivityAnalysis": market.bumps(),
        }.items():
            ElementTree.ElementTree(_element(tag.replace("Regression", "Pricing"), tree)).write(folder / f"{tag}.xml")
        (folder / "quotes.txt").write_text("".join(f"{TODAY} {key} {value}\n" for key, value in market.quotes.items()))
        (folder / "fixings.txt").touch()
        program = [sys.executable, "-c", _TIMED, str(folder / "ORE.xml")]
        seconds = float(subprocess.run(program, check=True, capture_output=True, text=True).stdout.split()[-1])
        rows = csv.DictReader((folder / "npv.csv").read_text().splitlines())
        prices = {row["#TradeId"]: float(row["NPV"]) for row in rows if row["TradeType"] == "Swaption"}
        count = len((folder / "sensitivity.csv").read_text().splitlines()) - 1 if with_risk else 0
        log = (folder / "log.txt").read_text()
        if len(prices) != len(book) or (with_risk and count < len(book)) or "Error building trade" in log:
            raise RuntimeError(f"ORE left out trades:\n{log[-2000:]}")
        profile = (folder / "exposure_nettingset_A.csv").read_text().splitlines() if exposure_paths else []
    return Outcome(seconds, prices, tuple(float(row["EPE"]) for row in csv.DictReader(profile)))
