"""From a history's columns to the moves of the markets' risk factors and of the FX spots, day by day."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np

from lmmtool.analytics.scenarios import DeskScenario, Scenario
from lmmtool.base import notes
from lmmtool.base.errors import InputError, at, listing
from lmmtool.base.units import SAME_TIME, UNITS, parse_period, percent
from lmmtool.market.factors import Factor, UnknownQuote, all_factors, level, named, outright
from lmmtool.market.fx import Fx
from lmmtool.market.index_names import index_name
from lmmtool.numerics.arrays import Array
from lmmtool.pricing.book import Book
from lmmtool.pricing.desk import Desk
from lmmtool.readers.market.history_moves import joined, moves_of
from lmmtool.readers.market.history_table import Day, History, read_history
from lmmtool.readers.market.labels import label_of
from lmmtool.readers.tables.words import parses
from lmmtool.spec.currencies import inverse, pair_of
from lmmtool.spec.market import HistoryFile

KEY = ("var", "history")
_LARGEST = {True: 0.05, False: 0.5}  # a move of a rate or a normal vol, and of a lognormal vol
_RECENT, _CLEAR, _WRONG_UNIT = 366, 0.002, 0.03  # days; the least level of today that tells; the ratio to it
_STILL = 1e-3  # a spot that floats moves by more on some day
_Point = tuple[float, float]


def _place_of(factor: Factor) -> tuple[str, _Point] | None:
    """Its curve or surface, and where on that it lies."""
    if not outright([factor]) or not (first := factor.expiry if factor.kind else factor.tenor):
        return None
    return factor.curve or factor.instrument, (first, (factor.instrument == "swaption" and factor.tenor) or 0.0)


class _Column(NamedTuple):
    factors: list[Factor]  # that move by it
    points: dict[str, _Point]  # by curve or surface: where it lies on that, for the factors beside it


def _column(header: str, book: Book) -> _Column:
    """A tenor alone is a point of every curve, whether or not that has a quote there."""
    factors, currency = all_factors(book.market), book.currency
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
        cause = f"the market has no curve with pillars for '{text}'"
        raise UnknownQuote(f"{cause}. Head it as factors.csv does, or `curve`.")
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


class _Owner(NamedTuple):
    """Of a column: a currency, with the quote's name in that market, or an FX pair."""

    market: str
    name: str


def _owner(desk: Desk, header: str, currency: str | None) -> _Owner:
    """`currency` is the file's."""
    if desk.fx.quotes(text := header.partition("(")[0].strip().removesuffix("%")):
        return _Owner(pair_of(text) or "", header)
    if pair_of(text) and desk.fx.spots and text[:3].upper() in desk.fx.powers:
        raise InputError(
            f"the config has no FX spot {text}. Use the same pairs here and under `fx`: {listing(desk.fx.spots)}."
        )
    named = header if not currency or header.partition(" ")[0].upper() in desk.books else f"{currency} {header}"
    found = desk.markets_of(named if desk.config.markets else header, lambda book, name: any(_column(name, book)))
    if len(found) > 1:
        remedy = f"Head it as '{next(iter(found))} {header}', or set currency beside the file's name."
        raise InputError(f"'{header}' could be in {listing(found)}. {remedy}")
    owner = _Owner(*found.popitem())
    _column(owner.name, desk.books[owner.market])
    return owner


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


def _require_of_this_market(book: Book, latest: Day, columns: Sequence[_Column]) -> None:
    """Recent levels that are a hundredth of today's have the wrong unit, and their moves would pass every check."""
    if not (book.config.asof and latest.day and (book.config.asof - latest.day).days > _RECENT):
        today = np.array([level(book.market, each.factors[0]) if each.factors else np.nan for each in columns])
        ratios = np.abs(latest.values)[np.abs(today) > _CLEAR] / np.abs(today[np.abs(today) > _CLEAR])
        if (ratios < _WRONG_UNIT).any() and not (ratios >= _WRONG_UNIT).any():
            raise InputError(f"{latest.place}: its levels are about a hundredth of the market's or less. Check `unit`.")


def _scenarios(
    book: Book, history: History, moves: Sequence[Day], names: Mapping[int, str], file: str
) -> list[Scenario | None]:
    """`names` has this market's columns. A day that lacks a figure has no scenario."""
    factors, missing, places = all_factors(book.market), book.config.var.missing, list(names)
    columns, headers = [_column(name, book) for name in names.values()], [history.headers[n] for n in names]
    for n, column in enumerate(columns):
        if any(column == other or column.points.items() & other.points.items() for other in columns[:n]):
            raise InputError(f"{history.place}: two columns are for {headers[n]}. Remove one.")

    @cache
    def weights(known: tuple[bool, ...]) -> _Weights:
        return _weights(columns, known, factors, missing != "hold")

    if history.are_levels:
        _require_of_this_market(book, history.days[-1]._replace(values=history.days[-1].values[places]), columns)
    whole = weights((True,) * len(columns))
    _warn_of_lacking(file, whole, factors, missing is not None)
    largest = np.array([_LARGEST[not column.factors or column.factors[0].unit < 1e-3] for column in columns])

    def scenario(day: Day) -> Scenario | None:
        values = day.values[places]
        _require_within(day, values, largest, headers)
        own = weights(tuple((~np.isnan(values)).tolist()))
        if own is not whole and (missing != "interpolate" or len(own.by_factor) < len(whole.by_factor)):
            return None
        sizes = {factor.name: float(shares @ np.nan_to_num(values)) for factor, shares in own.by_factor.items()}
        # Without their own moves, the quoted prices follow the model.
        return Scenario(day.name, KEY, quotes=sizes, holds_prices=any(f.is_price for f in whole.by_factor))

    return list(map(scenario, moves))


