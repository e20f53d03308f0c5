"""Swaps, the options on them, and the structured ones. A payer pays the fixed or structured coupon."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import partial

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.base.units import label
from lmmtool.dates.rolls import LegDates, Span, cycle_at, expiry_of, leg_dates
from lmmtool.dates.timeline import WEEK
from lmmtool.numerics.arrays import tail_sums
from lmmtool.products.contract import Contract, Flow, Leg, Right, payment
from lmmtool.products.coupons import structured_flows
from lmmtool.products.daily import observed_daily
from lmmtool.products.daily_floor import with_daily_floors
from lmmtool.products.exercise import Offer, with_right
from lmmtool.products.floating import FLOATING_ONLY, Fixings, fixing_dates, floating_leg, needs_vols, require_observable
from lmmtool.products.ledger import Ledger
from lmmtool.products.legs import Booking, by_period, fixed_leg, periods, year_fraction
from lmmtool.products.payoff import Payoff
from lmmtool.products.rules import Chain, Rule, TargetRedemption
from lmmtool.products.strips import knock_rule
from lmmtool.spec import products as spec
from lmmtool.spec.coupons import CouponSpec, FixedCoupon, RangeAccrual, ZeroCoupon
from lmmtool.spec.legs import DateTerms, FixingTerms, LegTerms
from lmmtool.spec.trade import OptionTerms

StrikeTerm = str | float | list[float]


def equivalent_strikes(booking: Booking, fixed: Leg, floating: Leg) -> tuple[tuple[float, float], ...]:
    """From each fixed period on: its rate, less the spread on what is left of the swap, over the gearing."""
    coupons, funding = fixed.accreting or fixed.flows, floating.accreting or floating.flows
    gearing = funding[0].index[0][0]
    if gearing <= 0:
        return ()
    spreads = np.zeros(len(coupons))
    if any(flow.rate for flow in funding):
        flows = [replace(flow, index=()) for flow in (*coupons, *funding)]
        units = np.abs(Ledger(booking.market, flows).on(booking.market.curves).units)
        annuities = tail_sums(units[: len(coupons)])
        margins = np.append(tail_sums(units[len(coupons) :] * [flow.rate for flow in funding]), 0.0)
        firsts = np.searchsorted([flow.start for flow in funding], [flow.start - WEEK for flow in coupons])
        spreads = margins[firsts] / np.where(annuities, annuities, 1.0)
    return tuple((flow.start, (flow.rate - spread) / gearing) for flow, spread in zip(coupons, spreads.tolist()))


def _beside_rule(floating: Leg) -> Leg:
    """A rule steps through all of a contract's structured flows, so the floating leg must have none."""
    if needs_vols(floating):
        cause = (
            f"its floating leg cannot have {floating.indivisible} beside a coupon with memory, a barrier or a target"
        )
        remedy = (
            "If only the coupon is meant, put it in fixed_leg" if floating.indivisible == "in_arrears" else "Remove it"
        )
        raise InputError(f"{cause}. {remedy}.")
    return floating


