"""A random market of one currency, as the parts of ORE's files. The quotes are made up."""

import math
from collections import defaultdict
from datetime import timedelta

from tests.readers.ore_setups.xml import element, fields, listed, record

# The calendar, the overnight index, its day count, and the term indices with the shortest first.
CURRENCIES = {
    "EUR": ("TARGET", "EUR-ESTER", "A360", ("EUR-EURIBOR-3M", "EUR-EURIBOR-6M")),
    "USD": ("US-SOFR", "USD-SOFR", "A360", ()),
    "GBP": ("UK", "GBP-SONIA", "A365", ()),
    "CHF": ("CH", "CHF-SARON", "A360", ()),
    "JPY": ("JP", "JPY-TONAR", "A365", ()),
}
YEARS = (2, 3, 5, 7, 10, 15, 20, 30, 40)
SCHEMES = (("Discount", "LogLinear"), ("Discount", "LogLinear"), ("Zero", "Linear"))
SWAP_RATES = (2, 10)


class Market:
    """`parts` has the XML and the lines of each section of the set-up."""

    def __init__(self, random, currency, asof):
        self.random, self.currency, self.asof, self.parts = random, currency, asof, defaultdict(list)
        self.calendar, self.overnight, self.day_count, self.terms = CURRENCIES[currency]
        self.level, self.slope = random.uniform(-0.004, 0.045), random.uniform(-0.006, 0.015)
        self.index = self.terms[-1] if self.terms else self.overnight
        self.indices = [self.overnight, *self.terms, *["USD-FedFunds"] * (currency == "USD")]
        self.parts["DiscountingCurves"].append(
            element("DiscountingCurve", self._spec(self.overnight), currency=currency)
        )
        for index in self.indices:
            self._curve(index, self._term_segments(index) if index in self.terms else self._ois_segments(index))
            self._fixings(index)
        self._vols()
        self._credit()

    def rate(self, years, spread=0.0):
        return round(self.level + spread + self.slope * (1 - math.exp(-years / 6)) + self.random.uniform(0, 1e-4), 7)

    def _spec(self, index):
        return f"Yield/{self.currency}/curve-{index}"

    def _convention(self, tag, **values):
        name = f"{self.currency}-{len(self.parts['Conventions'])}"
        self.parts["Conventions"].append(record(tag, Id=name, **values))
        return name

    def _segment(self, kind, quotes, convention, tag="Simple", **more):
        self.parts["quotes"] += [f"{self.asof} {key} {value}\n" for key, value in quotes.items()]
        return element(tag, fields(Type=kind), listed("Quotes", quotes), fields(Conventions=convention, **more))

    def _ois_segments(self, index):
        pick, spread = self.random.choice, 1e-4 * self.indices.index(index)
        convention = self._convention(
            "OIS",
            SpotLag=pick([0, 1, 2]),
            Index=index,
            FixedDayCounter=self.day_count,
            PaymentLag=pick([0, 1, 2]),
            EOM=pick([True, False]),
            FixedFrequency=pick(["Annual", "Annual", "Semiannual"]),
            FixedConvention=pick(["Following", "Following", "MF"]),
            FixedPaymentConvention="Following",
            Rule="Backward",
        )
        if index == self.index:
            self._swaps = convention
        tenors = {"1W": 0.02, "1M": 0.08, "3M": 0.25, "6M": 0.5, "1Y": 1, "18M": 1.5} | {f"{n}Y": n for n in YEARS}
        start = f"IR_SWAP/RATE/{self.currency}/{index}/2D/1D"
        return [self._segment("OIS", {f"{start}/{k}": self.rate(n, spread) for k, n in tenors.items()}, convention)]

    def _term_segments(self, index):
        pick, term, currency = self.random.choice, index[-2:], self.currency
        months, spread = int(term[0]), 6e-4 * int(term[0]) / 3
        deposit = self._convention("Deposit", IndexBased=True, Index=index[:-3])
        segments = [self._segment("Deposit", {f"MM/RATE/{currency}/2D/{term}": self.rate(0.2, spread)}, deposit)]
        if term == "3M" and pick([True, False]):
            days = (self.asof + timedelta(days=92 * n) for n in (1, 2, 3, 4))
            quotes = {
                f"MM_FUTURE/PRICE/{currency}/{day:%Y-%m}/FEI/3M": 100 - 100 * self.rate(1, spread) for day in days
            }
            segments.append(self._segment("Future", quotes, self._convention("Future", Index=index)))
        else:
            quotes = {f"FRA/RATE/{currency}/{n}M/{term}": self.rate((n + months) / 12, spread) for n in (2, 6, 12)}
            segments.append(self._segment("FRA", quotes, self._convention("FRA", Index=index)))
        frequency, day_count = pick(["Annual", "Semiannual"]), pick(["30/360", "30E/360", "A360", "A365"])
        fixed = {"FixedFrequency": frequency, "FixedConvention": "MF", "FixedDayCounter": day_count}
        self._swaps = self._convention("Swap", FixedCalendar=self.calendar, **fixed, Index=index)
        kind = "Swap" if term == "3M" else pick(["Swap", "Tenor Basis Swap", "Tenor Basis Two Swaps"])
        if kind == "Swap":
            quotes = {f"IR_SWAP/RATE/{currency}/2D/{term}/{n}Y": self.rate(n, spread) for n in YEARS}
            return [*segments, self._segment(kind, quotes, self._swaps)]
        short = self.terms[0]
        if kind == "Tenor Basis Swap":
            basis = self._convention("TenorBasisSwap", PayIndex=index, ReceiveIndex=short, SpreadOnRec=True)
        else:
            legs = {side + key: value for side in ("Long", "Short") for key, value in fixed.items()}
            basis = self._convention(
                "TenorBasisTwoSwap", Calendar=self.calendar, **legs, LongIndex=index, ShortIndex=short
            )
        quotes = {f"BASIS_SWAP/BASIS_SPREAD/6M/3M/{currency}/{n}Y": round(7e-4 - 1e-5 * n, 7) for n in YEARS}
        return [*segments, self._segment(kind, quotes, basis, "TenorBasis", ProjectionCurveReceive=f"curve-{short}")]

    def _curve(self, index, segments):
        variable, method = self.random.choice(SCHEMES)
        head = fields(CurveId=f"curve-{index}", CurveDescription="", Currency=self.currency)
        tail = fields(InterpolationVariable=variable, InterpolationMethod=method, YieldCurveDayCounter="A365")
        discount = fields(DiscountCurve=f"curve-{self.overnight}")
        self.parts["YieldCurves"].append(element("YieldCurve", head, discount, element("Segments", *segments), tail))
        self.parts["IndexForwardingCurves"].append(element("Index", self._spec(index), name=index))

    def _fixings(self, index):
        """ORE passes over those of holidays."""
        days = (self.asof - timedelta(days=n) for n in range(1, 420))
        self.parts["fixings"] += [f"{day} {index} {self.rate(day.day / 10)}\n" for day in days if day.weekday() < 5]

    def _vols(self):
        """One normal vol, so that the interpolation of vols plays no part."""
        currency, vol, grid = self.currency, round(self.random.uniform(0.004, 0.011), 5), ("1Y", "5Y", "30Y")
        for years in (1, *SWAP_RATES, 30):
            name = f"{currency}-CMS-{years}Y"
            self.parts["Conventions"].append(record("SwapIndex", Id=name, Conventions=self._swaps))
            self.parts["SwapIndexCurves"].append(element("SwapIndex", fields(Discounting=self.overnight), name=name))
            self._fixings(name) if years in SWAP_RATES else None
        self.parts["quotes"] += [
            f"{self.asof} SWAPTION/RATE_NVOL/{currency}/{a}/{b}/ATM {vol}\n" for a in grid for b in grid
        ]
        shared = {"VolatilityType": "Normal", "Extrapolation": "Flat", "DayCounter": "A365", "Calendar": self.calendar}
        shared |= {"BusinessDayConvention": "Following", "CurveId": currency, "CurveDescription": ""}
        tenors = {"OptionTenors": ",".join(grid), "SwapTenors": ",".join(grid)}
        bases = {"ShortSwapIndexBase": f"{currency}-CMS-1Y", "SwapIndexBase": f"{currency}-CMS-30Y"}
        self.parts["swaption curves"].append(record("SwaptionVolatility", **shared, Dimension="ATM", **tenors, **bases))
        spec = f"SwaptionVolatility/{currency}/{currency}"
        self.parts["SwaptionVolatilities"].append(element("SwaptionVolatility", spec, key=currency))
        if self.terms:
            strikes = [round(self.level + gap, 4) for gap in (-0.004, 0.001, 0.006)]  # ORE strips far ones badly
            keys = (f"CAPFLOOR/RATE_NVOL/{currency}/{end}/6M/0/0/{strike}" for end in grid for strike in strikes)
            self.parts["quotes"] += [f"{self.asof} {key} {vol}\n" for key in keys]
            axes = {"Tenors": ",".join(grid), "Strikes": ",".join(map(str, strikes)), "IncludeAtm": False}
            curves = {"Index": self.index, "DiscountCurve": self._spec(self.overnight)}
            self.parts["cap curves"].append(record("CapFloorVolatility", **shared, **axes, **curves))
            spec = f"CapFloorVolatility/{currency}/{currency}"
            self.parts["CapFloorVolatilities"].append(element("CapFloorVolatility", spec, key=currency))

    def _credit(self):
        currency, recovery = self.currency, f"RECOVERY_RATE/RATE/ISSUER/SR/{self.currency}"
        rates = {f"HAZARD_RATE/RATE/ISSUER/SR/{currency}/{n}Y": self.random.uniform(0.002, 0.03) for n in (1, 5, 30)}
        self.parts["quotes"] += [f"{self.asof} {key} {rate:.5f}\n" for key, rate in (rates | {recovery: 0.4}).items()]
        rolls = {"Frequency": "Quarterly", "PaymentConvention": "F", "Rule": "TwentiethIMM", "DayCounter": "A360"}
        flags = {"SettlesAccrual": True, "PaysAtDefaultTime": True}
        convention = self._convention("CDS", SettlementDays=0, Calendar="WeekendsOnly", **rolls, **flags)
        head = {"CurveId": f"issuer-{currency}", "CurveDescription": "", "Currency": currency, "Type": "HazardRate"}
        terms = {
            "DayCounter": self.random.choice(["A360", "A365"]),
            "RecoveryRate": recovery,
            "Conventions": convention,
        }
        self.parts["default curves"].append(record("DefaultCurve", listed("Quotes", rates), **head, **terms))
        spec = f"Default/{currency}/issuer-{currency}"
        self.parts["DefaultCurves"].append(element("DefaultCurve", spec, name=f"issuer-{currency}"))
