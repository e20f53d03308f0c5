"""The outer fit: Gauss-Newton on the quoted prices, around each trade's own calibration to vanillas.

The slopes are the quotes' sensitivities to the parameters, on held random numbers and exercise rules. An error counts
in half-spreads, or in basis points of notional. A faint pull settles what the prices leave open: a table's cell toward
its neighbours, and more faintly each parameter toward its start.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError, listing
from lmmtool.base.units import money
from lmmtool.base.workers import current_workers
from lmmtool.market.factors import BASIS_POINT
from lmmtool.market.market import Market
from lmmtool.market.quotes import QuotedPrice
from lmmtool.models import registry
from lmmtool.models.open_parameters import Unknown, unknowns_of
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.least_squares import Problem, minimise
from lmmtool.pricing.book import Book
from lmmtool.pricing.estimates import Estimate, add_replicates
from lmmtool.pricing.evaluate import attempt
from lmmtool.pricing.job import Job, Measures
from lmmtool.pricing.marks import Marks, PriceResidual
from lmmtool.pricing.planner import Planner, Refusal
from lmmtool.pricing.quoted_prices import KEY
from lmmtool.pricing.results import TradeResult
from lmmtool.spec.models import AnyModel, AutoSpec, StatedModel

_SLOPES = Measures(checks=False, parameters=True)
_ITERATIONS, _HALVINGS = 25, 4
_TIE, _PULL = 0.1, 0.01  # against an error of one weight: the cost of a parameter's width
_SETTLED = 1e-5  # of a weight: what a further step would change in the prices
_WITHIN_NOISE = 0.2  # the same, of a standard error
_LEAST_SPREAD = 0.1 * BASIS_POINT
_USUAL = (2 * BASIS_POINT, 0.1, 50 * BASIS_POINT)  # the tolerance: of the notional at least, of the price, and at most
_NOISE = 3.0  # standard errors
_BEND, _MOST_BENT = 0.02, 12  # the step, in units, and the most cells for which a fit's second order is taken
_fits: WeakKeyDictionary[Market, dict[str, Marks]] = WeakKeyDictionary()


def _quote_book(book: Book, marks: Marks, names: Sequence[str]) -> Book:
    market = book.marked_on or book.market
    quotes = [quote for quote in market.prices if quote.name in names]
    return Book(
        source=book.source,
        files=book.files,
        config=book.config.changed(models={**book.config.models, marks.model: marks.stated}),
        currency=book.currency,
        market=market,
        products={quote.name: quote.terms.changed(model=None, models=None) for quote in quotes},
        places={},
        unreadable=(),
        groupings=(),
        models=[marks.model],
        chosen=[quote.name for quote in quotes],
        default_model=marks.model,
        uses_marks=False,
        atm={quote.name: quote.atm for quote in quotes},
    )


def _placed(error: InputError, market: Market) -> InputError:
    if error.key[:1] != ("products",):
        return error
    place = next(quote.place for quote in market.prices if quote.name == error.key[1])
    return InputError(f"{place}: {error}", KEY)


def _plan(book: Book, marks: Marks, names: Sequence[str], refuse: bool) -> tuple[list[Job], list[Refusal]]:
    planner = Planner(_quote_book(book, marks, names), lambda *_: marks, refuse)
    try:
        with notes.collect():
            return planner.jobs(marks.model), planner.refused
    except InputError as error:
        raise _placed(error, planner.book.market) from None


def quote_jobs(book: Book, marks: Marks) -> list[Job]:
    """Of the quotes that are fitted, at these values."""
    return _plan(book, marks, marks.quotes, refuse=True)[0]


def value_quotes(book: Book, marks: Marks, measures: Measures) -> tuple[list[TradeResult], notes.Notes]:
    jobs, found, made = quote_jobs(book, marks), dict[str, TradeResult](), notes.Notes()
    for job, result in zip(jobs, current_workers().map_jobs(partial(attempt, measures), jobs)):
        if isinstance(result, InputError):
            raise _placed(result, job.market)
        found |= {trade.product: trade for trade in result.trades}
        made.add(result.notes.concerning(job.modelled).renamed(notes.PRODUCT, notes.QUOTE))
    return [found[name] for name in marks.quotes], made


def _left_out(book: Book, marks: Marks, quotes: Sequence[QuotedPrice]) -> dict[str, str]:
    """The quotes that this model cannot price, with the reasons."""
    jobs, refused = _plan(book, marks, [quote.name for quote in quotes], refuse=False)
    flat = (trade for job in jobs if registry.is_one_factor(job.spec) for trade in job.trades)
    reasons = {trade.name: "a one-factor model cannot price a spread" for trade in flat if trade.on_curves.is_spread}
    return reasons | {refusal.product: f"the model cannot price it: {refusal.reason}" for refusal in refused}


class _Point(NamedTuple):
    x: Array  # in the parameters' units
    prices: list[Estimate]
    errors: Array  # weighted, as are the slopes
    slopes: Array
    notes: notes.Notes


class _Search:
    def __init__(self, book: Book, marks: Marks, quotes: Sequence[QuotedPrice]) -> None:
        self.book, self.marks, self.quotes = book, marks, quotes
        kinds = [unknown.kind for unknown in marks.unknowns for _ in unknown.cells]
        self.units = np.array([kind.unit for kind in kinds])
        parts = np.array([(kind.start, *kind.bounds, kind.width) for kind in kinds]).reshape(-1, 4).T / self.units
        self.start, self.lower, self.upper, self.widths = parts
        spreads = [
            (q.ask - q.bid) / 2 / q.notional if q.ask is not None and q.bid is not None else BASIS_POINT for q in quotes
        ]
        self.weights = 1 / (np.maximum(spreads, _LEAST_SPREAD) * [quote.notional for quote in quotes])
        units, offsets = np.eye(len(kinds)), np.cumsum([0, *(len(unknown.cells) for unknown in marks.unknowns)])
        ties = [units[at + a] - units[at + b] for at, each in zip(offsets, marks.unknowns) for a, b in each.neighbours]
        self.pulls = np.vstack([_PULL * units, *(_TIE * tie for tie in ties)]) / self.widths

    def marks_at(self, x: Array) -> Marks:
        parts = np.split(x * self.units, np.cumsum([len(unknown.cells) for unknown in self.marks.unknowns]))
        return replace(self.marks, values={unknown.key: part for unknown, part in zip(self.marks.unknowns, parts)})

    def at(self, x: Array) -> _Point:
        marks = self.marks_at(x)
        trades, made = value_quotes(self.book, marks, _SLOPES)
        errors = self.weights * [trade.price.mean - quote.price for trade, quote in zip(trades, self.quotes)]
        slopes = np.array([marks.slopes(trade.parameters).mean(axis=1) for trade in trades])
        return _Point(x, [trade.price for trade in trades], errors, self.weights[:, None] * slopes, made)

    def cost(self, point: _Point) -> float:
        return float(np.sum(point.errors**2) + np.sum((self.pulls @ (point.x - self.start)) ** 2))

    def _step(self, point: _Point) -> Array:
        """To the optimum of the linear model, within the bounds and within a width."""
        matrix = np.vstack([point.slopes, self.pulls])
        now = np.append(point.errors, self.pulls @ (point.x - self.start))
        lower, upper = np.maximum(self.lower - point.x, -self.widths), np.minimum(self.upper - point.x, self.widths)
        step = -np.linalg.lstsq(matrix, now, rcond=None)[0]
        if ((lower <= step) & (step <= upper)).all():
            return np.asarray(step)
        problem = Problem(lambda step: now + matrix @ step, lower, upper, self.widths, lambda _: matrix)
        return minimise(problem, 0 * step, tolerance=1e-14).x

    def solve(self) -> tuple[_Point, bool]:
        """And whether it converged."""
        point = self.at(self.start)
        for _ in notes.progress(range(_ITERATIONS if len(self.start) else 0), "Fitting prices", _ITERATIONS):
            step, noise = self._step(point), self.weights * [price.noise for price in point.prices]
            if (np.abs(point.slopes @ step) < np.maximum(_SETTLED, _WITHIN_NOISE * noise)).all():
                return point, True
            for halving in range(_HALVINGS):
                trial = self.at(np.clip(point.x + step / 2**halving, self.lower, self.upper))
                if self.cost(trial) < self.cost(point):
                    break
            else:  # what is left is below the roughness of the prices themselves
                return point, bool((np.abs(point.slopes @ step) < 1 + _NOISE * noise).all())
            point = trial
        return point, not len(self.start)

    def is_free(self, point: _Point) -> Array:
        return np.asarray((point.x > self.lower + 1e-9) & (point.x < self.upper - 1e-9))

    def response(self, point: _Point) -> Array:
        """[cell, quote], by the implicit function theorem. A fit with errors left bends with them."""
        free, found = np.flatnonzero(self.is_free(point)), np.zeros((len(point.x), len(self.quotes)))
        hessian = (point.slopes.T @ point.slopes + self.pulls.T @ self.pulls)[np.ix_(free, free)]
        is_exact = not any(price.noise for price in point.prices)
        if is_exact and 0 < len(free) <= _MOST_BENT and np.abs(point.errors).max() > 0.1:
            steps = (np.where(point.x + _BEND < self.upper, _BEND, -_BEND) * np.eye(len(point.x)))[free]
            bends = np.array(
                [point.errors @ (self.at(point.x + step).slopes - point.slopes) / step.sum() for step in steps]
            )
            whole = hessian + (bends[:, free] + bends[:, free].T) / 2
            hessian = whole if np.linalg.eigvalsh(whole)[0] > 0 else hessian
        found[free] = np.linalg.solve(hessian, point.slopes[:, free].T * self.weights)
        return found

    def undetermined(self, point: _Point) -> Array:
        """The cells that errors of one weight in the prices would move by more than their widths."""
        scaled = point.slopes * self.widths
        return np.asarray(np.linalg.inv(scaled.T @ scaled + 1e-6 * np.eye(len(point.x))).diagonal() > 1)


def _names(unknowns: Sequence[Unknown], chosen: Array) -> str:
    names = (f"{unknown.key} {cell}".strip() for unknown in unknowns for cell in unknown.cells)
    return listing(name for name, is_chosen in zip(names, chosen) if is_chosen)


def _judge(quotes: Sequence[QuotedPrice], prices: Sequence[Estimate], stated: float | None) -> None:
    missed = {}
    for quote, price in zip(quotes, prices):
        low, high = (quote.price, quote.price) if quote.bid is None or quote.ask is None else (quote.bid, quote.ask)
        beyond = max(low - price.mean, price.mean - high) - _NOISE * price.noise
        usual = float(np.clip(_USUAL[1] * abs(quote.price) / quote.notional, _USUAL[0], _USUAL[2]))
        text = f"'{quote.name}' has {money(price.mean)} for {money(quote.price)}"
        if beyond > (usual if stated is None else stated) * quote.notional:
            missed[text] = beyond / quote.notional
        elif beyond > (0.0 if low < high else (_USUAL[0] + usual / 10) * quote.notional):
            remedy = "Check the quotes, or free more parameters, as by a table of mean reversions."
            where = ", outside its bid and ask" * (low < high)
            notes.warn("quoted_price_missed", f"{text}{where}.", remedy, amount=beyond)
    if missed:
        notes.miss(
            f"the fit misses {len(missed)} of {len(quotes)} quoted prices; {max(missed, key=missed.__getitem__)}. See "
            "price_residuals.csv. Under a shock, risk.quoted_prices: follow lets them move with the market."
        )


def _fitted(book: Book, marks: Marks, quotes: Sequence[QuotedPrice], tolerance: float | None) -> Marks:
    search = _Search(book, marks, quotes)
    point, has_converged = search.solve()
    notes.forward(point.notes)
    if not marks.unknowns:
        text = "nothing is fitted to its prices: every parameter that they could fit is given, or fitted to vols."
        notes.warn("idle_target", text, "Leave one out to have it fitted, or remove the target.")
    if not has_converged:
        notes.warn(
            "fit_not_converged", "the fit to the quoted prices did not converge.", "Give some parameters values."
        )
    if names := _names(marks.unknowns, search.undetermined(point)):
        text = f"the quoted prices do not determine {names}."
        notes.warn("fit_undetermined", text, "Give values, or quote trades that depend on them.")
    if names := _names(marks.unknowns, ~search.is_free(point)):
        text = f"values fitted to prices lie on a bound: {names}."
        notes.warn("parameter_on_bound", text, "Check the prices, or give wider bounds as {min, max}.")
    _judge(quotes, point.prices, tolerance)
    residuals = [
        PriceResidual(q.name, q.price, q.bid, q.ask, p.mean, gap, gap / q.notional / BASIS_POINT, p.std_error)
        for q, p in zip(quotes, point.prices)
        for gap in [p.mean - q.price]
    ]
    response = search.response(point)
    noise = add_replicates(np.outer(column, p.replicates - p.mean) for column, p in zip(response.T, point.prices))
    marks = replace(search.marks_at(point.x), residuals=[*residuals, *marks.residuals], response=response)
    return replace(marks, noise=noise if noise.any() else None)


def _planned(book: Book, model: str, stated: StatedModel, spec: AnyModel) -> Marks:
    """At the start values, with the quotes that it is to fit."""
    unknowns, market = unknowns_of(spec), book.marked_on or book.market
    if not market.prices:
        cause = "it is fitted to prices, and the market has none"
        raise InputError(f"{cause}. Add market.prices, or remove that target.", ("models", model))
    quotes = [q for q in market.prices if model in (q.terms.models or [q.terms.model or model])]
    if isinstance(stated, AutoSpec):
        quotes = [q for q in quotes if any(unknown.key.startswith(q.informs or "?") for unknown in unknowns)]
    marks = Marks(model, stated, unknowns, {each.key: np.full(len(each.cells), each.kind.start) for each in unknowns})
    reasons = _left_out(book, marks, quotes) if quotes else {}
    if len(reasons) == len(quotes):
        cause = next(iter(reasons.values()), "each names other models")
        raise InputError(f"none of market.prices is one that it can fit: {cause}. Add one that is.", ("models", model))
    if reasons:
        text = f"it is not fitted to the prices of {listing(reasons, 3)}: {next(iter(reasons.values()))}."
        notes.warn("prices_left_out", text, "To choose its quotes, give market.prices a column `models`.")
    left_out = [
        PriceResidual(q.name, q.price, q.bid, q.ask, left_out=reasons[q.name]) for q in quotes if q.name in reasons
    ]
    return replace(marks, quotes=[quote.name for quote in quotes if quote.name not in reasons], residuals=left_out)


def marks_of(book: Book, model: str, stated: StatedModel, spec: AnyModel, fit: bool = True) -> Marks:
    """`spec` is the stated model, or what `auto` made of it. Without `fit` the quotes are only checked."""
    market, config, stated = book.marked_on or book.market, book.config, stated.changed(by_product=None)
    settings = (stated, config.simulation, config.tenor, config.risk.method, config.risk.smoothing)
    key, known = repr((model, unknowns_of(spec), settings, fit)), _fits.setdefault(market, {})
    if key not in known:
        with notes.collect() as made:
            marks = _planned(book, model, stated, spec)
            quotes = [quote for quote in market.prices if quote.name in marks.quotes]
            tolerance = spec.calibrate.price_tolerance if spec.calibrate else None
            marks = _fitted(book, marks, quotes, tolerance) if fit else marks
        known[key] = replace(marks, notes=made)
    return known[key]