class SwapLegs:
    """A swap's two legs, from its terms."""

    def __init__(self, product: spec.SwapTerms, booking: Booking, structured: bool = False) -> None:
        """A `structured` one pays both its legs each caplet period, unless it says otherwise."""
        self.product, self.booking, self.timeline, self.position = product, booking, booking.timeline, 1.0
        self.fixed_terms, self.float_terms = self._terms(product.fixed_leg), self._terms(product.float_leg)
        self.fixed_period = booking.period(product.fixed_period, fixed=True)
        self.float_period = booking.period(product.float_period or (booking.cap_period if structured else None), False)
        self.fixed_dates = self.dates(self.fixed_period, self.fixed_terms)
        is_alike = self.float_period == self.fixed_period and product.fixed_leg is product.float_leg
        self.float_dates = self.fixed_dates if is_alike else self.dates(self.float_period, self.float_terms)
        if isinstance(product, OptionTerms):
            # A negative notional is a short position: the other side then holds the right.
            notionals = np.append(self.fixed_terms.notional or 0.0, self.float_terms.notional or 0.0)
            if notionals.min() < 0 < notionals.max():
                raise InputError("its notionals change sign. Make them all positive (long) or all negative (short).")
            self.position = -1.0 if notionals.min() < 0 else 1.0

    def _terms(self, stated: LegTerms | None) -> LegTerms:
        shared = {
            key: getattr(self.product, key) for key in (*DateTerms.model_fields, *FixingTerms.model_fields, "notional")
        }
        return LegTerms().changed(**shared | {key: value for key, value in stated or () if value is not None})

    def dates(self, period: float | None, terms: DateTerms) -> LegDates:
        product = self.product
        span = Span(product.start, product.end, product.expiry, product.tenor, getattr(product, "notice", None))
        return leg_dates(self.timeline, span, period, terms, min(self.fixed_period or 0.0, self.float_period or 0.0))

    def periods(self, dates: LegDates, day_count: str, fixed: bool) -> list[Flow]:
        sign = self.position * (1.0 if (self.product.side == "payer") != fixed else -1.0)
        given = (self.fixed_terms if fixed else self.float_terms).notional
        assert given is not None
        notionals = by_period(given, "notional", dates, self.fixed_dates, self.float_dates)
        return periods(self.timeline, dates, day_count, [sign * notional for notional in notionals])

    def floating(self) -> Leg:
        product, dates, booking = self.product, self.float_dates, self.booking
        day_count = booking.day_count(product.float_day_count, fixed=False)
        return floating_leg(
            self.periods(dates, day_count, fixed=False),
            Fixings(booking, self.float_terms, self.float_period),
            dates,
            product.gearing,
            by_period(product.spread, "spread", dates, self.fixed_dates),
            self.float_period or self.timeline.period,
            day_count,
        )

    def _observed(self, period: float | None) -> Fixings:
        """The index as the other leg observes it. What only a floating leg can have is the floating leg's."""
        require_observable(self.product.fixed_leg or LegTerms())
        left_out = (*FLOATING_ONLY, *["averaging"] * bool(self.product.reset_period))
        return Fixings(self.booking, self.fixed_terms.changed(**dict.fromkeys(left_out)), period)

    def fixed(self, strike: StrikeTerm, floating: Leg | None, zero_coupon: bool = False) -> Leg:
        own, observes = self.product.fixed_leg, isinstance(self.product, spec.TriggerSwap | spec.Tarn)
        if (
            own
            and not observes
            and (idle := [key for key in FixingTerms.model_fields if getattr(own, key) is not None])
        ):
            raise InputError(f"a fixed leg has no {idle[0]}. Remove it from fixed_leg.")
        booking, zero_coupon = self.booking, zero_coupon or self.fixed_terms.zero_coupon
        day_count = booking.day_count(self.product.fixed_day_count, fixed=True)
        flows = self.periods(self.fixed_dates, day_count, fixed=True)
        if isinstance(strike, str):
            if zero_coupon:
                raise InputError("a zero-coupon leg has no par rate in closed form. Give its rate.")
            floating = floating or self.floating()
            if needs_vols(floating):
                cause = f"with {floating.indivisible} its par rate depends on vols"
                raise InputError(f"{cause}. Give its rate; `lmmtool solve` finds the one that prices at zero.")
            strike = booking.at_the_money(partial(self._par_rate, flows, floating.flows))
        rates = by_period(strike, "strike", self.fixed_dates)
        return fixed_leg(flows, rates, self.fixed_period or self.timeline.period, day_count, zero_coupon)

    def _par_rate(self, fixed: Sequence[Flow], floating: Sequence[Flow]) -> float:
        if not any(flow.notional for flow in fixed):
            fixed, floating = ([replace(f, notional=sign) for f in leg] for leg, sign in ((fixed, -1), (floating, 1)))
        forecast = Ledger(self.booking.market, [*fixed, *floating]).on(self.booking.market.curves)
        return float(-(forecast.units @ forecast.rates) / (forecast.units[: len(fixed)].sum() or 1.0))

    def coupons(self, coupon: CouponSpec) -> tuple[Leg, Rule | None]:
        if isinstance(coupon, FixedCoupon | ZeroCoupon):
            return self.fixed(coupon.rate, None, isinstance(coupon, ZeroCoupon)), None
        product, booking = self.product, self.booking
        if self.fixed_terms.zero_coupon:
            raise InputError("a structured coupon does not compound. Remove zero_coupon.")
        period = product.fixed_period or self.float_period
        dates = self.dates(period, self.fixed_terms)
        day_count = booking.day_count(product.fixed_day_count or product.float_day_count, fixed=False)
        flows = self.observing(self.periods(dates, day_count, fixed=True), dates, period)
        flows, rule = structured_flows(coupon, flows, fixing_dates(dates, self.fixed_terms), booking)
        if isinstance(coupon, RangeAccrual) and coupon.observation == "daily":
            if idle := [key for key in ("in_arrears", "stub_rate") if key in self._observed(self.float_period).stated]:
                raise InputError(
                    f"a coupon that observes each day has no {idle[0]}. Remove it, or put it in float_leg."
                )
            # A coupon that has been paid needs its fixings only if a target counts it.
            due = [isinstance(product, spec.Tarn) or flow.pay > booking.since for flow in flows]
            flows = [observed_daily(flow, booking.market) if is_due else flow for flow, is_due in zip(flows, due)]
        return Leg("coupon", tuple(flows), period or self.timeline.period, day_count), rule

    def against_floating(self, coupon: CouponSpec) -> Contract:
        (leg, rule), floating = self.coupons(coupon), self.floating()
        if leg.is_fixed:
            return self.contract(leg, floating, strikes=equivalent_strikes(self.booking, leg, floating))
        if isinstance(self.product, spec.Tarn) or getattr(coupon, "ends_when", None):
            return replace(self.contract(leg), rule=rule, funding=_beside_rule(floating))
        if rule:
            _beside_rule(floating)
        return replace(self.contract(leg, floating), rule=rule)

    def observing(self, flows: Sequence[Flow], dates: LegDates, period: float | None) -> list[Flow]:
        """Each with the index of its period: compounded over it, or the floating leg's term rate at its start."""
        calendar, term = self.timeline.calendar, self.float_period or self.timeline.period
        fixings = self._observed(period if calendar and calendar.conventions.overnight else self.float_period)
        if fixings.overnight or self.fixed_terms.in_arrears or (period or self.timeline.period) == term:
            rates = fixings.of(dates)
        else:
            starts = dates.unadjusted[:-1]
            ends = [calendar.time(calendar.advance(calendar.day(t), term)) if calendar else t + term for t in starts]
            rates = [fixings.over(flow.start, end) for flow, end in zip(flows, ends)]
        return [replace(flow, index=((1.0, rate),)) for flow, rate in zip(flows, rates)]

    def observed_fixed(self, fixed: Leg) -> Leg:
        """A fixed leg that accrues by caplet periods, each of which observes its fixing."""
        if fixed.accreting:
            raise InputError("a leg that a fixing can end does not compound. Remove zero_coupon.")
        period = self.product.float_period or self.booking.cap_period
        dates, flows = self.dates(period, self.fixed_terms), []
        if not set(self.fixed_dates.times) <= set(dates.times):
            raise InputError("its fixed_period is no whole number of the periods that it observes. Set float_period.")
        for start, end in zip(dates.times, dates.times[1:]):
            whole = next(flow for flow in fixed.flows if flow.end > start)
            left, rest = (
                year_fraction(self.timeline, fixed.day_count, whole.knots, time, whole.end) for time in (start, end)
            )
            flows.append(replace(whole, start=start, end=end, accrual=left - rest, payoff=Payoff(whole.rate), rate=0.0))
        flows = [replace(flow, index=((1.0, rate),)) for flow, rate in zip(flows, self._observed(period).of(dates))]
        return Leg("fixed", tuple(flows), period or self.timeline.period, fixed.day_count)

    def contract(self, *legs: Leg, strikes: tuple[tuple[float, float], ...] = ()) -> Contract:
        times = self.fixed_dates.times + self.float_dates.times
        legs = with_daily_floors(legs, self.booking.market)
        return Contract(legs, min(times), max(times), self.fixed_dates.cycle, strikes=strikes, position=self.position)

    def plain(self, strike: StrikeTerm) -> Contract:
        floating = self.floating()
        fixed = self.fixed(strike, floating)
        return self.contract(fixed, floating, strikes=equivalent_strikes(self.booking, fixed, floating))

    def _usual_calls(self, coupons: Leg) -> Sequence[float]:
        """Each coupon date. A structured coupon that states no dates keeps the market's fixed ones, if it spans any."""
        product, on_market = self.product, self.fixed_dates.times[1:-1]
        assert isinstance(product, spec.CancellableSwap)
        if not (coupons.is_structured and on_market) or product.first_exercise is not None:
            return coupons.starts[1:]
        if len(coupons.flows) > len(on_market) + 1 and not (product.exercise or product.exercise_every):
            notes.warn(
                "exercise_not_each_coupon",
                f"it states no exercise dates, so it is cancellable each {label(self.fixed_period or 1.0)}, as the "
                f"market's fixed legs pay, and not with each of its {label(coupons.period)} coupons.",
                "State first_exercise for every coupon date, or exercise_every.",
            )
        return on_market

    def with_right(self, contract: Contract, cancels: bool) -> Contract:
        product = self.product
        assert isinstance(product, OptionTerms)
        day, quoted = (None, None) if product.expiry is None else expiry_of(self.timeline, product.expiry, product)
        if day and isinstance(product.expiry, date) and isinstance(product.start, date):
            # Dates that are in order as written stay so, whichever way holidays move them.
            day = min(day, contract.start) if product.expiry <= product.start else day
        quoted, settlement = (
            quoted if isinstance(product, spec.Swaption) else None,
            getattr(product, "settlement", None),
        )
        right = Right((), cancels, expiry=quoted, settlement=settlement or "physical")
        usual = self._usual_calls(contract.legs[0]) if cancels else self.fixed_dates.times[:-1]
        offer = Offer(contract, product, product, self.booking, cancels)
        return with_right([offer], self.booking, usual, right, None if cancels else day)


