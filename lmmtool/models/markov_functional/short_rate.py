"""How a compounded rate moves within its period, of which a Markov-functional model's dates say nothing.

It is taken to move as the next period's forward does over the same step, node by node. The short end moves more than
that by the mean reversion which the model's forwards show from one to the next.
"""

from functools import cached_property

import numpy as np

from lmmtool.dates.accruing import windows_of
from lmmtool.engines.lattice import Lattice, option_value
from lmmtool.engines.lattice_steps import Move, continued, move_over
from lmmtool.market.grid import Grid
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.tape import plain, summed


class ShortRate:
    def __init__(self, lattice: Lattice, at_mean_vol: bool) -> None:
        """If `at_mean_vol`, a rate's variance within its period is on average at the vol that it had before."""
        self._lattice, self.at_mean_vol = lattice, at_mean_vol
        self.grid: Grid = lattice.grid
        self._moves: dict[int, Move] = {}

    def _forward(self, date: int, period: int) -> tuple[Array, Array]:
        """Over a date's nodes: a period's rate, and its annuity over today's."""
        caplets, bonds = self.grid.caplets(), self._lattice.bonds
        annuity = plain(bonds(date, caplets.fixed[period]))
        return plain(bonds(date, caplets.floating[period])) / annuity, annuity / caplets.annuity[period]

    def _mean_vol(self, date: int, period: int) -> float:
        """The normal vol at the money of a period's rate, up to a date."""
        (rate, annuity), lattice = self._forward(date, period), self._lattice
        value = option_value(lattice.masses(date), (rate - self.grid.forwards[period]) * annuity, lattice.order)
        return float(max(value, 1e-300) * np.sqrt(2 * np.pi / self.grid.events[date]))

    @cached_property
    def _mean_vols(self) -> Array:
        """By period, up to its start."""
        vols = [self._mean_vol(date, date) for date in range(1, self.grid.periods)]
        return np.array([vols[0], *vols])

    @cached_property
    def _reversion(self) -> float:
        dates, times = np.arange(1, self.grid.periods - 1), self.grid.schedule.times
        falls = np.log(self._mean_vols[dates] / [self._mean_vol(date, date + 1) for date in dates.tolist()])
        return float(falls.sum() / max(np.sum(times[dates + 2] - times[dates]) / 2, 1e-9))

    def _move(self, date: int) -> Move:
        """Of the next period's rate over this date's step, or over the one before if there is no next."""
        date = min(date, self.grid.periods - 2)
        if date not in self._moves:
            self._moves[date] = move_over(self._lattice, date, *self._forward(date + 1, date + 1))
        return self._moves[date]

    def _scale(self, date: int) -> float:
        """From a move's deviation to the accruing rate's vol. On average that rate ends 3/8 of its period ahead."""
        step, lengths = min(date, self.grid.periods - 2), np.diff(self.grid.schedule.times)
        further = lengths[step] / 2 + lengths[step + 1] / 2 - 3 / 8 * lengths[date]
        growths = 1 + self.grid.schedule.accruals * self.grid.forwards
        root = np.sqrt(self.grid.events[step + 1] - self.grid.events[step])
        return float(np.exp(self._reversion * further) * growths[date] / growths[step + 1] / root)

    def vols(self, date: int) -> Array:
        """By node."""
        move = self._move(date)
        deviation = move.deviation if date < self.grid.periods - 1 else continued(move, self._forward(date, date)[0])
        return np.asarray(self._scale(date) * plain(deviation))

    def _usual_vol(self, date: int) -> float:
        move = self._move(date)
        return self._scale(date) * summed(move.weights * move.deviation)

    def variance_ratio(self, date: int) -> float:
        """Of the rate's variance within its period, to that which its `vols` give."""
        return float(self._mean_vols[date] / self._usual_vol(date)) ** 2 if self.at_mean_vol else 1.0

    def log_vols(self, date: int) -> Array:
        """By node: those of the log of the period's growth."""
        accrual, rate = self.grid.schedule.accruals[date], self._forward(date, date)[0]
        return np.asarray(self.vols(date) * accrual / np.maximum(1 + accrual * rate, 0.5))

    def period_vol(self, date: int, end: int) -> Array:
        """A rate that spans several periods has each one's usual vol in turn, and reverts over its greater length."""
        vols = self.vols(date) * np.sqrt(self.variance_ratio(date))
        if end <= date + 1 or self.at_mean_vol:
            return np.asarray(vols)
        times, events, growth = self.grid.schedule.times, self.grid.events, self.grid.growth
        window = windows_of(self.grid.schedule).joined(date, end)
        shares = -np.diff(window.variance_time(np.zeros(1, int), events[date : end + 1]))
        usual = np.array([self._usual_vol(each) for each in range(date, end)])
        longer = np.exp(-3 / 8 * self._reversion * (times[end] - times[date + 1])) * growth[end] / growth[date + 1]
        return np.asarray(vols * longer * np.sqrt(shares @ usual**2 / shares.sum()) / usual[0])
