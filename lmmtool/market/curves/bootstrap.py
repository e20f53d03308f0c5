"""All curves at once from their quotes, by Newton's method on the log discount factors at the pillars."""

from collections.abc import Callable, Sequence

import numpy as np

from lmmtool.base.errors import InputError, listing
from lmmtool.market.curves.curve import Curve, Turn, pillar_weights, turn_logs
from lmmtool.market.curves.instruments import Instrument
from lmmtool.market.curves.interpolation import Interpolation
from lmmtool.market.curves.spreads import with_base_pillars
from lmmtool.market.quotes import CurveQuote
from lmmtool.numerics.arrays import Array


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
        values, stated, self.instruments = np.array([quote.value for quote in quotes]), quotes, instruments
        self._every = with_base_pillars(quotes, instruments)
        quotes, instruments = [each.quote for each in self._every], [each.instrument for each in self._every]
        self._shares = np.array([each.shares for each in self._every[len(stated) :]]).reshape(-1, len(stated))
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
        paid_on = np.array([made.discount or discount for made in instruments])
        read = np.concatenate([curves, curves, paid_on[owners], paid_on[fixed_owners]])
        self._is_continuous = np.array([made.is_continuous for made in instruments])[owners]
        self._rows = {name: np.flatnonzero(read == name) for name in self.members}
        self._splits = len(starts) * np.arange(1, 4)
        self._offsets = self._parts(turn_logs(turns, self._times) * (read == discount))
        self._start = np.zeros(len(quotes))
        if not self._is_linear:
            self._start = Bootstrap(stated, self.instruments, discount, lambda *_: None, turns)._start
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
        return np.where(self._is_continuous, growth, np.expm1(growth)), np.exp(float_pay), np.exp(fixed_pay)

    def _solve(self, values: Array) -> Array:
        logs, weights, before = self._start.copy(), self._slopes, np.inf
        values = np.concatenate([values, self._shares @ values])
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
                (self._float_sum * ((1 + interest * ~self._is_continuous) * float_pay)) @ weights[0]
                + (self._float_sum * (interest * float_pay)) @ weights[1]
                - (self._fixed_sum * fixed_pay * rates[:, None]) @ weights[2]
            )
            try:
                logs -= np.clip(np.linalg.solve(slopes / annuities[:, None], errors), -1, 1)
            except np.linalg.LinAlgError:
                break
        if not np.abs(errors).max() < 1e-11:
            worst = [self._every[n].quote for n in np.argsort(-np.abs(errors))[:3] if abs(errors[n]) > 1e-11]
            faults = listing(f"{quote.label} ({quote.place})" for quote in worst)
            raise InputError(f"no curve with positive discount factors reprices {faults}. Check them and their unit.")
        return logs

    def curves(self, values: Array) -> list[Curve]:
        return self._curves(self._solve(values))

    def _curves(self, logs: Array) -> list[Curve]:
        curves = []
        for name, members in self.members.items():
            dates = tuple(day for n in members if (day := self._every[n].instrument.pillar_date))
            pillars, turns = self.pillars[members], self._turns.get(name, ())
            whole = logs[members] + turn_logs(turns, pillars)
            curves.append(Curve(name, pillars, whole, dates or None, self._schemes[name], turns))
        return curves


def par_and_annuity(instrument: Instrument, curves: dict[str, Curve], discount: Curve) -> tuple[float, float]:
    """The quote that the finished curves imply, worked out apart from the solver."""
    (accruals, pays), discount = np.array(instrument.annuity).T, curves.get(instrument.discount or "", discount)
    annuity = float(accruals @ discount.discount(pays))
    value = 0.0
    for name in dict.fromkeys(period[0] for period in instrument.floating):
        signs, starts, ends, pays = np.array([period[1:] for period in instrument.floating if period[0] == name]).T
        growth = curves[name].discount(starts) / curves[name].discount(ends)
        value += float(signs * (np.log(growth) if instrument.is_continuous else growth - 1) @ discount.discount(pays))
    return value / annuity + instrument.known, annuity
