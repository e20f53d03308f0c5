"""`explain`: the change in value between two configs, cause by cause, by full revaluation.

The old book is carried to the new one in steps: to the new day with its own quotes, then the actual fixings, the
curves, the vols, the fit to quoted prices, the models, the exercises as they are recorded, and the trades. Each part is
the change in its step, so the parts add up, and a cross effect falls to the later of its causes. Until the exercises'
step each right is used as is best for its holder, so that step is what a missed or an ill-judged exercise cost.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from lmmtool.analytics.ageing import Aged, unchanged_market, warn_of_assumed
from lmmtool.analytics.changes import Value, values_of
from lmmtool.analytics.greeks import Prediction, Sizes
from lmmtool.analytics.totals import Aggregator
from lmmtool.analytics.trade_changes import (
    TradeChange,
    cash_since,
    ended_between,
    premium_correction,
    recorded_lifecycles,
    trade_changes,
)
from lmmtool.base import notes
from lmmtool.base.errors import InputError, listing
from lmmtool.market.ageing import with_implied_fixings
from lmmtool.market.factors import Factor, curve_factors, level, vol_factors
from lmmtool.market.market import Market
from lmmtool.numerics.arrays import Array
from lmmtool.pricing.book import Book
from lmmtool.pricing.desk import Desk, DeskResult
from lmmtool.pricing.estimates import ZERO, Estimate
from lmmtool.pricing.job import Direction
from lmmtool.pricing.jobs import jobs_of
from lmmtool.pricing.results import Pair, TradeResult
from lmmtool.pricing.runner import BookResult

PARTS = ("time", "cash", "fixings", "curve", "vol", "prices", "model", "trades")
_STILL = 1e-6  # of a unit


class Part(NamedTuple):
    amount: Estimate
    predicted: float


class Pnl(NamedTuple):
    """The change in value plus the cash received, by where it comes from."""

    market: Estimate = ZERO  # time, fixings, curves, vols and models
    exercise: Estimate = ZERO
    new: Estimate = ZERO
    amended: Estimate = ZERO
    ended: Estimate = ZERO
    fx: Estimate = ZERO  # of a total

    @staticmethod
    def total(parts: "Sequence[Pnl]") -> "Pnl":
        return Pnl(*map(Estimate.total, zip(*parts)))


class Explained(NamedTuple):
    trades: dict[Pair, dict[str, Part]]  # each part, and `total`
    start: dict[Pair, Estimate]  # the old prices
    matured: set[str]  # those that made their last payment between the two days, and are still on file
    changes: list[TradeChange]
    pnl: dict[Pair, Pnl]


def add_parts(trades: Sequence[dict[str, Part]]) -> dict[str, Part]:
    return {
        name: Part(
            Estimate.total(parts[name].amount for parts in trades), sum(parts[name].predicted for parts in trades)
        )
        for name in trades[0]
    }


def require_comparable(old: Desk, new: Desk) -> None:
    calendar, later, key = (
        old.first.timeline.calendar,
        new.first.timeline.calendar,
        ("markets" if new.config.markets else "market",),
    )
    if (calendar is None) != (later is None) or (calendar and later and later.asof < calendar.asof):
        raise InputError("the old config's day must not be after the new one's. Give the earlier first.", key)
    for currency in {*old.currencies.values(), *new.currencies.values()}:
        for which, desk in (("old", old), ("new", new)):
            if currency not in desk.books:
                cause = f"there are trades in {currency or 'no currency'}, and the {which} config has no such market"
                raise InputError(f"{cause}. Give both days the same markets.", key)
    for currency in set(old.currencies.values()) - replace(old.fx, reporting=new.fx.reporting).powers.keys():
        raise InputError(f"no spot of the old config turns {currency} into {new.fx.reporting}. Add one to its `fx`.")
    for name in (name for name, currency in old.currencies.items() if new.currencies.get(name, currency) != currency):
        raise InputError(f"the trade '{name}' has changed its currency. Book it under a new name.")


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


def _markets(book: Book, aged: Aged, new: Book) -> Iterator[tuple[str, Market | None]]:
    """After each step; None where it changes nothing."""
    old, day = book.market, new.config.asof
    later = unchanged_market(book, aged.forward, day) if aged.gap and day else old
    yield "time", None if later is old else later
    fixings = {key: getattr(new.market, key) for key in ("fixings", "swap_fixings", "term_fixings", "other_fixings")}
    # The new file may have dropped history that only the old trades need.
    fixings["fixings"] = {**old.fixings, **fixings["fixings"]}
    fixed = with_implied_fixings(replace(later, **fixings), old, book.swap_tenors)
    yield "fixings", None if all(getattr(fixed, key) == getattr(later, key) for key in fixings) else fixed
    kept = {key: getattr(fixed, key) for key in fixings}
    yield "curve", replace(new.market, vol_quotes=old.vol_quotes, correlation=old.correlation, **kept)
    yield "vol", replace(new.market, **kept)


def _steps(before: BookResult, new: Book) -> dict[str, dict[Pair, Value]]:
    """The old trades' values after each step but the last. A simulation keeps its random numbers until `model`."""
    old, steps, values = before.book, {}, values_of(before)
    aged, market, settings = Aged(before, new.config.asof), old.market, old
    for part, changed in _markets(old, aged, new):
        market = changed or market
        steps[part] = values = aged.values(market, same_rule=part in PARTS[:3]) if changed else values
    if old.market.prices and new.market.prices:
        settings = replace(old, marked_on=new.market)
        values = aged.values(market, settings, same_rule=False) if before.marks else values
    steps["prices"] = values
    again = [name for (_, name), trade in before.trades.items() if trade.sampling]
    if any(getattr(old.config, key) != getattr(new.config, key) for key in ("models", "simulation", "tenor")):
        shared = {name: new.config.models[name] for name in old.models if name in new.models}
        config = old.config.changed(simulation=new.config.simulation, tenor=new.config.tenor)
        again = list(aged.positions)
        settings = replace(replace(old, config=config).varied(models=shared), models=list(shared), marked_on=new.market)
    with notes.collect() as made:  # a trade that the new settings cannot price is worth nothing under them
        repriced = aged.values(market, settings, same_paths=False, only=again) if settings.models else {}
    notes.forward(notes.Notes(made.entries))
    lost = {pair: value._replace(price=ZERO) for pair, value in values.items() if pair[1] in again}
    steps["model"] = values = values | lost | {pair: repriced[pair] for pair in lost.keys() & repriced.keys()}
    recorded, as_recorded = recorded_lifecycles(aged, new), dict[Pair, Value]()
    for name in recorded if settings.models else ():
        with notes.collect(), suppress(InputError):
            as_recorded |= aged.values(market, settings, recorded, same_paths=False, only=[name])
        if not any((model, name) in as_recorded for model in settings.models):
            with notes.prefixed(notes.product(name)):
                text = "the old terms or the fixings do not allow its exercise, which counts as an amendment."
                notes.warn("past_cash_unknown", text, "Its cash is left out; check its dates and the fixings since.")
    steps["exercise"] = values = {pair: as_recorded.get(pair, value) for pair, value in values.items()}
    warn_of_assumed(values)
    return steps


