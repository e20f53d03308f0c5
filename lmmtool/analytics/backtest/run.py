"""A backtest from its config: the markets, the first day's choice of instruments, and then every path's days."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from lmmtool.analytics.backtest.accounts import Account, Sample, account_of
from lmmtool.analytics.backtest.days import Choices, Day, Days, Remark
from lmmtool.analytics.backtest.hedges import GREEKS, Hedges
from lmmtool.analytics.backtest.markets import Markets
from lmmtool.analytics.backtest.recorded import Recorded
from lmmtool.analytics.backtest.world import World
from lmmtool.analytics.compare import benchmark_of
from lmmtool.analytics.hedge.instruments import specs_by_currency
from lmmtool.analytics.history.levels import levels_of
from lmmtool.base import limits, notes
from lmmtool.base.checkpoint import resumed_map
from lmmtool.base.errors import InputError, at
from lmmtool.base.units import money
from lmmtool.config.load import require_models
from lmmtool.pricing.book import Book
from lmmtool.pricing.desk import Desk
from lmmtool.pricing.results import JobResult
from lmmtool.pricing.runner import BookResult, value_book
from lmmtool.products.position import Position
from lmmtool.spec.backtest import HEDGES, Hedge
from lmmtool.spec.config import HedgeSpec
from lmmtool.spec.market import history_files

_NOISY = 0.3  # a mark's standard error, over the deviation of a step's P&L


@dataclass(frozen=True, eq=False)
class Backtest:
    """Of one currency."""

    dates: Sequence[date]  # of the stops
    market_days: Sequence[date]
    judge: str
    choices: Sequence[Choices]  # by path
    days: Sequence[Sequence[Day]]  # by path and stop
    accounts: Mapping[tuple[str, Hedge], Account]
    sample: Sample
    confidence: float
    instruments: Sequence[Position]  # as they were booked
    world: BookResult  # its calibration, if there is one

    def noise(self, model: str) -> float:
        """The usual standard error of a day's mark."""
        return float(np.sqrt(np.mean([day["marks"][model]["noise"] ** 2 for days in self.days for day in days])))


def _world_of(book: Book) -> str:
    name, models = book.config.backtest.world, book.config.models
    if (name := name or next((name for name in book.models if models[name].has_dynamics), None)) is None:
        raise InputError("there are no markets to run over. Add a history, or a world.", ("backtest",))
    if not models[name].has_dynamics:
        raise InputError(f"'{name}' has no dynamics, and so no paths. Name another model.", ("backtest", "world"))
    return name


def _report(remarks: Iterable[Sequence[Remark]]) -> None:
    """Of each model, the first of each code, and on how many days it came. `remarks` has each day's."""
    first: dict[tuple[str, str | None], Remark] = {}
    counts = Counter[tuple[str, str | None]]()
    for some in remarks:
        first = {(each[0], each[1]): each for each in reversed(some)} | first
        counts.update({(model, code) for model, code, *_ in some})
    for key in sorted(first, key=str):
        model, code, text, remedy = first[key]
        text += f" The like holds on {counts[key] - 1:,} more days." * (counts[key] > 1)
        with notes.prefixed(notes.model(model) if model else ""):
            notes.warn(code, text, remedy) if code else notes.miss(text)


def _first_day(book: Book, markets: Markets, judge: str, spec: HedgeSpec) -> Days:
    """A trade that a model rejects today is left out of that model's book."""
    wanted, chosen = book.config.backtest, book.models
    if not (models := [name for name in chosen if name in (wanted.models or chosen)]):
        raise InputError("none of these is among the chosen models. Choose one of them.", ("backtest", "models"))
    first = replace(book, market=markets.on(0, 0), marked_on=book.market, advanced=book.positions, models=models)
    first = replace(first, config=book.config.changed(risk=book.config.risk.changed(by_strike=False)))
    with notes.collect() as made:  # the first stop gives the same warnings
        valued = value_book(first, GREEKS)
    notes.forward(made.keeping(()))
    trades = {model: [each for each in valued.trades.values() if each.model == model] for model in models}
    if not (trades := {model: some for model, some in trades.items() if some}):
        raise InputError("no chosen model prices any product. Add one that does.", ("products",))
    hedges, kinds = Hedges(book, first, spec), [each for each in HEDGES if each in ("none", *wanted.hedges)]
    names = {model: {kind: hedges.chosen(some, kind) for kind in kinds} for model, some in trades.items()}
    held = {model: [each.product for each in some] for model, some in trades.items()}
    return Days(replace(first, unreadable=()), markets, held, judge, hedges.instruments, names)


