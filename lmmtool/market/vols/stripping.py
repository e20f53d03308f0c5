"""Caplet vols from flat cap vols.

The caplets that a cap adds to the one before it share a vol at each strike, so every cap reprices. An ATM cap adds
its own strike to that maturity's smile.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.base.units import label
from lmmtool.market.grid import Grid, Options
from lmmtool.market.quotes import VolQuote
from lmmtool.market.vols.nodes import Nodes
from lmmtool.market.vols.surface import Slice, Surface
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.black import VolType


@dataclass(frozen=True)
class Stripped:
    surface: Surface
    kept: list[VolQuote]
    rejected: list[tuple[VolQuote, str]]  # with the reason


def flat_vols(kind: VolType, caplets: Options, strikes: Array, times: Array, values: Array) -> Array:
    """For each row of strikes, the one vol at which the caplets' time values add up to its value; NaN if none does."""
    low, high = np.full(len(values), np.log(1e-9)), np.full(len(values), np.log(1.0 if kind.normal else 20.0))
    logs = np.full(len(values), np.log(0.01 if kind.normal else 0.3))
    targets = np.log(np.maximum(values, 1e-300))
    for _ in range(80):
        arguments = (caplets.forward, strikes, times, np.exp(logs)[:, None])
        totals = np.maximum(kind.time_value(*arguments) @ caplets.annuity, 1e-300)
        gaps = np.log(totals) - targets
        if np.all((np.abs(gaps) < 1e-13) | (high - low < 1e-14)):
            break
        low, high = np.where(gaps < 0, logs, low), np.where(gaps > 0, logs, high)
        slopes = np.maximum(kind.vega(*arguments) @ caplets.annuity * np.exp(logs) / totals, 1e-12)
        logs = logs - gaps / slopes
        logs = np.where((logs >= low) & (logs <= high), logs, (low + high) / 2)
    return np.where((values > 0) & (np.abs(gaps) < 1e-8), np.exp(logs), np.nan)


def _at_the_money(caplets: Options) -> float:
    return float(caplets.forward @ caplets.annuity / caplets.annuity.sum())


def cap_caplets(grid: Grid, first: int, quote: VolQuote) -> tuple[Options, float]:
    """A quoted cap's caplets, and its strike."""
    last = grid.schedule.find(quote.expiry)
    if last is None:
        raise InputError(
            f"{quote.place}: a cap of {label(quote.expiry)} does not end on the caplet grid. Check `tenor`."
        )
    caplets = grid.caplets().take(np.arange(first, last))
    if not quote.relative or not len(caplets):
        return caplets, quote.strike
    return caplets, quote.strike + _at_the_money(caplets)


def quote_times(grid: Grid, caplets: Options) -> Array:
    """The times that the quotes' vols apply to."""
    calendar = grid.schedule.calendar
    if calendar and calendar.conventions.overnight and calendar.conventions.cap_vol_time == "last_fixing":
        ends = [calendar.time(calendar.shift(grid.schedule.dates[last], -1)) for last in caplets.last]
        return np.where(caplets.time > 0, ends, 0.0)
    return caplets.time


def strip(quotes: Sequence[VolQuote], kind: VolType, grid: Grid, first: int) -> Stripped:
    slices: list[Slice] = []
    maturities: list[float] = []
    last_expiries: list[float] = []
    owners: list[int] = []  # the slice of each caplet so far
    kept, rejected = [], []
    for maturity, group in groupby(sorted(quotes, key=lambda quote: quote.expiry), lambda quote: quote.node[0]):
        row = list(group)
        caplets = cap_caplets(grid, first, row[0])[0]
        if not len(caplets):
            rejected += [(quote, "holds no caplet") for quote in row]
            continue
        atm = _at_the_money(caplets)
        strikes = np.array([quote.strike + atm * quote.relative for quote in row])
        flat, times, known = np.array([quote.value for quote in row]), quote_times(grid, caplets), len(owners)
        vols = flat
        if known:
            earlier = np.array([np.interp(strikes, smile.strikes, smile.vols) for smile in slices]).T[:, owners]
            values = kind.time_value(caplets.forward, strikes[:, None], times, flat[:, None])
            values[:, :known] -= kind.time_value(caplets.forward[:known], strikes[:, None], times[:known], earlier)
            left = values @ caplets.annuity
            added = caplets.take(np.arange(known, len(caplets)))
            vols = flat_vols(kind, added, strikes[:, None], times[known:], left)
            for n in np.flatnonzero(np.isnan(vols)):
                before = label(maturities[-1])
                cheap = (
                    f"is worth no more than the {before} cap that it contains and the other caplets' intrinsic value"
                )
                rejected.append(
                    (row[n], cheap if left[n] <= 0 else f"is dearer than any vol after {before} can make it")
                )
        good = np.flatnonzero(~np.isnan(vols))
        if len(good):
            kept += [row[n] for n in good]
            good = good[np.argsort(strikes[good])]
            owners += [len(slices)] * (len(caplets) - known)
            slices.append(Slice(kind, float(caplets.forward[-1]), float(times[-1]), strikes[good], vols[good]))
            maturities.append(maturity)
            last_expiries.append(float(caplets.expiry[-1]))
    if not slices:
        raise InputError(f"{quotes[0].place}: no cap is long enough to hold a caplet. Add longer ones.")
    nodes = Nodes(np.array(maturities), np.zeros(len(slices)), np.array(last_expiries))
    return Stripped(Surface("caps", kind, nodes, np.zeros(len(slices)), nodes, tuple(slices), False), kept, rejected)
