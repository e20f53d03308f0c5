"""Black's and Bachelier's formulas and their inverses.

Prices are time values per unit annuity, that is, the price of whichever of call and put is out of the money.
Nothing is then lost to the intrinsic value, and implied vols hold to 1e-12 far from the money.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from lmmtool.base.units import percent
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.special import erf, erfcx, ndtr

_ROOT2 = np.sqrt(2.0)
_LOG_ROOT_2PI = np.log(2 * np.pi) / 2
_ROOT_HALF_PI = np.sqrt(np.pi / 2)
_TINY, _LEAST_DEVIATION = 1e-300, 1e-200

# A rate this near a barrier is on it. A past fixing comes back from its growth factor with a rounding error.
TIE = 1e-13


def _log_black(distance: Array, deviation: Array) -> tuple[Array, Array]:
    """Logs of the time value and of its slope in the deviation, over sqrt(F K); distance is |ln(F / K)|."""
    h, t = np.minimum(distance / deviation, 1e8), deviation / 2
    log_density = -(h * h + t * t) / 2
    far = (erfcx(np.maximum(h - t, 0) / _ROOT2) - erfcx((h + t) / _ROOT2)) / 2
    between = (erf((t - h) / _ROOT2) + erf((t + h) / _ROOT2)) / 2
    near = np.exp(-distance / 2) * between - 2 * np.sinh(distance / 2) * ndtr(-h - t)
    log_value = np.where(h > t, log_density + np.log(np.maximum(far, _TINY)), np.log(np.maximum(near, _TINY)))
    return log_value, log_density - _LOG_ROOT_2PI


def _log_bachelier(distance: Array, deviation: Array) -> tuple[Array, Array]:
    d = np.minimum(distance / deviation, 1e8)
    log_density = -d * d / 2 - _LOG_ROOT_2PI
    rest = np.maximum(1 - d * _ROOT_HALF_PI * erfcx(d / _ROOT2), _TINY)
    return np.log(deviation) + log_density + np.log(rest), log_density


@cache
def _bachelier_table() -> tuple[Array, Array]:
    """The log of a time value over its distance from the money, rising; and that of its deviation over the value."""
    logs = np.linspace(np.log(40.0), -12.0, 6000)  # of the distance in deviations
    log_values = _log_bachelier(np.exp(logs), np.ones(len(logs)))[0]
    return log_values - logs, -log_values


def rough_deviations(distance: Array, value: Array) -> Array:
    """Bachelier's for these positive time values, from a table. They err by 1e-6, and by 1e-3 far from the money."""
    log_value = np.log(value)
    return np.asarray(np.exp(log_value + np.interp(log_value - np.log(distance + _TINY), *_bachelier_table())))


def _bachelier_deviations(distance: Array, value: Array) -> Array:
    """By Halley's method on the log of the value. Each step cubes the error, so from the table one is often enough."""
    value = np.maximum(value, _LEAST_DEVIATION - distance)  # at the money, a smaller one would underflow
    target, deviation = np.log(value), rough_deviations(distance, value)
    for _ in range(10):
        log_value, log_slope = _log_bachelier(distance, deviation)
        inverse_slope, gap = np.exp(log_value - log_slope) / deviation, target - log_value  # in relative moves
        step = gap * inverse_slope / (1 + gap / 2 * (inverse_slope * (distance / deviation) ** 2 - 1))
        deviation = deviation * (1 + step)
        if np.abs(step).max(initial=0.0) < 1e-5:
            break
    return deviation


def _black_deviations(distance: Array, value: Array) -> Array:
    """By Newton's method on the log of the value, within a bracket."""
    target, deviation = np.log(value), rough_deviations(distance, value)
    deviation = deviation * (1 + np.minimum(deviation, 3.0) ** 2 / 24)
    low, high = np.zeros_like(deviation), np.full_like(deviation, np.inf)
    for _ in range(100):
        log_value, log_slope = _log_black(distance, np.maximum(deviation, _LEAST_DEVIATION))
        low, high = np.where(log_value < target, deviation, low), np.where(log_value > target, deviation, high)
        step = (target - log_value) * np.exp(np.minimum(log_value - log_slope, 600))
        settled = (np.abs(step) <= 1e-9 * deviation) | (high - low <= 1e-15 * deviation)
        guess = np.minimum(deviation + step, 4 * deviation)
        if settled.all():
            return np.asarray(guess)
        inside = settled | ((guess > low) & (guess < high))
        deviation = np.where(inside, guess, (low + np.minimum(high, 4 * deviation)) / 2)
    return np.asarray(deviation)


