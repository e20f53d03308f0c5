"""What a contract asks of a tenor grid. Nothing but the contract and the market's conventions enters."""

from itertools import pairwise
from math import gcd
from operator import attrgetter
from weakref import WeakKeyDictionary

from lmmtool.dates.timeline import WEEK, Timeline
from lmmtool.engines.grid.placement import Needs
from lmmtool.market.index import IndexRate
from lmmtool.products.contract import Contract, Leg

_FINEST = 3  # months: flows that come more often than this are small enough to lie between grid dates
_LARGE_STEP = 0.05  # of a leg's notional


def _amortises(leg: Leg) -> bool:
    return len({flow.notional for flow in leg.flows}) > 1


def natural_period(contract: Contract, timeline: Timeline, fits_caplets: bool) -> float:
    """The quoted swaps' period, or what part of it puts the contract's coupons on the grid."""
    observed = [leg.period for leg in contract.legs if leg.is_structured and leg.period]
    observed += [_FINEST / 12] * any(flow.daily for flow in contract.coupons)
    linear = [leg for leg in contract.every_leg if not leg.is_structured and len(leg.flows) > 1]
    others = [leg.period for leg in linear if leg.period and (leg.is_fixed or _amortises(leg))]
    if (calendar := timeline.calendar) is None:
        return min(timeline.period, *observed, *others) if observed or others else timeline.period
    conventions = calendar.conventions
    # A compounded coupon is best seen as one forward, whatever the caplets' period.
    months = round(12 * (conventions.cap_period if fits_caplets and not observed else conventions.float_period))
    months = gcd(months, *(round(12 * period) for period in observed))
    for period in others if not (observed and conventions.overnight) else ():
        finer = gcd(months, max(round(12 * period), _FINEST))
        months = finer if finer >= _FINEST else months
    return months / 12


def _large(leg: Leg) -> list[float]:
    """Where an error of interpolation would fall on a whole notional, or on every coupon."""
    size, is_coarse = max(abs(flow.notional) for flow in leg.flows), 12 * leg.period > _FINEST - 0.5
    steps = [
        later.start
        for flow, later in pairwise(leg.flows)
        if abs(later.notional - flow.notional) > _LARGE_STEP * size * (not is_coarse) or (is_coarse and leg.is_fixed)
    ]
    return [leg.flows[0].start, *steps, leg.flows[-1].end]


_known: WeakKeyDictionary[Contract, Needs] = WeakKeyDictionary()


def needs_of(contract: Contract) -> Needs:
    if contract not in _known:
        _known[contract] = _needs(contract)
    return _known[contract]


def _needs(contract: Contract) -> Needs:
    dates, fixings, swaps, decisions = [], [], [], []
    coupons, right = contract.coupons, contract.right
    for flow in (flow for flow in coupons if flow.daily):
        dates += [flow.start, flow.end]
        swaps += [(flow.end, rate.tenor) for _, rate in flow.index if not isinstance(rate, IndexRate)]
    for flow in (flow for flow in coupons if not flow.daily):
        for _, rate in flow.index:
            start = flow.start if isinstance(rate, IndexRate) else rate.start
            if isinstance(rate, IndexRate) and rate.displaced:
                dates.append(flow.end)
                start = rate.start if rate.day is None else flow.end
            dates.append(start)
            if rate.day is None:
                dates.append(rate.end)
            elif rate.day > 0:
                fixings.append((start, rate.day))
            if not isinstance(rate, IndexRate):
                swaps += [(start, rate.tenor)] * (rate.day >= 0)
            elif rate.end > contract.end + WEEK:
                swaps.append((start, round(12 * (rate.end - start)) / 12))
    linear = [leg for leg in contract.every_leg if not leg.is_structured]
    # Dates between those of a compounded coupon would split its forward.
    in_arrears = any(rate.day is None for flow in coupons if not flow.daily for _, rate in flow.index)
    large = [time for leg in linear for time in ([] if in_arrears and contract.funding else _large(leg))]
    for exercise in right.useful if right else ():
        # A whole coupon that is entered against its accrued interest starts before the exercise.
        entry = max(min(map(attrgetter("start"), exercise.flows)), exercise.effective)
        decisions.append((exercise.day, entry))
        dates.append(entry)
        large += [next((flow.start for flow in exercise.flows if flow.index), entry)]
    earlier = [rate.start for flow in coupons if not flow.daily for _, rate in flow.index if rate.day is None]
    return Needs(
        contract.cycle,
        min([contract.start, *earlier]),
        contract.end,
        tuple(dates),
        tuple(large),
        tuple(fixings),
        tuple(decisions),
        tuple(swaps),
        right.notice if right and not coupons else None,
        right.expiry if right else None,
    )
