"""Structured coupons: from their terms to each period's rates and payoff, and any rule that carries memory."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from lmmtool.base.errors import InputError
from lmmtool.dates.rolls import LegDates
from lmmtool.numerics.arrays import Value
from lmmtool.products.contract import Flow, Index
from lmmtool.products.expression import Expression, apart, as_payoff, evaluate, given, rates_in
from lmmtool.products.legs import Booking, by_period, swap_rate
from lmmtool.products.payoff import Payoff, Step
from lmmtool.products.rules import Paid, Rule, State
from lmmtool.products.strips import swap_index
from lmmtool.spec import coupons as spec
from lmmtool.spec.formula import Node, number, parse

_PREVIOUS, _PAID, _COUPON = Node("previous"), Node("paid"), Node("coupon")


@dataclass(frozen=True)
class Memory:
    """A formula that reads the coupons before, or ends the deal. Its state holds only what it uses."""

    rates: tuple[Node, ...]
    formulas: tuple[Node, ...]  # by period, as are the next two
    endings: tuple[Node, ...]
    accruals: tuple[float, ...]
    remembered: tuple[tuple[Node, float], ...]  # each name with its first value

    @property
    def start(self) -> State:
        return (*(value for _, value in self.remembered), *[1.0] * bool(self.endings))

    def step(self, period: int, state: State, fixing: Value, rate: Value, step: Step) -> Paid:
        known = dict(zip(self.rates, apart(fixing))) | {name: value for (name, _), value in zip(self.remembered, state)}
        known[_COUPON] = rate = evaluate(self.formulas[period], known, step)
        if _PAID in known:
            known[_PAID] = known[_PAID] + rate * self.accruals[period]
        kept = tuple(rate if name == _PREVIOUS else known[name] for name, _ in self.remembered)
        if not self.endings:
            return Paid(rate, 1.0, kept)
        alive = state[-1]
        return Paid(rate * alive, alive, (*kept, alive * (1 - evaluate(self.endings[period], known, step))))


def _formulas(coupon: spec.Snowball | spec.StickyCap | spec.FormulaCoupon, dates: LegDates) -> list[Node]:
    if isinstance(coupon, spec.FormulaCoupon):
        return [parse(coupon.rate)] * len(dates.pays)
    margins = by_period(coupon.margin, "coupon.margin", dates)
    if isinstance(coupon, spec.StickyCap):
        return [parse(f"min(fixing + {coupon.spread!r}, previous + {margin!r})") for margin in margins]
    text = f"previous + {{!r}} - {coupon.leverage!r} * fixing"
    text = text if coupon.floor is None else f"max({text}, {coupon.floor!r})"
    text = text if coupon.cap is None else f"min({text}, {coupon.cap!r})"
    return [parse(text.format(margin)) for margin in margins]


def _by_formula(
    coupon: spec.Snowball | spec.StickyCap | spec.FormulaCoupon,
    flows: Sequence[Flow],
    dates: LegDates,
    booking: Booking,
) -> tuple[list[Flow], Rule | None]:
    constants = [{"period": n, "accrual": flow.accrual} for n, flow in enumerate(flows, 1)]
    formulas = tuple(map(given, _formulas(coupon, dates), constants))
    ends_when = coupon.ends_when if isinstance(coupon, spec.FormulaCoupon) else None
    endings = tuple(given(parse(ends_when, True), each) for each in constants) if ends_when else ()

    def index(n: int, rates: Sequence[Node], weights: Sequence[float]) -> Index:
        period = (booking.timeline, dates.times[n], dates.unadjusted[n])
        read = (swap_rate(*period, rate.value) if rate.kind == "cms" else flows[n].index[0][1] for rate in rates)
        return tuple((weight, rate) for weight, rate in zip(weights, read) if weight)

    names = {node for tree in (*formulas, *endings) for node in tree.walk()}
    remembered = tuple(pair for pair in ((_PREVIOUS, coupon.initial or 0.0), (_PAID, 0.0)) if pair[0] in names)
    if remembered or endings:
        rates = rates_in(*formulas, *endings) or (Node("fixing"),)
        rule = Memory(rates, formulas, endings, tuple(flow.accrual for flow in flows), remembered)
        reader = Expression(number(0.0), rates)  # it hands the rates to the rule, which sets the coupon
        return [replace(f, index=index(n, rates, [1.0] * len(rates)), payoff=reader) for n, f in enumerate(flows)], rule
    made = []
    for n, (flow, formula) in enumerate(zip(flows, formulas)):
        rates = rates_in(formula) or (Node("fixing"),)
        weights, payoff = as_payoff(formula, rates) or ((1.0,) * len(rates), Expression(formula, rates))
        made.append(replace(flow, index=index(n, rates, weights) or flow.index, payoff=payoff))
    return made, None


def structured_flows(
    coupon: spec.StructuredCoupon, flows: Sequence[Flow], dates: LegDates, booking: Booking
) -> tuple[list[Flow], Rule | None]:
    """`flows` come with the index of their periods."""
    if isinstance(coupon, spec.Snowball | spec.StickyCap | spec.FormulaCoupon):
        return _by_formula(coupon, flows, dates, booking)
    if isinstance(coupon, spec.RangeAccrual):
        rates = by_period(coupon.rate, "coupon.rate", dates)
        payoffs = [Payoff.in_range(rate, 0.0, coupon.lower, coupon.upper) for rate in rates]
    elif isinstance(coupon, spec.InverseFloater):
        payoffs = [Payoff.collared(coupon.strike, -coupon.leverage, coupon.floor, coupon.cap)] * len(flows)
    else:
        payoffs = [Payoff.collared(coupon.margin, coupon.leverage, coupon.floor, coupon.cap)] * len(flows)
    long, short = (
        getattr(coupon, "cms_tenor", None) or getattr(coupon, "long_tenor", None),
        getattr(coupon, "short_tenor", None),
    )
    if long and long == short and isinstance(coupon, spec.RangeAccrual):
        raise InputError("its long_tenor and short_tenor are the same. Correct one.")
    return [
        replace(flow, payoff=payoff, index=swap_index(booking, dates, n, long, short) if long else flow.index)
        for n, (flow, payoff) in enumerate(zip(flows, payoffs))
    ], None