def _require_within(day: Day, values: Array, largest: Array | float, headers: Sequence[str]) -> None:
    for n in np.flatnonzero(np.abs(values) > largest).tolist():
        cause = f"{day.place}: {headers[n]} moves by {percent(values[n])}"
        raise InputError(f"{cause}. Set unit: bp or unit: percent, or correct it.")


def _spots(desk: Desk, moves: Sequence[Day], pairs: Mapping[int, str], file: str) -> list[Fx | None]:
    names = list(pairs.values())
    for pair in (pair for pair in names if names.count(pair) + names.count(inverse(pair)) > 1):
        raise InputError(f"{file}: two columns are for {pair}. Remove one.")
    found = []
    for day in moves:
        _require_within(day, shares := day.values[list(pairs)], _LARGEST[False], names)
        found.append(None if np.isnan(shares).any() else desk.fx.moved(dict(zip(names, shares.tolist()))))
    return found


def _require_every_market(desk: Desk, owners: Collection[str], file: str) -> None:
    """To hold a whole currency still would understate the risk by more than a warning can make up for."""
    traded = [book.currency for book in desk.traded]
    spots = dict.fromkeys(pair for currency in traded for pair in desk.fx.powers[currency])
    if still := [name for name in (*traded, *spots) if not {name, inverse(name)} & set(owners)]:
        if desk.config.var.missing != "hold":
            raise InputError(f"{file} has no column for {listing(still)}. Add theirs, or set var.missing: hold.")
        notes.warn("history_incomplete", f"{file} has no column for {listing(still)}, which stay.", "Add theirs.")


def _check_spots(desk: Desk, source: HistoryFile, history: History, owners: Sequence[_Owner]) -> None:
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


def _read(desk: Desk, source: HistoryFile) -> tuple[History, list[_Owner]]:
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
        return history, owners
    except InputError as error:
        raise InputError(f"{history.place}: {error}") from None


def _days(desk: Desk, sources: Sequence[HistoryFile]) -> list[DeskScenario]:
    read, file = [_read(desk, source) for source in sources], listing(source.file for source in sources)
    history, owners = joined([each for each, _ in read]), [owner for _, some in read for owner in some]
    markets, asof = [owner.market for owner in owners], desk.config.asof
    _require_every_market(desk, markets, file)
    moves = moves_of(desk.first.files.account, file, history, markets)
    if later := [each.name for each in moves if asof and each.day and each.day > asof]:
        text = f"the history has days after market.asof: {listing(later, 3)}."
        notes.warn("other_market", text, "To use only what was known on that day, remove them.")

    def own(book: Book) -> list[Scenario | None]:
        names = {n: owner.name for n, owner in enumerate(owners) if owner.market == book.currency}
        return _scenarios(book, history, moves, names, file)

    by_currency, days, gaps = desk.each(own, desk.traded), [], []
    spots = _spots(desk, moves, {n: pair for n, pair in enumerate(markets) if pair not in desk.books}, file)
    for n, (day, fx) in enumerate(zip(moves, spots)):
        parts = {currency: part for currency, each in by_currency.items() if (part := each[n])}
        if fx and len(parts) == len(by_currency):
            days.append(DeskScenario(Scenario(day.name, KEY), parts, fx))
        else:
            gaps.append(day.name)
    remedy = "Fill them in, or set var.missing: interpolate."
    if not days:
        raise InputError(f"{file}: every day lacks some figure. {remedy}")
    if gaps:
        notes.warn(
            "history_gaps", f"{file}: {len(gaps)} days lack a figure, and are left out: {listing(gaps, 3)}.", remedy
        )
    return days


def history_of(desk: Desk) -> list[DeskScenario]:
    if not (sources := desk.config.var.histories):
        raise InputError("there are no historical moves. Add var: {history: moves.csv}.", ("var",))
    with at(*KEY):
        days = _days(desk, sources)
    if (1 - (confidence := desk.config.var.confidence)) * len(days) < 1 - 1e-9:
        text = f"{len(days)} days are too few for {percent(confidence)}: both figures are the worst day's."
        notes.warn("history_short", text, "Add days, or lower var.confidence.")
    return days
