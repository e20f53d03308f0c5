"""From a history's columns to the moves of this market's risk factors, day by day."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np

from lmmtool.analytics.scenarios import Scenario
from lmmtool.base import notes
from lmmtool.base.errors import InputError, at, listing
from lmmtool.base.units import SAME_TIME, parse_period, percent
from lmmtool.market.factors import Factor, all_factors, level, named, outright
from lmmtool.numerics.arrays import Array
from lmmtool.pricing.book import Book
from lmmtool.readers.market.history_table import History, read_history
from lmmtool.readers.market.labels import label_of
from lmmtool.readers.tables.indices import index_name
from lmmtool.readers.tables.words import parses

KEY = ("var", "history")
_LARGEST = {True: 0.05, False: 0.5}  # a move of a rate or a normal vol, and of a lognormal vol
_RECENT, _CLEAR, _WRONG_UNIT = 366, 0.002, 0.03  # days; the least level of today that tells; the ratio to it
_Point = tuple[float, float]


def _place_of(factor: Factor) -> tuple[str, _Point] | None:
    """Its curve or surface, and where on that it lies."""
    if not outright([factor]) or not (first := factor.expiry if factor.kind else factor.tenor):
        return None
    return factor.curve or factor.instrument, (first, (factor.instrument == "swaption" and factor.tenor) or 0.0)


class _Column(NamedTuple):
    factors: list[Factor]  # that move by it
    points: dict[str, _Point]  # by curve or surface: where it lies on that, for the factors beside it


def _column(header: str, factors: Sequence[Factor], currency: str) -> _Column:
    """A tenor alone is a point of every curve, whether or not that has a quote there."""
    text = header.partition("(")[0].strip().removesuffix("%").strip()
    label = label_of(text)
    pillars, (first, _, rest) = [f for f in factors if f.is_on_curve and _place_of(f)], text.partition(" ")

    def curves_of(rate: str) -> set[str | None]:
        return {f.curve for f in pillars if index_name(f.curve or "", currency) == index_name(rate, currency)}

    if label and label.rate:
        tenor, curves = label.tenor, curves_of(label.rate)
    elif parses(parse_period, tenor := label.tenor if label else text):
        curves = {f.curve for f in pillars if not label or f.instrument == label.instrument}
    elif parses(parse_period, rest) and (curves := curves_of(first)):
        tenor = rest
    else:
        found = named(factors, text)
        return _Column(found, dict(filter(None, map(_place_of, found))) if len(found) == 1 else {})
    if not curves:
        raise InputError(f"the market has no curve with pillars for '{text}'. Head it as factors.csv does, or `curve`.")
    years = parse_period(tenor)
    found = [f for f in pillars if f.curve in curves and abs((f.tenor or 0.0) - years) < SAME_TIME]
    return _Column(found, {curve or "": (years, 0.0) for curve in curves})


def _between(point: _Point, knots: dict[_Point, Array]) -> Array:
    """Linear across tenors and then across expiries, and flat beyond them."""

    def along(at: float, values: dict[float, Array]) -> Array:
        places = sorted(values)
        shares = np.array([np.interp(at, places, unit) for unit in np.eye(len(places))])
        return np.asarray(shares @ [values[x] for x in places])

    rows = {x: along(point[1], {y: v for (row, y), v in knots.items() if row == x}) for x in {x for x, _ in knots}}
    return along(point[0], rows)


class _Weights(NamedTuple):
    """Of the columns in each factor's move."""

    by_factor: dict[Factor, Array]
    interpolated: list[Factor]


def _weights(columns: Sequence[_Column], known: Sequence[bool], factors: Sequence[Factor], fill: bool) -> _Weights:
    by_factor: dict[Factor, Array] = {}
    knots: dict[str, dict[_Point, Array]] = {}
    for column, unit, is_known in zip(columns, np.eye(len(columns)), known):
        for factor in column.factors if is_known else ():
            by_factor[factor] = by_factor.get(factor, 0 * unit) + unit
        for name, point in column.points.items() if is_known else ():
            knots.setdefault(name, {})[point] = unit
    places = {f: place for f in factors if fill and f not in by_factor and (place := _place_of(f))}
    between = {f: _between(point, knots[name]) for f, (name, point) in places.items() if name in knots}
    return _Weights(by_factor | between, list(between))


def _columns(history: History, factors: Sequence[Factor], currency: str) -> list[_Column]:
    try:
        columns = [_column(header, factors, currency) for header in history.headers]
    except InputError as error:
        raise InputError(f"{history.place}: {error}") from None
    for n, column in enumerate(columns):
        if any(column == other or column.points.items() & other.points.items() for other in columns[:n]):
            raise InputError(f"{history.place}: two columns are for {history.headers[n]}. Remove one.")
    return columns


