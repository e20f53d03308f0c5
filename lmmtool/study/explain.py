"""`explain`: the change in value between two configs, cause by cause, by full revaluation.

The old book is carried to the new one in steps: to the new day with its own quotes, then the actual fixings, the
curves, the vols, the models, and the trades. Each part is the change in its step, so the parts add up, and a cross
effect falls to the later of its causes.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError, listing
from lmmtool.config.load import Source
from lmmtool.market.ageing import with_implied_fixings
from lmmtool.market.factors import Factor, curve_factors, level, vol_factors
from lmmtool.market.market import Market
from lmmtool.numerics.arrays import Array
from lmmtool.readers.tables.cells import Files
from lmmtool.readers.trade_row import TOTAL
from lmmtool.study import runner
from lmmtool.study.book import Book
from lmmtool.study.greeks import Change, greeks_of, principal_directions
from lmmtool.study.job_tables import GREEKS
from lmmtool.study.market_tables import Rows
from lmmtool.study.refit_noise import warn_of_refit_noise
from lmmtool.study.theta import Aged, Pair, Value, later_markets
from lmmtool.study.totals import MARKED, by_group, summed

PARTS = ("time", "cash", "fixings", "curve", "vol", "model", "trades")
_STILL = 1e-6  # of a unit
_NOTHING = Value(np.zeros(1), 0.0)


class Earlier(NamedTuple):
    book: Book
    files: Files
    source: Source


def _moves(old: Market, new: Market, by_strike: bool) -> dict[Factor, float]:
    """Of the factors that both have. A single quote's is net of its parent's."""
    factors, later = ({f.name: f for f in (*curve_factors(m), *vol_factors(m, by_strike))} for m in (old, new))
    moves = {name: level(new, later[name]) - level(old, own) for name, own in factors.items() if name in later}
    relative = "swaption_smiles" in old.vol_quotes and old.vol_quotes["swaption_smiles"].are_spreads
    return {
        own: moves[name] - (0.0 if relative and own.kind == "swaption" else moves.get(own.parent or "", 0.0))
        for name, own in factors.items()
        if name in moves
    }


def _warn_of_unpredicted(old: Book, new: Market, moves: dict[Factor, float]) -> None:
    every = _moves(old.market, new, by_strike=True)
    if gone := [f.name for f in (*curve_factors(old.market), *vol_factors(old.market)) if f not in every]:
        notes.warn(
            "quote_gone",
            f"the new market has no {listing(gone, 3)}, so what that quote's Greek would predict is unexplained.",
            "Keep the same quotes on both days.",
        )
    if any(abs(size) > _STILL * factor.unit for factor, size in every.items() if factor not in moves):
        notes.warn(
            "smile_shape_moved",
            "a smile has changed its shape, and the vegas predict only its level.",
            "To follow single strikes, set risk.by_strike: true.",
        )


def _markets(earlier: Earlier, new: Book) -> Iterator[tuple[str, Market | None]]:
    """After each step; None where it changes nothing."""
    old, calendar, later = earlier.book.market, earlier.book.timeline.calendar, new.timeline.calendar
    if (calendar is None) != (later is None) or (calendar and later and later.asof < calendar.asof):
        raise InputError("the old config's day must not be after the new one's. Give the earlier first.", ("market",))
    aged = (
        later_markets(earlier.book, earlier.files, later.asof)[1]
        if calendar and later and later.asof > calendar.asof
        else old
    )
    yield "time", None if aged is old else aged
    fixings = {key: getattr(new.market, key) for key in ("fixings", "swap_fixings", "term_fixings")}
    # The new file may have dropped history that only the old trades need.
    fixings["fixings"] = {**old.fixings, **fixings["fixings"]}
    fixed = with_implied_fixings(replace(aged, **fixings, _grids={}, _surfaces={}), old, earlier.book.swap_tenors)
    yield "fixings", None if all(getattr(fixed, key) == getattr(aged, key) for key in fixings) else fixed
    kept = {key: getattr(fixed, key) for key in fixings}
    yield (
        "curve",
        replace(new.market, vol_quotes=old.vol_quotes, correlation=old.correlation, **kept, _grids={}, _surfaces={}),
    )
    yield "vol", replace(new.market, **kept, _grids={}, _surfaces={})


def _settings(book: Book) -> list[Any]:
    return [book.config.models, book.config.simulation, book.config.tenor]


def _gap(after: Array, before: Array) -> Array:
    return after - before if 1 in (len(after), len(before)) or len(after) == len(before) else after - before.mean()


def _values(aged: Aged, market: Market, settings: Book | None = None) -> dict[Pair, Value]:
    with notes.collect() as made:  # the warnings would repeat those of either config
        values = aged.values(market, settings=settings)
    notes.forward(made.without_warnings())
    return values


def _matured(old: Book, new: Book) -> set[str]:
    """The trades that made their last payment between the two days, and are still on file."""
    calendar, later = old.timeline.calendar, new.timeline.calendar
    days = calendar.time(later.asof) if calendar and later else 0.0
    ended = {name for name, own in old.contracts.items() if max(own.last_payment, own.end) <= days}
    return {name for name in ended if old.products[name] == new.products.get(name)}


def _totals(old: Book, new: Book, changes: Rows) -> Rows:
    """Of the trades of either book. One that has changed its mark counts under both marks."""
    both = copy(new)
    both.products, both.rows = old.products | new.products, old.rows | new.rows
    priced = {(row["model"], row["product"]) for row in changes if row["_in_old"]}
    for row in changes:
        name = row["product"]
        row["_was_mark"] = row["_in_old"] and row["model"] == old.mark(name) and (both.mark(name), name) not in priced
    return by_group(both, changes, "amount", "change")


def _steps(earlier: Earlier, new: Book, start: dict[Pair, Value]) -> dict[str, dict[Pair, Value]]:
    """The old trades' values after each step but the last."""
    old, steps, values, aged, market = earlier.book, {}, start, None, earlier.book.market
    for part, changed in _markets(earlier, new):
        market = changed or market
        with earlier.source.origin.placing():
            aged = aged or Aged(old, list(start), market, new)
            steps[part] = values = _values(aged, market) if changed else values
    assert aged is not None
    if _settings(old) != _settings(new):
        settings = old.varied(models={name: new.config.models[name] for name in old.models if name in new.models})
        settings.config = settings.config.changed(simulation=new.config.simulation, tenor=new.config.tenor)
        changed_values = _values(aged, market, settings) if set(old.models) & set(new.models) else {}
        values = {pair: changed_values.get(pair, value._replace(price=np.zeros(1))) for pair, value in values.items()}
    return steps | {"model": values}


