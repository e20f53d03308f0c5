"""Hull-White on SOFR by a plain simulation of every calendar day. It uses nothing of lmmtool.

The curve is flat. Each business day's fixing is the bond to the next, and values are per unit of notional.
"""

from bisect import bisect_right
from datetime import date, timedelta
from functools import cached_property
from itertools import pairwise

import numpy as np
import QuantLib as ql
from scipy.special import ndtri
from scipy.stats import qmc

ASOF, ZERO, SCRAMBLES = date(2026, 3, 17), 0.038, 16
CALENDAR = ql.UnitedStates(ql.UnitedStates.SOFR)


def shifted(day, count, unit=ql.Days):
    return CALENDAR.advance(ql.Date.from_date(day), count, unit, ql.ModifiedFollowing).to_date()


def years(day):
    return (day - ASOF).days / 365


def is_business_day(day):
    return CALENDAR.isBusinessDay(ql.Date.from_date(day))


def daily_normals(days, count):
    """[day, path], independent. Along their slowest cosines they are Sobol points, which takes out most noise."""
    draw, cosines = (
        np.random.default_rng(1),
        np.cos(np.outer(np.arange(days) + 0.5, np.arange(48) + 0.5) * np.pi / days),
    )
    cosines, z = (cosines * np.sqrt(2 / days)).astype(np.float32), draw.standard_normal((days, count), np.float32)
    points = np.vstack([qmc.Sobol(48, seed=draw).random(count // SCRAMBLES) for _ in range(SCRAMBLES)])
    z += cosines @ (ndtri(points.T).astype(np.float32) - cosines.T @ z)
    return z


def mean(values):
    """And its standard error."""
    means = values.reshape(SCRAMBLES, -1).mean(axis=1)
    return means.mean(), means.std(ddof=1) / SCRAMBLES**0.5


class Formulas:
    def __init__(self, reversion, vol):
        self.reversion, self.vol = reversion, vol

    def y(self, time):
        """The variance of x."""
        return self.vol**2 * -np.expm1(-2 * self.reversion * time) / (2 * self.reversion)

    def duration(self, length):
        return -np.expm1(-self.reversion * length) / self.reversion

    def bond(self, day, maturity, x):
        length = years(maturity) - years(day)
        g = self.duration(length)
        return np.exp(-ZERO * length - g * x - g * g * self.y(years(day)) / 2)

    def swap_rate(self, day, months, x):
        """From spot, with yearly coupons after any short first one."""
        start = shifted(day, 2)
        dates = [start, *(shifted(start, n, ql.Months) for n in range(months, 0, -12)[::-1])]
        bonds = [self.bond(day, each, x) for each in dates]
        annuity = sum((end - begin).days / 360 * bond for (begin, end), bond in zip(pairwise(dates), bonds[1:]))
        return (bonds[0] - bonds[-1]) / annuity

    def caplet_vol(self, expiry):
        """Normal, of a quarter's rate from so many months on, over the time to its start and a third of the rest."""
        start, end = (shifted(shifted(ASOF, 2), months, ql.Months) for months in (expiry, expiry + 3))
        length, last = years(end) - years(start), years(shifted(end, -1))
        within = self.vol**2 * length * np.mean(self.duration(length * np.linspace(0.005, 0.995, 100)) ** 2)
        deviation = np.sqrt(self.duration(length) ** 2 * self.y(years(start)) + within)
        return deviation * np.exp(ZERO * length) / (length * 365 / 360) / np.sqrt((2 * years(start) + last) / 3)

    def swaption_vol(self, expiry, months):
        """Normal, at the money."""
        day = shifted(ASOF, expiry, ql.Months)
        slope = (self.swap_rate(day, months, 1e-5) - self.swap_rate(day, months, -1e-5)) / 2e-5
        return slope * np.sqrt(self.y(years(day)) / years(day))


class Paths(Formulas):
    """For quarterly coupons from `start`. `watched` maps names to functions of a day, its x and its SOFR fixing."""

    def __init__(self, reversion, vol, start, quarters, watched, count, notices):
        super().__init__(reversion, vol)
        self.dates = [shifted(start, 3 * n, ql.Months) for n in range(quarters + 1)]
        self.accruals = np.diff([day.toordinal() for day in self.dates])[:, None] / 360
        self.paid_on = [shifted(day, 2) for day in self.dates[1:]]
        kept = {*self.paid_on, *(shifted(day, -notice) for day in self.dates for notice in {2, *notices})}
        self.x, self.deflators, self.growths, self.growths_by = {}, {}, np.ones((quarters, count)), {}
        self.means = {name: np.zeros((quarters, count)) for name in watched}  # over each period's calendar days
        x, integral = np.zeros((2, count))
        for number, z in enumerate(daily_normals((self.paid_on[-1] - ASOF).days + 1, count)):
            day = ASOF + timedelta(number)
            period = bisect_right(self.dates, day) - 1
            if day in kept:
                self.x[day], self.deflators[day] = x, np.exp(-ZERO * years(day) - integral)
                self.growths_by[day] = self.growths[min(max(period, 0), quarters - 1)].copy()
            if 0 <= period < quarters and is_business_day(day):
                following = shifted(day, 1)
                growth, days = 1 / self.bond(day, following, x), (following - day).days
                self.growths[period] *= growth
                for name, function in watched.items():
                    share = days / 360 / self.accruals[period]
                    self.means[name][period] += share * function(self, day, x, (growth - 1) * 360 / days)
            drift = self.y(years(day) + 0.5 / 365) - self.reversion * x
            x, before = x + drift / 365 + self.vol * z / 365**0.5, x
            integral = integral + (x + before) / 2 / 365

    @cached_property
    def fixings(self):
        """[period, path], as are the rates that the methods take."""
        return (self.growths - 1) / self.accruals

    def cms(self, months):
        days = [shifted(day, -2) for day in self.dates[:-1]]
        return np.array([self.swap_rate(day, months, self.x[day]) for day in days])

    def flows(self, rates):
        return rates * self.accruals * np.array([self.deflators[day] for day in self.paid_on])

    def running(self, period, day):
        """What a day within a period expects of its rate."""
        growth = self.growths_by[day] / self.bond(day, self.dates[period + 1], self.x[day])
        return (growth - 1) / self.accruals[period]

    def cancellable(self, flows, notice, remembered=None):
        """On each coupon date, by regression on hat functions of x, and on what the coupon before is expected to be."""
        later = 0.0
        for period in range(len(flows) - 1, 0, -1):
            day, later = shifted(self.dates[period], -notice), later + flows[period]
            x = self.x[day] / self.x[day].std()
            basis = [np.interp(x, np.linspace(-3, 3, 17), row) for row in np.eye(17)]
            if remembered:
                state = remembered(period - 1, self.running(period - 1, day))
                state = (state - state.mean()) / state.std()
                basis += [state * x**n for n in range(3)] + [state**2, state**2 * x, state**3]
            basis = np.array(basis)
            weights = np.linalg.lstsq(basis @ basis.T, basis @ (later / self.deflators[day]))[0]
            later = later * (weights @ basis > 0)
        return flows[0] + later
