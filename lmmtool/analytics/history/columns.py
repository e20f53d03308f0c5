"""Which quotes a history's columns are of, and how the quotes that it lacks move with them."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError, listing
from lmmtool.base.units import SAME_TIME, UNITS, parse_period, percent
from lmmtool.engines.model import required
from lmmtool.market.factors import Factor, UnknownQuote, all_factors, level, named, outright
from lmmtool.market.index_names import index_name
from lmmtool.numerics.arrays import Array
from lmmtool.pricing.book import Book
from lmmtool.pricing.desk import Desk
from lmmtool.readers.market.history_moves import joined
from lmmtool.readers.market.history_table import Day, History, read_history
from lmmtool.readers.market.labels import label_of
from lmmtool.readers.tables.words import parses
from lmmtool.spec.currencies import inverse, pair_of
from lmmtool.spec.market import HistoryFile

_RECENT, _CLEAR, _WRONG_UNIT = 366, 0.002, 0.03  # days; the least level of today that tells; the ratio to it
_HIGHEST_RATE, _HIGHEST_DISCOUNT = 0.25, 1.3
_STILL = 1e-3  # a spot that floats moves by more on some day
_Point = tuple[float, float]


def _place_of(factor: Factor) -> tuple[str, _Point] | None:
    """Its curve or surface, and where on that it lies."""
    if not outright([factor]) or not (first := factor.expiry if factor.kind else factor.tenor):
        return None
    return factor.curve or factor.instrument, (first, (factor.instrument == "swaption" and factor.tenor) or 0.0)


class Column(NamedTuple):
    factors: list[Factor]  # that move by it
    points: dict[str, _Point]  # by curve or surface: where it lies on that, for the factors beside it


def _column(header: str, book: Book) -> Column:
    """A tenor alone is a point of every curve, whether or not that has a quote there."""
    factors, currency = all_factors(book.market), book.currency
    text = header.partition("(")[0].strip()
    # A strike's percent sign is part of its name. Any other is the column's unit.
    text = text if any(f.quote and f.name.lower() == text.lower() for f in factors) else text.removesuffix("%").strip()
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
        return Column(found, dict(filter(None, map(_place_of, found))) if len(found) == 1 else {})
    if not curves:
        cause = f"the market has no curve with pillars for '{text}'"
        raise UnknownQuote(f"{cause}. Head it as factors.csv does, or `curve`.")
    years = parse_period(tenor)
    found = [f for f in pillars if f.curve in curves and abs((f.tenor or 0.0) - years) < SAME_TIME]
    return Column(found, {curve or "": (years, 0.0) for curve in curves})


def _between(point: _Point, knots: dict[_Point, Array]) -> Array:
    """Linear across tenors and then across expiries, and flat beyond them."""

    def along(at: float, values: dict[float, Array]) -> Array:
        places = sorted(values)
        shares = np.array([np.interp(at, places, unit) for unit in np.eye(len(places))])
        return np.asarray(shares @ [values[x] for x in places])

    rows = {x: along(point[1], {y: v for (row, y), v in knots.items() if row == x}) for x in {x for x, _ in knots}}
    return along(point[0], rows)


class Weights(NamedTuple):
    """Of the columns in each factor's move."""

    by_factor: dict[Factor, Array]
    interpolated: list[Factor]