def aggregator_of_both(before: DeskResult, new: Desk) -> Aggregator:
    """A trade that has changed its mark counts under both marks, unless the old book has its new one too."""
    old, later = Aggregator.of(before.desk), Aggregator.of(new)
    kept = {name for _, name in later.marks & before.trades.keys()}
    return replace(
        later,
        labels={**old.labels, **later.labels},
        marks=later.marks | {pair for pair in old.marks if pair[1] not in kept},
        currencies={**old.currencies, **later.currencies},
        is_marked=old.is_marked or later.is_marked,
        has_total=old.has_total or later.has_total,
    )


def with_fx(parts: Mapping[str, Part], effect: Estimate) -> dict[str, Part]:
    """`parts` are at the new spots, and `effect` is what their move made of the old value."""
    *causes, (_, total) = parts.items()
    return dict(causes, fx=Part(effect, effect.mean), total=Part(total.amount + effect, total.predicted + effect.mean))


def _refitted(before: BookResult, new: Book) -> dict[Pair, dict[str, Array]]:
    """How the parameters that prices give each old trade have moved."""
    if not (before.marks and new.market.prices):
        return {}
    with notes.collect():
        later = jobs_of(replace(before.book, marked_on=new.market)).jobs
    values = {(job.model, trade.name): job.marks.values for job in later if job.marks for trade in job.trades}
    return {
        pair: {key: values[pair][key] - value for key, value in job.marks.values.items()}
        for job, _ in before.jobs
        if job.marks
        for pair in ((job.model, trade.name) for trade in job.trades)
        if pair in values
    }


