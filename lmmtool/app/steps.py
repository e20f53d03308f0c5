"""What each measure does with a run, and the tables that it gives."""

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
from lmmtool.analytics.revaluation import scenario_prices
from lmmtool.analytics.value_at_risk import value_at_risk
from lmmtool.app.results import LongTable
from lmmtool.app.run import Run
from lmmtool.app.tables import analytics, life, market, marks, valuation
from lmmtool.app.tables.cash_flows import cash_flows
from lmmtool.app.tables.columns import Tables, by_currency, gathered
from lmmtool.app.tables.dynamics import dynamics_tables
from lmmtool.base import notes
from lmmtool.base.digest import reviewed
from lmmtool.base.errors import InputError
from lmmtool.config.load import require_models
from lmmtool.engines.model import required
from lmmtool.market.screening import warn_of_outliers
from lmmtool.models.checks import warn_of_mean_reversion
from lmmtool.pricing.book import Book
from lmmtool.pricing.desk import DeskResult
from lmmtool.pricing.jobs import jobs_of
from lmmtool.pricing.runner import BookResult, value_book


def _market(run: Run) -> Tables:
    tables = by_currency(run.desk.each(lambda book: market.vol_tables(book.market, book.horizon)))
    return gathered([tables, {"factors": market.spot_rows(run.desk.fx)}])


def _check(run: Run) -> Tables:
    desk, first = run.desk, run.desk.first
    notes.forward(notes.Notes(rejections=dict.fromkeys(first.unreadable)))
    if first.source.states_models and desk.products:
        desk.each(lambda book: jobs_of(book, fit_prices=False), desk.traded)
    if desk.config.exposure.model_fields_set and desk.products:
        with notes.collect() as made:
            _ = run.parties
        notes.forward(notes.Notes(made.entries))
        # A netting set that has no exposure may still be priced.
        for each in (each for each in made.rejections if each not in run.notes.rejections):
            notes.warn("netting_set_partial", each.reason, "Until then it has no exposure.")
    warnings = reviewed(run.notes, desk.config.warnings.acknowledge).of(misses=False)
    reading = [entry._asdict() for entry in first.files.account.entries()]
    found = by_currency(desk.each(lambda book: market.findings(book.market)))
    return gathered([{"reading": reading, "check": market.warning_findings(warnings)}, found])


def _cash_flows(run: Run) -> Tables:
    return by_currency(run.desk.each(lambda book: {"cashflows": cash_flows(book)}, run.desk.traded))


def _price(run: Run) -> Tables:
    valued = run.valued
    if run.measures & {"delta", "gamma", "vega"}:
        valued = replace(valued, parts=valued.each(lambda part: through_marks(part, run.wanted(part.book))))
    own = by_currency(valued.each(lambda part: valuation.fit_tables(part) | {"bonds": life.bond_rows(part)}))
    risk = marks.parameter_rows(valued, run.sums) if "vega" in run.measures else []
    return own | valuation.trade_tables(valued, run.sums) | {"parameter_risk": risk}


def _events(run: Run) -> Tables:
    """By date, and on each date the decisions first."""
    rows = by_currency(run.valued.each(lambda part: {"events": life.event_rows(part, horizon(part.book))}))["events"]
    return {"events": sorted(rows, key=lambda row: (row["date"], row["event"]))}


def _hedge(run: Run) -> Tables:
    from lmmtool.analytics.hedge.book import book_hedges
    from lmmtool.analytics.hedge.trade import trade_hedges

    if run.desk.config.hedge.model_fields_set and not run.sums.has_total:
        text = "the hedge section is for a book's hedge, and these products are no book."
        notes.warn("hedge_left_out", text, "Put them in a portfolio, or give one of them its `model`.")
    by_trade, whole = run.valued.each(trade_hedges), book_hedges(run.valued) if run.sums.has_total else {}
    books = run.desk.books
    return by_currency({c: analytics.hedge_tables(books[c], each, whole.get(c)) for c, each in by_trade.items()})


