"""From a netting set's sums to its profile, its adjustments, and each trade's share and self-check."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lmmtool.base import notes
from lmmtool.base.units import money
from lmmtool.market.credit import NEVER, Credit
from lmmtool.market.factors import BASIS_POINT
from lmmtool.market.market import Market
from lmmtool.numerics.arrays import Array, standard_error
from lmmtool.pricing.estimates import Estimate
from lmmtool.pricing.exposure.netting import NettingSet, losses
from lmmtool.pricing.exposure.simulation import Ready
from lmmtool.pricing.exposure.sums import EE, ENE, ENE_ERROR, EPE, EPE_ERROR, Sampled, Sums
from lmmtool.spec.exposure import ExposureSpec

_ERRORS = {EPE: EPE_ERROR, ENE: ENE_ERROR}
_NOISE = 4.5  # standard errors
_LEAST_PEAK = 20e-4  # of a notional: a trade that is worth less is judged as one of that size
_CREDIT_BUMP = 0.01  # of a unit
_RECOVERY_UNIT = 0.01


class Point(NamedTuple):
    time: float
    epe: Estimate
    ene: Estimate
    pfe: Estimate
    ee: Estimate
    effective_ee: Estimate


class Adjustments(NamedTuple):
    """None where the config has no data for one."""

    cva: Estimate | None
    dva: Estimate | None
    fca: Estimate | None
    fba: Estimate | None


class TradeCheck(NamedTuple):
    """The gap is at the time that comes nearest to failing."""

    product: str
    cva_share: Estimate | None
    price: Estimate
    peak: float  # its largest mean absolute value
    time: float
    gap: Estimate
    allowed: float


class Risk(NamedTuple):
    """Of the CVA, per unit of a factor."""

    kind: str  # delta, vega or credit
    factor: str
    value: Estimate
    method: str
    reason: str = ""


@dataclass(frozen=True, eq=False)
class Exposure:
    own: NettingSet
    profile: Sequence[Point]
    adjustments: Adjustments
    without: Adjustments  # its last trade, if only that one's increment is wanted
    effective_epe: Estimate
    trades: Sequence[TradeCheck]
    risks: Sequence[Risk]
    exported: Array  # [the value, the collateral, the discount factor, the weight and each trade's value; date, path]


def _quantile(values: Array, weights: Array, level: float, scrambles: int) -> Estimate:
    """Its error is that of the share of paths beyond it, times the slope of the quantile there."""
    order = np.argsort(values)
    shares = weights[order].cumsum(dtype=float)
    shares /= shares[-1]

    def at(share: float) -> float:
        return float(values[order[min(int(shares.searchsorted(share)), len(order) - 1)]])

    middle, by_scramble = at(level), weights.reshape(scrambles, -1)
    beyond = np.sum(by_scramble * (values.reshape(scrambles, -1) > middle), axis=1) / by_scramble.sum(axis=1)
    width = 2 * float(standard_error(beyond))
    error = (at(level + width) - at(level - width)) / 4
    return Estimate(np.array([middle - error, middle + error]))


def _running_peaks(values: Array) -> Array:
    """[scramble, time]: the values of the earlier time whose mean is largest."""
    means = values.mean(axis=0)
    return np.asarray(values[:, np.maximum.accumulate(np.arange(len(means)) * (means == np.maximum.accumulate(means)))])


def _profile(own: NettingSet, sums: Sums, sampled: Sampled, level: float) -> Iterator[Point]:
    dates, peaks = sums.dates.transpose(1, 2, 0), _running_peaks(sums.dates[:, EE])
    for n, time in enumerate(own.dates.tolist(), 1):
        pfe = _quantile(sampled.exposures[n], sampled.weights[n], level, len(peaks))
        epe, ene = (Estimate(dates[side, n], abs(float(dates[error, n].mean()))) for side, error in _ERRORS.items())
        yield Point(time, epe, ene, pfe, Estimate(dates[EE, n]), Estimate(peaks[:, n]))


def _effective_epe(times: Array, exposures: Array) -> Estimate:
    """Basel's: the mean over the first year, or over a shorter life, of the largest expected exposure so far."""
    peaks = _running_peaks(exposures)
    return Estimate(np.trapezoid(peaks, times) / times[-1] if times[-1] else peaks[:, 0])