def zero_bond(product: spec.ZeroBond, booking: Booking) -> Contract:
    time, cycle = booking.timeline.time_of(product.end), cycle_at(booking.timeline, product.end)
    return Contract((Leg("principal", (payment(time, product.notional),)),), time, time, cycle)


def fra(product: spec.Fra, booking: Booking) -> Contract:
    timeline = booking.timeline
    start, end = timeline.time_of(product.start), timeline.time_of(product.end)
    if end <= start:
        raise InputError("it does not end after it starts. Correct its dates.")
    months = round(12 * (end - start))
    fixings = Fixings(booking, LegTerms(), months / 12 if abs(end - start - months / 12) < WEEK else None)
    accrual, sign = timeline.accrual(booking.day_count(None, False), start, end), 1 if product.side == "payer" else -1
    # An overnight rate is known only at the end, so that is when it is paid, and in full.
    pay = end if fixings.overnight else start
    flow = Flow(start, end, pay, accrual, sign * product.notional, index=((1.0, fixings.over(start, end)),))
    fixings.warn_of_past([flow])
    strike = product.strike
    if isinstance(strike, str):
        strike = booking.at_the_money(
            lambda: float(Ledger(booking.market, [flow]).on(booking.market.curves).fixings[0])
        )
    leg = Leg("fra", (replace(flow, rate=-strike, discounted=not fixings.overnight),))
    return Contract((leg,), start, end, cycle_at(timeline, product.end))