@dataclass(frozen=True)
class VolType:
    """What a vol means: lognormal in rate + shift, or normal."""

    normal: bool = False
    shift: float = 0.0

    @property
    def name(self) -> str:
        return "normal" if self.normal else "shifted_lognormal" if self.shift else "lognormal"

    @property
    def point(self) -> float:
        """The unit of a vega: a vol point, or a basis point of normal vol."""
        return 1e-4 if self.normal else 1e-2

    def show(self, vol: float) -> str:
        return f"{1e4 * vol:.4g} bp" if self.normal else percent(vol)

    def admits(self, rate: Any) -> Array:
        return np.asarray(self.normal | (np.asarray(rate) + self.shift > 0))

    def scale(self, forward: Any) -> Array:
        """Normal vol over this type's vol, at the money and to first order."""
        return np.asarray(np.ones_like(forward) if self.normal else forward + self.shift)

    def _standard(self, forward: Any, strike: Any) -> tuple[Array, Array]:
        """Distance from the money, and the factor on the standard price: zero where no optionality is left."""
        if self.normal:
            distance = np.abs(np.asarray(forward - strike, float))
            return distance, np.ones(distance.shape)
        valid = self.admits(forward) & self.admits(strike)
        f, k = np.where(valid, forward + self.shift, 1.0), np.where(valid, strike + self.shift, 1.0)
        return np.log1p(np.abs(f - k) / np.minimum(f, k)), np.where(valid, np.sqrt(f * k), 0.0)

    def _logs(self, distance: Array, deviation: Any) -> tuple[Array, Array]:
        return (_log_bachelier if self.normal else _log_black)(distance, np.maximum(deviation, _LEAST_DEVIATION))

    def time_value(self, forward: Any, strike: Any, time: Any, vol: Any) -> Array:
        distance, factor = self._standard(forward, strike)
        deviation = vol * np.sqrt(time)
        return np.asarray(factor * (deviation > 0) * np.exp(self._logs(distance, deviation)[0]))

    def vega(self, forward: Any, strike: Any, time: Any, vol: Any) -> Array:
        distance, factor = self._standard(forward, strike)
        return np.asarray(factor * np.sqrt(time) * np.exp(self._logs(distance, vol * np.sqrt(time))[1]))

    def deltas(self, forward: Array, strike: Array, time: Array, vol: Array) -> tuple[Array, Array]:
        """The time value's slopes in the forward and in the strike; at the money, the call's."""
        signs, deviation = np.where(strike >= forward, 1.0, -1.0), vol * np.sqrt(time)
        away, half = -self._standard(forward, strike)[0] / deviation, (not self.normal) * signs * deviation / 2
        return signs * ndtr(away + half), -signs * ndtr(away - half)

    def implied(self, forward: Any, strike: Any, time: Any, value: Any) -> Array:
        """The vol that gives this time value; NaN where none does."""
        distance, factor, time, value = np.broadcast_arrays(*self._standard(forward, strike), time, value)
        ceiling = np.inf if self.normal else factor * np.exp(-distance / 2)
        solvable = (value > 0) & (value < ceiling) & (time > 0)
        vols = np.where((value == 0) & (factor > 0) & (time > 0), 0.0, np.nan)
        solve = _bachelier_deviations if self.normal else _black_deviations
        vols[solvable] = solve(distance[solvable], value[solvable] / factor[solvable]) / np.sqrt(time[solvable])
        return vols

    def convert(self, other: "VolType", forward: Any, strike: Any, time: Any, vol: Any) -> Array:
        """The vol of another type that gives the same price."""
        if other == self:
            return np.asarray(vol)
        value = self.time_value(forward, strike, time, vol)
        # Where the price underflows, the limit for short expiries holds.
        (mine, _), (theirs, valid) = self._standard(forward, strike), other._standard(forward, strike)
        limit = np.where(valid > 0, vol * theirs / np.maximum(mine, _TINY), np.nan)
        return np.where((value > 1e-250) | (mine == 0), other.implied(forward, strike, time, value), limit)


LOGNORMAL = VolType()
NORMAL = VolType(normal=True)


def intrinsic(forward: Any, strike: Any, sign: Any) -> Array:
    return np.asarray(np.maximum(sign * (forward - strike), 0.0))


def skewed_time_value(offset: Any, skew: Any, deviation: Any) -> Array:
    """For dS proportional to 1 + skew (S - S(0)), with this normal deviation at S(0), struck `offset` from S(0)."""
    size = np.maximum(np.abs(skew), 1e-3)
    strike = 1 + size * np.where(skew < 0, -offset, offset)
    return np.asarray(LOGNORMAL.time_value(1.0, strike, 1.0, size * deviation) / size)
