"""What a netting set asks of its grid. Between a grid's dates rates are a little smoothed, so it suits the trades that
would feel that most."""

from collections.abc import Sequence
from dataclasses import replace

from lmmtool.dates.timeline import Timeline
from lmmtool.engines.grid.needs import needs_of
from lmmtool.engines.grid.placement import Needs, reach
from lmmtool.products.contract import Contract

_PAYMENT_LAG = 0.1  # years by which a payment may lie beyond a grid
_SHORT, _MOST_DATES = 2.05, 24
_SMALL = 0.05  # of the largest trade's size


def size_of(contract: Contract) -> float:
    """A rough measure of how much its value can move."""
    return float(contract.notional * max(contract.end, 0.0) ** 1.5)


def reach_of(timeline: Timeline, contracts: Sequence[Contract]) -> float:
    return max(max(reach(timeline, needs_of(each)), each.last_payment - _PAYMENT_LAG) for each in contracts)


def rolling_with(contracts: Sequence[Contract]) -> Needs | None:
    """The roll of the largest trade with structured coupons; first of all, of one whose coupons have memory."""
    structured = [each for each in contracts if each.coupons and each.end > 0.25]
    lead = max(structured, key=lambda each: (each.rule is not None, size_of(each)), default=None)
    return Needs(lead.cycle, lead.end, lead.end) if lead else None


def with_short_trades(needs: Needs, contracts: Sequence[Contract]) -> Needs:
    """An overnight rate's vol falls over its own period, so a short trade that counts has its dates on the grid."""
    least, dates = _SMALL * max(map(size_of, contracts)), set[float]()
    short = [each for each in contracts if each.end <= _SHORT and size_of(each) >= least]
    for each in sorted(short, key=size_of, reverse=True):
        periods = (flow for leg in each.every_leg for flow in leg.flows if flow.index or flow.payoff)
        more = dates | {time for flow in periods for time in (flow.start, flow.end) if time > 0}
        dates = more if len(more) <= _MOST_DATES else dates
    return replace(needs, dates=tuple(sorted(dates)))
