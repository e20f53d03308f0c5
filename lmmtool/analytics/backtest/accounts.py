"""Each strategy's account along the paths, and the statistics of its P&L.

The book is bought at its model's value, and every later flow goes through one bank account. Amounts are discounted to
the first day by that account, so that in a model's own world a P&L has no mean.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lmmtool.analytics.backtest.days import Day
from lmmtool.analytics.value_at_risk import tail
from lmmtool.numerics.arrays import Array
from lmmtool.spec.backtest import Hedge

_RESAMPLES = 400


class Account(NamedTuple):
    """Each [path, stop]. A notional is as it was traded."""

    value: Array
    hedge_value: Array
    cash: Array
    cost: Array
    turnover: Array

    @property
    def pnl(self) -> Array:
        """Since the first day."""
        return np.asarray(self.value + self.hedge_value + self.cash)


class Figure(NamedTuple):
    value: float | None
    std_error: float | None


def account_of(paths: Sequence[Sequence[Day]], model: str, hedge: Hedge) -> Account:
    """The hedge of the last day but one is marked on the last day, and not sold."""

    def along(days: Sequence[Day]) -> Array:
        marks, banks = [day["marks"][model] for day in days], np.array([day["bank"] for day in days])
        quotes = np.array([day["instruments"] for day in days]).reshape(len(days), -1, 4)
        values, paid, costs = np.moveaxis(quotes[:, :, :3], 2, 0) / banks[:, None]
        held = np.zeros(values.shape)
        for row, mark in zip(held, marks):
            row[list(map(int, mark["notionals"][hedge]))] = list(mark["notionals"][hedge].values())
        held[-1] = held[-2]
        traded, own = np.diff(held, axis=0, prepend=0), np.array([(m["value"], m["cash"]) for m in marks]).T / banks
        cost = np.sum(np.abs(traded) * costs, axis=1)
        flows = own[1] + np.sum((held - traded) * paid - traded * values, axis=1) - cost
        turnover = np.sum(np.abs(traded) * quotes[:, :, 3], axis=1)
        return np.array([own[0], np.sum(held * values, axis=1), flows.cumsum() - own[:, 0].sum(), cost, turnover])

    return Account(*np.stack(list(map(along, paths)), axis=1))


def _deviation(values: Array, weights: Array) -> float:
    shares = weights / weights.sum()
    return float(np.sqrt(shares @ (values - shares @ values) ** 2 / max(1 - shares @ shares, 1e-12)))


class Sample:
    """Several paths, or a history's steps. A figure's standard error is its spread over resamples of them."""

    def __init__(self, weights: Array, steps: int, seed: int) -> None:
        self.weights, self._is_history = weights, len(weights) == 1
        count = steps if self._is_history else len(weights)
        self._draws = np.random.default_rng(seed).integers(count, size=(_RESAMPLES * (count > 1), count))

    def figure(self, of: Callable[[Array], float]) -> Figure:
        """`of` takes the numbers of the paths or steps."""
        value, drawn = of(np.arange(self._draws.shape[1])), [of(draw) for draw in self._draws]
        drawn = [each for each in drawn if np.isfinite(each)]
        is_known = bool(np.isfinite(value))
        return Figure(
            value + 0.0 if is_known else None, float(np.std(drawn, ddof=1)) if is_known and drawn[1:] else None
        )

    def mean(self, by_path: Array) -> Figure:
        if self._is_history:
            return Figure(float(by_path[0]) + 0.0, None)
        return self.figure(lambda some: float(np.average(by_path[some], weights=self.weights[some])))

    def _whole(self, steps: Array, some: Array) -> tuple[float, float]:
        """The mean and the deviation of the whole run's P&L. A history's steps are taken to be independent."""
        if self._is_history:
            own = steps[0, some]
            return float(own.sum()), _deviation(own, np.ones(len(own))) * len(own) ** 0.5 if own[1:].size else np.nan
        totals, weights = steps[some].sum(axis=1), self.weights[some]
        return float(np.average(totals, weights=weights)), _deviation(totals, weights)

    def _pooled(self, steps: Array, some: Array) -> tuple[Array, Array]:
        own = steps[:, some] if self._is_history else steps[some]
        return own.ravel(), np.ones(own.size) if self._is_history else self.weights[some].repeat(own.shape[1])

    def figures(self, account: Account, unhedged: Account, confidence: float) -> dict[str, Figure]:
        # The first step bears the cost of putting the hedge on.
        steps, bare = (np.diff(each.pnl[:, 1:], axis=1, prepend=0) for each in (account, unhedged))

        def removed(some: Array) -> float:
            whole = self._whole(bare, some)[1]
            return 1 - self._whole(steps, some)[1] / whole if whole > 1e-9 * np.abs(bare).max() > 0 else np.nan

        def worst(some: Array) -> tuple[float, float]:
            changes, weights = self._pooled(steps, some)
            return tail(changes, confidence, weights)

        return {
            "pnl_mean": self.figure(lambda some: self._whole(steps, some)[0]),
            "pnl_std": self.figure(lambda some: self._whole(steps, some)[1]),
            "removed": self.figure(removed),
            "step_std": self.figure(lambda some: _deviation(*self._pooled(steps, some)) if steps.size > 1 else np.nan),
            "value_at_risk": self.figure(lambda some: worst(some)[0]),
            "expected_shortfall": self.figure(lambda some: worst(some)[1]),
            "turnover": self.mean(account.turnover.sum(axis=1)),
            "cost": self.mean(account.cost.sum(axis=1)),
        }
