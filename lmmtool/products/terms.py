"""What every product builder needs: its place on the grid, its rates, and its amounts by period."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.base.units import Time
from lmmtool.market.grid import Grid
from lmmtool.numerics.arrays import Array
from lmmtool.products.deal import Rate


@dataclass(eq=False)
class Terms:
    """Indices here count on the whole grid, past periods included; `date` and `live` convert for the models."""

    grid: Grid
    first: int
    last: int
    atm: float | None = None  # kept from the unbumped market, so that a bump does not restrike the deal

    @property
    def periods(self) -> range:
        return range(self.first, self.last)

    @cached_property
    def fixed_dates(self) -> list[int]:
        return self.grid.schedule.boundaries(self.first, self.last, self.grid.schedule.fixed_step)

    def date(self, index: int) -> int:
        return max(index - self.grid.schedule.today, 0)

    def live(self, weights: Array) -> Array:
        """Weights on the models' bonds. Those on earlier dates are certain, and move to the current one."""
        today, discounts = self.grid.schedule.today, self.grid.discounts
        folded = weights[..., today:] + 0.0
        folded[..., 0] += weights[..., :today] @ discounts[:today] / discounts[today]
        return folded

    def nothing(self) -> Array:
        return np.zeros(self.grid.live.periods + 1)

    def has_passed(self, index: int) -> bool:
        schedule = self.grid.schedule
        return schedule.calendar is not None and schedule.event_dates[index] < schedule.calendar.asof

    def by_period(self, value: float | list[float], key: str, dates: Sequence[int]) -> Array:
        """One value, or one for each coupon between `dates`, spread over every period of the grid."""
        if not isinstance(value, list):
            return np.full(self.grid.periods, value)
        if len(value) != len(dates) - 1:
            raise InputError(
                f"{key} has {len(value)} entries, for {len(dates) - 1} periods. Give one each, or one for all."
            )
        return np.array(value)[
            np.clip(np.searchsorted(dates, np.arange(self.grid.periods), "right") - 1, 0, len(value) - 1)
        ]

    def strikes(self, strike: str | float | list[float], at_the_money: float, dates: Sequence[int]) -> Array:
        if isinstance(strike, str):
            strike = self.atm = at_the_money if self.atm is None else self.atm
        return self.by_period(strike, "strike", dates)

    def fixing(self, period: int) -> Rate:
        self.grid.require_fixings(period, period + 1)
        fixed = np.zeros(self.grid.periods + 1)
        fixed[period + 1] = self.grid.schedule.accruals[period]
        in_arrears = self.grid.schedule.compounded and period >= self.grid.schedule.today
        return Rate(self.date(period), self.live(self.grid.interest(period, period + 1)), self.live(fixed), in_arrears)

    def swap_rate(self, index: int, tenor: float) -> Rate:
        schedule = self.grid.schedule
        if self.has_passed(index):
            cause = f"its swap rate fixed on {schedule.event_dates[index]}, and past swap rates are not read"
            raise InputError(f"{cause}. Start it at the next period.")
        last = schedule.index(float(schedule.nominal[index]) + tenor, "the end of its swap rate,")
        floating, fixed = map(self.live, self.grid.legs(index, last))
        return Rate(self.date(index), floating, fixed)

    def forward(self, index: Sequence[tuple[float, Rate]]) -> float:
        discounts = self.grid.live.discounts
        return float(sum(weight * (rate.floating @ discounts) / (rate.fixed @ discounts) for weight, rate in index))

    def exercise_dates(self, times: Sequence[Time] | None, usual: Sequence[int]) -> list[int]:
        schedule = self.grid.schedule
        dates = sorted({schedule.index(time, "the exercise time") for time in times}) if times else list(usual)
        starts = schedule.boundaries(self.first, self.last, schedule.float_step)[:-1]
        if wrong := [index for index in dates if index not in starts]:
            span = f"{schedule.label(starts[0])} to {schedule.label(starts[-1])}"
            raise InputError(
                f"no floating period starts at the exercise time {schedule.label(wrong[0])}. Use one from {span}."
            )
        return [index for index in dates if not self.has_passed(index)]

    @cached_property
    def accrual(self) -> Array:
        """[period, bond]: a rate of one, accrued over the period and paid at its end."""
        grid = self.grid
        return np.asarray(np.eye(grid.periods, grid.periods + 1, 1) * (grid.schedule.accruals * grid.lags)[:, None])

    @cached_property
    def fixed_leg(self) -> Array:
        """[period, bond]: the period's share of a fixed coupon of rate one."""
        schedule, dates = self.grid.schedule, np.array(self.fixed_dates)
        periods = np.arange(self.first, self.last)
        coupon = np.searchsorted(dates, periods, "right") - 1
        shares = schedule.accruals[periods] / np.bincount(coupon, schedule.accruals[periods])[coupon]
        ends = dates[coupon + 1]
        leg = np.zeros_like(self.accrual)
        leg[periods, ends] = schedule.fixed_accruals(self.fixed_dates)[coupon] * shares * self.grid.lags[ends - 1]
        return leg

    def floating_leg(self, spread: float, step: int) -> Array:
        """[period, bond]: the floating coupon that starts with the period, each running for `step` periods."""
        grid, leg = self.grid, np.zeros_like(self.accrual)
        for start, end in pairwise(grid.schedule.boundaries(self.first, self.last, step)):
            leg[start] = grid.interest(start, end)
            if spread:
                leg[start, end] += spread * grid.schedule.accruals[start:end].sum()
            leg[start] *= grid.lags[end - 1]
        return leg

    def floating_shares(self, spread: float) -> Array:
        """[period, bond]: the period's part of its floating coupon, compounded until that is paid."""
        grid, leg = self.grid, np.zeros_like(self.accrual)
        for start, end in pairwise(grid.schedule.boundaries(self.first, self.last, grid.schedule.float_step)):
            leg[start:end] = [grid.interest(period, end) for period in range(start, end)]
            leg[start : end - 1] -= leg[start + 1 : end].copy()
            leg[start:end, end] += spread * grid.schedule.accruals[start:end]
            leg[start:end] *= grid.lags[end - 1]
        return leg

    def require_unpaid_fixings(self, step: int) -> None:
        for start, end in pairwise(self.grid.schedule.boundaries(self.first, self.last, step)):
            if self.grid.lags[end - 1]:
                self.grid.require_fixings(start, end)