def _warn_of_lacking(name: str, whole: _Weights, factors: Sequence[Factor], is_asked_for: bool) -> None:
    if whole.interpolated and not is_asked_for:
        lacking = listing((factor.name for factor in whole.interpolated), 3)
        text = f"{name} has no column for {lacking}, which move with their neighbours."
        notes.warn("history_incomplete", text, "Add their columns, or set var.missing: interpolate or hold.")
    if still := [factor.name for factor in outright(factors) if factor not in whole.by_factor]:
        text = f"{name} has no column for {listing(still, 3)}, which do not move."
        notes.warn("history_incomplete", text, "Add their columns.")
    # A quoted price's own move includes what the market did to it.
    prices = {factor.name: factor in whole.by_factor for factor in factors if factor.is_price}
    if any(prices.values()) and (unmoved := [price for price, is_moved in prices.items() if not is_moved]):
        raise InputError(f"{name} moves some quoted prices, and not {listing(unmoved, 3)}. Give all or none.")


def _require_of_this_market(book: Book, history: History, columns: Sequence[_Column]) -> None:
    """Recent levels that are a hundredth of today's have the wrong unit, and their moves would pass every check."""
    asof, latest = book.config.market.asof, history.latest
    if later := [each.name for each in history.days if asof and each.day and each.day > asof]:
        text = f"the history has days after market.asof: {listing(later, 3)}."
        notes.warn("other_market", text, "To use only what was known on that day, remove them.")
    if latest and not (asof and latest.day and (asof - latest.day).days > _RECENT):
        today = np.array([level(book.market, each.factors[0]) if each.factors else np.nan for each in columns])
        ratios = np.abs(latest.values)[np.abs(today) > _CLEAR] / np.abs(today[np.abs(today) > _CLEAR])
        if (ratios < _WRONG_UNIT).any() and not (ratios >= _WRONG_UNIT).any():
            raise InputError(f"{latest.place}: its levels are about a hundredth of the market's or less. Check `unit`.")


def _scenarios(book: Book, history: History, name: str, factors: Sequence[Factor], currency: str) -> list[Scenario]:
    columns, missing = _columns(history, factors, currency), book.config.var.missing

    @cache
    def weights(known: tuple[bool, ...]) -> _Weights:
        return _weights(columns, known, factors, missing != "hold")

    _require_of_this_market(book, history, columns)
    whole = weights((True,) * len(columns))
    _warn_of_lacking(name, whole, factors, missing is not None)
    largest = np.array([_LARGEST[not column.factors or column.factors[0].unit < 1e-3] for column in columns])
    scenarios, gaps = [], []
    for day in history.days:
        for n in np.flatnonzero(np.abs(day.values) > largest):
            cause = f"{day.place}: {history.headers[n]} moves by {percent(day.values[n])}"
            raise InputError(f"{cause}. Set unit: bp or unit: percent, or correct it.")
        own = weights(tuple((~np.isnan(day.values)).tolist()))
        if own is not whole and (missing != "interpolate" or len(own.by_factor) < len(whole.by_factor)):
            gaps.append(day.name)
            continue
        sizes = {factor.name: float(shares @ np.nan_to_num(day.values)) for factor, shares in own.by_factor.items()}
        # Without their own moves, the quoted prices follow the model.
        scenarios.append(Scenario(day.name, KEY, quotes=sizes, holds_prices=any(f.is_price for f in whole.by_factor)))
    remedy = "Fill them in, or set var.missing: interpolate."
    if not scenarios:
        raise InputError(f"{name}: every day lacks some figure. {remedy}")
    if gaps:
        notes.warn(
            "history_gaps", f"{name}: {len(gaps)} days lack a figure, and are left out: {listing(gaps, 3)}.", remedy
        )
    return scenarios


def history_of(book: Book) -> list[Scenario]:
    if (source := book.config.var.history) is None:
        raise InputError("there are no historical moves. Add var: {history: moves.csv}.", ("var",))
    factors, calendar = all_factors(book.market), book.timeline.calendar
    currency = calendar.conventions.currency if calendar else ""

    def names_a_quote(header: str) -> bool:
        with suppress(InputError):
            return bool(any(map(str.isalnum, header)) and any(_column(header, factors, currency)))
        return False

    with at(*KEY):
        scenarios = _scenarios(
            book, read_history(book.files, source, currency, names_a_quote), source.file, factors, currency
        )
    if (1 - (confidence := book.config.var.confidence)) * len(scenarios) < 1 - 1e-9:
        text = f"{len(scenarios)} days are too few for {percent(confidence)}: both figures are the worst day's."
        notes.warn("history_short", text, "Add days, or lower var.confidence.")
    return scenarios
