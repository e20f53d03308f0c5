"""Recognising the deals that the market quotes, so that formulas can price them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lmmtool.dates.timeline import WEEK
from lmmtool.engines.deal import Coupon, Deal, Rate, Vanilla
from lmmtool.engines.index_coupons import is_quoted_caplet, period_caveat
from lmmtool.market.grid import Grid, Options, no_bonds
from lmmtool.market.standard_swaps import SwapRate
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.tape import plain
from lmmtool.products.contract import Exercise, Flow, Option, Right
from lmmtool.products.payoff import Payoff

_SAME_RATE = 1e-13
_SAME_ANNUITY = 0.005
_MID_CURVE = 0.25  # years from expiry to start


def _at_forward(strikes: Array, forwards: Array) -> Array:
    """A strike that is the forward up to rounding reads the ATM quote, and no smile."""
    return np.where(np.abs(strikes - forwards) < _SAME_RATE, forwards, strikes)


def with_options(deal: Deal, flows: Sequence[Flow], grid: Grid) -> Deal:
    """`flows` are the deal's coupons."""
    option, rate = flows[0].option, flows[0].index[0][1]
    if option and option.digital and isinstance(rate, SwapRate):
        return _with_digital_swaption(deal, option, grid)
    return _with_caplets(deal, flows, grid)


def _with_digital_swaption(deal: Deal, option: Option, grid: Grid) -> Deal:
    """Its payments add up to the rate's annuity."""
    rate = deal.coupons[0].index[0][1]
    options = grid.swaption_on(rate.date, rate.tenor, rate.floating, rate.annuity)
    options = options.at(_at_forward(np.array([option.strike]), options.forward))
    notionals = sum(coupon.payment @ grid.discounts for coupon in deal.coupons) / options.annuity
    return replace(deal, vanilla=Vanilla(options, np.array([option.sign]), notionals, digital=True))


def _with_caplets(deal: Deal, flows: Sequence[Flow], grid: Grid) -> Deal:
    kinds = [flow.option for flow in flows if flow.option and is_quoted_caplet(flow)]
    if len(kinds) < len(flows):
        return deal
    schedule, rates = grid.schedule, [coupon.index[0][1] for coupon in deal.coupons]
    first, known = np.array([(rate.date, rate.known) for rate in rates]).T
    last = np.maximum([schedule.date_at(flow.end + 1e-3) for flow in flows], first + 1)
    sizes = np.array([flow.accrual * flow.notional for flow in flows])
    values = np.array([coupon.payment for coupon in deal.coupons]) @ grid.discounts
    # Per unit notional, unless there is none.
    annuities = np.where(sizes, values / np.where(sizes, sizes, 1.0), 1.0) * [flow.accrual for flow in flows]
    floating, fixed = (np.array([getattr(rate, leg) for rate in rates]) for leg in ("floating", "annuity"))
    scales, forwards = (annuities / (fixed @ grid.discounts))[:, None], np.array([rate.forward for rate in rates])
    strikes, signs, digital = map(np.array, zip(*kinds))
    options = Options(
        "caplet",
        first,
        last,
        floating * scales,
        fixed * scales,
        forwards,
        annuities,
        grid.events[first] + [rate.tail for rate in rates],
        schedule.caplet_expiries[first],
        np.round(schedule.nominal[last] - schedule.nominal[first], 9),
        _at_forward(strikes, forwards),
        known,
        no_bonds(len(known)),
    )
    on_grid = np.all((last == first + 1) & grid.at_events(options) & (np.abs(forwards - grid.forwards[first]) < 1e-6))
    caveat = period_caveat([flow.end - flow.start for flow in flows], schedule.calendar)
    notionals = np.array([flow.notional for flow in flows])
    return replace(deal, vanilla=Vanilla(options, signs, notionals, bool(digital.any()), bool(on_grid), caveat))


def with_swaption(deal: Deal, exercise: Exercise, weights: Array, units: Array, grid: Grid, right: Right) -> Deal:
    """`weights` are those of the flows that the exercise enters, and `units` those of a rate of one on each."""
    assert deal.call is not None
    flows, schedule, date = exercise.flows, grid.schedule, deal.call.dates[0]
    floats = np.array([bool(flow.index) for flow in flows])
    fixed_terms = {(flow.notional, flow.rate) for flow in flows if not flow.index}
    float_terms = {(-flow.notional, flow.index[0][0]) for flow in flows if flow.index}
    if exercise.fee or len(fixed_terms) != 1 or len(float_terms) != 1 or any(f.compounds or f.payoff for f in flows):
        return deal
    (notional, rate), (other, gearing) = fixed_terms.pop(), float_terms.pop()
    starts, ends = np.array([(flow.start, flow.end) for flow in flows]).T
    apart = max(abs(starts[floats].min() - starts[~floats].min()), abs(ends[floats].max() - ends[~floats].max()))
    if notional != other or gearing <= 0 or apart > WEEK:
        return deal
    if not notional:
        return replace(deal, call=None)

    margins = np.array([flow.rate for flow in flows])[floats] @ units[floats] / -notional
    legs = np.array(
        [(weights[floats].sum(axis=0) / -notional - margins) / gearing, units[~floats].sum(axis=0) / notional]
    )
    floating, fixed = grid.seen_from(legs, np.array([date, date]))
    annuity = float(fixed @ grid.discounts)
    forward, strike = float(floating @ grid.discounts) / annuity, (rate - margins @ grid.discounts / annuity) / gearing
    entry = max(schedule.date_at(float(starts.min())), date)
    terms = {
        "first": date,
        "last": deal.last,
        "floating": floating,
        "fixed": fixed,
        "forward": forward,
        "annuity": annuity,
        "time": grid.events[date],
        "expiry": schedule.expiries[date],
        "tenor": round(schedule.nominal[deal.last] - schedule.nominal[entry], 9),
        "strike": _at_forward(np.array(strike), np.array(forward)),
        "known": date,
        "own_bonds": None,
    }
    options = Options("swaption", **{key: np.array([value]) for key, value in terms.items()})
    sign, size = -float(np.sign(notional)) * deal.call.sign, abs(notional) * gearing
    caveat = ""
    if abs((ratio := annuity / grid.swaptions([(entry, deal.last)]).annuity[0]) - 1) > _SAME_ANNUITY:
        caveat = (
            f"its annuity is {ratio:.3f} times the quoted swap's. The quoted vol is applied to its own swap rate, as "
            "is the custom; a model fitted to the quoted swaps puts its time value at the inverse of that ratio"
        )
    if is_mid_curve := bool(starts.min() - grid.events[date] > _MID_CURVE):
        caveat = "mid-curve options are not quoted, so it takes the vol of the swap of its tenor that starts at expiry"
    vanilla = Vanilla(options, np.array([sign]), np.array([size]), caveat=caveat, is_mid_curve=is_mid_curve)
    if not right.par_yield:
        return replace(deal, vanilla=vanilla)

    payoff = replace(Payoff.option(float(strike), sign), annuity=tuple(f.accrual for f in flows if not f.index))
    paid = size * grid.curves.discount.discount(starts.min(keepdims=True))
    payment = grid.seen_from(grid.holdings(np.zeros(1, int), starts.min(keepdims=True), paid, 1), np.array([date]))[0]
    coupon = Coupon(((1.0, Rate(date, floating, fixed, date, 0.0, forward)),), payoff, payment)
    # The market's formula takes the cash annuity at the forward rate.
    vanilla = replace(vanilla, notionals=paid * plain(payoff.scale(forward)) / annuity, on_grid=False)
    return replace(deal, coupons=(coupon,), call=None, vanilla=vanilla)