def _scenarios(run: Run) -> Tables:
    table, totals = LongTable("scenarios"), []
    for tables in analytics.scenario_tables(run.desk, scenario_prices(run.valued, run.scenarios)):
        table.add(tables["scenarios"])
        totals += tables["totals"]
    run.long_tables.append(table)
    return {"totals": totals}


def _theta(run: Run) -> Tables:
    return analytics.theta_tables(run.valued, run.valued.merged(theta.thetas))


def _explain(run: Run) -> Tables:
    """The old desk takes the same measures, which tells the new warnings from the known ones."""
    old, new = required(run.previous), run.valued
    books = [book for currency, book in old.books.items() if book.products or currency in new.parts]
    with old.first.source.origin.placing():
        moves = old.each(lambda book: explain.market_moves(book, new.desk.books[book.currency]), books)
        directions = {currency: principal_directions([each]) for currency, each in moves.items()}
        before = Run(old, run.measures - {"explain", "events"}, notes.Notes(), along=directions)

        def valued(book: Book) -> BookResult:
            is_empty = not (book.contracts and book.models)
            return BookResult(book, []) if is_empty else value_book(book, before.wanted(book), resumes=True)

        with notes.prefixed(notes.OLD_CONFIG):
            before.valued = DeskResult(old, old.each(valued, books))
    with notes.collect() as run.previous_notes:
        _screen(before)
        for step in _steps_of(before).values():
            with suppress(InputError):  # a measure that failed on that day gave no warnings
                step.inputs(before) if step.has_scenarios else step.tables(before)

    def explained(book: Book) -> explain.Explained:
        currency, later = book.currency, new.desk.books[book.currency]
        after = new.parts.get(currency) or BookResult(later, [], rejected=later.unreadable)
        return explain.explain(before.valued.parts[currency], after, moves[currency], directions[currency])

    parts = old.each(explained, books).values()
    # A trade that has matured since may stay in the new file.
    matured = {name for part in parts for name in part.matured}
    run.notes.rejections = {each: None for each in run.notes.rejections if each.product not in matured}
    sums = explain.aggregator_of_both(before.valued, new.desk)
    return analytics.explain_tables(parts, sums, replace(old.fx, reporting=sums.fx.reporting))


def _reserve(run: Run) -> Tables:
    desk = run.desk.without_marks()
    candidates = [each for some in desk.each(reserve.candidates_of, desk.traded).values() for each in some]
    return analytics.reserve_tables(desk, reserve.reserves(desk, candidates), candidates)


def _dynamics(run: Run) -> Tables:
    def tables(part: BookResult) -> Tables:
        return dynamics_tables(part) | ({} if "price" in run.measures else valuation.fit_tables(part))

    return by_currency(dynamics_of(run.desk).each(tables))


def _exposure(run: Run) -> Tables:
    from lmmtool.analytics.exposure.models import exposures_of, moving_models
    from lmmtool.app.tables.exposure import exposure_tables

    desk, parties, models = run.desk, run.parties, moving_models(run.desk.first)
    benchmark = run.benchmark if run.benchmark in models else models[0]

    def tables(book: Book) -> Tables:
        return exposure_tables(exposures_of(parties[book.currency], models), benchmark, "price" not in run.measures)

    return by_currency(desk.each(tables, desk.traded))


def _estimate(run: Run) -> Tables:
    from lmmtool.app.tables.estimate import estimate_tables

    spec, has_dates = run.desk.config.estimate, run.desk.config.asof is not None
    return by_currency({currency: estimate_tables(each, spec, has_dates) for currency, each in run.estimates.items()})


def _backtest(run: Run) -> Tables:
    from lmmtool.analytics.backtest.run import backtests_of
    from lmmtool.app.tables.backtest import backtest_tables

    return by_currency({currency: backtest_tables(each) for currency, each in backtests_of(run.desk).items()})