def _adjustments(own: NettingSet, cells: Array, spec: ExposureSpec, ours: Credit | None, market: Market) -> Adjustments:
    def integral(measure: int, weights: Array) -> Estimate:
        return Estimate(cells[:, measure] @ weights, abs(float(np.mean(cells[:, _ERRORS[measure]] @ weights))))

    middles = (own.edges[1:] + own.edges[:-1]) / 2
    theirs, own_survival = ((credit.survival(market) if credit else NEVER)(middles) for credit in (own.credit, ours))
    funded, funding = np.diff(own.edges) * theirs * own_survival, spec.funding
    cva = integral(EPE, losses(own.credit, own.edges, market)) if own.credit else None
    dva = integral(ENE, losses(ours, own.edges, market)) if ours else None
    if funding is None:
        return Adjustments(cva, dva, None, None)
    lending = funding.borrowing if funding.lending is None else funding.lending
    return Adjustments(cva, dva, integral(EPE, funding.borrowing * funded), integral(ENE, lending * funded))


def _shares(sums: Sums, cva: Estimate) -> Array:
    """[scramble, trade]. What an independent amount or a minimum transfer adds goes by the shares' sizes."""
    sizes = np.abs(sums.shares.mean(axis=0))
    sizes = sizes if sizes.any() else np.ones(len(sizes))
    return np.asarray(sums.shares + np.outer(cva.replicates - sums.shares.sum(axis=1), sizes / sizes.sum()))


def _trades(own: NettingSet, sums: Sums, cva: Estimate | None, tolerance: float) -> Iterator[TradeCheck]:
    shares, times = _shares(sums, cva) if cva else None, np.append(0.0, own.dates)
    peaks = sums.sizes.mean(axis=0).max(axis=1)
    for n, (trade, peak) in enumerate(zip(own.trades, peaks.tolist())):
        gaps = sums.gaps[:, n]
        allowed = _NOISE * standard_error(gaps) + tolerance * max(peak, _LEAST_PEAK * trade.contract.notional)
        worst = int(np.argmax(np.abs(gaps.mean(axis=0)) / (allowed + 1e-300)))
        share, price, gap = None if shares is None else Estimate(shares[:, n]), sums.prices[:, n], gaps[:, worst]
        yield TradeCheck(trade.name, share, Estimate(price), peak, times[worst], Estimate(gap), allowed[worst])


def _credit_risks(own: NettingSet, sums: Sums, market: Market) -> Iterator[Risk]:
    if (credit := own.credit) is None:
        return

    def risk(factor: str, moved: Credit) -> Risk:
        change = (losses(moved, own.edges, market) - losses(credit, own.edges, market)) / _CREDIT_BUMP
        return Risk("credit", factor, Estimate(sums.cells[:, EPE] @ change), "formula")

    size = _CREDIT_BUMP * BASIS_POINT
    # Each quote moves with all later ones, which no curve can refuse. A single one's risk is the difference.
    tails = [risk(f"cds {quote.label}", credit.moved(size, n)) for n, quote in enumerate(credit.quotes)]
    risks = [*(one._replace(value=one.value - later.value) for one, later in pairwise(tails)), *tails[-1:]]
    yield from risks or [risk("hazard_rate", credit.moved(size))]
    yield risk("total", credit.moved(size))
    yield risk("recovery", replace(credit, recovery=credit.recovery + _CREDIT_BUMP * _RECOVERY_UNIT))


def exposure_of(
    ready: Ready, sums: Sums, sampled: Sampled, spec: ExposureSpec, ours: Credit | None, market: Market
) -> Exposure:
    own, days, exported = ready.own, ready.days[0], sampled.exported
    adjustments, without = (_adjustments(own, cells, spec, ours, market) for cells in (sums.cells, sums.without))
    trades = list(_trades(own, sums, adjustments.cva, spec.tolerance))
    for each in (each for each in trades if abs(each.gap.mean) > each.allowed):
        with notes.prefixed(notes.product(each.product)):
            notes.miss(
                f"at {market.timeline.label(each.time)} its mean discounted value and the flows paid by then miss its "
                f"price by {money(each.gap.mean)}, where {money(each.allowed)} is allowed. Raise training_paths, or "
                "shorten tenor.period."
            )
    exported = np.insert(exported, 3, sampled.weights[:, : exported.shape[2]], axis=0)[:, 1:]
    profile, risks = list(_profile(own, sums, sampled, spec.quantile)), list(_credit_risks(own, sums, market))
    effective_epe = _effective_epe(days.times[days.first_year], sums.first_year)
    return Exposure(own, profile, adjustments, without, effective_epe, trades, risks, exported)