def weights_of(
    columns: Sequence[Column], known: Sequence[bool], factors: Sequence[Factor], fill: bool, are_levels: bool
) -> Weights:
    """A single strike's move comes on top of its smile's. If it is a move of levels, it has that one in it already."""
    by_factor: dict[Factor, Array] = {}
    knots: dict[str, dict[_Point, Array]] = {}
    for column, unit, is_known in zip(columns, np.eye(len(columns)), known):
        for factor in column.factors if is_known else ():
            by_factor[factor] = by_factor.get(factor, 0 * unit) + unit
        for name, point in column.points.items() if is_known else ():
            knots.setdefault(name, {})[point] = unit
    nodes = {factor.name: factor for factor in factors}
    whole = {f: nodes.get(f.parent or "") for f in by_factor if are_levels and f.quote and not f.is_spread}
    for single, parent in whole.items():
        if parent and parent not in by_factor and required(single.quote).at_the_money and (place := _place_of(parent)):
            by_factor[parent] = knots.setdefault(place[0], {})[place[1]] = by_factor[single]
    places = {f: place for f in factors if fill and f not in by_factor and (place := _place_of(f))}
    between = {f: _between(point, knots[name]) for f, (name, point) in places.items() if name in knots}
    by_factor |= between
    for single, parent in whole.items():
        if parent in by_factor:
            by_factor[single] = by_factor[single] - by_factor[required(parent)]
        elif parent is None and fill and "swaption" in knots:  # its smile lies between the matrix's nodes
            by_factor[single] = by_factor[single] - _between(required(single.quote).node, knots["swaption"])
    return Weights(by_factor, list(between))


class Owner(NamedTuple):
    """Of a column: a currency, with the quote's name in that market, or an FX pair."""

    market: str
    name: str


def _owner(desk: Desk, header: str, currency: str | None) -> Owner:
    """`currency` is the file's."""
    if desk.fx.quotes(text := header.partition("(")[0].strip().removesuffix("%")):
        return Owner(pair_of(text) or "", header)
    if pair_of(text) and desk.fx.spots and text[:3].upper() in desk.fx.powers:
        raise InputError(
            f"the config has no FX spot {text}. Use the same pairs here and under `fx`: {listing(desk.fx.spots)}."
        )
    named = header if not currency or header.partition(" ")[0].upper() in desk.books else f"{currency} {header}"
    found = desk.markets_of(named if desk.config.markets else header, lambda book, name: any(_column(name, book)))
    if len(found) > 1:
        remedy = f"Head it as '{next(iter(found))} {header}', or set currency beside the file's name."
        raise InputError(f"'{header}' could be in {listing(found)}. {remedy}")
    owner = Owner(*found.popitem())
    _column(owner.name, desk.books[owner.market])
    return owner


def _require_of_this_market(book: Book, latest: Day, columns: Sequence[Column], headers: Sequence[str]) -> None:
    """Recent levels that are off by a factor of 100 have the wrong unit, and their moves may pass every check.

    Rates and each kind of vol are judged apart, since one file often has rates in percent and vols in bp.
    """
    if book.config.asof and latest.day and (book.config.asof - latest.day).days > _RECENT:
        return
    by_kind: dict[str, dict[str, float]] = {}
    for column, header, value in zip(columns, headers, latest.values):
        for factor in column.factors[:1]:
            if abs(today := level(book.market, factor)) > _CLEAR and not np.isnan(value):
                kind = "curve" if factor.is_on_curve else factor.instrument
                by_kind.setdefault(kind, {})[header] = abs(value / today)
    for ratios in by_kind.values():
        # A single rate may have been near zero.
        if max(ratios.values()) < _WRONG_UNIT:
            wrong, size = list(ratios), "a hundredth of the market's or less"
        else:
            wrong = [header for header, ratio in ratios.items() if ratio > 1 / _WRONG_UNIT]
            size = "a hundred times the market's or more"
        if wrong:
            raise InputError(
                f"{latest.place}: the levels of {listing(wrong, 3)} are about {size}. Set unit beside the file's "
                f"name, or give each column its own, as in '{wrong[0].partition('(')[0].strip()} (bp)' or '(%)'."
            )


def columns_of(book: Book, history: History, names: Mapping[int, str]) -> list[Column]:
    """`names` has this market's columns."""
    columns = [_column(name, book) for name in names.values()]
    for n, (place, column) in enumerate(zip(names, columns)):
        if any(column == other or column.points.items() & other.points.items() for other in columns[:n]):
            raise InputError(f"{history.place}: two columns are for {history.headers[place]}. Remove one.")
    if history.are_levels:
        latest = history.days[-1]._replace(values=history.days[-1].values[list(names)])
        _require_of_this_market(book, latest, columns, [history.headers[n] for n in names])
    return columns


