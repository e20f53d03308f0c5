"""The forwards' moves, their covariance and its components, and the models' parameters that fit those.

Every day's quotes are put on today's dates. A forward's move is then owed to the quotes alone, and never to the roll of
the pillars over weekends and holidays.
"""

from dataclasses import dataclass
from datetime import date
from functools import partial

import numpy as np

from lmmtool.analytics.estimate.observations import Observations, observations_of
from lmmtool.analytics.estimate.sabr import Sabr, sabr_of
from lmmtool.analytics.estimate.sampling import Banded, Sampled
from lmmtool.analytics.history.levels import Levels, levels_of
from lmmtool.analytics.history.stale import ticks_of
from lmmtool.base import notes
from lmmtool.base.errors import InputError, at, listing
from lmmtool.base.units import SAME_TIME, label, percent
from lmmtool.market.curves.curve import Curves
from lmmtool.market.factors import curve_factors
from lmmtool.models.historical import Form, FormFit, forms_of
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.correlation import unit_diagonal
from lmmtool.pricing.book import Book
from lmmtool.pricing.desk import Desk
from lmmtool.spec.estimate import FEWEST_FORWARDS
from lmmtool.spec.market import history_files

_GAP = 0.2  # years: the least between two default times
_OUTLIER = 10.0  # robust standard deviations
_ROUNDED_DAYS = 12
_MISFIT = 0.15
_REVERSAL = 4.0  # standard errors of an autocorrelation
_LEAST_VOL = 1e-7


@dataclass(frozen=True, eq=False)
class Estimates:
    """Of one currency. The forwards are continuously compounded."""

    times: Array  # their edges, as tenors
    end: float  # of the trades
    forwards: Array  # today's
    rounding: Array  # the vols that were put down to it
    covariance: Array  # as normal vols, at today's level
    vols: Banded
    correlations: Banded
    components: Banded  # [component, forward + 1]: its loadings, and last its share of the variance
    fits: list[tuple[FormFit, Banded]]
    sabr: Sabr | None
    first: date
    last: date
    moves: int
    left_out: dict[date, str]


def _edges(book: Book, levels: Levels) -> tuple[Array, Array]:
    """As tenors, and as times. A tenor that is a pillar has the pillar's own time, so that no forward straddles it."""
    market, stated, tenors = book.market, book.config.estimate.times, list[float]()
    own = [f for f in curve_factors(market) if f.curve == market.curves.projection.name and f.label]
    pillars = {f.tenor or 0.0: float(market.curve_source.times[f.number]) for f in own}
    quoted = sorted({f.tenor or 0.0 for each in levels.columns if each.points for f in each.factors if f in own})
    for tenor in quoted:
        tenors += [tenor] * (tenor > (tenors or [0.0])[-1] + _GAP)
    if len(tenors := stated or tenors) <= FEWEST_FORWARDS:
        cause = f"{levels.file} has {len(tenors)} usable pillars of {market.curves.projection.name}, from 3M on"
        raise InputError(f"{cause}. Give {FEWEST_FORWARDS + 1} or more, at tenors that the market quotes.")
    if tenors[-1] > max(quoted, default=0.0) + SAME_TIME:
        cause = f"they end at {label(tenors[-1])}, and the history's pillars at {label(max(quoted, default=0.0))}"
        raise InputError(f"{cause}. Remove the later ones.", ("estimate", "times"))
    return np.array(tenors), np.array([pillars.get(tenor) or book.timeline.time_of(tenor) for tenor in tenors])


def _curves(book: Book, seen: Observations) -> list[Curves]:
    source, weights, found = book.market.curve_source, seen.curve.curve_weights(book.market), []
    for day, offsets in zip(notes.progress(seen.curve.days, "Curves", len(seen.curve.days)), seen.curve.offsets):
        try:
            found.append(source.curves(source.rates + weights @ offsets))
        except InputError as error:
            raise InputError(f"{seen.curve.file}, on {day}: {error}") from None
    return found


def _forwards(curves: Curves, times: Array) -> Array:
    return np.asarray(-np.diff(curves.projection.log_discount(times)) / np.diff(times))


def _rounding(book: Book, levels: Levels, times: Array, weights: Array) -> Array:
    """The root of the covariance that the columns' rounding adds to a move. The bootstrap magnifies it, the more so
    the higher rates are, so it is a mean over some days."""
    source, shares, rows = book.market.curve_source, levels.curve_weights(book.market), [np.zeros(len(times) - 1)]
    errors = [tick / 6**0.5 * own for tick, own in zip(ticks_of(levels.offsets), shares.T) if tick]
    for day in weights.cumsum().searchsorted(weights.sum() * (np.arange(_ROUNDED_DAYS) + 0.5) / _ROUNDED_DAYS):
        rates = source.rates + shares @ levels.offsets[day]
        forwards = _forwards(source.curves(rates), times)
        rows += [_forwards(source.curves(rates + error), times) - forwards for error in errors]
    return np.asarray(np.array(rows) / _ROUNDED_DAYS**0.5)


def _components(covariance: Array, count: int, like: Array | None = None) -> Array:
    """Each has the sign that agrees with `like`; without that, the one that makes its largest loading positive."""
    variances, vectors = np.linalg.eigh(covariance)
    variances = np.maximum(variances[::-1][:count], 0)
    loadings = vectors.T[::-1][:count] * np.sqrt(variances)[:, None]
    largest = np.take_along_axis(loadings, np.abs(loadings).argmax(axis=1)[:, None], axis=1)[:, 0]
    leaning = largest if like is None else np.sum(loadings * like[:, :-1], axis=1)
    return np.column_stack([loadings * np.where(leaning < 0, -1, 1)[:, None], variances / np.trace(covariance)])


