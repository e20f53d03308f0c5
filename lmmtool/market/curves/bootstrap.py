"""All curves at once from their quotes, by Newton's method on the log discount factors at the pillars."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise

import numpy as np

from lmmtool.base.errors import InputError, listing, nearest
from lmmtool.base.units import Time, parse_period
from lmmtool.dates.calendar import Calendar, accrual
from lmmtool.dates.timeline import PaperTimeline, Timeline
from lmmtool.market.curves.curve import Curve, Turn, pillar_weights, turn_logs
from lmmtool.market.curves.futures import nights
from lmmtool.market.curves.interpolation import Interpolation
from lmmtool.market.quotes import CurveQuote
from lmmtool.numerics.arrays import Array


@dataclass
class Instrument:
    """Its quote is the value of its floating periods over that of its annuity, plus what is `known`."""

    floating: list[tuple[str, float, float, float, float]] = field(default_factory=list)  # curve, sign, start, end, pay
    annuity: list[tuple[float, float]] = field(default_factory=list)  # accrual, pay
    pillar_date: date | None = None
    known: float = 0.0  # the part of an accruing future's rate that has fixed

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
    return None if calendar.conventions.overnight else calendar.conventions.float_period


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
        names = list(dict.fromkeys(other.curve for other in quotes if other.curve != quote.curve))
        if quote.against not in names:
            remedy = nearest(quote.against or "", names) if names else "Add its quotes."
            raise InputError(f"{quote.place}: a basis swap needs its other curve, as `against`. {remedy}")
        terms = {name: index_tenor(name, quotes, calendar) for name in (quote.curve, str(quote.against))}
        # The spread is paid on the leg with the shorter index.
        for sign, name in zip((-1.0, 1.0), sorted(terms, key=lambda name: terms[name] or 0.0)):
            period = terms[name] or max(term or 0.0 for term in terms.values()) or conventions.ois_period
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
        add(calendar.leg(day(quote.start), quote.end, period), lag, day_count=day_count)
    return made


def instrument_of(
    quote: CurveQuote, quotes: Sequence[CurveQuote], timeline: Timeline, fixings: Mapping[date, float]
) -> Instrument:
    if isinstance(timeline, PaperTimeline):
        made = _paper_instrument(quote, timeline)
    elif quote.averaged or (isinstance(quote.start, date) and quote.start < timeline.calendar.asof):
        made = _future_by_day(quote, timeline.calendar, fixings)
    else:
        made = _dated_instrument(quote, quotes, timeline.calendar)
    if not made.floating or not made.annuity or min(accrued for accrued, _ in made.annuity) <= 0:
        raise InputError(f"{quote.place}: {quote.label} does not end after it starts. Correct or remove it.")
    return made


class Bootstrap:
    """The instruments, laid out once so that bumped quotes solve in a few matrix products."""

    def __init__(
        self,
        quotes: Sequence[CurveQuote],
        instruments: Sequence[Instrument],
        discount: str,
        interpolation: Callable[[str, Array], Interpolation | None],
        turns: tuple[Turn, ...] = (),
    ) -> None:
        """The unknowns are the pillars without the `turns`, which are the discount curve's."""
        self._turns = {discount: turns}
        self.quotes, self.instruments = quotes, instruments
        self.pillars = np.array([instrument.pillar for instrument in instruments])
        names = np.array([quote.curve for quote in quotes])
        self.members = {
            name: np.flatnonzero(names == name)[np.argsort(self.pillars[names == name])]
            for name in dict.fromkeys(names.tolist())
        }
        floating = [(n, *period) for n, made in enumerate(instruments) for period in made.floating]
        fixed = [(n, *period) for n, made in enumerate(instruments) for period in made.annuity]
        owners, curves, signs, starts, ends, pays = map(np.array, zip(*floating))
        fixed_owners, accruals, fixed_pays = map(np.array, zip(*fixed))
        everyone = np.arange(len(quotes))[:, None]
        self._float_sum, self._fixed_sum = (everyone == owners) * signs, (everyone == fixed_owners) * accruals
        self._known = np.array([made.known for made in instruments])
        self._schemes = {name: interpolation(name, self.pillars[members]) for name, members in self.members.items()}
        self._is_linear = all(scheme is None or scheme.is_linear for scheme in self._schemes.values())
        # Every discount factor that is read: at the periods' starts and ends, then at both legs' payments.
        self._times = np.concatenate([starts, ends, pays, fixed_pays])
        read = np.concatenate([curves, curves, np.full(len(pays) + len(fixed_pays), discount)])
        self._rows = {name: np.flatnonzero(read == name) for name in self.members}
        self._splits = len(starts) * np.arange(1, 4)
        self._offsets = self._parts(turn_logs(turns, self._times) * (read == discount))
        values = np.array([quote.value for quote in quotes])
        self._start = np.zeros(len(quotes))
        if not self._is_linear:
            self._start = Bootstrap(quotes, instruments, discount, lambda *_: None, turns)._start
        self._slopes = self._weights(self._start)
        self._start = self._solve(values)
        if not self._is_linear:
            self._slopes = self._weights(self._start)

    def _parts(self, read: Array) -> tuple[Array, Array, Array]:
        starts, ends, float_pay, fixed_pay = np.split(read, self._splits)
        return starts - ends, float_pay, fixed_pay

    def _weights(self, logs: Array) -> tuple[Array, Array, Array]:
        """The slopes, in the pillars, of the periods' log growth and of both legs' log discount factors."""
        weights = np.zeros((len(self._times), len(self.pillars)))
        for name, members in self.members.items():
            rows, scheme = self._rows[name], self._schemes[name]
            times = self._times[rows]
            block = scheme.weights(times, logs[members]) if scheme else pillar_weights(self.pillars[members], times)
            weights[np.ix_(rows, members)] = block
        return self._parts(weights)

    def _legs(self, logs: Array) -> tuple[Array, Array, Array]:
        if self._is_linear:
            growth, float_pay, fixed_pay = (
                weights @ logs + known for weights, known in zip(self._slopes, self._offsets)
            )
        else:
            read = np.empty(len(self._times))
            for curve in self._curves(logs):
                read[self._rows[curve.name]] = curve.log_discount(self._times[self._rows[curve.name]])
            growth, float_pay, fixed_pay = self._parts(read)
        return np.expm1(growth), np.exp(float_pay), np.exp(fixed_pay)

    def _solve(self, values: Array) -> Array:
        logs, weights, before = self._start.copy(), self._slopes, np.inf
        for _ in range(60):
            interest, float_pay, fixed_pay = self._legs(logs)
            annuities = self._fixed_sum @ fixed_pay
            rates = self._float_sum @ (interest * float_pay) / annuities
            errors = rates + self._known - values
            size = np.abs(errors).max()
            if size < 2e-15 or before <= size < 1e-12 or not np.isfinite(size):
                break
            # The slopes of a scheme that is not linear are dear, so old ones serve while they do well.
            if not self._is_linear and size > max(before / 4, 1e-12):
                weights = self._weights(logs)
            before = size
            slopes = (
                (self._float_sum * ((1 + interest) * float_pay)) @ weights[0]
                + (self._float_sum * (interest * float_pay)) @ weights[1]
                - (self._fixed_sum * fixed_pay * rates[:, None]) @ weights[2]
            )
            try:
                logs -= np.clip(np.linalg.solve(slopes / annuities[:, None], errors), -1, 1)
            except np.linalg.LinAlgError:
                break
        if not np.abs(errors).max() < 1e-11:
            worst = [self.quotes[n] for n in np.argsort(-np.abs(errors))[:3] if abs(errors[n]) > 1e-11]
            faults = listing(f"{quote.label} ({quote.place})" for quote in worst)
            raise InputError(f"no curve with positive discount factors reprices {faults}. Check them and their unit.")
        return logs

    def curves(self, values: Array) -> list[Curve]:
        return self._curves(self._solve(values))

    def _curves(self, logs: Array) -> list[Curve]:
        curves = []
        for name, members in self.members.items():
            dates = tuple(day for n in members if (day := self.instruments[n].pillar_date))
            pillars, turns = self.pillars[members], self._turns.get(name, ())
            whole = logs[members] + turn_logs(turns, pillars)
            curves.append(Curve(name, pillars, whole, dates or None, self._schemes[name], turns))
        return curves


def par_and_annuity(instrument: Instrument, curves: dict[str, Curve], discount: Curve) -> tuple[float, float]:
    """The quote that the finished curves imply, worked out apart from the solver."""
    accruals, pays = np.array(instrument.annuity).T
    annuity = float(accruals @ discount.discount(pays))
    value = 0.0
    for name in dict.fromkeys(period[0] for period in instrument.floating):
        signs, starts, ends, pays = np.array([period[1:] for period in instrument.floating if period[0] == name]).T
        growth = curves[name].discount(starts) / curves[name].discount(ends)
        value += float(signs * (growth - 1) @ discount.discount(pays))
    return value / annuity + instrument.known, annuity
