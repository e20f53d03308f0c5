"""Random trades on a random market, one of each kind that it can price."""

from datetime import timedelta

from lmmtool.dates.calendar import add_months
from tests.readers.ore_setups.xml import element, fields, listed, record

NOTIONAL = 10_000_000


class Trades:
    def __init__(self, market):
        self.market, self.random, self.pick = market, market.random, market.random.choice

    def _dates(self, earliest=-300, latest=700, most=25):
        start = self.market.asof + timedelta(days=self.random.randint(earliest, latest))
        return start, add_months(start, 12 * self.random.randint(2, most))

    def _schedule(self, dates, tenor, rule="Backward", calendar=None):
        rolls = {"Calendar": calendar or self.market.calendar, "Convention": "MF", "TermConvention": "MF"}
        return element(
            "ScheduleData", record("Rules", StartDate=dates[0], EndDate=dates[1], Tenor=tenor, **rolls, Rule=rule)
        )

    def _leg(self, kind, payer, schedule, data, day_count=None, more=""):
        head = fields(LegType=kind, Payer=payer, Currency=self.market.currency) + listed("Notionals", [NOTIONAL])
        terms = fields(DayCounter=day_count or self.market.day_count, PaymentConvention="MF")
        return element("LegData", head, more, terms, schedule, element(f"{kind}LegData", data))

    def _strike(self):
        return round(self.market.rate(8) + self.random.uniform(-0.015, 0.015), 5)

    def _fixed(self, payer, dates, day_count=None, more="", tenor="1Y"):
        day_count = day_count or self.pick(["30/360", "A360", "A365", "ACT/ACT", "30E/360"])
        rates = listed("Rates", [self._strike()])
        return self._leg("Fixed", payer, self._schedule(dates, tenor), rates, day_count, more)

    def _floating(self, payer, dates, index=None, tenor=None, rule="Backward", more="", inner="", **terms):
        index = index or self.market.index
        tenor = tenor or (index[-2:] if index in self.market.terms else self.pick(["3M", "1Y"]))
        data = fields(Index=index, **terms) + listed("Spreads", [self.pick([0, 0.002, -0.001])]) + inner
        schedule = self._schedule(dates, tenor, rule, "US-FED" if "Fed" in index else None)
        return self._leg("Floating", payer, schedule, data, more=more)

    def swap(self):
        (start, end), payer = self._dates(), self.pick([True, False])
        dates = start, end + timedelta(days=self.pick([0, 40, 130]))
        repaid = record("AmortizationData", Type="RelativeToPreviousNotional", Value=0.04, Frequency="1Y")
        more = self.pick(["", element("Amortizations", repaid), fields(PaymentLag=2)])
        index, rule = self.pick(self.market.indices), self.pick(["Forward", "Backward"])
        return "Swap", self._fixed(payer, dates, more=more) + self._floating(not payer, dates, index, None, rule, more)

    def overnight_swap(self):
        variants = [
            {"FixingDays": 2},
            {"RateCutoff": 2},
            {"IsAveraged": True},
            {"Lookback": "2D"},
            {"IncludeSpread": True},
        ]
        dates = self._dates()
        return "Swap", self._fixed(True, dates) + self._floating(
            False, dates, self.market.overnight, **self.pick(variants)
        )

    def basis_swap(self):
        dates, (one, other) = self._dates(), self.random.sample(self.market.indices, 2)
        return "Swap", self._floating(True, dates, one) + self._floating(False, dates, other)

    def sub_periods(self):
        (start, end), how = (
            self._dates(most=8),
            {key: self.pick([True, False]) for key in ("IsAveraged", "IncludeSpread")},
        )
        how["inner"] = listed("Gearings", [1.5]) * (how["IsAveraged"] or not how["IncludeSpread"])
        tenor, rule = self.pick([("6M", "Backward"), ("1Y", "Backward"), ("3M", "Zero")])
        if rule == "Zero":  # ORE counts resets from the adjusted end, so both ends are business days
            ends = (start.replace(day=day) for day in range(5, 24))
            start = next(day for day in ends if max(day.weekday(), add_months(day, 18).weekday()) < 4)
        dates = start, add_months(start, 18) if rule == "Zero" else end
        return "Swap", self._floating(False, dates, self.market.terms[0], tenor, rule, HasSubPeriods=True, **how)

    def interpolated_stub(self):
        start, end = self._dates(10)
        stub = record("FrontStubInterpolation", ShortIndex=self.market.terms[0], LongIndex=self.market.terms[1])
        return "Swap", self._floating(False, (start, end + timedelta(days=self.random.randint(105, 165))), inner=stub)

    def own_fixings(self):
        days = (self.market.asof - timedelta(days=n) for n in range(200))
        rates = (element("Fixing", 0.06, fixingDate=day) for day in days if day.weekday() < 5)
        return "Swap", self._floating(False, self._dates(latest=-30), inner=element("HistoricalFixings", *rates))

    def in_arrears(self):
        return "Swap", self._floating(False, self._dates(most=5), IsInArrears=True)

    def fra(self):
        start = self._dates(40)[0].replace(day=self.random.randint(5, 12))
        start += timedelta(days=(2 - start.weekday()) % 7)  # a Wednesday that is no holiday
        terms = {
            "Currency": self.market.currency,
            "Index": self.market.index,
            "LongShort": self.pick(["Long", "Short"]),
        }
        dates = fields(StartDate=start, EndDate=add_months(start, 6))
        return "ForwardRateAgreement", dates + fields(**terms, Strike=self._strike(), Notional=NOTIONAL)

    def cap(self):
        leg = self._floating(False, self._dates(most=12))
        strikes = self.pick(
            [listed("Caps", [self._strike()]) + "<Floors/>", "<Caps/>" + listed("Floors", [self._strike()])]
        )
        return "CapFloor", fields(LongShort=self.pick(["Long", "Short"])) + leg + strikes

    def _swaption(self, style, most):
        dates, payer = self._dates(200, 1500, most), self.pick([True, False])
        years = range(1 if style == "European" else dates[1].year - dates[0].year)
        exercises = listed("ExerciseDates", [add_months(dates[0], 12 * n) - timedelta(days=7) for n in years])
        option = record(
            "OptionData", exercises, LongShort=self.pick(["Long", "Short"]), Style=style, Settlement="Physical"
        )
        fixed = self._fixed(payer, dates, self.market.day_count)
        return "Swaption", option + fixed + self._floating(not payer, dates).replace("0.002<", "0<").replace(
            "-0.001<", "0<"
        )

    def european(self):
        return self._swaption("European", 15)

    def bermudan(self):
        return self._swaption("Bermudan", 10)

    def _swap_rate(self):
        index = fields(Index=f"{self.market.currency}-CMS-{self.pick([2, 10])}Y", IsInArrears=self.pick([True, False]))
        return index + fields(FixingDays=2) + listed("Gearings", [self.pick([1, 0.8])]) + listed("Spreads", [0.001])

    def cms(self):
        """Short, since ORE's convexity is from another approximation."""
        limit = self.pick(["", listed("Caps", [self._strike()]), listed("Floors", [self._strike()])])
        return "Swap", self._leg(
            "CMS", False, self._schedule(self._dates(latest=0, most=2), "6M"), self._swap_rate() + limit
        )

    def digital_cms(self):
        side = self.pick(["Call", "Put"])
        digital = fields(**{f"{side}Position": self.pick(["Long", "Short"]), f"Is{side}ATMIncluded": False})
        digital += listed(f"{side}Strikes", [self._strike()], "Strike") + listed(f"{side}Payoffs", [0.005], "Payoff")
        schedule = self._schedule(self._dates(latest=0, most=2), "6M")
        return "Swap", self._leg("DigitalCMS", False, schedule, element("CMSLegData", self._swap_rate()) + digital)

    def _bond(self, leg, start, index, credit=None):
        curves = {"ReferenceCurveId": index, "CreditCurveId": credit, "Calendar": self.market.calendar}
        return fields(SecurityId="bond", **curves, SettlementDays=2, IssueDate=start, BondNotional=1) + leg

    def bond(self):
        dates, credit = self._dates(latest=-10), self.pick([None, f"issuer-{self.market.currency}"])
        fixed = self._fixed(False, dates, self.pick(["ActActISMA", "30/360"]), tenor=self.pick(["6M", "1Y"]))
        leg = self.pick([fixed, fixed, self._floating(False, dates)])
        return "Bond", self._bond(leg, dates[0], self.pick(self.market.indices), credit)

    def callable_bond(self):
        start = self._dates(-200, -10)[0].replace(day=12)
        leg = self._fixed(False, (start, add_months(start, 96)), "ActActISMA")
        days = (add_months(start, months) for months in (29, 41, 65))
        dates = listed("Dates", [day + timedelta(days=(2 - day.weekday()) % 7) for day in days])
        terms = listed("Styles", ["Bermudan"]) + listed("Prices", [1.02, 1.01, 1]) + listed("PriceTypes", ["Clean"])
        terms += listed("IncludeAccruals", ["true"]) + element("ScheduleData", element("Dates", dates))
        bond = element("BondData", self._bond(leg, start, self.market.overnight))
        return "CallableBond", bond + element(self.pick(["CallData", "PutData"]), terms)

    def all(self):
        kinds = [self.swap, self.swap, self.overnight_swap, self.european, self.bermudan, self.bond, self.callable_bond]
        kinds += [self.basis_swap] * (len(self.market.indices) > 1)
        if self.market.terms:
            kinds += [self.sub_periods, self.interpolated_stub, self.own_fixings, self.in_arrears, self.fra, self.cap]
            kinds += [self.cms, self.digital_cms]
        for n, make in enumerate(kinds):
            kind, data = make()
            envelope = record("Envelope", CounterParty="A", NettingSetId="A")
            name = f"{self.market.currency}_{make.__name__}_{n}"
            yield element("Trade", fields(TradeType=kind), envelope, element(f"{kind}Data", data), id=name)
