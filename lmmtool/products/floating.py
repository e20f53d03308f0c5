"""The rate that each period of a leg observes, and floating legs."""

from collections.abc import Sequence
from dataclasses import replace

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.base.units import SAME_TIME, label
from lmmtool.market.index import IndexRate, Observation
from lmmtool.products.contract import Flow, Leg
from lmmtool.products.legs import Booking, at_maturity
from lmmtool.spec.legs import FixingTerms


class Fixings:
    """The index as a leg observes it."""

    def __init__(self, booking: Booking, terms: FixingTerms, period: float | None) -> None:
        self._calendar = calendar = booking.timeline.calendar
        self._lag, self.tenor = terms.fixing_lag, None
        self.in_arrears = calendar is not None and calendar.conventions.overnight
        stated = [key for key in FixingTerms.model_fields if getattr(terms, key)]
        if wrong := [key for key in stated if calendar is None or (key == "fixing_lag") == self.in_arrears]:
            kind = "a term rate" if wrong[0] == "fixing_lag" else "an overnight rate"
            raise InputError(f"{wrong[0]} applies to {kind} on a dated market, which this is not. Remove it.")
        if terms.observation_shift and not terms.lookback:
            raise InputError("observation_shift needs its length. Add lookback, in business days.")
        self._observation = Observation(
            terms.lookback or 0,
            bool(terms.observation_shift),
            terms.lockout or 0,
            bool(terms.averaging),
            terms.averaging == "continuous",
        )
        if calendar and not self.in_arrears and period and abs(period - calendar.conventions.float_period) > SAME_TIME:
            self.tenor, market = period, booking.market
            self._has_fixings = bool(market.fixings) and round(period, 6) not in market.term_fixings

    def over(self, start: float, end: float) -> IndexRate:
        """A term rate is projected over its accrual period, moved to the index's own value dates."""
        calendar = self._calendar
        if calendar is None or self.in_arrears:
            return IndexRate(start, end, None if self.in_arrears else start, self._observation)
        days = [calendar.fixing_day(calendar.day(time), self._lag) for time in (start, end)]
        first, last = (calendar.of_index.shift(day, calendar.conventions.spot_lag) for day in days)
        last = max(last, calendar.of_index.shift(first, 1))
        return IndexRate(calendar.time(first), calendar.time(last), calendar.time(days[0]), tenor=self.tenor)

    def warn_of_past(self, flows: Sequence[Flow]) -> None:
        rates = [rate for flow in flows if flow.pay > 0 for _, rate in flow.index]
        if self.tenor and self._has_fixings and any(rate.day is not None and rate.day <= 0 for rate in rates):
            notes.warn(
                "fixings_of_other_tenor",
                f"it pays a {label(self.tenor)} rate, and market.fixings are taken to be that rate's.",
                "Name each index in the fixings file.",
            )


def floating_leg(
    flows: Sequence[Flow],
    fixings: Fixings,
    gearing: float,
    spreads: Sequence[float],
    period: float,
    day_count: str,
    zero_coupon: bool,
) -> Leg:
    """The spread is not compounded."""
    rates = [fixings.over(flow.start, flow.end) for flow in flows]
    flows = [flow.paying(spread, ((gearing, rate),)) for flow, spread, rate in zip(flows, spreads, rates)]
    fixings.warn_of_past(flows)
    if not zero_coupon:
        return Leg("floating", tuple(flows), period, day_count)
    whole = at_maturity(flows)
    rate = rates[0]._replace(end=rates[-1].end, resets=() if fixings.in_arrears else tuple(rates))
    spread = sum(flow.accrual * flow.rate for flow in flows) / whole.accrual
    return Leg("floating", (replace(whole, rate=spread, index=((gearing, rate),)),), period, day_count, tuple(flows))
