"""Random set-ups of ORE's, by seed.

`python -m tests.readers.ore_setups` prices them with ORE's wheel, from the `benchmark` extra, and stores the values.
"""

from datetime import date, timedelta
from pathlib import Path
from random import Random

from tests.readers.ore_setups.markets import CURRENCIES, Market
from tests.readers.ore_setups.trades import Trades
from tests.readers.ore_setups.xml import element, fields, parameters

SEEDS = range(24)
VALUES = Path(__file__).parents[2] / "fixtures/ore/setup-npvs.csv"
_TODAY = ("DiscountingCurves", "IndexForwardingCurves", "SwapIndexCurves", "DefaultCurves")
_TODAY += ("SwaptionVolatilities", "CapFloorVolatilities")
_CONFIGS = {
    "YieldCurves": "YieldCurves",
    "DefaultCurves": "default curves",
    "SwaptionVolatilities": "swaption curves",
    "CapFloorVolatilities": "cap curves",
}
_BOUNDS = {
    f"{end}RateBound{kind}": bound for end, bound in (("Lower", -2), ("Upper", 2)) for kind in ("Normal", "LogNormal")
}


def _engines(random):
    model = parameters(Calibration="None", CalibrationStrategy="None", ShiftHorizon=0.5, Tolerance=1e-4)
    form, reversion, vol = random.choice([("HullWhite", 0, 0.01), ("HullWhite", 0.04, 0.007), ("Hagan", 0.8, 0.01)])
    model += parameters(Reversion=reversion, ReversionType=form, Volatility=vol, VolatilityType=form)
    steps = parameters(Scheme="Douglas", StateGridPoints=600, TimeStepsPerYear=100, MesherEpsilon=1e-6)
    grid = ("LGM", "Grid", model, parameters(sx=6, sy=6, nx=30, ny=30))
    products = {
        "Swap": ("DiscountedCashflows", "DiscountingSwapEngine", "", ""),
        "Bond": ("DiscountedCashflows", "DiscountingRiskyBondEngine", "", parameters(TimestepPeriod="6M")),
        "CallableBond": ("LGM", "FD", model + parameters(ReferenceCalibrationGrid="400,3M"), steps),
        "CapFloor": ("IborCapModel", "IborCapEngine", "", ""),
        "CapFlooredIborLeg": ("BlackOrBachelier", "BlackIborCouponPricer", "", ""),
        "CMS": ("LinearTSR", "LinearTSRPricer", "", parameters(MeanReversion=0, Policy="RateBound", **_BOUNDS)),
        **{
            f"{style}Swaption{ending}": engine
            for style, engine in (
                ("European", ("BlackBachelier", "BlackBachelierSwaptionEngine", "", "")),
                ("Bermudan", grid),
            )
            for ending in ("", "_NonStandard")
        },
    }
    return "".join(
        element("Product", fields(Model=name, ModelParameters=own, Engine=engine, EngineParameters=more), type=product)
        for product, (name, engine, own, more) in products.items()
    )


def _asof(random):
    """A Wednesday or a month's last weekday, in a month in which no market of ours has a holiday then."""
    day = date(random.randint(2023, 2026), random.choice([6, 10]), 30)
    day -= timedelta(days=max(day.weekday() - 4, 0))
    return random.choice([day, day - timedelta(days=21 + (day.weekday() - 2) % 7)])


def write_setup(seed, folder):
    """Returns the path of its ore.xml."""
    random = Random(seed)
    asof, currencies = _asof(random), ["EUR"] * (seed % 3 > 0) + random.sample(list(CURRENCIES)[1:], 1 + seed % 2)
    markets = [Market(random, currency, asof) for currency in currencies]

    def joined(part):
        return "".join(text for market in markets for text in market.parts[part])

    pairs = [base + currencies[0] for base in currencies[1:]]
    spots = "".join(element("FxSpot", f"FX/{pair[:3]}/{pair[3:]}", pair=pair) for pair in pairs)
    today = [element(tag, joined(tag), id="default") for tag in _TODAY] + [element("FxSpots", spots, id="default")]
    rates = "".join(f"{asof} FX/RATE/{pair[:3]}/{pair[3:]} {random.uniform(0.5, 1.5):.4f}\n" for pair in pairs)
    files = {
        "marketDataFile": ("market.txt", joined("quotes") + rates),
        "fixingDataFile": ("fixings.txt", joined("fixings")),
        "curveConfigFile": (
            "curves.xml",
            element("CurveConfiguration", *(element(t, joined(p)) for t, p in _CONFIGS.items())),
        ),
        "conventionsFile": ("conventions.xml", element("Conventions", joined("Conventions"))),
        "marketConfigFile": ("today.xml", element("TodaysMarket", *today)),
        "pricingEnginesFile": ("engines.xml", element("PricingEngines", _engines(random))),
        "portfolioFile": ("book.xml", element("Portfolio", *(text for each in markets for text in Trades(each).all()))),
    }
    for name, text in files.values():
        (folder / name).write_text(text)
    setup = parameters(asofDate=asof, inputPath=".", outputPath="out", logFile="log.txt", logMask=7)
    setup += parameters(implyTodaysFixings="N", **{key: name for key, (name, _) in files.items()})
    npv = element("Analytic", parameters(active="Y", baseCurrency=currencies[0], outputFileName="npv.csv"), type="npv")
    (folder / "ore.xml").write_text(element("ORE", fields(Setup=setup, Analytics=npv)))
    return folder / "ore.xml"