def _check_spots(desk: Desk, source: HistoryFile, history: History, owners: Sequence[Owner]) -> None:
    """Neither a spot that is upside down, nor moves in the unit of the rates beside them, would show in a result."""
    table, asof, last = np.array([day.values for day in history.days]), desk.config.asof, history.days[-1].day
    for header, (pair, _), column in zip(history.headers, owners, table.T):
        if pair in desk.books or not len(known := column[~np.isnan(column)]):
            continue
        if not history.are_levels:
            if source.unit not in (None, "decimal") and "(" not in header and 0 < np.abs(known).max() < _STILL:
                cause = f"under unit: {source.unit}, {pair} never moves by {percent(_STILL)}"
                raise InputError(f"{cause}. Write its moves as 0.5%, or name their unit, as in '{pair} (%)'.")
        elif known[-1] > 0 and asof and last:
            spot = np.log(desk.fx.spots.get(pair) or 1 / desk.fx.spots[inverse(pair)])
            gaps = np.abs(np.log(known[-1] * UNITS[source.unit or "decimal"]) - np.array([spot, -spot]))
            if gaps[0] > max(4 * gaps[1], 0.05 * np.sqrt(1 + abs((asof - last).days) / 30)):
                text = f"{source.file}: its last {pair} is nearer to the inverse of today's spot than to that."
                notes.warn("spot_inverted", text, f"If it is the other way round, head it {inverse(pair)}.")


def _as_rates(desk: Desk, history: History, owners: Sequence[Owner]) -> History:
    """A curve's file may have futures' prices or discount factors, where its risk factors are rates."""
    table = np.array([day.values for day in history.days])
    for header, (market, name), values in zip(history.headers, owners, table.T) if history.are_levels else ():
        factors, known = (
            _column(name, desk.books[market]).factors if market in desk.books else [],
            values[~np.isnan(values)],
        )
        if len(factors) != 1 or not len(known):
            continue
        usual, rate = float(np.median(known)), level(desk.books[market].market, factors[0])
        if factors[0].instrument == "discount_factor" and _HIGHEST_RATE < usual < _HIGHEST_DISCOUNT:
            cause = f"'{header}' looks like a discount factor, whose time changes from day to day"
            raise InputError(f"{cause}. Give continuously compounded zero rates; if it is one, set unit: percent.")
        for par in (1, 100) if factors[0].instrument == "future" else ():
            # Under unit: percent, a price of 96.3 has come as 0.963.
            if abs(1 - usual / par - rate) < _HIGHEST_RATE:
                values[:] = 1 - values / par
    return history._replace(days=[day._replace(values=values) for day, values in zip(history.days, table)])


def _read(desk: Desk, source: HistoryFile) -> tuple[History, list[Owner]]:
    if source.currency not in (None, *desk.books):
        raise InputError(f"{source.file} is of {source.currency}, which has no market. Correct its currency.")

    def names_a_quote(header: str) -> bool:
        for book in desk.books.values() if any(map(str.isalnum, header)) else ():
            with suppress(InputError):
                if desk.fx.quotes(header) or any(_column(header.removeprefix(f"{book.currency} "), book)):
                    return True
        return False

    history = read_history(desk.first.files, source, list(desk.books), names_a_quote)
    try:
        owners = [_owner(desk, header, source.currency) for header in history.headers]
        _check_spots(desk, source, history, owners)
        return _as_rates(desk, history, owners), owners
    except InputError as error:
        raise InputError(f"{history.place}: {error}") from None


def read_histories(desk: Desk, sources: Sequence[HistoryFile]) -> tuple[History, list[Owner]]:
    """Side by side, with each column's owner."""
    read = [_read(desk, source) for source in sources]
    return joined([each for each, _ in read]), [owner for _, some in read for owner in some]


def own_columns(owners: Sequence[Owner], book: Book) -> dict[int, str]:
    return {n: owner.name for n, owner in enumerate(owners) if owner.market == book.currency}
