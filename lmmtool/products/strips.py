"""Options on fixings: caplets, caps, their CMS and spread cousins, and the path-dependent ones."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from lmmtool.base.errors import InputError
from lmmtool.dates.rolls import LegDates, Span, leg_dates
from lmmtool.products.contract import Contract, Flow, Index, Leg, Option
from lmmtool.products.floating import Fixings, fixing_dates, require_observable
from lmmtool.products.ledger import Ledger
from lmmtool.products.legs import Booking, by_period, periods, swap_rate
from lmmtool.products.payoff import Payoff
from lmmtool.products.rules import FirstExercises, Knock, Ratchet
from lmmtool.spec import products as spec
from lmmtool.spec.legs import FixingTerms


def knock_rule(barrier: float, knock: str) -> Knock:
    return Knock(barrier, knock.startswith("down"), knock.endswith("out"))


def swap_index(booking: Booking, dates: LegDates, n: int, long_tenor: float, short_tenor: float | None) -> Index:
    """A period's swap rate, or the spread between two."""
    tenors = ((1.0, long_tenor), (-1.0, short_tenor))
    start, unadjusted = dates.times[n], dates.unadjusted[n]
    return tuple((weight, swap_rate(booking.timeline, start, unadjusted, tenor)) for weight, tenor in tenors if tenor)


def caplet(flow: Flow, option: Option) -> Flow:
    if not option.digital:
        return replace(flow, payoff=Payoff.option(option.strike, option.sign), option=option)
    ends = (option.strike, None) if option.sign > 0 else (None, option.strike)
    return replace(flow, accrual=1.0, payoff=Payoff.in_range(1.0, 0.0, *ends), option=option)


def at_the_money(booking: Booking, flows: Sequence[Flow]) -> float:
    def forward() -> float:
        forecast = Ledger(booking.market, [replace(flow, notional=1.0) for flow in flows]).on(booking.market.curves)
        return float(forecast.units @ forecast.fixings / (forecast.units.sum() or 1.0))

    return booking.at_the_money(forward)


def _strip(
    product: spec.Strip | spec.Caplet, booking: Booking, index_of: Callable[[LegDates, int], Index] | None = None
) -> Contract:
    """On the index, unless `index_of` gives other rates."""
    timeline, period = booking.timeline, product.float_period or booking.cap_period
    if isinstance(product, spec.Caplet):
        span = Span(expiry=product.expiry)
    elif product.start is None:
        second = timeline.points(0)[1] if timeline.calendar is None and period is None else period
        span = Span(timeline.first_caplet * float(second or 0.0), product.end)
    else:
        span = Span(product.start, product.end)
    require_observable(product)
    dates, fixings = leg_dates(timeline, span, period, product), Fixings(booking, product, period)
    if index_of:
        if idle := [
            key for key in FixingTerms.model_fields if key != "in_arrears" and getattr(product, key) is not None
        ]:
            raise InputError(f"{idle[0]} does not apply to a swap rate. Remove it.")
        fixed_for = fixing_dates(dates, product)
        indices = [index_of(fixed_for, n) for n in range(len(dates.pays))]
    else:
        indices = [((1.0, rate),) for rate in fixings.of(dates)]
    day_count = booking.day_count(product.float_day_count, fixed=False)
    flows = periods(timeline, dates, day_count, by_period(product.notional, "notional", dates))
    flows = [replace(flow, index=index) for flow, index in zip(flows, indices)]
    if not index_of:
        fixings.warn_of_past(flows)
    kind: str = getattr(product, "type")  # noqa: B009
    strike = at_the_money(booking, flows) if isinstance(product.strike, str) else product.strike
    strikes, sign = by_period(strike, "strike", dates), -1.0 if "floor" in kind else 1.0
    flows = [caplet(flow, Option(strike, sign, "digital" in kind)) for flow, strike in zip(flows, strikes)]
    leg = Leg("floor" if sign < 0 else "cap", tuple(flows), period or timeline.period, day_count)
    steps = tuple(zip(dates.times, strikes)) if len(flows[0].index) == 1 else ()
    return Contract((leg,), dates.times[0], dates.times[-1], dates.cycle, strikes=steps)


def cap(product: spec.Cap | spec.Caplet, booking: Booking) -> Contract:
    return _strip(product, booking)


def cms_cap(product: spec.CmsCap, booking: Booking) -> Contract:
    return _strip(product, booking, lambda dates, n: swap_index(booking, dates, n, product.cms_tenor, None))


def spread_cap(product: spec.SpreadCap, booking: Booking) -> Contract:
    return _strip(
        product, booking, lambda dates, n: swap_index(booking, dates, n, product.long_tenor, product.short_tenor)
    )


def barrier_cap(product: spec.BarrierCap, booking: Booking) -> Contract:
    return replace(_strip(product, booking), rule=knock_rule(product.barrier, product.knock))


def ratchet_cap(product: spec.RatchetCap, booking: Booking) -> Contract:
    return replace(_strip(product, booking), rule=Ratchet(product.margin))


def flexi_cap(product: spec.FlexiCap, booking: Booking) -> Contract:
    contract = _strip(product, booking)
    return replace(contract, rule=FirstExercises(product.exercises, tuple(strike for _, strike in contract.strikes)))
