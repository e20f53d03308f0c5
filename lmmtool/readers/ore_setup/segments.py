"""A yield curve's segments as tables of quotes, each with the conventions of its instruments."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from itertools import groupby
from math import log
from typing import Any

from lmmtool.base.errors import InputError
from lmmtool.base.units import label
from lmmtool.dates.calendar import Calendar, accrual, add_months, day_of_month
from lmmtool.market.curves.futures import imm_date, month_period
from lmmtool.readers.ore import values
from lmmtool.readers.ore.schedules import advance, days_of
from lmmtool.readers.ore.tree import Element
from lmmtool.readers.ore_setup.files import SetUp
from lmmtool.readers.ore_setup.indices import calendar_of, convention_days, known, stated_conventions
from lmmtool.readers.ore_setup.pieces import (
    Piece,
    Quote,
    frequency,
    ignored,
    listed_quotes,
    log_growth,
    period_of,
    time_of,
    years_of,
)

_ROLLS = ("modified_following", "following", "preceding")
_WEEK = 7 / 365


@dataclass
class Segment:
    setup: SetUp
    data: Element
    name_of: Callable[[str], str]  # of a curve in our config, by ORE's id. Blank stands for the curve itself
    differences: list[str] = field(default_factory=list)

    def pieces(self) -> list[Piece]:
        readers = {
            "Deposit": self._deposits,
            "FRA": self._fras,
            "Future": self._futures,
            "OIS": self._ois,
            "Swap": self._swaps,
            "Average OIS": self._average_ois,
            "Tenor Basis Swap": self._basis,
            "Tenor Basis Two Swaps": self._basis,
            "Zero": self._zeros,
            "Discount": self._zeros,
        }
        if (kind := self.data.need("Type").text) not in readers:
            raise InputError(f"lmmtool builds no curve from a {kind} segment. Leave out what needs it.")
        if self.name_of(self.data.text_of("ProjectionCurve")) != self.name_of(""):
            raise InputError(
                f"its {kind} segment projects on another curve, which lmmtool cannot. Leave out what needs it."
            )
        if (choice := self.data.text_of("PillarChoice", "Last")) != "MaturityDate" and not choice.startswith("Last"):
            self.differences.append(f"its pillars are at the instruments' ends, and not as {choice} has them")
        pieces = readers[kind]()
        if terms := self.setup.conventions.get(self.data.text_of("Conventions")):
            self.differences += ignored(terms)
        return pieces

    def _terms(self, *tags: str) -> Element:
        return self.setup.convention(self.data.need("Conventions").text, *tags)

    def _quotes(self) -> list[tuple[list[str], float]]:
        return list(listed_quotes(self.setup, self.data))

    def _roll(self, terms: Element, tag: str) -> str:
        if (roll := terms.get(tag, values.roll, _ROLLS[0])) not in _ROLLS:
            self.differences.append(f"its instruments roll modified following, and not {roll.replace('_', ' ')}")
        return roll if roll in _ROLLS else _ROLLS[0]

    def _stated(self, index: str, **overrides: Any) -> tuple[dict[str, Any], Calendar]:
        if "ACT/ACT ICMA" in overrides.values():
            raise InputError("lmmtool builds no curve from instruments under ActActISMA. Leave out what needs it.")
        stated = stated_conventions(index, **overrides)
        return stated, calendar_of(stated, self.setup.asof)

    def _of_index(self, index: str, **overrides: Any) -> tuple[dict[str, Any], Calendar]:
        """An instrument of one period follows its index, which keeps to month ends if it is a LIBOR or a Euribor."""
        ends = {"end_of_month": "LIBOR" in index or "EURIBOR" in index}
        return self._stated(index, **ends | overrides)

    def _deposits(self) -> list[Piece]:
        terms, pieces = self._terms("Deposit"), []
        if is_indexed := terms.get("IndexBased", values.flag, False):
            index = terms.need("Index").text
            index = index if known(index) else f"{index}-3M"
            days = {"calendar": own.fixing_calendar} if (own := known(index)) and own.fixing_calendar else {}
        else:
            index, days = self._any_index(), {"calendar": values.calendar_name(terms.need("Calendar"))}
            days |= {
                "roll": self._roll(terms, "Convention"),
                "float_day_count": values.day_count(terms.need("DayCounter")),
            }
        ends = {} if is_indexed else {"end_of_month": terms.get("EOM", values.flag, False)}
        for lag, some in groupby(self._quotes(), lambda quote: round(365 * years_of(quote[0][-2]))):
            stated, calendar = self._of_index(index, spot_lag=min(lag, 30), **days, **ends)
            quotes = []
            for parts, value in some:
                end = calendar.advance(calendar.spot, years := years_of(parts[-1]))
                is_dated = years < _WEEK and lag  # ours of a few days would run from today
                quotes.append(
                    Quote(end, value, "", calendar.spot, end) if is_dated else Quote(end, value, label(years))
                )
            pieces.append(Piece({"instrument": "deposit", "conventions": stated}, quotes))
        return pieces

    def _any_index(self) -> str:
        currency = next((parts[2] for parts, _ in self._quotes()), "")
        names = ("SOFR", "ESTER", "SONIA", "SARON", "TONAR", "CORRA", "AONIA", "SWESTR", "NOWA")
        return next((index for name in names if known(index := f"{currency}-{name}")), f"{currency}-rates")

    def _fras(self) -> list[Piece]:
        """They run for their index's term, whatever their keys say."""
        stated, calendar = self._of_index(self._terms("FRA").need("Index").text)
        term, quotes = calendar.conventions.float_period, []
        for parts, value in self._quotes():
            if parts[0] == "IMM_FRA":
                start, end = (calendar.adjust(imm_date(calendar.spot, int(years_of(part)))) for part in parts[-2:])
                quotes.append(Quote(end, value, "", start, end))
                continue
            start = calendar.advance(calendar.spot, ahead := years_of(parts[-2]))
            if (end := calendar.advance(start, term)) == calendar.advance(calendar.spot, ahead + term):
                quotes.append(Quote(end, value, f"{label(ahead) if ahead else '0M'}-{label(ahead + term)}"))
            else:
                quotes.append(Quote(end, value, "", start, end))
        return [Piece({"instrument": "fra", "conventions": stated}, quotes)]

    def _futures(self) -> list[Piece]:
        terms = self._terms("Future")
        stated, calendar = self._of_index(terms.need("Index").text)
        is_imm = terms.get(
            "DateGenerationRule", lambda each: each.choice({"IMM": True, "FirstDayOfMonth": False}), True
        )
        is_averaged = terms.text_of("OvernightIndexFutureNettingType") == "Averaging"
        own, quotes = calendar.conventions, []
        for parts, price in self._quotes():
            if not isinstance(month := time_of(parts[3] + "-01" * (len(parts[3]) == 7)), date):
                raise InputError(f"'{parts[3]}' is no future's month. Write it as 2026-03.")
            months, start = (
                round(12 * years_of(parts[-1])),
                day_of_month(month, "imm") if is_imm else month.replace(day=1),
            )
            if not own.overnight:
                end, is_live = calendar.advance(start, own.float_period), start >= calendar.asof
            else:
                end = day_of_month(add_months(start, months), "imm") if is_imm else add_months(start, months)
                is_live = end > calendar.first_business_day
                if months > 1:
                    self.differences.append(
                        "its overnight futures are read as keyed by their first month, as in ORE 1.8.17. Earlier "
                        "releases key them by their last"
                    )
                if is_averaged != ((start, end) == month_period(start)):
                    self.differences.append("its futures average over a calendar month, and compound over other terms")
            quotes += [Quote(end, price, "", start, end)] * is_live
        return [Piece({"instrument": "future", "conventions": stated}, quotes)]

    def _from_spot(self, calendar: Calendar, lag: int = 0) -> list[Quote]:
        """A swap's own key may have dates. Any other start in it is not what ORE takes."""
        quotes = []
        for parts, value in self._quotes():
            start, end = (time_of(parts[-3]) if parts[0] == "IR_SWAP" else 0.0), time_of(parts[-1])
            pillar = calendar.shift(calendar.advance(calendar.spot, end), lag)
            if isinstance(start, date) and isinstance(end, date):
                quotes.append(Quote(pillar, value, "", start, end))
            else:
                quotes.append(Quote(pillar, value, label(years_of(parts[-1]))))
        return quotes

    def _ois(self) -> list[Piece]:
        terms = self._terms("OIS")
        period, lag = terms.get("FixedFrequency", frequency, 1.0), terms.get("PaymentLag", values.business_days, 0)
        stated, calendar = self._stated(
            terms.need("Index").text,
            spot_lag=values.business_days(terms.need("SpotLag")),
            payment_lag=lag,
            fixed_day_count=values.day_count(terms.need("FixedDayCounter")),
            end_of_month=terms.get("EOM", values.flag, False),
            fixed_period=period,
            float_period=period,
        )
        if terms.text_of("Rule", "Backward") != "Backward":
            self.differences.append("an OIS has any stub at its front, whatever the convention's <Rule>")
        roll = terms.get("FixedConvention", values.roll, "following")
        self.differences += ["its fixed legs' dates are adjusted"] * (roll not in _ROLLS)
        is_month_end = calendar.shift(calendar.spot, 1).month != calendar.spot.month
        if roll == "following" and calendar.conventions.end_of_month and is_month_end:
            self.differences.append("its fixed legs keep to month ends, which ORE rolls on into the next month")
        options = {"fixed_roll": roll} if roll in _ROLLS[1:] else {}
        return [Piece({"instrument": "ois", **options, "conventions": stated}, self._from_spot(calendar, lag))]

    def _fixed_leg(self, terms: Element, prefix: str, calendar: str) -> dict[str, Any]:
        return {
            "calendar": values.calendar_name(terms.need(calendar)),
            "roll": self._roll(terms, f"{prefix}Convention"),
            "fixed_period": frequency(terms.need(f"{prefix}Frequency")),
            "fixed_day_count": values.day_count(terms.need(f"{prefix}DayCounter")),
        }

    def _swaps(self) -> list[Piece]:
        terms = self._terms("Swap")
        stated, calendar = self._stated(terms.need("Index").text, **self._fixed_leg(terms, "Fixed", "FixedCalendar"))
        options = {"instrument": "swap", "index_tenor": label(calendar.conventions.float_period), "conventions": stated}
        return [Piece(options, self._from_spot(calendar))]

    def _average_ois(self) -> list[Piece]:
        terms = self._terms("AverageOIS")
        fixed, paid = (years_of(terms.need(tag).text) for tag in ("FixedTenor", "OnTenor"))
        day_count, lag = values.day_count(terms.need("FixedDayCounter")), values.business_days(terms.need("SpotLag"))
        stated, calendar = self._stated(
            terms.need("Index").text,
            spot_lag=lag,
            payment_lag=0,
            fixed_day_count=day_count,
            fixed_period=fixed,
            float_period=paid,
        )
        year, quotes = (calendar.spot, add_months(calendar.spot, 48)), []
        scale = accrual(calendar.conventions.float_day_count, *year) / accrual(day_count, *year)
        for item in self.data.items("Quotes", "CompositeQuote"):
            rate, spread = (self.setup.quote(item.need(tag).text) for tag in ("RateQuote", "SpreadQuote"))
            if rate is None or spread is None:
                raise InputError(f"the market data lacks {item.need('RateQuote').text}, or its spread. Add it.")
            years, net = (
                years_of(item.need("RateQuote").text.split("/")[-1]),
                rate - scale * spread * (1 + rate * (fixed - paid) / 2),
            )
            quotes.append(Quote(calendar.advance(calendar.spot, years), net * (1 + net * paid / 2), label(years)))
        self.differences.append(
            "each of its averaged OIS stands as the compounded one that is worth the same on a flat curve"
        )
        return [Piece({"instrument": "ois", "conventions": stated}, quotes)]

    def _basis(self) -> list[Piece]:
        """ORE pays the longer index, and receives the shorter."""
        terms = self._terms("TenorBasisSwap", "TenorBasisTwoSwap")
        sides = (("Pay", "Long"), ("Receive", "Short"))
        curves = [
            self.name_of(_either(self.data, f"ProjectionCurve{new}", f"ProjectionCurve{old}")) for new, old in sides
        ]
        indices = [_either(terms, f"{new}Index", f"{old}Index") for new, old in sides]
        if curves.count(own := self.name_of("")) != 1:
            raise InputError(
                "its basis swaps need exactly one leg on the curve itself. Correct their projection curves."
            )
        legs = [self._stated(index)[1].conventions for index in indices]
        periods = [each.float_period for each in legs]
        if terms.tag == "TenorBasisTwoSwap":
            fixed, other = (self._fixed_leg(terms, f"{side}Fixed", "Calendar") for side in ("Long", "Short"))
            self.differences += ["both swaps of its basis take the fixed leg of the longer index's"] * (fixed != other)
            is_on_short, options = terms.get("LongMinusShort", values.flag, True), {"basis_as": "two_swaps"}
            stated, calendar = self._stated(indices[0], **fixed)
        else:
            written = (_either(terms, f"{new}Frequency", f"{old}PayTenor") for new, old in sides)
            periods = [years_of(text) if text else usual for text, usual in zip(written, periods)]
            is_on_short, options = (
                values.flag(
                    Element("SpreadOnRec", terms.line, text=_either(terms, "SpreadOnRec", "SpreadOnShort") or "Y")
                ),
                {},
            )
            is_plain = terms.text_of("SubPeriodsCouponType", "Compounding") == "Compounding" and not terms.get(
                "IncludeSpread", values.flag, False
            )
            if not is_plain and any(
                not leg.overnight and period != leg.float_period for leg, period in zip(legs, periods)
            ):
                self.differences.append("its basis swaps compound their shorter rate, and without the spread")
            starts = {"spot_lag": 0} if legs[0].overnight else {}
            stated, calendar = self._of_index(indices[0], float_day_count=legs[is_on_short].float_day_count, **starts)
        leg = legs[curves.index(own)]
        options |= {} if leg.overnight else {"index_tenor": label(leg.float_period)}
        how = {
            "against": curves[curves[0] == own],
            "spread_on": curves[is_on_short],
            "leg_periods": dict(zip(curves, map(label, periods))),
        }
        return [Piece({"instrument": "basis", **how, **options, "conventions": stated}, self._from_spot(calendar))]

    def _zeros(self) -> list[Piece]:
        """Zero rates, or discount factors, as continuous rates."""
        asof, quotes = self.setup.asof, []
        terms = self._terms("Zero") if self.data.text_of("Conventions") else Element("Zero", 0)
        days = convention_days(asof, terms, "TenorCalendar", "RollConvention")
        spot_days = days_of(days, terms.get("SpotCalendar", values.calendar_name, "none"))
        spot = spot_days.shift(asof, lag) if (lag := terms.get("SpotLag", values.business_days, 0)) else asof
        for parts, value in self._quotes():
            if not isinstance(end := time_of(parts[-1]), date):
                period, origin = period_of(parts[-1]), spot if parts[0] == "ZERO" else asof
                end = days.roll(origin, period.length) if period.unit == "M" else advance(days, origin, period)
            if end > asof and (parts[0] == "ZERO" or value > 0):
                growth = log_growth(terms, value, asof, end) if parts[0] == "ZERO" else -log(value)
                quotes.append(Quote(end, growth * 365 / (end - asof).days, "", None, end))
            elif end > asof:
                raise InputError(f"{'/'.join(parts)} is no discount factor. Correct it.")
        return [Piece({"instrument": "zero"}, sorted(quotes))]


def _either(element: Element, *tags: str) -> str:
    """ORE still reads the names that its elements once had."""
    return next(filter(None, [element.text_of(tag) for tag in tags]), "")
