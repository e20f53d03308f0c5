"""`explain`: the change in value between two configs, cause by cause, by full revaluation.

The old book is carried to the new one in steps: to the new day with its own quotes, then the actual fixings, the
curves, the vols, the models, and the trades. Each part is the change in its step, so the parts add up, and a cross
effect falls to the later of its causes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from lmmtool.analytics.ageing import Aged, later_markets
from lmmtool.analytics.changes import Value, warn_of_refit_noise
from lmmtool.analytics.greeks import Prediction, Sizes
from lmmtool.analytics.totals import Aggregator
from lmmtool.base import notes
from lmmtool.base.errors import InputError, listing
from lmmtool.market.ageing import with_implied_fixings
from lmmtool.market.factors import Factor, curve_factors, level, vol_factors
from lmmtool.market.market import Market
from lmmtool.pricing.book import Book
from lmmtool.pricing.estimates import ZERO, Estimate
from lmmtool.pricing.job import Direction
from lmmtool.pricing.results import Pair
from lmmtool.pricing.runner import BookResult

PARTS = ("time", "cash", "fixings", "curve", "vol", "model", "trades")
_STILL = 1e-6  # of a unit


class Part(NamedTuple):
    amount: Estimate
    predicted: float


class TradeChange(NamedTuple):
    product: str
    change: str  # new, amended, matured or removed
    keys: str | None = None  # those that were amended


class Explained(NamedTuple):
    trades: dict[Pair, dict[str, Part]]  # each part, and `total`
    sums: Aggregator  # over the trades of either book
    matured: set[str]  # those that made their last payment between the two days, and are still on file
    changes: list[TradeChange]


def add_parts(trades: Sequence[dict[str, Part]]) -> dict[str, Part]:
    return {
        name: Part(
            Estimate.total(parts[name].amount for parts in trades), sum(parts[name].predicted for parts in trades)
        )
        for name in trades[0]
    }


def require_order(old: Book, new: Book) -> None:
    calendar, later = old.timeline.calendar, new.timeline.calendar
    if (calendar is None) != (later is None) or (calendar and later and later.asof < calendar.asof):
        raise InputError("the old config's day must not be after the new one's. Give the earlier first.", ("market",))


def _moves(old: Market, new: Market, by_strike: bool) -> dict[Factor, float]:
    """Of the factors that both have. A single quote's is net of its parent's."""
    factors, later = ({f.name: f for f in (*curve_factors(m), *vol_factors(m, by_strike))} for m in (old, new))
    moves = {name: level(new, later[name]) - level(old, factor) for name, factor in factors.items() if name in later}
    relative = "swaption_smiles" in old.vol_quotes and old.vol_quotes["swaption_smiles"].are_spreads
    return {
        factor: moves[name] - (0.0 if relative and factor.kind == "swaption" else moves.get(factor.parent or "", 0.0))
        for name, factor in factors.items()
        if name in moves
    }


def market_moves(old: Book, new: Book) -> Sizes:
    """Those that the old book has Greeks to."""
    moves, every = (_moves(old.market, new.market, by_strike) for by_strike in (old.config.risk.by_strike, True))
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
    return moves


def _markets(book: Book, new: Book) -> Iterator[tuple[str, Market | None]]:
    """After each step; None where it changes nothing."""
    old, calendar, later = book.market, book.timeline.calendar, new.timeline.calendar
    aged = later_markets(book, later.asof)[1] if calendar and later and later.asof > calendar.asof else old
    yield "time", None if aged is old else aged
    fixings = {key: getattr(new.market, key) for key in ("fixings", "swap_fixings", "term_fixings")}
    # The new file may have dropped history that only the old trades need.
    fixings["fixings"] = {**old.fixings, **fixings["fixings"]}
    fixed = with_implied_fixings(replace(aged, **fixings), old, book.swap_tenors)
    yield "fixings", None if all(getattr(fixed, key) == getattr(aged, key) for key in fixings) else fixed
    kept = {key: getattr(fixed, key) for key in fixings}
    yield "curve", replace(new.market, vol_quotes=old.vol_quotes, correlation=old.correlation, **kept)
    yield "vol", replace(new.market, **kept)


def _steps(old: Book, new: Book, start: dict[Pair, Value]) -> dict[str, dict[Pair, Value]]:
    """The old trades' values after each step but the last."""
    steps, values, aged, market = {}, start, None, old.market
    for part, changed in _markets(old, new):
        market = changed or market
        with old.source.origin.placing():
            aged = aged or Aged(old, list(start), market, new)
            steps[part] = values = aged.values(market) if changed else values
    if aged and any(getattr(old.config, key) != getattr(new.config, key) for key in ("models", "simulation", "tenor")):
        shared = {name: new.config.models[name] for name in old.models if name in new.models}
        settings = replace(old, config=old.config.changed(simulation=new.config.simulation, tenor=new.config.tenor))
        with notes.collect() as made:  # a trade that the new settings cannot price is worth nothing under them
            repriced = aged.values(market, settings=settings.varied(models=shared)) if shared else {}
        notes.forward(notes.Notes(made.entries))
        values = {pair: repriced.get(pair, value._replace(price=ZERO)) for pair, value in values.items()}
    return steps | {"model": values}


