"""The rate that each period of a leg observes, and floating legs."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from itertools import pairwise

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError, listing, nearest
from lmmtool.base.units import SAME_TIME, label, whole_months
from lmmtool.dates.calendar import NEAR, Calendar, add_months, day_of_month
from lmmtool.dates.conventions import PRESETS
from lmmtool.dates.rolls import LegDates
from lmmtool.market.index import TENORS, IndexRate, Neighbour, Observation
from lmmtool.market.index_names import family_and_term, index_calendar, index_name, is_own_family
from lmmtool.products.contract import Flow, Leg
from lmmtool.products.legs import Booking, at_maturity
from lmmtool.products.payoff import Payoff
from lmmtool.spec.legs import DateTerms, FixingTerms, FloatTerms, LegTerms

FLOATING_ONLY = ("reset_period", "compound_spread", "daily_floor")  # no option or structured coupon has these
_OF_TERM_RATES = ("fixing_lag", "stub_rate", "reset_period")
_OF_OVERNIGHT_RATES = ("lookback", "observation_shift", "lockout", "daily_floor")
_AT_ODDS = (
    ("in_arrears", "stub_rate"),
    ("in_arrears", "reset_period"),
    ("stub_rate", "reset_period"),
    ("averaging", "compound_spread"),
    *(("zero_coupon", key) for key in ("in_arrears", "stub_rate", "reset_period", "daily_floor")),
)


def stated_keys(terms: FixingTerms, overnight: bool) -> list[str]:
    """Those that change the market's way of fixing."""
    usual = {"in_arrears": overnight, "stub_rate": "index", "daily_floor": None}
    keys = (*FixingTerms.model_fields, "zero_coupon")
    return [key for key in keys if getattr(terms, key, None) not in (None, usual.get(key, False))]


def require_observable(terms: FixingTerms) -> None:
    """For the rate of an option or a structured coupon."""
    if idle := [key for key in stated_keys(terms, False) if key in FLOATING_ONLY]:
        cause = f"{idle[0]} applies to a floating leg, and not to the rate of an option or a coupon"
        raise InputError(f"{cause}. Remove it, or book a floating leg in a multi_leg.")


def needs_vols(leg: Leg) -> bool:
    """Whether it is a floating leg that the curves alone do not price."""
    return leg.indivisible in ("in_arrears", "daily_floor")


def fixing_dates(dates: LegDates, terms: FixingTerms) -> LegDates:
    """The dates for which a leg's swap rates are fixed."""
    if not terms.in_arrears:
        return dates
    times, unadjusted = ((*each[1:], 2 * each[-1] - each[-2]) for each in (dates.times, dates.unadjusted))
    return replace(dates, times=times, unadjusted=unadjusted)


def _other_index(
    booking: Booking, terms: FloatTerms | LegTerms, period: float | None
) -> tuple[str | None, float | None]:
    """The index, unless it is the market's or another term of that; and the term, which that then gives."""
    if (stated := getattr(terms, "index", None)) is None:
        return None, period
    if (calendar := booking.timeline.calendar) is None:
        raise InputError("an index needs a dated market. Add asof and conventions, or remove it.")
    name = index_name(stated, currency := calendar.conventions.currency)
    term = family_and_term(name)[1]
    if term and terms.reset_period not in (None, term):
        raise InputError(f"its reset_period is not the term of {name}. Make it {label(term)}.")
    if term and not terms.reset_period and period and abs(period - term) > SAME_TIME:
        raise InputError(f"its period is not the term of {name}. Make it {label(term)}, or add that as reset_period.")
    if is_own_family(name, calendar.conventions):
        return None, period if terms.reset_period else term or period
    if index_calendar(calendar, name) is None:
        known = [
            each
            for preset in PRESETS.values()
            if preset.currency == currency
            for each in (preset.index, preset.overnight_index)
        ]
        raise InputError(
            f"'{stated}' is no index in {currency} that a preset has. {nearest(name, dict.fromkeys(known))}"
        )
    if getattr(terms, "is_option", False):
        raise InputError(
            f"the vols are of {calendar.conventions.index}, and this option is on {name}. Price it on that market."
        )
    booking.market.curves.projecting(name)
    return name, period