def _backtest(book: Book, markets: Markets, judge: str, spec: HedgeSpec) -> Backtest:
    config, stops = book.config, range(len(markets.stops))
    if markets.paths * len(stops) > limits.BACKTEST_STEPS:
        cause = (
            f"{markets.paths:,} paths of {len(stops):,} days are above the limit of {limits.BACKTEST_STEPS:,} in all"
        )
        raise InputError(f"{cause}. Use fewer paths, or rebalance less often.", ("backtest",))
    work = _first_day(book, markets, judge, spec)
    inputs = [config.resolved(), book.files.hashes(), book.currency, work.held, judge]
    choices: list[Choices] = resumed_map("Exercises", inputs, work.decided, range(markets.paths))
    made = [[each for each in path["choices"] if each["is_exercised"]] for path in choices]
    tasks = [
        (n, stop, [c for c in own if c["day"] <= markets.stops[stop]]) for n, own in enumerate(made) for stop in stops
    ]
    marked: list[Day] = resumed_map("Days", inputs, work.marked, tasks)
    days = [marked[first : first + len(stops)] for first in range(0, len(marked), len(stops))]
    _report(each["remarks"] for each in (*marked, *choices))
    fits = [(markets.fitted[0], JobResult(markets.fitted[1]))] if isinstance(markets, World) else []
    found = Backtest(
        dates=[markets.days[day] for day in markets.stops],
        market_days=markets.days,
        judge=judge,
        choices=choices,
        days=days,
        accounts={(m, hedge): account_of(days, m, hedge) for m, hedges in work.hedges.items() for hedge in hedges},
        sample=Sample(np.array([each["weight"] for each in choices]), len(stops) - 1, config.simulation.seed),
        confidence=config.backtest.confidence,
        instruments=[each.position for each in work.instruments.values()],
        world=BookResult(book, fits),
    )
    for model in work.hedges:
        least = min(np.diff(account.pnl).std() for (own, _), account in found.accounts.items() if own == model)
        if (noise := found.noise(model)) > _NOISY * least:
            with notes.prefixed(notes.model(model)):
                text = f"a mark's standard error, {money(noise)}, is much of its hedged P&L's deviation in a step."
                notes.warn("backtest_noisy", text, "Raise simulation.paths.", amount=noise)
    return found


def backtests_of(desk: Desk) -> dict[str, Backtest]:
    """Each currency is run by itself."""
    if desk.first.timeline.calendar is None:
        raise InputError("a backtest needs dates. Add asof and conventions.", ("market",))
    require_models(desk.config, desk.config.backtest.models or (), "backtest", "models")
    require_models(desk.config, filter(None, [desk.config.backtest.world]), "backtest", "world")
    desk.each(lambda book: notes.forward(book.booking_notes), desk.traded)
    if not (books := [book for book in desk.traded if book.contracts]):
        desk.first.require_products()
        raise InputError("every trade is rejected. Run `lmmtool check`, and correct them.", ("portfolio",))
    specs, sources = specs_by_currency(desk), history_files(desk.config.backtest.history)
    with at("backtest", "history"):
        levels = levels_of(desk, sources, books) if sources else {}
        recorded = desk.each(lambda book: Recorded(book, levels[book.currency]), books) if sources else {}

    def run(book: Book) -> Backtest:
        judge = benchmark_of(book) if sources else _world_of(book)
        return _backtest(book, recorded.get(book.currency) or World(book, judge), judge, specs[book.currency])

    return desk.each(run, books)