def _ended(old: Book, new: Book) -> set[str]:
    calendar, later = old.timeline.calendar, new.timeline.calendar
    days = calendar.time(later.asof) if calendar and later else 0.0
    return {name for name, contract in old.contracts.items() if max(contract.last_payment, contract.end) <= days}


def _trade_changes(old: Book, new: Book) -> Iterator[TradeChange]:
    """A row that cannot be read on one of the days has not come or gone."""
    ended, unread = _ended(old, new), {each.product for each in (*old.unreadable, *new.unreadable)}
    for name in (name for name in dict.fromkeys([*new.chosen, *old.chosen]) if name not in unread):
        before, after = old.products.get(name), new.products.get(name)
        was, now = (before.resolved(), after.resolved()) if before and after else ({}, {})
        if keys := [key for key in was | now if was.get(key) != now.get(key)]:
            yield TradeChange(name, "amended", " ".join(keys))
        elif name in ended or not (before and after):
            yield TradeChange(name, "matured" if name in ended else "removed" if before else "new")


def _aggregator(before: BookResult, new: Book) -> Aggregator:
    """A trade that has changed its mark counts under both marks, unless the old book has its new one too."""
    old, later = Aggregator.of(before.book), Aggregator.of(new)
    kept = {name for _, name in later.marks & before.trades.keys()}
    marks = later.marks | {pair for pair in old.marks if pair[1] not in kept}
    flags = old.is_marked or later.is_marked, old.has_total or later.has_total, later.has_several_models
    return Aggregator({**old.labels, **later.labels}, marks, later.groupings, *flags)


def explain(before: BookResult, after: BookResult, moves: Sizes, directions: Sequence[Direction]) -> Explained:
    """`before` has its Greeks, to second order along the directions."""
    old, new, found = before.book, after.book, {}
    start, end = ({pair: Value.of(trade) for pair, trade in each.trades.items()} for each in (before, after))
    with notes.collect() as made, notes.prefixed("between the two configs"):
        steps = _steps(old, new, start) if start else {}
    notes.forward(made)
    matured = {name for name in _ended(old, new) if old.products[name] == new.products.get(name)}
    prediction = Prediction(old, moves, directions)
    left_out = {each.product for each in (*before.rejected, *made.rejections)}
    left_out |= {each.product for each in after.rejected} - matured
    in_both = {name for _, name in start} & {name for _, name in end}
    for pair in (pair for pair in start | end if pair[1] not in left_out):
        amounts, value, last = dict.fromkeys(PARTS, ZERO), start.get(pair, Value()), end.get(pair, Value())
        for part, values in steps.items():
            earlier, value = value, values.get(pair, Value())
            amounts[part] = value.with_cash - earlier.with_cash
            with notes.prefixed(f"in the part '{part}'"):
                warn_of_refit_noise(pair, earlier, value)
        # A trade that is only priced by another model than before has not been traded.
        amounts["model" if pair[1] in in_both and (pair in start) != (pair in end) else "trades"] += (
            last.price - value.price
        )
        amounts["cash"] = Estimate.exact(0.0 - value.cash)
        predicted = {part: amount.mean for part, amount in amounts.items()}
        trade = before.trades.get(pair)
        predicted |= {
            "curve": prediction.on_curve(trade) if trade else 0.0,
            "vol": prediction.on_vols(trade) if trade else 0.0,
        }
        total = Part(last.price - start.get(pair, Value()).price, sum(predicted.values()))
        found[pair] = {part: Part(amounts[part], predicted[part]) for part in PARTS} | {"total": total}
    return Explained(found, _aggregator(before, new), matured - left_out, list(_trade_changes(old, new)))
