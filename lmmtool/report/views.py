"""Which tables a command shows, in the terminal and in the HTML report."""

from collections.abc import Iterator
from dataclasses import replace

from lmmtool.app.results import Results
from lmmtool.report import life_views, mark_views, price_views, summary
from lmmtool.report.backtest_views import backtest_views
from lmmtool.report.book_views import book_views
from lmmtool.report.currencies import shown_tables
from lmmtool.report.dynamics_views import future_vol_view
from lmmtool.report.estimate_views import estimate_views
from lmmtool.report.exposure_views import exposure_views
from lmmtool.report.fit_views import check_views, fit_views, market_views
from lmmtool.report.risk_views import delta_views, hedge_views, plan_view, vega_views
from lmmtool.report.table import FEW_TRADES, View, text, view_of
from lmmtool.report.validation_views import validation_views


def views(results: Results, everything: bool) -> Iterator[View]:
    """The command's own tables, cut to suit a terminal; with `everything`, whole, and the earlier steps' too."""
    tables, across = shown_tables(results), 11 if everything else 4  # models side by side

    def shows(part: str, table: str) -> bool:
        return table in tables and (everything or part in results.command.shows.split())

    if shows("summary", "prices") and not everything:
        for some in (
            summary.todays_decisions,
            summary.totals,
            summary.pnl,
            summary.largest_risks,
            summary.trade_changes,
        ):
            yield from some(results)
    if shows("check", "check"):
        yield from check_views(tables)
    if shows("cashflows", "cashflows") and len(tables["cashflows"]):
        yield from price_views.cash_flows(tables["cashflows"], everything)
    if shows("events", "events"):
        yield from life_views.event_views(tables["events"], results.desk.config.events.days)
    if shows("compare", "compare") and len(tables["compare"]):
        yield from price_views.comparison(results, everything)
    if shows("changes", "curve"):
        yield from book_views(tables, everything)
    if shows("dynamics", "future_vols") and len(tables["future_vols"]):
        yield future_vol_view(tables["future_vols"], everything)
    if shows("exposure", "xva"):
        yield from exposure_views(tables, everything)
    if shows("validation", "validation"):
        yield from validation_views(tables, everything)
    if shows("estimate", "estimates"):
        yield from estimate_views(tables, results.desk.config.estimate.confidence, everything)
    if shows("backtest", "backtest"):
        yield from backtest_views(tables, everything)
    if shows("solve", "solve"):
        yield price_views.solved(tables["solve"], everything)
    if shows("prices", "prices"):
        yield price_views.prices(tables["prices"], everything)
    if shows("prices", "model_choices"):
        yield mark_views.choice_view(tables["model_choices"], everything)
    if shows("bonds", "bonds"):
        yield life_views.bond_view(tables["bonds"])
    if shows("vega", "vega"):
        yield from vega_views(results, across, everything)
        yield from mark_views.mark_risk_views(tables, everything)
    if shows("delta", "delta"):
        yield from delta_views(results, across, everything)
    if shows("plans", "risk_plans"):
        yield plan_view(tables["risk_plans"])
    if shows("hedge", "hedge"):
        yield from hedge_views(tables, everything)
    if not everything:  # the report opens with them
        yield from summary.group_totals(results)
    yield from fit_views(tables, shows("calibration", "calibration"), shows("parameters", "parameters"), everything)
    if shows("calibration", "curve"):
        yield from mark_views.price_fit_views(tables, everything)
    if "rejected" in tables:
        view = view_of("Trades not priced", tables["rejected"], "rejected", text("product", "place", "model", "reason"))
        if not everything and len(view.rows) > FEW_TRADES:
            view = replace(
                view, rows=view.rows[:FEW_TRADES], note=f"The first {FEW_TRADES} of {len(tables['rejected']):,} rows."
            )
        yield view
    if shows("market", "curve"):
        yield from market_views(tables)