def swap(product: spec.Swap, booking: Booking) -> Contract:
    terms = SwapLegs(product, booking)
    floating = terms.floating()
    return terms.contract(terms.fixed(product.strike, floating), floating)


def swaption(product: spec.Swaption | spec.Bermudan, booking: Booking) -> Contract:
    terms = SwapLegs(product, booking)
    return terms.with_right(terms.plain(product.strike), cancels=False)


def range_bermudan(product: spec.RangeBermudan, booking: Booking) -> Contract:
    terms = SwapLegs(product, booking, structured=True)
    require_observable(terms.float_terms)
    floating = terms.floating()
    if floating.accreting:
        raise InputError("a range coupon does not compound. Remove zero_coupon.")
    fixed = terms.fixed(product.strike, SwapLegs(product, booking).floating())
    flows = tuple(
        replace(
            flow,
            rate=0.0,
            index=((1.0, flow.index[0][1]),),
            payoff=Payoff.in_range(flow.rate, product.gearing, product.lower, product.upper),
        )
        for flow in floating.flows
    )
    strikes = tuple((flow.start, flow.rate) for flow in fixed.accreting or fixed.flows)
    contract = terms.contract(fixed, replace(floating, name="range", flows=flows, indivisible=""), strikes=strikes)
    return terms.with_right(contract, cancels=False)


def _ended_by_fixings(product: spec.SwapTerms, strike: StrikeTerm, booking: Booking) -> Contract:
    terms = SwapLegs(product, booking)
    contract = terms.plain(strike)
    fixed, floating = contract.legs[:2]
    return replace(contract, legs=(terms.observed_fixed(fixed),), funding=_beside_rule(floating))


def trigger_swap(product: spec.TriggerSwap, booking: Booking) -> Contract:
    return replace(_ended_by_fixings(product, product.strike, booking), rule=knock_rule(product.barrier, product.knock))


def _with_coupon(product: spec.StructuredSwap | spec.CancellableSwap | spec.Tarn, booking: Booking) -> SwapLegs:
    return SwapLegs(product, booking, structured=not isinstance(product.coupon, FixedCoupon | ZeroCoupon))


def tarn(product: spec.Tarn, booking: Booking) -> Contract:
    if isinstance(product.coupon, ZeroCoupon):
        raise InputError("a zero coupon pays nothing toward a target. Choose another coupon.")
    if isinstance(product.coupon, FixedCoupon):
        contract = replace(_ended_by_fixings(product, product.coupon.rate, booking), strikes=())
    else:
        contract = _with_coupon(product, booking).against_floating(product.coupon)
    accruals = tuple(flow.accrual for flow in contract.coupons)
    rule = TargetRedemption(product.target, accruals, product.final_coupon == "capped", product.make_whole)
    return replace(contract, rule=Chain(contract.rule, rule) if contract.rule else rule)


def structured_swap(product: spec.StructuredSwap, booking: Booking) -> Contract:
    return replace(_with_coupon(product, booking).against_floating(product.coupon), strikes=())


def cancellable_swap(product: spec.CancellableSwap, booking: Booking) -> Contract:
    terms = _with_coupon(product, booking)
    return terms.with_right(terms.against_floating(product.coupon), cancels=True)
