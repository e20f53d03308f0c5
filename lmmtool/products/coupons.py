"""Structured coupons: from their terms to each period's rates and payoff, and any rule that carries memory."""

from collections.abc import Sequence
from dataclasses import replace

from lmmtool.base.errors import InputError
from lmmtool.dates.rolls import LegDates
from lmmtool.products.contract import Flow, Index
from lmmtool.products.expression import Expression, given, rates_in
from lmmtool.products.formula_checks import require_fixed_coupons, surveyed, warn_of_slips
from lmmtool.products.legs import Booking, by_period, swap_rate
from lmmtool.products.linear_form import as_payoff
from lmmtool.products.memory import PAID, PREVIOUS, Memory
from lmmtool.products.payoff import Payoff
from lmmtool.products.rules import Rule
from lmmtool.products.strips import swap_index
from lmmtool.spec import coupons as spec
from lmmtool.spec.formula import Node, number, parse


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
    remembered = tuple(pair for pair in ((PREVIOUS, coupon.initial or 0.0), (PAID, 0.0)) if pair[0] in names)
    rates = rates_in(*formulas, *endings) or (Node("fixing"),)
    rule = Memory(rates, formulas, endings, tuple(flow.accrual for flow in flows), remembered)
    if isinstance(coupon, spec.FormulaCoupon):
        warn_of_slips(coupon, rule)
    survey, made = surveyed(rule), []
    for n, (flow, formula) in enumerate(zip(flows, formulas)):
        payoff: Payoff | Expression
        if rule.start:
            # This payoff only hands the rates to the rule, which sets the coupon.
            weights, payoff = (1.0,) * len(rates), Expression(number(0.0), rates, is_rough=survey.is_rough)
        else:
            rates = rates_in(formula) or (Node("fixing"),)
            general = Expression(formula, rates, survey.limits, survey.is_rough)
            weights, payoff = as_payoff(formula, rates) or ((1.0,) * len(rates), general)
        made.append(replace(flow, index=index(n, rates, weights) or flow.index, payoff=payoff))
    if survey.divides:
        require_fixed_coupons(rule, made, booking.market)
    return made, replace(rule, limits=survey.limits) if rule.start else None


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