def _by_parameters(trade: TradeResult, moves: Mapping[str, Array]) -> float:
    turned = ((knob, slope) for knob, slope in trade.parameters.items() if knob.key in moves)
    return float(sum(slope.mean * moves[knob.key][knob.cell] / knob.kind.unit for knob, slope in turned))


def explain(before: BookResult, after: BookResult, moves: Sizes, directions: Sequence[Direction]) -> Explained:
    """`before` has its Greeks, to second order along the directions."""
    old, new, found, pnl = before.book, after.book, {}, {}
    start, end = values_of(before), values_of(after)
    with notes.collect() as made, notes.prefixed("between the two configs"), old.source.origin.placing():
        steps = _steps(before, new) if start else {}
    notes.forward(made)
    matured = {name for name in ended_between(old, new) if old.products[name] == new.products.get(name)}
    prediction = Prediction(old, moves, directions)
    left_out = {each.product for each in (*before.rejected, *made.rejections)}
    left_out |= {each.product for each in after.rejected} - matured
    shown, refitted = [p for p in PARTS if p != "prices" or old.market.prices], _refitted(before, new)
    was_held, is_held = {name for _, name in start}, {name for _, name in end}
    for pair in (pair for pair in start | end if pair[1] not in left_out):
        name, amounts = pair[1], dict.fromkeys((*PARTS, "exercise"), ZERO)
        first, last = start.get(pair, Value()), end.get(pair, Value())
        value = first
        for part, values in steps.items():
            earlier, value = value, values.get(pair, Value())
            amounts[part] = value.with_cash - earlier.with_cash
        # The two days' prices have errors of their own, which part where the random numbers change.
        error = first.numerical_error + last.numerical_error if amounts["model"].mean else 0.0
        amounts["model"] = amounts["model"].off_by(error)
        cash = value.cash.amount if name in was_held else cash_since(old, new, name)
        cash += premium_correction(old, new, name) if pair in start and pair in end else 0.0
        rest = last.price + Estimate.exact(cash) - value.with_cash
        kind = "new" if name not in was_held else "amended" if name in is_held else "ended"
        if kind == "amended" and (pair in start) != (pair in end):  # it is only priced by another model than before
            amounts["model"], rest = amounts["model"] + rest, ZERO
        market = Estimate.total(amounts[part] for part in PARTS)
        pnl[pair] = Pnl(market, amounts["exercise"])._replace(**{kind: rest})
        amounts |= {"trades": amounts.pop("exercise") + rest, "cash": Estimate.exact(0.0 - cash)}
        predicted = {part: amounts[part].mean for part in PARTS}
        trade = before.trades.get(pair)
        predicted |= {
            "curve": prediction.on_curve(trade) if trade else 0.0,
            "vol": prediction.on_vols(trade) if trade else 0.0,
        }
        predicted["prices"] = _by_parameters(trade, refitted.get(pair, {})) if trade else 0.0
        total = Part((last.price - first.price).off_by(error), sum(predicted.values()))
        found[pair] = {part: Part(amounts[part], predicted[part]) for part in shown} | {"total": total}
    prices = {pair: start.get(pair, Value()).price for pair in found}
    return Explained(found, prices, matured - left_out, list(trade_changes(old, new)), pnl)