def _warn_of_outliers(seen: Observations, moves: Array, spans: Array) -> None:
    sizes = np.abs(moves) / np.sqrt(spans)[:, None]
    usual = np.maximum(np.quantile(sizes, 0.9, axis=0) / 1.645, _LEAST_VOL)
    if days := [seen.curve.days[n + 1] for n in np.flatnonzero((sizes > _OUTLIER * usual).any(axis=1)).tolist()]:
        text = f"{seen.curve.file}: a forward moves by over {_OUTLIER:g} standard deviations on {listing(days, 4)}."
        notes.warn("quote_outlier", f"{text} Those moves count.", "If a quote is wrong, correct it or leave it blank.")


def _warn_of_noise(file: str, tenors: Array, moves: Array, rounding: Array) -> None:
    """An error in a level is taken back by the next move. `rounding` has the variances that are allowed for."""
    centred = moves - moves.mean(axis=0)
    shares = (-2 * np.mean(centred[1:] * centred[:-1], axis=0) - rounding) / centred.var(axis=0)
    if shares[n := int(shares.argmax())] > 2 * _REVERSAL / len(moves) ** 0.5:
        text = f"{file}: the forward from {label(float(tenors[n]))} takes its moves back the next day"
        remedy = "Give estimate.times that lie further apart, or a weekly history."
        notes.warn(
            "history_noisy", f"{text}, so about {min(shares[n], 1):.0%} of its variance is noise in the quotes.", remedy
        )


def _estimates(book: Book, levels: Levels) -> Estimates:
    spec, seen = book.config.estimate, observations_of(book, levels)
    (tenors, times), curves = _edges(book, seen.curve), _curves(book, seen)
    rates = np.array([_forwards(each, times) for each in (*curves, book.market.curves)])
    shift, is_normal = spec.shift or 0.0, spec.vol_type == "normal"
    if not is_normal and rates.min() + shift <= 0:
        cause = f"a forward has been as low as {percent(rates.min())}, which has no lognormal vol"
        raise InputError(f"{cause}. Use vol_type: normal, or a larger shift.", ("estimate", "vol_type"))
    moves = np.diff(rates[:-1] if is_normal else np.log(rates[:-1] + shift), axis=0)
    sampled, scales = Sampled(seen.counts, spec, book.config.simulation.seed), 1.0 if is_normal else rates[-1] + shift
    slopes = _rounding(book, seen.curve, times, sampled.weights) / (
        1.0 if is_normal else (rates[:-1] + shift).mean(axis=0)
    )
    covariance, count = partial(sampled.covariance, moves, noise=slopes.T @ slopes), min(spec.factors, moves.shape[1])
    if (vols := np.sqrt(np.diag(whole := covariance(sampled.weights)))).min() < _LEAST_VOL:
        start = label(float(tenors[vols.argmin()]))
        raise InputError(f"{levels.file}: the forward from {start} never moves. Check the file, or set estimate.times.")
    _warn_of_outliers(seen, moves, sampled.spans)
    _warn_of_noise(levels.file, tenors, moves, np.sum(slopes**2, axis=0))
    if (end := book.grids.end(None) or max((end for _, end in book.reaches), default=0.0)) > tenors[-1] + _GAP:
        text = f"the forwards end at {label(float(tenors[-1]))}, and the trades later. The written models extrapolate."
        notes.warn("history_short", text, "Add longer tenors to the history, and to any estimate.times.")
    components, normal = _components(whole, count), np.outer(scales, scales)

    def fitted(form: Form) -> tuple[FormFit, Banded]:
        if (best := form.fit(whole * normal)).rms_error > _MISFIT:
            text = f"the form {best.form} misses the history by {best.rms_error:.0%} (RMS)."
            notes.warn("form_misfit", text, "Use another of the written models.", size=best.rms_error)
        return best, sampled.banded(lambda weights: form.fit(covariance(weights) * normal, best).values)

    return Estimates(
        times=tenors,
        end=end,
        forwards=rates[-1],
        rounding=np.sqrt(np.sum(slopes**2, axis=0) / np.average(sampled.spans, weights=sampled.weights)),
        covariance=whole * normal,
        vols=sampled.banded(lambda weights: np.sqrt(np.diag(covariance(weights)))),
        correlations=sampled.banded(lambda weights: unit_diagonal(covariance(weights))),
        components=sampled.banded(lambda weights: _components(covariance(weights), count, components)),
        fits=list(
            map(
                fitted,
                forms_of(book.market, tenors, end or np.inf),
            )
        ),
        sabr=sabr_of(book, seen, curves),
        first=seen.curve.days[0],
        last=seen.curve.days[-1],
        moves=len(moves),
        left_out=seen.left_out,
    )


def estimates_of(desk: Desk) -> dict[str, Estimates]:
    """For each currency that the history has quotes of."""
    section = "estimate" if desk.config.estimate.history else "var"
    if not (sources := history_files(getattr(desk.config, section).history)):
        raise InputError(
            "there is no history. Add estimate: {history: {file: curves.csv, values: levels}}.", ("estimate",)
        )
    with at(section, "history"):
        levels = levels_of(desk, sources)
        return desk.each(lambda book: _estimates(book, levels[book.currency]), [desk.books[each] for each in levels])
