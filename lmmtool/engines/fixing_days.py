"""A compounded rate whose fixings are not spread over its period as its model takes them to be.

A lookback moves them earlier, and a lockout ends them early. In a period's last weeks it also matters that they come
once a day. The share of a move that such a rate takes is the weight of its fixings still to come. That gives its
variance, and its regression on the steps before and during its period, each as a time at the model's own vol.
"""

from dataclasses import replace

import numpy as np

from lmmtool.dates.accruing import FixingDays, Windows, windows_of
from lmmtool.engines.deal import Deal, Part, Rate
from lmmtool.market.grid import Grid

_ONE = np.zeros(1, int)


def _moments(window: Windows, since: float, until: float) -> tuple[float, float]:
    """The integrals of a linearly falling share's square from `since` on, and of the share up to `until`."""
    ends = np.array([since, until])
    left = np.maximum(window.first - ends, 0) + (window.last - window.first) * window.shares(_ONE, ends) ** 2 / 2
    return float(window.variance_time(_ONE, ends[:1])[0]), float(left[0] - left[1])


def _on_lattice(rate: Rate, days: FixingDays, grid: Grid, own: Windows) -> Rate:
    """A lattice's `period_vol` is per unit of the quotes' variance time, which need not be the model's."""
    event, quoted = float(grid.events[rate.date]), windows_of(grid.schedule).joined(rate.date, rate.end)
    modelled, unit = (_moments(window, event, event)[0] for window in (own, quoted))
    tail = modelled + days.weight * (days.variance_time - event - modelled)
    if tail >= 0:
        return replace(rate, tail=tail * unit / modelled if modelled else 0.0)
    share = np.sqrt(1 + tail / event)
    return replace(rate, floating=share * rate.floating + (1 - share) * rate.forward * rate.annuity, tail=0.0)


def _on_paths(rate: Rate, days: FixingDays, grid: Grid, own: Windows) -> Rate:
    date, known, end = rate.date, rate.known, rate.end
    earlier, event, later = grid.events[[max(date - 1, 0), date, known]].tolist()
    variance, covariance = _moments(own, event, later)
    if known == date or not variance:
        return rate
    before = days.exposure(earlier, event) / (event - earlier) if date else 1.0
    wanted = variance + days.weight * (days.variance_time - earlier - before**2 * (event - earlier) - variance)
    shared = covariance + days.weight * (days.exposure(event, later) - covariance)
    parts = [Part(1 - before, date - 1, rate.floating, rate.annuity)] if before < 1 else []
    if known <= end < grid.periods:
        # The next forward's move stands for the step, and what is left of the rate's own move is its bridge.
        length = later - event
        scale = np.sqrt(max(wanted - shared**2 / length, 0) / max(variance - covariance**2 / length, 1e-12 * variance))
        following, step = grid.caplets().take([end]), (shared - scale * covariance) / length
        parts += [
            Part(side * step, at, following.floating[0], following.fixed[0]) for side, at in ((1, known), (-1, date))
        ]
    else:
        scale = np.sqrt(max(wanted, 0) / variance)
    parts += [Part(weight, at, rate.floating, rate.annuity) for weight, at in ((before - scale, date), (scale, known))]
    return replace(rate, parts=tuple(parts))


def with_fixing_days(deal: Deal, grid: Grid, windows: Windows, on_paths: bool) -> Deal:
    """`windows` are the model's."""

    def observed(rate: Rate) -> Rate:
        if rate.days is None:
            return rate
        return (_on_paths if on_paths else _on_lattice)(rate, rate.days, grid, windows.joined(rate.date, rate.end))

    coupons = (
        replace(c, index=tuple((weight, observed(rate)) for weight, rate in c.index))
        if any(rate.days for _, rate in c.index)
        else c
        for c in deal.coupons
    )
    return replace(deal, coupons=tuple(coupons))