class Fixings:
    """The index as a leg observes it."""

    def __init__(self, booking: Booking, terms: FloatTerms | LegTerms, period: float | None) -> None:
        self._index, period = _other_index(booking, terms, period)
        calendar = booking.timeline.calendar
        self._calendar = calendar = index_calendar(calendar, self._index) if calendar and self._index else calendar
        self._agreed = tuple(sorted((getattr(terms, "fixings", None) or {}).items()))
        self._market, self._terms, self.tenor = booking.market, terms, None
        self._period = period or booking.timeline.period
        self.overnight = calendar is not None and calendar.conventions.overnight
        self.stated = stated_keys(terms, self.overnight)
        self._check()
        self.observation = Observation(
            terms.lookback or 0,
            bool(terms.observation_shift),
            terms.lockout or 0,
            bool(terms.averaging),
            terms.averaging == "continuous",
            terms.daily_floor,
            flat=terms.compound_spread == "flat",
        )
        term = terms.reset_period or period
        if (
            calendar
            and not (self.overnight or self._index)
            and term
            and abs(term - calendar.conventions.float_period) > SAME_TIME
        ):
            self.tenor = term

    def _check(self) -> None:
        terms, stated, is_dated = self._terms, self.stated, self._calendar is not None
        is_term = is_dated and not self.overnight
        kinds = (
            (_OF_TERM_RATES, is_term, "a term rate"),
            (_OF_OVERNIGHT_RATES, self.overnight, "an overnight rate"),
            (
                ("averaging",),
                self.overnight or terms.reset_period,
                "a term rate with reset_period or an overnight rate",
            ),
        )
        for keys, applies, kind in kinds:
            if not applies and (wrong := [key for key in keys if key in stated]):
                raise InputError(f"{wrong[0]} applies to {kind} on a dated market, which this is not. Remove it.")
        if terms.compound_spread and not (self.overnight or terms.reset_period or "zero_coupon" in stated):
            raise InputError("compound_spread needs a rate that compounds. Add reset_period, or remove it.")
        if terms.observation_shift and not terms.lookback:
            raise InputError("observation_shift needs its length. Add lookback, in business days.")
        if terms.compound_spread == "flat" and self.overnight:
            raise InputError("flat compounding is for a term rate. Set compound_spread to true or false.")
        if terms.averaging == "continuous" and not self.overnight:
            raise InputError("only overnight rates are averaged continuously. Set averaging: true.")
        if self._index and (wrong := [key for key in ("in_arrears", "daily_floor", "stub_rate") if key in stated]):
            raise InputError(f"{wrong[0]} needs the market's own index, and it pays {self._index}. Remove one of them.")
        if self._agreed and (not is_dated or {"daily_floor", "stub_rate"} & {*stated}):
            raise InputError("a leg's own fixings need a dated market, and no daily_floor or stub_rate. Remove them.")
        if self._agreed and self._calendar and (last := self._agreed[-1][0]) > self._calendar.asof:
            raise InputError(f"its fixing of {last} is after the valuation date. Remove it.")
        for one, other in _AT_ODDS:
            if one in stated and other in stated:
                raise InputError(f"{one} and {other} do not go together. Remove one of them.")
        if (reset := terms.reset_period) is not None:
            months, whole = whole_months(reset), round(12 * self._period)
            if not months or whole % months or whole == months:
                cause = f"reset_period, {label(reset)}, does not divide the period, {label(self._period)}, into parts"
                raise InputError(f"{cause} of whole months. Shorten it, or lengthen the period.")

    def over(self, start: float, end: float) -> IndexRate:
        """A term rate is projected over its accrual period, moved to the index's own value dates."""
        calendar = self._calendar
        if calendar is None or self.overnight:
            day = None if self.overnight else start
            return IndexRate(start, end, day, self.observation, other=self._index, agreed=self._agreed)
        days = [calendar.fixing_day(calendar.day(time), self._terms.fixing_lag) for time in (start, end)]
        first, last = (calendar.of_index.shift(day, calendar.conventions.spot_lag) for day in days)
        last = max(last, calendar.of_index.shift(first, 1))
        times = calendar.time(first), calendar.time(last), calendar.time(days[0])
        return IndexRate(*times, tenor=self.tenor, other=self._index, agreed=self._agreed)

    def of(self, dates: LegDates) -> list[IndexRate]:
        """The rate of each period."""
        calendar, periods = self._calendar, list(pairwise(dates.times))
        if "in_arrears" in self.stated:
            return [rate._replace(displaced=True) for rate in self._displaced(dates)]
        rates = [self.over(*period) for period in periods]
        if calendar and "stub_rate" in self.stated:
            regular = set(pairwise(dates.regular))
            return [
                rate if each in regular else self._interpolated(rate, calendar) for rate, each in zip(rates, periods)
            ]
        if calendar and "reset_period" in self.stated:
            days = self._reset_days(dates, calendar, self._terms)
            for n, (start, end) in enumerate(periods):
                first, last = calendar.day(start) + NEAR, calendar.day(end) - NEAR
                edges = [start, *(calendar.time(day) for day in days if first <= day <= last), end]
                resets = tuple(self.over(*part) for part in pairwise(edges))
                rates[n] = rates[n]._replace(observation=self.observation, resets=resets)
        return rates

    def _displaced(self, dates: LegDates) -> list[IndexRate]:
        calendar, times = self._calendar, dates.times
        if calendar is None:
            return [self.over(end, end + self._period) for end in times[1:]]
        if self.overnight:
            days = calendar.with_terms(self._terms.calendar, None)
            before = days.adjust(add_months(calendar.day(times[0]), -round(12 * self._period)), "preceding")
            return [self.over(*period) for period in pairwise((calendar.time(before), *times[:-1]))]
        rates = [self.over(end, end) for end in times[1:]]
        return [r._replace(end=calendar.time(calendar.advance(calendar.day(r.start), self._period))) for r in rates]

    def _reset_days(self, dates: LegDates, market: Calendar, terms: DateTerms) -> list[date]:
        """They roll as the leg's own dates do. Listed dates have no roll day, so each period counts from its end."""
        cycle, step = dates.cycle, round(12 * (self._terms.reset_period or 0.0))
        assert cycle is not None
        calendar = market.with_terms(terms.calendar, terms.roll, terms.end_of_month)
        if getattr(terms, "dates", None) and terms.roll_day is None:
            periods = list(pairwise(map(market.day, dates.times)))
            counts = (round((end - start).days / 30.4375 / step + 0.4) for start, end in periods)
            return [calendar.roll(end, -step * k) for (_, end), n in zip(periods, counts) for k in range(n - 1, 0, -1)]
        ends = (market.day(time) - cycle.anchor for time in (dates.times[0], dates.times[-1]))
        first, last = (round(gap.days / 30.4375 - cycle.months) // step for gap in ends)
        offsets = [cycle.months + k * step for k in range(first - 1, last + 2)]
        if terms.roll_day is None:
            return [calendar.roll(cycle.anchor, months) for months in offsets]
        return [calendar.adjust(day_of_month(add_months(cycle.anchor, months), terms.roll_day)) for months in offsets]

    def _interpolated(self, rate: IndexRate, calendar: Calendar) -> IndexRate:
        """Linear in days, between the tenors that are published next below and above the stub's length."""
        market, start, own = self._market, calendar.day(rate.start), round(calendar.conventions.float_period, 6)
        day = calendar.day(rate.day or 0.0)
        tenors = sorted({*TENORS, own, *(tenor for tenor, known in market.term_fixings.items() if day in known)})
        ends = [calendar.time(calendar.advance(start, _unrounded(tenor))) for tenor in tenors]
        if not ends[0] <= rate.end <= ends[-1]:
            cause = f"its stub from {start} is not between {label(_unrounded(tenors[0]))} and {label(tenors[-1])} long"
            raise InputError(f"{cause}, so no two tenors lie around it. Remove stub_rate, or change its stub.")
        shares = (float(np.interp(rate.end, ends, row)) for row in np.eye(len(ends)))
        around = [each for each in zip(shares, tenors, ends) if each[0]]
        curves = set(market.curves.by_tenor) - {own}
        has_curves = any(tenor in curves for _, tenor, _ in around)
        neighbours = (
            Neighbour(share, None if tenor == own else _unrounded(tenor), end, tenor if tenor in curves else None)
            for share, tenor, end in around
        )
        return rate._replace(
            neighbours=tuple(
                each if has_curves else each._replace(end=rate.end, curve=rate.tenor) for each in neighbours
            )
        )

    def _warn_of_unused(self, rates: Sequence[IndexRate], calendar: Calendar) -> None:
        """Of the leg's own fixings. A daily series has days to spare, so it is enough that none is lacking."""
        given = {day for day, _ in self._agreed}
        if self.overnight:
            first, last = (calendar.day(time) for time in (rates[0].start, rates[-1].end))
            used = set(calendar.business_days(calendar.shift(first, -self.observation.lookback), last))
        else:
            used = {calendar.day(part.day or 0.0) for rate in rates for part in rate.resets or (rate,)}
        if (spare := given - used) and any(min(given) - NEAR <= day <= calendar.asof for day in used - given):
            text = (
                f"its leg does not fix on {listing(sorted(spare), 3)}, so its own fixings of those days are not used."
            )
            notes.warn("own_fixing_unused", text, "Date each by its fixing day, which `cashflows` shows.")

    def warn_of_past(self, flows: Sequence[Flow]) -> None:
        market = self._market
        if self._agreed and self._calendar:
            self._warn_of_unused(
                [r for flow in flows for _, r in flow.index if isinstance(r, IndexRate)], self._calendar
            )
        if not self.tenor or self._agreed or not market.fixings or round(self.tenor, 6) in market.term_fixings:
            return
        rates = [rate for flow in flows if flow.pay > 0 for _, rate in flow.index]
        if any(rate.day is not None and rate.day <= 0 and not getattr(rate, "neighbours", ()) for rate in rates):
            notes.warn(
                "fixings_of_other_tenor",
                f"it pays a {label(self.tenor)} rate, and market.fixings are taken to be that rate's.",
                "Name each index in the fixings file.",
            )


def _unrounded(tenor: float) -> float:
    """From its key in the market, which has six decimals."""
    return round(12 * tenor) / 12 if tenor > 0.08 else round(365 * tenor) / 365


def floating_leg(
    flows: Sequence[Flow],
    fixings: Fixings,
    dates: LegDates,
    gearing: float,
    spreads: Sequence[float],
    period: float,
    day_count: str,
) -> Leg:
    """A rate that is not paid at its own end has a convexity. Its flow has a payoff, so that the model prices it."""
    stated, rates = fixings.stated, fixings.of(dates)
    if "compound_spread" in stated:
        if gearing != 1:
            raise InputError("compound_spread leaves open whether the gearing compounds too. Remove one of them.")
        hows = (fixings.observation._replace(spread=spread) for spread in spreads)
        rates = [rate._replace(observation=how) for rate, how in zip(rates, hows)]
    flows = [flow.paying(spread, ((gearing, rate),)) for flow, spread, rate in zip(flows, spreads, rates)]
    fixings.warn_of_past(flows)
    if "in_arrears" in stated and gearing:
        flows = [replace(flow, payoff=Payoff(flow.rate, 1.0)) for flow in flows]
    if "zero_coupon" not in stated:
        key = next((key for key in ("in_arrears", "daily_floor", "reset_period", "stub_rate") if key in stated), "")
        return Leg("floating", tuple(flows), period, day_count, indivisible=key)
    if "compound_spread" in stated and len(set(spreads)) > 1:
        raise InputError("a zero-coupon leg compounds one spread only. Give one, or remove compound_spread.")
    whole = at_maturity(flows)
    rate = rates[0]._replace(end=rates[-1].end, resets=() if fixings.overnight else tuple(rates))
    spread = sum(flow.accrual * flow.rate for flow in flows) / whole.accrual
    return Leg("floating", (replace(whole, rate=spread, index=((gearing, rate),)),), period, day_count, tuple(flows))
