"""SABR's beta, nu and rho from the history of one ATM vol and of its swap rate.

At a constant expiry the normal ATM vol is in proportion to alpha (F + shift)^beta. With z the rate's move over it,

    d ln vol = beta d ln(F + shift) + rho nu z + a rest of variance (1 - rho^2) nu^2 dt.

The two regressors differ only as the vol over the rate changes, so beta needs a long history over which that did.
"""

from typing import NamedTuple

import numpy as np

from lmmtool.analytics.estimate.observations import Observations
from lmmtool.analytics.estimate.sampling import Banded, Sampled
from lmmtool.base import notes
from lmmtool.base.errors import InputError, at, listing
from lmmtool.base.units import percent
from lmmtool.market.curves.curve import Curves
from lmmtool.market.factors import Factor, level, named, vol_factors
from lmmtool.market.standard_swaps import StandardSwaps, SwapRate
from lmmtool.numerics.arrays import Array
from lmmtool.pricing.book import Book
from lmmtool.spec.estimate import FEWEST_MOVES

NAMES = ("beta", "nu", "rho")
_LOW_RATE, _SHIFT = 0.005, 0.03
_VAGUE = 0.7  # the width of beta's band


class Sabr(NamedTuple):
    quote: str
    shift: float
    parameters: Banded
    moves: int


def _column(book: Book, seen: Observations) -> tuple[int, Factor] | None:
    own = [(n, each.factors[0]) for n, each in enumerate(seen.vols.columns) if len(each.factors) == 1]
    found = [(n, factor) for n, factor in own if factor.instrument == "swaption" and factor.expiry]
    if (name := book.config.estimate.sabr_quote) is None:
        if seen.vols.columns and not found:
            text = f"{seen.vols.file} has vols, but none of a single ATM swaption, so SABR is not estimated."
            notes.warn("column_left_out", text, "Head one as in `swaption 1Yx10Y`.")
        return min(
            found, key=lambda each: np.abs(np.log([each[1].expiry or 1, (each[1].tenor or 1) / 10])).sum(), default=None
        )
    with at("estimate", "sabr_quote"):
        wanted = named(vol_factors(book.market), name)
        if not (chosen := [each for each in found if [each[1]] == wanted]):
            remedy = f"Use one of: {listing(f.name for _, f in found)}." if found else "Add one to the history."
            raise InputError(f"the history has no column for the ATM swaption '{name}'. {remedy}")
    return chosen[0]


def _parameters(covariance: Array, stated: float | None) -> Array:
    """From that of the log vol, the log rate and z."""
    slopes = np.linalg.lstsq(covariance[1:, 1:], covariance[0, 1:], rcond=1e-12)[0]
    beta = float(np.clip(slopes[0], 0, 1)) if stated is None else stated
    alpha = np.array([1, -beta, 0])
    nu = np.sqrt(alpha @ covariance @ alpha)
    return np.array([beta, nu, alpha @ covariance[2] / (nu * np.sqrt(covariance[2, 2]))])


def sabr_of(book: Book, seen: Observations, curves: list[Curves]) -> Sabr | None:
    """`curves` are those of the observed days."""
    if (found := _column(book, seen)) is None:
        return None
    (column, factor), spec, timeline = found, book.config.estimate, book.timeline
    vols = level(book.market, factor) + seen.vols.offsets[:, column]
    if len(known := np.flatnonzero(~np.isnan(vols))) <= FEWEST_MOVES:
        text = f"{seen.vols.file}: '{factor.name}' has only {len(known)} fresh figures, so SABR is not estimated."
        notes.warn("history_short", text, "Add days, or choose another estimate.sabr_quote.")
        return None
    start = timeline.time_of(factor.expiry or 0.0)
    swap = StandardSwaps(timeline, [SwapRate(start, start, start, factor.tenor or 0.0)])
    rates, kind = np.array([swap.rates(curves[n])[0] for n in known]), book.market.vol_type("swaption")
    shift = _SHIFT * (rates.min() < _LOW_RATE) if spec.shift is None else spec.shift
    normal = vols[known] * kind.scale(rates)
    if rates.min() + shift <= 0:
        cause = f"the rate of '{factor.name}' has been as low as {percent(rates.min())}"
        raise InputError(f"{cause}. Give a shift that keeps it above zero.", ("estimate", "shift"))
    if normal.min() <= 0:
        day = seen.vols.days[known[normal.argmin()]]
        raise InputError(f"{seen.vols.file}: on {day} '{factor.name}' is no vol above zero. Check it, and its unit.")
    moves = np.column_stack([np.diff(np.log(normal)), np.diff(np.log(rates + shift)), np.diff(rates) / normal[:-1]])
    sampled = Sampled(seen.counts[known], spec, book.config.simulation.seed)
    banded = sampled.banded(lambda weights: _parameters(sampled.covariance(moves, weights), spec.sabr_beta))
    if banded.high[0] - banded.low[0] > _VAGUE:
        text = f"the history hardly tells SABR's beta, which may be from {banded.low[0]:.2g} to {banded.high[0]:.2g}."
        notes.warn("beta_undetermined", f"{text} Its rho depends on that.", "Set estimate.sabr_beta.")
    return Sabr(factor.name, float(shift), banded, len(moves))