def explain_tables(earlier: Earlier, new: Book, prices: Rows) -> dict[str, Rows]:
    old = earlier.book
    with earlier.source.origin.placing(), notes.prefixed("in the old config"):
        moves = _moves(old.market, new.market, old.config.risk.by_strike)
        directions = principal_directions([moves])
        _warn_of_unpredicted(old, new.market, moves)
        tables = runner.run(old, GREEKS, directions) if old.contracts and old.models else runner.gather([])
        start = {(row["model"], row["product"]): Value.of(row) for row in tables["prices"]}
    with notes.prefixed("between the two configs"):
        steps = _steps(earlier, new, start) if start else {}
    matured = _matured(old, new)
    new.rejected[:] = [row for row in new.rejected if row["product"] not in matured]
    new.rejected += [row for row in old.rejected if row not in new.rejected]
    left_out = {row["product"] for row in new.rejected}
    end = {(row["model"], row["product"]): row["_replicates"] for row in prices}
    greeks, change = greeks_of(tables), Change(moves, directions)
    in_both = {name for _, name in start} & {name for _, name in end}
    parts: dict[Pair, Rows] = {}
    for pair in (pair for pair in start | end if pair[1] not in left_out):
        amounts, value = dict.fromkeys(PARTS, np.zeros(1)), start.get(pair, _NOTHING)
        for part, values in steps.items():
            before, value = value, values.get(pair, _NOTHING)
            amounts[part] = _gap(value.whole, before.whole)
            with notes.prefixed(f"in the part '{part}'"):
                warn_of_refit_noise(pair, before.price, amounts[part], before.corrections, value.corrections)
        # A trade that is only priced by another model than before has not been traded.
        last = "model" if pair[1] in in_both and (pair in start) != (pair in end) else "trades"
        amounts[last] = amounts[last] + _gap(end.get(pair, np.zeros(1)), value.price)
        amounts["cash"] = np.array([0.0 - value.cash])
        predicted = {part: float(amount.mean()) for part, amount in amounts.items()}
        predicted |= {"curve": greeks[pair].on_curve(change), "vol": greeks[pair].on_vols(change)}
        amounts["total"] = _gap(end.get(pair, np.zeros(1)), start.get(pair, _NOTHING).price)
        predicted["total"] = sum(predicted.values())
        shared = {"model": pair[0], "product": pair[1]}
        parts[pair] = [shared | {"part": p, "_replicates": amounts[p], "predicted": predicted[p]} for p in amounts]

    members, groups = {*old.members, *new.members}, dict[Pair, Rows]()
    for (model, name), rows in parts.items() if old.has_total or new.has_total else ():
        for total in [model, *[MARKED] * (old.is_marked or new.is_marked)] if name in members else ():
            groups.setdefault((total, TOTAL), []).extend(rows)
    table = []
    for (model, product), rows in (parts | groups).items():
        for part in (*PARTS, "total"):
            own = [row for row in rows if row["part"] == part]
            row: dict[str, Any] = {
                "model": model,
                "product": product,
                "part": part,
                "predicted": sum(r["predicted"] for r in own),
            }
            row |= summed("amount", own)
            table.append(row | {"unexplained": row["amount"] - row["predicted"]})
    changes = [rows[-1] | {"_in_old": pair in start} for pair, rows in parts.items()]
    return {"explain": table, "totals": _totals(old, new, changes) if new.has_total else []}
