"""All curves at once from their quotes, by Newton's method on the log discount factors at the pillars."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise

import numpy as np

from lmmtool.base.errors import InputError, listing, nearest
from lmmtool.base.units import Time, parse_period
from lmmtool.market.calendar import Calendar, accrual
from lmmtool.market.curve import Curve, pillar_weights
from lmmtool.market.tables.quotes import CurveQuote
from lmmtool.market.timeline import PaperTimeline, Timeline
from lmmtool.numerics.arrays import Array


@dataclass
class Instrument:
    """Its quote is the value of its floating periods over that of its annuity."""

    floating: list[tuple[str, float, float, float, float]] = field(default_factory=list)  # curve, sign, start, end, pay
    annuity: list[tuple[float, float]] = field(default_factory=list)  # accrual, pay
    pillar_date: date | None = None

    @property
    def pillar(self) -> float:
        return max(pay for _, pay in self.annuity)


def index_tenor(name: str, quotes: Sequence[CurveQuote], calendar: Calendar) -> float | None:
    """The term of a curve's index; None for an overnight one."""
    own = [quote for quote in quotes if quote.curve == name]
    stated = next((quote.index_tenor for quote in own if quote.index_tenor), None)
    if stated or any(quote.instrument == "ois" for quote in own):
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
    if quote.instrument in ("deposit", "fra", "future"):
        from_today = quote.instrument == "deposit" and isinstance(quote.end, float) and quote.end < 6 / 365
        dates = [calendar.asof, day(quote.end, calendar.asof)] if from_today else [day(quote.start), day(quote.end)]
        add(dates, 0, quote.curve, day_count=conventions.float_day_count)
    elif quote.instrument == "basis":
        names = list(dict.fromkeys(other.curve for other in quotes if other.curve != quote.curve))
        if quote.against not in names:
            remedy = nearest(quote.against or "", names) if names else "Add its quotes."
            raise InputError(f"{quote.place}: a basis swap needs its other curve, as `against`. {remedy}")
        terms = {name: index_tenor(name, quotes, calendar) for name in (quote.curve, str(quote.against))}
        # The spread is paid on the leg with the shorter index.
        for sign, name in zip((-1.0, 1.0), sorted(terms, key=lambda name: terms[name] or 0.0)):
            period = terms[name] or max(term or 0.0 for term in terms.values()) or conventions.ois_period
            add(
                calendar.leg(day(quote.start), quote.end, period),
                0,
                name,
                sign,
                conventions.float_day_count if sign < 0 else "",
            )
    else:
        ois_beside_term = term is None and not conventions.overnight
        lag = conventions.ois_payment_lag if term is None else conventions.payment_lag
        add(calendar.leg(day(quote.start), quote.end, term or conventions.ois_period), lag, quote.curve)
        period = conventions.ois_period if ois_beside_term else conventions.fixed_period
        day_count = conventions.float_day_count if ois_beside_term else conventions.fixed_day_count
        add(calendar.leg(day(quote.start), quote.end, period), lag, day_count=day_count)
    return made


def instrument_of(quote: CurveQuote, quotes: Sequence[CurveQuote], timeline: Timeline) -> Instrument:
    if isinstance(timeline, PaperTimeline):
        made = _paper_instrument(quote, timeline)
    else:
        made = _dated_instrument(quote, quotes, timeline.calendar)
    if not made.annuity or min(accrued for accrued, _ in made.annuity) <= 0:
        raise InputError(f"{quote.place}: {quote.label} does not end after it starts. Correct or remove it.")
    return made


class Bootstrap:
    """The instruments, laid out once so that bumped quotes solve in a few matrix products."""

    def __init__(self, quotes: Sequence[CurveQuote], instruments: Sequence[Instrument], discount: str) -> None:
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
        self._growth = self._weights(curves, starts) - self._weights(curves, ends)
        self._float_pay = self._weights(np.full(len(pays), discount), pays)
        self._fixed_pay = self._weights(np.full(len(fixed_pays), discount), fixed_pays)
        everyone = np.arange(len(quotes))[:, None]
        self._float_sum, self._fixed_sum = (everyone == owners) * signs, (everyone == fixed_owners) * accruals
        self._start = np.zeros(len(quotes))
        self._start = self._solve(np.array([quote.value for quote in quotes]))

    def _weights(self, curves: Array, times: Array) -> Array:
        weights = np.zeros((len(times), len(self.pillars)))
        for name, members in self.members.items():
            rows = np.flatnonzero(curves == name)
            weights[np.ix_(rows, members)] = pillar_weights(self.pillars[members], times[rows])
        return weights

    def _legs(self, logs: Array) -> tuple[Array, Array, Array]:
        return np.expm1(self._growth @ logs), np.exp(self._float_pay @ logs), np.exp(self._fixed_pay @ logs)

    def _solve(self, values: Array) -> Array:
        logs = self._start.copy()
        for _ in range(60):
            interest, float_pay, fixed_pay = self._legs(logs)
            annuities = self._fixed_sum @ fixed_pay
            rates = self._float_sum @ (interest * float_pay) / annuities
            errors = rates - values
            if np.abs(errors).max() < 2e-15:
                break
            slopes = (
                (self._float_sum * ((1 + interest) * float_pay)) @ self._growth
                + (self._float_sum * (interest * float_pay)) @ self._float_pay
                - (self._fixed_sum * fixed_pay * rates[:, None]) @ self._fixed_pay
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
        logs = self._solve(values)
        curves = []
        for name, members in self.members.items():
            dates = tuple(day for n in members if (day := self.instruments[n].pillar_date))
            curves.append(Curve(name, self.pillars[members], logs[members], dates or None))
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
    return value / annuity, annuity
