"""What each measure does with a run, and the tables that it gives."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from lmmtool.analytics import explain, reserve, theta
from lmmtool.analytics.compare import compare
from lmmtool.analytics.dynamics import dynamics_of
from lmmtool.analytics.events import horizon
from lmmtool.analytics.greeks import principal_directions
from lmmtool.analytics.price_risk import through_marks
from lmmtool.analytics.scenarios import scenario_prices
from lmmtool.analytics.value_at_risk import value_at_risk
from lmmtool.app.run import Run
from lmmtool.app.tables import analytics, life, market, marks, valuation
from lmmtool.app.tables.cash_flows import cash_flows
from lmmtool.app.tables.columns import Tables
from lmmtool.app.tables.dynamics import dynamics_tables
from lmmtool.base import notes
from lmmtool.base.digest import reviewed
from lmmtool.base.errors import InputError
from lmmtool.engines.model import required
from lmmtool.market.grid import KINDS
from lmmtool.market.screening import warn_of_outliers
from lmmtool.models.checks import warn_of_mean_reversion
from lmmtool.pricing.book import Book
from lmmtool.pricing.jobs import jobs_of
from lmmtool.pricing.runner import BookResult, value_book


def _check(run: Run) -> Tables:
    book = run.book
    notes.forward(notes.Notes(rejections=dict.fromkeys(book.unreadable)))
    if book.source.states_models and book.products:
        jobs_of(book, fit_prices=False)
    warnings = reviewed(run.notes, book.config.warnings.acknowledge).of(misses=False)
    reading = [entry._asdict() for entry in book.files.account.entries()]
    return {"reading": reading, "check": market.findings(book.market, warnings)}


def _price(run: Run) -> Tables:
    valued = through_marks(run.valued, run.wanted) if run.measures & {"delta", "gamma", "vega"} else run.valued
    tables = valuation.fit_tables(valued) | valuation.trade_tables(valued, run.sums)
    risk = marks.parameter_rows(valued, run.sums) if run.wanted.parameters else []
    return tables | {"bonds": life.bond_rows(valued), "parameter_risk": risk}


def _hedge(run: Run) -> Tables:
    from lmmtool.analytics.hedge.book import book_hedge
    from lmmtool.analytics.hedge.trade import trade_hedges

    if run.book.config.hedge.model_fields_set and not run.book.has_total:
        text = "the hedge section is for a book's hedge, and these products are no book."
        notes.warn("hedge_left_out", text, "Put them in a portfolio, or give one of them its `model`.")
    return analytics.hedge_tables(
        run.book, trade_hedges(run.valued), book_hedge(run.valued) if run.book.has_total else None
    )


def _explain(run: Run) -> Tables:
    """The old book takes the same measures, which tells the new warnings from the known ones."""
    old, new = required(run.previous), run.valued
    with old.source.origin.placing():
        moves = explain.market_moves(old, new.book)
        directions = principal_directions([moves])
        before = Run(old, run.measures - {"explain", "events"}, notes.Notes(), along=directions)
        with notes.prefixed(notes.OLD_CONFIG):
            before.valued = value_book(old, before.wanted) if old.contracts and old.models else BookResult(old, [])
    with notes.collect() as run.previous_notes:
        _screen(before)
        for step in _steps_of(before).values():
            with suppress(InputError):  # a measure that failed on that day gave no warnings
                step.inputs(before) if step.has_scenarios else step.tables(before)
    explained = explain.explain(before.valued, new, moves, directions)
    # A trade that has matured since may stay in the new file.
    run.notes.rejections = {each: None for each in run.notes.rejections if each.product not in explained.matured}
    return analytics.explain_tables(explained)


def _reserve(run: Run) -> Tables:
    book = replace(run.book, uses_marks=False) if run.book.uses_marks else run.book
    candidates = reserve.candidates_of(book)
    return analytics.reserve_tables(book, reserve.reserves(book, candidates), candidates)


def _dynamics(run: Run) -> Tables:
    found = dynamics_of(run.book)
    return dynamics_tables(found) | ({} if "price" in run.measures else valuation.fit_tables(found))


def _solve(run: Run) -> Tables:
    from lmmtool.analytics.solve import solve  # scipy's root finder takes a quarter of a second to load

    return {"solve": [solved._asdict() for solved in solve(run.book)]}


class Step(NamedTuple):
    tables: Callable[[Run], Tables]
    inputs: Callable[[Run], object] = lambda run: None  # read and checked before any work is done
    prices: bool = True
    has_scenarios: bool = False


# Delta, gamma and vega come with the prices.
STEPS = {
    "market": Step(lambda run: market.vol_tables(run.book.market, run.book.horizon), prices=False),
    "check": Step(_check, prices=False),
    "cashflows": Step(lambda run: {"cashflows": cash_flows(run.book)}, prices=False),
    "calibration": Step(lambda run: valuation.fit_tables(run.valued)),
    "price": Step(_price),
    "events": Step(
        lambda run: {"events": life.event_rows(run.valued, horizon(run.book))}, lambda run: horizon(run.book)
    ),
    "hedge": Step(_hedge),
    "compare": Step(lambda run: analytics.compare_tables(run.valued, compare(run.valued, run.benchmark))),
    "scenarios": Step(
        lambda run: analytics.scenario_tables(run.book, scenario_prices(run.valued, run.scenarios)),
        lambda run: run.scenarios,
        has_scenarios=True,
    ),
    "theta": Step(
        lambda run: analytics.theta_tables(run.valued, theta.thetas(run.valued)),
        lambda run: theta.horizon_day(run.book),
    ),
    "var": Step(
        lambda run: analytics.var_tables(run.book, *value_at_risk(run.valued, run.history, run.directions)),
        lambda run: run.history,
        has_scenarios=True,
    ),
    "explain": Step(_explain, lambda run: explain.require_order(required(run.previous), run.book)),
    "reserve": Step(_reserve),
    "solve": Step(_solve),
    "dynamics": Step(_dynamics),
}


def feasible(measures: frozenset[str], book: Book, has_previous: bool) -> frozenset[str]:
    """Of those that `run` was to take. One that the config names and that needs dates is not left out, and fails."""
    left_out = set()
    if book.timeline.calendar is None and not book.config.run.measures:
        left_out |= {"theta", "events"}
        text = "there is no theta and there are no events, since the market has no dates."
        notes.warn("measure_left_out", text, "Add market.asof and conventions, or list run.measures.")
    if "explain" in measures and not has_previous:
        left_out.add("explain")
        notes.warn("measure_left_out", "there is no explain, since no earlier day is given.", "Add --previous OLD.")
    return measures - left_out


def _steps_of(run: Run) -> dict[str, Step]:
    return {measure: step for measure, step in STEPS.items() if measure in run.measures}


def _screen(run: Run) -> None:
    book = run.book
    for name in book.models:
        with notes.prefixed(notes.model(name)):
            warn_of_mean_reversion(book.config.models[name])
    if any(step.prices for step in _steps_of(run).values()):
        warn_of_outliers(book.market)
    if run.wanted.vega and len({book.market.vol_type(kind).normal for kind in KINDS}) > 1:
        text = "some vols are normal and some lognormal: a total vega moves the former by 1 bp, the latter by 1 point."
        notes.warn("mixed_vol_types", text, "Read the vega by quote.")


def run_steps(run: Run, is_night: bool = False) -> Tables:
    """In a night's run, a measure that fails once the prices are there costs only itself."""
    tables: Tables = defaultdict(list, market.curve_tables(run.book.market, run.book.horizon))
    if run.has_no_sound_trade:
        notes.forward(run.book.booking_notes)
    else:
        for step in _steps_of(run).values():
            step.inputs(run)
        _screen(run)
    for measure, step in () if run.is_all_rejected else _steps_of(run).items():
        try:
            for name, rows in step.tables(run).items():
                tables[name] += rows
        except InputError as error:
            if not (is_night and "prices" in tables):
                raise
            notes.miss(f"the measure '{measure}' is left out: {error}")
    return tables | {"rejected": valuation.rejected_rows(run.notes)}
