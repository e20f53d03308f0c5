"""What each measure does with a run, and the tables that it gives."""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

from lmmtool.analytics import explain, reserve, theta
from lmmtool.analytics.compare import compare
from lmmtool.analytics.greeks import principal_directions
from lmmtool.analytics.scenarios import scenario_prices
from lmmtool.analytics.value_at_risk import value_at_risk
from lmmtool.app.run import Run
from lmmtool.app.tables import analytics, market, valuation
from lmmtool.app.tables.cash_flows import cash_flows
from lmmtool.app.tables.columns import Tables
from lmmtool.base import notes
from lmmtool.base.digest import reviewed
from lmmtool.engines.model import required
from lmmtool.market.grid import KINDS
from lmmtool.market.screening import warn_of_outliers
from lmmtool.models.checks import warn_of_mean_reversion
from lmmtool.pricing.jobs import jobs_of
from lmmtool.pricing.runner import BookResult, value_book


def _check(run: Run) -> Tables:
    book = run.book
    notes.forward(notes.Notes(rejections=dict.fromkeys(book.unreadable)))
    if book.models and book.products:
        jobs_of(book)
    warnings = reviewed(run.notes, book.config.warnings.acknowledge).of(misses=False)
    reading = [entry._asdict() for entry in book.files.account.entries()]
    return {"reading": reading, "check": market.findings(book.market, warnings)}


def _hedge(run: Run) -> Tables:
    from lmmtool.analytics.hedge.book import book_hedge
    from lmmtool.analytics.hedge.trade import trade_hedges

    return analytics.hedge_tables(
        run.book, trade_hedges(run.valued), book_hedge(run.valued) if run.book.has_total else None
    )


def _explain(run: Run) -> Tables:
    old, new = required(run.previous), run.valued
    with old.source.origin.placing(), notes.prefixed("in the old config"):
        moves = explain.market_moves(old, new.book)
        directions = principal_directions([moves])
        wanted = Run(old, {"price"}, run.notes, directions=directions).wanted
        before = value_book(old, wanted) if old.contracts and old.models else BookResult(old, [])
    explained = explain.explain(before, new, moves, directions)
    # A trade that has matured since may stay in the new file.
    run.notes.rejections = {each: None for each in run.notes.rejections if each.product not in explained.matured}
    return analytics.explain_tables(explained)


def _reserve(run: Run) -> Tables:
    candidates = reserve.candidates_of(run.book)
    return analytics.reserve_tables(run.book, reserve.reserves(run.book, candidates), candidates)


def _solve(run: Run) -> Tables:
    from lmmtool.analytics.solve import solve  # scipy's root finder takes a quarter of a second to load

    return {"solve": [solved._asdict() for solved in solve(run.book)]}


class Step(NamedTuple):
    tables: Callable[[Run], Tables]
    inputs: Callable[[Run], object] = lambda run: None  # read and checked before any work is done
    prices: bool = True


# Delta, gamma and vega come with the prices.
STEPS = {
    "market": Step(lambda run: market.vol_tables(run.book.market, run.book.horizon), prices=False),
    "check": Step(_check, prices=False),
    "cashflows": Step(lambda run: {"cashflows": cash_flows(run.book)}, prices=False),
    "calibration": Step(lambda run: valuation.fit_tables(run.valued)),
    "price": Step(lambda run: valuation.fit_tables(run.valued) | valuation.trade_tables(run.valued, run.sums)),
    "hedge": Step(_hedge),
    "compare": Step(lambda run: analytics.compare_tables(run.valued, compare(run.valued, run.benchmark))),
    "scenarios": Step(
        lambda run: analytics.scenario_tables(run.book, scenario_prices(run.valued, run.scenarios)),
        lambda run: run.scenarios,
    ),
    "theta": Step(
        lambda run: analytics.theta_tables(run.book, theta.thetas(run.valued)), lambda run: theta.horizon_day(run.book)
    ),
    "var": Step(
        lambda run: analytics.var_tables(run.book, *value_at_risk(run.valued, run.history, run.directions)),
        lambda run: run.history,
    ),
    "explain": Step(_explain, lambda run: explain.require_order(required(run.previous), run.book)),
    "reserve": Step(_reserve),
    "solve": Step(_solve),
}


def run_steps(run: Run) -> Tables:
    book, steps = run.book, [step for measure, step in STEPS.items() if measure in run.measures]
    for name in book.models:
        with notes.prefixed(notes.model(name)):
            warn_of_mean_reversion(book.config.models[name])
    tables: Tables = defaultdict(list, market.curve_tables(book.market, book.horizon))
    if any(step.prices for step in steps):
        warn_of_outliers(book.market)
    for step in steps:
        step.inputs(run)
    if run.wanted.vega and len({book.market.vol_type(kind).normal for kind in KINDS}) > 1:
        text = "some vols are normal and some lognormal: a total vega moves the former by 1 bp, the latter by 1 point."
        notes.warn("mixed_vol_types", text, "Read the vega by quote.")
    for step in steps:
        for name, rows in step.tables(run).items():
            tables[name] += rows
    return tables | {"rejected": valuation.rejected_rows(run.notes)}
