"""QuantLib's side of the benchmarks, which the tests also use as an oracle."""

import csv
import subprocess
from pathlib import Path

import QuantLib as ql

ROOT = Path(__file__).resolve().parents[1]
_TODAY = ql.Date(11, 3, 2015)
_DAYS, _CALENDAR = ql.SimpleDayCounter(), ql.NullCalendar()


def _rows(name: str) -> list[list[str]]:
    with open(ROOT / "market_data" / "2015-03-11" / name, newline="") as file:
        return list(csv.reader(file))[1:]


class Market2015:
    """The 2015 market with accruals of exactly one year, and the payer Bermudan that ends at `end`."""

    def __init__(self, end: int = 31, strike: float = 0.03) -> None:
        ql.Settings.instance().evaluationDate = _TODAY
        self.end, self.strike = end, strike
        self.dates = [_TODAY + ql.Period(year, ql.Years) for year in range(32)]
        curve = ql.DiscountCurve(self.dates, [1.0, *(float(row[1]) for row in _rows("discount_factors.csv"))], _DAYS)
        curve.enableExtrapolation()
        self.curve = ql.YieldTermStructureHandle(curve)
        self.index = ql.IborIndex(
            "annual", ql.Period("1Y"), 0, ql.EURCurrency(), _CALENDAR, ql.Unadjusted, False, _DAYS, self.curve
        )
        self.vols = [float(row[end - year]) / 100 for year, row in enumerate(_rows("swaption_atm.csv")[: end - 1], 1)]

    def bermudan(self, engine: ql.PricingEngine) -> float:
        schedule = ql.Schedule(self.dates[1 : self.end + 1])
        swap = ql.VanillaSwap(ql.Swap.Payer, 1.0, schedule, self.strike, _DAYS, schedule, self.index, 0.0, _DAYS)
        swaption = ql.Swaption(swap, ql.BermudanExercise(self.dates[1 : self.end]))
        swaption.setPricingEngine(engine)
        return float(swaption.NPV())

    def markov_functional(self, grid: int, deviations: float, hermite: int, engine_points: int) -> float:
        """Calibrated to the ATM co-terminals, with mean reversion 5%."""
        expiries = [ql.Period(year, ql.Years) for year in range(1, self.end)]
        matrix = ql.Matrix([[vol, vol] for vol in self.vols])
        vols = ql.SwaptionVolatilityMatrix(
            _CALENDAR, ql.Unadjusted, expiries, [ql.Period("1Y"), ql.Period("40Y")], matrix, _DAYS
        )
        swaps = ql.SwapIndex(
            "annual", ql.Period("1Y"), 0, ql.EURCurrency(), _CALENDAR, ql.Period("1Y"), ql.Unadjusted, _DAYS, self.index
        )
        settings = ql.MarkovFunctionalSettings(grid, deviations, hermite, 1e-5, 1e-7, 0.0, 10.0, 0)
        model = ql.MarkovFunctional(
            self.curve,
            0.05,
            [],
            [0.01],
            ql.SwaptionVolatilityStructureHandle(vols),
            self.dates[1 : self.end],
            expiries[::-1],
            swaps,
            settings,
        )
        return self.bermudan(ql.Gaussian1dSwaptionEngine(model, engine_points, deviations, True, False))

    def gsr(self, points: int) -> float:
        """Hull-White with mean reversion 5%, its vol bootstrapped to the ATM co-terminals."""
        sigmas = [ql.QuoteHandle(ql.SimpleQuote(0.008)) for _ in self.vols]
        model = ql.Gsr(
            self.curve, self.dates[1 : self.end - 1], sigmas, [ql.QuoteHandle(ql.SimpleQuote(0.05))], float(self.end)
        )
        engine = ql.Gaussian1dSwaptionEngine(model, points, 7.0, True, False)
        # The helpers count time as ACT/365, so the vols are rescaled to keep their variances.
        vols = [vol * (365 * year / (self.dates[year] - _TODAY)) ** 0.5 for year, vol in enumerate(self.vols, 1)]
        helpers = [
            ql.SwaptionHelper(
                self.dates[year],
                self.dates[self.end],
                ql.QuoteHandle(ql.SimpleQuote(vol)),
                self.index,
                ql.Period("1Y"),
                _DAYS,
                _DAYS,
                self.curve,
            )
            for year, vol in enumerate(vols, 1)
        ]
        for helper in helpers:
            helper.setPricingEngine(engine)
        model.calibrateVolatilitiesIterative(
            helpers, ql.LevenbergMarquardt(), ql.EndCriteria(100, 10, 1e-8, 1e-8, 1e-8)
        )
        return self.bermudan(engine)


def market_models(work: str, factors: int, paths: int, training: int = 0) -> tuple[float, float] | None:
    """Seconds and result from the C++ driver; None if it cannot be built here."""
    source, program = ROOT / "benchmarks" / "market_models.cpp", ROOT / "build" / "market_models"
    if not program.exists() or program.stat().st_mtime < source.stat().st_mtime:
        program.parent.mkdir(exist_ok=True)
        try:
            subprocess.run(
                ["g++", "-O3", "-march=native", source, "-o", program, "-lQuantLib"], check=True, capture_output=True
            )
        except (OSError, subprocess.CalledProcessError):
            return None
    printed = subprocess.run(
        [program, work, str(factors), str(paths), str(training)], check=True, capture_output=True, text=True
    )
    seconds, result = map(float, printed.stdout.split())
    return seconds, result
