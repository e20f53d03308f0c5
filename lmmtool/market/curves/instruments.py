"""The periods of the instruments that a curve is built from."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise

from lmmtool.base.errors import InputError, nearest
from lmmtool.base.units import Time, parse_period
from lmmtool.dates.calendar import Calendar, accrual
from lmmtool.dates.timeline import PaperTimeline, Timeline
from lmmtool.market.curves.futures import nights
from lmmtool.market.index_names import OVERNIGHT, index_name
from lmmtool.market.quotes import CurveQuote

ZEROS = ("zero", "zero_spread")


@dataclass
class Instrument:
    """Its quote is the value of its floating periods over that of its annuity, plus what is `known`."""

    floating: list[tuple[str, float, float, float, float]] = field(default_factory=list)  # curve, sign, start, end, pay
    annuity: list[tuple[float, float]] = field(default_factory=list)  # accrual, pay
    pillar_date: date | None = None
    known: float = 0.0  # the part of an accruing future's rate that has fixed
    discount: str | None = None  # its curve, if not the market's
    is_continuous: bool = False  # whether a period pays the log of its growth

    @property
    def pillar(self) -> float:
        return max(pay for _, pay in self.annuity)


def index_tenor(name: str, quotes: Sequence[CurveQuote], calendar: Calendar) -> float | None:
    """The term of a curve's index; None for an overnight one."""
    members = [quote for quote in quotes if quote.curve == name]
    stated = next((quote.index_tenor for quote in members if quote.index_tenor), None)
    if stated or any(quote.instrument == "ois" for quote in members):
        return stated
    if match := re.search(r"(\d+m)(?![a-z])", name.lower()):
        return parse_period(match[1]) or None
    conventions = next((q.terms.conventions for q in members if q.terms.conventions), calendar.conventions)
    is_given = bool(members) and all(quote.instrument in ZEROS for quote in members) and name != conventions.index
    is_overnight = conventions.overnight or index_name(name, conventions.currency) in OVERNIGHT
    return None if is_overnight or is_given else conventions.float_period


def _other_curve(quote: CurveQuote, quotes: Sequence[CurveQuote]) -> str:
    names = list(dict.fromkeys(other.curve for other in quotes if other.curve != quote.curve))
    if quote.against not in names:
        remedy = nearest(quote.against or "", names) if names else "Add its quotes."
        what = "basis swap" if quote.instrument == "basis" else "zero spread"
        raise InputError(f"{quote.place}: a {what} needs its other curve, as `against`. {remedy}")
    return str(quote.against)


def _zero(quote: CurveQuote, quotes: Sequence[CurveQuote], calendar: Calendar | None) -> Instrument:
    """A continuous ACT/365F rate from today, or the gap between two curves' such rates."""
    if quote.start or (calendar is None and isinstance(quote.end, date)):
        raise InputError(f"{quote.place}: a zero rate runs from today to its tenor. Remove its start, or its date.")
    day = (
        (quote.end if isinstance(quote.end, date) else calendar.advance(calendar.asof, quote.end)) if calendar else None
    )
    end = calendar.time(day) if calendar and day else float(str(quote.end))
    legs = [(quote.curve, 1.0), *([(_other_curve(quote, quotes), -1.0)] if quote.is_spread else [])]
    return Instrument([(name, sign, 0.0, end, end) for name, sign in legs], [(end, end)], day, is_continuous=True)


def _paper_instrument(quote: CurveQuote, timeline: PaperTimeline) -> Instrument:
    if isinstance(quote.end, date) or isinstance(quote.start, date) or quote.instrument == "basis":
        raise InputError(f"{quote.place}: dates and basis swaps need a dated market. Add asof and conventions.")
    points = [quote.start, quote.end]
    if quote.instrument in ("swap", "ois"):
        points = [*(time for time in timeline.points(quote.end).tolist() if time < quote.end - 1e-6), quote.end]
    periods = list(pairwise(points))
    return Instrument([(quote.curve, 1.0, a, b, b) for a, b in periods], [(b - a, b) for a, b in periods])


def _future_by_day(quote: CurveQuote, calendar: Calendar, fixings: Mapping[date, float]) -> Instrument:
    """One that averages overnight rates, or has begun to compound them."""
    assert isinstance(quote.start, date) and isinstance(quote.end, date)
    day_count, time = calendar.conventions.float_day_count, calendar.time
    last = calendar.shift(quote.end, 0)
    length = accrual(day_count, quote.start, quote.end)
    made, growth, interest = Instrument([], [(length, time(last))], last), 1.0, 0.0
    for day, following, weight in nights(calendar, quote.start, quote.end):
        if day < calendar.asof:
            growth, interest = growth * (1 + weight * fixings[day]), interest + weight * fixings[day]
        elif quote.averaged:
            share = weight / accrual(day_count, day, following)
            made.floating.append((quote.curve, share, time(day), time(following), time(last)))
        elif not made.floating:
            made.floating.append((quote.curve, growth, time(day), time(quote.end), time(last)))
    made.known = (interest if quote.averaged else growth - 1) / length
    return made


