"""From a history's columns to the moves of the markets' risk factors and of the FX spots, day by day."""

from collections.abc import Collection, Mapping, Sequence
from functools import cache

import numpy as np

from lmmtool.analytics.history.columns import Weights, columns_of, own_columns, read_histories, weights_of
from lmmtool.analytics.scenarios import DeskScenario, Scenario
from lmmtool.base import notes
from lmmtool.base.errors import InputError, at, listing
from lmmtool.base.units import percent
from lmmtool.market.factors import Factor, all_factors, outright
from lmmtool.market.fx import Fx
from lmmtool.numerics.arrays import Array
from lmmtool.pricing.book import Book
from lmmtool.pricing.desk import Desk
from lmmtool.readers.market.history_moves import moves_of
from lmmtool.readers.market.history_table import Day, History
from lmmtool.spec.currencies import inverse
from lmmtool.spec.market import HistoryFile, history_files

KEY = ("var", "history")
_LARGEST = {True: 0.05, False: 0.5}  # a move of a rate or a normal vol, and of a lognormal vol


def _warn_of_lacking(name: str, whole: Weights, factors: Sequence[Factor], is_asked_for: bool) -> None:
    if whole.interpolated and not is_asked_for:
        lacking = listing((factor.name for factor in whole.interpolated), 3)
        text = f"{name} has no column for {lacking}, which move with their neighbours."
        notes.warn("history_incomplete", text, "To confirm the interpolation, set var.missing: interpolate.")
    if still := [factor.name for factor in outright(factors) if factor not in whole.by_factor]:
        text = f"{name} has no column for {listing(still, 3)}, which do not move."
        notes.warn("history_incomplete", text, "Add a column for each quote that matters to the book.")
    # A quoted price's own move includes what the market did to it.
    prices = {factor.name: factor in whole.by_factor for factor in factors if factor.is_price}
    if any(prices.values()) and (unmoved := [price for price, is_moved in prices.items() if not is_moved]):
        raise InputError(f"{name} moves some quoted prices, and not {listing(unmoved, 3)}. Give all or none.")


def _scenarios(
    book: Book, history: History, moves: Sequence[Day], names: Mapping[int, str], file: str
) -> list[Scenario | None]:
    """`names` has this market's columns. A day that lacks a figure has no scenario."""
    factors, missing, places = all_factors(book.market), book.config.var.missing, list(names)
    columns, headers = columns_of(book, history, names), [history.headers[n] for n in names]

    @cache
    def weights(known: tuple[bool, ...]) -> Weights:
        return weights_of(columns, known, factors, missing != "hold", history.are_levels)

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


def _days(desk: Desk, sources: Sequence[HistoryFile]) -> list[DeskScenario]:
    (history, owners), file = read_histories(desk, sources), listing(source.file for source in sources)
    markets, asof = [owner.market for owner in owners], desk.config.asof
    _require_every_market(desk, markets, file)
    moves = moves_of(desk.first.files.account, file, history, markets)
    if later := [each.name for each in moves if asof and each.day and each.day > asof]:
        text = f"the history has days after market.asof: {listing(later, 3)}."
        notes.warn("other_market", text, "To use only what was known on that day, remove them.")

    def own(book: Book) -> list[Scenario | None]:
        return _scenarios(book, history, moves, own_columns(owners, book), file)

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
    if not (sources := history_files(desk.config.var.history)):
        raise InputError("there are no historical moves. Add var: {history: moves.csv}.", ("var",))
    with at(*KEY):
        days = _days(desk, sources)
    if (1 - (confidence := desk.config.var.confidence)) * len(days) < 1 - 1e-9:
        text = f"{len(days)} days are too few for {percent(confidence)}: both figures are the worst day's."
        notes.warn("history_short", text, "Add days, or lower var.confidence.")
    return days
