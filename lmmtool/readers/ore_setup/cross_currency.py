"""A discount curve for collateral in another currency, from FX forwards and cross-currency basis swaps.

It is log-linear in the discount factors. A swap's notionals are equal at spot, and those of a leg that resets follow
the FX forwards, without convexity.
"""

from collections.abc import Callable, Iterator, Sequence
from datetime import date
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from lmmtool.base.errors import InputError
from lmmtool.dates.calendar import accrual
from lmmtool.market.curves.curve import Curve
from lmmtool.numerics.arrays import Array
from lmmtool.readers.ore import values
from lmmtool.readers.ore.tree import Element
from lmmtool.readers.ore_setup.files import SetUp
from lmmtool.readers.ore_setup.indices import calendar_of, convention_days, stated_conventions
from lmmtool.readers.ore_setup.pieces import ignored, listed_quotes, time_of, years_of

Built = Callable[[str], Curve]  # by ORE's id
Equation = tuple[date, Callable[[Curve], float]]  # a pillar, and what is zero on the right curve
_SHORT = {"ON": 0, "TN": 1, "SN": 2}  # business days from today to the start


def _collateral(setup: SetUp, data: Element, currency: str, built: Built) -> Curve:
    if not (stated := data.text_of("DiscountCurve") or setup.today("DiscountingCurves", "inccy").get(currency)):
        raise InputError(f"nothing says which curve discounts {currency} in it. Add <DiscountCurve> to its segments.")
    return built(stated)


def _forwards(setup: SetUp, data: Element, currency: str, built: Built) -> Iterator[Equation]:
    terms, key = setup.convention(data.need("Conventions").text, "FX"), data.need("SpotRate").text
    base, other = key.split("/")[-2:]
    if not (spot := setup.quote(key) or 1 / (setup.quote(f"FX/RATE/{other}/{base}") or np.inf)):
        raise InputError(f"the market data has no {key}. Add it.")
    days, known = (
        convention_days(setup.asof, terms, "AdvanceCalendar", "Convention"),
        _collateral(setup, data, other if base == currency else base, built),
    )
    lag, factor = values.business_days(terms.need("SpotDays")), values.number(terms.need("PointsFactor")) or 1.0
    points = {
        parts[-1]: value - spot if parts[1] == "PRICE" else value / factor
        for parts, value in listed_quotes(setup, data)
    }

    def gap(start: date, end: date, growth: float, curve: Curve) -> float:
        times = np.array([days.time(start), days.time(end)])
        return float(
            np.diff(curve.log_discount(times) - known.log_discount(times))[0] - growth * (1 if base == currency else -1)
        )

    for tenor, size in points.items():
        start = days.shift(days.first_business_day, min(_SHORT.get(tenor, lag), lag) if tenor != "TN" else 1)
        near = spot - sum(points.get(each, 0.0) for each in ("ON", "TN")[_SHORT.get(tenor, 2) : lag])
        end = days.shift(start, 1) if tenor in _SHORT else days.advance(start, time_of(tenor))
        if min(near, near + size) <= 0:
            raise InputError(f"its FX forward of {tenor} is not above zero. Check <PointsFactor>.")
        yield end, partial(gap, start, end, np.log(1 + size / near))


class _Leg(NamedTuple):
    starts: Array
    ends: Array
    pays: Array
    spreads: Array  # the interest on a unit, but for the index
    projection: Curve | None  # None for its discount curve

    def value(self, discount: Curve, other: Curve | None) -> float:
        """With its notional lent and repaid. If that resets, it keeps its worth in the `other` curve's currency."""
        forward = self.projection or discount
        interest = forward.discount(self.starts) / forward.discount(self.ends) - 1 + self.spreads
        first, last = discount.discount(self.starts), discount.discount(self.ends)
        sizes = other.discount(self.starts) / first if other else np.ones(len(first))
        return float(sizes @ (last - first + interest * discount.discount(self.pays)))


def _basis_swaps(setup: SetUp, data: Element, currency: str, built: Built) -> Iterator[Equation]:
    terms = setup.convention(data.need("Conventions").text, "CrossCurrencyBasis")
    days, indices = (
        convention_days(setup.asof, terms, "SettlementCalendar", "RollConvention"),
        {side: terms.need(f"{side}Index").text for side in ("Flat", "Spread")},
    )
    ours, theirs = sorted(indices, key=lambda side: indices[side][:3] != currency)
    known, start = (
        _collateral(setup, data, indices[theirs][:3], built),
        days.shift(days.first_business_day, values.business_days(terms.need("SettlementDays"))),
    )
    resets = ("Flat" if terms.get("FlatIndexIsResettable", values.flag, True) else "Spread") * terms.get(
        "IsResettable", values.flag, False
    )

    def leg(side: str, months: int, spread: float) -> _Leg:
        own = calendar_of(stated_conventions(indices[side]), setup.asof).conventions
        step = (
            round(12 * years_of(terms.text_of(f"{side}Tenor") or str(0.25 if own.overnight else own.float_period))) or 3
        )
        dates = [start, *(days.roll(start, n) for n in range(months, 0, -step)[::-1])]
        pays = [days.shift(day, terms.get(f"{side}PaymentLag", values.business_days, 0)) for day in dates[1:]]
        times, stated = (
            np.array([days.time(day) for day in dates]),
            data.text_of(f"ProjectionCurve{'Domestic' if side == ours else 'Foreign'}"),
        )
        lengths = np.array([accrual(own.float_day_count, *period) for period in pairwise(dates)])
        margins = spread * lengths * (side == "Spread")
        return _Leg(
            times[:-1],
            times[1:],
            np.array([days.time(day) for day in pays]),
            margins,
            built(stated) if stated else None,
        )

    def gap(own: _Leg, other: _Leg, curve: Curve) -> float:
        return own.value(curve, known if resets == ours else None) - other.value(
            known, curve if resets == theirs else None
        )

    for parts, spread in listed_quotes(setup, data):
        months = max(round(12 * years_of(parts[-1])), 1)
        own = leg(ours, months, spread)
        yield days.day(own.pays[-1]), partial(gap, own, leg(theirs, months, spread))


def cross_currency_curve(
    setup: SetUp, segments: Sequence[Element], currency: str, built: Built
) -> tuple[Curve, list[str]]:
    """And how it may differ from ORE's."""
    readers = {"FX Forward": _forwards, "Cross Currency Basis Swap": _basis_swaps}
    equations, differences = dict[date, Callable[[Curve], float]](), list[str]()
    for data in segments:
        if (kind := data.need("Type").text) not in readers:
            raise InputError(f"lmmtool builds no cross-currency curve from a {kind} segment. Leave out what needs it.")
        equations |= dict(readers[kind](setup, data, currency, built))
        differences += ignored(setup.conventions[data.need("Conventions").text])
    if not (dates := tuple(sorted(day for day in equations if day > setup.asof))):
        raise InputError("the market data has none of its quotes. Add them.")
    times, logs = np.array([(day - setup.asof).days / 365 for day in dates]), np.zeros(len(dates))

    def error(n: int, value: float) -> float:
        return equations[dates[n]](Curve("", times[: n + 1], np.append(logs[:n], value)))

    for n, time in enumerate(times):
        try:
            logs[n] = brentq(partial(error, n), -0.3 * time - 0.1, 0.1 * time + 0.1, xtol=1e-14)
        except ValueError:
            raise InputError(f"no discount factor reprices its quote that ends on {dates[n]}. Check it.") from None
    return Curve("", times, logs, dates), differences