def _require_accepted(run: Run) -> None:
    config = run.desk.config
    require_models(
        config, (n for each in config.validation.accepted for n in each.models or ()), "validation", "accepted"
    )


def _validation(run: Run) -> Tables:
    from lmmtool.analytics.validation.run import validated

    if not any(job.modelled for job, _ in run.valued.jobs):
        raise InputError("the curves alone price these trades, so no model is tested. Add an option.", ("products",))
    tables = by_currency(run.valued.each(lambda part: analytics.validation_tables(validated(part))))
    if all(row["verdict"] == "not_applicable" for row in tables["validation"]):
        raise InputError("none of them applies to these models and trades. Add others.", ("validation", "tests"))
    return tables


def _solve(run: Run) -> Tables:
    from lmmtool.analytics.solve import solve  # scipy's root finder takes a quarter of a second to load

    return {"solve": [solved._asdict() for solved in solve(run.desk)]}


class Step(NamedTuple):
    tables: Callable[[Run], Tables]
    inputs: Callable[[Run], object] = lambda run: None  # read and checked before any work is done
    prices: bool = True
    has_scenarios: bool = False


# Delta, gamma and vega come with the prices.
STEPS = {
    "market": Step(_market, prices=False),
    "check": Step(_check, prices=False),
    "cashflows": Step(_cash_flows, prices=False),
    "calibration": Step(lambda run: by_currency(run.valued.each(valuation.fit_tables))),
    "price": Step(_price),
    "events": Step(_events, lambda run: horizon(run.desk.first)),
    "hedge": Step(_hedge),
    "compare": Step(lambda run: analytics.compare_tables(run.valued, compare(run.valued, run.benchmark))),
    "scenarios": Step(_scenarios, lambda run: run.scenarios, has_scenarios=True),
    "theta": Step(_theta, lambda run: theta.horizon_day(run.desk.first)),
    "var": Step(
        lambda run: analytics.var_tables(run.valued, *value_at_risk(run.valued, run.history, run.directions)),
        lambda run: run.history,
        has_scenarios=True,
    ),
    "explain": Step(_explain, lambda run: explain.require_comparable(required(run.previous), run.desk)),
    "reserve": Step(_reserve),
    "solve": Step(_solve),
    "dynamics": Step(_dynamics),
    "exposure": Step(_exposure, lambda run: run.parties),
    "estimate": Step(_estimate, prices=False),
    "backtest": Step(_backtest),
    "validation": Step(_validation, _require_accepted),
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
    desk = run.desk
    for name in desk.first.models:
        with notes.prefixed(notes.model(name)):
            warn_of_mean_reversion(desk.config.models[name])
    if any(step.prices for step in _steps_of(run).values()):
        desk.each(lambda book: warn_of_outliers(book.market), desk.traded)
    if run.wanted(desk.first).vega and len(desk.are_vols_normal) > 1:
        text = "some vols are normal and some lognormal: a total vega moves the former by 1 bp, the latter by 1 point."
        notes.warn("mixed_vol_types", text, "Read the vega by quote.")


def run_steps(run: Run, is_night: bool = False) -> Tables:
    """In a night's run, a measure that fails once the prices are there costs only itself."""
    desk = run.desk
    parts = [by_currency(desk.each(lambda book: market.curve_tables(book.market, book.horizon)))]
    if run.has_no_sound_trade:
        desk.each(lambda book: notes.forward(book.booking_notes))
    else:
        for step in _steps_of(run).values():
            step.inputs(run)
        _screen(run)
    for measure, step in () if run.is_all_rejected else _steps_of(run).items():
        try:
            parts.append(step.tables(run))
        except InputError as error:
            if not (is_night and any("prices" in part for part in parts)):
                raise
            notes.miss(f"the measure '{measure}' is left out: {error}")
    tables = valuation.with_currencies(gathered(parts), run.sums)
    return tables | {"rejected": valuation.rejected_rows(run.notes, desk.currencies)}