def _dated_instrument(quote: CurveQuote, quotes: Sequence[CurveQuote], calendar: Calendar) -> Instrument:
    conventions, time = calendar.conventions, calendar.time
    made = Instrument()

    def add(dates: list[date], lag: int, curve: str = "", sign: float = 1.0, day_count: str = "") -> None:
        for start, end in pairwise(dates):
            made.pillar_date = pay = calendar.shift(end, lag)
            if curve:
                made.floating.append((curve, sign, time(start), time(end), time(pay)))
            if day_count:
                made.annuity.append((accrual(day_count, start, end), time(pay)))

    def day(when: Time, origin: date = calendar.spot) -> date:
        return calendar.advance(origin, when)

    term = index_tenor(quote.curve, quotes, calendar)
    basis = (term is None and conventions.ois_day_count) or conventions.float_day_count
    if quote.instrument in ("deposit", "fra", "future"):
        from_today = quote.instrument == "deposit" and isinstance(quote.end, float) and quote.end < 6 / 365
        dates = [calendar.asof, day(quote.end, calendar.asof)] if from_today else [day(quote.start), day(quote.end)]
        add(dates, 0, quote.curve, day_count=basis)
    elif quote.instrument == "basis":
        terms = {name: index_tenor(name, quotes, calendar) for name in (quote.curve, _other_curve(quote, quotes))}
        periods, spread_on = dict(quote.terms.leg_periods), quote.terms.spread_on
        for name in {*periods, spread_on or quote.curve} - terms.keys():
            raise InputError(f"{quote.place}: '{name}' is neither of its curves. {nearest(name, terms)}")
        for sign, name in zip((-1.0, 1.0), sorted(terms, key=lambda name: (name != spread_on, terms[name] or 0.0))):
            period = terms[name] or max(term or 0.0 for term in terms.values()) or conventions.ois_period
            period = periods.get(name, period)
            day_count = conventions.float_day_count if sign < 0 and not quote.as_two_swaps else ""
            add(calendar.leg(day(quote.start), quote.end, period), 0, name, sign, day_count)
        if quote.as_two_swaps:
            add(
                calendar.leg(day(quote.start), quote.end, conventions.fixed_period),
                0,
                day_count=conventions.fixed_day_count,
            )
    else:
        ois_beside_term = term is None and not conventions.overnight
        lag = conventions.ois_payment_lag if term is None else conventions.payment_lag
        add(calendar.leg(day(quote.start), quote.end, term or conventions.ois_period), lag, quote.curve)
        period = conventions.ois_period if ois_beside_term else conventions.fixed_period
        day_count = basis if ois_beside_term else conventions.fixed_day_count
        fixed = calendar.with_terms(None, quote.terms.fixed_roll).leg(day(quote.start), quote.end, period)
        add([*fixed[:-1], day(quote.end)], lag, day_count=day_count)
    return made


def instrument_of(
    quote: CurveQuote, quotes: Sequence[CurveQuote], timeline: Timeline, fixings: Mapping[date, float]
) -> Instrument:
    calendar = timeline.calendar
    calendar = Calendar(calendar.asof, quote.terms.conventions) if calendar and quote.terms.conventions else calendar
    if quote.instrument in ZEROS:
        made = _zero(quote, quotes, calendar)
    elif calendar is None:
        assert isinstance(timeline, PaperTimeline)
        made = _paper_instrument(quote, timeline)
    elif quote.averaged or (isinstance(quote.start, date) and quote.start < calendar.asof):
        made = _future_by_day(quote, calendar, fixings)
    else:
        made = _dated_instrument(quote, quotes, calendar)
    made.discount = quote.terms.discounted_on
    if made.discount and made.discount not in (names := dict.fromkeys(other.curve for other in quotes)):
        raise InputError(f"there is no curve '{made.discount}' for `discounted_on`. {nearest(made.discount, names)}")
    if not made.floating or not made.annuity or min(accrued for accrued, _ in made.annuity) <= 0:
        raise InputError(f"{quote.place}: {quote.label} does not end after it starts. Correct or remove it.")
    return made
