"""The regressions' basis, and a fit's values and derivatives on all the paths of a block.

A fit's features are linear in some ratios of observed rows, and nearly all paths have them between -1 and 1. The first
one or two have cubic B-splines, which go on as straight lines. The others enter a low polynomial.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from lmmtool.numerics.arrays import Array, Value
from lmmtool.numerics.compiler.jit import leaf, lean_kernel
from lmmtool.numerics.compiler.lanes import LANES, load, store, sum_of
from lmmtool.numerics.compiler.traced import Traced, traced
from lmmtool.numerics.rows import single
from lmmtool.numerics.tape import plain, record

SPLINES = 14
HEDGE_TERMS = 4  # a hedge ratio is a cubic
_HALF = (SPLINES - 3) / 2  # knot intervals from 0 to 1
_FURTHEST, _EDGE = 8.0, 1.25  # beyond which the straight lines, and the polynomial, stay level
_TINY = 1e-30


class Basis(NamedTuple):
    tops: Array  # [ratio]: the slot of its row. Slot 0 is the numeraire's
    bottoms: Array  # -1 for a row that is taken as it is
    splined: int
    products: Array  # [term, 3]: its factors among the features; one past the last stands for 1

    @property
    def terms(self) -> int:
        return SPLINES * self.splined + len(self.products)


@cache
def products_of(features: int, splined: int) -> Array:
    one = features
    products = [(0, 1, one)] * (splined > 1)
    for f in range(splined, features):
        products += [(f, one, one), (f, 0, 0), *((f, g, one) for g in range(f + 1))]
    return np.array(products, int).reshape(-1, 3)


class Fits(NamedTuple):
    """Each is for one stretch of time, and for one class of paths."""

    transforms: Array  # [fit, feature, ratio + 1]: the last is a shift
    coefficients: Array  # [fit, end, target, term]: at the stretch's start and at its end
    signs: Array  # [fit, target]: that of a target which cannot have the other


@traced
def _bell(x: Traced) -> Traced:
    outer, inner = (2 - abs(x)).at_least(0.0), (1 - abs(x)).at_least(0.0)
    return (outer * outer * outer - 4 * inner * inner * inner) * (1 / 6)


@traced
def _bell_slope(x: Traced) -> Traced:
    outer, inner = (2 - abs(x)).at_least(0.0), (1 - abs(x)).at_least(0.0)
    return (0.5 * outer * outer - 2 * inner * inner).with_sign_of(0 - x)


@traced
def _among_knots(x: Traced) -> Traced:
    return x.at_least(-1.0).at_most(1.0) * _HALF + (_HALF + 1)


@traced
def _beyond(x: Traced) -> Traced:
    """Half the knot intervals by which it lies above one."""
    return (x.at_most(_FURTHEST) - 1).at_least(0.0) * (_HALF / 2)


@traced
def _within_edge(x: Traced) -> Traced:
    return x.at_least(-_EDGE).at_most(_EDGE)


@traced
def _is_within_edge(x: Traced) -> Traced:
    return ((_EDGE - abs(x)) * 1e6).at_least(0.0).at_most(1.0)


@traced
def _positive(x: Traced) -> Traced:
    return x.at_least(0.0)


class _Work(NamedTuple):
    """Each [row, lane]."""

    ratios: Array
    features: Array
    bounded: Array  # the features within the edge, and then ones
    terms: Array


def _work(basis: Basis, features: int) -> _Work:
    sizes = len(basis.tops), features, features + 1, basis.terms
    return _Work(*(np.ones((size, LANES), np.float32) for size in sizes))


@leaf
def _fill_terms(basis: Basis, transform: Array, seen: Array, count: int, time: int, p: int, work: _Work) -> None:
    """`seen` is [slot * time, path], for so many times."""
    ratios, features, bounded, terms = work
    for n in range(len(ratios)):
        top = load(seen, basis.tops[n] * count + time, p)
        is_ratio = basis.bottoms[n] >= 0
        store(ratios, n, 0, top / (load(seen, basis.bottoms[n] * count + time, p) + _TINY) if is_ratio else top)
    for f in range(len(features)):
        x = transform[f, len(ratios)] + transform[f, 0] * load(ratios, 0, 0)
        for n in range(1, len(ratios)):
            x += transform[f, n] * load(ratios, n, 0)
        store(features, f, 0, x)
        store(bounded, f, 0, _within_edge(x))
    for f in range(basis.splined):
        x, first = load(features, f, 0), f * SPLINES
        place, below, above = _among_knots(x), _beyond(0.0 - x), _beyond(x)
        for n in range(SPLINES):
            store(terms, first + n, 0, _bell(place - n))
        store(terms, first, 0, load(terms, first, 0) + below)
        store(terms, first + 2, 0, load(terms, first + 2, 0) - below)
        store(terms, first + SPLINES - 3, 0, load(terms, first + SPLINES - 3, 0) - above)
        store(terms, first + SPLINES - 1, 0, load(terms, first + SPLINES - 1, 0) + above)
    for n in range(len(basis.products)):
        a, b, c = basis.products[n, 0], basis.products[n, 1], basis.products[n, 2]
        store(terms, basis.splined * SPLINES + n, 0, load(bounded, a, 0) * load(bounded, b, 0) * load(bounded, c, 0))


@lean_kernel
def _fill_design(basis: Basis, transform: Array, seen: Array, factors: Array, work: _Work, out: Array) -> None:
    count = len(work.terms)
    for p in range(0, seen.shape[1], LANES):
        _fill_terms(basis, transform, seen, 1, 0, p, work)
        for n in range(count):
            store(out, n, p, load(work.terms, n, 0) * load(factors, 0, p))
        for hedge in range(1, len(factors)):
            term = load(factors, hedge, p)
            for power in range(HEDGE_TERMS):
                store(out, count + (hedge - 1) * HEDGE_TERMS + power, p, term)
                term *= load(work.bounded, 0, 0)


def design(basis: Basis, transform: Array, seen: Array, factors: Array, spare: int) -> Array:
    """[term, path], from one time's [slot, path]. The terms are times the first factor. After them, each other factor
    comes times the powers of the first feature, and then so many spare rows."""
    out = np.empty((basis.terms + HEDGE_TERMS * (len(factors) - 1) + spare, seen.shape[1]), np.float32)
    _fill_design(basis, transform, single(seen), single(factors), _work(basis, len(transform)), out)
    return out


class Uses(NamedTuple):
    """Each is of one fit at one of the times that are seen."""

    fits: Array
    times: Array
    shares: Array  # of the fit's stretch
    every: int  # the number of those times


@leaf
def _blend(fits: Fits, uses: Uses, use: int, out: Array) -> None:
    ends, share = fits.coefficients[uses.fits[use]], uses.shares[use]
    for target in range(out.shape[0]):
        for term in range(out.shape[1]):
            out[target, term] = (1 - share) * ends[0, target, term] + share * ends[1, target, term]


@lean_kernel
def _evaluate(basis: Basis, fits: Fits, uses: Uses, seen: Array, work: _Work, out: Array) -> None:
    targets, terms = fits.coefficients.shape[2:]
    for use in range(len(uses.fits)):
        fit, time, share = uses.fits[use], uses.times[use], uses.shares[use]
        transform, ends = fits.transforms[fit], fits.coefficients[fit]
        for p in range(0, seen.shape[1], LANES):
            _fill_terms(basis, transform, seen, uses.every, time, p, work)
            for target in range(targets):
                start = end = 0.0 * load(work.terms, 0, 0)
                for term in range(terms):
                    start += ends[0, target, term] * load(work.terms, term, 0)
                    end += ends[1, target, term] * load(work.terms, term, 0)
                sign = fits.signs[fit, target]
                if sign:
                    start, end = sign * _positive(sign * start), sign * _positive(sign * end)
                store(out, use * targets + target, p, ((1 - share) * start + share * end) * load(seen, time, p))


@leaf
def _pull_terms(basis: Basis, transform: Array, work: _Work, bars: _Work) -> None:
    """From the terms' derivatives to the ratios'."""
    for f in range(len(bars.bounded)):
        store(bars.bounded, f, 0, 0.0)
    for n in range(len(basis.products)):
        bar = load(bars.terms, basis.splined * SPLINES + n, 0)
        for k in range(3):
            a, b, c = basis.products[n, k], basis.products[n, (k + 1) % 3], basis.products[n, (k + 2) % 3]
            store(
                bars.bounded, a, 0, load(bars.bounded, a, 0) + bar * load(work.bounded, b, 0) * load(work.bounded, c, 0)
            )
    for f in range(len(work.features)):
        x = load(work.features, f, 0)
        bar, place = load(bars.bounded, f, 0) * _is_within_edge(x), _among_knots(x)
        for n in range(SPLINES if f < basis.splined else 0):
            bar += _HALF * _bell_slope(place - n) * load(bars.terms, f * SPLINES + n, 0)
        store(bars.features, f, 0, bar)
    for n in range(len(work.ratios)):
        bar = transform[0, n] * load(bars.features, 0, 0)
        for f in range(1, len(work.features)):
            bar += transform[f, n] * load(bars.features, f, 0)
        store(bars.ratios, n, 0, bar)


@lean_kernel
def _pull_back(
    basis: Basis,
    fits: Fits,
    uses: Uses,
    seen: Array,
    work: _Work,
    blend: Array,
    seeds: Array,
    bars: _Work,
    sums: Array,
    seen_bars: Array,
    coefficient_bars: Array,
) -> None:
    targets, terms = blend.shape
    for use in range(len(uses.fits)):
        fit, time = uses.fits[use], uses.times[use]
        _blend(fits, uses, use, blend)
        for p in range(0, seen.shape[1], LANES):
            _fill_terms(basis, fits.transforms[fit], seen, uses.every, time, p, work)
            numeraire = load(seen, time, p)
            numeraire_bar = load(seen_bars, time, p)
            for term in range(terms):
                bar = 0.0 * numeraire
                for target in range(targets):
                    seed, row = load(seeds, use * targets + target, p), target * terms + term
                    store(sums, row, 0, load(sums, row, 0) + seed * numeraire * load(work.terms, term, 0))
                    bar += blend[target, term] * seed
                numeraire_bar += bar * load(work.terms, term, 0)
                store(bars.terms, term, 0, bar * numeraire)
            store(seen_bars, time, p, numeraire_bar)
            _pull_terms(basis, fits.transforms[fit], work, bars)
            for n in range(len(work.ratios)):
                bar, top = load(bars.ratios, n, 0), basis.tops[n] * uses.every + time
                if basis.bottoms[n] >= 0:
                    bottom = basis.bottoms[n] * uses.every + time
                    bar /= load(seen, bottom, p) + _TINY
                    store(seen_bars, bottom, p, load(seen_bars, bottom, p) - bar * load(work.ratios, n, 0))
                store(seen_bars, top, p, load(seen_bars, top, p) + bar)
        for row in range(len(sums)):
            total = sum_of(load(sums, row, 0))
            coefficient_bars[fit, 0, row // terms, row % terms] += (1 - uses.shares[use]) * total
            coefficient_bars[fit, 1, row // terms, row % terms] += uses.shares[use] * total
            store(sums, row, 0, 0.0)


def fitted(basis: Basis, fits: Fits, uses: Uses, seen: Value, coefficient_bars: Array | None = None) -> Value:
    """[use * target, path], deflated. Training keeps a signed target's mean, so its derivative ignores the sign."""
    rows, shape, features = single(plain(seen)), fits.coefficients.shape[2:], fits.transforms.shape[1]
    given = basis, fits, uses, rows, _work(basis, features)
    values = np.empty((len(uses.fits) * shape[0], rows.shape[1]), np.float32)
    _evaluate(*given, values)

    def pull(seeds: Array) -> Array:
        sums, bars = np.zeros((shape[0] * shape[1], LANES), np.float32), np.zeros_like(rows)
        own = np.zeros(fits.coefficients.shape) if coefficient_bars is None else coefficient_bars
        _pull_back(*given, np.empty(shape, np.float32), single(seeds), _work(basis, features), sums, bars, own)
        return bars

    return record(values, (seen, pull))
